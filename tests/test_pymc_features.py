"""One test for each row of the table in docs/pymc.md, against a dense or an exact reference."""

import importlib.util
import logging
import pickle
import re
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.model.transform.optimization import freeze_dims_and_data
from scipy import optimize, special, stats

import pymc_armapp as ap
from pymc_armapp import kernels
from pymc_armapp.backend.interpret import INTERPRETED
from tests.analysis.helpers import TRUTH, free_model, mcem, posterior
from tests.cases import EVENTS, FIVE, FLAGS, assert_mean, dist, process
from tests.reference import EIGHT

QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 0}
ONE_CHAIN = QUIET | {"chains": 1, "cores": 1}
COVERED = {}
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def row(feature, verdict):
    def register(test):
        COVERED[feature] = verdict
        return test

    return register


def test_the_table_has_these_rows_and_no_other():
    page = (Path(__file__).parents[1] / "docs/pymc.md").read_text(encoding="utf-8")
    assert dict(re.findall(r"^\| (.+?) \| (Works|Refused)\b", page, re.M)) == COVERED


@pytest.fixture
def interpreted():
    with pytensor.config.change_flags(mode=INTERPRETED):
        yield


def batches(draws):
    draws = np.asarray(draws, float)
    return draws.reshape(20, -1, *draws.shape[2:]).mean(axis=1)


def rate_model(**changes):
    """The eight events, with log(mu) free under a standard normal prior."""
    with pm.Model() as model:
        process(mu=pt.exp(pm.Normal("shift")), **changes)
    return model


@pytest.fixture(scope="module")
def exact():
    """The mean, spread and mode of that posterior, from the dense likelihood."""
    grid = np.linspace(-5, 3, 33)
    heights = [EIGHT.but(mu=np.exp(x)).marginal(EVENTS.times, EVENTS.window) for x in grid]
    curve = np.polynomial.Chebyshev.fit(grid, heights - grid**2 / 2, 16)
    fine = np.linspace(-5, 3, 80001)
    weights = special.softmax(curve(fine))
    mean = weights @ fine
    return mean, np.sqrt(weights @ (fine - mean) ** 2), fine[weights.argmax()]


# Samplers and optimisers


@row("`pm.sample`", "Works")
def test_sample(exact):
    trace = pm.sample(400, tune=100, model=rate_model(), **ONE_CHAIN)
    assert_mean(batches(trace.posterior["shift"]), exact[0])
    assert "accept_block" in trace.sample_stats


@row("PyMC's own steps, for the parameters", "Works")
@pytest.mark.parametrize("step", [pm.Metropolis, pm.Slice])
@pytest.mark.long
def test_stock_steps_for_parameters(step, exact, interpreted):
    with rate_model() as model:
        trace = pm.sample(600, tune=100, step=step([model["shift"]]), **ONE_CHAIN)
    assert_mean(batches(trace.posterior["shift"]), exact[0])


@row("PyMC's own steps, for flags without marks", "Works")
def test_stock_steps_for_flags(interpreted):
    with pm.Model() as model:
        process()
        step = pm.BinaryGibbsMetropolis([model["x_immigrants"]])
        trace = pm.sample(1500, tune=50, step=step, **ONE_CHAIN)
    expected = EIGHT.immigrant_probabilities(EVENTS.times, EVENTS.window)
    assert_mean(batches(trace.posterior["x_immigrants"]), expected)


@row("PyMC's own steps, for MA marks or hidden immigrants", "Refused")
@pytest.mark.parametrize(
    ("changes", "step", "name"),
    [
        ({"ma_marks": "exponential"}, pm.BinaryGibbsMetropolis, "x_immigrants"),
        ({"ma_marks": "exponential"}, pm.Metropolis, "x_ma_marks"),
        ({"ma_marks": "exponential"}, pm.NUTS, "x_ma_marks"),
        ({"hidden_immigrants": True}, pm.Metropolis, "x_immigrants"),
        ({"hidden_immigrants": True}, pm.DEMetropolisZ, None),
        ({"hidden_immigrants": True}, pm.Slice, "x_immigrants"),
    ],
)
def test_stock_steps_for_varying_latents(changes, step, name, interpreted):
    with rate_model(**changes) as model, pytest.raises(ValueError, match=r"ap\.BirthDeath"):
        step(name and [model[name]])


