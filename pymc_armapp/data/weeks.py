"""Weeks labelled like "2021-W06", in the ISO calendar or in the MMWR one of US surveillance.

Both start their first week with the one that holds the 4th of January. ISO weeks start on a Monday
and MMWR weeks on a Sunday, so different years have a 53rd.
"""

import datetime
import re

import numpy as np
import pandas as pd

ISO, MMWR = "ISO", "MMWR"


def first_day(year: int, calendar: str) -> int:
    """Return the ordinal of the day on which a year's first week begins."""
    fourth = datetime.date(year, 1, 4)
    return fourth.toordinal() - (fourth.weekday() + (calendar == MMWR)) % 7


def weeks_in(year: int, calendar: str) -> int:
    """Return the number of weeks in a year."""
    return (first_day(year + 1, calendar) - first_day(year, calendar)) // 7


def calendar_shown(weeks: np.ndarray) -> str | None:
    """Return the only calendar that has each 53rd among some weeks, which are like 202053."""
    years = np.unique(weeks[weeks % 100 == 53] // 100).tolist()
    fitting = [own for own in (ISO, MMWR) if all(weeks_in(year, own) == 53 for year in years)]
    return fitting[0] if len(fitting) == 1 else None


def weeks_between(first: int, last: int, calendar: str | None) -> np.ndarray:
    """Return every week from one to another. With no calendar, a year has 52."""
    years = range(first // 100, last // 100 + 1)
    counts = [52 if calendar is None else weeks_in(year, calendar) for year in years]
    weeks = np.concatenate(
        [100 * y + np.arange(1, n + 1) for y, n in zip(years, counts, strict=True)]
    )
    return weeks[(weeks >= first) & (weeks <= last)]


def week_labels(weeks: np.ndarray, calendar: str | None) -> pd.Index:
    """Label some weeks. The index's name records the MMWR calendar."""
    name = "MMWR week" if calendar == MMWR else "week"
    return pd.Index([f"{week // 100}-W{week % 100:02}" for week in weeks], name=name)


def weeks_after(labels: pd.Index, count: int) -> pd.Index | None:
    """Carry some labels on, if they are of weeks."""
    if not (found := re.fullmatch(r"([12]\d{3})-W(\d\d)", str(labels[-1]))) or count > 300_000:
        return None
    last, calendar = int(found[1] + found[2]), MMWR if MMWR in str(labels.name) else ISO
    weeks = weeks_between(last + 1, last + 100 * (count // 52 + 2), calendar)
    return week_labels(weeks[:count], calendar)
