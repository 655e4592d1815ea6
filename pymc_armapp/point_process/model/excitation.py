"""The offspring of a set of parents: their intensity, and its integral.

A kernel that is a sum of exponentials needs one running total for each, so m parents and n targets
cost m + n. Any other kernel is summed over the band of pairs within its reach.
"""

from collections.abc import Iterator
from typing import Self, cast

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from pymc_armapp.backend.aliases import Array, Scalar
from pymc_armapp.backend.trees import (
    Conditions,
    PyTree,
    Traced,
    follows_parent,
    for_parents,
    positive,
)
from pymc_armapp.baselines import Baseline
from pymc_armapp.core.process import weighted_log
from pymc_armapp.kernels import Exponential, Kernel
from pymc_armapp.point_process.model.exposure import Exposure
from pymc_armapp.point_process.model.marks import Marks
from pymc_armapp.point_process.model.observations import EventObservations
from pymc_armapp.point_process.model.ops import Excite, Integrate, Pairs

#: The share of a kernel's mass that may lie beyond its band.
BAND_TOLERANCE = 1e-12
_REACHES = 2.0 ** np.arange(-44.0, 0.1, 0.25)
_LOG_LAGS = np.arange(-30.0, 12.0, 0.25)


class Drifting(Traced):
    """A branching ratio times a baseline at the parent's time."""

    def __init__(self, ratio: Scalar | Traced, drift: Baseline) -> None:
        self.ratio, self.drift, self.uses = ratio, drift, (True, follows_parent(ratio, 1))

    def __call__(self, *parents: Array) -> Array:
        """Return the ratio of the parents with some times and marks."""
        return for_parents(self.ratio, *parents) * self.drift.rate(parents[0])


class OffspringLaw(PyTree):
    """The MA or the AR part of a process: a branching ratio, a kernel and any latent marks."""

    def __init__(
        self, name: str, ratio: Scalar | Traced, kernel: Kernel, marks: Marks | None
    ) -> None:
        self.name, self.ratio, self.kernel, self.marks = name, ratio, kernel, marks

    @property
    def varies(self) -> bool:
        """Whether the kernel differs between parents."""
        return follows_parent(self.kernel)

    @property
    def alike(self) -> bool:
        """Whether all parents have the same ratio and kernel."""
        return not follows_parent(self)

    @property
    def memoryless(self) -> bool:
        """Whether every delay is exponential with one scale."""
        return type(self.kernel) is Exponential and not follows_parent(self.kernel)

    @property
    def plain(self) -> bool:
        """Whether, beside that, all parents are alike."""
        return self.memoryless and self.marks is None and self.alike

    @property
    def fixed_ratio(self) -> Scalar:
        """The branching ratio, where it does not follow the parent."""
        return cast(Scalar, self.ratio)

    @property
    def scale(self) -> Scalar:
        """The one scale of a memoryless cluster."""
        return cast(Exponential, self.kernel).scale

    def growth(self) -> float:
        """Return a numeric law's factor from one generation to the next; NaN if that varies."""
        return np.nan if follows_parent(self.ratio) else float(self.fixed_ratio)

    def parents(
        self, times: Array, marks: Array, sizes: Array | None = None, types: Array | None = None
    ) -> "Excitation":
        """Return the excitation by some parents."""
        return Excitation(self, times, marks, sizes)

    def among(self, record: EventObservations, sizes: Array | None = None) -> "Excitation":
        """Return the excitation by all of a record's events."""
        return self.parents(record.times, record.parent_marks, sizes, record.types)

    def conditions(self) -> Conditions:
        """Return what must hold of the parameters, once evaluated for some parents."""
        own = [positive(self.ratio, self.name, or_zero=True), *self.kernel.conditions()]
        return own + ([] if self.marks is None else self.marks.density.conditions())


