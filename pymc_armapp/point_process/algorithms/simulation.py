"""Simulation by generations: immigrants, their MA offspring, then AR offspring to the last.

A plain exponential Hawkes process has a quicker way, in order of time.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pymc_armapp.backend.trees import follows_parent, require
from pymc_armapp.baselines import Product
from pymc_armapp.core.process import Latent
from pymc_armapp.data import KINDS, Events
from pymc_armapp.data.gaps import merged
from pymc_armapp.data.limits import MAX_EVENTS
from pymc_armapp.point_process.algorithms import formulas
from pymc_armapp.point_process.algorithms.arrivals import Envelope, thin
from pymc_armapp.point_process.algorithms.mark_laws import MarkLaw, Resampled
from pymc_armapp.point_process.loops.cascade import cascade
from pymc_armapp.point_process.loops.sorting import renumber, sort_times, sorted_uniforms
from pymc_armapp.point_process.model.excitation import Excitation, OffspringLaw
from pymc_armapp.point_process.model.exposure import Exposure, exposed
from pymc_armapp.point_process.model.observations import EventObservations
from pymc_armapp.point_process.model.process import PointProcess

IMMIGRANT, MA, AR, BACKGROUND = (
    KINDS.index(kind) for kind in ("immigrant", "ma", "ar", "background")
)


class TooManyEvents(ValueError):
    """A simulation passed its cap."""


class Generation(NamedTuple):
    """Events born together. ``path`` says which of several independent futures each is in."""

    times: np.ndarray
    marks: np.ndarray
    parent: np.ndarray
    path: np.ndarray
    kind: np.ndarray
    types: np.ndarray | None


class Simulation:
    """Independent paths of one process from ``start`` to the record's end, grown together."""

    def __init__(
        self,
        process: PointProcess,
        record: EventObservations,
        start: float,
        paths: int,
        limit: int | None,
        rng: np.random.Generator,
        marks: MarkLaw | None = None,
    ) -> None:
        self.process, self.record, self.rng = process, record, rng
        self.start, self.end = np.float64(start), record.end
        self.paths, self.limit = paths, limit or MAX_EVENTS
        self.generations: list[Generation] = []
        self.count = 0
        if marks is None and follows_parent(process, 1):
            if record.scored_marks is None or not len(record.scored_marks):
                raise ValueError(
                    "The process depends on marks. Pass `marks=`, for new events to draw from."
                )
            marks = Resampled(record.scored_marks)
        self.marks = marks
        require(formulas.baseline_conditions(process.baseline, self.start, self.end))
        #: Offspring are drawn at the highest activity, and then thinned.
        self.exposure, self.busiest = Exposure(self.start, record.gaps, process.activity), 1.0
        if process.activity is not None:
            self.busiest = float(formulas.exposure_steps(self.exposure, self.end)[1].max())

    def _afford(self, expected: float) -> None:
        if not self.count + expected <= self.limit:
            raise TooManyEvents(
                f"The simulation passed its cap of {self.limit:,} events. If so many are meant, "
                f"give max_events={10 * self.limit} to the call that simulates, or to the "
                "distribution for draws by PyMC. Otherwise shorten the window, or lower mu, gamma "
                "or eta, or their priors: with eta near or above 1 the process explodes."
            )

    def _add(
        self,
        times: np.ndarray,
        kind: int,
        parent: int | np.ndarray = -1,
        path: int | np.ndarray | None = None,
        types: np.ndarray | None = None,
    ) -> Generation:
        n = len(times)
        self._afford(n)
        marks = times if self.marks is None else self.marks.draw(n, self.rng)
        path = self._scatter(n) if path is None else path
        self.generations.append(
            Generation(
                times,
                marks,
                np.broadcast_to(np.asarray(parent, np.int32), n),
                np.broadcast_to(path, n),
                np.full(n, kind, np.int8),
                types,
            )
        )
        self.count += n
        return self.generations[-1]

    def _scatter(self, n: int) -> np.ndarray:
        return self.rng.integers(self.paths, size=n) if self.paths > 1 else np.zeros(n, np.int8)

    def _offspring(self, excitation: Excitation, earlier: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the parent and the time of each offspring that falls in the window."""
        rng, n = self.rng, len(excitation.times)
        if follows_parent(excitation.law):
            require(formulas.conditions(excitation))
        alike = (
            excitation.sizes is None and excitation.law.alike and not earlier and self.busiest == 1
        )
        if alike and n * excitation.law.fixed_ratio < min(self.limit, 20 * n):
            parent = sorted_uniforms(rng.poisson(n * excitation.law.fixed_ratio), n, rng).astype(
                np.int64
            )
            times = excitation.times[parent]
            times += formulas.delays(excitation, rng.random(len(parent)))
        else:
            lo = formulas.share_by(excitation, self.start)
            share = np.maximum(formulas.share_by(excitation, self.end) - lo, 0)
            means = formulas.weights(excitation) * share * self.busiest
            self._afford(means.sum() - 6 * np.sqrt(means.sum()))
            parent = np.repeat(np.arange(n), rng.poisson(means))
            levels = lo[parent] + share[parent] * rng.random(len(parent))
            times = np.maximum(
                excitation.times[parent] + formulas.delays(excitation.take(parent), levels),
                self.start,
            )
        inside = times <= self.end
        if self.process.activity is not None:
            inside &= rng.random(len(times)) * self.busiest < formulas.exposure_at(
                self.exposure, times
            )
        elif self.record.gaps is not None:
            inside &= exposed(self.record.gaps, times)
        return (parent, times) if inside.all() else (parent[inside], times[inside])

    def _breed(self, law: OffspringLaw, kind: int, parents: Generation, first: int | None) -> None:
        """Add a generation's offspring. ``first`` numbers the parents, if they are events."""
        sizes = formulas.draw_marks(law, len(parents.times), self.rng)
        excitation = law.parents(parents.times, parents.marks, sizes, parents.types)
        parent, times = self._offspring(excitation, False)
        path = parents.path[parent] if self.paths > 1 else None
        numbers = -1 if first is None else np.add(parent, first, dtype=np.int32)
        self._add(times, kind, numbers, path, self._types(times, excitation, parent))

    def _types(
        self, times: np.ndarray, parents: Excitation | None = None, parent: np.ndarray | None = None
    ) -> np.ndarray | None:
        """Draw the types of some offspring, or without parents of immigrants, if there are any."""
        return None

    def inherit(self, past: EventObservations, latent: Latent, path: int) -> None:
        """Add to one path the offspring still due to the parents in an earlier record."""
        for name, excitation in self.process.excitations(past, latent).items():
            parent, times = self._offspring(excitation, True)
            types = self._types(times, excitation, parent)
            self._add(times, MA if name == "ma_marks" else AR, -1, path, types)

    def _immigrants(self, background: float) -> np.ndarray:
        baseline, activity = self.process.baseline, self.process.activity
        baseline = baseline if activity is None else Product(baseline, activity)
        envelope = Envelope.over(baseline, self.start, self.end)
        self._afford(0.5 * (self.paths * envelope.total + background) - 50)
        return self._recorded(thin(baseline, envelope, self.paths, self.rng))

    def _recorded(self, times: np.ndarray) -> np.ndarray:
        return times if self.record.gaps is None else times[exposed(self.record.gaps, times)]

    def alone(self, start: float) -> Events:
        """Return one path that has no past, from a time on."""
        process, ar = self.process, self.process.ar
        plain = process.ma is None and self.exposure.whole and process.earlier is None
        if process.earlier is not None:
            self.inherit(self.record.emptied(self.start, self.end), {}, 0)
        if not plain or ar is None or not (ar.plain and ar.fixed_ratio < 1):
            self.grow()
            return self.events(start)[0]
        seeds = self._immigrants(0.0)
        times, parent = cascade(seeds, ar.fixed_ratio, ar.scale, self.end, self.limit, self.rng)
        self._afford(len(times))
        kind = np.int8(IMMIGRANT) + np.int8(AR - IMMIGRANT) * (parent >= 0)
        if first := int(np.searchsorted(times, start)):
            times = times[first:]
            kind = kind[first:]
            parent = np.maximum(parent[first:] - first, -1)
        return Events._trusted(times, (start, self.end), parent=parent, kind_codes=kind)

    def _add_immigrants(self) -> tuple[Generation, int | None]:
        """Return new immigrants, and the number of the first among the events, if they are any."""
        first, times = self.count, self._immigrants(0.0)
        return self._add(times, IMMIGRANT, types=self._types(times)), first

    def grow(self) -> None:
        """Add immigrants, and every descendant of all that is there."""
        process = self.process
        immigrants, first = self._add_immigrants()
        if process.ma is not None:
            self._breed(process.ma, MA, immigrants, first)
        if process.ar is not None and process.immigration.excite:
            self._breed(process.ar, AR, immigrants, first)
        done = first = 0
        while process.ar is not None and first < self.count:
            fertile = _joined(self.generations[done:])
            done = len(self.generations)
            count = self.count
            self._breed(process.ar, AR, fertile, first)
            first = count

    def events(self, start: float) -> list[Events]:
        """Return each path from a time on, in order."""
        everything = _joined(self.generations)
        order, times = sort_times(everything.times, float(start), float(self.end))
        cuts = [0, len(order)]
        if self.paths > 1:
            by_path = np.argsort(everything.path[order], kind="stable")
            order, times = order[by_path], times[by_path]
            cuts = np.searchsorted(everything.path[order], np.arange(self.paths + 1)).tolist()
        place = np.full(self.count + 1, -1, np.int32)  # the last entry is for no parent
        paths, window = [], (start, self.end)
        gaps = merged(self.record.gap_pairs, window)
        for lo, hi in pairwise(cuts):
            own = order[lo:hi]
            marks = None if self.marks is None else everything.marks[own]
            parent, kind = renumber(own, everything.parent, place), everything.kind[own]
            paths.append(
                Events._trusted(
                    times[lo:hi], window, gaps=gaps, marks=marks, parent=parent, kind_codes=kind
                )
            )
            if everything.types is not None:
                paths[-1]._set(types=everything.types[own], type_names=vars(self.record)["names"])
        return paths


def _joined(generations: list[Generation]) -> Generation:
    if len(generations) == 1:
        return generations[0]
    times, marks, *rest, types = zip(*generations, strict=True)
    joined = np.concatenate(times)
    # Without observed marks, the times stand in for them.
    marks = joined if marks[0] is times[0] else np.concatenate(marks)
    parent, path, kind = map(np.concatenate, rest)
    return Generation(
        joined, marks, parent, path, kind, None if types[0] is None else np.concatenate(types)
    )
