"""The bursts, the memory, the level from outside and the noise of counts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from pymc_armapp.backend.aliases import Tensor
from pymc_armapp.core.components import BURST_PRIOR, Candidate, Change, Feature, Options, Trial
from pymc_armapp.core.conditioned import Conditioned
from pymc_armapp.core.doubts import Note
from pymc_armapp.core.flags import EITHER, SWITCH, WHOLE, choice
from pymc_armapp.data.arguments import whole
from pymc_armapp.data.limits import MAX_LAGS, check_limit
from pymc_armapp.data.messages import one_of
from pymc_armapp.inarma import priors
from pymc_armapp.inarma.components.setting import CountComponent, Setting, Terms

#: The most lags of a gamma delay, and the fewest steps to each.
_LONGEST_DELAY, _STEPS_A_LAG = 24, 4
#: Overdispersed innovations are dear to sum out above this count.
_SMALL = 200
#: Bursts cannot stand in for a dispersion that adds this many times a Poisson count's variance.
_WILD = 30
#: A stationary model with this many AR offspring a case is pressing on its bound.
_AT_BOUND = 0.97
#: The share of the default prior that distinct bursts keep, by whether the counts are stationary.
_KEPT = {True: 0.4, False: 0.75}


def _order(name: str, value: int) -> int:
    order = whole(name, value, 0)
    check_limit("lags", order, MAX_LAGS, f"Lower `{name}`, or count in wider bins")
    return order


def is_wild(trial: Trial) -> bool:
    """Tell whether the counts vary so much that no model without dispersion is worth a fit."""
    sizes = [(own.record.values, vars(own)["process"].count_size) for own in trial.conditioned]
    return any(np.nanmean(values) > _WILD * size for values, size in sizes)


@dataclass(frozen=True)
class Bursts(CountComponent):
    """The MA part, over ``q`` lags."""

    q: int = 1
    flags: ClassVar = {"q": WHOLE | {"help": "lags of a burst (default 1)"}}
    meanings: ClassVar = {"theta": "cases in a burst at lag {lag}, per case from outside"}

    def checked(self, setting: Setting) -> Self:
        return type(self)(_order("q", self.q))

    def options(self) -> Options:
        return {"q": self.q}

    def build(self, model: Candidate, setting: Setting, terms: Terms) -> None:
        if self.q:
            shape, stationary = terms.shape("theta"), model[Level].stationary
            terms.arguments["theta"] = priors.theta_prior(self.q, shape, stationary)

    def features(self, model: Candidate, setting: Setting) -> Iterator[Feature]:
        yield Feature(f"INARMA({model[Memory].p},{self.q})", "bursts" * bool(self.q))
        yield from [Feature("", f"{self.q} steps to a burst")] * (self.q > 1)

    def log_odds(self, setting: Setting) -> float:
        # The two lengths share the prior odds of bursts.
        return 0.0 if "q" in setting.fixed else float(np.log({1: 3 / 4, 2: 1 / 4}.get(self.q, 1)))

    def neighbours(self, trial: Trial, trials: Sequence[Trial], setting: Setting) -> list[Change]:
        near = (self.q - 1, self.q + 1) if self.q else ()
        return [(type(self)(q),) for q in near if 1 <= q <= setting.most["q"]]

    def absent(self, model: Candidate) -> Mapping[str, np.ndarray]:
        return {} if self.q else {"theta": np.zeros(1)}


@dataclass(frozen=True)
class Distinct(CountComponent):
    """A prior that falls off where bursts are so faint as to be as good as self-excitation."""

    distinct_bursts: bool = False
    flags: ClassVar = {"distinct_bursts": SWITCH}
    needs, conditional = "`distinct_bursts` needs q above 0.", True

    def fitting(self, model: Candidate) -> Self:
        return self if model[Bursts].q else type(self)()

    def build(self, model: Candidate, setting: Setting, terms: Terms) -> None:
        if self.distinct_bursts:
            faint = pt.log1p(terms.arguments["theta"].sum(axis=-1) ** -2)
            pm.Potential(BURST_PRIOR, -(faint + np.log(_KEPT[model[Level].stationary])).sum())


@dataclass(frozen=True)
class Memory(CountComponent):
    """The AR part, over ``p`` lags."""

    p: int = 1
    feedback: bool = False
    two_speeds: bool = False
    ar_kernel: str | None = None
    flags: ClassVar = {
        "p": WHOLE | {"help": "lags of self-excitation (default 1)"},
        "feedback": SWITCH | {"help": "self-excitation fades over many lags"},
        "two_speeds": SWITCH | {"help": "with --feedback, further offspring at lag 1 alone"},
        "ar_kernel": {},
    }
    meanings: ClassVar = {
        "phi": "cases set off by one at lag {lag}",
        "feedback": "share of that rate left a step later",
        "fast": "further cases set off by one, at lag 1 alone",
        "eta": "cases set off by one case",
        "ar_mean": "mean delay of those, in steps",
        "ar_shape": "shape of that delay; 1 falls from the start",
    }
    needs = (
        "`feedback` prolongs the AR part, so it needs p of at least 1. `two_speeds` adds a fast "
        "part to `feedback`: give that too, and p = 1. `ar_kernel` needs p of 3 or more, alone."
    )

    def checked(self, setting: Setting) -> Self:
        one_of("ar_kernel", self.ar_kernel, (None, "gamma"))
        return replace(self, p=_order("p", self.p))

    def options(self) -> Options:
        return {"p": self.p} | super().options()

    def fitting(self, model: Candidate) -> Self:
        feedback = bool(self.feedback and self.p)
        kernel = self.ar_kernel if self.p > 2 and not feedback else None
        return type(self)(self.p, feedback, self.two_speeds and feedback and self.p == 1, kernel)

    def _by_gamma(self, shape: priors.Shape, stationary: bool) -> Tensor:
        eta = (
            pm.Beta("eta", 1, 1, shape=shape)
            if stationary
            else pm.HalfNormal("eta", 1, shape=shape)
        )
        mean = pm.LogNormal("ar_mean", np.log(self.p / 4), 0.7)
        concentration, lags = pm.LogNormal("ar_shape", np.log(4), 0.8), np.arange(1.0, self.p + 1)
        logs = (concentration - 1) * np.log(lags) - concentration * lags / mean
        return eta[..., None] * pt.exp(logs - pt.logsumexp(logs - logs.max()) - logs.max())

    def build(self, model: Candidate, setting: Setting, terms: Terms) -> None:
        if not self.p:
            return
        shape, stationary, psi = terms.shape("phi"), model[Level].stationary, None
        if self.feedback:
            psi = pm.Beta("feedback", 1, 1, shape=terms.shape("feedback"))
        if self.ar_kernel:
            phi = self._by_gamma(shape, stationary)
        elif self.two_speeds and psi is not None:
            fast = pm.Beta("fast", 1, 2, shape=shape)
            slow = priors.phi_prior(1, shape, 1 - (1 - psi) * (1 - fast), stationary)[..., 0]
            # The second lag takes back what feedback would keep of the fast part.
            phi = pt.stack([slow + fast, -psi * fast], axis=-1)
        else:
            phi = priors.phi_prior(self.p, shape, psi, stationary)
        terms.arguments |= {"phi": phi, "feedback": psi}
        terms.offspring = phi.sum(axis=-1) if psi is None else phi.sum(axis=-1) / (1 - psi)

    def features(self, model: Candidate, setting: Setting) -> Iterator[Feature]:
        yield from [Feature("", "self-excitation")] * bool(self.p)
        yield from [Feature("", f"{self.p} lags")] * (self.p > 1 and not self.ar_kernel)
        yield from [Feature("feedback", "a long memory")] * self.feedback
        yield from [Feature("two speeds", "delays at two speeds")] * self.two_speeds
        yield from [Feature("gamma delay", "delays that peak away from zero")] * bool(
            self.ar_kernel
        )

    @property
    def conditioned_on(self) -> int:
        """The counts that open a series, and are not predicted."""
        return 2 if self.ar_kernel or self.two_speeds else self.p

    def log_odds(self, setting: Setting) -> float:
        odds = {"p": 1 / 3 if self.p == 2 else 1, "two_speeds": 1 / 2 if self.two_speeds else 1}
        return float(sum(np.log(own) for name, own in odds.items() if name not in setting.fixed))

    def neighbours(
        self, trial: Trial, trials: Sequence[Trial], setting: Setting
    ) -> Iterator[Change]:
        most, lags = setting.most["p"], min(setting.shortest // _STEPS_A_LAG, _LONGEST_DELAY)
        found = [type(self)(1, not self.feedback)]
        if self.ar_kernel:
            found += [type(self)(0), type(self)(1)]
        else:
            found += [replace(self, feedback=not self.feedback)]
            found += [replace(self, p=p) for p in (self.p - 1, self.p + 1) if 0 <= p <= most]
            found += [type(self)(1, True, not self.two_speeds)] * (most > 1)
            found += [type(self)(lags, ar_kernel="gamma")] * (lags >= 10 and setting.complete)
        return ((own,) for own in found)

    def simpler(self, trial: Trial, setting: Setting) -> list[Change]:
        return [(type(self)(1) if self.ar_kernel else replace(self, p=max(self.p - 1, 0)),)]

    def absent(self, model: Candidate) -> Mapping[str, np.ndarray]:
        return {} if self.p else {"phi": np.zeros(1)}


@dataclass(frozen=True)
class Level(CountComponent):
    """The mean count from outside, whether the counts may grow, and how a series opens."""

    stationary: bool = True
    presample: str = "condition"
    flags: ClassVar = {
        "stationary": EITHER | {"help": "--no-stationary lets the counts grow, as a search does"},
        "presample": choice(("condition", "empty"), "the first counts (default condition)"),
    }
    meanings: ClassVar = {"mu": "cases from outside per step"}

    def _usual(self, model: Candidate, setting: Setting, terms: Terms) -> np.ndarray:
        """Return the usual count for each unit of exposure: of each series, or of them all."""
        values = [counts.values for counts in setting.data]
        exposures = terms.rows(model.options.get("exposure") or [[1.0]])  # type: ignore[arg-type]
        sizes = [own[: len(counts)].mean() for own, counts in zip(exposures, values, strict=True)]
        if "mu" not in terms.own:
            values, sizes = [np.concatenate(values)], [np.mean(sizes)]
        # Where counts can grow, their mean belongs to the peak and says little of mu.
        usual = [
            np.nanmean(v) if self.stationary else np.expm1(np.nanmean(np.log1p(v))) for v in values
        ]
        floored = [max(level, 0.5 / len(own)) for level, own in zip(usual, values, strict=True)]
        return np.divide(floored, sizes).reshape(terms.shape("mu"))

    def build(self, model: Candidate, setting: Setting, terms: Terms) -> None:
        usual, given = self._usual(model, setting, terms), terms.arguments
        given["mu"] = priors.mu_prior(usual, given.get("theta"), terms.offspring, self.stationary)
        given["presample"] = self.presample
        if self.presample == "condition":
            given["presample"] = max(2, model[Bursts].q) if model[Memory].ar_kernel else "observed"

    def doubts(self, centres: pd.Series, one: Conditioned, setting: Setting) -> Iterator[Note]:
        if (
            self.stationary
            and not one.linked
            and one.in_steps("Growth").reproduction().min() > _AT_BOUND
        ):
            text = (
                "The offspring of a case are at their bound of 1, so the counts may be growing, "
                "which this model cannot. Its forecasts would be too low. Give `stationary=False`."
            )
            yield Note(text, "growing")


@dataclass(frozen=True)
class Noise(CountComponent):
    """Negative binomial counts, or negative binomial innovations."""

    overdispersed: bool = False
    dispersion: bool = False
    flags: ClassVar = {
        "overdispersed": SWITCH | {"help": "negative binomial arrivals from outside"},
        "dispersion": SWITCH | {"help": "negative binomial counts"},
    }
    meanings: ClassVar = {
        "alpha": "dispersion of the arrivals; large is Poisson",
        "dispersion": "of the counts; large is Poisson",
    }

    def build(self, model: Candidate, setting: Setting, terms: Terms) -> None:
        for name, wanted, centre in (
            ("alpha", self.overdispersed, 1),
            ("dispersion", self.dispersion, 2),
        ):
            if wanted:
                terms.arguments[name] = pm.LogNormal(name, centre, 2, shape=terms.shape(name))

    def features(self, model: Candidate, setting: Setting) -> Iterator[Feature]:
        yield from [Feature("overdispersed", "uneven arrivals from outside")] * self.overdispersed
        yield from [Feature("dispersion", "overdispersed counts")] * self.dispersion

    def neighbours(
        self, trial: Trial, trials: Sequence[Trial], setting: Setting
    ) -> Iterator[Change]:
        yield (type(self)(dispersion=not self.dispersion),)
        if setting.complete and max(counts.values.max() for counts in setting.data) <= _SMALL:
            yield (type(self)(overdispersed=not self.overdispersed),)

    def simpler(self, trial: Trial, setting: Setting) -> list[Change]:
        return [] if is_wild(trial) else [(type(self)(),)]
