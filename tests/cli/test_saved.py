"""The files in saved/ were written by `armapp fit` on each stack. Add to them; never rewrite."""

import shutil
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from scipy import stats

import pymc_armapp as ap
from pymc_armapp.cli import load_fit
from pymc_armapp.core.family import family_of
from pymc_armapp.inference.em.driver import restored
from pymc_armapp.workflow.storage.saved import FORMAT, save_fit

SAVED = Path(__file__).parent / "saved"
STACKS = pytest.mark.parametrize("stack", ["arviz0", "arviz1"])


@STACKS
def test_a_posterior_opens_whichever_stack_wrote_it(stack):
    path = SAVED / f"format1-{stack}-posterior.nc"
    source, model, data, notes = load_fit(path)
    np.testing.assert_allclose(data.times, [0.3, 0.5, 0.6, 1.9, 2.0, 2.4, 4.1, 4.2])
    assert (data.window, data.unit) == ((0, 5), "hour")
    assert data.origin == pd.Timestamp("2020-01-01", tz="Europe/Zurich")
    assert any("effective sample size" in note for note in notes)
    np.testing.assert_array_equal(az.from_netcdf(path).posterior["mu"], source.posterior["mu"])

    # The options must rebuild the same process, and the names keep their meanings.
    draw = {name: float(values[0, 0]) for name, values in source.posterior.data_vars.items()}
    dist = ap.ARMAPointProcess.dist(
        mu=draw["mu"],
        gamma=draw["gamma"],
        ma_kernel=ap.kernels.Exponential(draw["ma_scale"]),
        ma_marks="exponential",
        eta=draw["eta"],
        ar_kernel=ap.kernels.Exponential(draw["ar_scale"]),
    )
    rebuilt = ap.log_likelihood(source.isel(chain=[0], draw=[0]), model=model)
    assert rebuilt.value == pytest.approx(ap.log_likelihood(dist, data).value, abs=1e-9)


@STACKS
def test_an_estimate_opens_whichever_stack_wrote_it(stack):
    source, _, data, _ = load_fit(SAVED / f"format1-{stack}-estimate.nc")
    assert len(data) == 24 and data.values.sum() == 47
    expected = stats.poisson.logpmf(data.values[1:], 0.927 + 0.536 * data.values[:-1]).sum()
    assert ap.log_likelihood(source, data).value == pytest.approx(expected, abs=1e-3)
    assert ap.forecast(source, data, horizon=1, draws=2).times[0] == pd.Timestamp("2022-01-01")


def saved_and_loaded(folder, data, options):
    family = family_of(data)
    fit = restored(family.build(family.read(options)), {"mu": 2.0})
    return load_fit(save_fit(folder, fit, data, options, 0, [])).data


@pytest.mark.parametrize("zone", [None, "Europe/Zurich", "+05:30", tz.tzoffset(None, -3600)])
def test_events_come_back_whole(tmp_path, zone):
    dates = pd.DatetimeIndex(["2020-04-02", "2020-01-01", "2020-03-01", "2020-03-05"], tz=zone)
    events = ap.Events(dates, marks=[1, 2, 3, 4], window=("2020-02-01", "2020-05-01"), history=True)
    back = saved_and_loaded(tmp_path, events, {"kind": "poisson"})
    for new, old in ((back, events), (back.history, events.history)):
        assert (new.window, new.unit, new.resolution) == (old.window, old.unit, old.resolution)
        for name in ("times", "marks", "rows"):
            np.testing.assert_array_equal(getattr(new, name), getattr(old, name))
        assert list(map(str, new.to_dates(new.times))) == list(map(str, old.to_dates(old.times)))


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(4),
        pd.Index([1990, 1991, 1992, 1993], name="year"),
        pd.Index(["a", "é", "", "=d"]),
        pd.period_range("2020-01", periods=4, freq="M"),
        pd.date_range("2020-03-27", periods=4, freq="D", tz="Europe/Zurich"),
    ],
    ids=["steps", "years", "text", "periods", "dates"],
)
def test_counts_come_back_whole(tmp_path, index):
    counts = ap.Counts([1, None, 0, 4], index=index)
    back = saved_and_loaded(tmp_path, counts, {"p": 0, "q": 0})
    np.testing.assert_array_equal(back.values, counts.values)
    assert list(back.index) == list(counts.index) and back.index.name == counts.index.name


def test_a_newer_format_is_refused(tmp_path):
    path = shutil.copy(SAVED / "format1-arviz0-estimate.nc", tmp_path)
    with h5py.File(path, "r+") as file:
        file.attrs["armapp_format"] = FORMAT + 1
    with pytest.raises(ValueError, match="newer armapp"):
        load_fit(path)


