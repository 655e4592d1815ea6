import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pymc_armapp.data import DataWarning, Events

pytestmark = pytest.mark.filterwarnings("ignore::pymc_armapp.data.DataWarning")

ticks = st.lists(st.integers(0, 30), min_size=2, max_size=60).filter(lambda t: len(set(t)) > 1)


@given(ticks)
def test_spreading_keeps_events_near_their_rows_and_inside_the_window(times):
    events = Events(times, marks=times)
    assert (np.diff(events.times) > 0).all()
    assert (events.times[0], events.times[-1]) == events.window == (min(times), max(times))
    assert_array_equal(events.marks, np.array(times)[events.rows])
    assert (np.abs(events.times - events.marks) <= events.resolution).all()


@given(ticks, st.sampled_from([1 / 86400, 0.1, 3600]), st.sampled_from([0, -7.3, 1.6e9]))
def test_unit_and_origin_change_only_the_units(times, scale, shift):
    plain, moved = Events(times), Events((np.array(times) + shift) * scale)
    assert_allclose(moved.times / scale - shift, plain.times, atol=1e-4)
    assert_array_equal(moved.rows, plain.rows)


@given(ticks)
def test_binning_dates_by_day_returns_the_recorded_counts(days):
    counts = Events(np.datetime64("2020-01-01") + np.array(days, dtype="m8[D]")).bin("1D")
    assert_array_equal(counts.values, np.bincount(days)[min(days) :])


@pytest.mark.parametrize(("step", "origin"), [(1, 0), (0.25, 0.1), (1 / 86400, 0), (1e-3, 1.6e9)])
def test_the_grid_is_found_when_no_gap_is_one_step(step, origin):
    multiples = np.cumsum(np.random.default_rng(0).integers(20, 5000, 200))
    assert Events(origin + step * multiples).resolution == pytest.approx(step, rel=1e-6)


@pytest.mark.parametrize("size", [6, 30, 10_000])
@pytest.mark.parametrize("origin", [0, 1.6e9])
def test_continuous_times_have_no_grid(size, origin):
    for seed in range(20):
        times = origin + np.cumsum(np.random.default_rng(seed).exponential(size=size))
        assert Events(times).resolution == 0


def test_uneven_grids_spread_over_their_smallest_step():
    months = pd.date_range("2021-01-01", periods=12, freq="MS").repeat(3)
    assert Events(months).resolution == 28
    years = np.round(2000 + np.arange(50).repeat(2) / 365, 4)
    assert Events(years).resolution == pytest.approx(0.0027)


def test_ties_are_counted_seeded_and_can_be_refused():
    times = [1, 1, 1, 2, 4, 4, 5]
    with pytest.warns(DataWarning, match="3 tied times"):
        events = Events(times)
    assert_array_equal(events.times, Events(times).times)
    assert not np.array_equal(events.times, Events(times, random_seed=1).times)
    assert Events(times, resolution=0.01).times[2] < 1.01
    with pytest.raises(ValueError, match=r"3 tied times.*position 0 and position 1"):
        Events(times, ties="raise")


def test_ties_that_cannot_be_spread_say_why():
    with pytest.raises(ValueError, match="resolution="):
        Events([1, 1], window=(0, 2))
    with pytest.raises(ValueError, match="Subtract the first time"):
        Events([1.6e9, 1.6e9 + 1, 1.6e9 + 1], resolution=1e-9)
