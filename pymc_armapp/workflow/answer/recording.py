"""The doubts that come from the recording: faults, rounded clocks and missing counts."""

from collections.abc import Iterator

import numpy as np

from pymc_armapp.analysis.parameter_draws import Fitted, is_posterior
from pymc_armapp.core import tuning
from pymc_armapp.core.components import Candidate, Trial
from pymc_armapp.core.conditioned import Conditioned
from pymc_armapp.core.doubts import Note, coded
from pymc_armapp.core.family import Family
from pymc_armapp.core.lookup import latent_variables
from pymc_armapp.data.messages import plural
from pymc_armapp.inference.em.driver import approximation
from pymc_armapp.inference.em.problem import Problem
from pymc_armapp.workflow.choosing.trials import Plan, run_trial

#: The codes of the faults in a record. One that leads withholds the verdict.
FAULTS = ("stray_times", "repeated_rows", "absent_zeros")
#: A share that moves by this much under another spreading is reported.
_MOVED = 0.05


def of_record(fit: Fitted, family: Family, centre: list[Conditioned], size: int) -> Iterator[Note]:
    """Yield the faults that no option settled, and how a record suits ``size`` parameters."""
    for fault in dict.fromkeys(own for record in family.records for own in record._faults):
        yield Note(fault.text, fault.code, fault.decisive)
    if (count := sum(map(len, family.records))) < 10 * size:
        yield Note(f"{plural(count, 'value')} cannot say much about so many parameters.", "short")
    if not (is_posterior(fit) and latent_variables(fit.model)):
        yield from coded("missing_counts", approximation(centre)[1])


def _odds(trials: list[Trial]) -> float:
    return sum(trial.score if trial.candidate.bursts else -trial.score for trial in trials)


def of_spreading(
    fit: Fitted, family: Family, model: Candidate, leaders: list[Trial], seed: int
) -> list[Note]:
    """Spread rounded times afresh, fit again, and return a note if the answer moves.

    ``leaders`` are a search's best trials with and without bursts, the better first.
    """
    if (fresh := family.respread(np.random.default_rng([seed, 1]))) is None:
        return []
    if Problem(fit.model, False).why_inexact:
        text = (
            "The times were rounded, and this model is too slow to fit again under another "
            "spreading of them. Fit it with a second seed, and see whether the answer holds."
        )
        return [Note(text, "rounding")]
    before = leaders or [run_trial(family.data, model, Plan(5), seed)]
    after = [run_trial(fresh, own.candidate, Plan(1, own.peaks[:2]), seed) for own in before]
    changes, odds = [], (_odds(before), _odds(after))
    if (moved := np.abs(after[0].shares - before[0].shares).max()) > _MOVED:
        changes.append(f"moves a share by {100 * moved:.0f} points")
    if len(before) == 2 and odds[0] * odds[1] < 0 and np.ptp(odds) > tuning.CLEAR:
        changes.append("reverses the verdict on bursts")
    text = (
        f"The answer depends on how the rounded times were spread: another spreading "
        f"{' and '.join(changes)}. Use a finer clock, or bin the events and fit counts."
    )
    return [Note(text, "rounding")] if changes else []
