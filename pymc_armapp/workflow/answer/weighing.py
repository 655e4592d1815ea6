"""From a ranking of candidates to the answer: its tables, and the doubts about it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import scipy

from pymc_armapp.analysis.compare import criteria
from pymc_armapp.analysis.residuals import Residuals, tested
from pymc_armapp.analysis.shares import affordable_draws, in_origins
from pymc_armapp.backend.parallel import progress, run_tasks, workers
from pymc_armapp.core import tuning
from pymc_armapp.core.components import Candidate, Trial
from pymc_armapp.core.conditioned import Conditioned
from pymc_armapp.core.doubts import Note
from pymc_armapp.core.family import Data, Family
from pymc_armapp.core.protocols import origin_names
from pymc_armapp.data.messages import plural
from pymc_armapp.data.writing import chance, joined
from pymc_armapp.workflow.answer import episodes
from pymc_armapp.workflow.answer.tally import Average, Tally
from pymc_armapp.workflow.choosing.ranking import Ranking, seed_of
from pymc_armapp.workflow.choosing.trials import Plan, held_out

_FEWEST_DRAWS, _BOUNDS = 24, ["estimate", "lower", "upper"]


def _no_shares() -> pd.DataFrame:
    return pd.DataFrame(np.nan, origin_names(), _BOUNDS)


@dataclass
class Tables:
    """What an answer holds beside the chosen model's estimates. What it lacks is None.

    ``leaders`` has the shares under each leading model, ``features`` the weight and the best score
    of each feature that was tried, ``links`` those between types on the other side of the question
    of common shocks, and ``by_value`` each value's origins.
    """

    shares: pd.DataFrame = field(default_factory=_no_shares)
    origins: pd.DataFrame | None = None
    sensitivity: pd.DataFrame | None = None
    episodes: pd.DataFrame | None = None
    comparison: pd.DataFrame | None = None
    leaders: pd.DataFrame | None = None
    features: pd.DataFrame | None = None
    links: pd.DataFrame | None = None
    by_value: pd.DataFrame | None = None


def in_words(model: Candidate) -> str:
    """Describe a model by its features."""
    return ", ".join(model.topics) or "independent events at a steady rate"


def reading_of(model: Candidate) -> str:
    """Say what a model assumes of slow changes."""
    steady = [] if model.varies else ["the outside rate and transmission are steady"]
    return joined([*model.reading, *steady])


def comparison(ranking: Ranking, weighed: bool) -> pd.DataFrame:
    """Tabulate the trials in their order. ``held_out`` is left empty."""
    trials = ranking.trials
    rows = [criteria(t.log_likelihood, t.stderr, t.parameters, t.size) for t in trials]
    table = pd.DataFrame(rows, pd.Index([t.candidate.name for t in trials], name="model"))
    table.insert(4, "delta_aic", table["aic"] - table["aic"].min())
    table = table.assign(held_out=np.nan, weight=ranking.weights if weighed else np.nan)
    origins = origin_names(len(ranking.chosen.shares))
    table[list(origins)] = [in_origins(trial.shares, len(origins)) for trial in trials]
    return table.assign(
        bursts=[trial.candidate.bursts for trial in trials],
        log_evidence=[trial.score if weighed else np.nan for trial in trials],
        ridge=[trial.ridge for trial in trials],
        log_evidence_stderr=[trial.evidence.stderr if weighed else np.nan for trial in trials],
        description=[in_words(trial.candidate) for trial in trials],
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


def of_one_model(tally: Tally, coupled: bool, model: Candidate, family: Family) -> Tables:
    """Return the answer that assumes one model."""
    average = Average([tally], np.ones(1), coupled)
    shares, index = average.table(), pd.Index([reading_of(model)], name="reading")
    sensitivity = shares.iloc[:1].set_axis(index).assign(weight=1.0, allowed=True)
    found = episodes.located(average, family)
    return Tables(shares, average.table(True), sensitivity, found, by_value=average.by_value())


def _features(ranking: Ranking) -> pd.DataFrame:
    pairs = zip(ranking.trials, ranking.weights, strict=True)
    rows = [(topic, weight, t.score) for t, weight in pairs for topic in t.candidate.topics]
    table = pd.DataFrame(rows, columns=["feature", "weight", "score"])
    return table.groupby("feature", sort=False).agg({"weight": "sum", "score": "max"})


def _spanning(table: pd.DataFrame, allowed: Sequence[pd.DataFrame]) -> pd.DataFrame:
    ends = pd.concat([table, *allowed]).groupby(level=0).agg({"lower": "min", "upper": "max"})
    return table.assign(**ends)


def averaged(
    ranking: Ranking,
    posterior: Sequence[Sequence[Conditioned]] | None,
    family: Family,
    rng: np.random.Generator,
) -> Tables:
    """Return the answer of a search. Draws of the chosen trial's ``posterior`` replace its own."""
    count, weights = affordable_draws(ranking.trials[0].size), ranking.weights
    heads = [ranking.trials[group[0]] for group in ranking.readings.values()]
    shown = [*ranking.sides, ranking.chosen]
    # Together, the trials of least weight could not move a share by a point.
    slight = np.argsort(weights)[np.cumsum(np.sort(weights)) < tuning.SLIGHT / 2]
    kept = [i for i, t in enumerate(ranking.trials) if i not in slight or t in (*heads, *shown)]
    trials, tallies = [ranking.trials[i] for i in kept], []
    for trial, weight in zip(trials, weights[kept], strict=True):
        draws = (posterior if trial is ranking.chosen else None) or trial.draws
        size = max(int(count * weight / weights.max()), _FEWEST_DRAWS if draws else 4)
        tallies.append(Tally.of(draws or [trial.conditioned], size, rng))
    average = Average(tallies, weights[kept] / weights[kept].sum(), len(ranking.chosen.shares) > 3)
    groups = [
        [k for k, t in enumerate(trials) if t.candidate.reading == head.candidate.reading]
        for head in heads
    ]
    readings, totals = (
        [*map(average.among, groups)],
        np.array([average.weights[g].sum() for g in groups]),
    )
    allowed = totals >= tuning.ALLOWED * totals.max()
    index = pd.Index([reading_of(head.candidate) for head in heads], name="reading")
    sensitivity = pd.DataFrame([own.table().iloc[0] for own in readings], index).assign(
        weight=totals,
        allowed=allowed,
        log_likelihood=[head.log_likelihood for head in heads],
        log_evidence=[head.score for head in heads],
        model=[head.candidate.name for head in heads],
    )
    leading = (k for k, t in enumerate(trials) if average.weights[k] >= tuning.SLIGHT or t in shown)
    leaders = {trials[k].candidate.name: average.among([k]).table() for k in leading}
    spanned = [own for own, wanted in zip(readings, allowed, strict=True) if wanted]
    shares, origins = (
        _spanning(average.table(f), [r.table(f) for r in spanned]) for f in (False, True)
    )
    return Tables(
        shares=shares,
        origins=origins,
        sensitivity=sensitivity,
        episodes=episodes.located(average, family),
        comparison=comparison(ranking, weighed=True),
        leaders=pd.concat(leaders, names=["model"]),
        features=_features(ranking),
        by_value=average.by_value(),
    )


