"""The forward pass over the last q innovations.

The state after step t is the lattice position of the innovations t, t - 1, ..., t - q + 1,
flattened with the newest varying slowest. A step sums out the oldest, which is contiguous:

    before[middle, oldest]  ->  after[newest, middle]

Steps before the series have the single innovation 0. All weights are logs.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_armapp.backend.jit import jit
from pymc_armapp.inarma.loops.arrays import Chain
from pymc_armapp.inarma.loops.densities import log_binomial, log_negative_binomial, log_rising
from pymc_armapp.inarma.loops.lattice import LOW, STRIDE, lattice_sizes
from pymc_armapp.inarma.loops.power_sums import log_sum, sum_over_rates


class Filtered(NamedTuple):
    """The result of `forward`.

    A state's log probability given the counts so far is its message plus the prior of its newest
    innovation. They are kept apart because a prior of zero can still have a derivative.
    """

    terms: np.ndarray  # (n,) log normalisers, which sum to the log-likelihood
    messages: np.ndarray  # all steps' states, end to end
    priors: np.ndarray  # all steps' points, end to end
    offsets: np.ndarray  # (n + 1, 2) where each step begins in messages and in priors


@jit
def state_before(filtered: Filtered, t: int) -> np.ndarray:
    """Return each state's log probability given the counts before step t, for 0 <= t <= n."""
    if t == 0:
        return np.zeros(1)
    _, messages, priors, offsets = filtered
    message, prior = offsets[t - 1, 0], offsets[t - 1, 1]
    out = np.empty(offsets[t, 0] - message)
    size = offsets[t, 1] - prior
    middle = out.size // size
    for j in range(size):
        for s in range(j * middle, (j + 1) * middle):
            out[s] = messages[message + s] + priors[prior + j]
    return out


@jit
def offspring_rates(
    chain: Chain, lattice: np.ndarray, sizes: np.ndarray, t: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return step t's offspring rate, and its log, for each state before it.

    A conditioned step gets 0 for both, which makes its offspring factor 1.
    """
    lags = min(chain.theta.size, t)
    states = 1
    for k in range(1, lags + 1):
        states *= sizes[t - k]
    rate, log_rate = np.zeros(states), np.zeros(states)
    if t < chain.start:
        return rate, log_rate
    rate[0] = chain.ar[t]
    filled = 1
    for k in range(1, lags + 1):
        size, theta = sizes[t - k], chain.gain[t] * chain.theta[k - 1]
        for s in range(filled - 1, -1, -1):  # Backwards, to expand in place.
            base = rate[s]
            for i in range(size):
                innovation = lattice[t - k, LOW] + i * lattice[t - k, STRIDE]
                rate[s * size + i] = base + theta * innovation
        filled *= size
    for s in range(states):
        log_rate[s] = math.log(rate[s])
    return rate, log_rate


@jit
def decays(chain: Chain, t: int, rate: np.ndarray) -> np.ndarray:
    """Return what each offspring rate takes from the log weight of a state at step t.

    That is the rate itself, unless the count is dispersed. The gamma frailty depends on the count
    and on the whole rate, but not on how the count splits, so it changes nothing else.
    """
    count, mu, size = chain.counts[t], chain.mu[t], chain.size[t]
    if size == math.inf or t < chain.start:
        return rate
    out, constant = np.empty(rate.size), mu + log_rising(count, size)
    for s in range(rate.size):
        out[s] = (count + size) * math.log1p((mu + rate[s]) / size) - constant
    return out


@jit
def offspring_counts(chain: Chain, lattice: np.ndarray, t: int) -> tuple[int, int]:
    """Return the offspring count at step t's first point, and its fall from point to point."""
    if t < chain.start:
        return 0, 0
    return chain.counts[t] - lattice[t, LOW], lattice[t, STRIDE]


@jit
def forward(chain: Chain, lattice: np.ndarray) -> Filtered:
    """Filter on a lattice whose `price` is feasible.

    From a step that no state explains, all terms are ``-inf`` and the messages are undefined.
    """
    counts, mu, _, theta, _, _, alpha, share, start = chain
    n, q = counts.size, theta.size
    sizes = lattice_sizes(lattice)
    offsets = np.zeros((n + 1, 2), np.int64)
    widest = 1
    for t in range(n):
        states = 1
        for k in range(min(q, t + 1)):
            states *= sizes[t - k]
        offsets[t + 1, 0], offsets[t + 1, 1] = offsets[t, 0] + states, offsets[t, 1] + sizes[t]
        widest = max(widest, sizes[t])
    terms, messages, priors = np.empty(n), np.empty(offsets[n, 0]), np.empty(offsets[n, 1])
    filtered = Filtered(terms, messages, priors, offsets)
    work = np.empty((3, widest))
    for t in range(n):
        terms[t] = -math.inf
    for t in range(n):
        before = state_before(filtered, t)
        rate, log_rate = offspring_rates(chain, lattice, sizes, t)
        decay = decays(chain, t, rate)
        for s in range(before.size):
            before[s] -= decay[s]
        first, fall = offspring_counts(chain, lattice, t)
        size, oldest = sizes[t], sizes[t - q] if t >= q else 1
        middle = before.size // oldest
        after, row = messages[offsets[t, 0] : offsets[t + 1, 0]], np.empty(size)
        for m in range(middle):
            a, b = m * oldest, (m + 1) * oldest
            sum_over_rates(before[a:b], log_rate[a:b], first, fall, row, work)
            for j in range(size):
                after[j * middle + m] = row[j]
        log_stride = math.log(lattice[t, STRIDE])
        for j in range(size):
            innovation = lattice[t, LOW] + j * lattice[t, STRIDE]
            if t < start:
                prior = log_binomial(innovation, counts[t], share) + log_stride
            else:
                prior = log_negative_binomial(innovation, mu[t], alpha) + log_stride
            priors[offsets[t, 1] + j] = prior
            log_factorial = math.lgamma(first - j * fall + 1.0)
            for s in range(j * middle, (j + 1) * middle):
                after[s] -= log_factorial
            row[j] = prior + log_sum(after[j * middle : (j + 1) * middle])
        terms[t] = log_sum(row)
        if terms[t] == -math.inf:
            break
        for s in range(after.size):
            after[s] -= terms[t]
    return filtered
