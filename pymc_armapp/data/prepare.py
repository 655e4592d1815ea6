"""The checks and conversions that turn a user's times into the fields of `Events`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pymc_armapp.data.arguments import Seed
from pymc_armapp.data.axis import Axis, Length, Moment, in_zone, ticks_per_second, unit_name
from pymc_armapp.data.containers import Stamps, finite, to_floats, to_series, to_stamps
from pymc_armapp.data.event_arrays import COLUMNS
from pymc_armapp.data.faults import screened
from pymc_armapp.data.gaps import NO_GAPS, exposures, in_gaps, merged, read_gaps
from pymc_armapp.data.messages import Locate, one_of, plural, position, refuse, warn
from pymc_armapp.data.ties import find_nudges, find_resolution, rounding_matters, spread
from pymc_armapp.data.timetable import closed

#: A window as users give it, and as numbers on an axis.
Window: TypeAlias = Sequence[Moment | None] | np.ndarray
Span: TypeAlias = tuple[float, float]
#: The attributes of an `Events`, by name.
Fields: TypeAlias = dict[str, Any]


def window_ends(window: Window | None) -> list[Stamps | None]:
    """Return each end as stamps of length one, or None where it is left open."""
    if window is None:
        return [None, None]
    if isinstance(window, str) or not hasattr(window, "__len__") or len(window) != 2:
        raise ValueError(f"window must be a pair (start, end), not {window!r}.")
    return [
        None if end is None else to_stamps(pd.Series([end]), "bound", lambda _: "the window's edge")
        for end in (np.asarray(window) if hasattr(window, "dims") else window)
    ]


def choose_axis(stamps: Stamps, ends: list[Stamps | None], unit: str | None) -> Axis:
    """Put time 0 at the window's start for dates, and leave numbers as they are."""
    given = [end for end in ends if end is not None]
    sample = stamps if len(stamps) or not given else given[0]
    if isinstance(sample, np.ndarray):
        return Axis(unit, None)
    if isinstance(sample, pd.TimedeltaIndex):
        return Axis(unit_name(unit), None)
    if not all(isinstance(end, pd.DatetimeIndex) for end in given):
        raise ValueError(
            "The times are dates, so give the window as dates too, "
            "such as window=('2020-01-01', '2021-01-01')."
        )
    origin = sample.min() if ends[0] is None else in_zone(ends[0], sample.tz)[0]
    return Axis(unit_name(unit), origin)


def choose_window(times: np.ndarray, ends: list[float | None]) -> Span:
    """Fill the open ends of a window with the first and last event."""
    if None in ends and not times.size:
        raise ValueError("There are no events. If none occurred, give window=(start, end).")
    start = float(times.min()) if ends[0] is None else ends[0]
    end = float(times.max()) if ends[1] is None else ends[1]
    if start == end and None in ends:
        raise ValueError(
            f"{plural(times.size, 'event')} at a single time cannot define the period of "
            "observation. Give window=(start, end)."
        )
    if not start < end:
        raise ValueError(f"The window must end after it starts, but is ({start}, {end}).")
    return start, end


def check_inside(
    times: np.ndarray, stamps: Stamps, window: Span, axis: Axis, early_ok: bool, where: Locate
) -> None:
    """Refuse events outside the window."""
    start, end = window if axis.origin is None else axis.to_dates(window)
    outside = f"is outside the window ({start}, {end}): widen window= or remove the event"
    if not early_ok:
        hint = ", or keep earlier events as history with history=True"
        refuse(times < window[0], stamps, "time", outside + hint, where)
    refuse(times > window[1], stamps, "time", outside, where)


def warn_if_empty_end(times: np.ndarray, window: Span) -> None:
    """Warn of a window that is probably on another origin or unit than the sorted times."""
    if times.size < 2:
        return
    before, after = times[0] - window[0], window[1] - times[-1]
    empty = max(before, after)
    share = empty / (window[1] - window[0])
    # Clustered events leave long gaps, so the empty end must dwarf every gap between them.
    if share > 0.99 or (share > 0.6 and times.size >= 10 and empty > 10 * np.diff(times).max()):
        warn(
            f"The {'first' if before > after else 'last'} {share:.1%} of the window is empty: it "
            f"is ({window[0]:.10g}, {window[1]:.10g}), and the events run from {times[0]:.10g} to "
            f"{times[-1]:.10g}. That counts as time observed without events. If it was not "
            "observed, correct window= or leave it out."
        )


