"""A mixture of Student-t laws that resembles a posterior, learnt by importance sampling.

It begins with a law at each mode. Each round draws points (m, d) from the mixture so far and pools
them with the earlier rounds. Mixtures of several sizes and tails, straight and bent, are fitted to
the weighted points. The one kept has the highest *efficiency*: the share of its draws that an
importance sample is worth, less a charge for overfitting.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

import numpy as np
import scipy
from numpy.random import Generator

from pymc_armapp.inference.bend import Bend
from pymc_armapp.inference.student import TAILS, StudentTMixture

#: The sizes of the rounds, and the efficiency at which each is the last.
_ROUNDS = ((300, 0.6), (500, 0.45), (1000, 0.35), (2000, 0.0))
_AGAIN = ((1500, 1.0), (2000, 0.0))
#: What each fitted parameter costs in log efficiency, over the worth of the sample.
_OVERFIT = 1.5
_MAX_SPLITS, _MAX_PATCHES = 5, 12


class _Round(NamedTuple):
    """A mixture, its draws, and the posterior's log density at them."""

    mixture: StudentTMixture
    points: np.ndarray
    values: np.ndarray

    @property
    def efficiency(self) -> float:
        """The efficiency that its own draws show."""
        weights = scipy.special.softmax(self.values - self.mixture.log_density(self.points))
        return float(1 / (len(weights) * weights @ weights))


class _Sample:
    """The points of all the rounds, each weighed as if it came from them all together.

    A few huge weights would wreck a fit. So fits use ``capped`` weights, and each point that lost
    much of its weight is ``neglected``, and gets a law of its own.
    """

    def __init__(self, rounds: tuple[_Round, ...]) -> None:
        self.points = np.concatenate([own.points for own in rounds])
        values = np.concatenate([own.values for own in rounds])
        each = [np.log(len(own.points)) + own.mixture.log_density(self.points) for own in rounds]
        log_weights = values - np.logaddexp.reduce(each)
        total = scipy.special.logsumexp(log_weights)
        self.values, self.weights = values - total, np.exp(log_weights - total)
        heaviest = np.argsort(-self.weights)
        cap = max(self.weights[heaviest[int(np.sqrt(len(values)) / 2)]], 1e-100)
        self.capped = np.minimum(self.weights, cap) / np.minimum(self.weights, cap).sum()
        self.ess = 1 / (self.capped @ self.capped)
        self.neglected = [i for i in heaviest[:_MAX_PATCHES] if self.weights[i] > 2 * cap]

    def loss(self, mixture: StudentTMixture, parameters: float) -> float:
        """Return minus the log efficiency of a mixture for which so many numbers were fitted."""
        ratios = self.values - mixture.log_density(self.points)
        return scipy.special.logsumexp(ratios, b=self.capped) + _OVERFIT * parameters / self.ess

    def mixtures(
        self, modes: StudentTMixture, bend: Bend | None, tails: tuple[float, ...], rng: Generator
    ) -> Iterator[tuple[StudentTMixture, float]]:
        """Yield mixtures that grow from some modes, each with its number of parameters."""
        points, size = self.points, self.points.shape[1] * (self.points.shape[1] + 3) / 2
        count = size * np.sum(modes.shares > 0.05)
        if bend is not None:
            points, count = points - bend.shift(points), count + bend.terms
            centres = modes.centres - bend.shift(modes.centres)
            modes = StudentTMixture(centres, modes.shapes, np.log(modes.shares)).refitted(
                points, self.capped
            )
        for extra in range(min(_MAX_SPLITS, int(0.4 * self.ess / size)) + 1):
            mixture = modes.split(extra, points, self.capped, rng) if extra else modes
            if self.neglected:
                shares = np.clip(self.weights[self.neglected], 0.01, 0.04)
                mixture = mixture.patched(points[self.neglected], shares)
            yield from ((mixture.defended(own, modes, bend), count + extra * size) for own in tails)


class Proposal(NamedTuple):
    """A mixture, the ``modes`` that it was learnt from, and the rounds so far."""

    mixture: StudentTMixture
    modes: StudentTMixture
    efficiency: float = 0.0
    rounds: tuple[_Round, ...] = ()

    @property
    def attempts(self) -> int:
        """The proposals after which a chain has nearly forgotten where it was."""
        return int(np.ceil(np.log(0.15) / np.log1p(-np.clip(self.efficiency, 0.05, 0.99))))

    def with_modes(self, more: StudentTMixture) -> Self:
        """Return the proposal with laws at some places that it neglected, for another round."""
        return self._replace(
            mixture=self.mixture.joined(more, 0.4), modes=self.modes.joined(more, 0.3)
        )

    def learnt(
        self, log_density: Callable[[np.ndarray], np.ndarray], rng: Generator, again: bool = False
    ) -> Self:
        """Add rounds until the mixture is efficient. To learn ``again`` takes larger ones."""
        found = self
        for size, enough in _AGAIN if again else _ROUNDS:
            points = found.mixture.draw(size, rng)
            latest = _Round(found.mixture, points, log_density(points))
            if not np.isfinite(latest.values).any():
                break
            found = found._replace(rounds=(*found.rounds, latest))._fitted(rng)
            # The fit can miss a tail that this round's heaviest weights have only touched.
            if min(found.efficiency, 1.5 * latest.efficiency) > enough:
                break
        return found

    def _fitted(self, rng: Generator) -> Self:
        sample, first = _Sample(self.rounds), len(self.rounds) == 1
        modes = self.modes.refitted(sample.points, sample.capped)
        # A posterior that needed a second round is not normal, and light tails would be a risk.
        tails = TAILS if first else TAILS[:2]
        tried = list(sample.mixtures(modes, None, tails, rng))
        if first and not sample.neglected:
            tried += [(self.modes.defended(own, self.modes, None), 0.0) for own in tails]
        if sample.points.shape[1] > 1 and (bend := Bend.fitted(sample.points, sample.capped)).terms:
            tried += sample.mixtures(modes, bend, tails, rng)
        losses = [sample.loss(*own) for own in tried]
        # A sample that is worth little, or that met huge weights, is flattered by the fit.
        flattered = max(3 * self.rounds[-1].efficiency, np.exp(-min(losses)) / 2)
        efficiency = float(min(np.exp(-min(losses)), flattered, sample.ess / 100, 1.0))
        return self._replace(
            mixture=tried[np.argmin(losses)][0], modes=modes, efficiency=efficiency
        )
