"""Future marks, the wait for the next event, and the chance of a large one."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import pymc_armapp as ap
from pymc_armapp.point_process.algorithms.mark_laws import GutenbergRichter
from tests.cases import assert_mean

POISSON = ap.ARMAPointProcess.dist(mu=2.0)


def catalogue(size, seed=0):
    rng = np.random.default_rng(seed)
    magnitudes = 3 + np.floor(10 * rng.exponential(1 / np.log(10), size)) / 10
    return ap.Events(rng.uniform(0, 100, size), marks=magnitudes, window=(0, 100))


def future_marks(source, events, **options):
    paths = ap.forecast(source, events, horizon=5, draws=200, random_seed=1, **options).paths
    return np.concatenate([path.marks for path in paths])


def test_a_mainshock_in_the_history_does_not_come_again():
    events = ap.Events(np.arange(20.0), marks=[7] + [3] * 19, window=(0.5, 20), history=True)
    etas = ap.ARMAPointProcess.dist(
        mu=1,
        eta=lambda time, mark: 0.005 * pt.exp(2 * (mark - 3)),
        ar_kernel=ap.kernels.Exponential(1),
    )
    assert set(future_marks(etas, events)) == {3}
    assert set(future_marks(POISSON, events)) == {3}


def test_the_b_value_ignores_the_events_that_a_network_misses():
    marks, rng = catalogue(20_000).marks, np.random.default_rng(1)
    seen = marks[rng.random(len(marks)) < np.clip(10 ** (3 * (marks - 3.55)), 0, 1)]
    law = GutenbergRichter.fitted(seen, 9.0)
    above = (seen >= law.complete).sum()
    assert law.complete == pytest.approx(3.55, abs=0.06)
    assert law.b == pytest.approx(1, abs=4 / np.sqrt(above) + 0.05)
    assert_mean((law.draw(50_000, rng) < law.complete).astype(float), 1 - above / len(seen))


def test_the_b_value_ignores_a_loss_that_fades_above_the_peak():
    rng = np.random.default_rng(1)
    magnitudes = 2.5 + rng.exponential(1 / np.log(10), 8000)
    seen = magnitudes[rng.random(8000) < 10 ** (0.6 * (magnitudes - 3.5))]
    law = GutenbergRichter.fitted(seen, 8.0)
    # The whole catalogue gives about 0.65.
    assert law.b == pytest.approx(1, abs=4 / np.sqrt((seen >= law.complete).sum()))


def test_waits_and_chances_are_those_of_a_poisson_process():
    events = catalogue(3000)
    result = ap.forecast(POISSON, events, horizon=5, draws=2000, random_seed=1)
    assert "Gutenberg-Richter" in result.mark_law
    for level, wait in zip((0.05, 0.5, 0.95), result.wait(), strict=True):
        assert abs(stats.expon.cdf(2 * wait) - level) < 4 * np.sqrt(level * (1 - level) / 2000)
    expected = -np.expm1(-10 * 10 ** (-result._marks.b * 1.5))
    assert result.chance(4.5) == pytest.approx(expected, abs=4 * np.sqrt(0.25 / 2000))
    with pytest.warns(ap.FitWarning, match="too low"):
        assert result.chance(9.9) == 0
    assert ap.forecast(POISSON, events, horizon=1e-6, draws=9).wait()["median"] == np.inf


@pytest.mark.parametrize(
    "law",
    [
        [10.0, 11.0],
        stats.uniform(10, 1),
        pm.Uniform.dist(10, 11),
        lambda n, rng: 10 + rng.random(n),
    ],
    ids=["numbers", "scipy", "pymc", "function"],
)
def test_the_users_law(law):
    assert_mean(future_marks(POISSON, catalogue(50), marks=law), 10.5)


def test_marks_that_are_not_magnitudes_are_resampled():
    events = ap.Events(np.arange(1.0, 61), marks=np.arange(60.0) ** 2)
    assert set(future_marks(POISSON, events)) <= set(events.marks)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"marks": "pareto"}, "is one of"),
        ({"marks": []}, "at least one"),
        ({"max_mark": 1}, "must be above"),
        ({"marks": "resample", "max_mark": 8}, "bounds Gutenberg"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        future_marks(POISSON, catalogue(200), **options)
