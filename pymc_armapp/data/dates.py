"""Read a column of written dates, settling the day order and time zone for all of it."""

import datetime as dt
import re
import zoneinfo
from contextlib import suppress

import numpy as np
import pandas as pd

from pymc_armapp.data.messages import Locate, plural, position, refuse, warn
from pymc_armapp.data.spellings import Day, split_date
from pymc_armapp.data.zones import zone_with

_ISO = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?"
_COMPACT = r"(?:1[89]|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:[0-2]\d(?:[0-5]\d){1,2})?"


def are_compact_dates(text: pd.Series) -> bool:
    """Tell whether every number is a date written as 20200131, with or without a time."""
    return len(text) > 0 and all(part.str.fullmatch(_COMPACT).all() for part in (text[:20], text))


def _iso_dates(text: pd.Series) -> pd.DatetimeIndex | None:
    """Return dates that are all in ISO 8601 with one offset or none, by Arrow's strict parser."""
    import pyarrow

    if text.empty or not (found := re.fullmatch(_ISO + r"(Z|[+-]\d\d:?\d\d)?", str(text.iloc[0]))):
        return None
    if (offset := found[1]) and not text.str.endswith(offset).all():
        return None
    for unit in ("us", "ns"):
        with suppress(ValueError, TypeError):
            ticks = pyarrow.array(text).cast(pyarrow.timestamp(unit, offset and "UTC"))
            dates = pd.DatetimeIndex(ticks.to_numpy(zero_copy_only=False))
            zone = offset and dt.datetime.strptime(offset, "%z").tzinfo
            return dates.tz_localize("UTC").tz_convert(zone) if zone else dates
    return None


