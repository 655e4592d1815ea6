"""A forecast of counts: its dates, and the table that forecast hubs take."""

import datetime
import re
from typing import Self

import numpy as np
import pandas as pd

from pymc_armapp.core.forecast import HUB_LEVELS, Forecast
from pymc_armapp.data import Counts, as_counts
from pymc_armapp.data.messages import listing
from pymc_armapp.data.periods import calendar_step, dates_from
from pymc_armapp.data.weeks import ISO, MMWR, first_day, weeks_after


def following(index: pd.Index, horizon: int) -> pd.Index:
    """Carry on a regular index; otherwise number the steps."""
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1] + 1, periods=horizon, name=index.name)
    if isinstance(index, pd.DatetimeIndex):
        if len(index) > 1 or index.freq:
            step = index.freq or calendar_step(index)
            if step == pd.offsets.Day() and len(index) > 10 and (index.day_of_week < 5).all():
                step = pd.offsets.BusinessDay()
            if isinstance(step, pd.Timedelta):  # of uneven dates, the smallest step is a chance
                step = (index[1:] - index[:-1]).median()
            if isinstance(step, pd.Timedelta | pd.offsets.Day):
                return dates_from(index[-1], step, periods=horizon + 1)[1:].rename(index.name)
            return pd.date_range(index[-1], periods=horizon + 1, freq=step, name=index.name)[1:]
    elif index.dtype.kind in "iuf" and len(index) > 1:
        gaps = np.diff(index)
        if gaps[0] > 0 and np.allclose(gaps, gaps[0]):
            return pd.Index(index[-1] + gaps[0] * np.arange(1, horizon + 1), name=index.name)
    elif (weeks := weeks_after(index, horizon)) is not None:
        return weeks
    return pd.RangeIndex(len(index), len(index) + horizon, name="step")


def _last_days(labels: pd.Index, by_start: bool) -> list[datetime.date | None]:
    """Return the day on which each period but the last ends, or None if it has no date."""
    if isinstance(labels, pd.PeriodIndex):
        return [*labels[:-1].end_time.date]
    if isinstance(labels, pd.DatetimeIndex):
        clock = labels.tz_localize(None)
        if (clock[1:] - clock[:-1]).min() < pd.Timedelta(days=1):
            return [*labels[:-1]]
        if by_start or (clock.day == 1).all():
            return [*(clock[1:] - pd.Timedelta(seconds=1)).date]
        return [*clock[:-1].date]
    calendar = MMWR if MMWR in str(labels.name) else ISO
    of_years = re.search("(?i)year|jahr|ann|año", str(labels.name))

    def last_day(label: str) -> datetime.date | None:
        if week := re.fullmatch(r"([12]\d{3})-W(\d\d)", label):
            return datetime.date.fromordinal(
                first_day(int(week[1]), calendar) + 7 * int(week[2]) - 1
            )
        is_year = of_years and re.fullmatch(r"[12]\d{3}", label)
        return datetime.date(int(label), 12, 31) if is_year else None

    return [last_day(str(label)) for label in labels[:-1]]


class CountForecast(Forecast):
    """Futures of counts."""

    #: The last day of the record's last step, and of each step ahead.
    _ends: list[datetime.date | None]

    @classmethod
    def of(cls, data: Counts, counts: np.ndarray, innovations: np.ndarray) -> Self:
        """Label some futures (draws, steps) of a series."""
        times = following(data.index, counts.shape[1])
        paths = [
            Counts._trusted(row, immigrants=own, index=times)
            for row, own in zip(counts, innovations, strict=True)
        ]
        forecast = cls(counts, paths, times, counts)
        ahead = following(data.index, len(times) + 1)
        steps = ahead if isinstance(ahead, pd.RangeIndex) else data.index[-1:]
        forecast._ends = _last_days(steps[:1].append(ahead), data._dated_by_start)
        return forecast

    def quantiles(
        self, *, location: str = "all", target: str = "inc count", reference_date: str | None = None
    ) -> pd.DataFrame:
        origin = 0
        if reference_date is not None:
            known = [str(day) for day in self._ends if day is not None]
            if (day := str(pd.Timestamp(reference_date).date())) not in known:
                raise ValueError(
                    f"reference_date={day!r} must be the last day of a step of dated counts, from "
                    f"the record's last to the horizon: {listing(known, 6) or 'none'}."
                )
            origin = known.index(day)
        levels, ends = len(HUB_LEVELS), np.array(self._ends[1:], object)
        values = np.quantile(self.counts, HUB_LEVELS, axis=0, method="inverted_cdf")
        columns = {
            "reference_date": self._ends[origin],
            "target": target,
            "horizon": np.repeat(np.arange(1, len(ends) + 1) - origin, levels),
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
