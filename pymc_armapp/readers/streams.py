"""Get bytes from a path or stream, unpack and decode them, and open binary formats."""

import bz2
import codecs
import datetime
import gzip
import io
import lzma
import os
import sys
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, TypeAlias

import pandas as pd

from pymc_armapp.data.limits import MAX_EVENTS, MAX_FILE_BYTES, check_limit
from pymc_armapp.data.messages import listing
from pymc_armapp.readers.cells import kind_of, trim

#: A line number and the cells on that line.
Row = tuple[int, list[str]]

#: A path, an open file, or a table in memory.
File: TypeAlias = str | os.PathLike | IO | pd.DataFrame

_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
# UTF-32 first, since its mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SMALLER = "Keep only the columns and the period that you need"


def load(path: File) -> bytes:
    """Return the unpacked content of a file, a stream, or standard input for "-"."""
    if hasattr(path, "read"):
        data = _drain(path)
    elif str(path) == "-":
        data = _drain(getattr(sys.stdin, "buffer", sys.stdin))
    else:
        file = Path(path).expanduser()
        check_limit("bytes in the file", file.stat().st_size, MAX_FILE_BYTES, _SMALLER)
        with file.open("rb") as stream:
            data = stream.read() if file.is_file() else _drain(stream)
    try:
        for magic, unpack in _PACKED.items():
            if data.startswith(magic):
                # It is measured first, so that one that is too large never fills the memory.
                for _ in _chunks(unpack(io.BytesIO(data))):
                    pass
                return unpack(io.BytesIO(data)).read()
        return _unzip(data) if data.startswith(b"PK\x03\x04") else data
    except (
        OSError,
        EOFError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise ValueError(f"The file cannot be unpacked ({error}). Is it complete?") from error


def _chunks(stream: IO) -> Iterator[bytes]:
    size = 0
    while chunk := stream.read(2**22):
        size += len(chunk)
        check_limit("bytes in the file", size, MAX_FILE_BYTES, _SMALLER)
        yield chunk.encode() if isinstance(chunk, str) else chunk


def _drain(stream: Any) -> bytes:
    return b"".join(_chunks(stream))


def _unzip(data: bytes) -> bytes:
    """Return an archive's only file. Workbooks are archives too, and stay whole."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    size = sum(member.file_size for member in archive.infolist())
    check_limit("bytes in the file", size, MAX_FILE_BYTES, _SMALLER)
    names = [n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX")]
    if {"[Content_Types].xml", "mimetype"} & set(names):
        return data
    if len(names) != 1:
        raise ValueError(f"The archive holds {listing(names)}. Unpack it and read one file.")
    return archive.read(names[0])


def decode(data: bytes, encoding: str | None) -> str:
    """Return text with plain line ends."""
    try:
        text = data.decode(encoding or _detect_encoding(data))
    except (UnicodeError, LookupError) as error:
        raise ValueError(f"The file cannot be decoded ({error}). Correct encoding=.") from None
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if text.count("\x00") < len(text) / 500 + 2:
        text = text.replace("\x00", "")  # strays from a database export; binary files have many
    if "\x00" in text:
        raise ValueError(
            "The file is not a table. Save it as CSV, Excel or Parquet, or give its encoding=."
        )
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _detect_encoding(data: bytes) -> str:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    head = data[:1000]
    for half, name in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if half.count(0) > len(half) / 2:
            return name
    # Digits and separators are the same in all code pages, so a wrong one only garbles names.
    for name in ("utf-8", "cp1252"):
        try:
            data.decode(name)
        except UnicodeDecodeError:
            continue
        return name
    return "latin-1"


def read_parquet(data: bytes) -> pd.DataFrame:
    """Return a Parquet file's columns."""
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(data))
    except (OSError, ValueError) as error:
        raise ValueError(f"The Parquet file cannot be read: {error}") from error
    check_limit("rows", file.metadata.num_rows, MAX_EVENTS, _SMALLER)
    return file.read(use_threads=False).to_pandas(use_threads=False)


def read_sheet(data: bytes, sheet: str | int | None) -> list[Row]:
    """Return the cells of one sheet as text, to be read like those of any other table."""
    try:
        book = pd.read_excel(
            io.BytesIO(data), sheet_name=None, header=None, dtype=object, na_filter=False
        )
    except ImportError as error:
        raise ImportError(
            f"This workbook needs another package, or save it as CSV: {error}"
        ) from None
    except Exception as error:  # each engine has its own errors for a damaged file
        raise ValueError(f"The workbook cannot be read: {error}") from error
    names = list(book)
    if sheet is None:
        # Sheets of notes have few numbers or dates, if any.
        sizes = {n: book[n].head(50).map(_is_value).any(axis=1).sum() for n in names}
        found = [n for n in names if sizes[n] >= max(1, min(3, max(sizes.values())))] or names[:1]
    else:
        found = [name for name in names if name.casefold() == str(sheet).casefold()]
        if not found and str(sheet).isdecimal():
            found = names[int(sheet) :][:1]
    if len(found) != 1:
        cause = "Several sheets hold data" if found else f"There is no sheet {sheet!r}"
        raise ValueError(f"{cause}. Choose with sheet= among {listing(map(repr, found or names))}.")
    cells = book[found[0]].apply(_with_durations).to_numpy()
    return [(line, [trim(str(cell)) for cell in row]) for line, row in enumerate(cells, start=1)]


def _with_durations(column: pd.Series) -> pd.Series:
    """Undo the dates in early 1900 that durations of over a day become, among shorter ones."""
    if not any(isinstance(cell, datetime.time) for cell in column):
        return column
    zero, march = datetime.datetime(1899, 12, 31), datetime.datetime(1900, 3, 1)
    cells = [c - zero if isinstance(c, datetime.datetime) and c < march else c for c in column]
    return pd.Series(cells, column.index, object)


def _is_value(cell: object) -> bool:
    return kind_of(trim(str(cell))) in ("number", "date")
