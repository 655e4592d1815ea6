"""The ARMA point process with several types of event, as a PyMC distribution."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pymc as pm

from pymc_armapp.backend.aliases import Tensor, TensorLike
from pymc_armapp.backend.trees import OfParent, Structure, unflatten
from pymc_armapp.core.process import Sequences
from pymc_armapp.core.variables import register
from pymc_armapp.data import Events
from pymc_armapp.data.arguments import sequences_in
from pymc_armapp.data.messages import listing
from pymc_armapp.data.types import Names, all_names, check_type_count, plain_names
from pymc_armapp.kernels import Kernel
from pymc_armapp.point_process.algorithms.typed import ConditionedTypes
from pymc_armapp.point_process.arguments import Rate
from pymc_armapp.point_process.distribution import ARMAPointProcessRV, drawing
from pymc_armapp.point_process.frames import Aligned, Windows, frames_of, observed_records
from pymc_armapp.point_process.model.typed import TypedObservations
from pymc_armapp.point_process.typed_arguments import TypedParameters


class MvARMAPointProcessRV(ARMAPointProcessRV):
    """Event times. A draw holds those of each type in turn, padded with NaN to one length."""

    name = "mv_arma_point_process"
    _print_name = ("MvARMAPointProcess", "\\operatorname{MvARMAPointProcess}")
    needs_frame = (
        "The process was built for other events, and bare times do not say what their types are. "
        "Give them as ap.Events(times, types=..., window=...)."
    )


def _padded_times(
    structure: Structure, size: int, seed: np.ndarray, *leaves: np.ndarray
) -> np.ndarray:
    sequences, rng = unflatten(structure, leaves), np.random.default_rng(int(seed))
    padded = np.full((len(sequences.records), len(sequences.records[0].names), size), np.nan)
    for rows, (process, record) in zip(padded, sequences, strict=True):
        events = ConditionedTypes(process, record).simulate(rng, limit=rows.size)
        for code, row in enumerate(rows):
            if len(times := events.times[events.types == code]) > size:
                raise ValueError(
                    f"A draw has over {size:,} events of a type. Give the distribution "
                    f"max_events={10 * size}, or priors that lead to fewer events."
                )
            row[: len(times)] = times
    return padded.ravel()


def _sorted_names(labels: Iterable) -> Names:
    """Return names that a user gave, which must be in the order that events number them."""
    names = tuple(plain_names(labels))
    if names != (ordered := all_names([names])):
        raise ValueError(
            f"Types are numbered in sorted order, so their names must be {listing(ordered)}, and "
            f"not {listing(names)}. Take them from `events.type_names`."
        )
    return names


def _labels(dims: str | Sequence[str] | None, found: Names | None) -> Names | None:
    """Return the types' names from a dimension of the current model, or give it those found."""
    if dims is None:
        return found
    model, (dim,) = pm.modelcontext(None), (dims,) if isinstance(dims, str) else dims
    if (given := model.coords.get(dim)) is not None:
        return _sorted_names(given)
    if found is not None and dim not in model.coords:
        model.add_coord(dim, found)
    return found


def _unobserved(arguments: Mapping, names: Names | None) -> Tensor:
    parameters = TypedParameters.among(arguments)
    check_type_count(count := parameters.count() if names is None else len(names))
    frames = tuple(
        TypedObservations.typed(own, names or tuple(range(count)), names is not None)
        for own in frames_of(*(arguments[k] for k in ("window", "immigrants", "marks", "gaps")))
    )
    sequences = Sequences(parameters.processes(frames, count), frames, None)
    draw = drawing(_padded_times, arguments["max_events"], 10_000)
    return MvARMAPointProcessRV.build(sequences, draw, latent_names=())


