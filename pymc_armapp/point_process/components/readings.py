"""Rival readings of a slow change: pulses from outside, drifting transmission, an earlier cause."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pymc as pm

from pymc_armapp import baselines
from pymc_armapp.backend.trees import parent_parameter
from pymc_armapp.core import spells
from pymc_armapp.core.components import TRANSMISSION, Candidate, Change, Feature, Trial
from pymc_armapp.core.flags import SWITCH, WHOLE
from pymc_armapp.data.arguments import whole
from pymc_armapp.data.gaps import time_exposed
from pymc_armapp.data.limits import MAX_SPLINE_TERMS, check_limit
from pymc_armapp.data.messages import one_of
from pymc_armapp.point_process.components.offspring import Kind, SelfExcitation
from pymc_armapp.point_process.components.rate import Rate
from pymc_armapp.point_process.components.setting import EventComponent, Setting, Terms
from pymc_armapp.point_process.model.excitation import Drifting

#: The cells that pulses are sought in, the terms of a drift, and the fewest events that show one.
_CELLS, _TERMS, _FEWEST = 400, 6, 150


@dataclass(frozen=True)
class Pulses(spells.Pulsing[Setting, Terms]):
    """Spells of arrivals from outside whose shocks were not recorded, or of high transmission."""

    def checked(self, setting: Setting) -> Self:
        one_of("pulsing", self.pulsing, spells.PLACES)
        found = spells.checked(self.pulses, setting.data[0].to_times, setting.window)
        if found and setting.types is not None:
            raise ValueError("`pulses` is for events of one type. For several, give `steps`.")
        return replace(self, pulses=found)

    def fitting(self, model: Candidate) -> Self:
        return self if self.pulses and model[Kind].ar else replace(self, pulsing="mu")

    def build(self, model: Candidate, setting: Setting, terms: Terms) -> None:
        if self.pulsing == TRANSMISSION:
            factor = baselines.Sum(1.0, spells.surges(self.pulses))
            terms.arguments["eta"] = Drifting(parent_parameter(terms.arguments["eta"]), factor)
        elif self.pulses:
            inside = np.diff(np.searchsorted(setting.data[0].times, self.pulses))
            terms.pulses = spells.pulses(self.pulses, inside.ravel().tolist())

    def log_odds(self, setting: Setting) -> float:
        return spells.log_odds(self.pulses, setting.longest)

    def _one_more(self, trial: Trial, setting: Setting) -> Iterator[Self]:
        if setting.lone and "hidden_immigrants" not in trial.candidate.options:
            events, edges = setting.data[0], np.linspace(*setting.window, _CELLS + 1)
            exposure = np.diff(time_exposed(events.gaps, events.window, edges))
            counts = np.histogram(events.times, edges)[0]
            for spell in spells.busiest(edges, counts, exposure, self.pulses):
                yield replace(self, pulses=[*self.pulses, spell])

    def neighbours(
        self, trial: Trial, trials: Sequence[Trial], setting: Setting
    ) -> Iterator[Change]:
        rate = trial.candidate[Rate]
        for more in self._one_more(trial, setting):
            yield from [(more,), (more, rate.steadied())]
        if self.pulses:
            yield (replace(self, pulses=self.pulses[:-1] or ()),)

    def readings(self, trial: Trial, setting: Setting) -> Iterator[Change]:
        for own in [self] if self.pulses else self._one_more(trial, setting):
            yield (replace(own, pulsing="mu"),)
            yield Kind.having(trial.candidate.bursts, True), replace(own, pulsing=TRANSMISSION)


@dataclass(frozen=True)
class TransmissionTrend(EventComponent):
    """A spline in the log of an event's offspring, by the time of that event."""

    transmission_trend: int = 0
    flags: ClassVar = {
        "transmission_trend": WHOLE
        | {"help": "terms of a spline in the strength of self-excitation"}
    }
    meanings: ClassVar = {"transmission_trend": "spline weight in log eta"}
    needs = "`transmission_trend` needs self-excitation, which a {kind} model lacks."

    def checked(self, setting: Setting) -> Self:
        size = whole("transmission_trend", self.transmission_trend, 0)
        check_limit("spline terms", size, MAX_SPLINE_TERMS, "Use a smaller `transmission_trend`")
        if size > 1 and setting.types is not None:
            raise ValueError("`transmission_trend` is for events of one type.")
        return type(self)(size * (size > 1))

    def fitting(self, model: Candidate) -> Self:
        return self if model[Kind].ar else type(self)()

    def build(self, model: Candidate, setting: Setting, terms: Terms) -> None:
        if size := self.transmission_trend:
            heights = pm.ZeroSumNormal("transmission_trend", 0.5, shape=size)
            drift = baselines.LogSpline(heights, window=setting.window)
            terms.arguments["eta"] = Drifting(parent_parameter(terms.arguments["eta"]), drift)

    def features(self, model: Candidate, setting: Setting) -> Iterator[Feature]:
        if size := self.transmission_trend:
            label, topic = f"trend({size}) in transmission", "a drift in transmission"
            yield Feature(label, topic, "", "transmission drifts", TRANSMISSION)

    def log_odds(self, setting: Setting) -> float:
        return -float(np.log(3)) * bool(self.transmission_trend)

    def neighbours(self, trial: Trial, trials: Sequence[Trial], setting: Setting) -> list[Change]:
        return [(self.steadied(),)] if self.transmission_trend else []

    def steadied(self) -> Self:
        return type(self)()

    def readings(self, trial: Trial, setting: Setting) -> Iterator[Change]:
        if setting.types is None and setting.count >= _FEWEST:
            drift = Kind.having(trial.candidate.bursts, True), type(self)(_TERMS)
            yield drift
            if setting.fixed.isdisjoint(("trend", "steps", "hidden_immigrants")):
                yield *drift, trial.candidate[Rate].having(trend=_TERMS, steps=())


