"""BirthDeath as a PyMC step method."""

import cloudpickle
import numpy as np
import pymc as pm
import pytest
from pymc.sampling.mcmc import assign_step_methods
from scipy import special, stats

import pymc_armapp as ap
from pymc_armapp import kernels
from tests.cases import EVENTS, FIVE, FLAGS, assert_mean, model_logp, process
from tests.reference import EIGHT

QUIET = {"progressbar": False, "compute_convergence_checks": False}
GAMMA = kernels.Gamma(0.4, 2)
START = {"x_immigrants": FLAGS, "x_ma_marks": np.ones(8), "x_ar_marks": np.ones(8)}


def chain(step, point, length):
    for _ in range(length):
        point, (report,) = step.step(point)
        yield point, report


@pytest.fixture(scope="module")
def fit():
    with pm.Model() as model:
        process(mu=pm.Gamma("mu", 2, 2), ma_marks="exponential", max_events=2000)
        return model, pm.sample(1500, tune=200, chains=1, random_seed=0, **QUIET)


@pytest.mark.long
def test_plain_sample_reaches_the_posterior(fit):
    grid = np.linspace(0.005, 6, 300)
    logs = [EIGHT.but(mu=mu).recursion(EVENTS.times, (0, 5), 1.0) for mu in grid]
    expected = special.softmax(logs + stats.gamma(2, scale=0.5).logpdf(grid)) @ grid
    assert_mean(fit[1]["posterior"]["mu"].values.reshape(30, -1).mean(axis=1), expected)


def test_the_trace(fit):
    posterior, report = fit[1]["posterior"], fit[1]["sample_stats"]
    flags = posterior["x_immigrants"]
    assert (flags.dtype, flags.dims) == (np.int8, ("chain", "draw", "x_event"))
    assert np.array_equal(report["n_immigrants"], flags.sum("x_event"))
    assert np.array_equal(np.isfinite(posterior["x_ma_marks"]), flags == 1)
    assert (report["accept_block"] == 1).all() and np.isnan(report["accept_birth"]).all()


@pytest.mark.long
def test_posterior_predictive_draws_are_new_paths(fit):
    model, trace = fit
    draws = pm.sample_posterior_predictive(
        trace, model, var_names=["x"], random_seed=0, progressbar=False
    )
    times, mu = draws["posterior_predictive"]["x"].values[0], trace["posterior"]["mu"].values[0]
    # The first event is an immigrant, so its time is exponential.
    levels = -np.expm1(-mu * times[:, 0]) / -np.expm1(-mu * 5)
    assert stats.kstest(levels[np.isfinite(levels)], "uniform").pvalue > 1e-4


@pytest.mark.long
def test_chains_are_seeded_alike_under_fork_and_spawn():
    with pm.Model():
        process(hidden_immigrants=True, ma_marks="exponential", gamma=lambda time: 1 + time)
        forked, spawned = (
            pm.sample(15, tune=0, chains=2, cores=2, mp_ctx=context, random_seed=5, **QUIET)
            for context in ("fork", "spawn")
        )
    times = forked["posterior"]["x_immigrants"].values
    np.testing.assert_array_equal(times, spawned["posterior"]["x_immigrants"])
    assert not np.array_equal(*times, equal_nan=True)
    assert np.array_equal(np.isfinite(times).sum(axis=2), forked["sample_stats"]["n_immigrants"])
    assert np.array_equal(np.isnan(times), np.isnan(forked["posterior"]["x_ma_marks"]))


def test_every_latent_variable_is_assigned_to_it():
    with pm.Model() as model:
        process(ma_marks="exponential", ar_marks="exponential", mu=pm.HalfNormal("mu"))
        assigned = assign_step_methods(model)[1]
    names = {kind: {variable.name for variable in own} for kind, own in assigned.items()}
    assert names == {pm.NUTS: {"mu_log__"}, ap.BirthDeath: set(START)}


