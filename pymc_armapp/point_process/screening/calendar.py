"""The periods that are natural to some events, and the price of each shape of their rate."""

from contextlib import suppress

import numpy as np

from pymc_armapp.core.periodogram import MIN_CYCLES, search_cost
from pymc_armapp.data import Events
from pymc_armapp.data.gaps import exposures
from pymc_armapp.point_process.screening.rate_shape import LEVEL_SPREAD, RateShape

#: The sizes of spline that are tried.
SPLINES = (2, 3, 4, 6, 9, 14)
#: The working weeks, in effect, among which a timetable is picked.
_WEEKS = 21
_SECONDS = {"daily": 86400.0, "weekly": 7 * 86400.0, "yearly": 365.25 * 86400.0}
#: The cycles that follow the clocks when they change.
ON_WALL = ("daily", "weekly")
#: The periods that a day, a week or a year has in the usual units.
_FAMILIAR = (1, 7, 12, 24, 52, 168, 365.25, 1440, 10080, 86400, 604800, 86400e3)


class Calendar:
    """The window of some events, the periods that are natural to it, and the price of a shape."""

    def __init__(self, data: list[Events]) -> None:
        self.windows = np.vstack([exposures(events.gaps, events.window) for events in data])
        self.start, self.end = (
            pick([events.window for events in data]) for pick in (np.min, np.max)
        )
        self.axis = data[0]._axis
        self.recorded = sum(np.ptp(events.window) for events in data)
        self.span, self.size = self.end - self.start, sum(map(len, data))
        self.resolution = max(events.resolution for events in data)
        self.named: dict[str, float] = {}
        with suppress(ValueError):  # the times are plain numbers
            self.named = {name: own / data[0]._axis.seconds for name, own in _SECONDS.items()}
        self.familiar = tuple(self.named.values()) or _FAMILIAR
        self.shortest = max(4 * self.resolution, self.span / (4 * max(self.size, 1)))

    def periods(self) -> list[float]:
        """Return the calendar's periods that the record can show."""
        longest = self.recorded / MIN_CYCLES
        return [own for own in self.named.values() if 4 * self.resolution <= own <= longest]

    def name(self, period: float) -> str:
        """Return "daily", or the like."""
        named = (name for name, own in self.named.items() if abs(period / own - 1) < 1e-9)
        return next(named, f"period {period:.5g}")

    def harmonic(self, period: float, longer: float) -> int:
        """Return which harmonic of a longer period one is, or 0. A day is no week's harmonic."""
        order = round(longer / period)
        in_phase = self.span * abs(1 / period - order / longer) < 0.25
        return order * (order > 1 and in_phase and self.name(period) not in self.named)

    def on_wall(self, times: np.ndarray, period: float) -> np.ndarray:
        """Return some times by the clock that a cycle of some period keeps."""
        return times + self.axis.clock_shifts(times) if self.name(period) in ON_WALL else times

    @property
    def edge_cost(self) -> float:
        """The log of the number of places that the data can tell apart for an edge."""
        return float(np.log(max(self.size / 6, 3)))

    def searched(self, shape: RateShape) -> float:
        """Return minus the log prior probability of a shape's sizes, edges and periods."""
        cost = np.log(len(SPLINES)) * bool(shape.trend) + self.edge_cost * len(shape.steps)
        for cycle in shape.cycles:
            cost += search_cost(cycle.period, self.span, self.familiar)
            # A timetable has two times of day, and a choice of the days on which they hold.
            cost += self.edge_cost * (cycle.levels or len(cycle.edges))
            cost += np.log(_WEEKS) * bool(cycle.levels)
        return float(cost)

    def cost(self, shape: RateShape) -> float:
        """Return `searched`, plus about what the shape's parameters take from the evidence."""
        # Each entry: the number of parameters, and the prior variance times one's share of events.
        terms = [(shape.trend - 1, 0.5 / shape.trend)] if shape.trend else []
        terms += [(2 * cycle.harmonics, 0.5) for cycle in shape.cycles]
        levels = [
            len(shape.steps) + 1,
            *(cycle.levels or len(cycle.edges) for cycle in shape.cycles),
        ]
        terms += [(count - 1, LEVEL_SPREAD**2 / count) for count in levels if count]
        return self.searched(shape) + sum(k / 2 * np.log1p(v * self.size / 3) for k, v in terms)
