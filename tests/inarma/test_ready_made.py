"""The options of `inarma_model`, against their formulas and the peers' maxima."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import pymc_armapp as ap
from pymc_armapp.backend.interpret import INTERPRETED, interpret
from pymc_armapp.inference.em.problem import Problem

pytestmark = pytest.mark.doubts("flat")
RNG = np.random.default_rng(0)
PANEL, HEAT = RNG.poisson(2, (5, 14)), RNG.normal(size=14)
SIZES, WEIGHTS = RNG.uniform(1, 3, 5), RNG.uniform(size=(5, 5))
PEER = {"q": 0, "dispersion": True, "stationary": False}


def somewhere(counts, **options):
    """Return a model's problem, a point in it, and the parameters there."""
    problem = Problem(ap.inarma_model(counts, marginalize=True, **options), False)
    x = problem.origin + np.random.default_rng(1).normal(0, 0.4, len(problem.origin))
    return problem, x, problem.named(x)


def negative_binomial(counts, mean, size):
    return stats.nbinom.logpmf(counts, size, size / (size + mean)).sum()


def test_every_factor_enters_as_the_manual_says():
    known = {"covariates": {"heat": HEAT}, "exposure": SIZES, "coupling": WEIGHTS}
    problem, x, at = somewhere(PANEL, **PEER, **known, period=6, seasonal="both", trend=1, own="mu")
    steps = np.arange(14)
    waves = np.array([np.cos(np.pi * steps / 3), np.sin(np.pi * steps / 3)])
    logs = at["season"] @ waves + at["trend"] * (steps / 13 - 0.5)
    mu = (at["mu"] * SIZES)[:, None] * np.exp(logs + at["effects"] * (HEAT - HEAT.mean()))
    last, gain = np.roll(PANEL, 1, axis=1), np.exp(at["transmission_season"] @ waves)
    mean = mu + gain * at["phi"] * last + at["coupling"] * WEIGHTS @ last
    expected = negative_binomial(PANEL[:, 1:], mean[:, 1:], at["dispersion"])
    assert problem.exact_value(x) == pytest.approx(expected, rel=1e-12)


def test_two_speeds_are_a_fast_lag_and_a_fading_one():
    problem, x, at = somewhere(counts := PANEL[0], **PEER, feedback=True, two_speeds=True)
    earlier = np.append(np.full(300, counts[0]), counts)
    lags = at["phi"] * at["feedback"] ** np.arange(300) + at["fast"] * (np.arange(300) == 0)
    mean = at["mu"] + np.convolve(earlier, lags)[301:313]
    expected = negative_binomial(counts[2:], mean, at["dispersion"])
    assert problem.exact_value(x) == pytest.approx(expected, rel=1e-12)
    (series,) = problem.conditioned(x)
    assert series.reproduction() == pytest.approx(lags.sum())
    assert series.simulate(np.random.default_rng(0)).values.min() >= 0


def test_a_negative_lag_must_be_covered_by_feedback():
    dist = ap.INARMA.dist(mu=1, phi=[0.4, -0.21], feedback=0.5)
    assert interpret([], [pm.logp(dist, PANEL[0])])()[0] == -np.inf
    with pytest.raises(ValueError, match="phi must be finite and not negative"):
        ap.log_likelihood(dist, PANEL[0])


@pytest.mark.parametrize(
    "options",
    [
        {"p": 2, "feedback": True, "dispersion": True, "own": True, "period": 7, "coupling": True},
        {"p": 0, "q": 0, "trend": 3, "own": "mu"},
        {"q": 0, "overdispersed": True, "feedback": True, "two_speeds": True},
    ],
    ids=["own", "no lags", "shared"],
)
def test_a_panel_equals_its_series_one_by_one(options):
    problem, x, _ = somewhere(PANEL, **options)
    value, gradient = problem.exact(x)
    assert value == pytest.approx(sum(one.log_marginal() for one in problem.conditioned(x)))
    direction = 1e-6 * np.random.default_rng(2).normal(size=len(x))
    rise = problem.exact_value(x + direction) - problem.exact_value(x - direction)
    assert rise / 2 == pytest.approx(gradient @ direction, rel=1e-5)


