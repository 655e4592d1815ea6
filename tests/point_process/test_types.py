"""Several types, against dense sums over every set of immigrants."""

from itertools import product

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pymc_armapp as ap
from pymc_armapp.kernels import Exponential, Gamma, Lomax
from tests.cases import FLAGS, assert_gradient, dist, model_logp, value
from tests.reference import EIGHT_TIMES, EIGHT_WINDOW

TYPES = [0, 1, 1, 0, 1, 0, 1, 0]
EVENTS = ap.Events(EIGHT_TIMES, types=TYPES, window=EIGHT_WINDOW)
MU, ETA = np.array([0.3, 0.2]), np.array([[0.3, 0.1], [0.25, 0.2]])
SCALES, FULL = np.array([[0.3, 0.6], [0.1, 0.5]]), np.array([[1.5, 0.2], [0.6, 0.9]])
HAWKES = {"mu": MU, "eta": ETA, "ar_kernel": Exponential(0.3)}
OWN = HAWKES | {"gamma": np.array([2.5, 1.0]), "ma_kernel": Exponential(0.8)}
COMMON = OWN | {"burst_shares": np.array([0.4, 0.6])}
MARKED = {"ma_marks": "exponential"}
mv = ap.MvARMAPointProcess.dist


def joints(events, mu, eta, gamma, ar, ma, gaps=()):
    """Return every set of flags, its joint density, and each cause's rate at each event.

    ``ar`` and ``ma`` are SciPy laws whose parameters are scalars, or matrices by pair.
    """
    times, types, d = events.times, events.types, len(mu)
    start, end = events.window
    stretches = np.array([start, *np.ravel(gaps), end]).reshape(-1, 2)
    n, pair = len(times), (np.arange(len(times))[:, None], np.arange(len(times)))

    def rates(matrix, law):
        lags = (times[:, None] - times)[..., None, None]
        return (matrix * law.pdf(lags) * (lags > 0))[(*pair, types[:, None], types)]

    def due(matrix, law):
        lags = (stretches[..., None] - times)[..., None, None]
        mass = np.diff(law.cdf(lags) * np.ones((d, d)), axis=1).sum(axis=(0, 1))
        return (matrix * mass).sum(axis=1)[np.arange(n), types]

    flags = np.array(list(product([0, 1], repeat=n)))
    of_ar, of_ma = rates(eta, ar), flags[:, None, :] * rates(gamma, ma)
    at_events = np.where(flags, mu[types], of_ar.sum(axis=1) + of_ma.sum(axis=2))
    expected = mu.sum() * np.diff(stretches).sum() + due(eta, ar).sum() + flags @ due(gamma, ma)
    return flags, at_events.prod(axis=1) * np.exp(-expected), of_ar, of_ma


def enumerated(*arguments, **options):
    return np.log(joints(*arguments, **options)[1].sum())


def expon(scale):
    return stats.expon(scale=scale)


@pytest.mark.parametrize(
    ("parameters", "expected"),
    [
        (HAWKES, -11.6536814609),
        (HAWKES | {"ar_kernel": Exponential(SCALES)}, -11.9038318284),
        (OWN, -14.8231967276),
        (OWN | MARKED, -14.0215937134),
        (COMMON, -12.1480717360),
        (COMMON | MARKED, -12.2532907673),
    ],
)
def test_eight_events(parameters, expected):
    assert value(pm.logp(mv(**parameters), EVENTS)) == pytest.approx(expected, abs=1e-9)
    terms = ap.log_likelihood(mv(**parameters), EVENTS)
    assert terms.pointwise.sum() == pytest.approx(expected, abs=1e-7)


def test_a_full_matrix_has_a_joint_density_and_a_filtered_marginal():
    with pm.Model() as model:
        ap.MvARMAPointProcess("x", **OWN | {"gamma": FULL}, observed=EVENTS)
    assert model_logp(model, x_immigrants=FLAGS) == pytest.approx(-14.3647920038, abs=1e-9)
    found = ap.log_likelihood(mv(**OWN | {"gamma": FULL}), EVENTS, random_seed=1)
    assert found.value == pytest.approx(-12.9365229940, abs=4 * found.stderr + 1e-9)
    with pytest.raises(ValueError, match="full matrix"):
        pm.logp(mv(**OWN | {"gamma": FULL}), EVENTS)