def read_marks(marks: Iterable | None, times: pd.Series, where: Locate) -> np.ndarray | None:
    """Return one finite mark for each time."""
    if marks is None:
        return None
    series = to_series(marks, "marks")
    if len(series) != len(times):
        raise ValueError(
            f"There are {plural(len(series), 'mark')} for {plural(len(times), 'time')}. "
            "Give one mark for each event."
        )
    if (
        isinstance(marks, pd.Series)
        and not series.index.equals(times.index)
        and series.index.isin(times.index).all()
    ):
        raise ValueError(
            "The marks have the times' labels in another order. Take both from one table, "
            "or pass marks.to_numpy() to pair them by position."
        )
    return finite(to_floats(series, "mark", where), "mark", where)


def read_resolution(given: Length | None, ordered: np.ndarray, stamps: Stamps, axis: Axis) -> float:
    """Return the resolution that was given, or else the one that the times show."""
    if given is not None:
        resolution = axis.length(given, "resolution")
        if not 0 <= resolution < np.inf:
            raise ValueError(f"resolution must be finite and not negative, but is {given!r}.")
        return resolution
    if isinstance(stamps, np.ndarray) or not len(stamps):
        return find_resolution(ordered)
    clock = stamps.tz_localize(None) if isinstance(stamps, pd.DatetimeIndex) else stamps
    ticks = ticks_per_second(stamps)
    step = int(np.gcd.reduce(np.diff(clock.asi8)))
    if len(stamps) < 20:
        # A few dates share a large divisor by chance: trust only whole days, hours and so on.
        step = int(np.gcd.reduce(clock.asi8, initial=86400 * ticks))
        step = max(s for s in (1, *(ticks * k for k in (1, 60, 3600, 86400))) if step % s == 0)
    return find_resolution(ordered, step / ticks / axis.seconds)


def check_ties(
    times: np.ndarray, rows: np.ndarray, stamps: Stamps, resolution: float, ties: str, where: Locate
) -> int:
    """Count the sorted times that repeat an earlier one, and refuse those not to be spread."""
    repeats = np.flatnonzero(times[1:] == times[:-1])
    if repeats.size and (ties == "raise" or not resolution):
        first, second = rows[repeats[0]], rows[repeats[0] + 1]
        fix = "ties='spread'" if ties == "raise" else "resolution= (the step of the clock)"
        raise ValueError(
            f"The data have {plural(repeats.size, 'tied time')}; the first is {stamps[first]}, at "
            f"{where(first)} and {where(second)}. Remove the repeats, or give {fix} to spread them."
        )
    return repeats.size


def untie(fields: Fields, random_seed: Seed) -> Fields:
    """Spread the tied times among the fields of an `Events`."""
    times = fields["times"]
    if np.diff(times).all():
        return fields
    stretches, rng = exposures(fields["gaps"], fields["window"]), np.random.default_rng(random_seed)
    return fields | {
        "times": spread(times, fields["resolution"], stretches, rng),
        "_recorded": times,
    }


def shuffled_ties(fields: Fields, random_seed: Seed) -> Fields:
    """Put events that were tied in a random order, or the first type listed would always lead."""
    if (recorded := fields.get("_recorded")) is None:
        return fields
    order = np.lexsort([np.random.default_rng(random_seed).permutation(len(recorded)), recorded])
    aligned = {k: fields[k][order] for k in COLUMNS if fields.get(k) is not None}
    return {name: own for name, own in fields.items() if name != "index"} | aligned


def warn_of_ties(times: np.ndarray, count: int, resolution: float, unit: str | None) -> None:
    """Say how many times were moved, and how far."""
    moved = f"Spread {plural(count, 'tied time')}"
    if rounding_matters(times):
        moved = f"With {plural(count, 'tied time')}, the clock's step matters. Spread every time"
    warn(
        f"{moved} at random within the resolution of "
        f"{resolution:.6g}{' ' + unit if unit else ''}, so delays shorter than that mean nothing. "
        "Set resolution= to change it, or ties='raise' to refuse ties."
    )


def without_nudges(times: np.ndarray, resolution: float, axis: Axis) -> np.ndarray:
    """Tie again the sorted times that were nudged apart within a resolution, or warn of them."""
    if (found := find_nudges(times)) is None:
        return times
    step, nudged = found
    if resolution > step / 2:
        return times[np.maximum.accumulate(np.arange(len(times)) * ~nudged)]
    option = f"{step:.3g}"
    if axis.origin is not None:
        seconds = step * axis.seconds
        option = repr(f"{round(seconds):d}s" if seconds > 0.99 else f"{1000 * seconds:.3g}ms")
    warn(
        f"The times lie on a coarse clock, and {nudged.sum()} of them seem to be ties that were "
        f"nudged apart. That passes for fast self-excitation: resolution={option} undoes it."
    )
    return times


