"""A particle filter over the last q innovations and the last p counts.

With Poisson innovations the filter is fully adapted. Given a particle, a count is
Poisson(mu + rate), which is the weight, and after resampling its innovation is
Binomial(count, mu / (mu + rate)). Neither depends on luck in hitting the count, so the variance
does not grow with the size of the counts. A dispersed count only makes the weight negative
binomial.

A negative binomial innovation is Poisson with a gamma-distributed mean. That mean is drawn
first, from a gamma fitted to its law given the count, and then takes the place of mu.

Several independent filters, or islands, run side by side: arrays have shape (islands,
particles). Their mean likelihood is unbiased, and their spread gives its standard error.
"""

import math

import numpy as np
import scipy

from pymc_armapp.backend.jit import jit
from pymc_armapp.core.replicates import jackknife, log_mean
from pymc_armapp.inarma.loops.arrays import CountArrays
from pymc_armapp.inarma.loops.densities import log_negative_binomial
from pymc_armapp.inarma.loops.memory import steady_memory
from pymc_armapp.inarma.loops.paths import MAX_CAP, draw_frailties, draw_unconditional
from pymc_armapp.inarma.loops.predictive import OneStep, Predictive, StepLaw, summarise

_DEFENSIVE = 0.05  # Share of proposals with the prior's tails, which bounds the weights.


@jit
def _weigh_and_resample(
    count: int, dispersion: float, total: np.ndarray, correction: np.ndarray, uniforms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each island's log mean weight, and systematically drawn flat ancestor indices."""
    islands, size = total.shape
    terms, ancestors = np.empty(islands), np.empty(islands * size, np.int64)
    weight = np.empty(size)
    for r in range(islands):
        top = -math.inf
        for i in range(size):
            weight[i] = log_negative_binomial(count, total[r, i], dispersion) + correction[r, i]
            top = max(top, weight[i])
        running = 0.0
        for i in range(size):
            running += math.exp(weight[i] - top) if top > -math.inf else 1.0
            weight[i] = running
        terms[r] = top + math.log(running / size)
        i = 0
        for j in range(size):
            while i < size - 1 and weight[i] < (j + 1.0 - uniforms[r]) / size * running:
                i += 1
            ancestors[r * size + j] = r * size + i
    return terms, ancestors


def _log_gamma_density(log_x: np.ndarray, shape: np.ndarray | float) -> np.ndarray:
    """Return the log density of log X, for X gamma with mean 1."""
    return (
        shape * (np.log(shape) - 1)
        - scipy.special.gammaln(shape)
        + shape * (log_x - np.expm1(log_x))
    )


def _propose_means(
    count: int, mu: float, alpha: float, rate: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the Poisson mean of each particle's innovation, with its log importance weight."""
    # Beyond this alpha the two laws agree to rounding in the weights.
    if mu == 0 or alpha > 1e8 * (1.0 + mu + count) ** 2:
        return np.full(rate.shape, mu), np.zeros(rate.shape)
    # The mode in log(mean) solves a quadratic; each branch avoids cancellation.
    decay = 1 + alpha / mu
    linear = (alpha + count) / decay - rate
    root = np.hypot(linear, 2 * np.sqrt(alpha * rate / decay)) + np.abs(linear)
    mode = np.where(linear > 0, root / 2, 2 * alpha * rate / (decay * root))
    fitted = alpha + count * (mode / (mode + rate)) ** 2
    shape = np.where(rng.random(rate.shape) < _DEFENSIVE, alpha, fitted)
    # On the log scale, since a gamma of small shape underflows.
    log_ratio = np.log(rng.gamma(shape + 1) / shape) - rng.standard_exponential(rate.shape) / shape
    proposal = np.logaddexp(
        np.log1p(-_DEFENSIVE) + _log_gamma_density(log_ratio, fitted),
        np.log(_DEFENSIVE) + _log_gamma_density(log_ratio, alpha),
    )
    prior = _log_gamma_density(log_ratio + np.log(mode / mu), alpha)
    return mode * np.exp(log_ratio), prior - proposal


def particle_filter(
    series: CountArrays,
    rng: np.random.Generator,
    *,
    particles: int = 256,
    islands: int = 16,
    predictive: bool = False,
) -> OneStep:
    """Estimate the likelihood of the observed counts, for any q and with missing counts.

    ``exp(value)`` is unbiased, so ``value`` is low by about ``stderr**2 / 2``. A ``stderr`` near
    1 or more means the particles missed an outlier, and then it understates the error. If no
    particle explains a count, the value and the terms from there on are ``-inf``.

    Parameters
    ----------
    series : Series
    rng : Generator
    particles : int
        Particles on each island.
    islands : int
        Independent filters, at least 2.
    predictive : bool
        Whether to estimate the predictive laws too.
    """
    if particles < 1 or islands < 2:
        raise ValueError("the filter needs at least 1 particle and 2 islands")
    counts, missing, mu, gain, inflow, theta, phi, psi, level, alpha, size, share, start = series
    shape = (islands, particles)
    # Newest first. Counts differ between particles only where they were missing.
    past_innovations = np.zeros((theta.size, islands * particles))
    past_counts = np.full((phi.size, islands * particles if missing.any() else 1), level)
    memory = np.full(past_counts.shape[1], steady_memory(phi, psi, level))
    logs, terms = np.zeros(islands), np.zeros(counts.size)
    table = np.full((4, counts.size), np.nan)
    for t, count in enumerate(counts):
        memory = phi @ past_counts + psi * memory
        rate = gain[t] * (theta @ past_innovations + memory) + inflow[t]
        earlier = logs
        if missing[t]:
            frailty = draw_frailties(rate.shape, size, rng)
            innovation = draw_unconditional(mu[t] * frailty, alpha, rng)
            count = innovation + rng.poisson(np.minimum(rate * frailty, MAX_CAP))
        elif t < start:
            innovation = rng.binomial(count, share, rate.size)
        else:
            grid = rate.reshape(shape)
            mean, correction = _propose_means(count, mu[t], alpha, grid, rng)
            total = mean + grid
            uniforms = rng.random(islands)
            gains, ancestors = _weigh_and_resample(count, size, total, correction, uniforms)
            logs = logs + gains
            terms[t] = log_mean(logs) - log_mean(earlier)
            if terms[t] == -np.inf:
                terms[t:] = -np.inf
                break
            chance = np.divide(mean, total, out=np.zeros(shape), where=total > 0)
            innovation = rng.binomial(count, chance.ravel()[ancestors])
            past_innovations = past_innovations.take(ancestors, axis=1)
            if past_counts.shape[1] > 1:
                past_counts, memory = past_counts.take(ancestors, axis=1), memory[ancestors]
        if predictive and t >= start:
            weights = np.repeat(scipy.special.softmax(earlier), particles) / particles
            observed = None if missing[t] else counts[t]
            table[:, t] = summarise(observed, terms[t], StepLaw(mu[t], alpha, size), rate, weights)
        for past, newest in ((past_innovations, innovation), (past_counts, count)):
            past[1:] = past[:-1]
            past[:1] = newest
    laws = Predictive(*table) if predictive else None
    return OneStep(log_mean(logs), jackknife(logs), terms, laws)
