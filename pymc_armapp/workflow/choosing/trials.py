"""Fit one candidate model, and weigh it.

A candidate's *evidence* is the probability of the data under it, averaged over its prior. It is
found at the posterior's modes, which the priors keep off the likelihood's ridges: first by
Laplace's approximation, and then, for a candidate near the lead, by importance sampling from
Student-t laws at those modes. The same weighted sample gives draws of its parameters.
"""

import gc
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pymc as pm
import scipy
from numpy.random import Generator

from pymc_armapp.analysis.likelihood import score_from
from pymc_armapp.backend.interpret import building
from pymc_armapp.backend.optimise import maximise
from pymc_armapp.core.components import Candidate, Evidence, Point, Trial
from pymc_armapp.core.conditioned import Conditioned, bind
from pymc_armapp.core.family import Data, Family, family_of
from pymc_armapp.core.process import opening_size
from pymc_armapp.core.tuning import IMPORTANCE_DRAWS
from pymc_armapp.data.arguments import sequences_in
from pymc_armapp.data.quiet import silenced
from pymc_armapp.inference.em import driver, multistart
from pymc_armapp.inference.em.iterate import Options, Run
from pymc_armapp.inference.em.problem import Problem
from pymc_armapp.inference.modes import LaplaceMixture
from pymc_armapp.inference.racing import LONG, race

#: A likelihood that leads this far from the posterior's mode, in log units, has a ridge.
_RIDGE, _MAX_STEPS = 5.0, 60
#: The starts that climb all the way, and the fewest draws of a posterior.
_FINALISTS, _FEWEST = 3, 40
#: A sample whose effective size is under this share is drawn again, from a refitted law.
_POOR = 0.25
#: About how far Laplace's approximation is from importance sampling.
_LAPLACE_ERROR = 0.5
#: The opening of a sequence that a held-out score is fitted to.
_TRAINING = 0.8


@dataclass(frozen=True)
class Plan:
    """How to fit a candidate.

    It starts from the ``inherited`` optima of other candidates, and from ``starts`` points made
    from the data, or else the centre of the priors. Below ``floor``, Laplace's evidence will do.
    Each sequence is scored after its ``first`` observed values, so that all candidates predict the
    same values.
    """

    starts: int
    inherited: Sequence[Point] = ()
    floor: float = np.inf
    first: int = 0
    draws: int = IMPORTANCE_DRAWS


def build_summed(family: Family, candidate: Candidate) -> pm.Model:
    """Return a model with its latent variables summed out, if they can be."""
    # A fit has a note of its own on missing counts, and any other error is raised again below.
    with silenced(), suppress(ValueError):
        return family.build(candidate, marginalize=True)
    return family.build(candidate)


class _Posterior(Problem):
    stable = True

    def __init__(self, data: Data, candidate: Candidate) -> None:
        super().__init__(build_summed(family_of(data), candidate), prior=True, jacobian=True)


def _modes(problem: Problem, plan: Plan, rng: Generator) -> LaplaceMixture:
    fresh = multistart.data_starts(problem, plan.starts, rng) if plan.starts else [problem.origin]
    warm = [problem.moved_to(fresh[0], point) for point in plan.inherited]
    # The shape of the rate takes many steps to learn, and differs little between explanations.
    explaining = ("mu", "gamma", "eta", "burst", "theta", "phi", "ar_")
    inherited = ((k, v) for point in plan.inherited[:1] for k, v in point.items())
    shape = {k: v for k, v in inherited if np.ndim(v) and not k.startswith(explaining)}
    starts = warm + [problem.moved_to(x, shape) for x in fresh]
    runs: list[Run]
    if problem.why_inexact:
        runs = driver.solve(problem, starts[:3], Options().rough(), rng)._runs
    else:
        runs = race(problem, starts, _FINALISTS)
    return LaplaceMixture.around(problem, runs)


