"""Saved fits: netCDF files that hold the estimates, the data and the model's options.

They are written and read with xarray alone, so that the version of ArviZ makes no difference.
"""

import json
import warnings
from datetime import timezone
from pathlib import Path
from typing import Any, NamedTuple

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from pymc_armapp.analysis.sources import is_posterior, pick_variable
from pymc_armapp.cli.arguments import version
from pymc_armapp.cli.inputs import build
from pymc_armapp.data import Counts, DataWarning, Events
from pymc_armapp.distributions.draws import SequencesAt

FORMAT = 1
POSTERIOR, ESTIMATE = "posterior.nc", "estimate.nc"
_DATA = "constant_data"


class SavedFit(NamedTuple):
    """A fit as `load_fit` returns it."""

    source: Any
    model: pm.Model
    data: Events | Counts
    notes: list[str]


def _zone_name(dates: pd.DatetimeIndex) -> str | None:
    """Return a name that pandas reads back: the zone's own, or else its offset."""
    if dates.tz is None:
        return None
    named = getattr(dates.tz, "key", None) or getattr(dates.tz, "zone", None)
    return named or str(timezone(dates[0].utcoffset()))


def _pack_dates(dates: pd.DatetimeIndex) -> tuple[np.ndarray, dict]:
    return dates.asi8, {"tick": dates.unit, "zone": _zone_name(dates)}


def _unpack_dates(ticks: Any, about: dict) -> pd.DatetimeIndex:
    dates = pd.DatetimeIndex(np.asarray(ticks, np.int64).astype(f"datetime64[{about['tick']}]"))
    return dates if about["zone"] is None else dates.tz_localize("UTC").tz_convert(about["zone"])


def _pack_counts(counts: Counts) -> tuple[dict, dict]:
    index = counts.index
    if isinstance(index, pd.DatetimeIndex):
        labels, about = _pack_dates(index)
    elif isinstance(index, pd.PeriodIndex):
        labels, about = index.asi8, {"period": index.freqstr}
    else:
        labels, about = np.asarray(index, None if index.dtype.kind in "iuf" else str), {}
    about["name"] = None if index.name is None else str(index.name)
    return {"count": ("row", counts.values), "label": ("row", labels)}, {"counts": about}


def _unpack_counts(arrays: xr.Dataset, about: dict) -> Counts:
    labels = arrays["label"].values
    if "tick" in about:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # they were reported with the fit
            # This finds the calendar's step again, which forecasts carry on.
            labels = Counts(arrays["count"].values, index=_unpack_dates(labels, about)).index
    elif "period" in about:
        labels = pd.PeriodIndex.from_ordinals(labels, freq=about["period"])
    return Counts._trusted(arrays["count"].values, index=pd.Index(labels, name=about["name"]))


def _pack_events(events: Events) -> tuple[dict, dict]:
    arrays: dict[str, Any] = {}
    about: dict[str, Any] = {"unit": events.unit, "resolution": float(events.resolution)}
    if events.origin is not None:
        ticks, clock = _pack_dates(pd.DatetimeIndex([events.origin]))
        about |= {"origin": int(ticks[0]), **clock}
    for name, part in (("event", events), ("history", events.history)):
        if part is not None:
            about[f"{name}_window"] = [float(end) for end in part.window]
            fields = {"times": part.times, "marks": part.marks, "rows": part.rows}
            arrays |= {f"{name}_{k}": (name, v) for k, v in fields.items() if v is not None}
    return arrays, {"events": about}


def _unpack_events(arrays: xr.Dataset, about: dict, name: str = "event") -> Events:
    has_history = name == "event" and "history_window" in about
    return Events._from_fields(
        **{
            k: arrays[key].values
            for k in ("times", "marks", "rows")
            if (key := f"{name}_{k}") in arrays
        },
        window=tuple(about[f"{name}_window"]),
        unit=about["unit"],
        origin=_unpack_dates([about["origin"]], about)[0] if "origin" in about else None,
        resolution=about["resolution"],
        history=_unpack_events(arrays, about, "history") if has_history else None,
    )


def _named_arrays(values: dict[str, Any]) -> xr.Dataset:
    return xr.Dataset(
        {k: ([f"{k}_dim_{i}" for i in range(np.ndim(v))], v) for k, v in values.items()}
    )