@given(st.integers(0, 10**6), st.sampled_from([1, 3, 9]), st.booleans(), st.booleans())
def test_the_marginal_is_the_sum_over_immigrants(seed, d, common, gapped):
    rng = np.random.default_rng(seed)
    times, gaps = np.sort(rng.uniform(0, 4, rng.integers(1, 8))), [(2.0, 2.7)] * gapped
    times = np.where(times > 2, times + 0.7, times)
    types = rng.integers(d, size=len(times))
    events = ap.Events(times, types=types, type_names=range(d), window=(0, 5), gaps=gaps)
    mu, gamma, shares = rng.uniform(0.05, 1, d), rng.uniform(0, 5, d), rng.dirichlet(np.ones(d))
    eta, (ar, ma) = rng.uniform(0, 1, (d, d)) * (rng.random((d, d)) < 0.7), rng.uniform(0.1, 2, 2)
    matrix = np.outer(shares, gamma) if common else np.diag(gamma)
    process = mv(
        mu=mu,
        eta=eta,
        ar_kernel=Exponential(ar),
        gamma=gamma,
        ma_kernel=Exponential(ma),
        burst_shares=shares if common else None,
    )
    expected = enumerated(events, mu, eta, matrix, expon(ar), expon(ma), gaps)
    assert ap.log_likelihood(process, events).value == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("kernel", "law"),
    [
        (Lomax(0.3, 1.5), stats.lomax(1.5, scale=0.3)),
        (Lomax(SCALES, 1.5), stats.lomax(1.5, scale=SCALES)),
        (Gamma(0.3, 2.0), stats.gamma(2.0, scale=0.3)),
        (Gamma(SCALES, 1 + SCALES), stats.gamma(1 + SCALES, scale=SCALES)),
    ],
)
def test_any_kernel_serves_all_pairs_or_each(kernel, law):
    process = mv(**OWN | {"ar_kernel": kernel, "ma_kernel": Exponential(2 * SCALES)})
    expected = enumerated(EVENTS, MU, ETA, np.diag([2.5, 1]), law, expon(2 * SCALES))
    assert value(pm.logp(process, EVENTS)) == pytest.approx(expected, abs=1e-8)


def test_one_type_is_the_process_without_types():
    alone = ap.Events(EIGHT_TIMES, types=["a"] * 8, window=EIGHT_WINDOW)
    typed = mv(**OWN | MARKED | {"mu": [0.4], "eta": [[0.4]], "gamma": [2.5]})
    plain = pm.logp(dist(**MARKED), ap.Events(EIGHT_TIMES, window=EIGHT_WINDOW))
    assert value(pm.logp(typed, alone)) == pytest.approx(value(plain), abs=1e-12)


@pytest.mark.parametrize("form", ["hawkes", "lomax", "own", "common"])
def test_gradients(form):
    def graph(x):
        kernel = Lomax(x[6], 1.5) if form == "lomax" else Exponential(x[6])
        parts = {"mu": x[:2], "eta": x[2:6].reshape((2, 2)), "ar_kernel": kernel}
        if form in ("own", "common"):
            parts |= MARKED | {"gamma": x[7:9], "ma_kernel": Exponential(x[9])}
            parts["burst_shares"] = pt.stack([x[10], 1 - x[10]]) if form == "common" else None
        return pm.logp(mv(**parts), EVENTS)

    assert_gradient(graph, [*MU, *ETA.ravel(), 0.3, 2.5, 1, 0.8, 0.4])


