"""Excitation by a sum of exponentials, in time linear in the number of events.

For sorted ``sources`` (m) with ``weights`` (m), and sorted ``targets`` (n), the excitation at a
target t is the sum over earlier sources s and components c of
``weight * amplitude[c] * exp(-rate[c] * (t - s))``. One running total per component holds all the
past. The adjoint runs the same recursion from the future.
"""

import math

import numpy as np
from numba import uintp

from pymc_armapp.backend.jit import Floats, inline, inner, jit, vectorised
from pymc_armapp.backend.simd import LANES, exp

_SLOW = 1 / 64


@inline
def _factor(x: float, slow: bool) -> float:
    """Return exp(-x). Below `_SLOW`, a few terms of its series give every digit."""
    if slow:
        return 1 - x * (
            1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x * (1 / 720)))))
        )
    return exp(-x)


@inner
def is_falling(rates: Floats) -> bool:
    """Tell whether the rates come fastest first."""
    falling = True
    for c in range(1, len(rates)):
        falling = falling and rates[c] <= rates[c - 1]
    return falling


@inline
def _fast(rates: Floats, gap: float, falling: bool) -> int:
    """Return where the slow components begin, in whole vectors. Most of a power law's are slow."""
    count = 0 if falling else len(rates)
    while count < len(rates) and not rates[count] * gap < _SLOW:
        count += LANES
    return min(count, len(rates))


@inline
def _age(level: Floats, rates: Floats, gap: float, added: float, falling: bool) -> None:
    fast = uintp(_fast(rates, gap, falling))
    for c in range(fast):
        level[c] = level[c] * _factor(rates[c] * gap, False) + added
    for c in range(fast, uintp(len(rates))):
        level[c] = level[c] * _factor(rates[c] * gap, True) + added


@inline
def decay_factors(out: Floats, rates: Floats, gap: float, falling: bool) -> None:
    """Write what is left of each component after a gap."""
    for c in range(len(out)):
        out[c] = 1.0
    _age(out, rates, gap, 0.0, falling)


@inline
def _age_with_lags(
    level: Floats, lagged: Floats, rates: Floats, gap: float, added: float, falling: bool
) -> None:
    # Ageing is linear, so the lags may grow first and then decay as the level does.
    for c in range(len(rates)):
        lagged[c] += gap * level[c]
    _age(lagged, rates, gap, 0.0, falling)
    _age(level, rates, gap, added, falling)


@inner
def _add(level: Floats, added: float) -> None:
    for c in range(len(level)):
        level[c] += added


@vectorised
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for c in range(len(a)):
        total += a[c] * b[c]
    return total


@jit
def excite(
    weights: Floats, rates: Floats, amplitudes: Floats, sources: Floats, targets: Floats
) -> tuple[Floats]:
    """Return the excitation at each target."""
    out, level, falling = np.zeros(len(targets)), np.zeros(len(rates)), is_falling(rates)
    j, now = 0, sources[0] if len(sources) else 0.0
    for i in range(len(targets)):
        while j < len(sources) and sources[j] < targets[i]:
            if sources[j] > now:
                _age(level, rates, sources[j] - now, weights[j], falling)
                now = sources[j]
            else:
                _add(level, weights[j])
            j += 1
        if j > 0:
            _age(level, rates, targets[i] - now, 0.0, falling)
            now = targets[i]
            out[i] = _dot(level, amplitudes)
    return (out,)


@jit
def excite_adjoint(
    weights: Floats,
    rates: Floats,
    amplitudes: Floats,
    sources: Floats,
    targets: Floats,
    cotangent: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Return the gradient of ``cotangent @ excite(...)`` in weights, rates and amplitudes."""
    size, n = len(rates), len(targets)
    d_weights, d_rates, d_amplitudes = np.zeros(len(sources)), np.zeros(size), np.zeros(size)
    level, lagged, falling = np.zeros(size), np.zeros(size), is_falling(rates)
    i, now = n - 1, targets[n - 1] if n else 0.0
    for j in range(len(sources) - 1, -1, -1):
        while i >= 0 and targets[i] > sources[j]:
            if targets[i] < now:
                _age_with_lags(level, lagged, rates, now - targets[i], cotangent[i], falling)
                now = targets[i]
            else:
                _add(level, cotangent[i])
            i -= 1
        if i < n - 1:
            _age_with_lags(level, lagged, rates, now - sources[j], 0.0, falling)
            now = sources[j]
            d_weights[j] = _dot(level, amplitudes)
            weight = weights[j]
            for c in range(size):
                d_amplitudes[c] += weight * level[c]
                d_rates[c] -= weight * amplitudes[c] * lagged[c]
    return d_weights, d_rates, d_amplitudes


@jit
def integrate(
    weights: Floats, rates: Floats, amplitudes: Floats, sources: Floats, targets: Floats
) -> tuple[Floats]:
    """Return the integral of the excitation up to each target."""
    out, level = np.zeros(len(targets)), np.zeros(len(rates))
    i, j, total, now = 0, 0, 0.0, sources[0] if len(sources) else 0.0
    while i < len(targets):
        is_source = j < len(sources) and sources[j] < targets[i]
        time = sources[j] if is_source else targets[i]
        for c in range(len(rates) if time > now else 0):
            total -= level[c] * amplitudes[c] * math.expm1(rates[c] * (now - time)) / rates[c]
        _age(level, rates, max(time - now, 0.0), weights[j] if is_source else 0.0, False)
        now, out[i] = max(time, now), total
        i, j = i + (not is_source), j + is_source
    return (out,)
