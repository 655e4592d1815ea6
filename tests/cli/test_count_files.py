"""Files of counts, from the flags to the forecast."""

import io

import numpy as np
import pandas as pd
import pytest

import pymc_armapp as ap
from pymc_armapp.readers.files import read_events
from pymc_armapp.readers.recognition import HoldsCounts

QUICK = "--method mcem --no-compare --seed 1"
RNG = np.random.default_rng(0)
DAYS = pd.date_range("2021-03-01", periods=120).strftime("%Y-%m-%d")


def csv(**columns):
    return pd.DataFrame(columns).to_csv(index=False).encode()


@pytest.mark.parametrize(
    "text",
    [
        csv(date=DAYS, cases=RNG.poisson(3, 120)),
        csv(date=np.repeat(DAYS, 2), region=["a", "b"] * 120, deaths=RNG.poisson(3, 240)),
        csv(year=2020, week=np.arange(1, 53), value=RNG.poisson(3, 52)),
        csv(x=RNG.poisson(3, 120)),
    ],
    ids=["days", "regions", "weeks", "a bare column"],
)
def test_a_table_with_a_row_a_period_is_recognised(text):
    with pytest.raises(HoldsCounts, match="--counts"):
        read_events(io.BytesIO(text), _or_counts=True)


@pytest.mark.filterwarnings("ignore::pymc_armapp.DataWarning")
@pytest.mark.parametrize(
    "text",
    [
        csv(date=np.sort(RNG.choice(DAYS, 200)), loss=RNG.integers(1, 99, 200)),
        csv(date=np.sort(RNG.choice(DAYS, 30, replace=False)), victims=RNG.integers(1, 9, 30)),
        csv(x=np.cumsum(RNG.integers(1, 50, 120))),
    ],
    ids=["claims", "attacks", "whole seconds"],
)
def test_a_table_of_events_is_not(text):
    assert len(read_events(io.BytesIO(text), _or_counts=True)) == text.count(b"\n") - 1


def test_a_covariate_and_an_exposure_reach_the_forecast(armapp, tmp_path, no_figures):
    rng = np.random.default_rng(1)
    heat, people = np.append(rng.normal(size=117), [0, 2, -2]), np.linspace(1000, 3000, 120)
    means = 0.02 * people * np.exp(0.7 * heat)
    cases = np.where(np.arange(120) < 117, rng.poisson(means), np.nan)
    (tmp_path / "cases.csv").write_bytes(csv(day=DAYS, cases=cases, heat=heat, people=people))
    run = armapp(f"fit cases.csv --p 0 --q 0 --covariate heat --exposure people {QUICK}")
    assert run.status == 0 and "gave future values" in run.out + run.err
    effect = pd.read_csv("armapp-results/summary.csv", index_col=0).loc["effects[0]"]
    assert abs(effect["estimate"] - 0.7) < 4 * effect["stderr"] < 0.1

    run = armapp("forecast --seed 1 --target deaths")
    assert run.status == 0 and "Rolling check" in run.out
    table = pd.read_csv("armapp-results/quantiles.csv").query("output_type_id == 0.5")
    assert list(table["target_end_date"]) == list(DAYS[-3:]) and set(table["target"]) == {"deaths"}
    np.testing.assert_allclose(table["value"], means[-3:], rtol=0.15)
    assert "future values" in armapp("forecast --horizon 4").err

    (tmp_path / "future.csv").write_bytes(csv(heat=[1.0, 0.0], exposure=[10_000, 5000]))
    assert armapp("forecast --future future.csv --no-check --seed 1").status == 0
    found = pd.read_csv("armapp-results/forecast.csv")["mean"]
    np.testing.assert_allclose(found, [200 * np.exp(0.7), 100], rtol=0.1)


def test_spread_between_series_is_a_share_of_its_own(armapp, tmp_path, no_figures):
    rng = np.random.default_rng(2)
    town = rng.poisson(rng.gamma(1, 8, 120))
    caught = rng.poisson(0.6 * np.append(0, town[:-1]))
    village = caught + rng.poisson(2, 120)
    (tmp_path / "cases.csv").write_bytes(csv(day=DAYS, village=village, town=town))
    (tmp_path / "map.csv").write_text("to,town,village\ntown,0,0\nvillage,1,0\n")
    flags = "--column all --p 0 --q 0 --dispersion --own all --coupling map.csv"
    run = armapp(f"fit cases.csv {flags} {QUICK}")
    assert run.status == 0, run.err
    fit, truth = ap.load("armapp-results"), caught[1:].sum() / (town + village)[1:].sum()
    estimate, lower, upper = fit.shares.loc["coupling"]
    assert abs(estimate - truth) < upper - lower < 0.1
    assert fit.shares["estimate"].sum() == pytest.approx(1)
    assert armapp("forecast --sequence village --horizon 1 --no-check --seed 1").status == 0
    mean = pd.read_csv("armapp-results/forecast.csv")["mean"].item()
    assert mean == pytest.approx(2 + 0.6 * town[-1], rel=0.2)
