"""How the ready-made model's immigration rate varies: a trend, steps and cycles."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pymc_armapp.data import Events, Length, Moment
from pymc_armapp.data.arguments import whole
from pymc_armapp.data.limits import MAX_SPLINE_TERMS, check_limit

#: The prior's spread for the log levels of a step function. Nights can be all but empty.
LEVEL_SPREAD = 1.5


@dataclass(frozen=True)
class Cycle:
    """A period, with either some ``harmonics`` or the phases of its ``edges``.

    Between the edges, ``levels`` levels take turns. With 0, each stretch has its own.
    """

    period: float
    harmonics: int = 0
    edges: tuple[float, ...] = ()
    levels: int = 0


def _listed(value: object) -> list:
    return list(value) if isinstance(value, (list, tuple, np.ndarray)) else [value]


def _time_of(moment: Moment, events: Events) -> float:
    if isinstance(moment, str) and re.fullmatch(r"\d\d?:\d\d(:\d\d)?", moment.strip()):
        if events.origin is None:
            raise ValueError(f"The times are plain numbers, so {moment!r} has no place among them.")
        moment = f"{events.origin:%Y-%m-%d} {moment.strip()}"
    if not np.isfinite(time := events.to_times(moment)):
        raise ValueError(f"A step must be at a finite time, not {moment!r}.")
    return time


def _cycle(
    events: Events, period: Length, harmonics: int, moments: Sequence[Moment], levels: int
) -> Cycle:
    length = events._axis.length(period, "period")
    if not 0 < length < np.inf:
        raise ValueError(f"`period` must be a positive length of time, not {period}.")
    if len(moments):
        check_limit("steps", len(moments), MAX_SPLINE_TERMS, "Use fewer `cycle_steps`.")
        edges = np.unique([_time_of(moment, events) % length for moment in moments])
        if len(edges) < max(len(moments), 2):
            raise ValueError("`cycle_steps` needs two or more times, at different phases.")
        if (levels := whole("cycle_levels", levels, 0)) == 1 or len(edges) % max(levels, 1):
            raise ValueError(
                f"`cycle_levels` must be 2 or more and divide the {len(edges)} steps; not {levels}."
            )
        return Cycle(length, edges=tuple(edges.tolist()), levels=levels)
    harmonics = whole("harmonics", harmonics)
    check_limit("harmonics", harmonics, MAX_SPLINE_TERMS // 2, "Use fewer, or `cycle_steps`.")
    return Cycle(length, harmonics)


@dataclass(frozen=True)
class RateShape:
    """A spline of ``trend`` terms, times a function that jumps at ``steps``, times some cycles."""

    trend: int = 0
    steps: tuple[float, ...] = ()
    cycles: tuple[Cycle, ...] = ()

    @classmethod
    def of(
        cls,
        events: Events,
        trend: int | None = None,
        steps: Sequence[Moment] | None = None,
        period: Length | Sequence[Length] | None = None,
        harmonics: int | Sequence[int] = 1,
        cycle_steps: Sequence | None = None,
        cycle_levels: int | Sequence[int] = 0,
    ) -> Self:
        """Check the options of `point_process_model`, and put them on the events' axis."""
        trend = 0 if trend is None else whole("trend", trend, 0)
        check_limit("spline terms", trend, MAX_SPLINE_TERMS, "Use a smaller `trend`.")
        jumps = [] if steps is None else _listed(steps)
        check_limit("steps", len(jumps), MAX_SPLINE_TERMS, "Use fewer `steps`.")
        periods, counts = [] if period is None else _listed(period), _listed(harmonics)
        edges = [] if cycle_steps is None else _listed(cycle_steps)
        edges = edges if not edges or np.ndim(edges[0]) else [edges]
        turns = _listed(cycle_levels)
        if any(turns) and (not edges or len(turns) not in (1, len(periods))):
            raise ValueError(
                "`cycle_levels` needs `cycle_steps`. Give it once, or for each period."
            )
        if not periods and (edges or counts != [1]):
            raise ValueError("`harmonics` and `cycle_steps` need a `period`.")
        if len(counts) not in (1, len(periods)) or len(edges) > len(periods):
            raise ValueError(
                f"Give `harmonics` and `cycle_steps` once, or for each of {len(periods)} period(s)."
            )
        check_limit("cycles", len(periods), 10, "Use fewer periods, with more `harmonics`.")
        cycles = map(
            lambda *own: _cycle(events, *own),
            periods,
            counts * len(periods),
            edges + [()] * len(periods),
            turns * len(periods),
        )
        times = sorted({_time_of(moment, events) for moment in jumps})
        return cls(int(trend) if trend and trend > 1 else 0, tuple(times), tuple(cycles))

    def each_without_one(self) -> Iterator[Self]:
        """Yield the shape without each of its features in turn."""
        if self.trend:
            yield replace(self, trend=0)
        if self.steps:
            yield replace(self, steps=())
        for dropped in self.cycles:
            yield replace(self, cycles=tuple(own for own in self.cycles if own != dropped))

    def options(self) -> dict[str, object]:
        """Return the keywords that give this shape."""
        options: dict[str, object] = {"trend": self.trend, "steps": list(self.steps)}
        periods = [cycle.period for cycle in self.cycles]
        counts = [cycle.harmonics or 1 for cycle in self.cycles]
        edges = [list(cycle.edges) for cycle in self.cycles]
        turns = [cycle.levels for cycle in self.cycles]
        for name, each, given in (
            ("period", periods, periods),
            ("harmonics", counts, max(counts, default=1) > 1),
            ("cycle_steps", edges, any(edges)),
            ("cycle_levels", turns, any(turns)),
        ):
            if given:
                options[name] = each if len(each) > 1 else each[0]
        return {name: value for name, value in options.items() if value}
