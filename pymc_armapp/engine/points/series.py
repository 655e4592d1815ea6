"""One sequence of events under a process with numeric parameters."""

from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np

from pymc_armapp.data import Events, as_events
from pymc_armapp.data.limits import MAX_EVENTS
from pymc_armapp.engine.points import exact, filtering, formulas
from pymc_armapp.engine.points.immigrants import possible_parents
from pymc_armapp.engine.points.moves import OF_IMMIGRANTS, Mover
from pymc_armapp.engine.points.simulation import Simulation
from pymc_armapp.engine.points.starts import starts
from pymc_armapp.engine.series import PARTICLES, Series, Terms
from pymc_armapp.graph.point_process import PointProcess
from pymc_armapp.graph.process import Latent
from pymc_armapp.graph.record import EventRecord
from pymc_armapp.tensors.parts import follows_parent


def overlap(mu: Any, ma_scale: Any, ar_scale: Any) -> Any:
    """Return the rate times the longer scale. An AR part ten times slower rivals no burst."""
    return mu * np.where(ar_scale < 10 * ma_scale, np.maximum(ma_scale, ar_scale), ma_scale)


class PointSeries(Series, process=PointProcess):
    """A point process and a record of events."""

    @cached_property
    def _tables(self) -> dict:
        return {}

    def why_no_block(self) -> str | None:
        process = self.process
        if process.immigration.hidden:
            return "the immigrants are hidden"
        if process.ma is not None and process.ma.marks and process.ma.marks.gamma_shape is None:
            return "the MA marks are neither exponential nor gamma"
        return process.why_inexact(self.record)

    def exact_draws(self, count: int, rng: np.random.Generator) -> list[Latent] | None:
        return None if self.why_no_block() else exact.draws(self.process, self.record, count, rng)

    def possible_state(self, rng: np.random.Generator) -> Latent:
        process, record = self.process, self.record
        latent = {name: np.ones(len(record.times)) for name in process.slots(record)}
        if process.immigration.hidden:
            times = possible_parents(process, record)
            latent |= {name: np.ones(len(times)) for name in OF_IMMIGRANTS if name in latent}
            latent["immigrants"] = times
        elif "immigrants" in latent:
            latent["immigrants"] = (
                formulas.baseline_rate(process.baseline, record.times) > 0
            ).astype(np.int8)
        return latent

    def move(
        self, latent: Latent, rng: np.random.Generator, uniform: bool, sweeps: int
    ) -> tuple[Latent, Counter]:
        return Mover(self.process, self.record, latent, rng, self._tables).run(uniform, sweeps)

    def count_immigrants(self, latent: Latent) -> int:
        if not self.process.tracks_immigrants(self.record):
            return 0
        immigration = self.process.immigration
        return len(immigration.locate(self.record, immigration.stored(self.record, latent)).index)

    def filter(
        self, rng: np.random.Generator, particles: int = PARTICLES, times: Any = ()
    ) -> filtering.Filtered:
        """Return what the past says at each event, and at sorted ``times`` in the window."""
        return filtering.run(self.process, self.record, np.asarray(times, float), particles, rng)

    def terms(self, rng: np.random.Generator, particles: int = PARTICLES) -> Terms:
        return Terms(*self.filter(rng, particles)[:2])

    def futures(
        self, end: float, paths: int, rng: np.random.Generator, limit: int | None = None
    ) -> list[Events]:
        """Continue the record to a later time, in independent ways."""
        return self._continued(self.record.replace(end=np.float64(end)), paths, rng, limit)

    def _continued(
        self, frame: EventRecord, paths: int, rng: np.random.Generator, limit: int | None
    ) -> list[Events]:
        """Simulate up to the end of a frame, whose marks the new events draw from."""
        simulation = Simulation(
            self.process, frame, self.record.end, paths, limit or MAX_EVENTS, rng
        )
        for path, latent in enumerate(self.draws(paths, rng)):
            simulation.inherit(self.record, latent, path)
        simulation.grow()
        return simulation.events(self.record.end)

    def simulate(
        self, rng: np.random.Generator, burn_in: Any = 0, limit: int | None = None
    ) -> Events:
        process, record = self.process, self.record
        if record.end is None:
            raise ValueError(
                "Simulation needs a window: pass `window=(start, end)` to the distribution."
            )
        if not 0 <= burn_in < np.inf:
            raise ValueError(
                f"burn_in is a length of time, finite and not negative; got {burn_in}."
            )
        if record.past is not None:
            if burn_in:
                raise ValueError("A sequence with history needs no burn-in. Leave `burn_in` out.")
            past = PointSeries(process, record.replace(values=np.zeros(0)).earlier())
            past.check()
            return past._continued(record, 1, rng, limit)[0]
        PointSeries(
            process, EventRecord((record.start, record.end)).replace(values=np.zeros(0))
        ).check()
        if (
            burn_in
            and process.ar
            and not follows_parent(process.ar.ratio)
            and process.ar.ratio >= 1
        ):
            raise ValueError(
                f"With eta = {process.ar.ratio} there is no steady state to burn in to."
            )
        simulation = Simulation(
            process, record, record.start - burn_in, 1, limit or MAX_EVENTS, rng
        )
        return simulation.alone(record.start)

    def replicate(self, rng: np.random.Generator) -> EventRecord:
        record, events = self.record, self.simulate(rng)
        skipped = len(record.times) - len(record.values)
        fresh = {"marks": events.marks, "immigrants": events.immigrants}
        for name, values in fresh.items():
            old = getattr(record, name)
            fresh[name] = (
                None if old is None or values is None else np.append(old[:skipped], values)
            )
        return record.replace(values=events.times, **fresh)

    def remarks(self, data: Any) -> list[str]:
        if not data.resolution or not len(self.record.times):
            return []
        features = formulas.features(self.process, self.record)
        return [
            f"The {side.upper()} delays (about {scale:.3g}) are shorter than the resolution of "
            f"the times ({data.resolution:.3g}), so they mostly describe how ties were spread. "
            "Bin the events with events.bin(width) and fit an INARMA."
            for side, cluster in self.process.clusters.items()
            if (scale := np.exp(features[f"{side}_scale"])) < data.resolution
            and features[cluster.name] > np.log(1e-3)
        ]

    def overlap(self) -> float:
        if len(self.process.clusters) < 2 or not len(self.record.times):
            return 0.0
        logs = formulas.features(self.process, self.record)
        return float(overlap(*(np.exp(logs[k]).mean() for k in ("mu", "ma_scale", "ar_scale"))))

    def tidy(self, data: Any) -> Events:
        frame = self.record
        window = None if frame.end is None else (float(frame.cut), float(frame.end))
        return data if isinstance(data, Events) else as_events(data, window)

    def record_of(self, data: Any) -> EventRecord:
        record = self.record.adopting(self.tidy(data))
        self.process.check_data(record)
        if record.marks is not None and len(record.marks) != len(record.times):
            record.marks = None  # those of other events, which the process does not read
        return record

    def starts(self, count: int, rng: np.random.Generator) -> list[dict[str, Any]]:
        return starts(self.process, self.record, count, rng)
