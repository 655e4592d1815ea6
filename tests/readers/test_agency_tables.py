"""Tables as health agencies publish them."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import pymc_armapp as ap

pytestmark = pytest.mark.filterwarnings("error")
LONG = "date,country,cases\n" + "".join(
    f"2021-03-0{day},{name},{day * size}\n"
    for day in (1, 2, 3)
    for name, size in (("Trinidad and Tobago", 1), ("NA", 10))
)


def read(text, **options):
    return ap.read_counts(io.StringIO(text), **options)


def values(series):
    return {name: own.values.tolist() for name, own in series.items()}


@pytest.mark.parametrize(
    "rows",
    [
        ["Meldewoche", "2021-KW02", "2020-KW53", "2020-KW52"],
        ["ISO_YEAR,ISO_WEEK", "2021,2", "2020,53", "2020,52"],
        ["MMWR Year,MMWR Week", "2015,2", "2014,53", "2014,52"],
        ["epiweek", "2015-W02", "2014-W53", "2014-W52"],
        ["season,week", "2018/19,2", "2018/19,52", "2018/19,51"],
    ],
)
def test_weeks_newest_first_with_one_skipped(rows):
    text = "\n".join(f"{row},{n}" for row, n in zip(rows, ["cases", 4, 2, 1], strict=True))
    with pytest.warns(ap.DataWarning):
        assert_array_equal(read(text).values, [1, 2, np.nan, 4])


def test_one_damaged_week_does_not_leave_the_rows_in_the_files_order():
    with pytest.raises(ValueError, match="period 'revised' at line 3"):
        read("Woche,Anzahl\n2021-KW04,1\nrevised,2\n2021-KW02,3\n2021-KW01,4\n")


def test_a_forecast_carries_on_the_weeks():
    counts = read("week,cases\n2020-KW50,3\n2020-KW51,1\n2020-KW52,2\n")
    ahead = ap.forecast(ap.INARMA.dist(mu=1.0), counts, horizon=2, draws=5, random_seed=0)
    assert [label[-2:] for label in ahead.summary().index.astype(str)] == ["53", "01"]


def test_a_long_table_asks_which_sequence():
    with pytest.raises(ValueError, match=r"by='country'.*where="):
        read(LONG)
    assert values(read(LONG, by="country")) == {
        "Trinidad and Tobago": [1, 2, 3],
        "NA": [10, 20, 30],
    }


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("country == Trinidad and Tobago", [1, 2, 3]),
        ({"country": "trinidad and tobago"}, [1, 2, 3]),
        ("cases >= 10 and date > 2021-03-01", [20, 30]),
        (["country != 'Trinidad and Tobago'", "`cases` < 30"], [10, 20]),
        ({"cases": [1, 20.0]}, [1, 20]),
        ("country == NA", [10, 20, 30]),
    ],
)
def test_where(where, expected):
    assert read(LONG, where=where).values.tolist() == expected


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("open('made', 'w')", "compares a column with a value"),
        ("cases > open('made', 'w').write('')", "with a number"),
        ("country == Peru", "That column holds 'Trinidad"),
        ("country > 3", "holds text"),
    ],
)
def test_a_condition_is_never_code(where, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=message):
        read(LONG, where=where)
    assert not any(tmp_path.iterdir())


def test_a_wide_table_of_running_totals():
    text = "Country,Lat,1/30/20,1/31/20,2/1/20,2/2/20\nA,1.5,1,3,3,7\nB,2.5,0,0,5,6\n"
    found = read(text, by="Country", cumulative=True)
    assert {name: own[-3:] for name, own in values(found).items()} == {
        "A": [2, 0, 4],
        "B": [0, 5, 1],
    }
    assert found["A"].index[-1] == pd.Timestamp("2020-02-02")


def test_the_manuals_call_for_johns_hopkins():
    text = "Province/State,Country/Region,Lat,Long,1/30/20,1/31/20,2/1/20,2/2/20\n"
    text += ',"Korea, South",36,128,1,3,3,7\n'
    text += "Alberta,Canada,53,-116,0,2,1,6\nYukon,Canada,64,-135,0,0,1,1"
    with pytest.warns(ap.DataWarning, match="1 negative count"):
        found = read(
            text, by=["Country/Region", "Province/State"], cumulative=True, negative="zero"
        )
    assert values(found) == {
        "Korea, South": [1, 2, 0, 4],
        "Canada / Alberta": [0, 2, 0, 5],
        "Canada / Yukon": [0, 0, 1, 0],
    }


def test_the_manuals_call_for_flunet():
    text = (
        "FLUSEASON,COUNTRY_CODE,ISO_WEEKSTARTDATE,ISO_YEAR,ISO_WEEK,MMWR_WEEKSTARTDATE,MMWR_YEAR,"
    )
    text += "MMWR_WEEK,ORIGIN_SOURCE,SPEC_PROCESSED_NB,INF_A,INF_ALL,ISOYW\n" + "".join(
        f"NH,{code},2024-01-{7 * k + 1:02},2024,{k + 1},2024-01-{7 * k:02},2024,{k + 1},"
        f"{source},90,1,{n * k},20240{k + 1}\n"
        for k in (1, 2, 3)
        for code, source, n in (
            ("NOR", "SENTINEL", 2),
            ("NOR", "NONSENTINEL", 5),
            ("SWE", "SENTINEL", 7),
        )
    )
    found = read(text, where="COUNTRY_CODE == NOR and ORIGIN_SOURCE == SENTINEL", column="INF_ALL")
    assert found.to_series().to_dict() == {"2024-W02": 2, "2024-W03": 4, "2024-W04": 6}


def test_headings_that_are_codes():
    text = "03401,03402\n" + "".join(f"{k % 3},{k % 5}\n" for k in range(12))
    found = read(text, column="all")
    assert values(found) == {"03401": [0, 1, 2] * 4, "03402": [k % 5 for k in range(12)]}


def test_running_totals_are_noticed():
    with pytest.warns(ap.DataWarning, match="cumulative=True"):
        read("cases\n" + "\n".join(map(str, np.cumsum(np.arange(15) % 4 + 1))))


def test_a_negative_revision():
    text = "cases\n3\n-1\n2\n"
    with pytest.raises(ValueError, match="negative="):
        read(text)
    for negative, middle in (("missing", np.nan), ("zero", 0)):
        with pytest.warns(ap.DataWarning, match="negative"):
            assert_array_equal(read(text, negative=negative).values, [3, middle, 2])


def test_suppressed_cells_do_not_hand_the_fit_to_another_column():
    text = "date,tests,new_cases\n2021-03-01,100,<5\n2021-03-02,120,7\n2021-03-03,90,<5\n"
    with pytest.warns(ap.DataWarning) as caught:
        assert_array_equal(read(text).values, [np.nan, 7, np.nan])
    assert any("<5" in str(own.message) for own in caught)


def test_patients_are_not_merged_in_silence():
    text = "patient,time\n" + "".join(f"{p},{t + p / 7}\n" for p in (1, 2, 3) for t in (1, 2.3, 5))
    with pytest.warns(ap.DataWarning, match="by='patient'"):
        ap.read_events(io.StringIO(text), window=(0, 9))
    found = ap.read_events(io.StringIO(text), by="patient", window=(0, 9))
    assert {name: own.rows.tolist() for name, own in found.items()} == {
        "1": [0, 1, 2],
        "2": [3, 4, 5],
        "3": [6, 7, 8],
    }
