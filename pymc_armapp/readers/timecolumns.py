"""Read the chosen columns of a table as times."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_armapp.data.containers import finite
from pymc_armapp.data.dates import from_fields, localize, warn_of_long_minutes
from pymc_armapp.data.messages import one_of, plural, refuse, warn
from pymc_armapp.data.spellings import MONTHS, split_date
from pymc_armapp.readers.cells import DURATION
from pymc_armapp.readers.columns import Roles
from pymc_armapp.readers.table import Table
from pymc_armapp.readers.zones import dates_with_suffixes

#: The date that each way of numbering dates calls 0.
EPOCHS = {"excel": "1899-12-30", "excel1904": "1904-01-01", "unix": "1970-01-01"}
_CLOCK_FIELDS = {"hour": (3600, 24), "minute": (60, 60), "second": (1, 99)}


@dataclass(frozen=True)
class TimeFormat:
    """What the user said of how times are written: the readers' arguments of these names."""

    dayfirst: bool | None = None
    timezone: str | None = None
    epoch: str | None = None
    calendar: str | None = None

    def __post_init__(self) -> None:
        one_of("epoch", self.epoch, (None, *EPOCHS))
        one_of("calendar", self.calendar, (None, "iso", "mmwr"))


def with_times(table: Table, roles: Roles, skip: bool) -> Table:
    """Leave out the rows that have no time, if asked to or in a catalogue; else refuse them."""
    blank = np.zeros(len(table.lines), bool)
    for role, j in roles.items():
        if not (table.format and role in _CLOCK_FIELDS):
            column = table.columns[j]
            blank |= np.array(column.isna() if column.dtype.kind in "mMf" else table.text(j) == "")
    if not blank.any():
        return table
    found = f"{plural(blank.sum(), 'row')}, first at {table.where(int(blank.argmax()))}"
    if blank.all() or not (skip or table.format):
        fix = "Choose another column with time=" if blank.all() else "Give blank='skip' to go on"
        raise ValueError(f"The time is missing in {found}. {fix} without them.")
    warn(f"Left out {found}, in which the time is missing.")
    return table.take(np.flatnonzero(~blank))


def read_times(table: Table, roles: Roles, how: TimeFormat) -> pd.Series:
    """Return numbers, dates or durations."""
    if how.epoch is not None:
        return _since_epoch(table, roles, how.epoch, how.timezone)
    if table.format is None:
        return _as_written(table, roles, how.dayfirst, how.timezone)
    times = _as_written(table, roles, how.dayfirst, "UTC")
    is_dates = isinstance(times, pd.DatetimeIndex)
    return localize(times, how.timezone, table.where) if is_dates else times


def _since_epoch(table: Table, roles: Roles, epoch: str, timezone: str | None) -> pd.DatetimeIndex:
    if "time" not in roles or any(table.kinds[j] != "number" for j in roles.values()):
        raise ValueError("`epoch` is for times that are plain numbers. Leave it out, or set time=.")
    values = finite(
        np.sum([table.numbers(j, "time") for j in roles.values()], 0), "time", table.where
    )
    if epoch == "unix":  # in seconds, or in their thousandths, millionths or billionths
        micro = values * 1e6 / 1000 ** np.searchsorted([1e11, 1e14, 1e17], np.median(abs(values)))
    else:
        micro = np.rint(values * 864e5) * 1000
    refuse(abs(micro) > 2.5e17, values, "time", f"is no date with epoch={epoch!r}", table.where)
    dates = pd.DatetimeIndex(np.datetime64(EPOCHS[epoch], "us") + np.rint(micro).astype("m8[us]"))
    return localize(dates.tz_localize("UTC" if epoch == "unix" else None), timezone, table.where)


def _as_written(
    table: Table, roles: Roles, dayfirst: bool | None, timezone: str | None
) -> pd.Series:
    if "time" in roles:
        j = roles["time"]
        column = table.columns[j]
        if column.dtype.kind == "m":
            return column
        if column.dtype.kind == "M" and len(roles) == 1:
            return localize(pd.DatetimeIndex(column), timezone, table.where)
        if len(roles) == 1 and table.kinds[j] in ("number", "missing"):
            return _plain_numbers(table, j)
        if table.kinds[j] == "clock":
            return _without_dates(table, table.text(j))
        text = table.text(j)
        if "hour" not in roles and "clock" not in roles:
            return dates_with_suffixes(table, text, j, dayfirst, timezone)
        # Spreadsheets store a date as its midnight.
        text = text.str.replace(r"[ T]00:00(:00(\.0+)?)?$", "", regex=True)
    else:
        dates = _from_calendar(table, roles)
    if "clock" in roles:
        text = text if "time" in roles else pd.Series(np.datetime_as_string(dates, "D"))
        text = text + " " + table.text(roles["clock"])
        return dates_with_suffixes(table, text, roles["clock"], dayfirst, timezone)
    if "time" in roles:
        dates = dates_with_suffixes(table, text, j, dayfirst, None)
    return localize(dates + _time_of_day(table, roles), timezone, table.where)


