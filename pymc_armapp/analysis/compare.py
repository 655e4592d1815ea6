"""Several fits to the same data in one table."""

from collections.abc import Mapping
from concurrent.futures import Executor
from numbers import Real
from typing import Any, cast

import numpy as np
import pandas as pd
import pymc as pm
from numpy.random import Generator

from pymc_armapp.analysis.contestants import Rival, first_scored, require_same_data
from pymc_armapp.analysis.likelihood import average, noisy, score_from
from pymc_armapp.analysis.parameter_draws import DataLike, ParameterDraws, Source, unwrapped
from pymc_armapp.backend.compat import Posterior
from pymc_armapp.backend.parallel import Failure, progress, run_tasks, seeds
from pymc_armapp.core.doubts import reworded, warn
from pymc_armapp.data import Counts, Events
from pymc_armapp.data.arguments import Seed
from pymc_armapp.inference.em.driver import quiet_mcem, solve
from pymc_armapp.inference.em.result import MCEMResult
from pymc_armapp.point_process.family import STANDARD
from pymc_armapp.point_process.ready_made import point_process_model


def criteria(value: float, stderr: float, parameters: int, size: int) -> dict[str, float]:
    """Return a model's row of the table, from its log-likelihood of ``size`` values."""
    row = {"log_likelihood": value, "stderr": stderr, "parameters": parameters}
    penalties = {"aic": 2, "bic": np.log(max(size, 1))}
    return row | {key: cost * parameters - 2 * value for key, cost in penalties.items()}


def _standard_fits(events: Events, notes: list[str], **options: Any) -> dict[str, MCEMResult]:
    if isinstance(events, Counts) or (
        isinstance(events, (list, tuple)) and any(isinstance(e, MCEMResult) for e in events)
    ):
        raise TypeError("Pass a dict of fits by name, such as {'hawkes': fit}, or events.")
    models = {
        name: point_process_model(events, **cast(dict, kind)) for name, kind in STANDARD.items()
    }
    fits = {}
    for name, model in models.items():
        try:
            fits[name] = quiet_mcem(model, **options)
        except (ValueError, ArithmeticError) as error:
            notes.append(f"{name!r} is left out, since its fit failed: {error}")
        else:
            notes += reworded(fits[name].notes, f"{name!r}: {{}}".format)
    return fits


def _refit_and_score(fit: MCEMResult, share: float, seed: int) -> tuple[float, float, bool]:
    """Refit to the start of each sequence, from fresh starts, and score the rest."""
    problem, rng = fit._problem, np.random.default_rng(seed)
    records, sizes = [], {}
    for index, conditioned in enumerate(problem.conditioned(problem.origin)):
        total = len(conditioned.record.values)
        if 1 < (size := total - int(share * total + 1e-9)) < total:
            sizes[index] = size
        records.append(conditioned.record.head(size) if index in sizes else conditioned.record)
    if not sizes:
        raise ValueError("there are too few data to hold any out")
    refit = solve(problem.on(records), max(fit._starts, 4), fit._options, rng)
    whole = problem.conditioned(refit._runs[0].x)
    return *score_from([whole[i] for i in sizes], list(sizes.values()), rng), refit.converged


def _held_out_share(
    rivals: dict[str, Rival],
    share: float,
    rng: Generator,
    executor: Executor | None,
    shown: bool,
    notes: list[str],
) -> dict[str, float]:
    fits = {name: rival.fit for name, rival in rivals.items() if isinstance(rival.fit, MCEMResult)}
    pairs = zip(fits.values(), seeds(rng, len(fits)), strict=True)
    with progress("Held-out fits", len(fits), shown) as update:
        results = run_tasks(_refit_and_score, [(f, share, s) for f, s in pairs], executor, update)
    scores = {}
    for name, result in zip(fits, results, strict=True):
        if isinstance(result, Failure):
            notes.append(f"{name!r} has no held-out score: {result.error}")
            continue
        scores[name], stderr, converged = result
        notes += [f"{name!r}, held out: {note}" for note in noisy(stderr)]
        notes += [] if converged else [f"The held-out fit of {name!r} has not converged."]
    return scores