@dataclass(frozen=True)
class EarlierCause(EventComponent):
    """A cause before the record, whose offspring have the delays of self-excitation."""

    earlier_cause: bool = False
    flags: ClassVar = {
        "earlier_cause": SWITCH | {"help": "something before the record set events off"}
    }
    meanings: ClassVar = {
        "earlier_events": "events in the record that the earlier cause set off",
        "earlier_lag": "time from the earlier cause to the record, in {units}",
    }
    needs = "`earlier_cause` needs self-excitation, and immigrants that are among the events."

    def checked(self, setting: Setting) -> Self:
        if self.earlier_cause and (not setting.lone or setting.data[0].history):
            raise ValueError(
                "`earlier_cause` is for one sequence, of one type and with no history."
            )
        return self

    def fitting(self, model: Candidate) -> Self:
        return self if model[Kind].ar and "hidden_immigrants" not in model.options else type(self)()

    def build(self, model: Candidate, setting: Setting, terms: Terms) -> None:
        if self.earlier_cause:
            (start, end), times = setting.window, setting.data[0].times
            # Its offspring thin out over about its own age, so that is near the first few waits.
            opening = max(times[:10][-1] - start, 1e-6 * (end - start))
            count = pm.LogNormal("earlier_events", np.log(setting.count / 4), 1)
            lag, kernel = (
                pm.LogNormal("earlier_lag", np.log(opening), 1.5),
                terms.arguments["ar_kernel"],
            )
            share = kernel.differentiable_cdf(lag + np.array([0, end - start]))
            terms.arguments["earlier"] = start - lag, count / (share[1] - share[0] + 1e-12)

    def features(self, model: Candidate, setting: Setting) -> Iterator[Feature]:
        if self.earlier_cause:
            assumes = "something before the record set events off"
            yield Feature("earlier cause", "a cause before the record", "", assumes)

    def log_odds(self, setting: Setting) -> float:
        return -float(np.log(3)) * self.earlier_cause

    def neighbours(
        self, trial: Trial, trials: Sequence[Trial], setting: Setting
    ) -> Iterator[Change]:
        model, events = trial.candidate, setting.data[0]
        opening = np.searchsorted(events.times, events.window[0] + setting.longest / 20)
        if self.earlier_cause:
            yield (type(self)(),)
        elif setting.lone and not events.history and opening > max(setting.count / 10, 10):
            added = Kind.having(model.bursts, True), type(self)(True), model[Rate].steadied()
            yield added
            yield *added, replace(model[SelfExcitation], ar_kernel="lomax")
