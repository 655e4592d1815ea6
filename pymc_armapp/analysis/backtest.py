"""A rolling check of forecasts, on the last part of a series of counts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
from numpy.random import Generator

from pymc_armapp.analysis import scores
from pymc_armapp.analysis.parameter_draws import (
    DataLike,
    ParameterDraws,
    Source,
    central_draw,
    fitted_model,
    unwrapped,
)
from pymc_armapp.backend.interpret import building
from pymc_armapp.backend.optimise import maximise
from pymc_armapp.core.conditioned import Conditioned, bind_all, leading
from pymc_armapp.core.doubts import warn
from pymc_armapp.core.lookup import process_variables
from pymc_armapp.data.arguments import Seed, tails, whole
from pymc_armapp.data.limits import MAX_EVENTS, check_limit
from pymc_armapp.inference.em.problem import Problem
from pymc_armapp.inference.em.result import MCEMResult

#: The most steps of one series that are forecast from.
MAX_ORIGINS = 200
_NOT_REFITTED = (
    "The model was not refitted for the check, since it has no exact likelihood or has other data "
    "too. Its parameters have seen the counts that they forecast, which flatters it."
)


class _Made(NamedTuple):
    """The forecasts (draws, horizon) of a series from one step, and the next count's log score."""

    series: int
    origin: int
    draws: np.ndarray
    log_score: float


def _refitted(
    source: Source, model: pm.Model | None, whole_record: list[Conditioned], cuts: list[list[int]]
) -> Iterator[list[Conditioned]]:
    """Yield the series under the posterior's mode given their first counts, for each cut."""
    problem = (
        None if hasattr(source, "owner") else Problem(fitted_model(source, model), True, None, True)
    )
    if problem is None or problem.why_inexact or len(process_variables(problem.model)) > 1:
        warn([_NOT_REFITTED] * (problem is not None))
        yield from [whole_record] * len(cuts)
        return
    fitted = unwrapped(source)
    known = fitted.params if isinstance(fitted, MCEMResult) else central_draw(fitted, problem.model)
    x = problem.vector_of({rv.name: known[rv.name] for rv in problem.free}, edges=True)
    x, inverse = np.clip(x, problem.origin - 8, problem.origin + 8), None
    records = [one.record for one in whole_record]
    for sizes in cuts:
        pairs = zip(whole_record, sizes, strict=True)
        heads = bind_all((one.process, one.record.head(size)) for one, size in pairs)
        part = problem.on([one.record for one in heads])
        peak = maximise(part.exact, x, 1e-4, inverse)
        x, inverse = peak.x, peak.inverse
        yield bind_all(zip((one.process for one in part.conditioned(x)), records, strict=True))


def _forecasts(
    fitted: list[Conditioned], origins: list[np.ndarray], horizon: int, draws: int, rng: Generator
) -> Iterator[_Made]:
    for leader in leading(fitted):
        first = fitted.index(leader)
        if not len(origins[first]):
            continue
        each, counts = leader.together, leader.in_steps("ap.backtest")
        terms = [np.append(np.zeros(one.unscored), one.terms(rng).pointwise) for one in each]
        for origin in origins[first].tolist():
            steps = min(horizon, len(leader.record.values) - origin)
            futures = counts.ahead(origin, steps, draws, rng)
            for place, own in enumerate(terms):
                yield _Made(first + place, origin, futures[:, place], own[origin])


def _row(made: list[_Made], values: list[np.ndarray], ahead: int, prob: float) -> dict[str, float]:
    """Score the forecasts of ``ahead`` steps, and the naive ones of the same counts."""
    latest = [pd.Series(own).ffill().to_numpy() for own in values]
    made = [
        own
        for own in made
        if own.draws.shape[1] >= ahead
        and np.isfinite(
            values[own.series][own.origin + ahead - 1] + latest[own.series][own.origin - 1]
        )
    ]
    if not made:
        return {"forecasts": 0}
    counts = np.array([values[own.series][own.origin + ahead - 1] for own in made])
    ours = scores.Outcomes.of_draws(counts, np.array([own.draws[:, ahead - 1] for own in made]))
    firsts = {own.series: own.origin for own in reversed(made)}
    pairs = np.hstack([[latest[i][:t][:-ahead], values[i][:t][ahead:]] for i, t in firsts.items()])
    last = np.array([latest[own.series][own.origin - 1] for own in made])
    naive, naive_logs = scores.naive(last, counts, tuple(pairs[:, np.isfinite(pairs).all(axis=0)]))
    return {
        "forecasts": len(made),
        "coverage": ours.coverage(prob),
        "inside": ours.inside(prob),
        "log_score": -float(np.mean([own.log_score for own in made])) if ahead == 1 else np.nan,
        "wis": ours.weighted_interval_score(),
        "naive_coverage": naive.coverage(prob),
        "naive_log_score": -naive_logs.mean() if ahead == 1 else np.nan,
        "naive_wis": naive.weighted_interval_score(),
    }


