"""The forward pass: the law of the queue given the events so far."""

import math
from typing import NamedTuple

import numpy as np

from pymc_armapp.numerics.jit import Floats, Ints, inner, jit
from pymc_armapp.numerics.queue import arithmetic as ar
from pymc_armapp.numerics.queue.offspring import GEOMETRIC, Law, coefficients, tabulate

#: How a pass ended. VANISHED means that every state has zero weight, or one has overflowed.
DONE, NARROW, VANISHED, COSTLY = range(4)
#: A pass may take this many multiplications, and this many more for each step.
BUDGET, BUDGET_PER_STEP = 6e9, 2e6


class Steps(NamedTuple):
    """One entry a step. ``flow`` is the rate of hidden immigrants per unit of decay.

    When ``closed``, k counts only offspring that occur in the sample, so it ends at zero.
    """

    arrive: Floats
    other: Floats
    hazard: Floats
    decay: Floats
    mean: Floats
    flow: float
    closed: bool


class Range(NamedTuple):
    """Which states a pass keeps: those above exp(-depth) and below ``cap``, in ``width`` slots."""

    depth: float
    cap: Ints
    width: int
    logs: bool


class Trail(NamedTuple):
    """What the forward pass leaves for each step."""

    size: Ints  # states after the event
    middle: Ints  # states before it
    scale: Floats  # the weight divided out
    edge: Floats  # the top state's weight, where the cap cut the range
    trimmed: Ints  # the lowest state that lost mass to the depth, or -1
    term: Floats  # log weight of the step
    survival: Floats  # log weight of its gap alone
    pending: Floats  # mean of k before the event


class Work(NamedTuple):
    """Vectors that the passes reuse. ``memo`` holds the tabulated mean, its length and the cost."""

    base: Floats
    pmf: Floats
    inflow: Floats
    added: Floats
    before: Floats
    moved: Floats
    scratch: Floats
    memo: Floats


@jit
def allocate(n: int, law: Law, limits: Range) -> tuple[Trail, Work]:
    """Make room for a pass over n steps."""
    ints, floats = np.empty((3, n), np.int64), np.empty((5, n))
    trail = Trail(ints[0], ints[1], floats[0], floats[1], ints[2], floats[2], floats[3], floats[4])
    highest = 0
    for i in range(n):
        highest = max(highest, limits.cap[i])
    base = coefficients(law, min(limits.width, highest + 1))
    v = np.empty((6, max(limits.width, len(law.nodes)) + ar.PAD))
    return trail, Work(base, v[0], v[1], v[2], v[3], v[4], v[5], np.zeros(3))


@inner
def offspring_law(law: Law, mean: float, limits: Range, work: Work) -> int:
    """Put P(m) in ``work.pmf``, unless it is there already, and return its length."""
    if mean != work.memo[0]:
        work.memo[0] = mean
        work.memo[1] = tabulate(
            law, mean, work.base, limits.depth, work.pmf, work.scratch, limits.logs
        )
        work.memo[2] += 50.0 * work.memo[1] * len(law.nodes)
    return int(work.memo[1])


@inner
def hidden_arrivals(steps: Steps, i: int, pmf: Floats, limits: Range, work: Work) -> int:
    """Weigh the offspring that hidden immigrants add over a gap, none of which occurs in it.

    ``work.inflow[m]`` gets the weight of one immigrant with m offspring, and ``work.added`` that
    of their compound Poisson sum, by Panjer's recursion. Returns the length of the second.
    """
    logs, decay = limits.logs, steps.decay[i]
    inflow, added, sized = work.inflow, work.added, work.moved
    inflow[0] = ar.times(pmf[0], ar.lift(steps.flow * decay, logs), logs)
    bulk, count = 0.0, len(pmf)
    for m in range(1, count):
        weight = ar.times(pmf[m], ar.lift(-steps.flow * math.expm1(-m * decay), logs), logs)
        sized[count - 1 - m] = weight
        inflow[m] = ar.over(weight, ar.lift(float(m), logs), logs)
        bulk += ar.lower(weight, logs)
    added[0] = top = ar.lift(1.0, logs)
    floor = ar.from_log(-limits.depth, logs)
    for k in range(1, limits.width):
        reach = min(k, count - 1)
        weight = ar.dot(
            sized[count - 1 - reach : count - 1], added[k - reach : k], work.scratch, logs
        )
        added[k] = ar.over(weight, ar.lift(float(k), logs), logs)
        top = max(top, added[k])
        if k >= count and k > bulk and not added[k] > ar.times(top, floor, logs):
            return k + 1
    return limits.width


@inner
def cross_gap(steps: Steps, i: int, law: Law, alpha: Floats, limits: Range, work: Work) -> int:
    """Carry alpha over the gap into ``work.before``, and return its length."""
    logs = limits.logs
    ar.survive(alpha, steps.decay[i], work.before, logs)
    if steps.flow == 0:
        return len(alpha)
    pmf = work.pmf[: offspring_law(law, steps.mean[i], limits, work)]
    added = work.added[: hidden_arrivals(steps, i, pmf, limits, work)]
    size = min(len(alpha) + len(added) - 1, limits.width)
    work.memo[2] += (30.0 if logs else 1.0) * len(added) * (len(alpha) + 2.0 * len(pmf))
    ar.slide(work.before[: len(alpha)], added, -1, work.moved, size, work.scratch, logs)
    ar.copy(work.moved[:size], work.before)
    return size


