"""The periods at which a series of counts is worth trying a season."""

import numpy as np
import pandas as pd

from pymc_armapp.core.periodogram import MIN_CYCLES, search_cost, strongest_period
from pymc_armapp.data import Counts

#: The steps in the calendar's cycles, by the days in a step.
_PERIODS = {1 / 24: (24, 168), 1: (7, 365.25), 7: (365.25 / 7,), 30.44: (12,), 91.3: (4,)}
_FAMILIAR = (4, 7, 12, 13, 24, 26, 52, 365.25)
#: A cycle of the calendar is expected, so it needs to fit the series fewer times than another.
_CALENDAR_CYCLES = 1.5


def _of_calendar(index: pd.Index) -> tuple[float, ...]:
    if index.inferred_type == "string" and index.str.fullmatch(r"\d{4}-W\d\d").all():
        return _PERIODS[7] if index.str.endswith("53").any() else (52,)
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return ()
    days = (index[-1] - index[0]) / pd.Timedelta(days=1) / (len(index) - 1)
    return next((own for step, own in _PERIODS.items() if abs(days / step - 1) < 0.05), ())


def _likeliest_familiar(logs: np.ndarray) -> float | None:
    """Return the familiar period with the most power in what the last count does not explain."""
    left = logs[1:] - logs[:-1] * (logs[1:] @ logs[:-1]) / (logs @ logs or 1.0)

    def power(period: float) -> float:
        return abs(left @ np.exp(2j * np.pi * np.arange(len(left)) / period))

    return max((own for own in _FAMILIAR if len(logs) >= MIN_CYCLES * own), key=power, default=None)


def likely_periods(data: list[Counts]) -> dict[float, float]:
    """Return the periods worth a fit, each with the log of the number that it was picked from."""
    longest = max(data, key=len)
    size, calendar = len(longest), _of_calendar(longest.index)
    if found := {own: 1.0 for own in calendar if size >= _CALENDAR_CYCLES * own}:
        return found
    each = [np.log(own.values + 0.5) for own in data if len(own) == size]
    logs = sum(np.nan_to_num(own - np.nanmean(own)) for own in each)
    peak = strongest_period(np.arange(size), np.asarray(logs), size, 2.0, _FAMILIAR)
    familiar = None if calendar else _likeliest_familiar(np.asarray(logs))
    return {own: search_cost(own, size, _FAMILIAR) for own in (peak, familiar) if own}
