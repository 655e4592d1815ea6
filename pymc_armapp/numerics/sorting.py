"""Putting simulated times in order."""

import numpy as np

from pymc_armapp.numerics.jit import Floats, Ints, jit


@jit
def _keys(times: Floats, start: float, end: float, bits: int) -> Ints:
    keys, count = np.empty(len(times), np.int64), 0
    factor = 2.0 ** (62 - bits) / (end - start)
    for i in range(len(times)):
        if times[i] >= start:
            keys[count] = (int((times[i] - start) * factor) << bits) | i
            count += 1
    return keys[:count]


@jit
def _finish(times: Floats, keys: Ints, bits: int) -> Floats:
    """Turn sorted keys into positions, mend what their rounding left, and part equal times."""
    ordered = np.empty(len(keys))
    for i in range(len(keys)):
        keys[i] &= (1 << bits) - 1
        ordered[i] = times[keys[i]]
    for i in range(1, len(keys)):
        j = i
        while j > 0 and ordered[j] < ordered[j - 1]:
            ordered[j], ordered[j - 1] = ordered[j - 1], ordered[j]
            keys[j], keys[j - 1] = keys[j - 1], keys[j]
            j -= 1
    for i in range(1, len(keys)):
        if ordered[i] <= ordered[i - 1]:
            ordered[i] = np.nextafter(ordered[i - 1], np.inf)
    return ordered


def sort_times(times: Floats, start: float, end: float) -> tuple[Ints, Floats]:
    """Return the positions and the values of the times from ``start`` on, strictly increasing.

    A time and its position share one integer, as sorting those is several times faster than
    ``argsort``. A delay too short for a float to hold becomes the shortest that it can.
    """
    bits = len(times).bit_length()
    keys = _keys(times, start, end, bits)
    keys.sort()
    return keys, _finish(times, keys, bits)
