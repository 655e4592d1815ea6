"""The residuals of counts, and where the counts came from."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from pymc_armapp.analysis.branching import origins
from pymc_armapp.analysis.residuals import one_step_residuals
from pymc_armapp.data import Counts
from pymc_armapp.engine import CountSeries
from pymc_armapp.numerics import counts as core


@one_step_residuals.register(CountSeries)
def _residuals(
    series: CountSeries, rng: np.random.Generator, particles: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return Pearson residuals and the randomised PIT, which are NaN at missing counts."""
    values, start = series.record.values, series.unscored
    series.require_possible()
    place = rng.random(len(values))
    result = series.one_step(rng, particles, predictive=True)
    if result.predictive is None or not np.isfinite(result.value):
        raise ValueError("No particle explains the counts. Raise `particles`.")
    mean, variance, below, through = result.predictive
    pearson = (values - mean) / np.sqrt(np.where(variance > 0, variance, 1.0))
    return pearson[start:], (below + place * (through - below))[start:]


def _expected(series: CountSeries, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Return each step's expected innovations, MA offspring and AR offspring, as three rows."""
    arrays = series.arrays
    series.require_possible()
    if series.record.immigrants is None and not series.why_no_block():
        with suppress(core.TooCostlyError):
            exact = core.expected_origins(arrays)
            return np.array([exact.innovations, exact.ma.sum(axis=1), exact.ar.sum(axis=1)])
    total = np.zeros((3, len(arrays.counts)))
    for latent in series.draws(draws, rng):
        counts, innovations = series.state(latent, rng)
        ma, ar = core.lagged(arrays.theta, innovations), core.lagged(arrays.phi, counts)
        pull = (counts - innovations) / np.where(ma + ar > 0, ma + ar, 1.0)
        total += [innovations, pull * ma, pull * ar]
    return total / draws


@origins.register(CountSeries)
def _origins(
    first: CountSeries,
    series: Sequence[CountSeries],
    data: Counts,
    draws: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    parts = sum(_expected(one, -(-draws // len(series)), rng) for one in series) / len(series)
    table = pd.DataFrame(np.transpose(parts), data.index, ["immigrant", "ma", "ar"])
    # The model does not say where the offspring in the counts that it conditions on came from.
    given = (np.arange(len(data)) < first.unscored) & ~np.isnan(data.values)
    table.loc[given, ["ma", "ar"]] = np.nan
    table.insert(0, "count", data.values)
    return table
