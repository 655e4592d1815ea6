"""Declustering: where each event came from."""

import numpy as np
import pandas as pd
import pymc as pm

from pymc_armapp.analysis.parameter_draws import (
    POSTERIOR_DRAWS,
    DataLike,
    Fitted,
    ParameterDraws,
    Source,
)
from pymc_armapp.data import Moment
from pymc_armapp.data.arguments import Seed, whole

#: Values times posterior draws, by default.
_BUDGET = 2_000_000


def sampled_tree(
    source: Source,
    data: DataLike | None,
    start: Moment | None,
    count: int,
    *,
    sequence: int | None = None,
    model: pm.Model | None = None,
    var_name: str | None = None,
    posterior_draws: int = POSTERIOR_DRAWS,
    random_seed: Seed = None,
) -> pd.DataFrame:
    """Return a table like `branching`'s, in which ``count`` events have a drawn kind and parent."""
    rng = np.random.default_rng(random_seed)
    found = ParameterDraws(source, data, model, var_name, posterior_draws)
    found.draws = [found.draws[rng.integers(len(found.draws))]]
    (one,), events = found.in_continuous_time(sequence, "ap.plots.family_tree")
    return one.sampled_tree(events, start, count, rng)


def branching(
    source: Source,
    data: DataLike | None = None,
    *,
    draws: int = 200,
    model: pm.Model | None = None,
    var_name: str | None = None,
    posterior_draws: int = POSTERIOR_DRAWS,
    random_seed: Seed = None,
) -> pd.DataFrame:
    """Return the probability that each event is an immigrant, an MA or an AR offspring.

    All the data count, the later events too. The three probabilities are exact where the likelihood
    is, and so are the parents' if the MA marks are exponential or absent. The rest are averages
    over draws of the latent variables. For a `Fit` the three are averaged over its candidates, as
    its shares are, and the parents are the chosen model's.

    Parameters
    ----------
    source : TensorVariable, MCEMResult or posterior
    data : Events, Counts, array_like or a list of them, optional
        By default a fit's own.
    draws : int, default 200
        Draws of the latent variables.
    posterior_draws : int, default 100
        A record of over 20,000 values pins its parameters down, so there the default gives fewer.
    model, var_name, random_seed
        As for `log_likelihood`.

    Returns
    -------
    pandas.DataFrame
        One row an event, in order of time: ``time``, ``immigrant``, ``ma``, ``ar``, ``parent``,
        ``parent_probability`` and ``parent_row``, which is the parent's row in the input, if it has
        one. The table has the labels of the user's rows, so that
        ``frame.join(table.drop(columns="time"))`` works. The parent is a position in this table,
        or -1 if the likeliest origin is no row of it: no parent, a hidden one or one in the
        history. With hidden immigrants, ``immigrant`` is the background's share. For counts, each
        step's expected number from each origin. Several sequences add an outer index level, and
        positions count within each.
    """
    draws = whole("draws", draws)
    rng = np.random.default_rng(random_seed)
    found = ParameterDraws(source, data, model, var_name, posterior_draws)
    if posterior_draws == POSTERIOR_DRAWS:
        found.thin(max(_BUDGET // max(sum(map(np.size, found.data)), 1), 2))
    each = -(-draws // len(found.draws))
    pairs = zip(found.by_sequence(), found.data, strict=True)
    tables = [own[0].origin_table(own, data, each, rng) for own, data in pairs]
    table = pd.concat(tables, keys=found.names, names=["sequence"]) if found.many else tables[0]
    if isinstance(source, Fitted) and data is None and (average := source._by_value) is not None:
        known, unsaid = average.to_numpy().any(axis=1), [*average.columns[1:]]
        table.loc[~known & (table[[*average]].to_numpy() > 0).any(axis=1), unsaid] = np.nan
        table.loc[known, [*average]] = average.to_numpy()[known]
    return table
