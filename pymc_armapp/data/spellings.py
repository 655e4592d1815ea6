"""Split one written date into its fields, without guessing the order of day and month.

General parsers such as dateutil decide that order value by value, and fill absent fields from
today's date. Either would misread a column in silence.
"""

import datetime as dt
import re
import unicodedata
from typing import NamedTuple

_MONTH_NAMES = (
    "january januar janvier janv enero ene",
    "february februar février févr febrero",
    "march märz mär mrz mars marzo",
    "april avril avr abril abr",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet juil julio",
    "august août agosto ago",
    "september sept septembre septiembre",
    "october oktober okt octobre octubre",
    "november novembre noviembre",
    "december dezember dez décembre déc diciembre dic",
)
MONTHS = {
    name: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in (names[:3], *names.split())
}
# Abbreviations with several common meanings (CST, IST, BST) are left out.
ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
ZONES |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "jst": 9}

_CLOCK = re.compile(
    r"(?:^|(?<=[\st_,]))(?P<h>\d\d?)(?::(?P<m>\d\d?)(?::(?P<s>\d\d?)(?:[.,](?P<f>\d+))?)?"
    r"|(?=\s*[ap]\.?m\b))\s*(?:(?P<half>[ap])\.?m\b\.?)?"
    rf"\s*(?P<zone>(?:{'|'.join(ZONES)})\b)?\s*(?:(?P<sign>[+-])(?P<oh>\d\d?):?(?P<om>\d\d)?\b)?"
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[t _]?(\d\d)(\d\d)(\d\d)?(\.\d+)?(z|[+-][\d:]+)?)?")
_FILLER = re.compile(
    r"\b(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|of|at|de|uhr)\b"
    r"|(?<=\d)(?:st|nd|rd|th|t)\b"
)


class Day(NamedTuple):
    """A date's fields. If `style` names a separator, month and day may be the other way round."""

    year: int
    month: int
    day: int
    style: str = ""
    short: bool = False  # whether the year has two digits


class Spelling(NamedTuple):
    """A date, a time of day in nanoseconds, and a UTC offset in minutes; any may be absent."""

    day: Day | None
    clock: int | None
    offset: int | None


def split_date(text: str) -> Spelling | None:
    """Return the fields of a date, a time of day or both; None if `text` is neither."""
    text = unicodedata.normalize("NFKC", text).lower().strip()
    text = re.sub("[\u2010-\u2015\u2212]", "-", text)
    text = re.sub(r"\b(\d\d?)h(\d\d)\b", r"\1:\2", text)
    if compact := _COMPACT.fullmatch(text):
        y, mo, d, h, m, s, fraction, zone = compact.groups("")
        text = f"{y}-{mo}-{d}" + (f" {h}:{m}:{s or 0}{fraction}{zone}" if h else "")
    clock = offset = None
    if found := _CLOCK.search(text):
        clock, offset = _clock(found), _offset(found)
        text = f"{text[: found.start()]} {text[found.end() :]}"
        if clock is None:
            return None
        if not text.strip():
            return Spelling(None, clock, offset)
    day = _day(_FILLER.sub(" ", text).strip(" ,._"))
    return None if day is None else Spelling(day, clock, offset)


def _clock(found: re.Match[str]) -> int | None:
    hour, minute, second = (int(found[name] or 0) for name in "hms")
    if found["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (found["half"] == "p")
    seconds = hour * 3600 + minute * 60 + second
    if minute > 59 or (hour > 23 and seconds != 86400):
        return None
    return seconds * 10**9 + int((found["f"] or "")[:9].ljust(9, "0"))


def _offset(found: re.Match[str]) -> int | None:
    if found["sign"]:
        return int(found["sign"] + "1") * (60 * int(found["oh"]) + int(found["om"] or 0))
    return 60 * ZONES[found["zone"]] if found["zone"] else None


def _day(text: str) -> Day | None:
    if m := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
        return Day(int(m[1]), int(m[2]), int(m[3]))
    if m := re.fullmatch(r"(\d{4})([-/. 年]) ?(\d\d?)(?:\2|月) ?(\d\d?)日?", text):
        return Day(int(m[1]), int(m[3]), int(m[4]))
    if m := re.fullmatch(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)", text):
        return Day(int(m[4]), int(m[1]), int(m[3]), m[2], len(m[4]) == 2)
    if m := re.fullmatch(r"(\d{4})[-/m](\d\d?)", text):
        return Day(int(m[1]), int(m[2]), 1)
    if m := re.fullmatch(r"(\d\d?)[-/](\d{4})", text):
        return Day(int(m[2]), int(m[1]), 1)
    if m := re.fullmatch(r"(\d{4})[- ]?q([1-4])", text):
        return Day(int(m[1]), 3 * int(m[2]) - 2, 1)
    if m := re.fullmatch(r"(\d{4})[- ]?w(\d\d?)(?:-?([1-7]))?", text):
        try:
            date = dt.date.fromisocalendar(int(m[1]), int(m[2]), int(m[3] or 1))
        except ValueError:
            return None
        return Day(date.year, date.month, date.day)
    return _named_month(re.findall(r"\d+|[^\d\s,./-]+", text))


def _named_month(words: list[str]) -> Day | None:
    months = [MONTHS[word] for word in words if word in MONTHS]
    numbers = [word for word in words if word.isdecimal()]
    if len(months) != 1 or len(numbers) != len(words) - 1:
        return None
    match [len(number) for number in numbers]:
        case [4]:
            return Day(int(numbers[0]), months[0], 1)
        case [4, 1 | 2]:
            return Day(int(numbers[0]), months[0], int(numbers[1]))
        case [1 | 2, 2 | 4]:
            return Day(int(numbers[1]), months[0], int(numbers[0]), short=len(numbers[1]) == 2)
    return None
