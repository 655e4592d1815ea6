"""Event times in a window of observation."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, DTypeLike

from pymc_armapp.data.arguments import Seed
from pymc_armapp.data.axis import Length, Moment
from pymc_armapp.data.binning import bin_events
from pymc_armapp.data.containers import read_only, to_series
from pymc_armapp.data.counts import Counts
from pymc_armapp.data.event_arrays import EventArrays
from pymc_armapp.data.faults import Fault
from pymc_armapp.data.gaps import NO_GAPS
from pymc_armapp.data.history import attach, join, part, start_after
from pymc_armapp.data.messages import Locate, plural, position, warn
from pymc_armapp.data.obspy import catalogue_frame, is_catalogue
from pymc_armapp.data.prepare import Recording, Window, prepare, shuffled_ties, untie, window_ends
from pymc_armapp.data.silences import unexplained
from pymc_armapp.data.types import coded, is_by_type, pooled


class _Times(np.ndarray):
    """The memory of an array of times, which knows whose they are."""

    events: Events


class Events(EventArrays):
    """Sorted, distinct event times in a window, with optional marks and history.

    Parameters
    ----------
    times : array-like
        Numbers, dates or durations in any order: a list, or a NumPy, pandas, polars or xarray
        object. A list or a dict of those holds the times of each type, as tick and hawkes-rs do.
    window : pair of numbers or dates, optional
        The period observed, ends included. The default, also for an end given as None, is the
        first and last event.
    gaps : list of pairs of numbers or dates, optional
        Periods in which nothing could be recorded, such as an outage.
    open : str, optional
        A weekly timetable in the events' time zone, such as "Mon-Fri 09:30-16:00". All other times
        are gaps.
    in_gaps : {"raise", "drop"}
        Whether an event inside a gap is refused, or left out with a warning.
    marks : array-like, optional
        One number for each time, such as a magnitude.
    types : array-like, optional
        One label for each time, such as a market or a district.
    type_names : iterable, optional
        All the types, for when some have no events. A categorical's categories count as these.
    unit : str, optional
        Dates become this unit since the window's start: "second", "minute", "hour", "day" (the
        default), "week" or "year". For numbers it is only a label.
    ties : {"spread", "raise"}
        Whether equal times are spread at random within the resolution, with a warning, or refused.
        If 1% of the times are tied, all of them are spread.
    resolution : float or timedelta-like, optional
        The step of the clock that recorded the times. Detected by default.
    history : Events, array-like or True, optional
        Earlier events, which excite later ones but are not scored. True takes those of `times`
        that come before the window.
    strays, duplicates : {"drop", "keep"}, optional
        What becomes of times that lie far from all the others, and of events that repeat another.
        By default they stay with a warning, and `fit` gives no verdict if they could decide it.
    random_seed : int or Generator
        Seeds the spreading of ties.

    Attributes
    ----------
    times : ndarray of float64
        Strictly increasing and read-only.
    window : (float, float)
    gaps : ndarray
        One row a gap, with its start and end; those of the timetable too.
    open : str or None
    exposure : float
        The length of the window, less its gaps.
    marks : ndarray or None
    types : ndarray of int or None
        Each event's position in ``type_names``.
    type_names : tuple or None
        Sorted: whole numbers if they all are, and else text.
    unit : str or None
    origin : Timestamp or None
        The date of time 0.
    resolution : float
        The grid that the times were recorded on, or 0.
    history : Events or None
        On the same axis, with a window that ends where this one starts.
    parent : ndarray of int or None
        For simulated events, the position of each one's parent, or -1.

    Examples
    --------
    >>> events = Events(["2020-01-03", "2020-01-01 12:00"], window=("2020-01-01", "2020-01-05"))
    >>> events.times, events.window, events.rows
    (array([0.5, 2. ]), (0.0, 4.0), array([1, 0]))
    """

    def __init__(
        self,
        times: Iterable,
        *,
        window: Window | None = None,
        gaps: Iterable | None = None,
        open: str | None = None,
        in_gaps: str = "raise",
        marks: Iterable | None = None,
        types: Iterable | None = None,
        type_names: Iterable | None = None,
        unit: str | None = None,
        ties: str = "spread",
        resolution: Length | None = None,
        history: Events | Iterable | bool | None = None,
        strays: str | None = None,
        duplicates: str | None = None,
        random_seed: Seed = 0,
        _where: Locate = position,
        _faults: tuple[Fault, ...] = (),
    ) -> None:
        if isinstance(times, Events | Counts):
            raise TypeError(f"Expected times, not {type(times).__name__}.")
        if is_catalogue(times):
            frame = catalogue_frame(times)
            sized = marks is None and frame["magnitude"].notna().all()
            times, marks = frame["time"], frame["magnitude"] if sized else marks
        if is_by_type(times):
            if types is not None:
                raise ValueError("Give one array of times with `types`, or one for each type.")
            if is_by_type(marks):
                ordered: Sequence = (
                    [marks[own] for own in times] if isinstance(marks, Mapping) else marks
                )
                marks = pooled(ordered, "marks")[0]
            times, types = pooled(times, "times")
        series = to_series(times, "times")
        typed = None if types is None else coded(types, type_names, series, _where)
        if isinstance(series.index, pd.DatetimeIndex) and series.dtype.kind in "iuf":
            warn("The Series' values are taken as the times. To use its dates, pass its .index.")
        ends = window_ends(window)
        if isinstance(history, Events) and ends[0] is None:
            ends[0] = start_after(history)
        how = Recording(
            unit, ties, resolution, random_seed, gaps, open, in_gaps, strays, duplicates
        )
        codes = None if typed is None else typed[0]
        inside, early = prepare(series, ends, marks, how, history is True, _where, codes)
        for fields in filter(None, (inside, early)):
            if typed is not None:
                fields.update(types=typed[0][fields["rows"]], type_names=typed[1])
        if typed is not None:
            inside = shuffled_ties(inside, random_seed)
            early = early and shuffled_ties(early, random_seed)
        self._set(**inside | {"_faults": _faults + inside["_faults"]})
        if early is not None:
            self._set(history=self._from_fields(**early))
        elif history is not None and not isinstance(history, bool):
            self._set(history=attach(history, self, how))
        for note in unexplained(self) if not self._faults else ():
            warn(note)

    @classmethod
    def _trusted(
        cls,
        times: ArrayLike,
        window: tuple[float, float],
        *,
        gaps: np.ndarray = NO_GAPS,
        marks: ArrayLike | None = None,
        parent: ArrayLike | None = None,
        kind_codes: ArrayLike | None = None,
        unit: str | None = None,
        origin: pd.Timestamp | None = None,
        resolution: float = 0.0,
        history: Events | None = None,
    ) -> Events:
        """Wrap arrays known to be valid, without checking or copying them."""
        return cls._from_fields(
            times=np.asarray(times, dtype=np.float64),
            window=(float(window[0]), float(window[1])),
            gaps=gaps,
            marks=read_only(marks, np.float64),
            parent=read_only(parent, None),
            _kind_codes=read_only(kind_codes, np.int8),
            unit=unit,
            origin=origin,
            resolution=float(resolution),
            history=history,
        )

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        if copy is not None or dtype is None or np.dtype(dtype) != self.times.dtype:
            return np.array(self.times, dtype=dtype, copy=copy)
        # pm.observe turns its data into an array of floats before any code of ours sees them.
        owner = self.times.view(_Times).copy()
        owner.events, owner.flags.writeable = self, False
        return owner.view(np.ndarray)

    @staticmethod
    def _behind(times: np.ndarray) -> Events | None:
        """Return the events that ``np.asarray`` made an array of."""
        events = getattr(times.base, "events", None)
        return events if events is not None and np.array_equal(times, events.times) else None

    def __repr__(self) -> str:
        text = f"{plural(len(self), 'event')} in ({self.window[0]:.10g}, {self.window[1]:.10g})"
        if self.unit:
            text += f", unit {self.unit}"
        if self.origin is not None:
            text += f" since {self.origin}"
        if len(self.gaps):
            text += f", {plural(len(self.gaps), 'gap')}"
        if self.type_names is not None:
            text += f", of {plural(len(self.type_names), 'type')}"
        if self.marks is not None:
            text += ", with marks"
        if self.history is not None:
            text += f", after {plural(len(self.history), 'earlier event')}"
        return f"<Events: {text}{self._source and f'; {self._source}'}>"

    def _respread(self, random_seed: Seed) -> Self:
        """Return the events with their rounded times spread afresh."""
        if self._recorded is None:
            return self
        fields = vars(self) | {"times": self._recorded, "gaps": self.gaps}
        fields = untie(fields, random_seed)
        return self._from_fields(
            **fields if self.types is None else shuffled_ties(fields, random_seed)
        )

    def to_frame(self) -> pd.DataFrame:
        """Return a table of `time` and any known `date`, `type`, `mark`, `parent` and `kind`."""
        columns = {
            "time": self.times,
            "date": None if self.origin is None else self.to_dates(self.times),
            "type": self._type_labels,
            "mark": self.marks,
            "parent": self.parent,
            "kind": self.kind,
        }
        return pd.DataFrame({k: v for k, v in columns.items() if v is not None}, index=self.index)

    def split(self, at: Moment) -> tuple[Self, Self]:
        """Cut the window in two, for example to hold out its end.

        Parameters
        ----------
        at : float or date
            A time inside the window. An event at exactly this time goes to the later part.

        Returns
        -------
        earlier, later : Events
            Both keep this time axis. ``later.history`` holds every event before `at`.
        """
        (start, end), time = self.window, self.to_times(at)
        if not start < time < end:
            first, last = self.window if self.origin is None else self.to_dates(self.window)
            raise ValueError(f"Cannot split at {at}: it is not inside ({first}, {last}).")
        cut = int(np.searchsorted(self.times, time))
        earlier = part(self, 0, cut, (start, time), self.history)
        return earlier, part(self, cut, len(self), (time, end), join(earlier))

    def bin(self, width: Length) -> Counts:
        """Count the events in bins that run from the window's start.

        Parameters
        ----------
        width : float or timedelta-like
            A number of units, a timedelta, or text such as "6h" or "week".

        Returns
        -------
        Counts
            Indexed by each bin's start. A last, partial bin is left out, and a bin that meets a
            gap is missing, each with a warning.
        """
        return bin_events(self, self._axis.length(width, "width"))


def as_events(data: Any, window: Window | None = None) -> Events:
    """Return `data` as `Events`, which pass through unless `window` contradicts theirs."""
    if not isinstance(data, Events):
        return Events(data, window=window)
    slack = 1e-12 * (data.window[1] - data.window[0])
    for given, own in zip(window_ends(window), data.window, strict=True):
        if given is not None and abs(data._axis.place(given)[0] - own) > slack:
            raise ValueError(
                f"window={window!r} conflicts with the events' own window {data.window}. "
                "Leave it out, or set it when you create the Events."
            )
    return data
