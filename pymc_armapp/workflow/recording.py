"""The doubts that come from the recording: gaps, silences, rounded clocks and missing counts."""

from typing import cast

import numpy as np

from pymc_armapp.analysis.parameter_draws import Fitted, ParameterDraws, is_posterior
from pymc_armapp.core.lookup import latent_variables
from pymc_armapp.data import Events
from pymc_armapp.data.arguments import sequences_in
from pymc_armapp.data.silences import unexplained
from pymc_armapp.data.ties import rounding_matters
from pymc_armapp.inference.em.driver import approximation
from pymc_armapp.inference.em.problem import Problem
from pymc_armapp.workflow.options import Data, Options, are_counts
from pymc_armapp.workflow.trials import Candidate, Plan, Trial, run_trial

#: A share that moves by this much, or odds of bursts that change by this factor, are reported.
_MOVED, _SWAYED = 0.05, np.log(4)


def _event_records(data: Data) -> list[Events]:
    return [] if are_counts(data) else sequences_in(data)


def of_gaps(data: Data, options: Options) -> list[str]:
    """Return what declared gaps assume, and any silences that were not declared."""
    records = _event_records(data)
    notes = next(filter(None, map(unexplained, records)), [])
    if options.get("kind") != "poisson" and any(len(events.gaps) for events in records):
        notes.append(
            "Nothing is taken to happen in the gaps. If events went on unseen, those just after a "
            "gap may have parents in it, and are then counted as coming from outside."
        )
    return notes


def of_missing(fit: Fitted) -> list[str]:
    """Return how far the approximation across missing counts is from the exact likelihood."""
    if not are_counts(cast(Data, fit.data)) or (is_posterior(fit) and latent_variables(fit.model)):
        return []
    return approximation(next(iter(ParameterDraws(fit._point))))[1]


def _odds(trials: list[Trial]) -> float:
    return sum(trial.score if trial.candidate.bursts else -trial.score for trial in trials)


def of_spreading(fit: Fitted, options: Options, leaders: list[Trial], seed: int) -> list[str]:
    """Spread rounded times afresh, fit again, and return a note if the answer moves.

    ``leaders`` are a search's best trials with and without bursts, the better first.
    """
    data: Data = cast(Data, fit.data)
    records = _event_records(data)
    rounded = any(own._recorded is not None and rounding_matters(own._recorded) for own in records)
    if not rounded:
        return []
    if Problem(fit.model, False).why_inexact:
        return [
            "The times were rounded, and this model is too slow to fit again under another "
            "spreading of them. Fit it with a second seed, and see whether the answer holds."
        ]
    before = leaders or [run_trial(data, Candidate("", options), Plan(5), seed)]
    rng = np.random.default_rng([seed, 1])
    fresh = [events._respread(rng) for events in records]
    after = [run_trial(fresh, own.candidate, Plan(1, own.peaks[:2]), seed) for own in before]
    changes = []
    if (moved := np.abs(after[0].shares - before[0].shares).max()) > _MOVED:
        changes.append(f"moves a share by {100 * moved:.0f} points")
    if (
        len(before) == 2
        and _odds(before) * _odds(after) < 0
        and abs(_odds(before) - _odds(after)) > _SWAYED
    ):
        changes.append("reverses the verdict on bursts")
    return [
        f"The answer depends on how the rounded times were spread: another spreading "
        f"{' and '.join(changes)}. Use a finer clock, or bin the events and fit counts."
    ][: len(changes)]
