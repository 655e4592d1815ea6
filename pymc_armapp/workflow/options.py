"""The options of the ready-made models: their defaults, and the model that they build."""

import inspect
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
import pymc as pm

from pymc_armapp.data import Counts, Events
from pymc_armapp.data.arguments import sequences_in
from pymc_armapp.data.limits import MAX_FITTED_TYPES, check_limit
from pymc_armapp.data.quiet import silenced
from pymc_armapp.data.types import all_names
from pymc_armapp.inarma import known
from pymc_armapp.inarma.distribution import BRIDGED
from pymc_armapp.inarma.ready_made import inarma_model
from pymc_armapp.point_process.model.links import COMMON
from pymc_armapp.point_process.rate_shape import RateShape
from pymc_armapp.point_process.ready_made import KINDS, has_types, point_process_model

#: What is fitted: one record, or several of one sort that share their parameters.
Data: TypeAlias = Events | Counts | list[Events] | list[Counts] | dict
#: Keywords of `point_process_model` or `inarma_model`.
Options: TypeAlias = dict[str, object]
#: The options that shape the immigration rate of events.
RATE = ("trend", "steps", "period", "harmonics", "cycle_steps", "cycle_levels")


def are_counts(data: Data) -> bool:
    """Tell whether some data are counts, and not events."""
    return isinstance(sequences_in(data)[0], Counts)


def _maker(data: Data) -> Callable[..., pm.Model]:
    return inarma_model if are_counts(data) else point_process_model


def checked_data(data: object) -> Data:
    """Return what a user passed to `fit`, or say what it should have been."""
    records: list = sequences_in(data)
    if not records or {type(record) for record in records} not in ({Events}, {Counts}):
        raise TypeError(
            "Expected Events, Counts, or a list or dict of either. Make them with "
            "ap.Events(times), ap.Counts(values), ap.read_events(path) or ap.read_counts(path)."
        )
    if len(units := {getattr(record, "unit", None) for record in records} - {None}) > 1:
        raise ValueError(f"The sequences are in different units, {units}. Give one `unit` to all.")
    types = all_names(getattr(record, "type_names", None) or () for record in records)
    fix = "Merge the rare ones, keep some with `where`, or sample a model of your own"
    check_limit("types for one fit", len(types), MAX_FITTED_TYPES, fix)
    if len(records) == 1:
        return records[0]
    return dict(data) if isinstance(data, Mapping) else records


def shape_of(options: Mapping, events: Events) -> RateShape:
    """Return the shape of the immigration rate that some options ask for."""
    return RateShape.of(events, **{name: options[name] for name in RATE if name in options})


def with_shape(options: Mapping[str, object], shape: RateShape) -> Options:
    """Return some options with another shape of the immigration rate."""
    return {name: value for name, value in options.items() if name not in RATE} | shape.options()


def plain(data: Data, options: Mapping[str, object]) -> Options:
    """Check the names of some options, and turn dates and NumPy's numbers into Python's numbers."""
    make = _maker(data)
    names = list(inspect.signature(make).parameters)[1:]
    for name in options.keys() - set(names):
        raise TypeError(f"{name!r} is no option of {make.__name__}, which has {', '.join(names)}.")
    found = {k: v.item() if isinstance(v, np.generic) else v for k, v in options.items()}
    if not are_counts(data):
        return found | shape_of(options, sequences_in(data)[0]).options()
    lists = {
        k: np.array(v).tolist() for k, v in found.items() if k in ("period", "harmonics", "own")
    }
    lists |= {"trend": 1} if found.get("trend") is True else {}
    return found | lists | known.checked(data, sequences_in(data), found)


def with_defaults(data: Data, options: Mapping[str, object]) -> Options:
    """Fill in the orders, or the kind and its MA marks, and leave out what is switched off."""
    if are_counts(data):
        found: Options = {"p": 1, "q": 1}
    else:
        kind = str(options.get("kind", "arma"))
        found = {"kind": kind, "ma_marks": "exponential" if KINDS.get(kind, [0])[0] else None}
        if found["ma_marks"] and has_types(sequences_in(data)):
            found["bursts"] = options.get("bursts") or COMMON
    found |= options
    off = [k for k, v in found.items() if v is None or v is (k == "stationary") or v == "none"]
    return {name: value for name, value in found.items() if name not in off}


def has_bursts(options: Mapping[str, object]) -> bool:
    """Tell whether the model of some complete options has an MA part."""
    return bool(options["q"]) if "q" in options else KINDS[str(options["kind"])][0]


def absent_parts(options: Mapping[str, object]) -> dict[str, np.ndarray]:
    """Return the default model's parameters that a model lacks: a ratio of 0, and no scale."""
    zero, empty = np.float64(0), np.float64(np.nan)
    if "q" in options:
        return {name: np.zeros(1) for name, k in (("theta", "q"), ("phi", "p")) if not options[k]}
    has_ma, has_ar = KINDS[str(options["kind"])]
    absent = {"mu": zero} if options.get("cascade") else {}
    absent |= {} if has_ma else {"gamma": zero, "ma_scale": empty}
    absent |= {} if has_ar else {"eta": zero, "ar_scale": empty}
    return {name: np.asarray(value) for name, value in absent.items()}


def build(data: Data, options: Mapping, **more: bool) -> pm.Model:
    """Return the ready-made model of some data."""
    return _maker(data)(data, **options, **more)


def build_summed(data: Data, options: Mapping[str, object]) -> pm.Model:
    """Return the model with its latent variables summed out, if they can be."""
    try:
        with silenced(BRIDGED):  # a fit has a note of its own on that, with the error
            return build(data, options, marginalize=True)
    except ValueError:  # any other cause is raised again here
        return build(data, options)


def flag(name: str) -> str:
    """Spell an option as its flag."""
    return "--" + name.replace("_", "-")