def parse_dates(
    text: pd.Series,
    *,
    where: Locate = position,
    dayfirst: bool | None = None,
    timezone: str | None = None,
) -> pd.DatetimeIndex:
    """Parse dates in any mix of spellings, and refuse those with two readings."""
    if (dates := _iso_dates(text)) is not None:
        return localize(dates, timezone, where)
    codes, distinct = pd.factorize(text)
    blank = Day(0, 0, 0), None, None
    fields = [split_date(value) or blank for value in distinct]
    table = pd.DataFrame(
        [(*(day or blank[0]), clock or 0, offset) for day, clock, offset in fields],
        columns=[*Day._fields, "clock", "offset"],
    ).iloc[codes]
    example = "is not a date: write it like 2020-01-31 or 2020-01-31 14:05:00"
    refuse(table["month"].to_numpy() == 0, text, "time", example, where)
    days = _calendar_days(table, text, dayfirst, where)
    refuse(np.isnat(days), text, "date", "does not exist" + _order_note(dayfirst), where)
    clock = table["clock"].to_numpy()
    warn_of_long_minutes(text.str.contains(r":\d\d?:(?:6[1-9]|[7-9]\d)").to_numpy(bool), where)
    since_midnight = (
        clock.view("m8[ns]") if (clock % 1000).any() else (clock // 1000).view("m8[us]")
    )
    dates = pd.DatetimeIndex(days) + pd.TimedeltaIndex(since_midnight)
    return _apply_offsets(dates, table["offset"].to_numpy(dtype=float), text, timezone, where)


def warn_of_long_minutes(over: np.ndarray, where: Locate) -> None:
    """Report seconds past a leap second's, which old catalogues get by adding a travel time."""
    if over.any():
        warn(
            f"In {plural(over.sum(), 'time')}, first at {where(int(over.argmax()))}, the seconds "
            "are 61 or more. They are carried into the next minute."
        )


def _order_note(dayfirst: bool | None) -> str:
    return "" if dayfirst is None else f" with dayfirst={dayfirst}"


def from_fields(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Build dates from whole numbers, with NaT for those that do not exist."""
    months = (12 * (year - 1970) + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1).astype("m8[D]")
    real = (month >= 1) & (month <= 12) & (days.astype("M8[M]") == months)
    return np.where(real, days, np.datetime64("NaT", "D"))


def _full_year(year: np.ndarray) -> np.ndarray:
    """Take a two-digit year as the latest that is not past next year."""
    latest = dt.date.today().year + 1
    return np.where(year < 100, latest - (latest - year) % 100, year)


def _calendar_days(
    table: pd.DataFrame, text: pd.Series, dayfirst: bool | None, where: Locate
) -> np.ndarray:
    year, first, second = (table[name].to_numpy() for name in ("year", "month", "day"))
    swap = np.zeros(len(table), dtype=bool)
    # 13.01.2020 says nothing of how 03/04/2020 is meant, so each separator is settled alone.
    for style in sorted(set(table["style"]) - {""}):
        among = (table["style"] == style).to_numpy()
        order = dayfirst
        if order is None:
            order = _day_is_first(among, first, second, text, where)
        swap |= among & order
    short = table["short"].to_numpy(bool)
    full = np.where(short, _full_year(year), year)
    days = from_fields(full, np.where(swap, second, first), np.where(swap, first, second))
    short = short & (table["style"] != "").to_numpy()
    if dayfirst is None and short.any():
        other = from_fields(_full_year(first), second, year)[short]
        if not np.isnat(other).any() and np.ptp(other) < np.ptp(days[short]):
            problem = (
                "may start with its year. Write years in four digits or, if the year is last, "
                "give dayfirst=True or dayfirst=False"
            )
            refuse(short, text, "date", problem, where)
    return days


def _day_is_first(
    among: np.ndarray, first: np.ndarray, second: np.ndarray, text: pd.Series, where: Locate
) -> bool:
    day_first = np.flatnonzero(among & (first > 12) & (second <= 12))
    month_first = np.flatnonzero(among & (second > 12) & (first <= 12))
    if day_first.size and month_first.size:
        i, j = day_first[0], month_first[0]
        raise ValueError(
            f"The date {text.iloc[i]!r} at {where(i)} has the day first, but {text.iloc[j]!r} at "
            f"{where(j)} has the month first. Write all dates one way, best as 2020-01-31."
        )
    if not day_first.size and not month_first.size:
        problem = (
            "may have the day or the month first. Give dayfirst=True or dayfirst=False when "
            "reading a file, or write dates as 2020-01-31"
        )
        refuse(among & (first != second) & (first <= 12), text, "date", problem, where)
    return bool(day_first.size)


def _apply_offsets(
    dates: pd.DatetimeIndex,
    minutes: np.ndarray,
    text: pd.Series,
    timezone: str | dt.tzinfo | None,
    where: Locate,
) -> pd.DatetimeIndex:
    bare = np.isnan(minutes)
    if bare.all():
        return localize(dates, timezone, where)
    utc = dates.to_numpy() - np.nan_to_num(minutes).astype(np.int64).astype("m8[m]")
    if timezone is None:
        problem = (
            "has no UTC offset, though others have one. Add it, or name its zone when reading a "
            "file, as in timezone='UTC'"
        )
        refuse(bare, text, "time", problem, where)
        if (minutes == minutes[0]).all():
            timezone = dt.timezone(dt.timedelta(minutes=minutes[0]))
        else:  # opening hours, days and cycles follow the clock that wrote the times
            timezone = zone_with(pd.DatetimeIndex(utc).tz_localize("UTC"), minutes) or dt.UTC
    elif bare.any():
        rows = np.flatnonzero(bare)
        utc[bare] = localize(dates[bare], timezone, lambda i: where(rows[i])).tz_convert(None)
    return localize(pd.DatetimeIndex(utc).tz_localize("UTC"), timezone, where)


def localize(
    dates: pd.DatetimeIndex, timezone: str | dt.tzinfo | None, where: Locate
) -> pd.DatetimeIndex:
    """Express dates in `timezone`, taking those without a zone as its wall-clock times."""
    if timezone is None:
        return dates
    try:
        zone = pd.Timestamp(0, tz=timezone).tz
    except (zoneinfo.ZoneInfoNotFoundError, KeyError, ValueError, TypeError, OSError):
        raise ValueError(
            f"timezone={timezone!r} is unknown. Use a name such as 'UTC' or 'Europe/Zurich'."
        ) from None
    if dates.tz is not None:
        return dates.tz_convert(zone)
    local = dates.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    problem = f"is skipped or repeated when the clocks change in {zone}: add its UTC offset"
    refuse(local.isna() & dates.notna(), dates, "time", problem, where)
    return local