@row("nutpie, without latent variables", "Works")
@pytest.mark.long
def test_nutpie(exact):
    pytest.importorskip("nutpie")
    model = rate_model(marginalize=True)
    trace = pm.sample(400, tune=200, model=model, nuts_sampler="nutpie", **ONE_CHAIN)
    assert_mean(batches(trace.posterior["shift"]), exact[0])


@row("NumPyro and BlackJAX", "Refused")
def test_jax():
    """JAX is not installed, so PyMC's own function runs without the imports of its module."""
    source = Path(importlib.util.find_spec("pymc.sampling.jax").origin).read_text(encoding="utf-8")
    function = re.search(r"^def get_jaxified_logp\(.*?(?=^\S+ |^@)", source, re.M | re.S)[0]
    scope = {"__name__": "pymc.sampling.jax"}
    exec(f"from __future__ import annotations\n{function}", scope)
    with pytest.raises(ValueError, match="nutpie"):
        scope["get_jaxified_logp"](rate_model(marginalize=True))


@row("`pm.find_MAP`, `pm.fit` and `pm.sample_smc`, without latent variables", "Works")
@pytest.mark.long
def test_other_algorithms(exact):
    mean, spread, mode = exact
    with rate_model(marginalize=True):
        assert pm.find_MAP(progressbar=False)["shift"] == pytest.approx(mode, abs=1e-3)
        found = pm.sample_smc(600, **ONE_CHAIN).posterior["shift"].values
        adam = pm.adam(learning_rate=0.005)
        fitted = pm.fit(2500, obj_optimizer=adam, random_seed=0, progressbar=False)
    # Resampling leaves at least a quarter of SMC's particles in effect.
    assert abs(found.mean() - mean) < 4.5 * spread / np.sqrt(600 / 4)
    assert abs(fitted.mean.eval().item() - mean) < spread / 3


LATENT = pytest.mark.parametrize(
    "changes",
    [
        {},
        {"hidden_immigrants": True},
        {"gamma": None, "ma_kernel": None, "ar_marks": "exponential"},
    ],
    ids=["flags", "hidden", "marks"],
)


@row("`pm.find_MAP`, with latent variables", "Refused")
@LATENT
def test_find_map_with_latents(changes, interpreted):
    with rate_model(**changes), pytest.raises(ValueError, match=r"ap\.mcem\(prior=True\)"):
        pm.find_MAP(progressbar=False)


@row("`pm.fit` and `pm.sample_smc`, with latent variables", "Refused")
@LATENT
def test_smc_and_advi_with_latents(changes, interpreted):
    with rate_model(**changes):
        with pytest.raises(ValueError, match="marginalize=True"):
            pm.sample_smc(20, **ONE_CHAIN)
        # PyMC itself refuses the flags, which are discrete.
        with pytest.raises(Exception, match=r"marginalize=True|Discrete variables"):
            pm.fit(2, progressbar=False)


# Changing a model


def poisson(**options):
    """A model whose estimate is the number of events over the window's length."""
    with pm.Model() as model:
        options = {k: v() if callable(v) else v for k, v in options.items()}
        ap.ARMAPointProcess("x", mu=pm.LogNormal("mu"), **options)
    return model


@row("`pm.Data` and `pm.set_data`", "Works")
def test_a_result_keeps_its_data(interpreted):
    model = poisson(
        observed=lambda: pm.Data("t", EVENTS.times), window=lambda: (0, pm.Data("end", 5.0))
    )
    fit, trace = (
        mcem(model),
        pm.sample(5, tune=5, model=model, step=pm.Metropolis(model=model), **ONE_CHAIN),
    )
    before = ap.log_likelihood(trace, model=model).value
    pm.set_data({"t": FIVE.times, "end": 10.0}, model=model)
    assert mcem(model).params["mu"] == pytest.approx(5 / 10, rel=1e-4)
    assert len(ap.branching(fit)) == len(ap.branching(trace, model=model)) == 8
    assert ap.log_likelihood(fit).value == pytest.approx(8 * np.log(8 / 5) - 8)
    assert ap.log_likelihood(trace, model=model).value == before
    assert ap.simulate(fit.dist, random_seed=0).window == (0, 5)


