from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pymc_armapp as ap
from pymc_armapp.readers.files import ANY_MAGNITUDE

OUT = Path("armapp-results")
QUICK = "fit --method mcem --seed 1 --cores 1"
pytestmark = pytest.mark.usefixtures("no_figures")


def test_a_plain_magnitude_is_tried_and_forecast(armapp, quakes):
    rows = pd.read_csv(quakes)
    rows["Mag"] = np.round(3 + np.random.default_rng(0).exponential(0.43, len(rows)), 1)
    rows.to_csv("quakes.csv", index=False)
    status, out, err = armapp(f"{QUICK} --search --kind hawkes quakes.csv")
    assert (status, err) == (0, "") and "'Mag' looks like magnitudes" in out
    assert pd.read_csv(OUT / "comparison.csv")["model"].str.contains("marks").any()
    out = armapp("forecast --draws 50 --above 4 --above 5").out
    assert "mark of 5 or more" in out
    assert "median wait" in out and "mark of 4 or more" in out and "Gutenberg-Richter" in out


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,mag\n1,3\n2,\n3,4\n4,3\n", "empty in 1 row, first at line 3"),
        ("time,mag\n1,3\n2,-9\n3,4\n4,3\n", "holds -9 at line 3"),
        ("time,mb,mw\n1,3,4\n2,4,5\n", "Several columns"),
    ],
)
def test_a_doubtful_magnitude_is_reported_and_not_used(tmp_path, text, message):
    (path := tmp_path / "quakes.csv").write_text(text)
    with pytest.warns(ap.DataWarning, match=message):
        assert ap.read_events(path, mark=ANY_MAGNITUDE).marks is None


def test_no_compare_fits_the_default_model_alone(armapp, quakes):
    out = armapp(f"{QUICK} --no-compare", quakes).out
    assert "model: --kind arma --ma-marks exponential\n" in out and "--search weighs" in out
    assert not (OUT / "comparison.csv").exists() and (OUT / "shares.csv").exists()
    assert "turns the search off" in armapp("fit --no-compare --search", quakes).err


@pytest.mark.long
def test_the_printed_flags_give_the_same_model(armapp, quakes):
    shape = "--trend 2 --steps 2020-02-01 --period 1D --cycle-steps 09:00 17:00 --period 7D"
    out = armapp(f"{QUICK} --no-compare --kind poisson {shape} --harmonics 2 --", quakes).out
    first, flags = ap.load(OUT), out.partition("give the model: ")[2].partition("\n")[0]
    assert first.options["period"] == [1, 7] and len(first.summary()) == 1 + 2 + 2 + 2 + 4
    assert armapp(f"{QUICK} --no-compare {flags} --", quakes).status == 0
    assert ap.load(OUT).source.log_likelihood == pytest.approx(first.source.log_likelihood)
