"""Missing counts and large counts."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import pymc_armapp as ap

pytestmark = pytest.mark.doubts("boundary")


def fitted(counts, **options):
    return ap.mcem(ap.inarma_model(counts, **options), starts=2, random_seed=0, progressbar=False)


def exact_likelihood(counts, mu, phi, size, top):
    """Carry the law of a missing count forward with a dense transition matrix."""
    states = np.arange(top)
    law = stats.nbinom.pmf(states, size, size / (size + mu + phi * states[:, None]))
    belief, value = 1.0 * (states == counts[0]), 0.0
    for count in counts[1:]:
        belief = belief @ law
        if not np.isnan(count):
            value += np.log(belief[int(count)])
            belief = 1.0 * (states == count)
    return value


@pytest.mark.parametrize(("mu", "size", "top"), [(0.6, 1.5, 60), (12, 10, 150)])
@pytest.mark.long
def test_the_bridge_moves_the_estimate_by_little_of_its_error(mu, size, top):
    rng, names = np.random.default_rng(0), ("mu", "phi", "dispersion")
    dist = ap.INARMA.dist(mu=mu, phi=0.55, dispersion=size, steps=300)
    counts = np.array(ap.simulate(dist, random_seed=rng))
    counts[1:][rng.random(299) < 0.2] = np.nan
    fit = fitted(counts, q=0, dispersion=True)
    ours, errors = (np.hstack([own[k] for k in names]) for own in (fit.params, fit.stderr))
    exact = optimize.minimize(
        lambda z: -exact_likelihood(counts, *(ours + errors * z), top), np.zeros(3), tol=1e-3
    )
    assert abs(exact.x).max() < 0.25
    assert fit.log_likelihood == pytest.approx(exact_likelihood(counts, *ours, top), abs=1)


def test_one_gap_among_large_counts_barely_moves_the_fit():
    dist = ap.INARMA.dist(mu=500, theta=0.4, phi=0.5, steps=40)
    counts = np.array(ap.simulate(dist, random_seed=0))
    counts[15:25] += 200  # a wave that the model does not expect
    gappy = np.where(np.arange(40) == 20, np.nan, counts)
    whole, fit = fitted(counts), fitted(gappy)
    assert fit.converged
    assert abs(fit.params["phi"] - whole.params["phi"]) < 0.5 * whole.stderr["phi"]
    best = ap.INARMA.dist(**fit.params)
    values = [
        ap.log_likelihood(best, np.where(np.isnan(gappy), count, gappy)).value
        for count in counts[20] + np.arange(-400, 400, 10)
    ]
    error = abs(fit.log_likelihood - special.logsumexp(values) - np.log(10))
    assert fit.log_likelihood_stderr == pytest.approx(error, abs=0.15)  # the filter's noise


def test_missing_counts_at_the_start_are_passed_over():
    counts = np.array(ap.simulate(ap.INARMA.dist(mu=400, phi=0.6, steps=60), random_seed=0))
    late, whole = (fitted(own, q=0, feedback=True) for own in ([np.nan, np.nan, *counts], counts))
    assert late.log_likelihood == pytest.approx(whole.log_likelihood, abs=1e-5)


@pytest.mark.parametrize("dispersion", [None, 50.0])
def test_counts_near_a_million_are_fitted_with_bursts_and_a_gap(dispersion):
    dist = ap.INARMA.dist(mu=3e5, theta=1.0, phi=0.4, dispersion=dispersion, steps=120)
    counts = np.array(ap.simulate(dist, random_seed=0))
    whole = fitted(counts.copy(), dispersion=dispersion is not None)
    counts[60] = np.nan
    fit = fitted(counts, dispersion=dispersion is not None)
    assert fit.converged
    assert abs(fit.params["phi"] - 0.4) < 4 * fit.stderr["phi"]
    assert abs(fit.params["phi"] - whole.params["phi"]) < 0.5 * whole.stderr["phi"]
    # Half a unit of log-likelihood is what one standard error costs.
    assert 0 < fit.log_likelihood_stderr < 0.5


def test_a_marginalised_model_says_that_it_approximates():
    with pytest.warns(ap.DataWarning, match="approximation"):
        ap.inarma_model([3, 1, np.nan, 4, 2], marginalize=True)
