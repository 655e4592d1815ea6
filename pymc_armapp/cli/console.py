"""What reaches the terminal: the library's messages in terms of flags, and no noise."""

import errno
import io
import logging
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console

from pymc_armapp.core.doubts import FitWarning
from pymc_armapp.core.family import Family
from pymc_armapp.core.flags import flag
from pymc_armapp.data import DataWarning
from pymc_armapp.workflow.answer.extras import cause
from pymc_armapp.workflow.report.layout import printable

INTERRUPTED = 130

#: Advice that names Python calls, and what the command line offers in their place.
_ADVICE = {
    r"Bin the events with events\.bin\(width\) and fit an INARMA": "Fit counts with --bin WIDTH",
    r"ap\.Events\(times, marks=\.\.\.\), or `mark=` when reading": "name a column with --mark",
    r"Raise `max_iterations`.*initvals`": "Try another --seed, a simpler model or --method sample",
    r"(?<=; use )ap\.bootstrap": "--method sample",
    r", or give a law as `marks=`|, or give `marks=`": "",
    r" See `modes`\.": "",
    r", or write the model with ap\.ARMAPointProcess": "",
    r"window=\(start, end\)": "--window START END",
    r"`gaps`": "--gap",
    r" to the call that simulates, or to the distribution for draws by PyMC": "",
    r"as `covariates=`": "in a table, with --future FILE",
    r"covariate=": "--covariate ",
    r"window=\('([-\d]+)', '([-\d]+)'\)": r"--window \1 \2",
}
_FLAGS = (
    "time|mark|column|unit|window|history|ties|resolution|blank|dayfirst|timezone|sep|decimal|"
    "encoding|sheet|header|skip|marginalize|horizon|draws|burn_in|width|search|max_mark|tune|"
    "chains|where|by|open|in_gaps|cumulative|negative|type|max_events|strays|duplicates|absent|"
    "epoch|calendar|reference_date|steady|"
    + "|".join(name for family in Family.serving.values() for name in family.keywords())
)
_QUOTED = r"'[^']*'|\"[^\"]*\""
# Quoted text comes first and is passed over: it is the user's own, such as a column's name.
_KEYWORD = re.compile(
    rf"(?<![\w=])(?:{_QUOTED})|`({_FLAGS})`|`?(?<![\w/.-])({_FLAGS})=(True|False|{_QUOTED}|\w*)`?"
)


def _as_flag(match: re.Match) -> str:
    name, value = match[1] or match[2], match[3]
    if name is None:
        return match[0]
    name = "bin" if name == "width" else name
    if value == "False":
        return flag(f"no_{name}")
    if not value or value == "True":
        return flag(name)
    return flag(name) + " " + re.sub(r"^'([a-z]+)'$", r"\1", value)


def _as_gap_flags(match: re.Match) -> str:
    pairs = re.findall(r"\('?([^',]+)'?, '?([^')]+)'?\)", match[1])
    return " ".join(f"--gap {start} {end}" for start, end in pairs) or match[0]


def in_flags(message: str) -> str:
    """Reword a message of the library's for the command line."""
    for pattern, replacement in _ADVICE.items():
        message = re.sub(pattern, replacement, message)
    message = re.sub(r"gaps=\[(.*?)\]", _as_gap_flags, message)
    return _KEYWORD.sub(_as_flag, message)


def explain(error: BaseException) -> str:
    """Say what went wrong, without a traceback."""
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"Nothing was saved: {error.strerror}. Make room, or choose another --out."
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use fewer events, --draws or --chains."
    return in_flags(cause(error))


def complain(message: str) -> None:
    """Write a line to standard error."""
    print(printable(f"armapp: {message}"), file=sys.stderr)


def interactive() -> bool:
    """Tell whether to show progress. PyMC draws its bars on standard output."""
    return sys.stdout.isatty() and sys.stderr.isatty()


@contextmanager
def status(text: str) -> Iterator[None]:
    """Say what is going on while it lasts, if someone is watching."""
    if interactive():
        with Console(stderr=True).status(text):
            yield
    else:
        yield


@contextmanager
def quiet() -> Iterator[list[str]]:
    """Silence the logs, and gather this package's warnings in a list of notes."""
    notes: list[str] = []

    def keep(message: Any, category: type, *where: object, **more: object) -> None:
        if issubclass(category, (DataWarning, FitWarning)):
            notes.append(in_flags(str(message)))

    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", DataWarning)
            warnings.simplefilter("always", FitWarning)
            warnings.showwarning = keep
            yield notes
    finally:
        logging.disable(before)