@inner
def _mix(steps: Steps, i: int, before: Floats, out: Floats, logs: bool) -> None:
    """Add the event's three explanations, given the immigrant's in ``out``."""
    arrive, other, hazard = steps.arrive[i], steps.other[i], steps.hazard[i]
    stays, drains = min(len(out), len(before)), min(len(out), len(before) - 1)
    if logs:
        for k in range(len(out)):
            out[k] += math.log(arrive)
            if k < stays:
                out[k] = ar.plus(out[k], math.log(other) + before[k], True)
            if k < drains:
                out[k] = ar.plus(out[k], math.log(hazard * (k + 1)) + before[k + 1], True)
        return
    for k in range(drains):
        out[k] = arrive * out[k] + other * before[k] + hazard * (k + 1) * before[k + 1]
    if stays > drains:
        out[drains] = arrive * out[drains] + other * before[drains]
    rest = out[stays:]
    for k in range(len(rest)):
        rest[k] *= arrive


@inner
def advance(
    steps: Steps,
    i: int,
    law: Law,
    alpha: Floats,
    out: Floats,
    limits: Range,
    trail: Trail,
    work: Work,
) -> int:
    """Take alpha through step i into ``out``, and fill in the trail."""
    logs, mean = limits.logs, steps.mean[i]
    middle = cross_gap(steps, i, law, alpha, limits, work)
    before = work.before[:middle]
    room = len(steps.mean) - i if steps.closed else limits.width + 1
    allowed = min(room, limits.cap[i])

    reach = 1.0
    if steps.arrive[i] > 0 and law.kind == GEOMETRIC:
        reach = 3.0 + limits.depth / math.log1p(1.0 / mean)
    elif steps.arrive[i] > 0:
        reach = offspring_law(law, mean, limits, work)
    size = int(min(middle + reach - 1.0, allowed))
    if size >= limits.width:
        return NARROW
    if steps.arrive[i] == 0:
        ar.fill(work.moved[:size], ar.zero(logs))
    elif law.kind == GEOMETRIC:
        ar.slide_geometric(before, mean, -1, work.moved, size, logs)
    else:
        ar.slide(before, work.pmf[: int(reach)], -1, work.moved, size, work.scratch, logs)
        work.memo[2] += (10.0 if logs else 0.5) * min(middle, reach) * size
    work.memo[2] += (500.0 if logs else 20.0) * size
    if work.memo[2] > BUDGET + BUDGET_PER_STEP * i:
        return COSTLY
    _mix(steps, i, before, work.moved[:size], logs)

    scale = ar.total(work.moved[:size], logs)
    if not (-math.inf if logs else ar.TINY) < scale < math.inf:
        return VANISHED
    floor, kept = ar.times(scale, ar.from_log(-limits.depth, logs), logs), size
    while kept > 3 and work.moved[kept - 1] < floor:
        kept -= 1
    ar.rescale(work.moved[:kept], scale, out, logs)

    lowest = min(kept if kept < size else room, int(min(reach, room)) if reach > 1 else room)
    if steps.flow > 0:
        lowest = min(lowest, int(work.memo[1]))
    trail.trimmed[i] = min(lowest, kept) - 1 if lowest < allowed else -1
    trail.edge[i] = out[kept - 1] if kept == allowed < room else ar.zero(logs)
    trail.size[i], trail.middle[i], trail.scale[i] = kept, middle, scale
    unseen = 0.0
    if steps.flow > 0:
        unseen = ar.lower(work.inflow[0], logs) - steps.flow * steps.decay[i]
    trail.term[i] = ar.to_log(scale, logs) + unseen
    if not steps.closed:
        mass = ar.total(before, logs)
        ar.fill(work.moved[:middle], ar.over(ar.lift(1.0, logs), mass, logs))
        trail.survival[i] = ar.to_log(mass, logs) + unseen
        trail.pending[i] = ar.mean_state(before, work.moved, logs)
    return DONE


@jit
def run_segment(
    steps: Steps,
    first: int,
    law: Law,
    rows: Floats,
    size: int,
    limits: Range,
    trail: Trail,
    work: Work,
) -> tuple[int, int, int]:
    """Advance from step ``first`` until ``rows``, which starts with its alpha, is full.

    Each alpha follows the last in ``rows``. Returns how the pass ended, the next step, and where
    that step's alpha starts.
    """
    at = 0
    for i in range(first, len(steps.mean)):
        if at + size + limits.width > len(rows):
            return DONE, i, at
        status = advance(
            steps, i, law, rows[at : at + size], rows[at + size :], limits, trail, work
        )
        if status != DONE:
            return status, i, at
        at, size = at + size, trail.size[i]
    return DONE, len(steps.mean), at
