"""Faults that are common in real records: stray times, repeated rows, and zeros left out.

Each is reported with the rows concerned, unless an option settles it.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_armapp.data.containers import Stamps
from pymc_armapp.data.messages import Locate, listing, one_of, plural, warn
from pymc_armapp.data.ties import find_resolution

#: The silence before a stray passes the longest other, and the mean of those beside it, by these.
_DWARFS, _DWARFS_NEARBY, _NEIGHBOURS = 8, 50, 10


class Fault(NamedTuple):
    """A probable mistake that no option has settled. A ``decisive`` one could decide the answer."""

    code: str
    text: str
    decisive: bool


def _reported(code: str, text: str, decisive: bool) -> tuple[Fault, ...]:
    warn(text)
    return (Fault(code, text, bool(decisive)),)


def _as_numbers(stamps: Stamps | pd.Index) -> np.ndarray:
    return np.asarray(stamps, float) if stamps.dtype.kind in "iuf" else stamps.asi8  # type: ignore[union-attr]


def _first_stray(times: np.ndarray, outer: int) -> float:
    """Return the first of some distinct, sorted times that lies far beyond the others."""
    waits = np.diff(times[outer:])
    for k in range(len(waits) - outer, len(waits)):
        if waits[k] > _DWARFS * waits[max(k - _NEIGHBOURS, 0) : k].max():
            nearby, usual = waits[max(k - _NEIGHBOURS, 0) : k].mean(), waits[:k].mean()
            # A cascade that is dying out ends with long waits of its own.
            least = _DWARFS_NEARBY * nearby * (20 if nearby > 5 * usual else 1)
            if waits[k] > max(least, _DWARFS * waits[:k].max(), 0.1 * usual * k):
                return times[outer + k + 1]
    return np.inf


def find_strays(
    stamps: Stamps | pd.Index, open_ends: tuple[bool, bool], option: str | None, where: Locate
) -> tuple[np.ndarray, tuple[Fault, ...]]:
    """Return which times to leave out as strays, and the fault if they are kept unasked."""
    one_of("strays", option, (None, "keep", "drop"))
    times, stray = _as_numbers(stamps).astype(float), np.zeros(len(stamps), bool)
    if option == "keep" or not any(open_ends) or len(distinct := np.unique(times)) < 12:
        return stray, ()
    outer = min(max(len(distinct) // 20, 3), 500)
    for sign, is_open in zip((-1, 1), open_ends, strict=True):
        if is_open:
            stray |= sign * times >= _first_stray(sign * distinct[::sign], outer)
    if not len(rows := np.flatnonzero(stray)):
        return stray, ()
    rest = stamps[~stray]
    found = f"{plural(len(rows), 'time')} far from all the others"
    found += f" ({listing((f'{stamps[i]} at {where(i)}' for i in rows[:6]), 5)})"
    if option == "drop":
        warn(f"Left out {found}.")
        return stray, ()
    text = (
        f"The record has {found}. The rest run from {rest.min()} to {rest.max()}, and the "
        "silence between counts as observed. Give strays='drop' to leave such rows out, or "
        "strays='keep' if they are right."
    )
    return np.zeros_like(stray), _reported("stray_times", text, True)


def _beyond_chance(times: np.ndarray, repeats: int, others: list[pd.Series]) -> bool:
    """Tell whether rows repeat too often for a coarse clock and a few categories to explain."""
    if others:  # an identifier, or a place, sets every other row apart
        rows = pd.concat(others, axis=1, ignore_index=True).assign(time=times[: len(others[0])])
        distinct = rows.drop_duplicates().drop(columns="time")
        if len(distinct) >= 10 and distinct.duplicated().mean() < 0.02:
            return True
    distinct = np.unique(times)
    waits = np.diff(distinct)
    step = np.gcd.reduce(waits) if times.dtype.kind == "i" else find_resolution(distinct)
    near = np.count_nonzero(waits < 3.5 * step) / 3
    many = len(distinct) > 2 * near + _NEIGHBOURS and repeats > 10 * near + 2
    return bool(many and repeats > 0.8 * (len(times) - len(distinct)))


def find_repeats(
    stamps: Stamps, columns: Iterable[pd.Series], option: str | None, where: Locate
) -> tuple[np.ndarray, tuple[Fault, ...]]:
    """Return which rows to leave out as copies, and the fault if they are kept unasked."""
    one_of("duplicates", option, (None, "keep", "drop"))
    times, copies, heads = _as_numbers(stamps), np.zeros(len(stamps), bool), []
    if option == "keep" or np.diff(np.sort(times)).all():
        return copies, ()
    keys = pd.Series(times)
    keys = keys[keys.duplicated(keep=False)]
    for column in columns:  # fetched one by one, since most ties are soon told apart
        heads.append(column.iloc[:5000].astype(str).reset_index(drop=True))
        cells = pd.factorize(column.iloc[keys.index].astype(str), use_na_sentinel=False)[0]
        keys = pd.Series(pd.factorize(keys)[0] * len(keys) + cells, keys.index)
        if (keys := keys[keys.duplicated(keep=False)]).empty:
            return copies, ()
    rows = keys.index[keys.duplicated()].to_numpy()
    found = f"{plural(len(rows), 'row')} that an earlier one equals in every column"
    found += f" ({listing(map(where, rows[:6]), 5)})"
    if option == "drop":
        warn(f"Left out {found}.")
        copies[rows] = True
    elif _beyond_chance(times, len(rows), heads):
        text = (
            f"The record has {found}. Copies pass for events that set one another off. Give "
            "duplicates='drop' to leave them out, or duplicates='keep' if each is an event."
        )
        return copies, _reported("repeated_rows", text, len(rows) >= 3)
    return copies, ()


def screened(
    stamps: Stamps,
    columns: Iterable[pd.Series],
    open_ends: tuple[bool, bool],
    strays: str | None,
    duplicates: str | None,
    where: Locate,
) -> tuple[np.ndarray, tuple[Fault, ...]]:
    """Return the positions of the events to keep, and the faults that remain among them."""
    stray, first = find_strays(stamps, open_ends, strays, where)
    rows = np.flatnonzero(~stray)
    rest = (column.iloc[rows] for column in columns) if stray.any() else columns
    copies, second = find_repeats(stamps[rows], rest, duplicates, lambda i: where(rows[i]))
    return rows[~copies], first + second


def with_absent(
    counts: np.ndarray, absent: np.ndarray, index: pd.Index, option: str | None
) -> tuple[np.ndarray, tuple[Fault, ...]]:
    """Settle the counts of the periods that have no row, which come as NaN."""
    one_of("absent", option, (None, "missing", "zero"))
    if option is not None or not absent.any():
        return (np.where(absent, 0.0, counts) if option == "zero" else counts), ()
    found = f"The counts skip {plural(absent.sum(), 'period')}, first {index[absent][0]}"
    fix = "These are taken as missing. If nothing happened in them, give absent='zero'"
    if not 0 < np.nanmin(counts, initial=np.inf) <= 2:
        warn(f"{found}. {fix}.")
        return counts, ()
    text = f"{found}, and no row is 0. {fix}; if not, absent='missing'."
    return counts, _reported("absent_zeros", text, absent.mean() > 0.05 and absent.sum() >= 3)
