"""What a fit says about the links between types, and which of them common shocks explain."""

import numpy as np
import pandas as pd

from pymc_armapp.analysis.network import LEAST, radii
from pymc_armapp.analysis.parameter_draws import Fitted, is_posterior
from pymc_armapp.core.components import COMMON_SHOCKS, Candidate
from pymc_armapp.data.messages import plural
from pymc_armapp.data.writing import chance, joined
from pymc_armapp.workflow.answer.links import shares_shocks
from pymc_armapp.workflow.answer.weighing import Tables
from pymc_armapp.workflow.report.layout import LINKS, Section

#: The most types whose matrix is printed, and the most links that a sentence names.
_SHOWN, _NAMED = 12, 12
#: From this probability on, common shocks that the chosen model lacks are still worth a word.
_POSSIBLE = 0.05


def _named(links: pd.DataFrame) -> str:
    strongest = links.nlargest(_NAMED, "estimate").itertuples()
    words = [f"{own.parent} to {own.child} ({own.estimate:.2f})" for own in strongest]
    return joined(words + [f"{len(links) - _NAMED} weaker ones"] * (len(links) > _NAMED))


def _lost(before: pd.DataFrame, after: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the links between types that vanish, and those that only become doubtful."""
    lost = (before["parent"] != before["child"]) & before["found"] & ~after["found"]
    shrunk = after["upper"] < before["estimate"]
    return before[lost & shrunk], before[lost & ~shrunk]


def _of_rival(table: pd.DataFrame, model: Candidate, tables: Tables) -> list[str]:
    rival = None if tables.links is None else tables.links.reset_index()
    if model.bursts:
        if rival is None:
            return []
        gone, doubtful = _lost(rival, table)
        cause = "common shocks are" if shares_shocks(model) else "each type's own bursts are"
        text = f"No link between types in a plain Hawkes fit vanishes once {cause} allowed."
        if len(gone):
            text = f"These links of a plain Hawkes fit vanish once {cause} allowed: {_named(gone)}."
        return [text + (f" These become doubtful: {_named(doubtful)}." if len(doubtful) else "")]
    if tables.features is None or COMMON_SHOCKS not in tables.features.index:
        return ["A shock that hits several types looks like links, and none was weighed here."]
    weight = tables.features.loc[COMMON_SHOCKS, "weight"]
    text = f"Common shocks could explain links away, and their probability is {chance(weight)}."
    if rival is not None and weight > _POSSIBLE:
        lost = pd.concat(_lost(table, rival))
        text += f" With them, these would not be found: {_named(lost)}." if len(lost) else ""
    return [text]


def section(fit: Fitted, model: Candidate, table: pd.DataFrame, tables: Tables) -> Section:
    """Give the matrix of links, name those that were found, and those that vanish."""
    names, drawn = table["parent"].unique(), radii(fit)
    found = table[table["found"] & (table["parent"] != table["child"])]
    interval = " ({:.2f} to {:.2f})".format(*np.quantile(drawn, [0.05, 0.95])) * is_posterior(fit)
    lines = [
        "A link is the mean number of events of one type that one of another sets off. It is found "
        f"(*) if its 90% interval lies above {LEAST}. network.csv has every interval.",
        f"{plural(len(found), 'link')} between different types "
        + ("was" if len(found) == 1 else "were")
        + (f" found: {_named(found)}." if len(found) else " found."),
        *_of_rival(table, model, tables),
        f"The spectral radius is {np.median(drawn):.2f}{interval}. Above 1, cascades would grow.",
    ]
    if len(names) > _SHOWN:
        return Section(LINKS, lines)
    cells = table["estimate"].map("{:.2f}".format) + np.where(table["found"], "*", " ")
    index = pd.Index([f"to {name}" for name in names], name="")
    matrix = cells.to_numpy().reshape(len(names), -1).T
    return Section(LINKS, lines, pd.DataFrame(matrix, index, [f"from {name}" for name in names]))
