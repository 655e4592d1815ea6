"""Label the rows of a table of counts, and put them in order with one for every period."""

import re

import numpy as np
import pandas as pd

from pymc_armapp.data import weeks
from pymc_armapp.data.containers import finite
from pymc_armapp.data.dates import from_fields
from pymc_armapp.data.messages import refuse, warn
from pymc_armapp.data.periods import regularise
from pymc_armapp.data.spellings import MONTHS, split_date
from pymc_armapp.readers.cells import SEASON, WEEK
from pymc_armapp.readers.columns import Roles
from pymc_armapp.readers.names import FIELDS
from pymc_armapp.readers.table import Table
from pymc_armapp.readers.timecolumns import TimeFormat, calendar_field, read_times

Labelled = tuple[np.ndarray, pd.Index]
#: The weeks in which a season may begin, and the one in which most do.
_OPENINGS, _USUAL_OPENING = np.arange(14, 46), 40


def _calendar_named(table: Table, roles: Roles, how: TimeFormat) -> str | None:
    words = how.calendar or " ".join(table.names[j] for j in roles.values()).lower()
    if re.search(r"(?<![a-z])(iso|kw)|woche", words):
        return weeks.ISO
    # The tables of the CDC's FluView name no calendar, and are known by their first column.
    is_fluview = table.words[:2] == ["region type", "region"]
    return weeks.MMWR if is_fluview or re.search(r"mmwr|(?<![a-z])(cdc|epi)", words) else None


def _by_week(
    values: np.ndarray, table: Table, calendar: str | None, year: np.ndarray, week: np.ndarray
) -> Labelled:
    """Order by year and week. Week 53 counts as skipped only where the calendar is known."""
    refuse(week > 53, week, "week", "is not valid", table.where)
    refuse((year < 1) | (year > 9000), year, "year", "is not valid", table.where)
    given = 100 * year + week
    calendar = calendar or weeks.calendar_shown(given)
    every = np.union1d(weeks.weeks_between(given.min(), given.max(), calendar), given)
    labels = weeks.week_labels(every, calendar)
    return regularise(values, labels[np.searchsorted(every, given)], table.where, labels)


def _in_seasons(values: np.ndarray, table: Table, roles: Roles, calendar: str | None) -> Labelled:
    """Give each week the first or the second year of its season, as the rows' order suggests."""
    text = table.text(roles["season"])
    first, week = text.str[:4].to_numpy(dtype=np.int64), calendar_field(table, roles, "week")
    steps = np.diff(53 * (first + (week < _OPENINGS[:, None])) + week)
    disorder = np.minimum((steps < 0).sum(axis=1), (steps > 0).sum(axis=1))
    spans = np.ptp(53 * (first + (week < _OPENINGS[:, None])) + week, axis=1)
    best = np.lexsort([abs(_OPENINGS - _USUAL_OPENING), spans, disorder])[0]
    if disorder[best] and not pd.MultiIndex.from_arrays([first, week]).has_duplicates:
        warn(
            f"Each season is taken to begin in week {_OPENINGS[best]}. If it does not, put the "
            "rows in order of time."
        )
    return _by_week(values, table, calendar, first + (week < _OPENINGS[best]), week)


def _in_cycles(
    values: np.ndarray, table: Table, j: int, numbers: np.ndarray, length: int
) -> Labelled:
    """Order weeks or months that start again each year, and have no year beside them."""
    steps = np.diff(numbers)
    sign = -1 if (steps < 0).sum() > (steps > 0).sum() else 1
    turns = np.append(0, np.cumsum(sign * steps < 0))
    # A year is as long as it shows itself to be: some have a 53rd week.
    order = (sign * turns - min(sign * turns[-1], 0)) * 100 + numbers
    usual = (100 * np.arange(turns[-1] + 1)[:, None] + np.arange(1, length + 1)).ravel()
    every = np.union1d(usual[(usual >= order.min()) & (usual <= order.max())], order)
    written = dict(
        zip(numbers, table.text(j) if table.kinds[j] == "text" else numbers, strict=True)
    )
    keys = pd.Index([f"{own % 100} of year {own // 100 + 1}" for own in every])
    keys = pd.CategoricalIndex(keys, keys, ordered=True)
    values, found = regularise(values, keys[np.searchsorted(every, order)], table.where, keys)
    labels = [written.get(own, own) for own in every[keys.get_indexer(found)] % 100]
    return values, pd.Index(labels, name=table.names[j])


