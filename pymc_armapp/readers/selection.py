"""Keep the rows that ``where=`` asks for, and part them as ``by=`` does.

A condition is split by a pattern into a column, a comparison and a value. It is never run as code.
"""

import operator
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from pymc_armapp.data.axis import in_zone
from pymc_armapp.data.dates import parse_dates
from pymc_armapp.data.limits import MAX_SEQUENCES, check_limit
from pymc_armapp.data.messages import listing, plural, refuse, warn
from pymc_armapp.data.types import check_type_count
from pymc_armapp.readers.table import Column, Table

Where: TypeAlias = str | Mapping[Column, object] | Sequence[str | Mapping[Column, object]]
By: TypeAlias = Column | Sequence[Column]

_ORDERS: dict[str, Callable] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_CONDITION = re.compile(
    r"""(`[^`]*`|"[^"]*"|'[^']*'|[^<>=!]+?)\s*(<=|>=|==|!=|=|<|>)\s*([^<>=].*|)"""
)
_LONGEST = 1000


class Condition(NamedTuple):
    """A column's position, a comparison, and the values of which any may match."""

    column: int
    comparison: str
    values: list[str]


def _bare(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"`" else text


def _parsed(table: Table, text: str) -> list[Condition]:
    parts = re.split(r"\s+(?:and|&&?)\s+", text.strip()[:_LONGEST])
    if not all(map(_CONDITION.fullmatch, parts)):  # "country == Trinidad and Tobago"
        parts = [text.strip()]
    found = [own for part in parts if len(text) <= _LONGEST and (own := _CONDITION.fullmatch(part))]
    if not found:
        raise ValueError(
            f"`where` compares a column with a value, as in 'magnitude >= 2.5'; not {text[:80]!r}."
        )
    return [Condition(table.find(_bare(own[1]), "where"), own[2], [_bare(own[3])]) for own in found]


def conditions(table: Table, where: Where | None) -> list[Condition]:
    """Return the conditions that a row must all meet."""
    if where is None or isinstance(where, str):
        return [] if where is None else _parsed(table, where)
    if isinstance(where, Mapping):
        return [
            Condition(table.find(key, "where"), "==", [*map(str, listed(value))])
            for key, value in where.items()
        ]
    if not isinstance(where, (list, tuple)):
        raise TypeError(f"`where` is a text, a dict or a list of them, not {type(where).__name__}.")
    return [condition for own in where for condition in conditions(table, own)]


def listed(value: object) -> list:
    """Return an argument that takes one value or several as a list."""
    return list(value) if isinstance(value, (list, tuple, set, np.ndarray)) else [value]


def _comparable(
    table: Table, j: int, values: list[str], dayfirst: bool | None, timezone: str | None
) -> tuple[pd.Index, pd.Index]:
    """Return the cells of a column that are not missing, and some values, as numbers or dates."""
    filled = table.take(np.flatnonzero(table.text(j) != ""))
    if table.kinds[j] == "date":
        zone = "UTC" if table.format else timezone
        cells = parse_dates(filled.text(j), where=filled.where, dayfirst=dayfirst, timezone=zone)
        cells = cells.tz_convert(timezone) if timezone else cells
        given = parse_dates(pd.Series(values), where=lambda _: "`where`", dayfirst=dayfirst)
        return cells, in_zone(given, cells.tz)
    numbers = pd.to_numeric(pd.Series(values), errors="coerce")
    if numbers.isna().any():
        raise ValueError(
            f"`where` must compare column {table.label(j)} with a number, not {values[0][:60]!r}."
        )
    return pd.Index(filled.numbers(j, "value")), pd.Index([*map(float, values)])


def _meeting(
    table: Table, condition: Condition, dayfirst: bool | None, timezone: str | None
) -> np.ndarray:
    j, comparison, values = condition
    text = table.codes(j) if table.kinds[j] == "text" else table.text(j)
    known = np.array(text != "", bool)
    if comparison in _ORDERS:
        if table.kinds[j] not in ("number", "date"):
            raise ValueError(
                f"Column {table.label(j)} holds text, so `where` can use == or != on it."
            )
        cells, given = _comparable(table, j, values, dayfirst, timezone)
        met = known.copy()
        met[known] = _ORDERS[comparison](cells, given[0])
    else:
        met = np.array(text.isin(values), bool)
        if table.kinds[j] in ("number", "date"):
            with suppress(ValueError):  # codes such as 03401 or 1A are compared as text alone
                cells, given = _comparable(table, j, values, dayfirst, timezone)
                met[known] |= cells.isin(given)
        elif not met.any():
            met = np.array(text.str.lower().isin([value.lower() for value in values]), bool)
        if comparison == "!=":
            return ~met
    if len(blank := np.flatnonzero(~known & ~met)):
        warn(
            f"`where` left out {plural(len(blank), 'row')} in which {table.label(j)} is empty, "
            f"first at {table.where(blank[0])}."
        )
    return met


def selected(
    table: Table, where: Where | None, dayfirst: bool | None, timezone: str | None
) -> Table:
    """Return the rows that meet every condition."""
    for condition in conditions(table, where):
        met, j = _meeting(table, condition, dayfirst, timezone), condition.column
        if not met.any():
            raise ValueError(
                f"No row has {table.label(j)} {condition.comparison} "
                f"{listing(map(repr, condition.values))}, as `where` asks. That column holds "
                f"{listing(map(repr, table.text(j).unique()[:13]))}."
            )
        table = table.take(np.flatnonzero(met))
    return table


def types_in(table: Table, j: int) -> tuple[pd.Categorical, list]:
    """Return each row's type, and the names of them all."""
    cells = table.codes(j)
    problem = "is empty, so the event has no type: fill it in, or leave it out with `where`"
    refuse(cells == "", cells, f"cell of {table.label(j)}", problem, table.where)
    codes, names = pd.factorize(cells)
    check_type_count(len(names))
    return pd.Categorical.from_codes(codes, [*map(str, names)]), [*map(str, names)]


def grouping(table: Table, by: By | None) -> tuple[int, ...]:
    """Return the columns that name the sequences."""
    return () if by is None else tuple(table.find(key, "by") for key in listed(by))


def grouped(table: Table, by: By | None) -> tuple[Table, dict[str, np.ndarray] | None]:
    """Return the table with its ``grouping``, and each sequence's rows in order of appearance."""
    if not (columns := grouping(table, by)):
        return table, None
    names = table.text(columns[0]) if columns[1:] else table.codes(columns[0])
    for j in columns[1:]:
        names = (names + " / " + table.text(j)).str.replace("^ / | / $", "", regex=True)
    problem = "is empty, so the row is in no sequence: fill it in, or leave it out with `where`"
    refuse(names == "", names, f"cell of {table.label(columns[0])}", problem, table.where)
    codes, distinct = pd.factorize(names)
    check_limit("sequences", len(distinct), MAX_SEQUENCES, "Give `by` a column with fewer values")
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return replace(table, grouping=columns), dict(zip(map(str, distinct), rows, strict=False))
