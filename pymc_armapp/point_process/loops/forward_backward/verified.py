"""Run the narrow passes, and accept their result only if the mass left out is negligible.

The rows of beta are stored for a segment at a time, and worked out again from checkpoints. Where
these passes cannot vouch for a result, `solve` turns to the general ones.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
import scipy
from numpy.typing import NDArray

from pymc_armapp.backend.jit import Floats
from pymc_armapp.backend.simd import LANES
from pymc_armapp.point_process.loops.forward_backward import descent, narrow
from pymc_armapp.point_process.loops.forward_backward.forward import Steps
from pymc_armapp.point_process.loops.forward_backward.narrow import Ranges, Scratch

#: The smoothed mass that the range may leave out, over all events together.
TOLERANCE = 1e-11
#: States kept for the second pass. Longer series are recomputed from checkpoints.
STORED_STATES = 1 << 20
#: The most immigrants whose offspring are traced at once.
_TRACERS = 48
_NO_ROWS, _NO_SLOPES = np.zeros(0), np.zeros((5, 0))


class Segment(NamedTuple):
    """Steps from ``first`` to ``stop``. Their betas run backwards in ``rows`` from ``at``."""

    first: int
    stop: int
    rows: Floats
    at: int


def _longest_queue(steps: Steps, floor: float) -> int:
    """Return a length that the queue passes with a chance below ``floor``, if the model holds."""
    gamma, depth = float(steps.mean.max()), -math.log(floor)
    mean = gamma * float(steps.arrive.max()) / max(float(steps.hazard.min()), 1e-300)
    reach = mean + math.sqrt(2 * mean * (1 + gamma) * depth) + depth / math.log1p(1 / gamma)
    return int(min(narrow.MAX_STATES, reach + LANES))


class Passes:
    """The narrow passes over some steps, within one ``floor`` and ``cap`` on the states."""

    def __init__(self, steps: Steps, geometric: bool, floor: float, cap: int) -> None:
        n = len(steps.mean)
        self.steps, self.geometric, self.floor, self.cap = steps, geometric, floor, cap
        self.width = min(n, cap) + 3 * LANES
        self.ranges = Ranges(np.empty(n + 1, np.int64), np.empty(n + 1), np.empty(n + 1))
        self.ranges.size[n], self.ranges.factor[n], self.ranges.dropped[n] = 1, 1.0, 0.0
        taps = np.zeros(0 if geometric else 2 * narrow.MAX_TAPS + 8 * LANES)
        self.work = Scratch(np.zeros(self.width), np.zeros(self.width), taps, np.zeros(6))
        self.value, self.slopes = math.nan, _NO_SLOPES

    @classmethod
    def of(cls, steps: Steps, geometric: bool, gradient: bool) -> Self | None:
        """Return passes that have verified for their ``value`` and any ``slopes``, or None."""
        floor = TOLERANCE / (len(steps.mean) + 1000)
        cap = _longest_queue(steps, floor)
        for _ in range(3):
            passes = cls(steps, geometric, floor, cap)
            if not passes._backward(STORED_STATES if gradient else STORED_STATES // 32):
                break
            if (lost := passes._forward(gradient)) < TOLERANCE:
                return passes
            if passes.ranges.size.max() == cap < narrow.MAX_STATES:
                cap = narrow.MAX_STATES
            elif lost < 1:
                floor *= min(1e-2 * (TOLERANCE / lost) ** 2, 1e-4)
            else:
                break
        return None

    def _fill(self, stop: int, row: Floats) -> tuple[int, int]:
        self._rows[: len(row)] = row
        return narrow.run_backward(
            *(self.steps, stop, self.geometric, self.floor, self.cap),
            *(self._rows, self.ranges, self.work),
        )

    def _backward(self, stored: int) -> bool:
        n = len(self.steps.mean)
        self._rows = np.empty(min(stored, n * self.width) + 4 * self.width)
        self._checkpoints = [(n, np.ones(1))]
        while True:
            first, self._at = self._fill(*self._checkpoints[-1])
            if first <= 0:
                break
            row = self._rows[self._at : self._at + self.ranges.size[first]]
            self._checkpoints.append((first, row.copy()))
        self._opening, self._fresh = self._rows[self._at], True
        if first < 0 or not self._opening * self.ranges.factor[0] > 1e-100:
            return False
        self.value = self.work.memo[narrow.VALUE] + math.log(self._opening * self.ranges.factor[0])
        return True

    def _first_alpha(self) -> Floats:
        """Return alpha before the first event, with room for every later one."""
        alpha = np.zeros(self.width)
        alpha[0] = 1 / self._opening
        return alpha

    def _segments(self) -> Iterator[Segment]:
        """Yield the segments in order of time. Each takes the place of the last in memory."""
        first = 0
        for stop, row in reversed(self._checkpoints):
            if first or not self._fresh:
                self.work.memo[narrow.COST], self._fresh = 0.0, False
                yield Segment(first, stop, self._rows, self._fill(stop, row)[1])
            else:
                yield Segment(first, stop, self._rows, self._at)
            first = stop

    def _forward(self, gradient: bool) -> float:
        """Return the smoothed mass that the ranges left out."""
        n, alpha = len(self.steps.mean), self._first_alpha()
        self.slopes = np.empty((5, n)) if gradient else _NO_SLOPES
        for first, stop, rows, at in self._segments() if gradient else [(0, n, _NO_ROWS, 0)]:
            narrow.run_forward(
                *(self.steps, first, stop, self.geometric, alpha),
                *(rows, at, self.ranges, self.work, self.slopes),
            )
        # The queue ends empty, so the two passes agree if alpha ends at one.
        agree = abs(alpha[0] - 1) < 1e-13 * (n + 1000)
        return self.work.memo[narrow.LOST] if agree else math.inf

    def bursts(self, uniforms: Floats) -> NDArray[np.int32]:
        """Return (n, draws) like ``uniforms``: an immigrant's brood, or -1 for an offspring."""
        states = np.zeros(uniforms.shape[1], np.int64)
        offspring = np.empty(uniforms.shape, np.int32)
        for first, stop, rows, at in self._segments():
            descent.draw_bursts(
                *(self.steps, first, stop, self.geometric, rows, at),
                *(self.ranges, self.work, uniforms, states, offspring),
            )
        return offspring

    def parents(self, least: float) -> scipy.sparse.csr_array:
        """Return (child, parent): each chance above ``least`` of being an MA offspring."""
        n, alpha, blocks = len(self.steps.mean), self._first_alpha(), []
        alphas = np.zeros((_TRACERS + 1, self.ranges.size.max() + LANES))
        tracers = descent.Tracers(alphas, np.zeros(_TRACERS, np.int64), np.zeros(_TRACERS))
        self.work.memo[narrow.PENDING] = 0.0
        for first, stop, rows, at in self._segments():
            ends, room = np.zeros(stop - first + 1, np.int64), (stop - first) * _TRACERS
            links = descent.Links(ends[1:], np.empty(room, np.int64), np.empty(room))
            descent.trace_parents(
                *(self.steps, first, stop, self.geometric, alpha, rows, at),
                *(self.ranges, self.work, least, tracers, links),
            )
            entries = links.chance[: ends[-1]].copy(), links.parent[: ends[-1]].copy(), ends
            blocks.append(scipy.sparse.csr_array(entries, (stop - first, n)))
        return scipy.sparse.vstack(blocks, "csr")
