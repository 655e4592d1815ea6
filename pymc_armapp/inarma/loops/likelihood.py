"""The log densities as the graph's Ops call them: a value, then a gradient for each parameter.

``scored`` (n,) is 0 at the steps that are conditioned on, and 1 elsewhere.
"""

import math

import numpy as np

from pymc_armapp.backend.jit import Floats, Ints, jit
from pymc_armapp.inarma.loops.densities import (
    dispersion_score,
    log_binomial,
    log_negative_binomial,
    mean_score,
    ratio,
)
from pymc_armapp.inarma.loops.exact import marginal_and_gradient
from pymc_armapp.inarma.loops.paths import MAX_CAP


@jit
def completed(values: Floats, imputed: Ints, start: int) -> tuple[Ints, Ints]:
    """Return the counts, with the imputed ones in place of NaN, and ``scored``."""
    counts, scored = np.empty(values.size, np.int64), np.empty(values.size, np.int64)
    if values.size <= start:
        raise ValueError("The series is no longer than its lags. Lower p and q.")
    used = 0
    for t in range(values.size):
        missing = math.isnan(values[t])
        if missing and used < imputed.size:
            counts[t] = imputed[used]
            used += 1
        elif missing:
            raise ValueError("A count is missing: build the model with it in `observed`. Row:", t)
        elif 0 <= values[t] <= MAX_CAP and values[t] == math.floor(values[t]):
            counts[t] = int(values[t])
        else:
            raise ValueError("A count is not a whole number from 0 up. Row:", t)
        scored[t] = missing or t >= start
    if used < imputed.size:
        raise ValueError("There are more imputed counts than missing ones.")
    return counts, scored


@jit
def _check_lengths(size: int, counts: Ints) -> None:
    if size != counts.size:
        raise ValueError("`mu` and `immigrants` need one value for each count.")


@jit
def count_terms(
    mean: Floats, size: Floats, counts: Ints, scored: Ints
) -> tuple[float, Floats, Floats]:
    """Return the log probability of negative binomial counts, or for an infinite size Poisson."""
    _check_lengths(mean.size, counts)
    value, d_mean, d_size = 0.0, np.zeros(counts.size), np.zeros(counts.size)
    for t in range(counts.size):
        if counts[t] < 0:
            value = -math.inf
        elif scored[t]:
            value += log_negative_binomial(counts[t], mean[t], size[t])
            d_mean[t] = mean_score(counts[t], mean[t], size[t])
            if 0.0 < size[t] < math.inf:
                d_size[t] = dispersion_score(counts[t], mean[t], size[t])
    return value, d_mean, d_size


@jit
def presample_terms(
    share: float, counts: Ints, innovations: Ints, scored: Ints
) -> tuple[float, float]:
    """Return the log probability of the innovations in the counts that are conditioned on."""
    _check_lengths(innovations.size, counts)
    value, d_share = 0.0, 0.0
    for t in range(counts.size):
        if not scored[t]:
            value += log_binomial(innovations[t], counts[t], share)
            d_share += ratio(innovations[t], share) - ratio(counts[t] - innovations[t], 1.0 - share)
    return value, d_share


@jit
def summed_out(
    mu: Floats,
    ar: Floats,
    theta: Floats,
    gain: Floats,
    size: Floats,
    alpha: float,
    share: float,
    counts: Ints,
    scored: Ints,
    start: int,
) -> tuple[float, Floats, Floats, Floats, Floats, Floats, float, float]:
    """Return `marginal_and_gradient`, in which the first ``start`` counts are conditioned on.

    A later step that is not scored counts as a certain zero.
    """
    _check_lengths(mu.size, counts)
    kept, means, rates, gains = counts.copy(), mu.copy(), ar.copy(), gain.copy()
    for t in range(start, counts.size):
        if not scored[t]:
            kept[t], means[t], rates[t], gains[t] = 0, 0.0, 0.0, 0.0
    found = marginal_and_gradient(
        kept, means, rates, theta.copy(), gains, size.copy(), alpha, share, start
    )
    for t in range(counts.size):
        if not scored[t]:
            found[1][t] = found[2][t] = found[4][t] = found[5][t] = 0.0
    return found
