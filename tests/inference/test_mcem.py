"""MCEM against published maxima, the dense likelihood, and its own exact route."""

import warnings

import numpy as np
import pymc as pm
import pytest
from scipy import optimize, stats

import pymc_armapp as ap
from pymc_armapp.inference.em import driver
from tests.analysis.helpers import mcem
from tests.cases import dist, exponential
from tests.reference import EIGHT

NAMES = ("mu", "gamma", "ma_scale", "eta", "ar_scale")
TRUTH = dict(zip(NAMES, (0.1, 4.0, 0.1, 0.4, 2.0), strict=True))


@pytest.fixture(scope="module")
def events():
    return ap.simulate(dist(**exponential(**TRUTH), window=(0, 400)), random_seed=0)


@pytest.fixture(scope="module")
def exact(events):
    return mcem(ap.point_process_model(events), starts=TRUTH)


@pytest.fixture
def catalogue(request):
    if request.param == "ridgecrest":
        return ap.load_ridgecrest()
    folder = request.getfixturevalue("reference_data")
    if request.param == "phuket":
        return ap.Events(np.loadtxt(folder / "phuket.txt", usecols=6), window=(0, 1827))
    seconds = np.loadtxt(folder / "mtgox_jittered_first5001.csv", delimiter=",", usecols=1)[1:]
    return ap.Events(np.sort(seconds))


def assert_near(fit, other, share):
    """Each estimate is within a share of a standard error."""
    for name, value in other.params.items():
        assert abs(fit.params[name] - value) < share * other.stderr[name], name


@pytest.mark.parametrize(
    ("catalogue", "expected", "height"),
    [
        ("phuket", (0.228582, 0.665388, 0.283454), 56.4312),
        ("ridgecrest", (25.6029, 0.786425, 0.037744), 3317.3884),
    ],
    indirect=["catalogue"],
)
def test_hawkes_maxima(catalogue, expected, height):
    fit = ap.mcem(ap.point_process_model(catalogue, kind="hawkes"), random_seed=0)
    found = [fit.params[name] for name in ("mu", "eta", "ar_scale")]
    np.testing.assert_allclose(found, expected, rtol=2e-5)
    assert fit.log_likelihood == pytest.approx(height, abs=1e-4)


@pytest.mark.parametrize("catalogue", ["mtgox"], indirect=True)
def test_the_published_mtgox_fit(catalogue):
    """Heusser's optimiser stopped just short, so the maximum is a little higher than his."""
    row = {"mu": 0.070223167, "eta": 0.658210234, "ar_scale": 0.556823800}
    published = dist(**exponential(**row, gamma=None, ma_scale=None))
    height = ap.log_likelihood(published, catalogue).value
    assert height == pytest.approx(-6891.194749, abs=1e-6)
    fit = ap.mcem(ap.point_process_model(catalogue, kind="hawkes"), random_seed=0)
    assert 0 <= fit.log_likelihood - height < 1e-3
    for name, value in row.items():
        assert abs(fit.params[name] - value) < np.sqrt(2e-3) * fit.stderr[name]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("catalogue", "marks", "height"),
    [
        ("phuket", None, 130.4),
        ("phuket", "exponential", 221.4),
        ("ridgecrest", None, 3347.8),
        ("ridgecrest", "exponential", 3345.7),
    ],
    indirect=["catalogue"],
)
@pytest.mark.long
def test_defaults_find_the_best_known_mode(catalogue, marks, height, seed):
    fit = mcem(ap.point_process_model(catalogue, ma_marks=marks), starts=None, random_seed=seed)
    assert fit.log_likelihood >= height and fit.converged
    assert fit.modes["log_likelihood"].is_monotonic_decreasing and fit.modes["starts"].sum() == 8


@pytest.mark.parametrize("catalogue", ["phuket"], indirect=True)
def test_monte_carlo_em_stays_at_the_phuket_maximum(catalogue):
    row = dict(zip(NAMES, (0.018993, 15.952751, 72.279077, 0.542069, 0.127922), strict=True))
    start = {name: 1.05 * value for name, value in row.items()}
    fit = mcem(ap.point_process_model(catalogue), starts=start, finish=False)
    assert fit.converged and set(fit.history["stage"]) == {"mcem", "estimate"}
    for name, value in row.items():
        assert abs(fit.params[name] - value) < fit.stderr[name] / 2, name


