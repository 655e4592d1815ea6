import pickle

import arviz as az
import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import pymc_armapp as ap
from pymc_armapp.backend.interpret import interpret
from pymc_armapp.inference.em.problem import Problem

QUIET = {"random_seed": 1, "progressbar": False}
pytestmark = pytest.mark.doubts("boundary", "flat", "rival_mode")


def chain(counts, moves, steps, **parameters):
    with pm.Model() as model:
        ap.INARMA("x", observed=counts, **parameters)
        step = ap.BirthDeath(moves=moves, rng=1)
    starts = [pm.distributions.distribution.support_point(rv) for rv in model.free_RVs]
    point = dict(zip((rv.name for rv in model.free_RVs), interpret([], starts)(), strict=True))
    points = [point := step.step(point)[0] for _ in range(steps)]
    return {name: np.array([p[name] for p in points]) for name in point}


@pytest.mark.parametrize("moves", ["block", "sweep", "uniform"])
@pytest.mark.long
def test_step_reproduces_enumerated_probabilities(enumeration, near, moves):
    counts, parameters = [2, 1, 3, 0, 2], {"mu": 0.7, "theta": [0.6, 0.3], "phi": [0.2], "alpha": 2}
    truth, levels = enumeration(counts, **parameters), np.arange(4)
    drawn = chain(counts, moves, 3000, **parameters)["x_immigrants"]
    near(drawn[..., None] == levels, np.tensordot(truth.weights, truth.e[..., None] == levels, 1))


@pytest.mark.parametrize(("theta", "alpha"), [([0.6], None), ([], None), ([], 2.0)])
@pytest.mark.long
def test_step_imputes_missing_counts(enumeration, near, theta, alpha):
    counts, parameters = (
        [2, np.nan, 3, 1],
        {"mu": 0.7, "theta": theta, "phi": [0.4], "alpha": alpha},
    )
    truth, levels = enumeration(counts, top=25, **parameters), np.arange(5)
    drawn = chain(counts, "auto", 2500, **parameters)["x_missing"]
    near(drawn == levels, truth.weights @ (truth.x[:, 1:2] == levels))


def test_step_mixes_at_large_counts_with_many_lags():
    parameters = {"mu": 1000.0, "theta": np.full(20, 0.04), "phi": [0.4]}
    counts = ap.simulate(ap.INARMA.dist(steps=80, **parameters), random_seed=1)
    drawn = chain(counts, "auto", 600, **parameters)["x_immigrants"]
    assert min(az.ess(drawn[None, :, t]) for t in range(0, 80, 8)) > 100


@pytest.mark.long
def test_sampling_matches_quadrature(enumeration):
    counts, grid = [2, 1, np.nan, 0, 3], np.linspace(0.01, 6, 60)
    logs = [enumeration(counts, mu, [0.6], [0.2]).value - mu for mu in grid]
    with pm.Model() as model:
        mu = pm.Exponential("mu")
        ap.INARMA("x", mu=mu, theta=[0.6], phi=[0.2], observed=counts)
        idata = pm.sample(1000, tune=200, chains=1, compute_convergence_checks=False, **QUIET)
    drawn = idata.posterior["mu"].values
    assert abs(drawn.mean() - np.average(grid, weights=np.exp(logs))) < 4 * az.mcse(drawn)
    assert "n_immigrants" in idata.sample_stats
    assert np.isnan(idata.observed_data["x"][2])
    options = {"model": model, "posterior_draws": 5}
    assert ap.forecast(idata, horizon=3, draws=20, **options).counts.shape == (20, 3)
    assert ap.acf(idata, 4, **options).shape == (5, 5)
    assert ap.branching(idata, draws=10, **options).shape == (5, 4)


@pytest.mark.parametrize(
    ("name", "q", "expected", "value", "boundary"),
    [
        ("polio", 0, [0.865626, 0.364406], -279.14497, []),
        ("campy", 0, [4.032216, 0.655583], -431.96918, []),
        ("polio", 1, [0.832281, 0, 0.621486], -277.063995, ["phi[0]"]),
        ("measles", 1, [0.829281, 0.535301, 0], -576.565016, ["theta[0]"]),
    ],
)
def test_mcem_reaches_the_reference_maxima(real, name, q, expected, value, boundary):
    fit = ap.mcem(ap.inarma_model(real[name], p=1, q=q, marginalize=False), starts=3, **QUIET)
    found = np.hstack([fit.params[key] for key in ("mu", "phi", "theta")[: 2 + q]])
    assert_allclose(found, expected, atol=2e-5)
    assert fit.log_likelihood == pytest.approx(value, abs=1e-5)
    assert fit.converged and fit.boundary == boundary
    assert bool(boundary) == any("boundary" in note for note in fit.notes)


