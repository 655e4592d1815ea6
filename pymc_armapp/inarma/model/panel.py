"""The likelihood of many equally long series in one graph, with a row for each.

A graph for each series would repeat the season and the checks that they share, which takes longer
than the loops do.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant

from pymc_armapp.backend.aliases import Array, Tensor
from pymc_armapp.backend.trees import evaluated, flatten, is_known, symbolic
from pymc_armapp.core.process import all_at_once, guarded
from pymc_armapp.inarma.model import ops
from pymc_armapp.inarma.model.observations import CountObservations
from pymc_armapp.inarma.model.process import CountProcess
from pymc_armapp.inarma.model.varying import Varying

T = TypeVar("T")
Pairs = Sequence[tuple[CountProcess, CountObservations]]
#: The fewest series that make a panel.
_MANY = 4


def _are_alike(parts: Sequence[object]) -> bool:
    (first, structure), *others = map(flatten, symbolic(tuple(parts)))
    return all(own == structure for _, own in others) and all(
        a is b or (isinstance(a, Constant) and a.equals(b))
        for leaves, _ in others
        for a, b in zip(first, leaves, strict=True)
    )


def _rows(parts: Sequence[T], formula: Callable[[T], Array] = pt.as_tensor) -> Tensor:
    """Return a formula's value for each part, in a single row if they are all alike."""
    return formula(parts[0])[None] if _are_alike(parts) else pt.stack([*map(formula, parts)])


def _along(pairs: Pairs, name: str, size: int) -> Tensor:
    """Return ``mu`` or the transmission (series, steps)."""
    (process, record), paths = pairs[0], [vars(own)[name] for own, _ in pairs]
    if isinstance(paths[0], Varying) and paths[0].pulses is paths[0].activity is None:
        value = _rows([path.level for path in paths])[:, None]
        for factors in zip(*(path.factors for path in paths), strict=True):
            value = value * _rows(factors, lambda factor: factor.at(pt.arange(size)))
    else:
        value = _rows(paths, lambda path: process.along(path, record))
    return value * np.ones((len(pairs), size))


def _log_density(pairs: Pairs, size: int) -> Tensor:
    processes, (first, record) = [process for process, _ in pairs], pairs[0]
    shape, ones = (len(pairs), size), np.ones(len(pairs))
    given = (name for name in (*first.ranks, *first.scalars) if vars(first)[name] is not None)
    stacked = first.replace(
        **{name: _rows([vars(own)[name] for own in processes]) for name in given},
        **{name: _along(pairs, name, size) for name in ("mu", "transmission")},
    )
    states = [ops.Completed()(own.values, (), process.start) for process, own in pairs]
    counts, scored = (pt.concatenate(own) for own in zip(*states, strict=True))
    levels = pt.stack([process.level(own) for process, own in pairs])
    lags = (stacked.phi * ones[:, None]).ravel()
    rate = ops.MemoryOfRows()(lags, stacked.psi * ones, counts, levels).reshape(shape)
    rate = rate * stacked.transmission
    if first.coupling is not None:
        rate = rate + pt.dot(stacked.coupling, record.neighbours)
    sizes = (stacked.count_size * ones)[:, None] * np.ones(size)
    if first.q or first.alpha is not None:
        paths: tuple[Tensor, ...] = stacked.mu, rate, stacked.transmission, sizes
        value = sum(
            process.summed_out(*(own[row] for own in paths), *states[row])
            for row, process in enumerate(processes)
        )
    else:
        value = ops.CountTerms()((stacked.mu + rate).ravel(), sizes.ravel(), counts, scored)[0]
    conditions = [(pt.all(holds), words) for holds, words in stacked.conditions(record)]
    return pt.where(pt.isneginf(guarded(np.float64(0), conditions)), -np.inf, value)


@all_at_once.register(CountProcess)
def _as_panels(first: CountProcess, pairs: Pairs) -> Tensor | None:
    if len(pairs) < _MANY or not all(isinstance(process, CountProcess) for process, _ in pairs):
        return None
    if not is_known(values := symbolic([record.values for _, record in pairs])):
        return None
    groups, alone = defaultdict(list), []
    for (process, record), size in zip(
        pairs, map(len, evaluated(values, stable=True)), strict=True
    ):
        if record.gappy or record.immigrants is not None:
            alone.append((process, record))
        else:
            groups[flatten(process.replace(place=0, start=0))[1], size].append((process, record))
    terms = []
    for (_, size), own in groups.items():
        if len(own) >= _MANY and _are_alike([record.neighbours for _, record in own]):
            terms.append(_log_density(own, size))
        else:
            alone += own
    if 2 * len(alone) > len(pairs):
        return None
    return sum([*terms, *(process.log_density(record) for process, record in alone)])
