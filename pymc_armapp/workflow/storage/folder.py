"""A folder of results that changes all at once, and never loses a file of the user's.

A manifest holds the digest of each file that armapp wrote. Only a file that still has that digest
is ever replaced or removed.
"""

import hashlib
import json
import os
import re
import shutil
import signal
import socket
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import pandas as pd

MANIFEST = ".armapp-files.json"
_DRAFT, _OWNER = ".armapp-draft-", "owner"
#: Files that would pass for part of a new fit, were a changed copy left under the same name.
_OF_A_FIT = (
    *("posterior.nc", "estimate.nc", "shares.csv", "comparison.csv", "branching.csv"),
    *("forecast.csv", "sequences.csv", "reproduction.csv", "quantiles.csv", "forecast-check.csv"),
    *("network.csv", "type-shares.csv", "forecast-types.csv"),
    *("origins.csv", "sensitivity.csv", "episodes.csv"),
)


@contextmanager
def on_interrupt(handler: Callable | int) -> Iterator[None]:
    """Handle Ctrl-C in another way for a while. Only the main thread can."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def spare_name(path: Path, mark: str = ".kept-") -> Path:
    """Return a numbered name beside a path that nothing has yet."""
    names = (path.with_stem(f"{path.stem}{mark}{number}") for number in count(1))
    return next(name for name in names if not os.path.lexists(name))


def _in_use(draft: Path) -> bool:
    """Tell whether a draft's run may be alive. Where that cannot be seen, it has a week."""
    try:
        host, _, number = (draft / _OWNER).read_text().rpartition(" ")
        if host != socket.gethostname() or os.name != "posix":
            return time.time() - draft.stat().st_mtime < 7 * 86400
        os.kill(int(number), 0)  # signal 0 only asks whether it is there
    except PermissionError:
        return True
    except (OSError, ValueError, OverflowError):
        return False
    return True


class Results:
    """Files are written in ``draft``, and `publish` moves them to ``path``."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser()

    def __enter__(self) -> "Results":
        if self.path.exists() and not self.path.is_dir():
            raise ValueError(f"{self.path} is a file. Give --out a folder.")
        self._created = [p for p in (self.path, *self.path.parents) if not p.exists()]
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._clear_abandoned()
            self._work = Path(tempfile.mkdtemp(prefix=_DRAFT, dir=self.path))
            (self._work / _OWNER).write_text(f"{socket.gethostname()} {os.getpid()}")
        except OSError as error:
            raise ValueError(
                f"Cannot write in {self.path}: {error.strerror}. Choose another --out."
            ) from None
        self.draft, self._old = self._work / "new", self._work / "old"
        self.draft.mkdir()
        self._old.mkdir()
        return self

    def __exit__(self, *error: object) -> None:
        shutil.rmtree(self._work, ignore_errors=True)
        for folder in self._created:
            with suppress(OSError):  # it stays unless it is empty
                folder.rmdir()

    def _clear_abandoned(self) -> None:
        """Remove the drafts of killed runs, but not one that holds the earlier results."""
        for draft in self.path.glob(f"{_DRAFT}*"):
            if not draft.is_symlink() and not any(draft.glob("old/*")) and not _in_use(draft):
                shutil.rmtree(draft, ignore_errors=True)

    def _own(self) -> dict[str, str]:
        """Return the digests of the files that armapp wrote, and that nobody has changed."""
        try:
            listed = dict(json.loads((self.path / MANIFEST).read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError):
            return {}
        files = (p for p in self.path.iterdir() if p.name in listed and not p.is_symlink())
        return {
            p.name: listed[p.name] for p in files if p.is_file() and _digest(p) == listed[p.name]
        }

    def fill(
        self,
        tables: Mapping[str, pd.DataFrame | None],
        images: Mapping[str, bytes],
        page: str,
        partial: bool,
    ) -> list[str]:
        """Write and publish a fit's results. A ``partial`` fit goes beside any earlier one."""
        for name, table in tables.items():
            if table is not None:
                write_csv(table, self.draft / f"{name}.csv")
        for name, image in images.items():
            (self.draft / f"{name}.png").write_bytes(image)
        (self.draft / "report.html").write_text(page, "utf-8", "backslashreplace")
        if not (partial and any((self.path / name).exists() for name in _OF_A_FIT)):
            return self.publish(_OF_A_FIT)
        earlier, self.path = self.path, spare_name(self.path / "interrupted", "-")
        self.path.mkdir()
        return [f"The earlier results in {earlier} are as they were.", *self.publish()]

    def publish(self, superseded: tuple[str, ...] = (), *, keep: bool = False) -> list[str]:
        """Put the draft in place of the earlier results, or with ``keep`` beside them.

        A file of the user's that has the name of a new file, or a ``superseded`` name, is renamed.
        Returns a note for each.
        """
        new, own = {p.name: _digest(p) for p in sorted(self.draft.iterdir())}, self._own()
        kept = {name: digest for name, digest in own.items() if keep and name not in new}
        (self.draft / MANIFEST).write_text(json.dumps(kept | new, indent=1), encoding="utf-8")
        moves, notes = [(self.path / n, self._old / n) for n in own if n not in kept], []
        for name in dict.fromkeys([*new, *superseded]):
            if name not in own and os.path.lexists(path := self.path / name):
                moves.append((path, spare := spare_name(path)))
                notes.append(f"{path} was not as armapp had left it, and is kept as {spare.name}.")
        # The old files all leave before any new one comes, so the two are never seen together.
        if (self.path / MANIFEST).exists():
            moves.append((self.path / MANIFEST, self._old / MANIFEST))
        moves += [(self.draft / name, self.path / name) for name in (MANIFEST, *new)]
        with on_interrupt(signal.SIG_IGN):
            _move_all(moves)
        return notes


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    for done, (source, target) in enumerate(moves):
        try:
            source.replace(target)
        except OSError:
            for back, moved in reversed(moves[:done]):
                moved.replace(back)
            raise


def _inert(cell: object) -> object:
    """Keep a spreadsheet from running text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table, with its index as the first column."""
    table = table.reset_index(allow_duplicates=True)
    columns = [c.astype(object).map(_inert) if c.dtype.kind == "O" else c for _, c in table.items()]
    header = [_inert(str(name)) for name in table.columns]
    pd.concat(columns, axis=1).to_csv(path, index=False, header=header, errors="backslashreplace")
