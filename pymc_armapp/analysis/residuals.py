"""Whether the data look as the model says they should, given their own past."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pymc as pm
import scipy

from pymc_armapp.analysis.parameter_draws import POSTERIOR_DRAWS, DataLike, ParameterDraws, Source
from pymc_armapp.core.conditioned import Conditioned
from pymc_armapp.core.protocols import PARTICLES
from pymc_armapp.data.arguments import Seed, whole


@dataclass(repr=False, eq=False)
class Residuals:
    """One-step-ahead residuals, and tests of them.

    The p-values take the parameters as known, so on the data that were fitted they run high.

    Attributes
    ----------
    values : numpy.ndarray
        For events, the rescaled gaps: independent unit exponentials under the model. For counts,
        Pearson residuals. With a posterior, their mean over its draws.
    pit : numpy.ndarray
        The probability integral transform: independent uniforms under the model.
    ks_statistic, ks_pvalue : float
        The Kolmogorov-Smirnov test that ``pit`` is uniform.
    serial_statistic, serial_pvalue : float
        The Ljung-Box test that the normal scores of ``pit`` are uncorrelated up to ``lags``.
    lags : int
    draws : numpy.ndarray
        ``values`` at each parameter draw, one row a draw.
    ks_pvalues : numpy.ndarray
        ``ks_pvalue`` at each parameter draw.
    """

    values: np.ndarray
    pit: np.ndarray
    ks_statistic: float
    ks_pvalue: float
    serial_statistic: float
    serial_pvalue: float
    lags: int
    draws: np.ndarray
    ks_pvalues: np.ndarray

    def __repr__(self) -> str:
        return (
            f"Residuals({len(self.values)} values; Kolmogorov-Smirnov p = {self.ks_pvalue:.3g}; "
            f"Ljung-Box p = {self.serial_pvalue:.3g} at {self.lags} lags)"
        )


def _joined(
    sequences: list[Conditioned], seed: int, particles: int
) -> tuple[np.ndarray, np.ndarray]:
    """Lay the residuals end to end. Every draw of the parameters shares any randomisation."""
    each, carried = [], 0.0
    for one, rng in zip(sequences, np.random.default_rng(seed).spawn(len(sequences)), strict=True):
        each.append(one.raw_residuals(rng, particles, carried))
        carried = each[-1].carried
    return np.concatenate([own.values for own in each]), np.concatenate([own.pit for own in each])


def autocorrelation(pit: np.ndarray, lags: int) -> np.ndarray:
    """Return the autocorrelation of normal scores at lags 1 and up."""
    scores = scipy.stats.norm.ppf(scipy.stats.rankdata(pit) / (len(pit) + 1))
    scores -= scores.mean()
    return np.array([scores[lag:] @ scores[:-lag] for lag in range(1, lags + 1)]) / (
        scores @ scores or np.nan
    )


def residuals(
    source: Source,
    data: DataLike | None = None,
    *,
    lags: int | None = None,
    model: pm.Model | None = None,
    var_name: str | None = None,
    particles: int = PARTICLES,
    posterior_draws: int = POSTERIOR_DRAWS,
    random_seed: Seed = None,
) -> Residuals:
    """Check a process against data, by what each event or count is given those before it.

    Parameters
    ----------
    source : TensorVariable, MCEMResult or posterior
    data : Events, Counts, array_like or a list of them, optional
        By default a fit's own. Several sequences are laid end to end: the quiet time that ends
        one counts towards the first gap of the next.
    lags : int, optional
        For the test of serial dependence. By default 10, or a fifth of the data if that is less.
    model, var_name, particles, posterior_draws, random_seed
        As for `log_likelihood`.

    Returns
    -------
    Residuals
    """
    particles = whole("particles", particles, 2)
    seed = int(np.random.default_rng(random_seed).integers(2**62))
    return tested(
        ParameterDraws(source, data, model, var_name, posterior_draws), seed, lags, particles
    )


def tested(
    draws: Iterable[list[Conditioned]],
    seed: int,
    lags: int | None = None,
    particles: int = PARTICLES,
) -> Residuals:
    """Return the residuals of some sequences, given at each draw of the parameters."""
    values, pits = zip(
        *(_joined(conditioned, seed, particles) for conditioned in draws), strict=True
    )
    pit = np.mean(pits, axis=0)
    known, n = np.isfinite(pit), np.isfinite(pit).sum()
    if n < 2:
        raise ValueError(f"Residual tests need at least two residuals, and these data give {n}.")
    if (lags := max(min(10, n // 5), 1) if lags is None else whole("lags", lags)) >= n:
        raise ValueError(f"`lags` must be between 1 and {n - 1}, not {lags}.")
    ks = scipy.stats.kstest(pit[known], "uniform")
    squares = autocorrelation(pit[known], lags) ** 2
    serial = n * (n + 2.0) * np.sum(squares / (n - np.arange(1, lags + 1)))
    return Residuals(
        values=np.mean(values, axis=0),
        pit=pit,
        ks_statistic=float(ks.statistic),
        ks_pvalue=float(ks.pvalue),
        serial_statistic=float(serial),
        serial_pvalue=float(scipy.stats.chi2.sf(serial, lags)),
        lags=int(lags),
        draws=np.array(values),
        ks_pvalues=np.array([scipy.stats.kstest(own[known], "uniform").pvalue for own in pits]),
    )
