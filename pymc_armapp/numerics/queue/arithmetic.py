"""Vector operations on weights, or on their logarithms when ``logs`` is true.

Plain weights are fast and span 300 orders of magnitude. Logarithms serve when that is too few.
"""

import math

from pymc_armapp.numerics.jit import Floats, inline, inner, vectorised
from pymc_armapp.numerics.simd import LANES, exp, weighted_windows

#: Spare room at the end of every work vector.
PAD = 4 * LANES
#: Plain weights below this become zero, which also keeps slow subnormal numbers out.
TINY = 1e-300


@inline
def lift(x: float, logs: bool) -> float:
    """Turn a number into a weight."""
    return math.log(x) if logs else x


@inline
def lower(x: float, logs: bool) -> float:
    """Turn a weight into a finite number."""
    return math.exp(min(x, 700.0)) if logs else x


@inline
def from_log(x: float, logs: bool) -> float:
    """Turn a logarithm into a weight."""
    return x if logs else exp(x)


@inline
def to_log(x: float, logs: bool) -> float:
    """Turn a weight into a logarithm."""
    return x if logs else math.log(x)


@inline
def zero(logs: bool) -> float:
    """Return the weight of the impossible."""
    return -math.inf if logs else 0.0


@inline
def times(a: float, b: float, logs: bool) -> float:
    """Multiply two weights."""
    return a + b if logs else a * b


@inline
def over(a: float, b: float, logs: bool) -> float:
    """Divide two weights."""
    return a - b if logs else a / b


@inner
def _log_add(a: float, b: float) -> float:
    top = max(a, b)
    return top if top == -math.inf else top + math.log1p(math.exp(-abs(a - b)))


@inline
def plus(a: float, b: float, logs: bool) -> float:
    """Add two weights."""
    return _log_add(a, b) if logs else a + b


@inner
def fill(x: Floats, value: float) -> None:
    """Set every entry of x."""
    for k in range(len(x)):
        x[k] = value


@inner
def copy(x: Floats, out: Floats) -> None:
    """Copy x to the start of out."""
    for k in range(len(x)):
        out[k] = x[k]


@inner
def largest(x: Floats) -> float:
    """Return the largest entry, or -inf."""
    top = -math.inf
    for k in range(len(x)):
        top = max(top, x[k])
    return top


@vectorised
def _sum_exp(x: Floats, shift: float) -> float:
    result = 0.0
    for k in range(len(x)):
        result += exp(x[k] - shift)
    return result


@vectorised
def total(x: Floats, logs: bool) -> float:
    """Add up the weights."""
    if logs:
        top = largest(x)
        return top if top == -math.inf else top + math.log(_sum_exp(x, top))
    result = 0.0
    for k in range(len(x)):
        result += x[k]
    return result


@vectorised
def dot(a: Floats, b: Floats, scratch: Floats, logs: bool) -> float:
    """Add up the products of a and b, as far as both go."""
    n = min(len(a), len(b))
    if logs:
        for k in range(n):
            scratch[k] = a[k] + b[k]
        return total(scratch[:n], logs)
    result = 0.0
    for k in range(n):
        result += a[k] * b[k]
    return result


@vectorised
def mean_state(a: Floats, b: Floats, logs: bool) -> float:
    """Return the sum of k a(k) b(k), as a number."""
    result = 0.0
    if logs:
        for k in range(len(a)):
            result += k * math.exp(a[k] + b[k])
    else:
        for k in range(len(a)):
            result += k * (a[k] * b[k])
    return result


@inner
def rescale(x: Floats, divisor: float, out: Floats, logs: bool) -> None:
    """Divide x by a weight."""
    if logs:
        for k in range(len(x)):
            out[k] = x[k] - divisor
    else:
        factor = 1.0 / divisor
        for k in range(len(x)):
            value = x[k] * factor
            out[k] = 0.0 if value < TINY else value


@inner
def survive(x: Floats, decay: float, out: Floats, logs: bool) -> None:
    """Multiply x(k) by exp(-k decay)."""
    if logs:
        for k in range(len(x)):
            out[k] = x[k] - k * decay
    else:
        for k in range(len(x)):
            value = x[k] * exp(-k * decay)
            out[k] = 0.0 if value < TINY else value
    out[0] = x[0]


@inner
def slide(
    x: Floats, taps: Floats, step: int, out: Floats, count: int, scratch: Floats, logs: bool
) -> None:
    """Set ``out[k]`` to the sum of ``taps[m] * x[k + step * m]``, for k < count.

    A step of -1 convolves and a step of 1 correlates.
    """
    n = len(x)
    if logs:
        for k in range(count):
            lo, hi = (max(0, k - n + 1), k + 1) if step < 0 else (0, n - k)
            terms = max(0, min(hi, len(taps)) - lo)
            for m in range(terms):
                scratch[m] = taps[lo + m] + x[k + step * (lo + m)]
            out[k] = total(scratch[:terms], logs)
        return
    fill(scratch[:LANES], 0.0)
    copy(x, scratch[LANES:])
    fill(scratch[LANES + n : 2 * LANES + n], 0.0)
    for k in range(0, count, LANES):
        lo, hi = (max(0, k - n + 1), k + LANES) if step < 0 else (0, n - k)
        weighted_windows(out, k, scratch, LANES + k, step, taps, lo, min(hi, len(taps)))


@vectorised
def slide_geometric(x: Floats, mean: float, step: int, out: Floats, count: int, logs: bool) -> None:
    """Do what `slide` does for geometric taps, by a one-term recursion."""
    stay, stop = lift(mean / (1.0 + mean), logs), lift(1.0 / (1.0 + mean), logs)
    n = len(x)
    carry = zero(logs)
    for j in range(count if step < 0 else n):
        k = j if step < 0 else n - 1 - j
        fresh = times(stop, x[k], logs) if k < n else zero(logs)
        carry = plus(times(stay, carry, logs), fresh, logs)
        out[k] = carry
    if step > 0:
        fill(out[n:count], zero(logs))
