"""compute_log_likelihood, and what ArviZ makes of it."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_armapp as ap
from tests import reference
from tests.analysis import helpers
from tests.analysis.helpers import OTHER, TRUTH, free_model, posterior
from tests.cases import EVENTS, FIVE, assert_mean, member
from tests.reference import EIGHT


def elpd(idata):
    found = az.loo(idata)
    return float(found.elpd_loo if hasattr(found, "elpd_loo") else found.elpd)


@pytest.mark.parametrize("marginalize", [False, True])
def test_terms_equal_enumeration_at_each_chain_and_draw(marginalize):
    idata = posterior(TRUTH, TRUTH, OTHER, TRUTH, chains=2)
    assert ap.compute_log_likelihood(idata, free_model(marginalize=marginalize)) is idata
    first, second = (helpers.terms(reference.exponential(**p), EVENTS) for p in (TRUTH, OTHER))
    assert idata.log_likelihood["x"].dims == ("chain", "draw", "x_term")
    assert_allclose(idata.log_likelihood["x"], [[first, first], [second, first]])


def test_a_second_call_replaces_the_terms():
    idata, empty = posterior(TRUTH), ap.Events([], window=(0, 2))
    ap.compute_log_likelihood(idata, free_model())
    with free_model([FIVE, empty, FIVE]):
        ap.compute_log_likelihood(idata)
    own = helpers.terms(EIGHT, FIVE)
    assert_allclose(idata.log_likelihood["x"][0, 0], [*own, -0.8, *own])


def test_particles_stand_in_for_the_recursion():
    changes, dense = member("kernels")
    idata = posterior(*[TRUTH] * 10)
    ap.compute_log_likelihood(idata, free_model(**changes), particles=300, random_seed=0)
    assert_mean(idata.log_likelihood["x"][0], helpers.terms(dense, EVENTS))


def test_other_observed_variables_keep_their_terms():
    idata = posterior(TRUTH, OTHER)
    with free_model(marginalize=True) as model:
        pm.Normal("y", model["mu"], observed=[0.0, 1.0, 2.0])
        ap.compute_log_likelihood(idata)
    assert_allclose(idata.log_likelihood["y"][0], stats.norm.logpdf([0, 1, 2], [[0.4], [0.9]]))
    assert idata.log_likelihood["x"].shape == (1, 2, 8)


def test_counts_of_any_order_can_be_scored_on_the_same_steps():
    counts = np.array([1, 3, 0, 2, 5, 1, np.nan])
    idata = posterior({"mu": 1.5})
    with pm.Model():
        ap.INARMA("x", mu=pm.LogNormal("mu"), phi=[0.5], observed=counts)
        terms = ap.compute_log_likelihood(idata, skip=2).log_likelihood["x"]
        with pytest.raises(ValueError, match="nothing to score"):
            ap.compute_log_likelihood(idata, skip=6)
    assert terms["x_term"].values.tolist() == [2, 3, 4, 5]
    assert_allclose(terms[0, 0], stats.poisson.logpmf(counts[2:6], 1.5 + 0.5 * counts[1:5]))


def test_loo_matches_its_closed_form_and_ranks_the_models():
    rng = np.random.default_rng(0)
    events = ap.Events(EIGHT.but(ma_marks=stats.expon()).draw((0, 60), rng)[0], window=(0, 60))
    n, draws = len(events), 400
    with pm.Model():
        ap.ARMAPointProcess("x", mu=pm.Exponential("mu", 1), observed=events)
        rates = rng.gamma(n + 1, 1 / 61, draws)
        poisson = ap.compute_log_likelihood(posterior(*({"mu": mu} for mu in rates), chains=2))
    # Without one gap the rate is still gamma, and that gap's predictive law is Lomax.
    gaps = np.diff([0, *events.times[:-1], 60])
    expected = stats.lomax.logpdf(gaps, n, scale=61 - gaps).sum()
    weights = np.exp(-poisson.log_likelihood["x"].values.reshape(draws, n))
    error = (weights / weights.mean(axis=0)).sum(axis=1).std() / np.sqrt(draws)  # delta method
    assert abs(elpd(poisson) - expected) < 4.5 * error

    # The marks of offspring are NaN, and the first flag never changes: ArviZ must bear both.
    near = [{k: v * rng.lognormal(0, 0.03) for k, v in TRUTH.items()} for _ in range(60)]
    arma = posterior(*near, chains=2)
    with free_model(events, ma_marks="exponential", marginalize=True):
        ap.compute_log_likelihood(ap.sample_immigrants(arma, random_seed=0))
    table = az.compare({"poisson": poisson, "arma": arma})
    assert table.index.tolist() == ["arma", "poisson"]
    assert elpd(arma) > elpd(poisson)
