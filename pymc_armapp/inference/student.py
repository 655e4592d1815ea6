"""Mixtures of Student-t laws: centres (k, d) and shapes (k, d, d), fitted to weighted points."""

import numpy as np
import scipy
from numpy.random import Generator

from pymc_armapp.inference.bend import Bend

#: Degrees of freedom, from heavy tails to light.
TAILS = (5.0, 10.0, 40.0)
#: The share of the draws that come from wide laws at the modes, whatever else was learnt.
_DEFENCE = 0.12
_EM_STEPS = 12


class StudentTMixture:
    """Student-t laws, one a row, whose shares follow their log ``masses`` but leave none out."""

    def __init__(
        self,
        centres: np.ndarray,
        shapes: np.ndarray,
        masses: np.ndarray,
        degrees: float | np.ndarray = TAILS[0],
        least: float = 0.05,
        bend: Bend | None = None,
    ) -> None:
        self.centres, self.shapes, self.bend = centres, shapes, bend
        self.shares = (1 - least) * scipy.special.softmax(masses) + least / len(masses)
        self.degrees = degrees = np.broadcast_to(degrees, len(masses))
        self._roots = np.linalg.cholesky(shapes)
        self._whiten = np.linalg.inv(self._roots)
        half = centres.shape[1] / 2
        volume = (
            half * np.log(degrees * np.pi)
            + scipy.special.gammaln(degrees / 2)
            - scipy.special.gammaln(degrees / 2 + half)
        )
        self._levels = np.log(self.shares) - np.linalg.slogdet(self._roots)[1] - volume

    def draw(self, count: int, rng: Generator, which: np.ndarray | None = None) -> np.ndarray:
        """Draw points from the mixture, or from the given bumps."""
        if which is None:
            which = self.shares.cumsum()[:-1].searchsorted(rng.random(count))
        normal = rng.standard_normal((count, self.centres.shape[1], 1))
        spread = np.sqrt(self.degrees[which] / rng.chisquare(self.degrees[which]))
        points = self.centres[which] + spread[:, None] * (self._roots[which] @ normal)[..., 0]
        return points if self.bend is None else points + self.bend.shift(points)

    def log_parts(self, points: np.ndarray) -> np.ndarray:
        """Return each bump's part in the log density of each point."""
        points = points if self.bend is None else points - self.bend.shift(points)
        white, degrees = self._whiten @ (points.T - self.centres[..., None]), self.degrees[:, None]
        power = (degrees + points.shape[1]) / 2
        return self._levels[:, None] - power * np.log1p((white * white).sum(axis=1) / degrees)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Return the log density of each point."""
        return np.logaddexp.reduce(self.log_parts(points))

    def _matched(self, points: np.ndarray, parts: np.ndarray, degrees: float) -> "StudentTMixture":
        """Move each bump to its row of weights, as far as that sample's size allows."""
        centres, shapes = self.centres.copy(), self.shapes.copy()
        for centre, shape, part in zip(centres, shapes, parts, strict=True):
            if part.sum() > 1e-100:
                weights = part / part.sum()
                trust = 1 / (1 + 2 * (1 + len(centre)) * (weights @ weights))
                centre += trust * (weights @ points - centre)
                shape += trust * ((points - centre).T * weights @ (points - centre) - shape)
        return StudentTMixture(centres, shapes, np.log(parts.sum(axis=1) + 1e-300), degrees)

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """Return the bump that gives each point the most density."""
        return self.log_parts(points).argmax(axis=0)

    def refitted(self, points: np.ndarray, weights: np.ndarray) -> "StudentTMixture":
        """Match each bump to the part of a weighted sample that is nearest it."""
        own = self.nearest(points) == np.arange(len(self.shares))[:, None]
        return self._matched(points, own * np.nan_to_num(weights), TAILS[0])

    def split(
        self, extra: int, points: np.ndarray, weights: np.ndarray, rng: Generator
    ) -> "StudentTMixture":
        """Add some mixture, and fit them all to a weighted sample by EM."""
        seeds = points[rng.choice(len(points), extra, p=weights)]
        parents = np.append(np.arange(len(self.shares)), self.nearest(seeds))
        masses = np.log(self.shares / np.bincount(parents))[parents]
        found = first = StudentTMixture(
            np.vstack([self.centres, seeds]), 0.7 * self.shapes[parents], masses
        )
        for _ in range(_EM_STEPS):
            parts = scipy.special.softmax(found.log_parts(points), axis=0) * weights
            found = first._matched(points, parts, TAILS[-1])
        return found

    def patched(self, points: np.ndarray, shares: np.ndarray) -> "StudentTMixture":
        """Return these mixture, and a copy of the nearest at each of some points."""
        shapes = np.vstack([self.shapes, self.shapes[self.nearest(points)]])
        masses = np.log(np.append(self.shares, shares))
        return StudentTMixture(np.vstack([self.centres, points]), shapes, masses, least=0.0)

    def first(self, count: int) -> "StudentTMixture":
        """Return the first few bumps."""
        return StudentTMixture(
            self.centres[:count], self.shapes[:count], np.log(self.shares[:count]), least=0.0
        )

    def joined(self, others: "StudentTMixture", share: float) -> "StudentTMixture":
        """Return these mixture, and others that get some share of the draws."""
        centres = others.centres - (0 if self.bend is None else self.bend.shift(others.centres))
        return StudentTMixture(
            np.vstack([self.centres, centres]),
            np.vstack([self.shapes, others.shapes]),
            np.log(np.append((1 - share) * self.shares, share * others.shares)),
            np.append(self.degrees, others.degrees),
            least=0.0,
            bend=self.bend,
        )

    def defended(
        self, degrees: float, modes: "StudentTMixture", bend: Bend | None
    ) -> "StudentTMixture":
        """Return these bumps with other tails, and beside them wide ones at the ``modes``."""
        wide = _DEFENCE / (2 if degrees == TAILS[-1] else 1)
        return StudentTMixture(
            np.vstack([self.centres, modes.centres]),
            np.vstack([self.shapes, 2 * modes.shapes]),
            np.log(np.append((1 - wide) * self.shares, wide * modes.shares)),
            np.repeat([degrees, 4.0], [len(self.shares), len(modes.shares)]),
            least=0.0,
            bend=bend,
        )
