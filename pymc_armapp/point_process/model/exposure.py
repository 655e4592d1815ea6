"""The weight that each moment gives to the rate of all events: its activity, or 0 in a gap.

In a gap no immigrant arrives, and offspring that fall due are lost with their descendants. Time
runs on. Gaps are held as one sorted vector (2 g,) of their starts and ends, which are exposed.
"""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from pymc_armapp.backend.aliases import Array, Scalar
from pymc_armapp.backend.trees import PyTree
from pymc_armapp.baselines import Baseline


@dataclass(frozen=True, eq=False)
class Exposure(PyTree):
    """A step function of time from ``start`` on. With neither gaps nor activity it is 1."""

    start: Scalar
    gaps: Array | None = None
    activity: Baseline | None = None

    @property
    def whole(self) -> bool:
        """Whether it is 1 throughout."""
        return self.gaps is None and self.activity is None

    def at(self, times: Array) -> Array:
        """Return the weight at some times."""
        seen = pt.cast(exposed(self.gaps, times), "float64")
        return seen if self.activity is None else seen * self.activity.rate(times)

    def steps(self, end: Scalar) -> tuple[Array, Array]:
        """Return sorted edges (k + 1,) from the start to ``end``, and the weights (k,) between."""
        gaps = np.zeros(0) if self.gaps is None else pt.minimum(self.gaps, end)
        if self.activity is None:
            edges = pt.concatenate([pt.stack([self.start]), gaps, pt.stack([end])])
            return edges, 1.0 - pt.arange(edges.shape[0] - 1) % 2
        edges = pt.sort(pt.concatenate([self.activity.breaks(self.start, end), gaps]))
        return edges, self.at((edges[1:] + edges[:-1]) / 2)

    def arrivals(self, baseline: Baseline, end: Scalar) -> Scalar:
        """Return the integral of a baseline times the weight."""
        if self.whole:
            return baseline.integral(self.start, end)
        edges, levels = self.steps(end)
        totals = baseline.cumulative(edges)
        return (levels * (totals[1:] - totals[:-1])).sum()


def exposed(gaps: Array | None, times: Array) -> Array:
    """Tell which times are in no gap."""
    if gaps is None:
        return times < np.inf
    library = np if isinstance(times, np.ndarray) else pt
    before, through = (library.searchsorted(gaps, times, side=side) for side in ("left", "right"))
    return ((before % 2) * (through % 2)) < 1
