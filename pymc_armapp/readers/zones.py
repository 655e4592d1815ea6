"""Columns that complete a time of day: AM or PM, and a time zone."""

import re

import numpy as np
import pandas as pd

from pymc_armapp.data.dates import localize, parse_dates
from pymc_armapp.data.messages import warn
from pymc_armapp.data.spellings import ZONES
from pymc_armapp.data.zones import utc_offsets
from pymc_armapp.readers.table import Table

_HALF = r"[AaPp]\.?[Mm]\.?"
_OFFSET = r"(?:UTC|GMT)?[+-]\d\d?(?::?[034][05])?"
_REGION = r"[A-Z][A-Za-z]+/[A-Za-z_/-]+"
_ZONE = rf"{_OFFSET}|{_REGION}|UTC|Z|[A-Z]{{2,3}}T"
_NAME = r"(?:tz|zone|time ?zone|zeitzone|(?:utc|gmt|tz) ?offset|offset)(?: (?:cd|code|name|abbr))?"


def _zone_column(table: Table, clock: int, j: int) -> int | None:
    """Return the column ``j`` if it holds the times' zone. Report one that only might."""
    own = "|".join(map(re.escape, ["time", "date", "event", *table.words[clock].split()]))
    if j < len(table.names) and table.all_match(j, _ZONE):
        # Without a name, +1000 is an offset only where a space alone parts it from the time.
        unnamed = not table.names[j] and (table.sep == " " or table.kinds[j] != "number")
        if unnamed or re.fullmatch(rf"(?:(?:{own}) )*{_NAME}", table.words[j]):
            return j
    for k, words in enumerate(table.words):
        if re.search(rf"\b{_NAME}$", words) and table.all_match(k, _ZONE):
            warn(
                f"The times are read as written, without the zones in {table.label(k)}. If those "
                "are theirs, put that column right after the times, and name it 'timezone'."
            )
    return None


def _as_offsets(table: Table, j: int, text: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Return a column of zones with the names of regions written as offsets."""
    zones = table.text(j).astype(object)
    for name in (name for name in zones.unique() if re.fullmatch(_REGION, name)):
        part = table.take(rows := np.flatnonzero(zones == name))
        dates = parse_dates(text.iloc[rows], where=part.where, dayfirst=dayfirst)
        minutes = utc_offsets(localize(dates, name, part.where)).astype(int)
        zones.iloc[rows] = [
            f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in minutes
        ]
    return zones


def dates_with_suffixes(
    table: Table, text: pd.Series, clock: int, dayfirst: bool | None, timezone: str | None
) -> pd.DatetimeIndex:
    """Parse dates, with any AM or PM and any zone in the columns that follow ``clock``."""
    bare, j = text.str.contains(r"[:h]\d[\d.,]*(?: [AaPp][Mm])?$"), clock + 1
    bare &= ~text.str.contains(r"\d:\d\d\S* ?[+-]\d\d?:\d\d$")
    if j < len(table.names) and table.all_match(j, _HALF):
        text, j = text.mask(bare, text + " " + table.text(j)), j + 1
    if bare.any() and (found := _zone_column(table, clock, j)) is not None:
        names = [name for name in table.text(found).unique() if name]
        unclear = [name for name in names if name.isalpha() and name.lower() not in ZONES]
        if len(names) == 1 and re.fullmatch(_REGION, names[0]):
            dates = parse_dates(text, where=table.where, dayfirst=dayfirst, timezone=names[0])
            return localize(dates, timezone, table.where)
        if not unclear:
            text = text.mask(bare, text + " " + _as_offsets(table, found, text, dayfirst))
        elif timezone is None and len(names) > 1:
            raise ValueError(
                f"The zone {unclear[0]!r} in column {table.label(found)} means different things "
                "in different countries. Name it, as in timezone='America/Chicago'."
            )
    return parse_dates(text, where=table.where, dayfirst=dayfirst, timezone=timezone)
