"""The warning class, and the wording that errors about data share."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymc_armapp.data.quiet import issue, silenced

#: Says where item ``i`` is in the user's terms: "position 3" of an array, "line 5" of a file.
Locate = Callable[[int], str]


class DataWarning(UserWarning):
    """The data were accepted, but were changed or look mistaken."""


def warn(message: str) -> None:
    """Issue a `DataWarning` that points at the first caller outside this package."""
    issue(message, DataWarning)


_Result = TypeVar("_Result")


def for_each(works: Mapping[str, Callable[[], _Result]]) -> dict[str, _Result]:
    """Do some work for each named sequence. Errors name it, and a warning is given only once."""
    results, kinds = {}, defaultdict(list)
    for name, work in works.items():
        with silenced() as caught:
            try:
                results[name] = work()
            except ValueError as error:
                raise ValueError(f"In {name[:60]!r}: {error}") from None
        for text in caught:
            kinds[re.sub(r"'[^']*'|[^a-z]|s\b", "", text)[:12]].append((name, text))
    for (name, text), *more in kinds.values():
        warn(f"In {name[:60]!r}{f' and {len(more)} more' * bool(more)}: {text}")
    return results


def position(i: int) -> str:
    """Locate an item of an array."""
    return f"position {i}"


def refuse(
    bad: ArrayLike,
    values: np.ndarray | pd.Series | pd.Index,
    what: str,
    problem: str,
    where: Locate = position,
    error: type[ValueError] = ValueError,
) -> None:
    """Raise a ValueError about the first of `values` that the mask `bad` flags, if any."""
    found = np.flatnonzero(bad)
    if not found.size:
        return
    i = int(found[0])
    value = getattr(values, "iloc", values)[i]
    shown = repr(str(value)[:60]) if isinstance(value, str) else value
    more = f" ({found.size - 1} more like it)" if found.size > 1 else ""
    raise error(f"The {what} {shown} at {where(i)}{more} {problem}.")


def one_of(name: str, value: object, choices: Sequence[str | None]) -> None:
    """Refuse a value that an option does not take."""
    if value not in choices:
        named = ", ".join(repr(choice) for choice in choices if choice is not None)
        raise ValueError(f"`{name}` is one of {named}; not {value!r}.")


def plural(n: int, noun: str) -> str:
    """Write "1 event" or "2 events"."""
    return f"{n} {noun}{'' if n == 1 else 's'}"


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join the first few items for a message."""
    words = [str(item) for item in items]
    return ", ".join(words[:most]) + (", ..." if len(words) > most else "")