def test_standard_errors_equal_the_poisson_regression():
    x = ap.simulate(ap.INARMA.dist(mu=2, phi=[0.4, 0.2], steps=400), random_seed=1).values
    design = np.column_stack([np.ones(398), x[1:-1], x[:-2]])
    best = optimize.root(lambda b: design.T @ (x[2:] / (design @ b) - 1), [2, 0.4, 0.2]).x
    information = design.T * (x[2:] / (design @ best) ** 2) @ design
    fit = ap.mcem(ap.inarma_model(x, p=2, q=0), starts=1, **QUIET)
    assert_allclose(np.hstack([fit.params["mu"], fit.params["phi"]]), best, rtol=1e-4)
    errors = np.hstack([fit.stderr["mu"], fit.stderr["phi"]])
    assert_allclose(errors, np.sqrt(np.diag(np.linalg.inv(information))), rtol=1e-3)


@pytest.fixture(scope="module")
def simulated():
    return ap.simulate(ap.INARMA.dist(mu=0.5, theta=[1.5], phi=[0.3], steps=300), random_seed=1)


@pytest.mark.parametrize("m_step", ["direct", "branching"])
def test_plain_em_agrees_with_the_exact_maximum(simulated, m_step):
    model = ap.inarma_model(simulated, marginalize=False)
    exact = ap.mcem(model, starts=1, **QUIET)
    fit = ap.mcem(model, starts=1, finish=False, m_step=m_step, max_draws=400, **QUIET)
    for name, value in exact.params.items():
        assert abs(fit.params[name] - value) < 0.35 * exact.stderr[name]  # MCEM's tolerance


def test_compare_scores_all_orders_on_the_same_counts(simulated):
    orders = {"(1,1)": (1, 1), "(2,0)": (2, 0), "(0,0)": (0, 0)}
    models = {name: ap.inarma_model(simulated, p=p, q=q) for name, (p, q) in orders.items()}
    fits = {name: ap.mcem(model, starts=1, **QUIET) for name, model in models.items()}
    table = ap.compare(fits, **QUIET)
    assert table.index[0] == "(1,1)" and np.isfinite(table["held_out"]).all()
    expected = stats.poisson.logpmf(simulated.values[2:], simulated.values.mean()).sum()
    assert table.loc["(0,0)", "log_likelihood"] == pytest.approx(expected, abs=1e-4)


def test_season_is_recovered_and_carried_into_forecasts(near):
    def mu(step):
        return 5 * pt.exp(0.8 * pt.cos(2 * np.pi * step / 12) - 0.4 * pt.sin(2 * np.pi * step / 12))

    counts = ap.simulate(ap.INARMA.dist(mu=mu, alpha=4, steps=245), random_seed=1)
    model = ap.inarma_model(counts, p=0, q=0, period=12, overdispersed=True)
    fit = ap.mcem(model, starts=1, **QUIET)
    for name, truth in {"mu": 5, "season": [0.8, -0.4], "alpha": 4}.items():
        assert np.all(abs(fit.params[name] - truth) < 4 * fit.stderr[name])
    angle = 2 * np.pi * np.arange(245, 251) / 12
    expected = fit.params["mu"] * np.exp(fit.params["season"] @ [np.cos(angle), np.sin(angle)])
    near(ap.forecast(fit, horizon=6, draws=4000, random_seed=1).counts, expected)


def test_ready_made_prior_and_its_jacobian():
    model = ap.inarma_model([3, 1, 4, 1, 5, 9], p=3, q=0)
    problem = pickle.loads(cloudpickle.dumps(Problem(model, True, jacobian=True)))
    x = np.array([-0.3, 0.4, -1.0, 0.2])

    def natural(x):
        return np.hstack([problem.named(x)[name] for name in ("phi", "mu")])

    *phi, mu = natural(x)
    jacobian = [(natural(x + h) - natural(x - h)) / 2e-6 for h in 1e-6 * np.eye(4)]
    expected = stats.dirichlet.logpdf([*phi, 1 - sum(phi)], [1, 1, 1, 3])
    expected += stats.lognorm.logpdf(mu, 1, scale=23 / 6 * np.hypot(1 - sum(phi), 0.02))
    assert problem.extras(x)[2] == pytest.approx(expected + np.linalg.slogdet(jacobian)[1])


def test_ready_made_model_refuses_what_it_cannot_fit():
    for counts, options, message in (
        (np.zeros(20), {}, "Every count is zero"),
        ([1, 2, 3], {"p": -1}, "whole number"),
        ([1, 2, 3], {"q": 10**6}, "Too many lags"),
        ([1, 2, 3], {"period": 1}, "period"),
    ):
        with pytest.raises(ValueError, match=message):
            ap.inarma_model(counts, **options)
