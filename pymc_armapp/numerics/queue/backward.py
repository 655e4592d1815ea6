"""The backward pass: the error of the forward range, the gradient, and draws of the immigrants.

beta(k) is the weight of the later events given state k, scaled so that the sum of
alpha(k) beta(k) is one. Mass that the forward pass dropped at k would have counted beta(k) times.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pymc_armapp.numerics.jit import Floats, inner
from pymc_armapp.numerics.queue import arithmetic as ar
from pymc_armapp.numerics.queue.forward import Range, Steps, Trail, Work, cross_gap, offspring_law
from pymc_armapp.numerics.queue.offspring import GEOMETRIC, POISSON, Law, mean_score, score

#: Rows of the gradient, in the order of the fields of `Steps`.
ARRIVE, OTHER, HAZARD, DECAY, MEAN = range(5)
#: The ways to lose smoothed mass.
DEPTH, CAP, UNDERFLOW = range(3)


class Smoother(NamedTuple):
    """The state and the results of the backward pass."""

    beta: Floats
    earlier: Floats  # beta before the event
    drained: Floats  # k beta(k - 1)
    lost: Floats  # by DEPTH, CAP and UNDERFLOW
    d_steps: Floats  # (5, n)
    d_law: Floats  # the shape, each log weight, and last the flow


@inner
def _account(steps: Steps, i: int, limits: Range, trail: Trail, back: Smoother) -> None:
    """Add the smoothed mass that step i may have lost."""
    logs, size = limits.logs, trail.size[i]
    gain = ar.lift(1.0 + steps.flow, logs)
    gain = max(gain, ar.over(ar.lift(steps.arrive[i], logs), trail.scale[i], logs))
    if trail.trimmed[i] >= 0:
        worth = ar.times(ar.largest(back.beta[trail.trimmed[i] : size]), gain, logs)
        back.lost[DEPTH] += ar.lower(ar.times(worth, ar.from_log(-limits.depth, logs), logs), logs)
    back.lost[CAP] += ar.lower(ar.times(trail.edge[i], back.beta[size - 1], logs), logs)
    if not logs:
        worth = ar.total(back.beta[:size], logs) * gain
        back.lost[UNDERFLOW] += ar.TINY * (
            1.0 + worth + ar.total(back.earlier[: trail.middle[i]], logs)
        )


@inner
def _undo_event(
    steps: Steps, i: int, law: Law, limits: Range, trail: Trail, work: Work, back: Smoother
) -> None:
    """Fill ``back.earlier``, leaving the immigrant's part of it in ``work.moved``."""
    logs, size, middle = limits.logs, trail.size[i], trail.middle[i]
    beta, drained, moved, earlier = back.beta, back.drained, work.moved, back.earlier
    if steps.arrive[i] == 0:
        ar.fill(moved[:middle], ar.zero(logs))
    elif law.kind == GEOMETRIC:
        ar.slide_geometric(beta[:size], steps.mean[i], 1, moved, middle, logs)
    else:
        pmf = work.pmf[: offspring_law(law, steps.mean[i], limits, work)]
        ar.slide(beta[:size], pmf, 1, moved, middle, work.scratch, logs)
    ar.fill(beta[size:middle], ar.zero(logs))
    drained[0] = ar.zero(logs)
    arrive = ar.over(ar.lift(steps.arrive[i], logs), trail.scale[i], logs)
    other = ar.over(ar.lift(steps.other[i], logs), trail.scale[i], logs)
    hazard = ar.over(ar.lift(steps.hazard[i], logs), trail.scale[i], logs)
    if logs:
        for k in range(middle):
            drained[k + 1] = math.log(k + 1.0) + beta[k]
            either = ar.plus(other + beta[k], hazard + drained[k], True)
            earlier[k] = ar.plus(either, arrive + moved[k], True)
    else:
        for k in range(middle):
            drained[k + 1] = (k + 1.0) * beta[k]
        for k in range(middle):
            earlier[k] = other * beta[k] + hazard * drained[k] + arrive * moved[k]


@inner
def _expected_parents(
    later: Floats, before: Floats, weights: Floats, factor: float, work: Work, logs: bool
) -> int:
    """Put the expected number of immigrants with m offspring in ``work.moved``; return how many."""
    count = min(len(weights), len(later))
    ar.slide(later, before, 1, work.moved, count, work.scratch, logs)
    for m in range(count):
        work.moved[m] = ar.lower(
            ar.times(ar.times(work.moved[m], weights[m], logs), factor, logs), logs
        )
    return count


