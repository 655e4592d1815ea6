"""The arrays and the axis of `Events`, without the ways to make, cut and bin them."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymc_armapp.data.axis import Axis
from pymc_armapp.data.containers import Frozen, read_only
from pymc_armapp.data.faults import Fault
from pymc_armapp.data.gaps import NO_GAPS
from pymc_armapp.data.types import Names

KINDS = ("immigrant", "ma", "ar", "background")
#: What each event can carry beside its time. Cutting, joining, reordering and saving follow this.
COLUMNS = ("marks", "types", "rows", "_kind_codes")


class EventArrays(Frozen):
    """The fields that `Events` documents."""

    times: np.ndarray
    window: tuple[float, float]
    gaps: np.ndarray = NO_GAPS
    open: str | None = None
    marks: np.ndarray | None = None
    types: np.ndarray | None = None
    type_names: Names | None = None
    unit: str | None = None
    origin: pd.Timestamp | None = None
    resolution: float = 0.0
    history: Self | None = None
    parent: np.ndarray | None = None
    _kind_codes: np.ndarray | None = None
    _labels: pd.Index | None = None  # in the order of the input
    _recorded: np.ndarray | None = None  # the times before they were spread
    _source: str = ""  # the columns of a file that they were read from
    _faults: tuple[Fault, ...] = ()

    @classmethod
    def _from_fields(cls, **fields: object) -> Self:
        events = object.__new__(cls)
        events._set(**fields)
        return events

    @property
    def _columns(self) -> dict[str, np.ndarray]:
        """The times, and each of the `COLUMNS` that these events have."""
        found = ((name, getattr(self, name)) for name in ("times", *COLUMNS))
        return {name: values for name, values in found if values is not None}

    @cached_property
    def rows(self) -> np.ndarray:
        """Each event's position in the input."""
        return read_only(np.arange(len(self)), None)

    @cached_property
    def index(self) -> pd.Index:
        """Each event's label in the input, so that results join back to the user's table."""
        return pd.Index(self.rows) if self._labels is None else self._labels[self.rows]

    @cached_property
    def kind(self) -> np.ndarray | None:
        """For simulated events: "immigrant", "ma", "ar" or "background"."""
        codes = self._kind_codes
        return None if codes is None else read_only(np.array(KINDS)[codes], None)

    @cached_property
    def immigrants(self) -> np.ndarray | None:
        """For simulated events: 1 for an immigrant, else 0."""
        return None if self._kind_codes is None else read_only(self._kind_codes == 0, np.int8)

    @property
    def exposure(self) -> float:
        """The length of the window, less its gaps."""
        return self.window[1] - self.window[0] - float(np.diff(self.gaps).sum())

    @property
    def _type_labels(self) -> pd.Categorical | None:
        return (
            None if self.types is None else pd.Categorical.from_codes(self.types, self.type_names)
        )

    @property
    def _axis(self) -> Axis:
        return Axis(self.unit, self.origin)

    def _on_axis_of(self, other: Self) -> Self:
        """Return these events with the unit, the origin and the timetable of others."""
        shared = {"unit": other.unit, "origin": other.origin, "open": other.open}
        return self._from_fields(**vars(self) | shared)

    def _labels_at(self, times: ArrayLike) -> pd.Index:
        """Return times on this axis as dates, if the events had dates."""
        if self.origin is not None:
            return self.to_dates(times)
        return pd.Index(times, name=f"time ({self.unit})" if self.unit else "time")

    def __len__(self) -> int:
        return self.times.size

    def to_dates(self, times: ArrayLike) -> Any:
        """Convert one time to a Timestamp, or many to a DatetimeIndex."""
        return self._axis.to_dates(times)

    def to_times(self, dates_or_numbers: Any) -> Any:
        """Convert one date to a float on this axis, or many to an array. Numbers pass through."""
        return self._axis.to_times(dates_or_numbers)