def _dataset(group: Any) -> xr.Dataset:
    dataset = (group if isinstance(group, xr.Dataset) else group.to_dataset()).copy()
    plain = (str, int, float, np.number)
    dataset.attrs = {k: v for k, v in dataset.attrs.items() if isinstance(v, plain)}
    return dataset.drop_vars([k for k, v in dataset.data_vars.items() if v.dtype == object])


def save_fit(
    folder: Path, source: Any, data: Events | Counts, options: dict, seed: int, notes: list[str]
) -> Path:
    """Write a posterior or an MCEM result. ``options`` are those that built its model."""
    arrays, about = _pack_counts(data) if isinstance(data, Counts) else _pack_events(data)
    if is_posterior(source):
        names = ("posterior", "sample_stats", "observed_data")
        path, groups = folder / POSTERIOR, {name: _dataset(source[name]) for name in names}
    else:
        path = folder / ESTIMATE
        groups = {"estimate": _named_arrays(source.params), "stderr": _named_arrays(source.stderr)}
    header = {
        "armapp_format": FORMAT,
        "armapp_version": version(),
        "armapp_fit": json.dumps(about | {"model": options, "seed": seed, "notes": notes}),
    }
    xr.Dataset(attrs=header).to_netcdf(path, engine="h5netcdf")
    for name, dataset in (groups | {_DATA: xr.Dataset(arrays)}).items():
        # With checksums, a damaged number is refused and not read as another.
        packed = {
            key: {"zlib": array.nbytes > 2**16, "fletcher32": True}
            for key, array in dataset.data_vars.items()
            if array.dtype.kind in "iuf" and array.ndim and array.size
        }
        dataset.to_netcdf(path, mode="a", group=name, engine="h5netcdf", encoding=packed)
    return path


def find_fit(path: str | Path) -> Path:
    """Return the file of a saved fit, given it or its folder."""
    path = Path(path).expanduser()
    if path.is_file():
        return path
    found = [path / name for name in (POSTERIOR, ESTIMATE) if (path / name).is_file()]
    if len(found) > 1:
        raise ValueError(f"{path} holds both {POSTERIOR} and {ESTIMATE}. Name the file to use.")
    if not found:
        raise ValueError(f"There is no saved fit in {path}. Make one with armapp fit --out {path}")
    return found[0]


def _read(path: Path, group: str | None = None) -> xr.Dataset:
    return xr.load_dataset(path, group=group, engine="h5netcdf")


def _header(path: Path) -> dict:
    attrs = _read(path).attrs
    if "armapp_format" not in attrs:
        raise KeyError("it has no format version")
    return attrs


def load_fit(path: str | Path) -> SavedFit:
    """Open a fit that ``armapp fit`` saved.

    Parameters
    ----------
    path : str or Path
        The folder of results, or its ``posterior.nc`` or ``estimate.nc``.

    Returns
    -------
    source
        The posterior, or for ``--method mcem`` the fitted ``.dist()``.
    model : pm.Model
    data : Events or Counts
    notes : list of str
        The doubts that were reported with the fit.
    """
    path = find_fit(path)
    try:
        header = _header(path)
        if (found := int(header["armapp_format"])) <= FORMAT:
            return _load(path, json.loads(header["armapp_fit"]))
    except PermissionError:
        raise
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} is damaged, or is not from armapp fit ({error}). Run armapp fit again."
        ) from error
    raise ValueError(
        f"{path} has format {found}, from a newer armapp; this one reads up to format {FORMAT}. "
        "Upgrade pymc-armapp, or run armapp fit again."
    )


def _load(path: Path, about: dict) -> SavedFit:
    arrays = _read(path, _DATA)
    data: Events | Counts = (
        _unpack_counts(arrays, about["counts"])
        if "counts" in about
        else _unpack_events(arrays, about["events"])
    )
    model = build(data, about["model"])
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        sampled = "posterior" in tree.children
    if sampled:
        # A lazily read file would stay open, and in the way of the next fit.
        groups = {
            name: _read(path, name) for name in ("posterior", "sample_stats", "observed_data")
        }
        old = int(az.__version__.partition(".")[0]) < 1
        source = az.InferenceData(**groups) if old else xr.DataTree.from_dict(groups)
    else:
        rv = pick_variable(model, None)[1]
        values = {str(name): array.values for name, array in _read(path, "estimate").items()}
        source = rv.owner.op.describing(SequencesAt(model, rv)(values))
    return SavedFit(source, model, data, about["notes"])
