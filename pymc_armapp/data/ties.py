"""Find the grid that times were recorded on, and spread tied times inside it."""

import numpy as np

_FEW = 5


def find_resolution(times: np.ndarray, step: float | None = None) -> float:
    """Return the grid of sorted `times`, or 0. `step` is the exact common divisor, if known."""
    gaps = np.diff(times)
    positive = gaps if gaps.all() else gaps[gaps > 0]
    tied = gaps.size - positive.size
    if not positive.size or (step is None and not tied and positive.size < _FEW):
        return step or 0.0
    if step is None:
        error = 2 * float(np.spacing(max(abs(times[0]), abs(times[-1]))))
        step = _divisor(positive, error) or _decimal_divisor(positive, error)
    smallest = float(positive.min())
    # Many ties but no gap of one step: the real grid is coarser and uneven, such as
    # months given as dates, or days given as rounded decimal years.
    if (tied and not step) or (tied >= _FEW and smallest > 1.5 * step):
        return smallest
    return step


def _divisor(gaps: np.ndarray, error: float) -> float:
    """Run Euclid's algorithm on floats, giving up once rounding error could fake a grid."""
    small = np.sort(gaps[:5000])[:200]
    step, step_error = float(gaps.min()), error
    if step < 100 * error:
        return 0.0
    while True:
        multiples = np.rint(small / step)
        slack = error + multiples * step_error
        telling = slack < 0.01 * step
        if telling.sum() < min(small.size, _FEW):
            return 0.0
        rest = np.abs(small - multiples * step)
        off = np.flatnonzero(telling & (rest > slack))
        if not off.size:
            break
        best = off[np.argmin(rest[off])]
        step, step_error = float(rest[best]), float(slack[best])
    multiples = np.rint(gaps / step)
    if (np.abs(gaps - multiples * step) > error + multiples * step_error).any():
        return 0.0
    telling = multiples * step_error < 0.1 * step
    return float(f"{gaps[telling].sum() / multiples[telling].sum():.13g}")


def _decimal_divisor(gaps: np.ndarray, error: float) -> float:
    """Find a grid of decimal places too fine for `_divisor`, such as epoch milliseconds."""
    step = 10.0 ** np.ceil(np.log10(100 * error))
    for sample in (gaps[:100], gaps):
        multiples = np.rint(sample / step)
        if (np.abs(sample - multiples * step) > error).any():
            return 0.0
    return float(f"{np.gcd.reduce(multiples.astype(np.int64)) * step:.13g}")


def spread(
    times: np.ndarray, resolution: float, window: tuple[float, float], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return strictly increasing times, and the order that they put the events in.

    A clock truncates, so one event of a tied group keeps its time and the others fall
    uniformly in the step after it. At the window's end they use the step before.
    """
    start, end = window
    repeats = np.flatnonzero(times[1:] == times[:-1]) + 1
    ahead = np.minimum(resolution, end - times[repeats])
    behind = np.minimum(resolution, times[repeats] - start)
    room = np.where(ahead >= 0.4 * behind, ahead, -behind)
    moved = times.copy()
    moved[repeats] = np.clip(times[repeats] + room * rng.random(repeats.size), start, end)
    order = np.argsort(moved, kind="stable")
    moved = moved[order]
    # Far from zero a step may hold only a few floats, so draws can collide.
    for _ in range(100):
        stuck = np.flatnonzero(moved[1:] <= moved[:-1])
        if not stuck.size:
            break
        moved[stuck + 1] = np.nextafter(moved[stuck], np.inf)
    if stuck.size or moved[-1] > end:
        raise ValueError(
            f"Tied times cannot be told apart within a resolution of {resolution:g} at values as "
            f"large as {end:g}. Subtract the first time from all of them, or raise resolution=."
        )
    return moved, order
