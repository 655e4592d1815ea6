"""What inference asks of one sequence of events: its latent states, starts and doubts."""

from collections import Counter
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from pymc_armapp.baselines import Seeded, rate_at
from pymc_armapp.core.conditioned import Conditioned
from pymc_armapp.core.doubts import Note
from pymc_armapp.core.process import Latent
from pymc_armapp.data import Events
from pymc_armapp.point_process.algorithms import exact, formulas
from pymc_armapp.point_process.algorithms.ancestry import IMPOSSIBLE
from pymc_armapp.point_process.algorithms.filtering import Timeline
from pymc_armapp.point_process.algorithms.hidden import (
    HiddenMover,
    HiddenSimulation,
    HiddenTimeline,
)
from pymc_armapp.point_process.algorithms.moves import Mover
from pymc_armapp.point_process.algorithms.simulation import Simulation
from pymc_armapp.point_process.algorithms.starts import starts
from pymc_armapp.point_process.model.immigration import Hidden, Observed
from pymc_armapp.point_process.model.observations import EventObservations
from pymc_armapp.point_process.model.process import PointProcess

#: Standard errors by which the gaps must be too even, before that is reported.
_REGULAR = 3.5


class Variant(NamedTuple):
    """The algorithms for one way that immigrants enter."""

    mover: type[Mover]
    timeline: type[Timeline]
    simulation: type[Simulation]


_VARIANTS = {
    Observed: Variant(Mover, Timeline, Simulation),
    Hidden: Variant(HiddenMover, HiddenTimeline, HiddenSimulation),
}


def overlap(mu: np.ndarray, ma_scale: np.ndarray, ar_scale: np.ndarray) -> np.ndarray:
    """Return the rate times the longer scale. An AR part ten times slower rivals no burst."""
    return mu * np.where(ar_scale < 10 * ma_scale, np.maximum(ma_scale, ar_scale), ma_scale)


def too_regular(times: np.ndarray, resolution: float) -> list[str]:
    """Return a note if neighbouring gaps are more alike than those of a Poisson process.

    Their difference over their sum is uniform on (-1, 1) at any steady rate, and clusters only
    spread it further. Three times its mean square is the local variation of Shinomoto et al.
    """
    gaps = np.diff(times)
    first, second = gaps[: len(gaps) - 1 : 2], gaps[1::2]
    if len(first) < 10:
        return []
    variation = 3 * np.mean(((first - second) / (first + second)) ** 2)
    if (1 - variation) * np.sqrt(len(first) / 0.8) < _REGULAR:
        return []
    coarse = resolution > np.median(gaps) / 5
    text = (
        f"The events are more regular than a Poisson process (local variation {variation:.2f}, "
        "against 1), and these models can only cluster. "
        + (
            "The clock's step is near the gaps between events, which can cause that."
            if coarse
            else "Look for inhibition, a dead time or a schedule, and do not read the estimates "
            "of bursts or self-excitation."
        )
    )
    return [Note(text, "regular", leads=True)]


class EventLatents(Conditioned[Events]):
    """A point process and a record of events, as `BirthDeath` and `mcem` see them."""

    process: PointProcess
    record: EventObservations
    impossible = IMPOSSIBLE

    def __init__(self, process: PointProcess, record: EventObservations) -> None:
        if isinstance(process.baseline, Seeded):
            process = process.replace(baseline=process.baseline.baseline)
        past, types = record.past, None if record.types is None else record.types[: record.skipped]
        if past is not None and not rate_at(process.baseline, past, types).all():
            process = process.seeded(record)
        super().__init__(process, record)
        self.variant = _VARIANTS[type(process.immigration)]

    @cached_property
    def _tables(self) -> dict:
        return {}

    def why_no_block(self) -> str | None:
        process, reason = self.process, self.process.immigration.why_no_block
        if process.ma is not None and process.ma.marks and process.ma.marks.gamma_shape is None:
            return reason or "the MA marks are neither exponential nor gamma"
        return reason or process.why_inexact(self.record)

    def exact_draws(self, count: int, rng: Generator) -> list[Latent] | None:
        return None if self.why_no_block() else exact.draws(self.process, self.record, count, rng)

    def possible_state(self, rng: Generator) -> Latent:
        return self.variant.mover.first_state(self.process, self.record)

    def move(
        self, latent: Latent, rng: Generator, uniform: bool, sweeps: int
    ) -> tuple[Latent, Counter]:
        mover = self.variant.mover(self.process, self.record, latent, rng, self._tables)
        return mover.run(uniform, sweeps)

    def count_immigrants(self, latent: Latent) -> int:
        tracked = self.process.tracks_immigrants(self.record)
        return len(self.process.immigrants(self.record, latent).places) if tracked else 0

    def starts(self, count: int, rng: Generator) -> list[dict[str, float | np.ndarray]]:
        return starts(self.process, self.record, count, rng)

    def remarks(self, data: object) -> list[str]:
        resolution = self.tidy(data).resolution
        notes = too_regular(self.record.values, resolution)
        if not resolution or not len(self.record.times):
            return notes
        features = formulas.features(self.process, self.record)
        return notes + [
            f"The {side.upper()} delays (about {scale:.3g}) are shorter than the resolution of "
            f"the times ({resolution:.3g}), so they mostly describe how ties were spread. "
            "Bin the events with events.bin(width) and fit an INARMA."
            for side, law in self.process.laws.items()
            if (scale := np.exp(features[f"{side}_scale"])) < resolution
            and features[law.name] > np.log(1e-3)
        ]

    def overlap(self) -> float:
        if len(self.process.laws) < 2 or not len(self.record.times):
            return 0.0
        logs = formulas.features(self.process, self.record)
        return float(overlap(*(np.exp(logs[k]).mean() for k in ("mu", "ma_scale", "ar_scale"))))
