"""A .dist(), a point estimate and a posterior lead to the same answers."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import special

import pymc_armapp as ap
from tests import reference
from tests.analysis import helpers
from tests.analysis.helpers import OTHER, TRUTH, assert_share, free_model, posterior
from tests.cases import EVENTS, FIVE, FLAGS, dist, exponential
from tests.reference import EIGHT

BOTH = [reference.exponential(**point) for point in (TRUTH, OTHER)]
ONE_DRAW = posterior(TRUTH)


def score(model, data=None):
    return ap.log_likelihood(ONE_DRAW, data, model=model).value


def dated(events, start="2020-01-01", unit="day"):
    dates = pd.Timestamp(start) + pd.to_timedelta([*events.window, *events.times], "D")
    return ap.Events(dates[2:], window=dates[:2], unit=unit)


def assert_answers(source, data, denses, **options):
    """The answers are the means of those under each of some parameter values."""
    values = [dense.marginal(EVENTS.times, EVENTS.window) for dense in denses]
    found = ap.log_likelihood(source, data, **options)
    assert found.value == pytest.approx(special.logsumexp(values, b=1 / len(denses)))
    assert found.pointwise.sum() == pytest.approx(found.value)

    gaps = [helpers.gaps(dense, EVENTS) for dense in denses]
    found = ap.residuals(source, data, **options)
    assert_allclose(found.draws, gaps)
    assert_allclose(found.pit, -np.expm1(-np.array(gaps)).mean(axis=0))

    kinds = np.mean([helpers.kinds(dense, EVENTS) for dense in denses], axis=0)
    table = ap.branching(source, data, draws=2, **options)
    assert_allclose(table[["immigrant", "ma", "ar"]], kinds, atol=1e-9)

    rates = [helpers.rate(dense, EVENTS, 2.2) for dense in denses]
    row = ap.intensity(source, data, 2.2, prob=0.5, **options).iloc[0]
    assert row["total"] == pytest.approx(np.mean(rates))
    if len(denses) > 1:
        assert_allclose(row[["lower", "upper"]], np.quantile(rates, [0.25, 0.75]))

    quiet = np.mean([helpers.chance_of_quiet(dense, EVENTS, 1.0) for dense in denses])
    counts = ap.forecast(source, data, horizon=1, draws=600, random_seed=0, **options).counts
    assert_share((counts == 0).sum(), 600, quiet)


def test_a_dist():
    assert_answers(dist(), EVENTS, [EIGHT])


def test_a_point_estimate():
    fit = helpers.mcem(free_model(), prior=True)
    assert_answers(fit, None, [reference.exponential(**fit.params)])
    assert ap.log_likelihood(fit.dist, EVENTS).value == pytest.approx(fit.log_likelihood)
    own, described = (ap.simulate(source, random_seed=3) for source in (fit, fit.dist))
    assert len(own) > 0
    assert own.times.tolist() == described.times.tolist()


@pytest.mark.parametrize("marginalize", [False, True])
def test_a_posterior(marginalize):
    model = free_model(marginalize=marginalize)
    assert_answers(posterior(TRUTH, OTHER), None, BOTH, model=model)


def test_posterior_draws_are_spread_over_the_chains():
    idata = posterior(*[TRUTH] * 5, *[OTHER] * 5, chains=2)
    with free_model():
        found = ap.residuals(idata, posterior_draws=2)
    assert_allclose(found.draws, [helpers.gaps(dense, EVENTS) for dense in BOTH])


def test_an_average_that_rests_on_one_draw_is_doubted():
    with pytest.warns(ap.FitWarning, match="about 1 of its 20 draws"):
        ap.log_likelihood(posterior(TRUTH, *[TRUTH | {"mu": 9.0}] * 19), model=free_model())


@pytest.mark.long
def test_a_posterior_of_counts():
    counts, points = [1, 3, 0, 2, 5, 1], [{"mu": 1.0, "theta": [0.5]}, {"mu": 2.0, "theta": [0.1]}]
    with pm.Model():
        ap.INARMA("x", mu=pm.LogNormal("mu"), theta=pm.LogNormal("theta", shape=1), observed=counts)
        table = ap.branching(posterior(*points))
        first = ap.forecast(posterior(*points), horizon=2, draws=50, random_seed=0)
    each = [ap.branching(ap.INARMA.dist(**point), counts) for point in points]
    assert_allclose(table, (each[0] + each[1]) / 2)
    assert first.counts.shape == (50, 2)


def test_data_and_windows_that_were_replaced_are_followed():
    with pm.Model() as model:
        free = exponential(**{name: pm.LogNormal(name) for name in TRUTH})
        times, end = pm.Data("times", EVENTS.times), pm.Data("end", 5.0)
        ap.ARMAPointProcess("x", observed=times, window=(0, end), marginalize=True, **free)
        pm.set_data({"end": 7.0})
        assert score(model) == pytest.approx(EIGHT.marginal(EVENTS.times, (0, 7)))
        pm.set_data({"times": FIVE.times})
        assert score(model) == pytest.approx(EIGHT.marginal(FIVE.times, (0, 7)))


def test_data_given_by_observe():
    model = pm.observe(free_model(None, window=(0, 5)), {"x": EVENTS})
    assert score(model) == pytest.approx(EIGHT.marginal(EVENTS.times, (0, 5)))


def test_immigrants_fixed_by_do_are_known():
    model = pm.do(free_model(), {"x_immigrants": FLAGS})
    assert score(model) == pytest.approx(EIGHT.joint(EVENTS.times, (0, 5), FLAGS))


def test_a_fit_lends_no_flags_or_marks_to_other_events():
    other, model = ap.Events(EVENTS.times / 2, window=(0, 5)), free_model(immigrants=FLAGS)
    assert score(model, EVENTS) == pytest.approx(EIGHT.joint(EVENTS.times, (0, 5), FLAGS))
    assert score(model, other) == pytest.approx(EIGHT.marginal(other.times, (0, 5)))
    with pytest.raises(ValueError, match="depends on marks"):
        score(free_model(FIVE, eta=lambda time, mark: mark / 3), ap.Events(FIVE.times / 2))


def test_events_on_another_axis_are_refused_where_it_matters():
    steady, later = free_model(dated(EVENTS)), dated(EVENTS, "2021-03-01")
    assert score(steady, later) == pytest.approx(score(steady))
    with pytest.raises(ValueError, match="unit='day'"):
        score(steady, dated(EVENTS, unit="hour"))
    with pytest.raises(ValueError, match="time since 2020-01-01"):
        score(free_model(dated(EVENTS), mu=ap.baselines.Periodic(0.4, period=7, sin=1.0)), later)


def test_shared_parameters_score_any_number_of_sequences():
    assert score(free_model([EVENTS, EVENTS]), FIVE) == pytest.approx(
        EIGHT.marginal(FIVE.times, FIVE.window)
    )
    with pytest.raises(ValueError, match="describes 2 sequences, and the data hold 1"):
        score(free_model([EVENTS, EVENTS], mu=[0.4, 0.5]), FIVE)


def test_simulation_from_a_fit_keeps_its_dates_and_history():
    later = dated(EVENTS).split(1.0)[1]
    events = ap.simulate(helpers.mcem(ap.point_process_model(later, kind="poisson")), random_seed=0)
    assert (events.origin, events.unit, events.window) == (later.origin, "day", (1, 5))
    assert events.history is later.history


def test_simulation_draws_random_parameters():
    process = ap.ARMAPointProcess.dist(mu=1000 * pm.Bernoulli.dist(0.5) + 1e-9, window=(0, 1))
    empty = [len(ap.simulate(process, random_seed=seed)) == 0 for seed in range(20)]
    assert_share(sum(empty), 20, 0.5)


def test_one_of_several_processes_must_be_named():
    with free_model() as model:
        ap.ARMAPointProcess("y", mu=model["mu"], observed=FIVE)
        found = ap.log_likelihood(ONE_DRAW, var_name="y")
        assert found.value == pytest.approx(5 * np.log(0.4) - 0.4 * 2.6)
        both = found.value + EIGHT.marginal(EVENTS.times, EVENTS.window)
        assert ap.log_likelihood(ONE_DRAW).value == pytest.approx(both)
        with pytest.raises(ValueError, match="var_name"):
            ap.branching(ONE_DRAW)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: ap.residuals(dist()), TypeError, "holds no data"),
        (lambda: ap.residuals(EVENTS), TypeError, "not Events"),
        (lambda: ap.residuals(ONE_DRAW), TypeError, "needs its model"),
        (lambda: ap.residuals(posterior({"mu": 1}), model=free_model()), ValueError, "lacks"),
        (lambda: ap.residuals(dist(mu=pm.LogNormal.dist()), EVENTS), ValueError, "random"),
        (lambda: ap.simulate(ONE_DRAW), TypeError, "posterior_predictive"),
    ],
)
def test_refusals(call, error, message):
    with pytest.raises(error, match=message):
        call()
