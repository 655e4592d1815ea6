"""A model's process at given values of its parameters."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors

from pymc_armapp.distributions.variables import sequences_of
from pymc_armapp.graph.process import Sequences
from pymc_armapp.tensors.interpret import interpret
from pymc_armapp.tensors.parts import flatten, unflatten


class SequencesAt:
    """A function from parameter values by name to the numeric sequences of an observed process.

    The records hold no data. ``names`` lists the variables that it needs.
    """

    def __init__(self, model: pm.Model, rv: Any) -> None:
        leaves, self.structure = flatten(sequences_of(rv))
        reached = set(ancestors(leaves, blockers=model.basic_RVs))
        needed = [free for free in model.free_RVs if free in reached]
        inputs = [free.type() for free in needed]
        observed = {
            seen: model.rvs_to_values[seen] for seen in model.observed_RVs if seen in reached
        }
        replacements = dict(zip(needed, inputs, strict=True)) | observed
        self.names = [free.name for free in needed]
        self.run: Callable = interpret(
            inputs, clone_replace(leaves, replacements, rebuild_strict=False)
        )

    def __call__(self, values: Mapping[str, Any]) -> Sequences:
        return unflatten(
            self.structure, self.run(*(np.asarray(values[name]) for name in self.names))
        )
