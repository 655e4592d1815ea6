"""Metropolis-Hastings over the innovations and the missing counts, given the parameters.

A move adds a jump to one step's innovation, to its count, or to both. An observed count allows
only the first; a missing one gets all three. The jump is uniform on ±1, ..., ±reach, with the
reach a few conditional standard deviations, read from the curvature at the current state. The
reverse move has its own reach, which gives the Hastings factor. A move costs a term for each later
step that it reaches.

The target is the product over steps of

    Binomial(innovation; count, share)                       if t < start and observed,
    Prior(innovation) * Poisson(count - innovation; rate)    otherwise, times any frailty's factor.

Dispersed counts with no MA part have nothing that reads their innovations, which would only hold
the missing counts back. There the target is the law of the counts alone.

So a count missing among the first ``start`` steps cannot be conditioned on, and follows the
model with zeros before the series. That law is proper for all parameters, but leans low: drop
leading gaps from a series first.
"""

import math

import numpy as np

from pymc_armapp.backend.jit import jit
from pymc_armapp.inarma.loops.arrays import CountArrays
from pymc_armapp.inarma.loops.densities import (
    log_binomial,
    log_frailty,
    log_negative_binomial,
    log_poisson,
    xlogy,
)
from pymc_armapp.inarma.loops.memory import impulse, memory, steady_memory
from pymc_armapp.inarma.loops.paths import MAX_CAP, lagged_sum

_REACH = 4.0  # Standard deviations; about the best for a uniform jump on a Gaussian.
_CANCELLED = 1e-4  # A running rate this far below its peak is summed afresh.


@jit
def _reach(curvature: float, limit: float) -> int:
    return max(int(min(_REACH / math.sqrt(curvature), limit)), 1)


@jit
def _jump(uniform: float, reach: int) -> int:
    jump = int(uniform * 2 * reach) - reach
    return jump + 1 if jump >= 0 else jump


@jit
def _decay(count: int, mean: float, change: float, size: float) -> float:
    """Return what a change in a step's mean takes from its log probability, but for the power."""
    return change if size == math.inf else (count + size) * math.log1p(change / (mean + size))


@jit
def _own_curvature(
    innovation: int, count: int, alpha: float, d_innovation: int, d_count: int
) -> float:
    u = innovation + 1.0
    prior = d_innovation / (u * (1.0 + u / alpha))
    return prior + abs(d_count - d_innovation) / (count - innovation + 1.0)


@jit
def _log_step(series: CountArrays, t: int, count: int, innovation: int, rate: float) -> float:
    if t < series.start and not series.missing[t]:
        return log_binomial(innovation, count, series.share)
    own = log_negative_binomial(innovation, series.mu[t], series.alpha)
    frailty = log_frailty(count, series.mu[t] + rate, series.size)
    return own + log_poisson(count - innovation, rate) + frailty