def test_the_maximum_and_its_errors_are_those_of_the_plain_recursion(events):
    few = events.split(100)[0]
    fit = mcem(ap.point_process_model(few), starts=TRUTH)

    def height(values):
        mu, gamma, ma, eta, ar = values
        kernels = {"ma_kernel": stats.expon(scale=ma), "ar_kernel": stats.expon(scale=ar)}
        return EIGHT.but(mu=mu, gamma=gamma, eta=eta, **kernels).recursion(few.times, few.window)

    peak, stderr = (np.array([own[name] for name in NAMES]) for own in (fit.params, fit.stderr))
    steps = np.diag(1e-3 * stderr)
    assert height(peak) == pytest.approx(fit.log_likelihood, abs=1e-8)
    assert max(abs(height(peak + h) - height(peak - h)) for h in steps) < 1e-6
    corners = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    hessian = [
        [sum(s * t * height(peak + s * a + t * b) for s, t in corners) / 4e-6 for a in steps]
        for b in steps
    ]
    np.testing.assert_allclose(np.diag(np.linalg.inv(hessian)), -1, rtol=2e-3)


@pytest.mark.parametrize(
    "options",
    [{}, {"m_step": "branching", "accelerate": False, "tolerance": 0.5}, {"moves": "sweep"}],
    ids=["block", "branching", "sweep"],
)
@pytest.mark.long
def test_monte_carlo_em_reaches_the_exact_maximum_with_louis_errors(events, exact, options):
    fit = mcem(ap.point_process_model(events), starts=TRUTH, finish=False, **options)
    assert fit.converged and fit.history["draws"].max() > fit.history["draws"].iloc[0]
    assert_near(fit, exact, 0.5)
    # A variance from 2,000 draws errs by 3%. With 80% of the information missing that is 6% of a
    # standard error.
    for name in NAMES:
        assert fit.stderr[name] == pytest.approx(exact.stderr[name], rel=0.25)


@pytest.mark.parametrize("m_step", ["direct", "branching"])
@pytest.mark.long
def test_a_model_without_an_exact_likelihood(events, exact, m_step):
    """A Gamma kernel of shape one is exponential, but the package cannot tell."""
    with pm.Model() as model:
        free = {name: pm.LogNormal(name) for name in NAMES}
        kernel = ap.kernels.Gamma(free["ma_scale"], 1.0)
        ap.ARMAPointProcess("x", observed=events, **exponential(**free) | {"ma_kernel": kernel})
    fit = mcem(model, starts=TRUTH, m_step=m_step, max_draws=400)
    assert_near(fit, exact, 0.5)
    assert 0 < fit.log_likelihood_stderr < 0.5
    assert abs(fit.log_likelihood - exact.log_likelihood) < 0.2 + 6 * fit.log_likelihood_stderr


def test_known_immigrants_make_it_deterministic(events):
    with pm.Model() as model:
        free = {name: pm.LogNormal(name) for name in NAMES}
        ap.ARMAPointProcess(
            "x", observed=events, immigrants=events.immigrants, **exponential(**free)
        )
    direct, branching = (mcem(model, m_step=kind) for kind in ("direct", "branching"))
    count = events.immigrants.sum()
    assert direct.params["mu"] == pytest.approx(count / 400)
    assert direct.stderr["mu"] == pytest.approx(np.sqrt(count) / 400, rel=1e-3)
    assert_near(branching, direct, 1e-3)


@pytest.mark.parametrize(("prior", "expected"), [(False, 4 / 5), (True, (4 + 2) / (5 + 7))])
def test_the_prior_counts_only_when_asked_and_the_jacobian_never(prior, expected):
    with pm.Model():
        ap.ARMAPointProcess("x", mu=pm.Gamma("mu", 3, 7), observed=[1, 2, 3, 4], window=(0, 5))
        fit = ap.mcem(prior=prior, random_seed=0)
    assert fit.params["mu"] == pytest.approx(expected)
    assert fit.log_likelihood == pytest.approx(4 * np.log(expected) - 5 * expected)


def test_other_observations_and_deterministics_join_in():
    with pm.Model():
        mu = pm.Deterministic("mu", pm.math.exp(pm.Normal("level", 0, 10)))
        ap.ARMAPointProcess("x", mu=mu, observed=[1, 2, 3, 4], window=(0, 5))
        pm.Normal("survey", mu, 0.3, observed=2.0)
        fit = ap.mcem(random_seed=0)
    expected = optimize.brentq(lambda m: 4 / m - 5 - (m - 2) / 0.09, 0.1, 5)
    assert fit.params["mu"] == pytest.approx(expected)
    assert fit.stderr["mu"] == pytest.approx((4 / expected**2 + 1 / 0.09) ** -0.5, rel=1e-3)
    assert list(fit.initvals) == ["level"]


def test_starts_give_marks_a_short_tail(events):
    with pm.Model() as model:
        sigma = pm.HalfNormal("sigma", 1.3)
        marks = pm.LogNormal.dist(-(sigma**2) / 2, sigma)
        parts = {"gamma": 3, "ma_kernel": ap.kernels.Exponential(1), "ma_marks": marks}
        ap.ARMAPointProcess("x", mu=0.1, **parts, hidden_immigrants=True, observed=events)
    problem = driver.Problem(model, False)
    for start in driver.multistart.data_starts(problem, 3, np.random.default_rng(0)):
        found = problem.named(start)["sigma"]
        small = stats.lognorm(found, scale=np.exp(-(found**2) / 2)).cdf(0.5)
        assert small == pytest.approx(0.2, abs=0.03)


