"""The stepwise search among candidate models.

An MA part is a flexible way to add clustering, so it stands in for whatever a model lacks. Bursts
are therefore weighed only after the models without them have had their turn:

1. Change one feature of the best model without bursts at a time, until none helps. Then try
   the field's standard model, if the steps have not led there.
2. Add bursts to that model and to its simpler neighbours, since true bursts pass for features too.
3. While a model with bursts is near the lead, change its features in the same way.
4. Try every leading model both with and without bursts, so that the two have even prior odds.
5. If bursts lead clearly, try them at one size too.
6. Try the leader under each reading of a slow change, and go back to step 1 if one wins.
7. Sample again, and more, each model that the answer rests on but is still unsure of.

Each round depends only on the rounds before it, and each fit has a seed of its own, so the result
does not depend on how many workers share a round.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from pymc_armapp.backend.parallel import Interrupted, run_tasks
from pymc_armapp.core import tuning
from pymc_armapp.core.components import Candidate, Trial
from pymc_armapp.core.family import Family
from pymc_armapp.workflow.choosing.ranking import Ranking, seed_of
from pymc_armapp.workflow.choosing.trials import Plan, run_trial

#: The length of a usual search, from which the time left is first guessed.
_USUAL_FITS = 18
#: Some candidates, and the trial that they resemble.
Round = tuple[list[Candidate], Trial | None]


class Search:
    """Fits a family's candidates, round by round."""

    def __init__(
        self, family: Family, seed: int, executor: Executor | None, update: Callable[..., None]
    ) -> None:
        self.family, self.seed, self.executor, self.update = family, seed, executor, update
        self.ranking, self.fits = Ranking([]), 0
        #: The keys of the candidates that were fitted, and that each later step has visited.
        self.tried: set[str] = set()
        self.visited: set[tuple[str, str]] = set()

    def _first_visit(self, step: str, key: str) -> bool:
        new = (step, key) not in self.visited
        self.visited.add((step, key))
        return new

    def _new(self, candidates: Iterable[Candidate]) -> list[Candidate]:
        return list({c.key: c for c in candidates if c.key not in self.tried}.values())

    def _around(self, leader: Trial | None) -> list[Candidate]:
        if leader is None or not self._first_visit("expanded", leader.candidate.key):
            return []
        neighbours = self.family.neighbours(leader, self.ranking.trials)
        # A neighbour with bursts that fits far worse may have only missed the leader's mode.
        keys = {own.key for own in neighbours if own.bursts}
        return self._new(neighbours) + [
            trial.candidate
            for trial in self.ranking.trials
            if trial.candidate.key in keys
            and trial.parameters >= leader.parameters - 1
            and trial.log_likelihood < leader.log_likelihood - tuning.PAIRED
            and self._first_visit("retried", trial.candidate.key)
        ]

    def _twins(self, candidates: Iterable[Candidate]) -> list[Candidate]:
        return self._new(twin for one in candidates for twin in self.family.twins(one))

    def _steps(self) -> Iterator[Round]:
        """Yield what each step would fit next."""
        family, trials = self.family, self.ranking.trials
        yield self._new(family.opening()), None
        if not trials:
            return
        plain, bursting = (self.ranking.best(bursts=bursts) for bursts in (False, True))
        if bursting is not None or self.fits < family.limits[1]:
            yield self._around(plain), plain
        yield self._new(family.landmarks()), plain
        if plain is not None:
            simpler = family.simpler(plain) if bursting is None else []
            yield self._twins([plain.candidate, *simpler]), plain
        hopeful = [trial for trial in trials if trial.score > trials[0].score - tuning.HOPEFUL]
        if bursting is not None and bursting in hopeful:
            yield self._around(bursting) + self._twins([bursting.candidate]), bursting
            leading = (t.candidate for t in trials if t.score > trials[0].score - tuning.PAIRED)
            yield self._twins(leading), trials[0]
        for trial in hopeful:
            key = trial.candidate.key
            if ("expanded", key) not in self.visited and self._first_visit("refined", key):
                yield self._new(family.refined(trial)), trial
        if bursting is not None and (plain is None or bursting.score > plain.score + tuning.CLEAR):
            yield self._new(family.evenly_sized(bursting)), bursting
        yield self._new(family.readings(trials[0])), trials[0]

    def _plan(self, candidate: Candidate, parent: Trial | None) -> Plan:
        """Start from the parent's optima, and from more fresh points where bursts are new."""
        best = self.ranking.trials[0].score if self.ranking.trials else -np.inf
        inherited = [] if parent is None else parent.peaks[:2]
        starts = 1 if candidate.key in self.tried else 2
        if parent is not None and not candidate.bursts:
            starts = self.family.fresh_starts
        if candidate.bursts and (bursting := self.ranking.best(bursts=True)) is None:
            starts = 5
        elif candidate.bursts and bursting is not None and bursting is not parent:
            inherited = [*inherited[:1], inherited[0] | bursting.peaks[0]]
        return Plan(starts, inherited, best - tuning.HOPEFUL, self.family.first)

    def fit(self, plans: list[tuple[Candidate, Plan]], anew: bool = False) -> None:
        """Fit one round, and rank it. After Ctrl-C the fits that were done are ranked."""
        self.update(total=max(self.fits + len(plans), _USUAL_FITS if self.fits else 0))
        tasks = [(self.family.data, c, plan, seed_of(c, self.seed)) for c, plan in plans]
        done: dict = {}
        try:
            done = dict(enumerate(run_tasks(run_trial, tasks, self.executor, self.update)))
        except Interrupted as stop:
            done = stop.done
            raise
        finally:
            for index, result in done.items():
                self.tried.add(plans[index][0].key)
                self.ranking.add(plans[index][0], result, anew)
            self.fits += len(done)

    def _resample(self, trials: Iterable[Trial], draws: int = tuning.IMPORTANCE_DRAWS) -> None:
        plan = Plan(0, (), -np.inf, self.family.first, draws)
        self.fit([(t.candidate, replace(plan, inherited=t.peaks[:3])) for t in trials], anew=True)

    def _walk(self) -> None:
        ranking = self.ranking
        while found := next((own for own in self._steps() if own[0]), None):
            candidates, parent = found
            room = self.family.limits[0] - self.fits
            self.fit([(c, self._plan(c, parent)) for c in candidates[: max(room, 0)]])
            if len(candidates) > room:
                ranking.complete = False
                # Whatever is left out, the answer must know its rival readings.
                rest = self._new(self.family.readings(ranking.trials[0])) if ranking.trials else []
                self.fit([(c, self._plan(c, ranking.trials[0])) for c in rest])
                break
        if ranking.trials:
            pairs = zip(ranking.trials, ranking.weights, strict=True)
            self._resample([t for t, weight in pairs if not t.draws and weight > 3 * tuning.SLIGHT])
            if ranking.borderline:
                self._resample(ranking.sides, 4 * tuning.IMPORTANCE_DRAWS)

    def run(self) -> Ranking:
        """Go on until no step has a candidate left, or Ctrl-C."""
        if not self.family.opening():
            raise ValueError("No model has all these options. Check them against `steady`.")
        try:
            self._walk()
        except KeyboardInterrupt:
            if not self.ranking.trials:
                raise
            self.ranking.interrupted = True
        if not self.ranking.trials:
            raise next(iter(self.ranking.failures.values())).error
        return self.ranking

    def rank_given(self, model: Candidate) -> Ranking:
        """Fit a given model and its plain rivals, and order them by AIC."""
        candidates, first = self.family.plain_rivals(model)
        self.fit([(candidate, Plan(5, first=first)) for candidate in candidates])
        self.ranking.trials.sort(key=lambda trial: trial.parameters - trial.log_likelihood)
        return self.ranking
