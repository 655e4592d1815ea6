"""The two ways that immigrants enter: as some of the events, or hidden on the line."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from types import ModuleType
from typing import ClassVar, cast

import numpy as np
import pytensor.tensor as pt

from pymc_armapp.backend.aliases import Array, Scalar, TensorLike
from pymc_armapp.backend.ops import as_tensor
from pymc_armapp.backend.trees import (
    Conditions,
    PyTree,
    evaluated,
    follows_parent,
    is_known,
    positive,
)
from pymc_armapp.baselines import Baseline, ConstantRate, Seeded
from pymc_armapp.core.process import LatentSpec
from pymc_armapp.point_process.model.excitation import OffspringLaw
from pymc_armapp.point_process.model.exposure import Exposure, exposed
from pymc_armapp.point_process.model.marginal import ClosedQueue, Queue
from pymc_armapp.point_process.model.observations import EventObservations

_CONSTANT = ConstantRate(0.0)


@dataclass(frozen=True)
class Immigrants:
    """Immigrants in order of time, with their places in the latent variables and in the events."""

    places: Array
    times: Array
    marks: Array
    events: Array | None
    types: Array | None = None


class Immigration(PyTree, ABC):
    """Where the immigrants are, given the ``stored`` latent variable that describes them."""

    #: The number of events that an immigrant is itself.
    counted: ClassVar[int]
    #: What keeps the exact recursion from drawing them, if anything.
    why_no_block: ClassVar[str | None] = None
    #: Whether immigrants that are not events have AR offspring, and the rate of other events that
    #: have no parent.
    excite: bool = False
    background: Scalar = 0.0

    @property
    def background_rate(self) -> Baseline | None:
        """That rate as a baseline, if there can be such events."""
        return None

    @abstractmethod
    def spec(self, record: EventObservations) -> LatentSpec:
        """Return how the immigrants, and anything with one value for each, are stored."""

    @abstractmethod
    def locate(self, record: EventObservations, stored: Array) -> Immigrants:
        """Return the immigrants."""

    @abstractmethod
    def offspring(self, record: EventObservations, stored: Array) -> Array:
        """Return a mask of the events that are not immigrants."""

    @abstractmethod
    def possible(self, record: EventObservations, stored: Array) -> Scalar:
        """Tell whether the stored value describes a set of immigrants."""

    def log_density(self, record: EventObservations, stored: Array, baseline: Baseline) -> Scalar:
        """Return the immigrants' log density, but for what the events' compensator holds."""
        found = self.locate(record, stored)
        return pt.log(baseline.rate_of(found.times, found.types)).sum()

    @abstractmethod
    def arrivals(self, record: EventObservations, baseline: Baseline) -> tuple[Array, Array]:
        """Return each event's rate as an immigrant, and 1 where it may be something else."""

    @abstractmethod
    def queue(
        self, record: EventObservations, baseline: Baseline, ma: OffspringLaw, other: Array
    ) -> Queue:
        """Return the queue that sums the immigrants out, given the ``other`` rate at the events."""

    def why_inexact(
        self, record: EventObservations, baseline: Baseline, ma: OffspringLaw
    ) -> str | None:
        """Return what, beside the kernel, keeps the immigrants from being summed out."""
        return None

    def seeded(self, baseline: Baseline, cut: Scalar) -> Baseline:
        """Return a baseline under which any history, which ends at ``cut``, is possible."""
        return baseline

    def conditions(self) -> Conditions:
        """Return what valid parameters satisfy."""
        return []

    def check_data(self, record: EventObservations) -> None:
        """Raise if such immigrants cannot have led to a numeric record."""


def _library(value: Array) -> ModuleType:
    return np if isinstance(value, np.ndarray) else pt


