"""The ready-made model's priors for events of several types.

A link's prior is log-normal and wide, with a median near zero. So a link that the data do not ask
for stays small, and one that they do is hardly shrunk.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_armapp.backend.aliases import Tensor
from pymc_armapp.data import Events
from pymc_armapp.data.types import all_names, recoded
from pymc_armapp.point_process.model.links import COMMON, FULL

#: The median offspring of an event's own type, and those of all the other types together.
_OWN, _OTHERS = 0.15, 0.1
_PAIRS = ("child", "parent")


class TypePriors:
    """Adds the variables that have an entry for each type to the current model."""

    def __init__(self, data: list[Events]) -> None:
        self.names = all_names(events.type_names or () for events in data)
        codes = [recoded(np.asarray(own.types), own.type_names or (), self.names) for own in data]
        #: Half an event more keeps the priors of an empty type proper.
        self.counts = np.bincount(np.concatenate(codes), minlength=len(self.names)) + 0.5
        self.coords = dict.fromkeys(("type", *_PAIRS), self.names)

    def _matrix(self, name: str, own: float, others: float) -> Tensor:
        count, diagonal = len(self.names), np.eye(len(self.names), dtype=bool)
        # A common type cannot have many offspring of a rare one.
        cross = others / max(count - 1, 1) * np.minimum(self.counts[:, None] / self.counts, 1)
        medians, spreads = np.where(diagonal, own, cross), np.where(diagonal, 1.5, 2.0)
        return pm.LogNormal(name, np.log(medians), spreads, shape=(count, count), dims=_PAIRS)

    def eta(self) -> Tensor:
        """Return the matrix of links."""
        return self._matrix("eta", _OWN, _OTHERS)

    def bursts(self, form: str) -> dict[str, Tensor]:
        """Return ``gamma``, and for common bursts their shares."""
        if form == FULL:
            return {"gamma": self._matrix("gamma", 2.0, 1.0)}
        count = len(self.names)
        parts = {"gamma": pm.LogNormal("gamma", 1.5, 1.5, shape=count, dims="type")}
        if form == COMMON:
            weights = 0.5 + 0.5 * count * self.counts / self.counts.sum()
            parts["burst_shares"] = pm.Dirichlet("burst_shares", weights, dims="type")
        return parts

    def mu(self, span: float, gamma: Tensor | None) -> Tensor:
        """Return the rates, centred so that half of each type's events are AR offspring."""
        centre = np.log(0.5 * self.counts / span)
        if gamma is not None:
            centre = centre - pt.log1p(gamma.sum(axis=0) if gamma.ndim == 2 else gamma)
        return pm.LogNormal("mu", centre, 1.25, shape=len(self.names), dims="type")
