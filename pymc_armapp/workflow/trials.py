"""Fit one candidate model, and weigh it.

A candidate's *evidence* is the probability of the data under it, averaged over its prior. It is
found at the posterior's modes, which the priors keep off the likelihood's ridges: first by
Laplace's approximation, and then, for a candidate near the lead, by importance sampling from
Student-t laws at those modes. The same weighted sample gives draws of its parameters.
"""

import gc
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
import scipy
from numpy.random import Generator

from pymc_armapp.analysis.likelihood import score_from
from pymc_armapp.backend.aliases import Tensor
from pymc_armapp.backend.interpret import building
from pymc_armapp.core.conditioned import Conditioned, bind
from pymc_armapp.core.process import opening_size
from pymc_armapp.data.arguments import sequences_in
from pymc_armapp.data.quiet import silenced
from pymc_armapp.inference.em import driver, multistart
from pymc_armapp.inference.em.iterate import Options as Settings
from pymc_armapp.inference.em.iterate import Run
from pymc_armapp.inference.em.optimise import maximise
from pymc_armapp.inference.em.problem import Problem
from pymc_armapp.inference.modes import Landscape
from pymc_armapp.inference.racing import LONG, race
from pymc_armapp.workflow.options import (
    Data,
    Options,
    are_counts,
    build_summed,
    has_bursts,
)

#: Values of the unconstrained variables, by name.
Point = dict[str, np.ndarray]
#: A likelihood that leads this far from the posterior's mode, in log units, has a ridge.
_LEASH = 5.0
_MAX_STEPS = 60
#: The width, in log units, over which the prior of the MA scale falls off.
_WALL = 0.25
#: The share of the default prior that `distinctness` keeps, and that its like for counts does,
#: by whether they are stationary.
_KEPT, _KEPT_OF_COUNTS = 0.6, {True: 0.4, False: 0.75}
#: The starts that climb all the way.
_FINALISTS = 3
_IMPORTANCE_DRAWS, _FEWEST = 160, 40
#: A sample that is worth less than this share of its size is drawn again, from a refitted law.
_POOR = 0.25
#: The opening of a sequence that a held-out score is fitted to.
_TRAINING = 0.8


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model to try. ``log_prior`` charges for features picked by looking at the data."""

    name: str
    options: Options
    log_prior: float = 0.0

    @cached_property
    def key(self) -> str:
        """Text that is the same for the same model."""
        return json.dumps(self.options, sort_keys=True)

    @property
    def bursts(self) -> bool:
        """Whether the model has an MA part."""
        return has_bursts(self.options)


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


@dataclass(eq=False)
class Trial:
    """A fitted candidate.

    ``peaks`` are the posterior's modes, best first, and ``conditioned`` the sequences at the best.
    There, ``shares`` are those of immigrants, MA and AR offspring, and ``immigrant`` is each scored
    value's expected number of the first. ``maxima`` are the likelihood's, and ``draws`` the
    sequences at draws from the posterior, if it was sampled.
    """

    candidate: Candidate
    log_evidence: float
    log_likelihood: float
    stderr: float
    parameters: int
    size: int
    ridge: bool
    peaks: list[Point]
    maxima: list[Point]
    conditioned: list[Conditioned]
    shares: np.ndarray
    immigrant: np.ndarray
    draws: list[list[Conditioned]] = field(default_factory=list)

    @property
    def score(self) -> float:
        """The log of the candidate's weight, up to a constant."""
        return self.log_evidence + self.candidate.log_prior


def _faint(log_size: Tensor) -> Tensor:
    return pt.softplus(-2 * log_size)


def distinctness(mu: Tensor, gamma: Tensor, scale: Tensor, longest: float) -> Tensor:
    """Return the log of the factor that favours distinct bursts, from the parameters' logs.

    Its mean over the default priors is about one, so it leaves the odds of bursts as they were.
    """
    beyond = pt.maximum(scale - np.log(longest), 0) / _WALL
    faint = _faint(gamma) + _faint(-mu - scale)
    return -faint - beyond**2 / 2 - np.log(_KEPT)


class _Posterior(Problem):
    """A candidate's posterior, under a prior by which bursts are distinct clusters.

    An MA part with under one offspring an immigrant, or whose clusters overlap, is as good as
    self-excitation, and one as slow as the record is a rising rate. Those explanations belong to
    the other candidates, so the prior falls off towards each.
    """

    stable = True

    def __init__(self, data: Data, candidate: Candidate) -> None:
        self.longest, self.kept = np.inf, _KEPT_OF_COUNTS["stationary" not in candidate.options]
        if not are_counts(data):
            spans = [np.ptp(events.window) for events in sequences_in(data)]
            self.longest = max(max(spans) / 10, 20 * sum(spans) / sum(map(len, sequences_in(data))))
        super().__init__(build_summed(data, candidate.options), prior=True, jacobian=True)

    def _log_priors(self) -> list[Tensor]:
        terms = super()._log_priors()
        logs = {rv.name: value for rv, value in zip(self.free, self.values, strict=True)}
        if logs.keys() >= {"mu", "gamma", "ma_scale"}:
            mu, gamma = logs["mu"], logs["gamma"]
            if mu.ndim:  # of all the types together
                mu, gamma = pt.log(pt.exp(mu).sum()), pt.log(pt.exp(mu + gamma).sum())
                gamma -= mu
            terms.append(distinctness(mu, gamma, logs["ma_scale"], self.longest))
        if "theta" in logs:
            sizes = pt.log(pt.exp(logs["theta"]).sum(axis=-1))
            terms.append(-(_faint(sizes) + np.log(self.kept)).sum())
        return terms


