"""The exact marginal likelihood, its gradient, and the expected origin of each count.

A Gaussian approximation proposes a lattice of innovations, a forward and a backward pass sum
over it, and the smoothed law then shows whether the lattice was good enough. If not, it is
mended and the passes run again. Truncation and stride each cost about 1e-12 a step, and
rounding about ``1e-16 * count * log(count)``.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_armapp.backend.jit import jit
from pymc_armapp.inarma.loops.arrays import Chain, CountArrays, as_chain
from pymc_armapp.inarma.loops.backward import Smoothed, backward, empty_smoothed
from pymc_armapp.inarma.loops.forward import forward
from pymc_armapp.inarma.loops.laplace import can_innovate
from pymc_armapp.inarma.loops.lattice import (
    MAX_SECONDS,
    TooCostlyError,
    cover_combs,
    first_lattice,
    lattice_sizes,
    price,
    repair,
)


class ImpossibleError(ValueError):
    """The counts have no probability under the parameters."""


class Origins(NamedTuple):
    """The expected split of each count, given all counts.

    A conditioned step has innovations only: the model does not say where the rest came from.
    """

    log_likelihood: float
    innovations: np.ndarray  # (n,)
    ma: np.ndarray  # (n, q) offspring of the innovations at each lag
    per_rate: np.ndarray  # (n,) offspring for each unit of the rest of the rate


@jit
def _has_positive_probability(chain: Chain) -> bool:
    """Say whether every positive count has some possible source."""
    counts, mu, ar, theta, gain, _, _, _, start = chain
    for t in range(start, counts.size):
        explained = counts[t] == 0 or mu[t] > 0.0 or ar[t] > 0.0
        for k in range(1, min(theta.size, t) + 1):
            if gain[t] * theta[k - 1] > 0.0 and can_innovate(chain, t - k):
                explained = True
        if not explained:
            return False
    return True


@jit
def _solve(chain: Chain) -> tuple[float, np.ndarray, Smoothed]:
    """Return the log-likelihood (NaN if too costly), a checked lattice, and the smoothed law."""
    n, q = chain.counts.size, chain.theta.size
    lattice = first_lattice(chain)
    if not _has_positive_probability(chain):
        return -math.inf, lattice, empty_smoothed(n, q)
    spent = 0.0
    while True:
        cover_combs(chain, lattice)
        seconds, _, feasible = price(lattice_sizes(lattice), q)
        spent += seconds
        if not feasible or spent > 3.0 * MAX_SECONDS:
            break
        filtered = forward(chain, lattice)
        value = 0.0
        for t in range(n):
            value += filtered.terms[t]
        if not math.isfinite(value):
            break
        smoothed = backward(chain, lattice, filtered)
        if not repair(chain, lattice, smoothed.mean, smoothed.ends):
            return value, lattice, smoothed
    return math.nan, lattice, empty_smoothed(n, q)


def solve(chain: Chain) -> tuple[float, np.ndarray, Smoothed]:
    """Return the finite log-likelihood, a checked lattice and the smoothed law, or raise."""
    value, lattice, smoothed = _solve(chain)
    if math.isnan(value):
        raise TooCostlyError
    if value == -math.inf:
        raise ImpossibleError("the counts are impossible: one is positive where every rate is zero")
    return value, lattice, smoothed


@jit
def marginal_and_gradient(
    counts: np.ndarray,
    mu: np.ndarray,
    ar: np.ndarray,
    theta: np.ndarray,
    gain: np.ndarray,
    size: np.ndarray,
    alpha: float,
    share: float,
    start: int,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, float, float]:
    """Return the log-likelihood with the innovations summed out, and its gradient.

    The arguments are the fields of a `Chain`, but ``theta`` may be empty.

    Returns
    -------
    value : float
        ``-inf`` for impossible or negative counts and for parameters out of range; NaN if the
        pass would exceed its limits (see `exact_cost`). The gradient is then zero.
    d_mu, d_ar, d_theta, d_gain, d_size, d_alpha, d_share
        Partial derivatives, one-sided on a boundary. ``d_theta`` holds ``share`` fixed. Where
        a rate or mean is next to zero and one more count would bring dozens of offspring, the
        slope is astronomically large and may come out too small.
    """
    n, q = counts.size, theta.size
    if mu.size != n or ar.size != n or gain.size != n or size.size != n or start < 0:
        raise ValueError("mu and ar need one value a count, and start must not be negative")
    d_mu, d_ar, d_gain, d_size = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
    d_theta, d_alpha, d_share = np.zeros(q), 0.0, 0.0
    valid, lags = alpha > 0.0 and 0.0 <= share <= 1.0, np.zeros(max(q, 1))
    for t in range(n):
        valid = valid and counts[t] >= 0 and 0.0 <= mu[t] < math.inf and 0.0 <= ar[t] < math.inf
        valid = valid and 0.0 <= gain[t] < math.inf and size[t] > 0.0
    for k in range(q):
        valid = valid and 0.0 <= theta[k] < math.inf
        lags[k] = theta[k]
    if not valid:
        return -math.inf, d_mu, d_ar, d_theta, d_gain, d_size, d_alpha, d_share
    # Copies, so that read-only and writable inputs share one compiled pass.
    chain = Chain(
        counts.copy(), mu.copy(), ar.copy(), lags, gain.copy(), size.copy(), alpha, share, start
    )
    value, _, (mean, _, pull, drag, scores) = _solve(chain)
    for t in range(n if math.isfinite(value) else 0):
        d_mu[t], d_size[t] = scores[t, 0], scores[t, 3]
        d_alpha += scores[t, 1]
        d_share += scores[t, 2]
        if t >= start:
            frail = size[t] < math.inf
            d_ar[t] = pull[t, 0] - (drag[t, 0] if frail else 1.0)
            for k in range(1, min(q, t) + 1):
                slope = pull[t, k] - (drag[t, k] if frail else mean[t - k])
                d_theta[k - 1] += gain[t] * slope
                d_gain[t] += theta[k - 1] * slope
    return value, d_mu, d_ar, d_theta, d_gain, d_size, d_alpha, d_share


def expected_origins(series: CountArrays) -> Origins:
    """Split each count of a complete series into innovations, MA and AR offspring.

    Raises `TooCostlyError` beyond the limits of the pass, and ValueError for impossible counts.
    """
    value, _, smoothed = solve(as_chain(series))
    ma = series.gain[:, None] * series.theta * smoothed.pull[:, 1 : series.theta.size + 1]
    return Origins(value, smoothed.mean, ma, smoothed.pull[:, 0])
