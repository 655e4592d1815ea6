"""Saved fits: netCDF files that hold the estimates, the data and the model's options.

They are written and read with xarray alone, so that the version of ArviZ makes no difference.
"""

import io
import json
from collections.abc import Mapping
from datetime import timezone
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike

from pymc_armapp.analysis.parameter_draws import is_posterior, pick_variable
from pymc_armapp.backend.compat import Posterior, from_groups
from pymc_armapp.core.evaluators import SequencesAt
from pymc_armapp.core.lookup import latent_variables
from pymc_armapp.data import Counts, Events
from pymc_armapp.data.arguments import sequences_in
from pymc_armapp.data.quiet import silenced
from pymc_armapp.inference.em.result import MCEMResult
from pymc_armapp.workflow.options import Data, Options, build, build_summed

FORMAT = 2
POSTERIOR, ESTIMATE = "posterior.nc", "estimate.nc"
_DATA = "constant_data"
_SAMPLED = ("posterior", "sample_stats", "observed_data")
#: What is kept of an MCEM result, beside its estimates and their errors.
_FACTS = ("log_likelihood", "log_likelihood_stderr", "converged", "boundary")
_PATHS = ("history", "modes")


def version() -> str:
    """Return the version of the package."""
    try:
        return metadata.version("pymc-armapp")
    except metadata.PackageNotFoundError:
        return "(not installed)"


class SavedFit(NamedTuple):
    """A fit as `load_fit` returns it."""

    source: Any
    model: pm.Model
    data: Data
    notes: list[str]


class Answer(NamedTuple):
    """What a report says, beyond the estimates. Format 1 has none."""

    title: str
    name: str
    method: str
    probability: float
    tables: dict[str, pd.DataFrame | None]


class Stored(NamedTuple):
    """A file's contents. ``source`` is a posterior, or the groups ``estimate`` and ``stderr``."""

    source: Posterior | dict[str, dict]
    result: dict
    data: Data
    options: Options
    seed: int
    notes: list[str]
    complete: bool
    answer: Answer | None

    def model(self, as_fitted: bool = False) -> pm.Model:
        """Build the model; ``as_fitted``, with latent variables only if the posterior has them."""
        model = build(self.data, self.options)
        drawn = () if isinstance(self.source, dict) else self.source.posterior
        if as_fitted and not all(rv.name in drawn for rv in latent_variables(model)):
            return build_summed(self.data, self.options)
        return model


def _pack_table(table: pd.DataFrame | None) -> dict | None:
    if table is None:
        return None
    columns = table.reset_index().to_dict("list")
    return {"index": list(table.index.names), "columns": columns}


def _unpack_table(about: dict | None) -> pd.DataFrame | None:
    return None if about is None else pd.DataFrame(about["columns"]).set_index(about["index"])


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


def _pack_counts(counts: Counts) -> tuple[dict, dict]:
    index = counts.index
    if isinstance(index, pd.DatetimeIndex):
        labels, about = _pack_dates(index)
    elif isinstance(index, pd.PeriodIndex):
        labels, about = index.asi8, {"period": index.freqstr}
    else:
        labels, about = np.asarray(index, None if index.dtype.kind in "iuf" else str), {}
    about["source"] = counts._source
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
    counts._set(_source=about.get("source", ""))
    return counts


def _pack_events(events: Events) -> tuple[dict, dict]:
    arrays: dict[str, Any] = {}
    about: dict[str, Any] = {"unit": events.unit, "resolution": float(events.resolution)}
    about |= {"open": events.open, "source": events._source}
    if events.origin is not None:
        ticks, clock = _pack_dates(pd.DatetimeIndex([events.origin]))
        about |= {"origin": int(ticks[0]), **clock}
    for name, part in (("event", events), ("history", events.history)):
        if part is not None:
            about[f"{name}_window"] = [float(end) for end in part.window]
            fields = {"times": part.times, "marks": part.marks, "rows": part.rows}
            fields["types"], about["type_names"] = part.types, events.type_names
            arrays |= {f"{name}_{k}": (name, v) for k, v in fields.items() if v is not None}
            if len(part.gaps):
                arrays[f"{name}_gaps"] = ((f"{name}_gap", "gap_end"), part.gaps)
    return arrays, {"events": about}


