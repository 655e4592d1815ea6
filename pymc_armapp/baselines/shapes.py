"""Rates of time, each with its integral."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph.basic import Constant

from pymc_armapp.backend import spline
from pymc_armapp.backend.aliases import Array, Scalar, Tensor, TensorLike
from pymc_armapp.backend.ops import AdjointOp, DifferentiableOp, as_tensor
from pymc_armapp.backend.steps import check_bins, increasing, locate, step_integral
from pymc_armapp.backend.trees import Conditions, PyTree, Traced, numeric, positive
from pymc_armapp.data.limits import MAX_SPLINE_TERMS, check_limit

#: The relative error allowed in a numerical integral of the rate.
INTEGRAL_TOLERANCE = 1e-8
#: The most pieces into which a window is cut for that integral.
MAX_PANELS = 1_000_000


class Baseline(PyTree, ABC):
    """A rate of time, and its integral."""

    #: Whether the rate repeats.
    cyclic: ClassVar[bool] = False

    @property
    def stepwise(self) -> bool:
        """Whether the rate is constant between its `breaks`."""
        return self.steady or isinstance(self, PiecewiseConstant | PeriodicSteps)

    @property
    def steady(self) -> bool:
        """Whether the rate is the same at all times."""
        return False

    @abstractmethod
    def rate(self, times: Array) -> Array:
        """Return the rate at a vector of times."""

    def rate_of(self, times: Array, types: Array | None) -> Array:
        """Return the rate of each time's own type, where there are several."""
        return self.rate(times)

    @abstractmethod
    def cumulative(self, times: Array) -> Array:
        """Return an antiderivative of the rate at a vector of increasing times."""

    @abstractmethod
    def conditions(self, start: Scalar, end: Scalar) -> Conditions:
        """Return what must hold for the baseline to serve a window."""

    def breaks(self, start: Scalar, end: Scalar) -> Array:
        """Return times that cut a window into pieces on which the rate changes little."""
        return pt.stack([start, end])

    def integral(self, start: Scalar, end: Scalar) -> Scalar:
        """Return the expected number of immigrants in a window."""
        ends = self.cumulative(pt.stack([start, end]))
        return ends[1] - ends[0]


class ConstantRate(Baseline):
    """What a scalar ``mu`` stands for."""

    def __init__(self, mu: TensorLike) -> None:
        self.mu = as_tensor(mu)

    @property
    def steady(self) -> bool:
        return True

    def rate(self, times: Array) -> Array:
        return pt.fill(times, self.mu)

    def cumulative(self, times: Array) -> Array:
        return self.mu * (times - times[0])

    def integral(self, start: Scalar, end: Scalar) -> Scalar:
        return self.mu * (end - start)

    def conditions(self, start: Scalar, end: Scalar) -> Conditions:
        return [positive(self.mu, "mu", or_zero=True)]


class PiecewiseConstant(Baseline):
    """A rate that is constant between edges. The first and last rates hold beyond them.

    Parameters
    ----------
    edges : array_like
        Increasing times; one more than the rates.
    rates : tensor_like
    """

    ranks: ClassVar = {"edges": 1, "rates": 1}

    def __init__(self, edges: TensorLike, rates: TensorLike) -> None:
        self.edges, self.rates = as_tensor(edges), as_tensor(rates)
        check_bins(self.edges, self.rates, "rates")

    def rate(self, times: Array) -> Array:
        return self.rates[locate(self.edges, times)]

    def cumulative(self, times: Array) -> Array:
        return step_integral(self.edges, self.rates, times)

    def breaks(self, start: Scalar, end: Scalar) -> Array:
        return pt.concatenate([pt.stack([start]), pt.clip(self.edges, start, end), pt.stack([end])])

    def conditions(self, start: Scalar, end: Scalar) -> Conditions:
        return [positive(self.rates, "The baseline's rates", or_zero=True), increasing(self.edges)]