@pytest.mark.parametrize("moves", ["auto", "uniform"])
def test_seeding_statistics_and_pickling(moves):
    with pm.Model():
        process(ma_kernel=GAMMA, ma_marks="exponential", ar_marks="exponential")
        step = ap.BirthDeath(moves=moves, rng=1)
    copy, start = (
        cloudpickle.loads(cloudpickle.dumps(step)),
        {k: v.copy() for k, v in START.items()},
    )
    points, reports = zip(*chain(step, start, 40), strict=True)
    np.testing.assert_equal(points, [point for point, _ in chain(copy, START, 40)])
    np.testing.assert_equal(start, START)
    assert reports[0].keys() == step.stats_dtypes_shapes.keys()
    for kind in ("birth", "death", "mark"):
        assert 0 < np.nanmean([report[f"accept_{kind}"] for report in reports]) < 1
    assert np.isnan([reports[0]["accept_shift"], reports[0]["accept_block"]]).all()


def test_sequences_are_updated_each_under_its_own_parameters():
    data, mu = [EVENTS, ap.Events([], window=(0, 1)), EVENTS, FIVE], [0.4, 1.0, 0.4, 3.0]
    with pm.Model():
        process(observed=data, mu=np.array(mu), immigrants=[None, None, FLAGS, None])
        step = ap.BirthDeath(rng=0)
    points = chain(step, {"x_immigrants": np.ones(13, np.int8)}, 600)
    expected = [
        EIGHT.but(mu=mu[k]).immigrant_probabilities(data[k].times, data[k].window) for k in (0, 3)
    ]
    assert_mean([point["x_immigrants"] for point, _ in points], np.concatenate(expected))


def test_hidden_immigrants_stay_with_their_sequences():
    with pm.Model() as model:
        process(observed=[FIVE, ap.Events([], window=(7, 9))], hidden_immigrants=True, gamma=0.5)
        step = ap.BirthDeath(rng=0)
    points = [point for point, _ in chain(step, model.initial_point(), 60)]
    times = np.array([point["x_immigrants"] for point in points]).reshape(60, 2, -1)
    assert np.nanmax(times[:, 0]) <= 2.6 and np.nanmin(times[:, 1]) >= 7
    assert np.isfinite(model_logp(model, **points[-1]))


def test_flags_fixed_by_do_leave_only_the_marks():
    with pm.Model() as model:
        process(ma_marks="exponential")
    step = ap.BirthDeath(model=pm.do(model, {"x_immigrants": FLAGS}), rng=0)
    point, (report,) = step.step({"x_ma_marks": np.ones(8)})
    assert np.array_equal(np.isfinite(point["x_ma_marks"]), FLAGS)
    assert report["n_immigrants"] == 3


def test_full_storage_fails_loudly():
    with pm.Model():
        process(hidden_immigrants=True, mu=20.0, gamma=0.1, max_immigrants=5)
        step = ap.BirthDeath(rng=0)
    with pytest.raises(OverflowError, match=r"room for 5\. Raise `max_immigrants`"):
        list(chain(step, {"x_immigrants": np.linspace(0.1, 4, 5)}, 5))


@pytest.mark.parametrize(
    "dependent",
    [
        lambda flags: pm.Potential("other", -flags.sum()),
        lambda flags: pm.Normal("other", pm.Deterministic("count", flags.sum()), observed=3),
        lambda flags: process("other", immigrants=None, mu=1.0 + flags.sum()),
    ],
)
def test_only_block_draws_allow_for_another_density_of_the_flags(dependent):
    with pm.Model() as model:
        process()
        pm.Deterministic("harmless", model["x_immigrants"].sum())
        ap.BirthDeath(moves="sweep")
        dependent(model["x_immigrants"])
        ap.BirthDeath()
        with pytest.raises(ValueError, match=r"other.* depends on the latent variables of x"):
            ap.BirthDeath(moves="sweep")


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"moves": "gibbs"}, "`moves` is one of"),
        ({}, {"sweeps": 0}, "`sweeps` is a whole number"),
        ({"marginalize": True}, {}, "no latent immigrants"),
        ({"ma_kernel": GAMMA}, {"moves": "block"}, "no block draw for x, because the MA kernel"),
        ({"hidden_immigrants": True}, {"moves": "block"}, "immigrants are hidden"),
    ],
)
def test_refusals(changes, options, message):
    with pm.Model():
        process(**changes, mu=pm.HalfNormal("mu"))
        with pytest.raises(ValueError, match=message):
            ap.BirthDeath(**options)


def test_it_refuses_other_variables():
    with pm.Model():
        mu = pm.HalfNormal("mu")
        process(mu=mu)
        with pytest.raises(ValueError, match="only a process's latent variables"):
            ap.BirthDeath([mu])