def _unpack_events(arrays: xr.Dataset, about: dict, name: str = "event") -> Events:
    has_history = name == "event" and "history_window" in about
    return Events._from_fields(
        **{
            k: arrays[key].values
            for k in ("times", "marks", "types", "rows", "gaps")
            if (key := f"{name}_{k}") in arrays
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


def _named_arrays(values: dict[str, Any]) -> xr.Dataset:
    return xr.Dataset(
        {k: ([f"{k}_dim_{i}" for i in range(np.ndim(v))], v) for k, v in values.items()}
    )


def _dataset(group: Any) -> xr.Dataset:
    dataset = (group if isinstance(group, xr.Dataset) else group.to_dataset()).copy()
    plain = (str, int, float, np.number)
    dataset.attrs = {k: v for k, v in dataset.attrs.items() if isinstance(v, plain)}
    return dataset.drop_vars([k for k, v in dataset.data_vars.items() if v.dtype == object])


def _data_group(index: int) -> str:
    return f"{_DATA}_{index}" if index else _DATA


def save_fit(
    folder: Path,
    source: Posterior | MCEMResult,
    data: Data,
    options: Options,
    seed: int,
    notes: list[str],
    absent: Mapping[str, np.ndarray] | None = None,
    answer: Answer | None = None,
) -> Path:
    """Write a posterior or an MCEM result.

    ``options`` built its model, and ``absent`` holds the values of the parts that it lacks.
    """
    packed = [
        _pack_counts(own) if isinstance(own, Counts) else _pack_events(own)
        for own in sequences_in(data)
    ]
    about = packed[0][1] | {"others": [own for _, own in packed[1:]]}
    about["names"] = [*map(str, data)] if isinstance(data, dict) else None
    absent = dict(absent or {})
    about["absent"] = list(absent)
    if not isinstance(source, MCEMResult):
        path, groups = folder / POSTERIOR, {name: _dataset(source[name]) for name in _SAMPLED}
        each = {name: groups["posterior"][name] for name in ("chain", "draw")}
        if absent:
            groups["posterior"].update(_named_arrays(absent).expand_dims(each))
    else:
        path, unknown = folder / ESTIMATE, {name: own * np.nan for name, own in absent.items()}
        groups = {"estimate": source.params | absent, "stderr": source.stderr | unknown}
        groups = {name: _named_arrays(values) for name, values in groups.items()}
        about["result"] = {name: getattr(source, name) for name in _FACTS}
        about["paths"] = {name: _pack_table(getattr(source, name)) for name in _PATHS}
    if answer is not None:
        tables = {name: _pack_table(table) for name, table in answer.tables.items()}
        about["answer"] = answer._replace(tables=tables)._asdict()
    groups |= {_data_group(index): xr.Dataset(own) for index, (own, _) in enumerate(packed)}
    header = {
        "armapp_format": FORMAT,
        "armapp_version": version(),
        "armapp_fit": json.dumps(about | {"model": options, "seed": seed, "notes": notes}),
    }
    # HDF5 crashes the process if a write fails, so it writes to memory alone.
    image = io.BytesIO()
    xr.Dataset(attrs=header).to_netcdf(image, engine="h5netcdf")
    for name, dataset in groups.items():
        # With checksums, a damaged number is refused and not read as another.
        encoding = {
            key: {"zlib": array.nbytes > 2**16, "fletcher32": True}
            for key, array in dataset.data_vars.items()
            if array.dtype.kind in "iuf" and array.ndim and array.size
        }
        dataset.to_netcdf(image, mode="a", group=name, engine="h5netcdf", encoding=encoding)
    path.write_bytes(image.getbuffer())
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
    """Open a fit that ``armapp fit`` saved, as four objects. ``ap.load`` gives it as a `Fit`.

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
    stored = read_fit(path)
    source, model = stored.source, stored.model()
    if not is_posterior(source):
        rv = pick_variable(model, None)[1]
        source = rv.owner.op.describing(SequencesAt(model, rv)(source["estimate"]))
    return SavedFit(source, model, stored.data, stored.notes)


def read_fit(path: str | Path) -> Stored:
    """Read a saved fit of any released format, given its file or its folder."""
    path = find_fit(path)
    try:
        header = _header(path)
        if (found := int(header["armapp_format"])) <= FORMAT:
            return _contents(path, json.loads(header["armapp_fit"]))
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


def _contents(path: Path, about: dict) -> Stored:
    records: list = []
    for index, own in enumerate([about, *about.get("others", ())]):
        arrays = _read(path, _data_group(index))
        unpack, key = (_unpack_counts, "counts") if "counts" in own else (_unpack_events, "events")
        records.append(unpack(arrays, own[key]))
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        sampled = "posterior" in tree.children
    if sampled:
        # A lazily read file would stay open, and in the way of the next fit.
        source = from_groups({name: _read(path, name) for name in _SAMPLED})
    else:
        source = {
            group: {str(name): array.values for name, array in _read(path, group).items()}
            for group in ("estimate", "stderr")
        }
    paths = {name: _unpack_table(table) for name, table in about.get("paths", {}).items()}
    if answer := about.get("answer"):
        tables = {name: _unpack_table(table) for name, table in answer["tables"].items()}
        answer = Answer(**answer | {"tables": tables})
    data = records if records[1:] else records[0]
    return Stored(
        source,
        about.get("result", {}) | paths,
        dict(zip(about["names"], records, strict=True)) if about.get("names") else data,
        *(about["model"], about["seed"], about["notes"], bool(about.get("absent")), answer),
    )
