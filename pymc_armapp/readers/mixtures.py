"""Notice a table that holds several sequences, or blasts among its earthquakes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pymc_armapp.data.messages import listing, plural, warn
from pymc_armapp.readers.magnitudes import named_magnitudes
from pymc_armapp.readers.names import EVENT_TYPES, SEQUENCES
from pymc_armapp.readers.table import Table

#: With the ISC's codes for damaging, felt, known, suspected and induced ones.
_EARTHQUAKES = {
    "earthquake",
    "induced or triggered event",
    "eq",
    "de",
    "fe",
    "ke",
    "se",
    "ki",
    "si",
}
_UNSTATED = {"", "not reported", "uk"}


def _repeats(table: Table, j: int) -> bool:
    """Tell whether a column's values could each name several rows."""
    sample = table.samples[j]
    whole = table.kinds[j] == "text" or all(
        own.lstrip("-").removesuffix(".0").isdecimal() for own in sample
    )
    return whole and j not in table.grouping and table.kinds[j] in ("text", "number")


def likely_names(table: Table) -> list[int]:
    """Return the columns whose own names suggest that they part sequences or kinds of event."""
    found = [
        j for j, own in enumerate(table.words) if SEQUENCES.fullmatch(own) or own in EVENT_TYPES
    ]
    distinct = [
        j
        for j in found
        if table.words[j] == "id" and len({*table.samples[j]}) == len(table.samples[j])
    ]
    return [j for j in found if _repeats(table, j) and j not in distinct]


def advice(table: Table, j: int) -> str:
    """Say how to part the sequences that a column names."""
    values = table.text(j)[table.text(j) != ""].unique()
    one = f"{table.names[j] or j} == {values[0][:60]}"
    return (
        f"Column {table.label(j)} names {len(values)} sequences "
        f"({listing(map(repr, values[:4]), 3)}). "
        f"Give by={table.label(j)} to keep them apart, or where={one!r} for one."
    )


def separating(table: Table, periods: list[int], taken: list[int]) -> int | None:
    """Return a column within whose values no period is repeated."""
    others = [j for j in range(len(table.names)) if j not in periods + taken and _repeats(table, j)]
    others.sort(
        key=lambda j: (
            not SEQUENCES.fullmatch(table.words[j]),
            table.kinds[j] != "text",
            "code" in table.words[j],
        )
    )
    keys = pd.DataFrame({j: table.text(j) for j in periods})
    fitting = (
        j
        for j in others
        if (table.text(j) != "").any() and not keys.assign(own=table.text(j)).duplicated().any()
    )
    named = (
        j for j in others if SEQUENCES.fullmatch(table.words[j]) and table.text(j).nunique() > 1
    )
    return next(fitting, next(named, None))


def _restarting(table: Table, order: np.ndarray, taken: list[int]) -> int | None:
    """Return a column that changes just where the times start again."""
    steps = np.diff(order)
    back = steps < 0 if (steps > 0).sum() >= (steps < 0).sum() else steps > 0
    if not 0 < back.sum() < len(order) / 3:
        return None
    for j in range(len(table.names)):
        if (
            j not in taken
            and _repeats(table, j)
            and 1 < len({*table.samples[j]}) <= 2 * back.sum() + 1
        ):
            changes = np.diff(pd.factorize(table.text(j))[0]) != 0
            if changes[back].all() and 2 * back.sum() >= changes.sum():
                return j
    return None


def _in_blocks(table: Table, order: np.ndarray, taken: list[int]) -> int | None:
    """Return a column of text that the rows are sorted by, if its blocks overlap in time."""

    def starts(cells: Sequence[str] | pd.Series) -> np.ndarray:
        codes, names = pd.factorize(pd.Series(cells))
        found = np.flatnonzero(np.diff(codes, prepend=-1))
        return found if 1 < len(found) == len(names) <= len(codes) / 10 else found[:0]

    for j, kind in enumerate(table.kinds):
        plain = kind == "text" and j not in taken and table.words[j] not in EVENT_TYPES
        if plain and len(starts(table.samples[j])) and len(edges := starts(table.text(j))):
            spans = np.maximum.reduceat(order, edges) - np.minimum.reduceat(order, edges)
            if spans.sum(dtype=float) > 1.5 * np.ptp(order):
                return j
    return None


def warn_of_sequences(table: Table, taken: list[int], order: np.ndarray | None = None) -> None:
    """Warn if the rows seem to belong to several sequences. ``order`` holds their times."""
    if table.grouping or table.format:
        return
    named = [j for j in likely_names(table) if j not in taken and table.words[j] not in EVENT_TYPES]
    found = next((j for j in named if 1 < table.text(j).nunique() <= len(table.lines) / 2), None)
    if found is None and order is not None:
        found = _restarting(table, order, taken)
        found = _in_blocks(table, order, taken) if found is None else found
    if found is not None and (table.text(found) != "").any():
        linked = f" If they can excite one another, give type={table.label(found)}."
        text = advice(table, found) + linked * (order is not None)
        warn(f"All the rows are read as one record, which may be wrong. {text}")


def not_withdrawn(table: Table, asked: Sequence[int]) -> Table:
    """Leave out the events that a catalogue has withdrawn, unless ``where`` chose by that."""
    if not (table.format or named_magnitudes(table)):
        return table
    for j, words in enumerate(table.words):
        if j not in asked and (words in EVENT_TYPES or words == "status"):
            cells = table.text(j).str.lower()
            if (gone := cells.isin(["deleted", "not existing"]).to_numpy(bool)).any():
                warn(
                    f"Left out {plural(gone.sum(), 'event')} that the catalogue marks as "
                    f"{cells[gone].iloc[0]!r}, first at {table.where(int(gone.argmax()))}."
                )
                table = table.take(np.flatnonzero(~gone))
    return table


def warn_of_blasts(table: Table) -> None:
    """Warn if a catalogue lists other things beside its earthquakes."""
    for j in (j for j, own in enumerate(table.words) if own in EVENT_TYPES):
        counts = table.text(j).value_counts()
        kinds = counts.index.str.lower()
        others = counts[~kinds.isin(_EARTHQUAKES | _UNSTATED)]
        natural = counts.index[kinds.isin(_EARTHQUAKES)]
        blasts = others.index.str.contains("blast|explosion", case=False).any()
        if (
            j in table.grouping
            or others.empty
            or len(others) == len(counts)
            or not (len(natural) or blasts)
        ):
            continue
        test = (
            f"== {natural[0]}"
            if len(natural) == len(counts) - len(others) == 1
            else f" and {table.names[j]} ".join(f"!= {kind}" for kind in others.index[:12])
        )
        warn(
            "The catalogue mixes earthquakes with other events: "
            f"{listing(f'{count} {kind[:40]!r}' for kind, count in others.items())}. Give "
            f"where={f'{table.names[j]} {test}'!r} to leave them out, or "
            f"by={table.label(j)} to keep "
            "them apart."
        )
