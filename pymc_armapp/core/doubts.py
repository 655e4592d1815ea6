"""How the doubts about a fit reach its user."""

from collections.abc import Callable, Iterable, Sequence
from typing import Self

from pymc_armapp.data.quiet import issue


class FitWarning(UserWarning):
    """A fit did not converge, ended on a boundary, has a rival, or is otherwise in doubt."""


class Note(str):
    """A doubt in plain words, with a ``code`` for programs. One that ``leads`` opens the answer."""

    code: str
    leads: bool

    def __new__(cls, text: str, code: str = "other", leads: bool = False) -> Self:
        """Make a note."""
        note = super().__new__(cls, text)
        note.code, note.leads = code, leads
        return note


def coded(code: str, texts: Iterable[str]) -> list[Note]:
    """Return some sentences as notes, with one code for those that have none."""
    return [text if isinstance(text, Note) else Note(text, code) for text in texts]


def reworded(notes: Iterable[str], reword: Callable[[str], str]) -> list[Note]:
    """Return some notes in other words, and each only once."""
    each = (Note(reword(note), note.code, note.leads) for note in coded("other", notes))
    found: dict[str, Note] = {}
    for note in sorted(each, key=lambda note: not note.leads):
        found.setdefault(note, note)
    return list(found.values())


def warn(messages: Sequence[str]) -> None:
    """Tell the caller of a public function about each doubt."""
    for message in messages:
        issue(message, FitWarning)
