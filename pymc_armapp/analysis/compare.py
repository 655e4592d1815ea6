"""Several fits to the same data in one table."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from pymc_armapp.analysis.likelihood import log_likelihood
from pymc_armapp.analysis.sources import Source, is_posterior
from pymc_armapp.data import Events
from pymc_armapp.engine import Series, bind
from pymc_armapp.inference.em.driver import mcem, solve
from pymc_armapp.inference.em.problem import Problem
from pymc_armapp.inference.em.result import MCEMResult
from pymc_armapp.inference.parallel import Failure, progress, run_tasks, seeds, warn
from pymc_armapp.inference.point_model import point_process_model

#: The models that a bare set of events is compared under.
STANDARD: dict[str, dict[str, Any]] = {
    "poisson": {"kind": "poisson"},
    "hawkes": {"kind": "hawkes"},
    "neyman-scott": {"kind": "neyman-scott"},
    "arma": {"kind": "arma"},
    "marked arma": {"kind": "arma", "ma_marks": "exponential"},
}


def _sum_from(
    series: list[Series], first: list[int], rng: np.random.Generator
) -> tuple[float, float]:
    """Add up each sequence's terms from a position on; return that and its standard error."""
    value, variance = 0.0, 0.0
    for one, skipped in zip(series, first, strict=True):
        exact = one.log_marginal()
        if skipped > one.unscored:
            exact -= bind(one.process, one.record.head(skipped)).log_marginal()
        if np.isnan(exact):
            pointwise, stderr = one.terms(rng)
            kept = len(one.record.values) - skipped
            exact, variance = pointwise[-kept:].sum(), variance + stderr**2
        value += exact
    return value, float(np.sqrt(variance))


def _held_out(fit: MCEMResult, share: float, seed: int) -> tuple[float, bool]:
    """Refit to the start of each sequence, from fresh starts, and score the rest."""
    problem, rng = fit._problem, np.random.default_rng(seed)
    records = [series.record for series in problem.series(problem.origin)]
    sizes = [int(np.ceil((1 - share) * len(record.values))) for record in records]
    split = [1 < size < len(record.values) for size, record in zip(sizes, records, strict=True)]
    if not any(split):
        raise ValueError("there are too few data to hold any out")
    early = problem.on(
        [r.head(n) if cut else r for r, n, cut in zip(records, sizes, split, strict=True)]
    )
    refit = solve(early, max(fit._starts, 4), fit._options, rng)
    series = problem.series(refit._runs[0].x)
    scored = [(one, size) for one, size, cut in zip(series, sizes, split, strict=True) if cut]
    return _sum_from(*map(list, zip(*scored, strict=True)), rng)[0], refit.converged  # type: ignore[arg-type]


class _Entry:
    """One row's model, at each of its parameter values."""

    def __init__(self, name: str, fit: Any, data: Any) -> None:
        self.fit, self.model = fit if isinstance(fit, tuple) else (fit, None)
        self.parameters = 0
        if isinstance(fit, MCEMResult):
            self.parameters, self.draws = fit.n_parameters, [fit._problem.series(fit._runs[0].x)]
            return
        if is_posterior(self.fit) and self.model is None:
            raise TypeError(
                f"{name!r} is a posterior. Pass it with its model, as the pair (idata, model)."
            )
        self.draws = list(Source(self.fit, None if self.model else data, self.model))
        if self.model is not None:
            self.parameters = len(Problem(self.model, False).origin)


def _require_same_data(entries: dict[str, _Entry]) -> None:
    (first, reference), *others = entries.items()
    for name, entry in others:
        pairs = list(zip(entry.draws[0], reference.draws[0], strict=False))
        if len(entry.draws[0]) != len(reference.draws[0]) or not all(
            a.same_data(b) for a, b in pairs
        ):
            raise ValueError(
                f"{name!r} and {first!r} were fitted to different data, so their likelihoods do not compare."
            )


def compare(
    fits: Mapping[str, Any] | Events,
    data: Any = None,
    *,
    held_out: Any = 0.2,
    executor: Executor | None = None,
    random_seed: Any = None,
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
        What the ``.dist()`` objects are scored on.
    held_out : float, Events, Counts or None, default 0.2
        A share of the data: each `mcem` fit is repeated without that final part, and scored on it
        one step ahead. Or new data, to score every fit as it stands. None leaves the column out.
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
    rng = np.random.default_rng(random_seed)
    if not isinstance(fits, Mapping):
        models = {name: point_process_model(fits, **options) for name, options in STANDARD.items()}
        fits = {
            name: mcem(m, executor=executor, random_seed=rng, progressbar=progressbar)
            for name, m in models.items()
        }
    if not fits:
        raise ValueError("There are no fits to compare.")
    entries = {name: _Entry(name, fit, data) for name, fit in fits.items()}
    _require_same_data(entries)
    first = np.max(
        [[one.unscored for one in entry.draws[0]] for entry in entries.values()], axis=0
    ).tolist()

    rows, notes = {}, []
    for name, entry in entries.items():
        value, stderr = max(_sum_from(series, first, rng) for series in entry.draws)
        size = sum(one.size - skipped for one, skipped in zip(entry.draws[0], first, strict=True))
        if isinstance(entry.fit, MCEMResult):
            value += float(entry.fit._problem.extras(entry.fit._runs[0].x)[0])
            notes += [] if entry.fit.converged else [f"The fit {name!r} has not converged."]
        penalties = {"aic": 2, "bic": np.log(max(size, 1))}
        rows[name] = {"log_likelihood": value, "stderr": stderr, "parameters": entry.parameters}
        rows[name] |= {key: cost * entry.parameters - 2 * value for key, cost in penalties.items()}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    table.insert(4, "delta_aic", table["aic"] - table["aic"].min())

    if isinstance(held_out, (int, float)):
        if not 0 < held_out < 1:
            raise ValueError(
                f"`held_out` is a share between 0 and 1, new data or None; not {held_out}."
            )
        refitted = {name: fit for name, fit in fits.items() if isinstance(fit, MCEMResult)}
        tasks = [
            (fit, held_out, seed)
            for fit, seed in zip(refitted.values(), seeds(rng, len(refitted)), strict=True)
        ]
        table["held_out"] = np.nan
        with progress("Held-out fits", len(tasks), progressbar) as update:
            for name, result in zip(
                refitted, run_tasks(_held_out, tasks, executor, update), strict=True
            ):
                if isinstance(result, Failure):
                    notes.append(f"{name!r} has no held-out score: {result.error}.")
                else:
                    table.loc[name, "held_out"] = result[0]
                    notes += (
                        [] if result[1] else [f"The held-out fit of {name!r} has not converged."]
                    )
    elif held_out is not None:
        table["held_out"] = [
            log_likelihood(e.fit, held_out, model=e.model, random_seed=rng).value
            for e in entries.values()
        ]
    warn(notes)
    return table.sort_values("aic")
