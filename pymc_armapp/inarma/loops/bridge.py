"""Bridge missing counts by matching moments, so that the exact pass can run across them.

A Kalman filter carries the mean (d,) and the covariance (d, d) of the state

    [memory, the last p counts, the last q innovations].

After a gap, the part of the offspring rate that the exact pass cannot know is uncertain. Its mean
takes the place of the AR rate, and its variance lowers that step's dispersion, so that the count
keeps its mean and variance given what was seen. Steps that no gap reaches are left as they were.

The counts' ``excess`` variance is one over their dispersion. ``weights`` (d,) are psi, phi and
theta, laid out as the state is.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_armapp.backend.jit import Floats, inner, jit
from pymc_armapp.inarma.loops.memory import steady_memory

#: The most lags, of both kinds together. The filter's work grows with their cube.
MAX_BRIDGED_LAGS = 16
#: The place of the newest count in the state.
_COUNT = 1
#: An excess that rounding alone could leave.
_ROUNDING = 1e-13


class _Series(NamedTuple):
    """The filter's inputs. ``split`` is the place of the newest innovation, or d without any."""

    values: Floats
    mu: Floats
    gain: Floats
    inflow: Floats
    weights: Floats
    excess: float
    share: float
    split: int
    start: int


class _Step(NamedTuple):
    """One step's transition (d, d), predicted state, and weights of what the pass cannot know."""

    transition: Floats
    mean: Floats
    covariance: Floats
    unknown: Floats
    work: Floats


@jit
def _empty_step(d: int) -> _Step:
    return _Step(np.zeros((d, d)), np.zeros(d), np.zeros((d, d)), np.zeros(d), np.zeros((d, d)))


@inner
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(first.size):
        total += first[i] * second[i]
    return total


@inner
def _is_unknown(series: _Series, t: int, place: int) -> bool:
    """Tell whether the exact pass lacks an entry of the state before step t."""
    step = t - 1 - (place - series.split)
    return place < series.split or (step >= 0 and math.isnan(series.values[step]))


@inner
def _predict(
    series: _Series, t: int, mean: Floats, spread: Floats, step: _Step
) -> tuple[float, float]:
    """Fill ``step``. Return the variance of the whole offspring rate, and of its unknown part."""
    (move, ahead, covariance, unknown, work), d, split = step, mean.size, series.split
    mu, excess = series.mu[t], series.excess
    for i in range(d):
        move[0, i] = series.weights[i] if i < split else 0.0
        move[_COUNT, i] = series.gain[t] * series.weights[i]
        unknown[i] = move[_COUNT, i] if _is_unknown(series, t, i) else 0.0
        if i > _COUNT and i != split:
            move[i, i - 1] = 1.0
    hidden = 0.0
    for i in range(d):
        ahead[i] = _dot(move[i], mean)
        hidden += unknown[i] * _dot(spread[i], unknown)
        for j in range(d):
            work[i, j] = _dot(move[i], spread[j])
    for i in range(d):
        for j in range(d):
            covariance[i, j] = _dot(work[i], move[j])
    ahead[_COUNT] += mu + series.inflow[t]
    level, variance = ahead[_COUNT], covariance[_COUNT, _COUNT]
    covariance[_COUNT, _COUNT] += level + excess * (level * level + variance)
    if split < d:
        ahead[split], covariance[split, split] = mu, mu + excess * mu * mu
        covariance[split, _COUNT] = covariance[_COUNT, split] = mu + excess * mu * level
    return variance, hidden


@inner
def _observe(series: _Series, t: int, step: _Step, mean: Floats, spread: Floats) -> None:
    """Write the state after step t, given its count."""
    count, ahead, covariance, split = series.values[t], step.mean, step.covariance, series.split
    variance, seen = covariance[_COUNT, _COUNT], not math.isnan(count)
    given = seen and t < series.start
    for i in range(mean.size):
        pull = covariance[i, _COUNT] / variance if seen and not given and variance > 0 else 0.0
        mean[i] = max(ahead[i] + pull * (count - ahead[_COUNT]), 0.0) if pull else ahead[i]
        for j in range(mean.size):
            known = given and (i in (_COUNT, split) or j in (_COUNT, split))
            spread[i, j] = 0.0 if known else covariance[i, j] - pull * covariance[j, _COUNT]
    if seen:
        mean[_COUNT] = count
    if given and split < mean.size:
        mean[split] = series.share * count


