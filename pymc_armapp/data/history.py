"""Cut `Events` apart, and put earlier events on the axis of later ones."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from pymc_armapp.data.containers import Stamps, to_series, to_stamps
from pymc_armapp.data.event_arrays import EventArrays
from pymc_armapp.data.gaps import merged
from pymc_armapp.data.messages import refuse
from pymc_armapp.data.prepare import Recording, prepare, window_ends
from pymc_armapp.data.types import all_names, recoded

E = TypeVar("E", bound=EventArrays)
_SHARED = ("unit", "origin", "resolution", "open", "type_names", "_labels", "_source", "_faults")


def part(events: E, first: int, stop: int, window: tuple[float, float], history: E | None) -> E:
    """Return the events from position `first` up to `stop`, in a new window."""
    fields = {name: getattr(events, name) for name in _SHARED}
    fields |= {name: values[first:stop] for name, values in events._columns.items()}
    if events._recorded is not None:
        fields["_recorded"] = events._recorded[first:stop]
    if events.parent is not None:
        fields["parent"] = np.maximum(events.parent[first:stop] - first, -1)
    gaps = merged(events.gaps, window)
    return events._from_fields(window=window, gaps=gaps, history=history, **fields)


def join(events: E) -> E:
    """Return events together with their history, as one `Events` without a history."""
    past = events.history
    if past is None:
        return events
    fields = {name: getattr(events, name) for name in _SHARED}
    early, late = past._columns, events._columns
    fields |= {name: np.concatenate([early[name], late[name]]) for name in early.keys() & late}
    if past._labels is not events._labels:
        # Two inputs: positions in either would mislead, but labels still identify the events.
        fields.update(rows=np.arange(len(fields["times"])), _labels=past.index.append(events.index))
    window = past.window[0], events.window[1]
    gaps = merged(np.vstack([past.gaps, events.gaps]), window)
    return events._from_fields(window=window, gaps=gaps, **fields)


def start_after(history: EventArrays) -> Stamps:
    """Return the end of a history's window, as stamps."""
    end = np.array(history.window[1:])
    return end if history.origin is None else history.to_dates(end)


def attach(history: object, events: E, how: Recording) -> E | None:
    """Return `history`, given as `Events` or as times, on the axis of `events`."""
    start = events.window[0]
    if isinstance(history, type(events)):
        past = _move(join(history), events)
    else:
        series = to_series(history, "history times")
        if series.empty:
            return None
        stamps = to_stamps(series, "history time")
        times = events._axis.place(stamps)
        refuse(times >= start, stamps, "history time", "is not before the window's start")
        series, ends = pd.Series(times, index=series.index), window_ends((None, start))
        span = float(times.min()), start
        own = Recording(events.unit, how.ties, events.resolution or None, how.random_seed)
        own = replace(own, gaps=how.gaps_in(events._axis, span), in_gaps=how.in_gaps)
        fields = prepare(series, ends, None, own, False)[0]
        past = events._from_fields(**fields | {"origin": events.origin})
    if len(past) and events.marks is not None and past.marks is None:
        raise ValueError(
            "The events have marks but their history has none. Pass history=Events(times, "
            "marks=...), or pass all events together with a window and history=True."
        )
    if events.type_names is not None:
        _share_types(past, events)
    if len(past) and len(events) and past.times[-1] >= events.times[0]:
        raise ValueError(
            f"The last event of the history and the first in the window are both at {start}. "
            "Pass all events together with a window and history=True."
        )
    return past


def _share_types(past: EventArrays, events: EventArrays) -> None:
    """Give events and their history, both newly made, the types of either."""
    if past.types is None and len(past):
        raise ValueError(
            "The events have types but their history has none. Pass history=Events(times, "
            "types=...), or pass all events together with a window and history=True."
        )
    names = all_names(own.type_names or () for own in (past, events))
    for own in (past, events):
        codes = np.zeros(0, np.int64) if own.types is None else own.types
        own._set(types=recoded(codes, own.type_names or (), names), type_names=names)


def _move(past: E, events: E) -> E:
    """Re-express `past` in the unit and from the origin of `events`."""
    if (past.origin is None) != (events.origin is None):
        raise ValueError("Give the history and the events both as dates, or both as numbers.")
    scale, shift = 1.0, 0.0
    if past.origin is not None:
        scale, shift = past._axis.seconds / events._axis.seconds, events.to_times(past.origin)
    elif past.unit and events.unit and past.unit != events.unit:
        raise ValueError(f"The history has unit={past.unit!r} but the events {events.unit!r}.")
    first, last = (end * scale + shift for end in past.window)
    start = events.window[0]
    # Dates are kept to the microsecond.
    slack = 1e-12 * (last - first) + (0 if past.origin is None else 1e-6 / events._axis.seconds)
    if abs(last - start) > slack:
        raise ValueError(
            f"The history's window ends at {last}, but this window starts at {start}. "
            "Set window= on one of them so that they meet."
        )
    moved = part(past, 0, len(past), (first, start), None)
    moved._set(
        times=np.minimum(past.times * scale + shift, start),
        _recorded=None if past._recorded is None else past._recorded * scale + shift,
        gaps=merged(past.gaps * scale + shift, (first, start)),
        unit=events.unit,
        origin=events.origin,
        resolution=past.resolution * scale,
    )
    return moved
