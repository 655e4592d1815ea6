"""Tables of what each parent adds to the rate, for the compiled samplers and filters."""

import numpy as np

from pymc_armapp.engine.points import formulas
from pymc_armapp.graph.brood import Brood
from pymc_armapp.numerics.band import MAX_PAIRS, TOO_WIDE
from pymc_armapp.numerics.rows import Rows
from pymc_armapp.tensors.parts import follows_parent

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


def _pairs(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """Return the source and the lag of each entry."""
    source = np.repeat(np.arange(len(rows.sources)), rows.stop - rows.first)
    target = np.arange(len(source)) + (rows.first - rows.offset[:-1])[source]
    return source, rows.targets[target] - rows.sources[source]


def _density(brood: Brood, source: np.ndarray, lags: np.ndarray) -> np.ndarray:
    varies = follows_parent(brood.cluster.kernel)
    return formulas.parent_pdf(brood.take(source) if varies else brood, lags)


def kernel_rows(brood: Brood, targets: np.ndarray, span: float) -> Rows:
    """Return rows of the kernel alone, which the parents' weights then multiply."""
    if brood.cluster.memoryless:
        scale = float(brood.cluster.scale)
        return _layout(brood.times, targets, _SCALES * scale, 1 / scale)
    rows = _layout(brood.times, targets, formulas.reach(brood, span))
    return rows._replace(density=_density(brood, *_pairs(rows)))


def summed_rows(broods: list[Brood], targets: np.ndarray, span: float) -> Rows:
    """Return rows of the rate of several broods that have the same parents."""
    rows = _layout(broods[0].times, targets, max(formulas.reach(b, span) for b in broods))
    source, lags = _pairs(rows)
    terms = (formulas.weights(b)[source] * _density(b, source, lags) for b in broods)
    return rows._replace(density=sum(terms, np.zeros(len(lags))))


def filter_rows(brood: Brood | None, targets: np.ndarray, span: float) -> Rows:
    """Return unweighted rows that hold the kernel's mass as well."""
    if brood is None:
        return _layout(np.zeros(0), targets, 0.0)
    rows = _layout(brood.times, targets, formulas.reach(brood, span))
    source, lags = _pairs(rows)
    parents = brood.take(source)
    due = formulas.parent_cdf(parents, lags)
    mass = np.where(np.diff(source, prepend=-1) == 0, np.diff(due, prepend=0.0), due)
    return rows._replace(
        density=np.append(formulas.parent_pdf(parents, lags), 0.0), mass=np.append(mass, 0.0)
    )
