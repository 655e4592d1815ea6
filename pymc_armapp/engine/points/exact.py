"""What the exact recursion gives beside the likelihood: draws, smoothed shares and filters."""

from typing import Any

import numpy as np

from pymc_armapp.graph import queue
from pymc_armapp.graph.process import Latent
from pymc_armapp.numerics.queue import backward, solve
from pymc_armapp.numerics.queue.forward import Steps
from pymc_armapp.numerics.queue.offspring import Law
from pymc_armapp.tensors.parts import numeric

_closed_steps, _open_steps = numeric(queue.closed_steps), numeric(queue.open_steps)
_log_weight = numeric(queue.log_weight)
_VECTORS = ("arrive", "other", "hazard", "decay", "mean")
#: Draws times events made in one backward pass.
_BATCH = 1 << 23


def _solve(fields: dict, want: int, depth: float | None = None, uniforms: Any = None) -> tuple:
    steps = Steps(
        *(np.array(fields[name]) for name in _VECTORS), float(fields["flow"]), fields["closed"]
    )
    law = Law(
        fields["kind"],
        float(fields["shape"]),
        np.array(fields["nodes"]),
        np.array(fields["log_weights"]),
    )
    n = len(steps.mean)
    uniforms = np.empty((n, 0)) if uniforms is None else uniforms
    offspring = np.empty(uniforms.shape, np.int32)
    value, rows, _ = solve.solve(
        steps, law, want, depth or solve.first_depth(n), uniforms, offspring
    )
    return value, rows, offspring


def draws(process: Any, record: Any, count: int, rng: np.random.Generator) -> list[Latent] | None:
    """Draw the immigrants and any gamma marks, or return None if the recursion gives up."""
    fields, n = _closed_steps(process, record), len(record.times)
    states: list[Latent] = []
    while len(states) < count:
        batch = min(count - len(states), max(_BATCH // (n + 1), 1))
        value, _, offspring = _solve(fields, solve.GRADIENT, uniforms=rng.random((n, batch)))
        if not np.isfinite(value):
            return None
        for broods in offspring.T:
            flags = broods >= 0
            state = {"immigrants": flags.astype(np.int8)} if record.immigrants is None else {}
            if process.ma.marks is not None:
                shape, marks = process.ma.marks.gamma_shape, np.full(n, np.nan)
                drawn = rng.gamma(shape + broods[flags]) / (shape + fields["mean"][flags])
                marks[flags] = np.maximum(drawn, 1e-300)
                state["ma_marks"] = marks  # type: ignore[assignment]
            states.append(state)
    return states


def shares(process: Any, record: Any) -> np.ndarray | None:
    """Return (n, 3): the probabilities of being an immigrant, an MA and an AR offspring."""
    fields = _closed_steps(process, record)
    value, slopes, _ = _solve(fields, solve.GRADIENT)
    rows = {"arrive": backward.ARRIVE, "hazard": backward.HAZARD, "other": backward.OTHER}
    table = np.column_stack([fields[name] * slopes[row] for name, row in rows.items()])
    return table if np.isfinite(value) else None


def filtered(process: Any, record: Any, times: np.ndarray, event: np.ndarray) -> np.ndarray | None:
    """Return (steps, 4) as the particle filter does, or None if that would take too long.

    Every prefix of the events needs its own range of states, which no backward pass vouches for.
    The range deepens until the terms stop changing and add up to the exact likelihood.
    """
    fields, total = _open_steps(process, record), _log_weight(process, record)
    scale = process.ma.kernel.scale
    source = np.where(event, np.cumsum(event) - 1, len(fields["mean"]) - 1)
    fields |= {name: fields[name][source] for name in _VECTORS}
    fields["decay"] = np.diff(times, prepend=record.start) / scale
    previous = None
    for depth in (30.0, 40.0, 80.0, 160.0, 680.0, 1400.0, 5600.0, 22400.0):
        value, rows, _ = _solve(fields, solve.FILTER, depth)
        if not np.isfinite(total) or np.isnan(value):
            return None
        settled = previous is not None and np.allclose(rows, previous, rtol=1e-8, atol=1e-8)
        if settled and abs(value - total) < 1e-9 * (1 + abs(total)):
            return np.column_stack([rows[-1], rows[0], rows[1] / scale, np.zeros(len(times))])
        previous = rows
    return None
