"""Tables of what each parent adds to the rate, for the compiled samplers and filters.

Each of m parents gets a row that runs over those of the n targets within its kernel's reach. The
rows lie end to end in one vector, so the cost is the number of such pairs, and not m times n.
"""

import numpy as np

from pymc_armapp.point_process.algorithms import formulas
from pymc_armapp.point_process.loops.band import MAX_PAIRS, TOO_WIDE
from pymc_armapp.point_process.loops.rows import Rows
from pymc_armapp.point_process.model.excitation import Excitation

#: An exponential row ends this many scales from its parent.
_SCALES = 40.0
_EMPTY = np.zeros(1)


def _layout(sources: np.ndarray, targets: np.ndarray, reach: float, rate: float = 0.0) -> Rows:
    first = np.searchsorted(targets, sources, side="right")
    stop = np.minimum(np.searchsorted(targets, sources + reach, side="right") + 1, len(targets))
    offset = np.concatenate([[0], np.cumsum(stop - first)])
    if not rate and offset[-1] > MAX_PAIRS:
        raise ValueError(TOO_WIDE)
    return Rows(np.array(sources), np.array(targets), first, stop, offset, _EMPTY, _EMPTY, rate)


def _pairs(rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the source, the target and the lag of each entry."""
    source = np.repeat(np.arange(len(rows.sources)), rows.stop - rows.first)
    target = np.arange(len(source)) + (rows.first - rows.offset[:-1])[source]
    return source, target, rows.targets[target] - rows.sources[source]


def kernel_rows(
    excitation: Excitation, targets: np.ndarray, span: float, types: np.ndarray | None = None
) -> Rows:
    """Return rows of the kernel alone, which the parents' weights then multiply."""
    if excitation.law.memoryless and types is None:
        scale = float(excitation.law.scale)
        return _layout(excitation.times, targets, _SCALES * scale, 1 / scale)
    rows = _layout(excitation.times, targets, formulas.reach(excitation, span))
    source, target, lags = _pairs(rows)
    children = None if types is None else types[target]
    return rows._replace(density=formulas.density(excitation, source, lags, children))


def summed_rows(excitations: list[Excitation], targets: np.ndarray, span: float) -> Rows:
    """Return rows of the rate of several excitations that have the same parents."""
    rows = _layout(excitations[0].times, targets, max(formulas.reach(b, span) for b in excitations))
    source, _, lags = _pairs(rows)
    terms = (
        formulas.weights(b)[source] * formulas.density(b, source, lags, None) for b in excitations
    )
    return rows._replace(density=sum(terms, np.zeros(len(lags))))


def filter_rows(
    excitation: Excitation | None,
    targets: np.ndarray,
    span: float,
    seen: np.ndarray,
    types: np.ndarray | None,
) -> Rows:
    """Return unweighted rows that also hold the kernel's mass, in the steps that are ``seen``."""
    if excitation is None:
        return _layout(np.zeros(0), targets, 0.0)
    rows = _layout(excitation.times, targets, formulas.reach(excitation, span))
    source, target, lags = _pairs(rows)
    due = formulas.parent_cdf(excitation.take(source), lags)
    mass = np.where(np.diff(source, prepend=-1) == 0, np.diff(due, prepend=0.0), due)
    density = formulas.density(excitation, source, lags, None)
    if types is not None:  # a step that is no event has -1, and gets the rate of all types
        own = types[target] >= 0
        density[own] = formulas.density(excitation, source[own], lags[own], types[target[own]])
    return rows._replace(density=np.append(density, 0.0), mass=np.append(mass * seen[target], 0.0))
