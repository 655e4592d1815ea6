"""Exact one-step-ahead terms and predictive laws.

A lattice that suits the whole series gives the right sum of terms but can split it wrongly:
before an outlier is seen, the innovations are believed to lie elsewhere. So the lattice is
widened, and then made finer, around any step whose term still responds to doing so.
"""

import numpy as np

from pymc_armapp.inarma.loops.arrays import Chain, CountArrays, as_chain
from pymc_armapp.inarma.loops.densities import log_probabilities
from pymc_armapp.inarma.loops.exact import solve
from pymc_armapp.inarma.loops.forward import Filtered, forward, offspring_rates, state_before
from pymc_armapp.inarma.loops.lattice import (
    MAX_SECONDS,
    TooCostlyError,
    cover_combs,
    lattice_sizes,
    price,
)
from pymc_armapp.inarma.loops.predictive import OneStep, Predictive, StepLaw, count_cdf, summarise


def _wider(chain: Chain, lattice: np.ndarray) -> np.ndarray:
    low, high, stride = lattice.T
    growth = (lattice_sizes(lattice) // 5 + 1) * stride
    low, high = np.maximum(low - growth, 0), np.minimum(high + growth, chain.counts)
    wider = np.column_stack([low, high, stride])
    cover_combs(chain, wider)
    return wider


def _finer(chain: Chain, lattice: np.ndarray) -> np.ndarray:
    low, high, stride = lattice.T
    return np.column_stack([low, high, np.maximum(3 * stride // 4, 1)])


def _settle(chain: Chain, lattice: np.ndarray) -> tuple[np.ndarray, Filtered]:
    """Grow the lattice until no term changes, and return it with its forward pass."""
    counts, q = chain.counts, chain.theta.size
    filtered = forward(chain, lattice)
    steps = np.arange(counts.size)
    # Rounding in the log-factorials of large counts must not be taken for truncation.
    scale = counts.max(initial=0) + 1.0
    tolerance = 2e-11 + 4e-15 * scale * np.log(scale)
    spent, memory = 0.0, 2 * q
    while True:
        for improve in (_wider, _finer):
            trial = improve(chain, lattice)
            if np.array_equal(trial, lattice):
                continue
            seconds, _, feasible = price(lattice_sizes(trial), q)
            spent += seconds + 1e-3
            if not feasible or spent > 3 * MAX_SECONDS:
                raise TooCostlyError
            terms = forward(chain, trial).terms
            moved = np.flatnonzero(~np.isclose(terms, filtered.terms, rtol=1e-14, atol=tolerance))
            if moved.size:
                break
        else:
            return lattice, filtered
        # The fault lies at or before a term that moved; look further back each time.
        near = np.searchsorted(moved, steps + memory, "right") > np.searchsorted(moved, steps)
        lattice = np.where(near[:, None], trial, lattice)
        filtered = forward(chain, lattice)
        memory += q


def _without_ma(chain: Chain, predictive: bool) -> tuple[np.ndarray, np.ndarray | None]:
    mean = chain.mu + chain.ar
    terms = log_probabilities(chain.counts, mean, chain.size)
    if not predictive:
        return terms, None
    below = count_cdf(chain.counts - 1, mean, chain.size)
    through = np.minimum(below + np.exp(terms), 1.0)
    return terms, np.array([mean, mean + mean**2 / chain.size, below, through])


def _by_lattice(chain: Chain, predictive: bool) -> tuple[np.ndarray, np.ndarray | None]:
    lattice, filtered = _settle(chain, solve(chain)[1])
    terms = filtered.terms.copy()
    if not predictive:
        return terms, None
    sizes = lattice_sizes(lattice)
    table = np.full((4, terms.size), np.nan)
    for t in range(chain.start, terms.size):
        rates, _ = offspring_rates(chain, lattice, sizes, t)
        weights = np.exp(state_before(filtered, t))
        law = StepLaw(chain.mu[t], chain.alpha, chain.size[t])
        table[:, t] = summarise(chain.counts[t], terms[t], law, rates, weights / weights.sum())
    return terms, table


def exact_one_step(series: CountArrays, *, predictive: bool = False) -> OneStep:
    """Return the one-step terms of a series, and if asked its predictive laws.

    They are exact unless counts are missing, which are bridged. Raises `TooCostlyError` beyond the
    limits of the pass, and with an MA part `ImpossibleError` for impossible counts.
    """
    summed = series.theta.size or series.alpha < np.inf
    terms, table = (_by_lattice if summed else _without_ma)(as_chain(series), predictive)
    unscored = series.missing | (np.arange(terms.size) < series.start)
    terms[unscored] = 0.0
    laws = None if table is None else Predictive(*np.where(unscored, np.nan, table))
    return OneStep(float(terms.sum()), 0.0, terms, laws)
