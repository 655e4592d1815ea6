"""What comes next, given the past."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm

from pymc_armapp.analysis.backtest import backtest
from pymc_armapp.analysis.parameter_draws import (
    POSTERIOR_DRAWS,
    DataLike,
    ParameterDraws,
    Source,
    fitted_model,
)
from pymc_armapp.core.doubts import Note, warn
from pymc_armapp.core.forecast import Forecast
from pymc_armapp.data import Length
from pymc_armapp.data.arguments import Seed, whole
from pymc_armapp.data.limits import MAX_FUTURES, check_limit

#: The most steps ahead that a forecast's check covers by default.
_CHECKED = 8


def forecast(
    source: Source,
    data: DataLike | None = None,
    *,
    horizon: Length,
    draws: int = 1000,
    sequence: int | None = None,
    model: pm.Model | None = None,
    var_name: str | None = None,
    posterior_draws: int = POSTERIOR_DRAWS,
    random_seed: Seed = None,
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
        For events, ``marks``: the law of future marks. It is "gutenberg-richter" or "resample",
        fitted to the scored events; or numbers to resample, a SciPy or PyMC distribution, or a
        function of a size and a generator. By default magnitudes get Gutenberg-Richter's law, up
        to ``max_mark`` or else one above the largest so far, and other marks are resampled.
        ``max_events`` is the most in all draws together. For counts, the future values of
        ``covariates`` and ``exposure``, or of a ``mu`` or ``transmission`` that was a vector.
        Coupled series take one row each.

    Returns
    -------
    Forecast
        For counts, its ``check()`` scores such forecasts on the end of the record.

    Warns
    -----
    FitWarning
        For each doubt about the fit.
    """
    draws = whole("draws", draws)
    check_limit("futures", draws, MAX_FUTURES, "Use fewer `draws`.")
    found = ParameterDraws(source, data, model, var_name, min(posterior_draws, draws))
    conditioned, own = found.pick(sequence, "ap.forecast")
    shares = map(len, np.array_split(np.arange(draws), len(conditioned)))
    plan = list(zip(conditioned, shares, strict=True))
    rng = np.random.default_rng(random_seed)
    result = conditioned[0].forecast(plan, own, horizon, rng, **options)
    if found.fitted:  # a model in context may have left it by the time of the check
        model = fitted_model(source, model)
    result._check = partial(
        backtest,
        source,
        data,
        horizon=min(len(result.times), _CHECKED),
        sequence=sequence,
        model=model,
        var_name=var_name,
        random_seed=int(rng.integers(2**32)),
    )
    result.notes = [
        Note(f"Of the fit: {own}", "of_the_fit") for own in getattr(source, "notes", ())
    ]
    warn(result.notes)
    return result
