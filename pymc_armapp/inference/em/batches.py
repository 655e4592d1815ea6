"""One graph for many sequences that share a process.

A graph for each of hundreds of sequences takes longer to build than the fit. If only their records
differ, one graph is built with the record as its input, and is run once for each.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import graph_inputs

from pymc_armapp.backend.aliases import Tensor
from pymc_armapp.backend.trees import Structure, evaluated, flatten, is_random, unflatten
from pymc_armapp.core.process import all_at_once

#: Fewer sequences than this get a graph each, in which their constants are worked out once.
_MANY = 4


class Batch(NamedTuple):
    """A log density, the record's tensors in it, and their values for each sequence."""

    log_density: Tensor
    inputs: list[Tensor]
    values: list[list[np.ndarray]]

    def summed(self, function: Callable) -> Callable[[np.ndarray], list]:
        """Turn a function of a vector and the inputs into one that adds up over the sequences."""
        if len(self.values) == 1:
            return lambda x: function(x, *self.values[0])
        return lambda x: [*map(sum, zip(*(function(x, *own) for own in self.values), strict=True))]


def share_a_process(pairs: Sequence[tuple]) -> bool:
    """Tell whether there are many sequences, of one process, whose records are constants."""
    if len(pairs) < _MANY or any(flatten(own) != flatten(pairs[0][0]) for own, _ in pairs[1:]):
        return False
    leaves = flatten([record for _, record in pairs])[0]
    return all(isinstance(root, Constant) for root in graph_inputs(leaves)) and not is_random(
        leaves
    )


def batches(pairs: Sequence[tuple]) -> list[Batch]:
    """Return the marginal log densities of some processes and their records."""
    if (total := all_at_once(pairs[0][0], pairs)) is not None:
        return [Batch(total, [], [[]])]
    if not share_a_process(pairs):
        terms = (process.log_density(record) for process, record in pairs)
        return [Batch(sum(terms, pt.constant(0.0, dtype="float64")), [], [[]])]
    groups: dict[Structure, list] = {}
    for record in evaluated([record for _, record in pairs]):
        leaves, structure = flatten(record)
        groups.setdefault(structure, []).append(leaves)
    found = []
    for structure, values in groups.items():
        inputs = [pt.tensor(dtype=own.dtype.name, shape=(None,) * own.ndim) for own in values[0]]
        found.append(Batch(pairs[0][0].log_density(unflatten(structure, inputs)), inputs, values))
    return found
