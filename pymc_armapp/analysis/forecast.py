"""What comes next, given the past."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import singledispatch
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from pymc_armapp.analysis.intensity import require_possible, tails
from pymc_armapp.analysis.sources import POSTERIOR_DRAWS, Source
from pymc_armapp.data.limits import MAX_EVENTS
from pymc_armapp.engine import PointSeries, Series

_GRID = 50


@dataclass(repr=False, eq=False)
class Forecast:
    """Simulated futures.

    Attributes
    ----------
    counts : numpy.ndarray
        For events, the total of each draw. For counts, one row a draw and one column a step.
    paths : list of Events, or of Counts
        The futures themselves.
    times : pandas.Index
        For events, a grid over the horizon. For counts, the steps. Dates if the data had them.
    curves : numpy.ndarray
        One row a draw: for events the number by each of ``times``, and for counts as ``counts``.
    """

    counts: np.ndarray
    paths: list
    times: pd.Index
    curves: np.ndarray

    def interval(self, prob: float = 0.9) -> np.ndarray:
        """Return the lower and upper ends of a central interval for ``counts``."""
        return np.quantile(self.counts, tails(prob), axis=0, method="inverted_cdf")

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Return the mean, the median and a central interval of ``curves`` at each time."""
        lower, median, upper = np.quantile(
            self.curves, sorted([*tails(prob), 0.5]), axis=0, method="inverted_cdf"
        )
        columns = {
            "mean": self.curves.mean(axis=0),
            "lower": lower,
            "median": median,
            "upper": upper,
        }
        return pd.DataFrame(columns, index=self.times)

    def __repr__(self) -> str:
        totals = self.counts.reshape(len(self.counts), -1).sum(axis=1)
        lower, upper = np.quantile(totals, tails(0.9), method="inverted_cdf")
        return (
            f"Forecast({len(totals)} draws; {totals.mean():.4g} in all, "
            f"90% within {lower:g} to {upper:g})"
        )


@singledispatch
def futures(
    first: Series,
    plan: Sequence[tuple[Any, int]],
    data: Any,
    horizon: Any,
    rng: np.random.Generator,
    **options: Any,
) -> Forecast:
    """Forecast a sequence. ``plan`` pairs its series at each draw with a number of paths."""
    raise NotImplementedError


@futures.register
def _event_futures(
    first: PointSeries,
    plan: Sequence[tuple[Any, int]],
    data: Any,
    horizon: Any,
    rng: np.random.Generator,
    *,
    max_events: int = MAX_EVENTS // 2,
) -> Forecast:
    start = float(first.record.end)
    length = data._axis.length(horizon, "horizon")
    if not 0 < length < np.inf:
        raise ValueError(f"`horizon` must be a positive length of time, not {horizon}.")
    paths, room = [], max_events
    for series, count in plan:
        require_possible(series, rng)
        paths += (new := series.futures(start + length, count, rng, max(room, 1)))
        room -= sum(map(len, new))
    paths = [paths[index]._on_axis_of(data) for index in rng.permutation(len(paths))]
    grid = np.linspace(start, start + length, _GRID + 1)[1:]
    curves = np.array([np.searchsorted(path.times, grid, side="right") for path in paths])
    times = pd.Index(grid if data.origin is None else data.to_dates(grid), name="time")
    return Forecast(np.array([len(path) for path in paths]), paths, times, curves)


def forecast(
    source: Any,
    data: Any = None,
    *,
    horizon: Any,
    draws: int = 1000,
    sequence: int | None = None,
    model: pm.Model | None = None,
    var_name: str | None = None,
    posterior_draws: int = POSTERIOR_DRAWS,
    random_seed: Any = None,
    **options: Any,
) -> Forecast:
    """Simulate the future given the past, with the offspring still due to past events.

    Parameters
    ----------
    source : TensorVariable, MCEMResult or posterior
        A posterior adds the uncertainty of the parameters.
    data : Events, Counts or array_like, optional
        By default a fit's own.
    horizon : float, str or timedelta
        How far past the end of the window: a time for events, a number of steps for counts.
    draws : int, default 1000
    sequence : int, optional
        Which sequence, if there are several.
    model, var_name, posterior_draws, random_seed
        As for `log_likelihood`.
    **options
        For events, ``max_events``: the most in all draws together. For counts, ``mu``: its future
        values, if it varies by step.

    Returns
    -------
    Forecast
    """
    if not isinstance(draws, (int, np.integer)) or draws < 1:
        raise ValueError(f"`draws` must be a whole number of at least 1, not {draws!r}.")
    found = Source(source, data, model, var_name, min(posterior_draws, draws))
    series, own = found.pick(sequence, "ap.forecast")
    shares = map(len, np.array_split(np.arange(draws), len(series)))
    plan = list(zip(series, shares, strict=True))
    return futures(series[0], plan, own, horizon, np.random.default_rng(random_seed), **options)
