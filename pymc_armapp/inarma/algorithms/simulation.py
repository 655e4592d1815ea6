"""New series of counts, and their start.

Series that feed one another grow together, so arrays are (..., series, steps), with one row for a
series on its own. They need a past for their first lags. That is empty, or the counts that the
model conditions on, or a run long enough for its own start to be forgotten.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from pymc_armapp.backend.trees import numeric
from pymc_armapp.data.arguments import whole
from pymc_armapp.data.limits import MAX_EVENTS, check_limit
from pymc_armapp.inarma import loops
from pymc_armapp.inarma.loops.memory import memory, steady_memory
from pymc_armapp.inarma.model.observations import CountObservations
from pymc_armapp.inarma.model.process import CountProcess
from pymc_armapp.inarma.model.varying import Path, at_steps

#: What is left of a series' start when it counts as steady, and the most steps spent on that.
_FORGOTTEN, _LONGEST_BURN_IN = 1e-6, 100_000

_at_steps = numeric(at_steps)
_share = numeric(lambda process: process.share)


class Past(NamedTuple):
    """The last counts and innovations, and the memory (..., series) at the last step."""

    counts: np.ndarray
    innovations: np.ndarray
    memory: np.ndarray


def path_at(path: Path | None, steps: np.ndarray) -> np.ndarray:
    """Return a numeric path's values at some steps, or ones for no path."""
    return np.ones(len(steps)) if path is None else _at_steps(path, steps)


def paths_at(process: CountProcess, steps: np.ndarray) -> np.ndarray:
    """Return ``mu`` and the transmission at some steps, with shape (2, steps)."""
    return np.array([path_at(process.mu, steps), path_at(process.transmission, steps)])


def last_memory(process: CountProcess, counts: np.ndarray, level: float) -> float:
    """Return the memory at the last of some counts, all before which were ``level``."""
    if not len(counts):
        return steady_memory(process.phi, float(process.psi), level)
    return memory(process.phi, float(process.psi), np.array(counts, np.int64), level)[0][-1]


def coupling_of(processes: Sequence[CountProcess]) -> np.ndarray:
    """Return the matrix of coupling, which for a series on its own is one zero."""
    return np.array([[0.0] if own.coupling is None else own.coupling for own in processes])


def next_generation(processes: Sequence[CountProcess], gains: np.ndarray) -> np.ndarray:
    """Return the offspring [child, parent] of a case that is no innovation."""
    return coupling_of(processes) + np.diag(gains * [own.reproduction for own in processes])


def spectral_radius(matrix: np.ndarray) -> float:
    """Return the factor by which one generation outnumbers the last, in the long run."""
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def growth_in_words(processes: Sequence[CountProcess], radius: float) -> str:
    """Name a reproduction number by the parameters that a user set."""
    if np.isclose(radius, processes[0].phi.sum()):
        return f"phi summing to {radius:g}"
    return f"a reproduction number of {radius:.3g}"


def steady_means(processes: Sequence[CountProcess], now: np.ndarray) -> np.ndarray:
    """Return each series' mean count, if ``mu`` and the transmission (2, series) held for ever."""
    mu, gains = now
    shocks = mu * (1 + gains * [own.theta.sum() for own in processes])
    return np.linalg.solve(np.eye(len(mu)) - next_generation(processes, gains), shocks)


