"""How well a forecast of counts did, and the naive forecast that it has to beat."""

from typing import NamedTuple

import numpy as np
import scipy

from pymc_armapp.core.forecast import HUB_LEVELS
from pymc_armapp.data.arguments import tails


class Outcomes(NamedTuple):
    """Some counts (n,), and what was forecast of each.

    ``below`` and ``through`` are the forecast probabilities of a smaller count, and of one no
    larger. ``quantiles`` (n, levels) are at the hubs' levels.
    """

    counts: np.ndarray
    below: np.ndarray
    through: np.ndarray
    quantiles: np.ndarray

    @classmethod
    def of_draws(cls, counts: np.ndarray, draws: np.ndarray) -> "Outcomes":
        """Describe forecasts that are samples (n, draws)."""
        quantiles = np.quantile(draws, HUB_LEVELS, axis=1, method="inverted_cdf").T
        below, through = draws < counts[:, None], draws <= counts[:, None]
        return cls(counts, below.mean(axis=1), through.mean(axis=1), quantiles)

    def coverage(self, prob: float) -> float:
        """Return how often a central interval held the count, allowing for discreteness.

        A count at the end of an interval is inside by the part of its probability that is, so a
        true model scores ``prob`` however small the counts.
        """
        (low, high), width = tails(prob), self.through - self.below
        overlap = np.clip(self.through, low, high) - np.clip(self.below, low, high)
        inside = (low <= self.below) & (self.below <= high)
        return float(np.where(width > 0, overlap / np.where(width > 0, width, 1), inside).mean())

    def inside(self, prob: float) -> float:
        """Return how often the count lay between the ends of a central interval, or on one."""
        low, high = tails(prob)
        return float(np.mean((self.through >= low) & (self.below < high)))

    def weighted_interval_score(self) -> float:
        """Return the mean score of Bracher et al. (2021), which is twice the pinball loss."""
        errors = self.counts[:, None] - self.quantiles
        return float(2 * np.mean(errors * (HUB_LEVELS - (errors < 0))))


def _naive_law(last: np.ndarray, log_size: float) -> scipy.stats.rv_discrete:
    size = np.exp(log_size)
    return scipy.stats.nbinom(size, size / (size + last + 0.5))


def naive(
    last: np.ndarray, counts: np.ndarray, earlier: tuple[np.ndarray, np.ndarray]
) -> tuple[Outcomes, np.ndarray]:
    """Forecast each count by the ``last`` one seen. Return that, and its log probabilities.

    The law is negative binomial about the last count plus a half. Its dispersion is fitted to
    ``earlier`` pairs of the same kind.
    """
    log_size = scipy.optimize.minimize_scalar(
        lambda own: -_naive_law(earlier[0], own).logpmf(earlier[1]).sum(), bounds=(-4, 16)
    ).x
    law, quantiles = _naive_law(last, log_size), _naive_law(last[:, None], log_size).ppf(HUB_LEVELS)
    return Outcomes(counts, law.cdf(counts - 1), law.cdf(counts), quantiles), law.logpmf(counts)
