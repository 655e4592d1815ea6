"""The stepwise search among candidate models.

An MA part is a flexible way to add clustering, so it stands in for whatever a model lacks. Bursts
are therefore weighed only after the models without them have had their turn:

1. Change one feature of the best model without bursts at a time, until none helps. Then try
   the field's standard model, if the steps have not led there.
2. Add bursts to that model and to its simpler neighbours, since true bursts pass for features too.
3. While a model with bursts is near the lead, change its features in the same way.
4. Try every leading model both with and without bursts, so that the two have even prior odds.
5. If bursts lead clearly, try them at one size too, and go back to step 3 if that wins.

Each round depends only on the rounds before it, and each fit has a seed of its own, so the result
does not depend on how many workers share a round.
"""

import zlib
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import scipy

from pymc_armapp.backend.parallel import Failure, Interrupted, run_tasks
from pymc_armapp.workflow.options import Data
from pymc_armapp.workflow.trials import Candidate, Plan, Trial, run_trial

#: The length of a usual search, from which the time left is first guessed.
_USUAL_FITS = 12
#: How far behind the lead, in log evidence, a model is still improved, sampled, and paired.
_HOPEFUL, _SAMPLED, _PAIRED = 4.5, 4.5, 2.5
#: The log odds by which bursts must lead before their law of sizes is questioned.
_CLEAR = np.log(4)
#: Two models are tied within these log odds, and this much log-likelihood.
_TIED_ODDS, _TIED_FIT = np.log(3), 0.5


class Space(Protocol):
    """The candidates for one record, and which lie next to which."""

    #: The values that open each sequence, after which every candidate predicts the rest.
    first: int
    #: The most fits in a search, and the most that are made before bursts are tried.
    limits: tuple[int, int]
    #: The fresh starts of a candidate without bursts that has a parent's optimum too.
    calm_starts: int

    def opening(self) -> list[Candidate]:
        """Return the simplest candidates."""

    def landmarks(self) -> list[Candidate]:
        """Return the candidates that are tried wherever the steps have led."""

    def neighbours(self, trial: Trial, trials: Sequence[Trial]) -> list[Candidate]:
        """Return what differs from a trial in one feature, other than in having bursts."""

    def refined(self, trial: Trial) -> list[Candidate]:
        """Return the same candidate with its edges where its own fit would put them."""

    def evenly_sized(self, trial: Trial) -> list[Candidate]:
        """Return the same candidate with bursts that vary less in size, if there is one."""

    def simpler(self, trial: Trial) -> list[Candidate]:
        """Return the candidates without the features that bursts can pass for."""

    def twins(self, candidate: Candidate) -> list[Candidate]:
        """Return the same candidate with bursts, or without them, unless that is held fixed."""


@dataclass
class Ranking:
    """The trials, best first; the fits that failed; and whether the search ran to its end."""

    trials: list[Trial]
    failures: dict[str, Failure] = field(default_factory=dict)
    complete: bool = True
    interrupted: bool = False

    @property
    def weights(self) -> np.ndarray:
        """Each trial's posterior probability."""
        return scipy.special.softmax([trial.score for trial in self.trials])

    @property
    def chosen(self) -> Trial:
        """The trial whose parameters are reported: the best, or a simpler one that fits as well.

        A feature that adds nothing at its maximum can still win a little evidence, but it was not
        found, and its parameters are not determined.
        """
        top = self.trials[0]
        rivals = (
            trial
            for trial in self.trials
            if trial.score > top.score - _TIED_ODDS
            and trial.log_likelihood > top.log_likelihood - _TIED_FIT
            and trial.candidate.bursts == top.candidate.bursts
        )
        return min(rivals, key=lambda trial: trial.parameters)

    def best(self, *, bursts: bool) -> Trial | None:
        """Return the best trial with bursts, or the best without."""
        return next((trial for trial in self.trials if trial.candidate.bursts == bursts), None)


def seed_of(candidate: Candidate, seed: int) -> int:
    """Return a candidate's own seed, which does not depend on when or where it is fitted."""
    return seed + zlib.crc32(candidate.key.encode())


