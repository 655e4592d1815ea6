import resource
import shutil
import signal
import subprocess
import sys
from functools import partial
from html.parser import HTMLParser
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest

import pymc_armapp as ap
from pymc_armapp.cli import load_fit
from pymc_armapp.inarma import family
from pymc_armapp.workflow.answer import estimate
from pymc_armapp.workflow.answer import fit as answer

OUT = Path("armapp-results")
POISSON = "fit --kind poisson --method mcem --no-compare --cores 1 --seed 1"
SAMPLE = "fit --kind hawkes --no-compare --cores 1 --chains 2 --tune 20 --draws 30 --seed 1"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.long
def test_a_sampled_fit_writes_everything_and_forecasts(armapp, quakes):
    status, out, err = armapp(SAMPLE, quakes)
    assert (status, err) == (0, "")
    assert out.startswith("quakes.csv\n") and "\x1b" not in out and "\r" not in out
    assert "R-hat" in out and "self-excitation delay in days" in out and "Kolmogorov-Smirnov" in out
    assert "effective sample size falls" in out

    summary = pd.read_csv(OUT / "summary.csv", index_col="parameter")
    posterior = az.from_netcdf(OUT / "posterior.nc").posterior
    assert sorted(summary.index) == ["ar_scale", "eta", "mu"]
    assert posterior["eta"].shape == (2, 30)
    assert summary.loc["eta", "mean"] == pytest.approx(float(posterior["eta"].mean()))

    pictures = {path.stem for path in OUT.glob("*.png")}
    assert pictures >= {"intensity", "immigrants", "family-tree", "kernels", "palm", "residual-qq"}
    page = Page(OUT / "report.html")
    assert len(page.links) == len(pictures)
    assert all(link.startswith("data:image/png") for link in page.links)

    before = contents(OUT)
    assert armapp("forecast --horizon 36h --draws 50 --seed 1").status == 0
    ahead = pd.read_csv(OUT / "forecast.csv", parse_dates=["time"])["time"].iloc[-1]
    last = pd.read_csv(quakes, parse_dates=["time"])["time"].max()
    assert abs(ahead - last - pd.Timedelta("36h")) < pd.Timedelta("1ms")
    assert all(contents(OUT)[name] == before[name] for name in before if name[0] != ".")


@pytest.mark.usefixtures("no_figures")
def test_mcem_gives_the_librarys_fit_by_the_files_rows(armapp, quakes):
    words = "fit --kind hawkes --method mcem --no-compare --seed 1 --unit hour --mark size"
    assert armapp(words, quakes).status == 0
    events = ap.read_events(quakes)
    direct = ap.mcem(ap.point_process_model(events, kind="hawkes"), random_seed=1)
    found = pd.read_csv(OUT / "summary.csv", index_col="parameter")["estimate"]
    assert found["ar_scale"] == pytest.approx(24 * direct.params["ar_scale"], rel=1e-3)
    assert found["mu"] == pytest.approx(direct.params["mu"] / 24, rel=1e-3)

    source, _, data, _ = load_fit(OUT)
    in_days = ap.log_likelihood(source, data).value + len(data) * np.log(24)
    assert in_days == pytest.approx(direct.log_likelihood, abs=1e-4)

    table, rows = (pd.read_csv(p, parse_dates=["time"]) for p in (OUT / "branching.csv", quakes))
    assert table["mark"].tolist() == rows["size"].tolist()
    children = table.dropna(subset="parent")
    delays = children["time"].to_numpy() - rows["time"].to_numpy()[children["parent"].astype(int)]
    assert len(delays) > 20
    assert (delays > np.timedelta64(0, "D")).all() and (delays < np.timedelta64(2, "D")).all()


