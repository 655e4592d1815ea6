"""Every route to the posterior gives the one that quadrature gives."""

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import special, stats

import pymc_armapp as ap
from pymc_armapp.backend.interpret import INTERPRETED
from pymc_armapp.inference.posterior import sample_posterior
from pymc_armapp.inference.student import StudentTMixture
from tests.cases import EVENTS, assert_mean, process
from tests.reference import EIGHT

QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 0}
GRID = np.linspace(0.02, 14, 350)


def model(**options):
    with pm.Model() as built:
        process(gamma=pm.Gamma("gamma", 3, 1), **options)
    return built


def batches(draws):
    return np.asarray(draws).reshape(20, -1).mean(axis=1)


@pytest.fixture(scope="module")
def log_posterior():
    logs = [EIGHT.but(gamma=gamma).recursion(EVENTS.times, (0, 5)) for gamma in GRID]
    return logs + stats.gamma(3).logpdf(GRID)


@pytest.mark.parametrize("moves", [None, "block", "sweep", "uniform"])
@pytest.mark.long
def test_marginal_nuts_the_block_and_birth_death_agree(log_posterior, moves):
    with model(marginalize=moves is None):
        step = [ap.BirthDeath(moves=moves)] if moves else pm.NUTS()
        draws = pm.sample(1500, tune=200, chains=1, step=step, **QUIET)["posterior"]["gamma"]
    weights = special.softmax(log_posterior)
    assert_mean(batches(draws), weights @ GRID)
    assert_mean(batches(draws**2), weights @ GRID**2)


@pytest.mark.long
def test_nutpie(log_posterior):
    pytest.importorskip("nutpie")
    with model(marginalize=True):
        trace = pm.sample(1000, tune=200, chains=2, nuts_sampler="nutpie", **QUIET)
    assert_mean(batches(trace["posterior"]["gamma"]), special.softmax(log_posterior) @ GRID)


@pytest.mark.long
def test_find_map(log_posterior):
    found = pm.find_MAP(model=model(marginalize=True), progressbar=False)
    assert found["gamma"] == pytest.approx(GRID[log_posterior.argmax()], abs=GRID[1] - GRID[0])


@pytest.mark.long
def test_sequential_monte_carlo(log_posterior):
    trace = pm.sample_smc(400, chains=1, cores=1, model=model(marginalize=True), **QUIET)
    assert_mean(batches(trace["posterior"]["gamma"]), special.softmax(log_posterior) @ GRID)


@pytest.fixture(scope="module")
def two_modes():
    """With a rate of x squared, the likelihood is even in x and only a tilt tells the sign."""
    with pm.Model() as built:
        x = pm.Normal("x")
        pm.Potential("tilt", 0.3 * x)
        ap.ARMAPointProcess("e", mu=x**2, observed=np.arange(1.0, 41), window=(0, 41))
    grid = np.linspace(-2, 2, 2000)
    weights = special.softmax(40 * np.log(grid**2) - 41 * grid**2 + stats.norm(0.3).logpdf(grid))
    return built, weights[grid > 0].sum()


def test_two_modes_are_weighed_by_their_mass(two_modes):
    built, share = two_modes
    found = sample_posterior(built, draws=400, tune=50, chains=2, cores=1, random_seed=0)
    assert_mean(batches(found.idata["posterior"]["x"] > 0), share)
    assert any("2 modes carry real weight" in note for note in found.notes)


@pytest.mark.parametrize("with_nuts", [False, True])
@pytest.mark.long
def test_mode_jumps_weigh_two_modes(two_modes, with_nuts):
    built, share = two_modes
    with built, pytensor.config.change_flags(mode=INTERPRETED):
        steps = [pm.NUTS(), ap.ModeJump()] if with_nuts else ap.ModeJump()
        trace = pm.sample(1000, tune=50, chains=2, cores=2, step=steps, initvals={"x": 1}, **QUIET)
    positive = trace["posterior"]["x"].values > 0
    assert_mean(batches(positive), share)
    assert np.array_equal(trace["sample_stats"]["mode"].values == 0, positive)


@pytest.mark.parametrize("attempts", [1, 3])
@pytest.mark.long
def test_mode_jumps_alone(log_posterior, attempts):
    with model(marginalize=True):
        step = ap.ModeJump(attempts=attempts)
        draws = pm.sample(4000, tune=50, chains=1, step=step, **QUIET)["posterior"]["gamma"]
        again = pm.sample(20, tune=50, chains=1, step=step, **QUIET)["posterior"]["gamma"]
    weights = special.softmax(log_posterior)
    assert_mean(batches(draws), weights @ GRID)
    assert_mean(batches(draws**2), weights @ GRID**2)
    assert np.array_equal(again, draws[:, :20])


def test_mode_jumps_refuse_what_they_cannot_do():
    with pytest.raises(ValueError, match="marginalize=True"):
        ap.ModeJump(model=model())
    with pytest.raises(ValueError, match="`attempts` is a whole number"):
        ap.ModeJump(attempts=0, model=model(marginalize=True))


def test_bumps_draw_from_their_own_density():
    centres, shapes = np.array([[0.0, 1], [3, -2]]), np.array([[[1, 0.8], [0.8, 1]], np.eye(2) / 9])
    mixture = StudentTMixture(centres, shapes, np.log([1, 3]), degrees := np.array([4.0, 12.0]))
    points = mixture.draw(20_000, np.random.default_rng(0))
    laws = map(stats.multivariate_t, centres, shapes, degrees)
    parts = np.log(mixture.shares)[:, None] + [law.logpdf(points) for law in laws]
    assert np.ptp(mixture.log_parts(points) - parts) < 1e-9
    # The sum of the coordinates is a mixture of one-dimensional t laws.
    sums = stats.t(degrees, centres.sum(axis=1), np.sqrt(shapes.sum(axis=(1, 2))))
    assert (
        stats.kstest(points.sum(1), lambda x: sums.cdf(x[:, None]) @ mixture.shares).pvalue > 1e-4
    )


def test_a_short_run_is_not_called_converged():
    found = sample_posterior(model(), draws=20, tune=20, chains=2, cores=1, random_seed=0)
    assert not found.converged and any("effective sample size" in note for note in found.notes)


def test_an_interpreted_function_can_be_sent_to_another_process():
    built = model(marginalize=True)
    logp = pytensor.function(built.value_vars, built.logp(), mode=INTERPRETED)
    expected = EIGHT.marginal(EVENTS.times, (0, 5)) + stats.gamma(3).logpdf(2.5) + np.log(2.5)
    assert cloudpickle.loads(cloudpickle.dumps(logp))(np.log(2.5)) == pytest.approx(expected)
