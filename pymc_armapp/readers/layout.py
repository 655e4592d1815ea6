"""Find the header and the body of a table among titles, comments and totals."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

from pymc_armapp.data.messages import listing, plural, warn
from pymc_armapp.readers.cells import is_period, kind_of
from pymc_armapp.readers.delimited import is_comment
from pymc_armapp.readers.names import names_a_period, words_of
from pymc_armapp.readers.streams import Row

_VALUES = {"number", "date", "clock"}
#: A code such as 03401, which above shorter numbers is a heading.
_CODE = re.compile(r"0\d{4,}")
_USUAL_NAME = re.compile(r"t|times?|timestamp|dates?|datetime|counts?|cases|value", re.IGNORECASE)
_UNIT = re.compile(r"[(\[].*[)\]]|[-=:+]*|s|sec|seconds|min|minutes|h|hours|d|days|years|UTC")
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average)\b", re.IGNORECASE)


@dataclass
class Layout:
    """Column names, if any; the rows of data; the empty rows among them; and those left out."""

    names: list[str] | None
    body: list[Row]
    blanks: list[int]
    skipped: list[Row] = field(default_factory=list)

    def report(self) -> None:
        """Warn of the rows that have content and were left out."""
        if self.skipped:
            warn(
                f"Skipped {plural(len(self.skipped), 'line')} without data "
                f"({listing(line for line, _ in self.skipped)}), starting with "
                f"{' '.join(self.skipped[0][1]).strip()[:60]!r}. If that is wrong, set skip= and "
                "header=."
            )


def column_kind(cells: list[str]) -> str:
    """Return the commonest kind among the cells that are not missing."""
    kinds = Counter(kind for kind in map(kind_of, cells) if kind != "missing")
    return max(kinds, key=lambda kind: (kinds[kind], kind != "text"), default="missing")


def find_layout(rows: list[Row], header: bool | None, sep: str) -> Layout:
    """Sort rows into header and body and others."""
    filled, comments = _without_comments([row for row in rows if any(row[1])])
    if not filled:
        return Layout(None, [], [])
    sample = [cells for _, cells in filled[len(filled) // 4 :: 1 + len(filled) // 60]]
    valued = [cells for cells in sample if _has_value(cells)] or sample
    width = Counter(map(len, reversed(valued))).most_common(1)[0][0]
    kinds = [column_kind([c[j] for c in valued if j < len(c)]) for j in range(width)]
    typed = {j: kind for j, kind in enumerate(kinds) if kind in _VALUES}

    head, start = _find_header(filled, typed, width, header)
    names = None if head is None else filled[head][1]
    body = filled[start:]
    if header is None and body and (names is None or len(names) != width):
        top = 0 if head is None else filled[head][0]
        above = [cells for line, cells in comments if top < line < body[0][0]]
        if commented := _commented_header(above, width):  # anything above it is a title
            head, names = None, commented
    skipped = [row for i, row in enumerate(filled[:start]) if i != head]
    while body and _is_footer(body[-1][1], typed, width):
        skipped.append(body.pop())
    skipped += [row for row in body if row[1] == names]
    body = [row for row in body if row[1] != names]
    # A comment that looks like data may be a row whose first cell happens to start with "#".
    skipped += [r for r in comments if len(r[1]) == width and _matches(r[1], typed) > 0]
    first, last = (body[0][0], body[-1][0]) if body else (0, 0)
    top = first if head is None else filled[head][0]
    # A lone "" is how a missing value is written in one column, also at either end.
    blanks = [
        line
        for line, cells in rows
        if not any(cells)
        and (first < line < last or (cells == [""] and sep.strip(" ") and line > top))
    ]
    return Layout(*_align(names, body, width, sep), blanks, sorted(skipped))


def _without_comments(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    comments = [row for row in rows if is_comment(row[1][0])]
    if comments and len(comments) == len(rows) - 1 and comments[0] is rows[1]:
        return rows, []  # a header, then rows whose identifiers start with "#"
    lines = {line for line, _ in comments}
    return [row for row in rows if row[0] not in lines], comments


def _has_value(cells: list[str]) -> bool:
    return any(kind_of(cell) in _VALUES for cell in cells)


def _matches(cells: list[str], typed: dict[int, str]) -> int:
    """Count the cells that are of their column's kind."""
    return sum(j < len(cells) and kind_of(cells[j]) == kind for j, kind in typed.items())


def _is_words(cells: list[str], typed: dict[int, str]) -> bool:
    """Tell whether a row has words where the body has numbers or dates, as a header does."""
    kinds = [kind_of(cell) for j, cell in enumerate(cells) if j in typed or not typed]
    return not _matches(cells, typed) and "text" in (kinds or map(kind_of, cells))


