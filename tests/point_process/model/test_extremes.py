"""The exact recursion where a naive filter fails, and parameters that are invalid or absurd."""

import itertools

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special

import pymc_armapp as ap
from pymc_armapp.backend.interpret import interpret
from tests import reference
from tests.cases import EVENTS, FIVE, FLAGS, assert_gradient, dist, exponential, series, value

POINT = np.array([0.4, 2.5, 0.8, 0.4, 0.3])
RNG = np.random.default_rng(0)
BURST = np.sort(RNG.exponential(size=110))
HARD = {
    "burst": BURST,
    "a lone event, a gap, a burst": np.append(0, 40 + BURST / 1000),
    "two bursts far apart": np.append(BURST[:50], 2000 + BURST[50:]),
    "a trickle that turns into a flood": np.append(np.arange(20.0), 20 + BURST[:90] * 1e-6),
}


@pytest.mark.parametrize("shape", [None, 1.0, 3.0])
@pytest.mark.parametrize("name", HARD)
@pytest.mark.long
@pytest.mark.filterwarnings("ignore::pymc_armapp.DataWarning")
def test_gaps_and_bursts_for_any_gamma(name, shape):
    events = ap.Events(HARD[name], window=(0, HARD[name][-1] + 0.5))
    marks = pm.Gamma.dist(3, 3) if shape == 3 else "exponential" if shape else None
    for gamma, scale, mu, eta in [
        (1e-6, 1.0, 1e-9, 1e-12),
        (1.0, 0.01, 0.1, 0.5),
        (30.0, 1.0, 1e-6, 1e-6),
        (1000.0, 1.0, 0.1, 0.5),
        (1000.0, 300.0, 1e-3, 0.0),
    ]:
        parameters = mu, gamma, scale, eta, 0.3
        expected = reference.exponential(*parameters).recursion(events.times, events.window, shape)
        ours = series(events, **exponential(*parameters), ma_marks=marks)
        assert ours.log_marginal() == pytest.approx(expected, rel=1e-12, abs=1e-9), parameters


def test_gradient_where_plain_weights_underflow():
    events = ap.Events(HARD["a lone event, a gap, a burst"], window=(0, 41))
    assert_gradient(
        lambda x: pm.logp(dist(**exponential(*(x[k] for k in range(5)))), events),
        [1e-6, 1000.0, 1.0, 1e-3, 0.3],
    )


@pytest.mark.filterwarnings("ignore::pymc_armapp.DataWarning")
def test_a_series_long_enough_for_checkpoints():
    """Bursts too far apart to interact: the whole is a multiple of one."""
    copies, period = 1200, 128.0
    burst = np.round(BURST * 2**30) / 2**30
    one = ap.Events(burst, window=(0, period))
    times = (period * np.arange(copies)[:, None] + burst).ravel()
    many = ap.Events(times, window=(0, copies * period))
    x, results = pt.dvector(), []
    for events in (one, many):
        logp = pm.logp(dist(**exponential(*(x[k] for k in range(5)))), events)
        results.append(
            interpret([x], [logp, pt.grad(logp, x)], stable=True)([0.05, 90.0, 1.0, 0.2, 0.3])
        )
    for single, whole in zip(*results, strict=True):
        np.testing.assert_allclose(whole, copies * single, rtol=1e-8)


def logp_function(events=EVENTS, **changes):
    x = pt.dvector()
    logp = pm.logp(dist(**exponential(*(x[k] for k in range(5))) | changes), events)
    function = interpret([x], [logp], stable=True)
    return lambda point: function(point)[0]


FORMS = {
    "marginal": {},
    "joint": {"immigrants": FLAGS},
    "hawkes": {"gamma": None, "ma_kernel": None},
    "marks": {"ma_marks": "exponential"},
    "hidden": {"hidden_immigrants": True},
}


