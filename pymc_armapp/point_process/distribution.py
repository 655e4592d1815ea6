"""The ARMA point process as a PyMC distribution."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np
import pymc as pm

from pymc_armapp.backend.aliases import Tensor, TensorLike
from pymc_armapp.backend.ops import PythonOp
from pymc_armapp.backend.trees import OfParent, Structure, unflatten
from pymc_armapp.baselines import Baseline
from pymc_armapp.core.process import Sequences
from pymc_armapp.core.variables import Draw, ProcessRV, register
from pymc_armapp.data import Events
from pymc_armapp.data.arguments import whole
from pymc_armapp.kernels import Kernel
from pymc_armapp.point_process.algorithms.conditioned import ConditionedEvents
from pymc_armapp.point_process.arguments import Parameters, Rate
from pymc_armapp.point_process.frames import Aligned, Windows, frames_of, observed_records
from pymc_armapp.point_process.model.observations import EventObservations, events_behind


class ARMAPointProcessRV(ProcessRV):
    """Event times, padded with NaN when drawn."""

    name = "arma_point_process"
    _print_name = ("ARMAPointProcess", "\\operatorname{ARMAPointProcess}")
    needs_frame = (
        "The process was built for other events, and bare times do not say what their window is. "
        "Give them as ap.Events(times, window=...)."
    )

    def data_behind(self, value: Tensor) -> Events | None:
        return events_behind(value)


def _padded_times(
    structure: Structure, size: int, seed: np.ndarray, *leaves: np.ndarray
) -> np.ndarray:
    sequences, rng = unflatten(structure, leaves), np.random.default_rng(int(seed))
    padded = np.full((len(sequences.records), size), np.nan)
    for row, (process, record) in zip(padded, sequences, strict=True):
        times = ConditionedEvents(process, record).simulate(rng, limit=size).times
        row[: len(times)] = times
    return padded.ravel()


def _draw(padded: Callable, size: int, structure: Structure, seed: Tensor, leaves: list) -> Tensor:
    return PythonOp(partial(padded, structure, size), "float64")(seed, *leaves)


def drawing(padded: Callable, max_events: int | None, default: int) -> Draw:
    """Return the draws that ``padded(structure, size, seed, *leaves)`` makes."""
    return partial(
        _draw, padded, default if max_events is None else whole("max_events", max_events)
    )


def _unobserved(
    parameters: Parameters, frames: tuple[EventObservations, ...], max_events: int | None
) -> Tensor:
    sequences = Sequences(parameters.processes(frames, [0] * len(frames)), frames, None)
    return ARMAPointProcessRV.build(
        sequences, drawing(_padded_times, max_events, 10_000), latent_names=()
    )


class ARMAPointProcess(pm.Distribution):
    r"""Events from immigrants, the bursts that follow them, and self-excitation.

    Immigrants arrive at rate :math:`\mu(t)`. Given them, the other events have the rate

    .. math::

        \sum_{\text{immigrants } j} \gamma\, g(t - t_j)
        + \sum_{\text{events } j} \eta\, f(t - t_j).

    Parameters
    ----------
    name : str
    mu : tensor_like, Baseline or callable
        The immigration rate: a scalar, an object from `baselines`, or a function of time.
    gamma, ma_kernel : tensor_like or callable, and Kernel, optional
        An immigrant's mean number of MA offspring, and their delay. Omit both for a Hawkes process.
        ``gamma`` may be a PyTensor function ``f(time, mark)`` of the parent.
    eta, ar_kernel : tensor_like or callable, and Kernel, optional
        The same for every event's AR offspring. Omit both for a Neyman-Scott process. A baseline as
        ``eta`` drifts with the parent's time.
    activity : Baseline, optional
        A step function with a mean near 1, which multiplies the rate of all events: the hours at
        which people write or trade.
    earlier : pair of tensor_like, optional
        The time of a cause before the record, such as a mainshock, and its expected offspring in
        all. They have the delays of ``ar_kernel``, and count as AR offspring.
    observed : Events, array_like, pm.Data, or a list or dict of Events, optional
        Several are independent sequences. Any scalar parameter may then have one entry for each.
    window : tuple, optional
        The start and end of observation, when ``observed`` is not `Events`; one for each sequence.
    gaps : list of pairs, optional
        Periods in which nothing is recorded, when ``observed`` is not `Events`.
    immigrants : array_like, optional
        Known 0/1 flags, in order of time and history first. By default they are the latent
        variable ``<name>_immigrants``.
    marks : array_like, optional
        Observed marks, when ``observed`` is not `Events`. Simulated events draw theirs from them.
    ma_marks, ar_marks : TensorVariable or "exponential", optional
        A ``.dist()`` of latent marks with mean 1, which multiply ``gamma`` or ``eta``.
    hidden_immigrants : bool, default False
        The immigrants are not events. ``<name>_immigrants`` then holds their times, and NaN.
    immigrants_excite : bool, default False
        Hidden immigrants have AR offspring too.
    background : tensor_like, optional
        With hidden immigrants, the rate of events that have no parent.
    marginalize : bool, default False
        Sum the latent variables out, so that NUTS alone samples the model. It needs an
        Exponential MA kernel.
    max_events : int, optional
        The length to which each sequence's draws are padded with NaN; a longer draw raises. By
        default 20 times the data, and at least 10,000.
    max_immigrants : int, optional
        The room for each sequence's hidden immigrants; the step raises if it needs more. By default
        twice the events, and at least 200.
    dims : str, optional
        The event dimension of the latent variables. By default ``<name>_event``.

    Examples
    --------
    >>> with pm.Model():
    ...     ap.ARMAPointProcess(
    ...         "quakes",
    ...         mu=pm.LogNormal("mu"),
    ...         gamma=pm.LogNormal("gamma", 1),
    ...         ma_kernel=ap.kernels.Exponential(scale=pm.LogNormal("ma_scale")),
    ...         eta=pm.Beta("eta", 2, 2),
    ...         ar_kernel=ap.kernels.Exponential(scale=pm.LogNormal("ar_scale")),
    ...         observed=ap.Events([0.3, 0.5, 0.6, 1.9, 2.0], window=(0, 5)),
    ...     )
    quakes
    """

    rv_type = ARMAPointProcessRV

    def __new__(
        cls,
        name: str,
        *,
        mu: Rate | Sequence[Rate],
        gamma: OfParent | None = None,
        ma_kernel: Kernel | None = None,
        eta: OfParent | None = None,
        ar_kernel: Kernel | None = None,
        ma_marks: Tensor | str | None = None,
        ar_marks: Tensor | str | None = None,
        hidden_immigrants: bool = False,
        immigrants_excite: bool = False,
        background: TensorLike | None = None,
        activity: Baseline | None = None,
        earlier: tuple[TensorLike, TensorLike] | None = None,
        observed: Events | Sequence[Events] | TensorLike | None = None,
        window: Windows | None = None,
        gaps: Iterable | None = None,
        immigrants: Aligned | None = None,
        marks: Aligned | None = None,
        marginalize: bool = False,
        max_events: int | None = None,
        max_immigrants: int | None = None,
        dims: str | tuple[str] | None = None,
    ) -> Tensor:
        """Add the process, and any latent variables, to the current model."""
        parameters = Parameters.among(locals())
        room = None if max_immigrants is None else whole("max_immigrants", max_immigrants)
        if observed is None:
            return register(
                name,
                _unobserved(parameters, frames_of(window, immigrants, marks, gaps), max_events),
            )
        records, data, value = observed_records(observed, window, immigrants, marks, gaps)
        sizes = tuple(map(len, data))
        rooms = [room or max(2 * len(own) + 2 * len(own.history or ()), 200) for own in data]
        sequences = Sequences(
            parameters.processes(records, rooms), records, sizes if len(sizes) > 1 else None
        )
        draw = drawing(_padded_times, max_events, max(20 * max(sizes), 10_000))
        return ARMAPointProcessRV.observe(
            name, sequences, draw, value, data, marginalize, dims, "event"
        )

    @classmethod
    def dist(
        cls,
        *,
        mu: Rate | Sequence[Rate],
        gamma: OfParent | None = None,
        ma_kernel: Kernel | None = None,
        eta: OfParent | None = None,
        ar_kernel: Kernel | None = None,
        ma_marks: Tensor | str | None = None,
        ar_marks: Tensor | str | None = None,
        hidden_immigrants: bool = False,
        immigrants_excite: bool = False,
        background: TensorLike | None = None,
        activity: Baseline | None = None,
        earlier: tuple[TensorLike, TensorLike] | None = None,
        window: Windows | None = None,
        gaps: Iterable | None = None,
        immigrants: Aligned | None = None,
        marks: Aligned | None = None,
        max_events: int | None = None,
    ) -> Tensor:
        """Describe a process outside a model. It takes the parameters of the class."""
        return _unobserved(
            Parameters.among(locals()), frames_of(window, immigrants, marks, gaps), max_events
        )
