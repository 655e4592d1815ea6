"""The distribution inside PyMC models."""

import inspect

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import pymc_armapp as ap
from pymc_armapp import kernels
from tests import reference
from tests.cases import EVENTS, FIVE, FLAGS, assert_mean, dist, model_logp, process, value
from tests.reference import EIGHT

JOINT, MARGINAL = -8.4144159145, -6.9011521834
EMPTY = ap.Events([], window=(10, 13))


def close(expected):
    return pytest.approx(expected, abs=1e-10)


def test_latent_flags_are_a_compact_variable_with_an_event_dimension():
    with pm.Model() as model:
        process()
    assert [(rv.name, rv.dtype) for rv in model.free_RVs] == [("x_immigrants", "int8")]
    assert model.named_vars_to_dims["x_immigrants"] == ("x_event",)
    assert model_logp(model, x_immigrants=FLAGS) == close(JOINT)
    for impossible in (2 * FLAGS, FLAGS - 1, np.roll(FLAGS, 1)):
        assert model_logp(model, x_immigrants=impossible) == -np.inf


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"marginalize": True}, MARGINAL),
        ({"marginalize": True, "ma_marks": "exponential"}, -6.9825194222),
        ({"immigrants": FLAGS}, JOINT),
        ({"immigrants": FLAGS == 1}, JOINT),
        ({"immigrants": FLAGS[::-1], "observed": EVENTS.times[::-1], "window": (0, 5)}, JOINT),
        ({"gamma": None, "ma_kernel": None}, EIGHT.but(ma_kernel=None).joint(EVENTS.times, (0, 5))),
    ],
)
def test_models_with_nothing_latent(changes, expected):
    with pm.Model() as model:
        process(**changes)
    assert not model.free_RVs
    assert model_logp(model) == close(expected)


def test_logp_takes_the_window_from_the_events_or_else_the_distribution():
    assert value(pm.logp(dist(window=(0, 5)), EVENTS.times)) == close(MARGINAL)
    assert value(pm.logp(dist(window=(0, 5)), ap.Events(EVENTS.times))) == close(MARGINAL)
    assert value(pm.logp(dist(window=(0, 99)), EVENTS)) == close(MARGINAL)


def test_sequences_have_their_own_windows_and_parameters():
    mu, scale = np.array([0.4, 0.7, 0.2]), np.array([0.8, 2.0, 0.5])
    data = [EVENTS, EMPTY, FIVE]
    own = [reference.exponential(m, 2.5, s, 0.4, 0.3) for m, s in zip(mu, scale, strict=True)]
    changes = {"observed": data, "mu": mu, "ma_kernel": kernels.Exponential(scale)}
    with pm.Model() as summed:
        process(**changes, marginalize=True)
    pairs = list(zip(own, data, strict=True))
    assert model_logp(summed) == close(sum(d.marginal(e.times, e.window) for d, e in pairs))

    flags = [FLAGS, FLAGS[:0], np.int8([1, 1, 0, 0, 1])]
    expected = sum(d.joint(e.times, e.window, z) for (d, e), z in zip(pairs, flags, strict=True))
    with pm.Model() as latent:
        process(**changes)
    assert model_logp(latent, x_immigrants=np.concatenate(flags)) == close(expected)
    with pm.Model() as partly_known:
        process(**changes, immigrants=[FLAGS, None, None])
    assert model_logp(partly_known, x_immigrants=flags[2]) == close(expected)


def test_each_sequence_may_have_a_baseline_or_a_row_of_rates():
    rates = np.array([[0.4, 0.4], [0.1, 0.9]])
    rows = [ap.baselines.PiecewiseConstant([0, 11, 20], row) for row in rates]
    for mu in (rows, ap.baselines.PiecewiseConstant([0, 11, 20], rates)):
        with pm.Model() as model:
            process(observed=[EVENTS, EMPTY], mu=mu, marginalize=True)
        assert model_logp(model) == close(MARGINAL - 0.1 - 2 * 0.9)


def test_processes_share_parameters_under_a_hierarchical_prior():
    with pm.Model(coords={"site": ["a", "b"]}) as model:
        log_mu = pm.Normal("log_mu", pm.Normal("centre"), dims="site")
        gamma = pm.math.exp(pm.Flat("log_gamma"))
        process("a", mu=pm.math.exp(log_mu[0]), gamma=gamma)
        process("b", mu=pm.math.exp(log_mu[1]), gamma=gamma, observed=FIVE, marginalize=True)
        process("c", mu=pm.math.exp(log_mu), observed=[EMPTY, EMPTY])
    point = {"centre": 0.0, "log_mu": np.log([0.4, 0.9]), "log_gamma": np.log(2.5)}
    prior = stats.norm.logpdf([0.0, *point["log_mu"]]).sum()
    expected = prior + JOINT + EIGHT.but(mu=0.9).marginal(FIVE.times, FIVE.window) - 3 * 1.3
    found = model_logp(model, **point, a_immigrants=FLAGS, c_immigrants=FLAGS[:0])
    assert found == close(expected)


def test_functions_and_kernels_close_over_model_variables():
    with pm.Model() as model:
        a = pm.Flat("a")
        kernel = kernels.from_dist(pm.Exponential.dist(scale=a - 0.7))
        process(mu=lambda time: 0.4 * a, gamma=lambda time: 1.5 + a, ar_kernel=kernel)
    assert model_logp(model, a=1.0, x_immigrants=FLAGS) == close(JOINT)


