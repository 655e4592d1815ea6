"""Many fits at once: to simulated data, or to separate sequences."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from pymc_armapp.analysis.contestants import Rival, first_scored, require_same_data
from pymc_armapp.analysis.parameter_draws import DataLike, unwrapped
from pymc_armapp.backend.parallel import Failure, progress, run_until_stopped, seeds
from pymc_armapp.core.conditioned import leading
from pymc_armapp.core.doubts import Note, coded, warn
from pymc_armapp.data import Counts, Events
from pymc_armapp.data.arguments import Seed, tails, whole
from pymc_armapp.inference.em import driver
from pymc_armapp.inference.em.curvature import labelled
from pymc_armapp.inference.em.result import MCEMResult
from pymc_armapp.point_process.ready_made import point_process_model


@dataclass(repr=False, eq=False)
class Bootstrap:
    """Refits to simulated data.

    Attributes
    ----------
    params : pandas.DataFrame
        One row a replicate and one column a parameter. A failed replicate's row is NaN.
    converged : pandas.Series
    failures : dict
        The `Failure` of each replicate that raised, by its number.
    statistic, pvalue : float or None
        With ``null=``: twice the observed log-likelihood ratio, and the share of replicates that
        reach it. A failed replicate counts as reaching it.
    statistics : pandas.Series or None
        The same statistic in each replicate.
    """

    params: pd.DataFrame
    converged: pd.Series
    failures: dict[int, Failure]
    statistic: float | None = None
    pvalue: float | None = None
    statistics: pd.Series | None = None

    def intervals(self, prob: float = 0.95) -> pd.DataFrame:
        """Return each parameter's percentile interval, as ``lower`` and ``upper``."""
        if self.statistics is not None:
            raise ValueError(
                "These replicates come from the null model, so they give no intervals for the fit. "
                "Call ap.bootstrap without `null`."
            )
        return self.params.quantile(tails(prob)).set_axis(["lower", "upper"]).T

    def __repr__(self) -> str:
        head = f"Bootstrap of {len(self.params)} replicates, {len(self.failures)} failed"
        if self.pvalue is not None:
            return f"{head}: likelihood ratio {self.statistic:.3f}, p = {self.pvalue:.3g}"
        return f"{head}\n{self.intervals()}"


def _ratio(fits: Sequence[MCEMResult], rng: np.random.Generator) -> float:
    """Return twice the log-likelihood ratio of two fits, on the data that both predict."""
    rivals = [Rival("", fit) for fit in fits]
    first = first_scored(rival.draws[0] for rival in rivals)
    larger, smaller = (
        fit.log_likelihood if first == first_scored(rival.draws) else rival.score(first, rng)[0]
        for fit, rival in zip(fits, rivals, strict=True)
    )
    return 2 * (larger - smaller)


def _replicate(fit: MCEMResult, null: MCEMResult | None, seed: int) -> tuple[dict, bool, float]:
    rng, truth = np.random.default_rng(seed), null or fit
    fitted = leading(truth._problem.conditioned(truth._runs[0].x))
    records = [record for one in fitted for record in one.replicate_linked(rng)]
    refits = [
        driver.solve(
            one._problem.on(records), one._starts, one._options, rng, also=[one._runs[0].x]
        )
        for one in (fit, null)
        if one is not None
    ]
    ratio = np.nan if null is None else _ratio(refits, rng)
    return labelled(refits[0].params), all(refit.converged for refit in refits), ratio


def _stopped(done: int, total: int) -> str:
    return f"Interrupted: only {done} of {total} fits were made."


def _note(failures: Mapping[Any, Failure], total: int) -> list[str]:
    return [
        Note(f"{len(failures)} of {total} fits failed. Fit {key!r}: {failure}", "failed")
        for key, failure in list(failures.items())[:1]
    ]