@jit
def _filter(series: _Series, level: float) -> tuple[Floats, Floats, Floats]:
    """Return what `bridged` does, and the state's moments before each step."""
    n, d, weights = series.values.size, series.weights.size, series.weights
    means, spreads, step = np.zeros((n + 1, d)), np.zeros((n + 1, d, d)), _empty_step(d)
    out = np.zeros(2 * n)
    means[0, 0] = steady_memory(weights[_COUNT : series.split], weights[0], level)
    for i in range(_COUNT, series.split):
        means[0, i] = level
    for t in range(n):
        _, hidden = _predict(series, t, means[t], spreads[t], step)
        excess = series.excess
        if not math.isnan(series.values[t]):
            out[t] = series.inflow[t] + _dot(step.unknown, means[t])
            if hidden > 0 and step.mean[_COUNT] > 0:
                excess += hidden * (1.0 + excess) / step.mean[_COUNT] ** 2
        out[n + t] = 1.0 / excess if excess > _ROUNDING else math.inf
        _observe(series, t, step, means[t + 1], spreads[t + 1])
    return out, means, spreads


@jit
def _weights(theta: Floats, phi: Floats, psi: float) -> tuple[Floats, int]:
    split = _COUNT + max(phi.size, 1)
    weights = np.zeros(split + theta.size)
    weights[0] = psi
    for k in range(phi.size):
        weights[_COUNT + k] = phi[k]
    for k in range(theta.size):
        weights[split + k] = theta[k]
    return weights, split


@jit
def bridged(
    mu: Floats,
    gain: Floats,
    inflow: Floats,
    theta: Floats,
    phi: Floats,
    psi: float,
    size: float,
    share: float,
    values: Floats,
    start: int,
    level: float,
) -> tuple[Floats]:
    """Return each step's AR rate and then each one's dispersion, as one vector (2 n,)."""
    weights, split = _weights(theta, phi, psi)
    series = _Series(values, mu, gain, inflow, weights, 1.0 / size, share, split, start)
    return (_filter(series, level)[0],)


@inner
def _unobserve(
    series: _Series, t: int, step: _Step, after: Floats, d_mean: Floats, d_spread: Floats
) -> float:
    """Take cotangents back through `_observe`, in place. Return that of the share."""
    count, covariance, d, split = series.values[t], step.covariance, d_mean.size, series.split
    if math.isnan(count):
        return 0.0
    d_mean[_COUNT], variance = 0.0, covariance[_COUNT, _COUNT]
    if t < series.start:
        d_share = 0.0
        if split < d:
            d_share, d_mean[split] = d_mean[split] * count, 0.0
        for i in range(d):
            for j in range(d):
                if i in (_COUNT, split) or j in (_COUNT, split):
                    d_spread[i, j] = 0.0
        return d_share
    if not variance > 0:
        return 0.0
    surprise, column = count - step.mean[_COUNT], covariance[_COUNT]
    d_column, d_variance = step.work[0], 0.0
    for i in range(d):
        if column[i] and not after[i]:  # It was held at zero.
            d_mean[i] = 0.0
        along = _dot(d_spread[i], column)
        d_column[i] = (d_mean[i] * surprise - 2.0 * along) / variance
        d_variance += column[i] * (along - d_mean[i] * surprise) / variance**2
    d_mean[_COUNT] = -_dot(d_mean, column) / variance
    for i in range(d):  # by halves, which keeps the cotangent symmetric
        d_spread[i, _COUNT] += 0.5 * d_column[i]
        d_spread[_COUNT, i] += 0.5 * d_column[i]
    d_spread[_COUNT, _COUNT] += d_variance
    return 0.0


