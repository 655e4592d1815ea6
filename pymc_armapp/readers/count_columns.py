"""Decide which columns date a table of counts and which hold them, and lay wide tables out long."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_armapp.data.messages import listing, warn
from pymc_armapp.readers import names
from pymc_armapp.readers.cells import SEASON, WEEK, is_period, kind_of
from pymc_armapp.readers.columns import (
    Roles,
    ambiguous,
    calendar_fields,
    dated,
    is_row_number,
    lacks_clock,
)
from pymc_armapp.readers.table import Columns, Table, sample_of


def lengthened(table: Table) -> Table:
    """Turn a table with a column for each period into one with a row for each count."""
    periods = [j for j, name in enumerate(table.names) if is_period(name)]
    if len(periods) < 3 or any(map(names.names_a_period, table.words)):
        return table
    kept = [j for j in range(len(table.names)) if j not in periods]
    rows = np.repeat(np.arange(len(table.lines)), len(periods))
    cells = np.column_stack([table.columns[j].to_numpy(object) for j in periods]).ravel()
    headings = [table.names[j] for j in periods] * len(table.lines)
    columns = [table.columns[j].iloc[rows].reset_index(drop=True) for j in kept]
    columns += [pd.Series(headings, dtype=object), pd.Series(cells).infer_objects()]
    return replace(
        table,
        columns=Columns(columns.__getitem__),
        names=[
            *(table.names[j] for j in kept),
            "year" if len(headings[0]) == 4 else "date",
            "value",
        ],
        samples=[*map(sample_of, columns)],
        lines=table.lines[rows],
        rows=table.rows[rows],
        blanks=[],
        wide=True,
    )


def count_time(table: Table, taken: list[int]) -> Roles:
    """Find the columns that date the counts. There may be none, if no column looks like time."""
    free = [j for j in range(len(table.names)) if j not in (*taken, *table.grouping)]
    fields = {field: j for field, j in calendar_fields(table).items() if j in free}
    seasons = [
        j for j in free if table.all_match(j, SEASON) and (j in fields.values() or "week" in fields)
    ]
    if seasons and "week" in fields and fields.get("year") in (None, *seasons):
        return {"season": seasons[0], "week": fields["week"]}
    fields.pop("season", None)
    dates = [j for j in free if table.kinds[j] == "date" and j not in seasons]
    weeks = [j for j in free if table.all_match(j, WEEK)]
    if weeks and set(dates) <= set(weeks):
        return {"time": weeks[0]}
    if (len(dates) < 2 or not {"year", "week"} <= fields.keys()) and (
        roles := dated(table, [*taken, *seasons])
    ):
        hourly = "hour" in fields and "clock" not in roles and lacks_clock(table, roles["time"])
        return roles | ({"hour": fields["hour"]} if hourly else {})
    if "year" in fields and len(fields) > 1:
        return fields
    steps = [
        j for j in free if names.names_a_period(table.words[j]) and table.kinds[j] != "missing"
    ]
    if len(table.names) == 1 or not steps:
        return {}
    if len(steps) > 1:
        raise ambiguous(table, "periods", "time", steps)
    return {"time": steps[0]}


def could_count(table: Table, j: int) -> bool:
    """Tell whether the numbers in a column are all whole."""
    cells = [cell for cell in table.text(j).unique()[:1000] if kind_of(cell) == "number"]
    return all(
        re.fullmatch(r"[-<>]?\d+([., ]\d{3})*([.,]0*)?", cell)
        or (
            re.fullmatch(r"\d([.,]\d+)?[eE]\+?\d\d?", cell)
            and float(cell.replace(",", ".")) % 1 == 0
        )
        for cell in cells
    )


def count_candidates(table: Table, roles: Roles, taken: Sequence[int] = ()) -> list[int]:
    """Return the columns that could hold counts, however odd some of their cells are."""
    used = (*roles.values(), *table.grouping, *taken)
    others = [j for j in range(len(table.names)) if j not in used]
    if len(others) == 1 or table.wide:
        return others[-1:]
    return [
        j
        for j in others
        if any(kind_of(cell) == "number" for cell in table.samples[j])
        or (names.COUNTS & {*table.words[j].split()} and table.kinds[j] != "date")
        if not names.names_a_period(table.words[j]) and not is_row_number(table, j)
    ]


def count_columns(table: Table, roles: Roles, rest: list[int]) -> list[int]:
    """Pick the candidate that holds the counts, or those of several series under numeric codes."""
    words = table.words
    if len(rest) == 1:
        return rest
    if rest and all(table.names[j].isdecimal() for j in rest) and roles:
        warn(f"Each column is read as a series: {table.choices(rest)}. Give column= for one.")
        return rest
    new = [j for j in rest if names.NEW_CASES.fullmatch(words[j])]
    if len(named := new or [j for j in rest if words[j] in names.COUNTS]) != 1:
        raise ambiguous(table, "counts", "column", rest)
    rivals = [j for j in rest if j != named[0] and could_count(table, j)]
    # A name such as "cases" decides only against columns that are plainly something else.
    beside = (names.BESIDE_COUNTS, names.CUMULATIVE, names.SEQUENCES)
    if not new and not all(any(own.fullmatch(words[j]) for own in beside) for j in rivals):
        raise ambiguous(table, "counts", "column", rest)
    if rivals:
        warn(
            f"The counts are from {table.label(named[0])}, and not from "
            f"{listing(map(table.label, rivals))}. Choose with column=."
        )
    return named
