"""Which trends and cycles are worth a fit.

A fitted candidate splits the rate at each event into an immigrant's part and the offspring's. The
screen holds the offspring's part fixed up to one factor, and asks how much the likelihood would
gain if the immigrants' part had another shape. That takes milliseconds where a fit takes a second,
so many shapes are screened and few are fitted.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from pymc_armapp.backend.spline import spline
from pymc_armapp.core.components import Trial
from pymc_armapp.core.periodogram import MIN_CYCLES, strongest_period
from pymc_armapp.point_process.screening.calendar import SPLINES, Calendar
from pymc_armapp.point_process.screening.rate_shape import Cycle, RateShape
from pymc_armapp.point_process.screening.stretches import HeldRate, Line

_HARMONICS, _MAX_CYCLES = (1, 2, 3, 5), 3
#: The screen is rough. A new feature is fitted even if it seems to lose this much; a change to a
#: feature must seem to gain this much; and a second-best shape may trail the best by this much.
_BENEFIT, _CHANGE, _TRAILING = -1.0, 1.5, 6.0


def _spline_basis(size: int) -> Callable[[np.ndarray], np.ndarray]:
    return lambda shares: np.column_stack([spline(row, shares)[0] for row in np.eye(size)])


def _wave_basis(harmonics: int) -> Callable[[np.ndarray], np.ndarray]:
    def basis(shares: np.ndarray) -> np.ndarray:
        angles = 2 * np.pi * np.outer(shares, np.arange(1, harmonics + 1))
        return np.hstack([np.cos(angles), np.sin(angles)])

    return basis


class Screen(HeldRate):
    """The shapes of the immigration rate that would improve on a trial's."""

    def __init__(self, trial: Trial, shape: RateShape, calendar: Calendar) -> None:
        super().__init__(trial, shape, calendar)
        self.shape, self.active = shape, np.array(trial.candidate.options.get("activity", []))
        self.score = self.value - calendar.cost(shape)
        #: The positions among the factors of the spline and the steps, and of the cycles.
        self._trends = list(range(bool(shape.trend) + bool(shape.steps)))
        self._cycles = [len(self._trends) + k for k in range(len(shape.cycles))]

    def _scored(self, shape: RateShape, value: float) -> tuple[float, RateShape]:
        return value - self.calendar.cost(shape) - self.score, shape

    def _trend_shapes(self) -> Iterator[tuple[float, RateShape]]:
        """Yield the best spline and the best steps, in place of the trend and beside it."""
        shape, bare = self.shape, replace(self.shape, trend=0, steps=())
        line = Line(self, self._cycles)
        fits = {size: line.smooth(_spline_basis(size)) for size in SPLINES}
        yield _best(self._scored(replace(bare, trend=k), fit.value) for k, fit in fits.items())
        found = line.steps(*fits.values())
        yield _best(self._scored(replace(bare, steps=jumps), value) for jumps, value in found)
        if shape.trend:
            found = Line(self, [0, *self._cycles]).steps()
            yield _best(self._scored(replace(shape, steps=jumps), value) for jumps, value in found)

    def _periods(self) -> list[float]:
        calendar, own = self.calendar, [cycle.period for cycle in self.shape.cycles]
        periods = list(dict.fromkeys([*own, *calendar.periods()]))
        shares = np.append(0, np.cumsum(self.widths * self.on_grid.prod(axis=0)))
        times, limits = self.times - calendar.start, (calendar.span, calendar.shortest)
        familiar = (*periods, *calendar.familiar, *(7 * period for period in own))
        # Self-excitation can soak a cycle up, which then shows only among all the events.
        for weights in [self.chances] if own else [np.ones(len(times)), self.chances]:
            expected = shares * (weights.sum() / shares[-1])
            peak = strongest_period(times, weights, *limits, familiar, expected)
            # A peak at a harmonic of a period already listed is that period's to explain.
            known = (*periods, *self.active)
            if peak and not any(_divides(peak, period, calendar.span, 50) for period in known):
                periods.append(peak)
        return periods if len(own) < _MAX_CYCLES else own

    def _cycle_shapes(self) -> Iterator[tuple[float, RateShape]]:
        """Yield each period's best harmonics and steps, and steps that absorb shorter cycles."""
        cycles, calendar = self.shape.cycles, self.calendar
        for period in self._periods():
            others = [k for k, cycle in enumerate(cycles) if cycle.period != period]
            apart = [k for k in others if not _divides(cycles[k].period, period, calendar.span, 7)]
            for kept in [others] if apart == others else [others, apart]:
                line = Line(self, self._trends + [self._cycles[k] for k in kept], period)

                def scored(
                    cycle: Cycle, value: float, kept: list[int] = kept
                ) -> tuple[float, RateShape]:
                    own = sorted([cycle, *(cycles[k] for k in kept)], key=lambda c: c.period)
                    return self._scored(replace(self.shape, cycles=tuple(own)), value)

                sizes = [k for k in _HARMONICS if 2 * k * calendar.resolution < period]
                fits = {k: line.smooth(_wave_basis(k)) for k in sizes}
                yield _best(scored(Cycle(period, k), fit.value) for k, fit in fits.items())
                found = line.steps(*fits.values())
                yield _best(scored(Cycle(period, edges=jumps), value) for jumps, value in found)

    def _timetables(self) -> Iterator[tuple[float, RateShape]]:
        """Yield the best office hours: a day in two steps, which holds on some days in seven."""
        cycles, calendar = self.shape.cycles, self.calendar
        days = [own.period / 7 if own.levels else own.period for own in cycles if own.edges]
        for day in dict.fromkeys([*days, *calendar.periods()[:1]]):
            if 7 * day * MIN_CYCLES / 2 > calendar.span or day < 4 * calendar.resolution:
                continue
            kept = [k for k, own in enumerate(cycles) if own.period > 7.1 * day]
            rest = self._trends + [self._cycles[k] for k in kept]
            daily, weekly = Line(self, rest, day), Line(self, rest, 7 * day)
            found = {own for own, _ in daily.steps(daily.smooth(_wave_basis(3))) if len(own) == 2}
            shapes = (
                (
                    replace(
                        self.shape, cycles=(Cycle(7 * day, 0, jumps, 2), *(cycles[k] for k in kept))
                    ),
                    value,
                )
                for hours in [*sorted(found), daily.busiest()]
                for jumps, value in weekly.timetable(hours)
            )
            yield _best(self._scored(*own) for own in shapes)

    def proposals(self, *, trends: bool, cycles: bool) -> list[RateShape]:
        """Return up to two trends and two sets of cycles that deserve a fit."""
        found: list[RateShape] = []
        for wanted, shapes, present in (
            (trends, self._trend_shapes, self._trends),
            (cycles, lambda: chain(self._cycle_shapes(), self._timetables()), self._cycles),
        ):
            ranked = [own for own in shapes() if own[1] != self.shape] if wanted else []
            ranked.sort(key=lambda own: -own[0])
            least = _CHANGE if present else _BENEFIT
            # A large gain is a rough one, and leaves more doubt about which shape is the better.
            found += [
                shape
                for gain, shape in ranked[:2]
                if gain > max(least, 0.8 * ranked[0][0] - _TRAILING)
            ]
        return found


def _best(scored: Iterator[tuple[float, RateShape]]) -> tuple[float, RateShape]:
    return max(scored, key=lambda own: own[0], default=(-np.inf, RateShape()))


def _divides(short: float, long: float, span: float, most: int) -> bool:
    """Tell whether one period goes into another up to ``most`` times, as far as a span shows."""
    times = round(long / short)
    return 1 <= times <= most and abs(span / short - times * span / long) < 0.5
