"""One series of counts, as the model sees it."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import pytensor.tensor as pt

from pymc_armapp.backend.aliases import Array, Tensor
from pymc_armapp.backend.trees import evaluated, is_known
from pymc_armapp.core.process import Observations, Sequences
from pymc_armapp.data import Counts
from pymc_armapp.data.limits import MAX_COUPLED, check_limit
from pymc_armapp.data.messages import listing
from pymc_armapp.inarma.model.ops import OneStepEarlier


class CountObservations(Observations):
    """Counts (``values``), with NaN for the missing ones if it is ``gappy``.

    ``steps`` is the length of a draw and of a vector ``mu``, and ``opening`` holds the counts that
    a draw begins with. If series are coupled, ``neighbours`` (series, steps) holds the counts of
    them all one step earlier. Any of the arrays may be None.
    """

    def __init__(
        self,
        steps: np.integer | Tensor | None = None,
        immigrants: Array | None = None,
        opening: Array | None = None,
        gappy: bool = False,
    ) -> None:
        self.values, self.immigrants = None, immigrants
        self.steps, self.opening, self.gappy = steps, opening, gappy
        self.neighbours: Array | None = None

    def observing(self, values: Array) -> Self:
        if isinstance(values, np.ndarray):
            gappy = bool(np.isnan(values).any())
            return self.replace(values=values, steps=np.int64(len(values)), gappy=gappy)
        return self.replace(values=pt.cast(values, "float64"), steps=values.shape[0])

    def head(self, size: int) -> Self:
        immigrants = None if self.immigrants is None else self.immigrants[:size]
        neighbours = None if self.neighbours is None else self.neighbours[:, :size]
        head = self.observing(self.values[:size])
        return head.replace(immigrants=immigrants, steps=self.steps, neighbours=neighbours)

    def known_values(self) -> np.ndarray | None:
        """Return the values as an array, unless they are still to be given."""
        if self.values is None or isinstance(self.values, np.ndarray):
            return self.values
        return evaluated(self.values, stable=True) if is_known([self.values]) else None


def check_coupled(lengths: Sequence[int | None]) -> None:
    """Refuse series that cannot feed one another."""
    check_limit("coupled series", len(lengths), MAX_COUPLED, "Merge some, or fit them in groups")
    if len(lengths) < 2 or len(set(lengths)) > 1:
        raise ValueError(
            "`coupling` needs two or more series over the same steps, and these have the lengths "
            f"{listing(lengths)}. Pad the shorter ones with missing counts."
        )


class CoupledSeries(Sequences):
    """Equally long series, each of which reads the counts of all."""

    def observing(self, values: Array) -> Self:
        sequences, count = super().observing(values), len(self.records)
        op = OneStepEarlier()
        earlier = op.call(values, count)[0] if isinstance(values, np.ndarray) else op(values, count)
        neighbours = earlier.reshape((count, -1))
        records = (record.replace(neighbours=neighbours) for record in sequences.records)
        return sequences.replace(records=tuple(records))


@pt._as_tensor_variable.register(Counts)
def _counts_as_tensor(
    counts: Counts, name: str | None = None, ndim: int | None = None, **kwargs: object
) -> Tensor:
    return pt.constant(counts.values, name=name)
