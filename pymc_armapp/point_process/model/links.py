"""Offspring that can be of another type than their parent.

Whatever their type, a parent's offspring are those of a plain `Excitation`. What is added here is
how they are shared among the types.
"""

from collections.abc import Iterator
from typing import Self, TypeVar

import numpy as np
import pytensor.tensor as pt

from pymc_armapp.backend.aliases import Array, Scalar
from pymc_armapp.backend.trees import Conditions, PyTree, Traced, follows_parent, positive
from pymc_armapp.kernels import Exponential, Kernel
from pymc_armapp.point_process.model.excitation import Excitation, OffspringLaw
from pymc_armapp.point_process.model.marks import Marks
from pymc_armapp.point_process.model.ops import ExciteTypes

T = TypeVar("T")
#: An immigrant's burst keeps its type, is shared out in the same way for all, or is anything.
BURSTS = OWN, COMMON, FULL = "own", "common", "full"


def of_pairs(tree: T, index: tuple, rank: int = 0) -> T:
    """Return a kernel with some entries of each parameter that has one for every pair of types."""
    if isinstance(tree, PyTree) and not isinstance(tree, Traced):
        fields = vars(tree).items()
        return tree.replace(**{k: of_pairs(v, index, tree.ranks.get(k, 0)) for k, v in fields})
    if isinstance(tree, tuple):
        return tuple(of_pairs(item, index, rank) for item in tree)  # type: ignore[return-value]
    return tree[index] if rank == 0 and getattr(tree, "ndim", 0) == 2 else tree  # type: ignore[index]


class Links(OffspringLaw):
    """The mean offspring between ``count`` types: ``ratio`` times a ``matrix`` [child, parent].

    If ``pairwise``, some of the kernel's parameters are such matrices too. An MA part has the
    ``form`` of its bursts, and common bursts have their ``shares`` (d,).
    """

    def __init__(
        self,
        name: str,
        matrix: Array,
        count: int,
        kernel: Kernel,
        marks: Marks | None,
        ratio: Scalar | Traced,
        pairwise: bool,
    ) -> None:
        super().__init__(name, ratio, kernel, marks)
        self.matrix, self.count, self.pairwise, self.form = matrix, count, pairwise, FULL
        self.shares: Array | None = None

    @property
    def varies(self) -> bool:
        return self.pairwise or super().varies

    @property
    def alike(self) -> bool:
        return False

    @property
    def memoryless(self) -> bool:
        # A burst of one type needs one scale only among its own events.
        apart = self.form == OWN or not self.pairwise
        return apart and type(self.kernel) is Exponential and not follows_parent(self.kernel)

    @property
    def totals(self) -> Array:
        """Each type's mean offspring of all types."""
        return self.matrix.sum(axis=0)

    @property
    def split(self) -> Array:
        """The share (d, d) of each type among a parent's offspring. With none, its own has all."""
        barren = pt.eq(self.totals, 0)
        return (self.matrix + pt.diag(barren)) / (self.totals + barren)

    def growth(self) -> float:
        if isinstance(self.ratio, Traced):
            return np.nan
        return float(self.ratio * abs(np.linalg.eigvals(self.matrix)).max())

    def towards(self, child: int) -> Self:
        """Return a numeric law's offspring of one type."""
        return self.replace(matrix=self.matrix * (np.arange(self.count) == child)[:, None])

    def conditions(self) -> Conditions:
        own = [positive(self.matrix, self.name, or_zero=True), *super().conditions()]
        if self.shares is not None:
            whole = abs(self.shares.sum() - 1) < 1e-6
            own.append(
                (whole & pt.all(self.shares >= 0), "burst_shares must be shares that sum to 1")
            )
        return own

    def parents(
        self, times: Array, marks: Array, sizes: Array | None = None, types: Array | None = None
    ) -> Excitation:
        return (PairwiseParents if self.pairwise else TypedParents)(
            self, times, marks, sizes, types
        )


