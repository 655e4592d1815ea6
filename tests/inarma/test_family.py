"""Dispersion, feedback, transmission and coupling, against the formulas written out plainly."""

import itertools

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import pymc_armapp as ap

X = np.array([[2, 3, 0, 4, 1], [1, 0, 2, 2, 3]])
FULL = {
    "mu": 0.7,
    "theta": [0.6],
    "phi": [0.25],
    "dispersion": 2.5,
    "feedback": 0.4,
    "transmission": np.array([1.0, 0.5, 1.4, 0.8, 1.1]),
}
COUPLING = np.array([[0.1, 0.3], [0.2, 0.0]])


def enumerated(x, mu, theta, phi, dispersion, feedback, transmission, inflow=0.0):
    """Return each state of the innovations, its log density, and its MA and AR rates."""
    e = np.array(list(itertools.product(*(range(count + 1) for count in x))))
    memory = [sum(phi) * x[0] / (1 - feedback)]
    for t in range(1, len(x)):
        memory.append(
            sum(c * x[max(t - 1 - j, 0)] for j, c in enumerate(phi)) + feedback * memory[-1]
        )
    ma, ar = transmission * theta[0] * np.roll(e, 1, axis=1), transmission * np.array(memory)
    mean, start = mu + ma + ar + inflow, len(phi)
    terms = stats.nbinom.logpmf(x, dispersion, dispersion / (dispersion + mean))
    terms += stats.binom.logpmf(e, x, mu / mean)
    share = max(1 - sum(phi) / (1 - feedback), 0) / (1 + theta[0])
    terms[:, :start] = stats.binom.logpmf(e[:, :start], x[:start], share)
    return e, terms.sum(axis=1), ma, ar


def inflow(row):
    return COUPLING[row] @ np.pad(X, [(0, 0), (1, 0)])[:, :-1]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"theta": 0.5}, -262.584293),
        ({"feedback": 0.4}, -257.443085),
        ({"theta": 0.5, "feedback": 0.4}, -258.405994),
    ],
)
def test_reference_values(real, options, expected):
    dist = ap.INARMA.dist(mu=0.6, phi=0.3, dispersion=2, **options)
    assert ap.log_likelihood(dist, real["polio"]).value == pytest.approx(expected, abs=5e-7)


@settings(max_examples=15)
@given(
    st.lists(st.integers(0, 3), min_size=5, max_size=5),
    st.lists(st.floats(0.01, 0.6), min_size=1, max_size=2),
    st.floats(0, 0.9),
    st.floats(0.2, 50),
)
def test_the_marginal_and_the_joint_equal_enumeration(counts, phi, feedback, dispersion):
    parameters = FULL | {"phi": phi, "feedback": feedback, "dispersion": dispersion}
    e, joint, *_ = enumerated(np.array(counts), **parameters)
    found = ap.log_likelihood(ap.INARMA.dist(**parameters), counts)
    assert found.value == pytest.approx(special.logsumexp(joint), abs=1e-10)
    assert found.pointwise.sum() == pytest.approx(found.value, abs=1e-10)
    known = ap.log_likelihood(ap.INARMA.dist(**parameters, immigrants=e[joint.argmax()]), counts)
    assert known.value == pytest.approx(joint.max(), abs=1e-10)
    assert known.pointwise.sum() == pytest.approx(joint.max(), abs=1e-10)


def test_coupled_series_equal_enumeration(value_of):
    dist = ap.INARMA.dist(**FULL, coupling=COUPLING, shape=X.shape)
    total, table = 0.0, ap.branching(dist, X)
    for row, counts in enumerate(X):
        e, joint, ma, ar = enumerated(counts, **FULL, inflow=inflow(row))
        total += special.logsumexp(joint)
        own = COUPLING[row, row] * np.roll(counts, 1)
        pull, chance = (counts - e) / (ma + ar + inflow(row)), special.softmax(joint)
        parts = [e, pull * ma, pull * (ar + own), pull * (inflow(row) - own)]
        found = table.loc[row, ["immigrant", "ma", "ar", "coupling"]]
        assert_allclose(found[1:].T, [(chance @ part)[1:] for part in parts], atol=1e-10)
    assert value_of(pm.logp(dist, X)) == pytest.approx(total, abs=1e-10)
    assert ap.log_likelihood(dist, X).value == pytest.approx(total, abs=1e-10)
    shares = ap.shares(dist, X, random_seed=0)
    assert shares.index[-1] == "coupling"
    assert shares["estimate"].sum() == pytest.approx(1)


