"""One sequence of events, as the model sees it."""

from typing import ClassVar, Self

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant

from pymc_armapp.backend.aliases import Array, Scalar, Tensor
from pymc_armapp.backend.trees import evaluated, symbolic
from pymc_armapp.core.process import Observations
from pymc_armapp.data import Events
from pymc_armapp.data.gaps import NO_GAPS, in_gaps, merged

_STRETCHES = 12


def events_behind(times: object) -> Events | None:
    """Return the `Events` that a constant was made from, with their window, marks and history."""
    if not isinstance(times, Constant):
        return None
    tag = vars(times.tag)
    if "events" not in tag:
        tag["events"] = Events._behind(times.data)
    return tag["events"]


class EventObservations(Observations):
    """Scored times (``values``) in ``(cut, end]``, after an unscored ``past`` in ``(start, cut]``.

    ``marks``, ``immigrants`` and the edges of ``gaps`` cover the past and then the values. A mere
    frame, which has no data or no window yet, holds None for those.
    """

    values: Array
    past: Array | None
    marks: Array | None
    gaps: Array | None
    types: Array | None = None
    start: Scalar
    cut: Scalar
    end: Scalar
    defining: ClassVar[tuple[str, ...]] = ("values", "immigrants", "past", "cut", "end", "gaps")
    annotating: ClassVar[tuple[str, ...]] = ("immigrants", "marks")

    def __init__(self, window: tuple[Scalar, Scalar] | None = None) -> None:
        self.values = self.past = self.marks = self.immigrants = self.gaps = None
        self.start, self.end = (None, None) if window is None else window
        self.cut = self.start
        self.stated = window is not None  # given as `window=`, and not taken from data

    @classmethod
    def of(cls, events: Events) -> Self:
        """Make a numeric record."""
        record = cls((np.float64(events.window[0]), np.float64(events.window[1])))
        record.stated = False
        record.values, record.marks, history = events.times, events.marks, events.history
        if history is not None:
            record.past, record.start = history.times, np.float64(history.window[0])
            marks = [part.marks for part in (history, events) if part.marks is not None]
            complete = marks and sum(map(len, marks)) == len(record.times)
            record.marks = np.concatenate(marks) if complete else None
        gaps = events.gaps if history is None else np.vstack([history.gaps, events.gaps])
        return record.with_gaps(gaps)

    def with_gaps(self, gaps: np.ndarray) -> Self:
        """Return a numeric record with these gaps (g, 2) in place of its own."""
        edges = merged(gaps, (self.start, self.end)).ravel()
        return self.replace(gaps=edges if len(edges) else None)

    @property
    def gap_pairs(self) -> np.ndarray:
        """The gaps (g, 2) of a numeric record."""
        return NO_GAPS if self.gaps is None else self.gaps.reshape(-1, 2)

    def adopting(self, events: Events) -> Self:
        """Return the record of other events, with what a distribution's own record adds to them."""
        record = type(self).of(events).replace(immigrants=self.immigrants)
        if record.marks is None:
            record.marks = self.marks
        # A window that only defaulted to the first and last event yields to a stated one.
        spanned = len(events) > 0 and events.window == (events.times[0], events.times[-1])
        if spanned and events.history is None and self.stated:
            cut, end = evaluated((self.cut, self.end))
            if cut <= events.times[0] and events.times[-1] <= end:
                record.start, record.cut, record.end = self.cut, self.cut, self.end
        if self.stated and self.gaps is not None:
            record = record.with_gaps(
                np.vstack([record.gap_pairs, evaluated(self.gaps).reshape(-1, 2)])
            )
            for time in record.values[in_gaps(record.gap_pairs, record.values)][:1]:
                raise ValueError(f"The event at {time} is inside one of the distribution's `gaps`.")
        return record

    def observing(self, values: Array) -> Self:
        events = events_behind(values)
        # Marks that came with a window of their own were those of other events.
        own = self if self.stated or self.end is None else self.replace(marks=None)
        record = self if events is None else symbolic(own.adopting(events))
        if record.end is None:
            raise ValueError("The times need a window: pass `window=` or give them as ap.Events.")
        return record.replace(values=values)

    def emptied(self, start: float, end: float) -> "EventObservations":
        """Return a record of this sort with no events in some window."""
        return EventObservations((np.float64(start), np.float64(end))).replace(values=np.zeros(0))

    def frames(self, data: object) -> bool:
        return not isinstance(data, Events) or (data.window == evaluated((self.cut, self.end)))

    @property
    def skipped(self) -> int:
        """The number of events in a numeric record's past."""
        return 0 if self.past is None else len(self.past)

    @property
    def times(self) -> Array:
        """The past and the scored times together."""
        if self.past is None:
            return self.values
        join = np.concatenate if isinstance(self.values, np.ndarray) else pt.concatenate
        return join([self.past, self.values])

    @property
    def parent_marks(self) -> Array:
        """The observed marks. Where there are none nothing reads them, and the times stand in."""
        return self.times if self.marks is None else self.marks

    @property
    def scored_marks(self) -> np.ndarray | None:
        """The marks of a numeric record, without those of its past."""
        return None if self.marks is None else self.marks[self.skipped :]

    def _first(self, count: int | Tensor, **changes: object) -> Self:
        aligned = {name: getattr(self, name) for name in self.annotating}
        return self.replace(
            **{k: v if v is None else v[:count] for k, v in aligned.items()}, **changes
        )

    def earlier(self) -> Self:
        """Return the past as a record of its own."""
        assert self.past is not None
        return self._first(
            self.past.shape[0], values=self.past, past=None, cut=self.start, end=self.cut
        )

    def head(self, size: int) -> Self:
        return self._first(
            self.skipped + size, values=self.values[:size], end=self.values[size - 1]
        )

    def excerpt(self, size: int) -> Self:
        """Keep stretches from all through the record, and put gaps between them."""
        n, length = len(self.values), max(size // _STRETCHES, 1)
        # Uneven spacing keeps the stretches from all falling at one phase of a cycle.
        places = np.arange(_STRETCHES)
        firsts = (
            places * n / _STRETCHES + places * 0.618 % 1 * (n / _STRETCHES - length - 1)
        ).astype(int)
        kept = (firsts[:, None] + np.arange(length)).ravel()
        reopens = np.append(self.values[firsts[1:] - 1], self.end)
        gaps = np.column_stack([self.values[firsts + length - 1], reopens])
        rows = np.append(np.arange(self.skipped), self.skipped + kept)
        aligned = {k: v[rows] for k in self.annotating if (v := getattr(self, k)) is not None}
        record = self.replace(values=self.values[kept], **aligned)
        return record.with_gaps(np.vstack([self.gap_pairs, gaps]))


@pt._as_tensor_variable.register(Events)
def _events_as_tensor(
    events: Events, name: str | None = None, ndim: int | None = None, **kwargs: object
) -> Tensor:
    # The tag carries the window, marks and history through pm.logp.
    times = pt.constant(events.times, name=name)
    times.tag.events = events
    return times
