"""Records as the arrays and plain values that a saved fit holds."""

from datetime import timezone
from functools import singledispatch
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pymc_armapp.data.counts import Counts
from pymc_armapp.data.event_arrays import COLUMNS
from pymc_armapp.data.events import Events
from pymc_armapp.data.quiet import silenced


def _zone_name(dates: pd.DatetimeIndex) -> str | None:
    """Return a name that pandas reads back: the zone's own, or else its offset."""
    if dates.tz is None:
        return None
    named = getattr(dates.tz, "key", None) or getattr(dates.tz, "zone", None)
    return named or str(timezone(dates[0].utcoffset()))


def _pack_dates(dates: pd.DatetimeIndex) -> tuple[np.ndarray, dict]:
    return dates.asi8, {"tick": dates.unit, "zone": _zone_name(dates)}


def _unpack_dates(ticks: ArrayLike, about: dict) -> pd.DatetimeIndex:
    dates = pd.DatetimeIndex(np.asarray(ticks, np.int64).astype(f"datetime64[{about['tick']}]"))
    return dates if about["zone"] is None else dates.tz_localize("UTC").tz_convert(about["zone"])


@singledispatch
def pack(record: object) -> tuple[dict, dict]:
    """Return a record's arrays, each with its dimension, and the rest as plain values."""
    raise TypeError(f"A {type(record).__name__} cannot be saved.")


def unpack(arrays: xr.Dataset, about: dict) -> Events | Counts:
    """Undo `pack`."""
    if "counts" in about:
        return _unpack_counts(arrays, about["counts"])
    return _unpack_events(arrays, about["events"])


@pack.register
def _pack_counts(counts: Counts) -> tuple[dict, dict]:
    index = counts.index
    if isinstance(index, pd.DatetimeIndex):
        labels, about = _pack_dates(index)
    elif isinstance(index, pd.PeriodIndex):
        labels, about = index.asi8, {"period": index.freqstr}
    else:
        labels, about = np.asarray(index, None if index.dtype.kind in "iuf" else str), {}
    about |= {"source": counts._source, "by_start": counts._dated_by_start}
    about["name"] = None if index.name is None else str(index.name)
    return {"count": ("row", counts.values), "label": ("row", labels)}, {"counts": about}


def _unpack_counts(arrays: xr.Dataset, about: dict) -> Counts:
    labels = arrays["label"].values
    if "tick" in about:
        with silenced():  # the doubts were reported with the fit
            # This finds the calendar's step again, which forecasts carry on.
            labels = Counts(arrays["count"].values, index=_unpack_dates(labels, about)).index
    elif "period" in about:
        labels = pd.PeriodIndex.from_ordinals(labels, freq=about["period"])
    counts = Counts._trusted(arrays["count"].values, index=pd.Index(labels, name=about["name"]))
    counts._set(_source=about.get("source", ""), _dated_by_start=about.get("by_start", False))
    return counts


@pack.register
def _pack_events(events: Events) -> tuple[dict, dict]:
    arrays: dict[str, Any] = {}
    about: dict[str, Any] = {"unit": events.unit, "resolution": float(events.resolution)}
    about |= {"open": events.open, "source": events._source, "type_names": events.type_names}
    if events.origin is not None:
        ticks, clock = _pack_dates(pd.DatetimeIndex([events.origin]))
        about |= {"origin": int(ticks[0]), **clock}
    for name, part in (("event", events), ("history", events.history)):
        if part is not None:
            about[f"{name}_window"] = [float(end) for end in part.window]
            arrays |= {f"{name}_{k.lstrip('_')}": (name, v) for k, v in part._columns.items()}
            if len(part.gaps):
                arrays[f"{name}_gaps"] = ((f"{name}_gap", "gap_end"), part.gaps)
    return arrays, {"events": about}


def _unpack_events(arrays: xr.Dataset, about: dict, name: str = "event") -> Events:
    has_history = name == "event" and "history_window" in about
    return Events._from_fields(
        **{
            k: arrays[key].values
            for k in ("times", *COLUMNS, "gaps")
            if (key := f"{name}_{k.lstrip('_')}") in arrays
        },
        window=tuple(about[f"{name}_window"]),
        unit=about["unit"],
        origin=_unpack_dates([about["origin"]], about)[0] if "origin" in about else None,
        resolution=about["resolution"],
        open=about.get("open"),
        type_names=tuple(about.get("type_names") or ()) or None,
        _source=about.get("source", ""),
        history=_unpack_events(arrays, about, "history") if has_history else None,
    )
