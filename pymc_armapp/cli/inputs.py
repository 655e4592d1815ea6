"""From flags to data and to a model."""

from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

from pymc_armapp.cli import beside
from pymc_armapp.cli.flags import Flags, model_flags, refuse, take
from pymc_armapp.core.family import Data
from pymc_armapp.data import Counts, Events
from pymc_armapp.data.messages import for_each, warn
from pymc_armapp.data.quiet import silenced
from pymc_armapp.readers.files import ANY_MAGNITUDE, read_counts, read_events
from pymc_armapp.readers.recognition import HoldsCounts

RIDGECREST = "Ridgecrest 2019 aftershocks (U.S. Geological Survey, ComCat)"

_READ = (
    "time",
    "dayfirst",
    "timezone",
    "sep",
    "decimal",
    "encoding",
    "sheet",
    "header",
    "skip",
    "where",
    "by",
    *("blank", "strays", "duplicates", "epoch"),
)
_READ_EVENTS = (
    "mark",
    "type",
    "unit",
    "window",
    "ties",
    "resolution",
    "history",
    "gap",
    "open",
    "in_gaps",
)
_READ_COUNTS = ("column", "cumulative", "negative", "absent", "calendar")
_BESIDE = ("covariate", "exposure")
_MODEL = (*model_flags(Events), *model_flags(Counts))
_EVENT_MODEL = tuple(name for name in _MODEL if name not in model_flags(Counts))
_COUNT_MODEL = tuple(name for name in _MODEL if name not in (*model_flags(Events), *_BESIDE))
_OF_COUNTS = (*_READ_COUNTS, *_BESIDE, *_COUNT_MODEL)


def _check_flags(options: Flags) -> None:
    if "counts" in options:
        refuse(options, (*_READ_EVENTS, "bin"), "is for a file of events, so not with --counts")
        if "file" not in options:
            raise ValueError("--counts needs a FILE. To count the bundled events, use --bin 1h.")
    else:
        refuse(options, (*_READ_COUNTS, *_BESIDE), "is for a file of counts: add --counts")
    if take(options, ("counts", "bin")):
        refuse(options, ["type"], "is for event times. To count each type apart, use --by")
        refuse(options, _EVENT_MODEL, "is for a model of event times. For counts, see --p and --q")
    else:
        refuse(options, _COUNT_MODEL, "is for a model of counts: add --counts, or --bin WIDTH")
    if len(options.get("time", ())) > 2:
        raise ValueError("Give --time once, or twice for a date and a time of day.")


def searches(options: Flags) -> bool:
    """Tell whether the flags ask for a search."""
    if options.get("compare", True):
        given = take(options, _MODEL)
        return options.get("search", not given)
    if options.get("search"):
        raise ValueError("--no-compare turns the search off. Leave out either it or --search.")
    return False


def _look_for_counts(options: Flags) -> None:
    """Raise `HoldsCounts` if the file does, before the flags for counts are refused."""
    with silenced():
        try:
            _read(take(options, ("file", *_READ)), recognise=True)
        except ValueError as error:
            if isinstance(error, HoldsCounts):
                raise


def read(options: Flags) -> tuple[Data, str]:
    """Return the data, and a name for them. A file of counts is recognised, unless a flag says."""
    told = take(options, ("counts", "bin", *_READ_EVENTS, *_EVENT_MODEL))
    if options.get("counts") is False:
        del options["counts"]
    try:
        if not told and "file" in options and take(options, _OF_COUNTS):
            _look_for_counts(options)
        return _read(options, recognise=not told)
    except HoldsCounts:
        if not Path(options["file"]).expanduser().is_file():  # a stream cannot be read again
            raise
    warn("The file has one row a period, so it is read as --counts. For events, give --no-counts.")
    options["counts"] = True
    return _read(options, recognise=False)


def _read(options: Flags, recognise: bool) -> tuple[Data, str]:
    _check_flags(options)
    reading = take(options, (*_READ, *_READ_EVENTS, *_READ_COUNTS))
    for key in reading.keys() & {"time", "column"}:
        reading[key] = tuple(reading[key]) if reading[key][1:] else reading[key][0]
    if "gap" in reading:
        reading["gaps"] = reading.pop("gap")
    if reading.get("sep") == r"\t":
        reading["sep"] = "\t"
    if (path := options.get("file")) is None:
        with (resources.files("pymc_armapp.readers") / "ridgecrest.csv").open("rb") as file:
            reading.setdefault("mark", "magnitude")
            events, name = read_events(file, **reading), RIDGECREST
    else:
        name = "standard input" if path == "-" else Path(path).name
        if "counts" in options:
            data = read_counts(path, **reading, _beside=beside.columns(options))
            return (beside.without_future(data) if beside.columns(options) else data), name
        if searches(options) and "bin" not in options:
            reading.setdefault("mark", ANY_MAGNITUDE)
        events = read_events(path, **reading, _or_counts=recognise)
    if "bin" not in options:
        return events, name
    if isinstance(events, dict):
        return for_each(
            {key: partial(own.bin, options["bin"]) for key, own in events.items()}
        ), name
    return events.bin(options["bin"]), name


def length(text: str, data: Events | Counts, name: str) -> float:
    """Read a length of time in the data's unit; for counts, a number of steps."""
    if isinstance(data, Events):
        return data._axis.length(text, name)
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"For counts, --{name} is a number of steps, not {text!r}.") from None


def model_options(options: Flags, data: Data) -> dict[str, Any]:
    """Return the keywords of `point_process_model` or `inarma_model` that were given."""
    chosen = take(options, [name for name in (*_MODEL, "marginalize") if name not in _BESIDE])
    return chosen | beside.model_options(options, data)
