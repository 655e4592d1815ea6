"""The lagged sums that offspring rates are made of, with feedback, and their gradient.

    memory[t] = sum_j phi[j] counts[t - 1 - j] + psi memory[t - 1]

Every count before the series is taken to be ``level``.
"""

import math

import numpy as np

from pymc_armapp.backend.jit import Floats, Ints, jit

#: The share of a count's offspring that `impulse` may leave out.
_NEGLIGIBLE = 1e-17


@jit
def steady_memory(phi: Floats, psi: float, level: float) -> float:
    """Return the memory after an endless run of one count."""
    total = 0.0
    for coefficient in phi:
        total += coefficient
    return total * level / (1.0 - psi) if level else 0.0


@jit
def memory(phi: Floats, psi: float, counts: Ints, level: float) -> tuple[Floats]:
    """Return the memory (n,) at each step."""
    out, carried = np.empty(counts.size), steady_memory(phi, psi, level)
    for t in range(counts.size):
        carried *= psi
        for k in range(phi.size):
            carried += phi[k] * (counts[t - 1 - k] if k < t else level)
        out[t] = carried
    return (out,)


@jit
def memory_adjoint(
    phi: Floats, psi: float, counts: Ints, level: float, cotangent: Floats
) -> tuple[Floats, float]:
    """Return the gradient of ``cotangent @ memory(...)`` in phi and psi."""
    (found,), first = memory(phi, psi, counts, level), steady_memory(phi, psi, level)
    d_phi, d_psi, carried = np.zeros(phi.size), 0.0, 0.0
    for t in range(counts.size - 1, -1, -1):
        # A slope can be infinite at a rate of zero, and must then not be multiplied by a zero.
        carried = cotangent[t] + (psi * carried if psi else 0.0)
        for k in range(phi.size):
            if parents := (counts[t - 1 - k] if k < t else level):
                d_phi[k] += carried * parents
        if before := (found[t - 1] if t else first):
            d_psi += carried * before
    if level and psi:
        d_psi += psi * carried * first / (1.0 - psi)
        for k in range(phi.size):
            d_phi[k] += psi * carried * level / (1.0 - psi)
    return d_phi, d_psi


@jit
def memory_of_rows(phi: Floats, psi: Floats, counts: Ints, levels: Floats) -> tuple[Floats]:
    """Return `memory` for equally long series, whose lags and counts lie end to end."""
    p, n, out = phi.size // psi.size, counts.size // psi.size, np.empty(counts.size)
    for i in range(psi.size):
        (own,) = memory(phi[i * p : (i + 1) * p], psi[i], counts[i * n : (i + 1) * n], levels[i])
        for t in range(n):
            out[i * n + t] = own[t]
    return (out,)


@jit
def memory_of_rows_adjoint(
    phi: Floats, psi: Floats, counts: Ints, levels: Floats, cotangent: Floats
) -> tuple[Floats, Floats]:
    """Return the gradient of ``cotangent @ memory_of_rows(...)`` in phi and psi."""
    p, n = phi.size // psi.size, counts.size // psi.size
    d_phi, d_psi = np.empty(phi.size), np.empty(psi.size)
    for i in range(psi.size):
        lags, steps = slice(i * p, (i + 1) * p), slice(i * n, (i + 1) * n)
        own, d_psi[i] = memory_adjoint(
            phi[lags], psi[i], counts[steps], levels[i], cotangent[steps]
        )
        for k in range(p):
            d_phi[i * p + k] = own[k]
    return d_phi, d_psi


@jit
def impulse(phi: Floats, psi: float, longest: int) -> Floats:
    """Return the memory that one count leaves at each lag, until it has faded."""
    fading = int(min(math.log(_NEGLIGIBLE) / math.log(psi), longest)) if psi and phi.size else 0
    out = np.zeros(phi.size + fading)
    for k in range(out.size):
        out[k] = (phi[k] if k < phi.size else 0.0) + (psi * out[k - 1] if k else 0.0)
    return out
