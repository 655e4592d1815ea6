"""A trend, steps and cycles in the rate from outside."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from pymc_armapp import baselines
from pymc_armapp.backend.aliases import Tensor
from pymc_armapp.core.components import OUTSIDE, Candidate, Change, Feature, Options, Trial
from pymc_armapp.core.conditioned import Conditioned
from pymc_armapp.core.doubts import Note
from pymc_armapp.core.flags import EACH, EITHER, LENGTH, NATURAL, TIME, WHOLE
from pymc_armapp.core.tuning import COINCIDENCE
from pymc_armapp.data import Events
from pymc_armapp.data.limits import check_limit
from pymc_armapp.data.writing import joined
from pymc_armapp.point_process.components.offspring import SelfExcitation
from pymc_armapp.point_process.components.setting import EventComponent, Setting, Terms
from pymc_armapp.point_process.screening.calendar import ON_WALL
from pymc_armapp.point_process.screening.rate_shape import LEVEL_SPREAD, RateShape
from pymc_armapp.point_process.screening.screen import Screen

_TREND, _CYCLE = ("trend", "steps"), ("period", "harmonics", "cycle_steps", "cycle_levels")
#: The terms of a slow and of a quick drift, and the fewest events to each term.
SLOW, QUICK, _EVENTS_A_TERM = 3, 9, 30
#: A rate that starts at this multiple of its usual level has fallen steeply.
_STEEP = 4


def levels(name: str, widths: np.ndarray, count: int = 0, spread: float = LEVEL_SPREAD) -> Tensor:
    """Return the levels of a step function whose mean over time is one; ``count`` take turns."""
    found = pt.exp(pm.ZeroSumNormal(name, spread, shape=count or len(widths)))
    found = found[np.arange(len(widths)) % count] if count else found
    return found / (found * (widths / widths.sum())).sum()


def _falls_steeply(rates: np.ndarray) -> bool:
    return bool(rates[:5].max() >= _STEEP * max(np.median(rates), rates[20:].max() / 2))


def _moments(times: tuple[float, ...], events: Events, form: str | None) -> str:
    """Write some times as dates in the order of the calendar, or else as numbers."""
    if events.origin is None or form is None:
        return joined([f"{time:.5g}" for time in times])
    dates = events.to_dates(np.array(times)).round("min")
    order = dates.strftime(form.replace("%a", "%u").replace("%d %b", "%j")).argsort()
    return joined(list(dates[order].strftime(form)))


@dataclass(frozen=True)
class Rate(EventComponent):
    """The ``shape`` of the rate from outside. Its factors are the spline, steps and cycles."""

    shape: RateShape = field(default_factory=RateShape)
    wall_clock: bool = True
    flags: ClassVar = {
        "trend": WHOLE | {"help": "terms of a spline in the rate from outside"},
        "steps": TIME | {"nargs": "+", "help": "numbers or dates at which that rate jumps"},
        "period": LENGTH | EACH | {"help": "a cycle: 7, 24h; for counts, in steps. Repeatable"},
        "harmonics": NATURAL | EACH | {"help": "of every --period, or of each in turn (default 1)"},
        "cycle_steps": TIME | EACH | {"nargs": "*", "help": "each cycle's jumps: 09:00 17:00"},
        "cycle_levels": WHOLE | EACH | {"help": "levels that take turns: 2 for open and closed"},
        "wall_clock": EITHER | {"help": "cycles follow the clocks when they change (default yes)"},
    }
    meanings: ClassVar = {
        "step_levels": "log level of mu in stretch {lag}",
        "season_levels": "log level of mu in part {lag} of the cycle",
        "trend": "spline weight in log mu",
        "season": "cosine or sine weight in log mu",
    }

    @classmethod
    def keywords(cls) -> list[str]:
        return [*cls.flags]

    @classmethod
    def of(cls, options: Mapping, setting: Setting) -> Self:
        given = {name: options[name] for name in (*_TREND, *_CYCLE) if name in options}
        return cls(RateShape.of(setting.data[0], **given), bool(options.get("wall_clock", True)))

    def options(self) -> Options:
        return self.shape.options() | ({} if self.wall_clock else {"wall_clock": False})

    def having(self, **changes: object) -> Self:
        """Return it with another trend, steps or cycles."""
        return replace(self, shape=replace(self.shape, **changes))  # type: ignore[arg-type]

    def build(self, model: Candidate, setting: Setting, terms: Terms) -> None:
        shape, window, factors = self.shape, setting.window, terms.factors
        if shape.trend:
            heights = pt.log(terms.next_level) + pm.ZeroSumNormal("trend", 1, shape=shape.trend)
            factors.append(baselines.LogSpline(heights, window=window))
        if shape.steps:
            edges = np.array([window[0], *shape.steps, window[1]])
            if not (np.diff(edges) > 0).all():
                raise ValueError(f"`steps` must lie inside the window {window}: {shape.steps}.")
            rates = terms.next_level * levels("step_levels", np.diff(edges))
            factors.append(baselines.PiecewiseConstant(edges, rates))
        if size := 2 * sum(cycle.harmonics for cycle in shape.cycles):
            season = pm.Normal("season", 0, 1, shape=size)
        used = stepped = 0
        for cycle in shape.cycles:
            if len(shape.cycles) > 1 or factors:
                panels = np.ptp(window) / cycle.period * (8 * cycle.harmonics + len(cycle.edges))
                fix = "Keep the short `period` alone, or fit a shorter record."
                check_limit("pieces of cycles", panels, baselines.MAX_PANELS, fix)
            factor: baselines.Baseline
            if cycle.edges:
                stepped += 1
                name = "season_levels" + (f"_{stepped}" if stepped > 1 else "")
                widths = np.diff([*cycle.edges, cycle.edges[0] + cycle.period])
                rates = terms.next_level * levels(name, widths, cycle.levels)
                factor = baselines.PeriodicSteps(cycle.edges, rates, period=cycle.period)
            else:
                own, used = season[used : used + 2 * cycle.harmonics], used + 2 * cycle.harmonics
                waves = {"cos": own[0::2], "sin": own[1::2]}
                factor = baselines.Periodic(terms.next_level, period=cycle.period, **waves)
            on_wall = self.wall_clock and setting.calendar.name(cycle.period) in ON_WALL
            factors.append(setting.on_wall_clock(factor) if on_wall else factor)

    def features(self, model: Candidate, setting: Setting) -> Iterator[Feature]:
        shape, events = self.shape, setting.data[0]
        if shape.trend:
            pace = "slowly" if shape.trend < 2 * SLOW else "quickly"
            assumes = f"the outside rate drifts {pace}"
            yield Feature(
                f"trend({shape.trend})", "a drift in the outside rate", "", assumes, OUTSIDE
            )
        if shape.steps:
            label, at = (
                f"steps({len(shape.steps)})",
                _moments(shape.steps, events, "%Y-%m-%d %H:%M"),
            )
            topic = "jumps in the outside rate"
            yield Feature(label, topic, f" (at {at})", "the outside rate jumps", OUTSIDE)
        for cycle in shape.cycles:
            name = setting.calendar.name(cycle.period)
            size = f"steps({len(cycle.edges)})" if cycle.edges else f"cycle({cycle.harmonics})"
            form = {"daily": "%H:%M", "weekly": "%a %H:%M", "yearly": "%d %b"}.get(name)
            topic = (f"a {name} cycle" if form else f"a cycle of {name}") + " in the outside rate"
            for longer in shape.cycles:
                if order := setting.calendar.harmonic(cycle.period, longer.period):
                    topic = f"{order} beats within each cycle of {longer.period:.5g}"
            jumps = f" (with steps at {_moments(cycle.edges, events, form)})" if cycle.edges else ""
            yield Feature(f"{name}{' on-off' * bool(cycle.levels)} {size}", topic, jumps)

    def log_odds(self, setting: Setting) -> float:
        return -setting.calendar.searched(self.shape)

    def _shapes(
        self, trial: Trial, trials: Sequence[Trial], setting: Setting
    ) -> Iterator[RateShape]:
        shape, options = self.shape, trial.candidate.options
        trends, cycles = (setting.fixed.isdisjoint(names) for names in (_TREND, _CYCLE))
        yield from shape.each_without_one()
        if not (trends or cycles) or options.get("cascade") or options.get("hidden_immigrants"):
            return
        yield from Screen(trial, shape, setting.calendar).proposals(trends=trends, cycles=cycles)
        # A slow kernel can hide from the screen what was plain beside a fast one.
        bare = max((t.score for t in trials if t.candidate.name == "hawkes"), default=np.inf)
        others = [other.candidate[Rate].shape for other in trials if other.score > bare]
        if not (shape.trend or shape.steps):
            for own in [own for own in others if own.trend or own.steps][:1]:
                yield replace(shape, trend=own.trend, steps=own.steps)
        if not (shape.cycles or "activity" in options):
            for own in [own for own in others if own.cycles][:1]:
                yield replace(shape, cycles=own.cycles)

    def neighbours(self, trial: Trial, trials: Sequence[Trial], setting: Setting) -> list[Change]:
        return [(replace(self, shape=shape),) for shape in self._shapes(trial, trials, setting)]

    def simpler(self, trial: Trial, setting: Setting) -> list[Change]:
        plain = replace(trial.candidate[SelfExcitation], ar_kernel="exponential")
        return [(self.steadied(),), (self.steadied(), plain)]

    def steadied(self) -> Self:
        return self.having(trend=0, steps=())

    def readings(self, trial: Trial, setting: Setting) -> list[Change]:
        sizes = (size for size in (SLOW, QUICK) if size * _EVENTS_A_TERM <= setting.count)
        free = (
            setting.fixed.isdisjoint(_TREND) and "hidden_immigrants" not in trial.candidate.options
        )
        return [(self.having(trend=size, steps=()),) for size in sizes if free]

    def _trend(self, one: Conditioned, setting: Setting) -> np.ndarray:
        """Return the fitted rate, without its cycles, at 100 times through the record."""
        factors = one.in_continuous_time("A trend").immigration_factors()
        times, rates = np.linspace(*setting.data[0].window, num=100), np.ones(100)
        for factor in factors[: bool(self.shape.trend) + bool(self.shape.steps)]:
            rates *= baselines.rate_at(factor, times)
        return rates

    def log_odds_at(self, model: Candidate, one: Conditioned, setting: Setting) -> float:
        rates = self._trend(one, setting)
        # Beside an earlier cause, any fall is that cause's tail in another shape.
        beside = "earlier_cause" in model.options and rates[:50].sum() > rates[50:].sum()
        return -COINCIDENCE if setting.lone and (beside or _falls_steeply(rates)) else 0.0

    def doubts(self, centres: pd.Series, one: Conditioned, setting: Setting) -> Iterator[Note]:
        if self.shape.trend and _falls_steeply(self._trend(one, setting)):
            text = (
                "The rate from outside falls steeply from the start, as it would after a cause "
                "that came before the record, such as a mainshock. Its offspring may then count as "
                "coming from outside. If you know that rate to be steady, give `steady='outside'`."
            )
            yield Note(text, "falling_rate")
