"""The backward pass: smoothed innovations and the gradient.

``future`` is the log likelihood of the later counts given a state, scaled so that adding the
state's filtered log probability gives its smoothed one.

The derivative of Poisson(y; rate) is Poisson(y - 1; rate) - Poisson(y; rate). Summing the first
part as it stands, and not as y / rate times a smoothed probability, keeps the gradient right at
a rate of zero, where paths of no probability still have a slope. The priors are treated alike.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_armapp.backend.jit import jit
from pymc_armapp.inarma.loops.arrays import Chain
from pymc_armapp.inarma.loops.densities import (
    digamma_gap,
    dispersion_score,
    frailty_given,
    log_binomial,
    misfit_score,
)
from pymc_armapp.inarma.loops.forward import (
    Filtered,
    decays,
    offspring_counts,
    offspring_rates,
    state_before,
)
from pymc_armapp.inarma.loops.lattice import LOW, STRIDE, lattice_sizes
from pymc_armapp.inarma.loops.power_sums import log_sum, sum_over_powers

# A slope at a zero rate can overflow, and the chain rule would turn that into inf * 0.
_LOG_STEEPEST = 600.0
_LARGE = 100.0


class Smoothed(NamedTuple):
    """Expectations given all counts."""

    mean: np.ndarray  # (n,) innovations
    ends: np.ndarray  # (n, 2) mass on the first and last lattice point
    pull: np.ndarray  # (n, q + 1) offspring / rate; in column k, times the innovation at lag k
    drag: np.ndarray  # (n, q + 1) the same of the frailty, at the steps that have one
    scores: np.ndarray  # (n, 4) each step's derivative in its mu, alpha, share and its size


@jit
def empty_smoothed(n: int, q: int) -> Smoothed:
    """Return zeros of the right shapes."""
    pull, drag = np.zeros((n, q + 1)), np.zeros((n, q + 1))
    return Smoothed(np.zeros(n), np.zeros((n, 2)), pull, drag, np.zeros((n, 4)))


@jit
def _slope(log_slope: float) -> float:
    return math.exp(min(log_slope, _LOG_STEEPEST))


@jit
def _score_prior(
    chain: Chain, lattice: np.ndarray, t: int, prior: np.ndarray, rest: np.ndarray, out: Smoothed
) -> None:
    """Record what follows from innovation t's smoothed law, ``exp(prior + rest)``."""
    count, mu, alpha, share = chain.counts[t], chain.mu[t], chain.alpha, chain.share
    stride, log_mu = lattice[t, STRIDE], math.log(mu)
    mean, d_mu, d_alpha, d_share = 0.0, 0.0, 0.0, 0.0
    for j in range(prior.size):
        innovation = lattice[t, LOW] + j * stride
        mass = math.exp(prior[j] + rest[j])
        mean += mass * innovation
        if j == 0:
            out.ends[t, 0] = mass
        if j == prior.size - 1:
            out.ends[t, 1] = mass
        if t < chain.start:
            gain = _slope(rest[j] + log_binomial(innovation - 1, count - 1, share))
            loss = _slope(rest[j] + log_binomial(innovation, count - 1, share))
            d_share += stride * count * (gain - loss)
            continue
        if mu > 1e-100:
            d_mu += mass * innovation / mu
        elif mu > 0.0:  # The mass may have underflowed where mass / mu has not.
            d_mu += _slope(prior[j] + rest[j] - log_mu) * innovation
        elif innovation == 1:
            d_mu += _slope(rest[j])
        if alpha < math.inf:
            d_alpha += mass * dispersion_score(innovation, mu, alpha)
    if t >= chain.start:
        d_mu -= frailty_given(mean, mu, alpha)
    out.mean[t] = mean
    out.scores[t, 0], out.scores[t, 1], out.scores[t, 2] = d_mu, d_alpha, d_share


@jit
def _add_pull(
    by_state: np.ndarray, lattice: np.ndarray, sizes: np.ndarray, t: int, pull: np.ndarray
) -> None:
    """Reduce each state's pull to row t of `Smoothed.pull`, oldest lag first and in place."""
    states = by_state.size
    for k in range(min(pull.shape[1] - 1, t), 0, -1):
        size, low, stride = sizes[t - k], lattice[t - k, LOW], lattice[t - k, STRIDE]
        states //= size
        weighted = 0.0
        for s in range(states):
            total = 0.0
            for i in range(size):
                total += by_state[s * size + i]
                weighted += by_state[s * size + i] * (low + i * stride)
            by_state[s] = total
        pull[t, k] = weighted
    pull[t, 0] = by_state[0]


