"""Decide which columns hold the time, refusing when several could."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from pymc_armapp.data.messages import warn
from pymc_armapp.data.spellings import split_date
from pymc_armapp.readers.cells import SEASON
from pymc_armapp.readers.names import FIELDS, ROW_NUMBERS, STEPS, TIME_WORDS, TIMES
from pymc_armapp.readers.table import Column, Table

#: Columns by their role: "time", with "clock" for a separate time of day; or "year", "month"...
Roles = dict[str, int]
_BOOKKEEPING = "updated|modified"


def _of_kind(table: Table, *kinds: str) -> list[int]:
    return [j for j, kind in enumerate(table.kinds) if kind in kinds]


def calendar_fields(table: Table) -> Roles:
    """Return the first column for each field. A week goes with the year of its own calendar."""
    found = {
        f: [j for j, own in enumerate(table.words) if p.fullmatch(own)] for f, p in FIELDS.items()
    }
    for week in found["week"][:1]:
        found["year"].sort(key=lambda j: table.words[j][:3] != table.words[week][:3])
    return {field: among[0] for field, among in found.items() if among}


def is_row_number(table: Table, j: int) -> bool:
    """Tell whether a column only numbers the rows."""
    if (
        table.words[j] not in ROW_NUMBERS
        or not table.all_match(j, r"\d+")
        or (table.text(j) == "").any()
    ):
        return False
    cells = table.text(j).tolist()
    rising = np.diff(np.array(cells, dtype=float))
    return bool(any(table.names) or (rising == 1).all() or (rising == -1).all())


def contents(table: Table, taken: Iterable[int] = ()) -> Iterator[pd.Series]:
    """Yield the columns that tell rows apart. A copy may differ in its number or last update."""
    for j, words in enumerate(table.words):
        numbering = words != "id" and is_row_number(table, j)
        if j not in taken and not numbering and not re.search(_BOOKKEEPING, words):
            yield table.columns[j]


def lacks_clock(table: Table, j: int) -> bool:
    """Tell whether a column of dates has no times of day."""
    spellings = map(split_date, table.samples[j])
    return not any(spelling and spelling.clock for spelling in spellings)


def _clocks(table: Table) -> list[int]:
    names = table.words
    return [
        j for j in _of_kind(table, "clock") if not re.search("duration|elapsed|length", names[j])
    ]


def ambiguous(table: Table, what: str, option: str, among: list[int]) -> ValueError:
    """Return the error that asks for a choice of column."""
    cause = f"Several columns could hold the {what}" if among else f"No column of {what} was found"
    return ValueError(f"{cause}. Choose with {option}= among: {table.choices(among)}.")


def named_time(table: Table, time: Column | Sequence[Column]) -> Roles:
    """Return the columns that the user gave as ``time=``."""
    if isinstance(time, str) and "," in time and time not in table.names:
        time = [key.strip() for key in time.split(",")]
    keys: list = list(time) if isinstance(time, list | tuple) else [time]
    if len(keys) not in (1, 2):
        raise ValueError(f"time must be one column or a (date, time) pair, not {time!r}.")
    found = [table.find(key, "time") for key in keys]
    fields = {field: j for field, j in calendar_fields(table).items() if j in found}
    if len(found) == 2 and "week" in fields and table.all_match(found[0], SEASON):
        return {"season": found[0], "week": found[1]}
    if len(fields) == 2 and "year" in fields:
        return fields
    if len(found) == 2 and "week" in table.words[found[1]] and table.kinds[found[0]] == "number":
        return {"year": found[0], "week": found[1]}
    dates = _of_kind(table, "date")
    if len(found) == 1 and table.kinds[found[0]] == "clock" and dates:
        if len(dates) > 1:
            raise ValueError(f"time={time!r} has no dates. Give a pair, time=(date, {time!r}).")
        found = dates + found
    return dict(zip(("time", "clock"), found, strict=False))


def dated(table: Table, taken: Sequence[int | None]) -> Roles | None:
    """Return the one column of dates, with its time of day if that is apart."""
    names = table.words
    dates = [j for j in _of_kind(table, "date") if j not in (*taken, *table.grouping)]
    copies = [j for j in dates[1:] if table.samples[j] == table.samples[dates[0]]]
    dates = [j for j in dates if j not in copies or not table.text(j).equals(table.text(dates[0]))]
    if len(dates) > 1:
        plain = [j for j in dates if names[j] in TIMES]
        # Only bookkeeping columns, such as the USGS's "updated", are no rival to one named "time".
        rivals = [j for j in dates if not re.search(_BOOKKEEPING, names[j])]
        if len(plain) != 1 or rivals != plain:
            raise ambiguous(table, "times", "time", dates)
        dates = plain
    if not dates:
        return None
    clocks = _clocks(table)
    if not clocks or not lacks_clock(table, dates[0]):
        return {"time": dates[0]}
    if len(clocks) > 1:
        raise ValueError(
            f"Several columns could hold the time of day: {table.choices(clocks)}. Give a pair, "
            f"such as time=({table.label(dates[0])}, {table.label(clocks[0])})."
        )
    return {"time": dates[0], "clock": clocks[0]}


def _calendar_or_elapsed(table: Table, fields: Roles, others: list[int]) -> Roles:
    """Choose between the fields of a calendar and another column that is named like a time."""
    clocks = _clocks(table)
    if len(clocks) == 1:
        return fields | {"clock": clocks[0]}
    named = [
        j for j in others if TIME_WORDS & {*table.words[j].split()} and j not in fields.values()
    ]
    if "minute" in fields or not (named := clocks or named):
        return fields
    if len(named) == 1 and table.kinds[named[0]] == "number":
        year, month, day, times = (
            table.numbers(j, "time")
            for j in (fields["year"], fields["month"], fields["day"], *named)
        )
        days = pd.Series((year * 12 + month) * 31 + day)[np.argsort(times, kind="stable")]
        # A time of day, such as 1430, starts again each day, and time elapsed does not.
        if days.is_monotonic_increasing:
            return {"time": named[0]}
    raise ValueError(
        f"The times could be the year, month and day, or lie in {table.choices(named)}. Choose "
        "that with time=, or write a time of day like 14:30:00."
    )


def event_time(table: Table, *taken: int | None) -> Roles:
    """Find the columns that hold the events' times, among those not ``taken``."""
    names, fields = table.words, calendar_fields(table)
    fields = {
        field: j
        for field, j in fields.items()
        if field not in ("season", "week") and j not in taken
    }
    if table.format is not None and "time" in names:
        return {"time": names.index("time")}
    if table.format == "GeoJSON" and not (TIME_WORDS & {*" ".join(names).split()} or fields):
        raise ValueError(f"The features have no time. Choose with time= among: {table.choices()}.")
    others = [j for j in range(len(names)) if j not in (*taken, *table.grouping)]
    for j in others:
        if names[j] in ("count", "counts", "cases"):
            warn(
                f"Each row is read as one event. To use {table.label(j)}, read the file as counts."
            )
    if roles := dated(table, [*taken]):
        rivals = [j for j in others if names[j] in TIMES and j not in roles.values()]
        rivals = [j for j in rivals if table.kinds[j] in ("number", "text")]
        if rivals:
            raise ambiguous(table, "times", "time", [roles["time"], *rivals])
        if "hour" in fields and "clock" not in roles and lacks_clock(table, roles["time"]):
            roles |= {f: j for f, j in fields.items() if f in ("hour", "minute", "second")}
        return roles
    if {"year", "month", "day"} <= set(fields):
        return _calendar_or_elapsed(table, fields, others)
    named = [j for j in others if TIME_WORDS & set(names[j].split()) or names[j] in STEPS]
    if len(others) == 1 or len(named) == 1:
        return {"time": (named or others)[0]}
    numeric = [j for j in _of_kind(table, "number", "clock") if j in others]
    rest = [j for j in numeric if not is_row_number(table, j)]
    if not named and len(rest) == 1 and _mostly_ordered(table, rest[0]):
        return {"time": rest[0]}
    raise ambiguous(table, "times", "time", named or (numeric if len(numeric) > 1 else []))


def _mostly_ordered(table: Table, j: int) -> bool:
    if table.kinds[j] == "clock":
        return True  # checked when it is read
    steps = np.diff(table.numbers(j, "time"))
    return steps.size > 1 and bool(max((steps > 0).mean(), (steps < 0).mean()) > 0.7)


def likely_times(table: Table) -> list[int]:
    """Return the columns that may turn out to hold times."""
    named = [j for j, own in enumerate(table.words) if TIME_WORDS & {*own.split()} or own in STEPS]
    found = [*named, *_of_kind(table, "date", "clock"), *calendar_fields(table).values()]
    return [j for j in found if not re.search(_BOOKKEEPING, table.words[j])]
