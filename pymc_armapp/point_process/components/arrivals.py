"""The level of the rate from outside, and the prior that keeps bursts distinct from it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from pymc_armapp.core.components import BURST_PRIOR, Candidate, Change, Feature, Trial
from pymc_armapp.core.conditioned import Conditioned
from pymc_armapp.core.doubts import Note
from pymc_armapp.core.flags import SWITCH
from pymc_armapp.point_process.components.offspring import Kind
from pymc_armapp.point_process.components.setting import EventComponent, Setting, Terms

#: The width, in log units, over which the prior of the MA scale falls off.
_WALL = 0.25
#: The share of the default prior that distinct bursts keep.
_KEPT = 0.6


@dataclass(frozen=True)
class Hidden(EventComponent):
    """Immigrants that are not among the events."""

    hidden_immigrants: bool = False
    immigrants_excite: bool = False
    background: bool = False
    flags: ClassVar = {
        "hidden_immigrants": SWITCH | {"help": "the shocks are not among the events"},
        "immigrants_excite": SWITCH | {"help": "hidden shocks excite as events do"},
        "background": SWITCH | {"help": "with hidden shocks, allow events with no parent"},
    }
    meanings: ClassVar = {"background": "events with no parent per {unit}"}
    needs = "Hidden immigrants show only through MA offspring, which a {kind} model lacks."
    conditional = True

    def checked(self, setting: Setting) -> Self:
        if self.options() and setting.types is not None:
            raise ValueError("Hidden immigrants are for events of one type. Leave the types out.")
        return self

    def fitting(self, model: Candidate) -> Self:
        return self if model[Kind].ma else type(self)()

    def build(self, model: Candidate, setting: Setting, terms: Terms) -> None:
        terms.arguments |= self.options()
        if self.background:
            terms.arguments["background"] = pm.LogNormal(
                "background", np.log(0.05 / setting.gap), 1
            )


@dataclass(frozen=True)
class Level(EventComponent):
    """The mean rate from outside, which a ``cascade`` lacks."""

    cascade: bool = False
    flags: ClassVar = {"cascade": SWITCH | {"help": "every event descends from the --history"}}
    meanings: ClassVar = {"mu": "events from outside per {unit}"}
    needs = (
        "A cascade has no immigrants to burst or to vary in time. Give `kind='hawkes'`, and no "
        "trend, steps or period."
    )

    def fitting(self, model: Candidate) -> Self:
        varies = model.options.keys() & {"trend", "steps", "period", "pulses"}
        return self if model[Kind].kind == "hawkes" and not varies else type(self)()

    def build(self, model: Candidate, setting: Setting, terms: Terms) -> None:
        if self.cascade and not all(events.history for events in setting.data):
            raise ValueError(
                "A cascade needs the events that started it. Begin the `window` after them, and "
                "give `history=True`."
            )
        if self.cascade:
            terms.level = np.float64(0)
        elif setting.types is not None:
            terms.level = setting.types.mu(setting.span, terms.arguments.get("gamma"))
        else:
            terms.level = pm.LogNormal("mu", terms.left - np.log(setting.gap), terms.spread)

    def features(self, model: Candidate, setting: Setting) -> list[Feature]:
        return [Feature("no immigrants", "nothing from outside")] * self.cascade

    def neighbours(
        self, trial: Trial, trials: Sequence[Trial], setting: Setting
    ) -> Iterator[Change]:
        if all(events.history for events in setting.data):
            yield (replace(self, cascade=not self.cascade),)

    def absent(self, model: Candidate) -> Mapping[str, np.ndarray]:
        return {"mu": np.array(0.0)} if self.cascade else {}


@dataclass(frozen=True)
class Distinct(EventComponent):
    """A prior by which bursts are distinct clusters.

    An MA part with under one offspring an immigrant, or whose clusters overlap, is as good as
    self-excitation, and one as slow as the record is a rising rate. Those explanations belong to
    other candidates, so the prior falls off towards each. Its mean over the default priors is
    about one, which leaves the odds of bursts as they were.
    """

    distinct_bursts: bool = False
    flags: ClassVar = {
        "distinct_bursts": SWITCH | {"help": "a search's prior, against faint or crowded bursts"}
    }
    needs = "`distinct_bursts` needs a model with bursts."
    conditional = True

    def fitting(self, model: Candidate) -> Self:
        return self if model[Kind].ma else type(self)()

    def build(self, model: Candidate, setting: Setting, terms: Terms) -> None:
        named = pm.modelcontext(None).named_vars
        if not self.distinct_bursts or "ma_scale" not in named:
            return
        mu, scale = pt.sum(named["mu"]), named["ma_scale"]
        gamma = pt.sum(named["mu"] * named["gamma"]) / mu
        lengths = [np.ptp(events.window) for events in setting.data]
        longest = max(max(lengths) / 10, 20 * sum(lengths) / setting.count)
        beyond = pt.maximum(pt.log(scale / longest), 0) / _WALL
        faint = pt.log1p(gamma**-2) + pt.log1p((mu * scale) ** 2)
        pm.Potential(BURST_PRIOR, -faint - beyond**2 / 2 - np.log(_KEPT))

    def doubts(self, centres: pd.Series, one: Conditioned, setting: Setting) -> Iterator[Note]:
        if self.distinct_bursts and (gamma := centres.get("gamma", 1)) < 1:
            text = (
                f"The bursts are faint, with {gamma:.1f} events each, so they are no evidence of "
                "swarms. They may be self-excitation that shows only in quiet times, as when a "
                "busy catalogue misses events."
            )
            yield Note(text, "faint_bursts", leads=True)
