"""The answer in plain words, for the terminal and the report alike."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pymc_armapp.core import tuning
from pymc_armapp.core.components import Candidate
from pymc_armapp.core.doubts import Note
from pymc_armapp.core.family import Family
from pymc_armapp.data.messages import plural
from pymc_armapp.data.writing import chance, joined, moment
from pymc_armapp.workflow.answer.recording import FAULTS
from pymc_armapp.workflow.answer.weighing import Tables, in_words
from pymc_armapp.workflow.report.layout import ANSWER, FOUND, READINGS, Section

_SHARES = {
    "immigrant": "came from outside",
    "ma": "in bursts",
    "ar": "from self-excitation",
    "coupling": "from the other series",
}
_PARTS = {
    "pulse": "Pulses from outside make up {}.",
    "earlier": "A cause before the record directly set off {}. They count as self-excitation. If "
    "they were arrivals from outside that died away, as after a piece of news, add them to that "
    "share instead.",
}
#: The lead in AIC of a rival that is named beside the answer, and the episodes that are named.
_MUCH_BETTER, _NAMED = 10, 3
_FAR = np.log(1000)


def interval(row: pd.Series) -> str:
    """Write the interval of a share."""
    return f"{100 * row['lower']:.0f} to {row['upper']:.0%}"


def describe(family: Family) -> str:
    """Say what the data are."""
    records, source = family.records, family.records[0]._source
    size = f"{plural(sum(map(len, records)), family.noun)} in {len(records)} sequences"
    return f"{size if records[1:] else family.describe()}." + (source and f" Read: {source}.")


def is_withheld(notes: Sequence[Note]) -> bool:
    """Tell whether a fault in the record could decide the answer."""
    return any(note.leads and note.code in FAULTS for note in notes)


def _verdict(table: pd.DataFrame | None, probability: float, codes: set[str]) -> Iterator[str]:
    if table is None or table["weight"].isna().all():
        yield (
            "The shares assume the model below, which was not weighed against trends, cycles or "
            "heavy tails."
        )
    elif codes.isdisjoint({"undecided", "bursts_untested"}):
        if table["bursts"].nunique() == 1:
            yield "Models with and without bursts were not both fitted, so the shares assume one."
        else:
            words = "There are bursts" if probability > 0.5 else "There is no evidence of bursts"
            words = "Models with bursts fit better" if "faint_bursts" in codes else words
            yield f"{words}: their probability is {chance(probability)}."


def _shares(tables: Tables, episodes: pd.DataFrame | None) -> Iterator[str]:
    parts = [
        f"{row['estimate']:.0%} {_SHARES[str(k)]} ({interval(row)})"
        for k, row in tables.shares.iterrows()
    ]
    yield f"Of the events, {joined(parts)}. The ranges are 90% intervals."
    for name, words in _PARTS.items() if tables.origins is not None else ():
        if (row := tables.origins.loc[name])["estimate"] > 2 * tuning.SLIGHT:  # type: ignore[union-attr]
            yield words.format(f"{row['estimate']:.0%} of all the events ({interval(row)})")
    for row in (
        () if episodes is None else episodes.query("kind == 'pulse'").head(_NAMED).itertuples()
    ):
        when = " to ".join(dict.fromkeys(map(moment, (row.start, row.end))))
        yield (
            f"{when}: a pulse from outside of about {row.events:.0f} events ({row.lower:.0f} to "
            f"{row.upper:.0f}), with a probability of {chance(row.probability)}."
        )


def _small_print(
    table: pd.DataFrame | None, name: str, probability: float, model: Candidate
) -> Iterator[str]:
    """Say what a share of zero does not mean, and if a given model lost badly."""
    if probability < 0.2:
        yield "Bursts that are too faint or too crowded to stand out count as self-excitation."
    if table is None or table["weight"].isna().all():
        for part in ("bursts", "self-excitation"):
            if part not in model.topics:
                yield f"This model has no {part}, so that share is 0 by assumption."
        if table is not None and (gap := table["delta_aic"].get(name, 0)) > _MUCH_BETTER:
            yield f"The model {table.index[0]} fits much better, by {gap:.0f} in AIC."


def answer(
    tables: Tables,
    episodes: pd.DataFrame | None,
    name: str,
    probability: float,
    model: Candidate,
    notes: Sequence[Note],
) -> Section:
    """Give the doubts that lead, the verdict on bursts, and the shares."""
    if is_withheld(notes):
        faults = [note for note in notes if note.leads and note.code in FAULTS]
        closing = "That could decide the answer, so none is given until it is settled."
        return Section(ANSWER, [*faults, closing])
    leading = sorted((note for note in notes if note.leads), key=lambda n: n.code != "readings")
    lines = [*leading, *_verdict(tables.comparison, probability, {note.code for note in notes})]
    if not tables.shares["estimate"].isna().any():
        lines += [
            *_shares(tables, episodes),
            *_small_print(tables.comparison, name, probability, model),
        ]
    return Section(ANSWER, [*lines])


def readings(table: pd.DataFrame) -> Section:
    """Give the share from outside under each reading."""
    rows = table.sort_values("weight", ascending=False)
    text = {
        "from outside": rows["estimate"].map("{:.0%}".format),
        "90% interval": [interval(row) if row["allowed"] else "-" for _, row in rows.iterrows()],
        "weight": rows["weight"].map(chance),
        "log-likelihood": rows["log_likelihood"].map("{:.1f}".format),
    }
    line = "The answer's interval spans each reading that has one. The data speak against the rest."
    return Section(READINGS, [line], pd.DataFrame(text).rename_axis("if"))


def found(model: Candidate, score: float, features: pd.DataFrame | None) -> Section:
    """Say what the chosen model has, and by what odds each other feature lost."""
    has = [own.topic + own.detail for own in model.features if own.topic] or [in_words(model)]
    lines = [f"The chosen model has {joined(has)}."]
    if features is not None:
        gaps = score - features["score"].drop(model.topics, errors="ignore")
        if len(close := gaps[gaps < tuning.TIED_ODDS]):
            lines.append(f"About as likely with as without: {joined([*close.index])}.")
        lost = gaps.drop(close.index)
        if odds := [
            f"{topic} ({np.exp(gap):.0f} to 1)" for topic, gap in lost[lost < _FAR].items()
        ]:
            lines.append(f"Tried and not needed, with the odds against each: {joined(odds)}.")
        if len(far := lost[lost >= _FAR]):
            lines.append(f"Tried and not needed, by over 1,000 to 1: {joined([*far.index])}.")
    return Section(FOUND, lines)
