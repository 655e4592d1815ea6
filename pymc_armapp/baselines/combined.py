"""Baselines made of other baselines."""

from functools import reduce
from typing import ClassVar

import numpy as np
import pytensor.tensor as pt

from pymc_armapp.backend.aliases import Array, Scalar, TensorLike
from pymc_armapp.backend.ops import as_tensor
from pymc_armapp.backend.trees import Conditions
from pymc_armapp.baselines.shapes import Baseline, ConstantRate, Pulses, Smooth


class Product(Smooth):
    """Several baselines multiplied together, such as a trend and a daily cycle.

    Parameters
    ----------
    *factors : Baseline
        Let one carry the level, and keep the others near 1.

    Examples
    --------
    >>> trend = ap.baselines.LogSpline([0.0, 1.0], window=(0, 10))
    >>> mu = ap.baselines.Product(trend, ap.baselines.Periodic(1, period=1, cos=0.5))
    """

    advice = "Use fewer or smaller harmonics, or fewer cycles"

    def __init__(self, *factors: Baseline) -> None:
        if not factors or not all(isinstance(factor, Baseline) for factor in factors):
            raise TypeError("A Product's factors are objects from ap.baselines.")
        self.factors = factors

    def rate(self, times: Array) -> Array:
        return reduce(pt.mul, (factor.rate(times) for factor in self.factors))

    def breaks(self, start: Scalar, end: Scalar) -> Array:
        return pt.sort(pt.concatenate([factor.breaks(start, end) for factor in self.factors]))

    @property
    def stepwise(self) -> bool:
        return all(factor.stepwise for factor in self.factors)

    def _stepped(self) -> tuple[Baseline, Baseline] | None:
        """Return two factors, if one is steps between which the other's own integral serves."""
        if len(self.factors) == 2:
            for steps, other in (self.factors, self.factors[::-1]):
                if steps.stepwise:
                    return steps, other
        return None

    def integral(self, start: Scalar, end: Scalar) -> Scalar:
        if (pair := self._stepped()) is None:
            return super().integral(start, end)
        steps, other = pair
        totals = other.cumulative(edges := steps.breaks(start, end))
        return (steps.rate((edges[1:] + edges[:-1]) / 2) * (totals[1:] - totals[:-1])).sum()

    def conditions(self, start: Scalar, end: Scalar) -> Conditions:
        own = [condition for factor in self.factors for condition in factor.conditions(start, end)]
        return own if self._stepped() else [*own, *super().conditions(start, end)]


class Sum(Baseline):
    """Several baselines added together, such as a trend and some pulses.

    Parameters
    ----------
    *terms : Baseline or tensor_like
        A number is a constant rate.
    """

    def __init__(self, *terms: Baseline | TensorLike) -> None:
        if not terms:
            raise TypeError("A Sum needs at least one term.")
        self.terms = tuple(t if isinstance(t, Baseline) else ConstantRate(t) for t in terms)

    def rate(self, times: Array) -> Array:
        return reduce(pt.add, (term.rate(times) for term in self.terms))

    def cumulative(self, times: Array) -> Array:
        return reduce(pt.add, (term.cumulative(times) for term in self.terms))

    def integral(self, start: Scalar, end: Scalar) -> Scalar:
        return reduce(pt.add, (term.integral(start, end) for term in self.terms))

    def breaks(self, start: Scalar, end: Scalar) -> Array:
        return pt.sort(pt.concatenate([term.breaks(start, end) for term in self.terms]))

    def conditions(self, start: Scalar, end: Scalar) -> Conditions:
        return [condition for term in self.terms for condition in term.conditions(start, end)]


class WallClock(Smooth):
    """A ``cycle`` on a clock that is ahead by ``shifts`` (k + 1,), around its ``changes`` (k,)."""

    cyclic, advice = True, "Use fewer or smaller harmonics"
    ranks: ClassVar = {"changes": 1, "shifts": 1}

    def __init__(self, cycle: Baseline, changes: np.ndarray, shifts: np.ndarray) -> None:
        self.cycle, self.changes, self.shifts = cycle, as_tensor(changes), as_tensor(shifts)
        self.period = vars(cycle)["period"]

    @property
    def stepwise(self) -> bool:
        return self.cycle.stepwise

    def rate(self, times: Array) -> Array:
        return self.cycle.rate(times + self.shifts[pt.searchsorted(self.changes, times, "right")])

    def breaks(self, start: Scalar, end: Scalar) -> Array:
        # A break near a change may fall on either side of it, or on both.
        on_wall = self.cycle.breaks(start + self.shifts.min(), end + self.shifts.max())
        sides = (self.changes + self.shifts[1:], self.changes + self.shifts[:-1])
        first, second = (on_wall - self.shifts[pt.searchsorted(s, on_wall, "right")] for s in sides)
        inner = pt.concatenate([first, second[pt.nonzero(pt.neq(first, second))], self.changes])
        return pt.sort(pt.concatenate([pt.stack([start, end]), pt.clip(inner, start, end)]))

    def conditions(self, start: Scalar, end: Scalar) -> Conditions:
        return self.cycle.conditions(start, end)


def factors_of(baseline: Baseline) -> list[Baseline]:
    """Return the baselines whose product a baseline is, without any pulses that are added to it."""
    if isinstance(baseline, Sum) and [*map(type, baseline.terms[1:])] == [Pulses]:
        return factors_of(baseline.terms[0])
    if not isinstance(baseline, Product):
        return [baseline]
    return [own for factor in baseline.factors for own in factors_of(factor)]


class Seeded(Baseline):
    """A baseline under which any history, which ends at ``cut``, is possible.

    The likelihood given a history is a ratio, and is 0/0 where nothing could have started that
    history. A vanishing rate of immigrants in it cancels from the ratio and gives its limit.
    """

    _SEED = 1e-100

    def __init__(self, baseline: Baseline, cut: Scalar) -> None:
        self.baseline, self.cut = baseline, cut

    def rate(self, times: Array) -> Array:
        return self.rate_of(times, None)

    def rate_of(self, times: Array, types: Array | None) -> Array:
        return self.baseline.rate_of(times, types) + np.float64(self._SEED) * (times <= self.cut)

    def cumulative(self, times: Array) -> Array:
        return self.baseline.cumulative(times)

    def integral(self, start: Scalar, end: Scalar) -> Array:
        return self.baseline.integral(start, end)

    def breaks(self, start: Scalar, end: Scalar) -> Array:
        return self.baseline.breaks(start, end)

    def conditions(self, start: Scalar, end: Scalar) -> Conditions:
        return self.baseline.conditions(start, end)