@jit
def bridged_adjoint(
    mu: Floats,
    gain: Floats,
    inflow: Floats,
    theta: Floats,
    phi: Floats,
    psi: float,
    size: float,
    share: float,
    values: Floats,
    start: int,
    level: float,
    cotangent: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats, float, float, float]:
    """Return the gradient of ``cotangent @ bridged(...)`` in its first eight arguments."""
    (weights, split), excess = _weights(theta, phi, psi), 1.0 / size
    series = _Series(values, mu, gain, inflow, weights, excess, share, split, start)
    (out, means, spreads), n, d = _filter(series, level), values.size, weights.size
    d_mu, d_gain, d_inflow, d_weights = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(d)
    d_excess, d_share, step = 0.0, 0.0, _empty_step(d)
    d_mean, d_spread, d_before, back = np.zeros(d), np.zeros((d, d)), np.zeros(d), np.zeros((d, d))
    move, unknown = step.transition, step.unknown
    for t in range(n - 1, -1, -1):
        mean, spread = means[t], spreads[t]
        variance, hidden = _predict(series, t, mean, spread, step)
        d_share += _unobserve(series, t, step, means[t + 1], d_mean, d_spread)

        # The noise of this step.
        rate, own = step.mean[_COUNT], d_spread[_COUNT, _COUNT]
        d_mean[_COUNT] += own * (1.0 + 2.0 * excess * rate)
        d_excess += own * (rate * rate + variance)
        d_spread[_COUNT, _COUNT] *= 1.0 + excess
        if split < d:
            own, cross = d_spread[split, split], 2.0 * d_spread[split, _COUNT]
            d_mean[_COUNT] += cross * excess * mu[t]
            d_excess += mu[t] * (own * mu[t] + cross * rate)
            d_mu[t] = d_mean[split] + own * (1 + 2 * excess * mu[t]) + cross * (1 + excess * rate)

        # Its two outputs.
        d_rate, d_hidden = 0.0, 0.0
        own = -cotangent[n + t] * out[n + t] ** 2 if out[n + t] < math.inf else 0.0
        d_excess += own
        if not math.isnan(values[t]):
            d_rate = cotangent[t]
            if hidden > 0 and rate > 0:
                d_hidden = own * (1.0 + excess) / rate**2
                d_mean[_COUNT] -= 2.0 * d_hidden * hidden / rate
                d_excess += own * hidden / rate**2
        d_mu[t] += d_mean[_COUNT]
        d_inflow[t] = d_mean[_COUNT] + d_rate

        # The transition.
        for i in range(d):
            d_before[i] = d_rate * unknown[i]
            for j in range(d):
                d_before[i] += d_mean[j] * move[j, i]
                back[i, j] = 0.0
                for k in range(d):
                    back[i, j] += d_spread[i, k] * move[k, j]
        for i in range(d):
            own = d_mean[_COUNT] * mean[i] + 2.0 * _dot(back[_COUNT], spread[i])
            if _is_unknown(series, t, i):
                own += d_rate * mean[i] + 2.0 * d_hidden * _dot(unknown, spread[i])
            d_gain[t] += own * weights[i]
            d_weights[i] += own * gain[t]
            if i < split:
                d_weights[i] += d_mean[0] * mean[i] + 2.0 * _dot(back[0], spread[i])
        for i in range(d):
            d_mean[i] = d_before[i]
            for j in range(d):
                d_spread[i, j] = d_hidden * unknown[i] * unknown[j]
                for k in range(d):
                    d_spread[i, j] += move[k, i] * back[k, j]
    if level:
        d_weights[0] += d_mean[0] * means[0, 0] / (1.0 - psi)
        for i in range(_COUNT, split):
            d_weights[i] += d_mean[0] * level / (1.0 - psi)
    d_theta, d_phi = d_weights[split:].copy(), d_weights[_COUNT : _COUNT + phi.size].copy()
    return d_mu, d_gain, d_inflow, d_theta, d_phi, d_weights[0], -d_excess * excess**2, d_share
