"""The unit and origin of time change only the units; the smallest data give an answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_armapp as ap
from tests import reference
from tests.analysis import helpers
from tests.cases import EVENTS, dist, exponential, member

DAY, EPOCH = 86400.0, 1.7e9
AXES = [(DAY, 0.0), (DAY, EPOCH), (1.0, EPOCH), (1 / 365.25, -40.0)]
KINDS = ["immigrant", "ma", "ar"]


def moved(events, unit, origin):
    return ap.Events(origin + unit * events.times, window=origin + unit * np.array(events.window))


def answers(unit, origin, family):
    options = exponential(0.4 / unit, 2.5, 0.8 * unit, 0.4, 0.3 * unit)
    if family == "kernels":
        options["ma_kernel"] = ap.kernels.Gamma(0.4 * unit, 2)
        options["ar_kernel"] = ap.kernels.Lomax(0.3 * unit, 1.5)
    events, seed = moved(EVENTS, unit, origin), {"random_seed": 0}
    process = dist(window=events.window, hidden_immigrants=family == "hidden", **options)
    return [
        ap.log_likelihood(process, events, **seed).pointwise + np.log(unit),
        ap.residuals(process, events, **seed).values,
        ap.branching(process, events, draws=10, **seed).drop(columns="time").astype(float),
        ap.intensity(process, events, origin + unit * np.array([1, 4.5]), **seed) * unit,
        ap.forecast(process, events, horizon=unit, draws=10, **seed).counts,
        (ap.simulate(process, **seed).times - origin) / unit,
    ]


@pytest.mark.parametrize("family", ["exact", "kernels", "hidden"])
@pytest.mark.long
def test_answers_change_only_their_units(family):
    expected = answers(1.0, 0.0, family)
    for unit, origin in AXES:
        if family == "hidden" and unit <= 1:
            # Candidates lie as near as 1e-5 to an event. Rounding one onto it parts the two chains.
            origin = min(origin, 1e5 * unit)
        # Floats near the epoch are 2e-7 apart, and the shortest scale is 0.3 units.
        tolerance = 1e-7 + 50 * np.spacing(origin) / unit
        for found, own in zip(answers(unit, origin, family), expected, strict=True):
            assert_allclose(found, own, rtol=0, atol=abs(tolerance))


@pytest.mark.filterwarnings("ignore::pymc_armapp.DataWarning")
def test_fits_change_only_their_units():
    dense = reference.exponential(0.2, 8, 0.05, 0.5, 2.0)
    days = ap.Events(dense.draw((0, 50), np.random.default_rng(0))[0], window=(0, 50))
    fits = [helpers.mcem(ap.point_process_model(e)) for e in (days, moved(days, DAY, EPOCH))]
    powers = {"mu": -1, "gamma": 0, "ma_scale": 1, "eta": 0, "ar_scale": 1}
    for name, power in powers.items():
        gap = fits[1].params[name] / DAY**power - fits[0].params[name]
        assert abs(gap) < 0.01 * fits[0].stderr[name]
    tables = [ap.compare({"arma": fit}, random_seed=0).iloc[0] for fit in fits]
    for column, count in (("log_likelihood", len(days)), ("held_out", len(days) // 5)):
        assert tables[1][column] + count * np.log(DAY) == pytest.approx(tables[0][column], abs=0.01)


@pytest.mark.parametrize("name", ["arma", "hawkes", "contagion, marks", "kernels"])
@pytest.mark.parametrize("times", [[], [1.0], [0.0], [2.0], [0.5, 1.0], [0.0, 2.0]], ids=str)
def test_few_events_and_events_on_the_ends(name, times):
    (changes, dense), events = member(name), ap.Events(times, window=(0, 2))
    process, seed = dist(**changes), {"random_seed": 0}
    found = ap.log_likelihood(process, events, **seed)
    assert abs(found.value - dense.marginal(events.times, (0, 2))) <= 10 * found.stderr + 1e-8
    assert found.pointwise.sum() == pytest.approx(found.value)

    table = ap.branching(process, events, draws=3, **seed)
    assert table[KINDS].sum(axis=1).tolist() == pytest.approx([1] * len(times))
    rates = ap.intensity(process, events, [0, 2], **seed)["total"]
    assert rates[0] == pytest.approx(dense.background or dense.mu)
    assert rates[2] >= rates[0]
    paths = ap.forecast(process, events, horizon=3, draws=5, **seed).paths
    assert all(2 < time <= 5 for path in paths for time in path.times)
    if times == [0.5, 1.0]:
        assert 0 < ap.residuals(process, events, **seed).ks_pvalue <= 1
    else:
        with pytest.raises(ValueError, match="at least two residuals"):
            ap.residuals(process, events, **seed)


@pytest.mark.doubts("boundary", "flat")
@pytest.mark.parametrize("times", [[2.0], [0.0, 2.0]], ids=str)
def test_the_fewest_events_are_fitted_and_bootstrapped(times):
    fit = helpers.mcem(ap.point_process_model(ap.Events(times, window=(0, 2)), kind="hawkes"))
    assert fit.params["mu"] == pytest.approx(len(times) / 2, rel=0.01)
    found = ap.bootstrap(fit, replicates=4, random_seed=0)
    assert not found.failures
    assert np.isfinite(found.params["mu"]).all()


def test_no_events_cannot_be_compared():
    with pytest.raises(ValueError, match="at least one event"):
        ap.compare(ap.Events([], window=(0, 2)))


@pytest.mark.filterwarnings("ignore:The particle filter's standard error")
@pytest.mark.parametrize("name", ["arma", "hawkes", "kernels"])
def test_impossible_events_get_no_answer(name):
    process = dist(mu=0.0, **member(name)[0])
    assert ap.log_likelihood(process, EVENTS).value == -np.inf
    for question, options in [
        (ap.residuals, {}),
        (ap.branching, {}),
        (ap.intensity, {"times": 1.0}),
        (ap.forecast, {"horizon": 1.0}),
    ]:
        with pytest.raises(ValueError, match="impossible"):
            question(process, EVENTS, **options)