class Observed(Immigration):
    """Immigrants are events, and a flag marks them."""

    counted = 1

    def spec(self, record: EventObservations) -> LatentSpec:
        return LatentSpec("int8", record.times.shape[0])

    def locate(self, record: EventObservations, stored: Array) -> Immigrants:
        places = _library(stored).flatnonzero(stored > 0)
        types = None if record.types is None else record.types[places]
        return Immigrants(places, record.times[places], record.parent_marks[places], places, types)

    def offspring(self, record: EventObservations, stored: Array) -> Array:
        return stored <= 0

    def possible(self, record: EventObservations, stored: Array) -> Scalar:
        flags = pt.eq(stored, 0) | pt.eq(stored, 1)
        return pt.all(flags) & pt.eq(stored.shape[0], record.times.shape[0])

    def arrivals(self, record: EventObservations, baseline: Baseline) -> tuple[Array, Array]:
        arrive = baseline.rate_of(record.times, record.types)
        free = pt.ones_like(record.times)
        flags = record.immigrants
        return (arrive, free) if flags is None else (arrive * flags, free - flags)

    def queue(
        self, record: EventObservations, baseline: Baseline, ma: OffspringLaw, other: Array
    ) -> Queue:
        arrive, free = self.arrivals(record, baseline)
        return ClosedQueue(record, ma, arrive, free, other * free, np.float64(0))

    def seeded(self, baseline: Baseline, cut: Scalar) -> Baseline:
        return Seeded(baseline, cut)


class Hidden(Immigration):
    """Immigrants are times outside the sample, stored with NaN in the unused places."""

    counted = 0
    why_no_block = "the immigrants are hidden"

    def __init__(self, excite: bool, background: TensorLike, capacity: int) -> None:
        self.excite, self.background, self.capacity = excite, as_tensor(background), capacity

    @property
    def background_rate(self) -> Baseline:
        return _CONSTANT.replace(mu=self.background)

    def spec(self, record: EventObservations) -> LatentSpec:
        return LatentSpec("float64", self.capacity, padded=True)

    def locate(self, record: EventObservations, stored: Array) -> Immigrants:
        library = _library(stored)
        places = library.flatnonzero(~library.isnan(stored))
        places = places[library.argsort(stored[places])]
        return Immigrants(places, stored[places], stored[places], None)

    def offspring(self, record: EventObservations, stored: Array) -> Array:
        return record.times < np.inf

    def possible(self, record: EventObservations, stored: Array) -> Scalar:
        outside = (stored < record.start) | (stored > record.end)
        return ~pt.any(outside if record.gaps is None else outside | ~exposed(record.gaps, stored))

    def log_density(self, record: EventObservations, stored: Array, baseline: Baseline) -> Scalar:
        expected = Exposure(record.start, record.gaps).arrivals(baseline, record.end)
        return super().log_density(record, stored, baseline) - expected

    def arrivals(self, record: EventObservations, baseline: Baseline) -> tuple[Array, Array]:
        return pt.zeros_like(record.times), pt.ones_like(record.times)

    def queue(
        self, record: EventObservations, baseline: Baseline, ma: OffspringLaw, other: Array
    ) -> Queue:
        flow = cast(ConstantRate, baseline).mu * ma.scale
        return Queue(record, ma, *self.arrivals(record, baseline), other, flow)

    def why_inexact(
        self, record: EventObservations, baseline: Baseline, ma: OffspringLaw
    ) -> str | None:
        if self.excite:
            return "hidden immigrants have AR offspring"
        if record.gaps is not None:
            return "hidden immigrants are in a record with gaps"
        if not isinstance(baseline, ConstantRate) or follows_parent(ma):
            return "hidden immigrants have a trend in mu or gamma"
        return None

    def conditions(self) -> Conditions:
        return [positive(self.background, "background", or_zero=True)]

    def check_data(self, record: EventObservations) -> None:
        rate, opens = as_tensor(self.background), (record.times[:1] <= record.start).any()
        if opens and is_known([rate]) and not evaluated(rate).any():
            raise ValueError(
                f"The window opens at the first event ({record.start}), which leaves no room for "
                "its hidden parent. Give a window that opens earlier, or a `background` rate."
            )
