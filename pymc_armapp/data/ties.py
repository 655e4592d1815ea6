"""Find the grid that times were recorded on, and spread rounded times inside its steps."""

import numpy as np

_FEW = 5
#: With this share of the times tied, the clock's step is near the gaps between events.
_MATTERS = 0.01
#: A nudge is this many times shorter than any real gap.
_NUDGE = 8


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
    # The smallest gap is then a common one, which it is not among repeated rows.
    common = np.count_nonzero(positive < 1.5 * smallest) >= 0.1 * min(tied + 10, positive.size)
    if (tied and not step) or (tied >= _FEW and smallest > 1.5 * step and common):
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


def find_nudges(times: np.ndarray) -> tuple[float, np.ndarray] | None:
    """Return a clock's step, and which sorted times were nudged off it to avoid a tie."""
    gaps = np.diff(times[:100_000])
    ordered = np.sort(gaps[gaps > 0])
    jumps = np.flatnonzero(ordered[1:] > _NUDGE * ordered[:-1]) + 1
    for count in jumps[(jumps >= _FEW) & (jumps <= len(ordered) - 4 * _FEW)][::-1]:
        nudged = np.append(False, np.diff(times) < ordered[count] / 2)
        spans = np.diff(times[~nudged][:100_000])
        step = float(np.median(spans[spans < 1.5 * spans.min()]))
        steps = spans[spans < 20.5 * step] / step
        if len(steps) >= 4 * _FEW and np.mean(np.abs(steps - np.rint(steps)) < 0.1) > 0.98:
            return step * float(steps.sum() / np.rint(steps).sum()), nudged
    return None


def rounding_matters(times: np.ndarray) -> bool:
    """Tell whether so many sorted times are tied that the others must count as rounded too."""
    return bool(len(times) > 1 and (times[1:] == times[:-1]).sum() >= _MATTERS * len(times))


def spread(
    times: np.ndarray, resolution: float, stretches: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return strictly increasing times in place of sorted ones, within the exposed stretches.

    A clock truncates, so a time falls uniformly in the step after it, or at the end of a stretch in
    the step before. A few ties are spread alone. An event that opens or closes the record stays.
    """
    moving = np.append(False, times[1:] == times[:-1]) | rounding_matters(times)
    moving[0] &= times[0] > stretches[0, 0]
    if times[-1] == stretches[-1, 1]:
        moving[np.searchsorted(times, times[-1])], moving[-1] = True, False
        moving[0] &= times[0] > stretches[0, 0] or times[0] == times[-1]
    own = times[moving]
    start, end = stretches[np.maximum(np.searchsorted(stretches[:, 0], own, "right") - 1, 0)].T
    ahead, behind = np.minimum(resolution, end - own), np.minimum(resolution, own - start)
    room = np.where(ahead >= 0.4 * behind, ahead, -behind)
    moved, end = times.copy(), stretches[-1, 1]
    moved[moving] = own + room * rng.random(len(own))
    # Sorting the values alone keeps the events of one step in the order of their rows.
    moved.sort()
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
    return moved