@row("`pm.observe`", "Works")
def test_observe():
    for model, data, expected in (
        (poisson(window=(0, 20)), EVENTS.times, 8 / 20),
        (poisson(window=(0, 20)), EVENTS, 8 / 5),
        (poisson(observed=EVENTS), FIVE, 5 / 2.6),
    ):
        fit = mcem(pm.observe(model, {"x": data}))
        assert fit.params["mu"] == pytest.approx(expected, rel=1e-4)
        assert len(ap.branching(fit)) == len(data)
    with pytest.raises(ValueError, match="window"):
        mcem(pm.observe(poisson(observed=EVENTS), {"x": FIVE.times}))
    with pm.Model() as counts:
        ap.INARMA("x", mu=pm.LogNormal("mu"), steps=4)
    assert mcem(pm.observe(counts, {"x": [1.0, 4, 0, 2]})).params["mu"] == pytest.approx(
        7 / 4, rel=1e-4
    )


@row("`pm.observe`, to replace data that have latent variables", "Refused")
def test_observe_with_latents():
    with pytest.raises(ValueError, match="Build the model again"):
        pm.observe(rate_model(), {"x": FIVE}).logp()


@row("`pm.do`", "Works")
def test_do():
    fixed = {name: value for name, value in TRUTH.items() if name != "mu"}
    fit = mcem(pm.do(free_model(), fixed))
    dense = EIGHT.but(mu=fit.params["mu"]).marginal(EVENTS.times, EVENTS.window)
    assert list(fit.params) == ["mu"] and fit.log_likelihood == pytest.approx(dense)
    known = mcem(pm.do(free_model(), fixed | {"x_immigrants": FLAGS}))
    assert known.params["mu"] == pytest.approx(FLAGS.sum() / 5, rel=1e-4)


@row("`model.copy` and `freeze_dims_and_data`", "Works")
@pytest.mark.parametrize("change", [pm.Model.copy, freeze_dims_and_data])
@pytest.mark.long
def test_copies(change, exact, interpreted):
    copy = change(rate_model(ma_marks=None))
    assert mcem(copy, prior=True).params["shift"] == pytest.approx(exact[2], abs=1e-3)
    trace = pm.sample(
        400, tune=50, model=copy, step=pm.Slice([copy["shift"]], model=copy), **ONE_CHAIN
    )
    assert_mean(batches(trace.posterior["shift"]), exact[0])


# Other things in the model


def with_census(**changes):
    model = pm.Model()
    with model:
        process(**changes)
        pm.Normal("census", model["x_immigrants"].sum(), 1.0, observed=5.0)
    return model


@row("A variable that depends on the latent ones, in `pm.sample`", "Works")
def test_a_dependent_variable(interpreted):
    flags, joints = EIGHT.flag_sets(EVENTS.times, EVENTS.window)
    expected = special.softmax(joints + stats.norm.logpdf(5, flags.sum(axis=1))) @ flags
    assert expected.sum() > 0.5 + special.softmax(joints) @ flags.sum(axis=1)
    trace = pm.sample(3000, tune=20, model=with_census(), **ONE_CHAIN)
    assert_mean(batches(trace.posterior["x_immigrants"].sum("x_event")), expected.sum())
    with pytest.raises(ValueError, match=r"pm\.BinaryGibbsMetropolis"):
        ap.BirthDeath(model=with_census(ma_kernel=kernels.Gamma(1, 2)))


@row("A variable that depends on the latent ones, in `ap.mcem`", "Refused")
def test_a_dependent_variable_in_mcem():
    with rate_model() as model:
        pm.Deterministic("number", model["x_immigrants"].sum())
        assert mcem(model).converged
        pm.Potential("few", -model["number"])
    with pytest.raises(ValueError, match=r"Use pm\.sample"):
        mcem(model)


def beside(build):
    with poisson(observed=EVENTS) as model:
        build(model["mu"])
    return model