def _starts(problem: Problem, plan: Plan, rng: Generator) -> list[np.ndarray]:
    fresh = multistart.data_starts(problem, plan.starts, rng) if plan.starts else [problem.origin]
    warm = [problem.moved_to(fresh[0], point) for point in plan.inherited]
    # The shape of the rate takes many steps to learn, and differs little between explanations.
    shape = {k: v for point in plan.inherited[:1] for k, v in point.items() if np.ndim(v)}
    explaining = (
        ("mu", "gamma", "eta", "burst") if "type" in problem.model.coords else ("theta", "phi")
    )
    shape = {k: v for k, v in shape.items() if not k.startswith(explaining)}
    return warm + [problem.moved_to(x, shape) for x in fresh]


def _modes(problem: Problem, starts: list[np.ndarray], rng: Generator) -> list[Run]:
    if problem.why_inexact:
        return driver.solve(problem, starts[:3], Settings().rough(), rng)._runs
    return race(problem, starts, _FINALISTS)


def _sampled(landscape: Landscape, rng: Generator) -> tuple[float, np.ndarray]:
    """Return the log evidence by importance sampling, and as many draws of the posterior."""
    # The posterior of a long record is all but normal, and each draw is dear.
    count = int(
        np.clip(_IMPORTANCE_DRAWS * LONG // landscape.problem.size, _FEWEST, _IMPORTANCE_DRAWS)
    )
    points, log_weights = landscape.weighted(count, rng)
    if 1 / np.sum(scipy.special.softmax(log_weights) ** 2) < _POOR * count:
        bumps = landscape.bumps.refitted(points, scipy.special.softmax(log_weights))
        points, log_weights = landscape._replace(bumps=bumps).weighted(2 * count, rng)
    levels = (np.arange(count) + rng.random()) / count
    picked = scipy.special.softmax(log_weights).cumsum()[:-1].searchsorted(levels)
    return float(scipy.special.logsumexp(log_weights) - np.log(len(points))), points[
        rng.permutation(picked)
    ]


def _maxima(landscape: Landscape) -> tuple[list[np.ndarray], bool]:
    """Climb the likelihood from the leading modes. Tell too whether the best ran along a ridge."""
    problem, peaks = landscape.problem, []
    if problem.why_inexact:
        return list(landscape.peaks), False
    for x, height, shape in zip(*landscape[1:3], landscape.bumps.shapes, strict=True):
        if height > landscape.heights[0] - 2 * driver.RIVAL:
            peaks.append(
                maximise(problem.likelihood, x, 2e-4, shape, max_steps=_MAX_STEPS, leash=_LEASH)
            )
    peaks.sort(key=lambda peak: -peak.value)
    return [peak.x for peak in peaks], peaks[0].ridge or not peaks[0].converged


def _opening(conditioned: list[Conditioned], first: list[int], rng: Generator) -> float:
    """Return the log-likelihood of the values before some position in each sequence."""
    pairs = [
        (one, size) for one, size in zip(conditioned, first, strict=True) if size > one.unscored
    ]
    heads = (bind(one.process, one.record.head(size)) for one, size in pairs)
    return float(sum(head.terms(rng).pointwise.sum() for head in heads))


def run_trial(data: Data, candidate: Candidate, plan: Plan, seed: int) -> Trial:
    """Fit and weigh a candidate."""
    rng = np.random.default_rng(seed)
    if sum(map(len, sequences_in(data))) > LONG:
        gc.collect()  # the last trial's graphs hold long arrays, in cycles
    with building(), silenced():
        problem = _Posterior(data, candidate)
        landscape = Landscape.around(problem, _modes(problem, _starts(problem, plan, rng), rng))
        conditioned = problem.conditioned(landscape.peaks[0])
        first = [
            max(opening_size(one.record.values, plan.first), one.unscored) for one in conditioned
        ]
        # The values that only some candidates predict are taken out of the evidence again.
        opening = _opening(conditioned, first, rng)
        evidence, draws = landscape.log_evidence, []
        if evidence - opening + candidate.log_prior > plan.floor:
            if problem.why_inexact or problem.rows is not None:
                points = landscape.scattered_points(_IMPORTANCE_DRAWS // 8, rng)
            else:
                evidence, points = _sampled(landscape, rng)
            draws = [problem.conditioned(x) for x in points]
        maxima, ridge = _maxima(landscape)
        best = problem.conditioned(maxima[0])
        if problem.why_inexact:
            value, stderr = score_from(best, first, rng)
        else:
            value, stderr = problem.likelihood(maxima[0])[0] - _opening(best, first, rng), 0.0
        origins = np.concatenate(
            [one.expected_origins(20, rng)[one.unscored :] for one in conditioned]
        )
        return Trial(
            candidate,
            log_evidence=float(evidence - opening),
            log_likelihood=value,
            stderr=stderr,
            parameters=len(problem.origin),
            size=sum(
                int(np.isfinite(one.record.values[own:]).sum())
                for one, own in zip(conditioned, first, strict=True)
            ),
            ridge=ridge,
            peaks=[problem.point_of(x) for x in landscape.peaks],
            maxima=[problem.point_of(x) for x in maxima],
            conditioned=conditioned,
            shares=origins.sum(axis=0) / origins.sum(),
            immigrant=origins[:, 0].astype(np.float32),
            draws=draws,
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
        landscape = Landscape.around(problem, _modes(problem, _starts(problem, plan, rng), rng))
        conditioned = whole.conditioned(_maxima(landscape)[0][0])
        return score_from([conditioned[i] for i in cut], [sizes[i] for i in cut], rng)[0]
