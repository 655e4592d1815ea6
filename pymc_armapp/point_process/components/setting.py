"""What the components of events know of a record, and what they build together."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pytensor.tensor as pt

from pymc_armapp import baselines
from pymc_armapp.backend.aliases import Scalar
from pymc_armapp.baselines.combined import WallClock
from pymc_armapp.core.components import Component
from pymc_armapp.data import Events
from pymc_armapp.data.types import has_types
from pymc_armapp.point_process.components.type_priors import TypePriors
from pymc_armapp.point_process.screening.calendar import Calendar


class Setting:
    """Some sequences of events, and the options that are ``fixed`` for them."""

    def __init__(self, data: list[Events], fixed: Collection[str]) -> None:
        self.data, self.fixed = data, set(fixed)
        self.count, self.span = sum(map(len, data)), sum(events.exposure for events in data)
        self.window = min(own.window[0] for own in data), max(own.window[1] for own in data)
        self.longest = max(np.ptp(events.window) for events in data)
        self.gap = self.span / max(self.count, 1)
        self.types = TypePriors(data) if has_types(data) else None

    @cached_property
    def calendar(self) -> Calendar:
        """The periods that are natural to the events."""
        return Calendar(self.data)

    @cached_property
    def marked(self) -> bool:
        """Whether all events have marks, and those differ."""
        records = [*self.data, *(events.history for events in self.data if events.history)]
        if not all(own.marks is not None and np.isfinite(own.marks).all() for own in records):
            return False
        return bool(np.ptp(np.concatenate([np.asarray(own.marks) for own in self.data])) > 0)

    @property
    def lone(self) -> bool:
        """Whether there is one sequence, of one type."""
        return len(self.data) == 1 and self.types is None

    def on_wall_clock(self, cycle: baselines.Baseline) -> baselines.Baseline:
        """Return a cycle that keeps its hours when the clocks change, now and in forecasts."""
        start, end = self.window
        changes, shifts = self.data[0]._axis.clock_changes(start, end + 2 * (end - start))
        return WallClock(cycle, changes, shifts) if len(changes) else cycle


@dataclass
class Terms:
    """The distribution's ``arguments`` so far, and the parts of the rate from outside.

    Its prior is centred on the rate that, with the branching ratios, gives as many events as were
    seen: the log of the share that they leave is ``left``, to within ``spread``.
    """

    arguments: dict[str, Any] = field(default_factory=dict)
    left: Scalar = 0.0
    spread: float = 0.75
    level: Scalar = 0.0
    factors: list[baselines.Baseline] = field(default_factory=list)
    pulses: baselines.Pulses | None = None

    @property
    def next_level(self) -> Scalar:
        """The level of the next factor: the first carries it all."""
        return np.float64(1) if self.factors else pt.sum(self.level)

    def rate(self) -> baselines.Baseline:
        """Return the rate from outside, of all types together."""
        factors = self.factors or [baselines.ConstantRate(self.level)]
        rate = baselines.Product(*factors) if factors[1:] else factors[0]
        return rate if self.pulses is None else baselines.Sum(rate, self.pulses)


EventComponent: TypeAlias = Component[Setting, Terms]
