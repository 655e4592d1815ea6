"""Tell a table with one row a period from a table with one row an event."""

from contextlib import suppress

import numpy as np
import pandas as pd

from pymc_armapp.data.quiet import silenced
from pymc_armapp.readers import names
from pymc_armapp.readers.columns import Roles
from pymc_armapp.readers.count_columns import could_count, count_candidates, count_time, lengthened
from pymc_armapp.readers.table import Table
from pymc_armapp.readers.timecolumns import TimeFormat, read_times

#: Longer tables are not looked at, and shorter ones show no pattern.
_MOST_ROWS, _FEWEST_PERIODS = 200_000, 6
#: The share of the periods that must be alike, which leaves room for skipped ones.
_MOSTLY = 0.8
_COUNTED = names.COUNTS - {"value", "n", "y", "events"}


class HoldsCounts(ValueError):
    """A file that was to be read as events has one row a period."""


def _is_named_as_counts(words: str) -> bool:
    return bool(_COUNTED & {*words.split()} or names.NEW_CASES.fullmatch(words))


def _is_one_series(table: Table) -> bool:
    """Tell whether a lone column goes up and down among a few whole numbers, as times do not."""
    values = pd.to_numeric(table.text(0), errors="coerce").dropna().to_numpy()
    falls = np.mean(np.diff(values) < 0) if len(values) >= _FEWEST_PERIODS else 0.0
    return bool(falls > 0.15 and len(np.unique(values)) < len(values) / 2)


def _is_regular(table: Table, roles: Roles, named: bool) -> bool:
    """Tell whether the periods are evenly spaced, and each has as many rows.

    Beside a column that is ``named`` as counts, any number of days may be skipped.
    """
    labels = pd.DataFrame({role: table.text(j) for role, j in roles.items()})
    repeats = labels.value_counts()
    if len(repeats) < _FEWEST_PERIODS or np.mean(repeats == repeats.median()) < _MOSTLY:
        return False
    if "day" not in roles and "time" not in roles:  # weeks, months or quarters
        return True
    try:
        times = pd.Series(read_times(table, roles, TimeFormat())).drop_duplicates().sort_values()
    except ValueError:  # labels such as 2020-W05 are no times, but are periods
        return "time" in roles and bool(labels["time"].str.fullmatch(r"\d{4}\D{1,2}\d\d?").all())
    steps = times.diff().dropna()
    if named and steps.dtype.kind == "m" and steps.min() >= pd.Timedelta(hours=23):
        return True
    if named and steps.dtype.kind == "f" and steps.min() == 1 and not (steps % 1).any():
        return names.names_a_period(table.words[roles["time"]])
    return bool(np.mean(abs(steps / steps.median() - 1) < 0.11) >= _MOSTLY)


def holds_counts(table: Table) -> bool:
    """Tell whether a table plainly holds counts by period."""
    if table.format is not None or not 0 < len(table.lines) <= _MOST_ROWS:
        return False
    with silenced(), suppress(ValueError):
        if lengthened(table).wide:
            return True
        roles = count_time(table, [])
        counted = [j for j in count_candidates(table, roles) if could_count(table, j)]
        counted = [j for j in counted if table.kinds[j] == "number"]
        named = any(_is_named_as_counts(table.words[j]) for j in counted)
        if roles:
            plain = named or any(table.words[j] == "n" for j in counted)
            return bool(counted) and _is_regular(table, roles, plain)
        if any(names.TIME_WORDS & {*words.split()} for words in table.words):
            return False
        return named or (len(table.names) == len(counted) == 1 and _is_one_series(table))
    return False
