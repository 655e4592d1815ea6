"""One-step-ahead terms, the compensator and the intensity: exact, and by particles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_armapp as ap
from pymc_armapp import kernels
from tests.analysis.helpers import terms
from tests.cases import EVENTS, EXACT, FIVE, FLAGS, INEXACT, assert_mean, member, series
from tests.reference import EIGHT

#: The same density as the eight events' MA kernel, in a form that has no exact likelihood.
DISGUISED = kernels.Weibull(0.8, 1.0)


@pytest.mark.parametrize("name", EXACT)
def test_exact_terms_gaps_and_rates_follow_from_the_likelihood_of_each_prefix(name):
    changes, dense = member(name)
    times, marks = FIVE.times[:4], FIVE.marks[:4]
    ours = series(ap.Events(times, window=FIVE.window, marks=marks), **changes)
    found = ours.filter(np.random.default_rng(0), times=times)

    def prefix(count, end):
        return dense.marginal(times[:count], (0, end), marks[:count])

    upto = np.array([0, *(prefix(i + 1, times[i]) for i in range(4))])
    quiet = np.array([prefix(i, times[i]) for i in range(4)])
    assert found.stderr == 0
    assert_allclose(found.pointwise, np.diff([*upto[:-1], prefix(4, 2.6)]), atol=1e-9)
    assert_allclose(found.gaps, upto[:-1] - quiet, atol=1e-9)
    assert_allclose(found.rates.sum(axis=1), np.exp(upto[1:] - quiet), rtol=1e-9)


@pytest.mark.parametrize("name", INEXACT)
def test_particles_estimate_the_likelihood(name):
    changes, dense = member(name)
    ours = series(FIVE, **changes)
    estimates = [ours.terms(np.random.default_rng(seed), 200) for seed in range(12)]
    errors = [terms.pointwise.sum() for terms in estimates] - dense.marginal(
        FIVE.times, FIVE.window
    )
    assert_mean(np.exp(errors), 1.0)
    assert np.sqrt(np.mean(errors**2)) < 3 * np.mean([terms.stderr for terms in estimates]) + 1e-9


def test_eight_events_with_other_kernels():
    terms = series(EVENTS, **member("kernels")[0]).terms(np.random.default_rng(0))
    # There are fewer sets of flags than particles, so nothing is left to chance.
    assert terms.pointwise.sum() == pytest.approx(-7.5097870976, abs=1e-9)


@pytest.mark.parametrize("name", ["arma", "exponential marks", "contagion, marks"])
def test_particles_agree_with_the_recursion_on_a_longer_series(name):
    (changes, dense), rng = member(name), np.random.default_rng(0)
    events = ap.Events(dense.draw((0, 20), rng)[0], window=(0, 20))
    expected = series(events, **changes).filter(rng, times=[5.0, 20.0])
    ours = series(events, **changes, ma_kernel=DISGUISED)
    runs = [ours.filter(rng, 100, [5.0, 20.0]) for _ in range(12)]
    assert_mean([np.exp(run.pointwise.sum() - expected.pointwise.sum()) for run in runs], 1.0)
    assert_mean([run.gaps.sum() for run in runs], expected.gaps.sum())
    assert_mean([run.rates for run in runs], expected.rates)


def test_particles_given_history():
    later = EVENTS.split(1.0)[1]
    terms = series(later, ma_kernel=DISGUISED, ma_marks="exponential").terms(
        np.random.default_rng(0)
    )
    assert len(terms.pointwise) == 5
    error = terms.pointwise.sum() - series(later, ma_marks="exponential").log_marginal()
    # The standard error has 7 degrees of freedom: 1 in 2,000 estimates lies further out.
    assert abs(error) < 6 * terms.stderr < 0.3


def test_known_flags_need_no_filter():
    terms = series(EVENTS, ma_kernel=DISGUISED, immigrants=FLAGS).terms(None)
    assert terms.pointwise.sum() == pytest.approx(
        EIGHT.joint(EVENTS.times, (0, 5), FLAGS), abs=1e-10
    )


@pytest.mark.parametrize("kernel", [kernels.Exponential(0.8), DISGUISED])
def test_impossible_data_have_no_likelihood(kernel):
    mu = ap.baselines.PiecewiseConstant([0, 1, 5], [0.0, 1.0])
    terms = series(EVENTS, mu=mu, ma_kernel=kernel).terms(np.random.default_rng(0))
    assert terms.pointwise.sum() == -np.inf


@pytest.mark.parametrize("marks", [None, "exponential"])
@pytest.mark.long
def test_the_filter_stays_exact_where_bursts_outlast_the_window(marks):
    """Fits end on this ridge when the MA part stands in for a trend."""
    changes = {"gamma": 3e9, "ma_kernel": kernels.Exponential(1e10), "ma_marks": marks}
    dense = EIGHT.but(
        gamma=3e9, ma_kernel=stats.expon(scale=1e10), ma_marks=marks and stats.expon()
    )
    found = series(EVENTS, **changes).filter(np.random.default_rng(0))
    assert found.stderr == 0
    assert_allclose(found.pointwise, terms(dense, EVENTS), atol=1e-7)
