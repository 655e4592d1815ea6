"""INARMA counts as a PyMC distribution."""

from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_armapp.backend.aliases import Tensor, TensorLike
from pymc_armapp.backend.ops import PythonOp, as_tensor
from pymc_armapp.backend.trees import Structure, evaluated, unflatten
from pymc_armapp.baselines import Pulses
from pymc_armapp.core.conditioned import bind_all, simulate_all
from pymc_armapp.core.process import Sequences, opening_size
from pymc_armapp.core.variables import Dims, ProcessRV, register
from pymc_armapp.data import Counts
from pymc_armapp.data.arguments import whole
from pymc_armapp.data.messages import warn
from pymc_armapp.inarma.algorithms import conditioned  # noqa: F401, as it serves CountProcess
from pymc_armapp.inarma.arguments import Paths, each_series, observed_counts, processes_of, shape_of
from pymc_armapp.inarma.model import panel  # noqa: F401 (registers the likelihood of many series)
from pymc_armapp.inarma.model.observations import CountObservations, CoupledSeries

BRIDGED = (
    "With `marginalize=True`, missing counts are bridged by their mean and variance, which is an "
    "approximation. ap.log_likelihood and `marginalize=False` make none."
)


class INARMARV(ProcessRV):
    """Counts: a vector, or a matrix with one row a series."""

    name = "inarma"
    _print_name = ("INARMA", "\\operatorname{INARMA}")

    def observing(self, inputs: Sequence, value: Tensor) -> Sequences:
        sizes = self.sequences(inputs).sizes
        if sizes is None and value.ndim != 1 and value.type.shape[:-1] != (1,):
            raise ValueError("Expected one series. For several, pass `shape=(series, steps)`.")
        if sizes is not None:
            shape = (len(sizes), sizes[0]) if value.ndim == 2 else (sum(sizes),)
            value = pt.specify_shape(value, shape)
        sequences = super().observing(inputs, value)
        for process, record in sequences:
            if (values := cast(CountObservations, record).known_values()) is not None:
                known = record.replace(immigrants=None).observing(values)
                process.check_data(known.replace(immigrants=_if_fixed(record.immigrants)))
        return sequences


def _if_fixed(tensor: Tensor) -> np.ndarray | None:
    return getattr(tensor, "data", None)


def _counts(structure: Structure, seed: np.ndarray, *leaves: np.ndarray) -> np.ndarray:
    rng = np.random.default_rng(int(seed))
    each = simulate_all(bind_all(unflatten(structure, leaves)), rng)
    return np.concatenate([counts.values for counts in each])


def _draw(dtype: str, rows: int | None, structure: Structure, seed: Tensor, leaves: list) -> Tensor:
    counts = PythonOp(partial(_counts, structure), dtype)(seed, *leaves)
    return counts if rows is None else counts.reshape((rows, -1))


def _known(immigrants: TensorLike | None, count: int) -> list:
    each = each_series(immigrants, count, "immigrants")
    return [None if own is None else as_tensor(own) for own in each]


def _shape(steps: int | None, shape: int | tuple[int, int] | None, mu: Paths) -> tuple:
    """Return the shape of a draw, with None for an unknown length."""
    if steps is not None and shape is not None:
        raise TypeError("Give `steps` or `shape`, not both.")
    given = steps if shape is None else shape
    if given is None:
        rules = any(map(callable, mu)) if isinstance(mu, (list, tuple)) else callable(mu)
        implied = () if rules else shape_of(as_tensor(mu))
        return implied if implied not in ((), (1,)) else (None,)
    sizes = np.atleast_1d(evaluated(given))
    if sizes.shape not in ((1,), (2,)):
        raise ValueError(f"Expected a positive number of steps, or (series, steps); got {given}.")
    return tuple(whole("steps", size) for size in sizes.tolist())