@row("Other observed variables, and imputed values", "Works")
@pytest.mark.filterwarnings("ignore:Data in z contains missing values")
def test_other_data():
    def measured(values):
        return mcem(beside(lambda mu: pm.Normal("z", mu, 0.5, observed=np.array(values))))

    def dense(mu):
        return 8 * np.log(mu) - 5 * mu + stats.norm.logpdf([1, 3], mu, 0.5).sum()

    best = optimize.minimize_scalar(lambda mu: -dense(mu), bounds=(0.1, 5))
    fits = {"whole": measured([1.0, 3.0]), "gappy": measured([1.0, np.nan, 3.0])}
    for fit in fits.values():
        assert fit.params["mu"] == pytest.approx(best.x, rel=1e-4) and fit.n_parameters == 1
        assert [fit.log_likelihood, ap.log_likelihood(fit).value] == pytest.approx([-best.fun] * 2)
    assert ap.compare({"whole": fits["whole"]}, held_out=None)["aic"].item() == pytest.approx(
        2 + 2 * best.fun
    )
    for other in (measured([1.0, 2.0]), mcem(poisson(observed=EVENTS))):
        with pytest.raises(ValueError, match="different data"):
            ap.compare({"whole": fits["whole"], "other": other}, held_out=None)


@pytest.mark.filterwarnings("ignore:The `pymc.dims` module is experimental")
@pytest.mark.long
def test_other_data_with_named_axes():
    dims = importlib.import_module("pymc.dims")
    with pm.Model(coords={"site": [0, 1]}) as model:
        level = dims.Normal("level")
        dims.Normal("z", level, 1, observed=dims.Data("seen", [1.0, 2.0], dims="site"), dims="site")
        ap.ARMAPointProcess("x", mu=2, observed=EVENTS)
    fit, expected = mcem(model), 8 * np.log(2) - 10 + 2 * stats.norm.logpdf(0.5)
    found = [
        fit.log_likelihood,
        ap.log_likelihood(fit).value,
        ap.compare({"": fit}, held_out=None).iloc[0, 0],
    ]
    assert found == pytest.approx([expected] * 3)


def test_other_data_whose_density_pymc_derives():
    def shifted(mu, size):
        return pt.exp(pm.Normal.dist(mu, 1, size=size))

    fit = mcem(beside(lambda mu: pm.CustomDist("z", mu, dist=shifted, observed=[1.0, 3.0])))
    mu = fit.params["mu"]
    expected = 8 * np.log(mu) - 5 * mu + stats.lognorm.logpdf([1, 3], 1, scale=np.exp(mu)).sum()
    assert [fit.log_likelihood, ap.log_likelihood(fit).value] == pytest.approx([expected] * 2)


@row("`pm.Potential`", "Works")
def test_a_potential_steers_and_is_not_counted():
    fit = mcem(beside(lambda mu: pm.Potential("pull", -3 * mu - 10)))
    assert fit.params["mu"] == pytest.approx(1, rel=1e-4) and "Potentials" in fit.notes[0]
    table = ap.compare({"pulled": fit}, held_out=None)
    found = [fit.log_likelihood, ap.log_likelihood(fit).value, table["log_likelihood"].item()]
    assert found == pytest.approx([-5] * 3, abs=1e-3)


def test_a_hierarchy_is_sent_to_the_sampler():
    with pm.Model() as model:
        mu = pm.LogNormal("mu", pm.Normal("centre"), pm.HalfNormal("spread"), shape=2)
        ap.ARMAPointProcess("x", mu=mu, observed=[EVENTS, FIVE])
    fit = mcem(model)
    assert fit.n_parameters == 2 and "Use pm.sample" in " ".join(fit.notes)
    assert "prior=True" not in " ".join(fit.notes)


def test_an_outlier_beside_the_process_keeps_its_tail():
    """Unstabilised, the last row's density is -inf wherever the slope passes 0.62."""
    x, y = np.array([-1, 1] * 150 + [60.0]), np.array([0, 1] * 150 + [0])
    grid = np.linspace(-1, 4, 5001)
    heights = -np.logaddexp(0, np.outer(grid, x) * (1 - 2 * y)).sum(axis=1) - grid**2 / 2
    with beside(lambda mu: pm.Bernoulli("z", logit_p=pm.Normal("slope") * x, observed=y)):
        trace = pm.sample(400, tune=20, step=ap.ModeJump(progressbar=False), **ONE_CHAIN)
    assert special.softmax(heights) @ grid > 1
    assert_mean(batches(trace.posterior["slope"]), special.softmax(heights) @ grid)


