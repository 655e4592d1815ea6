"""From what users pass to the processes and records of INARMA."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import constant_fold
from pytensor.graph.basic import Variable

from pymc_armapp.backend.aliases import Tensor, TensorLike
from pymc_armapp.backend.ops import as_tensor
from pymc_armapp.backend.trees import Traced, evaluated, is_random
from pymc_armapp.baselines import Pulses
from pymc_armapp.core.broadcasting import for_sequence
from pymc_armapp.data import Counts, as_counts
from pymc_armapp.data.arguments import is_several, sequences_in, whole
from pymc_armapp.data.limits import MAX_LAGS, check_limit
from pymc_armapp.inarma.model.observations import check_coupled
from pymc_armapp.inarma.model.process import CountProcess
from pymc_armapp.inarma.model.varying import Varying, is_tabulated, with_activity

#: Numbers, or a PyTensor function of the step, for all series or for each.
Paths: TypeAlias = TensorLike | Callable[[Tensor], Tensor] | Sequence[Callable[[Tensor], Tensor]]


def shape_of(tensor: Tensor) -> tuple[int, ...]:
    """Return the present shape of a tensor, which may be random."""
    if None not in tensor.type.shape:
        return tensor.type.shape
    sizes = [pt.as_tensor(s) for s in constant_fold(tuple(tensor.shape), raise_not_constant=False)]
    return tuple(map(int, tensor.shape.eval() if is_random(sizes) else evaluated(sizes)))


def _has_rows(parameter: object) -> bool:
    """Tell whether a parameter has a row for each series. Unlike data, a column does."""
    return is_several(parameter) or (
        getattr(parameter, "ndim", 0) == 2 and not hasattr(parameter, "columns")
    )


def each_series(value: Tensor, count: int, name: str) -> list:
    """Return an argument that has one vector for each series as a list of them."""
    several = _has_rows(value)
    if value is None or (count == 1 and not several):
        return [value] * count
    given = shape_of(value)[0] if isinstance(value, Variable) else len(value)
    if not several or given != count:
        raise ValueError(f"`{name}` needs one vector for each of the {count} series.")
    return [value[index] for index in range(count)]


def observed_counts(
    observed: Counts | Sequence[Counts] | TensorLike | None,
) -> tuple[list[Counts], Tensor]:
    """Return each observed series, and the value for PyMC: a matrix if they are equally long."""
    if isinstance(observed, Variable):
        if observed.ndim not in (1, 2):
            raise ValueError("Counts in pm.Data are a vector, or a matrix with a row a series.")
        return [Counts(row) for row in np.atleast_2d(evaluated(observed))], observed
    many = is_several(observed)
    data = [as_counts(series) for series in sequences_in(observed)]
    join: Any = np.stack if many and len(set(map(len, data))) == 1 else np.concatenate
    values = join([counts.values for counts in data])
    integral = not np.isnan(values).any() and values.max() < 2**53
    return data, pt.constant(values.astype(np.int64) if integral else values)


def _lags(value: TensorLike | None, name: str) -> tuple[Tensor, int]:
    tensor = pt.atleast_1d(as_tensor(() if value is None else value))
    order = shape_of(tensor)[-1]
    check_limit(f"lags in `{name}`", order, MAX_LAGS, "Use fewer, or count in wider bins")
    return pt.specify_shape(tensor, (*[None] * (tensor.ndim - 1), order)), order


def _paths(path: Paths, name: str, lengths: list[int | None]) -> list:
    """Return each series' ``mu`` or transmission: a scalar, a vector of its length, or a rule."""
    count = len(lengths)
    if path is None or isinstance(path, Varying):
        return [path] * count
    if callable(path):
        return [Traced(path, 1)] * count
    if isinstance(path, (list, tuple)) and any(callable(p) or isinstance(p, Varying) for p in path):
        if len(path) != count:
            raise ValueError(f"`{name}` has {len(path)} functions for {count} series.")
        return [_paths(own, name, [length])[0] for own, length in zip(path, lengths, strict=True)]
    found = []
    each = each_series(path, count, name) if _has_rows(path) else [as_tensor(path)] * count
    for own, length in zip(each, lengths, strict=True):
        tensor = as_tensor(own)
        shape = shape_of(tensor)
        if len(shape) > 1 or (length is not None and shape not in ((), (1,), (length,))):
            raise ValueError(
                f"`{name}` has shape {shape} for a series of {length} counts. Give a scalar or one "
                f"value a step; for one value a series, give a column, as in {name}[:, None]."
            )
        found.append(tensor[0] if shape == (1,) else tensor)
    return found


