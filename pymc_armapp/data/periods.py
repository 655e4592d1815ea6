"""Put dated counts in order, one row for every period."""

import numpy as np
import pandas as pd

from pymc_armapp.data.limits import MAX_EVENTS, check_limit
from pymc_armapp.data.messages import Locate, refuse, warn
from pymc_armapp.data.zones import zone_with


class Repeated(ValueError):
    """Two counts are of the same period."""


def regularise(
    values: np.ndarray, index: pd.Index, where: Locate, full: pd.Index | None = None
) -> tuple[np.ndarray, pd.Index]:
    """Sort counts by their labels, and make skipped periods missing.

    `full` lists every period. It is worked out for dates, periods and whole numbers.
    """
    refuse(index.isna(), index, "date", "is missing: correct or remove the row", where)
    refuse(index.duplicated(), index, "period", "repeats an earlier row's", where, Repeated)
    if not index.is_monotonic_increasing:
        order = index.argsort()
        how = "newest first" if index.is_monotonic_decreasing else "out of order"
        warn(f"The counts were {how}, and have been sorted by time.")
        values, index = values[order], index[order]
    if len(index) < 3 or (isinstance(index, pd.DatetimeIndex) and index.freq is not None):
        return values, index
    if isinstance(index, pd.DatetimeIndex):
        index = _at_midnight(index)
    full = _every_period(index) if full is None else full
    slots = full.get_indexer(index)
    if (slots < 0).any() or len(full) > 100 * len(index):
        warn(
            "The counts are unevenly spaced in time, but are taken as consecutive steps. "
            "If they are not, resample them to a fixed period."
        )
        return values, index
    filled = np.full(len(full), np.nan)
    filled[slots] = values
    return filled, full.rename(index.name)


def in_rows(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the values in some rows, and NaN where the row is NaN."""
    return np.where(np.isnan(rows), np.nan, values[np.nan_to_num(rows).astype(int)])


def _at_midnight(index: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Put days back on their own clock, if they were stamped on one that does not change."""
    clock = index.tz_localize(None)
    minutes = (clock - clock.normalize()).total_seconds().to_numpy() / 60
    hours = np.unique((minutes - minutes[0] + 720) % 1440 - 720) / 60
    if [*np.diff(hours)] != [1] or (index[1:] - index[:-1]).min() < pd.Timedelta(hours=23):
        return index
    ahead = -((minutes - minutes[0] + 720) % 1440 - 720 + minutes[0])
    for days in (0, 1):
        if zone := zone_with(clock.tz_localize("UTC"), ahead + 1440 * days):
            return clock.tz_localize("UTC").tz_convert(zone)
    return clock + pd.to_timedelta(ahead - ahead[0], unit="min").as_unit(clock.unit)


def calendar_step(index: pd.DatetimeIndex) -> pd.DateOffset | pd.Timedelta:
    """Return the smallest step between some dates: in months or days, if they keep their hour."""
    clock = index.tz_localize(None)
    if (clock - clock.normalize()).nunique() == 1:
        months = int(np.diff(index.year * 12 + index.month).min())
        if months and index.is_month_end.all():
            return pd.offsets.MonthEnd(months)
        if months and (index.day == 1).all():
            return pd.offsets.MonthBegin(months)
        if months and index.day.nunique() == 1:
            return pd.DateOffset(months=months)
        if days := (clock[1:] - clock[:-1]).min().days:
            return pd.offsets.Day(days)
    return (index[1:] - index[:-1]).min()


def dates_from(first: pd.Timestamp, step: pd.DateOffset | pd.Timedelta, **end: object) -> pd.Index:
    """Step on from a date. Calendar steps keep the hour when the clocks change."""
    if isinstance(step, pd.Timedelta) or first.tz is None:
        return pd.date_range(first, freq=step, **end)
    if isinstance(last := end.get("end"), pd.Timestamp):
        end = {"end": last.tz_localize(None)}
    dates = pd.date_range(first.tz_localize(None), freq=step, **end)
    return dates.tz_localize(first.tz, ambiguous=True, nonexistent="shift_forward")


def _every_period(index: pd.Index) -> pd.Index:
    """Step from the first label to the last by the smallest gap, following the calendar."""
    first, last = index[0], index[-1]
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(first, last, freq=index.freq)
    if not isinstance(index, pd.DatetimeIndex):
        step = int(np.diff(index).min())
        check_limit("periods", (last - first) // step, MAX_EVENTS, "Check the time column")
        return pd.RangeIndex(first, last + 1, step)
    step = calendar_step(index)
    if isinstance(step, pd.Timedelta) and (last - first) / step > 20 * len(index):
        return index[:1]
    return dates_from(first, step, end=last)
