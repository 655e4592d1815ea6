import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_armapp as ap
from tests import reference
from tests.analysis.helpers import LEVEL, assert_share
from tests.cases import EVENTS, assert_mean, dist, exponential
from tests.reference import EIGHT


@pytest.mark.filterwarnings("ignore::pymc_armapp.DataWarning")
@pytest.mark.long
def test_intervals_cover_what_an_independent_simulator_goes_on_to_do():
    """Slow, large bursts, so that most of the near future descends from the past."""
    slow = {"mu": 0.2, "gamma": 15, "ma_scale": 4.0, "eta": 0.4, "ar_scale": 1.0}
    dense, process = reference.exponential(**slow), dist(**exponential(**slow))
    rng, trials, draws = np.random.default_rng(0), 150, 39
    ranks, covered = [], 0
    for _ in range(trials):
        times = dense.draw((0, 18), rng)[0]
        past, actual = ap.Events(times[times < 15], window=(0, 15)), (times >= 15).sum()
        found = ap.forecast(process, past, horizon=3, draws=draws, random_seed=rng)
        lower, upper = found.interval(0.9)
        covered += lower <= actual <= upper
        ties = rng.integers((found.counts == actual).sum() + 1)
        ranks.append((found.counts < actual).sum() + ties)
    # Breaking ties at random makes the ranks exactly uniform. Intervals keep ties, and cover more.
    ranks = np.array(ranks)
    assert_share(((ranks >= 2) & (ranks < 38)).sum(), trials, 0.9)
    assert stats.kstest((ranks + rng.random(trials)) / 40, "uniform").pvalue > LEVEL
    assert stats.binom.ppf(LEVEL, trials, 0.9) <= covered < trials


@pytest.mark.long
def test_the_mean_counts_the_offspring_still_to_come():
    (mu, gamma, scale, eta, ar_scale), end, horizon = (0.4, 2.5, 0.8, 0.4, 0.3), 4.3, 1.0
    chances, ages = EIGHT.immigrant_probabilities(EVENTS.times, (0, end)), end - EVENTS.times
    # The mean MA and AR rates obey linear differential equations.
    ma = gamma * chances @ stats.expon.pdf(ages, scale=scale)
    ar = eta * stats.expon.pdf(ages, scale=ar_scale).sum()
    step, total, means = horizon / 50_000, 0.0, []
    for _ in range(50_000):
        rate = mu + ma + ar
        ma, ar = ma + step * (gamma * mu - ma) / scale, ar + step * (eta * rate - ar) / ar_scale
        means.append(total := total + step * rate)

    events = ap.Events(EVENTS.times, window=(0, end))
    found = ap.forecast(dist(), events, horizon=horizon, draws=2000, random_seed=0)
    assert_mean(found.curves[:, 9::10], means[9_999::10_000])
    assert found.curves[:, -1].tolist() == found.counts.tolist() == list(map(len, found.paths))
    assert {path.window for path in found.paths} == {(end, end + horizon)}


def test_intervals_of_a_poisson_process():
    found = ap.forecast(
        ap.ARMAPointProcess.dist(mu=50.0), EVENTS, horizon=2, draws=400, random_seed=0
    )
    lower, upper = found.interval(0.8)
    assert (found.counts < lower).mean() < 0.1 <= (found.counts <= lower).mean()
    assert (found.counts < upper).mean() < 0.9 <= (found.counts <= upper).mean()
    last = found.summary(0.8).loc[7.0]
    assert last.tolist() == [found.counts.mean(), lower, np.sort(found.counts)[199], upper]
    assert_mean(found.counts, 100)


def test_dates_and_seeds():
    start = pd.Timestamp("2020-01-01")
    events = ap.Events(start + pd.to_timedelta(EVENTS.times, "D"), window=(start, "2020-01-06"))
    dated = ap.forecast(dist(), events, horizon="36h", draws=20, random_seed=1)
    plain = ap.forecast(dist(), EVENTS, horizon=1.5, draws=20, random_seed=1)
    assert dated.times[-1] == pd.Timestamp("2020-01-07 12:00")
    assert dated.paths[0].origin == start
    assert dated.counts.tolist() == plain.counts.tolist()


@pytest.mark.parametrize(
    "options", [{"horizon": 0}, {"horizon": np.inf}, {"draws": 0}, {"max_events": 5}]
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        ap.forecast(dist(), EVENTS, **{"horizon": 1, "draws": 50, "random_seed": 0} | options)
