"""Find the time zone whose clocks change as some UTC offsets do."""

import zoneinfo
from contextlib import suppress

import numpy as np
import pandas as pd

#: Tried first, since many zones agree over any few years.
_POPULOUS = (
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
    *("Europe/London", "Europe/Berlin", "Europe/Athens", "Australia/Sydney", "Pacific/Auckland"),
)


def utc_offsets(dates: pd.DatetimeIndex) -> np.ndarray:
    """Return by how many minutes the clock of some zoned dates is ahead of UTC."""
    return (dates.tz_localize(None) - dates.tz_convert(None)).total_seconds().to_numpy() / 60


def zone_with(utc: pd.DatetimeIndex, minutes: np.ndarray) -> str | None:
    """Return a zone that had just these offsets at these moments, if there is one."""
    some = np.unique(minutes, return_index=True)[1]
    if len(some) > 3:
        return None
    for name in (*_POPULOUS, *sorted(zoneinfo.available_timezones())):
        with suppress(ValueError, KeyError, OSError, OverflowError):
            tried = ((utc[rows], minutes[rows]) for rows in (some, slice(None)))
            if all((utc_offsets(dates.tz_convert(name)) == given).all() for dates, given in tried):
                return name
    return None
