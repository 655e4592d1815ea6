"""Kernels made of bins, of other kernels, or of a PyMC distribution."""

from collections.abc import Sequence
from contextlib import suppress
from typing import ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import scipy
from pytensor.gradient import disconnected_grad

from pymc_armapp.backend.aliases import Array, Scalar, Tensor, TensorLike
from pymc_armapp.backend.ops import as_tensor
from pymc_armapp.backend.steps import check_bins, increasing, locate, step_integral
from pymc_armapp.backend.trees import Conditions, Traced, positive
from pymc_armapp.kernels.base import Kernel


class _Weighted(Kernel):
    weights: Array

    def logpdf(self, lag: Array) -> Array:
        return pt.log(self.pdf(lag))

    @property
    def _shares(self) -> Array:
        return self.weights / self.weights.sum()

    def conditions(self) -> Conditions:
        name = f"The {type(self).__name__} kernel's weights"
        return [positive(self.weights, name, or_zero=True), positive(self.weights.sum(), name)]


class Histogram(_Weighted):
    """A density that is constant between edges, and zero outside them.

    Parameters
    ----------
    edges : array_like
        Increasing lags, from zero up; one more than the weights.
    weights : tensor_like
        The probability of each bin. They are divided by their sum.
    """

    ranks: ClassVar = {"edges": 1, "weights": 1}

    def __init__(self, edges: TensorLike, weights: TensorLike) -> None:
        self.edges, self.weights = as_tensor(edges), as_tensor(weights)
        check_bins(self.edges, self.weights, "weights")

    @property
    def _heights(self) -> Array:
        return self._shares / (self.edges[1:] - self.edges[:-1])

    def pdf(self, lag: Array) -> Array:
        inside = (lag >= self.edges[0]) & (lag <= self.edges[-1])
        return self._heights[locate(self.edges, lag)] * inside

    def cdf(self, lag: Array) -> Array:
        return step_integral(self.edges, self._heights, pt.clip(lag, self.edges[0], self.edges[-1]))

    def quantile(self, probability: Array) -> Array | None:
        levels = pt.concatenate([np.zeros(1), pt.cumsum(self._shares)])
        bins = locate(levels, probability)
        return self.edges[bins] + (probability - levels[bins]) / self._heights[bins]

    def conditions(self) -> Conditions:
        start = positive(self.edges[0], "The Histogram kernel's first edge", or_zero=True)
        return [*super().conditions(), start, increasing(self.edges)]


class Mixture(_Weighted):
    """A weighted sum of kernels. It costs O(n) if each of them does.

    Parameters
    ----------
    weights : tensor_like
        The probability of each component. They are divided by their sum.
    components : sequence of Kernel
    """

    ranks: ClassVar = {"weights": 1}

    def __init__(self, weights: TensorLike, components: Sequence[Kernel]) -> None:
        self.weights, self.components = as_tensor(weights), tuple(components)
        if not self.components or not all(isinstance(c, Kernel) for c in self.components):
            raise TypeError("A Mixture's components are kernels, such as Exponential(scale=1).")
        if self.weights.type.shape[-1:] not in ((None,), (len(self.components),)):
            raise ValueError(f"A Mixture of {len(self.components)} kernels needs as many weights.")

    def pdf(self, lag: Array) -> Array:
        return sum(self._shares[k] * part.pdf(lag) for k, part in enumerate(self.components))

    def cdf(self, lag: Array) -> Array:
        return sum(self._shares[k] * part.cdf(lag) for k, part in enumerate(self.components))

    def differentiable_cdf(self, lag: Array) -> Array:
        parts = enumerate(self.components)
        return sum(self._shares[k] * part.differentiable_cdf(lag) for k, part in parts)

    @property
    def falling(self) -> bool:
        return all(part.falling for part in self.components)

    def exponentials(self, span: Scalar) -> tuple[Array, Array] | None:
        sums = [found for part in self.components if (found := part.exponentials(span))]
        if len(sums) < len(self.components):
            return None
        amplitudes = [self._shares[k] * found[1] for k, found in enumerate(sums)]
        return pt.concatenate([found[0] for found in sums]), pt.concatenate(amplitudes)

    def conditions(self) -> Conditions:
        count = pt.eq(self.weights.shape[0], len(self.components))
        own = [*super().conditions(), (count, "A Mixture needs one weight for each component")]
        return own + [condition for part in self.components for condition in part.conditions()]


