"""Files in which a row could vanish or a time could move."""

import datetime as dt
import gzip
import io
import json
import tracemalloc

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_armapp as ap
from pymc_armapp.data.quiet import silenced
from pymc_armapp.readers import streams

pytestmark = pytest.mark.filterwarnings("error")
STAMPS = ["2024-03-09 12:00", "2024-03-10 01:30", "2024-03-10 03:30", "2024-03-11 12:00"]
WRITTEN, ELAPSED = [0, 13.5, 15.5, 48], [0, 13.5, 14.5, 47]


def read(text, **options):
    return ap.read_events(io.BytesIO(text.encode() if isinstance(text, str) else text), **options)


def table(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


def dates(events):
    return [str(date.tz_localize(None)) for date in events.to_dates(events.times).round("ms")]


@pytest.mark.parametrize("mark", ["#", "%", "//"])
def test_a_line_inside_a_cell_is_no_comment(mark):
    text = table("time,text", STAMPS, [f'"out\n{mark}storm"', '"ok"'] * 2) + '\n# a " here\n'
    assert_allclose(read(text, unit="hour").times, WRITTEN)


@pytest.mark.parametrize(
    "zones",
    [
        ["MST", "MST", "MDT", "MDT"],
        ["-07:00", "-0700", "-0600", "-06:00"],
        ["America/Denver"] * 4,
        ["America/Denver", "America/Boise"] * 2,
    ],
)
def test_a_zone_beside_the_times(zones):
    events = read(table("datetime,tz_cd", STAMPS, zones), unit="hour")
    assert_allclose(events.times, ELAPSED)
    assert str(events.origin.tz) == "America/Denver"


def test_an_abbreviation_with_several_meanings():
    text = table("time,tz", STAMPS, ["CST", "CST", "CDT", "CDT"])
    with pytest.raises(ValueError, match=r"'CST' in column 'tz'.*timezone="):
        read(text)
    assert_allclose(read(text, timezone="America/Chicago", unit="hour").times, ELAPSED)


def test_other_columns_never_shift_the_times():
    offsets = ["-05:00", "+09:00"] * 2
    for text in (table("time,user_tz", STAMPS, offsets), table("tz,time", offsets, STAMPS)):
        with pytest.warns(ap.DataWarning, match="as written, without the zones in '(user_)?tz'"):
            assert_allclose(read(text, unit="hour").times, WRITTEN)
    events = read(table("time,change", STAMPS, ["+1000", "-0500"] * 2), mark="change", unit="hour")
    assert_allclose([events.times, events.marks], [WRITTEN, [1000, -500] * 2])


def test_hours_and_days_follow_the_clock_on_the_wall():
    local = pd.date_range("2024-03-07 23:30", periods=6, tz="America/New_York")
    text, window = table("time", map(pd.Timestamp.isoformat, local)), ("2024-03-07", "2024-03-13")
    assert read(text, open="23:00-24:00", window=window, unit="hour").exposure == pytest.approx(6)
    early = table("time", (date.replace(hour=0).isoformat() for date in local))
    for counts in (read(own, window=window).bin("day") for own in (text, early)):
        assert counts.values.tolist() == [1] * 6 and list(counts.index) == list(local.normalize())


@pytest.mark.parametrize("zone", ["America/New_York", "Europe/London", "Pacific/Auckland"])
@pytest.mark.parametrize("written_in", [None, "UTC"])
def test_counts_at_local_midnight_are_daily(zone, written_in):
    days = pd.date_range("2024-03-01", "2024-04-20", tz=zone)
    stamps = map(pd.Timestamp.isoformat, days.tz_convert(written_in or zone))
    counts = ap.read_counts(io.StringIO(table("date,cases", stamps, np.arange(51) % 3)))
    assert len(counts) == 51 and hub_dates(counts) == ("2024-04-20", "2024-04-21")


def hub_dates(counts, **options):
    ahead = ap.forecast(ap.INARMA.dist(mu=1.0), counts, horizon=2, draws=3, random_seed=0)
    row = ahead.quantiles(**options).iloc[0]
    return str(row["reference_date"]), str(row["target_end_date"])


@pytest.mark.parametrize(
    ("header", "labels", "options", "expected"),
    [
        ("week", "2024-W02 2024-W03 2024-W04", {}, ("2024-01-28", "2024-02-04")),
        ("month", "2024-02 2024-03 2024-04", {}, ("2024-04-30", "2024-05-31")),
        ("quarter", "2023Q3 2023Q4 2024Q1", {}, ("2024-03-31", "2024-06-30")),
        ("year", "2021 2022 2023", {}, ("2023-12-31", "2024-12-31")),
        ("week_start", "2024-05-05 2024-05-12 2024-05-19", {}, ("2024-05-25", "2024-06-01")),
        ("week_ending", "2024-05-11 2024-05-18 2024-05-25", {}, ("2024-05-25", "2024-06-01")),
        ("year,epiweek", "2024,19 2024,20 2024,21", {}, ("2024-05-25", "2024-06-01")),
        ("Year,Week (MMWR)", "2024,19 2024,20 2024,21", {}, ("2024-05-25", "2024-06-01")),
        ("year,week", "2024,19 2024,20 2024,21", {}, ("2024-05-26", "2024-06-02")),
        ("year,week", "2024,20 2024,21", {"calendar": "mmwr"}, ("2024-05-25", "2024-06-01")),
        (
            "REGION TYPE,REGION,YEAR,WEEK",
            "A,X,2024,20 A,X,2024,21",
            {},
            ("2024-05-25", "2024-06-01"),
        ),
        ("date", "2024-05-01 2024-05-02", {}, ("2024-05-02", "2024-05-03")),
        ("date", "2024-01-15 2024-02-15 2024-03-15", {}, ("2024-03-15", "2024-04-15")),
        ("step", "1 2 3", {}, ("None", "None")),
    ],
)
def test_a_hubs_table_dates_a_period_by_its_last_day(header, labels, options, expected):
    text = table(f"{header},cases", labels.split(), [4, 2, 3][: len(labels.split())])
    assert hub_dates(ap.read_counts(io.StringIO(text), **options)) == expected


def test_flusights_horizon_0_is_the_week_after_the_data():
    counts = ap.Counts([4, 2, 3], index=pd.date_range("2024-05-11", periods=3, freq="W-SAT"))
    ahead = ap.forecast(ap.INARMA.dist(mu=1.0), counts, horizon=3, draws=3, random_seed=0)
    rows = ahead.quantiles(reference_date="2024-06-01").drop_duplicates("horizon")
    assert list(rows["horizon"]) == [0, 1, 2]
    assert list(rows["target_end_date"] - rows["reference_date"]) == [
        dt.timedelta(7 * k) for k in range(3)
    ]
    with pytest.raises(ValueError, match="2024-05-25, 2024-06-01"):
        ahead.quantiles(reference_date="2024-05-29")


@pytest.mark.parametrize(("name", "word"), [("status", "deleted"), ("type", "not existing")])
def test_withdrawn_earthquakes(name, word):
    cells = ["a", word, "a", "a"]
    with pytest.warns(ap.DataWarning, match=f"1 event that the catalogue marks as '{word}'"):
        assert read(table(f"time,mag,{name}", STAMPS, [2, 3, 4, 5], cells)).rows.tolist() == [
            0,
            2,
            3,
        ]
    assert len(read(table(f"time,{name}", STAMPS, cells))) == 4  # a deleted post was still posted


def test_the_iscs_felt_and_damaging_events_are_earthquakes():
    assert len(read(table("time,etype", STAMPS, ["ke", "de", "fe", "se"]))) == 4
    with pytest.warns(ap.DataWarning, match="where='etype != kn and etype != km'"):
        read(table("time,etype", STAMPS, ["de", "fe", "kn", "km"]))


def test_headings_in_angle_brackets():
    days, clocks = zip(*(own.replace("-", "").split() for own in STAMPS), strict=True)
    text = table("<TICKER>,<DATE>,<TIME>,<VOL>", ["A"] * 4, days, clocks, [1, 2, 3, 4])
    assert_allclose(read(text, unit="hour").times, WRITTEN)


@pytest.mark.parametrize(
    ("epoch", "numbers"),
    [
        ("excel", [45352.5, 45353.25]),
        ("excel1904", [43890.5, 43891.25]),
        ("unix", [1709294400, 1709359200]),
        ("unix", [1709294400000, 1709359200000]),
    ],
)
def test_dates_written_as_numbers(epoch, numbers):
    expected = ["2024-03-01 12:00:00", "2024-03-02 06:00:00"]
    assert dates(read(table("Date", numbers), epoch=epoch)) == expected


def test_rows_without_a_time():
    text = table("case,onset", range(5), [*STAMPS[:2], "", *STAMPS[2:]])
    with pytest.raises(ValueError, match=r"line 4.*blank='skip'"):
        read(text)
    with pytest.warns(ap.DataWarning, match="Left out 1 row"):
        events = read(text, blank="skip")
    assert events.rows.tolist() == [0, 1, 3, 4] and "1 row left out" in repr(events)


@pytest.mark.parametrize(
    "rows",
    [
        "time\n0062-02-05 00:00\n1693-01-11 13:30",
        "time\n0062/02/05\n1693/01/11 13:30",
        "time\n5 Feb 0062\n11 Jan 1693 13:30",
        "year,month,day,clock\n62,2,5,00:00\n1693,1,11,13:30",
    ],
)
def test_an_ancient_year(rows):
    assert dates(read(rows)) == ["0062-02-05 00:00:00", "1693-01-11 13:30:00"]


@pytest.mark.parametrize(
    "layout",
    ["time\n{}-{}-{}T{}:{}:{}\n", "year,month,day,hour,minute,second\n{},{},{},{},{},{}\n"],
)
def test_seconds_run_into_the_next_minute(layout):
    header, row = layout.split("\n", 1)
    rows = [(1970, 12, 30, 10, 10, 60.5), (1970, 12, 31, 23, 59, 75)]
    with pytest.warns(ap.DataWarning, match="line 3, the seconds are 61 or more"):
        events = read(header + "\n" + "".join(row.format(*own) for own in rows))
    assert dates(events) == ["1970-12-30 10:11:00.500000", "1971-01-01 00:00:15"]


def test_zmap_rows_with_unknown_fields():
    rows = [
        "10.1 45.2 2020.01 1 5 3.1 NaN 6 30 1.5",
        "NaN NaN NaN NaN NaN 2.0 NaN NaN NaN NaN",
        "10.3 45.1 2020.02 1 9 4.2 8 7 15 NaN",
    ]
    with pytest.warns(ap.DataWarning) as given:
        events = read("\n".join(rows))
    assert dates(events) == ["2020-01-05 06:30:01.500000", "2020-01-09 07:15:00"]
    assert events.marks.tolist() == [3.1, 4.2] and len(given) == 2


@pytest.mark.parametrize("style", ["[h]:mm:ss", "h:mm:ss", None])
def test_hours_past_a_day(style):
    content = "elapsed\n1:30:00\n23:00:00\n26:15:00\n120:00:00\n"
    if style:
        book, file = openpyxl.Workbook(), io.BytesIO()
        for row, value in enumerate(["elapsed", 1.5 / 24, 23 / 24, 26.25 / 24, 5], start=1):
            book.active.cell(row, 1, value).number_format = style
        book.save(file)
        content = file.getvalue()
    assert_allclose(read(content, unit="hour").times, [1.5, 23, 26.25, 120])


def geojson(*properties):
    features = [{"type": "Feature", "properties": own} for own in properties]
    return json.dumps({"type": "FeatureCollection", "features": features})


@pytest.mark.parametrize("lacking", [{}, {"time": None}, {"time": 0}])
def test_a_feature_without_a_time(lacking):
    known = [{"time": 1709294400000 + k * 86400000, "mag": 2 + k} for k in range(2)]
    with pytest.warns(ap.DataWarning, match="Left out 1 row"):
        events = read(geojson(*known, {"mag": 5} | lacking), time="time")
    assert (events.origin.year, events.marks.tolist()) == (2024, [2, 3])


def test_features_with_no_time_at_all():
    with pytest.raises(ValueError, match="no time"):
        read(geojson(*({"mag": 2 + k, "updated": 1709294400000 + k} for k in range(3))))


@pytest.mark.parametrize("title", ["Catalogue of 2024", "# Catalogue", "Events", "a | b"])
def test_fdsn_text_under_a_title(title):
    header = "#EventID|Time|Latitude|Longitude|Depth/km|Author|MagType|Magnitude|Name"
    rows = [
        f"e{k}|{t.replace(' ', 'T')}:00|35.1|-117.5|8|CI|ml|{k + 2}|CA"
        for k, t in enumerate(STAMPS)
    ]
    with silenced("Skipped 1 line"):
        events = read("\n".join([title, header, *rows]), mark="magnitude", unit="hour")
    assert_allclose([events.times, events.marks], [WRITTEN, [2, 3, 4, 5]])
    assert str(events.origin.tz) == "UTC"


def test_ndk_is_refused_by_name():
    with pytest.raises(ValueError, match=r"NDK.*ObsPy"):
        read("PDE  2020/01/01 01:20:05.4  13.78\nC202001010120A B: 4\nCENTROID:     -0.3 0.9\n")


def test_an_oversized_archive_is_refused_unread(monkeypatch):
    monkeypatch.setattr(streams, "MAX_FILE_BYTES", 2**27)
    packed = gzip.compress(b"1\n" * 2**22) * 20
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="Too many bytes"):
            read(packed)
        assert tracemalloc.get_traced_memory()[1] < 2**25
    finally:
        tracemalloc.stop()