def test_history_baselines_sequences_and_marks():
    scored = ap.log_likelihood
    earlier, later = EVENTS.split(2.2)
    whole = scored(mv(**COMMON), EVENTS).value
    parts = scored(mv(**COMMON), earlier).value + scored(mv(**COMMON), later).value
    assert parts == pytest.approx(whole, abs=1e-8)
    flat = [ap.baselines.PiecewiseConstant([0, 1, 5], [0.3, 0.3]), lambda t: 0.2 + 0 * t]
    assert scored(mv(**COMMON | {"mu": flat}), EVENTS).value == pytest.approx(whole, abs=1e-7)
    marked = ap.Events(EIGHT_TIMES, types=TYPES, marks=np.full(8, 2.0), window=EIGHT_WINDOW)
    doubled = mv(**COMMON | {"eta": ETA / 2}, productivity=lambda time, mark: mark)
    assert scored(doubled, marked).value == pytest.approx(whole, abs=1e-8)
    # A sequence that lacks a type still numbers its own as the others do.
    lone = ap.Events([1.0], types=[1], window=(0, 2))
    with pm.Model() as model:
        ap.MvARMAPointProcess("x", **COMMON, observed=[EVENTS, lone], marginalize=True)
    padded = ap.Events([1.0], types=[1], type_names=[0, 1], window=(0, 2))
    assert model_logp(model) == pytest.approx(whole + scored(mv(**COMMON), padded).value)


@pytest.mark.parametrize(
    ("parameters", "matrix"),
    [
        (OWN, np.diag([2.5, 1])),
        (COMMON, np.outer([0.4, 0.6], [2.5, 1])),
        (OWN | {"gamma": FULL}, FULL),
    ],
)
@pytest.mark.long
def test_origins_and_their_parents_types(parameters, matrix):
    flags, weights, of_ar, of_ma = joints(EVENTS, MU, ETA, matrix, expon(0.3), expon(0.8))
    weights /= weights.sum()
    total = of_ar.sum(axis=1) + of_ma.sum(axis=2)
    credit = weights[:, None] * (1 - flags) / np.where(total > 0, total, 1)
    ma, ar = (credit[..., None] * of_ma).sum(axis=0), credit.sum(axis=0)[:, None] * of_ar
    table = ap.branching(mv(**parameters), EVENTS, draws=4000, random_seed=1)
    # Four standard errors of a chain whose draws are worth half their number.
    tolerance = 4 * 0.5 / np.sqrt(2000) if matrix is FULL else 1e-8
    np.testing.assert_allclose(table["immigrant"], weights @ flags, atol=tolerance)
    np.testing.assert_allclose(table["ma"], ma.sum(axis=1), atol=tolerance)
    assert table["type"].tolist() == TYPES
    shares = ap.shares(mv(**parameters), EVENTS, by="parent", random_seed=1)["estimate"]
    of = np.eye(2)[TYPES]
    for name, pairs in (("ma", ma), ("ar", ar)):
        found = shares.xs(name, level="origin").unstack().to_numpy()
        # A share of four events has a spread under a quarter, and there are 160 draws.
        np.testing.assert_allclose(found, of.T @ pairs @ of / 4, atol=4 * 0.25 / np.sqrt(80))
    assert shares.groupby("type").sum().tolist() == pytest.approx([1, 1])


@pytest.mark.parametrize(
    "parameters",
    [OWN, COMMON | MARKED, HAWKES | {"ar_kernel": Exponential(SCALES)}, OWN | {"gamma": FULL}],
)
@pytest.mark.long
def test_simulated_rates_and_residuals(parameters):
    process = mv(**parameters, window=(0, 300), type_names=["a", "b"])
    paths = [ap.simulate(process, burn_in=20, random_seed=seed) for seed in range(30)]
    rates = np.array([np.bincount(path.types) for path in paths]) / 300
    matrix = np.array(parameters.get("gamma", [0, 0]))
    if matrix.ndim == 1:
        shares = parameters.get("burst_shares")
        matrix = np.diag(matrix) if shares is None else np.outer(shares, matrix)
    expected = np.linalg.inv(np.eye(2) - ETA) @ (np.eye(2) + matrix) @ MU
    np.testing.assert_allclose(ap.mean_intensity(process), expected)
    assert (abs(rates.mean(axis=0) - expected) < 4 * stats.sem(rates)).all()
    assert paths[0].type_names == ("a", "b")
    checks = ap.residuals(process, paths[:4], particles=200, random_seed=1)
    assert min(checks.ks_pvalue, checks.serial_pvalue) > 1e-3


