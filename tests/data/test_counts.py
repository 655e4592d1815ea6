import datetime as dt
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from pymc_armapp.data import Counts, DataWarning, Events, as_counts

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "values",
    [
        [3, None, 0],
        [3, pd.NA, 0],
        np.array([3.0, np.nan, 0.0]),
        np.ma.array([3, -9, 0], mask=[0, 1, 0]),
        pd.Series([3, None, 0], dtype="Int32"),
        pl.Series([3, None, 0]),
    ],
)
def test_missing_is_never_zero(values):
    counts = pickle.loads(pickle.dumps(as_counts(values)))
    assert_array_equal(counts, [3, np.nan, 0])
    assert not counts.values.flags.writeable
    assert repr(counts) == "<Counts: 3 steps, total 3, 1 missing>"
    with pytest.raises(ValueError, match="missing"):
        np.asarray(counts, dtype=int)


@pytest.mark.parametrize("bad", [-1, 1.5, np.inf, "many"])
def test_impossible_counts_name_their_row(bad):
    with pytest.raises(ValueError, match=r"row 1 \(b\)"):
        Counts([1, bad], index=["a", "b"])


@pytest.mark.parametrize("zone", [None, "Europe/Zurich"])
@pytest.mark.parametrize("freq", ["h", "D", "W", "MS", "ME", "QS", "YE"])
def test_dated_counts_are_ordered_and_skipped_periods_missing(freq, zone):
    dates = pd.date_range("2021-03-26", periods=6, freq=freq, tz=zone)
    with pytest.warns(DataWarning) as caught:
        counts = Counts([5, 4, 3, 1, 0], index=dates[[5, 4, 3, 1, 0]])
    assert_array_equal(counts.values, [0, 1, np.nan, 3, 4, 5])
    assert list(counts.to_series().index) == list(dates)
    assert "newest first" in str(caught[0].message)
    assert "skip 1 period" in str(caught[1].message)


def test_irregular_dates_warn_and_repeated_ones_are_refused():
    with pytest.warns(DataWarning, match="unevenly"):
        assert len(Counts([1, 2, 3], index=[dt.date(2020, 1, d) for d in (1, 8, 18)])) == 3
    with pytest.raises(ValueError, match="repeats"):
        Counts([1, 2], index=pd.to_datetime(["2020-01-01"] * 2))


def test_bins_are_closed_on_the_left_and_at_the_windows_end():
    counts = Events([0, 0.3, 0.35, 0.5], window=(0, 0.5)).bin(0.1)
    assert counts.values.tolist() == [1, 0, 0, 2, 1]


def test_a_partial_bin_is_left_out_with_a_warning():
    with pytest.warns(DataWarning, match="last bin, with 1 event"):
        assert Events([0.5, 1.5, 2.2], window=(0, 2.5)).bin(1).values.tolist() == [1, 1]


@pytest.mark.parametrize("width", [7, "7D", "week", dt.timedelta(7), np.timedelta64(7, "D")])
def test_bins_of_dates(width):
    events = Events(["2020-01-02", "2020-01-08", "2020-01-09"], window=("2020-01-01", "2020-01-15"))
    assert events.bin(width).to_series().to_dict() == {
        pd.Timestamp("2020-01-01"): 1,
        pd.Timestamp("2020-01-08"): 2,
    }
