"""Exact, independent draws of the innovations, by sampling backwards through the filter.

The last state is drawn from its filtered law. Each earlier innovation is then drawn in
proportion to the filtered weight of the state it completes, times the probability of the
offspring that the later innovations leave.
"""

import math

import numpy as np

from pymc_armapp.backend.jit import jit
from pymc_armapp.inarma.loops.arrays import Chain, CountArrays, as_chain
from pymc_armapp.inarma.loops.exact import solve
from pymc_armapp.inarma.loops.forward import (
    Filtered,
    decays,
    forward,
    offspring_counts,
    offspring_rates,
    state_before,
)
from pymc_armapp.inarma.loops.lattice import LOW, STRIDE, TooCostlyError, lattice_sizes, price


@jit
def _walk_back(
    chain: Chain, lattice: np.ndarray, filtered: Filtered, state: np.ndarray, out: np.ndarray
) -> None:
    """Replace the uniforms in ``out`` (steps, draws) by innovations, from the final states."""
    n, q = chain.counts.size, chain.theta.size
    sizes = lattice_sizes(lattice)
    skipped = n - out.shape[0]
    for t in range(n - 1, skipped - 1, -1):
        before = state_before(filtered, t)
        rate, log_rate = offspring_rates(chain, lattice, sizes, t)
        decay = decays(chain, t, rate)
        first, fall = offspring_counts(chain, lattice, t)
        oldest = sizes[t - q] if t >= q else 1
        middle = before.size // oldest
        weight = np.empty(oldest)
        for d in range(state.size):
            j, base = state[d] // middle, state[d] % middle * oldest
            offspring = first - j * fall
            top = -math.inf
            for i in range(oldest):
                weight[i] = before[base + i] - decay[base + i]
                if offspring:
                    weight[i] += offspring * log_rate[base + i]
                top = max(top, weight[i])
            total = 0.0
            for i in range(oldest):
                total += math.exp(weight[i] - top)
                weight[i] = total
            target = (1.0 - out[t - skipped, d]) * total  # Positive, so zero weights are passed.
            i = 0
            while weight[i] < target:
                i += 1
            state[d] = base + i
            out[t - skipped, d] = lattice[t, LOW] + j * lattice[t, STRIDE]


def draw_innovations(
    series: CountArrays, draws: int, rng: np.random.Generator, *, last: int | None = None
) -> np.ndarray:
    """Draw the innovations of a complete series given its counts, from one forward pass.

    Parameters
    ----------
    series : Series
    draws : int
    rng : Generator
    last : int, optional
        Draw only this many final steps, as a forecast needs. A drawn step must visit every
        integer of its range, so at large counts this is much cheaper than drawing all.

    Returns
    -------
    (draws, n) or (draws, min(last, n)) int64 array

    Raises
    ------
    TooCostlyError
        Beyond the limits of the exact pass; `sweep` has none.
    """
    chain = as_chain(series)
    n = chain.counts.size
    steps = n if last is None else min(last, n)
    _, lattice, _ = solve(chain)
    lattice[n - steps :, STRIDE] = 1
    if not price(lattice_sizes(lattice), chain.theta.size)[2]:
        raise TooCostlyError
    filtered = forward(chain, lattice)
    final = np.exp(state_before(filtered, n))
    state = rng.choice(final.size, size=draws, p=final / final.sum())
    out = rng.random((steps, draws))
    _walk_back(chain, lattice, filtered, state, out)
    return np.ascontiguousarray(out.T, dtype=np.int64)
