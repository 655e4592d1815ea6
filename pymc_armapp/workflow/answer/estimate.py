"""Run the sampler or MCEM, and give either's result one form."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm

from pymc_armapp.analysis.parameter_draws import ParameterDraws
from pymc_armapp.backend.compat import Posterior
from pymc_armapp.core.components import Point
from pymc_armapp.core.doubts import Note
from pymc_armapp.core.lookup import latent_variables
from pymc_armapp.inference.em import driver
from pymc_armapp.inference.em.curvature import labelled
from pymc_armapp.inference.em.iterate import Options
from pymc_armapp.inference.em.problem import Problem
from pymc_armapp.inference.em.result import MCEMResult
from pymc_armapp.inference.posterior import REAL_WEIGHT, sample_posterior, summarise
from pymc_armapp.workflow.storage.folder import on_interrupt
from pymc_armapp.workflow.storage.saved import Stored

_REMARK_DRAWS = 20


class Estimate(NamedTuple):
    """A posterior or an MCEM result. ``modes`` holds those that matter."""

    source: Posterior | MCEMResult
    model: pm.Model
    summary: pd.DataFrame
    modes: pd.DataFrame
    method: str
    notes: list[str]
    interrupted: bool = False

    @property
    def centres(self) -> pd.Series:
        """Each parameter's estimate, or its median."""
        return self.summary["q50" if "q50" in self.summary else "estimate"]

    def summary_with(self, fixed: Mapping[str, np.ndarray]) -> pd.DataFrame:
        """Return the summary with rows for some parameters that were not estimated."""
        table = self.summary.copy()
        known = table.columns.difference(["ess_bulk", "ess_tail", "r_hat", "stderr"])
        for label, value in labelled(dict(fixed)).items():
            table.loc[label, known] = value
        return table


def _table(fit: MCEMResult) -> pd.DataFrame:
    return pd.DataFrame(fit.summary()).rename_axis("parameter")


def by_mcem(model: pm.Model, seed: int, progressbar: bool, known: Sequence[Point]) -> Estimate:
    """Maximise the likelihood, from the default starts or from the optima that are ``known``."""
    problem = Problem(model, False)
    starts = [problem.moved_to(problem.origin, point) for point in known]
    fit = driver.solve(
        problem, starts or driver.default_starts(problem), Options(), seed, None, progressbar
    )
    heights, errors = fit.modes["log_likelihood"], fit.modes["stderr"] + fit.log_likelihood_stderr
    close = fit.modes[heights > heights.iloc[0] - driver.RIVAL - 2 * errors]
    outcome = fit.summary().attrs["notes"][0]
    if known:  # the starts were the search's optima, so their number says nothing
        outcome, close = outcome.partition(";")[0] + ".", close.drop(columns="starts")
    method = f"Maximum likelihood by MCEM, seed {seed}: {outcome}"
    return Estimate(fit, model, _table(fit), close.drop(columns="stderr"), method, list(fit.notes))


def as_found(model: pm.Model, seed: int, point: Point) -> Estimate:
    """Return a maximum that is already known, without standard errors."""
    problem = Problem(model, False)
    fit = driver.restored(model, problem.named(problem.moved_to(problem.origin, point)))
    method = f"The maximum that the search found, seed {seed}."
    note = "Interrupted: the estimates are the search's own, and have no intervals."
    return Estimate(
        fit, model, _table(fit), pd.DataFrame(), method, [Note(note, "interrupted")], True
    )


def reopened(stored: Stored) -> Estimate:
    """Return the estimate in a saved fit. Format 1 had no tables, which are made again."""
    model = stored.model(as_fitted=True)
    if not isinstance(source := stored.source, dict):
        names = [name for name in source.posterior.data_vars if name in model.named_vars]
        latent = {rv.name for rv in latent_variables(model)}
        summary = summarise(source, [name for name in names if name not in latent])
    else:
        source = driver.restored(model, source["estimate"], source["stderr"])
        vars(source).update(stored.result, notes=list(stored.notes))
        summary = _table(source)
    if stored.answer is None:
        method = f"From a saved fit, seed {stored.seed}."
        return Estimate(source, model, summary, pd.DataFrame(), method, stored.notes)
    tables, method = stored.answer.tables, stored.answer.method
    return Estimate(source, model, tables["summary"], tables["modes"], method, stored.notes)


class _Stop:
    """Ends sampling at Ctrl-C. Left to itself, PyMC on one core would go on to the next chain."""

    def __init__(self, one_core: bool) -> None:
        self.one_core, self.sampling, self.asked = one_core, False, False

    def interrupt(self, *frame: object) -> None:
        # Between draws is the safe place to stop. A second Ctrl-C does not wait for it.
        wait, self.asked = self.one_core and self.sampling and not self.asked, True
        if not wait:
            raise KeyboardInterrupt

    def after_draw(self, **draw: Any) -> None:
        self.sampling = True
        if self.asked:
            raise KeyboardInterrupt


def _remarks(idata: Posterior, model: pm.Model) -> list[str]:
    """Return what holds in a fair share of the draws, such as a scale below the resolution."""
    source, said = ParameterDraws(idata, None, model, None, _REMARK_DRAWS), defaultdict(list)
    for sequences in source:
        pairs = zip(sequences, source.data, strict=True)
        found = {own.partition("(")[0]: own for one, data in pairs for own in one.remarks(data)}
        for subject, remark in found.items():
            said[subject].append(remark)
    return [each[0] for each in said.values() if 4 * len(each) >= len(source.draws)]


def by_sampling(
    model: pm.Model, seed: int, progressbar: bool, known: Sequence[Point], cores: int, **sizes: int
) -> Estimate:
    """Sample the posterior. After Ctrl-C, return the draws so far, if there are any."""
    cores = min(cores, sizes.get("chains", cores))
    stop = _Stop(cores == 1)
    try:
        with on_interrupt(stop.interrupt):
            found = sample_posterior(
                model,
                cores=cores,
                random_seed=seed,
                progressbar=progressbar,
                peaks=known,
                callback=stop.after_draw,
                **sizes,
            )
    except Exception:
        if stop.asked:  # PyMC has nothing to build a trace from
            raise KeyboardInterrupt from None
        raise
    shape, table = found.idata.posterior.sizes, found.summary
    method = (
        f"Posterior from {shape['chain']} x {shape['draw']} draws, seed {seed}: R-hat at most "
        f"{table['r_hat'].max(skipna=False):.3f}, bulk ESS at least "
        f"{table['ess_bulk'].min(skipna=False):.0f}."
    )
    return Estimate(
        found.idata,
        model,
        table,
        found.modes[~(found.modes["weight"] < REAL_WEIGHT)],
        method.replace(" at most nan", " unknown").replace(" at least nan", " unknown"),
        found.notes + _remarks(found.idata, model),
        found.interrupted or stop.asked,
    )
