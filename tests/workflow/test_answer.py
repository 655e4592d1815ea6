"""A `Fit` is a source for everything, and comes back whole from its folder."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import pymc_armapp as ap
from tests.workflow import records

pytestmark = pytest.mark.doubts("ess", "r_hat", "flat", "slow_delays", "of_the_fit", "undecided")
SAVED = Path(__file__).parents[1] / "cli" / "saved"
EVENTS = records.dated(records.hawkes(np.ones_like, 1, 60, 1)[0], 10)
SMALL = {"random_seed": 1, "cores": 1, "chains": 2, "tune": 10, "draws": 20}


@pytest.fixture(scope="module", params=["mcem", "sample"])
def fit(request):
    return ap.fit(EVENTS, method=request.param, **SMALL)


@pytest.mark.long
def test_every_analysis_takes_it(fit):
    assert ap.branching(fit)["immigrant"].between(0, 1).all()
    assert ap.log_likelihood(fit).value == ap.log_likelihood(fit.source, model=fit.model).value
    assert len(ap.residuals(fit).values) == len(EVENTS)
    assert ap.intensity(fit, None, [1.0])["total"].item() > 0
    assert ap.simulate(fit, random_seed=1).origin == EVENTS.origin
    assert ap.mean_intensity(fit) == pytest.approx(len(EVENTS) / 6, rel=0.4)
    assert ap.acf(ap.to_inarma(fit, 0.01), 1)[1] > 0
    assert ap.compare({"own": fit}, held_out=None)["parameters"].item() == 3
    assert ap.shares(fit, random_seed=1).loc["ma", "upper"] == 0


def test_a_forecast_repeats_its_doubts(fit, monkeypatch):
    monkeypatch.setattr(fit, "notes", ["It is doubtful."])
    with pytest.warns(ap.FitWarning, match="Of the fit: It is doubtful"):
        assert len(ap.forecast(fit, horizon="1D", draws=5).notes) == 1


@pytest.mark.long
def test_it_comes_back_from_its_folder(fit, tmp_path):
    folder = fit.save(tmp_path / "out")
    assert not [note for note in fit.notes if note.startswith(("Failed", "Left out"))]
    back = ap.load(folder)
    assert str(back) == str(fit) and type(back.source) is type(fit.source)
    assert (back.options, back.notes) == (fit.options, fit.notes)
    for name in ("shares", "comparison"):
        pd.testing.assert_frame_equal(getattr(back, name), getattr(fit, name))
    pd.testing.assert_frame_equal(back.summary(), fit.summary())
    assert ap.log_likelihood(back).value == pytest.approx(ap.log_likelihood(fit).value)
    written = pd.read_csv(folder / "shares.csv", index_col="origin")
    pd.testing.assert_frame_equal(written, fit.shares)
    page = (folder / "report.html").read_text()
    assert page.index("Answer") < page.index('alt="shares"') < page.index("Candidates")
    assert "Answer" in fit._repr_html_()


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.nc")), ids=lambda path: path.stem)
def test_every_released_format_loads(path):
    fit = ap.load(path)
    assert fit.shares["estimate"].sum() == pytest.approx(1)
    assert {"mu", "mu[0]"} & {*fit.summary().index}
    assert fit.comparison["weight"].sum() == pytest.approx(1)
    unsearched = path.name.startswith("format1") or path.stem.endswith(("sequences", "types"))
    assert np.isnan(fit.burst_probability) == unsearched
    assert ap.forecast(
        fit, horizon=1, draws=2, sequence=0
    ).counts.size == 2 and "Of the events" in str(fit)


def test_one_given_model_says_that_its_shares_assume_it():
    fit = ap.fit(EVENTS, kind="hawkes", method="mcem", random_seed=1)
    assert np.isnan(fit.burst_probability) and "The shares assume this model" in fit.notes[-1]
    assert list(fit.summary().index) == ["eta", "ar_scale", "mu"]
    assert fit.comparison["log_likelihood"].item() == pytest.approx(fit.source.log_likelihood)
    assert ap.fit(EVENTS, search=False, method="mcem").options["ma_marks"] == "exponential"


@pytest.mark.long
def test_several_sequences_with_a_trend_and_cycles(tmp_path):
    data = [EVENTS, records.dated(records.hawkes(np.ones_like, 1, 40, 2)[0], 10)]
    shape = {"trend": 2, "period": ["1D", "12h"], "cycle_steps": ["09:00", "17:00"]}
    fit = ap.fit(data, kind="hawkes", method="mcem", random_seed=1, **shape)
    assert fit.options["cycle_steps"] == [pytest.approx([9 / 24, 17 / 24]), []]
    folder = fit.save(tmp_path)
    assert {"trend", "cycle", "cycle-2", "family-tree"} < {p.stem for p in folder.glob("*.png")}
    assert pd.read_csv(folder / "branching.csv")["sequence"].value_counts().to_dict() == {
        index: len(own) for index, own in enumerate(data)
    }
    back = ap.load(folder)
    assert ap.log_likelihood(back).value == pytest.approx(fit.source.log_likelihood)

    # The picture of the stepped cycle is at the fitted levels, on the clock.
    ax = ap.plots.cycle(fit, sequence=0, ax=plt.Figure().add_subplot())
    hours, heights = ax.lines[0].get_data()
    jumps = hours[1:][np.diff(heights) != 0] % 1 * 24
    np.testing.assert_allclose(jumps, [9, 17], atol=0.05)
    assert heights.mean() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("data", "options", "error", "message"),
    [
        (EVENTS.times, {}, TypeError, "ap.Events"),
        ([EVENTS, ap.Counts([1, 2])], {}, TypeError, "dict of either"),
        ([EVENTS, ap.Events([1, 2], unit="hour")], {}, ValueError, "different units"),
        (EVENTS, {"method": "nuts"}, ValueError, "mcem"),
        (EVENTS, {"draws": 0}, ValueError, "at least 1"),
        (EVENTS, {"draws": 10**9}, ValueError, "fewer draws"),
        (EVENTS, {"p": 1}, TypeError, "no option of point_process_model"),
        (EVENTS, {"kind": "etas", "search": True}, ValueError, "one of"),
        (EVENTS, {"mark_effect": True, "search": True}, ValueError, "needs marks"),
        (ap.Events([], window=(0, 1)), {}, ValueError, "at least one event"),
        (ap.Counts([0, 0, 0, 0]), {}, ValueError, "Every count is zero"),
    ],
)
def test_refusals(data, options, error, message):
    with pytest.raises(error, match=message):
        ap.fit(data, **options)
