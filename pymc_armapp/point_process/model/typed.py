"""The ARMA point process with several types of event.

Each event's rates are those of its own type, and the compensator is that of all types together.
Everything else is `PointProcess`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from pymc_armapp.backend.aliases import Array, Scalar
from pymc_armapp.backend.trees import Conditions, follows_parent, positive
from pymc_armapp.baselines import Baseline
from pymc_armapp.core.process import Latent
from pymc_armapp.data import Events
from pymc_armapp.data.messages import listing
from pymc_armapp.data.types import Names, recoded
from pymc_armapp.point_process.model.excitation import OffspringLaw
from pymc_armapp.point_process.model.links import COMMON, FULL, OWN, Links, of_pairs
from pymc_armapp.point_process.model.marginal import ClosedQueue, Queue, Recursion
from pymc_armapp.point_process.model.observations import EventObservations
from pymc_armapp.point_process.model.ops import CheckedTypes, HawkesLogRates
from pymc_armapp.point_process.model.process import PointProcess

#: A decay that empties the queue, between the events of one type and those of the next.
_EMPTIED = 1e4
#: The events that stand for a record where a starting point is sought.
_SAMPLE = 64
#: After this many scales, all of an event's exponential offspring are born.
_SCALES = 45.0


class TypedObservations(EventObservations):
    """Events whose ``types`` are positions among some ``names``.

    If those are not ``named``, they are numbers that stand for any sorted names of their count.
    """

    types: Array
    names: Names
    named: bool
    defining = (*EventObservations.defining, "types")
    annotating = (*EventObservations.annotating, "types")

    @classmethod
    def typed(cls, record: EventObservations, names: Names, named: bool) -> Self:
        """Return a frame for events of some types."""
        frame = cls()
        vars(frame).update(vars(record), types=None, names=names, named=named)
        return frame

    def codes_of(self, events: Events) -> np.ndarray:
        """Return the types of some events and their history, as this record numbers them."""
        if events.types is None or events.type_names is None:
            raise ValueError(
                f"The process has the types {listing(self.names)}, and the events have none. Give "
                "them as ap.Events(times, types=...), or read them with `type=`."
            )
        parts = [own for own in (events.history, events) if own is not None and len(own)]
        codes = np.concatenate([np.zeros(0, np.int64), *(np.asarray(own.types) for own in parts)])
        if not self.named and len(events.type_names) == len(self.names):
            return codes
        return recoded(codes, events.type_names, self.names)

    def adopting(self, events: Events) -> Self:
        record = super().adopting(events)
        return record.replace(types=self.codes_of(events), names=self.names, named=self.named)

    def observing(self, values: Array) -> Self:
        record = super().observing(values)
        if record.types is None:
            raise ValueError("The times need types: give them as ap.Events(times, types=...).")
        return record

    def emptied(self, start: float, end: float) -> Self:
        empty = self.typed(super().emptied(start, end), self.names, self.named)
        return empty.replace(types=np.zeros(0, np.int64))


class ByType(Baseline):
    """The immigrants of each type: its entry of ``levels`` times its own of the ``shapes``.

    All types may have one shape. As a plain baseline it is the rate of them all.
    """

    def __init__(self, levels: Array, shapes: Sequence[Baseline]) -> None:
        self.levels, self.shapes = levels, tuple(shapes)

    @property
    def steady(self) -> bool:
        return all(shape.steady for shape in self.shapes)

    def only(self, code: int) -> Self:
        """Return the immigrants of one type of a numeric baseline."""
        return self.replace(levels=self.levels * (np.arange(len(self.levels)) == code))

    def _total(self, values: list[Array]) -> Array:
        if len(values) == 1:
            return self.levels.sum() * values[0]
        return sum(self.levels[index] * own for index, own in enumerate(values))

    def rate(self, times: Array) -> Array:
        return self._total([shape.rate(times) for shape in self.shapes])

    def rate_of(self, times: Array, types: Array | None) -> Array:
        if types is None:
            return self.rate(times)
        if len(self.shapes) == 1:
            return self.levels[types] * self.shapes[0].rate(times)
        rates = pt.zeros_like(times)
        for index, shape in enumerate(self.shapes):
            own = pt.flatnonzero(pt.eq(types, index))
            rates = rates[own].set(self.levels[index] * shape.rate(times[own]))
        return rates

    def cumulative(self, times: Array) -> Array:
        return self._total([shape.cumulative(times) for shape in self.shapes])

    def integral(self, start: Scalar, end: Scalar) -> Scalar:
        return self._total([shape.integral(start, end) for shape in self.shapes])

    def breaks(self, start: Scalar, end: Scalar) -> Array:
        return pt.sort(pt.concatenate([shape.breaks(start, end) for shape in self.shapes]))

    def conditions(self, start: Scalar, end: Scalar) -> Conditions:
        own = [condition for shape in self.shapes for condition in shape.conditions(start, end)]
        return [positive(self.levels, "mu", or_zero=True), *own]


@dataclass(frozen=True)
class SharedQueue(ClosedQueue):
    """One queue for all types, from which an event of each type is drawn by its ``share`` (n,)."""

    share: Array

    @property
    def hazard(self) -> Array:
        return self.share * super().hazard

    def _open_means(self, ends: Array) -> Array:
        return pt.concatenate([self.ma.among(self.record).weights, np.ones(1)])


class OwnQueues(ClosedQueue):
    """A queue for each type. They are independent, so one recursion takes them in turn."""

    ma: Links

    @property
    def scale(self) -> Array:
        types = self.record.types
        return pt.fill(self.record.times, of_pairs(self.ma.kernel, (types, types)).scale)  # type: ignore[attr-defined]

    def order(self) -> Array:
        types = self.record.types
        assert types is not None
        return pt.argsort(types * types.shape[0] + pt.arange(types.shape[0]))

    def _in_turn(self, recursion: Recursion, due: Array) -> tuple[Recursion, Array]:
        order, record = self.order(), self.record
        times, types = record.times[order], pt.as_tensor(record.types)[order]
        waits = (times[1:] - times[:-1]) / self.scale[order][1:]
        waits = pt.where(pt.eq(types[1:], types[:-1]), waits, _EMPTIED)
        decay = pt.concatenate([pt.zeros_like(times[:1]), waits])
        vectors = {name: getattr(recursion, name)[order] for name in Recursion.vectors}
        return recursion.replace(**vectors, decay=decay), due[order]


class TypedProcess(PointProcess):
    """A process whose baseline is `ByType`, and whose parts are `Links`.

    With own bursts, a ``chain`` keeps the queue of that type alone.
    """

    ma: Links | None
    ar: Links | None
    chain: np.int64 | None = None

    def chains(self) -> list[Self]:
        ma = self.ma
        if ma is None or ma.form != OWN:
            return [self]
        return [
            self.replace(
                chain=np.int64(own),
                ma=ma.replace(kernel=of_pairs(ma.kernel, (own, own)), pairwise=False),
            )
            for own in range(ma.count)
        ]

    def queue(self, record: EventObservations) -> Queue:
        queue, ma = super().queue(record), self.ma
        assert ma is not None
        if ma.form == COMMON:
            return SharedQueue(**vars(queue), share=pt.as_tensor(ma.shares)[record.types])
        if self.chain is None:
            return OwnQueues(**vars(queue))
        own = pt.eq(record.types, self.chain)
        alone = replace(queue, arrive=queue.arrive * own, other=pt.where(own, queue.other, 1.0))
        return SharedQueue(**vars(alone), share=own)

    def why_inexact(self, record: EventObservations) -> str | None:
        if self.ma is not None and self.ma.form == FULL and self.latent_specs(record):
            return "the bursts have a full matrix, and are neither own nor common"
        return super().why_inexact(record)

    def check_data(self, record: EventObservations) -> None:
        super().check_data(record)
        if record.types is None or len(record.types) != len(record.times):
            raise ValueError("Each event needs a type. Give them as ap.Events(times, types=...).")

    def _whole_joint(self, record: EventObservations, latent: Latent) -> Scalar:
        ar, baseline, times = self.ar, self.baseline, record.times
        steady = isinstance(baseline, ByType) and baseline.steady and record.gaps is None
        if not steady or self.tracks_immigrants(record) or not _is_plain(ar):
            return super()._whole_joint(record, latent)
        assert ar is not None
        types, counts = CheckedTypes()(np.zeros(ar.count**2), record.types, times)
        mu = baseline.rate_of(np.zeros(ar.count), np.arange(ar.count))
        log_rates = HawkesLogRates()(mu, ar.matrix.ravel(), ar.scale, times, types)[0]
        # Only the events near the end have offspring still to come.
        recent = slice(
            pt.searchsorted(times, record.end - _SCALES * disconnected_grad(ar.scale)), None
        )
        unborn = ar.totals[types[recent]] * pt.exp((times[recent] - record.end) / ar.scale)
        expected = mu.sum() * (record.end - record.start) + (ar.totals * counts).sum()
        return log_rates - expected + unborn.sum()

    def branching(self, record: EventObservations, latent: Latent, old: Self) -> Scalar:
        return self.joint(record, latent)

    def features(self, record: EventObservations) -> dict[str, Array]:
        some = pt.arange(_SAMPLE) * record.times.shape[0] // _SAMPLE
        sample = {"values": record.times, "marks": record.marks, "types": record.types}
        sample = {name: own if own is None else own[some] for name, own in sample.items()}
        return super().features(record.replace(past=None, **sample))


def _is_plain(law: OffspringLaw | None) -> bool:
    return law is not None and law.memoryless and law.marks is None and not follows_parent(law)