@inner
def _differentiate(
    steps: Steps,
    i: int,
    law: Law,
    after: Floats,
    limits: Range,
    trail: Trail,
    work: Work,
    back: Smoother,
) -> None:
    """Fill column i of the gradient, except for what the decay does to the waiting offspring."""
    logs, mean, d = limits.logs, steps.mean[i], back.d_steps
    before, beta = work.before[: trail.middle[i]], back.beta[: trail.size[i]]
    for row, later in ((ARRIVE, work.moved), (OTHER, back.beta), (HAZARD, back.drained)):
        weight = ar.dot(before, later, work.scratch, logs)
        d[row, i] = ar.lower(ar.over(weight, trail.scale[i], logs), logs)
    if steps.flow > 0:
        inflow, decay = work.inflow[: int(work.memo[1])], steps.decay[i]
        earlier = back.earlier[: len(before)]
        count = _expected_parents(earlier, before, inflow, ar.lift(1.0, logs), work, logs)
        expected = work.moved[:count]
        d[DECAY, i] = steps.flow * (ar.lower(work.pmf[0], logs) - 1.0)
        for m in range(1, len(expected) if decay > 0 else 0):
            d[DECAY, i] += expected[m] * m / math.expm1(m * decay)
        back.d_law[-1] += ar.total(expected, False) / steps.flow - decay
        d[MEAN, i] = score(law, mean, expected, back.d_law, work.scratch)
    elif law.kind == POISSON or law.kind == GEOMETRIC:
        # What joins the queue is its growth plus what leaves it.
        growth = ar.mean_state(after, beta, logs) - ar.mean_state(before, back.earlier, logs)
        children = growth + steps.hazard[i] * d[HAZARD, i]
        d[MEAN, i] = mean_score(law, mean, steps.arrive[i] * d[ARRIVE, i], children)
    elif steps.arrive[i] > 0:
        factor = ar.over(ar.lift(steps.arrive[i], logs), trail.scale[i], logs)
        count = _expected_parents(beta, before, work.pmf[: int(work.memo[1])], factor, work, logs)
        d[MEAN, i] = score(law, mean, work.moved[:count], back.d_law, work.scratch)


@inner
def retreat(
    steps: Steps,
    i: int,
    law: Law,
    alpha: Floats,
    after: Floats,
    limits: Range,
    trail: Trail,
    work: Work,
    back: Smoother,
) -> None:
    """Take beta back through step i. An empty ``after`` skips the gradient."""
    logs = limits.logs
    size = trail.size[i - 1] if i else 1
    added = 0
    if len(after):
        added = cross_gap(steps, i, law, alpha, limits, work) - size + 1
    _undo_event(steps, i, law, limits, trail, work, back)
    _account(steps, i, limits, trail, back)
    if len(after):
        _differentiate(steps, i, law, after, limits, trail, work, back)
    earlier = back.earlier[: trail.middle[i]]
    if steps.flow > 0:
        ar.slide(earlier, work.added[:added], 1, work.moved, size, work.scratch, logs)
        earlier = work.moved[:size]
    ar.survive(earlier, steps.decay[i], back.beta, logs)
    if len(after):
        back.d_steps[DECAY, i] -= ar.mean_state(alpha, back.beta, logs)


@inner
def draw_event(
    steps: Steps,
    i: int,
    law: Law,
    after: Floats,
    limits: Range,
    trail: Trail,
    work: Work,
    uniforms: Floats,
    states: NDArray[np.int64],
    offspring: NDArray[np.int32],
) -> None:
    """Explain event i once for each draw: -1 for an offspring, else the immigrant's brood."""
    logs, before = limits.logs, work.before[: trail.middle[i]]
    pmf = work.pmf[: offspring_law(law, steps.mean[i], limits, work)]
    arrive, other = ar.lift(steps.arrive[i], logs), ar.lift(steps.other[i], logs)
    for d in range(len(states)):
        k, left = states[d], uniforms[d]
        whole = ar.times(after[k], trail.scale[i], logs)
        # Option -2 is an AR event, -1 an MA event, and m >= 0 an immigrant with m offspring.
        for option in range(-2, min(k + 1, len(pmf))):
            source = k if option == -2 else k - option
            if source >= len(before):
                continue
            if option >= 0:
                weight = ar.times(arrive, pmf[option], logs)
            else:
                weight = other if option == -2 else ar.lift(steps.hazard[i] * source, logs)
            share = ar.lower(ar.over(ar.times(weight, before[source], logs), whole, logs), logs)
            if share > 0:
                states[d], offspring[d] = source, max(option, -1)
                left -= share
                if left <= 0:
                    break
