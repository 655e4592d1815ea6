"""From flags to data and to a model."""

from importlib import resources
from pathlib import Path
from typing import Any

import pymc as pm

from pymc_armapp.cli.arguments import refuse, take
from pymc_armapp.data import Counts, Events, read_counts, read_events
from pymc_armapp.inference.count_model import inarma_model
from pymc_armapp.inference.point_model import KINDS, point_process_model

RIDGECREST = "Ridgecrest 2019 aftershocks (U.S. Geological Survey, ComCat)"

_READ = ("time", "dayfirst", "timezone", "sep", "decimal", "encoding", "sheet", "header", "skip")
_READ_EVENTS = ("mark", "unit", "window", "ties", "resolution", "history")
_READ_COUNTS = ("column", "blank")
_EVENT_MODEL = (
    *("kind", "ma_kernel", "ar_kernel", "ma_marks", "ar_marks", "mark_effect", "trend"),
    *("hidden_immigrants", "immigrants_excite", "background"),
)
_COUNT_MODEL = ("p", "q", "harmonics", "overdispersed", "presample")


def _check_flags(options: dict[str, Any]) -> None:
    if "counts" in options:
        refuse(options, (*_READ_EVENTS, "bin"), "is for a file of events, so not with --counts")
        if "file" not in options:
            raise ValueError("--counts needs a FILE. To count the bundled events, use --bin 1h.")
    else:
        refuse(options, _READ_COUNTS, "is for a file of counts: add --counts")
    if take(options, ("counts", "bin")):
        refuse(options, _EVENT_MODEL, "is for a model of event times. For counts, see --p and --q")
    else:
        refuse(options, _COUNT_MODEL, "is for a model of counts: add --counts, or --bin WIDTH")
    if len(options.get("time", ())) > 2:
        raise ValueError("Give --time once, or twice for a date and a time of day.")


def read(options: dict[str, Any]) -> tuple[Events | Counts, str]:
    """Return the data, and a name for them."""
    _check_flags(options)
    reading = take(options, (*_READ, *_READ_EVENTS, *_READ_COUNTS))
    if "time" in reading:
        reading["time"] = tuple(reading["time"]) if reading["time"][1:] else reading["time"][0]
    if reading.get("sep") == r"\t":
        reading["sep"] = "\t"
    if (path := options.get("file")) is None:
        with (resources.files("pymc_armapp.data") / "ridgecrest.csv").open("rb") as file:
            reading.setdefault("mark", "magnitude")
            events, name = read_events(file, **reading), RIDGECREST
    else:
        name = "standard input" if path == "-" else Path(path).name
        if "counts" in options:
            return read_counts(path, **reading), name
        events = read_events(path, **reading)
    return (events.bin(options["bin"]) if "bin" in options else events), name


def length(text: str, data: Events | Counts, name: str) -> float:
    """Read a length of time in the data's unit; for counts, a number of steps."""
    if isinstance(data, Events):
        return data._axis.length(text, name)
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"For counts, --{name} is a number of steps, not {text!r}.") from None


def model_options(options: dict[str, Any], data: Events | Counts) -> dict[str, Any]:
    """Return the keywords of `point_process_model` or `inarma_model`."""
    if isinstance(data, Counts):
        chosen = {"p": 1, "q": 1} | take(options, _COUNT_MODEL)
    else:
        kind = options.get("kind", "arma")
        chosen = {"kind": kind, "ma_marks": "exponential" if KINDS[kind][0] else "none"}
        chosen = {k: v for k, v in (chosen | take(options, _EVENT_MODEL)).items() if v != "none"}
    if "period" in options:
        chosen["period"] = length(options["period"], data, "period")
    return chosen


def build(data: Events | Counts, options: dict[str, Any], **more: Any) -> pm.Model:
    """Return the ready-made model of some data."""
    make = inarma_model if isinstance(data, Counts) else point_process_model
    return make(data, **options, **more)


def build_to_sample(data: Events | Counts, options: dict[str, Any]) -> pm.Model:
    """Return the model with its latent variables summed out, if they can be."""
    if isinstance(data, Counts):
        return build(data, options)  # it decides for itself, by cost
    try:
        return build(data, options, marginalize=True)
    except ValueError:  # any other cause is raised again here
        return build(data, options)