@jit
def _centre(rate: np.ndarray, log_rate: np.ndarray) -> tuple[float, float]:
    """Measure large rates' logs from a middling one. Return it, and what to take from the rates.

    A slope is the small difference of two sums, which at a count of a million would be lost in
    their rounding.
    """
    unit = rate[rate.size // 2]
    if unit < _LARGE:
        return 1.0, 0.0
    for s in range(rate.size):
        change = (rate[s] - unit) / unit
        log_rate[s] = math.log1p(change) if change > -0.5 else math.log(rate[s] / unit)
    return unit, unit


@jit
def _score_frailty(
    chain: Chain, t: int, rate: np.ndarray, log_mass: np.ndarray, out: Smoothed
) -> np.ndarray:
    """Record what the frailty adds to step t's scores; return its part in each state."""
    count, mu, size = chain.counts[t], chain.mu[t], chain.size[t]
    drag = np.empty(rate.size)
    out.scores[t, 0] += 1.0
    out.scores[t, 3] = digamma_gap(count, size)
    for s in range(rate.size):
        mass = math.exp(log_mass[s])
        drag[s] = mass * frailty_given(count, mu + rate[s], size)
        out.scores[t, 0] -= drag[s]
        out.scores[t, 3] += mass * misfit_score(count, mu + rate[s], size)
    return drag


@jit
def backward(chain: Chain, lattice: np.ndarray, filtered: Filtered) -> Smoothed:
    """Smooth a forward pass of finite likelihood."""
    terms, messages, priors, offsets = filtered
    n, q = terms.size, chain.theta.size
    sizes = lattice_sizes(lattice)
    out = empty_smoothed(n, q)
    widest = 1
    for t in range(n):
        widest = max(widest, sizes[t])
    work = np.empty((3, widest))
    future = np.zeros(offsets[n, 0] - offsets[max(n - 1, 0), 0])
    for t in range(n - 1, -1, -1):
        size, oldest = sizes[t], sizes[t - q] if t >= q else 1
        middle = future.size // size
        prior = priors[offsets[t, 1] : offsets[t + 1, 1]]
        rest, row, joint = np.empty(size), np.empty(size), np.empty(middle)
        for j in range(size):
            for m in range(middle):
                joint[m] = messages[offsets[t, 0] + j * middle + m] + future[j * middle + m]
            rest[j] = log_sum(joint)
            row[j] = prior[j] + rest[j]
        rounding = log_sum(row)  # Zero in theory; removing it stops errors from adding up.
        for j in range(size):
            rest[j] -= rounding
        _score_prior(chain, lattice, t, prior, rest, out)

        first, fall = offspring_counts(chain, lattice, t)
        before = state_before(filtered, t)
        rate, log_rate = offspring_rates(chain, lattice, sizes, t)
        decay, (unit, offset) = decays(chain, t, rate), _centre(rate, log_rate)
        factor, log_offspring = np.empty(size), np.empty(size)
        for j in range(size):
            offspring = first - j * fall
            powers = offspring * math.log(unit) - offset - math.lgamma(offspring + 1.0)
            factor[j] = prior[j] + powers - terms[t] - rounding
            log_offspring[j] = math.log(offspring / unit)
        earlier, pull = np.empty(before.size), np.empty(before.size)
        for m in range(middle):
            a, b = m * oldest, (m + 1) * oldest
            for j in range(size):
                row[j] = future[j * middle + m] + factor[j]
            sum_over_powers(row, log_rate[a:b], first, fall, earlier[a:b], work)
            for j in range(size):
                row[j] += log_offspring[j]
            sum_over_powers(row, log_rate[a:b], first - 1, fall, pull[a:b], work)
        for s in range(before.size):
            earlier[s] -= decay[s] - offset
            pull[s] += before[s] - (decay[s] - offset)
            before[s] += earlier[s]
        rounding = log_sum(before)
        for s in range(before.size):
            pull[s], before[s] = _slope(pull[s] - rounding), before[s] - rounding
        _add_pull(pull, lattice, sizes, t, out.pull)
        if t >= chain.start and chain.size[t] < math.inf:
            _add_pull(_score_frailty(chain, t, rate, before, out), lattice, sizes, t, out.drag)
        future = earlier
    return out
