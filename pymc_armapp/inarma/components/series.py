"""What is known beside the counts, and how several series relate."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pymc as pm

from pymc_armapp.core.components import Candidate, Change, Feature, Trial
from pymc_armapp.core.flags import EACH, choice
from pymc_armapp.data.limits import MAX_COUPLED, check_limit
from pymc_armapp.data.messages import listing
from pymc_armapp.inarma import known, priors
from pymc_armapp.inarma.components.setting import CountComponent, Setting, Terms
from pymc_armapp.inarma.model import varying
from pymc_armapp.inarma.model.observations import check_coupled

#: The parameters that each series can have of its own.
OWN = ("mu", "theta", "phi", "feedback", "dispersion", "alpha", "season", "trend", "effects")
#: The most series with a free matrix of coupling.
MAX_FREELY_COUPLED = 20
#: In a search, the most series with free coupling or all their own parameters; and with own mu.
_FEW, _SOME = 4, 30


@dataclass(frozen=True)
class Known(CountComponent):
    """Covariates and an exposure, which act on mu."""

    covariates: Mapping[str, known.Rows] | None = None
    exposure: known.Rows | None = None
    flags: ClassVar = {
        "covariate": EACH
        | {"metavar": "COLUMN", "help": "a number that acts on log mu. Repeatable"},
        "exposure": {"metavar": "COLUMN", "help": "a known factor on mu, such as a population"},
    }
    meanings: ClassVar = {"effects": "change in log mu per unit of {covariate}"}

    def checked(self, setting: Setting) -> Self:
        return type(self)(**known.checked(setting.given, setting.data, vars(self)))

    def build(self, model: Candidate, setting: Setting, terms: Terms) -> None:
        if columns := self.covariates:
            rows = zip(*map(terms.rows, columns.values()), strict=True)
            tables = [np.column_stack([own[: min(map(len, row))] for own in row]) for row in rows]
            seen = np.vstack([t[: len(own)] for t, own in zip(tables, setting.data, strict=True)])
            shape = terms.shape("effects", len(columns))
            effects = terms.each(
                "effects", pm.Normal("effects", 0, 1 / seen.std(axis=0), shape=shape)
            )
            pairs = zip(effects, tables, strict=True)
            terms.factors["mu"].append(
                [varying.Covariates(*own, seen.mean(axis=0), (*columns,)) for own in pairs]
            )
        if self.exposure:
            terms.factors["mu"].append([*map(varying.Exposure, terms.rows(self.exposure))])

    def features(self, model: Candidate, setting: Setting) -> Iterator[Feature]:
        yield from [Feature("", "covariates")] * bool(self.covariates)


@dataclass(frozen=True)
class Series(CountComponent):
    """Whether series feed one another, and which parameters each has of its own."""

    coupling: bool | str | known.Rows = False
    own: bool | str | Sequence[str] = False
    flags: ClassVar = {
        "coupling": {"nargs": "?", "const": True, "metavar": "FILE|equal"}
        | {"help": "series feed one another: freely, by the weights in a file, or by equal ones"},
        "own": EACH | choice((*OWN, "all"), "not shared by the series. Repeatable"),
    }
    meanings: ClassVar = {"coupling": "offspring per case in another series, per unit of weight"}

    def checked(self, setting: Setting) -> Self:
        weights = known.checked(setting.given, setting.data, {"coupling": self.coupling})
        found = type(self)(weights.get("coupling", self.coupling), np.array(self.own).tolist())
        if unknown := found.names - {*OWN, "all"}:
            raise ValueError(
                f"`own` takes {listing(OWN)} or all, and not {listing(sorted(unknown))}."
            )
        return found

    @property
    def names(self) -> frozenset[str]:
        """The parameters that are not shared. One series' feedback sets the range of its phi."""
        own = self.own
        names = {own} if isinstance(own, str) else {*OWN * own} if isinstance(own, bool) else {*own}
        return frozenset(names.union(OWN * ("all" in names), ["phi"] * ("feedback" in names)))

    def build(self, model: Candidate, setting: Setting, terms: Terms) -> None:
        if not self.coupling:
            return
        data, weights = setting.data, None
        check_coupled([*map(len, data)])
        if self.coupling is True:
            fix = "Give `coupling` as a matrix of weights, such as adjacency"
            check_limit("series with free coupling", len(data), MAX_FREELY_COUPLED, fix)
        else:
            weights = np.array(known.coupling_weights(self.coupling, len(data), None))
        means = np.array([(np.nansum(own.values) + 0.5) / len(own) for own in data])
        terms.arguments["coupling"] = priors.coupling_prior(weights, means)

    def features(self, model: Candidate, setting: Setting) -> Iterator[Feature]:
        yield from [Feature("coupling", "spread between the series")] * bool(self.coupling)
        if self.own:
            which = self.own if isinstance(self.own, str) else "parameters"
            yield Feature(f"own {which}", f"each series' own {'level' if which == 'mu' else which}")

    def neighbours(
        self, trial: Trial, trials: Sequence[Trial], setting: Setting
    ) -> Iterator[Change]:
        count, index = len(setting.data), setting.data[0].index
        if 1 < count <= MAX_COUPLED and all(own.index.equals(index) for own in setting.data):
            yield (replace(self, coupling=not self.coupling and (count <= _FEW or "equal")),)
        if 1 < count <= _SOME:
            choices: list[bool | str] = [False, "mu", *[True] * (count <= _FEW)]
            yield from ((replace(self, own=own),) for own in choices)
