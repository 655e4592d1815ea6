"""From what users pass to the parts of a process of several types."""

from collections.abc import Sequence
from dataclasses import dataclass

import pytensor.tensor as pt

from pymc_armapp.backend.aliases import Tensor, TensorLike
from pymc_armapp.backend.ops import as_tensor
from pymc_armapp.backend.trees import OfParent, flatten, follows_parent, parent_parameter
from pymc_armapp.baselines import Baseline, ConstantRate
from pymc_armapp.core.broadcasting import for_sequence
from pymc_armapp.kernels import Kernel
from pymc_armapp.point_process.arguments import (
    Given,
    Rate,
    baseline_of,
    check_history,
    offspring_law,
)
from pymc_armapp.point_process.kernel_checks import check_kernel
from pymc_armapp.point_process.model.immigration import Observed
from pymc_armapp.point_process.model.links import COMMON, OWN, Links, of_pairs
from pymc_armapp.point_process.model.observations import EventObservations
from pymc_armapp.point_process.model.typed import ByType, TypedProcess


def _shape(tensor: Tensor) -> tuple[int, ...]:
    if None in tensor.type.shape:
        return tuple(tensor.shape.eval(mode="FAST_COMPILE").tolist())
    return tuple(tensor.type.shape)


def _is_baseline(rate: object) -> bool:
    return isinstance(rate, Baseline) or callable(rate)


def _shaped(value: TensorLike, name: str, count: int, *ranks: int) -> Tensor:
    """Return a vector or a matrix with an entry for each type. One number can fill a vector."""
    if _is_baseline(value):
        raise TypeError(
            f"`{name}` holds numbers. For AR offspring that follow the parent's time or mark, give "
            "a function as `productivity=`."
        )
    tensor = as_tensor(value)
    if tensor.ndim == 0 and (ranks[0] == 1 or count == 1):
        return pt.full((count,) * ranks[0], tensor)
    if (shape := _shape(tensor)) not in (wanted := [(count,) * rank for rank in ranks]):
        raise ValueError(
            f"`{name}` has shape {shape}, and for {count} type(s) it must be "
            f"{' or '.join(map(str, wanted))}. A type without events counts only if it is in the "
            "events' `type_names`."
        )
    return pt.specify_shape(tensor, shape)


def _is_pairwise(kernel: Kernel, name: str, count: int) -> bool:
    """Tell whether a kernel has parameters for each pair of types, and refuse other shapes."""
    one = of_pairs(kernel, (0, 0))
    pairs = zip(flatten(kernel)[0], flatten(one)[0], strict=True)
    matrices = [whole for whole, entry in pairs if whole.ndim != entry.ndim]
    try:
        scalars = flatten(for_sequence(one, 0, 1))[0]
    except ValueError:
        scalars = []
    if [own.ndim for own in scalars] != [own.ndim for own in flatten(one)[0]] or any(
        _shape(own) != (count, count) for own in matrices
    ):
        raise ValueError(
            f"Each parameter of `{name}` is a scalar, or a matrix ({count}, {count}) with one for "
            "each [child, parent]."
        )
    if matrices and follows_parent(kernel):
        raise ValueError(
            f"`{name}` can differ between pairs of types or follow the parent, not both."
        )
    check_kernel(one, name)
    return bool(matrices)


@dataclass(frozen=True)
class TypedParameters(Given):
    """The arguments of `MvARMAPointProcess` that describe the process, as the user gave them."""

    mu: Rate | Sequence[Rate]
    eta: TensorLike | None
    ar_kernel: Kernel | None
    gamma: TensorLike | None
    ma_kernel: Kernel | None
    burst_shares: TensorLike | None
    ma_marks: Tensor | str | None
    ar_marks: Tensor | str | None
    productivity: OfParent | None

    def count(self) -> int:
        """Return the number of types that the parameters' shapes imply."""
        if isinstance(self.mu, (list, tuple)):
            return len(self.mu)
        for value in (self.mu, self.eta, self.gamma, self.burst_shares):
            if value is not None and not _is_baseline(value) and as_tensor(value).ndim:
                return _shape(as_tensor(value))[0]
        raise ValueError("`mu` needs one entry for each type.")

    def _baseline(self, count: int, windows: Sequence[tuple]) -> ByType:
        mu = self.mu
        if isinstance(mu, ByType):
            return mu
        rates = list(mu) if isinstance(mu, (list, tuple)) else [mu]
        if not any(map(_is_baseline, rates)):
            return ByType(_shaped(mu, "mu", count, 1), [ConstantRate(1.0)])
        if isinstance(mu, (list, tuple)) and len(rates) != count:
            raise ValueError(f"`mu` has {len(rates)} baselines for {count} type(s).")
        shapes = [for_sequence(baseline_of(own, windows), 0, 1) for own in rates]
        return ByType(pt.ones(count, "float64"), shapes)

    def _links(
        self, side: str, count: int, matrix: Tensor | None, factor: OfParent
    ) -> Links | None:
        name = {"ma": "gamma", "ar": "eta"}[side]
        kernel, marks = getattr(self, f"{side}_kernel"), getattr(self, f"{side}_marks")
        if (law := offspring_law((name, side), matrix, kernel, marks)) is None:
            return None
        pairwise = _is_pairwise(kernel, f"{side}_kernel", count)
        return Links(name, matrix, count, kernel, law.marks, parent_parameter(factor), pairwise)

    def _bursts(self, count: int) -> Links | None:
        gamma = None if self.gamma is None else _shaped(self.gamma, "gamma", count, 1, 2)
        if gamma is None or gamma.ndim == 2:
            if self.burst_shares is not None:
                raise ValueError("`burst_shares` needs a `gamma` with one entry for each type.")
            return self._links("ma", count, gamma, 1.0)
        shares = self.burst_shares
        shares = None if shares is None else _shaped(shares, "burst_shares", count, 1)
        matrix = (
            pt.eye(count, dtype="float64") * gamma if shares is None else pt.outer(shares, gamma)
        )
        links = self._links("ma", count, matrix, 1.0)
        return links and links.replace(form=OWN if shares is None else COMMON, shares=shares)

    def processes(
        self, records: Sequence[EventObservations], count: int
    ) -> tuple[TypedProcess, ...]:
        """Return the process of each record. They share all their parameters."""
        windows = [(own.start, own.end) for own in records if own.end is not None]
        eta = None if self.eta is None else _shaped(self.eta, "eta", count, 2)
        if eta is None and self.productivity is not None:
            raise ValueError("`productivity` needs an AR part: give `eta` and `ar_kernel`.")
        ar = self._links("ar", count, eta, 1.0 if self.productivity is None else self.productivity)
        process = TypedProcess(self._baseline(count, windows), self._bursts(count), ar, Observed())
        for record in records:
            check_history(process, record)
        return (process,) * len(records)
