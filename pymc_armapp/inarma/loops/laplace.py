"""A Gaussian approximation to the innovations given the counts.

It only tells the exact pass where to look, so its errors cost time and not accuracy.

Stirling's formula turns the joint log density into a function of real ``u = innovation + 1/2``
and ``y = offspring + 1/2 = count + 1 - u``. A step's offspring contribute
``y log(rate / y) + y - rate``, which is concave in (y, rate) and couples q + 1 neighbours. So
the precision is a band matrix, and Newton's method costs O(n q²) an iteration. Bands have shape
(n, q + 1), with entry [t, k] in row t and column t - k.
"""

import math

import numpy as np

from pymc_armapp.backend.jit import jit
from pymc_armapp.inarma.loops.arrays import Chain
from pymc_armapp.inarma.loops.densities import frailty_given

_TINY = 1e-300  # Stands for a zero rate under a logarithm.
_MARGIN = 1e-4  # Closest approach of u and y to zero.
_MAX_ITERATIONS = 60


@jit
def can_innovate(chain: Chain, t: int) -> bool:
    """Say whether step t's innovation can be positive."""
    return chain.counts[t] > 0 and (chain.share if t < chain.start else chain.mu[t]) > 0.0


@jit
def slope_and_precision(chain: Chain, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the gradient (n,) and the negated Hessian band (n, q + 1) at ``u``."""
    counts, mu, ar, theta, gain, size, alpha, share, start = chain
    n, q = counts.size, theta.size
    slope, band, direction = np.zeros(n), np.zeros((n, q + 1)), np.ones(q + 1)
    # Below alpha = 1 the innovation law is not log-concave; the floor keeps Newton's method safe.
    excess = max(alpha - 1.0, 0.5)
    live = np.zeros(n)  # The half added to an innovation must not turn a zero rate positive.
    for t in range(n):
        live[t] = can_innovate(chain, t)
        y = counts[t] + 1.0 - u[t]
        if t < start:
            slope[t] += math.log((share + _TINY) * y / u[t]) - math.log(1.0 - share + _TINY)
            band[t, 0] += 1.0 / u[t] + 1.0 / y
            continue
        lags = min(q, t)
        rate = ar[t] + _TINY
        for k in range(1, lags + 1):
            rate += live[t - k] * gain[t] * theta[k - 1] * u[t - k]
        odds = 1.0 if alpha == math.inf else (u[t] + excess) / (mu[t] + alpha)
        slope[t] += math.log((mu[t] + _TINY) * odds * y / u[t]) - math.log(rate)
        band[t, 0] += 1.0 / (u[t] * (1.0 + u[t] / excess))
        frailty = frailty_given(counts[t], mu[t] + rate, size[t])
        for k in range(1, lags + 1):
            direction[k] = live[t - k] * gain[t] * theta[k - 1] / rate * y
            slope[t - k] += direction[k] - gain[t] * theta[k - 1] * frailty
        # A frailty flattens the pull on earlier steps, but not beyond what keeps the band positive.
        flatter = frailty * rate * rate / (y * (mu[t] + rate + size[t]))
        flatter = min(flatter, 1.0 / (1.0 + 1.0 / (y * band[t, 0])))
        for k in range(lags + 1):
            for j in range(k, lags + 1):
                band[t - k, j - k] += direction[k] * direction[j] / y * (1 - flatter if k else 1.0)
    return slope, band


@jit
def _solve(band: np.ndarray, vector: np.ndarray) -> None:
    """Overwrite the band with its L D Lᵀ factors, and the vector with the solution."""
    n, q = band.shape[0], band.shape[1] - 1
    for t in range(n):
        lags = min(q, t)
        for k in range(lags, 0, -1):
            for j in range(k + 1, lags + 1):
                band[t, k] -= band[t, j] * band[t - j, 0] * band[t - k, j - k]
            band[t, k] /= band[t - k, 0]
            band[t, 0] -= band[t, k] * band[t, k] * band[t - k, 0]
            vector[t] -= band[t, k] * vector[t - k]
    for t in range(n - 1, -1, -1):
        vector[t] /= band[t, 0]
        for k in range(1, min(q, n - 1 - t) + 1):
            vector[t] -= band[t + k, k] * vector[t + k]


@jit
def _inverse_band(factors: np.ndarray) -> np.ndarray:
    """Return the band of the covariance, by Takahashi's recursion."""
    n, q = factors.shape[0], factors.shape[1] - 1
    inverse = np.zeros((n, q + 1))
    for t in range(n - 1, -1, -1):
        leads = min(q, n - 1 - t)
        inverse[t, 0] = 1.0 / factors[t, 0]
        for k in range(leads, -1, -1):
            for j in range(1, leads + 1):
                inverse[t + k, k] -= factors[t + j, j] * inverse[t + max(j, k), abs(j - k)]
    return inverse


@jit
def approximate(chain: Chain) -> tuple[np.ndarray, np.ndarray]:
    """Return the mode ``u`` (n,) and the band (n, q + 1) of the covariance there."""
    counts, mu, ar, theta, gain, _, _, _, _ = chain
    n, q = counts.size, theta.size
    u = np.empty(n)
    for t in range(n):
        rate = ar[t] + 0.5
        for k in range(1, min(q, t) + 1):
            rate += gain[t] * theta[k - 1] * u[t - k]
        u[t] = 0.5 + counts[t] * ((mu[t] + 0.5) / (mu[t] + 0.5 + rate))
    iterations = 0
    while True:
        step, band = slope_and_precision(chain, u)
        _solve(band, step)
        settled = True
        for t in range(n):
            total = counts[t] + 1.0
            y = total - u[t]
            # A damped step in the log odds cannot leave the interval.
            change = step[t] * total / (u[t] * y)
            change = 0.0 if math.isnan(change) else min(max(change, -1.5), 1.5)
            new = total * u[t] / (u[t] + y * math.exp(-change))
            new = min(max(new, _MARGIN), total - _MARGIN)
            moved = abs(new - u[t])
            if moved * moved * band[t, 0] > 0.1 or (moved > 0.5 * min(u[t], y) and total > 10):
                settled = False
            u[t] = new
        iterations += 1
        if settled or iterations == _MAX_ITERATIONS:
            return u, _inverse_band(band)
