"""Several starts, and the distinct optima that they lead to.

A family describes rival explanations by features, such as scales and branching ratios. Each start
is the vector (d,) whose features come closest to one of those, so it serves any parameterisation.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy
from numpy.random import Generator

from pymc_armapp.backend.optimise import information_at, maximise, positive_inverse
from pymc_armapp.core.protocols import PARTICLES
from pymc_armapp.inference.em.iterate import Options, Run, Visit, iterate
from pymc_armapp.inference.em.problem import Problem

#: EM iterations and draws before direct maximisation takes over. Far from a peak, a few will do.
_OPENING, _OPENING_DRAWS = 2, 2


def data_starts(problem: Problem, count: int, rng: Generator) -> list[np.ndarray]:
    """Return vectors whose processes come closest to the rival explanations of the data."""
    wanted = [one.starts(count, rng) for one in problem.conditioned(problem.origin)]
    # Among many parameters, each variable moves as a whole.
    starts, whole, sizes = [], problem.rows is not None, [*map(math.prod, problem.shapes)]
    moving = np.repeat(np.arange(len(sizes)), sizes)
    for targets in zip(*wanted, strict=True):
        # The jitter parts parameters that the features cannot, such as a mixture's components.
        centre = problem.origin + 0.2 * rng.standard_normal(len(problem.origin))

        def misfit(z: np.ndarray, targets: Any = targets, centre: Any = centre) -> np.ndarray:
            pairs = zip(problem.features(centre + z[moving] if whole else z), targets, strict=True)
            gaps = [np.ravel(own[k] - aim[k]) for own, aim in pairs for k in own if k in aim]
            pull = 0.05 * (z if whole else z - centre)
            return np.concatenate([*(np.nan_to_num(g, posinf=50, neginf=-50) for g in gaps), pull])

        first = np.zeros(len(sizes)) if whole else centre
        z = scipy.optimize.least_squares(misfit, first, method="lm", ftol=1e-2, xtol=1e-2).x
        starts.append(centre + z[moving] if whole else z)
    return starts


def climb(problem: Problem, run: Run, tolerance: float, inverse: np.ndarray | None = None) -> Run:
    """Carry a run on by direct maximisation of the exact objective."""

    def visit(x: np.ndarray, value: float) -> None:
        run.history.append(Visit("direct", x, value))

    peak = maximise(problem.exact, run.x, tolerance, inverse, visit=visit)
    run.x, run.value, run.converged = peak.x, peak.value, peak.converged
    return run


def polish(problem: Problem, run: Run) -> Run:
    """Climb until the true information, not BFGS's guess at it, shows nothing left to gain."""
    for _ in range(6):
        value, gradient = problem.exact(run.x)
        run.information = information_at(problem.exact, run.x, gradient)
        inverse = positive_inverse(run.information, 1e-7)
        curvatures, axes = np.linalg.eigh(run.information)
        if curvatures[0] < -0.05:  # a saddle: step off it
            run.x = max(
                (run.x + side * 0.3 * axes[:, 0] for side in (-1, 1)),
                key=lambda x: problem.exact_value(x),
            )
        climb(problem, run, 1e-10 + 1e-15 * abs(value), inverse)
        if run.value - value < 1e-4 and curvatures[0] >= -0.05:
            return run
    run.converged = False
    return run


def score(problem: Problem, run: Run, rng: Generator, particles: int = PARTICLES) -> Run:
    """Set the value of the objective at the end of a run, by particle filter if need be."""
    if problem.why_inexact:
        terms = [one.terms(rng, particles) for one in problem.conditioned(run.x)]
        run.value = float(sum(t.pointwise.sum() for t in terms) + sum(problem.extras(run.x)))
        run.stderr = float(np.linalg.norm([t.stderr for t in terms]))
    else:
        run.value = problem.exact_value(run.x)
    return run


def is_direct(problem: Problem, options: Options) -> bool:
    """Tell whether runs end by direct maximisation."""
    deterministic = not problem.has_latents and options.m_step == "direct"
    return deterministic or (options.finish and not problem.why_inexact)


def _is_near(run: Run | None, x: np.ndarray) -> bool:
    """Tell whether a point is within the Monte Carlo error of a rough run's end."""
    if run is None or run.information is None:
        return False
    return bool((x - run.x) @ run.information @ (x - run.x) < 4**2)


def explore(
    problem: Problem,
    x: np.ndarray,
    options: Options,
    seed: int,
    update: Callable[..., None] | None = None,
    known: Run | None = None,
) -> Run:
    """Follow one start far enough to tell which optimum it leads to, perhaps a ``known`` one."""
    run, rng, update = Run(x), np.random.default_rng(seed), update or (lambda **changes: None)
    if not is_direct(problem, options):
        iterate(problem, run, options.rough(), rng, update, partial(_is_near, known))
        if known is not None and _is_near(known, run.x):
            return Run(known.x, np.nextafter(known.value, -np.inf))
        return score(problem, run, rng, PARTICLES // 4)
    if not np.isfinite(problem.exact_value(x)):
        for conditioned in problem.conditioned(x):
            conditioned.check()
        raise ValueError(
            "The likelihood is zero, or too costly, at this start. Give other `starts`."
        )
    # Across missing counts EM would first have to find its feet, and the bridge needs no help.
    if (problem.latent and not problem.is_approximate) or options.m_step == "branching":
        if problem.has_latents:
            iterations = min(_OPENING, options.max_iterations)
            options = replace(options, max_iterations=iterations, max_draws=_OPENING_DRAWS)
        iterate(problem, run, options, rng, update)
    return climb(problem, run, 1e-5)


def _same(problem: Problem, best: Run, other: Run, direct: bool, resolution: float) -> bool:
    if not direct and _is_near(best, other.x):
        return True
    if problem.why_inexact:
        return False
    if best.value - other.value < resolution:
        return True
    # Separate peaks have a valley between them.
    between = (other.x + share * (best.x - other.x) for share in (0.5, 0.2, 0.05))
    return all(problem.exact_value(x) > other.value - resolution for x in between)


def distinct(
    problem: Problem, runs: list[Run], direct: bool, resolution: float = 1e-3
) -> list[Run]:
    """Return the best run at each optimum, best first, with the number of starts that led there.

    Heights that differ by less than ``resolution`` count as equal.
    """
    modes: list[Run] = []
    for run in sorted(runs, key=lambda run: -run.value):
        twin = next((mode for mode in modes if _same(problem, mode, run, direct, resolution)), None)
        if twin is None:
            modes.append(run)
        else:
            twin.starts += run.starts
    return modes
