"""A ready-made point process model, with priors scaled to the data."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from pymc_armapp import kernels
from pymc_armapp.backend.aliases import Tensor
from pymc_armapp.data import Events, Length, Moment, as_events
from pymc_armapp.data.arguments import sequences_in
from pymc_armapp.data.types import all_names
from pymc_armapp.point_process.distribution import ARMAPointProcess
from pymc_armapp.point_process.model.links import BURSTS, COMMON
from pymc_armapp.point_process.model.typed import ByType
from pymc_armapp.point_process.multivariate import MvARMAPointProcess
from pymc_armapp.point_process.rate_shape import RateShape
from pymc_armapp.point_process.type_priors import TypePriors

#: Whether each kind has an MA part and an AR part.
KINDS = {
    "arma": (True, True),
    "hawkes": (False, True),
    "neyman-scott": (True, False),
    "poisson": (False, False),
}
#: Each shaped kernel, and the median and log spread of its shape's prior.
SHAPED: dict[str, tuple[Any, float, float]] = {
    "lomax": (kernels.Lomax, 1.0, 1.0),
    "gamma": (kernels.Gamma, 1.0, 0.7),
    "weibull": (kernels.Weibull, 1.0, 0.5),
    "lognormal": (kernels.LogNormal, 1.0, 0.5),
}
KERNELS = ("exponential", *SHAPED, "mixture", "histogram")
MARKS = ("exponential", "gamma", "lognormal")
_HEAVY = ("lomax", "lognormal")
_BINS = 10


def has_types(data: Sequence[object]) -> bool:
    """Tell whether some records are events of two or more types."""
    each = [getattr(record, "type_names", None) for record in data]
    if None in each and any(each):
        raise ValueError("Only some of the sequences have types. Give them to all, or to none.")
    return None not in each and len(all_names(filter(None, each))) > 1


def _choose(name: str, value: object, choices: Sequence) -> None:
    if value not in choices:
        raise ValueError(f"`{name}` is one of {', '.join(map(repr, choices))}; not {value!r}.")


def _kernel(side: str, name: str, gap: float, span: float) -> kernels.Kernel:
    if name == "histogram":
        edges = np.append(0, np.geomspace(gap / 100, min(50 * gap, max(span / 4, gap)), _BINS))
        # A random walk on the log weights smooths them.
        steps = pm.Normal(f"{side}_steps", 0, 1, shape=_BINS - 1)
        heights = pt.exp(pt.concatenate([np.zeros(1), pt.cumsum(steps)]))
        return kernels.Histogram(
            edges, pm.Deterministic(f"{side}_weights", heights / heights.sum())
        )
    scale = pm.LogNormal(f"{side}_scale", np.log(2 * gap), 2.5)
    if name == "mixture":
        share = pm.Beta(f"{side}_slow_share", 2, 2)
        slow = scale * (1 + pm.LogNormal(f"{side}_slow_excess", np.log(10), 1.5))
        return kernels.Mixture(
            [1 - share, share], [kernels.Exponential(scale), kernels.Exponential(slow)]
        )
    if name == "exponential":
        return kernels.Exponential(scale)
    kernel, median, spread = SHAPED[name]
    return kernel(scale, pm.LogNormal(f"{side}_shape", np.log(median), spread))


def _marks(side: str, name: str | None) -> Tensor | str | None:
    if name == "gamma":
        shape = pm.LogNormal(f"{side}_mark_shape", 0, 1)
        return pm.Gamma.dist(shape, shape)
    if name == "lognormal":
        sigma = pm.LogNormal(f"{side}_mark_sigma", np.log(0.6), 0.3)
        return pm.LogNormal.dist(-(sigma**2) / 2, sigma)
    return name


def _delays(side: str, kernel: str, marks: str | None, gap: float, span: float) -> dict:
    return {
        f"{side}_kernel": _kernel(side, kernel, gap, span),
        f"{side}_marks": _marks(side, marks),
    }


def _productivity(eta: Tensor | float, data: list[Events]) -> Callable[[Tensor, Tensor], Tensor]:
    """Return eta as an exponential function of the mark, with eta as its mean over the events."""
    if any(events.marks is None for events in data):
        raise ValueError(
            "`mark_effect` needs marks: ap.Events(times, marks=...), or `mark=` when reading."
        )
    marks = np.concatenate([events.marks for events in data])  # type: ignore[misc]
    centre, spread = marks.mean(), marks.std()
    if not spread > 0:
        raise ValueError("`mark_effect` needs marks that differ, and these are all the same.")
    alpha = pm.Normal("mark_effect", 0, 1 / spread)
    level = eta / pt.exp(alpha * (marks - centre)).mean()
    return lambda time, mark: level * pt.exp(alpha * (mark - centre))


def _clustered(kernel: str, mark_effect: bool) -> tuple[Tensor, Tensor | float, float]:
    """Return eta, the log share of events that it leaves to immigrants, and that share's spread."""
    if kernel in _HEAVY or mark_effect:
        # Most offspring may fall beyond the record, or follow its one large event. Then eta can
        # pass 1, and says little of mu.
        return pm.LogNormal("eta", np.log(0.6), 1), np.log(0.3), 1.5
    eta = pm.Beta("eta", 2, 2)
    return eta, pt.log1p(-eta), 0.75