def _heads_series(cells: list[str], typed: dict[int, str]) -> bool:
    """Tell whether a row is a header although it holds numbers: codes of places, or periods."""
    if any(
        kind_of(cells[j]) == "text" and names_a_period(words_of(cells[j]))
        for j in typed
        if j < len(cells)
    ):
        return True
    periods = [cell for j, cell in enumerate(cells) if typed.get(j) == "number" and is_period(cell)]
    if len(periods) < 3 or 2 * len(periods) < len(typed):
        return False
    years = [int(cell) for cell in periods if cell.isdecimal() and len(cell) == 4]
    return {abs(b - a) for a, b in pairwise(years)} <= {1}


def _find_header(
    rows: list[Row], typed: dict[int, str], width: int, header: bool | None
) -> tuple[int | None, int]:
    """Return the positions of the header, if there is one, and of the first row of data."""
    if header is not None:
        return (0, 1) if header else (None, 0)
    if len(rows[0][1]) > 1 and rows[0][1] == ["", *map(str, range(width - 1))]:
        return 0, 1  # pandas' names for unnamed columns
    coded = all(cell.isdecimal() and len(cell) == len(rows[0][1][0]) for cell in rows[0][1])
    below = [cell for _, cells in rows[1:200] for cell in cells]
    if coded and any(map(_CODE.fullmatch, rows[0][1])) and 0 < max(map(len, below), default=0) < 5:
        return 0, 1
    above = []
    for _, cells in rows[:1000]:
        clean = all(kind_of(cells[j]) != "text" for j in typed if j < len(cells))
        if clean and 2 * _matches(cells, typed) > len(typed) and not _heads_series(cells, typed):
            break
        above.append(cells)
    wordy = [
        i for i, cells in enumerate(above) if _is_words(cells, typed) or _heads_series(cells, typed)
    ]
    if not wordy:
        return None, 0

    def fit(i: int) -> tuple[int, bool, bool, int]:
        # The fullest row, unless it holds units or a damaged value; of equals, the lowest.
        cells = [cell for cell in above[i] if cell]
        known = any(_USUAL_NAME.fullmatch(cell) for cell in cells)
        odd = all(_UNIT.fullmatch(cell) or re.search(r"^#|\b\d", cell) for cell in cells)
        return -abs(len(cells) - width), known, not odd, i

    head = max(wordy, key=fit)
    start = head + 1
    while start < len(above) and _is_subheading(above[start], start in wordy):
        start += 1
    is_title = width > 1 and len(above[head]) == 1 and (width > 2 or " " in above[head][0])
    return None if is_title else head, start


def _is_subheading(cells: list[str], wordy: bool) -> bool:
    """Tell whether a row between the header and the data holds units or a rule."""
    if len(cells) == 1:
        return cells[0] != "-" and bool(_UNIT.fullmatch(cells[0]))
    return all(map(_UNIT.fullmatch, cells)) or (wordy and not re.search(r"\d\d", "".join(cells)))


def _is_footer(cells: list[str], typed: dict[int, str], width: int) -> bool:
    words = [cell for cell in cells if cell]
    if _TOTAL.fullmatch(words[0]) or (
        _TOTAL.match(words[0]) and _matches(cells, typed) < len(typed)
    ):
        return True
    # A note, unlike a damaged value, starts with a word and is a sentence or has a colon.
    note = re.match(r"\D+:|[^\d\s]\S*( \S+){2}", " ".join(words))
    alone = len(words) == 1 or len(cells) != width
    return bool(note) and alone and not _matches(cells, typed)


def _commented_header(comments: list[list[str]], width: int) -> list[str] | None:
    """Return the names in a last comment such as ``# time mag``, as NumPy writes them."""
    if not comments:
        return None
    names = [comments[-1][0].lstrip("#%/ "), *comments[-1][1:]]
    if len(names) == width + 1 and not names[0]:
        names = names[1:]
    return names if len(names) == width and not _has_value(names) else None


def _align(
    names: list[str] | None, body: list[Row], width: int, sep: str
) -> tuple[list[str] | None, list[Row]]:
    """Give every row one cell for each column, refusing rows whose cells may have shifted."""
    if names is not None and sep == " " and body and len(names) > width:
        # "date time" above cells that were kept together as one date.
        split = [(n, [w for c in cells for w in _unglue(c)]) for n, cells in body]
        if len(split[0][1]) == len(names):
            body, width = split, len(names)
    if names is not None and len(names) == width - 1 and any(c[-1] for _, c in body):
        firsts = [cells[0] for _, cells in body]
        if all(map(str.isdecimal, firsts)) and len(set(firsts)) == len(firsts):
            names = ["", *names]  # R leaves its row names without a heading
    if names is not None:
        width = len(names)
    for line, cells in body:
        if len(cells) != width:
            if any(cells[width:]) or sep == " ":
                raise ValueError(
                    f"Line {line} has {plural(len(cells), 'cell')}, but the table has "
                    f"{plural(width, 'column')}. Correct the line, or set sep=, decimal= or skip=."
                )
            cells[:] = (cells + [""] * width)[:width]
    return names, body


def _unglue(cell: str) -> list[str]:
    return cell.split(" ", 1) if re.match(r"[\d/.-]+ \d\d?:", cell) else [cell]
