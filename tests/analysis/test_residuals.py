import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_armapp as ap
from tests import reference
from tests.analysis import helpers
from tests.analysis.helpers import LEVEL
from tests.cases import EVENTS, dist, exponential
from tests.reference import EIGHT

POISSON = ap.ARMAPointProcess.dist(mu=1.0)


def drawn(dense, window, rng):
    return ap.Events(dense.draw(window, rng)[0], window=window)


def test_gaps_equal_enumeration():
    found, expected = ap.residuals(dist(), EVENTS), helpers.gaps(EIGHT, EVENTS)
    assert_allclose(found.values, expected)
    assert found.ks_pvalue == pytest.approx(stats.kstest(expected, "expon").pvalue)


@pytest.mark.filterwarnings("ignore::pymc_armapp.DataWarning")
def test_pvalues_are_uniform_under_the_true_model():
    rng, process = np.random.default_rng(0), dist()
    found = [ap.residuals(process, drawn(EIGHT, (0, 100), rng)) for _ in range(100)]
    assert stats.kstest(np.concatenate([own.pit for own in found]), "uniform").pvalue > LEVEL
    assert stats.kstest([own.ks_pvalue for own in found], "uniform").pvalue > LEVEL
    assert stats.kstest([own.serial_pvalue for own in found], "uniform").pvalue > LEVEL


def test_a_hawkes_fit_to_bursty_data_is_rejected():
    bursty = {"mu": 0.05, "gamma": 20, "ma_scale": 0.1, "eta": 0.4, "ar_scale": 3.0}
    events = drawn(reference.exponential(**bursty), (0, 2000), np.random.default_rng(0))
    hawkes = helpers.mcem(ap.point_process_model(events, kind="hawkes"), starts=4)
    assert ap.residuals(hawkes).ks_pvalue < LEVEL
    assert ap.residuals(dist(**exponential(**bursty)), events).ks_pvalue > LEVEL


def test_dependence_is_found_where_the_gaps_have_the_right_law():
    gaps = np.random.default_rng(0).exponential(size=400)
    gaps = np.sort(gaps.reshape(-1, 10), axis=1).ravel()
    found = ap.residuals(POISSON, ap.Events(gaps.cumsum(), window=(0, gaps.sum() + 1)))
    assert found.serial_pvalue < LEVEL < found.ks_pvalue


def test_the_quiet_end_of_a_sequence_opens_the_next_gap():
    data = [ap.Events(times, window=(0, 2)) for times in ([0.5, 1.5], [], [0.25], [0, 1])]
    assert_allclose(ap.residuals(POISSON, data).values, [0.5, 1, 0.5 + 2 + 0.25, 1.75 + 1])


@pytest.mark.filterwarnings("ignore::pymc_armapp.DataWarning")
def test_many_short_sequences_are_not_rejected():
    rng = np.random.default_rng(0)
    found = ap.residuals(dist(), [drawn(EIGHT, (0, 1.5), rng) for _ in range(400)])
    assert found.ks_pvalue > LEVEL
    assert LEVEL < stats.gamma.cdf(found.values.sum(), len(found.values)) < 1 - LEVEL


@pytest.mark.parametrize("options", [{"lags": 0}, {"lags": 8}, {"lags": 1.5}, {"particles": 1}])
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        ap.residuals(dist(), EVENTS, **options)
