"""Saved fits: netCDF files that hold the estimates, the data and the model's options.

They are written and read with xarray alone, so that the version of ArviZ makes no difference.
"""

import io
import json
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from pymc_armapp.analysis.parameter_draws import is_posterior, pick_variable
from pymc_armapp.backend.compat import Posterior, from_groups
from pymc_armapp.core.components import Options
from pymc_armapp.core.doubts import Note, coded
from pymc_armapp.core.evaluators import SequencesAt
from pymc_armapp.core.family import Data, family_of
from pymc_armapp.core.lookup import latent_variables
from pymc_armapp.data.arguments import sequences_in
from pymc_armapp.data.packing import pack, unpack
from pymc_armapp.inference.em.result import MCEMResult
from pymc_armapp.workflow.choosing.trials import build_summed
from pymc_armapp.workflow.storage.migrations import upgraded

FORMAT = 3
POSTERIOR, ESTIMATE = "posterior.nc", "estimate.nc"
_DATA, _BY_VALUE = "constant_data", "by_value"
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
        family = family_of(self.data)
        model = family.build(candidate := family.read(self.options))
        drawn = () if isinstance(self.source, dict) else self.source.posterior
        if as_fitted and not all(rv.name in drawn for rv in latent_variables(model)):
            return build_summed(family, candidate)
        return model


def _pack_table(table: pd.DataFrame | None) -> dict | None:
    if table is None:
        return None
    columns = table.reset_index().to_dict("list")
    return {"index": list(table.index.names), "columns": columns}


def _unpack_table(about: dict | None) -> pd.DataFrame | None:
    return None if about is None else pd.DataFrame(about["columns"]).set_index(about["index"])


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
    packed = [*map(pack, sequences_in(data))]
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
        tables = {k: _pack_table(table) for k, table in answer.tables.items() if k != _BY_VALUE}
        if (table := answer.tables.get(_BY_VALUE)) is not None:
            groups[_BY_VALUE] = xr.Dataset({k: ("value", table[k].to_numpy()) for k in table})
        about["answer"] = answer._replace(tables=tables)._asdict()
    groups |= {_data_group(index): xr.Dataset(own) for index, (own, _) in enumerate(packed)}
    about["codes"] = [[note.code, note.leads] for note in coded("other", notes)]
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
            return _contents(path, upgraded(json.loads(header["armapp_fit"]), found))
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
    each = enumerate([about, *about.get("others", ())])
    records: list = [unpack(_read(path, _data_group(index)), own) for index, own in each]
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        sampled, by_value = "posterior" in tree.children, _BY_VALUE in tree.children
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
        if by_value:
            tables[_BY_VALUE] = _read(path, _BY_VALUE).to_dataframe().reset_index(drop=True)
        answer = Answer(**answer | {"tables": tables})
    notes: list[str] = [
        Note(text, *own) for text, own in zip(about["notes"], about["codes"], strict=True)
    ]
    data = records if records[1:] else records[0]
    return Stored(
        source,
        about.get("result", {}) | paths,
        dict(zip(about["names"], records, strict=True)) if about.get("names") else data,
        *(about["model"], about["seed"], notes, bool(about.get("absent")), answer),
    )
