"""The files that release ca62d9f wrote, and the columns that they began with."""

from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

OUT = Path("armapp-results")
POSTERIOR = "parameter mean sd q05 q50 q95 ess_bulk ess_tail r_hat"
ESTIMATE = "parameter estimate stderr"
COMPARISON = "model log_likelihood stderr parameters aic delta_aic bic held_out"
EVENTS = "row time immigrant ma ar parent parent_probability"
FORECAST = "mean lower median upper"
PARAMETERS = {"mu", "gamma", "ma_scale", "eta", "ar_scale"}

pytestmark = pytest.mark.usefixtures("no_figures")


def require(**columns):
    for name, words in columns.items():
        found = list(pd.read_csv(OUT / f"{name}.csv").columns)
        assert found[: len(words.split())] == words.split(), name


@pytest.mark.parametrize(
    ("words", "summary", "file", "group"),
    [
        ("--method mcem", ESTIMATE, "estimate.nc", "estimate"),
        ("--chains 1 --tune 10 --draws 10", POSTERIOR, "posterior.nc", "posterior"),
    ],
    ids=["mcem", "sample"],
)
def test_events_with_no_model_flag(armapp, quakes, words, summary, file, group):
    assert armapp(f"fit --seed 1 --cores 1 {words}", quakes).status == 0
    assert armapp("forecast --draws 10").status == 0
    require(summary=summary, comparison=COMPARISON, branching=EVENTS, forecast=f"time {FORECAST}")
    assert set(pd.read_csv(OUT / "summary.csv")["parameter"]) >= PARAMETERS
    assert set(xr.load_dataset(OUT / file, group=group, engine="h5netcdf")) >= PARAMETERS
    assert (OUT / "report.html").exists() and (OUT / "forecast.png").exists()


@pytest.mark.long
def test_a_given_model_is_ranked_against_the_plain_kinds(armapp, quakes):
    words = "fit --seed 1 --cores 1 --method mcem --kind hawkes --ar-kernel lomax"
    assert armapp(words, quakes).status == 0
    table = pd.read_csv(OUT / "comparison.csv", index_col="model")
    plain = {"poisson", "hawkes", "neyman-scott", "arma", "marked arma"}
    assert set(table.index) == plain | {"as specified"}
    assert table["aic"].is_monotonic_increasing and table["held_out"].notna().all()


@pytest.mark.long
def test_counts_and_simulations(armapp):
    assert armapp("simulate --seed 1 --window 0 20 --out events.csv").status == 0
    assert list(pd.read_csv("events.csv")) == ["time", "kind", "parent"]
    assert armapp("simulate --counts --mu 2 --steps 40 --seed 1 --out counts.csv").status == 0
    assert list(pd.read_csv("counts.csv")) == ["step", "count"]
    assert armapp("fit counts.csv --counts --method mcem --seed 1 --cores 1").status == 0
    assert armapp("forecast --draws 10").status == 0
    branching, forecast = "step count immigrant ma ar", f"step {FORECAST}"
    require(summary=ESTIMATE, comparison=COMPARISON, branching=branching, forecast=forecast)
    assert set(pd.read_csv(OUT / "summary.csv")["parameter"]) >= {"mu", "theta[0]", "phi[0]"}