def backtest(
    source: Source,
    data: DataLike | None = None,
    *,
    horizon: int = 1,
    last: float = 0.2,
    refits: int = 8,
    prob: float = 0.9,
    draws: int = 1000,
    sequence: int | str | None = None,
    model: pm.Model | None = None,
    var_name: str | None = None,
    random_seed: Seed = None,
) -> pd.DataFrame:
    """Forecast the last part of some counts, each from those before it, and score the forecasts.

    The parameters are those of the posterior's mode given the earlier counts alone. The model's
    form is not chosen again, so one that a search picked on the whole series is flattered a little.
    The naive forecast is negative binomial about the last count, with a dispersion fitted to the
    earlier part.

    Parameters
    ----------
    source : Fit, TensorVariable, MCEMResult or posterior
        A ``.dist()`` keeps its parameters.
    data : Counts, array_like or a list of them, optional
        By default a fit's own.
    horizon : int, default 1
        The most steps ahead.
    last : float, default 0.2
        The share of each series that is forecast, from at most 200 evenly spread steps.
    refits : int, default 8
        How many times the parameters are estimated on the way.
    prob : float, default 0.9
        The mass of the intervals.
    draws : int, default 1000
        The futures behind each forecast.
    sequence : int or str, optional
        Score only this one of several series.
    model, var_name, random_seed
        As for `log_likelihood`.

    Returns
    -------
    pandas.DataFrame
        One row for each number of steps ahead. ``inside`` is the share of the ``forecasts`` whose
        interval held the count, and ``coverage`` the same allowing for discreteness. ``log_score``
        is minus the mean log probability, one step ahead only. ``wis`` is the weighted interval
        score on the hubs' 23 quantiles. Lower scores are better. The ``naive_`` columns follow.
    """
    horizon, refits, draws = (
        whole("horizon", horizon),
        whole("refits", refits),
        whole("draws", draws),
    )
    if not 0 < last < 1:
        raise ValueError(f"`last` is a share of the series, between 0 and 1; not {last}.")
    tails(prob)
    rng, found = (
        np.random.default_rng(random_seed),
        ParameterDraws(source, data, model, var_name, 1),
    )
    whole_record = next(iter(found))
    whole_record[0].in_steps("ap.backtest")
    picked = None if sequence is None else found.position(sequence, "ap.backtest")
    values, blocks = [one.record.values for one in whole_record], []
    for one in whole_record:
        size, seen = len(one.record.values), int(np.isfinite(one.record.values).argmax())
        first = max(int(np.ceil((1 - last) * size - 1e-9)), max(one.unscored, seen) + 2)
        origins = np.arange(first, size, max(-(-(size - first) // MAX_ORIGINS), 1))
        blocks.append(np.array_split(origins, refits))
    for index, one in enumerate(whole_record):  # linked series move together
        if one.linked and one.linked[0] is one:
            own = blocks[index : index + len(one.linked)]
            blocks[index : index + len(own)] = [min(own, key=lambda b: sum(map(len, b)))] * len(own)
    if not (total := sum(len(block) for own in blocks for block in own)):
        raise ValueError("The series is too short to hold any counts back. Raise `last`.")
    fix = "Use fewer `draws`, or a shorter `horizon`"
    check_limit(
        "simulated counts", total * min(horizon, max(map(len, values))) * draws, MAX_EVENTS, fix
    )
    rounds = [list(own) for own in zip(*blocks, strict=True) if any(map(len, own))]
    cuts = [
        [int(block[0]) if len(block) else len(own) for block, own in zip(each, values, strict=True)]
        for each in rounds
    ]
    with building():
        made = [
            own
            for fitted, origins in zip(
                _refitted(source, model, whole_record, cuts), rounds, strict=True
            )
            for own in _forecasts(fitted, origins, horizon, draws, rng)
            if picked in (None, own.series)
        ]
    aheads = pd.RangeIndex(1, max(own.draws.shape[1] for own in made) + 1, name="horizon")
    return pd.DataFrame([_row(made, values, ahead, prob) for ahead in aheads], aheads)
