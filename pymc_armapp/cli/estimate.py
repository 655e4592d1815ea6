"""Run the sampler or MCEM, and give either's result one form."""

from collections import defaultdict
from typing import Any, NamedTuple

import pandas as pd
import pymc as pm

from pymc_armapp.analysis.sources import Source
from pymc_armapp.cli.console import in_flags, interactive
from pymc_armapp.cli.folder import on_interrupt
from pymc_armapp.inference.em.driver import RIVAL, quiet_mcem
from pymc_armapp.inference.posterior import REAL_WEIGHT, sample_posterior

_REMARK_DRAWS = 20


class Estimate(NamedTuple):
    """A posterior or an MCEM result. ``modes`` holds those that matter."""

    source: Any
    model: pm.Model
    summary: pd.DataFrame
    modes: pd.DataFrame
    method: str
    notes: list[str]
    converged: bool
    interrupted: bool = False


def by_mcem(model: pm.Model, seed: int) -> Estimate:
    """Maximise the likelihood."""
    fit = quiet_mcem(model, random_seed=seed, progressbar=interactive())
    table, heights = fit.summary(), fit.modes["log_likelihood"]
    close = heights > heights.iloc[0] - RIVAL - 2 * (
        fit.modes["stderr"] + fit.log_likelihood_stderr
    )
    return Estimate(
        fit,
        model,
        pd.DataFrame(table).rename_axis("parameter"),
        fit.modes[close].drop(columns="stderr"),
        f"Maximum likelihood by MCEM, seed {seed}: {table.attrs['notes'][0]}",
        [in_flags(note) for note in fit.notes],
        fit.converged,
    )


class _Stop:
    """Ends sampling at Ctrl-C. Left to itself, PyMC on one core would go on to the next chain."""

    def __init__(self, one_core: bool) -> None:
        self.one_core, self.sampling, self.asked = one_core, False, False

    def interrupt(self, *frame: Any) -> None:
        # Between draws is the safe place to stop. A second Ctrl-C does not wait for it.
        wait, self.asked = self.one_core and self.sampling and not self.asked, True
        if not wait:
            raise KeyboardInterrupt

    def after_draw(self, **draw: Any) -> None:
        self.sampling = True
        if self.asked:
            raise KeyboardInterrupt


def _remarks(idata: Any, model: pm.Model) -> list[str]:
    """Return what holds in a fair share of the draws, such as a scale below the resolution."""
    source, said = Source(idata, None, model, None, _REMARK_DRAWS), defaultdict(list)
    for (series,) in source:
        for remark in series.remarks(source.data[0]):
            said[remark.partition("(")[0]].append(remark)
    return [each[0] for each in said.values() if 4 * len(each) >= len(source.draws)]


def by_sampling(model: pm.Model, seed: int, cores: int, **sizes: int) -> Estimate:
    """Sample the posterior. After Ctrl-C, return the draws so far, if there are any."""
    cores = min(cores, sizes.get("chains", cores))
    stop = _Stop(cores == 1)
    try:
        with on_interrupt(stop.interrupt):
            found = sample_posterior(
                model,
                cores=cores,
                random_seed=seed,
                progressbar=interactive(),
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
        [in_flags(note) for note in found.notes + _remarks(found.idata, model)],
        found.converged,
        found.interrupted or stop.asked,
    )
