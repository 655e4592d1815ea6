"""The conditional intensity and its compensator, which every algorithm reads from here.

    intensity(t) = parentless(t) + the sum over excitations of weight * kernel(t - parent's time)
    compensator(t) = the integral of the intensity from the start to t

The rate of recorded events is the intensity times the exposure, which is 1 but for gaps and a cycle
of activity. The log density of n events is the sum of the log rate at each, less its integral. On
tensors these methods build the graph that NUTS and MCEM differentiate. On arrays they serve the
latent moves, the filters, the analyses and the plots.
"""

from dataclasses import dataclass
from typing import Self

import pytensor.tensor as pt

from pymc_armapp.backend.aliases import Array, Scalar
from pymc_armapp.backend.trees import PyTree
from pymc_armapp.baselines import Baseline
from pymc_armapp.core.process import weighted_log
from pymc_armapp.point_process.model.excitation import Excitation
from pymc_armapp.point_process.model.exposure import Exposure

#: The causes of an event. An excitation goes by the name of its latent marks.
PARENTLESS, MA, AR, IMMIGRANT_AR = "parentless", "ma_marks", "ar_marks", "immigrant_ar_marks"
EARLIER = "earlier"


@dataclass(frozen=True, eq=False)
class Intensity(PyTree):
    """The rate of events in a window, from some or all of their causes. Times are sorted (n,)."""

    parentless: Baseline | None
    excitations: dict[str, Excitation]
    start: Scalar
    end: Scalar
    exposure: Exposure

    def without(self, *names: str) -> Self:
        """Return the intensity with some excitations left out."""
        return self.replace(
            excitations={k: v for k, v in self.excitations.items() if k not in names}
        )

    def by_cause(self, times: Array, types: Array | None = None) -> dict[str, Array]:
        """Return each cause's part of the intensity: of all events, or of one type at each time."""
        baseline, span = self.parentless, self.end - self.start
        own = pt.zeros_like(times) if baseline is None else baseline.rate_of(times, types)
        return {PARENTLESS: own} | {
            k: v.intensity(times, span, types) for k, v in self.excitations.items()
        }

    def at(self, times: Array, types: Array | None = None) -> Array:
        """Return the intensity."""
        own, *excited = self.by_cause(times, types).values()
        return sum(excited, own)

    def compensator(self) -> Scalar:
        """Return the expected number of events in the window, under the exposure."""
        end, exposure, span = self.end, self.exposure, self.end - self.start
        own = 0.0 if self.parentless is None else exposure.arrivals(self.parentless, end)
        return sum((one.due(end, exposure, span).sum() for one in self.excitations.values()), own)

    def compensators(self, times: Array) -> Array:
        """Return the expected number of events by each time, unweighted. It has no gradient."""
        own = pt.zeros_like(times)
        if self.parentless is not None:
            totals = self.parentless.cumulative(pt.concatenate([pt.stack([self.start]), times]))
            own = totals[1:] - totals[0]
        span = self.end - self.start
        return sum((one.compensators(times, span) for one in self.excitations.values()), own)

    def expected_log(self, old: "Intensity", times: Array, caused: Array) -> Scalar:
        """Sum the log rate of each ``caused`` event's parent, averaged as ``old`` weighs them."""
        credit, span = pt.where(caused, 1 / old.at(times), 0.0), self.end - self.start
        before, now = (one.without(*one.excitations).at(times) for one in (old, self))
        value = weighted_log(credit * before, now)
        for name, one in self.excitations.items():
            value += one.expected_log(old.excitations[name], times, credit, span)
        return value
