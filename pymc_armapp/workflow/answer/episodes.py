"""The pulses and bursts that are worth naming, over all the models."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy

from pymc_armapp.core.family import Family
from pymc_armapp.data.arguments import sequence_names, tails
from pymc_armapp.workflow.answer.tally import EPISODES, Average, cell_starts

#: An episode makes up this share of the events while it lasts, in the models that have its kind.
_WITHIN = 0.3
#: It is named from this share of the record, this many events and this probability on.
_SHARE, _EVENTS, _PROBABLE, _MOST = 0.02, 5, 0.05, 20
_COLUMNS = ["sequence", "start", "end", "kind", "events", "lower", "upper", "probability"]


def _found(average: Average, family: Family) -> Iterator[tuple]:
    counts = [family.labelled(record)[1] for record in family.records]
    sizes, values = [*map(len, counts)], np.concatenate(counts)
    starts, offsets = cell_starts(sizes), np.cumsum([0, *sizes])
    held, owner = np.add.reduceat(values, starts), np.searchsorted(offsets, starts, "right") - 1
    each = [len(tally.spells) for tally in average.tallies]
    spells = np.concatenate([tally.spells for tally in average.tallies], dtype=float)
    weights, stops = np.repeat(average.weights / each, each), np.append(starts[1:], len(values))
    for kind, drawn in zip(EPISODES, np.moveaxis(spells, -1, 0), strict=True):
        inside = weights @ drawn > _WITHIN * (weights @ drawn.any(axis=1)) * held
        runs = scipy.ndimage.label(inside)[0] * (owner.max() + 1) + owner
        for cells in pd.Series(np.flatnonzero(inside)).groupby(runs[inside]).agg(list):
            totals = drawn[:, cells].sum(axis=1)
            chances = weights * (totals > _WITHIN * held[cells].sum() / 2)
            if (probability := chances.sum()) < _PROBABLE:
                continue
            events = chances @ totals / probability
            if events >= max(_EVENTS, _SHARE * values.sum()):
                ends = np.quantile(totals, tails(0.9), weights=chances, method="inverted_cdf")
                which, places = owner[cells[0]], np.array([starts[cells[0]], stops[cells[-1]] - 1])
                bounds = min(ends[0], events), max(ends[1], events)
                yield (
                    which,
                    *(places - offsets[which]),
                    kind,
                    events,
                    *bounds,
                    min(probability, 1.0),
                )


def located(average: Average, family: Family) -> pd.DataFrame:
    """Return the episodes, largest first, by the positions of their sequences and values."""
    table = pd.DataFrame(_found(average, family), columns=_COLUMNS)
    return (
        table.sort_values("events", ascending=False, ignore_index=True)
        .head(_MOST)
        .rename_axis("episode")
    )


def dated(table: pd.DataFrame, family: Family) -> pd.DataFrame:
    """Put times or labels in place of the positions."""
    labels, names = (
        [family.labelled(record)[0] for record in family.records],
        sequence_names(family.data),
    )
    ends = {
        end: [
            labels[which][place] for which, place in zip(table["sequence"], table[end], strict=True)
        ]
        for end in ("start", "end")
    }
    table, sequences = (
        table.drop(columns="sequence").assign(**ends),
        [names[own] for own in table["sequence"]],
    )
    return table.assign(sequence=sequences) if len(names) > 1 else table
