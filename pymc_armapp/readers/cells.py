"""Tell what a cell of text holds, and read a column of written numbers."""

import re
import unicodedata
from contextlib import suppress

import numpy as np
import pandas as pd

from pymc_armapp.data.messages import Locate, refuse
from pymc_armapp.data.spellings import split_date

MISSING = {"", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "<na>", "#n/a", "#na"}
MISSING |= {"missing", "unknown", "-", "--", "\u2013", "\u2014", ".", "..", "?", "\\n"}

#: As pandas and Python write a timedelta, and as spreadsheets write the hours past a day.
DURATION = (
    r"\d+ days?(?:,? \d\d?:\d\d:\d\d(?:\.\d+)?)?|(?:2[4-9]|[3-9]\d|\d{3,}):\d\d(?::\d\d(?:\.\d+)?)?"
)

#: 2021-W06, 2021-KW06 or KW 6/2021; and 2020/21 or 2020-2021.
WEEK = (
    r"(?i:[12]\d{3}[-/ _]?(?:k?w|ew|wk|week|se) ?\d\d?"
    r"|(?:k?w|ew|wk|week) ?\d\d?[-/ .,]{1,2}[12]\d{3})"
)
SEASON = r"[12]\d{3}[-/\u2013](?:\d\d|[12]\d{3})"
_BOUND = r"(?:[<>≤≥]=?|less than|under) ?\d+|\d{1,2} ?(?:-|\u2013|to) ?\d{1,2}"
#: What agencies write in place of a count that could identify someone.
SUPPRESSED = re.compile(
    rf"{_BOUND}|\*+|[xcsu†‡]|\[\w\]|\(\w\)|nr|np|supp\w*\.?|redacted|masked", re.IGNORECASE
)

_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060"
_EXPONENT = r"(?:e[+-]?\d+)?"
# By decimal mark. The other mark, a space or an apostrophe may group the digits.
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+"
        rf"|[1-9]\d?(?:{other}\d\d)+{other}\d{{3}})"
        rf"(?:[{mark}]\d*)?{bare}){_EXPONENT}|[+-]?inf(?:inity)?"
    )
    for mark, other, bare in ((".", ",", r"|\.\d+"), (",", r"\.", ""))
}


def trim(cell: str) -> str:
    """Remove padding, and the quotes and formula that spreadsheets put around text."""
    cell = cell.strip()
    if not cell.isascii():
        cell = cell.strip(_INVISIBLE).strip()
    if cell[:1] in "'=\u201c\u2018" and cell:
        cell = re.sub(r'^="(.*)"$', r"\1", cell).strip("'\u201c\u201d\u2018\u2019").strip()
    return cell


def _plain(cell: str) -> str:
    cell = unicodedata.normalize("NFKC", cell).lower().replace("\u2019", "'")
    cell = re.sub("[\u2212\u2013]", "-", re.sub(r"\s*[$€£¥]\s*", "", cell))
    return re.sub(r"(?<=\d)d(?=[+-]\d)", "e", cell)  # Fortran's exponent


def kind_of(cell: str) -> str:
    """Return "missing", "number", "date", "clock" or "text"."""
    if cell.lower() in MISSING:
        return "missing"
    if len(cell) > 80:
        return "text"
    plain = _plain(cell)
    if any(pattern.fullmatch(plain) for pattern in _NUMBER.values()) or re.fullmatch(_BOUND, plain):
        return "number"
    if re.fullmatch(DURATION, cell):
        return "clock"
    spelling = split_date(cell)
    if spelling is None:
        return "text"
    return "clock" if spelling.day is None else "date"


def is_period(cell: str) -> bool:
    """Tell whether a heading is a date, a week or a year."""
    return kind_of(cell) == "date" or bool(re.fullmatch(rf"{WEEK}|(?:1[89]|20)\d\d", cell))


def decimal_shown(cells: list[str]) -> str | None:
    """Return the decimal mark that the cells prove, if they agree on one."""
    fits = [[mark for mark in _NUMBER if _NUMBER[mark].fullmatch(_plain(c))] for c in cells]
    proven = {marks[0] for marks in fits if len(marks) == 1}
    return proven.pop() if len(proven) == 1 else None


def parse_numbers(
    text: pd.Series, what: str, where: Locate, decimal: str | None, likely: str | None
) -> np.ndarray:
    """Return floats, with NaN for missing cells.

    `decimal` is the user's choice. Without it the column decides, then the file's `likely` mark;
    a value such as 1,234 that is still open is refused.
    """
    if (decimal or likely) == ".":
        with suppress(ValueError):
            if isinstance(text.dtype, pd.StringDtype):  # Arrow's cast is exact, and far quicker
                return np.array(text.mask(text == "").astype("float64[pyarrow]").astype(float))
            return np.array(text.tolist(), dtype=np.float64)
    codes, distinct = pd.factorize(text)
    plain = [_plain(cell) for cell in distinct]
    present = np.array([cell not in MISSING for cell in plain], dtype=bool)[codes]
    point, comma = (np.array([_read(cell, mark) for cell in plain], float)[codes] for mark in ".,")
    if decimal is None:
        refuse(present & np.isnan(point) & np.isnan(comma), text, what, "is not a number", where)
        failures = [(present & np.isnan(reading)).sum() for reading in (point, comma)]
        if failures[0] != failures[1] or failures[0]:
            decimal = ".,"[int(np.argmin(failures))]
        elif likely is None and what == "count" and text.str.fullmatch(r"[1-9]\d\d").any():
            # Beside a count of 987, 1,012 can only be one of over a thousand.
            return np.fmax(point, comma)
        elif likely is None:
            problem = "may have a decimal mark or a thousands mark: give decimal='.' or decimal=','"
            refuse(present & (point != comma), text, what, problem, where)
    decimal = decimal or likely or "."
    values = point if decimal == "." else comma
    problem = f"is not a number with decimal={decimal!r}"
    refuse(present & np.isnan(values), text, what, problem, where)
    return values


def _read(cell: str, mark: str) -> float:
    if not _NUMBER[mark].fullmatch(cell):
        return np.nan
    return float(re.sub("[, ']" if mark == "." else "[. ']", "", cell).replace(",", "."))