def test_it_says_when_it_has_not_converged(events):
    with pytest.warns(ap.FitWarning) as caught:
        fit = ap.mcem(
            ap.point_process_model(events),
            starts=1,
            finish=False,
            max_iterations=1,
            max_draws=10,
            random_seed=0,
        )
    assert any("has not converged" in str(warning.message) for warning in caught)
    assert not fit.converged and "NOT converged" in repr(fit)


@pytest.mark.filterwarnings("ignore:The events are more regular:pymc_armapp.FitWarning")
def test_it_reaches_a_boundary_and_says_so():
    regular = ap.Events(np.arange(1.0, 50), window=(0, 50))
    with pm.Model(), pytest.warns(ap.FitWarning, match="boundary"):
        kernel = ap.kernels.Exponential(0.1)
        ratio = pm.Beta("eta", 2, 2)
        ap.ARMAPointProcess(
            "x", mu=pm.LogNormal("mu"), eta=ratio, ar_kernel=kernel, observed=regular
        )
        fit = ap.mcem(random_seed=0)
    assert fit.boundary == ["eta"] and fit.params["eta"] < 1e-9 and np.isnan(fit.stderr["eta"])
    assert fit.params["mu"] == pytest.approx(49 / 50)


def test_it_names_a_close_rival():
    """Swapping the scales of an even mixture changes nothing, and a small tilt parts the two."""
    parts = [ap.kernels.Exponential(0.02), ap.kernels.Exponential(3)]
    truth = {"mu": 0.2, "eta": 0.6, "ar_kernel": ap.kernels.Mixture([0.5, 0.5], parts)}
    events = ap.simulate(ap.ARMAPointProcess.dist(**truth, window=(0, 600)), random_seed=0)
    with pm.Model(), pytest.warns(ap.FitWarning, match="rival mode"):
        parts = [ap.kernels.Exponential(pm.LogNormal(name)) for name in "ab"]
        kernel = ap.kernels.Mixture([0.49, 0.51], parts)
        ap.ARMAPointProcess("x", observed=events, **truth | {"ar_kernel": kernel})
        fit = ap.mcem(starts=[{"a": 0.01, "b": 1}, {"a": 1, "b": 0.01}], random_seed=0)
    assert sorted(fit.modes["a"] < fit.modes["b"]) == [False, True]


def test_it_says_when_clusters_overlap():
    truth = dict(zip(NAMES, (1.2, 5.0, 0.5, 0.5, 0.05), strict=True))
    crowded = ap.simulate(dist(**exponential(**truth), window=(0, 70)), random_seed=0)
    with pytest.warns(ap.FitWarning, match="The clusters overlap") as caught:
        fit = ap.mcem(ap.point_process_model(crowded), starts=truth, random_seed=0)
    (quoted,) = (w.message.args[0].split()[3] for w in caught if "overlap" in str(w.message))
    assert float(quoted) == pytest.approx(fit.params["mu"] * fit.params["ma_scale"], rel=0.05)


def test_a_long_record_is_searched_on_its_opening(events, exact, monkeypatch):
    monkeypatch.setattr(driver, "LONG", 200)
    monkeypatch.setattr(driver, "OPENING", 150)
    assert len(events) > 200
    assert_near(mcem(ap.point_process_model(events), starts=4), exact, 1e-3)


def test_threads_change_nothing(events, monkeypatch):
    alone = mcem(ap.point_process_model(events), starts=4)
    monkeypatch.setattr(driver, "THREADED", 1)
    assert mcem(ap.point_process_model(events), starts=4).modes.equals(alone.modes)


def test_the_result_describes_the_fitted_process(events, exact):
    assert ap.log_likelihood(exact.dist, events).value == pytest.approx(exact.log_likelihood)
    assert exact.history["log_likelihood"].iloc[-1] == pytest.approx(exact.log_likelihood)
    assert exact.summary().loc["eta", "estimate"] == exact.params["eta"]
    with warnings.catch_warnings():
        warnings.simplefilter("error", ap.FitWarning)
        again = ap.mcem(exact.model, starts=TRUTH, random_seed=0)
    assert again.params == exact.params


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"m_step": "newton"}, "`m_step` is"),
        ({"starts": 0}, "at least 1"),
        ({"starts": {"rate": 1.0}}, r"names \['rate'\]"),
        ({"starts": {"eta": 1.5}}, "inside the support"),
        ({"tolerance": 0}, "tolerance > 0"),
    ],
)
def test_refusals(events, options, message):
    with pytest.raises(ValueError, match=message):
        ap.mcem(ap.point_process_model(events), **options)
