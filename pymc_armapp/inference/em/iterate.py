"""Monte Carlo EM from one start.

The draws of an E-step give more than the M-step needs. Their mean score is the gradient of the
likelihood, and by Louis' identity its information is the complete-data information less the
variance of the scores. Together they say how far the maximum is, in standard errors, and how much
of that is Monte Carlo noise. The sample grows when noise dominates, and EM stops when both are
small. Near the maximum the same two give a Newton step, which cures EM's slow finish. Once
those steps differ only by noise they are averaged, so that no draw is wasted.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from pymc_armapp.backend.optimise import bounded, information_at, maximise, positive_inverse
from pymc_armapp.backend.rows import Objective
from pymc_armapp.inference.em.problem import Problem

#: Events times draws that an E-step may hold.
_MAX_HELD = 50_000_000


@dataclass(frozen=True)
class Options:
    """The settings of `mcem`, whose docstring explains them."""

    m_step: str = "direct"
    finish: bool = True
    accelerate: bool = True
    draws: int = 10
    max_draws: int = 5000
    max_iterations: int = 100
    tolerance: float = 0.35
    moves: str = "auto"
    sweeps: int = 2

    def rough(self) -> "Options":
        """Return settings that tell which optimum a start leads to, and little more."""
        return replace(
            self,
            tolerance=max(1.5, self.tolerance),
            max_draws=min(100, self.max_draws),
            max_iterations=min(40, self.max_iterations),
        )


class Visit(NamedTuple):
    """One row of the history. ``value`` is the exact objective, or NaN."""

    stage: str
    x: np.ndarray
    value: float
    draws: int = 0
    distance: float = np.nan
    noise: float = np.nan


@dataclass
class Run:
    """The path from one start. ``value`` and ``stderr`` describe the objective at its end."""

    x: np.ndarray
    value: float = -np.inf
    stderr: float = 0.0
    converged: bool = False
    information: np.ndarray | None = None
    draws: int = 0
    starts: int = 1
    states: list | None = None
    #: The draws and the information of the latest E-steps, whose points differ only by noise.
    settled: list[tuple[int, np.ndarray]] = field(default_factory=list)
    history: list[Visit] = field(default_factory=list)


def _average(function: Callable, sample: list, *before: np.ndarray) -> Objective:
    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        values, gradients = zip(*(function(x, *before, *draw) for draw in sample), strict=True)
        return float(np.mean(values)), np.mean(gradients, axis=0)

    return objective


class EStep:
    """Draws of the latent variables at a run's point, and what they say of the likelihood there."""

    def __init__(
        self, problem: Problem, run: Run, count: int, options: Options, rng: Generator
    ) -> None:
        conditioned = problem.conditioned(run.x)
        self.problem, self.x = problem, run.x
        count = count if problem.has_latents else 1
        # A chain that carries on from other parameters needs a few draws to settle.
        settle = 0 if run.states is None else 2
        chains = [
            one.draws(count + settle, rng, state, options.moves, options.sweeps)[settle:]
            for one, state in zip(conditioned, run.states or [None] * len(conditioned), strict=True)
        ]
        run.states = [chain[-1] for chain in chains]
        self.sample = [problem.arguments(states) for states in zip(*chains, strict=True)]
        values, scores = map(
            np.array, zip(*(problem.complete(run.x, *d) for d in self.sample), strict=True)
        )
        if not np.isfinite(values).all():
            for one in conditioned:
                one.check()
            raise ValueError(
                "The data are impossible at this start. Give `starts` that could produce them."
            )
        self.value, self.gradient = values.mean(), scores.mean(axis=0)
        centred = scores - self.gradient
        self.missing = centred.T @ centred / max(count - 1, 1)
        batches = np.array([b.mean(axis=0) for b in np.array_split(centred, min(count, 25))])
        self.noise = batches.T @ batches / max(len(batches) * (len(batches) - 1), 1)

        # The Hessian varies far less between draws than the score does.
        some = slice(None, None, int(np.clip(count // 4, 3, 32)))
        objective = _average(problem.complete, self.sample[some])
        self.complete = information_at(objective, run.x, scores[some].mean(axis=0))

    @property
    def information(self) -> np.ndarray:
        """Louis' identity."""
        return self.complete - self.missing

    def covariance(self) -> np.ndarray:
        """Invert the information, with no share of it taken as smaller than its own error."""
        values, vectors = np.linalg.eigh(self.complete)
        root = vectors / np.sqrt(np.maximum(np.abs(values), 1e-9))
        lost, axes = np.linalg.eigh(root.T @ self.missing @ root)
        axes = root @ axes
        error = np.sqrt(2 * np.abs(lost * np.einsum("ij,ik,kj->j", axes, self.noise, axes)))
        return axes / np.clip(np.maximum(np.abs(1 - lost), error), 0.005, 1) @ axes.T

    def leap(self, newton: np.ndarray) -> np.ndarray | None:
        """Return the M-step's point, moved towards a Newton step; None if far from the peak."""
        # This near, the M-step's objective is quadratic, and maximising it again would add nothing.
        plain = positive_inverse(self.complete) @ self.gradient
        if plain @ self.gradient > 10:
            return None
        plain = bounded(plain)
        target = self.x + plain + bounded(newton - plain, 0.5)
        return target if np.isfinite(self.problem.complete(target, *self.sample[-1])[0]) else None

    def m_step(self, kind: str) -> np.ndarray:
        """Maximise the average over the draws."""
        inverse = positive_inverse(self.complete, 1e-3)
        tolerance = max(1e-2 * min(self.gradient @ inverse @ self.gradient, 1.0), 1e-12)
        if kind == "branching":
            objective, known = _average(self.problem.branching, self.sample, self.x), None
        else:
            objective = _average(self.problem.complete, self.sample)
            known = (self.value, self.gradient)
        return maximise(objective, self.x, tolerance, inverse, known=known, max_steps=20).x


def affordable(problem: Problem, wanted: int) -> int:
    """Return a number of draws that fits in memory."""
    return max(min(wanted, _MAX_HELD // (problem.size + 1)), 2)


def iterate(
    problem: Problem,
    run: Run,
    options: Options,
    rng: Generator,
    update: Callable[..., None],
    arrived: Callable[[np.ndarray], bool] = lambda x: False,
) -> Run:
    """Carry a run on by EM until it converges, has ``arrived``, or has used its iterations."""
    most = affordable(problem, options.max_draws)
    run.draws, run.converged = min(max(run.draws, options.draws), most), False
    tolerance = options.tolerance if problem.has_latents else 1e-4
    for _ in range(options.max_iterations):
        step = EStep(problem, run, run.draws, options, rng)
        covariance = step.covariance()
        newton = covariance @ step.gradient
        distance, noise = np.sqrt([newton @ step.gradient, np.trace(covariance @ step.noise)])
        value = np.nan if problem.why_inexact else problem.exact_value(run.x)
        count, noisy = len(step.sample), distance < max(2 * noise, tolerance)
        target = step.leap(newton) if options.accelerate else None
        if target is not None and noisy and noise < 1 and problem.has_latents:
            # Each such step estimates the maximum afresh, so they are averaged.
            run.settled.append((count, step.information))
            weight = count / sum(size for size, _ in run.settled)
            target = run.x + weight * (target - run.x)
            distance, noise = weight * distance, np.sqrt(weight) * noise
        else:
            run.settled = []
        run.history.append(Visit("mcem", run.x, value, count, distance, noise))
        update(description=f"{count} draws, {distance:.2g} standard errors to go")

        run.x = step.m_step(options.m_step) if target is None else target
        run.information = np.linalg.inv(covariance)
        # A handful of draws can hide a slow direction altogether.
        enough = run.draws >= min(100, most) or not problem.has_latents
        if (distance + noise < tolerance and enough) or arrived(run.x):
            run.converged = True
            break
        if noisy:
            run.draws = min(2 * run.draws, most)
    return run


def louis_information(
    problem: Problem, run: Run, draws: int, options: Options, rng: Generator
) -> np.ndarray:
    """Return the information at the end of a run from at least so many draws, its own included."""
    known = list(run.settled)
    if (more := draws - sum(size for size, _ in known)) > draws // 10:
        known.append((more, EStep(problem, run, max(more, 2), options, rng).information))
    sizes, matrices = zip(*known, strict=True)
    return np.average(matrices, axis=0, weights=sizes)
