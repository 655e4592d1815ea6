"""Count events in bins of equal width."""

import numpy as np
import pandas as pd

from pymc_armapp.data.counts import Counts
from pymc_armapp.data.event_arrays import EventArrays
from pymc_armapp.data.gaps import time_exposed
from pymc_armapp.data.limits import MAX_EVENTS, check_limit
from pymc_armapp.data.messages import plural, warn


def bin_events(events: EventArrays, width: float) -> Counts:
    """Count events in whole bins ``[start + k * width, start + (k + 1) * width)``."""
    if not 0 < width < np.inf:
        raise ValueError(f"width must be positive and finite, but is {width}.")
    start, end = events.window
    # Spreading ties must not move an event out of the bin it was recorded in.
    times = events.times if events._recorded is None else events._recorded
    if _ends_with_a_step(events, times, width):
        end += events.resolution
    # Days follow the clock on the wall, so one in spring may have 23 hours.
    days = 0.0 if events.origin is None else width * events._axis.seconds / 86400
    on_wall = days > 0.5 and np.isclose(days, round(days), rtol=1e-9)
    shifts = events._axis.clock_shifts if on_wall else np.zeros_like
    span, times = (start, end), times + shifts(times)
    start, end = np.add(span, shifts(span))
    check_limit("bins", (end - start) / width, MAX_EVENTS, "Use a larger width")
    # Without slack, 0.3 / 0.1 falls in bin 2.
    slack = 1e-9 + 2 * np.spacing(max(abs(start), abs(end))) / width
    length = (end - start) / width
    size = int(length + slack)
    if not size:
        raise ValueError(f"width={width:g} is longer than the window, which lasts {end - start:g}.")
    bins = ((times - start) / width + slack).astype(np.int64)
    if length - size <= slack:
        bins = np.minimum(bins, size - 1)
    else:
        warn(
            f"Left out the last bin, with {plural(int((bins >= size).sum()), 'event')}: the window "
            f"covers only {length - size:.1%} of it. A width that divides the window keeps them."
        )
    edges = start + width * np.arange(size + 1)
    edges -= shifts(edges - shifts(edges))
    flags, counts = events.immigrants, np.bincount(bins, minlength=size)[:size].astype(float)
    if len(events.gaps):
        seen = time_exposed(events.gaps, span, edges)
        short = np.diff(seen) < np.diff(edges) * (1 - 1e-6 - slack)
        if short.all():
            raise ValueError(f"Every bin of width={width:g} meets a gap. Use a smaller width.")
        if lost := int(counts[short].sum()):
            warn(
                f"Bins that meet a gap are missing, which leaves out {plural(lost, 'event')}. A "
                "window and a width whose bins start and end with the gaps keep them."
            )
        counts[short] = np.nan
    binned = Counts._trusted(
        counts,
        immigrants=None if flags is None else np.bincount(bins[flags == 1], minlength=size)[:size],
        index=pd.Index(edges[:-1]) if events.origin is None else events.to_dates(edges[:-1]),
    )
    binned._set(_source=events._source, _faults=events._faults, _dated_by_start=True)
    return binned


def _ends_with_a_step(events: EventArrays, times: np.ndarray, width: float) -> bool:
    """Tell whether the last time stands for a whole step, as a date stands for its day.

    Such events belong after the window's end, not in the bin before it.
    """
    if not times.size or not events.resolution or times[-1] != events.window[1]:
        return False
    steps = width / events.resolution
    if events.origin is not None:
        return bool(np.isclose(steps, max(round(steps), 1), rtol=1e-9))
    return bool(times[0] == events.window[0] and np.isclose(steps, 1))
