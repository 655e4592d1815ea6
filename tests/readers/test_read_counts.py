import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pymc_armapp.data import DataWarning
from pymc_armapp.readers.files import read_counts

pytestmark = pytest.mark.filterwarnings("error")


def read(text, **options):
    return read_counts(io.StringIO(text), **options)


@pytest.mark.parametrize(
    "text",
    [
        "cases\n3\nNA\n0\n1200\n",
        "3\nnan\n0.0\n1200\n\n",
        ",0\n0,3\n1,\n2,0\n3,1200\n",
        "date;Fälle\n13.01.2020;3\n14.01.2020;\n15.01.2020;0,0\n16.01.2020;1.200,0\n",
        "month,n\n2020-11,3\n2020-12,\n2021-01,0\n2021-02,1 200\n",
        "year,month,n\n2020,Nov,3\n2020,Dec,\n2021,Jan,0\n2021,Feb,1200\n",
        "week,cases,rate\n51,3,0.1\n52,,\n1,0,0\n2,1200,4.5\n",
        "year,week,value\n2015,52,3\n2015,53,\n2016,1,0\n2016,2,1200\n",
    ],
)
def test_an_empty_cell_is_missing(text):
    assert_array_equal(read(text).values, [3, np.nan, 0, 1200])


@pytest.mark.parametrize(
    "rows",
    [
        ["date", "2020-01-22", "2020-01-08", "2020-01-01"],
        ["week", "2021-W02", "2020-W53", "2020-W52"],
        ["quarter", "2020Q4", "2020Q2", "2020Q1"],
        ["epiweek", "201902", "201852", "201851"],
        ["month", "201902", "201812", "201811"],
        ["year", "2003", "2001", "2000"],
        ["year,week", "2019,2", "2018,52", "2018,51"],
        ["year,month", "2019,2", "2018,12", "2018,11"],
    ],
)
def test_rows_are_ordered_and_skipped_periods_missing(rows):
    text = "\n".join(f"{row},{value}" for row, value in zip(rows, ["n", 4, 2, 1], strict=True))
    with pytest.warns(DataWarning) as caught:
        assert_array_equal(read(text).values, [1, 2, np.nan, 4])
    assert len(caught) == 2


def test_an_empty_line_in_one_column():
    text = "cases\n1\n\n2\n"
    with pytest.warns(DataWarning, match="blank='skip'"):
        assert_array_equal(read(text).values, [1, np.nan, 2])
    assert_array_equal(read(text, blank="skip").values, [1, 2])
    saved = pd.Series([None, 1, None], name="n").to_csv(index=False)
    assert_array_equal(read(saved, blank="missing").values, [np.nan, 1, np.nan])


def test_a_dash_may_have_meant_zero():
    with pytest.warns(DataWarning, match="dash"):
        assert_array_equal(read("n\n1\n-\n2\n").values, [1, np.nan, 2])


def test_totals_and_years_are_not_taken_for_counts_in_silence():
    with pytest.warns(DataWarning, match="Total"):
        assert read("month,n\nJan,1\nFeb,2\nTotal,3\n").values.tolist() == [1, 2]
    with pytest.warns(DataWarning, match="header=True"):
        read("2020\n1\n2\n")
    assert read("2020\n1\n2\n", header=True).values.tolist() == [1, 2]


def test_thousands_marks():
    assert read('n\n987\n"1,012"\n').values.tolist() == [987, 1012]
    assert read("k;n\na;987\nb;1.012\n").values.tolist() == [987, 1012]


def test_a_choice_of_columns():
    text = "cases,deaths\n5,1\n7,0\n"
    with pytest.raises(ValueError, match="column= among: 'cases', 'deaths'"):
        read(text)
    assert read(text, column="Deaths").values.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n\n1\n-2\n", "line 3 is negative"),
        ("n\n1\n2.5\n", "line 3 is not a whole"),
        ("n\n1\nfew\n3\n", "'few' at line 3"),
        ("date,n\n2020-01-01,1\n2020-01-01,2\n", "line 3 repeats"),
        ("date,n\n2020-01-01,1\n,2\n2020-01-03,2\n", "missing in 1 row, first at line 3"),
        ("date,n\n2020-01-01,\n2020-01-02,\n", "has no counts"),
        ("n\n", "only a header"),
    ],
)
def test_damage_is_located(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize("name", ["polio.csv", "campy.csv", "measles_bavaria.csv"])
def test_real_series(reference_data, name):
    expected = pd.read_csv(reference_data / name).iloc[:, -1]
    assert_array_equal(read_counts(reference_data / name).values, expected)