def _check_cascade(data: list[Events], kind: str, varies: bool) -> None:
    if kind != "hawkes" or varies:
        raise ValueError(
            "A cascade has no immigrants to burst or to vary in time. Give `kind='hawkes'`, and "
            "no trend, steps or period."
        )
    if not all(events.history for events in data):
        raise ValueError(
            "A cascade needs the events that started it. Begin the `window` after them, and give "
            "`history=True`."
        )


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
        "exponential", "lomax", "gamma", "weibull", "lognormal", "mixture" (of two exponentials) or
        "histogram" (ten bins under a smoothing prior).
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

    Returns
    -------
    pm.Model

    Examples
    --------
    >>> model = ap.point_process_model(ap.load_ridgecrest(), ma_marks="exponential")
    >>> sorted(rv.name for rv in model.free_RVs)[:3]
    ['ar_scale', 'eta', 'events_immigrants']
    """
    data = [as_events(one) for one in sequences_in(events)]
    _choose("kind", kind, list(KINDS))
    has_ma, has_ar = KINDS[kind]
    for side, present, kernel, marks in (
        ("ma", has_ma, ma_kernel, ma_marks),
        ("ar", has_ar, ar_kernel, ar_marks),
    ):
        _choose(f"{side}_kernel", kernel, KERNELS)
        _choose(f"{side}_marks", marks, (None, *MARKS))
        if not present and (marks or kernel != "exponential" or (side == "ar" and mark_effect)):
            raise ValueError(
                f"A {kind} model has no {side.upper()} part to take a kernel or marks."
            )
    count, span = sum(map(len, data)), sum(events.exposure for events in data)
    if count == 0 or span <= 0:
        raise ValueError(
            "Priors are scaled to the data, which needs at least one event and a window of some "
            "length. Give a `window`, or write the model with ap.ARMAPointProcess."
        )

    shape = RateShape.of(data[0], trend, steps, period, harmonics, cycle_steps, cycle_levels)
    if cascade:
        _check_cascade(data, kind, shape != RateShape())

    gap, spread = span / count, 0.75
    window = min(e.window[0] for e in data), max(e.window[1] for e in data)
    if has_types(data):
        if hidden_immigrants or immigrants_excite or background:
            raise ValueError("Hidden immigrants are for events of one type. Leave the types out.")
        if bursts is not None and not has_ma:
            raise ValueError(f"A {kind} model has no MA part, and so no `bursts`.")
        _choose("bursts", bursts := bursts or COMMON, BURSTS)
        priors = TypePriors(data)
        with pm.Model(coords=priors.coords, model=None) as model:
            typed = priors.bursts(bursts) if has_ma else {}
            if has_ma:
                typed |= _delays("ma", ma_kernel, ma_marks, gap, span)
            if has_ar:
                typed |= {"eta": priors.eta()} | _delays("ar", ar_kernel, ar_marks, gap, span)
                typed |= {"productivity": _productivity(1.0, data)} if mark_effect else {}
            rates = np.float64(0) if cascade else priors.mu(span, typed.get("gamma"))
            if shape != RateShape():
                rates = ByType(rates / rates.sum(), [shape.baseline(rates.sum(), window)])
            MvARMAPointProcess("events", mu=rates, observed=data, marginalize=marginalize, **typed)
        return model
    if bursts is not None and data[0].type_names is None:
        raise ValueError("`bursts` is for events of several types: read them with `type=`.")
    parts: dict[str, Any] = {}
    with pm.Model(model=None) as model:
        log_rate = np.log(1 / gap)
        if has_ma:
            gamma = pm.LogNormal("gamma", 1.5, 1.5)
            parts |= {"gamma": gamma} | _delays("ma", ma_kernel, ma_marks, gap, span)
            log_rate -= pt.log(gamma + (0.0 if hidden_immigrants else 1.0))
        if has_ar:
            eta, left, spread = _clustered(ar_kernel, mark_effect)
            ratio = _productivity(eta, data) if mark_effect else eta
            parts |= {"eta": ratio} | _delays("ar", ar_kernel, ar_marks, gap, span)
            log_rate += left
            if ar_kernel in _HEAVY:
                longest = max(np.ptp(events.window) for events in data)
                pm.Deterministic("eta_in_record", eta * parts["ar_kernel"].cdf(longest))
        # Centred on the rate that, with these branching ratios, gives as many events as were seen.
        mu = np.float64(0) if cascade else pm.LogNormal("mu", log_rate, spread)
        if background:
            parts["background"] = pm.LogNormal("background", np.log(0.05 / gap), 1)
        ARMAPointProcess(
            "events",
            mu=shape.baseline(mu, window),
            observed=data,
            hidden_immigrants=hidden_immigrants,
            immigrants_excite=immigrants_excite,
            marginalize=marginalize,
            **parts,
        )
    return model