def is_undecided(probability: float, most: float) -> bool:
    """Tell whether the data leave bursts open, given the upper bound on their share."""
    odds = scipy.special.logit(probability)
    return bool(odds < tuning.CLEAR and (odds > -tuning.CLEAR or most > tuning.MUCH))


def _of_bursts(ranking: Ranking, family: Family, shares: pd.DataFrame) -> Iterator[Note]:
    probability, most = ranking.burst_probability, shares.loc["ma", "upper"]
    fitted = {trial.candidate.key for trial in ranking.trials}
    twins = {twin.key for twin in family.twins(ranking.trials[0].candidate)} - fitted
    if twins & {candidate.key for candidate in ranking.failures}:
        side = "without" if ranking.trials[0].candidate.bursts else "with"
        text = (
            f"This fit could not tell whether there are bursts: the best model {side} them could "
            "not be fitted, so the shares leave that explanation out."
        )
        yield Note(text, "bursts_untested", leads=True)
    elif len(ranking.sides) == 2 and (is_undecided(probability, most) or ranking.borderline):
        text = (
            f"The data cannot tell whether there are bursts: their probability is "
            f"{chance(probability)}, and they could make up {most:.0%} of the events. The shares "
            "average over both explanations, so read their intervals."
        )
        yield Note(text, "undecided", leads=True)


