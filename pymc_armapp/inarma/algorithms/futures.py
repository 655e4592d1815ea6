"""The counts that come next: draw the last innovations given the record, and simulate on."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from pymc_armapp.inarma import loops
from pymc_armapp.inarma.algorithms.latents import CountLatents
from pymc_armapp.inarma.algorithms.simulation import Past, grow, last_memory, path_at
from pymc_armapp.inarma.model.process import CountProcess
from pymc_armapp.inarma.model.varying import (
    Covariates,
    Exposure,
    Varying,
    future_values,
    is_tabulated,
    named_columns,
)

#: What a user may give of the future, by name.
Future = Mapping[str, ArrayLike]


def _check_future(process: CountProcess, future: Future) -> None:
    kinds = {type(factor) for factor in getattr(process.mu, "factors", ())}
    taken = {"mu", "transmission"} | {
        name for name, kind in (("covariates", Covariates), ("exposure", Exposure)) if kind in kinds
    }
    for name in future.keys() - taken:
        raise TypeError(f"This model has no use for `{name}`. It takes {', '.join(sorted(taken))}.")


def _own_future(future: Future, place: int, series: int) -> Future:
    """Pick one coupled series' row of whatever has a row for each."""

    def own(values: ArrayLike) -> ArrayLike:
        array = np.asarray(values)
        return array[place].squeeze() if array.ndim == 2 and len(array) == series > 1 else values

    return {
        name: {k: own(v) for k, v in named_columns(values).items()}
        if isinstance(values, Mapping)
        else values
        if name == "covariates"
        else own(values)
        for name, values in future.items()
    }


def _paths_ahead(process: CountProcess, after: int, horizon: int, future: Future) -> np.ndarray:
    """Return ``mu`` and the transmission (2, horizon) from the step ``after`` on."""
    found = []
    for name, path in (("mu", process.mu), ("transmission", process.transmission)):
        if name in future:
            found.append(future_values(name, future[name], horizon))
            continue
        if is_tabulated(path) and len(path) < after + horizon:
            raise ValueError(
                f"`{name}` is known only for the observed steps. Pass its future values as "
                f"`{name}=`, or give the distribution `{name}` as a function of the step."
            )
        if isinstance(path, Varying):
            factors = (own.continued(after, horizon, future) for own in path.factors)
            path = path.replace(factors=tuple(factors))
        found.append(path_at(path, after + np.arange(horizon)))
    return np.array(found)


def _past(one: CountLatents, paths: int, rng: Generator, distinct: int) -> Past:
    """Draw the end of one series, with a row a path. A chain makes at most ``distinct`` rows."""
    process, arrays = one.process, one.arrays
    lags, last = max(process.p, process.q, 1), None
    if not process.q and not one.record.gappy:
        last = np.zeros((paths, 1))
    elif one.record.immigrants is None and not one.why_no_block():
        with suppress(loops.TooCostlyError):
            last = loops.draw_innovations(arrays, paths, rng, last=process.q)
    if last is not None:
        memory = last_memory(process, arrays.counts, arrays.level)
        counts, last = arrays.counts[-lags:], np.pad(last, [(0, 0), (lags - last.shape[1], 0)])
        return Past(np.tile(counts, (paths, 1)), last, np.full(paths, memory))
    rows, latent = [], None
    for _ in range(min(paths, distinct) if one.has_latents else 1):
        (latent,) = one.draws(1, rng, latent, "sweep")
        counts, innovations = one.state(latent, rng)
        memory = last_memory(process, counts, arrays.level)
        rows.append((counts[-lags:], innovations[-lags:], memory))
    return Past(*(np.array(own)[np.arange(paths) % len(rows)] for own in zip(*rows, strict=True)))


def futures(
    conditioned: CountLatents,
    horizon: int,
    future: Future,
    paths: int,
    rng: Generator,
    distinct: int | None = None,
) -> np.ndarray:
    """Return future counts and innovations, with shape (2, paths, linked series, steps)."""
    each, process = conditioned.together, conditioned.process
    future = {name: values for name, values in future.items() if values is not None}
    _check_future(process, future)
    after = len(conditioned.record.values)
    # Missing counts at the end are simulated with the future, which needs no chain.
    seen = max(int(np.flatnonzero(~one.arrays.missing).max(initial=0)) for one in each) + 1
    seen = min(max(seen, process.p, process.q, *(one.unscored + 1 for one in each)), after)
    ahead = []
    for one in each:
        own = _own_future(future, one.process.place, len(each))
        known = np.array([one.arrays.mu[seen:], one.arrays.gain[seen:]])
        ahead.append(np.hstack([known, _paths_ahead(one.process, after, horizon, own)]))
        one.require_possible(rng)
    heads = each if seen == after else conditioned.cut(seen)
    pasts = [_past(one, paths, rng, distinct or paths) for one in heads]
    past = Past(*(np.stack(own, axis=1) for own in zip(*pasts, strict=True)))
    new = grow([one.process for one in each], np.stack(ahead, axis=1), past, rng)
    return np.array(new)[..., -horizon:]
