import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import pymc_armapp as ap
from tests.cases import EVENTS, dist
from tests.reference import EIGHT


def parts(time):
    past = EVENTS.times[EVENTS.times < time]
    flags, joint = EIGHT.flag_sets(past, (0, time))
    ma, ar = (side(past, past, np.array([time]), time)[0][0] for side in (EIGHT.ma, EIGHT.ar))
    return EIGHT.mu, special.softmax(joint) @ flags @ ma, ar.sum()


def test_parts_equal_enumeration_in_the_order_asked():
    times = [4.15, 0.0, 2.0, 5.0, 0.3, 2.0, 1.0]  # with events, both ends and a repeat
    table, expected = ap.intensity(dist(), EVENTS, times), np.array([parts(t) for t in times])
    assert table.index.tolist() == times
    assert list(table) == ["immigrant", "ma", "ar", "total"]
    assert_allclose(table, np.column_stack([expected, expected.sum(axis=1)]), atol=1e-12)


def test_one_time_and_none():
    assert ap.intensity(dist(), EVENTS, 1.0)["total"].item() == pytest.approx(sum(parts(1.0)))
    assert ap.intensity(dist(), EVENTS, []).shape == (0, 4)


def test_dates_come_back_as_dates():
    start = pd.Timestamp("2020-01-01")
    events = ap.Events(start + pd.to_timedelta(EVENTS.times, "D"), window=(start, "2020-01-06"))
    table = ap.intensity(dist(), events, ["2020-01-02", "2020-01-04"])
    assert table.loc["2020-01-04", "total"] == pytest.approx(sum(parts(3.0)))
    with pytest.raises(ValueError, match=r"2020-01-07.*outside the window \(2020-01-01"):
        ap.intensity(dist(), events, "2020-01-07")


@pytest.mark.parametrize("time", [-0.1, 5.1, np.nan])
def test_times_outside_the_window_are_refused(time):
    with pytest.raises(ValueError, match="position 1"):
        ap.intensity(dist(), EVENTS, [1.0, time])


@pytest.mark.parametrize("sequence", [None, 2, -1])
def test_one_of_several_sequences_must_be_picked(sequence):
    with pytest.raises(ValueError, match="`sequence=`, from 0 to 1"):
        ap.intensity(dist(), [EVENTS, EVENTS], [1.0], sequence=sequence)


def test_counts_are_refused():
    with pytest.raises(TypeError, match="event times"):
        ap.intensity(ap.INARMA.dist(mu=1.0), [1, 2, 3], [1.0])
