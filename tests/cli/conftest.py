from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import pymc_armapp as ap
from pymc_armapp.cli import main
from pymc_armapp.workflow.report import figures


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def armapp(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder. Paths follow the string of words."""
    monkeypatch.chdir(tmp_path)

    def run(words, *paths):
        try:
            status = main([*words.split(), *map(str, paths)])
        except SystemExit as stop:
            status = stop.code
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes most of a small fit's time."""
    monkeypatch.setattr(figures, "plans", lambda *arguments: [])


@pytest.fixture(scope="session")
def quakes(tmp_path_factory):
    """A file of dated Hawkes events, in no order."""
    kernel = ap.kernels.Exponential(0.2)
    dist = ap.ARMAPointProcess.dist(mu=0.5, eta=0.6, ar_kernel=kernel, window=(0, 100))
    days = np.random.default_rng(0).permutation(ap.simulate(dist, random_seed=1).times)
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(days, unit="D").round("ms")
    path = tmp_path_factory.mktemp("data") / "quakes.csv"
    pd.DataFrame({"time": dates, "size": np.arange(len(days)) / 10}).to_csv(path, index=False)
    return path
