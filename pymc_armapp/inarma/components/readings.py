"""Rival readings of a slow change: a drift in either part, pulses, and counts before the series."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pymc as pm

from pymc_armapp.core import spells
from pymc_armapp.core.components import OUTSIDE, TRANSMISSION, Candidate, Change, Feature, Trial
from pymc_armapp.core.flags import choice
from pymc_armapp.data.arguments import whole
from pymc_armapp.data.limits import MAX_SPLINE_TERMS, check_limit
from pymc_armapp.data.messages import one_of
from pymc_armapp.inarma.components.cycles import has_offspring, places
from pymc_armapp.inarma.components.offspring import Bursts, Memory
from pymc_armapp.inarma.components.setting import PLACES, CountComponent, Setting, Terms
from pymc_armapp.inarma.model import varying

#: The sizes of a trend, and the fewest steps to each of its terms.
_TRENDS, _STEPS_A_TERM = (1, 3, 6, 12), 7
#: Transmission takes a step a generation at least, so a shorter surge is a pulse in disguise.
_GENERATIONS = 3
#: The prior's spread of a trend's whole change, and the prior odds of each place.
_SPREADS, _ODDS = {"mu": 2.0, "transmission": 1.0}, {"mu": 1, "transmission": 1 / 2, "both": 1 / 2}


def _some_memory(trial: Trial) -> Memory:
    return trial.candidate[Memory] if trial.candidate[Memory].p else Memory(1, feedback=True)


def _sizes(setting: Setting) -> list[int]:
    return [size for size in _TRENDS if size * _STEPS_A_TERM <= setting.longest]


@dataclass(frozen=True)
class Trend(CountComponent):
    """A slope, or a spline whose coefficients are a random walk about zero."""

    trend: int = 0
    trending: str = "mu"
    flags: ClassVar = {"trend": {}, "trending": choice(PLACES, "what --trend acts on (default mu)")}
    meanings: ClassVar = {
        "trend": "rise of the trend in log mu",
        "transmission_trend": "rise of the trend in log transmission",
    }
    needs = "`trending={trending!r}` needs a `trend`, and p or q above 0."

    def checked(self, setting: Setting) -> Self:
        one_of("trending", self.trending, PLACES)
        size = whole("trend", int(self.trend) if self.trend in (0, 1) else self.trend, 0)
        check_limit("spline terms", size + 1, MAX_SPLINE_TERMS, "Lower `trend`")
        return replace(self, trend=size)

    def fitting(self, model: Candidate) -> Self:
        return self if self.trend and has_offspring(model) else replace(self, trending="mu")

    def build(self, model: Candidate, setting: Setting, terms: Terms) -> None:
        size, span = self.trend, setting.longest - 1
        for place in places(self.trending) if size else ():
            name, spread = (
                "trend" if place == "mu" else f"{place}_trend",
                _SPREADS[place] / np.sqrt(size),
            )
            rises, walk = (
                pm.Normal(name, 0, spread, shape=terms.shape("trend", size)),
                np.tri(size + 1, size, -1),
            )
            heights = (rises[..., None, :] * (walk - walk.mean(axis=0))).sum(axis=-1)
            if size == 1:
                terms.factors[place].append(
                    [varying.Slope(own[0], span) for own in terms.each("trend", rises)]
                )
            else:
                terms.factors[place].append(
                    [varying.Curve(own, span) for own in terms.each("trend", heights)]
                )

    def features(self, model: Candidate, setting: Setting) -> Iterator[Feature]:
        if not self.trend:
            return
        yield Feature(f"trend({self.trend})" + f" in {self.trending}" * (self.trending != "mu"))
        if self.trending != "transmission":
            assumes = f"the outside rate drifts {'slowly' if self.trend < 6 else 'quickly'}"
            yield Feature("", "a drift in the outside rate", "", assumes, OUTSIDE)
        if self.trending != "mu":
            yield Feature("", "a drift in transmission", "", "transmission drifts", TRANSMISSION)

    def log_odds(self, setting: Setting) -> float:
        sizes = len(_sizes(setting)) if self.trend and "trend" not in setting.fixed else 1
        return float(np.log((1 if "trending" in setting.fixed else _ODDS[self.trending]) / sizes))

    def neighbours(
        self, trial: Trial, trials: Sequence[Trial], setting: Setting
    ) -> Iterator[Change]:
        # Trends have had their turn before bursts, which can only make them needless.
        sizes, adding = _sizes(setting), not trial.candidate.bursts
        if self.trend:
            smaller = [size for size in sizes if size < self.trend][-1:]
            larger = [size for size in sizes if size > self.trend][:adding]
            yield from ((replace(self, trend=size),) for size in (0, *smaller, *larger))
            yield from ((replace(self, trending=place),) for place in PLACES[: 3 * adding])
        elif adding:
            wheres = [self.trending] if "trending" in setting.fixed else PLACES[:2]
            for size in dict.fromkeys(sizes[:1] + sizes[:3][-1:]):
                yield from ((type(self)(size, where),) for where in wheres)

    def steadied(self) -> Self:
        return type(self)()

    def readings(self, trial: Trial, setting: Setting) -> Iterator[Change]:
        if sizes := _sizes(setting):
            yield (type(self)(sizes[:2][-1]),)
            yield (type(self)(sizes[-1]),)
            yield from ((_some_memory(trial), type(self)(sizes[-1], own)) for own in PLACES[1:])


@dataclass(frozen=True)
class Pulses(spells.Pulsing[Setting, Terms]):
    """Spells of cases from outside, such as those of one meal, or spells of high transmission."""

    def checked(self, setting: Setting) -> Self:
        index = setting.data[0].index

        def step(label: object) -> float:
            if isinstance(label, int | float | np.number):
                return float(label)
            if label not in index or not isinstance(found := index.get_loc(label), int):
                raise ValueError(
                    f"A pulse's ends are steps, or labels such as {index[0]}: {label}."
                )
            return float(found)

        one_of("pulsing", self.pulsing, spells.PLACES)
        return replace(
            self, pulses=spells.checked(self.pulses, step, (-0.5, setting.longest - 0.5))
        )

    def fitting(self, model: Candidate) -> Self:
        return self if self.pulses and has_offspring(model) else replace(self, pulsing="mu")

    def build(self, model: Candidate, setting: Setting, terms: Terms) -> None:
        if self.pulsing == TRANSMISSION:
            terms.factors[TRANSMISSION].append(
                [varying.Surges(spells.surges(self.pulses))] * terms.count
            )
        elif self.pulses:
            values, steps = setting.data[0].values, np.arange(len(setting.data[0]))
            inside = [np.nansum(values[(steps >= a) & (steps <= b)]) for a, b in self.pulses]
            terms.arguments["pulses"] = spells.pulses(self.pulses, inside)

    def log_odds(self, setting: Setting) -> float:
        return spells.log_odds(self.pulses, setting.longest)

    def _one_more(self, setting: Setting) -> Iterator[Self]:
        if len(setting.data) == 1:
            values, edges = setting.data[0].values, np.arange(setting.longest + 1) - 0.5
            seen = np.isfinite(values).astype(float)
            for spell in spells.busiest(edges, np.nan_to_num(values), seen, self.pulses):
                yield replace(self, pulses=[*self.pulses, spell])

    def neighbours(
        self, trial: Trial, trials: Sequence[Trial], setting: Setting
    ) -> Iterator[Change]:
        if not trial.candidate.bursts:
            yield from ((more,) for more in self._one_more(setting))
        if self.pulses:
            yield (replace(self, pulses=self.pulses[:-1] or ()),)

    def readings(self, trial: Trial, setting: Setting) -> Iterator[Change]:
        for own in [self] if self.pulses else self._one_more(setting):
            outside, surges = (replace(own, pulsing=place) for place in spells.PLACES)
            yield from ((outside, Bursts(0)), (outside, Bursts(0), trial.candidate[Trend]))
            if np.diff(own.pulses).max() >= _GENERATIONS:
                yield surges, Bursts(0), _some_memory(trial)


@dataclass(frozen=True)
class EarlierCause(CountComponent):
    """Counts before the series, whose offspring arrive in it."""

    earlier_cause: bool = False
    flags: ClassVar = {"earlier_cause": {}}
    meanings: ClassVar = {"earlier": "count at each step before the series"}
    needs = "`earlier_cause` needs `feedback` or `ar_kernel`, which carry earlier counts on."

    def fitting(self, model: Candidate) -> Self:
        return self if model[Memory].feedback or model[Memory].ar_kernel else type(self)()

    def build(self, model: Candidate, setting: Setting, terms: Terms) -> None:
        if self.earlier_cause:
            opening = np.nansum(setting.data[0].values[:10]) / 10 + 0.5
            terms.arguments["earlier"] = pm.LogNormal("earlier", np.log(opening), 1.5)

    def features(self, model: Candidate, setting: Setting) -> Iterator[Feature]:
        if self.earlier_cause:
            assumes = "something before the record set cases off"
            yield Feature("earlier cause", "a cause before the record", "", assumes)

    def neighbours(
        self, trial: Trial, trials: Sequence[Trial], setting: Setting
    ) -> Iterator[Change]:
        values, memory = setting.data[0].values, trial.candidate[Memory]
        high = values[: len(values) // 10 + 1].mean() > 2 * values.mean()
        if self.earlier_cause:
            yield (type(self)(),)
        elif high and len(setting.data) == 1:
            yield type(self)(True), memory if memory.ar_kernel else Memory(1, True), Trend()