class LogLinear(PiecewiseConstant):
    """The rate ``level * exp(covariates @ coefficients)``, for covariates given by interval.

    Parameters
    ----------
    edges : array_like
        Increasing times that cover the window, and any forecast; one more than the rows.
    covariates : tensor_like
        One row an interval and one column a covariate.
    coefficients : tensor_like
    level : tensor_like
        The rate when all covariates are zero.
    """

    def __init__(
        self,
        edges: TensorLike,
        covariates: TensorLike,
        coefficients: TensorLike,
        *,
        level: TensorLike = 1.0,
    ) -> None:
        covariates = as_tensor(covariates)
        if isinstance(covariates, Constant) and not np.isfinite(covariates.data).all():
            row = np.argwhere(~np.isfinite(covariates.data))[0, 0]
            raise ValueError(f"Row {row} of the covariates is not finite. Fill it in.")
        columns = covariates[:, None] if covariates.ndim == 1 else covariates
        coefficients = pt.atleast_1d(as_tensor(coefficients))
        count, given = columns.type.shape[-1], coefficients.type.shape[-1]
        if None not in (count, given) and count != given:
            raise ValueError(f"The covariates have {count} column(s) for {given} coefficient(s).")
        # Lengths known only later must not broadcast either.
        coefficients = pt.specify_shape(coefficients, (*[None] * (coefficients.ndim - 1), count))
        effect = (columns * coefficients[..., None, :]).sum(axis=-1)
        super().__init__(edges, as_tensor(level)[..., None] * pt.exp(effect))

    def conditions(self, start: Scalar, end: Scalar) -> Conditions:
        covered = (self.edges[0] <= start) & (end <= self.edges[-1])
        advice = "The covariates' edges must cover the window, with any burn-in or forecast"
        return [*super().conditions(start, end), (covered, advice)]


class Smooth(Baseline):
    """A baseline integrated by Gauss-Legendre rules between its breaks."""

    advice: ClassVar[str]
    #: The order of the rule within a piece.
    order: ClassVar[int] = 12

    def _between(self, lo: Array, hi: Array, order: int = 12) -> Array:
        nodes, weights = np.polynomial.legendre.leggauss(order)
        half = (hi - lo)[:, None] / 2
        times = lo[:, None] + half * (nodes + 1)
        return (self.rate(times.ravel()).reshape(times.shape) * half * weights).sum(axis=1)

    def _from(self, start: Scalar, end: Scalar, times: Array) -> Array:
        edges = self.breaks(start, end)
        totals = pt.concatenate([np.zeros(1), pt.cumsum(self._between(edges[:-1], edges[1:]))])
        panel = locate(edges, times)
        return totals[panel] + self._between(edges[panel], times, self.order)

    def cumulative(self, times: Array) -> Array:
        return self._from(times[0], times[-1], times)

    def integral(self, start: Scalar, end: Scalar) -> Scalar:
        edges = self.breaks(start, end)
        return self._between(edges[:-1], edges[1:]).sum()

    def conditions(self, start: Scalar, end: Scalar) -> Conditions:
        edges = self.breaks(start, end)
        fine, coarse = (self._between(edges[:-1], edges[1:], order) for order in (12, 9))
        accurate = abs(fine - coarse).sum() <= INTEGRAL_TOLERANCE * fine.sum()
        return [
            positive(fine, "The baseline's rate", or_zero=True),
            positive(self.rate(edges), "The baseline's rate", or_zero=True),
            (accurate, f"The baseline changes too sharply to integrate. {self.advice}"),
        ]


def _grid(lo: Array, hi: Array, panels: int | Tensor) -> Array:
    return lo + (hi - lo) * (pt.arange(panels + 1, dtype="float64") / panels)


class _SplineAdjoint(AdjointOp):
    loop, types = spline.spline_adjoint, "FFF->F"


class _Spline(DifferentiableOp):
    loop, types, n_parameters = spline.spline, "FF->F", 1

    def gradient(self, inputs: list, outputs: list, cotangent: Tensor) -> list:
        return [_SplineAdjoint()(*inputs, cotangent)]


