"""The modes of a posterior, and Laplace's approximation at each.

Each of k modes gets a Student-t law centred on it (k, d), and shaped by the inverse of its
curvature (k, d, d). Their mixture serves importance sampling, and is the first guess at a proposal.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pymc as pm
import scipy
from numpy.random import Generator

from pymc_armapp.backend.interpret import building
from pymc_armapp.backend.optimise import information_at, maximise, positive_inverse
from pymc_armapp.backend.parallel import progress
from pymc_armapp.inference.em import driver, multistart
from pymc_armapp.inference.em.iterate import Options, Run
from pymc_armapp.inference.em.problem import Problem
from pymc_armapp.inference.proposal import Proposal
from pymc_armapp.inference.racing import race
from pymc_armapp.inference.student import StudentTMixture

#: Modes further than this below the best, in log density, are left out.
DEPTH = 20.0


class LaplaceMixture(NamedTuple):
    """The ``peaks`` of a posterior in the sampler's own space, with a bump for each."""

    problem: Problem
    peaks: np.ndarray
    heights: np.ndarray
    mixture: StudentTMixture

    @classmethod
    def of(
        cls,
        model: pm.Model,
        rng: Generator,
        progressbar: bool,
        known: Sequence[Mapping[str, np.ndarray]] = (),
    ) -> "LaplaceMixture":
        """Find the modes, from the default starts or from the ``known`` ones' value variables."""
        with building():
            problem = Problem(model, prior=True, jacobian=True)
            starts = [problem.moved_to(problem.origin, point) for point in known]
            if problem.why_inexact:
                count, rough = driver.default_starts(problem), Options().rough()
                found = driver.solve(problem, starts or count, rough, rng, None, progressbar)
                return cls.around(problem, found._runs)
            for one in problem.conditioned(problem.origin):
                one.check()
            starts = starts or multistart.data_starts(problem, driver.default_starts(problem), rng)
            return cls.around(problem, race(problem, starts, len(starts)))

    @classmethod
    def around(cls, problem: Problem, runs: list[Run]) -> "LaplaceMixture":
        """Take Laplace's approximation at each of some modes, which come best first."""
        runs = [run for run in runs if run.value > runs[0].value - DEPTH]
        curvatures = (
            information_at(problem.exact, run.x, problem.exact(run.x)[1])
            if run.information is None
            else run.information
            for run in runs
        )
        shapes = np.array([positive_inverse(curvature, 0.1) for curvature in curvatures])
        peaks, heights = np.array([run.x for run in runs]), np.array([run.value for run in runs])
        masses = heights + np.linalg.slogdet(shapes)[1] / 2
        return cls(problem, peaks, heights, StudentTMixture(peaks, shapes, masses))

    def weighty(self, least: float) -> "LaplaceMixture":
        """Return the modes that Laplace's approximation gives some share of the weight."""
        masses = self.heights + np.linalg.slogdet(self.mixture.shapes)[1] / 2
        kept = (scipy.special.softmax(masses) >= least) | (masses == masses.max())
        mixture = StudentTMixture(self.peaks[kept], self.mixture.shapes[kept], masses[kept])
        return LaplaceMixture(self.problem, self.peaks[kept], self.heights[kept], mixture)

    @property
    def log_evidence(self) -> float:
        """Laplace's approximation to the log of the posterior's normalising constant."""
        masses = self.heights + np.linalg.slogdet(2 * np.pi * self.mixture.shapes)[1] / 2
        return float(scipy.special.logsumexp(masses) + np.log(self.problem.units).sum())

    def weighted(self, draws: int, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return an importance sample and its log weights. The mean weight is the evidence."""
        points = self.mixture.draw(draws, rng)
        values = np.array([self.problem.exact_value(x) for x in points])
        return points, values - self.mixture.log_density(points) + np.log(self.problem.units).sum()

    def moved(self, points: np.ndarray, rng: Generator) -> np.ndarray:
        """Move each of some draws by Hamiltonian steps, in the metric of the best mode."""
        root, found = np.linalg.cholesky(self.mixture.shapes[0]), []
        for x in points:
            value, slope = self.problem.exact(x)
            for step in (0.45, 0.2):  # the second gets away where the first is too long
                momentum, y, gradient = rng.standard_normal(len(x)), x, slope
                energy = momentum @ momentum / 2 - value
                for _ in range(3):
                    momentum = momentum + step / 2 * gradient @ root
                    height, gradient = self.problem.exact(y := y + step * root @ momentum)
                    if not np.isfinite(height):
                        break
                    momentum = momentum + step / 2 * gradient @ root
                if energy + height - momentum @ momentum / 2 > np.log(rng.random()):
                    x, value, slope = y, height, gradient
            found.append(x)
        return np.array(found)

    def proposal(
        self, rng: Generator, progressbar: bool, begun: Proposal | None = None
    ) -> Proposal:
        """Learn a proposal for the whole posterior, or improve one that was ``begun``."""

        def log_density(points: np.ndarray) -> np.ndarray:
            values = np.empty(len(points))
            with progress("Shape of the posterior", len(points), progressbar) as update:
                for index, x in enumerate(points):
                    values[index] = self.problem.exact_value(x)
                    update(advance=1)
            return values

        first = begun or Proposal(self.mixture, self.mixture)
        return first.learnt(log_density, rng, again=begun is not None)

    def mixture_near(self, points: Sequence[np.ndarray]) -> StudentTMixture:
        """Return a law for each of some points, on the ridge beside it and with its own shape."""
        centres, shapes = [], []
        for x in points:
            own = maximise(self.problem.exact, x, 0.1, max_steps=4).x
            curvature = information_at(self.problem.exact, own, self.problem.exact(own)[1])
            centres.append(own)
            shapes.append(positive_inverse(curvature, 2.0))
        return StudentTMixture(np.array(centres), np.array(shapes), np.zeros(len(points)))

    def scattered_points(
        self, count: int, rng: Generator, modes: np.ndarray | None = None
    ) -> np.ndarray:
        """Draw from the bumps of some modes, by default the best, but not from their far tails."""
        modes = np.zeros(count, int) if modes is None else modes
        peaks = self.peaks[modes]
        return peaks + np.clip(self.mixture.draw(count, rng, modes) - peaks, -1, 1)

    def scattered(self, chains: int, rng: Generator) -> list[dict]:
        """Return starting values that take the modes in turn, and lie apart within each."""
        points, free = [], [rv.name for rv in self.problem.free]
        modes = np.arange(chains) % len(self.peaks)
        for peak, x in zip(
            self.peaks[modes], self.scattered_points(chains, rng, modes), strict=True
        ):
            usable = self.problem.why_inexact or np.isfinite(self.problem.exact_value(x))
            named = self.problem.named(x if usable else peak)
            points.append({name: named[name] for name in free})
        return points