def _autoregression():
    start = pm.Normal.dist(0, 1)
    logs = pm.AR("w", rho=[0.5], sigma=0.3, init_dist=start, shape=3)
    return ap.baselines.PiecewiseConstant([0, 1, 3, 5], pt.exp(logs))


def _lkj():
    root, *_ = pm.LKJCholeskyCov("c", n=2, eta=4, sd_dist=pm.Gamma.dist(20, 20))
    return pt.exp(root @ pm.Normal("w", shape=2))


def _dims():
    return importlib.import_module("pymc.dims").LogNormal("w", dims="site").values


def _real_dims():
    return pt.exp(importlib.import_module("pymc.dims").Normal("w", dims="site").values)


def _hsgp():
    gp = pm.gp.HSGP(m=[3], L=[5.0], cov_func=pm.gp.cov.ExpQuad(1, 2.0))
    weights = pm.Normal("w", shape=3)

    def rate(times):
        basis, spread = gp.prior_linearized(times[:, None])
        return pt.exp(basis @ (weights * spread))

    return rate


@row("`pm.AR`, LKJ, `pymc.dims` and HSGP priors", "Works")
@pytest.mark.filterwarnings("ignore:The `pymc.dims` module is experimental")
@pytest.mark.parametrize("rate", [_autoregression, _lkj, _dims, _real_dims, _hsgp])
@pytest.mark.long
def test_priors(rate):
    with pm.Model(coords={"site": [0, 1]}) as model:
        ap.ARMAPointProcess("x", mu=rate(), observed=[EVENTS, FIVE])
    fit, step = mcem(model, prior=True), ap.ModeJump(model=model, progressbar=False)
    trace = pm.sample(20, tune=0, model=model, step=step, **ONE_CHAIN)
    assert len(ap.branching(fit)) == len(ap.branching(trace, model=model)) == 13
    assert fit.converged and trace.sample_stats["accept_jump"].mean() > 0.1

    # The density that ModeJump sees is PyMC's own, and MCEM's estimate is where that is flat.
    problem, density = step.problem, model.compile_logp(mode="FAST_COMPILE")
    for x in np.random.default_rng(0).normal(problem.origin, 0.5, (3, len(problem.origin))):
        assert problem.exact_value(x) == pytest.approx(density(problem.point_of(x)), rel=1e-7)
    density, problem = model.compile_logp(jacobian=False, mode="FAST_COMPILE"), fit._problem
    best = fit._runs[0].x
    for nudge in 1e-2 * np.vstack([np.eye(len(best)), -np.eye(len(best))]):
        assert density(problem.point_of(best + nudge)) < density(problem.point_of(best))


def test_an_hsgp_is_centred_on_the_window():
    with pm.Model() as model:
        ap.ARMAPointProcess("x", mu=_hsgp(), observed=EVENTS)
    weights, times = np.array([0.5, -1, 2]), np.array([0.5, 4.0])
    speeds = np.pi * np.arange(1, 4) / 10
    spread = np.sqrt(np.sqrt(2 * np.pi) * 2 * np.exp(-2 * speeds**2))
    basis = np.sin(np.outer(times - 2.5 + 5, speeds)) / np.sqrt(5)
    found = ap.intensity(posterior({"w": weights}), None, times, model=model)["total"]
    np.testing.assert_allclose(found, np.exp(basis @ (weights * spread)), rtol=1e-6)


# ArviZ


@row("`pm.compute_log_likelihood`, `az.loo` and `az.compare`", "Works")
@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_pointwise_terms(interpreted):
    with rate_model() as model:
        trace = pm.sample(
            100, tune=20, step=pm.Slice([model["shift"]]), **ONE_CHAIN | {"chains": 2}
        )
        pm.compute_log_likelihood(trace, progressbar=False)
    terms, shift = trace.log_likelihood["x"].values[0, 0], trace.posterior["shift"].values[0, 0]
    dense, times = EIGHT.but(mu=np.exp(shift)), EVENTS.times
    ends = [*times[:-1], 5]
    totals = [dense.marginal(times[: k + 1], (0, end)) for k, end in enumerate(ends)]
    np.testing.assert_allclose(np.cumsum(terms), totals, atol=1e-7)

    with rate_model(eta=50.0, gamma=None, ma_kernel=None):
        worse = pm.sample(100, tune=20, step=pm.Slice(), **ONE_CHAIN | {"chains": 2})
        pm.compute_log_likelihood(worse, progressbar=False)
    assert list(az.compare({"worse": worse, "true": trace}).index) == ["true", "worse"]


