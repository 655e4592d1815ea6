"""Excitation between d types of event, by one kernel that is a sum of exponentials.

The running totals of `decay` become a table with a row for each component and a column for each
type, and vector instructions take eight columns at a time. ``matrix`` (d * d,) holds the mean
offspring, as [child, parent].
"""

import math

import numpy as np

from pymc_armapp.backend.jit import Floats, Ints, inline, inner, jit
from pymc_armapp.backend.simd import LANES, added, exp, load, ramp, store
from pymc_armapp.point_process.loops.decay import decay_factors, is_falling
from pymc_armapp.point_process.loops.hawkes import BLOCK, GROUPS, sum_of_logs


@jit
def _padded(matrix: Floats, d: int, transposed: bool) -> tuple[Floats, Floats, int]:
    """Return a matrix and the identity with rows of whole vectors, and the rows' length."""
    width = -(-d // LANES) * LANES
    rows, identity = np.zeros(d * width), np.zeros(d * width)
    for a in range(d):
        identity[a * width + a] = 1.0
        for b in range(d):
            rows[a * width + b] = matrix[b * d + a] if transposed else matrix[a * d + b]
    return rows, identity, width


@jit
def _unpadded(rows: Floats, d: int, transposed: bool) -> Floats:
    width, matrix = len(rows) // d, np.empty(d * d)
    for a in range(d):
        for b in range(d):
            matrix[b * d + a if transposed else a * d + b] = rows[a * width + b]
    return matrix


@jit
def _count_types(matrix: Floats, types: Ints, size: int) -> int:
    """Return d, and refuse types that would lead outside the matrix."""
    d, valid = round(math.sqrt(len(matrix))), len(types) == size
    for own in types:
        valid &= (own >= 0) & (own < d)
    if not valid:
        raise ValueError("Each event needs a type, and each type a row and a column of parameters.")
    return d


@inline
def _advance(level: Floats, factors: Floats, rows: Floats, row: int, weight: float) -> None:
    """Let the table decay, and then add a multiple of one row to each component."""
    width = len(level) // len(factors)
    for k in range(0, width, LANES):
        new = weight * load(rows, row * width + k)
        for c in range(len(factors)):
            store(level, c * width + k, factors[c] * load(level, c * width + k) + new)


@jit
def excite_types(
    weights: Floats,
    rates: Floats,
    amplitudes: Floats,
    matrix: Floats,
    sources: Floats,
    parents: Ints,
    targets: Floats,
    children: Ints,
) -> tuple[Floats]:
    """Return the excitation of each target's own type."""
    d = min(
        _count_types(matrix, parents, len(sources)), _count_types(matrix, children, len(targets))
    )
    (columns, _, width), falling = _padded(matrix, d, True), is_falling(rates)
    out, level, factors = np.zeros(len(targets)), np.zeros(len(rates) * width), np.ones(len(rates))
    j, now, gap = 0, sources[0] if len(sources) else 0.0, 0.0
    for i in range(len(targets)):
        while j < len(sources) and sources[j] < targets[i]:
            if sources[j] - now != gap:  # the source is often the last target
                decay_factors(factors, rates, sources[j] - now, falling)
                gap = sources[j] - now
            _advance(level, factors, columns, parents[j], weights[j])
            j, now = j + 1, sources[j]
        if j > 0:
            gap = targets[i] - now
            decay_factors(factors, rates, gap, falling)
            for c in range(len(rates)):
                out[i] += amplitudes[c] * factors[c] * level[c * width + children[i]]
    return (out,)


@jit
def excite_types_adjoint(
    weights: Floats,
    rates: Floats,
    amplitudes: Floats,
    matrix: Floats,
    sources: Floats,
    parents: Ints,
    targets: Floats,
    children: Ints,
    cotangent: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the gradient of ``cotangent @ excite_types(...)`` in its first four arguments."""
    d, size, n = _count_types(matrix, children, len(targets)), len(rates), len(targets)
    (columns, identity, width), falling = _padded(matrix, d, True), is_falling(rates)
    level, lagged, factors = np.zeros(size * width), np.zeros(size * width), np.ones(size)
    d_weights, d_columns = np.zeros(len(sources)), np.zeros(d * width)
    by_level, by_lag = np.zeros(size * LANES), np.zeros(size * LANES)
    i, now, gap = n - 1, targets[n - 1] if n else 0.0, 0.0
    for j in range(len(sources) - 1, -1, -1):
        while i >= 0 and targets[i] > sources[j]:
            if now - targets[i] != gap:
                gap = now - targets[i]
                decay_factors(factors, rates, gap, falling)
            for c in range(size):
                for at in range(c * width, (c + 1) * width, LANES):
                    store(lagged, at, factors[c] * (load(lagged, at) + gap * load(level, at)))
            _advance(level, factors, identity, children[i], cotangent[i])
            i, now = i - 1, targets[i]
        if i < n - 1:
            gap = now - sources[j]
            decay_factors(factors, rates, gap, falling)
            for k in range(0, width, LANES):
                own = parents[j] * width + k
                column, total = weights[j] * load(columns, own), 0.0 * ramp()
                for c in range(size):
                    held, at = factors[c] * load(level, c * width + k), c * LANES
                    lag = factors[c] * load(lagged, c * width + k) + gap * held
                    total += amplitudes[c] * held
                    store(by_level, at, load(by_level, at) + column * held)
                    store(by_lag, at, load(by_lag, at) + column * lag)
                d_weights[j] += added(total * load(columns, own))
                store(d_columns, own, load(d_columns, own) + weights[j] * total)
    d_rates, d_amplitudes = np.empty(size), np.empty(size)
    for c in range(size):
        d_amplitudes[c] = added(load(by_level, c * LANES))
        d_rates[c] = -amplitudes[c] * added(load(by_lag, c * LANES))
    return d_weights, d_rates, d_amplitudes, _unpadded(d_columns, d, True)


@inner
def _waits(before: Floats, after: Floats, rate: float, lags: Floats, decays: Floats) -> None:
    for i in range(len(after)):
        lags[i] = (after[i] - before[i]) * rate
        decays[i] = exp(-lags[i])


@inner
def _add_rates(
    tables: Floats, k: int, width: int, types: Ints, decays: Floats, state: Floats, rates: Floats
) -> None:
    """Add what eight types of parent give a block's rates. ``types`` opens one event earlier."""
    level, identity = load(state, k), len(tables) // 2 + k
    for i in range(len(types) - 1):
        level = decays[i] * level + decays[i] * load(tables, identity + types[i] * width)
        rates[i] += added(level * load(tables, k + types[i + 1] * width))


@inner
def _add_slopes(
    tables: Floats,
    k: int,
    width: int,
    types: Ints,
    block: tuple[Floats, Floats, Floats],
    state: Floats,
    slopes: Floats,
) -> float:
    """Run the same again, for the slopes in those columns. Return that in the log of the scale."""
    (lags, decays, credit), identity = block, len(tables) // 2 + k
    level, lagged, total = load(state, k), load(state, width + k), 0.0 * ramp()
    for i in range(len(types) - 1):
        level = decays[i] * level + decays[i] * load(tables, identity + types[i] * width)
        lagged = decays[i] * lagged + lags[i] * level
        row = k + types[i + 1] * width
        store(slopes, row, load(slopes, row) + credit[i] * level)
        total += (credit[i] * load(tables, row)) * lagged
    store(state, k, level)
    store(state, width + k, lagged)
    return added(total)


@inner
def _invert(values: Floats, n: int, out: Floats) -> None:
    for i in range(n):
        out[i] = 1.0 / values[i]


@jit
def hawkes_log_rates(
    mu: Floats, eta: Floats, scale: float, times: Floats, types: Ints
) -> tuple[float, Floats, Floats, float]:
    """Return the sum of the log rates of an exponential Hawkes process, and its gradient."""
    d, n, rate = round(math.sqrt(len(eta))), len(times), 1.0 / scale
    rows, identity, width = _padded(eta * rate, d, False)
    tables, state = np.concatenate((rows, identity)), np.zeros(2 * width)
    lags, decays, credit, rates = np.empty((4, BLOCK))
    d_mu, slopes, products = np.zeros(d), np.zeros(d * width), np.empty(GROUPS)
    value = by_lag = 0.0
    if n:
        value, d_mu[types[0]] = np.log(mu[types[0]]), 1.0 / mu[types[0]]
    for lo in range(1, n, BLOCK):
        hi = min(lo + BLOCK, n)
        own = types[lo - 1 : hi]
        _waits(times[lo - 1 : hi - 1], times[lo:hi], rate, lags, decays)
        for i in range(hi - lo):
            rates[i] = mu[own[i + 1]]
        for k in range(0, width, LANES):
            _add_rates(tables, k, width, own, decays, state, rates)
        _invert(rates, hi - lo, credit)
        value += sum_of_logs(rates, hi - lo, products)
        for k in range(0, width, LANES):
            by_lag += _add_slopes(tables, k, width, own, (lags, decays, credit), state, slopes)
        for i in range(hi - lo):
            d_mu[own[i + 1]] += credit[i]
    d_eta = _unpadded(slopes, d, False) * rate
    if not math.isfinite(value):
        return -math.inf, np.zeros(d), np.zeros(d * d), 0.0
    return value, d_mu, d_eta, (by_lag - (d_eta * eta).sum()) * rate


@jit
def checked_types(matrix: Floats, types: Ints, times: Floats) -> tuple[Ints, Floats]:
    """Return the types, once they are known to fit the matrix and the times, and their counts."""
    counts = np.zeros(_count_types(matrix, types, len(times)))
    for own in types:
        counts[own] += 1.0
    return types.copy(), counts
