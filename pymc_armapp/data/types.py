"""The types of events, as codes from 0 and the names that those stand for."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias, TypeGuard

import numpy as np
import pandas as pd

from pymc_armapp.data.containers import to_series
from pymc_armapp.data.limits import MAX_TYPES, check_limit
from pymc_armapp.data.messages import Locate, listing, plural, refuse

#: Whole numbers, or else text.
Names: TypeAlias = tuple[int, ...] | tuple[str, ...]


def check_type_count(count: int) -> None:
    """Refuse more types than a matrix of links can hold."""
    check_limit("types", count, MAX_TYPES, "Merge the rare ones, or keep some with `where`")


def has_types(data: Sequence[object]) -> bool:
    """Tell whether some records are events of two or more types."""
    each = [getattr(record, "type_names", None) for record in data]
    if None in each and any(each):
        raise ValueError("Only some of the sequences have types. Give them to all, or to none.")
    return None not in each and len(all_names(filter(None, each))) > 1


def plain_names(labels: Iterable) -> list:
    """Return labels as whole numbers if they all are, and else as text."""
    texts = [
        str(int(own) if isinstance(own, (float, np.floating)) and own % 1 == 0 else own)
        for own in labels
    ]
    whole = all(text.isascii() and text.isdecimal() and str(int(text)) == text for text in texts)
    return [*map(int, texts)] if whole else texts


def coded(
    types: Iterable, names: Iterable | None, times: pd.Series, where: Locate
) -> tuple[np.ndarray, Names]:
    """Return each time's code, and the sorted names: those given, or else those that occur."""
    if names is None:
        names = getattr(getattr(types, "dtype", None), "categories", ())
        closed = False
    else:
        closed = True
    listed, series = list(names), to_series(types, "types")
    if len(series) != len(times):
        raise ValueError(
            f"There are {plural(len(series), 'type')} for {plural(len(times), 'time')}. "
            "Give one type for each event."
        )
    shuffled = isinstance(types, pd.Series) and not series.index.equals(times.index)
    if shuffled and series.index.isin(times.index).all():
        raise ValueError(
            "The types have the times' labels in another order. Take both from one table."
        )
    refuse(series.isna(), series, "type", "is missing: fill it in, or leave the event out", where)
    codes, seen = pd.factorize(series)
    check_type_count(max(len(seen), len(listed)))
    labels = plain_names([*seen, *listed])
    known = sorted({*labels[len(seen) * closed :]})
    places = np.array([known.index(own) if own in known else -1 for own in labels], np.int64)
    refuse(places[codes] < 0, series, "type", f"is not among {listing(known)}", where)
    return places[codes], tuple(known)


def is_by_type(times: object) -> TypeGuard[Mapping | Sequence]:
    """Tell whether some times are a dict of arrays, or a list of two or more: one for each type."""
    parts = list(times.values()) if isinstance(times, Mapping) else times
    if not isinstance(parts, (list, tuple)) or len(parts) < 2 - isinstance(times, Mapping):
        return False
    if not all(hasattr(own, "__len__") and not isinstance(own, (str, bytes)) for own in parts):
        return False
    # Rows of one number each are a column of times.
    return isinstance(times, Mapping) or any(len(own) != 1 for own in parts)


def pooled(parts: Mapping | Sequence, what: str) -> tuple[pd.Series, pd.Categorical]:
    """Join one array for each type end to end, and return each value's type beside it."""
    named = dict(parts) if isinstance(parts, Mapping) else dict(enumerate(parts))
    check_type_count(len(named))
    each = [to_series(own, what) for own in named.values()]
    joined = pd.concat([own for own in each if len(own)] or each[:1], ignore_index=True)
    codes = np.repeat(np.arange(len(each)), [*map(len, each)])
    return joined, pd.Categorical.from_codes(codes, pd.Index(list(named), dtype=object))


def recoded(codes: np.ndarray, names: Names, wanted: Sequence) -> np.ndarray:
    """Return codes among other names, which must hold every type that occurs."""
    texts = [*map(str, wanted)]
    places = np.array([texts.index(own) if own in texts else -1 for own in map(str, names)], int)
    if len(strangers := np.unique(codes[places[codes] < 0])):
        raise ValueError(
            f"The events have the types {listing(names[own] for own in strangers)}, which are not "
            f"among {listing(wanted)}. Leave those events out, or list the types in `type_names`."
        )
    return places[codes]


def all_names(each: Iterable[Names]) -> Names:
    """Return the sorted names of the types in any of several records."""
    names = tuple(sorted({*plain_names(name for own in each for name in own)}))
    check_type_count(len(names))
    return names
