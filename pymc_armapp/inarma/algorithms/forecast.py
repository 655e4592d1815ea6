"""A forecast of counts: its dates, and the table that forecast hubs take."""

import datetime
import re
from typing import Self

import numpy as np
import pandas as pd

from pymc_armapp.core.forecast import HUB_LEVELS, Forecast
from pymc_armapp.data import Counts, as_counts
from pymc_armapp.data.weeks import ISO, MMWR, first_day, weeks_after


def following(index: pd.Index, horizon: int) -> pd.Index:
    """Carry on a regular index; otherwise number the steps."""
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1] + 1, periods=horizon, name=index.name)
    if isinstance(index, pd.DatetimeIndex):
        if freq := index.freq or (pd.infer_freq(index) if len(index) > 2 else None):
            return pd.date_range(index[-1], periods=horizon + 1, freq=freq, name=index.name)[1:]
    elif index.dtype.kind in "iuf" and len(index) > 1:
        gaps = np.diff(index)
        if gaps[0] > 0 and np.allclose(gaps, gaps[0]):
            return pd.Index(index[-1] + gaps[0] * np.arange(1, horizon + 1), name=index.name)
    elif (weeks := weeks_after(index, horizon)) is not None:
        return weeks
    return pd.RangeIndex(len(index), len(index) + horizon, name="step")


def _last_day(label: object, calendar: str) -> object:
    """Return the day on which a labelled week or a period ends. Other labels pass through."""
    if isinstance(label, pd.Period):
        return label.end_time.date()
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return label.date()
    if week := re.fullmatch(r"([12]\d{3})-W(\d\d)", str(label)):
        return datetime.date.fromordinal(first_day(int(week[1]), calendar) + 7 * int(week[2]) - 1)
    return label


class CountForecast(Forecast):
    """Futures of counts."""

    #: The label of the record's last step.
    _origin: object

    @classmethod
    def of(cls, data: Counts, counts: np.ndarray, innovations: np.ndarray) -> Self:
        """Label some futures (draws, steps) of a series."""
        times = following(data.index, counts.shape[1])
        paths = [
            Counts._trusted(row, immigrants=own, index=times)
            for row, own in zip(counts, innovations, strict=True)
        ]
        forecast = cls(counts, paths, times, counts)
        forecast._origin = len(data) - 1 if isinstance(times, pd.RangeIndex) else data.index[-1]
        return forecast

    def quantiles(self, *, location: str = "all", target: str = "inc count") -> pd.DataFrame:
        calendar, levels = MMWR if MMWR in str(self.times.name) else ISO, len(HUB_LEVELS)
        values = np.quantile(self.counts, HUB_LEVELS, axis=0, method="inverted_cdf")
        ends = np.array([_last_day(label, calendar) for label in self.times], object)
        columns = {
            "reference_date": _last_day(self._origin, calendar),
            "target": target,
            "horizon": np.repeat(np.arange(1, len(ends) + 1), levels),
            "target_end_date": np.repeat(ends, levels),
            "location": location,
            "output_type": "quantile",
            "output_type_id": np.tile(HUB_LEVELS, len(ends)),
            "value": values.T.ravel(),
        }
        return pd.DataFrame(columns)

    def _recent(self, data: object) -> pd.Series:
        counts = as_counts(data).to_series()
        # Labels that the forecast could not carry on are numbered, as it numbers its own.
        if isinstance(self.times, pd.RangeIndex):
            counts.index = pd.RangeIndex(len(counts), name="step")
        return counts.iloc[-max(4 * len(self.times), 40) :]
