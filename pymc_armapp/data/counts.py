"""Counts at equally spaced steps."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, DTypeLike

from pymc_armapp.data.containers import Frozen, read_only, to_floats, to_series
from pymc_armapp.data.faults import Fault, with_absent
from pymc_armapp.data.messages import Locate, plural, refuse
from pymc_armapp.data.periods import in_rows, regularise

_ISO_DAY = r"\d{4}-\d\d-\d\d"


class Counts(Frozen):
    """A series of counts, in which NaN is a missing count and never a zero.

    Parameters
    ----------
    values : array-like
        Whole numbers from 0 up, of any type. NaN, None, NA and masked values are missing.
    index : array-like, optional
        One label for each count; by default those of a Series. If they are dates, the counts are
        sorted by them and skipped periods become missing, each with a warning.
    absent : {"missing", "zero"}, optional
        What the count of a skipped period is.

    Attributes
    ----------
    values : ndarray of float64
        Read-only.
    index : Index
    immigrants : ndarray of int or None
        For simulated counts, the innovations.

    Examples
    --------
    >>> Counts([3, None, 0]).values
    array([ 3., nan,  0.])
    """

    values: np.ndarray
    index: pd.Index
    immigrants: np.ndarray | None = None
    _source: str = ""  # the columns of a file that they were read from
    _faults: tuple[Fault, ...] = ()
    _dated_by_start = False  # whether a date is known to be the first day of its period
    _beside: Mapping[str, np.ndarray] = MappingProxyType({})  # other columns, in the same order

    def __init__(
        self,
        values: Iterable,
        *,
        index: Iterable | None = None,
        absent: str | None = None,
        _where: Locate | None = None,
    ) -> None:
        if hasattr(values, "window") and hasattr(values, "times"):
            raise TypeError("Expected counts, not Events. Count them with events.bin(width).")
        series = to_series(values.to_series() if isinstance(values, Counts) else values, "counts")
        labels = series.index if index is None else pd.Index(to_series(index, "labels"))
        if series.empty:
            raise ValueError("There are no counts.")
        if len(labels) != len(series):
            raise ValueError(f"The index has {len(labels)} labels for {len(series)} counts.")
        written = labels.inferred_type == "string" and labels.str.fullmatch(_ISO_DAY).all()
        if written or labels.inferred_type in ("date", "datetime", "datetime64"):
            labels = pd.DatetimeIndex(labels)

        def row(i: int) -> str:
            return f"row {i}" + ("" if str(labels[i]) == str(i) else f" ({labels[i]})")

        where = _where or row
        counts = to_floats(series, "count", where)
        check_counts(counts, where)
        if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
            rows, labels = regularise(np.arange(len(counts), dtype=float), labels, where)
            counts, faults = with_absent(in_rows(counts, rows), np.isnan(rows), labels, absent)
            self._set(_faults=faults)
        self._set(values=counts, index=labels)

    @classmethod
    def _trusted(
        cls,
        values: np.ndarray,
        *,
        immigrants: ArrayLike | None = None,
        index: Iterable | None = None,
    ) -> Counts:
        """Wrap counts known to be valid, without checking them."""
        counts = object.__new__(cls)
        counts._set(
            values=np.asarray(values, dtype=np.float64),
            immigrants=read_only(immigrants, np.int64),
            index=pd.RangeIndex(len(values)) if index is None else pd.Index(index),
        )
        return counts

    def __len__(self) -> int:
        return self.values.size

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        if dtype is not None and np.dtype(dtype).kind in "iub":
            refuse(np.isnan(self.values), self.values, "count", "is missing, so has no integer")
        return np.array(self.values, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        text = plural(len(self), "step")
        if len(self) and isinstance(self.index, pd.DatetimeIndex | pd.PeriodIndex):
            text += " from {} to {}".format(*self.index[[0, -1]].astype(str))
        missing = int(np.isnan(self.values).sum())
        text += f", total {np.nansum(self.values):.0f}" + (
            f", {missing} missing" if missing else ""
        )
        return f"<Counts: {text}{self._source and f'; {self._source}'}>"

    def to_series(self) -> pd.Series:
        """Return the counts as a float Series with their index."""
        return pd.Series(self.values, index=self.index, name="count", copy=True)


def check_counts(counts: np.ndarray, where: Locate) -> None:
    """Refuse floats that are neither counts nor NaN."""
    refuse(np.isinf(counts), counts, "count", "is infinite: leave it empty if unknown", where)
    refuse(counts < 0, counts, "count", "is negative: leave it empty if unknown", where)
    refuse(counts % 1 > 0, counts, "count", "is not a whole number: give counts, not rates", where)


def as_counts(data: Any) -> Counts:
    """Return `data` as `Counts`, which pass through."""
    return data if isinstance(data, Counts) else Counts(data)
