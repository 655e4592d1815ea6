"""Log probabilities of single counts, right at zero rates and in the Poisson limit."""

import math

import numpy as np

from pymc_armapp.backend.jit import Floats, Ints, jit

# From here up, the asymptotic series below are exact to rounding.
_ASYMPTOTIC = 30.0


@jit
def xlogy(x: float, y: float) -> float:
    """Return ``x log y``, with ``0 log 0 = 0``."""
    return 0.0 if x == 0 else x * math.log(y)


@jit
def ratio(count: float, rate: float) -> float:
    """Return ``count / rate``, with ``0 / 0 = 0``."""
    return 0.0 if count == 0 else count / rate


@jit
def log_poisson(k: int, rate: float) -> float:
    """Return the log probability of ``k >= 0`` under Poisson(rate)."""
    return xlogy(k, rate) - rate - math.lgamma(k + 1.0)


@jit
def log_binomial(k: int, total: int, share: float) -> float:
    """Return the log probability of ``k`` under Binomial(total, share)."""
    if k < 0 or k > total:
        return -math.inf
    ways = math.lgamma(total + 1.0) - math.lgamma(k + 1.0) - math.lgamma(total - k + 1.0)
    return ways + xlogy(k, share) + xlogy(total - k, 1.0 - share)


@jit
def _stirling_remainder(x: float) -> float:
    s = 1.0 / (x * x)
    return (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s / 1680))) / x


@jit
def _digamma_remainder(x: float) -> float:
    s = 1.0 / (x * x)
    return 0.5 / x + s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s / 240)))


@jit
def log_rising(k: int, size: float) -> float:
    """Return the log of ``size (size + 1) ... (size + k - 1) / size**k``."""
    if k == 0:
        return 0.0
    if size < _ASYMPTOTIC:
        return math.lgamma(k + size) - math.lgamma(size) - k * math.log(size)
    # The two log-gammas would cancel as the size grows.
    rising = (k + size - 0.5) * math.log1p(k / size) - k
    return rising + _stirling_remainder(k + size) - _stirling_remainder(size)


@jit
def log_negative_binomial(k: int, mean: float, size: float) -> float:
    """Return the log probability of ``k >= 0`` with a variance of mean + mean² / size."""
    if size == math.inf:
        return log_poisson(k, mean)
    poisson_like = xlogy(k, mean) - math.lgamma(k + 1.0) - (k + size) * math.log1p(mean / size)
    return log_rising(k, size) + poisson_like


@jit
def log_probabilities(counts: Ints, means: Floats, sizes: Floats) -> Floats:
    """Return `log_negative_binomial` for each entry of three vectors."""
    out = np.empty(counts.size)
    for i in range(counts.size):
        out[i] = log_negative_binomial(counts[i], means[i], sizes[i])
    return out


@jit
def log_frailty(k: int, mean: float, size: float) -> float:
    """Return what a gamma frailty adds to the Poisson log probability of ``k``."""
    if size == math.inf:
        return 0.0
    return log_rising(k, size) - (k + size) * math.log1p(mean / size) + mean


@jit
def frailty_given(k: float, mean: float, size: float) -> float:
    """Return the expected frailty of a step, given its count."""
    return (1.0 + k / size) / (1.0 + mean / size)


@jit
def mean_score(k: int, mean: float, size: float) -> float:
    """Return the derivative of `log_negative_binomial` in the mean."""
    return ratio(k, mean) - frailty_given(k, mean, size)


@jit
def digamma_gap(k: int, size: float) -> float:
    """Return ``digamma(size + k) - digamma(size)``."""
    gap = 0.0
    while k > 0 and size < _ASYMPTOTIC:
        gap += 1.0 / size
        size += 1.0
        k -= 1
    if k > 0:
        gap += math.log1p(k / size) + _digamma_remainder(size) - _digamma_remainder(size + k)
    return gap


@jit
def misfit_score(k: int, mean: float, size: float) -> float:
    """Return the part of `dispersion_score` that depends on the mean."""
    return (mean - k) / (mean + size) - math.log1p(mean / size)


@jit
def dispersion_score(k: int, mean: float, size: float) -> float:
    """Return the derivative of `log_negative_binomial` in a finite size."""
    return misfit_score(k, mean, size) + digamma_gap(k, size)
