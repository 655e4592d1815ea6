"""Small posteriors built by hand, and references that follow from the dense likelihood."""

import warnings
from dataclasses import dataclass

import arviz as az
import numpy as np
import pymc as pm
from scipy import stats

import pymc_armapp as ap
from tests import reference
from tests.cases import EVENTS, exponential

#: The chance that any one statistical check fails although the code is right.
LEVEL = 1e-5
TRUTH = {"mu": 0.4, "gamma": 2.5, "ma_scale": 0.8, "eta": 0.4, "ar_scale": 0.3}
OTHER = {"mu": 0.9, "gamma": 0.7, "ma_scale": 0.3, "eta": 0.2, "ar_scale": 1.1}


def posterior(*points, chains=1):
    """A posterior whose draws are these dicts, chain by chain."""
    columns = {name: np.array([point[name] for point in points]) for name in points[0]}
    draws = {k: v.reshape(chains, -1, *v.shape[1:]) for k, v in columns.items()}
    if az.__version__.startswith("0."):
        return az.from_dict(posterior=draws)
    return az.from_dict({"posterior": draws})


def free_model(events=EVENTS, coords=None, **options):
    """The ARMA process ``x``, with its five parameters free."""
    with pm.Model(coords=coords) as model:
        free = {name: pm.LogNormal(name) for name in TRUTH}
        ap.ARMAPointProcess("x", observed=events, **exponential(**free) | options)
    return model


def mcem(model, **options):
    """Fit a model whose doubts are beside the point."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ap.FitWarning)
        return ap.mcem(model, **{"random_seed": 0, "starts": 1} | options)


def assert_share(hits, trials, chance):
    """A number of hits is binomial. A sum of probabilities, which varies less, is rounded."""
    lower, upper = stats.binom.interval(1 - LEVEL, trials, np.clip(chance, 0, 1))
    assert np.all((lower <= np.round(hits)) & (np.round(hits) <= upper)), (hits, lower, upper)


@dataclass(frozen=True)
class Barred(reference.Dense):
    """A process in which the event at ``child`` cannot be the offspring of some parents."""

    child: float = np.nan
    sides: tuple = ()
    parent: float | None = None

    def _barred(self, side, parents, marks, targets, end):
        rates, mass = getattr(reference.Dense, side)(self, parents, marks, targets, end)
        if side in self.sides:
            rates[np.ix_(targets == self.child, (parents == self.parent) | (not self.parent))] = 0
        return rates, mass

    def ma(self, *arguments):
        return self._barred("ma", *arguments)

    def ar(self, *arguments):
        return self._barred("ar", *arguments)


def chance_of_origin(dense, events, child, sides, parent=None):
    """The share of the likelihood that is lost by barring an origin."""
    data = events.times, events.window, events.marks
    barred = Barred(**vars(dense), child=child, sides=sides, parent=parent)
    return -np.expm1(barred.marginal(*data) - dense.marginal(*data))


def kinds(dense, events):
    """(events, 3): the chances of having no parent, an MA parent and an AR parent."""
    ma, ar = (
        np.array([chance_of_origin(dense, events, time, (side,)) for time in events.times])
        for side in ("ma", "ar")
    )
    return np.column_stack([1 - ma - ar, ma, ar])


def up_to(dense, events, end, then=()):
    """The log density of the events before a time, and of any at that time."""
    early = events.times < end
    marks = None if events.marks is None else np.append(events.marks[early], np.ones(len(then)))
    return dense.marginal(np.append(events.times[early], then), (events.window[0], end), marks)


def rate(dense, events, time):
    return np.exp(up_to(dense, events, time, [time]) - up_to(dense, events, time))


def chance_of_quiet(dense, events, horizon):
    end = events.window[1]
    return np.exp(up_to(dense, events, end + horizon) - up_to(dense, events, end))


def terms(dense, events):
    """The log density of each event given the earlier ones; the last includes the quiet end."""
    totals = [up_to(dense, events, time, [time]) for time in events.times[:-1]]
    return np.diff([0, *totals, up_to(dense, events, events.window[1])])


def gaps(dense, events):
    reached = [0, *(up_to(dense, events, time, [time]) for time in events.times[:-1])]
    return reached - np.array([up_to(dense, events, time) for time in events.times])
