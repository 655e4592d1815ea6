"""Which innovations the exact pass visits, and what that costs.

Step t sums over ``low, low + stride, ... <= high``, each point counted ``stride`` times. A
lattice is an int64 array of shape (n, 3) with those three columns.

*Range.* Given the counts, an innovation lies within a few standard deviations of its mode. The
range is right when the smoothed mass on its end points is negligible. The joint density is
log-concave (for alpha >= 1), so no second mode hides beyond them, with one exception. If a single
extra parent moves an innovation by many standard deviations, its law is a comb with empty gaps,
and such a step gets its whole range.

*Stride.* By Poisson's summation formula, keeping every h-th term of a smooth bump changes its
sum by the bump's characteristic function at 2π / h, about ``exp(-v (1 - cos(2π / h)))`` for a
variance v. With v the variance given all other innovations, this holds jointly. A stride near
0.8 standard deviations leaves an error of 1e-13, so about 25 points serve at a count of a
thousand or a million. The dearest counts are the middling ones, too narrow for a stride of 2.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pymc_armapp.backend.jit import jit
from pymc_armapp.inarma.loops.arrays import Chain
from pymc_armapp.inarma.loops.laplace import approximate, can_innovate, slope_and_precision

LOW, HIGH, STRIDE = 0, 1, 2

MAX_STATES = 2**25  # Stored over the whole series: 256 MiB.
MAX_STEP_STATES = 2**22  # In one step, which holds a few working copies.
MAX_SECONDS = 20.0  # Estimated from the sizes, for one value and gradient.

_REACH = 7.5  # Standard deviations on each side of the mode.
_SKEW = 10.0  # Extra reach, for the long tail of a small Poisson count.
_END_MASS = 1e-12
_ALIASING = 30.0  # Minus the log of the error a stride may cause.
_WIDEST = 100  # Points in the widest range that gets no stride.


class TooCostlyError(ValueError):
    """The exact pass would exceed its limits of time or memory."""

    def __init__(self, message: str = "the exact pass is too costly for this series") -> None:
        super().__init__(message)


class Cost(NamedTuple):
    """The estimated price of one exact value and gradient."""

    seconds: float
    memory: float  # bytes
    feasible: bool


@jit
def lattice_sizes(lattice: np.ndarray) -> np.ndarray:
    """Return the number of points (n,) of each step."""
    sizes = np.empty(lattice.shape[0], np.int64)
    for t in range(sizes.size):
        sizes[t] = (lattice[t, HIGH] - lattice[t, LOW]) // lattice[t, STRIDE] + 1
    return sizes


@jit
def price(sizes: np.ndarray, q: int) -> tuple[float, float, bool]:
    """Return the fields of `Cost` for a lattice with these sizes."""
    seconds, stored, largest, before = 0.0, 0.0, 1.0, 1.0
    for t in range(sizes.size):
        after = 1.0  # A float, which cannot wrap round.
        for k in range(min(q, t + 1)):
            after *= sizes[t - k]
        seconds += 1e-9 * (1000.0 + before * (90.0 + 0.7 * sizes[t]) + 60.0 * after)
        stored += after
        largest, before = max(largest, after), after
    feasible = stored <= MAX_STATES and largest <= MAX_STEP_STATES and seconds <= MAX_SECONDS
    return seconds, 8.0 * (stored + 6.0 * largest), feasible


def exact_cost(counts: ArrayLike, q: int) -> Cost:
    """Estimate the cost of the exact pass from the counts (n,) and the MA order alone.

    The estimate assumes awkward parameters: counts in the thousands usually need about
    ``4**-q`` of it. It is not a bound, as strongly overdispersed innovations can need more, so
    the pass checks its limits again before it allocates anything.
    """
    sizes = np.minimum(np.asarray(counts, dtype=np.int64) + 1, _WIDEST)
    return Cost(*price(sizes, max(int(q), 1)))


@jit
def _safe_stride(precision: float, u: float, count: int, aliasing: float) -> int:
    room = min(u, count + 1.0 - u)
    # Near the end of its support a bump is skewed, and its spectrum decays more slowly.
    needed = aliasing * (precision + aliasing / (room * room))
    if not 0.0 < needed < 2.0:
        return 1
    return int(math.pi / math.asin(math.sqrt(0.5 * needed)))


@jit
def cover_combs(chain: Chain, lattice: np.ndarray) -> None:
    """Give their whole range, in place, to the steps whose ends could fall in a gap."""
    counts, mu, ar, theta, gain, _, alpha, _, start = chain
    for t in range(start, counts.size):
        rate, jump = ar[t], 0.0  # The teeth are furthest apart at the lowest rate.
        for k in range(1, min(theta.size, t) + 1):
            rate += gain[t] * theta[k - 1] * lattice[t - k, LOW]
            if can_innovate(chain, t - k):
                jump = max(jump, gain[t] * theta[k - 1])
        mean = mu[t] * (1.0 + counts[t] / alpha) / (1.0 + mu[t] / alpha)
        if mean == 0.0:
            lattice[t, LOW], lattice[t, STRIDE] = 0, 1
            continue
        without, with_parent = mean / (mean + rate), mean / (mean + rate + jump)
        spread = math.sqrt(counts[t] * with_parent * (1.0 - with_parent))
        if counts[t] * (without - with_parent) > 4.0 * spread + 4.0:
            lattice[t, LOW], lattice[t, HIGH], lattice[t, STRIDE] = 0, counts[t], 1
        elif rate + jump == 0.0:  # No offspring are possible, however dear the innovations.
            lattice[t, HIGH], lattice[t, STRIDE] = counts[t], 1


@jit
def first_lattice(chain: Chain) -> np.ndarray:
    """Return the lattice that the Gaussian approximation suggests."""
    counts = chain.counts
    u, covariance = approximate(chain)
    _, precision = slope_and_precision(chain, u)
    lattice = np.empty((counts.size, 3), np.int64)
    for t in range(counts.size):
        reach = _REACH * math.sqrt(covariance[t, 0]) + _SKEW
        if not reach < counts[t]:
            reach = counts[t] + 1.0
        stride = _safe_stride(precision[t, 0], u[t], counts[t], _ALIASING)
        lattice[t, LOW] = max(int(u[t] - reach), 0)
        lattice[t, HIGH] = min(int(u[t] + reach) + stride - 1, counts[t])
        lattice[t, STRIDE] = stride
    return lattice


@jit
def repair(chain: Chain, lattice: np.ndarray, mean: np.ndarray, ends: np.ndarray) -> bool:
    """Check a lattice against the smoothed law, mend it in place, and say if it changed.

    ``mean`` (n,) holds the smoothed innovations, and ``ends`` (n, 2) the smoothed mass on each
    step's first and last point.
    """
    counts = chain.counts
    u = np.empty(counts.size)
    for t in range(counts.size):
        u[t] = mean[t] + 0.5
    _, precision = slope_and_precision(chain, u)
    # For alpha < 1 the law has a spike at zero, up to 1 / alpha times its neighbour.
    allowed = _END_MASS * min(chain.alpha, 1.0)
    changed = False
    for t in range(counts.size):
        low, high, stride = lattice[t, LOW], lattice[t, HIGH], lattice[t, STRIDE]
        growth = (high - low) // 4 + stride
        if ends[t, 0] > allowed:
            if low == 0:  # Mass against a hard end is not smooth.
                stride = 1
            low = max(low - growth * (4 if ends[t, 0] > 1e-6 else 1), 0)
        if ends[t, 1] > allowed:
            if high == counts[t]:
                stride = 1
            high = min(high + growth * (4 if ends[t, 1] > 1e-6 else 1), counts[t])
        if low == lattice[t, LOW] and high == lattice[t, HIGH] and stride > 1:
            # The mean can be trusted only once the range is right. The slack spares a second
            # pass when mean and mode differ a little.
            stride = min(stride, _safe_stride(precision[t, 0], u[t], counts[t], 0.9 * _ALIASING))
        if low != lattice[t, LOW] or high != lattice[t, HIGH] or stride != lattice[t, STRIDE]:
            lattice[t, LOW], lattice[t, HIGH], lattice[t, STRIDE] = low, high, stride
            changed = True
    return changed
