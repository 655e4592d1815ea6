"""Are ranks uniform? The ECDF test of Säilynoja, Bürkner and Vehtari, with simultaneous bands."""

from functools import cache
from typing import Any

import numpy as np
from scipy import stats

_SIMULATIONS = 20_000


def rank(truth: float, draws: np.ndarray, rng: np.random.Generator) -> int:
    """Return how many draws are below the truth, breaking ties at random."""
    if np.isnan(truth) or np.isnan(draws).any():
        raise ValueError("NaN has no rank.")
    return int((draws < truth).sum() + rng.integers((draws == truth).sum() + 1))


def _grid(draws: int) -> np.ndarray:
    return np.arange(1, draws + 1) / (draws + 1)


def _counts(ranks: Any, draws: int) -> np.ndarray:
    return np.bincount(np.asarray(ranks, int), minlength=draws + 1).cumsum()[:-1]


def _tails(size: int, draws: int) -> np.ndarray:
    """Return the smaller binomial tail of each count (a row) at each grid point (a column)."""
    counts, law = np.arange(size + 1)[:, None], stats.binom(size, _grid(draws))
    return np.minimum(law.cdf(counts), law.sf(counts - 1))


@cache
def _null(size: int, draws: int) -> np.ndarray:
    """Return the smallest tail along each of many ECDFs of uniform ranks."""
    cells = np.full(draws + 1, 1 / (draws + 1))
    counts = np.random.default_rng(0).multinomial(size, cells, _SIMULATIONS).cumsum(axis=1)
    return _tails(size, draws)[counts[:, :-1], np.arange(draws)].min(axis=1)


def p_value(ranks: Any, draws: int) -> float:
    """Return the chance that uniform ranks in 0, ..., ``draws`` stray as far at any point."""
    smallest = _tails(len(ranks), draws)[_counts(ranks, draws), np.arange(draws)].min()
    return (1 + (_null(len(ranks), draws) <= smallest).sum()) / (1 + _SIMULATIONS)


def band(size: int, draws: int, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Return limits on the ECDF difference, which uniform ranks cross with chance ``level``."""
    inside = _tails(size, draws) >= np.quantile(_null(size, draws), level, method="lower")
    low, high = inside.argmax(axis=0), size - inside[::-1].argmax(axis=0)
    return low / size - _grid(draws), high / size - _grid(draws)


def calibrated(p_values: Any, level: float = 0.05) -> bool:
    """Return whether a family of tests passes, at a Bonferroni level for the whole family."""
    return bool(min(p_values) > level / len(p_values))


def plot(axes: Any, ranks: Any, draws: int, levels: tuple[float, ...]) -> None:
    """Draw the ECDF of some ranks less the uniform one, over a band for each level."""
    grid = np.concatenate([[0], _grid(draws), [1]])
    for level in levels:
        low, high = (np.pad(limit, 1) for limit in band(len(ranks), draws, level))
        axes.fill_between(grid, low, high, color="0.5", alpha=0.2, linewidth=0)
    axes.plot(grid, np.pad(_counts(ranks, draws) / len(ranks) - _grid(draws), 1))