@pytest.mark.long
def test_counts_with_hostile_text(armapp, monkeypatch):
    name = "<img src=x onerror=alert(1)>&amp;.csv"
    counts = ap.simulate(ap.INARMA.dist(mu=2, phi=[0.5], steps=80), random_seed=1).values
    weeks = pd.date_range("2020-01-06", periods=80, freq="7D")
    pd.DataFrame({"=1+1 $^$": weeks, "cases": counts}).to_csv(name, index=False)
    monkeypatch.setattr(family, "_ORDERS", [])
    status, out, _ = armapp("fit --counts --q 0 --method mcem --cores 1 --seed 1", name)
    assert status == 0 and "AIC prefers INARMA(1,0)" in out

    page = Page(OUT / "report.html")
    assert name in page.text and "x" not in page.links
    assert {"counts.png", "pit.png", "mcem-path.png"} < set(contents(OUT))
    ranked = pd.read_csv(OUT / "comparison.csv")
    assert ranked["model"].tolist() == ["INARMA(1,0)", "INARMA(0,0)"]

    assert armapp("forecast --horizon 2 --draws 20").status == 0
    ahead = pd.read_csv(OUT / "forecast.csv", index_col=0, parse_dates=True)
    assert list(ahead.index) == [weeks[-1] + pd.Timedelta(weeks=k) for k in (1, 2)]
    for table in ("branching.csv", "forecast.csv"):
        assert not (OUT / table).read_text().startswith("=")


def press_ctrl_c(monkeypatch, at):
    """Send a real SIGINT at one of the sampler's steps."""
    after_draw, steps = estimate._Stop.after_draw, iter(range(1, 10**6))

    def pressing(self, **draw):
        if next(steps) == at:
            signal.raise_signal(signal.SIGINT)
        after_draw(self, **draw)

    monkeypatch.setattr(estimate._Stop, "after_draw", pressing)


def test_ctrl_c_keeps_the_draws(armapp, quakes, monkeypatch):
    press_ctrl_c(monkeypatch, at=20 + 12)
    status, out, _ = armapp(SAMPLE, quakes)
    assert status == 130 and "interrupted" in out
    assert load_fit(OUT).source.posterior["eta"].shape == (1, 12)
    assert "interrupted" in Page(OUT / "report.html").text


@pytest.mark.usefixtures("no_figures")
def test_a_partial_fit_does_not_replace_a_complete_one(armapp, quakes, monkeypatch):
    armapp(POISSON, quakes)
    before = contents(OUT)
    press_ctrl_c(monkeypatch, at=20 + 12)
    status, out, _ = armapp(SAMPLE, quakes)
    assert status == 130 and "interrupted-1" in out and contents(OUT) == before
    assert load_fit(OUT / "interrupted-1").source.posterior["eta"].shape == (1, 12)


@pytest.mark.long
@pytest.mark.usefixtures("no_figures")
def test_a_write_that_fails_is_explained(armapp, quakes):
    armapp(POISSON, quakes)
    before, limit = contents(OUT), partial(resource.setrlimit, resource.RLIMIT_FSIZE, (20_000,) * 2)
    command = [sys.executable, "-m", "pymc_armapp", *POISSON.split(), quakes]
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=limit)
    assert done.returncode == 1 and "Nothing was saved" in done.stderr and contents(OUT) == before


@pytest.mark.usefixtures("no_figures")
def test_ctrl_c_before_any_draw_leaves_earlier_results(armapp, quakes, monkeypatch):
    armapp(POISSON, quakes)
    before = contents(OUT)
    press_ctrl_c(monkeypatch, at=5)
    assert armapp(SAMPLE, quakes) == (130, "", "armapp: interrupted.\n")
    assert contents(OUT) == before


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt, 130), (RuntimeError, 1)])
def test_trouble_after_the_fit_does_not_lose_it(armapp, quakes, monkeypatch, error, status):
    def fail(*arguments, **options):
        raise error

    monkeypatch.setattr(answer, "residuals", fail)
    outcome = armapp(POISSON, quakes)
    assert outcome.status == status and "at the residual tests" in outcome.out
    assert len(load_fit(OUT).data) == len(pd.read_csv(quakes))


@pytest.mark.usefixtures("no_figures")
def test_a_file_of_the_users_in_the_folder_survives(armapp, quakes):
    OUT.mkdir()
    shutil.copy(quakes, OUT / "summary.csv")
    status, out, _ = armapp(POISSON, OUT / "summary.csv")
    assert status == 0 and "kept as summary.kept-1.csv" in out
    assert (OUT / "summary.kept-1.csv").read_bytes() == quakes.read_bytes()


@pytest.mark.usefixtures("no_figures")
def test_ties_are_reported_in_terms_of_flags(armapp):
    Path("tied.csv").write_text("time\n" + "".join(f"{t}\n" for t in [1, 2, 2, 3, 5, 5, 8, 9]))
    out = armapp(POISSON, "tied.csv").out
    assert "2 tied times" in out and "--ties raise" in out
