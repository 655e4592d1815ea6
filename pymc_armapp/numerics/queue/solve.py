"""Run both passes, widening the range of states until the smoothed mass left out is negligible."""

import math

import numpy as np
from numpy.typing import NDArray

from pymc_armapp.numerics.jit import Floats, Ints, jit
from pymc_armapp.numerics.queue import arithmetic as ar
from pymc_armapp.numerics.queue.backward import CAP, DEPTH, UNDERFLOW, Smoother, draw_event, retreat
from pymc_armapp.numerics.queue.forward import (
    COSTLY,
    DONE,
    NARROW,
    VANISHED,
    Range,
    Steps,
    allocate,
    run_segment,
)
from pymc_armapp.numerics.queue.offspring import GEOMETRIC, POISSON, Law

#: The smoothed mass that the range may leave out, over all events together.
TOLERANCE = 1e-11
#: States kept for the backward pass. Longer series are recomputed from checkpoints.
STORED_STATES = 1 << 21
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


@jit
def _attempt(
    steps: Steps,
    law: Law,
    limits: Range,
    want: int,
    uniforms: Floats,
    offspring: NDArray[np.int32],
) -> tuple[int, Floats, Floats, Floats]:
    """Return the status, the mass lost, the per-step results and the gradient in the law."""
    n, logs = len(steps.mean), limits.logs
    trail, work = allocate(n, law, limits)
    v = np.empty((3, limits.width + ar.PAD))
    d_steps = np.zeros((6, n))
    back = Smoother(v[0], v[1], v[2], np.zeros(3), d_steps, np.zeros(len(law.nodes) + 2))
    replay = want == GRADIENT or (want == VALUE and steps.flow > 0)
    rows = np.empty(min(STORED_STATES if replay else 0, n * limits.width) + 4 * limits.width)

    rows[0] = ar.lift(1.0, logs)
    firsts, checkpoints = [0], [rows[:1].copy()]
    while True:
        size = len(checkpoints[-1])
        status, stop, at = run_segment(steps, firsts[-1], law, rows, size, limits, trail, work)
        if status != DONE:
            for i in range(stop):
                back.lost[DEPTH] += trail.trimmed[i] >= 0
                back.lost[CAP] += trail.edge[i] > ar.zero(logs)
            return status, back.lost, d_steps, back.d_law
        if stop == n:
            break
        if not replay:
            firsts.pop()
            checkpoints.pop()
        firsts.append(stop)
        checkpoints.append(rows[at : at + trail.size[stop - 1]].copy())
        ar.copy(checkpoints[-1], rows)
    ar.copy(trail.term, d_steps[5])
    if want == FILTER:
        ar.copy(trail.survival, d_steps[0])
        ar.copy(trail.pending, d_steps[1])
        return DONE, back.lost, d_steps, back.d_law

    ar.fill(back.beta, ar.lift(1.0, logs))
    states = np.zeros(uniforms.shape[1], np.int64)
    for i in range(n - 1, -1, -1):
        alpha = after = rows[:0]
        if replay:
            if i < firsts[-1]:
                firsts.pop()
                checkpoints.pop()
                ar.copy(checkpoints[-1], rows)
                work.memo[2], size = 0.0, len(checkpoints[-1])
                at = run_segment(steps, firsts[-1], law, rows, size, limits, trail, work)[2]
            after = rows[at : at + trail.size[i]]
            alpha = rows[at - (trail.size[i - 1] if i else 1) : at]
            at -= len(alpha)
        retreat(steps, i, law, alpha, after, limits, trail, work, back)
        if len(states):
            draw_event(steps, i, law, after, limits, trail, work, uniforms[i], states, offspring[i])
    return DONE, back.lost, d_steps, back.d_law


@jit
def solve(
    steps: Steps, law: Law, want: int, depth: float, uniforms: Floats, offspring: NDArray[np.int32]
) -> tuple[float, Floats, Floats]:
    """Return the log weight of all the steps, per-step results (6, n) and the gradient in the law.

    The value is NaN when the input is invalid or the work would pass the budget. With GRADIENT the
    first five rows are the derivatives in the fields of ``steps``, and each column of ``uniforms``
    (n, draws) makes one exact draw into ``offspring``. With FILTER the first two rows are the log
    survival and the mean queue of each gap, at the given depth, and nothing vouches for them. The
    last row is the log weight of each step.
    """
    n = len(steps.mean)
    valid = 0 <= steps.flow < math.inf and 0 < law.shape < math.inf
    for i in range(n):
        total = steps.arrive[i] + steps.other[i] + steps.hazard[i] + steps.mean[i] + steps.decay[i]
        least = min(steps.arrive[i], steps.other[i], steps.hazard[i])
        valid = valid and math.isfinite(total) and least >= 0 and steps.mean[i] > 0
    value = 0.0 if valid and n == 0 else math.nan
    factor, width, logs = 1.0, 256, depth > MAX_PLAIN_DEPTH
    while valid and n > 0 and width <= MAX_WIDTH and depth < 1e9:
        limits = Range(depth, _caps(steps, law, factor), width, logs)
        status, lost, per_step, d_law = _attempt(steps, law, limits, want, uniforms, offspring)
        if status == COSTLY:
            break
        if status == NARROW:
            width *= 4
        elif not logs and (status == VANISHED or not lost[UNDERFLOW] < TOLERANCE / 10):
            logs = True
        elif lost[DEPTH] + lost[CAP] + lost[UNDERFLOW] < TOLERANCE:
            if status == VANISHED:
                value = -math.inf
                break
            return per_step[5].sum(), per_step, d_law
        else:
            if not lost[CAP] < TOLERANCE / 3:
                factor *= 2.0
            if not lost[DEPTH] < TOLERANCE / 3:
                depth *= 2.0
                logs = logs or depth > MAX_PLAIN_DEPTH
    return value, np.zeros((6, n)), np.zeros(len(law.nodes) + 2)


@jit
def first_depth(n: int) -> float:
    """Return a depth that suffices when the model fits, where each beta(k) has mean one."""
    return 34.0 + math.log(n + 1.0)


@jit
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
) -> tuple[float, Floats, Floats, Floats, Floats, Floats, float, float, Floats]:
    """Return the log weight and its derivative in each of the first eight arguments."""
    # Copies, so that one compiled version serves read-only and writable input.
    steps = Steps(
        arrive.copy(), other.copy(), hazard.copy(), decay.copy(), mean.copy(), flow, closed > 0
    )
    law = Law(kind, shape, nodes.copy(), log_weights.copy())
    n = len(mean)
    value, d, d_law = solve(
        steps, law, want, first_depth(n), np.empty((n, 0)), np.empty((n, 0), np.int32)
    )
    return value, d[0], d[1], d[2], d[3], d[4], d_law[-1], d_law[0], d_law[1:-1]
