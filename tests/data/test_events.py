import datetime as dt
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from pymc_armapp.data import DataWarning, Events, as_events, limits

pytestmark = pytest.mark.filterwarnings("error")

ISO = ["2020-01-03T00:00:00", "2020-01-01T00:00:00", "2020-01-01T12:00:00"]
DATES = pd.to_datetime(ISO)


@pytest.mark.parametrize(
    "times",
    [
        [4, 1, 2],
        (4.0, 1.0, 2.0),
        ["4", "1", "2.0"],
        np.array([4, 1, 2], dtype=np.uint8),
        np.array([4, 1, 2], dtype=">f4"),
        np.array([[4], [1], [2]]),
        pd.Series([4, 1, 2], dtype="Int64"),
        pd.Series([4, 1, 2], dtype="category"),
        pd.DataFrame({"t": [4, 1, 2]}),
        pl.Series([4, 1, 2]),
        pl.DataFrame({"t": [4, 1, 2]}),
        xr.DataArray([4, 1, 2]),
        pd.to_timedelta([4, 1, 2], unit="D"),
    ],
)
def test_numbers_are_sorted_with_their_marks(times):
    events = Events(times, marks=[40, 10, 20])
    assert events.times.dtype == np.float64
    assert events.times.tolist() == [1, 2, 4]
    assert events.marks.tolist() == [10, 20, 40]
    assert events.rows.tolist() == [1, 2, 0]
    assert (events.window, events.origin) == ((1, 4), None)


@pytest.mark.parametrize(
    "times",
    [
        ISO,
        DATES,
        list(DATES.to_pydatetime()),
        *(np.array(ISO, dtype=f"M8[{unit}]") for unit in ("h", "s", "ms", "us", "ns")),
        np.array(ISO, dtype="S"),
        DATES.to_period("h"),
        DATES.tz_localize("Asia/Tokyo"),
        pd.Series(DATES).astype("timestamp[us][pyarrow]"),
        pl.Series(DATES.to_numpy()).dt.replace_time_zone("Europe/Zurich"),
        xr.DataArray(DATES),
        [dt.date(2020, 1, 3), dt.date(2020, 1, 1), dt.datetime(2020, 1, 1, 12)],
        ["2020-01-03T02:00+02:00", "2020-01-01T00:00Z", "2020-01-01T07:00-05:00"],
        [pd.Timestamp("2020-01-03 09:00", tz="Asia/Tokyo"), *DATES[1:].tz_localize("UTC")],
    ],
)
def test_dates_become_days_since_the_start(times):
    events = Events(times)
    assert events.times.tolist() == [0, 0.5, 2]
    assert events.unit == "day"
    assert events.origin.tz_localize(None) == pd.Timestamp("2020-01-01")


def test_dates_round_trip_through_the_axis():
    events = Events(DATES, window=("2019-12-31", dt.date(2020, 1, 4)), unit="Hours")
    assert (events.times.tolist(), events.window, events.unit) == ([24, 36, 72], (0, 96), "hour")
    assert list(events.to_dates(events.times)) == sorted(DATES)
    assert events.to_times("2020-01-01 06:00") == 30
    assert events.to_times(np.datetime64("2020-01-01")) == 24
    assert events.to_times([1, 2]).tolist() == [1, 2]


def test_elapsed_time_is_kept_across_a_clock_change():
    dates = pd.to_datetime(["2021-03-28 01:00", "2021-03-28 04:00"]).tz_localize("Europe/Zurich")
    events = Events(dates, window=("2021-03-28", "2021-03-29"), unit="hour")
    assert (events.times.tolist(), events.window) == ([1, 3], (0, 23))


def test_dates_may_span_more_than_nanoseconds_can():
    events = Events(["1500-01-01", "2000-01-01"])
    assert events.times[1] == (dt.date(2000, 1, 1) - dt.date(1500, 1, 1)).days


def test_results_join_back_to_the_users_table():
    table = pd.DataFrame({"t": [3.0, 1.0, 2.0], "m": [30, 10, 20]}, index=list("abc"))
    joined = table.join(Events(table.t, marks=table.m).to_frame())
    assert_array_equal(joined[["time", "mark"]], table)


def test_events_stay_immutable_and_leave_the_input_alone():
    source = np.array([1.0, 2.0])
    original = Events(source, marks=source)
    source[0] = 9
    for events in (original, pickle.loads(pickle.dumps(original))):
        assert np.asarray(events).tolist() == events.marks.tolist() == [1, 2]
        with pytest.raises(ValueError, match="read-only"):
            events.times[0] = 0
        with pytest.raises(AttributeError):
            events.window = (0, 1)