class Ladder(_Weighted):
    """A flexible density: a weight on each of many time scales. It costs O(n).

    Parameters
    ----------
    weights : tensor_like
        The probability of each scale. They are divided by their sum.
    scales : tensor_like
    stages : int, default 1
        A delay is the longest of this many exponential waits, from 1 to 12. With more than one
        the density starts at zero, and each scale peaks at ``scale * log(stages)``.

    Examples
    --------
    >>> kernel = Ladder([0.5, 0.3, 0.2], [0.1, 1, 10])
    """

    ranks: ClassVar = {"weights": 1, "scales": 1}

    def __init__(self, weights: TensorLike, scales: TensorLike, stages: int = 1) -> None:
        self.weights, self.scales = (pt.atleast_1d(as_tensor(own)) for own in (weights, scales))
        sizes = {self.weights.type.shape[-1], self.scales.type.shape[-1]}
        if len(sizes - {None}) > 1 or stages not in range(1, 13):
            raise ValueError("A Ladder needs one weight for each scale, and from 1 to 12 stages.")
        self.stages = int(stages)

    @property
    def falling(self) -> bool:
        return self.stages == 1

    def pdf(self, lag: Array) -> Array:
        x = lag[..., None] / self.scales
        onset = 1.0 if self.falling else self.stages * (-pt.expm1(-x)) ** (self.stages - 1)
        return (self._shares / self.scales * pt.exp(-x) * onset).sum(axis=-1)

    def cdf(self, lag: Array) -> Array:
        return (self._shares * (-pt.expm1(-lag[..., None] / self.scales)) ** self.stages).sum(-1)

    def exponentials(self, span: Scalar) -> tuple[Array, Array] | None:
        orders = np.arange(self.stages, 0, -1.0)
        masses = -((-1) ** orders) * scipy.special.comb(self.stages, orders)
        rates = orders / self.scales[:, None]
        return rates.ravel(), (self._shares[:, None] * masses * rates).ravel()

    def conditions(self) -> Conditions:
        return [*super().conditions(), positive(self.scales, "The Ladder kernel's scales")]


class FromDist(Kernel):
    """What `from_dist` returns."""

    def __init__(self, dist: Tensor) -> None:
        self.log_density = Traced(lambda lag: pm.logp(dist, lag, warn_rvs=False), 1)
        self.log_mass = Traced(lambda lag: pm.logcdf(dist, lag, warn_rvs=False), 1)
        self.inverse = None
        with suppress(TypeError):  # PyMC lacks many distributions' icdf
            self.inverse = Traced(lambda level: pm.icdf(dist, level, warn_rvs=False), 1)

    def logpdf(self, lag: Array) -> Array:
        return self.log_density(lag)

    def cdf(self, lag: Array) -> Array:
        return pt.exp(self.log_mass(lag))

    def quantile(self, probability: Array) -> Array | None:
        return None if self.inverse is None else self.inverse(probability)

    def differentiable_cdf(self, lag: Array) -> Array:
        # Where the cdf is flat PyMC's gradient may be NaN, so there it is taken near the median.
        probes = as_tensor(np.exp(np.arange(-40.0, 40.0, 0.125)))
        mass, levels = (disconnected_grad(self.cdf(x)) for x in (lag, probes))
        flat = (mass < 1e-200) | (mass >= 1)
        return pt.where(
            flat, mass, self.cdf(pt.where(flat, probes[abs(levels - 0.5).argmin()], lag))
        )

    def conditions(self) -> Conditions:
        below, above = (self.cdf(as_tensor([lag]))[0] for lag in (-1e-300, 1e100))
        return [
            (pt.eq(below, 0), "The distribution must put no mass on negative values"),
            (above > 0.5, "The distribution's parameters must be valid"),
        ]


def from_dist(dist: Tensor) -> Kernel:
    """Make a kernel of a PyMC distribution.

    Parameters
    ----------
    dist : TensorVariable
        A scalar, continuous ``.dist()`` on positive values that has a ``logcdf``. Its parameters
        may be model variables.

    Returns
    -------
    Kernel

    Examples
    --------
    >>> kernel = from_dist(pm.HalfNormal.dist(sigma=2.0))
    """
    if getattr(dist, "owner", None) is None or dist.ndim != 0 or not dist.dtype.startswith("float"):
        raise TypeError(
            f"Expected a scalar, continuous distribution such as pm.HalfNormal.dist(1), not {dist}."
        )
    if dist.name is not None:
        raise TypeError(f"{dist.name} is a model variable. Pass an unnamed `.dist()` instead.")
    try:
        pm.logcdf(dist, 1.0, warn_rvs=False)
    except NotImplementedError as error:
        raise TypeError(
            f"PyMC has no logcdf for {dist.owner.op}. Subclass kernels.Kernel and write its cdf."
        ) from error
    return FromDist(dist)
