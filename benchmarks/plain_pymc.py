"""The ARMA point process as one would write it without this package."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from benchmarks import cases

#: Pairs further apart than this many true scales are left out. A narrow band favours this model.
_BAND = 12


def _excitation(times: np.ndarray, weights: Any, scale: Any, reach: float) -> Any:
    lags = times[:, None] - times
    target, source = np.nonzero((lags > 0) & (lags < reach))
    terms = weights[source] * pt.exp(-lags[target, source] / scale)
    return pt.inc_subtensor(pt.zeros(len(times))[target], terms) / scale


def model(size: int) -> pm.Model:
    """Return Bernoulli flags and a banded Potential. PyMC gives them BinaryGibbsMetropolis."""
    events, truth = cases.data("arma", size), cases.TRUTH["arma"]
    times, end = events.times, events.window[1]
    with pm.Model() as plain:
        mu, gamma, ma_scale, eta, ar_scale = cases.arma_priors().values()
        flags = pm.Bernoulli("events_immigrants", 0.5, shape=size)
        rate = gamma * _excitation(times, flags, ma_scale, _BAND * truth["ma_scale"])
        rate += eta * _excitation(times, pt.ones(size), ar_scale, _BAND * truth["ar_scale"])
        mass = mu * end - gamma * (flags * pt.expm1((times - end) / ma_scale)).sum()
        mass -= eta * pt.expm1((times - end) / ar_scale).sum()
        # The constant cancels the flags' prior.
        pm.Potential("events", pt.log(pt.where(flags, mu, rate)).sum() - mass + size * np.log(2))
    return plain
