"""How much of a record is outside shocks, bursts and self-excitation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm

from pymc_armapp.analysis.parameter_draws import (
    DataLike,
    ParameterDraws,
    Source,
    is_posterior,
    unwrapped,
)
from pymc_armapp.core.conditioned import Conditioned
from pymc_armapp.core.process import Latent
from pymc_armapp.core.protocols import origin_names
from pymc_armapp.data.arguments import Seed, tails
from pymc_armapp.inference.em.result import MCEMResult

ORIGINS = origin_names()
#: Where the latent variables need a chain, each value of the parameters gives this many draws.
_RUN = 8


class ShareDraws(NamedTuple):
    """The ``estimate`` of the shares, and (draws, origins) of them from their distribution."""

    estimate: np.ndarray
    drawn: np.ndarray


def in_origins(parts: np.ndarray, count: int) -> np.ndarray:
    """Return (..., count) shares. With only three, other series' offspring are AR offspring."""
    if parts.shape[-1] > count:
        return np.add.reduceat(parts, np.arange(count), axis=-1)
    return np.pad(parts, [(0, 0)] * (parts.ndim - 1) + [(0, count - parts.shape[-1])])


def affordable_draws(size: int) -> int:
    """Return how many draws of the shares a record of some size gets."""
    return int(np.clip(1_000_000 // max(size, 1), 40, 160))


def _draw_origins(
    draws: Sequence[Sequence[Conditioned]], count: int, rng: np.random.Generator, by_type: bool
) -> np.ndarray:
    """Return (count, 2, ...): the expected events of each origin, and a draw of them."""

    def origins(one: Conditioned, latent: Latent) -> tuple[np.ndarray, ...]:
        if by_type:
            return one.of_types("`by`").origins_by_type(latent, rng)
        return one.origins_given(latent, rng)

    chained = any(one.has_latents and one.why_no_block() for one in draws[0])
    used = min(len(draws), -(-count // _RUN) if chained else count)
    pieces: list[np.ndarray] = []
    for index in np.linspace(0, len(draws) - 1, used).astype(int):
        each = [
            [origins(one, latent) for latent in one.draws(-(-count // used), rng)]
            for one in draws[index]
        ]
        pieces.append(np.array(each).sum(axis=0))
    return np.concatenate(pieces)


def draw_shares(
    draws: Sequence[Sequence[Conditioned]], count: int, rng: np.random.Generator
) -> ShareDraws:
    """Draw each event's origin ``count`` times, taking the draws of the parameters in turn."""
    totals = _draw_origins(draws, count, rng, False)
    if not np.all(totals.sum(axis=2) > 0):
        raise ValueError("There are no scored events to share out.")
    expected, drawn = np.moveaxis(totals / totals.sum(axis=2, keepdims=True), 1, 0)
    return ShareDraws(expected.mean(axis=0), drawn)


def _type_table(totals: np.ndarray, names: tuple, by: str, prob: float) -> pd.DataFrame:
    """Tabulate draws (count, 2, child, origin, parent) as shares of each type's events."""
    with np.errstate(invalid="ignore"):  # a type without events has no shares
        parts = totals / totals.sum(axis=(3, 4), keepdims=True)
    levels = {"type": names, "origin": ORIGINS, "parent": names}
    if by == "type":
        parts, _ = parts.sum(axis=4), levels.pop("parent")
    expected, drawn = np.moveaxis(parts.reshape(len(parts), 2, -1), 1, 0)
    index = pd.MultiIndex.from_product([*levels.values()], names=[*levels])
    table = share_table([ShareDraws(expected.mean(axis=0), drawn)], prob=prob, index=index)
    return table if by == "type" else table.query("origin != 'immigrant' or parent == type")


def share_table(
    found: Sequence[ShareDraws],
    weights: Sequence[float] = (1.0,),
    prob: float = 0.9,
    index: pd.Index | None = None,
) -> pd.DataFrame:
    """Pool the shares under several models, and tabulate them by origin or by ``index``."""
    estimate = np.average([own.estimate for own in found], axis=0, weights=weights)
    sizes = [len(own.drawn) for own in found]
    lower, upper = np.quantile(
        np.concatenate([own.drawn for own in found]),
        tails(prob),
        axis=0,
        weights=np.repeat(np.divide(weights, sizes), sizes),
        method="inverted_cdf",
    )
    # A part that is almost surely absent still has a mean above zero.
    bounds = {"lower": np.minimum(lower, estimate), "upper": np.maximum(upper, estimate)}
    index = origin_names(len(estimate)) if index is None else index
    return pd.DataFrame({"estimate": estimate} | bounds, index)


def shares(
    source: Source,
    data: DataLike | None = None,
    *,
    by: str | None = None,
    prob: float = 0.9,
    model: pm.Model | None = None,
    var_name: str | None = None,
    random_seed: Seed = None,
) -> pd.DataFrame:
    """Return the shares of a record's events that are immigrants, MA and AR offspring.

    They assume the one model of ``source``; `fit` averages them over rival models. The intervals
    cover the events' unknown origins, and the uncertainty of the parameters: a posterior's own, or
    for the result of `mcem` the normal law that its standard errors imply.

    Parameters
    ----------
    source : Fit, TensorVariable, MCEMResult or posterior
    data : Events, Counts, array_like or a list of them, optional
        By default a fit's own.
    by : {"type", "parent"}, optional
        For events of several types, give the shares of each type's events. "parent" splits those
        by the type of the parent, and an immigrant counts as its own.
    prob : float, default 0.9
        The mass of the intervals.
    model, var_name, random_seed
        As for `log_likelihood`.

    Returns
    -------
    pandas.DataFrame
        The rows ``immigrant``, ``ma`` and ``ar``, with their ``estimate``, ``lower`` and ``upper``.
        Coupled series add the row ``coupling``, for the cases that came from other series.
        With ``by``, the index has the levels ``type``, ``origin`` and perhaps ``parent``.

    Examples
    --------
    >>> poisson = ap.ARMAPointProcess.dist(mu=2.0)
    >>> ap.shares(poisson, ap.Events([0.5], window=(0, 1)))["estimate"].tolist()
    [1.0, 0.0, 0.0]
    """
    tails(prob)
    if by not in (None, "type", "parent"):
        raise ValueError(f'`by` is "type" or "parent", not {by!r}.')
    rng = np.random.default_rng(random_seed)
    centre = next(iter(ParameterDraws(source, data, model, var_name, 1)))
    count = affordable_draws(sum(one.size for one in centre))
    estimate = unwrapped(source)
    points = estimate._nearby(count, rng) if isinstance(estimate, MCEMResult) else None
    draws = list(ParameterDraws(source, data, model, var_name, count, points))
    if by is not None:
        names = centre[0].of_types("`by`").type_names
        return _type_table(_draw_origins(draws, count, rng, True), names, by, prob)
    found = draw_shares(draws, count, rng)
    if not is_posterior(source):
        each = [one.expected_origins(count, rng)[one.unscored :] for one in centre]
        totals = np.concatenate(each).sum(axis=0)
        found = found._replace(estimate=totals / totals.sum())
    return share_table([found], prob=prob)
