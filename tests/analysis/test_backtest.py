"""The rolling check, the hubs' table and the reproduction number."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_armapp as ap
from pymc_armapp.analysis.scores import Outcomes

TRUTH = ap.INARMA.dist(mu=0.8, phi=0.5, dispersion=3, steps=400)
COUNTS = np.array(ap.simulate(TRUTH, random_seed=0))


def test_the_weighted_interval_score_is_that_of_its_definition():
    rng = np.random.default_rng(0)
    counts, draws = rng.poisson(20, 30), rng.poisson(18, (30, 500))
    alphas = np.array([0.02, 0.05, *np.arange(1, 10) / 10])[:, None]
    low, high, median = (
        np.quantile(draws, np.round(level, 3), axis=1, method="inverted_cdf")
        for level in (alphas[:, 0] / 2, 1 - alphas[:, 0] / 2, 0.5)
    )
    misses = np.maximum(low - counts, 0) + np.maximum(counts - high, 0)
    parts = (alphas / 2 * (high - low + 2 / alphas * misses)).sum(axis=0) + abs(counts - median) / 2
    found = Outcomes.of_draws(counts, draws).weighted_interval_score()
    assert found == pytest.approx(parts.mean() / 11.5)


def test_the_true_model_covers_as_it_claims_even_at_small_counts():
    row = ap.backtest(TRUTH, COUNTS, last=0.5, random_seed=0).loc[1]
    mean = 0.8 + 0.5 * COUNTS[199:-1]
    expected = -stats.nbinom.logpmf(COUNTS[200:], 3, 3 / (3 + mean)).mean()
    assert (row["forecasts"], row["log_score"]) == (200, pytest.approx(expected))
    assert abs(row["coverage"] - 0.9) < 3 * np.sqrt(0.09 / 200) and row["inside"] > row["coverage"]
    assert row["wis"] < row["naive_wis"] and row["log_score"] < row["naive_log_score"]


def test_the_parameters_have_not_seen_what_they_forecast():
    counts = np.append(COUNTS[:80], COUNTS[80:100] + 30)
    fit = ap.mcem(ap.inarma_model(counts, p=0, q=0), starts=1)
    row = ap.backtest(fit, refits=1, random_seed=0).loc[1]
    expected = -stats.poisson.logpmf(counts[80:], counts[:80].mean()).mean()
    assert row["coverage"] == 0 and row["log_score"] == pytest.approx(expected, rel=0.02)


def test_events_are_refused():
    with pytest.raises((TypeError, ValueError), match="counts"):
        ap.backtest(ap.ARMAPointProcess.dist(mu=1), ap.Events([1.0, 2.0], window=(0, 3)))


def test_the_hubs_table_has_dates_and_the_law_of_the_next_count():
    weeks = pd.date_range("2024-01-06", periods=3, freq="7D")
    counts = ap.Counts(pd.Series([5, 9, 40], weeks))
    found = ap.forecast(TRUTH, counts, horizon=2, draws=20_000, random_seed=0)
    table = found.quantiles(location="06")
    assert len(table) == 46 and set(table["location"]) == {"06"}
    dates = table[["reference_date", "target_end_date"]].iloc[-1].astype(str)
    assert list(dates) == ["2024-01-20", "2024-02-03"]
    first, law = table.query("horizon == 1"), stats.nbinom(3, 3 / 23.8)
    levels, slack = first["output_type_id"], 4 * 0.5 / np.sqrt(20_000)
    assert (law.cdf(first["value"]) > levels - slack).all()
    assert (law.cdf(first["value"] - 1) < levels + slack).all()


def test_growth_is_found_and_forecast():
    rng, counts = np.random.default_rng(0), [20]
    for _ in range(45):  # binomial offspring, which the model does not have
        counts.append(rng.binomial(4 * counts[-1], 1.12 / 4) + 2)
    fit = ap.mcem(ap.inarma_model(counts[:40], q=0, stationary=False), starts=1)
    now = ap.reproduction(fit, prob=0.99, random_seed=0).iloc[-1]
    assert 1 < now["lower"] < 1.12 < now["upper"] and now["growing"] > 0.99
    last = ap.forecast(fit, horizon=6, random_seed=0).counts[:, -1]
    assert counts[39] < np.quantile(last, 0.001) < counts[-1] < np.quantile(last, 0.999)
