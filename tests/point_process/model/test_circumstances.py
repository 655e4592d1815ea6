"""Activity, pulses, drift, flexible delays and an earlier cause, against a dense formula."""

from itertools import product

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import pymc_armapp as ap
from pymc_armapp.backend.trees import evaluated
from pymc_armapp.baselines import rate_at
from pymc_armapp.baselines.combined import WallClock
from pymc_armapp.inference.em.problem import Problem

TIMES, GAPS = np.array([0.2, 0.5, 1.1, 1.9, 2.0, 3.4, 4.6]), [(2.5, 3.0)]
GRID = (np.arange(8000) + 0.5) / 1600


def activity(t):
    return np.where(t % 2 < 0.75, 1.8, 0.4) * ((t <= 2.5) | (t >= 3))


def outside(t):
    return 0.5 + 3 * stats.gumbel_r.pdf(t, 1.5, 0.3)


def delay(lag):
    """The longest of four exponential waits, on two scales."""
    each = (w * stats.exponweib.pdf(lag, 4, 1, scale=s) for w, s in ((0.7, 0.2), (0.3, 0.9)))
    return sum(each)


def dense(flags, gamma):
    """Return the joint density of the events and their flags, by sums over pairs and a grid."""

    def offspring(t):
        lag = t[:, None] - TIMES
        ar = (np.where(TIMES < 1, 0.3, 0.6) * delay(lag)).sum(axis=1) + 4 * delay(t + 0.4)
        return ar + gamma * stats.expon.pdf(lag - 1e-12, scale=0.5) @ flags

    rates = activity(TIMES) * np.where(flags, outside(TIMES), offspring(TIMES))
    return rates.prod() * np.exp(-5 * np.mean(activity(GRID) * (outside(GRID) + offspring(GRID))))


def settings(bursts, x=(1.8, 3.0, 0.2, -0.4, 0.6)):
    found = {
        "mu": ap.baselines.Sum(0.5, ap.baselines.Pulses(1.5, 0.3, x[1])),
        "activity": ap.baselines.PeriodicSteps(
            [0, 0.75], pm.math.stack([x[0], np.float64(0.4)]), period=2
        ),
        "eta": ap.baselines.PiecewiseConstant([0, 1, 5], pm.math.stack([np.float64(0.3), x[4]])),
        "ar_kernel": ap.kernels.Ladder(
            [0.7, 0.3], pm.math.stack([x[2], np.float64(0.9)]), stages=4
        ),
        "earlier": (x[3], 4),
    }
    return found | ({"gamma": 1.5, "ma_kernel": ap.kernels.Exponential(0.5)} if bursts else {})


@pytest.fixture(scope="module")
def events():
    return ap.Events(TIMES, window=(0, 5), gaps=GAPS)


@pytest.mark.parametrize("bursts", [False, True])
def test_the_likelihood_and_origins_by_enumeration(bursts, events):
    flags = np.array([*product((0, 1), repeat=len(TIMES))])
    weights = np.array([dense(own, 1.5 * bursts) for own in flags])
    dist = ap.ARMAPointProcess.dist(**settings(bursts, np.array([1.8, 3.0, 0.2, -0.4, 0.6])))
    found = ap.log_likelihood(dist, events)
    assert found.value == pytest.approx(np.log(weights.sum()), abs=1e-5)
    assert float(pm.logp(dist, events).eval(mode="FAST_COMPILE")) == pytest.approx(found.value)
    table = ap.branching(dist, events, random_seed=0)
    np.testing.assert_allclose(table["immigrant"], weights @ flags / weights.sum(), atol=1e-5)


@pytest.mark.parametrize("bursts", [False, True])
def test_the_gradient(bursts, events):
    with pm.Model() as model:
        x = pm.Normal("x", [1.8, 3.0, 0.2, -0.4, 0.6])
        ap.ARMAPointProcess("e", observed=events, marginalize=True, **settings(bursts, x))
    problem = Problem(model, False)
    steps = 1e-6 * np.eye(5)
    ends = [[problem.exact(problem.origin + side * s)[0] for s in steps] for side in (1, -1)]
    np.testing.assert_allclose(problem.exact(problem.origin)[1], np.subtract(*ends) / 2e-6, 1e-5)


@pytest.mark.parametrize("bursts", [False, True])
def test_simulations_have_exponential_gaps_in_rescaled_time(bursts):
    given = settings(bursts, np.array([3.0, 300.0, 0.2, -0.4, 0.4])) | {"earlier": (-0.4, 300)}
    dist = ap.ARMAPointProcess.dist(window=(0, 60), gaps=GAPS, **given)
    events = ap.simulate(dist, random_seed=1)
    assert len(events) > 1000 and ap.residuals(dist, events).ks_pvalue > 0.001


def test_a_cycle_on_the_wall_clock():
    days = pd.date_range("2024-03-09", periods=4 * 48, freq="30min", tz="America/New_York")
    axis = ap.Events(days, unit="hour")._axis
    cycle = ap.baselines.PeriodicSteps([2.5, 9], [3.0, 1.0], period=24)
    wall = evaluated(WallClock(cycle, *axis.clock_changes(0, 96)))
    hours, times = days.hour + days.minute / 60, axis.place(days)
    expected = np.where((hours >= 2.5) & (hours < 9), 3, 1)
    np.testing.assert_array_equal(rate_at(wall, times + 0.01), expected)
    empty = ap.Events([], window=(0, 96))
    assert ap.log_likelihood(ap.ARMAPointProcess.dist(mu=wall), empty).value == pytest.approx(
        -expected.sum() / 2
    )
