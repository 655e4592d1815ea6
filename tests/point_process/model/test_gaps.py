"""Nothing happens in a gap, and time goes on through it."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

import pymc_armapp as ap
from pymc_armapp import kernels
from tests.cases import EVENTS, FIVE, assert_gradient, assert_mean, dist, member, series
from tests.reference import Dense, offspring

GAPS = [(0.7, 1.1), (1.3, 1.8), (2.45, 2.5)]
GAPPED = ap.Events(FIVE.times, window=FIVE.window, marks=FIVE.marks, gaps=GAPS)


@dataclass(frozen=True)
class WithGaps(Dense):
    """The reference, less what would have fallen in each gap."""

    def unparented_mass(self, window):
        lost = sum(integrate.quad(self.rate, *gap)[0] for gap in GAPS if gap[1] <= window[1])
        return super().unparented_mass(window) - lost

    def _side(self, ratio, kernel, parents, marks, targets, end):
        def mass(until):
            return offspring(ratio, kernel, parents, marks, targets, until)[1]

        lost = sum(mass(stop) - mass(start) for start, stop in GAPS if stop <= end)
        return offspring(ratio, kernel, parents, marks, targets, end)[0], mass(end) - lost

    def ma(self, *arguments):
        return self._side(self.gamma, self.ma_kernel, *arguments)

    def ar(self, *arguments):
        return self._side(self.eta, self.ar_kernel, *arguments)


def gapped(name):
    changes, dense = member(name)
    return series(GAPPED, **changes), WithGaps(**vars(dense))


def test_eight_events_with_a_gap():
    events = ap.Events(EVENTS.times, window=(0, 5), gaps=[(2.6, 3.9)])
    assert ap.log_likelihood(dist(), events).value == pytest.approx(-5.2186820751, abs=1e-9)


@pytest.mark.parametrize(
    "name", ["hawkes, trend", "trends", "observed marks", "exponential marks", "lognormal marks"]
)
def test_the_likelihood_and_its_terms_equal_enumeration(name):
    (ours, dense), times, marks = gapped(name), FIVE.times, FIVE.marks
    assert ours.log_marginal() == pytest.approx(dense.marginal(times, (0, 2.6), marks), abs=1e-8)

    def prefix(count, end):
        return dense.marginal(times[:count], (0, end), marks[:count])

    upto = np.array([0, *(prefix(i + 1, times[i]) for i in range(4))])
    quiet = np.array([prefix(i, times[i]) for i in range(5)])
    assert_allclose(ours.filter(np.random.default_rng(0)).gaps, upto - quiet, atol=1e-8)


@pytest.mark.parametrize("name", ["kernels", "both marks"])
def test_particles_estimate_the_likelihood(name):
    ours, dense = gapped(name)
    found = [ours.terms(np.random.default_rng(seed), 200).pointwise.sum() for seed in range(12)]
    assert_mean(np.exp(np.array(found) - dense.marginal(FIVE.times, FIVE.window)), 1.0)


@pytest.mark.parametrize("name", ["arma", "kernels"])
@pytest.mark.long
def test_draws_of_the_immigrants_follow_enumeration(name):
    (ours, dense), rng = gapped(name), np.random.default_rng(0)
    flags, joints = dense.flag_sets(FIVE.times, FIVE.window)
    chains = [[own["immigrants"] for own in ours.draws(120, rng)[20:]] for _ in range(20)]
    assert_mean(np.mean(chains, axis=1), special.softmax(joints) @ flags)


@pytest.mark.parametrize("ar_kernel", [kernels.Exponential, lambda s: kernels.Lomax(s, 1.5)])
def test_the_gradient(ar_kernel):
    def graph(x):
        parts = {"ma_kernel": kernels.Exponential(x[2]), "ar_kernel": ar_kernel(x[4])}
        ours = series(GAPPED)
        (process, _), *_ = ap.core.lookup.sequences_of(dist(mu=x[0], gamma=x[1], eta=x[3], **parts))
        return process.log_density(ours.record)

    assert_gradient(graph, [0.4, 2.5, 0.8, 0.4, 0.3])


@pytest.mark.parametrize("name", ["arma", "hidden"])
def test_simulated_events_avoid_the_gaps_and_rescale_to_unit_waits(name):
    gaps = np.arange(0, 400, 4.0)[:, None] + [1.0, 2.5]
    process = dist(**member(name)[0], window=(0, 400), gaps=gaps)
    events = ap.simulate(process, random_seed=0)
    assert_allclose(events.gaps, gaps)
    assert not ((events.times % 4 > 1) & (events.times % 4 < 2.5)).any()
    waits = series(events, **member(name)[0]).filter(np.random.default_rng(0), 200).gaps
    assert_mean(np.column_stack([waits, waits < np.log(2)]), [1.0, 0.5])


def test_a_forecast_keeps_the_opening_hours():
    dates = ["2024-01-04 10:00", "2024-01-05 11:00"]
    events = ap.Events(dates, window=("2024-01-04", "2024-01-06"), open="Mon-Fri 09:00-15:00")
    poisson = ap.ARMAPointProcess.dist(mu=8.0)
    ahead = ap.forecast(poisson, events, horizon=7, draws=400, random_seed=0)
    assert_mean([len(path) for path in ahead.paths], 8 * 5 / 4)