class INARMA(pm.Distribution):
    r"""Counts from innovations, the bursts that follow them, and self-excitation.

    .. math::

        a_t = \sum_{j=1}^p \phi_j X_{t-j} + \psi a_{t-1}, \qquad
        m_t = s_t \Big(\sum_{k=1}^q \theta_k \epsilon_{t-k} + a_t\Big) + \sum_c C_c X_{c, t-1}

        X_t \sim \text{NegativeBinomial}(\mu_t + m_t, r), \qquad
        \epsilon_t \mid X_t \sim \text{Binomial}\Big(X_t, \frac{\mu_t}{\mu_t + m_t}\Big)

    With no ``dispersion`` r, the innovations and the offspring are independent Poisson counts.

    Parameters
    ----------
    name : str
    mu : tensor_like or callable
        The mean innovation: a scalar, one value a step, or a PyTensor function of the step
        (0.0, 1.0, ...), which forecasts can extend. For several series also a matrix, a column or
        a list, with one row a series.
    theta, phi : tensor_like, optional
        The MA and AR coefficients, lag 1 first; for several series also one row a series. Without
        ``theta`` the innovations are not latent.
    alpha : tensor_like, optional
        Makes the innovations negative binomial, with variance ``mu + mu**2 / alpha``.
    dispersion : tensor_like, optional
        The size r, which gives each count the variance ``mean + mean**2 / r`` given the past. It
        cannot be combined with ``alpha``.
    feedback : tensor_like, optional
        The share psi, from 0 to below 1, of one step's AR rate that is left at the next. A case
        then has ``sum(phi) / (1 - psi)`` AR offspring. A later ``phi`` may be negative, as far as
        what is left of the earlier ones covers it.
    transmission : tensor_like or callable, optional
        The factor s on a series' own offspring, given as ``mu`` is.
    activity : tensor_like, optional
        Levels that take turns from step 0, and multiply both mu and s: a weekday effect.
    pulses : ap.baselines.Pulses, optional
        Spells of innovations that add to ``mu``. Their times are in steps.
    earlier : tensor_like, optional
        The count at every step before the series, whose offspring then arrive in it. It matters
        with ``feedback``, or with more lags than ``presample``. By default it is the first count.
    coupling : tensor_like, optional
        The matrix C, as ``[child, parent]``: the offspring that a case has in each series one step
        later. The series must be equally long.
    observed : Counts, array_like, pm.Data or list, optional
        A list or the rows of a matrix are several series. NaN is a missing count, imputed as the
        variable ``<name>_missing``.
    presample : {"condition", "observed", "empty"} or int
        Condition on the first max(p, q) counts; do so from the first that is not missing; or take
        a past of zeros. A number conditions on that many.
        A draw begins with the observed counts that are conditioned on, or without
        data in the steady state, if there is one.
    immigrants : array_like, optional
        Known innovations. By default they are the latent variable ``<name>_immigrants``.
    marginalize : bool, default False
        Sum the innovations out, so that NUTS alone samples the model. Use it for large counts.
        Missing counts are then bridged by an approximation, with a warning.
    steps : int, optional
        Without ``observed``, the length of a draw. A vector ``mu`` or ``dims`` implies it.
    shape : int or tuple, optional
        In place of ``steps``: the same, or ``(series, steps)``.
    dims : str or tuple of str, optional
        The dimensions of the counts. For one series the innovations share it.

    Notes
    -----
    Draws from ``.dist()`` are whole numbers stored as floats, since ``pm.logp`` would silently
    truncate the fractional or missing counts given to an integer variable.

    Examples
    --------
    >>> with pm.Model():
    ...     ap.INARMA(
    ...         "cases",
    ...         mu=pm.LogNormal("mu"),
    ...         theta=pm.Exponential("theta", 2, shape=1),
    ...         phi=pm.Beta("phi", 1, 2, shape=1),
    ...         observed=[0, 1, 0, 0, 1, 3, 9, 2, 3, 5],
    ...     )
    cases
    """

    rv_type = INARMARV

    def __new__(
        cls,
        name: str,
        *,
        mu: Paths,
        theta: TensorLike | None = None,
        phi: TensorLike | None = None,
        alpha: TensorLike | None = None,
        dispersion: TensorLike | None = None,
        feedback: TensorLike | None = None,
        transmission: Paths | None = None,
        activity: TensorLike | None = None,
        pulses: Pulses | None = None,
        earlier: TensorLike | None = None,
        coupling: TensorLike | None = None,
        observed: Counts | Sequence[Counts] | TensorLike | None = None,
        presample: str | int = "condition",
        immigrants: TensorLike | None = None,
        marginalize: bool = False,
        steps: int | None = None,
        shape: int | tuple[int, int] | None = None,
        dims: Dims = None,
    ) -> Tensor:
        """Add the counts, and any latent variables, to the current model."""
        dims = (dims,) if isinstance(dims, str) else dims
        parameters: dict = {"mu": mu, "theta": theta, "phi": phi, "presample": presample}
        parameters |= {"alpha": alpha, "dispersion": dispersion, "feedback": feedback}
        parameters |= {"transmission": transmission, "coupling": coupling, "earlier": earlier}
        parameters |= {"activity": activity, "pulses": pulses}
        if observed is None:
            if dims is not None and steps is None and shape is None:
                shape = pm.distributions.shape_utils.shape_from_dims(dims, pm.modelcontext(None))
            dist = cls.dist(immigrants=immigrants, steps=steps, shape=shape, **parameters)
            return register(name, dist, dims=dims)
        data, value = observed_counts(observed)
        if (steps, shape) != (None, None) and _shape(steps, shape, mu) != shape_of(value):
            raise ValueError(f"The counts have shape {shape_of(value)}. Leave out `steps`/`shape`.")
        _check_dims(dims, shape_of(value))
        sizes = tuple(map(len, data))
        processes, records = processes_of(list(sizes), **parameters), []
        if presample == "observed":
            starts = (opening_size(c.values, p.start) for p, c in zip(processes, data, strict=True))
            processes = tuple(p.replace(start=s) for p, s in zip(processes, starts, strict=True))
        for process, counts, known, offset in zip(
            processes, data, _known(immigrants, len(data)), np.cumsum([0, *sizes]), strict=False
        ):
            gaps = np.isnan(counts.values)
            skipped = gaps.argmin() if presample == "observed" else 0
            for row in skipped + np.flatnonzero(gaps[skipped : process.start])[:1]:
                warn(
                    f"The count in row {row} is missing, so it cannot be conditioned on. "
                    "It is imputed from an empty past, which leans low: drop the rows up to it."
                )
            length = value.shape[-1] if len(data) == 1 else np.int64(len(counts))
            opening = as_tensor(value).ravel()[int(offset) : int(offset) + process.start]
            records.append(CountObservations(length, known, opening, bool(gaps.any())))
        group = Sequences if coupling is None else CoupledSeries
        sequences = group(processes, tuple(records), sizes if len(sizes) > 1 else None)
        if any(record.gappy for record in records):
            _warn_of_gaps(marginalize and alpha is None, coupling is not None)
        draw = partial(_draw, value.dtype, len(data) if value.ndim == 2 else None)
        own = dims if value.ndim == 1 else None
        return INARMARV.observe(name, sequences, draw, value, data, marginalize, own, "step", dims)

    @classmethod
    def dist(
        cls,
        *,
        mu: Paths,
        theta: TensorLike | None = None,
        phi: TensorLike | None = None,
        alpha: TensorLike | None = None,
        dispersion: TensorLike | None = None,
        feedback: TensorLike | None = None,
        transmission: Paths | None = None,
        activity: TensorLike | None = None,
        pulses: Pulses | None = None,
        earlier: TensorLike | None = None,
        coupling: TensorLike | None = None,
        presample: str | int = "condition",
        immigrants: TensorLike | None = None,
        steps: int | None = None,
        shape: int | tuple[int, int] | None = None,
    ) -> Tensor:
        """Describe counts outside a model. It takes the parameters of the class."""
        *rows, length = _shape(steps, shape, mu)
        count = rows[0] if rows else 1
        size = None if length is None else np.int64(length)
        scalars = {
            "alpha": alpha,
            "dispersion": dispersion,
            "feedback": feedback,
            "earlier": earlier,
        }
        lengths = [length] * count
        sequences = (Sequences if coupling is None else CoupledSeries)(
            processes_of(
                lengths,
                mu,
                theta,
                phi,
                transmission,
                coupling,
                presample,
                activity,
                pulses,
                **scalars,
            ),
            tuple(CountObservations(size, known) for known in _known(immigrants, count)),
            (length,) * count if count > 1 else None,
        )
        draw = partial(_draw, "float64", count if rows else None)
        return INARMARV.build(sequences, draw, latent_names=())


def _warn_of_gaps(bridged: bool, coupled: bool) -> None:
    if bridged:
        warn(BRIDGED)
    if coupled:
        warn(
            "Where a count is missing, the series that it feeds read one interpolated from the "
            "counts on either side. With many gaps, that can misjudge the coupling."
        )


def _check_dims(dims: Dims, shape: tuple[int, ...]) -> None:
    if dims is not None and len(dims) != len(shape):
        raise ValueError(f"`dims` has {len(dims)} names for counts of shape {shape}.")
    lengths = pm.modelcontext(None).dim_lengths
    for dim, need in zip(dims or (), shape, strict=False):
        if dim in lengths and (have := evaluated(lengths[dim])) != need:
            raise ValueError(f"The dimension {dim!r} has length {have}, and the counts {need}.")