def _time_of_day(table: Table, roles: Roles) -> pd.TimedeltaIndex:
    total = np.zeros(len(table.lines))
    for field, (seconds, most) in _CLOCK_FIELDS.items():
        if field in roles:
            values = table.numbers(roles[field], field)
            if (unknown := np.isnan(values)).any():
                rows = (
                    f"{plural(unknown.sum(), 'row')}, first at {table.where(int(unknown.argmax()))}"
                )
                warn(f"The {field} is unknown in {rows}, and is taken as 0.")
            bad = (values < 0) | (values >= most + (field == "second") + 1e-9)
            refuse(bad, values, field, f"is not between 0 and {most}", table.where)
            warn_of_long_minutes(values >= 61, table.where)
            total += np.rint(np.nan_to_num(values) * seconds * 1e6)
    return pd.TimedeltaIndex(total.astype("m8[us]"))


def _plain_numbers(table: Table, j: int) -> np.ndarray:
    times = finite(table.numbers(j, "time"), "time", table.where)
    # Spreadsheets count days from 1899-12-30, so these would be the years 1968 to 2050.
    serial = times.size and times.min() > 25_000 and times.max() < 55_000
    if serial and "dat" in table.names[j].lower():
        warn(
            f"Column {table.label(j)} is read as plain numbers. If they are a spreadsheet's dates, "
            "give epoch='excel'."
        )
    return times


def calendar_field(table: Table, roles: Roles, field: str) -> np.ndarray:
    """Return a calendar field as integers; 1 if the table lacks it."""
    if field not in roles:
        return np.ones(table.lines.size, dtype=np.int64)
    j = roles[field]
    if table.kinds[j] == "text":
        words = table.text(j).str.lower().str.rstrip(".")
        words = words.replace({name: str(month) for name, month in MONTHS.items()})
        values = pd.to_numeric(
            words.str.replace(r"^(q|k?w|wk|week) ?", "", regex=True), errors="coerce"
        ).to_numpy(dtype=float)
    else:
        values = table.numbers(j, field)
    if field == "year" and table.format == "ZMAP" and (values % 1).any():
        # A decimal year can be rounded up past New Year, and the month shows that.
        values = np.rint(values - (calendar_field(table, roles, "month") - 0.5) / 12)
    bad = ~((values >= 0) & (values <= 9999) & (np.rint(values) == values))
    refuse(bad, table.columns[j], field, "is not valid", table.where)
    return values.astype(np.int64)


def _from_calendar(table: Table, roles: Roles) -> pd.DatetimeIndex:
    year, quarter, month, day = (
        calendar_field(table, roles, f) for f in ("year", "quarter", "month", "day")
    )
    if "month" not in roles:
        if "quarter" not in roles or "day" in roles:
            raise ValueError("The year and the other columns do not make a date. Set time=.")
        month = 3 * quarter - 2
    days = from_fields(year, month, day)
    if np.isnat(days).any():
        shown = [f"{y}-{m}-{d}" for y, m, d in zip(year, month, day, strict=True)]
        refuse(np.isnat(days), shown, "date", "does not exist", table.where)
    return pd.DatetimeIndex(days)


def _without_dates(table: Table, text: pd.Series) -> pd.TimedeltaIndex:
    """Read durations, or times of day if nothing suggests that they pass midnight."""
    if text.str.fullmatch(DURATION).any():
        pattern = r"^(?:(\d+) days?,? ?)?(?:(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?)?$"
        parts = text.astype(object).str.extract(pattern).astype(float)
        refuse(parts.isna().all(axis=1), text, "time", "is not a duration", table.where)
        seconds = parts.fillna(0).to_numpy() @ [86400, 3600, 60, 1]
        return pd.TimedeltaIndex(np.rint(seconds * 1e9).astype("m8[ns]"))
    spellings = [split_date(cell) for cell in text]
    clocks = np.array([-1 if not s or s.day or s.clock is None else s.clock for s in spellings])
    refuse(clocks < 0, text, "time", "is not a time of day like the others", table.where)
    back = np.diff(clocks, prepend=0) < 0
    problem = "is before the one above it and has no date. Add dates, or sort a single day's rows"
    refuse(back, text, "time", problem, table.where)
    return pd.TimedeltaIndex(clocks.astype("m8[ns]"))
