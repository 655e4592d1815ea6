"""From a ranking of candidates to the answer: the table, the averaged shares and the doubts."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pymc_armapp.analysis.compare import criteria
from pymc_armapp.analysis.residuals import tested
from pymc_armapp.analysis.shares import (
    ShareDraws,
    affordable_draws,
    draw_shares,
    in_origins,
    share_table,
)
from pymc_armapp.backend.parallel import progress, run_tasks, workers
from pymc_armapp.core.conditioned import Conditioned
from pymc_armapp.core.protocols import origin_names
from pymc_armapp.data.messages import plural
from pymc_armapp.workflow import wording
from pymc_armapp.workflow.options import Data
from pymc_armapp.workflow.search import Ranking, seed_of
from pymc_armapp.workflow.trials import Plan, Trial, held_out

#: A candidate with less weight than this enters the shares at its mode alone.
_SLIGHT = 0.01
_FEWEST_DRAWS = 16


def comparison(ranking: Ranking, weighed: bool) -> pd.DataFrame:
    """Tabulate the trials in their order. ``held_out`` is left empty."""
    rows = {
        trial.candidate.name: criteria(
            trial.log_likelihood, trial.stderr, trial.parameters, trial.size
        )
        for trial in ranking.trials
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    table.insert(4, "delta_aic", table["aic"] - table["aic"].min())
    table = table.assign(held_out=np.nan, weight=ranking.weights if weighed else np.nan)
    origins = origin_names(len(ranking.chosen.shares))
    table[list(origins)] = [in_origins(trial.shares, len(origins)) for trial in ranking.trials]
    return table.assign(
        bursts=[trial.candidate.bursts for trial in ranking.trials],
        log_evidence=[trial.score if weighed else np.nan for trial in ranking.trials],
        ridge=[trial.ridge for trial in ranking.trials],
    )


def held_out_scores(
    data: Data, trials: Sequence[Trial], seed: int, cores: int, progressbar: bool
) -> pd.Series:
    """Return the held-out score of some trials, by name; NaN where the refit fails."""
    tasks = [(data, t.candidate, Plan(1, t.peaks[:2]), seed_of(t.candidate, seed)) for t in trials]
    with workers(cores) as pool, progress("Held-out fits", len(tasks), progressbar) as update:
        scores = run_tasks(held_out, tasks, pool, update)
    values = [own if isinstance(own, float) else np.nan for own in scores]
    return pd.Series(values, [trial.candidate.name for trial in trials])


def averaged_shares(
    ranking: Ranking, posterior: Sequence[Sequence[Conditioned]] | None, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the shares averaged over the trials, and those of the leading ones by name.

    ``posterior`` holds draws of the chosen trial that replace its importance sample.
    """
    count = affordable_draws(sum(one.size for one in ranking.trials[0].conditioned))
    sides = [ranking.best(bursts=bursts) for bursts in (False, True)]
    found: list[ShareDraws] = []
    leaders = {}
    for trial, weight in zip(ranking.trials, ranking.weights, strict=True):
        draws = (posterior if trial is ranking.chosen else None) or trial.draws
        if draws and (weight >= _SLIGHT or trial in sides):
            own = draw_shares(draws, max(int(weight * count), _FEWEST_DRAWS), rng)
        else:
            own = ShareDraws(trial.shares, trial.shares[None])
        found.append(ShareDraws(*(in_origins(part, len(ranking.chosen.shares)) for part in own)))
        if weight >= _SLIGHT or trial in sides:
            leaders[trial.candidate.name] = share_table(found[-1:])
    return share_table(found, list(ranking.weights)), pd.concat(leaders, names=["model"])


def search_notes(ranking: Ranking) -> list[str]:
    """Return what the search left undone."""
    notes = [
        f"The comparison leaves out {name}: {str(failure.error).rstrip('.')}."
        for name, failure in ranking.failures.items()
    ]
    if ranking.interrupted:
        notes.append(
            f"{wording.CUT_SHORT} after {plural(len(ranking.trials), 'model')}, so a better one "
            "may not have been tried."
        )
    elif not ranking.complete:
        notes.append(
            "The search stopped at its limit on the number of fits, so a better model may lie "
            "beyond them. Give the options that you are sure of, with `search=True`."
        )
    return notes


def misfit(ranking: Ranking, seed: int) -> str:
    """Say whether any other trial passes the residual tests, which the chosen one fails."""
    for trial, weight in zip(ranking.trials, ranking.weights, strict=True):
        if trial is not ranking.chosen and not wording.failed_tests(
            tested([trial.conditioned], seed)
        ):
            return (
                f"{wording.BEST_FAILS} The best that passes is {trial.candidate.name}, with a "
                f"weight of {weight:.1%}. Read the shares with care."
            )
    return (
        f"{wording.NONE_PASSES} Something in these data is in none of the models, and bursts can "
        "stand in for it, so the shares may be wrong by more than their intervals."
    )
