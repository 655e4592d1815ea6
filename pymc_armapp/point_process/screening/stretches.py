"""Fit the immigration rate in stretches of time or of a cycle, with the offspring held fixed.

The edges of a step function come from Bayesian blocks (Scargle et al. 2013), with each event
weighted by its chance of being an immigrant.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy

from pymc_armapp.backend.optimise import maximise
from pymc_armapp.baselines import rate_at
from pymc_armapp.core.components import Trial
from pymc_armapp.point_process.screening.calendar import Calendar
from pymc_armapp.point_process.screening.rate_shape import LEVEL_SPREAD, RateShape

_MAX_EDGES, _CELLS = 16, 120


class HeldRate:
    """A trial's rate of immigrants, factor by factor, and its rate of offspring at each event."""

    def __init__(self, trial: Trial, shape: RateShape, calendar: Calendar) -> None:
        self.calendar = calendar
        self.times = np.concatenate([one.record.values for one in trial.conditioned])
        # Pulses are held fixed with the offspring.
        pulsed = np.concatenate([one.finer_origins()[:, 0] for one in trial.conditioned])
        self.chances = np.clip(trial.immigrant * (1 - pulsed), 1e-12, 1)
        cycles = max((calendar.span / cycle.period for cycle in shape.cycles), default=0)
        size = int(np.clip(67.3 * cycles, max(16_001, 4 * calendar.size), 2_000_000))
        self.grid = np.linspace(calendar.start, calendar.end, size + 1)
        middles = (self.grid[1:] + self.grid[:-1]) / 2
        opened, closed = (np.searchsorted(np.sort(ends), middles) for ends in calendar.windows.T)
        self.widths = np.diff(self.grid) * (opened - closed)
        if (activity := vars(trial.conditioned[0])["process"].activity) is not None:
            self.widths *= rate_at(activity, middles)
        factors = trial.conditioned[0].in_continuous_time("A trend").immigration_factors()
        self.at_events, self.on_grid = (
            np.array([rate_at(factor, times) for factor in factors])
            for times in (self.times, middles)
        )
        rates = self.at_events.prod(axis=0) / self.chances
        self.offspring, self.children = rates * (1 - self.chances), (1 - self.chances).sum()
        immigrants = self.widths @ self.on_grid.prod(axis=0)
        self.value = np.log(rates).sum() - immigrants - self.children


def blocks(counts: np.ndarray, exposure: np.ndarray, cost: float) -> np.ndarray:
    """Return the first cell of each block in the best split of Poisson cells, by its recursion."""
    total, exposed = (np.append(0, np.cumsum(own)) for own in (counts, exposure))
    best, last = np.zeros(len(total)), np.zeros(len(total), int)
    for stop in range(1, len(total)):
        count, width = total[stop] - total[:stop], exposed[stop] - exposed[:stop]
        values = (
            best[:stop]
            + scipy.special.xlogy(count, count / np.maximum(width, 1e-12 * exposed[-1]))
            - cost
        )
        last[stop], best[stop] = values.argmax(), values.max()
    firsts = [len(counts)]
    while firsts[-1]:
        firsts.append(last[firsts[-1]])
    return np.array(firsts[:0:-1])


class Levels(NamedTuple):
    """A rate fitted along a line."""

    value: float
    levels: np.ndarray  # of each cell
    offspring: np.ndarray  # the rate at each event
    chances: np.ndarray  # of each event's being an immigrant


