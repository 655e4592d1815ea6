"""What the distributions, the step method and MCEM need of a model of events or of counts."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import reduce, singledispatch
from typing import ClassVar, Generic, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.gradient import disconnected_grad

from pymc_armapp.backend.aliases import Array, Scalar, Tensor
from pymc_armapp.backend.trees import Conditions, PyTree

#: The latent variables of one sequence, by name.
Latent: TypeAlias = dict[str, Array]


def same_values(first: ArrayLike, second: ArrayLike) -> bool:
    """Tell whether two records hold the same numbers, and the same missing ones."""
    return np.array_equal(np.asarray(first), np.asarray(second), equal_nan=True)


def opening_size(values: np.ndarray, lags: int) -> int:
    """Return how many of a record's values come before one with some lags behind it."""
    return int(np.isfinite(values).argmax()) + lags if lags else 0


class LatentSpec(NamedTuple):
    """How one latent variable is stored. A ``padded`` one has a varying length, up to ``size``."""

    dtype: str
    size: int | Tensor
    padded: bool = False
    #: What its entries stand for, if not for the values of the record.
    dim: str | None = None


class Observations(PyTree, ABC):
    """One observed sequence: its ``values``, any known ``immigrants``, and whatever frames them."""

    values: Array
    immigrants: Array | None
    #: The fields that say what was observed, and those that only go with these very values.
    defining: ClassVar[tuple[str, ...]] = ("values", "immigrants")
    annotating: ClassVar[tuple[str, ...]] = ("immigrants",)

    def same_data(self, other: "Observations") -> bool:
        """Tell whether two numeric records hold the same observations."""
        pairs = ((getattr(self, f), getattr(other, f, None)) for f in self.defining)
        return type(other) is type(self) and all(
            a is b or (a is not None and b is not None and same_values(a, b)) for a, b in pairs
        )

    def frames(self, data: object) -> bool:
        """Tell whether some data, as the user gave them, still have this record's frame."""
        return True

    @abstractmethod
    def head(self, size: int) -> Self:
        """Return the start of a numeric record, with ``size`` values."""

    def excerpt(self, size: int) -> Self:
        """Return about ``size`` of a numeric record's values, that resemble the whole."""
        return self.head(size)

    def observing(self, values: Array) -> Self:
        """Return the record with the value that PyMC passes to the log density."""
        return self.replace(values=values)


R = TypeVar("R", bound=Observations)


class Process(PyTree, ABC, Generic[R]):
    """The parameters of one sequence, and the formulas that join them to a record."""

    @abstractmethod
    def latent_specs(self, record: R) -> dict[str, LatentSpec]:
        """Return the latent variables. The first is ``immigrants``, unless those are known."""

    @abstractmethod
    def conditions(self, record: R) -> Conditions:
        """Return what valid parameters satisfy."""

    @abstractmethod
    def check_data(self, record: R) -> None:
        """Raise, naming the value and its position, if a numeric record is impossible."""

    @abstractmethod
    def joint(self, record: R, latent: Latent) -> Scalar:
        """Return the log density of the record and the latent variables, for valid parameters."""

    @abstractmethod
    def why_inexact(self, record: R) -> str | None:
        """Return the reason that `marginal` does not apply, or None if it does."""

    @abstractmethod
    def marginal(self, record: R) -> Scalar:
        """Return the log density of the record alone, or NaN where that would take too long."""

    @abstractmethod
    def branching(self, record: R, latent: Latent, old: Self) -> Scalar:
        """Return the complete log-likelihood, averaged over each parent as ``old`` weighs them."""

    @abstractmethod
    def features(self, record: R) -> dict[str, Array]:
        """Return the log-scale summaries by which a starting point is described."""

    def is_approximate(self, record: R) -> bool:
        """Tell whether `marginal`, where it applies, is close to the truth and not equal to it."""
        return False

    def unsized(self) -> Self:
        """Return the process without whatever only sets how its latent variables are stored."""
        return self

    def log_density(self, record: R, latent: Latent | None = None) -> Scalar:
        """Return `joint`, or without latent values `marginal`; -inf for invalid parameters."""
        value = self.marginal(record) if latent is None else self.joint(record, latent)
        return guarded(value, self.conditions(record))


@singledispatch
def all_at_once(first: Process, pairs: Sequence[tuple]) -> Tensor | None:
    """Return the total marginal log density of some sequences, if their family has a short way."""
    return None


def guarded(value: Scalar, conditions: Conditions) -> Scalar:
    """Return a log density where it is a number and the conditions hold, and -inf elsewhere."""
    valid = reduce(pt.and_, (condition for condition, _ in conditions), value < np.inf)
    # A gradient would pass zeros back through the conditions, and zero times NaN is NaN.
    return pt.where(disconnected_grad(valid), value, np.float64(-np.inf))


def weighted_log(weights: Array, values: Array) -> Scalar:
    """Sum weights times log values, where a negligible weight outweighs a zero value."""
    return (weights * pt.log(pt.where(weights > 1e-200, values, 1.0))).sum()


class Sequences(PyTree):
    """The sequences of one random variable, whose values lie end to end.

    ``sizes`` holds the length of each, and is None for a single sequence of any length.
    """

    def __init__(
        self,
        processes: tuple[Process, ...],
        records: tuple[Observations, ...],
        sizes: tuple[int, ...] | None,
    ) -> None:
        self.processes, self.records, self.sizes = processes, records, sizes

    def __iter__(self) -> Iterator[tuple[Process, Observations]]:
        return zip(self.processes, self.records, strict=True)

    def observing(self, values: Array) -> Self:
        """Hand each record its share of the values."""
        if self.sizes is None and len(self.records) > 1:
            raise ValueError("Score several sequences with ap.log_likelihood(dist, [events, ...]).")
        if self.sizes is None:
            return self.replace(records=(self.records[0].observing(values),))
        ends = np.cumsum([0, *self.sizes]).tolist()
        pieces = zip(self.records, ends, ends[1:], strict=False)
        return self.replace(records=tuple(r.observing(values[lo:hi]) for r, lo, hi in pieces))

    def latent_specs(self) -> dict[str, LatentSpec]:
        """Return the latent variables of all the sequences together."""
        each = [process.latent_specs(record) for process, record in self]
        return {
            name: spec._replace(size=sum(own[name].size for own in each if name in own))
            for latent_specs in each
            for name, spec in latent_specs.items()
        }

    def split(self, latent: Latent) -> list[Latent]:
        """Hand each sequence its share of the latent values."""
        if self.sizes is None:
            return [latent]
        shares, used = [], dict.fromkeys(latent, 0)
        for process, record in self:
            sizes = {
                k: spec.size for k, spec in process.latent_specs(record).items() if k in latent
            }
            shares.append({k: latent[k][used[k] : used[k] + size] for k, size in sizes.items()})
            used.update({k: used[k] + size for k, size in sizes.items()})
        return shares

    def why_inexact(self) -> str | None:
        """Return the first reason that a sequence has no exact marginal likelihood."""
        return next(filter(None, (process.why_inexact(record) for process, record in self)), None)

    def log_density(self, latent: Latent | None = None) -> Scalar:
        """Add up the sequences' log densities."""
        if not latent and (total := all_at_once(self.processes[0], [*self])) is not None:
            return total
        shares = [None] * len(self.records) if latent is None else self.split(latent)
        terms = [p.log_density(r, share) for (p, r), share in zip(self, shares, strict=True)]
        return reduce(pt.add, terms)
