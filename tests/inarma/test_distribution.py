import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pymc_armapp as ap
from pymc_armapp.backend.interpret import interpret
from pymc_armapp.data.limits import MAX_LAGS

X = [2, 0, 3, 1, 4]
PARAMETERS = {"mu": 0.8, "theta": [0.5], "phi": [0.3]}
lags = st.lists(st.just(0.0) | st.floats(0.01, 1.2), max_size=2)


@st.composite
def cases(draw):
    counts = draw(st.lists(st.integers(0, 3), min_size=3, max_size=5))
    means = st.floats(0.05, 4)
    return counts, {
        "mu": draw(means | st.lists(means, min_size=len(counts), max_size=len(counts))),
        "theta": draw(lags),
        "phi": draw(lags),
        "alpha": draw(st.sampled_from([None, 0.4, 50.0])),
        "presample": draw(st.sampled_from(["condition", "empty"])),
    }


@given(cases())
def test_marginal_and_joint_equal_enumeration(enumeration, value_of, case):
    counts, parameters = case
    truth, dist = enumeration(counts, **parameters), ap.INARMA.dist(**parameters)
    assert value_of(pm.logp(dist, counts)) == pytest.approx(truth.value, abs=1e-9)
    assert ap.log_likelihood(dist, counts).pointwise.sum() == pytest.approx(truth.value, abs=1e-9)
    state = np.argmax(truth.joint)
    known = ap.INARMA.dist(immigrants=truth.e[state], **parameters)
    assert value_of(pm.logp(known, counts)) == pytest.approx(truth.joint[state], abs=1e-9)
    assert ap.log_likelihood(known, counts).pointwise.sum() == pytest.approx(truth.joint[state])


@pytest.mark.parametrize(
    ("name", "mu", "theta", "phi", "expected", "digits"),
    [
        ("polio", 0.865626, None, [0.364406], -279.14497, 5),
        ("campy", 4.032216, None, [0.655583], -431.96918, 5),
        ("polio", 0.6, [0.5], [0.3], -284.154696, 6),
        ("polio", 0.6, [0.4, 0.2], [0.2, 0.1], -270.537376, 6),
        ("polio", 0.832281, [0.621486], [0], -277.063995, 6),
        ("measles", 0.829281, [0], [0.535301], -576.565016, 6),
    ],
)
def test_reference_values(real, value_of, name, mu, theta, phi, expected, digits):
    dist = ap.INARMA.dist(mu=mu, theta=theta, phi=phi)
    assert value_of(pm.logp(dist, real[name])) == pytest.approx(expected, abs=10.0**-digits)


@pytest.mark.parametrize("immigrants", [None, [1, 0, 2, 0, 1]])
@pytest.mark.parametrize(("q", "dispersed"), [(0, False), (0, True), (2, True)])
def test_gradient_equals_finite_differences(q, dispersed, immigrants):
    v = pt.vector(shape=(10,))
    alpha = v[9] if dispersed else None
    dist = ap.INARMA.dist(
        mu=v[:5], theta=v[5 : 5 + q], phi=v[7:9], alpha=alpha, immigrants=immigrants
    )
    logp = pm.logp(dist, X)
    run, x = interpret([v], [logp, pt.grad(logp, v)]), np.linspace(0.9, 0.2, 10)
    slopes = [(run(x + h)[0] - run(x - h)[0]) / 2e-6 for h in 1e-6 * np.eye(10)]
    assert_allclose(run(x)[1], slopes, atol=1e-6)


@pytest.mark.parametrize("theta", [[], [0.5]])
@pytest.mark.parametrize("alpha", [None, 1.5])
@pytest.mark.filterwarnings("ignore:The count in row 0")
def test_missing_counts_are_latent(enumeration, theta, alpha):
    counts, parameters = [np.nan, 2, np.nan, 1], {"mu": 0.7, "phi": [0.3], "alpha": alpha}
    with pm.Model() as model:
        ap.INARMA("x", theta=theta, observed=counts, **parameters)
    assert [v.name for v in model.free_RVs] == ["x_immigrants"] * len(theta) + ["x_missing"]
    truth = enumeration(counts, theta=theta, top=3, **parameters)
    chosen, state = (truth.x == [3, 2, 0, 1]).all(axis=1), [[3, 0]]
    if theta:
        chosen &= (truth.e == [3, 1, 0, 1]).all(axis=1)
        state.insert(0, [3, 1, 0, 1])
    logp = interpret(model.value_vars, [model.logp()])(*state)[0]
    assert logp == pytest.approx(np.logaddexp.reduce(truth.joint[chosen]))


def test_particle_filter_sums_over_missing_counts(enumeration):
    counts = [2, 1, np.nan, 3, 0]
    found = ap.log_likelihood(ap.INARMA.dist(**PARAMETERS), counts, random_seed=1)
    assert 0 < found.stderr < 0.02
    assert abs(found.value - enumeration(counts, **PARAMETERS).value) < 5 * found.stderr


def test_a_costly_sum_is_refused_or_estimated():
    parameters = {"mu": 30.0, "theta": np.full(12, 0.05), "phi": [0.3]}
    counts = ap.simulate(ap.INARMA.dist(steps=60, **parameters), random_seed=1)
    with pytest.raises(ValueError, match="too long"):
        pm.logp(ap.INARMA.dist(**parameters), counts)
    with pm.Model(), pytest.raises(ValueError, match="too long"):
        ap.INARMA("x", observed=counts, marginalize=True, **parameters)
    assert 0 < ap.log_likelihood(ap.INARMA.dist(**parameters), counts, random_seed=1).stderr < 0.1


