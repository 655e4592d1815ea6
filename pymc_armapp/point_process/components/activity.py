"""Cycles that act on all events: the hours and the days on which people write or trade."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_armapp import baselines
from pymc_armapp.core.components import Candidate, Change, Feature, Trial
from pymc_armapp.core.flags import EACH, LENGTH
from pymc_armapp.core.periodogram import search_cost
from pymc_armapp.data.limits import check_limit
from pymc_armapp.point_process.components.rate import Rate, levels
from pymc_armapp.point_process.components.setting import EventComponent, Setting, Terms
from pymc_armapp.point_process.screening.calendar import ON_WALL

#: A cycle has this many steps, whose log levels are this many harmonics.
_STEPS, _HARMONICS = 16, 3
#: The most steps in a record that a search tries, and the Rayleigh statistic worth a fit.
_MOST_STEPS, _PLAIN = 100_000, 6.0


@dataclass(frozen=True)
class Activity(EventComponent):
    """The periods of the cycles of activity. A week has a level for each day."""

    activity: Sequence[float] = ()
    flags: ClassVar = {
        "activity": LENGTH | EACH | {"help": "a cycle in all events: 1D, 7D; for counts, 7"}
    }
    meanings: ClassVar = {
        "activity": "cosine or sine weight in log activity",
        "activity_days": "log activity on day {lag} of the week, from Monday",
    }
    needs = "`activity` does not go with hidden immigrants."

    def checked(self, setting: Setting) -> Self:
        axis, given = setting.data[0]._axis, np.atleast_1d(np.array(self.activity, object))
        periods = sorted({axis.length(period, "activity") for period in given})
        if periods and setting.types is not None:
            raise ValueError("`activity` is for events of one type. For several, give `period`.")
        for period in periods:
            if not 0 < period < np.inf:
                raise ValueError(f"`activity` must be a positive length of time, not {period}.")
            steps = _STEPS * np.ptp(setting.window) / period
            check_limit("steps of activity", steps, baselines.MAX_PANELS, "Use a longer period")
        return type(self)(periods or ())

    def fitting(self, model: Candidate) -> Self:
        return type(self)() if "hidden_immigrants" in model.options else self

    def build(self, model: Candidate, setting: Setting, terms: Terms) -> None:
        origin = setting.data[0].origin
        cycles: list[baselines.Baseline] = []
        for period in self.activity:
            if (name := setting.calendar.name(period)) == "weekly" and origin is not None:
                clock = origin.hour + origin.minute / 60 + origin.second / 3600
                edges = (np.arange(7) - origin.day_of_week - clock / 24) * period / 7
                rates = levels("activity_days", np.ones(7), spread=0.7)
            else:
                edges, orders = np.arange(_STEPS) * period / _STEPS, np.arange(1, _HARMONICS + 1)
                angles = 2 * np.pi * np.outer(np.arange(_STEPS) + 0.5, orders) / _STEPS
                label = "activity" + (f"_{len(cycles) + 1}" if cycles else "")
                weights = pm.Normal(label, 0, np.tile(1 / orders, 2), shape=2 * _HARMONICS)
                rates = pt.exp((np.hstack([np.cos(angles), np.sin(angles)]) * weights).sum(axis=1))
                rates = rates / rates.mean()
            cycle = baselines.PeriodicSteps(edges, rates, period=period)
            cycles.append(setting.on_wall_clock(cycle) if name in ON_WALL else cycle)
        if cycles:
            terms.arguments["activity"] = baselines.Product(*cycles) if cycles[1:] else cycles[0]

    def features(self, model: Candidate, setting: Setting) -> Iterator[Feature]:
        for name in map(setting.calendar.name, self.activity):
            cycle = f"a cycle of {name}" if " " in name else f"a {name} cycle"
            yield Feature(f"{name} activity", f"{cycle} in all events")

    def log_odds(self, setting: Setting) -> float:
        calendar = setting.calendar
        return -sum(search_cost(own, calendar.span, calendar.familiar) for own in self.activity)

    def neighbours(
        self, trial: Trial, trials: Sequence[Trial], setting: Setting
    ) -> Iterator[Change]:
        if setting.types is not None:
            return
        calendar, rate = setting.calendar, trial.candidate[Rate]
        times = np.concatenate([events.times for events in setting.data])
        natural = [own for own in calendar.periods() if calendar.name(own) != "yearly"]
        plain = [
            p
            for p in natural
            if abs(np.exp(2j * np.pi * times / p).sum()) ** 2 > _PLAIN * len(times)
        ]
        found = [cycle.period for cycle in rate.shape.cycles if not cycle.levels]
        wanted = [
            period
            for period in dict.fromkeys(plain * (setting.data[0].open is None) + found)
            if period not in self.activity and _STEPS * calendar.span / period <= _MOST_STEPS
        ]
        for added in dict.fromkeys([*((period,) for period in wanted), tuple(wanted)]):
            rest = tuple(cycle for cycle in rate.shape.cycles if cycle.period not in added)
            yield type(self)(sorted([*self.activity, *added]) or ()), rate.having(cycles=rest)
        for period in self.activity:
            yield (type(self)([own for own in self.activity if own != period] or ()),)
