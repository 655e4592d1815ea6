"""Sections laid out as plain text, and as one self-contained page."""

import base64
import re
import shutil
import sys
import textwrap
from html import escape
from typing import NamedTuple

import pandas as pd

from pymc_armapp.workflow.report.figures import Picture
from pymc_armapp.workflow.storage.saved import version

ANSWER, FOUND, NOTES, LINKS = "Answer", "What was found", "Notes", "Links between types"
READINGS = "Readings"

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 58rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem; line-height: 1.25 }
h2 { font-size: 1.15rem; margin: 1.8rem 0 .4rem }
p { margin: .4rem 0 }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap }
th, td { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #ddd }
thead th { border-bottom-color: #222 }
.words { text-align: left }
.notes { background: #fff6e0; border-left: 4px solid #e69f00; padding: .1rem 1rem; margin: 1rem 0 }
.answer { background: #eef5fa; border-left: 4px solid #0072b2; padding: .1rem 1rem .5rem;
          margin: 1rem 0; font-size: 1.1rem }
.notes h2, .answer h2 { margin-top: .6rem }
.notes ul { padding-left: 1.2rem; margin: .4rem 0 .8rem }
.figures { display: flex; flex-wrap: wrap; gap: 1.5rem 1rem }
figure { margin: 0; flex: 1 1 20rem; max-width: 28.5rem; break-inside: avoid }
figure.wide { flex-basis: 100%; max-width: 100% }
img { width: 100% }
figcaption, footer { font-size: .875rem; color: #555 }
footer { margin-top: 2rem }
"""
#: The pictures that stand under a section, and not among the figures at the end.
_PLACES = {"shares": ANSWER, "network": LINKS, "sensitivity": READINGS}
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Section(NamedTuple):
    """A title, a table of text with its first column for names, and the sentences beneath it."""

    title: str
    lines: list[str]
    table: pd.DataFrame | None = None


def printable(text: str) -> str:
    """Replace control characters, so that a user's text cannot steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "?", text)


def wrap(text: str, bullet: str = "") -> str:
    """Fit a paragraph to the terminal. In a pipe it stays one line, for grep."""
    if not sys.stdout.isatty():
        return bullet + text
    return textwrap.fill(
        text,
        min(shutil.get_terminal_size().columns, 100),
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_on_hyphens=False,
        break_long_words=False,
    )


def _cells(table: pd.DataFrame) -> tuple[list[list[str]], list[bool]]:
    """Return the rows, headings first, and which columns hold words and not numbers."""
    rows = [[table.index.name or "", *table.columns], *table.itertuples()]
    words = [True, *(name in ("meaning", "model has") for name in table.columns)]
    return [[str(cell) for cell in row] for row in rows], words


def _text_table(table: pd.DataFrame) -> list[str]:
    rows, words = _cells(table)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    forms = [f"{'<' if left else '>'}{width}" for left, width in zip(words, widths, strict=True)]
    return ["  " + "  ".join(map(format, row, forms)).rstrip() for row in rows]


def text(title: str, sections: list[Section]) -> str:
    """Lay sections out for a terminal or a pipe."""
    lines = [title]
    for section in sections:
        lines += ["", section.title] if section.title else []
        lines += [] if section.table is None else _text_table(section.table)
        bullet = "  - " if section.title == NOTES else "  "
        lines += [wrap(line, bullet) for line in section.lines]
    return printable("\n".join(lines))


def closing(where: str, moved: list[str]) -> str:
    """Say where the results are, and which of the user's files were renamed."""
    return printable("\n".join(["", *moved, where]))


def _html_row(row: list[str], words: list[bool], tag: str) -> str:
    cells = (
        f"<{tag}{' class=words' * left}>{escape(cell)}</{tag}>"
        for cell, left in zip(row, words, strict=True)
    )
    return f"<tr>{''.join(cells)}</tr>"


def _html_section(section: Section) -> str:
    parts = [f"<h2>{escape(section.title)}</h2>"] if section.title else []
    if section.title == NOTES:
        items = "".join(f"<li>{escape(line)}</li>" for line in section.lines)
        return f"<section class=notes>{parts[0]}<ul>{items}</ul></section>"
    if section.table is not None:
        (head, *rows), words = _cells(section.table)
        body = "\n".join(_html_row(row, words, "td") for row in rows)
        parts.append(
            f"<div class=scroll><table><thead>{_html_row(head, words, 'th')}</thead>"
            f"<tbody>{body}</tbody></table></div>"
        )
    parts += [f"<p>{escape(line)}</p>" for line in section.lines]
    return (
        f"<section{' class=answer' * (section.title == ANSWER)}>" + "\n".join(parts) + "</section>"
    )


def _html_figure(picture: Picture) -> str:
    return (
        f'<figure{" class=wide" * picture.wide}><img alt="{picture.name}" '
        f'src="data:image/png;base64,{base64.b64encode(picture.png).decode()}">'
        f"<figcaption>{escape(picture.caption)}</figcaption></figure>"
    )


def fragment(title: str, sections: list[Section]) -> str:
    """Lay sections out for a notebook, which has styles of its own."""
    return "\n".join([f"<div><h1>{escape(title)}</h1>", *map(_html_section, sections), "</div>"])


def html(title: str, sections: list[Section], pictures: list[Picture]) -> str:
    """Lay sections and pictures out as a page that needs no other file.

    It opens with the answer and its picture, what was found, and the doubts.
    """
    ordered = sorted(
        sections, key=lambda own: own.title not in ("", ANSWER, READINGS, LINKS, FOUND, NOTES)
    )
    body = [f"<h1>{escape(title)}</h1>"]
    for section in ordered:
        beside = (own for own in pictures if _PLACES.get(own.name) == section.title)
        body += [_html_section(section), *map(_html_figure, beside)]
    if rest := [picture for picture in pictures if picture.name not in _PLACES]:
        body += ["<h2>Figures</h2><div class=figures>", *map(_html_figure, rest), "</div>"]
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body>",
            *body,
            f"<footer>Made by armapp {escape(version())}.</footer></body></html>\n",
        ]
    )
