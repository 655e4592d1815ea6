"""What the components of counts know of a record, and what they build together."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from pymc_armapp.backend.aliases import Tensor
from pymc_armapp.core.components import Component
from pymc_armapp.data import Counts
from pymc_armapp.data.arguments import sequences_in
from pymc_armapp.inarma import known, priors
from pymc_armapp.inarma.loops import exact_cost
from pymc_armapp.inarma.model import varying
from pymc_armapp.inarma.periods import likely_periods

#: Where a season or a trend can act.
PLACES = ("mu", "transmission", "both")
#: A second MA lag is tried only where one pass of its likelihood takes under this many seconds.
_QUICK = 0.02


class Setting:
    """Some series of counts, as they were ``given``, and the options that are ``fixed``."""

    def __init__(self, given: object, fixed: Collection[str]) -> None:
        self.given, self.fixed = given, set(fixed)
        self.data: list[Counts] = sequences_in(given)
        self.longest, self.shortest = max(map(len, self.data)), min(map(len, self.data))
        self.complete = not any(np.isnan(counts.values).any() for counts in self.data)

    @cached_property
    def periods(self) -> dict[float, float]:
        """The periods worth a fit, each with the log of the number that it was picked from."""
        return {} if "period" in self.fixed else likely_periods(self.data)

    @cached_property
    def most(self) -> dict[str, int]:
        """The highest orders that a search tries."""
        most = min(2, max(self.shortest // 10, 1))
        seconds = sum(exact_cost(np.nan_to_num(own.values), most).seconds for own in self.data)
        return {"p": most, "q": most if seconds < _QUICK else 1}


@dataclass
class Terms:
    """The distribution's ``arguments`` so far, and the ``factors`` of mu and the transmission.

    Each of the ``count`` series has the parameters in ``own`` to itself. ``offspring`` are the AR
    offspring of a case.
    """

    count: int
    own: frozenset[str]
    arguments: dict[str, Any] = field(default_factory=dict)
    offspring: Tensor | None = None
    factors: dict[str, list[list[varying.Factor]]] = field(
        default_factory=lambda: {"mu": [], "transmission": []}
    )

    def shape(self, name: str, *core: int) -> priors.Shape:
        """Return the shape of a parameter."""
        return (self.count,) * (name in self.own) + core

    def each(self, name: str, variable: Tensor) -> list[Tensor]:
        """Return each series' value of a parameter."""
        return [variable[i] if name in self.own else variable for i in range(self.count)]

    def rows(self, rows: known.Rows) -> list[np.ndarray]:
        """Return each series' row of some known values."""
        return [np.array(row) for row in rows] * (self.count // len(rows))


CountComponent: TypeAlias = Component[Setting, Terms]
