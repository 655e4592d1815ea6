"""Seasons in the rate from outside or in transmission, and a cycle of reporting."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_armapp.core.components import Candidate, Change, Feature, Options, Trial
from pymc_armapp.core.flags import choice
from pymc_armapp.data.arguments import whole
from pymc_armapp.data.limits import MAX_SPLINE_TERMS, check_limit
from pymc_armapp.data.messages import listing, one_of
from pymc_armapp.inarma.components.offspring import Bursts, Memory
from pymc_armapp.inarma.components.setting import PLACES, CountComponent, Setting, Terms
from pymc_armapp.inarma.model import varying

_MAX_HARMONICS, _WEEK = 4, 7
#: The prior's spread of a wave's weight, and the prior odds of each place.
_SPREADS, _ODDS = {"mu": 1.0, "transmission": 0.3}, {"mu": 1, "transmission": 1 / 2, "both": 1 / 4}
PLACE_WORDS = {
    "mu": "the outside rate",
    "transmission": "transmission",
    "both": "the outside rate and transmission",
}


def places(where: str) -> list[str]:
    """Return the parameters that a season or a trend acts on."""
    return [place for place in PLACES[:2] if where in (place, "both")]


def has_offspring(model: Candidate) -> bool:
    """Tell whether a model has any transmission to vary."""
    return bool(model[Memory].p + model[Bursts].q)


@dataclass(frozen=True)
class Season(CountComponent):
    """Some ``cycles``, each a period and its harmonics, and the place where they act."""

    cycles: tuple[tuple[float, int], ...] = ()
    seasonal: str = "mu"
    flags: ClassVar = {
        "period": {},
        "harmonics": {},
        "seasonal": choice(PLACES, "what --period acts on (default mu)"),
    }
    meanings: ClassVar = {
        "season": "cosine or sine weight in log mu",
        "transmission_season": "cosine or sine weight in log transmission",
    }
    needs = "`seasonal={seasonal!r}` needs a `period`, and p or q above 0."

    @classmethod
    def keywords(cls) -> list[str]:
        return [*cls.flags]

    @classmethod
    def of(cls, options: Mapping, setting: Setting) -> Self:
        period, harmonics = options.get("period"), options.get("harmonics", 1)
        one_of("seasonal", place := options.get("seasonal", "mu"), PLACES)
        if period is None and np.any(np.not_equal(harmonics, 1)):
            raise ValueError("`harmonics` needs a `period`.")
        periods = [] if period is None else np.atleast_1d(period).tolist()
        if np.size(harmonics) not in (1, len(periods)):
            raise ValueError(
                f"Give one number of `harmonics`, or one for each of {listing(periods)}."
            )
        cycles = tuple(zip(periods, np.resize(harmonics, len(periods)).tolist(), strict=True))
        for steps, count in cycles:
            if isinstance(steps, str) or not 2 <= steps < np.inf:
                raise ValueError(f"`period` is a number of steps, at least 2; not {steps}.")
            if whole("harmonics", count) > steps / 2:
                raise ValueError(f"`harmonics` is at most period / 2, not {count}.")
        return cls(cycles, place)

    def options(self) -> Options:
        periods, counts = ([own[k] for own in self.cycles] for k in (0, 1))
        found: Options = {"seasonal": self.seasonal} if self.seasonal != "mu" else {}
        for name, each, given in (
            ("period", periods, periods),
            ("harmonics", counts, {*counts} - {1}),
        ):
            found |= {name: each if each[1:] else each[0]} if given else {}
        return found

    def fitting(self, model: Candidate) -> Self:
        return self if self.cycles and has_offspring(model) else replace(self, seasonal="mu")

    def build(self, model: Candidate, setting: Setting, terms: Terms) -> None:
        speeds, phases = [], []
        for steps, count in self.cycles:
            # At half the period the sine is zero at every step.
            waves = np.arange(2 * count - (2 * count == steps))
            speeds += [*(2 * np.pi * (waves // 2 + 1) / steps)]
            phases += [*(waves % 2 * np.pi / 2)]
        for place in places(self.seasonal) if self.cycles else ():
            name, shape = (
                "season" if place == "mu" else f"{place}_season",
                terms.shape("season", len(speeds)),
            )
            weights = terms.each("season", pm.Normal(name, 0, _SPREADS[place], shape=shape))
            terms.factors[place].append(
                [varying.Season(own, np.array(speeds), np.array(phases)) for own in weights]
            )

    def features(self, model: Candidate, setting: Setting) -> Iterator[Feature]:
        place = "" if self.seasonal == "mu" else f" in {self.seasonal}"
        for period, count in self.cycles:
            topic = f"a cycle of {period:.4g} steps in {PLACE_WORDS[self.seasonal]}"
            yield Feature(f"period {period:.4g} cycle({count}){place}", topic)

    def log_odds(self, setting: Setting) -> float:
        place = 0.0 if "seasonal" in setting.fixed else np.log(_ODDS[self.seasonal])
        return float(place - sum(setting.periods.get(period, 0.0) for period, _ in self.cycles))

    def neighbours(
        self, trial: Trial, trials: Sequence[Trial], setting: Setting
    ) -> Iterator[Change]:
        # Seasons have had their turn before bursts, which can only make them needless.
        adding, cycles = not trial.candidate.bursts, dict(self.cycles)
        wheres = PLACES[:2] if not cycles and "seasonal" not in setting.fixed else [self.seasonal]
        for period, now in (dict.fromkeys(setting.periods, 0) | cycles).items():
            sizes = {0, now - 1, *([now + 1, now + 2 * (period == _WEEK)] if adding else [])} - {
                now
            }
            for size in sorted(k for k in sizes if 0 <= k <= min(_MAX_HARMONICS, period / 2)):
                new = tuple(sorted(own for own in (cycles | {period: size}).items() if own[1]))
                if not (size and period == trial.candidate[Activity].activity):
                    yield from ((type(self)(new, where),) for where in wheres)
        if cycles and adding:
            yield from ((replace(self, seasonal=place),) for place in PLACES)


@dataclass(frozen=True)
class Activity(CountComponent):
    """A level for each step of a short cycle, which acts on all cases: a weekday effect."""

    activity: int = 0
    flags: ClassVar = {"activity": {}}
    meanings: ClassVar = {"activity": "log level of reporting at step {lag} of its cycle"}

    def checked(self, setting: Setting) -> Self:
        if np.size(self.activity) != 1 or isinstance(steps := np.ravel(self.activity).item(), str):
            raise ValueError(f"For counts, `activity` is one number of steps; not {self.activity}.")
        check_limit(
            "steps of activity", whole("activity", steps, 0), MAX_SPLINE_TERMS, "Use `period`"
        )
        return type(self)(int(steps) * (steps > 1))

    def build(self, model: Candidate, setting: Setting, terms: Terms) -> None:
        if self.activity:
            levels = pt.exp(pm.ZeroSumNormal("activity", 0.4, shape=self.activity))
            terms.arguments["activity"] = levels / levels.mean()

    def features(self, model: Candidate, setting: Setting) -> Iterator[Feature]:
        if steps := self.activity:
            topic = (
                "a weekday effect" if steps == _WEEK else f"a cycle of {steps} steps in all cases"
            )
            yield Feature(f"activity({steps})", topic)

    def log_odds(self, setting: Setting) -> float:
        return -setting.periods.get(self.activity, 0.0)

    def neighbours(
        self, trial: Trial, trials: Sequence[Trial], setting: Setting
    ) -> Iterator[Change]:
        season = trial.candidate[Season]
        if self.activity:
            yield (type(self)(),)
        elif _WEEK in setting.periods and not trial.candidate.bursts:
            rest = tuple(own for own in season.cycles if own[0] != _WEEK)
            yield type(self)(_WEEK), replace(season, cycles=rest)