class _Search:
    def __init__(self, space: Space) -> None:
        self.space, self.ranking = space, Ranking([])
        self.tried: set[str] = set()
        self.expanded: set[str] = set()
        self.refined: set[str] = set()
        self.retried: set[str] = set()
        self.fits = 0

    def _new(self, candidates: Iterable[Candidate]) -> list[Candidate]:
        return list({c.key: c for c in candidates if c.key not in self.tried}.values())

    def _around(self, trial: Trial | None) -> list[Candidate]:
        if trial is None or trial.candidate.key in self.expanded:
            return []
        self.expanded.add(trial.candidate.key)
        neighbours = self.space.neighbours(trial, self.ranking.trials)
        return self._new(neighbours) + self._second_chances(trial, neighbours)

    def _second_chances(self, leader: Trial, neighbours: list[Candidate]) -> list[Candidate]:
        """Return the neighbours with bursts that may have only missed the leader's mode."""
        keys = {own.key for own in neighbours if own.bursts} - self.retried
        again = [
            trial.candidate
            for trial in self.ranking.trials
            if trial.candidate.key in keys
            and trial.parameters >= leader.parameters - 1
            and trial.log_likelihood < leader.log_likelihood - _PAIRED
        ]
        self.retried.update(own.key for own in again)
        return again

    def _twins(self, candidates: Iterable[Candidate]) -> list[Candidate]:
        return self._new(twin for one in candidates for twin in self.space.twins(one))

    def next_round(self) -> tuple[list[Candidate], Trial | None]:
        """Return the candidates to fit next, and the trial that they resemble."""
        trials = self.ranking.trials
        if not trials:
            return self._new(self.space.opening()), None
        calm, bursting = (self.ranking.best(bursts=bursts) for bursts in (False, True))
        waiting = bursting is None and self.fits >= self.space.limits[1]
        if not waiting and (found := self._around(calm)):
            return found, calm
        if found := self._new(self.space.landmarks()):
            return found, calm
        if calm is not None:
            simpler = self.space.simpler(calm) if bursting is None else []
            if found := self._twins([calm.candidate, *simpler]):
                return found, calm
        hopeful = [trial for trial in trials if trial.score > trials[0].score - _HOPEFUL]
        if bursting in hopeful:
            if found := self._around(bursting) + self._twins([bursting.candidate]):
                return found, bursting
            leading = (t.candidate for t in trials if t.score > trials[0].score - _PAIRED)
            if found := self._twins(leading):
                return found, trials[0]
        for trial in hopeful:
            if trial.candidate.key not in self.expanded | self.refined:
                self.refined.add(trial.candidate.key)
                if found := self._new(self.space.refined(trial)):
                    return found, trial
        if bursting is not None and (calm is None or bursting.score > calm.score + _CLEAR):
            return self._new(self.space.evenly_sized(bursting)), bursting
        return [], None

    def plan(self, candidate: Candidate, parent: Trial | None) -> Plan:
        """Start from the parent's optima, and from more fresh points where bursts are new."""
        best = self.ranking.trials[0].score if self.ranking.trials else -np.inf
        inherited = [] if parent is None else parent.peaks[:2]
        starts = 1 if candidate.key in self.retried else 2
        if parent is not None and not candidate.bursts:
            starts = self.space.calm_starts
        if candidate.bursts and (bursting := self.ranking.best(bursts=True)) is None:
            starts = 5
        elif candidate.bursts and bursting is not None and bursting is not parent:
            inherited = [*inherited[:1], inherited[0] | bursting.peaks[0]]
        return Plan(starts, inherited, best - _SAMPLED, self.space.first)

    def record(self, candidate: Candidate, result: Trial | Failure) -> None:
        """Rank a result. Of two fits of one model, or with other edges, the better counts."""
        self.tried.add(candidate.key)
        self.fits += 1
        if isinstance(result, Failure):
            self.ranking.failures[candidate.name] = result
            return
        ranked = sorted([*self.ranking.trials, result], key=lambda trial: -trial.score)
        best = {trial.candidate.name: trial for trial in reversed(ranked)}
        self.ranking.trials = [trial for trial in ranked if best[trial.candidate.name] is trial]


def search(
    data: Data, space: Space, seed: int, executor: Executor | None, update: Callable[..., None]
) -> Ranking:
    """Fit candidates, round by round, until no neighbour of the leaders is left, or Ctrl-C."""
    state = _Search(space)
    try:
        while _round(state, data, seed, executor, update):
            pass
    except KeyboardInterrupt:
        if not state.ranking.trials:
            raise
        state.ranking.interrupted = True
    if not state.ranking.trials:
        raise next(iter(state.ranking.failures.values())).error
    return state.ranking


def _round(
    state: _Search, data: Data, seed: int, executor: Executor | None, update: Callable[..., None]
) -> bool:
    """Fit the next round, and tell whether there was one."""
    candidates, parent = state.next_round()
    if len(candidates) > (room := state.space.limits[0] - state.fits):
        candidates, state.ranking.complete = candidates[:room], False
    leader = f"best so far: {state.ranking.trials[0].candidate.name}" if parent else ""
    update(total=max(state.fits + len(candidates), _USUAL_FITS), description=leader)
    tasks = [(data, c, state.plan(c, parent), seed_of(c, seed)) for c in candidates]
    try:
        results = run_tasks(run_trial, tasks, executor, update)
    except Interrupted as stop:
        for index, result in stop.done.items():
            state.record(candidates[index], result)
        raise
    for candidate, result in zip(candidates, results, strict=True):
        state.record(candidate, result)
    return bool(candidates)