def test_series_of_other_lengths_or_with_gaps_join_a_panel():
    series = [*PANEL, PANEL[0, :9], np.where(np.arange(14) == 5, np.nan, PANEL[1])]
    with pytest.warns(ap.DataWarning, match="approximation"):
        problem, x, _ = somewhere(series, dispersion=True)
    alone = (problem.on([one.record] * 7).exact_value(x) / 7 for one in problem.conditioned(x))
    assert problem.exact_value(x) == pytest.approx(sum(alone))


@pytest.mark.parametrize("two_speeds", [False, True])
def test_the_stationary_prior_keeps_the_offspring_below_one(two_speeds):
    model = ap.inarma_model(PANEL[0], q=0, feedback=True, two_speeds=two_speeds)
    problem = Problem(model, True, jacobian=True)
    points = np.random.default_rng(0).normal(0, 3, (50, len(problem.origin)))
    assert all(problem.conditioned(x)[0].process.reproduction < 1 for x in points)
    # The prior of phi, in its own coordinates, is a standard logistic law whatever the feedback.
    x, index = points[0], [rv.name for rv in problem.free].index("phi")
    slope = (problem.exact(x)[1] - problem.likelihood(x)[1])[index]
    assert slope == pytest.approx(-np.tanh(x[index] / 2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p": 0, "feedback": True}, "needs p of at least 1"),
        ({"two_speeds": True}, "give that too"),
        ({"seasonal": "transmission"}, "needs a `period`"),
        ({"covariates": {"heat": HEAT[:5]}}, "needs a value for each of the 14"),
        ({"covariates": {"heat": np.ones(14)}}, "never varies"),
        ({"exposure": -SIZES}, "not a positive number"),
        ({"coupling": WEIGHTS[:3]}, r"must be \(5, 5\)"),
        ({"own": "gamma"}, "`own` takes"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        ap.inarma_model(PANEL, **options)


@pytest.mark.parametrize(
    ("file", "column", "period", "maxima"),
    [
        ("campy", "cases", 13, (-396.914, -400.157)),
        ("influmen", "meningococcus", 52, (-845.614, -863.259)),
        ("influmen", "influenza", 52, (-1064.092, -1080.213)),
        ("measles_nrw", "cases", 52, (-1385.204, -1356.683)),
        ("covid_italy_daily", "cases", 7, (-2466.464, -2481.588)),
    ],
)
def test_the_maxima_of_hhh4_and_tscount(reference_data, file, column, period, maxima):
    counts = pd.read_csv(reference_data / f"{file}.csv")[column].to_numpy()
    for options, expected in zip(({"period": period}, {"feedback": True}), maxima, strict=True):
        fit = ap.mcem(ap.inarma_model(counts, **PEER, **options), starts=2, random_seed=0)
        assert fit.log_likelihood == pytest.approx(expected, abs=2e-3)


def test_the_maximum_of_hhh4_on_coupled_districts(reference_data):
    counts = ap.read_counts(reference_data / "measles_weser_ems.csv", column="all")
    table = pd.read_csv(reference_data / "measles_weser_ems_districts.csv", dtype={"district": str})
    table = table.set_index("district").iloc[::-1]  # labels, and not positions, must match them up
    known = {"exposure": table.pop("population_fraction"), "coupling": table == 1}
    fit = ap.mcem(ap.inarma_model(counts, **PEER, **known, period=52, trend=1), starts=2)
    assert fit.log_likelihood == pytest.approx(-971.7209, abs=2e-4)
    assert fit.params["coupling"] == pytest.approx(0.015805, rel=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"q": 0},
        {"q": 0, "two_speeds": True, "dispersion": True},
        pytest.param({"p": 2}, marks=pytest.mark.long),
        pytest.param({"stationary": True}, marks=pytest.mark.long),
    ],
    ids=str,
)
def test_pymc_can_differentiate_a_model_with_feedback(options):
    counts = np.random.default_rng(1).poisson(5, 30)
    options = {"feedback": True, "stationary": False, "marginalize": True} | options
    model = ap.inarma_model(counts, **options)
    problem = Problem(model, prior=True, jacobian=True)
    function = model.logp_dlogp_function(problem.values, ravel_inputs=True, mode=INTERPRETED)
    function.set_extra_values({})
    value, gradient = function(problem.origin * problem.units)
    assert value == pytest.approx(problem.exact(problem.origin)[0])
    np.testing.assert_allclose(
        gradient * problem.units, problem.exact(problem.origin)[1], atol=1e-8
    )