@dataclass(frozen=True)
class Recording:
    """How some times were recorded: the arguments of `Events` that go by these names."""

    unit: str | None = None
    ties: str = "spread"
    resolution: Length | None = None
    random_seed: Seed = 0
    gaps: Iterable | None = None
    open: str | None = None
    in_gaps: str = "raise"
    strays: str | None = "keep"
    duplicates: str | None = "keep"

    def __post_init__(self) -> None:
        one_of("ties", self.ties, ("spread", "raise"))
        one_of("in_gaps", self.in_gaps, ("raise", "drop"))

    def gaps_in(self, axis: Axis, span: Span) -> np.ndarray:
        """Return the given gaps and those of the timetable."""
        shut = NO_GAPS if self.open is None else closed(self.open, axis, span)
        return merged(np.vstack([read_gaps(self.gaps, axis), shut]), span)

    def rows_kept(
        self, times: np.ndarray, stamps: Stamps, gaps: np.ndarray, where: Locate
    ) -> np.ndarray:
        """Return the rows outside the gaps, in order of time; refuse or report the others."""
        lost = in_gaps(gaps, times)
        if self.in_gaps == "raise":
            option = "`gaps`" if self.open is None else "`open` and its `timezone`"
            problem = f"is in a gap: check {option}, or give in_gaps='drop'"
            refuse(lost, stamps, "time", problem, where)
        elif lost.any():
            first = where(int(lost.argmax()))
            warn(f"Left out {plural(lost.sum(), 'event')} in gaps, first at {first}.")
        rows = np.flatnonzero(~lost)
        if len(rows) > 1 and (times[1:] <= times[:-1]).all() and times[0] > times[-1]:
            return rows[::-1]  # newest first, within a step of the clock too
        return rows[np.argsort(times[rows], kind="stable")]


def prepare(
    series: pd.Series,
    ends: list[Stamps | None],
    marks: Iterable | None,
    how: Recording,
    keep_early: bool,
    locate: Locate = position,
    types: np.ndarray | None = None,
) -> tuple[Fields, Fields | None]:
    """Return the fields of the events in the window, and of those before it."""
    stamps = to_stamps(series, where=locate)
    if not len(stamps) and any(end is None for end in ends):
        stamps, ends = np.empty(0), [None, None]
    marks = read_marks(marks, series, locate)
    columns = (pd.Series(column) for column in (marks, types) if column is not None)
    open_ends = ends[0] is None, ends[1] is None
    kept, faults = screened(stamps, columns, open_ends, how.strays, how.duplicates, locate)
    stamps, marks = stamps[kept], None if marks is None else marks[kept]

    def where(i: int) -> str:
        return locate(kept[i])

    axis = choose_axis(stamps, ends, how.unit)
    times = axis.place(stamps)
    window = choose_window(times, [None if e is None else float(axis.place(e)[0]) for e in ends])
    check_inside(times, stamps, window, axis, keep_early, where)
    gaps = how.gaps_in(axis, (min(float(times.min(initial=np.inf)), window[0]), window[1]))
    if not len(exposures(merged(gaps, window), window)):
        raise ValueError("The gaps cover the whole window, so nothing could have been recorded.")

    rows = how.rows_kept(times, stamps, gaps, where)
    step = read_resolution(how.resolution, times[rows], stamps, axis)
    times, marks = without_nudges(times[rows], step, axis), None if marks is None else marks[rows]
    tied = check_ties(times, rows, stamps, step, how.ties, where)
    rng = np.random.default_rng(how.random_seed)

    def part(which: slice, span: Span) -> Fields:
        fields = {
            "times": times[which],
            "window": span,
            "gaps": merged(gaps, span),
            "open": how.open,
            "marks": None if marks is None else marks[which],
            "unit": axis.unit,
            "origin": axis.origin,
            "resolution": step,
            "rows": kept[rows[which]],
            "_faults": faults,
            "_labels": series.index,
        }
        return untie(fields, rng)

    cut = int(np.searchsorted(times, window[0]))
    inside = part(slice(cut, None), window)
    early = part(slice(cut), (float(times[0]), window[0])) if cut else None
    if tied:
        warn_of_ties(times, tied, step, axis.unit)
    if not len(gaps):
        warn_if_empty_end(times[cut:], window)
    return inside, early