@pytest.mark.parametrize("size", [0, 100, -100])
def test_a_truncated_file_is_refused(tmp_path, size):
    whole = (SAVED / "format1-arviz0-posterior.nc").read_bytes()
    (tmp_path / "posterior.nc").write_bytes(whole[:size])
    with pytest.raises(ValueError, match="damaged"):
        load_fit(tmp_path)


def test_a_changed_bit_is_refused(tmp_path):
    path = SAVED / "format1-arviz0-posterior.nc"
    whole = bytearray(path.read_bytes())
    with h5py.File(path) as file:
        whole[file["posterior/mu"].id.get_chunk_info(0).byte_offset + 6] ^= 1
    (tmp_path / "posterior.nc").write_bytes(whole)
    with pytest.raises(ValueError, match="damaged"):
        load_fit(tmp_path)


@STACKS
def test_a_saved_answer_opens_whole(stack):
    fit = ap.load(SAVED / f"format2-{stack}-posterior.nc")
    assert fit.options == {"kind": "arma", "ma_marks": "exponential", "period": 2.5}
    np.testing.assert_allclose(fit.data.times, [0.3, 0.5, 0.6, 1.9, 2.0, 2.4, 4.1, 4.2])
    np.testing.assert_allclose(fit.data.marks, [3, 2.5, 2.6, 4, 2.7, 2.5, 3.1, 2.8])
    np.testing.assert_allclose(fit.shares.loc["ma"], [0.2082, 0, 0.625], atol=1e-4)
    assert fit.source.posterior["season"].shape == (1, 10, 2)


@STACKS
def test_a_saved_search_of_two_sequences_opens_whole(stack):
    fit = ap.load(SAVED / f"format2-{stack}-estimate.nc")
    assert [(len(own), own.window) for own in fit.data] == [(8, (0, 5)), (3, (0, 3))]
    assert fit.burst_probability == pytest.approx(0.1475, abs=1e-4)
    assert ap.log_likelihood(fit).value == pytest.approx(11 * np.log(11 / 8) - 11)


@pytest.mark.parametrize(
    ("name", "models", "outside", "probability"),
    [
        ("arviz0-search", 9, [0.337023, 0.219048, 0.438095], 0.87),
        ("arviz0-types-search", 11, [0.326067, 0.228571, 0.438095], 0.97),
        ("arviz1-counts", 28, [0.332368, 0.094828, 0.551724], 0.14),
    ],
)
def test_the_default_commands_fits_open_whole(name, models, outside, probability, tmp_path):
    fit = ap.load(SAVED / f"format2-{name}.nc")
    np.testing.assert_allclose(fit.shares.loc["immigrant"], outside, atol=1e-6)
    assert len(fit.comparison) == models and f"{probability:.0%}" in str(fit)
    with pytest.warns(ap.FitWarning, match="Of the fit"):
        assert len(ap.forecast(fit, horizon=2, draws=3).paths) == 3


@pytest.mark.parametrize(
    ("name", "pulse", "readings", "start", "code"),
    [
        ("arviz0-counts", 0.403742, 7, pd.Timestamp("2021-04-18"), "readings"),
        ("arviz1-search", 0.512716, 4, pytest.approx(11.613857), "few_draws"),
    ],
)
def test_readings_and_episodes_open_whole(name, pulse, readings, start, code):
    fit = ap.load(SAVED / f"format3-{name}.nc")
    assert fit.origins.loc["pulse", "estimate"] == pytest.approx(pulse, abs=1e-6)
    assert len(fit.sensitivity) == readings and fit.notes[0].code == code
    assert ap.episodes(fit)["start"].tolist() == [start]
    found = ap.branching(fit).dropna(subset="ma")[fit.shares.index].sum()
    np.testing.assert_allclose(found / found.sum(), fit.shares["estimate"], atol=1e-5)


def test_types_open_with_their_history_and_links():
    fit = ap.load(SAVED / "format2-arviz0-types.nc")
    events = fit.data
    assert (events.type_names, events.types.tolist()) == (tuple("abc"), [1, 1, 0, 1, 0, 1, 0])
    assert events.history.types.tolist() == [0]
    links = ap.network(fit).set_index(["parent", "child"])["estimate"]
    assert links["a", "b"] == pytest.approx(0.09907008833878347)
    assert "No link between types in a plain Hawkes fit vanishes" in str(fit)


def test_named_sequences_open_with_their_gaps_and_hours():
    fit = ap.load(SAVED / "format2-arviz0-sequences.nc")
    found = {name: (len(own), own.exposure, own.open) for name, own in fit.data.items()}
    assert found == {
        "ABC": (3, pytest.approx(18), "Mon-Fri 09:30-16:00"),
        "XYZ": (2, pytest.approx(18), "Mon-Fri 09:30-16:00"),
    }
    expected = 5 * np.log(5 / 36) - 5
    assert ap.log_likelihood(fit).value == pytest.approx(expected, abs=1e-5)
