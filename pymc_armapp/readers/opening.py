"""Open any supported source as a `Table`, telling its format from its content and not its name."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pymc_armapp.data.limits import MAX_EVENTS, check_limit
from pymc_armapp.data.obspy import catalogue_frame, is_catalogue
from pymc_armapp.readers import formats
from pymc_armapp.readers.bulk import Bulk
from pymc_armapp.readers.delimited import split_text
from pymc_armapp.readers.layout import Layout, find_layout
from pymc_armapp.readers.streams import File, Row, decode, load, read_parquet, read_sheet
from pymc_armapp.readers.table import Columns, Table

#: Guesses from a sample which columns will be used, so that one pass fetches them all.
Needed = Callable[[Table], Iterable[int]]
#: Not XML: a count such as <5, or a heading such as <DATE>, as exchanges write them.
_HEADING = re.compile(r"<\d|<[\w /]+>(?:[,;|]|[ \t]+<[A-Z]+>|\s+\d)")


@dataclass(frozen=True)
class Dialect:
    """What the user said of a file's layout. ``two_columns`` shows that ``1,5`` is two numbers."""

    sep: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | int | None
    header: bool | None
    skip: int
    two_columns: bool

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if not (self.header is None or isinstance(self.header, bool)) or self.skip < 0:
            raise ValueError(
                "header must be True or False, and skip the number of lines to ignore."
            )

    def text(self, data: bytes) -> str:
        """Decode a file. Skipped lines are emptied, so that line numbers stay those of the file."""
        pieces = decode(data, self.encoding).split("\n", self.skip)
        return "\n" * self.skip + pieces[-1] if len(pieces) > self.skip else ""

    def split(self, text: str) -> tuple[list[Row], str]:
        """Return the rows, and their separator."""
        return split_text(text, self.sep, "." if self.two_columns else self.decimal)


def _laid_out(layout: Layout, sep: str, decimal: str | None) -> Table:
    if layout.names is None and not layout.body:
        raise ValueError("The file is empty.")
    names = layout.names or [""] * len(layout.body[0][1])
    columns = Columns(lambda j: pd.Series([cells[j] for _, cells in layout.body], dtype=object))
    some = layout.body[:: 1 + len(layout.body) // 100]
    samples = [[cells[j] for _, cells in some] for j in range(len(names))]
    lines = np.array([line for line, _ in layout.body], dtype=int)
    table = Table(
        columns, names, samples, lines, np.arange(len(lines)), layout.blanks, sep, decimal
    )
    if layout.names is None and formats.is_zmap(samples):
        return replace(table, names=[*formats.ZMAP, *names[10:]][: len(names)], format="ZMAP")
    if table.words[:2] == ["eventid", "time"] and "magtype" in table.words:
        return replace(table, format="FDSN text")
    return table


def _in_bulk(data: bytes, dialect: Dialect, needed: Needed) -> Table | None:
    bulk = Bulk.of(
        data, dialect.encoding, dialect.header, lambda own: dialect.split(dialect.text(own))
    )
    if bulk is None:
        return None
    check_limit("lines", bulk.size, MAX_EVENTS, "Analyse a shorter period")
    sample = _laid_out(bulk.layout, bulk.sep, dialect.decimal)
    if (known := bulk.columns({0, *needed(sample)})) is None or bulk.has_strays(known[0]):
        return None

    def fetch(j: int) -> pd.Series:
        if j in known:
            return known[j]
        found = bulk.columns([j]) or _in_cells(dialect.text(data), dialect, quiet=True).columns
        return found[j]

    bulk.layout.report()
    rows = np.arange(bulk.size)
    return replace(sample, columns=Columns(fetch), lines=bulk.first + rows, rows=rows)


def _in_cells(text: str, dialect: Dialect, quiet: bool = False) -> Table:
    rows, sep = dialect.split(text)
    layout = find_layout(rows, dialect.header, sep)
    if not quiet:
        layout.report()
    return _laid_out(layout, sep, dialect.decimal)


def _of_frame(frame: pd.DataFrame, decimal: str | None) -> Table:
    """Return a frame's columns, and an index that has meaning among them."""
    plain = frame.index.name is None and frame.index.dtype.kind in "iu"
    return replace(Table.of(frame.reset_index(drop=plain, allow_duplicates=True)), decimal=decimal)


def read_table(source: File, dialect: Dialect, needed: Needed) -> Table:
    """Read a file, a DataFrame or an ObsPy catalogue."""
    if is_catalogue(source):
        return Table.of(catalogue_frame(source), "ObsPy")
    if isinstance(source, pd.DataFrame):
        return _of_frame(source, dialect.decimal)
    data = load(source)
    if data.startswith(b"PAR1"):
        return _of_frame(read_parquet(data), dialect.decimal)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        layout = find_layout(read_sheet(data, dialect.sheet)[dialect.skip :], dialect.header, "")
        layout.report()
        return _laid_out(layout, "", dialect.decimal)
    if re.search(rb"(?m)^CENTROID: +[-\d]", data[:1000]):
        raise ValueError(
            "The file is in the Global CMT's NDK format, which is not read. Convert it with ObsPy: "
            "obspy.read_events(file).write('events.xml', 'QUAKEML')."
        )
    opening = (
        data[:1000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").decode("latin-1")
    )
    marked_up = opening[:1] in ("<", "{") and not _HEADING.match(opening)
    if not marked_up and (table := _in_bulk(data, dialect, needed)):
        return table
    text = dialect.text(data)
    opening = text[:1000].lstrip()
    if opening[:1] == "<" and not _HEADING.match(opening):
        return Table.of(formats.read_quakeml(text), "QuakeML")
    if opening[:1] == "{" or opening[:2] in ("[{", "[["):
        return Table.of(formats.read_geojson(text), "GeoJSON")
    return _in_cells(text, dialect)
