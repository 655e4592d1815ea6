"""What a fit says about the links between types, and which of them common shocks explain."""

import numpy as np
import pandas as pd

from pymc_armapp.analysis.network import LEAST, normal_network, radii
from pymc_armapp.analysis.parameter_draws import Fitted, is_posterior
from pymc_armapp.data.messages import plural
from pymc_armapp.workflow.findings import joined
from pymc_armapp.workflow.options import Data, Options, has_bursts
from pymc_armapp.workflow.search import Ranking
from pymc_armapp.workflow.trials import Candidate, Plan, Trial, run_trial
from pymc_armapp.workflow.wording import LINKS, Section, chance

#: The most types whose matrix is printed, and the most links that a sentence names.
_SHOWN, _NAMED = 12, 12
#: From this probability on, common shocks that the chosen model lacks are still worth a word.
_POSSIBLE = 0.05


def _network(trial: Trial, seed: int) -> pd.DataFrame:
    return normal_network(trial.conditioned, trial.draws, np.random.default_rng(seed))


def _shares_shocks(options: Options) -> bool:
    return has_bursts(options) and options.get("bursts") != "own"


def rival_network(
    data: Data, options: Options, ranking: Ranking | None, seed: int
) -> pd.DataFrame | None:
    """Return the links on the other side of the question, if there is one to put.

    For a model with bursts they are a plain Hawkes process's. For one without, they are those of
    the best model with common shocks.
    """
    trials = [] if ranking is None else ranking.trials
    if has_bursts(options):
        plain = Candidate("hawkes", {"kind": "hawkes"})
        known = [trial.peaks[0] for trial in trials if trial.candidate.key == plain.key]
        return _network(run_trial(data, plain, Plan(0 if known else 2, known, -np.inf), seed), seed)
    rival = next((own for own in trials if _shares_shocks(own.candidate.options)), None)
    return _network(rival, seed) if rival and rival.draws else None


def _named(links: pd.DataFrame) -> str:
    strongest = links.nlargest(_NAMED, "estimate").itertuples()
    words = [f"{own.parent} to {own.child} ({own.estimate:.2f})" for own in strongest]
    return joined(words + [f"{len(links) - _NAMED} weaker ones"] * (len(links) > _NAMED))


def _lost(before: pd.DataFrame, after: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the links between types that vanish, and those that only become doubtful."""
    lost = (before["parent"] != before["child"]) & before["found"] & ~after["found"]
    shrunk = after["upper"] < before["estimate"]
    return before[lost & shrunk], before[lost & ~shrunk]


def _of_rival(
    table: pd.DataFrame,
    rival: pd.DataFrame | None,
    options: Options,
    candidates: pd.DataFrame | None,
) -> list[str]:
    if has_bursts(options):
        if rival is None:
            return []
        gone, doubtful = _lost(rival, table)
        cause = "common shocks are" if _shares_shocks(options) else "each type's own bursts are"
        text = f"No link between types in a plain Hawkes fit vanishes once {cause} allowed."
        if len(gone):
            text = f"These links of a plain Hawkes fit vanish once {cause} allowed: {_named(gone)}."
        return [text + (f" These become doubtful: {_named(doubtful)}." if len(doubtful) else "")]
    tried = [] if candidates is None else candidates.filter(like="common bursts", axis=0)["weight"]
    if not len(tried) or np.isnan(tried).any():
        return ["A shock that hits several types looks like links, and none was weighed here."]
    text = f"Common shocks could explain links away, and their probability is {chance(sum(tried))}."
    if rival is not None and sum(tried) > _POSSIBLE:
        lost = pd.concat(_lost(table, rival))
        text += f" With them, these would not be found: {_named(lost)}." if len(lost) else ""
    return [text]


def section(
    fit: Fitted, options: Options, table: pd.DataFrame, rival: pd.DataFrame | None
) -> Section:
    """Give the matrix of links, name those that were found, and those that vanish."""
    names, drawn = table["parent"].unique(), radii(fit)
    found = table[table["found"] & (table["parent"] != table["child"])]
    interval = " ({:.2f} to {:.2f})".format(*np.quantile(drawn, [0.05, 0.95])) * is_posterior(fit)
    lines = [
        "A link is the mean number of AR offspring of one type to an event of another. It is found "
        f"(*) if its 90% interval lies above {LEAST}. network.csv has every interval.",
        f"{plural(len(found), 'link')} between different types "
        + ("was" if len(found) == 1 else "were")
        + (f" found: {_named(found)}." if len(found) else " found."),
        *_of_rival(table, rival, options, fit._table),
        f"The spectral radius is {np.median(drawn):.2f}{interval}. Above 1, cascades would grow.",
    ]
    if len(names) > _SHOWN:
        return Section(LINKS, lines)
    cells = table["estimate"].map("{:.2f}".format) + np.where(table["found"], "*", " ")
    index = pd.Index([f"to {name}" for name in names], name="")
    matrix = cells.to_numpy().reshape(len(names), -1).T
    return Section(LINKS, lines, pd.DataFrame(matrix, index, [f"from {name}" for name in names]))
