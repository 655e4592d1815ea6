"""The fitted candidates of a search, and the weight that each has in the answer."""

import zlib
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import scipy

from pymc_armapp.backend.parallel import Failure
from pymc_armapp.core import tuning
from pymc_armapp.core.components import Candidate, Trial


def seed_of(candidate: Candidate, seed: int) -> int:
    """Return a candidate's own seed, which does not depend on when or where it is fitted."""
    return seed + zlib.crc32(candidate.key.encode())


@dataclass
class Ranking:
    """The trials, best first; the fits that failed; and whether the search ran to its end."""

    trials: list[Trial]
    failures: dict[Candidate, Failure] = field(default_factory=dict)
    complete: bool = True
    interrupted: bool = False

    @property
    def readings(self) -> dict[tuple[str, ...], list[int]]:
        """The positions of the trials that make each set of assumptions."""
        found = defaultdict(list)
        for position, trial in enumerate(self.trials):
            found[trial.candidate.reading].append(position)
        return found

    @property
    def weights(self) -> np.ndarray:
        """Each trial's probability: by the evidence within a reading, and tempered between them.

        Where something drifts, every reading is a crude picture of it, and the evidence between
        them grows with the size of the drift. So the whole gain over a steady model is capped.
        """
        scores, groups = np.array([trial.score for trial in self.trials]), self.readings.values()
        totals = np.array([scipy.special.logsumexp(scores[group]) for group in groups])
        steady = [not self.trials[group[0]].candidate.varies for group in groups]
        gain = totals.max() - totals[steady].max() if any(steady) else 0.0
        tempered = scipy.special.softmax(totals / max(gain / tuning.READING_GAIN, 1))
        for group, total, weight in zip(groups, totals, tempered, strict=True):
            scores[group] = weight * np.exp(scores[group] - total)
        return scores

    @property
    def burst_probability(self) -> float:
        """The total weight of the trials with bursts."""
        return min(float(self.weights @ [trial.candidate.bursts for trial in self.trials]), 1.0)

    @property
    def sides(self) -> list[Trial]:
        """The best trial without bursts and the best with them, as far as there are any."""
        return [trial for bursts in (False, True) if (trial := self.best(bursts=bursts))]

    @property
    def borderline(self) -> bool:
        """Whether the odds of bursts are within their Monte Carlo error of a verdict."""
        error = np.hypot.reduce([trial.evidence.stderr for trial in self.sides])
        return bool(
            abs(abs(scipy.special.logit(self.burst_probability)) - tuning.CLEAR) < 2 * error
        )

    @property
    def chosen(self) -> Trial:
        """The trial whose parameters are reported: the best, or a simpler one that fits as well.

        A feature that adds nothing at its maximum can still win some evidence, but it was not
        found, and its parameters are not determined.
        """
        top = self.trials[0]
        rivals = (
            trial
            for trial in self.trials
            if trial.score > top.score - tuning.HOPEFUL
            and trial.log_likelihood > top.log_likelihood - tuning.TIED_FIT
            and trial.candidate.bursts == top.candidate.bursts
        )
        return min(rivals, key=lambda trial: trial.parameters)

    def best(self, *, bursts: bool) -> Trial | None:
        """Return the best trial with bursts, or the best without."""
        return next((trial for trial in self.trials if trial.candidate.bursts == bursts), None)

    def add(self, candidate: Candidate, result: Trial | Failure, anew: bool = False) -> None:
        """Rank a result. Of two fits of one model, the better counts, unless it is fitted anew."""
        if isinstance(result, Failure):
            self.failures[candidate] = result
            return
        others = [trial for trial in self.trials if not anew or trial.candidate is not candidate]
        ranked = sorted([*others, result], key=lambda trial: -trial.score)
        best = {trial.candidate.name: trial for trial in reversed(ranked)}
        self.trials = [trial for trial in ranked if best[trial.candidate.name] is trial]
