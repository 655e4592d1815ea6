"""The likelihood of INARMA(p, q) with Poisson thinning."""

from itertools import accumulate
from typing import ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise

from pymc_armapp.backend.aliases import Array, Scalar
from pymc_armapp.backend.trees import Conditions, PyTree, positive
from pymc_armapp.core.process import Latent, LatentSpec, Process, guarded, weighted_log
from pymc_armapp.data.counts import check_counts
from pymc_armapp.data.messages import plural
from pymc_armapp.inarma.loops import exact_cost
from pymc_armapp.inarma.loops.bridge import MAX_BRIDGED_LAGS
from pymc_armapp.inarma.loops.paths import MAX_CAP
from pymc_armapp.inarma.model import ops
from pymc_armapp.inarma.model.observations import CountObservations
from pymc_armapp.inarma.model.varying import Path, at_steps, is_tabulated

#: The dearest exact pass that a fit, which makes thousands of them, is allowed when q > 1.
MAX_FIT_SECONDS = 2.0

_ONE_EACH = CheckAndRaise(
    ValueError, "A vector `mu` or `transmission` needs one value for each count."
)
_ZERO, _ONE, _NONE = np.float64(0), np.float64(1), np.float64(np.inf)


def why_costly(values: np.ndarray, q: int) -> str | None:
    """Return the reason that a fit cannot afford to sum out a series' innovations."""
    cost = exact_cost(np.nan_to_num(values), q)
    if q and (not cost.feasible or (q > 1 and cost.seconds > MAX_FIT_SECONDS)):
        return f"summing over {plural(q, 'lag')} of these counts would take too long"
    return None