def test_few_events_and_events_on_the_edges():
    assert len(Events([], window=(0, 1))) == 0
    assert Events([], window=("2020-01-01", "2020-01-03")).window == (0, 2)
    assert Events([1], window=(0, 1)).times.tolist() == [1]
    assert Events([2, 3], window=(0, None)).window == (0, 3)


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ([], {}, "no events"),
        ([1], {}, "Give window="),
        ([1, np.nan], {}, "nan at position 1"),
        ([np.inf, 1], {}, "inf at position 0"),
        (np.ma.array([1, 2, 3], mask=[0, 1, 0]), {}, "position 1"),
        ([DATES[0], pd.NaT], {}, "position 1 is missing"),
        ([1, "x"], {}, "'x' at position 1"),
        ([7, 1], {"window": (0, 5)}, "7.0 at position 0 is outside"),
        ([3, 1], {"window": (2, 5)}, "history=True"),
        ([1, 2], {"window": (5, 0)}, "end after it starts"),
        ([1, 2], {"window": (0, np.inf)}, "not finite"),
        ([1, 2], {"window": 5}, "pair"),
        ([1, 2], {"window": ("2020-01-01", "2021-01-01")}, "plain numbers"),
        (DATES, {"window": (0, 5)}, "window as dates"),
        (DATES, {"unit": "m"}, "not a unit"),
        ([2, 1], {"marks": [1, np.nan]}, "mark nan at position 1"),
        ([1, 2], {"marks": [1]}, "1 mark for 2 times"),
        (pd.Series([1, 2]), {"marks": pd.Series([5, 6], index=[1, 0])}, "another order"),
        (np.ones((2, 2)), {}, "one-dimensional"),
        (pd.DataFrame({"a": [1], "b": [2]}), {}, "one column"),
        (["2020-01-01 00:00Z", "2020-01-02 00:00"], {}, "no UTC offset"),
    ],
)
def test_bad_input_is_named(times, options, message):
    with pytest.raises(ValueError, match=message):
        Events(times, **options)


def test_likely_mistakes_warn_at_the_callers_line():
    with pytest.warns(DataWarning, match="first .* of the window is empty") as caught:
        Events(1.6e9 + 1e6 * np.arange(100), window=(0, 1.7e9))
    assert caught[0].filename == __file__
    with pytest.warns(DataWarning, match="If they are dates"):
        Events([20200130, 20200131, 20200201])
    with pytest.warns(DataWarning, match=r"\.index"):
        Events(pd.Series([4.5, 5.1, 3.0], index=DATES))


def test_a_long_gap_between_clusters_is_no_mistake():
    assert len(Events([*np.linspace(0, 1, 9), *np.linspace(20, 21, 9)], window=(0, 80))) == 18


def test_history_in_its_three_forms():
    for events in (
        Events([3, 1, 4, 2], window=(2.5, 5), history=True),
        Events([3, 4], window=(2.5, 5), history=[2, 1]),
        Events([3, 4], window=(None, 5), history=Events([1, 2], window=(1, 2.5))),
    ):
        assert (events.times.tolist(), events.window) == ([3, 4], (2.5, 5))
        assert (events.history.times.tolist(), events.history.window) == ([1, 2], (1, 2.5))


def test_dated_history_moves_to_the_events_axis():
    past = Events(ISO, window=("2020-01-01", "2020-01-04"), unit="hour")
    events = Events(["2020-01-05", "2020-01-06"], history=past)
    assert events.times.tolist() == [1, 2]
    assert_allclose(events.history.times, [-3, -2.5, -1])
    assert events.history.origin == events.origin


def test_history_must_fit():
    with pytest.raises(ValueError, match="ends at 2"):
        Events([3, 4], window=(2.5, 5), history=Events([1, 2]))
    with pytest.raises(ValueError, match="not before"):
        Events([3, 4], history=[1, 3.5])
    with pytest.raises(ValueError, match="history has none"):
        Events([3, 4], marks=[1, 1], history=[1, 2])


def test_repeated_splits_keep_everything_earlier_as_history():
    events = Events(pd.Series([4, 3, 2, 1], index=list("dcba")), marks=[8, 6, 4, 2], window=(0, 5))
    first, rest = events.split(2)
    second, third = rest.split(3.5)
    assert [list(e.index) for e in (first, second, third)] == [["a"], ["b", "c"], ["d"]]
    assert (third.window, third.history.window) == ((3.5, 5), (0, 3.5))
    assert third.history.marks.tolist() == [2, 4, 6]
    assert third.history.rows.tolist() == [3, 2, 1]
    assert third.history.history is None
    with pytest.raises(ValueError, match="not inside"):
        events.split(5)


def test_simulated_events_carry_their_family():
    events = Events._trusted([1, 2, 3], (0, 4), parent=[-1, 0, 1], kind_codes=[0, 1, 2])
    assert events.kind.tolist() == ["immigrant", "ma", "ar"]
    assert events.immigrants.tolist() == [1, 0, 0]
    assert events.split(1.5)[1].parent.tolist() == [-1, 0]
    assert events.bin(2).immigrants.tolist() == [1, 0]


def test_as_events_refuses_a_conflicting_window():
    events = Events(DATES)
    assert as_events(events, (0, 2)) is as_events(events, ("2020-01-01", "2020-01-03")) is events
    with pytest.raises(ValueError, match="conflicts"):
        as_events(events, (0, 3))


def test_limits_refuse_before_allocating():
    with pytest.raises(ValueError, match="limit is 50,000,000"):
        Events(range(limits.MAX_EVENTS + 1))
    with pytest.raises(ValueError, match="larger width"):
        Events([0, 1]).bin(1e-12)
