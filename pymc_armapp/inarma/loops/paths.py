"""Simulation of counts with their innovations, from an empty or a given past.

The frailties and the innovations (..., steps) are independent of the past, and are drawn first.
Each count then adds a Poisson number of offspring, whose mean weighs what came before it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pymc_armapp.backend.jit import jit
from pymc_armapp.inarma.loops.arrays import ar_lags, nonnegative, whole_numbers

MAX_CAP = 1e15  # Counts up to here are exact as floats.


class Paths(NamedTuple):
    """Simulated series; the leading axes are those of the broadcast inputs."""

    counts: np.ndarray  # (..., n) int64
    innovations: np.ndarray  # (..., n) int64
    exploded_at: np.ndarray  # (...) first step beyond the cap, or -1. From it on both hold -1.


def draw_frailties(shape: tuple[int, ...], size: ArrayLike, rng: np.random.Generator) -> np.ndarray:
    """Draw gamma factors of mean 1 and variance ``1 / size``."""
    size, frailty = np.broadcast_to(size, shape), np.ones(shape)
    mixed = np.isfinite(size)
    frailty[mixed] = rng.gamma(size[mixed]) / size[mixed]
    return frailty


def draw_unconditional(mu: np.ndarray, alpha: ArrayLike, rng: np.random.Generator) -> np.ndarray:
    """Draw innovations from their prior, with the shape of ``mu``."""
    return rng.poisson(np.minimum(mu * draw_frailties(mu.shape, alpha, rng), 2 * MAX_CAP))


@jit
def lagged_sum(coefficients: np.ndarray, values: np.ndarray, t: int) -> float:
    """Return ``sum_k coefficients[k] * values[t - 1 - k]``, with zeros before the series."""
    total = 0.0
    for k in range(min(coefficients.size, t)):
        total += coefficients[k] * values[t - 1 - k]
    return total


class _Rates(NamedTuple):
    """What the offspring depend on, with a row for each path."""

    theta: np.ndarray
    phi: np.ndarray
    gain: np.ndarray
    frailty: np.ndarray
    psi: np.ndarray  # (paths, 1), as is the next
    memory: np.ndarray


@jit
def _add_offspring(
    counts: np.ndarray,
    innovations: np.ndarray,
    rates: _Rates,
    coupling: np.ndarray,
    cap: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Fill in the counts. Paths come in groups, one for each of the coupled series."""
    (paths, n), series = counts.shape, coupling.shape[0]
    theta, phi, gain, frailty, psi, memory = rates
    start, exploded_at = n - gain.shape[1], np.full(paths, -1)
    for first in range(0, paths, series):
        for t in range(start, n):
            for d in range(first, first + series):
                x, e = counts[d], innovations[d]
                if exploded_at[d] < 0:
                    memory[d, 0] = lagged_sum(phi[d], x, t) + psi[d, 0] * memory[d, 0]
                    rate = gain[d, t - start] * (lagged_sum(theta[d], e, t) + memory[d, 0])
                    for parent in range(series):
                        rate += coupling[d - first, parent] * max(counts[first + parent, t - 1], 0)
                    x[t] = e[t] + rng.poisson(min(rate * frailty[d, t - start], 2 * MAX_CAP))
                    if x[t] > cap:
                        exploded_at[d] = t - start
                if exploded_at[d] >= 0:
                    x[t] = e[t] = -1
    return exploded_at


def simulate(
    mu: ArrayLike,
    theta: ArrayLike,
    phi: ArrayLike,
    rng: np.random.Generator,
    *,
    alpha: ArrayLike = np.inf,
    size: ArrayLike = np.inf,
    psi: ArrayLike = 0.0,
    gain: ArrayLike = 1.0,
    coupling: ArrayLike = ((0.0,),),
    past_counts: ArrayLike = (),
    past_innovations: ArrayLike = (),
    past_memory: ArrayLike = 0.0,
    cap: float = 1e12,
) -> Paths:
    """Simulate n further steps. Leading axes broadcast, with one path each.

    Parameters
    ----------
    mu, gain : (..., n) array
    theta, phi : (..., q) and (..., p) arrays
    rng : Generator
    alpha, size, psi : (...) array
        The dispersions of the innovations and of the counts, ``inf`` for none; and the feedback.
    coupling : (d, d) array
        If d is above 1, the last of the leading axes holds d series that feed one another.
    past_counts, past_innovations : (..., any) arrays
        The steps just before, oldest first. Their lengths may differ; earlier steps are zeros.
    past_memory : (...) array
        The memory at the last of those steps.
    cap : float
        A path stops at its first count above this, which is at most 1e15.
    """
    columns = [np.asarray(own, float)[..., None] for own in (alpha, size, psi, past_memory)]
    if not (np.all(columns[0] > 0) and np.all(columns[1] > 0) and 0 < cap <= MAX_CAP):
        raise ValueError(f"alpha and size must be positive, and cap between 0 and {MAX_CAP:g}")
    arrays = [
        *np.broadcast_arrays(nonnegative("mu", mu), nonnegative("transmission", gain)),
        nonnegative("theta", theta),
        ar_lags(phi, psi),
        *columns,
        whole_numbers("past_counts", past_counts),
        whole_numbers("past_innovations", past_innovations),
    ]
    batch = np.broadcast_shapes(*(a.shape[:-1] for a in arrays))
    paths = int(np.prod(batch))
    means, gains, ma, ar, alphas, sizes, psis, memory, *pasts = (
        np.broadcast_to(a, (*batch, a.shape[-1])).reshape(paths, a.shape[-1]).copy() for a in arrays
    )
    start, n = max(ma.shape[1], ar.shape[1], 1), means.shape[1]
    counts, innovations = np.zeros((2, paths, start + n), np.int64)
    for target, past in zip((counts, innovations), pasts, strict=True):
        kept = min(start, past.shape[1])
        target[:, start - kept : start] = past[:, past.shape[1] - kept :]
    frailty = draw_frailties(means.shape, sizes, rng)
    innovations[:, start:] = draw_unconditional(means * frailty, alphas, rng)
    rates, links = _Rates(ma, ar, gains, frailty, psis, memory), nonnegative("coupling", coupling)
    exploded_at = _add_offspring(counts, innovations, rates, links, float(cap), rng)
    return Paths(
        counts[:, start:].reshape(*batch, n),
        innovations[:, start:].reshape(*batch, n),
        exploded_at.reshape(batch),
    )
