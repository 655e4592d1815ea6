"""Run both passes, and widen the range of states until the mass left out is negligible.

The forward pass cannot know which states the later events will need. The backward pass measures the
smoothed mass that fell outside the range, and the range is widened and run again until that is
under the tolerance. Rows are stored for a segment at a time, and recomputed from checkpoints.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pymc_armapp.backend.jit import Floats, Ints, jit
from pymc_armapp.backend.simd import LANES
from pymc_armapp.point_process.loops.forward_backward import arithmetic as ar
from pymc_armapp.point_process.loops.forward_backward.backward import (
    CAP,
    DEPTH,
    UNDERFLOW,
    Smoother,
    run_back,
)
from pymc_armapp.point_process.loops.forward_backward.forward import (
    COST,
    COSTLY,
    DONE,
    NARROW,
    VANISHED,
    Range,
    Steps,
    Trail,
    Work,
    run_segment,
)
from pymc_armapp.point_process.loops.forward_backward.offspring import (
    GEOMETRIC,
    POISSON,
    Law,
    coefficients,
)
from pymc_armapp.point_process.loops.forward_backward.verified import (
    STORED_STATES,
    TOLERANCE,
    Passes,
)

MAX_WIDTH = 1 << 19
MAX_PLAIN_DEPTH = 690.0
#: What a call computes beside the value.
VALUE, GRADIENT, FILTER = range(3)


@jit
def _caps(steps: Steps, law: Law, factor: float) -> Ints:
    """Guess how many states each event needs, from the events that follow within an MA scale.

    Marks give the forward weights a long tail that the later events rule out. Without marks the
    tail is short, and the depth alone trims it.
    """
    n = len(steps.mean)
    caps = np.full(n, n + 1 if steps.closed else MAX_WIDTH + 1)
    if steps.closed and law.kind != POISSON:
        ahead = 0.0
        for i in range(n - 1, -1, -1):
            bulk = 2.0 * ahead + (0.0 if law.kind == GEOMETRIC else 2.0 * steps.mean[i])
            caps[i] = int(min(factor * (bulk + 9.0 * math.sqrt(bulk) + 44.0), n + 1.0))
            ahead = (1.0 + ahead) * math.exp(-max(steps.decay[i], 0.0))
    return caps


class Solution(NamedTuple):
    """The log weight of all the steps, and what each pass left."""

    value: float
    trail: Trail
    back: Smoother
    offspring: NDArray[np.int32]  # (n, draws): an immigrant's brood, or -1 for an offspring


def _allocate(n: int, law: Law, limits: Range) -> tuple[Trail, Work, Smoother]:
    (size, middle, trimmed), floats = np.zeros((3, n), np.int64), np.zeros((5, n))
    trail = Trail(size, middle, floats[0], floats[1], trimmed, *floats[2:])
    vectors = np.zeros((9, max(limits.width, len(law.nodes)) + 2 * ar.PAD))[:, LANES:]
    base = coefficients(law, min(limits.width, int(limits.cap.max(initial=0)) + 1))
    work = Work(base, *vectors[:6], np.zeros(3))  # type: ignore[call-arg]
    beta, earlier, drained = vectors[6:]
    beta[:] = 0.0 if limits.logs else 1.0
    slopes = np.zeros((5, n)), np.zeros(len(law.nodes) + 2)
    return trail, work, Smoother(beta, earlier, drained, np.zeros(3), *slopes)


def _attempt(
    steps: Steps, law: Law, limits: Range, want: int, uniforms: Floats
) -> tuple[int, Solution]:
    """Make both passes over one range of states, and return how they ended."""
    n, offspring = len(steps.mean), np.empty(uniforms.shape, np.int32)
    trail, work, back = _allocate(n, law, limits)
    replay = want == GRADIENT or (want == VALUE and steps.flow > 0)
    stored = min(STORED_STATES if replay else STORED_STATES // 8, n * limits.width)
    rows = np.empty(stored + 4 * limits.width)

    def forward(first: int, alpha: Floats) -> tuple[int, int, int]:
        rows[: len(alpha)] = alpha
        return run_segment(steps, first, law, rows, len(alpha), limits, trail, work)

    # Each segment's first alpha is kept, and the rest are worked out again on the way back.
    checkpoints = [(0, back.beta[:1].copy())]
    while True:
        status, stop, at = forward(*checkpoints[-1])
        if status != DONE:
            back.lost[DEPTH] = (trail.trimmed[:stop] >= 0).any()
            back.lost[CAP] = (trail.edge[:stop] > (-math.inf if limits.logs else 0.0)).any()
            return status, Solution(-math.inf, trail, back, offspring)
        if stop == n:
            break
        checkpoints = checkpoints if replay else []
        checkpoints.append((stop, rows[at : at + trail.size[stop - 1]].copy()))

    states = np.zeros(uniforms.shape[1], np.int64)
    while stop > 0 and want != FILTER:
        first, alpha = checkpoints.pop() if replay else (0, rows)
        if stop < n:
            work.memo[COST] = 0.0
            at = forward(first, alpha)[2]
        alphas = rows if replay else rows[:0]
        run_back(
            steps,
            first,
            stop,
            law,
            alphas,
            at,
            limits,
            trail,
            work,
            back,
            uniforms,
            states,
            offspring,
        )
        stop = first
    return DONE, Solution(float(trail.term.sum()), trail, back, offspring)


@jit
def _valid(steps: Steps) -> bool:
    valid = 0 <= steps.flow < math.inf
    for i in range(len(steps.mean)):
        total = steps.arrive[i] + steps.other[i] + steps.hazard[i] + steps.mean[i] + steps.decay[i]
        least = min(steps.arrive[i], steps.other[i], steps.hazard[i])
        valid = valid and math.isfinite(total) and least >= 0 and steps.mean[i] > 0
    return valid


def narrowly(steps: Steps, kind: int, gradient: bool) -> Passes | None:
    """Return the narrow passes, where they apply and vouch for their result."""
    if not (steps.closed and steps.flow == 0 and kind in (POISSON, GEOMETRIC) and len(steps.mean)):
        return None
    steps = steps._replace(flow=0.0, closed=True, **_writable(steps))
    return Passes.of(steps, bool(kind == GEOMETRIC), gradient) if _valid(steps) else None


def solve(
    steps: Steps, law: Law, want: int, depth: float | None = None, uniforms: Floats | None = None
) -> Solution | None:
    """Sum over the immigrants; None if the input is invalid or the work would pass the budget.

    With GRADIENT, each column of ``uniforms`` (n, draws) also makes one exact draw. With FILTER
    only the forward pass runs, at the given depth, and nothing vouches for it.
    """
    n = len(steps.mean)
    steps = steps._replace(flow=float(steps.flow), closed=bool(steps.closed), **_writable(steps))
    law = law._replace(kind=int(law.kind), shape=float(law.shape), **_writable(law))
    with np.errstate(all="ignore"):
        law = law._replace(log_nodes=np.log(law.nodes))
    if not (_valid(steps) and 0 < law.shape < math.inf and not np.isnan(law.log_weights).any()):
        return None
    # Where the model fits, each beta(k) has mean one, and this depth suffices.
    depth = depth or 4.0 + math.log((n + 1000.0) / TOLERANCE)
    factor, width, logs = 1.0, 1024, depth > MAX_PLAIN_DEPTH
    while width <= MAX_WIDTH and depth < 1e9:
        limits = Range(depth, _caps(steps, law, factor), width, logs)
        status, solution = _attempt(
            steps, law, limits, want, np.empty((n, 0)) if uniforms is None else uniforms
        )
        lost = solution.back.lost
        if status == COSTLY:
            break
        if status == NARROW:
            width *= 4
        elif not logs and (status == VANISHED or not lost[UNDERFLOW] < TOLERANCE / 10):
            logs = True
        elif lost.sum() < TOLERANCE:
            return solution
        else:
            if not lost[CAP] < TOLERANCE / 3:
                factor *= 2.0
            if not lost[DEPTH] < TOLERANCE / 3:
                # The loss is proportional to exp(-depth), unless deeper states matter still more.
                shortfall = (
                    math.log1p(float(lost[DEPTH]) / TOLERANCE) if status == DONE else math.inf
                )
                depth += max(depth / 2, min(depth, 10 + 2 * shortfall))
                logs = logs or depth > MAX_PLAIN_DEPTH
    return None


def _writable(fields: Steps | Law) -> dict:
    """Return the vectors in the one form that the loops are compiled for."""
    vectors = ((k, v) for k, v in fields._asdict().items() if getattr(v, "ndim", 0))
    return {k: v if v.flags.carray and v.dtype == float else np.array(v, float) for k, v in vectors}


def marginal(
    arrive: Floats,
    other: Floats,
    hazard: Floats,
    decay: Floats,
    mean: Floats,
    flow: float,
    shape: float,
    log_weights: Floats,
    nodes: Floats,
    kind: int,
    closed: int,
    want: int,
) -> tuple:
    """Return the log weight, or NaN, and its derivative in each of the first eight arguments."""
    steps = Steps(arrive, other, hazard, decay, mean, flow, closed > 0)
    if passes := narrowly(steps, kind, want == GRADIENT):
        return passes.value, *passes.slopes, 0.0, 0.0, np.zeros(0)
    solution = solve(steps, Law(kind, shape, nodes, log_weights), want)
    if solution is None:
        return math.nan, *np.zeros((5, len(mean))), 0.0, 0.0, np.zeros(len(nodes))
    d_law = solution.back.d_law
    return solution.value, *solution.back.d_steps, d_law[-1], d_law[0], d_law[1:-1]
