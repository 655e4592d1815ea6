"""Giving this package's warnings, and withholding them in one thread alone.

``warnings.catch_warnings`` changes the whole process, so threads that use it undo each other.
"""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
#: Innermost first: how the withheld warnings begin, and the list that takes them.
_SILENCES: ContextVar[tuple[tuple[tuple[str, ...], list[str]], ...]] = ContextVar(
    "silences", default=()
)


@contextmanager
def silenced(*openings: str) -> Iterator[list[str]]:
    """Withhold the warnings that begin in some ways, or else all of ours and NumPy's.

    It yields a list that gathers those of ours.
    """
    withheld: list[str] = []
    token = _SILENCES.set(((openings or ("",), withheld), *_SILENCES.get()))
    try:
        with np.errstate(all=None if openings else "ignore"):
            yield withheld
    finally:
        _SILENCES.reset(token)


def issue(message: str, category: type[Warning]) -> None:
    """Give a warning that points at the caller of the package, unless it is withheld."""
    for openings, withheld in _SILENCES.get():
        if message.startswith(openings):
            withheld.append(message)
            return
    if sys.version_info >= (3, 12):
        warnings.warn(message, category, skip_file_prefixes=(_PACKAGE,))
    else:  # the same, before Python had the keyword
        frame, level = sys._getframe(), 1
        while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
            frame, level = frame.f_back, level + 1
        warnings.warn(message, category, stacklevel=level)
