"""The exponential Hawkes log-likelihood and its gradient in one pass.

With ``d_i = exp(-(t_i - t_{i-1}) / scale)``, the excitation ``R_i = d_i (1 + R_{i-1})`` is the
only sequential part. Each block takes its exponentials and its divisions in vector loops, and one
logarithm serves sixteen events.
"""

import math

import numpy as np

from pymc_armapp.backend.jit import Floats, inner, jit, vectorised
from pymc_armapp.backend.simd import exp

BLOCK = 512
GROUPS = BLOCK // 16


@inner
def _recur(
    before: Floats, after: Floats, rate: float, level: Floats, slope: Floats, r: float, s: float
) -> tuple[float, float]:
    for i in range(len(after)):
        slope[i] = (after[i] - before[i]) * rate
        level[i] = exp(-slope[i])
    return _accumulate(level, slope, len(after), r, s)


@vectorised
def _accumulate(level: Floats, slope: Floats, n: int, r: float, s: float) -> tuple[float, float]:
    for i in range(n):
        d = level[i]
        r = d * r + d
        s = d * s + slope[i] * r
        level[i] = r
        slope[i] = s
    return r, s


@vectorised
def sum_of_logs(block: Floats, n: int, products: Floats) -> float:
    """Sum the logs of a block's first n values, with one logarithm for sixteen."""
    total = 0.0
    for i in range(n, BLOCK):
        block[i] = 1.0
    for g in range(GROUPS):
        product = 1.0
        for j in range(16):
            product *= block[g + j * GROUPS]
        products[g] = product
    for g in range(GROUPS):
        if 1e-200 < products[g] < math.inf:
            total += math.log(products[g])
        else:
            for j in range(16):
                total += math.log(block[g + j * GROUPS])
    return total


@vectorised
def _score(
    level: Floats, slope: Floats, n: int, gain: float, products: Floats
) -> tuple[float, float, float, float]:
    """Sum log(1 + gain R), and 1, R and S over (1 + gain R)."""
    by_one = by_level = by_slope = 0.0
    for i in range(n):
        relative = 1.0 + gain * level[i]
        inverse = 1.0 / relative
        by_one += inverse
        by_level += level[i] * inverse
        by_slope += slope[i] * inverse
        level[i] = relative
    return sum_of_logs(level, n, products), by_one, by_level, by_slope


@jit
def hawkes(
    mu: float, eta: float, scale: float, times: Floats, start: float, end: float
) -> tuple[float, float, float, float]:
    """Return the log-likelihood and its derivatives in mu, eta and scale."""
    n = len(times)
    if n == 0:
        return -mu * (end - start), start - end, 0.0, 0.0
    if not (mu > 0 and eta >= 0 and scale > 0):
        return -math.inf, 0.0, 0.0, 0.0
    rate = 1.0 / scale
    gain = eta * rate / mu
    level, slope, products = np.empty(BLOCK), np.empty(BLOCK), np.empty(GROUPS)
    r = s = total = by_level = by_slope = 0.0
    by_one = 1.0
    for lo in range(1, n, BLOCK):
        hi = min(lo + BLOCK, n)
        r, s = _recur(times[lo - 1 : hi - 1], times[lo:hi], rate, level, slope, r, s)
        sums = _score(level, slope, hi - lo, gain, products)
        total += sums[0]
        by_one += sums[1]
        by_level += sums[2]
        by_slope += sums[3]

    # Only the events near the end have offspring still to come.
    mass, mass_slope, j = 0.0, 0.0, n - 1
    while j >= 0 and (end - times[j]) * rate < 45.0:
        lag = (end - times[j]) * rate
        mass -= math.expm1(-lag)
        mass_slope += lag * math.exp(-lag)
        j -= 1
    mass += j + 1

    value = n * math.log(mu) + total - mu * (end - start) - eta * mass
    if not math.isfinite(value):
        return -math.inf, 0.0, 0.0, 0.0
    d_scale = (gain * (by_slope - by_level) + eta * mass_slope) * rate
    return value, by_one / mu - (end - start), by_level * rate / mu - mass, d_scale
