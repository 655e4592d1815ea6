"""The layout of a vector that holds a matrix of links between types or series.

With d types there are about d * d parameters, too many to learn the curvature by climbing. But
the parameters of one *row*, those that set the rate of one type, often do not interact with the
others. One gradient then shows the effect of a parameter in every row at once.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

#: A function of the vector that gives a value and its gradient.
Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]
#: Fewer parameters than this need no structure.
_MANY = 16
_STEP = 1e-6


@dataclass(frozen=True)
class Rows:
    """The positions of each row's parameters (d, k), of the ``shared`` ones, and of the links."""

    own: np.ndarray
    shared: np.ndarray
    links: np.ndarray

    @classmethod
    def of(cls, shapes: Sequence[tuple[int, ...]], logs: Sequence[bool]) -> Self | None:
        """Return the layout of some variables, if one is a large square matrix of ``logs``."""
        ends = np.cumsum([0, *map(math.prod, shapes)])
        places = [*map(np.arange, ends, ends[1:])]
        square = [
            index
            for index, shape in enumerate(shapes)
            if logs[index] and len(shape) == 2 and shape[0] == shape[1] > 2
        ]
        if not square or ends[-1] < _MANY:
            return None
        count = shapes[square[0]][0]
        pairs = zip(places, shapes, strict=True)
        own = np.hstack([at.reshape(count, -1) for at, shape in pairs if shape[:1] == (count,)])
        shared = np.setdiff1d(np.arange(ends[-1]), own)
        return cls(own, shared, np.concatenate([places[index] for index in square]))

    @property
    def cost(self) -> int:
        """The gradients that `information` takes."""
        return self.own.shape[1] + len(self.shared)

    def are_apart(self, objective: Objective, x: np.ndarray, gradient: np.ndarray) -> bool:
        """Tell whether a step in some rows leaves the slopes in the others as they were."""
        shift, moved = np.zeros(len(x)), self.own[::2]
        shift[moved] = 1e-3 * (1.5 + np.cos(moved))
        change = abs(objective(x + shift)[1] - gradient)
        return bool(change[self.own[1::2]].max() <= 1e-7 * change[moved].max())

    def information(
        self, objective: Objective, x: np.ndarray, gradient: np.ndarray, apart: bool = True
    ) -> np.ndarray:
        """Return minus the Hessian, by differences. If the rows are ``apart`` it takes few."""

        def change(places: np.ndarray | int) -> np.ndarray:
            shifted = x.copy()
            shifted[places] += _STEP
            return np.nan_to_num(gradient - objective(shifted)[1]) / _STEP

        matrix = np.zeros((len(x), len(x)))
        for column in self.own.T if apart else ():
            matrix[self.own, column[:, None]] = change(column)[self.own]
        for place in self.shared if apart else range(len(x)):
            matrix[:, place] = change(place)
        if apart:
            matrix[np.ix_(self.shared, self.own.ravel())] = matrix[self.own.ravel()][
                :, self.shared
            ].T
        return (matrix + matrix.T) / 2


@dataclass(frozen=True)
class InRows:
    """An objective, and the layout of its vector."""

    objective: Objective
    rows: Rows

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value and the gradient."""
        return self.objective(x)