def grow(
    processes: Sequence[CountProcess], paths: np.ndarray, past: Past, rng: Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the counts and innovations that follow a past, refusing an explosion.

    ``paths`` (2, series, steps) holds ``mu`` and the transmission.
    """
    found = loops.simulate(
        *(paths[0], [own.theta for own in processes], [own.phi for own in processes], rng),
        alpha=[own.innovation_size for own in processes],
        size=[own.count_size for own in processes],
        psi=[own.psi for own in processes],
        gain=paths[1],
        coupling=coupling_of(processes),
        past_counts=past.counts,
        past_innovations=past.innovations,
        past_memory=past.memory,
    )
    if (found.exploded_at >= 0).any():
        radius = spectral_radius(next_generation(processes, paths[1].max(axis=1)))
        raise OverflowError(
            f"The simulated counts pass 10^12, with {growth_in_words(processes, radius)} and mu up "
            f"to {paths[0].max():.3g}. Keep that below 1, or simulate fewer steps."
        )
    return found.counts, found.innovations


def _past_of(
    processes: Sequence[CountProcess],
    counts: np.ndarray,
    innovations: np.ndarray,
    levels: np.ndarray,
) -> Past:
    each = zip(processes, counts, levels.tolist(), strict=True)
    return Past(counts, innovations, np.array([last_memory(*own) for own in each]))


def _level_past(processes: Sequence[CountProcess], counts: np.ndarray, mu: np.ndarray) -> Past:
    """Return a past in which each series has always had the same count and innovation."""
    lags = max(processes[0].p, processes[0].q, 1)
    counts, mu = (np.repeat(np.round(own)[:, None], lags, axis=1) for own in (counts, mu))
    return _past_of(processes, counts, mu, counts[:, 0])


def _burnt_in(
    processes: Sequence[CountProcess], now: np.ndarray, steps: int, past: Past, rng: Generator
) -> Past:
    paths = np.repeat(now[..., None], steps, axis=2)
    return _past_of(processes, *grow(processes, paths, past, rng), past.counts[:, -1])


def _opening(
    processes: Sequence[CountProcess], observed: np.ndarray, paths: np.ndarray, rng: Generator
) -> Past:
    """Return the counts that are conditioned on, with gaps filled, and their innovations."""
    counts, gaps = np.nan_to_num(observed).astype(np.int64), np.isnan(observed)
    innovations = rng.binomial(counts, np.array([[_share(own)] for own in processes]))
    first = counts[np.arange(len(counts)), gaps.argmin(axis=1)]
    pairs = zip(first, processes, strict=True)
    levels = np.array(
        [float(n * own.looks_back if own.earlier is None else own.earlier) for n, own in pairs]
    )
    if (lacking := processes[0].p - counts.shape[1]) > 0:
        counts = np.hstack(
            [np.repeat(np.rint(levels).astype(np.int64)[:, None], lacking, 1), counts]
        )
        gaps, innovations = (np.pad(own, [(0, 0), (lacking, 0)]) for own in (gaps, innovations))
        paths = np.pad(paths, [(0, 0), (0, 0), (lacking, 0)])
    for t in np.flatnonzero(gaps.any(axis=0)):
        past = _past_of(processes, counts[:, :t], innovations[:, :t], levels)
        new = np.array(grow(processes, paths[..., t : t + 1], past, rng))[:, gaps[:, t], 0]
        counts[gaps[:, t], t], innovations[gaps[:, t], t] = new
    return _past_of(processes, counts, innovations, levels)


def simulate(
    processes: Sequence[CountProcess],
    records: Sequence[CountObservations],
    burn_in: float,
    rng: Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the counts and innovations of new series in the frames of some records."""
    process, record = processes[0], records[0]
    if record.steps is None:
        raise ValueError("Simulation needs a length: pass `steps=` to the distribution.")
    burn_in = whole("burn_in", burn_in, 0)
    check_limit("steps", len(records) * (int(record.steps) + burn_in), MAX_EVENTS, "Simulate fewer")
    for own in processes:
        own.check_steps(record)
    paths = np.stack([paths_at(own, np.arange(record.steps)) for own in processes], axis=1)
    now, zeros = paths[..., 0], np.zeros(len(processes))
    past = _level_past(processes, zeros, zeros)
    radius = spectral_radius(next_generation(processes, now[1]))
    if burn_in:
        if radius >= 1:
            words = growth_in_words(processes, radius)
            raise ValueError(f"With {words} there is no steady state to burn in to.")
        past = _burnt_in(processes, now, burn_in, past, rng)
    elif process.start and record.opening is not None:
        observed = np.full((len(records), max(own.start for own in processes)), np.nan)
        for row, opening in zip(observed, (np.array(own.opening) for own in records), strict=True):
            row[: len(opening)] = opening
        past = _opening(processes, observed, paths, rng)
        rest = grow(processes, paths[..., observed.shape[1] :], past, rng)
        counts, innovations = (own[:, -observed.shape[1] :] for own in past[:2])
        return np.hstack([counts, rest[0]]), np.hstack([innovations, rest[1]])
    elif process.earlier is not None:
        past = _level_past(processes, zeros + process.earlier, zeros)
    elif process.start and radius < 1:
        generations = np.log(_FORGOTTEN) / np.log(radius) if radius > 0 else 0.0
        length = max(process.p, process.q, 1) / (1 - max(own.psi for own in processes))
        steps = int(min(length * (2 + generations), _LONGEST_BURN_IN))
        level = _level_past(processes, steady_means(processes, now), now[0])
        past = _burnt_in(processes, now, steps, level, rng)
    return grow(processes, paths, past, rng)
