"""The ready-made models of some counts."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, cast

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from pymc_armapp.core.components import Candidate, Options, Trial
from pymc_armapp.core.family import Data, Family
from pymc_armapp.data import Counts, Events
from pymc_armapp.data.arguments import is_several, sequence_names
from pymc_armapp.inarma.components import cycles, offspring, readings, series
from pymc_armapp.inarma.components.offspring import Bursts, Level, Memory, Noise
from pymc_armapp.inarma.components.setting import Setting, Terms
from pymc_armapp.inarma.distribution import INARMA
from pymc_armapp.inarma.loops import exact_cost
from pymc_armapp.inarma.model.process import why_costly
from pymc_armapp.inarma.model.varying import Varying

#: Innovations are summed out if that takes no more seconds than the first, or if the mean count is
#: above the second: there they pin the parameters down so hard that alternating updates crawl.
_QUICK, _LARGE = 0.05, 50
#: The orders that a given model is ranked against.
_ORDERS = [(0, 0), (1, 0), (0, 1), (1, 1), (2, 1), (1, 2)]
#: A cycle shorter than this, such as the week, is one of reporting.
_SHORT_CYCLE = 12
#: The parameters that have an index only if each series has its own.
_SCALARS = ("mu", "alpha", "dispersion", "feedback", "fast", "eta")


class CountFamily(Family[Setting], record=Counts):
    """In a search all the candidates may grow."""

    components = (
        offspring.Bursts,
        offspring.Distinct,
        offspring.Memory,
        offspring.Level,
        offspring.Noise,
        series.Series,
        cycles.Season,
        cycles.Activity,
        readings.Trend,
        series.Known,
        readings.Pulses,
        readings.EarlierCause,
    )
    # A model of counts without bursts is quick to fit, and has many features to try.
    noun, builder, limits, fresh_starts = "count", "inarma_model", (170, 125), 0
    searched: ClassVar[Options] = {"stationary": False, "distinct_bursts": True}

    def __init__(self, data: Data, fixed: Options | None = None, steady: str | None = None) -> None:
        super().__init__(data, fixed, steady)
        self.setting = Setting(data, self.fixed)

    @property
    def sampled_summed(self) -> bool:
        return not self.setting.complete

    def _worth_summing(self, q: int) -> bool:
        values = [counts.values for counts in self.records]
        if not self.setting.complete or any(why_costly(own, q) for own in values):
            return False
        large = np.concatenate(values).mean() > _LARGE
        return large or sum(exact_cost(own, q).seconds for own in values) <= _QUICK

    def build(self, model: Candidate, marginalize: bool | None = None) -> pm.Model:
        if not sum(np.nansum(counts.values) for counts in self.records) > 0:
            raise ValueError(
                "Every count is zero or missing, so the data say only that mu is small, and "
                "nothing of theta or phi. For an upper bound on mu, use ap.INARMA with a prior of "
                "your own."
            )
        count = len(self.records)
        terms = Terms(count, model[series.Series].names if count > 1 else frozenset())
        with pm.Model(model=None) as built:
            for component in model.components:
                component.build(model, self.setting, terms)
            given, ones = terms.arguments, [pt.constant(1.0, dtype="float64")] * count
            for name, levels in (("mu", terms.each("mu", given["mu"])), ("transmission", ones)):
                if terms.factors[name]:
                    each = zip(levels, *terms.factors[name], strict=True)
                    given[name] = [Varying(level, tuple(own)) for level, *own in each]
            if getattr(given["mu"], "ndim", 0):
                given["mu"] = given["mu"][:, None]
            if marginalize is None:
                marginalize = self._worth_summing(model[Bursts].q)
            observed = self.records if is_several(self.data) else self.records[0]
            INARMA("counts", observed=observed, marginalize=marginalize, **given)
        return built

    @property
    def first(self) -> int:
        held, most = self.held, self.setting.most
        if held[Level].presample == "empty":
            return 0
        p = held[Memory].conditioned_on if "p" in self.fixed else most["p"]
        two = most["p"] > 1 and held[Memory].p == 1
        q = held[Bursts].q if "q" in self.fixed else most["q"]
        return max(p, q, 2 * two, held[Memory].conditioned_on, len(self.records) > 1)

    def opening(self) -> list[Candidate]:
        memory, noise = self.held[Memory], self.held[Noise]
        bursts = self.held[Bursts] if "q" in self.fixed else Bursts(0)
        orders = [memory.p] if "p" in self.fixed else (0, 1)
        noises = dict.fromkeys([noise, Noise(dispersion=True)])
        return self.each(
            self.held, [(bursts, replace(memory, p=p), n) for n in noises for p in orders]
        )

    def twins(self, candidate: Candidate) -> list[Candidate]:
        return self.candidate(
            candidate, Bursts(int(not candidate.bursts)), self.held[offspring.Distinct]
        )

    def neighbours(self, trial: Trial, trials: Sequence[Trial]) -> list[Candidate]:
        found, wild = super().neighbours(trial, trials), offspring.is_wild(trial)
        return [own for own in found if own[Noise].dispersion or not wild]

    def plain_rivals(self, model: Candidate) -> tuple[list[Candidate], int]:
        memory, q, found = model[Memory], model[Bursts].q, []
        for i, j in dict.fromkeys([(memory.p, q), *sorted({*_ORDERS, (memory.p, 0), (0, q)})]):
            (rival,) = type(self)(self.data).candidate(model, replace(memory, p=i), Bursts(j))
            found.append(replace(rival, name=f"INARMA({i},{j})", log_odds=0.0))
        first = max(max(own[Memory].conditioned_on, own[Bursts].q) for own in found)
        return found, 0 if model[Level].presample == "empty" else first

    def growth_cycle(self, model: Candidate) -> int:
        if not (model[Memory].p or model[series.Series].coupling):
            return 0
        season = model[cycles.Season]
        short = [period for period, _ in season.cycles if period < _SHORT_CYCLE]
        return round(max(short)) if short and season.seasonal != "mu" else 1

    def pictures(self, model: Candidate) -> list[str]:
        return [
            "counts",
            "reproduction",
            *["kernels"] * cycles.has_offspring(model),
            "pit",
            "residual-acf",
        ]

    def describe(self) -> str:
        return repr(self.records[0]).removeprefix("<Counts: ").removesuffix(">").partition(";")[0]

    def meaning(self, model: Candidate, name: str, index: list[int], value: float) -> str:
        names, known = [*map(str, sequence_names(self.data))], model[series.Known]
        if name == "coupling" and index:
            return f"offspring in {names[index[0]]} per case in {names[index[1]]}"
        covariate = name == "effects" and list(known.covariates or ())[index[-1]]
        words = self.template(name).format(lag=index[-1] + 1 if index else 1, covariate=covariate)
        words += " and unit of exposure" * bool(name == "mu" and known.exposure)
        own = model[series.Series].own and len(index) > (name not in _SCALARS)
        return words + (f", in {names[index[0]]}" if own else "")

    def in_file_order(self, origins: pd.DataFrame, record: Events | Counts) -> pd.DataFrame:
        return origins.rename_axis(origins.index.name or "step")

    def labelled(self, record: Events | Counts) -> tuple[pd.Index, np.ndarray]:
        counts = cast(Counts, record)
        return counts.index, np.nan_to_num(counts.values)
