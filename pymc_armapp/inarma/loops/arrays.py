"""A series of counts together with the parameters of its model."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pymc_armapp.inarma.loops.bridge import bridged
from pymc_armapp.inarma.loops.memory import memory


class CountArrays(NamedTuple):
    """Counts and parameters, as `count_arrays` checks and types them.

    Change a field with ``_replace`` only to a value of the same type and shape.
    """

    counts: np.ndarray  # (n,) int64; ignored where missing
    missing: np.ndarray  # (n,) bool
    mu: np.ndarray  # (n,)
    gain: np.ndarray  # (n,) the transmission
    inflow: np.ndarray  # (n,) the offspring rate from coupled series
    theta: np.ndarray  # (q,), lag 1 first
    phi: np.ndarray  # (p,), lag 1 first
    psi: float
    level: float  # what the memory takes the counts before the series to be
    alpha: float  # inf for Poisson innovations
    size: float  # the dispersion of the counts; inf for none
    share: float
    start: int  # Observed counts before this step are conditioned on.


class Chain(NamedTuple):
    """A series as the exact pass sees it: a Markov chain of innovations."""

    counts: np.ndarray  # (n,) int64
    mu: np.ndarray  # (n,)
    ar: np.ndarray  # (n,) the offspring rate, but for its MA part
    theta: np.ndarray  # (max(q, 1),): one zero stands for q = 0
    gain: np.ndarray  # (n,) a factor on theta
    size: np.ndarray  # (n,) the dispersion of each count
    alpha: float
    share: float
    start: int


def nonnegative(name: str, values: ArrayLike) -> np.ndarray:
    """Return a fresh float64 array, or raise if an entry is negative or not finite."""
    array = np.array(values, dtype=np.float64, ndmin=1, order="C")
    if not np.all(np.isfinite(array) & (array >= 0)):
        raise ValueError(f"{name} must be finite and not negative")
    return array


def ar_lags(phi: ArrayLike, psi: ArrayLike) -> np.ndarray:
    """Return ``phi`` (..., p), or raise if with the feedback it gives some lag a negative rate."""
    lags, carried = np.array(phi, dtype=np.float64, ndmin=1, order="C"), np.zeros(())
    for own in np.moveaxis(lags, -1, 0):
        nonnegative("phi", carried := own + np.asarray(psi) * carried)
    return lags


def whole_numbers(name: str, values: ArrayLike) -> np.ndarray:
    """Return a fresh int64 array, or raise if an entry is not a count."""
    array = nonnegative(name, values)
    if np.any(array != np.floor(array)) or np.any(array > 2.0**53):
        raise ValueError(f"{name} must be whole numbers of at most 2**53")
    return array.astype(np.int64)


def count_arrays(
    counts: ArrayLike,
    mu: ArrayLike,
    theta: ArrayLike = (),
    phi: ArrayLike = (),
    *,
    alpha: float = np.inf,
    size: float = np.inf,
    psi: float = 0.0,
    level: float = 0.0,
    gain: ArrayLike = 1.0,
    inflow: ArrayLike = 0.0,
    presample: str | int = "condition",
    share: float | None = None,
    missing: ArrayLike | None = None,
) -> CountArrays:
    """Check counts and parameters, and give them the types the compiled loops take.

    Parameters
    ----------
    counts : (n,) array
    mu : scalar or (n,) array
        Mean of the innovations.
    theta, phi : (q,) and (p,) arrays
        MA and AR coefficients, lag 1 first.
    alpha : float
        Dispersion of the innovations, as in ``pm.NegativeBinomial``; ``inf`` for Poisson.
    size : float
        Dispersion of the counts. Only one of the two may be finite.
    psi, level : float
        The feedback, and the count that its memory starts from.
    gain, inflow : scalar or (n,) array
        A factor on the series' own offspring rate, and the rate from other series.
    presample : {"condition", "empty"} or int
        Condition on the first max(p, q) counts, on none, or on so many.
    share : float, optional
        A conditioned step's innovation is Binomial(count, share). Defaults to the stationary
        share of immigrants.
    missing : (n,) bool array, optional
        Counts that were not observed; their entries in ``counts`` are ignored.
    """
    counts = np.asarray(counts)
    mask = np.zeros(counts.shape, bool) if missing is None else np.array(missing, dtype=bool)
    if counts.ndim != 1 or mask.shape != counts.shape:
        raise ValueError("counts and missing must be vectors of one length")
    theta, phi = nonnegative("theta", theta), ar_lags(phi, psi)
    if theta.ndim != 1 or phi.ndim != 1:
        raise ValueError("theta and phi must be vectors")
    start = {"condition": max(theta.size, phi.size), "empty": 0}.get(str(presample), presample)
    if isinstance(start, str):
        raise ValueError(f"presample must be 'condition' or 'empty', not {presample!r}")
    if not (0 <= psi < 1 and min(alpha, size) > 0 and max(alpha, size) == np.inf):
        raise ValueError("psi must be in [0, 1), alpha and size positive, and one of those inf")
    if share is None:
        share = max(1.0 - phi.sum() / (1.0 - psi), 0.0) / (1.0 + theta.sum())
    if not 0 <= share <= 1:
        raise ValueError("share must be between 0 and 1")
    return CountArrays(
        whole_numbers("counts", np.where(mask, 0, counts)),
        mask,
        nonnegative("mu", np.broadcast_to(mu, counts.shape)),
        nonnegative("transmission", np.broadcast_to(gain, counts.shape)),
        nonnegative("coupling", np.broadcast_to(inflow, counts.shape)),
        *(theta, phi, float(psi), float(level), float(alpha), float(size), float(share), start),
    )


def lagged(coefficients: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return ``sum_k coefficients[k] * values[t - 1 - k]`` for each t, with zeros before."""
    return np.convolve(values, np.append(0.0, coefficients))[: len(values)]


def ar_rates(series: CountArrays, counts: np.ndarray) -> np.ndarray:
    """Return the rate of a series' own AR offspring, given complete counts."""
    return series.gain * memory(series.phi, series.psi, counts, series.level)[0]


def as_chain(series: CountArrays) -> Chain:
    """Fold all but the MA part into one rate a step. Missing counts are bridged."""
    counts, missing, mu, gain, inflow, theta, phi, psi, level, alpha, size, share, start = series
    if not missing.any():
        ar, sizes = ar_rates(series, counts) + inflow, np.full(counts.size, size)
    elif alpha < np.inf:
        raise ValueError("the exact pass needs every count: use the particle filter")
    else:
        values = np.where(missing, np.nan, counts)
        (both,) = bridged(mu, gain, inflow, theta, phi, psi, size, share, values, start, level)
        (ar, sizes), mu, gain = both.reshape(2, -1), mu * ~missing, gain * ~missing
    theta = theta if theta.size else np.zeros(1)
    return Chain(counts, mu, ar, theta, gain, sizes, alpha, share, start)
