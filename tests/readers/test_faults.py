"""Stray times, repeated rows and zeros left out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import pymc_armapp as ap

pytestmark = pytest.mark.filterwarnings("ignore::pymc_armapp.DataWarning")
RNG = np.random.default_rng(0)
SECONDS = np.sort(RNG.choice(365 * 86400, 300, replace=False))
CLEAN = pd.DataFrame(
    {
        "id": [f"e{k}" for k in range(300)],
        "time": (pd.Timestamp("2023-01-01") + pd.to_timedelta(SECONDS, "s")).astype(str),
    }
)


def codes(record):
    return [(fault.code, fault.decisive) for fault in record._faults]


@pytest.mark.parametrize(
    "strays",
    [["9999-12-31"], ["1970-01-01"] * 40, ["1900-01-01", "2032-05-06"], ["2022-03-04 10:00:00"]],
)
def test_stray_dates(strays):
    dirty = pd.concat(
        [CLEAN, pd.DataFrame({"id": range(len(strays)), "time": strays})], ignore_index=True
    )
    for read in (ap.read_events, lambda table, **options: ap.Events(table["time"], **options)):
        with pytest.warns(ap.DataWarning, match=f"{strays[0]}.* 300.*strays='drop'"):
            assert codes(read(dirty))[0] == ("stray_times", True)
        with pytest.warns(ap.DataWarning, match="Left out"):
            events = read(dirty, strays="drop")
        assert_array_equal(events.times, read(CLEAN).times)
        assert not codes(events) and events.rows.tolist() == [*range(300)]


def test_records_that_die_out_seldom_seem_to_have_strays():
    draws = [RNG.pareto(shape, 300) for shape in (0.5, 1, 2) for _ in range(50)]
    assert np.mean([bool(codes(ap.Events(times))) for times in draws]) < 0.07


@pytest.mark.parametrize("columns", [["id", "time"], ["time"]])
def test_repeated_rows(columns):
    dirty = pd.concat([CLEAN, CLEAN[::5]], ignore_index=True)[columns]
    clean = ap.read_events(CLEAN)
    with pytest.warns(ap.DataWarning, match=r"60 rows .*row 300.*duplicates='drop'"):
        events = ap.read_events(dirty)
    assert codes(events) == [("repeated_rows", True)] and events.resolution == clean.resolution
    with pytest.warns(ap.DataWarning, match="Left out 60 rows"):
        assert_array_equal(ap.read_events(dirty, duplicates="drop").times, clean.times)
    assert not codes(ap.read_events(dirty, duplicates="keep"))


def test_cases_of_one_day_are_no_copies():
    cases = pd.DataFrame({"onset": CLEAN["time"].str[:10], "sex": RNG.choice([*"fm"], 300)})
    assert cases.duplicated().any() and not codes(ap.read_events(cases))


def daily(counts):
    days = pd.date_range("2022-01-01", periods=len(counts)).astype(str)
    return pd.DataFrame({"date": days, "cases": counts})


@pytest.mark.parametrize("cumulative", [False, True])
def test_days_without_cases_have_no_row(cumulative):
    counts = np.array([1, *RNG.poisson(0.5, 100), 1])
    table = daily(counts.cumsum() if cumulative else counts)[counts > 0]
    with pytest.warns(ap.DataWarning) as given:
        assert codes(ap.read_counts(table, cumulative=cumulative)) == [("absent_zeros", True)]
    assert "no row is 0" in str(given[-1].message) and "absent='zero'" in str(given[-1].message)
    assert_array_equal(ap.read_counts(table, absent="zero", cumulative=cumulative).values, counts)


def test_copies_and_strays_among_counts():
    table = daily(counts := RNG.poisson(3, 60))
    with pytest.raises(ValueError, match="duplicates='drop'"):
        ap.read_counts(pd.concat([table, table[-2:]]))
    dirty = pd.concat([table, table[-2:], pd.DataFrame({"date": ["2202-01-05"], "cases": [1]})])
    with pytest.warns(ap.DataWarning, match="Left out"):
        assert_array_equal(ap.read_counts(dirty, duplicates="drop", strays="drop").values, counts)
