"""The parts of the process: which there are, the bursts, and the self-excitation."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from pymc_armapp.core.components import COMMON_SHOCKS, Candidate, Change, Feature, Options, Trial
from pymc_armapp.core.conditioned import Conditioned
from pymc_armapp.core.doubts import Note
from pymc_armapp.core.flags import SWITCH, choice
from pymc_armapp.data.messages import one_of
from pymc_armapp.point_process.components import delays
from pymc_armapp.point_process.components.delays import KERNELS, MARKS
from pymc_armapp.point_process.components.setting import EventComponent, Setting, Terms
from pymc_armapp.point_process.model.links import BURSTS, COMMON, OWN

#: Whether each kind has an MA part and an AR part.
KINDS = {
    "arma": (True, True),
    "hawkes": (False, True),
    "neyman-scott": (True, False),
    "poisson": (False, False),
}
_HEAVY = ("lomax", "lognormal")
#: The kernels that a search tries, beside each.
_NEXT = {
    "exponential": ("lomax", "mixture", "peaked"),
    "lomax": ("exponential", "mixture", "flexible"),
    "mixture": ("exponential", "lomax", "flexible", "peaked"),
    "flexible": ("lomax", "mixture"),
    "peaked": ("exponential", "mixture"),
}
_KERNEL_TOPICS = {
    "lomax": "a heavy tail of delays",
    "mixture": "delays at two speeds",
    "flexible": "delays on many scales",
    "peaked": "delays that peak away from zero",
}
_FORM_TOPICS = {COMMON: COMMON_SHOCKS, OWN: "bursts within each type"}


def _too_slow(side: str, ratio: str, centres: pd.Series, setting: Setting) -> Iterator[Note]:
    if centres.get(f"{side}_scale", 0) > setting.longest:
        text = (
            f"The {side.upper()} delays are longer than the whole record, so that part stands in "
            f"for a rising rate and not for clusters. Do not read {ratio}, {side}_scale or the "
            "shares of events literally. Try `trend=3`, or a simpler `kind`."
        )
        yield Note(text, "slow_delays")


@dataclass(frozen=True)
class Kind(EventComponent):
    """Whether there are bursts, and whether there is self-excitation."""

    kind: str = "arma"
    flags: ClassVar = {"kind": choice(list(KINDS), "the process (default arma)")}

    @classmethod
    def having(cls, ma: bool, ar: bool) -> Self:
        """Return the kind that has some parts."""
        return cls(next(kind for kind, parts in KINDS.items() if parts == (ma, ar)))

    @property
    def ma(self) -> bool:
        """Whether there are bursts."""
        return KINDS[self.kind][0]

    @property
    def ar(self) -> bool:
        """Whether there is self-excitation."""
        return KINDS[self.kind][1]

    def checked(self, setting: Setting) -> Self:
        one_of("kind", self.kind, list(KINDS))
        return self

    def options(self) -> Options:
        return {"kind": self.kind}

    def features(self, model: Candidate, setting: Setting) -> Iterator[Feature]:
        yield Feature("marked " * bool(model[Bursts].ma_marks) + self.kind)
        yield from [Feature("", "bursts")] * self.ma + [Feature("", "self-excitation")] * self.ar

    def neighbours(self, trial: Trial, trials: Sequence[Trial], setting: Setting) -> list[Change]:
        return [(self.having(self.ma, not self.ar),)]

    def absent(self, model: Candidate) -> Mapping[str, np.ndarray]:
        lacking = [("gamma", "ma_scale")] * (not self.ma) + [("eta", "ar_scale")] * (not self.ar)
        return {
            k: np.array(v) for pair in lacking for k, v in zip(pair, (0.0, np.nan), strict=True)
        }


@dataclass(frozen=True)
class Bursts(EventComponent):
    """The MA part."""

    bursts: str | None = None
    ma_kernel: str = "exponential"
    ma_marks: str | None = None
    flags: ClassVar = {
        "bursts": choice(BURSTS, "with --type, the types a burst falls on (default common)"),
        "ma_kernel": choice(KERNELS, "delays within a burst (default exponential)"),
        "ma_marks": choice((*MARKS, "none"), "how bursts vary in size (default exponential)"),
    }
    meanings: ClassVar = delays.MEANINGS | {
        "gamma": "events in the burst after one from outside",
        "burst_shares": "share of each burst",
    }
    needs = "A {kind} model has no MA part to take a kernel, marks or `bursts`."
    conditional = True

    def checked(self, setting: Setting) -> Self:
        one_of("ma_kernel", self.ma_kernel, KERNELS)
        one_of("ma_marks", self.ma_marks, (None, *MARKS))
        one_of("bursts", self.bursts or COMMON, BURSTS)
        if self.bursts is not None and setting.data[0].type_names is None:
            raise ValueError("`bursts` is for events of several types: read them with `type=`.")
        return self

    def fitting(self, model: Candidate) -> Self:
        return self if model[Kind].ma else type(self)()

    def build(self, model: Candidate, setting: Setting, terms: Terms) -> None:
        if not model[Kind].ma:
            return
        if setting.types is not None:
            terms.arguments |= setting.types.bursts(self.bursts or COMMON)
        else:
            terms.arguments["gamma"] = gamma = pm.LogNormal("gamma", 1.5, 1.5)
            terms.left -= pt.log(gamma + float(not model.options.get("hidden_immigrants")))
        terms.arguments["ma_kernel"] = delays.kernel("ma", self.ma_kernel, setting)
        terms.arguments["ma_marks"] = delays.marks("ma", self.ma_marks)

    def features(self, model: Candidate, setting: Setting) -> Iterator[Feature]:
        if self.bursts:
            yield Feature(f"{self.bursts} bursts", _FORM_TOPICS.get(self.bursts, ""))
        if model[Kind].ma and not self.ma_marks:
            yield Feature("", "one size of burst")

    def forms(self, setting: Setting) -> list[Self]:
        """Return it in each form that a search tries. Those share the prior odds of bursts."""
        free = setting.types is not None and "bursts" not in setting.fixed
        return [replace(self, bursts=form) for form in (COMMON, OWN)] if free else [self]

    def log_odds(self, setting: Setting) -> float:
        return -float(np.log(len(self.forms(setting)))) if self.bursts else 0.0

    def neighbours(self, trial: Trial, trials: Sequence[Trial], setting: Setting) -> list[Change]:
        return [(form,) for form in self.forms(setting) if trial.candidate.bursts]

    def doubts(self, centres: pd.Series, one: Conditioned, setting: Setting) -> Iterable[Note]:
        return _too_slow("ma", "gamma", centres, setting)


@dataclass(frozen=True)
class SelfExcitation(EventComponent):
    """The AR part."""

    ar_kernel: str = "exponential"
    ar_marks: str | None = None
    mark_effect: bool = False
    flags: ClassVar = {
        "ar_kernel": choice(KERNELS, "delays of self-excitation; for counts, gamma over --p lags"),
        "ar_marks": choice((*MARKS, "none"), "how events vary in their offspring (default none)"),
        "mark_effect": SWITCH | {"help": "offspring grow with the --mark column, as in ETAS"},
    }
    meanings: ClassVar = {
        "eta": "events set off by one event",
        "mark_effect": "log of those per unit of mark",
        "eta_in_record": "events set off by one, within the record's length",
    }
    needs = "A {kind} model has no AR part to take a kernel or marks."

    def checked(self, setting: Setting) -> Self:
        one_of("ar_kernel", self.ar_kernel, KERNELS)
        one_of("ar_marks", self.ar_marks, (None, *MARKS))
        return self

    def fitting(self, model: Candidate) -> Self:
        return self if model[Kind].ar else type(self)()

    def build(self, model: Candidate, setting: Setting, terms: Terms) -> None:
        if not model[Kind].ar:
            return
        heavy, given = self.ar_kernel in _HEAVY, terms.arguments
        if setting.types is not None:
            eta = setting.types.eta()
        elif heavy or self.mark_effect:
            # Most offspring may fall beyond the record, or follow its one large event. Then eta can
            # pass 1, and says little of mu.
            eta = pm.LogNormal("eta", np.log(0.6), 1)
            terms.left, terms.spread = terms.left + np.log(0.3), 1.5
        else:
            eta = pm.Beta("eta", 2, 2)
            terms.left += pt.log1p(-eta)
        given["eta"] = eta
        if self.mark_effect and setting.types is None:
            given["eta"] = delays.productivity(eta, setting)
        given["ar_kernel"] = kernel = delays.kernel("ar", self.ar_kernel, setting)
        given["ar_marks"] = delays.marks("ar", self.ar_marks)
        if self.mark_effect and setting.types is not None:
            given["productivity"] = delays.productivity(1.0, setting)
        if heavy and setting.types is None:
            pm.Deterministic("eta_in_record", eta * kernel.cdf(setting.longest))

    def features(self, model: Candidate, setting: Setting) -> Iterator[Feature]:
        if (name := self.ar_kernel) != "exponential":
            yield Feature(name, _KERNEL_TOPICS.get(name, f"{name} delays"))
        if self.mark_effect:
            yield Feature("marks", "more offspring after larger marks")

    def neighbours(
        self, trial: Trial, trials: Sequence[Trial], setting: Setting
    ) -> Iterator[Change]:
        kind = trial.candidate[Kind]
        for name in _NEXT.get(self.ar_kernel, ()) if kind.ar else ():
            if setting.types is None or name in ("exponential", "lomax", "mixture"):
                yield (replace(self, ar_kernel=name),)
        if setting.marked:
            # Large events can have offspring where events on the whole seem to have none.
            yield Kind.having(kind.ma, True), replace(self, mark_effect=not self.mark_effect)

    def doubts(self, centres: pd.Series, one: Conditioned, setting: Setting) -> Iterable[Note]:
        return _too_slow("ar", "eta", centres, setting)
