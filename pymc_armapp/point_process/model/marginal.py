"""The likelihood with the immigrants summed out, as inputs to the forward-backward recursion.

MA offspring that are born and have not yet occurred form a queue. The recursion takes one step
for each of the n events: the gap before it, then the event itself.
"""

from dataclasses import dataclass, field, fields
from typing import ClassVar, Self, cast

import numpy as np
import pytensor.tensor as pt

from pymc_armapp.backend.aliases import Array, Scalar
from pymc_armapp.backend.trees import PyTree, follows_parent, for_parents
from pymc_armapp.baselines import Baseline
from pymc_armapp.kernels import Gamma
from pymc_armapp.point_process.loops.forward_backward.offspring import NEGATIVE_BINOMIAL, POISSON
from pymc_armapp.point_process.loops.forward_backward.solve import GRADIENT
from pymc_armapp.point_process.model.excitation import Excitation, OffspringLaw
from pymc_armapp.point_process.model.exposure import Exposure
from pymc_armapp.point_process.model.observations import EventObservations
from pymc_armapp.point_process.model.ops import ForwardBackward

# The recursion takes logarithms of the mean. This much is zero to every digit of the result.
_NO_OFFSPRING = 1e-150
# Just before a long gap next to no offspring are due, and the recursion divides by their share.
_LEAST_DUE = 1e-25


@dataclass(frozen=True, eq=False)
class Recursion(PyTree):
    """The fields of the loops' `Steps` and `Law`, in the order that their Op takes them."""

    arrive: Array
    other: Array
    hazard: Array
    decay: Array
    mean: Array
    flow: Scalar
    shape: Scalar
    log_weights: Array
    nodes: Array
    kind: int
    closed: bool
    #: Those that belong to an event, and not to the gap before it.
    vectors: ClassVar = ("arrive", "other", "hazard", "mean")

    def thinned(self, due: Array) -> Self:
        """Return the rates of a queue that holds only the share ``due`` before some horizon.

        The weights are unchanged, and the queue stays short however large gamma and the scale.
        """
        log_due = pt.log(due)
        shrinkage = pt.concatenate([log_due[:1], log_due[:-1]]) - log_due
        return self.replace(hazard=self.hazard / due, decay=self.decay + shrinkage)

    def log_weight(self) -> Scalar:
        """Return the marginal log-likelihood, before the compensator of the known rates."""
        return ForwardBackward()(*(getattr(self, own.name) for own in fields(self)), GRADIENT)[0]


@dataclass(frozen=True)
class Queue:
    """A queue of all the unborn offspring.

    At each event, ``arrive`` is its rate as an immigrant and ``other`` as anything but an MA
    offspring, which it may be where it is ``free``. ``flow`` hidden immigrants come in a scale.
    """

    record: EventObservations
    ma: OffspringLaw
    arrive: Array
    free: Array
    other: Array
    flow: Scalar
    activity: Baseline | None = field(default=None, kw_only=True)

    def _recursion(self, steps: tuple[Array, ...], mean: Array, closed: bool) -> Recursion:
        arrive, other, hazard, decay = steps
        marks, kind = self.ma.marks, POISSON
        shape: Scalar = np.float64(1)
        nodes = log_weights = np.zeros(0)
        if marks is not None and marks.kind is not None:
            kind = marks.kind
            shape = cast(Gamma, marks.density).shape if kind == NEGATIVE_BINOMIAL else shape
            nodes, log_weights = marks.quadrature(pt.concatenate([np.zeros(1), mean]).max())
        mean = pt.maximum(mean, _NO_OFFSPRING)
        return Recursion(
            arrive, other, hazard, decay, mean, self.flow, shape, log_weights, nodes, kind, closed
        )

    @property
    def scale(self) -> Array:
        """The mean delay."""
        return self.ma.scale

    @property
    def hazard(self) -> Array:
        """The rate at which each waiting offspring would be each event."""
        return self.free / self.scale

    def order(self) -> Array | None:
        """Return the event of each of the `steps`, unless they are in order of time."""
        return None

    def _open_means(self, ends: Array) -> Array:
        marks = pt.concatenate([self.record.parent_marks, np.zeros(1)])
        mean = pt.fill(ends, for_parents(self.ma.ratio, ends, marks))
        # The end of the window is no parent.
        return pt.set_subtensor(mean[-1], 1.0) if follows_parent(self.ma.ratio) else mean

    def open_steps(self) -> Recursion:
        """Return n + 1 steps, to the window's end, whose weights are the one-step-ahead terms."""
        record, zero = self.record, np.zeros(1)
        edges = pt.concatenate([pt.stack([record.start]), record.times, pt.stack([record.end])])
        rates = (self.arrive, zero), (self.other, np.ones(1)), (self.hazard, zero)
        steps = *map(pt.concatenate, rates), (edges[1:] - edges[:-1]) / self.scale
        return self._recursion(steps, self._open_means(edges[1:]), closed=False)

    def steps(self) -> Recursion:
        """Return the cheapest steps that give the likelihood."""
        return self.open_steps()

    def due(self, times: Array) -> Array:
        """Return the share of the offspring born at some times that a filter has to hold."""
        return pt.ones_like(times)


class ClosedQueue(Queue):
    """A queue that only events fill, and so can forget offspring that will never be recorded."""

    def _seen(self, parents: Excitation, end: Scalar) -> Array:
        exposure = Exposure(self.record.start, self.record.gaps, self.activity)
        share = parents.share_seen(end, exposure, self.record.end - self.record.start)
        return share if exposure.whole else pt.maximum(share, _LEAST_DUE)

    def _in_turn(self, recursion: Recursion, due: Array) -> tuple[Recursion, Array]:
        """Put the events in the order of the steps, and add the gaps between them."""
        times = self.record.times
        waits = (times[1:] - times[:-1]) / self.scale
        return recursion.replace(decay=pt.concatenate([pt.zeros_like(times[:1]), waits])), due

    def steps(self) -> Recursion:
        record, everyone = self.record, self.ma.among(self.record)
        due, steps = self._seen(everyone, record.end), (self.arrive, self.other, self.hazard, None)
        recursion = self._recursion(steps, everyone.weights * due, closed=True)
        return Recursion.thinned(
            *self._in_turn(recursion, pt.where(record.times < record.end, due, 1.0))
        )

    def due(self, times: Array) -> Array:
        horizon = self.record.end + (self.record.end - self.record.start) / 10
        return self._seen(Excitation(self.ma, times, times), horizon)