def _of_readings(sensitivity: pd.DataFrame, steady: set[str]) -> Iterator[Note]:
    allowed = sensitivity[sensitivity["allowed"]].sort_values("estimate")
    width = allowed["upper"].max() - allowed["lower"].min()
    if len(allowed) > 1 and max(np.ptp(allowed["estimate"]), width / 2) > tuning.WIDELY:
        shown = allowed.iloc[np.unique(np.linspace(0, len(allowed) - 1, 4).round().astype(int))]
        each = (
            f"If {row.Index}, {row.estimate:.0%} did ({100 * row.lower:.0f} to {row.upper:.0%})."
            for row in shown.itertuples()
        )
        text = (
            "These data cannot tell how much came from outside, as several readings fit them. "
            f"{' '.join(each)} The origins of a sample of the events would settle it."
        )
        advice = (
            " So would knowing that one part does not change: give `steady='outside'` or "
            "`steady='transmission'`."
        )
        yield Note(text + advice * (not steady), "readings", leads=True)


def open_questions(ranking: Ranking, family: Family, tables: Tables) -> list[Note]:
    """Return what the data do not settle."""
    assert tables.sensitivity is not None
    return [
        *_of_readings(tables.sensitivity, family.steady),
        *_of_bursts(ranking, family, tables.shares),
    ]


def left_undone(ranking: Ranking) -> Iterator[Note]:
    """Yield what the search left undone."""
    for candidate, failure in ranking.failures.items():
        cause = str(failure.error).rstrip(".")
        yield Note(
            f"The comparison leaves out the model with {in_words(candidate)}: {cause}.",
            "failed_model",
        )
    if ranking.interrupted:
        done = plural(len(ranking.trials), "model")
        text = f"The search was interrupted after {done}, so a better one may not have been tried."
        yield Note(text, "cut_short", leads=True)
    elif not ranking.complete:
        text = (
            "The search stopped at its limit on the number of fits, so a better model may lie "
            "beyond them. Give the options that you are sure of, with `search=True`."
        )
        yield Note(text, "search_limit")


def failed_tests(checks: Residuals) -> list[str]:
    """Name what the residuals fail on."""
    tests = {"their distribution": checks.ks_pvalue, "their independence": checks.serial_pvalue}
    return [name for name, p in tests.items() if p < tuning.TEST_LEVEL]


def misfit(ranking: Ranking, seed: int) -> Note:
    """Say whether any other trial passes the residual tests, which the chosen one fails."""
    for trial, weight in zip(ranking.trials[:20], ranking.weights, strict=False):
        if trial is not ranking.chosen and not failed_tests(tested([trial.conditioned], seed)):
            text = (
                "The best candidate fails the residual tests. The best that passes has "
                f"{in_words(trial.candidate)}, and a weight of {weight:.1%}. Read the shares with "
                "care."
            )
            return Note(text, "misfit", leads=True)
    text = (
        "No leading candidate passes the residual tests. Something in these data is in none of the "
        "models, and bursts can stand in for it, so the shares may be wrong by more than their "
        "intervals."
    )
    return Note(text, "misfit", leads=True)