class Line:
    """The events by time, or by phase in a ``period``, under a rate that lacks some factors."""

    def __init__(self, held: HeldRate, kept: list[int], period: float | None = None) -> None:
        calendar, self.held, self.period = held.calendar, held, period
        self.start: float = 0.0 if period else calendar.start
        self.end: float = period or calendar.end
        self.places = calendar.on_wall(held.times, period) % period if period else held.times
        self.sorted = np.sort(self.places)
        self.rest = held.at_events[kept].prod(axis=0)
        self.totals = np.append(0, np.cumsum(held.widths * held.on_grid[kept].prod(axis=0)))

    def exposed(self, places: np.ndarray) -> np.ndarray:
        """Return the integral of the rest of the rate up to some places, up to a constant."""
        grid, period = self.held.grid, self.period
        if period is None:
            return np.interp(places, grid, self.totals)
        cycles = np.arange(grid[0] // period - 2, grid[-1] // period + 2)
        stride = 1 + len(cycles) // 1000
        whole = np.interp(cycles[::stride, None] * period + places, grid, self.totals)
        return (whole - np.interp(cycles[::stride, None] * period, grid, self.totals)).sum(
            0
        ) * stride

    def _cells(self, edges: np.ndarray) -> np.ndarray:
        places = self.places
        if self.period:
            places = (places - edges[0]) % self.period + edges[0]
        return np.searchsorted(edges[1:-1], places, side="right")

    def fit(self, edges: np.ndarray, design: np.ndarray, spread: float) -> Levels:
        """Fit log levels ``design @ weights`` between some edges, and the offspring's factor."""
        held, cells = self.held, self._cells(edges)
        exposure = np.maximum(np.diff(self.exposed(edges)), 0)
        exposure *= self.totals[-1] / exposure.sum()
        design = np.column_stack([np.ones(len(design)), design])
        precision = np.append(0, np.full(design.shape[1] - 1, spread**-2.0))
        base = max(held.chances.sum(), 0.3 * len(cells)) / exposure.sum()

        def at(x: np.ndarray) -> tuple[Levels, np.ndarray]:
            levels, factor = base * np.exp(design @ x[1:]), np.exp(x[0])
            immigrants, offspring = self.rest * levels[cells], factor * held.offspring
            chances = immigrants / (rates := immigrants + offspring)
            value = np.log(rates).sum() - levels @ exposure - factor * held.children
            misfit = np.bincount(cells, chances, len(levels)) - levels * exposure
            slope = len(cells) - chances.sum() - factor * held.children - 0.01 * x[0]
            gradient = np.append(slope, misfit @ design - precision * x[1:])
            value -= (precision @ x[1:] ** 2 + 0.01 * x[0] ** 2) / 2
            return Levels(value, levels, offspring, chances), gradient

        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            fitted, gradient = at(x)
            return fitted.value, gradient

        inverse = np.eye(design.shape[1] + 1) / (held.children + 1)
        inverse[1:, 1:] = np.linalg.inv(design.T * (base * exposure) @ design + np.diag(precision))
        return at(maximise(objective, np.zeros(len(inverse)), 2e-3, inverse, max_steps=50).x)[0]

    def smooth(self, basis: Callable[[np.ndarray], np.ndarray]) -> Levels:
        """Fit a smooth function of the share of the way along the line."""
        shares = np.linspace(0, 1, 2 * _CELLS + 1)
        edges = self.start + shares * (self.end - self.start)
        return self.fit(edges, basis((shares[1:] + shares[:-1]) / 2), 1.0)

    def _closed(self, jumps: np.ndarray) -> np.ndarray:
        if self.period:
            return np.append(jumps, jumps[0] + self.period)
        return np.array([self.start, *jumps, self.end])

    def _possible_edges(self) -> tuple[np.ndarray, bool]:
        """Return a coarse set of edges, and whether they are the clock's own ticks."""
        length, tick = self.end - self.start, self.held.calendar.resolution
        if tick and length / tick <= 2 * _CELLS:
            first = self.start + (np.median(self.held.times[:1] % tick) - self.start) % tick
            return np.arange(first - 1e-6 * tick, self.end - tick / 2, tick), True
        even = np.linspace(self.start, self.end, _CELLS, endpoint=False)
        ranks = np.linspace(0, len(self.sorted) - 1, min(_CELLS, len(self.sorted) // 4)).astype(int)
        return np.unique([*even, *self.sorted[ranks[1:-1]]]), False

    def _split(self, chances: np.ndarray, cost: float) -> np.ndarray:
        """Return the jumps of Bayesian blocks. A cycle is cut open again at one of its own."""
        coarse = self._possible_edges()[0]
        edges = self._closed(coarse if self.period else coarse[coarse > self.start])
        counts = np.bincount(self._cells(edges), chances, len(edges) - 1)
        exposure = np.maximum(np.diff(self.exposed(edges)), 0)
        firsts = blocks(counts, exposure, cost)[1:]
        if self.period and len(firsts):
            counts, exposure = (np.roll(own, -firsts[-1]) for own in (counts, exposure))
            firsts = np.sort((blocks(counts, exposure, cost) + firsts[-1]) % len(counts))
        return edges[firsts]

    def _sharpened(self, jumps: np.ndarray, fitted: Levels) -> np.ndarray:
        """Move each jump to the best place beside one of the events around it."""
        edges, levels, moved = self._closed(jumps), fitted.levels, []
        if self.period:
            edges, levels = np.append(edges[-2] - self.period, edges), np.append(levels[-1], levels)
        reach = (self.end - self.start) / _CELLS * 1.5
        for k, jump in enumerate(jumps):
            lo = max(jump - reach, (edges[k] + jump) / 2)
            hi = min(jump + reach, (edges[k + 2] + jump) / 2)
            places = (self.places - lo) % self.period + lo if self.period else self.places
            near = np.flatnonzero((places > lo) & (places < hi))
            near = near[np.argsort(places[near])]
            gaps = np.diff([lo, *places[near], hi])
            # The jump lies a typical gap away from the busier side.
            margin = np.minimum(gaps / 2, np.median(gaps))
            rising = levels[k + 1] > levels[k]
            options = np.append(places[near], hi) - (margin if rising else gaps - margin)
            before, after = (
                np.log(self.rest[near] * own + fitted.offspring[near]) for own in levels[k : k + 2]
            )
            ends = self.exposed(np.array([lo, hi]))
            gains = np.append(0, np.cumsum(before - after))
            gains -= (levels[k] - levels[k + 1]) * np.interp(options, [lo, hi], ends)
            moved.append(options[gains.argmax()])
        return np.sort(np.mod(moved, self.period) if self.period else moved)

    def _levels(self, jumps: np.ndarray) -> Levels:
        edges = self._closed(jumps)
        return self.fit(edges, np.eye(len(edges) - 1), LEVEL_SPREAD)

    def busiest(self) -> tuple[float, ...]:
        """Return the two jumps that best split all the events of a cycle, offspring included.

        Self-excitation can explain a whole working day but for its opening, and then no weights
        show when the day ends.
        """
        coarse, ticks = self._possible_edges()
        edges = self._closed(coarse)
        total = np.append(0, np.cumsum(np.bincount(self._cells(edges), minlength=len(coarse))))
        exposed = (exposed := self.exposed(edges)) - exposed[0]
        first, second = np.triu_indices(len(coarse), 1)
        count, width = total[second] - total[first], exposed[second] - exposed[first]
        parts = (count, width), (total[-1] - count, exposed[-1] - width)
        best = np.argmax(
            sum(scipy.special.xlogy(n, n / np.maximum(w, 1e-12 * exposed[-1])) for n, w in parts)
        )
        jumps = edges[[first[best], second[best]]]
        if not ticks:
            inside, outside = (n[best] / max(w[best], 1e-300) + 1e-12 for n, w in parts)
            alone = Levels(0, np.array([inside, outside]), 0 * self.rest, self.rest)
            jumps = self._sharpened(jumps, alone)
        return tuple(jumps.tolist())

    def timetable(self, hours: tuple[float, ...]) -> Iterator[tuple[tuple[float, ...], float]]:
        """Yield the edges of a week with the same two jumps on all but its quietest days."""
        day = self.end / 7
        edges = self._closed((np.arange(7)[:, None] * day + hours).ravel())
        counts = np.bincount(self._cells(edges), self.held.chances, 14)
        rates = (counts / np.maximum(np.diff(self.exposed(edges)), 1e-300)).reshape(7, 2)
        busy = int(rates.mean(axis=0).argmax())
        for closed in (1, 2, 3):
            opening = 2 * np.sort(np.argsort(rates[:, busy])[closed:]) + busy
            jumps = np.sort(np.append(edges[opening], edges[opening + 1]) % self.end)
            design = np.eye(2)[np.arange(len(jumps)) % 2]
            yield tuple(jumps.tolist()), self.fit(self._closed(jumps), design, LEVEL_SPREAD).value

    def steps(self, *smooth: Levels) -> Iterator[tuple[tuple[float, ...], float]]:
        """Yield sets of jumps, from coarse to fine, each with its likelihood.

        The events are weighted as the best rate so far has them: the trial's, or another.
        """
        known = [(self.held.value, self.held.chances), *((f.value, f.chances) for f in smooth)]
        seen: set[bytes] = set()
        for cost in self.held.calendar.edge_cost * np.array([4, 1.5, 1.5, 0.7]):
            jumps = self._split(max(known, key=lambda own: own[0])[1], cost)
            if bool(self.period) < len(jumps) <= _MAX_EDGES and jumps.tobytes() not in seen:
                seen.add(jumps.tobytes())
                fitted = self._levels(jumps)
                if not self._possible_edges()[1]:
                    fitted = self._levels(jumps := self._sharpened(jumps, fitted))
                known.append((fitted.value, fitted.chances))
                yield tuple(jumps.tolist()), fitted.value
