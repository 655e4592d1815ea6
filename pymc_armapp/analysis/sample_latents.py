"""The latent variables that ``marginalize=True`` summed out, drawn after sampling."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from numpy.random import Generator

from pymc_armapp.analysis.parameter_draws import ParameterDraws, unwrapped, whole_posterior
from pymc_armapp.backend.compat import Posterior
from pymc_armapp.backend.parallel import progress
from pymc_armapp.core.conditioned import WARM_UP, Conditioned
from pymc_armapp.core.doubts import Note, warn
from pymc_armapp.core.process import Latent, Sequences
from pymc_armapp.core.storage import gather
from pymc_armapp.data.arguments import Seed
from pymc_armapp.data.limits import MAX_TRACE_BYTES, check_limit


def _draw(conditioned: Conditioned, last: Latent | None, rng: Generator) -> tuple[Latent, bool]:
    """Return a latent state and whether it is exact. If not, a chain goes on from the last one."""
    if not conditioned.has_latents:
        return {}, True
    if exact := conditioned.exact_draws(1, rng):
        return exact[0], True
    if last is None or not np.isfinite(conditioned.log_joint(last)):
        last = conditioned.possible_state(rng)
    if not np.isfinite(conditioned.log_joint(last)):
        raise ValueError("The data are impossible at a posterior draw. Is it from this model?")
    return conditioned.draws(WARM_UP, rng, last, "sweep")[-1], False


def _draw_all(
    source: ParameterDraws, rng: Generator, update: Callable[..., None]
) -> tuple[Latent, bool]:
    """Return each latent variable with one row a posterior draw, and whether all are exact."""
    first, total = next(iter(source)), len(source.draws)
    layout = Sequences(tuple(s.process for s in first), tuple(s.record for s in first), None)
    latent_specs = layout.latent_specs()
    size = total * sum(spec.size * np.dtype(spec.dtype).itemsize for spec in latent_specs.values())
    check_limit("bytes of immigrants", size, MAX_TRACE_BYTES, "Thin the posterior first")
    tables = {key: np.empty((total, spec.size), spec.dtype) for key, spec in latent_specs.items()}
    states: Any = [None] * len(first)
    all_exact = True
    for row, conditioned in enumerate(source):
        drawn = [_draw(one, last, rng) for one, last in zip(conditioned, states, strict=True)]
        states, exact = zip(*drawn, strict=True)
        all_exact &= all(exact)
        for key, values in gather(layout, states).items():
            tables[key][row] = values
        update(advance=1)
    return tables, all_exact


def sample_immigrants(
    idata: Posterior,
    model: pm.Model | None = None,
    *,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Posterior:
    """Add the immigrants, and any latent marks, to the posterior of a marginalised model.

    Each is drawn given the data and one draw of the parameters, so together they are draws of the
    joint posterior. They get the names and dimensions that they have without ``marginalize=True``.

    Parameters
    ----------
    idata : posterior
        Changed in place. Earlier draws of the same variables are replaced.
    model : pm.Model, optional
        By default the one in context.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool, default True

    Returns
    -------
    posterior
        The same ``idata``.

    Warns
    -----
    FitWarning
        If there is no exact draw, as for hidden immigrants or marks that are neither exponential
        nor gamma. Sweeps of `BirthDeath` at each draw then stand in for it.
    """
    model, processes, coords = whole_posterior(idata, model)
    idata = unwrapped(idata)
    summed = [rv for rv in processes if rv.owner.op.latent_dims and not rv.owner.op.latent_names]
    if not summed:
        raise ValueError(
            "`marginalize=True` has summed nothing out of this model: its immigrants are in the "
            "posterior already, or are not latent. ap.branching gives their probabilities."
        )
    rng, shape = np.random.default_rng(random_seed), tuple(map(len, coords.values()))
    for rv in summed:
        source = ParameterDraws(idata, None, model, rv.name, None)
        with progress(f"Immigrants of {rv.name}", len(source.draws), progressbar) as update:
            tables, exact = _draw_all(source, rng, update)
        for key, table in tables.items():
            dim, size = rv.owner.op.latent_dims[key], table.shape[1]
            labels = model.coords.get(dim) or range(size)
            if dim in idata.posterior.coords:
                labels = idata.posterior[dim].values
            idata.posterior[f"{rv.name}_{key}"] = xr.DataArray(
                table.reshape(*shape, size), coords | {dim: list(labels)}
            )
        if not exact:
            message = (
                f"The latent variables of {rv.name} have no exact draw, so they come from "
                "birth-death sweeps. Check their effective sample size and R-hat."
            )
            warn([Note(message, "inexact_draw")])
    return idata