class LogSpline(Smooth):
    """A rate whose logarithm is a cubic B-spline with evenly spaced knots.

    Parameters
    ----------
    coefficients : tensor_like
        Log rates, from early to late. Their number is the degrees of freedom: one gives a constant,
        two a log-linear rate and three a log-quadratic one.
    window : tuple of float
        The times that the spline spans. Its end values hold beyond them.
    """

    ranks: ClassVar = {"coefficients": 1}
    advice, order = "Keep neighbouring coefficients within 50 of each other", 5

    def __init__(self, coefficients: TensorLike, *, window: tuple[float, float]) -> None:
        self.coefficients = as_tensor(coefficients)
        self.start, self.end = (as_tensor(end) for end in window)
        if self.coefficients.ndim == 0:
            raise ValueError("A LogSpline needs a vector of coefficients, one a degree of freedom.")
        count = self.coefficients.type.shape[-1] or 0
        check_limit("spline terms", count, MAX_SPLINE_TERMS, "Use fewer degrees of freedom.")

    def rate(self, times: Array) -> Array:
        places = (times - self.start) / (self.end - self.start)
        return pt.exp(_Spline()(self.coefficients, places))

    def breaks(self, start: Scalar, end: Scalar) -> Array:
        knots = _grid(self.start, self.end, 32 * pt.maximum(self.coefficients.shape[0] - 3, 1))
        return pt.concatenate([pt.stack([start]), pt.clip(knots, start, end), pt.stack([end])])

    def conditions(self, start: Scalar, end: Scalar) -> Conditions:
        spanned = positive(self.end - self.start, "The length of the spline's window")
        return [spanned, *super().conditions(start, end)]


class Periodic(Smooth):
    """The rate ``level * exp(sum_k cos[k] cos(k w t) + sin[k] sin(k w t))``, w = 2 pi / period.

    Parameters
    ----------
    level : tensor_like
        The geometric mean of the rate.
    period : tensor_like
    cos, sin : tensor_like
        One coefficient a harmonic, the fundamental first.
    """

    ranks: ClassVar = {"cos": 1, "sin": 1}
    cyclic = True
    advice = "Use fewer or smaller harmonics"

    def __init__(
        self, level: TensorLike, *, period: TensorLike, cos: TensorLike = 0.0, sin: TensorLike = 0.0
    ) -> None:
        self.level, self.period = as_tensor(level), as_tensor(period)
        self.cos, self.sin = pt.atleast_1d(as_tensor(cos)), pt.atleast_1d(as_tensor(sin))

    def rate(self, times: Array) -> Array:
        phase = (2 * np.pi / self.period * times)[:, None]
        waves = (
            (weights * wave(phase * (pt.arange(weights.shape[0]) + 1))).sum(axis=1)
            for weights, wave in ((self.cos, pt.cos), (self.sin, pt.sin))
        )
        return self.level * pt.exp(sum(waves))

    def breaks(self, start: Scalar, end: Scalar) -> Array:
        harmonics = pt.maximum(self.cos.shape[0], self.sin.shape[0])
        cycles = (end - start) / self.period
        # Over many cycles the panels are most of the cost, and eight pass the check as well.
        panels = pt.clip(pt.ceil(harmonics * pt.maximum(8 * cycles, 32)), 1, MAX_PANELS)
        return _grid(start, end, pt.where(panels > 1, panels, 1).astype("int64"))

    def cumulative(self, times: Array) -> Array:
        # One period is integrated, however many the window holds.
        start, elapsed = times[0], times - times[0]
        cycles = pt.floor(elapsed / self.period)
        within = self._from(start, start + self.period, times - cycles * self.period)
        return cycles * super().integral(start, start + self.period) + within

    def integral(self, start: Scalar, end: Scalar) -> Scalar:
        cycles = pt.floor((end - start) / self.period)
        whole = self.breaks(start, start + self.period)
        rest = pt.minimum(whole, end - cycles * self.period)
        ends = (pt.concatenate([whole[own], rest[own]]) for own in (slice(-1), slice(1, None)))
        panels, count = self._between(*ends), whole.shape[0] - 1
        return cycles * panels[:count].sum() + panels[count:].sum()

    def conditions(self, start: Scalar, end: Scalar) -> Conditions:
        return [
            positive(self.period, "The period"),
            *super().conditions(start, start + self.period),
        ]


