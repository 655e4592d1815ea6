"""The counts of the series that feed one another, as each one's rate reads them."""

import math

import numpy as np

from pymc_armapp.backend.jit import Floats, jit


@jit
def one_step_earlier(values: Floats, series: int) -> tuple[Floats]:
    """Move each of some equally long series, laid end to end, one step later, after a zero.

    A missing count is interpolated on the scale of log(1 + count), or at either end takes the
    nearest one's value.
    """
    out, n = np.zeros(values.size), values.size // series
    for first in range(0, values.size, n):
        before = after = -1  # the nearest counts that were observed
        for t in range(first, first + n - 1):
            if not math.isnan(values[t]):
                out[t + 1], before = values[t], t
                continue
            while after < t or (after < first + n and math.isnan(values[after])):
                after += 1
            if before >= 0 and after < first + n:
                low, high = math.log1p(values[before]), math.log1p(values[after])
                out[t + 1] = math.expm1(low + (high - low) * (t - before) / (after - before))
            elif before >= 0 or after < first + n:
                out[t + 1] = values[before if before >= 0 else after]
    return (out,)