def test_several_series_add_up(enumeration, value_of):
    rows, mu, theta = np.array([X, X[::-1]]), np.array([0.5, 1.5]), np.array([[0.2], [0.9]])
    expected = sum(enumeration(*own, [0.3]).value for own in zip(rows, mu, theta, strict=True))
    dist = ap.INARMA.dist(mu=mu[:, None], theta=theta, phi=[0.3], shape=(2, 5))
    assert value_of(pm.logp(dist, rows)) == pytest.approx(expected)
    with pm.Model() as model:
        ap.INARMA("x", observed=[X, X[:3]], marginalize=True, **PARAMETERS)
    expected = sum(enumeration(own, **PARAMETERS).value for own in (X, X[:3]))
    assert value_of(model.logp()) == pytest.approx(expected)
    with pytest.raises(ValueError, match="several"):
        pm.logp(ap.INARMA.dist(**PARAMETERS), rows)


def test_data_can_be_replaced(enumeration):
    with pm.Model() as model:
        data = pm.Data("data", np.array(X, float))
        ap.INARMA("x", observed=data, marginalize=True, **PARAMETERS)
        logp = interpret([], [model.logp()])
        pm.set_data({"data": [1.0, 2.0, 0.0]})
        assert logp()[0] == pytest.approx(enumeration([1, 2, 0], **PARAMETERS).value)
        for bad in (1.5, -1.0, np.nan):
            pm.set_data({"data": [1.0, 2.0, bad]})
            with pytest.raises(ValueError, match="Row:', 2"):
                logp()


@pytest.mark.long
def test_draws_start_as_the_presample_says(near):
    means = {"condition": [0.8 * 1.5 / 0.7] * 2, "empty": [0.8, 0.8 * 1.8]}
    for presample, expected in means.items():
        dist = ap.INARMA.dist(shape=(50, 2), presample=presample, **PARAMETERS)
        near(pm.draw(dist, 30, random_seed=1, mode="FAST_COMPILE").reshape(-1, 2), expected)


@pytest.mark.long
def test_prior_predictive_keeps_the_opening_and_the_dims():
    with pm.Model(coords={"place": ["a", "b"], "week": range(5)}):
        mu = pm.Exponential("mu")
        ap.INARMA("x", mu=mu, theta=[0.5, 0.1], observed=[X, X[::-1]], dims=("place", "week"))
        drawn = pm.sample_prior_predictive(5, random_seed=1).prior_predictive["x"]
    assert drawn.dims[2:] == ("place", "week") and drawn.dtype == np.int64
    assert_array_equal(drawn[0, :, :, :2], np.tile([[2, 0], [4, 1]], (5, 1, 1)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observed": [1, -2, 3]}, "row 1"),
        ({"observed": [1, 2, 3.5]}, "row 2"),
        ({"observed": [1, 2], "phi": [0.1, 0.1]}, "row 1, and is too short"),
        ({"observed": [1, np.nan]}, "nothing is scored"),
        ({"mu": np.ones(4)}, "shape"),
        ({"theta": np.ones((5, 1))}, "Only `mu`"),
        ({"phi": np.zeros(MAX_LAGS + 1)}, "Too many lags"),
        ({"presample": "steady"}, "presample"),
        ({"immigrants": [1, 1, 0, 0, 0]}, "row 1"),
        ({"observed": [1, np.nan, 2], "alpha": 2, "marginalize": True}, "missing"),
        ({"alpha": 2, "dispersion": 2}, "not both"),
        ({"phi": None, "feedback": 0.5}, "needs `phi`"),
        ({"transmission": np.ones(4)}, "`transmission` has shape"),
        ({"coupling": np.ones((2, 2))}, "two or more series"),
        ({"observed": [X, X[1:]], "coupling": np.ones((2, 2))}, "same steps"),
        ({"observed": [X, X], "coupling": np.ones(2)}, "as .child, parent."),
    ],
)
def test_bad_input_is_named(options, message):
    with pm.Model(), pytest.raises(ValueError, match=message):
        ap.INARMA("x", **(PARAMETERS | {"observed": X} | options))


def test_logp_refuses_bad_counts_and_rejects_bad_parameters(value_of):
    dist = ap.INARMA.dist(**PARAMETERS)
    for counts, message in (
        ([1, 2.5], "row 1"),
        ([1, 2, -1], "row 2"),
        ([1, np.nan, 2], "missing"),
    ):
        with pytest.raises(ValueError, match=message):
            pm.logp(dist, np.array(counts))
    for change in ({"mu": -1}, {"theta": [-0.1]}, {"phi": [np.nan]}, {"alpha": 0}):
        assert value_of(pm.logp(ap.INARMA.dist(**PARAMETERS | change), X)) == -np.inf
    assert value_of(pm.logp(dist, np.zeros(6))) == pytest.approx(-0.8 * 5)


def test_simulation_needs_a_length_and_refuses_to_explode():
    with pytest.raises(ValueError, match="steps="):
        ap.simulate(ap.INARMA.dist(mu=1))
    with pytest.raises(OverflowError, match="phi summing to 2"):
        ap.simulate(ap.INARMA.dist(mu=1, phi=[2], steps=200), random_seed=1)