@pytest.mark.parametrize("gappy", [False, True])
@pytest.mark.long
def test_the_compiled_gradient_equals_finite_differences(gappy):
    counts = np.where(gappy & (X == 0), np.nan, X)
    with pm.Model() as model, pytest.warns(ap.DataWarning) if gappy else np.errstate():
        x = pt.exp(pm.Flat("x", shape=7, initval=np.log([0.7, 0.6, 0.25, 2.5, 0.4, 1.1, 0.9])))
        ap.INARMA(
            "counts",
            **dict(zip(FULL, [*(x[k] for k in range(5)), lambda t: x[5] ** t], strict=True)),
            coupling=x[6] * COUPLING,
            observed=counts,
            marginalize=True,
        )
    function = model.logp_dlogp_function(ravel_inputs=True)
    function.set_extra_values({})
    point = model.initial_point()["x"]
    slopes = [(function(point + h)[0] - function(point - h)[0]) / 2e-6 for h in 1e-6 * np.eye(7)]
    assert_allclose(function(point)[1], slopes, rtol=1e-6, atol=1e-7)


def test_birth_death_draws_the_innovations_of_coupled_series(near):
    with pm.Model() as model:
        ap.INARMA("x", **FULL, coupling=COUPLING, observed=X)
        step, point, drawn = ap.BirthDeath(moves="sweep", rng=0), model.initial_point(), []
    for _ in range(1500):
        point = step.step(point)[0]
        drawn.append(point["x_immigrants"])
    states = [enumerated(X[row], **FULL, inflow=inflow(row)) for row in (0, 1)]
    near(drawn, np.concatenate([special.softmax(joint) @ e for e, joint, *_ in states]))


@pytest.mark.parametrize("coupling", [None, COUPLING / 2])
def test_the_mean_and_the_autocovariance_are_those_of_a_simulation(near, coupling):
    parameters = FULL | {"transmission": 0.8, "dispersion": 6.0, "phi": [0.2, 0.1], "theta": [0.9]}
    dist = ap.INARMA.dist(**parameters, coupling=coupling, shape=(2, 200_000))
    counts, mean = (
        np.asarray(ap.simulate(dist, random_seed=0)[0]),
        ap.mean_intensity(dist, sequence=0),
    )
    near(counts, mean)
    omega = 2 * np.pi * np.arange(512) / 512
    covariance = np.fft.ifft(ap.spectrum(dist, omega, sequence=0)).real[:4]
    near(
        np.column_stack([(counts - mean) * np.roll(counts - mean, k) for k in range(4)]), covariance
    )
    assert_allclose(ap.acf(dist, nlags=3)[0], covariance / covariance[0], atol=1e-9)


def test_moments_that_do_not_exist_are_refused():
    with pytest.raises(ValueError, match="no steady state"):
        ap.mean_intensity(ap.INARMA.dist(mu=1, phi=0.6, feedback=0.5))
    # The variance of a negative binomial INARCH(1) is finite only while phi² (1 + 1 / r) < 1.
    assert ap.acf(ap.INARMA.dist(mu=1, phi=0.7, dispersion=1), nlags=1)[1] == pytest.approx(0.7)
    with pytest.raises(ValueError, match="no finite variance"):
        ap.acf(ap.INARMA.dist(mu=1, phi=0.71, dispersion=1), nlags=1)


