"""The laws from which simulated events draw their observed marks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
import pymc as pm
import scipy
from numpy.random import Generator
from pymc.distributions.shape_utils import change_dist_size

from pymc_armapp.data.ties import find_resolution
from pymc_armapp.point_process.model.observations import EventObservations
from pymc_armapp.readers.magnitudes import MAX_MAGNITUDE, could_be_magnitudes

#: The fewest events above the level of completeness that give a b-value.
_FEWEST = 20
#: A b-value must agree with the one from this much higher in magnitude.
_AHEAD = 0.5
_LAWS = ("gutenberg-richter", "resample")
#: Draws of a PyMC distribution that stand for it as a law of marks.
_POOL = 100_000


class MarkLaw(Protocol):
    """Independent marks, none above ``largest``. ``str`` gives the law in words."""

    @property
    def largest(self) -> float:
        """The upper end of the law."""

    def draw(self, size: int, rng: Generator) -> np.ndarray:
        """Draw some marks."""


@dataclass(frozen=True)
class Resampled:
    """Each mark is one of the given ones."""

    marks: np.ndarray

    @property
    def largest(self) -> float:
        return float(self.marks.max())

    def draw(self, size: int, rng: Generator) -> np.ndarray:
        return rng.choice(self.marks, size)

    def __str__(self) -> str:
        return f"resampled from {len(self.marks)} marks, of which the largest is {self.largest:g}"


@dataclass(frozen=True)
class Given:
    """Marks from a user's function of a size and a generator."""

    function: Callable[[int, Generator], np.ndarray]
    largest: float = np.inf

    def draw(self, size: int, rng: Generator) -> np.ndarray:
        marks = np.asarray(self.function(size, rng), float)
        if marks.shape != (size,) or not np.isfinite(marks).all():
            raise ValueError(f"`marks` was asked for {size} finite numbers, and gave {marks}.")
        return marks

    def __str__(self) -> str:
        return "drawn from the given law"


def _slope(marks: np.ndarray, step: float) -> float:
    """Return the likeliest rate of decay of some rounded marks, or NaN if they are too few."""
    if len(marks) < _FEWEST or not (excess := marks.mean() - marks.min()) > 1e-9:
        return np.nan
    return np.log1p(step / excess) / step if step else 1 / excess


@dataclass(frozen=True)
class GutenbergRichter:
    """Magnitudes whose number falls tenfold in ``1 / b`` units, from ``complete`` to ``largest``.

    A catalogue misses small events, so the ``small`` ones, below that level, are resampled in their
    observed ``share``. Magnitudes are rounded to ``step``, as the catalogue's are.
    """

    b: float
    complete: float
    largest: float
    step: float
    small: np.ndarray
    share: float

    @classmethod
    def fitted(cls, marks: np.ndarray, largest: float) -> Self | None:
        """Fit the law, or return None if too few marks lie above their commonest value."""
        step = find_resolution(np.sort(marks))
        # The level of completeness is the peak of the histogram, and b is the maximum likelihood.
        width = max(step, 0.1)
        bins = np.floor((marks - marks.min()) / width + 1e-6).astype(int)
        totals = np.bincount(bins)
        peak = np.argmax(totals >= totals.max() - 2 * np.sqrt(totals.max()))
        ahead = max(round(_AHEAD / width), 1)
        # Small events are missed after large ones, and b then keeps rising above the peak.
        while np.isfinite(higher := _slope(upper := marks[bins >= peak + ahead], step)):
            if _slope(marks[bins >= peak], step) > higher * (1 - 2 / np.sqrt(len(upper))):
                break
            peak += 1
        if np.isnan(slope := _slope(above := marks[bins >= peak], step)):
            return None
        share = 1 - len(above) / len(marks)
        return cls(slope / np.log(10), float(above.min()), largest, step, marks[bins < peak], share)

    def draw(self, size: int, rng: Generator) -> np.ndarray:
        slope = self.b * np.log(10)
        reach = -np.expm1(-slope * (self.largest - self.complete))
        excess = -np.log1p(-reach * rng.random(size)) / slope
        if self.step:
            excess = np.floor(excess / self.step) * self.step
        marks, small = np.round(self.complete + excess, 12), rng.random(size) < self.share
        marks[small] = rng.choice(self.small, small.sum())
        return marks

    def __str__(self) -> str:
        return (
            f"drawn from Gutenberg-Richter's law, with b = {self.b:.2f} from {self.complete:g} "
            f"up to {self.largest:g}"
        )


def _fitted_law(
    record: EventObservations, named: str | None, largest: float | None
) -> MarkLaw | None:
    scored = record.scored_marks
    if scored is None or not len(scored):
        if named is None:
            return None
        raise ValueError(f"`marks={named!r}` is fitted to the events' marks, and they have none.")
    # Magnitudes crowd at the lower end, as an exponential's skewness of 2 shows.
    plain = could_be_magnitudes(scored) and scipy.stats.skew(scored) > 0.5
    if named == "gutenberg-richter" or (named is None and plain):
        if largest is None:
            largest = min(float(record.parent_marks.max()) + 1, MAX_MAGNITUDE if plain else np.inf)
        if law := GutenbergRichter.fitted(scored, largest):
            if not largest > law.complete:
                raise ValueError(f"`max_mark` must be above {law.complete:g}, not {largest}.")
            return law
        if named:
            raise ValueError("There are too few different marks to fit Gutenberg-Richter's law.")
    return Resampled(scored)


def mark_law(record: EventObservations, given: object, largest: float | None) -> MarkLaw | None:
    """Return the law that ``marks=`` stands for. It is never fitted to the history."""
    if given is None or isinstance(given, str):
        if given not in (None, *_LAWS):
            raise ValueError(f"`marks` is one of {_LAWS}, some numbers or a law; not {given!r}.")
        law = _fitted_law(record, given, largest)
    elif hasattr(given, "rvs"):
        law = Given(lambda size, rng: given.rvs(size=size, random_state=rng))
    elif hasattr(given, "owner"):
        law = Resampled(np.ravel(pm.draw(change_dist_size(given, _POOL), random_seed=0)))
    elif callable(given):
        law = Given(given)
    else:
        law = Resampled(pool := np.ravel(np.asarray(given, float)))
        if not (len(pool) and np.isfinite(pool).all()):
            raise ValueError("`marks` must hold at least one number, and only finite ones.")
    if largest is not None and not isinstance(law, GutenbergRichter):
        raise ValueError("`max_mark` bounds Gutenberg-Richter's law, which these marks do not get.")
    return law
