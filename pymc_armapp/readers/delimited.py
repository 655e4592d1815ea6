"""Split text into rows of cells, finding the separator."""

import csv
import re
from collections import Counter
from collections.abc import Iterator

from pymc_armapp.data.limits import MAX_EVENTS, check_limit
from pymc_armapp.readers.cells import MISSING, kind_of, trim
from pymc_armapp.readers.streams import Row

_ONE_COLUMN = "\x00"  # a separator that decoded text never holds
_CLOCK = r"\d\d?:\d\d[\d:.,]*(?:Z|[+-][\d:]+)?(?: [AaPp][Mm]\b)?"
_WIDE_GAP = re.compile(r"\s{2,}")
_WORD = re.compile(rf'"([^"]*)"|((?:\d+[-/.]\d+[-/.]\d+ )?{_CLOCK}(?!\S)|\S+)')


def is_comment(text: str) -> bool:
    """Tell whether a line, or its first cell, starts a comment."""
    starts = text.startswith(("#", "%", "//", "```"))
    return starts and not re.match(r"#(N/A|NA\b|[A-Z/0]+[!?])", text)  # a spreadsheet's errors


def split_text(text: str, sep: str | None, decimal: str | None) -> tuple[list[Row], str]:
    """Return the rows of `text`, and their separator: a space stands for any white space."""
    check_limit("lines", text.count("\n"), MAX_EVENTS + 1000, "Analyse a shorter period")
    lines = text.removesuffix("\n").split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), flags=re.IGNORECASE):
        sep, lines[0] = sep or declared[1], ""
    sep = {"\\t": "\t", "tab": "\t", "space": " "}.get(sep or "", sep)
    if sep is not None and len(sep) != 1:
        raise ValueError(f"sep must be one character, such as ';' or '\\t', not {sep!r}.")
    sep = sep or _find_separator(lines, decimal)
    if sep == " " and _is_aligned(lines):
        return [(n, _WIDE_GAP.split(line.strip())) for n, line in enumerate(lines, start=1)], sep
    try:
        return list(_rows(lines, sep)), sep
    except csv.Error as error:
        raise ValueError(f"The table cannot be split ({error}). Is a quote left open?") from None


def _is_aligned(lines: list[str]) -> bool:
    """Tell whether wide gaps part the columns, while single spaces occur inside cells."""
    sample = [line.strip() for line in lines[:500] if line.strip() and not is_comment(line)]
    wide = {len(_WIDE_GAP.split(line)) for line in sample}
    return len(wide) == 1 and wide != {1} and len({len(_WORD.findall(s)) for s in sample}) > 1


def _rows(lines: list[str], sep: str) -> Iterator[Row]:
    if sep == " ":
        for number, line in enumerate(lines, start=1):
            quick = '"' not in line and ":" not in line
            words = line.split() if quick else [a or b for a, b in _WORD.findall(line)]
            yield number, [trim(word) for word in words]
        return
    # A quote in a comment must not open a cell.
    number = 1
    source = (
        (line.replace('"', "") if at == number and is_comment(line) else line) + "\n"
        for at, line in enumerate(lines, start=1)
    )
    reader = csv.reader(source, delimiter=sep, skipinitialspace=True)
    for cells in reader:
        if reader.line_num > number and _swallows_rows(lines[number - 1 : reader.line_num], sep):
            raise ValueError(
                f"A quote on line {number} stays open until line {reader.line_num}, hiding the "
                "rows between. Close or remove it."
            )
        yield number, [trim(cell) for cell in cells]
        number = reader.line_num + 1


def _swallows_rows(lines: list[str], sep: str) -> bool:
    """Tell a stray quote from a cell of several lines: the next line looks like the first."""
    first, second = ([kind_of(trim(c.strip('"'))) for c in line.split(sep)] for line in lines[:2])
    alike = first == second and bool({"number", "date"} & set(first))
    return alike or "".join(lines).count('"') % 2 == 1


def _find_separator(lines: list[str], decimal: str | None) -> str:
    """Choose the separator that leaves the most lines as rows of numbers and dates."""
    content = [line for line in lines[:5000] if line.strip() and not is_comment(line.lstrip())]
    sample = content[:: 1 + len(content) // 60]

    def score(sep: str) -> float:
        rows = [_split_alone(line, sep) for line in sample]
        filled = [[kind_of(c) for c in row if c.lower() not in MISSING] for row in rows]
        widths = Counter(len(r) for r, k in zip(rows, filled, strict=True) if set(k) - {"text"})
        if not widths:
            return float(sep in sample[-1]) / 10 if sample else 0.0
        if sep != _ONE_COLUMN and max(widths) == 1:
            return 0.0
        # Rows may lack their last cells, but most have the same width.
        return (widths.total() + widths.most_common(1)[0][1] / 10) / len(sample)

    # In order of preference: a comma may be a decimal mark, and a space part of a date.
    scores = {sep: score(sep) for sep in ("\t", ";", "|", _ONE_COLUMN, ",", " ")}
    for sep in "\t;|,":
        if sum(sep in line for line in sample) < len(sample) / 3:
            scores[sep] = 0.0
    best = max(scores.values())
    close = [sep for sep, value in scores.items() if value >= 0.8 * best]
    sep = close[0] if best else _ONE_COLUMN
    if sep == "," and " " in close and all(re.search(r"[^,\s]\s+[^,\s]", s) for s in sample):
        words = [kind_of(word) for word in _split_alone(sample[-1], " ")]
        if words.count("text") < [*map(kind_of, _split_alone(sample[-1], ","))].count("text"):
            return " "
    if sep == _ONE_COLUMN and any(scores[other] for other in ", "):
        return _one_column_or_two(content, scores, decimal)
    return sep


def _one_column_or_two(lines: list[str], scores: dict[str, float], decimal: str | None) -> str:
    """Settle lines such as ``1,5`` and ``2 100``, which are one number or two."""
    start = next((i for i, line in enumerate(lines) if kind_of(trim(line)) != "text"), 0)
    header, body = lines[start - 1].strip() if start else "", lines[start : start + 200]
    sep = "," if scores[","] >= scores[" "] else " "
    widths = {len(_split_alone(line, sep)) for line in body}
    if header and widths == {len(_split_alone(header, sep))} and (sep == "," or _numeric(body)):
        return sep
    if header or len(widths) > 1 or decimal == "," or not _numeric(body):
        return _ONE_COLUMN
    if decimal == "." or re.match(r"0\d", body[0].strip()):  # a code, which no decimal starts with
        return sep
    raise ValueError(
        f"Lines such as {body[0].strip()!r} may hold one number or two. "
        f"Give decimal=',' for one, or sep={sep!r} for two."
    )


def _numeric(lines: list[str]) -> bool:
    return kind_of(trim(lines[0])) == "number"


def _split_alone(line: str, sep: str) -> list[str]:
    return next(_rows([line[:50_000]], sep))[1]
