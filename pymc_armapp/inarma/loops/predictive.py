"""The law of a count given earlier counts: a mixture over the rate of its offspring.

The exact pass and the particle filter both describe the past as weighted offspring rates, and
both hand them to `summarise`.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from pymc_armapp.backend.jit import jit
from pymc_armapp.inarma.loops.densities import log_poisson


class Predictive(NamedTuple):
    """Each step's law given the earlier counts alone; all arrays have shape (n,).

    Everything is NaN at conditioned steps, and the two probabilities at missing ones.
    """

    mean: np.ndarray
    variance: np.ndarray
    cdf_below: np.ndarray  # P(count <= observed - 1)
    cdf: np.ndarray  # P(count <= observed)


class StepLaw(NamedTuple):
    """The mean innovation of one step, and the dispersions of it and of the count."""

    mu: float
    alpha: float
    size: float


class OneStep(NamedTuple):
    """A log-likelihood as a sum of one-step-ahead terms."""

    value: float
    stderr: float  # Monte Carlo error of the value; 0 when exact
    terms: np.ndarray  # (n,) log P(count | earlier counts); 0 if conditioned on or missing
    predictive: Predictive | None


@jit
def _poisson_mixture(rates: np.ndarray, weights: np.ndarray, low: int, high: int) -> np.ndarray:
    """Return the mixture's probabilities of low, ..., high, a range that holds every mode."""
    out = np.zeros(high - low + 1)
    for s in range(rates.size):
        rate, mode = rates[s], int(rates[s])
        peak = weights[s] * math.exp(log_poisson(mode, rate))
        mass, k = peak, mode
        while k <= high and mass > 1e-22:
            out[k - low] += mass
            k += 1
            mass *= rate / k
        mass, k = peak, mode
        while k > low and mass > 1e-22:
            mass *= k / rate
            k -= 1
            out[k - low] += mass
    return out


def count_cdf(count: ArrayLike, mean: ArrayLike, size: ArrayLike) -> np.ndarray:
    """Return the negative binomial cdf, or for an infinite size the Poisson one."""
    count, mean, size = np.broadcast_arrays(count, mean, size)
    out, poisson, frail = np.zeros(count.shape), np.isinf(size), np.isfinite(size)
    poisson, frail = poisson & (count >= 0), frail & (count >= 0)
    out[poisson] = scipy.special.pdtr(count[poisson], mean[poisson])
    count, mean, size = count[frail], mean[frail], size[frail]
    out[frail] = scipy.special.betaincc(count + 1.0, size, mean / (mean + size))
    return out


def _cdf(count: int, law: StepLaw, rates: np.ndarray, weights: np.ndarray) -> float:
    mu, alpha, size = law
    if count < 0:
        return 0.0
    if alpha == np.inf or mu == 0:
        return weights @ count_cdf(count, mu + rates, size)
    reach = 9 * np.sqrt(rates) + 30
    keep = (rates - reach <= count) & (weights > 1e-22)
    if not keep.any():
        return 0.0
    rates, weights, reach = rates[keep], weights[keep], reach[keep]
    low, high = max(int((rates - reach).min()), 0), int((rates + reach).max())
    offspring = _poisson_mixture(rates, weights, low, high)[: count - low + 1]
    room = count - low - np.arange(offspring.size)
    return offspring @ count_cdf(room, mu, alpha)


def summarise(
    count: int | None, term: float, law: StepLaw, rates: np.ndarray, weights: np.ndarray
) -> tuple[float, float, float, float]:
    """Return one step's fields of `Predictive`.

    ``term`` is the log probability of ``count``, which is None if missing. ``rates`` are the
    possible offspring rates, with probabilities ``weights``.
    """
    (mu, alpha, size), rate = law, weights @ rates
    spread = weights @ (rates - rate) ** 2
    variance = mu + mu**2 / alpha + rate + spread + ((mu + rate) ** 2 + spread) / size
    if count is None:
        return mu + rate, variance, np.nan, np.nan
    below = min(_cdf(count - 1, law, rates, weights), 1.0)
    return mu + rate, variance, below, min(below + math.exp(term), 1.0)