@pytest.mark.parametrize(
    "eta", [lambda time, mark: mark / 2, lambda mark: mark / 2, lambda mark, time: mark / 2]
)
def test_a_function_of_the_parent_gets_the_mark_where_it_names_it(eta):
    expected = EIGHT.but(eta=lambda time, mark: mark / 2).marginal(FIVE.times, (0, 2.6), FIVE.marks)
    assert value(pm.logp(dist(eta=eta), FIVE)) == close(expected)


def test_set_data_changes_the_times_their_number_and_the_window():
    with pm.Model() as model:
        process(observed=pm.Data("times", FIVE.times), window=(0, pm.Data("end", 2.6)))
        pm.set_data({"times": EVENTS.times, "end": 5.0})
    assert model_logp(model, x_immigrants=FLAGS) == close(JOINT)
    assert value(model.dim_lengths["x_event"]) == 8
    for times, message in [
        (EVENTS.times[::-1], r"must increase.*4\.1, 1"),
        (EVENTS.times + 0.85, r"outside the window.*5\.05, 7"),
        (np.where(FLAGS, EVENTS.times, np.nan), "NaN.*nan, 1"),
    ]:
        pm.set_data({"times": times}, model=model)
        with pytest.raises(ValueError, match=message):
            model_logp(model, x_immigrants=FLAGS)


def test_set_data_must_keep_one_known_flag_for_each_event():
    with pm.Model() as model:
        process(observed=pm.Data("times", EVENTS.times), window=(0, 5), immigrants=FLAGS)
        pm.set_data({"times": np.append(EVENTS.times, 4.5)})
    with pytest.raises(ValueError, match="one known flag"):
        model_logp(model)


def test_a_named_dimension_and_a_nested_model():
    with pm.Model(coords={"quake": list("abcdefgh")}) as model, pm.Model("inner"):
        process(dims="quake", ma_marks="exponential")
    assert model.named_vars_to_dims == {
        "inner::x_immigrants": ("quake",),
        "inner::x_ma_marks": ("quake",),
    }


def test_do_and_observe():
    with pm.Model() as model:
        process(mu=pm.Flat("mu"))
    assert model_logp(pm.do(model, {"mu": 0.4, "x_immigrants": FLAGS})) == close(JOINT)
    assert model_logp(pm.observe(model, {"x_immigrants": FLAGS}), mu=0.4) == close(JOINT)
    with pm.Model() as generative:
        process(observed=None, window=(0, 5))
    for data in (EVENTS, EVENTS.times):
        assert model_logp(pm.observe(generative, {"x": data})) == close(MARGINAL)


def test_events_as_a_tensor_carry_their_window_marks_and_history_through_observe():
    with pm.Model() as generative:
        process(observed=None, window=(0, 9), eta=lambda time, mark: mark / 2)
    later = FIVE.split(1.0)[1]
    expected = value(pm.logp(dist(eta=lambda time, mark: mark / 2), later))
    observed = pm.observe(generative, {"x": pt.as_tensor(later)})
    assert model_logp(observed) == close(expected)
    assert model_logp(observed.copy()) == close(expected)


@pytest.mark.long
def test_graphviz_and_printing():
    with pm.Model() as model:
        process(mu=pm.HalfNormal("mu"))
    source = pm.model_to_graphviz(model).source
    assert "mu -> x\n" in source and "x_immigrants -> x\n" in source
    assert "x_event (8)" in source
    assert "x ~ ARMAPointProcess(" in model.str_repr()


@pytest.mark.long
def test_prior_predictive_draws_follow_their_parameters():
    with pm.Model():
        mu = pm.Uniform("mu", 1, 9)
        process(mu=mu, observed=[EVENTS, EMPTY], gamma=0.0, eta=0.0, max_events=120)
        draws = pm.sample_prior_predictive(300, random_seed=0)
    times = draws["prior_predictive"]["x"].values.reshape(300, 2, 120)
    rates = draws["prior"]["mu"].values.reshape(300, 1)
    errors = np.isfinite(times).sum(axis=2) - rates * [5, 3]
    assert_mean(np.hstack([errors, errors * rates]), 0.0)
    assert np.nanmax(times[:, 0]) <= 5 and np.nanmin(times[:, 1]) >= 10
    # Flags of the observed events have no prior, and must not pass for real ones.
    assert np.all(draws["prior"]["x_immigrants"].values == -1)


def test_draws_are_sorted_padded_and_seeded_and_overflow_raises():
    mu = pytensor.shared(2.0)
    random = dist(mu=mu, window=(0, 5), max_events=400)
    first, again = (pm.draw(random, draws=2, random_seed=3) for _ in range(2))
    np.testing.assert_array_equal(first, again)
    count = np.isfinite(first[0]).sum()
    assert first.shape == (2, 400) and first[0, 0] != first[1, 0]
    assert np.all(np.diff(first[0, :count]) > 0) and np.isnan(first[0, count:]).all()
    mu.set_value(100.0)
    with pytest.raises(ValueError, match="cap of 400 events"):
        pm.draw(random)


@pytest.mark.parametrize("maker", [ap.ARMAPointProcess, ap.ARMAPointProcess.dist])
def test_help_shows_the_parameters(maker):
    found = inspect.signature(maker).parameters
    assert {"mu", "gamma", "ma_kernel", "eta", "ar_kernel", "background"} <= found.keys()
    assert not any(own.kind is own.VAR_KEYWORD for own in found.values())