def _by_step(values: np.ndarray, table: Table, j: int) -> Labelled:
    """Order by a column that holds no dates."""
    text, words = table.text(j), table.words[j]
    if table.kinds[j] != "number":
        months = text.str.lower().str.rstrip(".").map(MONTHS)
        if months.notna().all():
            return _in_cycles(values, table, j, months.to_numpy(np.int64), 12)
        if (
            table.all_match(j, r"[^\d]{0,8}\d{1,6}")
            and text.str.replace(r"\d", "", regex=True).nunique() == 1
        ):
            steps = text.str.extract(r"(\d+)")[0].to_numpy(np.float64)
        else:
            for usual in (text.str.fullmatch(WEEK), months.notna()):
                if usual.mean() > 0.5:
                    problem = "is unlike the others: correct or remove it"
                    refuse(~usual.to_numpy(bool), text, "period", problem, table.where)
            warn(
                f"Column {table.label(j)} cannot be read as dates or periods, so the rows are "
                "taken in the file's order, with none skipped. Check that the oldest comes first."
            )
            return values, pd.Index(text, name=table.names[j])
    else:
        steps = finite(table.numbers(j, "time"), "time", table.where)
    index = pd.Index(steps, name=table.names[j])
    if (steps % 1).any():
        order = np.argsort(steps, kind="stable")
        return values[order], index[order]
    index = index.astype(np.int64)
    if not (index.is_monotonic_increasing or index.is_monotonic_decreasing):
        for field, length in (("week", 52), ("month", 12), ("quarter", 4), ("day", 0), ("hour", 0)):
            if (
                FIELDS[field].fullmatch(words)
                and steps.min() >= 0
                and steps.max() <= (length or 31) + 1
            ):
                return _in_cycles(values, table, j, index.to_numpy(), length)
    return regularise(values, index, table.where)


def dated_by_start(table: Table, roles: Roles) -> bool:
    """Tell whether the rows are dated by the first day of their periods."""
    if (j := roles.get("time")) is None:
        return False
    return bool(re.search("start|begin|commenc", table.words[j])) or table.all_match(j, WEEK)


def label_counts(values: np.ndarray, table: Table, roles: Roles, how: TimeFormat) -> Labelled:
    """Return counts in order of time, one for every period, and their labels."""
    calendar = _calendar_named(table, roles, how)
    if "season" in roles:
        return _in_seasons(values, table, roles, calendar)
    if "week" in roles and "day" not in roles:
        year, week = (calendar_field(table, roles, field) for field in ("year", "week"))
        return _by_week(values, table, calendar, year, week)
    j = roles.get("time")
    if j is not None and len(roles) == 1 and how.epoch is None:
        text = table.text(j)
        if table.all_match(j, WEEK) and (text != "").all():
            # Weeks written as ISO has them are dated by their Mondays.
            if calendar == weeks.MMWR or not all(map(split_date, text.unique())):
                year = text.str.extract(r"(\d{4})")[0].to_numpy(np.int64)
                week = text.str.replace(r"\d{4}|\D", "", regex=True).to_numpy(np.int64)
                return _by_week(values, table, calendar, year, week)
        elif FIELDS["season"].fullmatch(table.words[j]) and table.all_match(j, SEASON):
            years = pd.Index(text.str[:4].to_numpy(np.int64), name=table.names[j])
            return regularise(values, years, table.where)
        elif text.str.fullmatch(r"(19|20)\d\d[-/]?[0-5]\d").all():
            # 202011 is a week or a month, as the column's name says.
            year, part = np.divmod(text.str.replace(r"\D", "", regex=True).to_numpy(np.int64), 100)
            months = pd.DatetimeIndex(from_fields(year, part, np.ones_like(part)))
            if re.search("week|woche|kw|seman|semaine", table.words[j]) or months.hasnans:
                return _by_week(values, table, calendar, year, part)
            return regularise(values, months, table.where)
        elif table.kinds[j] != "date":
            return _by_step(values, table, j)
    return regularise(values, pd.Index(read_times(table, roles, how)), table.where)