def _held_out_data(
    rivals: dict[str, Rival], data: DataLike | None, rng: Generator, notes: list[str]
) -> dict[str, float]:
    draws = {
        name: list(ParameterDraws(rival.fit, data, rival.model)) for name, rival in rivals.items()
    }
    first, scores = first_scored(own[0] for own in draws.values()), {}
    for name, own in draws.items():
        totals, errors = np.transpose([score_from(conditioned, first, rng) for conditioned in own])
        scores[name], _, doubts = average(totals, errors)
        notes += [f"{name!r}, held out: {note}" for note in doubts]
    return scores


def compare(
    fits: Mapping[str, Source | tuple[Posterior, pm.Model]] | Events,
    data: DataLike | None = None,
    *,
    held_out: float | DataLike | None = 0.2,
    executor: Executor | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Rank models of the same data by AIC, beside their BIC and their held-out predictions.

    Parameters
    ----------
    fits : dict or Events
        By name: results of `mcem`, ``(posterior, model)`` pairs, or ``.dist()`` objects, which
        count as having no parameters. A posterior stands at its likeliest draw. Bare events are
        fitted as Poisson, Hawkes, Neyman-Scott, ARMA and marked ARMA processes.
    data : Events or Counts, optional
        What the ``.dist()`` objects are scored on, if there are any.
    held_out : float, Events, Counts or None, default 0.2
        A share of the data: each `mcem` fit is repeated without that final part, and scored on it
        one step ahead; other rows get NaN. Or new data, to score every fit as it stands. None
        leaves the column out.
    executor : concurrent.futures.Executor, optional
        Runs the fits. The result does not depend on it.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool, default True

    Returns
    -------
    pandas.DataFrame
        One row a model, best first: ``log_likelihood`` and its ``stderr``, ``parameters``, ``aic``,
        ``delta_aic``, ``bic`` and ``held_out``, where higher is better. Count models are all scored
        from the first step that every one of them predicts.
    """
    if isinstance(held_out, Real) and not 0 < float(held_out) < 1:
        raise ValueError(f"`held_out` is a share between 0 and 1, data or None; not {held_out}.")
    rng = np.random.default_rng(random_seed)
    notes: list[str] = []
    if not isinstance(fits, Mapping):
        fits = _standard_fits(
            fits, notes, executor=executor, random_seed=rng, progressbar=progressbar
        )
    else:
        stalled = (k for k, fit in fits.items() if not getattr(unwrapped(fit), "converged", True))
        notes += [f"The fit {name!r} has not converged." for name in stalled]
    if not fits:
        raise ValueError(" ".join(["There are no fits to compare.", *notes]))
    rivals = {name: Rival(name, fit, data) for name, fit in fits.items()}
    if data is not None and all(rival.model is not None for rival in rivals.values()):
        raise ValueError("`data` is for `.dist()` objects. Score fits on new data with `held_out`.")
    require_same_data(rivals)

    first, rows = first_scored(rival.draws[0] for rival in rivals.values()), {}
    for name, rival in rivals.items():
        value, stderr = rival.score(first, rng)
        notes += [f"{name!r}: {note}" for note in noisy(stderr)]
        pairs = zip(rival.draws[0], first, strict=True)
        size = sum(np.isfinite(one.record.values[skipped:]).sum() for one, skipped in pairs)
        rows[name] = criteria(value, stderr, rival.parameters, size)
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    table.insert(4, "delta_aic", table["aic"] - table["aic"].min())

    if isinstance(held_out, Real):
        scores = _held_out_share(rivals, float(held_out), rng, executor, progressbar, notes)
        table["held_out"] = pd.Series(scores, dtype=float)
    elif held_out is not None:
        table["held_out"] = pd.Series(_held_out_data(rivals, held_out, rng, notes))
    warn(notes)
    return table.sort_values("aic", kind="stable")
