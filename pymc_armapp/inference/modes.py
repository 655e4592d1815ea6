"""The modes of a posterior, and a step that jumps between them."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.util import get_random_generator
from scipy import stats
from scipy.special import logsumexp

from pymc_armapp.inference.em import driver
from pymc_armapp.inference.em.iterate import Options
from pymc_armapp.inference.em.optimise import information_at, positive_inverse
from pymc_armapp.inference.em.problem import Problem

#: Modes further than this below the best, in log density, are left out.
DEPTH = 20.0
_DEGREES = 5


class Landscape(NamedTuple):
    """The modes of a posterior in the sampler's own space, each with a Student-t around it."""

    problem: Problem
    heights: np.ndarray
    bumps: list

    @classmethod
    def of(
        cls,
        model: pm.Model,
        rng: np.random.Generator,
        progressbar: bool = False,
        executor: Any = None,
    ) -> "Landscape":
        """Find the modes from the default starts."""
        problem = Problem(model, prior=True, jacobian=True)
        starts, options = driver.default_starts(problem), Options().rough()
        runs = driver.solve(problem, starts, options, rng, executor, progressbar)._runs
        runs = [run for run in runs if run.value > runs[0].value - DEPTH]
        bumps = []
        for run in runs:
            information = (
                information_at(problem.exact, run.x) if run.information is None else run.information
            )
            bumps.append(
                stats.multivariate_t(run.x, positive_inverse(information, 0.1), df=_DEGREES)
            )
        return cls(problem, np.array([run.value for run in runs]), bumps)

    @property
    def shares(self) -> np.ndarray:
        """How often a jump aims at each mode: mostly by Laplace's estimate of its mass."""
        mass = self.heights - [bump.logpdf(bump.loc) for bump in self.bumps]
        return 0.9 * np.exp(mass - logsumexp(mass)) + 0.1 / len(mass)

    def log_densities(self, x: np.ndarray) -> np.ndarray:
        """Return each mode's part in the density of a jump to each row of x."""
        return np.array(
            [
                np.log(share) + bump.logpdf(x)
                for share, bump in zip(self.shares, self.bumps, strict=True)
            ]
        )

    def draw(self, mode: int, rng: np.random.Generator) -> np.ndarray:
        """Draw a point around one mode."""
        return np.atleast_1d(self.bumps[mode].rvs(random_state=rng))

    def scattered(self, chains: int, rng: np.random.Generator) -> list[dict]:
        """Return starting values that take the modes in turn, and lie apart within each."""
        points, free = [], [rv.name for rv in self.problem.free]
        for chain in range(chains):
            bump = self.bumps[chain % len(self.bumps)]
            x = bump.loc + np.clip(self.draw(chain % len(self.bumps), rng) - bump.loc, -1, 1)
            usable = self.problem.why_inexact or np.isfinite(self.problem.exact_value(x))
            named = self.problem.named(x if usable else bump.loc)
            points.append({name: named[name] for name in free})
        return points


class ModeJump(BlockedStep):
    """Independence Metropolis from the landscape, so that chains visit each mode by its weight."""

    name = "mode_jump"
    default_blocked = True
    stats_dtypes_shapes: ClassVar[dict[str, tuple]] = {
        "accept_jump": (np.float64, []),
        "mode": (np.int64, []),
    }
    _state_class = StepMethodState

    def __init__(self, vars: Any, landscape: Landscape, attempts: int, **ignored: Any) -> None:
        self.vars, self.landscape, self.attempts = vars, landscape, attempts
        self.var_names, self.rng = [value.name for value in vars], get_random_generator(None)

    def step(self, point: dict) -> tuple[dict, list[dict]]:
        """Try some jumps, and report the nearest mode."""
        landscape, problem, rng = self.landscape, self.landscape.problem, self.rng
        here = problem.ravel([point[name] for name in self.var_names])
        points = np.array(
            [
                here,
                *(
                    landscape.draw(m, rng)
                    for m in rng.choice(len(landscape.bumps), self.attempts, p=landscape.shares)
                ),
            ]
        )
        parts = landscape.log_densities(points)
        weights = np.array([problem.exact_value(x) for x in points]) - logsumexp(parts, axis=0)
        current = accepted = 0
        for attempt, threshold in enumerate(np.log(rng.random(self.attempts)), start=1):
            if threshold < weights[attempt] - weights[current]:
                current, accepted = attempt, accepted + 1
        if current:
            point = point | dict(
                zip(self.var_names, map(np.array, problem.unravel(points[current])), strict=True)
            )
        return point, [
            {"accept_jump": accepted / self.attempts, "mode": parts[:, current].argmax()}
        ]