def test_residuals_notice_wrong_types_among_right_times():
    process = mv(mu=[0.3, 0.3], eta=np.eye(2) * 0.6, ar_kernel=Exponential(0.1), window=(0, 2000))
    path = ap.simulate(process, random_seed=1)
    mixed = np.random.default_rng(1).permutation(path.types)
    shuffled = ap.Events(path.times, types=mixed, window=path.window)
    assert ap.residuals(process, path).ks_pvalue > 1e-3
    assert ap.residuals(process, shuffled).ks_pvalue < 1e-6


def test_a_forecast_passes_offspring_to_the_right_type():
    process = mv(mu=[1e-9, 1e-9], eta=[[0, 0], [0.9, 0]], ar_kernel=Exponential(1.0))
    past = ap.Events({"a": [1.0], "b": []}, window=(0, 1))
    table = ap.forecast(process, past, horizon=1.0, draws=2000, random_seed=1).by_type()
    mean = 0.9 * (1 - np.exp(-1))
    assert table["mean"].tolist() == pytest.approx([0, mean], abs=4 * np.sqrt(mean / 2000))
    assert ap.spectral_radius(mv(**HAWKES)) == pytest.approx(max(np.linalg.eigvals(ETA)))


@pytest.mark.long
def test_dims_draws_and_a_chain_with_a_full_matrix():
    events = ap.Events({"b": [0.5, 0.6, 2.0], "a": [0.3, 1.9]}, window=(0, 5))
    with pm.Model() as model:
        parameters = OWN | {"gamma": FULL, "mu": pm.LogNormal("mu", np.log(MU), 0.01)}
        ap.MvARMAPointProcess("x", **parameters, observed=events, dims="type", max_events=200)
        prior = pm.sample_prior_predictive(5, var_names=["x"], random_seed=1)
    assert model.coords["type"] == ("a", "b")
    draws = prior.prior_predictive["x"].values.reshape(5, 2, 200)
    assert np.isnan(draws[..., -1]).all() and np.isfinite(draws[..., 0]).any()
    with pm.Model():
        ap.MvARMAPointProcess("x", **OWN | {"gamma": FULL}, observed=events)
        idata = pm.sample(2000, tune=10, chains=1, random_seed=1, progressbar=False)
    flags, weights, *_ = joints(events, MU, ETA, FULL, expon(0.3), expon(0.8))
    found = idata.posterior["x_immigrants"].values[0].mean(axis=0)
    np.testing.assert_allclose(found, weights @ flags / weights.sum(), atol=2 / np.sqrt(1000))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"eta": [0.1, 0.2]}, r"must be \(2, 2\)"),
        ({"mu": [1, 1, 1]}, r"`mu` has shape \(3,\)"),
        ({"ar_kernel": Exponential(np.ones(2))}, "a scalar, or a matrix"),
        ({"gamma": FULL}, "`burst_shares` needs"),
        ({"observed": ap.Events(EIGHT_TIMES)}, "no types"),
        ({"dims": "reversed"}, "sorted order"),
    ],
)
def test_refusals(changes, message):
    with pm.Model(coords={"reversed": [1, 0]}), pytest.raises(ValueError, match=message):
        ap.MvARMAPointProcess("x", **COMMON | {"observed": EVENTS} | changes)


def test_events_take_types_in_every_form():
    by_name = ap.Events({"b": [2.0, 0.5], "a": [1.0], "c": []})
    assert (by_name.type_names, by_name.types.tolist()) == (("a", "b", "c"), [1, 0, 1])
    assert ap.Events([np.array([2.0, 0.5]), np.array([1.0])]).types.tolist() == [0, 1, 0]
    assert ap.Events([1.0, 2.0], types=["10", "9"]).type_names == (9, 10)
    with pytest.raises(ValueError, match="Too many types: 201"):
        ap.Events(np.arange(201.0), types=np.arange(201))
    with pytest.raises(ValueError, match="is missing"):
        ap.Events([1.0, 2.0], types=["a", None])


def test_tied_types_come_in_either_order():
    ticks = np.arange(0.0, 4000, 10)
    with pytest.warns(ap.DataWarning):
        events = ap.Events({"a": ticks, "b": ticks}, resolution=1)
    assert abs(events.types[::2].mean() - 0.5) < 4 * 0.5 / np.sqrt(400)