class CountProcess(Process[CountObservations]):
    """Innovations of mean ``mu``, their MA offspring, and the AR offspring of every count.

    What the model lacks is None. The first ``start`` counts are conditioned on. ``coupling`` is
    this series' row of the matrix, and ``place`` the row's number.
    """

    ranks: ClassVar = {"theta": 1, "phi": 1, "coupling": 1}
    scalars: ClassVar = ("alpha", "dispersion", "feedback")

    def __init__(
        self,
        theta: Array,
        phi: Array,
        orders: tuple[int, int],
        start: int,
        alpha: Scalar | None,
        dispersion: Scalar | None,
        feedback: Scalar | None,
        coupling: Array | None,
        earlier: Scalar | None = None,
    ) -> None:
        self.earlier = earlier
        self.mu: Path = None
        self.transmission: Path | None = None
        self.theta, self.phi, (self.p, self.q), self.start = theta, phi, orders, start
        self.alpha, self.dispersion, self.feedback = alpha, dispersion, feedback
        self.coupling, self.place = coupling, 0

    @property
    def paths(self) -> dict[str, Path]:
        """The parameters that may change from step to step."""
        others = {} if self.transmission is None else {"transmission": self.transmission}
        return {"mu": self.mu} | others

    def check_steps(self, record: CountObservations) -> None:
        """Raise if a numeric ``mu`` or transmission has another length than a record."""
        for name, path in self.paths.items():
            if is_tabulated(path) and len(path) != record.steps:
                raise ValueError(
                    f"`{name}` has {len(path)} values for {record.steps} counts. Give one for "
                    "each, or a function of the step."
                )
        for factor in getattr(self.mu, "factors", ()):
            factor.continued(0, int(record.steps or 0), {})  # raises if covariates fall short

    @property
    def innovation_size(self) -> Scalar:
        """``alpha``, which is infinite for Poisson innovations."""
        return _NONE if self.alpha is None else self.alpha

    @property
    def count_size(self) -> Scalar:
        """The ``dispersion``, which is infinite for none."""
        return _NONE if self.dispersion is None else self.dispersion

    @property
    def psi(self) -> Scalar:
        """The ``feedback``, which is zero for none."""
        return _ZERO if self.feedback is None else self.feedback

    @property
    def reproduction(self) -> Scalar:
        """The AR offspring of one case in its own series, at a transmission of 1."""
        return self.phi.sum() if self.feedback is None else self.phi.sum() / (1 - self.feedback)

    @property
    def share(self) -> Scalar:
        """The share of immigrants in the steady state."""
        return pt.maximum(1 - self.reproduction, 0.0) / (1 + self.theta.sum())

    def along(self, path: Path | None, record: CountObservations) -> Array:
        """Return a path's value at each step of a record, and 1 for no path."""
        size = record.values.shape[0]
        if is_tabulated(path):
            return _ONE_EACH(path, pt.eq(path.shape[0], record.steps))[:size]
        return at_steps(_ONE if path is None else path, pt.arange(size))

    @property
    def looks_back(self) -> bool:
        """Whether a scored count feels those before the series."""
        return self.start > 0 and (self.feedback is not None or self.start < self.p)

    def level(self, record: CountObservations) -> Scalar:
        """Return what every count before the series is taken to be: by default the first seen."""
        if self.earlier is not None:
            return self.earlier
        if not self.looks_back:
            return _ZERO
        opening = pt.concatenate([record.values[: self.start], np.zeros(1)])
        return opening[pt.argmax(~pt.isnan(opening))]

    def inflow(self, record: CountObservations) -> Array:
        """Return the rate of offspring from the coupled series at each step."""
        if self.coupling is None:
            return pt.zeros(record.values.shape[0], "float64")
        return pt.dot(self.coupling, record.neighbours)

    def tracks_immigrants(self, record: CountObservations) -> bool:
        """Tell whether the joint density holds the innovations."""
        return self.q > 0 or record.immigrants is not None

    def latent_specs(self, record: CountObservations) -> dict[str, LatentSpec]:
        latent_specs, values = {}, record.values
        if self.q and record.immigrants is None:
            latent_specs["immigrants"] = LatentSpec("int64", values.shape[0])
        if record.gappy:
            isnan = np.isnan if isinstance(values, np.ndarray) else pt.isnan
            latent_specs["missing"] = LatentSpec("int64", isnan(values).sum(), dim="gap")
        return latent_specs

    def _by_lag(self) -> Array:
        """Return the offspring at the first p lags. Feedback leaves room for a negative phi."""
        if self.feedback is None or self.p < 2:
            return self.phi
        rates = accumulate(
            (self.phi[..., k] for k in range(self.p)), lambda last, own: own + self.psi * last
        )
        return pt.stack(pt.broadcast_arrays(*rates))

    def conditions(self, record: CountObservations) -> Conditions:
        named = {"theta": self.theta} if self.q else {}
        named |= {"phi": self._by_lag()} if self.p else {}
        named |= {k: vars(self)[k] for k in ("coupling", "earlier") if vars(self)[k] is not None}
        for name, path in self.paths.items():
            if not isinstance(path, PyTree):
                named[name] = path
            elif record.values is not None:
                named[name] = self.along(path, record)
        conditions = [positive(value, name, or_zero=True) for name, value in named.items()]
        for name, size in (("alpha", self.alpha), ("dispersion", self.dispersion)):
            if size is not None:
                conditions.append((size > 0, f"{name} must be positive"))
        if (psi := self.feedback) is not None:
            conditions.append(((psi >= 0) & (psi < 1), "feedback must be at least 0 and below 1"))
        return conditions

    def check_data(self, record: CountObservations) -> None:
        values, known = record.values, record.immigrants
        check_counts(values, lambda row: f"row {row}")
        for row in np.flatnonzero(values > MAX_CAP)[:1]:
            raise ValueError(f"The count {values[row]:g} in row {row} is above {MAX_CAP:g}.")
        lags = max(self.p, self.q, self.start)
        if len(values) <= lags:
            raise ValueError(
                f"The series ends at row {len(values) - 1}, and is too short for "
                f"{plural(lags, 'lag')}: it needs at least {lags + 1} counts. Lower p or q."
            )
        if np.isnan(values[self.start :]).all():
            raise ValueError(f"Every count from row {self.start} on is missing: nothing is scored.")
        if known is None:
            return
        if record.gappy:
            raise ValueError("Known `immigrants` need a series with no missing counts.")
        if known.shape != values.shape:
            raise ValueError(f"`immigrants` has {known.size} values for {len(values)} counts.")
        for row in np.flatnonzero(~((known >= 0) & (known <= values) & (known % 1 == 0)))[:1]:
            raise ValueError(
                f"`immigrants` holds {known[row]:g} in row {row}; it must be a whole number from 0 "
                f"to that row's count, {values[row]:g}."
            )

    def _state(
        self, record: CountObservations, latent: Latent
    ) -> tuple[Array, Array | None, Array]:
        """Return the complete counts, any innovations, and which steps are scored."""
        counts, scored = ops.Completed()(record.values, latent.get("missing", ()), self.start)
        known = record.immigrants
        return counts, latent.get("immigrants") if known is None else known, scored

    def _rate(self, record: CountObservations, counts: Array, innovations: Array | None) -> Array:
        """Return the offspring rate; without ``innovations``, all but its MA part."""
        if self.earlier is None:
            rate = ops.Memory()(self.phi, self.psi, counts, self.level(record))
        else:  # the loop has no gradient in its level, in which it is linear
            rate = ops.Memory()(self.phi, self.psi, counts, _ZERO)
            rate += self.earlier * ops.Memory()(self.phi, self.psi, pt.zeros_like(counts), _ONE)
        if innovations is not None:
            rate += ops.Memory()(self.theta, _ZERO, innovations, _ZERO)
        if self.transmission is not None:
            rate *= self.along(self.transmission, record)
        return rate if self.coupling is None else rate + self.inflow(record)

    def summed_out(
        self, mu: Array, rate: Array, gain: Array, sizes: Array, counts: Array, scored: Array
    ) -> Scalar:
        """Return the log density of complete counts, given all of their rates but the MA part."""
        if not self.q and self.alpha is None:
            return ops.CountTerms()(mu + rate, sizes, counts, scored)[0]
        laws = self.theta, gain, sizes, self.innovation_size, self.share
        return ops.SummedOut()(mu, rate, *laws, counts, scored, self.start if self.q else 0)[0]

    def _summed_out(
        self, record: CountObservations, counts: Array, scored: Array, rate: Array, sizes: Array
    ) -> Scalar:
        mu, gain = (self.along(path, record) for path in (self.mu, self.transmission))
        return self.summed_out(mu, rate, gain, sizes, counts, scored)

    def _bridged(self, record: CountObservations) -> Scalar:
        values, size = record.values, record.values.shape[0]
        both = ops.Bridged()(
            *(self.along(path, record) for path in (self.mu, self.transmission)),
            *(self.inflow(record), self.theta, self.phi, self.psi, self.count_size, self.share),
            *(values, self.start, self.level(record)),
        )
        counts, scored = ops.Completed()(pt.where(pt.isnan(values), _ZERO, values), (), self.start)
        return self._summed_out(
            record, counts, scored * ~pt.isnan(values), both[:size], both[size:]
        )

    def _terms(
        self, record: CountObservations, mean: Array, size: Scalar, counts: Array, scored: Array
    ) -> Scalar:
        return ops.CountTerms()(mean, self.along(size, record), counts, scored)[0]

    def _innovations(
        self, record: CountObservations, counts: Array, innovations: Array, scored: Array
    ) -> Scalar:
        given = ops.Presample()(self.share, counts, innovations, scored)[0]
        mu = self.along(self.mu, record)
        return given + self._terms(record, mu, self.innovation_size, innovations, scored)

    def joint(self, record: CountObservations, latent: Latent) -> Scalar:
        counts, innovations, scored = state = self._state(record, latent)
        rate = self._rate(record, counts, innovations if self.q else None)
        if not self.tracks_immigrants(record):
            sizes = self.along(self.count_size, record)
            return self._summed_out(record, counts, scored, rate, sizes)
        value = self._innovations(record, *state)
        value += self._terms(record, rate, _NONE, counts - innovations, scored)
        if self.dispersion is None:
            return value
        # A frailty changes the law of the count, and not how the count splits.
        mean = self.along(self.mu, record) + rate
        value += self._terms(record, mean, self.dispersion, counts, scored)
        return value - self._terms(record, mean, _NONE, counts, scored)

    def marginal(self, record: CountObservations) -> Scalar:
        if record.gappy:
            return self._bridged(record)
        if record.immigrants is not None:
            return self.joint(record, {})
        counts, _, scored = self._state(record, {})
        rate, sizes = self._rate(record, counts, None), self.along(self.count_size, record)
        return self._summed_out(record, counts, scored, rate, sizes)

    def log_density(self, record: CountObservations, latent: Latent | None = None) -> Scalar:
        if latent is not None:
            return super().log_density(record, latent)
        # A pass that ran over its budget stays NaN, where -inf would call the counts impossible.
        value, conditions = self.marginal(record), self.conditions(record)
        return pt.where(pt.isneginf(guarded(_ZERO, conditions)), -np.inf, value)

    def is_approximate(self, record: CountObservations) -> bool:
        return record.gappy

    def why_inexact(self, record: CountObservations) -> str | None:
        values = record.known_values()
        if record.gappy and self.alpha is not None:
            return "some counts are missing, and the innovations are overdispersed"
        if record.gappy and self.earlier is not None:
            return "some counts are missing, and so are the earlier ones"
        if record.gappy and self.p + self.q > MAX_BRIDGED_LAGS:
            return f"some counts are missing, and there are over {MAX_BRIDGED_LAGS} lags"
        if not record.gappy and values is not None and np.isnan(values).any():
            return "some counts are missing"
        if values is None or record.immigrants is not None:
            return None
        return why_costly(values, self.q)

    def branching(self, record: CountObservations, latent: Latent, old: "CountProcess") -> Scalar:
        past = self.level(record) if self.looks_back else self.earlier
        extras = self.dispersion, self.feedback, self.transmission, self.coupling, past
        # With any of those, the parents' lags no longer decouple the M-step.
        if not self.tracks_immigrants(record) or any(own is not None for own in extras):
            return self.joint(record, latent)
        counts, innovations, scored = state = self._state(record, latent)
        born, rate = (counts - innovations) * scored, old._rate(record, counts, innovations)
        value, pull = self._innovations(record, *state), pt.where(born > 0, born / rate, _ZERO)
        for ratios, before, parents in (
            (self.theta, old.theta, innovations),
            (self.phi, old.phi, counts),
        ):
            children, exposure = (
                ops.MemoryAdjoint()(before, _ZERO, parents, _ZERO, own)[0] for own in (pull, scored)
            )
            value += weighted_log(before * children, ratios) - (exposure * ratios).sum()
        return value

    def features(self, record: CountObservations) -> dict[str, Array]:
        some = pt.arange(16) * record.values.shape[0] // 16
        features = {name: self.along(path, record)[some] for name, path in self.paths.items()}
        features |= {"theta": self.theta} if self.q else {}
        features |= {"phi": self._by_lag()} if self.p else {}
        for name in self.scalars:
            features |= {} if vars(self)[name] is None else {name: vars(self)[name]}
        return {name: pt.log(value) for name, value in features.items()}
