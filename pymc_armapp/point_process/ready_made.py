"""A ready-made point process model, with priors scaled to the data."""

from collections.abc import Sequence

import pymc as pm
from numpy.typing import ArrayLike

from pymc_armapp.data import Events, Length, Moment, as_events
from pymc_armapp.data.arguments import sequences_in
from pymc_armapp.point_process.family import EventFamily


def point_process_model(
    events: Events | Sequence[Events] | ArrayLike,
    *,
    kind: str = "arma",
    bursts: str | None = None,
    ma_kernel: str = "exponential",
    ar_kernel: str = "exponential",
    ma_marks: str | None = None,
    ar_marks: str | None = None,
    mark_effect: bool = False,
    trend: int | None = None,
    steps: Sequence[Moment] | None = None,
    period: Length | Sequence[Length] | None = None,
    harmonics: int | Sequence[int] = 1,
    cycle_steps: Sequence[Moment] | Sequence[Sequence[Moment]] | None = None,
    cycle_levels: int | Sequence[int] = 0,
    cascade: bool = False,
    hidden_immigrants: bool = False,
    immigrants_excite: bool = False,
    background: bool = False,
    marginalize: bool = False,
    activity: Length | Sequence[Length] | None = None,
    pulses: Sequence[tuple[Moment, Moment]] | None = None,
    pulsing: str = "mu",
    transmission_trend: int = 0,
    earlier_cause: bool = False,
    distinct_bursts: bool = False,
    wall_clock: bool = True,
    **more: object,
) -> pm.Model:
    """Build a model of some events, with priors that do not depend on the unit of time.

    Its variables are ``mu``, ``gamma``, ``ma_scale``, ``eta`` and ``ar_scale``, as far as the kind
    has them, and whatever the options add. The process is named ``events``. With a Lomax or
    log-normal AR kernel, or ``mark_effect``, ``eta`` may pass 1. Those two kernels add
    ``eta_in_record``, the part of ``eta`` that falls within the length of the record.

    Events of several types get an `MvARMAPointProcess`. Then ``mu`` and ``gamma`` have the
    dimension ``type``, ``eta`` has ``child`` and ``parent``, and common bursts add
    ``burst_shares``. The types share the kernels, and the shape of any trend or cycle.

    Parameters
    ----------
    events : Events, array_like or list of Events
        A list holds independent sequences that share all parameters.
    kind : {"arma", "hawkes", "neyman-scott", "poisson"}
    bursts : {"common", "own", "full"}, optional
        For events of several types: whether a burst falls on all of them (the default), keeps its
        immigrant's type, or has a matrix of its own. See `MvARMAPointProcess`.
    ma_kernel, ar_kernel : str
        "exponential", "lomax", "gamma", "weibull", "lognormal", "mixture" (of two exponentials),
        "histogram" (ten bins under a smoothing prior), "flexible" (exponentials on scales that
        span the record) or "peaked" (a flexible density that starts at zero).
    ma_marks, ar_marks : {"exponential", "gamma", "lognormal"}, optional
        Latent marks, which make the number of offspring vary more between parents.
    mark_effect : bool, default False
        An event's AR offspring grow exponentially with its observed mark, as in ETAS.
    trend : int, optional
        The degrees of freedom of a log-spline in the immigration rate.
    steps : sequence of float or date, optional
        Times at which the immigration rate jumps to another level.
    period : float, str or a list of them, optional
        The length of each cycle in the immigration rate, such as ``7`` or ``["1D", "7D"]``. The
        trend, the steps and the cycles multiply.
    harmonics : int or list of int, default 1
        The harmonics of every cycle, or of each.
    cycle_steps : sequence, optional
        Makes the first cycle a step function in place of harmonics, which jumps at these times
        and every period after: numbers, dates, or times of day such as ``["09:00", "17:00"]``. A
        list of lists has one for each period, and an empty one leaves that cycle smooth.
    cycle_levels : int or list of int, optional
        That many levels take turns between the ``cycle_steps``: 2 for open and closed. By default
        each stretch has its own.
    cascade : bool, default False
        Fix ``mu`` at 0, so that every event descends from the events' history.
    hidden_immigrants, immigrants_excite, marginalize : bool, default False
        As for `ARMAPointProcess`.
    background : bool, default False
        With hidden immigrants, estimate a rate of events that have no parent.
    activity : float, str or a list of them, optional
        The length of each cycle that acts on all events, such as ``["1D", "7D"]``.
    pulses : list of pairs, optional
        About when each pulse of immigrants starts and ends. Its peak, width and size are estimated.
    pulsing : {"mu", "transmission"}
        What the pulses act on.
    transmission_trend : int, default 0
        The degrees of freedom of a log-spline in ``eta``.
    earlier_cause : bool, default False
        Something before the record, such as a mainshock, has AR offspring in it.
    distinct_bursts : bool, default False
        Use the prior of `fit`'s search, which falls off where bursts are faint or crowded.
    wall_clock : bool, default True
        Whether a daily or weekly ``period`` keeps its hours when the clocks change.
    **more
        The keywords of any further component.

    Returns
    -------
    pm.Model

    Examples
    --------
    >>> model = ap.point_process_model(ap.load_ridgecrest(), ma_marks="exponential")
    >>> sorted(rv.name for rv in model.free_RVs)[:3]
    ['ar_scale', 'eta', 'events_immigrants']
    """
    options = {k: v for k, v in locals().items() if k not in ("events", "marginalize", "more")}
    family = EventFamily([as_events(one) for one in sequences_in(events)])
    return family.build(family.read(options | more), marginalize)
