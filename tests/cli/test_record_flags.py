"""The flags for gaps, groups and agencies' counts."""

import os
import socket
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pymc_armapp as ap
from pymc_armapp.cli import load_fit

QUICK = "--method mcem --seed 1 --cores 1 --out out"
pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.fixture
def wards(tmp_path):
    """Poisson events at rates 1 and 3, with nothing recorded from 40 to 60."""
    rng = np.random.default_rng(0)
    times = rng.uniform(0, 80, 320)
    table = {"ward": ["=A1"] * 80 + ["<b>"] * 240, "time": times + 20 * (times > 40)}
    pd.DataFrame(table).to_csv(path := tmp_path / "wards.csv", index=False)
    return path


def estimate(name):
    return pd.read_csv("out/summary.csv", index_col=0).loc[name].iloc[0]


@pytest.mark.long
def test_sequences_with_a_gap_are_fitted_saved_and_forecast(armapp, wards):
    words = f"fit --kind poisson --by ward --gap 40 60 --window 0 100 {QUICK}"
    assert (done := armapp(words, wards)).status == 0, done.err
    assert "times from 'time'; sequences from 'ward'" in " ".join(done.out.split())
    assert estimate("mu") == pytest.approx(2, rel=1e-3)
    data = ap.load("out").data
    assert {name: (len(own), own.exposure) for name, own in data.items()} == {
        "=A1": (80, 80),
        "<b>": (240, 80),
    }
    assert "--sequence" in armapp("forecast out --horizon 5").err
    assert armapp("forecast out --horizon 5 --sequence <b>").status == 0


@pytest.mark.parametrize("model", ["--kind hawkes", "--bin 2 --p 1 --q 0"])
def test_sequences_are_sampled_together(armapp, wards, model):
    words = f"fit --by ward --window 0 40 --where time<40 {model} --no-compare --draws 20 --cores 1"
    assert (done := armapp(f"{words} --seed 1", wards)).status == 0, done.err
    assert list(ap.load("armapp-results").data) == ["=A1", "<b>"]


def test_separately_writes_one_table_and_one_report(armapp, wards):
    words = f"fit --kind poisson --by ward --separately --gap 40 60 --window 0 100 {QUICK}"
    assert (done := armapp(words, wards)).status == 0, done.err
    table = pd.read_csv("out/sequences.csv", index_col=0)
    assert table["mu"].to_dict() == pytest.approx({"'=A1": 1, "<b>": 3}, rel=1e-3)
    assert "&lt;b&gt;" in Path("out/report.html").read_text()


def test_the_advice_is_worded_as_flags(armapp, wards):
    done = armapp(f"fit --kind poisson {QUICK}", wards)
    assert "--by ward" in " ".join(done.out.split()) and "--gap " in done.out


@pytest.mark.long
def test_opening_hours_are_saved(armapp, quakes):
    words = f"fit --kind poisson --in-gaps drop {QUICK} --where size>=1"
    assert (done := armapp(words, quakes, "--open", "Mon-Fri 06:00-18:00")).status == 0, done.err
    data = load_fit(Path("out"))[2]
    assert data.open == "Mon-Fri 06:00-18:00"
    assert estimate("mu") == pytest.approx(len(data) / data.exposure, rel=1e-3)
    assert data.exposure == pytest.approx(np.ptp(data.window) * 5 / 14, rel=0.05)


@pytest.mark.long
def test_running_totals_by_week_are_forecast_by_week(armapp):
    totals = np.cumsum(np.random.default_rng(0).poisson(6, 50))
    weeks = [f"2021-KW{week:02}" for week in range(2, 52)]
    pd.DataFrame({"week": weeks, "cases": totals}).to_csv("flu.csv", index=False)
    assert (done := armapp(f"fit flu.csv --counts --cumulative --p 0 --q 0 {QUICK}")).status == 0
    assert estimate("mu") == pytest.approx(totals[-1] / 50, rel=1e-3), done
    assert armapp("forecast out --horizon 2").status == 0
    assert "2022-" in Path("out/forecast.csv").read_text()


@pytest.mark.long
def test_a_killed_runs_draft_is_cleared_and_a_live_one_is_not(armapp, quakes):
    for name, number in (("dead", 2**22 + 1), ("live", os.getpid())):
        (draft := Path(f"out/.armapp-draft-{name}")).mkdir(parents=True)
        (draft / "owner").write_text(f"{socket.gethostname()} {number}")
    assert armapp(f"fit --kind poisson {QUICK}", quakes).status == 0
    assert [own.name for own in Path("out").glob(".armapp-draft-*")] == [".armapp-draft-live"]


@pytest.mark.parametrize("model", ["", "--kind hawkes", "--kind arma"])
def test_a_billion_draws_are_refused(armapp, quakes, model):
    done = armapp(f"fit --draws 1000000000 {model}", quakes)
    assert done.status == 1 and "draws" in done.err