@jit
def joint_terms(series: CountArrays, x: np.ndarray, e: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """Return each step's factor in the log density of counts x and innovations e."""
    terms = np.empty(x.size)
    for t in range(x.size):
        terms[t] = _log_step(series, t, x[t], e[t], rate[t])
    return terms


@jit
def _rates(series: CountArrays, x: np.ndarray, e: np.ndarray) -> np.ndarray:
    (rate,) = memory(series.phi, series.psi, x, series.level)
    for t in range(x.size):
        rate[t] = series.gain[t] * (lagged_sum(series.theta, e, t) + rate[t]) + series.inflow[t]
    return rate


@jit
def _sweep(
    series: CountArrays, x: np.ndarray, e: np.ndarray, uniform: bool, noise: np.ndarray
) -> tuple[int, int]:
    """Update counts x and innovations e in place, with one row of ``noise`` (moves, 3) a move."""
    _, missing, mu, transmission, _, theta, phi, psi, _, alpha, size, _, start = series
    n, response = x.size, impulse(phi, psi, x.size)
    rate, modelled = _rates(series, x, e), np.empty(n, np.int64)
    peak, floor = rate.copy(), _rates(series, 0 * x, 0 * e)
    site, kind = np.empty(noise.shape[0], np.int64), np.empty(noise.shape[0], np.int64)
    moves = 0
    for t in range(n):
        modelled[t] = t >= start or missing[t]
        for k in range(3 if missing[t] else 1):
            site[moves], kind[moves] = t, k
            moves += 1
    slope, new_rate = np.empty(theta.size + response.size), np.empty(theta.size + response.size)
    proposed = accepted = 0
    for move in range(moves):
        pick = int(noise[move, 0] * moves) if uniform else move
        t, d_e, d_x = site[pick], int(kind[pick] < 2), int(kind[pick] > 0)
        old_e, old_x = e[t], x[t]
        if old_x == 0 and not missing[t]:
            continue
        proposed += 1
        leads = min(max(theta.size, d_x * response.size), n - 1 - t)
        dispersion = alpha if modelled[t] else math.inf
        curvature = _own_curvature(old_e, old_x, dispersion, d_e, d_x)
        for k in range(leads):
            s = t + 1 + k
            slope[k] = d_e * theta[k] if k < theta.size else 0.0
            slope[k] += d_x * response[k] if k < response.size else 0.0
            slope[k] *= modelled[s] * transmission[s]
            if slope[k] > 0.0:
                curvature += (x[s] - e[s]) * (slope[k] / (rate[s] + slope[k])) ** 2
        limit = 1.0 if uniform else MAX_CAP if missing[t] else float(old_x)
        reach = _reach(curvature, limit)
        jump = _jump(noise[move, 1], reach)
        new_e, new_x = old_e + d_e * jump, old_x + d_x * jump
        if not 0 <= new_e <= new_x <= 2 * MAX_CAP:
            continue

        gain = _log_step(series, t, new_x, new_e, rate[t])
        gain -= _log_step(series, t, old_x, old_e, rate[t])
        e[t], x[t] = new_e, new_x
        curvature = _own_curvature(new_e, new_x, dispersion, d_e, d_x)
        for k in range(leads):
            s = t + 1 + k
            new_rate[k] = rate[s] + slope[k] * jump
            if slope[k] > 0.0:
                if new_rate[k] < _CANCELLED * peak[s]:  # Losing the last parent must give 0.
                    own = lagged_sum(theta, e, s) + lagged_sum(response, x, s)
                    new_rate[k] = floor[s] + transmission[s] * own
                gain += xlogy(x[s] - e[s], new_rate[k] / rate[s])
                gain -= _decay(x[s], mu[s] + rate[s], slope[k] * jump, size)
                curvature += (x[s] - e[s]) * (slope[k] / (new_rate[k] + slope[k])) ** 2
        back = _reach(curvature, limit)
        if abs(jump) <= back and math.log(noise[move, 2]) < gain + math.log(reach / back):
            accepted += 1
            for k in range(leads):
                s = t + 1 + k
                rate[s], peak[s] = new_rate[k], max(peak[s], new_rate[k])
        else:
            e[t], x[t] = old_e, old_x
    return proposed, accepted


@jit
def _sweep_counts(series: CountArrays, x: np.ndarray, noise: np.ndarray) -> tuple[int, int]:
    """Update the missing counts of a dispersed series with no MA part, three times each."""
    response, size, mu = impulse(series.phi, series.psi, x.size), series.size, series.mu
    rate, gaps, accepted = _rates(series, x, x), np.flatnonzero(series.missing), 0
    for move in range(3 * gaps.size):
        t = gaps[move // 3]
        mean, leads = mu[t] + rate[t], min(response.size, x.size - 1 - t)
        # The reach does not depend on this count, so the move is symmetric.
        reach = _reach(1.0 / (mean + mean * mean / size), MAX_CAP) // 3 ** (move % 3) + 1
        jump = _jump(noise[move, 1], reach)
        if not 0 <= x[t] + jump <= MAX_CAP:
            continue
        gain = log_negative_binomial(x[t] + jump, mean, size)
        gain -= log_negative_binomial(x[t], mean, size)
        for s in range(t + 1, t + 1 + leads):
            if s >= series.start or series.missing[s]:
                change, mean = series.gain[s] * response[s - t - 1] * jump, mu[s] + rate[s]
                gain += xlogy(x[s], max(1.0 + change / mean, 0.0)) - _decay(
                    x[s], mean, change, size
                )
        if math.log(noise[move, 2]) < gain:
            x[t], accepted = x[t] + jump, accepted + 1
            for s in range(t + 1, t + 1 + leads):
                rate[s] = max(rate[s] + series.gain[s] * response[s - t - 1] * jump, 0.0)
    return 3 * gaps.size, accepted


def sweep(
    series: CountArrays,
    counts: np.ndarray,
    innovations: np.ndarray,
    rng: np.random.Generator,
    *,
    sweeps: int = 1,
    moves: str = "scaled",
) -> tuple[int, int]:
    """Update a state of finite density in place; return the moves proposed and accepted.

    Parameters
    ----------
    series : Series
    counts, innovations : (n,) int64 arrays
        The state, as from `starting_state`. Counts change only where they are missing.
    rng : Generator
    sweeps : int
        Each makes one move an observed step and three a missing one. Steps observed as zero
        have nothing to move and are not counted.
    moves : {"scaled", "uniform"}
        Scaled jumps at each step in turn, or a birth or death of one at random steps.
    """
    if moves not in ("scaled", "uniform"):
        raise ValueError(f"moves must be 'scaled' or 'uniform', not {moves!r}")
    if any(a.shape != series.counts.shape or a.dtype != np.int64 for a in (counts, innovations)):
        raise ValueError("counts and innovations must be int64 arrays as long as the series")
    altered = (counts != series.counts) & ~series.missing
    if np.any(altered | (innovations < 0) | (innovations > counts)):
        raise ValueError("the state must keep the observed counts, with 0 <= innovation <= count")
    shape = (counts.size + 2 * np.count_nonzero(series.missing), 3)
    proposed = accepted = 0
    for _ in range(sweeps):
        if series.size < np.inf and not series.theta.size:
            tried, taken = _sweep_counts(series, counts, rng.random(shape))
            innovations[:] = split_counts(series, counts, rng)
        else:
            noise = rng.random(shape)
            tried, taken = _sweep(series, counts, innovations, moves == "uniform", noise)
        proposed, accepted = proposed + tried, accepted + taken
    return proposed, accepted


def innovation_chances(series: CountArrays, counts: np.ndarray) -> np.ndarray:
    """Return the chance that a case is an innovation, with no MA part and no ``alpha``."""
    total = series.mu + _rates(series, counts, counts)
    given = (np.arange(counts.size) < series.start) & ~series.missing
    return np.where(given, series.share, series.mu / np.where(total > 0, total, 1.0))


def split_counts(series: CountArrays, counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw the innovations among complete counts, with no MA part and no ``alpha``."""
    return rng.binomial(counts, innovation_chances(series, counts))


@jit
def starting_state(series: CountArrays) -> tuple[np.ndarray, np.ndarray]:
    """Return counts (n,), with the missing ones filled, and innovations (n,) to start from.

    Each is near its mean given the past, rounded up: every possible parent then exists, so the
    density is finite if that of any state is.
    """
    counts, missing, mu, gain, inflow, theta, phi, psi, level, _, _, share, start = series
    x, e = np.empty(counts.size, np.int64), np.empty(counts.size, np.int64)
    carried = steady_memory(phi, psi, level)
    for t in range(counts.size):
        carried = lagged_sum(phi, x, t) + steady_memory(phi[t:], 0.0, level) + psi * carried
        rate = gain[t] * (lagged_sum(theta, e, t) + carried) + inflow[t]
        if missing[t]:
            e[t] = math.ceil(min(mu[t], MAX_CAP))
            x[t] = e[t] + math.ceil(min(rate, MAX_CAP))
        else:
            chance = share if t < start else mu[t] / (mu[t] + rate) if mu[t] > 0.0 else 0.0
            x[t], e[t] = counts[t], math.ceil(counts[t] * chance)
    return x, e