class MvARMAPointProcess(pm.Distribution):
    r"""Events of several types, which can excite one another or follow the same shocks.

    Immigrants of type :math:`c` arrive at rate :math:`\mu_c(t)`. Given them, the other events of
    type :math:`e` have the rate

    .. math::

        \sum_{\text{immigrants } j} \Gamma_{e, c_j}\, g(t - t_j)
        + \sum_{\text{events } j} \eta_{e, c_j}\, f(t - t_j),

    where :math:`c_j` is the type of event :math:`j`. The d types are in the order of the events'
    ``type_names``, and matrices are indexed ``[child, parent]``.

    Parameters
    ----------
    name : str
    mu : tensor_like (d,), or a list of d baselines or functions of time
        The immigration rates.
    eta, ar_kernel : tensor_like (d, d) and Kernel, optional
        The mean AR offspring of each type to a parent of each type, and their delay. A kernel's
        parameter is a scalar, or (d, d) to differ between the pairs.
    gamma, ma_kernel : tensor_like (d,) or (d, d), and Kernel, optional
        The same for an immigrant's MA offspring. A vector gives *own* bursts, which keep their
        immigrant's type, and a matrix gives *full* ones. Omit both for a Hawkes process.
    burst_shares : tensor_like (d,), optional
        With a vector ``gamma``, this gives *common* bursts: every burst is shared among the types
        in these proportions, which sum to 1.
    ma_marks, ar_marks : TensorVariable or "exponential", optional
        As for `ARMAPointProcess`.
    productivity : callable, optional
        A PyTensor function ``f(time, mark)`` of the parent, which multiplies its AR offspring.
    observed : Events with types, or a list or dict of them, optional
        Several are independent sequences that share all parameters. A list or a dict of arrays is
        one sequence, with the times of each type.
    window, gaps, immigrants, marks
        As for `ARMAPointProcess`.
    marginalize : bool, default False
        Sum the latent variables out. It needs an Exponential MA kernel, with own or common bursts.
    max_events : int, optional
        The room for each type in a draw, so that ``draw.reshape(d, -1)`` has a row of times and
        NaN for each. By default 20 times the commonest type's events, and at least 10,000.
    dims : str, optional
        The model's dimension of the types. If the model lacks it, it gets the types' names.

    Examples
    --------
    >>> events = ap.Events({"bonds": [0.3, 1.9], "shares": [0.5, 0.6, 2.0]}, window=(0, 5))
    >>> with pm.Model(coords={"type": events.type_names}):
    ...     ap.MvARMAPointProcess(
    ...         "jumps",
    ...         mu=pm.LogNormal("mu", dims="type"),
    ...         eta=pm.HalfNormal("eta", 0.3, shape=(2, 2)),
    ...         ar_kernel=ap.kernels.Exponential(scale=pm.LogNormal("ar_scale")),
    ...         gamma=pm.LogNormal("gamma", 1, dims="type"),
    ...         burst_shares=pm.Dirichlet("burst_shares", np.ones(2), dims="type"),
    ...         ma_kernel=ap.kernels.Exponential(scale=pm.LogNormal("ma_scale")),
    ...         observed=events,
    ...         dims="type",
    ...     )
    jumps
    """

    rv_type = MvARMAPointProcessRV

    def __new__(
        cls,
        name: str,
        *,
        mu: Rate | Sequence[Rate],
        eta: TensorLike | None = None,
        ar_kernel: Kernel | None = None,
        gamma: TensorLike | None = None,
        ma_kernel: Kernel | None = None,
        burst_shares: TensorLike | None = None,
        ma_marks: Tensor | str | None = None,
        ar_marks: Tensor | str | None = None,
        productivity: OfParent | None = None,
        observed: Events | Sequence | Mapping | None = None,
        window: Windows | None = None,
        gaps: Iterable | None = None,
        immigrants: Aligned | None = None,
        marks: Aligned | None = None,
        marginalize: bool = False,
        max_events: int | None = None,
        dims: str | tuple[str] | None = None,
    ) -> Tensor:
        """Add the process, and any latent variables, to the current model."""
        arguments = dict(locals())
        if observed is None:
            return register(name, _unobserved(arguments, _labels(dims, None)))
        if not all(isinstance(own, Events) for own in sequences_in(observed)):
            if not isinstance(observed, (list, tuple, Mapping)):
                raise TypeError("Give the events with their types: ap.Events(times, types=...).")
            observed = Events(observed, window=window, gaps=gaps, marks=marks)
            gaps = marks = None
        plain, data, value = observed_records(observed, window, immigrants, marks, gaps)
        if any(events.type_names is None for events in data):
            raise ValueError(
                "The events have no types. Give them as ap.Events(times, types=...), read them "
                "with `type=`, or use ap.ARMAPointProcess."
            )
        names = _labels(dims, all_names(events.type_names or () for events in data)) or ()
        frames = [TypedObservations.typed(record, names, True) for record in plain]
        records = tuple(
            frame.replace(types=frame.codes_of(events))
            for frame, events in zip(frames, data, strict=True)
        )
        processes = TypedParameters.among(arguments).processes(records, len(names))
        sequences = Sequences(processes, records, tuple(map(len, data)) if data[1:] else None)
        commonest = max(np.bincount(record.types, minlength=1).max() for record in records)
        draw = drawing(_padded_times, max_events, max(20 * int(commonest), 10_000))
        return MvARMAPointProcessRV.observe(
            name, sequences, draw, value, data, marginalize, None, "event"
        )

    @classmethod
    def dist(
        cls,
        *,
        mu: Rate | Sequence[Rate],
        eta: TensorLike | None = None,
        ar_kernel: Kernel | None = None,
        gamma: TensorLike | None = None,
        ma_kernel: Kernel | None = None,
        burst_shares: TensorLike | None = None,
        ma_marks: Tensor | str | None = None,
        ar_marks: Tensor | str | None = None,
        productivity: OfParent | None = None,
        window: Windows | None = None,
        gaps: Iterable | None = None,
        immigrants: Aligned | None = None,
        marks: Aligned | None = None,
        max_events: int | None = None,
        type_names: Iterable | None = None,
    ) -> Tensor:
        """Describe a process outside a model. It takes the parameters of the class.

        ``type_names`` are the sorted names of the types. Without them, the types are numbered.
        """
        return _unobserved(
            dict(locals()), None if type_names is None else _sorted_names(type_names)
        )