def _coupling(coupling: TensorLike | None, lengths: list[int | None]) -> Tensor | None:
    if coupling is None:
        return None
    check_coupled(lengths)
    matrix, wanted = as_tensor(coupling), (len(lengths),) * 2
    if shape_of(matrix) != wanted:
        raise ValueError(
            f"`coupling` has shape {shape_of(matrix)}; it must be {wanted}, as [child, parent]."
        )
    return pt.specify_shape(matrix, wanted)


def processes_of(
    lengths: list[int | None],
    mu: Paths,
    theta: TensorLike | None,
    phi: TensorLike | None,
    transmission: Paths | None,
    coupling: TensorLike | None,
    presample: str | int,
    activity: TensorLike | None,
    pulses: Pulses | None,
    **scalars: TensorLike | None,
) -> tuple[CountProcess, ...]:
    """Return the process of each series, whose lengths may be unknown.

    The ``scalars`` are ``alpha``, ``dispersion``, ``feedback`` and ``earlier``.
    """
    (ma, q), (ar, p) = _lags(theta, "theta"), _lags(phi, "phi")
    given = {name: None if own is None else as_tensor(own) for name, own in scalars.items()}
    if given["alpha"] is not None and given["dispersion"] is not None:
        raise ValueError(
            "Give `alpha`, which disperses the innovations, or `dispersion`, which disperses the "
            "whole count; not both."
        )
    if given["feedback"] is not None and not p:
        raise ValueError("`feedback` prolongs the AR part, so it needs `phi`.")
    for name, tensor in ({"theta": ma, "phi": ar} | given).items():
        if tensor is not None and tensor.ndim > (rank := CountProcess.ranks.get(name, 0)):
            shape = shape_of(tensor)
            if tensor.ndim > rank + 1 or shape[0] not in (1, len(lengths)):
                raise ValueError(
                    f"`{name}` has shape {shape}; it must be a {('scalar', 'vector')[rank]}, or "
                    f"one for each of the {len(lengths)} series. Only `mu` and `transmission` may "
                    "vary by step."
                )
    matrix = _coupling(coupling, lengths)
    if given["earlier"] is not None and (not p or len(lengths) > 1):
        raise ValueError("`earlier` is for one series with an AR part: give `phi`.")
    least = max(q, int(matrix is not None))
    if isinstance(presample, str) and presample not in ("condition", "observed", "empty"):
        raise ValueError(f'`presample` is "condition", "observed" or "empty", not {presample!r}.')
    starts = {"condition": max(p, least), "observed": max(p, least), "empty": 0}
    start = (
        starts[presample] if isinstance(presample, str) else whole("presample", presample, least)
    )
    shared = CountProcess(ma, ar, (p, q), start, coupling=matrix, **given)
    means, gains = _paths(mu, "mu", lengths), _paths(transmission, "transmission", lengths)
    if pulses is not None:
        if not isinstance(pulses, Pulses) or any(map(is_tabulated, means)):
            raise TypeError("`pulses` is an ap.baselines.Pulses, beside a number or function `mu`.")
        means = [own if isinstance(own, Varying) else Varying(own, ()) for own in means]
        means = [own.replace(pulses=pulses) for own in means]
    if activity is not None:
        if (levels := as_tensor(activity)).ndim != 1:
            raise ValueError("`activity` is a vector, with a level for each step of its cycle.")
        means, gains = ([with_activity(own, levels) for own in paths] for paths in (means, gains))
    return tuple(
        for_sequence(shared, index, len(lengths)).replace(
            mu=mean, transmission=gain, place=0 if matrix is None else index
        )
        for index, (mean, gain) in enumerate(zip(means, gains, strict=True))
    )
