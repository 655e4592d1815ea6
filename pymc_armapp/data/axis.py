"""The time axis: which date is time 0, and how long one unit is."""

import datetime
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymc_armapp.data.containers import Stamps, to_series, to_stamps
from pymc_armapp.data.messages import listing
from pymc_armapp.data.zones import utc_offsets

#: A length of time, and a point in it, as users give them.
Length: TypeAlias = float | str | datetime.timedelta | np.timedelta64
Moment: TypeAlias = float | str | datetime.date | np.datetime64

_SECONDS = {
    "nanosecond": 1e-9,
    "microsecond": 1e-6,
    "millisecond": 1e-3,
    "second": 1.0,
    "minute": 60.0,
    "hour": 3600.0,
    "day": 86400.0,
    "week": 7 * 86400.0,
    "month": 365.25 / 12 * 86400.0,
    "year": 365.25 * 86400.0,
}
_SHORT = dict(zip(["ns", "us", "ms", "s", "min", "h", "d", "w", "mo", "y"], _SECONDS, strict=True))
_NAMES = {name + s: name for name in _SECONDS for s in ("", "s")} | _SHORT | {"sec": "second"}


def unit_name(unit: str | None) -> str:
    """Return the full name of a unit of time; None is a day."""
    name = "day" if unit is None else _NAMES.get(str(unit).strip().lower())
    if name is None:
        raise ValueError(
            f"unit={unit!r} is not a unit of time. Give one of {listing(_SECONDS)}, or leave it "
            "out to count dates in days."
        )
    return name


def ticks_per_second(stamps: pd.DatetimeIndex | pd.TimedeltaIndex) -> int:
    """Return how many of the integers behind `stamps` make a second."""
    return {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[stamps.unit]


@dataclass(frozen=True)
class Axis:
    """Converts dates and durations to numbers, and back."""

    unit: str | None
    origin: pd.Timestamp | None

    @property
    def seconds(self) -> float:
        """The length of one unit."""
        if self.unit is None:
            raise ValueError(
                "These times are plain numbers. Give this length as a number too, or say what they "
                "count, as in unit='second'."
            )
        return _SECONDS[unit_name(self.unit)]

    def place(self, stamps: Stamps) -> np.ndarray:
        """Put the result of `to_stamps` on this axis."""
        if isinstance(stamps, np.ndarray):
            return stamps
        if isinstance(stamps, pd.DatetimeIndex):
            if self.origin is None:
                raise ValueError(
                    f"The times are plain numbers, so the date {stamps[0]} has no place among "
                    "them. Give a number, or give the times as dates."
                )
            stamps = in_zone(stamps, self.origin.tz) - self.origin
        # Whole seconds apart from the rest, so that a date maps to one float at any resolution.
        ticks = ticks_per_second(stamps)
        whole, rest = np.divmod(stamps.asi8, ticks)
        return (whole + rest / ticks) / self.seconds

    def to_times(self, values: Any) -> Any:
        """Convert one or many dates, durations or numbers."""
        if isinstance(values, str) or np.ndim(values) == 0:
            value = values[()] if isinstance(values, np.ndarray) else values
            return float(self.to_times([value])[0])
        return self.place(to_stamps(to_series(values, "times")))

    def to_dates(self, times: ArrayLike) -> Any:
        """Convert one or many numbers to dates, to the microsecond."""
        if self.origin is None:
            raise ValueError("These times were given as numbers, so they have no dates.")
        micro = np.rint(np.atleast_1d(np.asarray(times, dtype=float)) * (self.seconds * 1e6))
        dates = self.origin + pd.TimedeltaIndex(micro.astype("timedelta64[us]"))
        return dates if np.ndim(times) else dates[0]

    def clock_shifts(self, times: ArrayLike) -> np.ndarray:
        """Return how far the clock on the wall has been put forward since time 0, in units."""
        if self.origin is None or self.origin.tz is None:
            return np.zeros(np.shape(times))
        minutes = utc_offsets(self.to_dates(np.append(0.0, times)))
        return (minutes[1:] - minutes[0]) * 60 / self.seconds

    def clock_changes(self, start: float, end: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the times (k,) at which the clocks change, and their shifts (k + 1,) around."""
        if self.origin is None or self.origin.tz is None:
            return np.zeros(0), np.zeros(1)
        days = np.linspace(start, end, int(min((end - start) * self.seconds / 86400, 1e5)) + 2)
        shifts = self.clock_shifts(days)
        changed = np.flatnonzero(np.diff(shifts))
        before, after = days[changed], days[changed + 1]
        for _ in range(40):
            done = self.clock_shifts(middle := (before + after) / 2) != shifts[changed]
            before, after = np.where(done, before, middle), np.where(done, middle, after)
        return after, np.append(shifts[0], shifts[changed + 1])

    def length(self, value: Length, what: str) -> float:
        """Convert a number, a timedelta, or text such as "6h" or "week" to units."""
        if isinstance(value, Real) and not isinstance(value, np.timedelta64):
            return float(value)
        name = _NAMES.get(value.strip().lower()) if isinstance(value, str) else None
        if name not in (None, "month", "year"):
            return _SECONDS[name] / self.seconds
        try:
            return float(value if isinstance(value, str) else "")
        except ValueError:
            pass
        try:
            seconds = pd.Timedelta(value) / pd.Timedelta(seconds=1)
        except ValueError:
            raise ValueError(
                f"{what}={value!r} is not a fixed length of time. Give a number of units, "
                "a timedelta, or text such as '6h' or '7 days'."
            ) from None
        return seconds / self.seconds


def in_zone(dates: pd.DatetimeIndex, zone: datetime.tzinfo | None) -> pd.DatetimeIndex:
    """Express dates in the data's time zone; dates without one are taken to be in it."""
    if dates.tz is None:
        return dates if zone is None else dates.tz_localize(zone)
    if zone is None:
        raise ValueError(
            f"A date is in the time zone {dates.tz}, but the events' dates have none. "
            "Give both with a zone, or both without."
        )
    return dates.tz_convert(zone)
