"""What the exact recursion gives beside the likelihood: draws, smoothed shares and filters.

The likelihood is linear in each event's three rates, so a rate times its derivative is the
probability that the event had that origin, given all the events: an array (n, 3). Sampling the
queue instead gives each immigrant's burst size (n, draws), and from that its gamma mark.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy

from pymc_armapp.backend.trees import numeric
from pymc_armapp.core.process import Latent
from pymc_armapp.point_process.loops.forward_backward import backward, solve
from pymc_armapp.point_process.loops.forward_backward.forward import Steps
from pymc_armapp.point_process.loops.forward_backward.offspring import Law
from pymc_armapp.point_process.loops.forward_backward.verified import Passes
from pymc_armapp.point_process.model.marginal import Recursion
from pymc_armapp.point_process.model.observations import EventObservations
from pymc_armapp.point_process.model.process import PointProcess

_steps = numeric(lambda process, record: process.queue(record).steps())
_open_steps = numeric(lambda process, record: process.queue(record).open_steps())
_log_weight = numeric(lambda process, record: process.queue(record).steps().log_weight())
_due = numeric(lambda process, record, times: process.queue(record).due(times))
_thinned = numeric(Recursion.thinned)
_order = numeric(lambda process, record: process.queue(record).order())
#: Draws times events made in one pass.
_BATCH = 1 << 23


def _unpacked(recursion: Recursion) -> tuple[Steps, Law]:
    fields = vars(recursion)
    steps, law = ({k: fields[k] for k in kind._fields if k in fields} for kind in (Steps, Law))
    return Steps(**steps), Law(**law)


def _solve(recursion: Recursion, want: int, **options: Any) -> solve.Solution | None:
    """Run the general passes; None if they give up or the events are impossible."""
    solution = solve.solve(*_unpacked(recursion), want, **options)
    return solution if solution is not None and np.isfinite(solution.value) else None


def _narrowly(recursion: Recursion) -> Passes | None:
    return solve.narrowly(_unpacked(recursion)[0], recursion.kind, True)


def _by_time(process: PointProcess, record: EventObservations) -> np.ndarray | slice:
    """Return the step of each event."""
    order = None if record.types is None else _order(process, record)
    return slice(None) if order is None else np.argsort(order)


def draws(
    process: PointProcess, record: EventObservations, count: int, rng: np.random.Generator
) -> list[Latent] | None:
    """Draw the immigrants and any gamma marks, or return None if the recursion gives up."""
    steps, n = _steps(process, record), len(record.times)
    passes, back = _narrowly(steps), _by_time(process, record)
    states: list[Latent] = []
    while len(states) < count:
        uniforms = rng.random((n, min(count - len(states), max(_BATCH // (n + 1), 1))))
        if passes is not None:
            bursts = passes.bursts(uniforms)
        elif solution := _solve(steps, solve.GRADIENT, uniforms=uniforms):
            bursts = solution.offspring
        else:
            return None
        for sizes in bursts[back].T:
            flags = sizes >= 0
            state: Latent = {}
            if record.immigrants is None:
                state["immigrants"] = flags.astype(np.int8)
            if process.ma is not None and process.ma.marks is not None:
                shape, marks = process.ma.marks.gamma_shape, np.full(n, np.nan)
                drawn = rng.gamma(shape + sizes[flags]) / (shape + steps.mean[back][flags])
                marks[flags] = np.maximum(drawn, 1e-300)
                state["ma_marks"] = marks
            states.append(state)
    return states


def _applies(process: PointProcess, record: EventObservations) -> bool:
    return not (process.immigration.why_no_block or process.why_inexact(record))


def _shares(steps: Recursion, slopes: np.ndarray) -> np.ndarray:
    rows = {"arrive": backward.ARRIVE, "hazard": backward.HAZARD, "other": backward.OTHER}
    return np.column_stack([getattr(steps, k) * slopes[row] for k, row in rows.items()])


def shares(process: PointProcess, record: EventObservations) -> np.ndarray | None:
    """Return (n, 3): the probabilities of being an immigrant, an MA and an AR offspring.

    It is None where the recursion does not apply, or gives up.
    """
    if not _applies(process, record):
        return None
    steps, back = _steps(process, record), _by_time(process, record)
    if passes := _narrowly(steps):
        return _shares(steps, passes.slopes)[back]
    solution = _solve(steps, solve.GRADIENT)
    return None if solution is None else _shares(steps, solution.back.d_steps)[back]


class Descent(NamedTuple):
    """The `shares`, the chance of each MA parent (child, parent), and the AR ``credit`` (n,).

    An AR parent's chance is its term of the intensity times the child's credit.
    """

    shares: np.ndarray
    ma_parents: scipy.sparse.csr_array
    credit: np.ndarray


def descent(process: PointProcess, record: EventObservations, least: float) -> Descent | None:
    """Return each event's origin and its parents above the chance ``least``, where exact."""
    if not (process.ma is not None and _applies(process, record)):
        return None
    steps = _steps(process, record)
    if (passes := _narrowly(steps)) is None:
        return None
    credit = passes.slopes[backward.OTHER] * (steps.other > 0)
    parents, back = passes.parents(least), _by_time(process, record)
    parents = parents if isinstance(back, slice) else parents[back][:, back]
    return Descent(_shares(steps, passes.slopes)[back], parents, credit[back])


def filtered(
    process: PointProcess, record: EventObservations, times: np.ndarray, event: np.ndarray
) -> np.ndarray | None:
    """Return (steps, 4) as the particle filter does, or None if that would take too long.

    Every prefix of the events needs its own range of states, which no backward pass vouches for.
    The range deepens until the terms stop changing and add up to the exact likelihood.
    """
    steps, total = _open_steps(process, record), _log_weight(process, record)
    scale, due = process.laws["ma"].scale, _due(process, record, times)
    source = np.where(event, np.cumsum(event) - 1, len(steps.mean) - 1)
    steps = steps.replace(**{name: getattr(steps, name)[source] for name in Recursion.vectors})
    decay = np.diff(times, prepend=record.start) / scale
    steps = _thinned(steps.replace(decay=decay, mean=steps.mean * due), due)
    previous = None
    for depth in (30.0, 40.0, 80.0, 160.0, 680.0, 1400.0, 5600.0, 22400.0):
        if not np.isfinite(total) or (solution := _solve(steps, solve.FILTER, depth=depth)) is None:
            return None
        value, trail = solution.value, solution.trail
        rows = np.array([trail.term, trail.survival, trail.pending])
        settled = previous is not None and np.allclose(rows, previous, rtol=1e-8, atol=1e-8)
        if settled and abs(value - total) < 1e-9 * (1 + abs(total)):
            return np.column_stack(
                [rows[0], rows[1], rows[2] / (scale * due), np.zeros(len(times))]
            )
        previous = rows
    return None