def test_a_forecast_of_coupled_series_has_the_right_means(near):
    mu, gain = 0.7, np.array([1.3, 0.6])
    dist = ap.INARMA.dist(**FULL | {"theta": None}, coupling=COUPLING, shape=X.shape)
    memory = 0.25 * X[:, 0] / 0.6
    for column in X.T:
        memory = 0.25 * column + 0.4 * memory
    first = mu + gain[0] * memory + COUPLING @ X[:, -1]
    second = mu + gain[1] * (0.25 * first + 0.4 * memory) + COUPLING @ first
    found = ap.forecast(
        dist, X, horizon=2, sequence=1, draws=20_000, transmission=gain, random_seed=0
    )
    near(found.counts, [first[1], second[1]])
    with pytest.raises(ValueError, match="`transmission` is known only"):
        ap.forecast(dist, X, horizon=2, sequence=1)
    radius = abs(np.linalg.eigvals(COUPLING + 1.4 * 0.25 / 0.6 * np.eye(2))).max()
    assert ap.reproduction(dist, X)["estimate"][2] == pytest.approx(radius)


@pytest.mark.parametrize(
    ("file", "column", "period", "endemic_epidemic", "ingarch"),
    [
        ("campy", None, 13, -396.914, -400.157),
        ("influmen", "meningococcus", 52, -845.614, -863.259),
        ("influmen", "influenza", 52, -1064.092, -1080.213),
        ("measles_nrw", None, 52, -1385.204, -1356.683),
        ("covid_italy_daily", None, 7, -2466.464, -2481.588),
    ],
)
@pytest.mark.doubts("flat")  # two lie on a boundary
def test_the_peers_maxima_are_reached(
    reference_data, file, column, period, endemic_epidemic, ingarch
):
    counts = ap.read_counts(reference_data / f"{file}.csv", column=column)
    for options, expected in (
        ({"period": period}, endemic_epidemic),
        ({"feedback": True}, ingarch),
    ):
        model = ap.inarma_model(counts, q=0, dispersion=True, stationary=False, **options)
        fit = ap.mcem(model, starts=2, random_seed=0, progressbar=False)
        assert fit.log_likelihood == pytest.approx(expected, abs=6e-4)


def test_influenza_feeds_meningococcal_disease_as_in_hhh4(reference_data):
    series = ap.read_counts(reference_data / "influmen.csv", column=["influenza", "meningococcus"])
    angles = 2 * np.pi * np.outer(np.arange(312), [1, 2, 3]) / 52
    waves = np.column_stack([np.ones(312), np.sin(angles[:, 0]), np.cos(angles[:, 0])])
    more = np.column_stack([waves, np.sin(angles[:, 1:]), np.cos(angles[:, 1:])])
    with pm.Model():
        logs = [more @ pm.Normal("flu", shape=7), waves @ pm.Normal("men", shape=3)]
        ap.INARMA(
            "cases",
            mu=pt.exp(pt.stack(logs)),
            phi=pm.HalfNormal("phi", shape=(2, 1)),
            dispersion=pm.LogNormal("r", 2, 2, shape=2),
            coupling=pm.HalfNormal("link", 0.01) * np.array([[0, 0], [1, 0]]),
            observed=series,
        )
        fit = ap.mcem(starts=2, random_seed=0, progressbar=False)
    assert fit.log_likelihood == pytest.approx(-1880.968, abs=6e-4)
    assert_allclose(fit.params["phi"].ravel(), [0.737592, 0.095146], atol=2e-4)
    assert fit.params["link"] == pytest.approx(0.005425, abs=2e-6)


@pytest.mark.filterwarnings("ignore:Each column")
def test_measles_spreads_between_districts_as_in_hhh4(reference_data):
    series = ap.read_counts(reference_data / "measles_weser_ems.csv")
    districts = pd.read_csv(
        reference_data / "measles_weser_ems_districts.csv", dtype={"district": str}
    )
    districts = districts.set_index("district").iloc[::-1]  # the labels decide, and not the order
    model = ap.inarma_model(
        series,
        q=0,
        dispersion=True,
        period=52,
        trend=1,
        exposure=districts["population_fraction"],
        coupling=districts.iloc[:, 1:] == 1,
    )
    fit = ap.mcem(model, starts=1, random_seed=0, progressbar=False)
    assert fit.log_likelihood == pytest.approx(-971.7209, abs=1e-4)
    assert fit.params["coupling"] == pytest.approx(0.015805, abs=2e-6)
