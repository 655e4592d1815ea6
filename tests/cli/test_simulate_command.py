import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pymc_armapp as ap


def test_events_are_the_librarys(armapp):
    words = "simulate --mu 1 --gamma 2 --ma-scale 3 --eta 0.4 --ar-scale 0.5 --window 5 50 --seed 3"
    assert armapp(words + " --ar-kernel gamma --ar-shape 2 --out new/events.csv").status == 0
    dist = ap.ARMAPointProcess.dist(
        mu=1,
        gamma=2,
        ma_kernel=ap.kernels.Exponential(3),
        eta=0.4,
        ar_kernel=ap.kernels.Gamma(0.5, 2),
        window=(5, 50),
    )
    expected = ap.simulate(dist, random_seed=3).times
    np.testing.assert_allclose(ap.read_events("new/events.csv").times, expected, rtol=1e-14)


def test_counts_are_the_librarys(armapp):
    armapp("simulate --counts --mu 2 --theta 0.8 --phi 0.3 0.1 --steps 40 --seed 3 --out c.csv")
    dist = ap.INARMA.dist(mu=2, theta=[0.8], phi=[0.3, 0.1], steps=40)
    expected = ap.simulate(dist, random_seed=3).values
    np.testing.assert_array_equal(ap.read_counts("c.csv").values, expected)


def test_an_earlier_file_is_kept_unless_forced(armapp):
    Path("a.csv").write_text("mine")
    assert "kept as a.kept-1.csv" in armapp("simulate --out a.csv --seed 1").err
    assert armapp("simulate --out a.csv --seed 2 --force").status == 0
    assert [path.read_text() for path in Path().glob("*.kept-*")] == ["mine"]
    assert "give --max-events 100." in armapp("simulate --max-events 10").err


def test_the_printed_flags_repeat_a_run(armapp):
    first = armapp("simulate --ma-marks exponential")
    assert armapp("simulate " + first.err.partition(" from ")[2]).out == first.out


@pytest.mark.long
def test_a_real_pipe_holds_only_the_table():
    command = [sys.executable, "-m", "pymc_armapp", "simulate", "--seed", "1"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    table = pd.read_csv(io.StringIO(done.stdout))
    assert list(table) == ["time", "kind", "parent"] and table["time"].is_monotonic_increasing
    assert f"{len(table)} rows" in done.stderr
