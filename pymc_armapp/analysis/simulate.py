"""Simulated events or counts."""

import numpy as np
import pymc as pm

from pymc_armapp.analysis.parameter_draws import ParameterDraws, Source, at_one_point, is_posterior
from pymc_armapp.backend.trees import flatten, is_random, unflatten
from pymc_armapp.core.conditioned import bind_all, simulate_all
from pymc_armapp.core.lookup import sequences_of
from pymc_armapp.data import Counts, Events
from pymc_armapp.data.arguments import Seed


def simulate(
    dist: Source, *, burn_in: float = 0, max_events: int = 10_000_000, random_seed: Seed = None
) -> Events | Counts | list[Events | Counts]:
    """Simulate a process, with the parent and the kind of each event.

    Parameters
    ----------
    dist : TensorVariable or MCEMResult
        A ``.dist()`` with a window or a number of steps, or a fit. Random parameters are drawn.
    burn_in : float, default 0
        Start this much time, or this many steps, earlier and discard that part, so that the process
        begins near its steady state. The likelihood assumes no burn-in.
    max_events : int
        Raise, rather than grow past this many events.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    Events or Counts, or a list of them for several sequences
        Events carry each one's ``kind`` and ``parent``, which is -1 where the parent is none,
        hidden or before the window. From a fit they have its data's unit, dates and history.
        Counts carry their innovations as ``immigrants``.

    Examples
    --------
    >>> kernel = ap.kernels.Exponential(scale=0.5)
    >>> dist = ap.ARMAPointProcess.dist(mu=1, eta=0.5, ar_kernel=kernel, window=(0, 100))
    >>> sorted(set(ap.simulate(dist, random_seed=1).kind.tolist()))
    ['ar', 'immigrant']
    """
    if is_posterior(dist := at_one_point(dist)):
        raise TypeError(
            "For draws from a posterior, use pm.sample_posterior_predictive or ap.forecast."
        )
    if not max_events >= 1:
        raise ValueError(f"`max_events` must be at least 1, not {max_events}.")
    rng, fitted = np.random.default_rng(random_seed), []
    if hasattr(dist, "owner") and is_random((parts := flatten(sequences_of(dist)))[0]):
        sequences = unflatten(parts[1], pm.draw(parts[0], random_seed=rng))
    else:
        source = ParameterDraws(dist)
        (sequences,), fitted = source.draws, source.data
    frames = bind_all(sequences)
    paths = simulate_all(frames, rng, burn_in, max_events)
    for index, data in enumerate(fitted):
        paths[index] = frames[index].on_axis_of(paths[index], data)
    return paths if len(paths) > 1 else paths[0]