def _sampled(modes: LaplaceMixture, most: int, rng: Generator) -> tuple[Evidence, np.ndarray]:
    """Return the evidence by importance sampling, and draws of the posterior."""
    # The posterior of a long record is all but normal, and each draw is dear.
    count = int(np.clip(most * LONG // modes.problem.size, _FEWEST, most))
    points, log_weights = modes.weighted(count, rng)
    if 1 / np.sum(scipy.special.softmax(log_weights) ** 2) < _POOR * count:
        refitted = modes.mixture.refitted(points, scipy.special.softmax(log_weights))
        points, log_weights = modes._replace(mixture=refitted).weighted(2 * count, rng)
    weights = scipy.special.softmax(log_weights)
    value = float(scipy.special.logsumexp(log_weights) - np.log(len(points)))
    evidence = Evidence(
        value, float(np.sqrt(max(weights @ weights - 1 / len(points), 0))), "importance"
    )
    levels = (np.arange(count) + rng.random()) / count
    picked = points[rng.permutation(weights.cumsum()[:-1].searchsorted(levels))]
    if weights @ weights > 1 / _FEWEST:  # a few points over and over would make the shares too sure
        return evidence, modes.moved(picked[:_FEWEST], rng)
    return evidence, picked[:IMPORTANCE_DRAWS]


def _maxima(modes: LaplaceMixture) -> tuple[list[np.ndarray], bool]:
    """Climb the likelihood from the leading modes. Tell too whether the best ran along a ridge."""
    problem = modes.problem
    if problem.why_inexact:
        return list(modes.peaks), False
    peaks = [
        maximise(problem.likelihood, x, 2e-4, shape, max_steps=_MAX_STEPS, radius=_RIDGE)
        for x, height, shape in zip(modes.peaks, modes.heights, modes.mixture.shapes, strict=True)
        if height > modes.heights[0] - 2 * driver.RIVAL
    ]
    peaks.sort(key=lambda peak: -peak.value)
    return [peak.x for peak in peaks], peaks[0].ridge or not peaks[0].converged


def _opening(conditioned: list[Conditioned], first: list[int], rng: Generator) -> float:
    """Return the log-likelihood of the values before some position in each sequence."""
    pairs = zip(conditioned, first, strict=True)
    heads = (bind(one.process, one.record.head(size)) for one, size in pairs if size > one.unscored)
    return float(sum(head.terms(rng).pointwise.sum() for head in heads))


def run_trial(data: Data, candidate: Candidate, plan: Plan, seed: int) -> Trial:
    """Fit and weigh a candidate."""
    rng = np.random.default_rng(seed)
    if sum(map(len, sequences_in(data))) > LONG:
        gc.collect()  # the last trial's graphs hold long arrays, in cycles
    with building(), silenced():
        problem = _Posterior(data, candidate)
        modes = _modes(problem, plan, rng)
        conditioned = problem.conditioned(modes.peaks[0])
        first = [max(opening_size(c.record.values, plan.first), c.unscored) for c in conditioned]
        # The values that only some candidates predict are taken out of the evidence again.
        opening = _opening(conditioned, first, rng)
        setting = family_of(data).setting
        odds = sum(
            own.log_odds_at(candidate, conditioned[0], setting) for own in candidate.components
        )
        evidence = Evidence(modes.log_evidence, _LAPLACE_ERROR, "laplace")
        points = modes.peaks[:0]
        if evidence.value - opening + odds + candidate.log_odds > plan.floor:
            if problem.why_inexact or problem.rows is not None:
                points = modes.scattered_points(_FEWEST // 2, rng)
            else:
                evidence, points = _sampled(modes, plan.draws, rng)
        maxima, ridge = _maxima(modes)
        best = problem.conditioned(maxima[0])
        if problem.why_inexact:
            value, stderr = score_from(best, first, rng)
        else:
            value = problem.likelihood(maxima[0])[0] - _opening(best, first, rng)
            stderr = 0.0
        origins = np.concatenate([c.expected_origins(20, rng)[c.unscored :] for c in conditioned])
        scored = (one.record.values[size:] for one, size in zip(conditioned, first, strict=True))
        return Trial(
            candidate,
            evidence._replace(value=float(evidence.value - opening + odds)),
            log_likelihood=value,
            stderr=stderr,
            parameters=len(problem.origin),
            size=sum(int(np.isfinite(values).sum()) for values in scored),
            ridge=ridge,
            peaks=[problem.point_of(x) for x in modes.peaks],
            maxima=[problem.point_of(x) for x in maxima],
            conditioned=conditioned,
            shares=origins.sum(axis=0) / origins.sum(),
            immigrant=origins[:, 0].astype(np.float32),
            draws=[problem.conditioned(x) for x in points],
        )


def held_out(data: Data, candidate: Candidate, plan: Plan, seed: int) -> float:
    """Refit a candidate to the opening of each sequence, and score the rest one step ahead."""
    rng = np.random.default_rng(seed)
    with building(), silenced():
        whole = _Posterior(data, candidate)
        records = [one.record for one in whole.conditioned(whole.origin)]
        sizes = [int(np.ceil(_TRAINING * len(record.values) - 1e-9)) for record in records]
        cut = [i for i, size in enumerate(sizes) if 1 < size < len(records[i].values)]
        if not cut:
            return np.nan
        problem = whole.on([r.head(sizes[i]) if i in cut else r for i, r in enumerate(records)])
        conditioned = whole.conditioned(_maxima(_modes(problem, plan, rng))[0][0])
        return score_from([conditioned[i] for i in cut], [sizes[i] for i in cut], rng)[0]