class TypedParents(Excitation):
    """Parents of several ``types``, whose offspring all have one kernel."""

    law: Links
    types: Array

    @property
    def weights(self) -> Array:
        return self.factors * self.law.totals[self.types]

    def _pair_pdf(self, source: Array, lags: Array, types: Array) -> Array:
        return super().density(source, lags, None)

    def density(self, source: Array, lags: Array, types: Array | None) -> Array:
        if types is None:
            return super().density(source, lags, None)
        return self.law.split[types, self.types[source]] * self._pair_pdf(source, lags, types)

    def intensity(self, targets: Array, span: Scalar, types: Array | None = None) -> Array:
        if types is None:
            return super().intensity(targets, span)
        matrix = self.law.matrix
        if exponentials := self._exponentials(span):
            where = self.times, self.types, targets, types
            return ExciteTypes()(self.factors, *exponentials, matrix.ravel(), *where)
        source, target, lag = self._band(targets, span)
        weights = self.factors[source] * matrix[types[target], self.types[source]]
        terms = weights * self._pair_pdf(source, lag, types[target])
        return pt.inc_subtensor(pt.zeros_like(targets)[target], terms)

    def groups(self) -> Iterator[np.ndarray]:
        return (np.flatnonzero(self.types == own) for own in np.unique(self.types))


class _OfAnyType(Kernel):
    """The delay of any offspring of m parents, from a ``kernel`` and ``shares`` (d, m)."""

    def __init__(self, kernel: Kernel, shares: Array) -> None:
        self.kernel, self.shares = kernel, shares

    def _averaged(self, method: str, lag: Array) -> Array:
        return (self.shares * getattr(self.kernel, method)(lag[..., None, :])).sum(axis=-2)

    def logpdf(self, lag: Array) -> Array:
        return pt.log(self.pdf(lag))

    def pdf(self, lag: Array) -> Array:
        return self._averaged("pdf", lag)

    def cdf(self, lag: Array) -> Array:
        return self._averaged("cdf", lag)

    def differentiable_cdf(self, lag: Array) -> Array:
        return self._averaged("differentiable_cdf", lag)


class PairwiseParents(TypedParents):
    """The same with a kernel for each pair. Sums of exponentials are run pair by pair."""

    @property
    def kernel(self) -> Kernel:
        kernels = of_pairs(self.law.kernel, (slice(None), self.types))
        return _OfAnyType(kernels, self.law.split[:, self.types])

    def _pair_pdf(self, source: Array, lags: Array, types: Array) -> Array:
        return of_pairs(self.law.kernel, (types, self.types[source])).pdf(lags)

    def _by_child(self, span: Scalar) -> list[list[Excitation]]:
        """Return the plain excitation of each type by each, if those run in linear time."""
        law, each = self.law, range(self.law.count)
        if of_pairs(law.kernel, (0, 0)).exponentials(span) is None:
            return []
        places = [pt.flatnonzero(pt.eq(self.types, own)) for own in each]
        parents = [(self.times[own], self.times[own], self.factors[own]) for own in places]
        return [
            [
                OffspringLaw(
                    law.name, law.matrix[e, c], of_pairs(law.kernel, (e, c)), None
                ).parents(*parents[c])
                for c in each
            ]
            for e in each
        ]

    def intensity(self, targets: Array, span: Scalar, types: Array | None = None) -> Array:
        if not (table := self._by_child(span)):
            return super().intensity(targets, span, types)
        rates = pt.zeros_like(targets)
        for child, row in enumerate(table):
            own = slice(None) if types is None else pt.flatnonzero(pt.eq(types, child))
            rates = rates[own].inc(sum(one.intensity(targets[own], span) for one in row))
        return rates

    def compensators(self, targets: Array, span: Scalar) -> Array:
        if not (table := self._by_child(span)):
            return super().compensators(targets, span)
        return sum(one.compensators(targets, span) for row in table for one in row)