class Excitation(PyTree):
    """Parents at sorted ``times``, with observed ``marks``, latent ``sizes`` and ``types``.

    The last two may be None. So may the ``types`` of targets, which then stands for any type.
    """

    def __init__(
        self,
        law: OffspringLaw,
        times: Array,
        marks: Array,
        sizes: Array | None = None,
        types: Array | None = None,
    ) -> None:
        self.law, self.times, self.marks, self.sizes, self.types = law, times, marks, sizes, types

    def take(self, index: Array) -> Self:
        """Return the excitation of some of the parents."""
        aligned = {k: vars(self)[k] for k in ("times", "marks", "sizes", "types")}
        return self.replace(**{k: v[index] for k, v in aligned.items() if v is not None})

    def groups(self) -> Iterator[np.ndarray]:
        """Yield the positions of numeric parents whose offspring are shared out alike."""
        yield np.arange(len(self.times))

    @property
    def kernel(self) -> Kernel:
        """The kernel, with one value a parent of any parameter that follows the parent."""
        return for_parents(self.law.kernel, self.times, self.marks)

    @property
    def factors(self) -> Array:
        """Each parent's ratio, times any latent mark."""
        ratio = pt.fill(self.times, for_parents(self.law.ratio, self.times, self.marks))
        return ratio if self.sizes is None else ratio * self.sizes

    @property
    def weights(self) -> Array:
        """Each parent's expected number of offspring, over all time."""
        return self.factors

    def density(self, source: Array, lags: Array, types: Array | None) -> Array:
        """Return the rate of some parents' offspring at a lag each, for a unit of weight."""
        return (self.take(source) if self.law.varies else self).kernel.pdf(lags)

    def conditions(self) -> Conditions:
        """Return what must hold of the parameters for these parents."""
        return for_parents(self.law, self.times, self.marks).conditions()

    def share_by(self, time: Scalar) -> Array:
        """Return the share of each parent's offspring that is due by a time."""
        lag = time - self.times
        # A lag of zero would make the gradient of some kernels NaN.
        return self.kernel.differentiable_cdf(pt.where(lag > 0, lag, 1.0)) * (lag > 0)

    def share_seen(self, end: Scalar, exposure: Exposure, span: Scalar) -> Array:
        """Return the integral up to a time of each parent's kernel, weighted by the exposure.

        It is the weight at the parent, plus the kernel's tail at each later jump times that jump.
        """
        if exposure.whole:
            return self.share_by(end)
        edges, levels = exposure.steps(end)
        levels = pt.concatenate([np.zeros(1), levels, np.zeros(1)])
        jumps, now = levels[1:] - levels[:-1], levels[pt.searchsorted(edges, self.times, "right")]
        if exponentials := self._exponentials(span):
            rates, masses = exponentials[0], exponentials[1] / exponentials[0]
            tails = Excite()(jumps[::-1], rates, masses, -edges[::-1], -self.times[::-1])[::-1]
            return now * masses.sum() + tails
        source, edge, lag = self._band(edges, span)
        tails = jumps[edge] * (1 - self.take(source).kernel.differentiable_cdf(lag))
        return pt.inc_subtensor(now[source], tails)

    def due(self, end: Scalar, exposure: Exposure, span: Scalar) -> Array:
        """Return each parent's expected number of recorded offspring by a time."""
        return self.weights * self.share_seen(end, exposure, span)

    def reach(self, span: Scalar) -> Scalar:
        """Return a lag, at most ``span``, beyond which every parent's kernel is negligible."""
        lags = span * _REACHES
        if self.law.varies:
            tail = pt.any(1 - self.kernel.cdf(lags[:, None]) > BAND_TOLERANCE, axis=1)
        else:
            tail = 1 - self.kernel.cdf(lags) > BAND_TOLERANCE
        return disconnected_grad(lags[pt.minimum(tail.sum(), len(_REACHES) - 1)])

    def log_scale(self, span: Scalar) -> Scalar:
        """Return the mean log delay, shifted so that it is the log scale of an exponential."""
        tail = 1 - self.kernel.cdf((span * np.exp(_LOG_LAGS))[:, None]).mean(axis=1)
        return pt.log(span) + _LOG_LAGS[0] + 0.25 * (tail.sum() - 0.5) + np.euler_gamma

    def _exponentials(self, span: Scalar) -> tuple[Array, Array] | None:
        return None if self.law.varies else self.kernel.exponentials(span)

    def _band(self, targets: Array, span: Scalar) -> tuple[Array, Array, Array]:
        source, target = Pairs()(self.times, targets, self.reach(span))
        return source, target, targets[target] - self.times[source]

    def intensity(self, targets: Array, span: Scalar, types: Array | None = None) -> Array:
        """Return the rate of offspring at sorted targets, no more than ``span`` after a parent."""
        if exponentials := self._exponentials(span):
            rates = Excite()(self.weights, *exponentials, self.times, targets)
            # Amplitudes of both signs can cancel to a rounding error below zero.
            return rates if self.law.kernel.falling else pt.maximum(rates, 0.0)
        source, target, lag = self._band(targets, span)
        terms = self.weights[source] * self.density(source, lag, None)
        return pt.inc_subtensor(pt.zeros_like(targets)[target], terms)

    def compensators(self, targets: Array, span: Scalar) -> Array:
        """Return the expected number of offspring by each of some sorted targets."""
        if exponentials := self._exponentials(span):
            return Integrate()(self.weights, *exponentials, self.times, targets)
        born = pt.concatenate([np.zeros(1), pt.cumsum(self.weights)])
        born = born[pt.searchsorted(self.times, targets)]
        source, target, lag = self._band(targets, span)
        waiting = self.weights[source] * (1 - self.take(source).kernel.cdf(lag))
        return pt.inc_subtensor(born[target], -waiting)

    def expected_log(
        self, old: "Excitation", targets: Array, credit: Array, span: Scalar
    ) -> Scalar:
        """Sum the log of each parent's term in the rate, weighted by its old term and a credit."""
        if self.law.memoryless:
            # Two sufficient statistics: each parent's children, and their total delay.
            weights, rate = old.weights, pt.stack([1.0 / old.law.scale])
            per_weight, per_rate, _ = Excite().gradient(
                [weights, rate, rate, old.times, targets], [], credit
            )
            children, scale = weights * per_weight, self.law.scale
            return weighted_log(children, self.weights / scale) + per_rate[0] / scale
        source, target, lag = old._band(targets, span)
        before, now = (b.weights[source] * b.take(source).kernel.pdf(lag) for b in (old, self))
        return weighted_log(credit[target] * before, now)
