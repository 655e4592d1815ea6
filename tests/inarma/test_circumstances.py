"""A weekday effect, pulses, long delays and earlier counts, against a dense formula."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_armapp as ap
from pymc_armapp.inference.em.problem import Problem

PHI, LEVELS = np.array([0.1, 0.2, 0.3, 0.1, 0.05]), np.array([1.5, 1.0, 0.5])
COUNTS = np.array([4, 6, 3, 9, 14, 5, 12, 7, 2, 8, 5, 1])


def means(counts, earlier):
    steps, past = np.arange(len(counts)), np.append(np.full(5, earlier), counts)
    pulse = 20 * np.diff(stats.gumbel_r.cdf(np.arange(len(counts) + 1) - 0.5, 4, 0.8))
    return LEVELS[steps % 3] * (2 + pulse + [past[t : t + 5] @ PHI[::-1] for t in steps])


def settings(earlier):
    pulses = ap.baselines.Pulses(4, 0.8, 20)
    return {"mu": 2, "phi": PHI, "activity": LEVELS, "pulses": pulses, "earlier": earlier}


@pytest.mark.parametrize("earlier", [None, 30])
def test_the_likelihood(earlier):
    dist = ap.INARMA.dist(presample=2, **settings(earlier))
    expected = stats.poisson.logpmf(COUNTS, means(COUNTS, earlier or COUNTS[0]))[2:].sum()
    assert ap.log_likelihood(dist, COUNTS).value == pytest.approx(expected)
    assert ap.reproduction(dist, COUNTS)["estimate"].to_numpy() == pytest.approx(PHI.sum())
    ahead = ap.forecast(dist, COUNTS, horizon=1, draws=4000, random_seed=0).counts
    mean = means(np.append(COUNTS, 0), 0)[-1]
    assert abs(ahead.mean() - mean) < 4 * np.sqrt(mean / 4000)


def test_the_gradient_in_the_earlier_count_and_draws_after_it():
    with pm.Model() as model:
        ap.INARMA("c", observed=COUNTS, presample=2, **settings(pm.Normal("earlier", 30)))
    problem = Problem(model, False)
    slope = ((COUNTS / means(COUNTS, 30) - 1) * (means(COUNTS, 31) - means(COUNTS, 30)))[2:].sum()
    assert problem.exact(problem.origin)[1] == pytest.approx(slope)
    (one,), rng = problem.conditioned(problem.origin), np.random.default_rng(0)
    drawn = np.array([one.simulate(rng).values for _ in range(300)])
    mean = means(COUNTS, 30)[2]
    assert (drawn[:, :2] == COUNTS[:2]).all() and abs(drawn[:, 2].mean() - mean) < 4 * np.sqrt(
        mean / 300
    )