@pytest.mark.parametrize("form", FORMS)
def test_invalid_parameters_give_minus_infinity(form):
    function = logp_function(**FORMS[form])
    assert np.isfinite(function(POINT))
    used = [0, 3, 4] if form == "hawkes" else range(5)
    for k, bad in itertools.product(used, [-1e-3, np.nan, np.inf, -np.inf, 0.0]):
        if bad != 0 or k in (0, 2, 4):
            assert function(np.where(np.arange(5) == k, bad, POINT)) == -np.inf, (k, bad)


@pytest.mark.parametrize(
    "changes",
    [
        {"eta": -0.001},
        {"gamma": lambda time: 4 - time},
        {"mu": lambda time: 0.5 - time / 9},
        {"hidden_immigrants": True, "background": -0.001},
        {"immigrants": FLAGS * 2},
        {"ar_kernel": ap.kernels.Lomax(0.3, -0.5)},
        {"ar_kernel": ap.kernels.Histogram([0, 1, 2], [1.1, -0.1])},
        {"ar_kernel": ap.kernels.Histogram([0, 2, 1], [0.5, 0.5])},
        {"mu": ap.baselines.PiecewiseConstant([0, 4.5, 5], [0.4, -0.1])},
    ],
)
def test_invalid_parts_give_minus_infinity(changes):
    assert value(pm.logp(dist(**changes), EVENTS)) == -np.inf
    if "immigrants" not in changes:
        assert series(EVENTS, **changes).log_marginal() == -np.inf


@pytest.mark.parametrize("zeroed", [1, 3])
def test_a_branching_ratio_of_zero_is_valid(zeroed):
    point = np.where(np.arange(5) == zeroed, 0.0, POINT)
    expected = reference.exponential(*point).marginal(EVENTS.times, EVENTS.window)
    assert logp_function()(point) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("form", ["marginal", "joint", "hawkes", "marks"])
def test_absurd_parameters_never_give_a_wrong_finite_number(form):
    function, rng, finite = logp_function(**FORMS[form]), np.random.default_rng(1), 0
    data = EVENTS.times, EVENTS.window
    for _ in range(120):
        point = POINT * 10 ** (rng.choice([0, 8, 100], 5) * rng.uniform(-1, 1, 5))
        dense, found = reference.exponential(*point), function(point)
        if found == -np.inf:
            continue
        if form == "hawkes":
            expected = dense.but(ma_kernel=None).joint(*data)
        elif form == "joint":
            expected = dense.joint(*data, FLAGS)
        else:
            expected = dense.recursion(*data, 1.0 if form == "marks" else None)
        assert found == pytest.approx(expected, rel=1e-10, abs=1e-9), point
        finite += 1
    assert finite > 60


@pytest.mark.parametrize(
    ("mu", "gamma", "scale"),
    [(1e-8, 2.5, 0.8), (30.0, 1e-6, 0.8), (0.01, 40.0, 0.8), (0.4, 200.0, 1e3), (200.0, 0.5, 2.0)],
)
def test_hidden_immigrants_at_extremes(mu, gamma, scale):
    parameters = mu, gamma, scale, 0.4, 0.3
    dense = reference.exponential(*parameters, hidden_immigrants=True)
    ours = series(FIVE, **exponential(*parameters), hidden_immigrants=True)
    assert ours.log_marginal() == pytest.approx(dense.marginal(FIVE.times, FIVE.window), abs=1e-9)


def test_hidden_immigrants_with_absurd_parameters_and_no_events():
    """The chance of no events is a closed form."""
    function = logp_function(ap.Events([], window=(0, 5)), hidden_immigrants=True)
    for mu, gamma in itertools.product([1e-9, 1.0, 1e4, 1e30], [1e-3, 1.0, 500.0]):
        tail = special.expi(gamma) - special.expi(gamma * np.exp(-5 / 0.8))
        expected = mu * (0.8 * np.exp(-gamma) * tail - 5)
        found = function([mu, gamma, 0.8, 0.4, 0.3])
        gave_up = found == -np.inf and mu * gamma >= 1e4
        assert gave_up or found == pytest.approx(expected, rel=1e-9, abs=1e-10), (mu, gamma)