def bootstrap(
    fit: MCEMResult,
    *,
    replicates: int = 200,
    null: MCEMResult | None = None,
    executor: Executor | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Bootstrap:
    """Simulate from a fit and refit, for intervals or for a test against a simpler model.

    Parameters
    ----------
    fit : MCEMResult
        Each replicate is fitted with its settings and as many starts, and from its estimate too.
    replicates : int, default 200
    null : MCEMResult, optional
        A simpler fit to the same data, such as Hawkes against ARMA. The data are then simulated
        from it, and both are refitted. The likelihood ratio is not chi-squared here: gamma = 0 is
        on the boundary, and leaves the MA scale undefined.
    executor : concurrent.futures.Executor, optional
        Runs the replicates. The result does not depend on it.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool, default True

    Returns
    -------
    Bootstrap
    """
    fit, null = unwrapped(fit), unwrapped(null)
    fits = {"fit": fit} | ({} if null is None else {"null": null})
    for name, one in fits.items():
        if not isinstance(one, MCEMResult):
            raise TypeError(f"`{name}` must be the result of ap.mcem, not {type(one).__name__}.")
        if Rival(name, one).others:
            raise ValueError(
                "The model has other observed variables, which the bootstrap cannot simulate."
            )
    replicates = whole("replicates", replicates)
    require_same_data({name: Rival(name, one) for name, one in fits.items()})
    if null is not None and null.n_parameters > fit.n_parameters:
        raise ValueError(
            f"`null` has {null.n_parameters} parameters and `fit` {fit.n_parameters}. Pass the "
            "simpler model as `null`."
        )
    rng = np.random.default_rng(random_seed)
    with progress("Bootstrap", replicates, progressbar) as update:
        tasks = [(fit, null, seed) for seed in seeds(rng, replicates)]
        results = list(run_until_stopped(_replicate, tasks, executor, update).values())
    stopped = [_stopped(len(results), replicates)] * (len(results) < replicates)
    replicates = len(results)
    failures = {i: result for i, result in enumerate(results) if isinstance(result, Failure)}
    if len(failures) == replicates:
        raise failures[0].error
    params, converged, ratios = zip(
        *(({}, False, np.nan) if i in failures else r for i, r in enumerate(results)), strict=True
    )
    result = Bootstrap(
        pd.DataFrame(list(params)).rename_axis("replicate"), pd.Series(converged), failures
    )
    if null is not None:
        result.statistic, result.statistics = _ratio([fit, null], rng), pd.Series(ratios)
        # Ratios at the boundary are zero only to the optimiser's tolerance.
        below = (result.statistics < result.statistic - 1e-3).sum()
        result.pvalue = float(1 - below / (replicates + 1))
    stalled = replicates - len(failures) - sum(converged)
    warn(
        stopped
        + _note(failures, replicates)
        + [f"{stalled} of {replicates} refits have not converged."] * (stalled > 0)
    )
    return result


def _fit_one(build: Callable, data: DataLike, options: dict, seed: int) -> MCEMResult:
    return driver.quiet_mcem(build(data), random_seed=seed, **options)


def fit_many(
    sequences: Sequence[Any] | Mapping[Any, Any],
    build: Callable[[Any], pm.Model] = point_process_model,
    *,
    executor: Executor | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    **options: Any,
) -> Any:
    """Fit each of many sequences on its own, by `mcem`.

    Parameters
    ----------
    sequences : list or dict
    build : callable
        Makes the model of one sequence. By default `point_process_model`.
    executor : concurrent.futures.Executor, optional
        Runs the fits. The results do not depend on it.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool, default True
    **options
        For `mcem`.

    Returns
    -------
    list or dict
        Like ``sequences``, with an `MCEMResult` for each, or a `Failure` where the fit raised.
        After Ctrl-C, the fits that were not made are failures too.
    """
    named = {}
    if not (single := isinstance(sequences, (Events, Counts, pd.DataFrame))):
        named = dict(sequences if isinstance(sequences, Mapping) else enumerate(sequences))
    if single or (named and all(isinstance(data, Real) for data in named.values())):
        raise TypeError("Expected a list or a dict of sequences. For one sequence, use ap.mcem.")
    # A misspelt option would otherwise fail every fit, one by one.
    inspect.signature(driver.mcem).bind(None, **options)
    tasks = [
        (build, data, options, seed)
        for data, seed in zip(named.values(), seeds(random_seed, len(named)), strict=True)
    ]
    with progress("Fits", len(tasks), progressbar) as update:
        done = run_until_stopped(_fit_one, tasks, executor, update)
    unmade = Failure(InterruptedError(_stopped(len(done), len(tasks))), "")
    results = {key: done.get(index, unmade) for index, key in enumerate(named)}
    failures = {key: result for key, result in results.items() if isinstance(result, Failure)}
    doubtful = [key for key, result in results.items() if key not in failures and result.notes]
    doubts = [
        f"{len(doubtful)} of {len(named)} fits have `notes` to read, starting with fit {key!r}."
        for key in doubtful[:1]
    ]
    warn([*_note(failures, len(named)), *coded("of_the_fit", doubts)])
    return results if isinstance(sequences, Mapping) else list(results.values())
