"""The rate of events given the past, in its three parts."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from pymc_armapp.analysis.sources import POSTERIOR_DRAWS, Source, is_posterior
from pymc_armapp.engine import PointSeries
from pymc_armapp.engine.series import PARTICLES


def tails(prob: float) -> list[float]:
    """Return the quantile levels of a central interval."""
    if not 0 < prob < 1:
        raise ValueError(f"`prob` must lie between 0 and 1, not {prob}.")
    return [(1 - prob) / 2, (1 + prob) / 2]


def intensity(
    source: Any,
    data: Any,
    times: Any,
    *,
    prob: float = 0.9,
    sequence: int | None = None,
    model: pm.Model | None = None,
    var_name: str | None = None,
    particles: int = PARTICLES,
    posterior_draws: int = POSTERIOR_DRAWS,
    random_seed: Any = None,
) -> pd.DataFrame:
    """Return the rate of events at some times, given the events strictly before each.

    Parameters
    ----------
    source : TensorVariable, MCEMResult or posterior
    data : Events or array_like, or None for a fit's own
    times : array_like
        Numbers or dates inside the window, in any order.
    prob : float, default 0.9
        The mass of a posterior's interval.
    sequence : int, optional
        Which sequence, if there are several.
    model, var_name, particles, posterior_draws, random_seed
        As for `log_likelihood`.

    Returns
    -------
    pandas.DataFrame
        One row a time: ``immigrant``, ``ma``, ``ar`` and their ``total``. With hidden immigrants
        the first is the background rate. A posterior gives means, and ``lower`` and ``upper``
        bounds on the total.
    """
    draws, events = Source(source, data, model, var_name, posterior_draws).pick(
        sequence, "ap.intensity"
    )
    first, rng, levels = draws[0], np.random.default_rng(random_seed), tails(prob)
    if not isinstance(first, PointSeries):
        raise TypeError(
            "ap.intensity is for event times. For counts, see ap.branching and ap.forecast."
        )
    times = np.atleast_1d(np.asarray(events.to_times(times), float))
    start, end = first.record.cut, first.record.end
    for position in np.flatnonzero(~((times >= start) & (times <= end)))[:1]:
        raise ValueError(
            f"The time {times[position]} at position {position} is outside the window ({start}, {end}). "
            "For later times, use ap.forecast."
        )
    ordered, place = np.unique(times, return_inverse=True)
    rates = np.array([one.filter(rng, particles, ordered).rates for one in draws])[:, place]  # type: ignore[attr-defined]
    table = pd.DataFrame(
        rates.mean(axis=0), pd.Index(times, name="time"), ["immigrant", "ma", "ar"]
    )
    table["total"] = table.sum(axis=1, skipna=False)
    if is_posterior(source):
        table["lower"], table["upper"] = np.quantile(rates.sum(axis=2), levels, axis=0)
    return table