class PeriodicSteps(Baseline):
    """A rate that repeats, and is constant between the edges of each cycle, like office hours.

    Parameters
    ----------
    edges : array_like
        Increasing times within one period, at which the rate jumps.
    rates : tensor_like
        The rate from each edge to the next. The last holds until the first edge comes round again.
    period : float
    """

    ranks: ClassVar = {"edges": 1, "rates": 1}
    cyclic = True

    def __init__(self, edges: ArrayLike, rates: TensorLike, *, period: float) -> None:
        self.edges, self.rates, self.period = as_tensor(edges), as_tensor(rates), as_tensor(period)
        sizes = self.edges.type.shape[-1:], self.rates.type.shape[-1:]
        if self.edges.ndim != 1 or (sizes[0] != sizes[1] and (None,) not in sizes):
            raise ValueError("PeriodicSteps needs a vector of edges, and one rate for each.")

    @property
    def _closed(self) -> Array:
        return pt.concatenate([self.edges, self.edges[:1] + self.period])

    def _cycles(self, times: Array) -> Array:
        return pt.floor((times - self.edges[0]) / self.period)

    def rate(self, times: Array) -> Array:
        return self.rates[locate(self._closed, times - self._cycles(times) * self.period)]

    def cumulative(self, times: Array) -> Array:
        cycles, edges = self._cycles(times), self._closed
        whole = (self.rates * (edges[1:] - edges[:-1])).sum()
        within = step_integral(edges, self.rates, times - cycles * self.period)
        return (cycles - cycles[0]) * whole + within

    def breaks(self, start: Scalar, end: Scalar) -> Array:
        first = self._cycles(start)
        cycles = first + pt.arange(pt.minimum(self._cycles(end) - first + 1, MAX_PANELS))
        jumps = (cycles[:, None] * self.period + self.edges).ravel()
        return pt.concatenate([pt.stack([start]), pt.clip(jumps, start, end), pt.stack([end])])

    def conditions(self, start: Scalar, end: Scalar) -> Conditions:
        few = (end - start) / self.period < MAX_PANELS - 2
        return [
            positive(self.rates, "The baseline's rates", or_zero=True),
            (increasing(self._closed)[0], "The edges must increase, and lie within one period"),
            (few, f"The window must hold under {MAX_PANELS:,} periods"),
        ]


class Pulses(Baseline):
    """Spells of arrivals, each with a quick rise and a slower decay: Gumbel's density.

    Parameters
    ----------
    peaks, widths, sizes : tensor_like
        For each pulse: the time of its peak, the scale of its decay, and its expected arrivals.
        Nine tenths of those come from 1.1 widths before the peak to 3 widths after it.

    Examples
    --------
    >>> mu = ap.baselines.Sum(0.5, ap.baselines.Pulses(peaks=30, widths=2, sizes=100))
    """

    ranks: ClassVar = {"peaks": 1, "widths": 1, "sizes": 1}

    def __init__(self, peaks: TensorLike, widths: TensorLike, sizes: TensorLike) -> None:
        self.peaks, self.widths, self.sizes = (
            pt.atleast_1d(as_tensor(values)) for values in (peaks, widths, sizes)
        )

    def _standard(self, times: Array) -> Array:
        # Further back nothing is left, and the gradient would overflow.
        return pt.maximum((times[:, None] - self.peaks) / self.widths, -6.0)

    def rate(self, times: Array) -> Array:
        z = self._standard(times)
        return (self.sizes / self.widths * pt.exp(-z - pt.exp(-z))).sum(axis=1)

    def cumulative(self, times: Array) -> Array:
        return (self.sizes * pt.exp(-pt.exp(-self._standard(times)))).sum(axis=1)

    def breaks(self, start: Scalar, end: Scalar) -> Array:
        inner = (self.peaks + self.widths * np.arange(-4.0, 30.0, 0.5)[:, None]).ravel()
        return pt.sort(pt.concatenate([pt.stack([start, end]), pt.clip(inner, start, end)]))

    def conditions(self, start: Scalar, end: Scalar) -> Conditions:
        return [
            positive(self.widths, "The pulses' widths"),
            positive(self.sizes, "The pulses' sizes", or_zero=True),
            (pt.all(abs(self.peaks) < np.inf), "The pulses' peaks must be finite"),
        ]


class Function(Smooth):
    """Any PyTensor function of time. A bare callable given as ``mu`` is wrapped in this.

    Parameters
    ----------
    rate : callable
        Maps a vector of times to their rates. It may close over model variables.
    panels : int
        The window is integrated in this many pieces, and a second rule checks the result to a
        relative 1e-8. A feature much narrower than a piece can escape both.
    """

    advice = "Raise `panels` in baselines.Function, or use PiecewiseConstant for jumps"

    def __init__(self, rate: Callable, *, panels: int = 256) -> None:
        check_limit("panels", panels, MAX_PANELS, "Use fewer.")
        self.function, self.panels = Traced(rate, 1), max(int(panels), 1)

    def rate(self, times: Array) -> Array:
        return self.function(times)

    def breaks(self, start: Scalar, end: Scalar) -> Array:
        return _grid(start, end, self.panels)


#: A baseline's rate, on arrays.
rate_at = numeric(lambda baseline, times, types=None: baseline.rate_of(times, types))
