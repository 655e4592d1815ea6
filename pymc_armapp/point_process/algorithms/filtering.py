"""The process given only its past events: one-step-ahead terms, compensator and intensity.

A timeline has a step for each event, each edge of a gap and each time asked about. What no latent
variable enters is read off the intensity. A filter, exact or of particles, adds the rest as a table
(steps, 4): the log weight of the step, that of its gap alone, and the MA and AR rates at its end.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from pymc_armapp.backend.trees import numeric
from pymc_armapp.core.protocols import REPLICATES
from pymc_armapp.core.replicates import jackknife, pool_filters
from pymc_armapp.point_process.algorithms import exact, formulas
from pymc_armapp.point_process.algorithms.tables import filter_rows
from pymc_armapp.point_process.loops import particles
from pymc_armapp.point_process.loops.particles import AR_RATE, MA_RATE, SURVIVAL, TERM
from pymc_armapp.point_process.model.intensity import AR, EARLIER, MA, PARENTLESS, Intensity
from pymc_armapp.point_process.model.observations import EventObservations
from pymc_armapp.point_process.model.process import PointProcess

#: Marks drawn for each parent, among which the particles pick.
_MARK_DRAWS = 256
#: Particles times events. Longer records get fewer particles, and a larger standard error.
_MAX_NODES = 20_000_000
_arrivals = numeric(lambda process, record: process.immigration.arrivals(record, process.baseline))


class Filtered(NamedTuple):
    """What follows from the past at each scored event, and at some other times."""

    pointwise: np.ndarray  # the last includes the quiet time after it
    stderr: float
    gaps: np.ndarray  # the compensator between events
    rates: np.ndarray  # (times, 3): immigrant, MA and AR
    tail: float  # the compensator after the last event


def _pooled(runs: np.ndarray) -> np.ndarray:
    """Merge the tables (replicates, steps, 4) of independent particle filters."""
    terms, after = pool_filters(runs[:, :, TERM])
    before = np.column_stack([np.full(len(runs), 1 / len(runs)), after[:, :-1]])
    with np.errstate(divide="ignore", invalid="ignore"):
        quiet = np.log(before) + runs[:, :, SURVIVAL]
        survival = np.logaddexp.reduce(quiet, axis=0)
        rates = (np.exp(quiet - survival)[:, :, None] * runs[:, :, MA_RATE:]).sum(axis=0)
    return np.column_stack([terms, survival, rates])


class Timeline:
    """The events, the other times and the end of the window, as steps."""

    def __init__(
        self, process: PointProcess, record: EventObservations, queries: np.ndarray
    ) -> None:
        self.process, self.record, self.span = process, record, record.end - record.start
        skipped, n = record.skipped, len(record.times)
        self.exposure = process.exposure(record)
        edges = formulas.exposure_steps(self.exposure, record.end)[0][1:-1]
        edges = edges[(edges >= record.start) & (edges < record.end)]
        inner = np.concatenate([edges, [record.cut], queries])
        order = np.argsort(inner, kind="stable")
        places = np.searchsorted(record.times, inner[order])
        places = np.append(
            np.where(inner[order] < record.cut, places, np.maximum(places, skipped)), n
        )
        self.times = np.insert(record.times, places, np.append(inner[order], record.end))
        self.event = np.insert(np.ones(n, bool), places, False)
        #: The steps of the cut and of the queries, and the exposure of the time up to each step.
        self.extra = (places[:-1] + np.arange(len(inner)))[np.argsort(order)][len(edges) :]
        middles = self.times - np.diff(self.times, prepend=record.start) / 2
        self.seen = formulas.exposure_at(self.exposure, middles)

        known, competing = process.intensity(record, {}), process.offspring_intensity(record, {})
        self.intensity, self.known = known, known.excitations.keys()
        self.parentless = formulas.intensity(known.without(*self.known), self.times)
        causes = formulas.by_cause(competing, self.times)
        self.rates = np.zeros((len(self.times), 4))
        self.rates[:, MA_RATE] = causes.get(MA, 0)
        self.rates[:, AR_RATE] = causes.get(AR, 0) + causes.get(EARLIER, 0)
        self.other = self.rates.sum(axis=1) + causes[PARENTLESS]
        self.types: np.ndarray | None = None
        if record.types is not None:
            self.types = np.insert(record.types, places, -1)
            self.other[self.event] = formulas.intensity(competing, record.times, record.types)
        self.arrive, self.offspring = np.zeros(len(self.times)), np.ones(len(self.times))
        if process.tracks_immigrants(record):
            self.arrive[self.event], self.offspring[self.event] = _arrivals(process, record)

    def _without_latents(self) -> np.ndarray:
        table = np.zeros((len(self.times), 4))
        with np.errstate(divide="ignore"):
            table[self.event, TERM] = np.log(self.arrive + self.offspring * self.other)[self.event]
        return table

    def _candidates(self, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return the possible parents that are not events, and the chance that each exists."""
        return np.zeros(0), np.zeros(0)

    def _groups(self, size: int) -> int:
        """Return how many sets of filters share out some particles."""
        return 1

    def _copies(self) -> int:
        """Return how many times each particle branches at an event."""
        return 2 if self.process.latent_specs(self.record).keys() - {"immigrants"} else 1

    def _particle_filter(self, size: int, rng: Generator) -> np.ndarray:
        process, record, counted = self.process, self.record, self.process.immigration.counted
        candidates, chance = self._candidates(rng)
        row, candidate_row = np.full((2, len(self.times)), -1), np.full((2, len(candidates)), -1)
        parents = [
            (process.ma, counted and MA not in self.known, not counted),
            (process.ar, AR not in self.known, process.immigration.excite),
        ]
        sides = []
        for side, (law, of_events, of_candidates) in enumerate(parents):
            excitation, weights = None, np.zeros((0, 1))
            if law is not None and (of_events or of_candidates):
                n, c = len(record.times) * of_events, len(candidates) * of_candidates
                times = np.concatenate([record.times[:n], candidates[:c]])
                order = np.argsort(times, kind="stable")
                observed = np.append(record.parent_marks[:n], candidates[:c])
                excitation = law.parents(times, observed, None, record.types).take(order)
                places = np.argsort(order)
                row[side, np.flatnonzero(self.event)[:n]] = places[:n]
                candidate_row[side, :c] = places[n:]
                marks = formulas.draw_marks(law, (n + c, _MARK_DRAWS if n else 1), rng)
                weights = formulas.weights(excitation)[:, None] * (1.0 if marks is None else marks)
            rows = filter_rows(excitation, self.times, self.span, self.seen, self.types)
            sides.append(particles.Side(rows, weights))
        starts = np.append(0, np.searchsorted(candidates, self.times))
        rates = self.event, self.arrive, self.other, self.offspring
        plan = particles.Plan(*rates, row, starts, chance, candidate_row, self._copies())
        return particles.run(plan, tuple(sides), size, rng)

    def _table(self, size: int, rng: Generator) -> tuple[np.ndarray, float]:
        """Return the filter's table and its error: exact where that can be, or by particles."""
        process, record = self.process, self.record
        if not process.latent_specs(record):
            return self._without_latents(), 0.0
        if not process.why_inexact(record):
            table = np.zeros((len(self.times), 4))
            for chain in process.chains():
                if (own := exact.filtered(chain, record, self.times, self.event)) is None:
                    break
                table += own
            else:
                return table, 0.0
        groups = self._groups(size)
        size = max(min(size // groups, _MAX_NODES // len(self.times)), 16)
        runs = np.array([self._particle_filter(size, rng) for _ in range(groups * REPLICATES)])
        return _pooled(runs), jackknife(runs[:, self.extra[0] + 1 :, TERM].sum(axis=1))

    def expected(self, intensity: Intensity) -> np.ndarray:
        """Return the number of events that an intensity expects in each step."""
        return np.diff(formulas.compensators(intensity, self.times), prepend=0) * self.seen

    def filter(self, size: int, rng: Generator) -> Filtered:
        """Return what the past says at each event and at each query."""
        (table, stderr), record, first = self._table(size, rng), self.record, self.extra[0] + 1
        # Each scored step counts towards the next event, and those after the last event towards it.
        known = self.expected(self.intensity)[first:]
        n, event = len(record.values), self.event[first:]
        owner = np.cumsum(event) - event
        if self.process.activity is not None:
            table[self.event, TERM] += np.log(formulas.exposure_at(self.exposure, record.times))
        pointwise = np.bincount(np.minimum(owner, max(n - 1, 0)), table[first:, TERM] - known)
        gaps = np.bincount(owner, known - table[first:, SURVIVAL])
        asked = self.extra[1:]
        rates = np.column_stack([self.parentless, (self.rates + table)[:, MA_RATE:]])[asked]
        weights = formulas.exposure_at(self.exposure, self.times[asked])[:, None]
        rates = np.where(weights > 0, rates, 0) * weights
        return Filtered(pointwise, stderr, gaps[:n], rates, float(gaps[n]))

    def expected_between(self, size: int, rng: Generator) -> np.ndarray:
        """Return (queries - 1, 3): the integral of each origin's rate between the queries."""
        table, excitations = self._table(size, rng)[0], self.intensity.excitations
        each = np.zeros((len(table), 3))
        each[:, 0] = self.expected(self.intensity.without(*excitations))
        for name, own in excitations.items():
            alone = self.intensity.replace(parentless=None, excitations={name: own})
            each[:, 1 if name == MA else 2] += self.expected(alone)
        # What the latent parents add is split as their rates are at the end of the step.
        rates = table[:, MA_RATE:] + [0.0 if self.process.ma is None else 1e-300, 1e-307]
        each[:, 1:] -= table[:, [SURVIVAL]] * (rates / rates.sum(axis=1, keepdims=True))
        return np.diff(np.cumsum(each, axis=0)[self.extra[1:]], axis=0)