def predicted(family):
    """Draws of a Poisson model at mu = 2, which has ten in all on average."""
    with pm.Model() as model:
        if family == "events":
            ap.ARMAPointProcess("x", mu=pm.LogNormal("mu"), observed=EVENTS, max_events=60)
        else:
            ap.INARMA("x", mu=pm.LogNormal("mu"), observed=[1, 4, 0, 2, 2])
        trace = posterior(*[{"mu": 2.0}] * 200, chains=2)
        pm.sample_posterior_predictive(
            trace, extend_inferencedata=True, random_seed=0, progressbar=False
        )
    return model, trace


FAMILIES = pytest.mark.parametrize("family", ["events", "counts"])


@row("`pm.sample_prior_predictive` and `pm.sample_posterior_predictive`", "Works")
@FAMILIES
def test_predictive_draws(family, interpreted):
    model, trace = predicted(family)
    prior = pm.sample_prior_predictive(200, model=pm.do(model, {"mu": 2.0}), random_seed=0)
    for draws in (trace.posterior_predictive["x"].values, prior.prior_predictive["x"].values):
        totals = (np.isfinite(draws) if family == "events" else draws).sum(axis=-1)
        assert_mean(totals.ravel(), 10)


@row("ArviZ's plot of the predictive distribution", "Works")
@FAMILIES
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.long
def test_predictive_plot(family, interpreted):
    plt.switch_backend("agg")
    plot = az.plot_ppc if az.__version__.startswith("0.") else az.plot_ppc_dist
    plot(predicted(family)[1])
    lines = [line.get_xdata() for ax in plt.gcf().axes for line in ax.lines]
    plt.close("all")
    drawn = np.concatenate([np.asarray(x, float) for x in lines])
    assert len(lines) > 10 and np.nanmin(drawn) >= -1 and np.nanmax(drawn) < 12


@row("`az.loo_pit`, and other pointwise predictive checks", "Refused")
@FAMILIES
def test_pointwise_checks_are_sent_to_ours(family, interpreted, caplog):
    with caplog.at_level(logging.INFO, "pymc"):
        model, trace = predicted(family)
    assert caplog.text.count("use ap.residuals and ap.plots.pit") == 1
    for add_terms in (pm.compute_log_likelihood, ap.compute_log_likelihood):
        with pytest.warns(UserWarning, match="In place of az.loo_pit"):
            add_terms(trace, model=model, progressbar=False)
    fresh = ap.compute_log_likelihood(
        posterior({"mu": 2.0}), copy := model.copy(), progressbar=False
    )
    with pytest.warns(UserWarning, match="In place of az.loo_pit"):
        pm.sample_posterior_predictive(fresh, model=copy, progressbar=False)
    if family == "events":
        expected = -np.expm1(-2 * np.diff(EVENTS.times, prepend=0))
        np.testing.assert_allclose(ap.residuals(trace, model=model).pit, expected)


@row("`pickle`, for results", "Works")
@pytest.mark.filterwarnings("ignore:8 values cannot say much:pymc_armapp.FitWarning")
def test_results_pickle():
    model = free_model(gamma=lambda time, mark: 2 + 0 * time)
    fit, answer = mcem(model), ap.fit(EVENTS, kind="poisson", method="mcem", random_seed=0)
    results = (
        fit,
        answer,
        ap.log_likelihood(dist(), EVENTS),
        ap.forecast(dist(), EVENTS, horizon=1, draws=3),
    )
    copies = pickle.loads(pickle.dumps(results))
    assert ap.log_likelihood(copies[0]).value == pytest.approx(fit.log_likelihood)
    assert str(copies[1]) == str(answer)
    np.testing.assert_array_equal(copies[2].pointwise, results[2].pointwise)
    np.testing.assert_array_equal(copies[3].curves, results[3].curves)
