"""The flags. One that is not given is absent from the options, so the library's default holds."""

import argparse
from collections.abc import Sequence
from importlib import metadata
from typing import Any, TypeAlias

from pymc_armapp.core.family import STEADY, Family
from pymc_armapp.core.flags import (
    EACH,
    EITHER,
    NATURAL,
    NUMBER,
    POSITIVE,
    SHARE,
    SIZE,
    SWITCH,
    WHOLE,
    choice,
    flag,
)
from pymc_armapp.data import Counts, Events
from pymc_armapp.inference.posterior import DRAWS, TUNE
from pymc_armapp.point_process.components.delays import KERNELS
from pymc_armapp.point_process.components.offspring import KINDS
from pymc_armapp.readers.timecolumns import EPOCHS
from pymc_armapp.workflow.storage.saved import version

DEFAULT_OUT = "armapp-results"

#: The flags that were given, with the values that argparse made of them.
Flags: TypeAlias = dict[str, Any]


def model_flags(record: type) -> Flags:
    """Return the flags of the components that model one sort of record."""
    return {k: v for own in Family.serving[record].components for k, v in own.flags.items()}


def _fit(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", nargs="?", metavar="FILE", help="a table or a catalogue; - is standard input")
    add("--out", metavar="DIR", help=f"where the results go (default {DEFAULT_OUT})")
    add("--method", choices=("sample", "mcem"), help="a posterior (default), or maximum likelihood")
    add("--seed", **WHOLE, help="makes the run repeatable (default: drawn, and printed)")
    add("--search", **EITHER, help="weigh rival models (default: unless a model flag is given)")
    add("--compare", **EITHER, help="--no-compare fits one model, with no search and no ranking")
    add("--steady", **choice([*STEADY], "the part that you know neither drifts nor pulses"))
    add("--counts", **EITHER, help="FILE has one row a period (default: if it plainly has)")
    add("--bin", metavar="WIDTH", help="count the events in bins of this width: 1, 6h, week")
    add("--cores", **NATURAL, help="processes to use (default: those available, up to 4)")

    add = parser.add_argument_group("sampling").add_argument
    add("--draws", **NATURAL, help=f"draws in each chain (default {DRAWS})")
    add("--tune", **WHOLE, help=f"tuning steps in each chain (default {TUNE})")
    add("--chains", **NATURAL, help="number of chains (default 4)")
    add("--marginalize", **EITHER, help="sum the immigrants out (default: where possible)")

    events, counts = model_flags(Events), model_flags(Counts)
    groups = {
        "model of events or of counts": [name for name in events if name in counts],
        "model of events": [name for name in events if name not in counts],
        "model of counts (INARMA)": [name for name in counts if name not in events],
    }
    for title, names in groups.items():
        add = parser.add_argument_group(title).add_argument
        for name in names:
            add(flag(name), **(counts | events)[name])

    about = "Needed only where a file is ambiguous. A COLUMN is a name, or a position from 0."
    add = parser.add_argument_group("reading FILE", about).add_argument
    add("--time", metavar="COLUMN", action="append", help="the times; twice for a date and a clock")
    add("--mark", metavar="COLUMN", help="a number for each event, such as a magnitude")
    add("--type", metavar="COLUMN", help="each event's type; types can excite one another")
    add(
        "--column", metavar="COLUMN", **EACH, help="the counts; repeat it, or give all, for several"
    )
    add("--where", metavar="TEST", **EACH, help="keep some rows: 'magnitude >= 2.5'. Repeatable")
    add("--by", metavar="COLUMN", **EACH, help="names sequences, which then share their parameters")
    add("--separately", **SWITCH, help="fit each of several sequences on its own instead")
    add("--cumulative", **EITHER, help="the counts are running totals")
    add("--negative", choices=("raise", "missing", "zero"), help="what a negative count becomes")
    add("--unit", metavar="NAME", help="second, minute, hour, day (default for dates), week, year")
    add("--window", nargs=2, metavar=("START", "END"), help="period observed: numbers or ISO dates")
    add("--gap", nargs=2, metavar=("START", "END"), **EACH, help="nothing was recorded. Repeatable")
    add("--open", metavar="HOURS", help="when events can be recorded: 'Mon-Fri 09:30-16:00'")
    add(
        "--in-gaps", choices=("raise", "drop"), help="refuse events in gaps (default), or drop them"
    )
    add("--history", **SWITCH, help="events before the window excite, but are not scored")
    add("--ties", choices=("spread", "raise"), help="spread equal times (default), or refuse them")
    add("--resolution", metavar="LENGTH", help="the step of the clock: 0.001, 1s")
    add("--blank", choices=("missing", "skip"), help="skip leaves out rows that have no time")
    add("--strays", choices=("drop", "keep"), help="what becomes of times far from all the others")
    add("--duplicates", choices=("drop", "keep"), help="what becomes of rows that repeat another")
    add("--absent", choices=("zero", "missing"), help="the count of a period that has no row")
    add("--epoch", choices=EPOCHS, help="the times are dates, written as such numbers")
    add("--calendar", choices=("iso", "mmwr"), help="weeks start on Monday, or on Sunday")
    add("--dayfirst", **EITHER, help="whether 03/04/2020 is the 3rd of April")
    add("--timezone", metavar="ZONE", help="of dates without an offset, such as Europe/Zurich")
    add("--sep", metavar="TEXT", help=r"the separator; '\t' for tabs, ' ' for any white space")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="such as cp1252")
    add("--sheet", metavar="SHEET", help="of a workbook: a name, or a position from 0")
    add("--header", **EITHER, help="whether the first row holds names")
    add("--skip", **WHOLE, help="lines to ignore at the top")


def _forecast(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fit", nargs="?", metavar="DIR", help=f"results, or their .nc file (default {DEFAULT_OUT})")
    add("--horizon", metavar="LENGTH", help="3, 12h; for counts, steps (default: record / 10)")
    add("--draws", **NATURAL, help="futures to simulate (default 1000)")
    add("--sequence", metavar="NAME", help="which sequence, if the fit has several")
    add("--above", **NUMBER, **EACH, help="the chance of this mark or more. Repeatable")
    add("--marks", **choice(("gutenberg-richter", "resample"), "the law of future marks"))
    add("--max-mark", **NUMBER, help="the largest future magnitude (default: largest so far + 1)")
    add("--max-events", **NATURAL, help="the most events in all futures (default 25000000)")
    add("--future", metavar="FILE", help="the covariates or the exposure, with a row a future step")
    add("--check", **EITHER, help="score such forecasts on the last fifth of counts (default yes)")
    add("--target", metavar="NAME", help="the target in the hubs' table (default 'inc count')")
    add(
        "--reference-date", metavar="DATE", help="horizon 0 in that table (default: the last count)"
    )
    add("--prob", **SHARE, help="mass of the intervals in the table (default 0.9)")
    add("--seed", **WHOLE, help="makes the run repeatable (default: drawn, and printed)")
    add("--out", metavar="DIR", help="where the forecast goes (default: beside the fit)")


def _simulate(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", metavar="FILE", help="the CSV to write (default: standard output)")
    add("--force", **SWITCH, help="replace an existing --out file (default: it is renamed)")
    add("--max-events", **NATURAL, help="the most events to simulate (default 10000000)")
    add("--seed", **WHOLE, help="makes the run repeatable (default: drawn, and printed)")
    add("--mu", **SIZE, help="immigrants in a unit of time, or in a step (default 0.2)")
    add("--burn-in", **SIZE, help="time or steps to simulate first, and discard (default 0)")

    add = parser.add_argument_group("events").add_argument
    add("--kind", **choice(list(KINDS), "the process (default arma)"))
    add("--window", nargs=2, type=NUMBER["type"], metavar=("START", "END"), help="(default 0 1000)")
    add("--gamma", **SIZE, help="MA offspring of an immigrant (default 3)")
    add("--eta", **SIZE, help="AR offspring of an event (default 0.3)")
    for side, scale in (("ma", 0.1), ("ar", 2)):
        add(f"--{side}-scale", **POSITIVE, help=f"scale of {side.upper()} delays (default {scale})")
        add(f"--{side}-kernel", **choice(KERNELS[:5], "their density (default exponential)"))
        add(f"--{side}-shape", **POSITIVE, help="its shape, unless it is exponential")
        add(f"--{side}-marks", **choice(("exponential", "none"), "latent marks (default none)"))

    add = parser.add_argument_group("counts").add_argument
    add("--counts", **SWITCH, help="simulate INARMA counts")
    add("--steps", **NATURAL, help="how many (default 500)")
    add("--theta", nargs="+", **SIZE, help="MA coefficients, lag 1 first (default none)")
    add("--phi", nargs="+", **SIZE, help="AR coefficients, lag 1 first (default none)")
    add("--alpha", **POSITIVE, help="dispersion of negative binomial innovations")
    add("--dispersion", **POSITIVE, help="dispersion of negative binomial counts")
    add("--feedback", **SIZE, help="share of the AR rate that is left one step later")


_COMMANDS = {
    "fit": (
        _fit,
        "Split event times or counts into shocks, bursts and self-excitation, and write a report.",
        "With no FILE it fits the bundled Ridgecrest 2019 aftershocks (U.S. Geological Survey).\n\n"
        "examples:\n"
        "  armapp fit quakes.csv\n"
        "  armapp fit quakes.csv --mark magnitude --mark-effect --ar-kernel lomax\n"
        "  armapp fit trades.csv --unit second --open 'Mon-Fri 09:30-16:00' --by symbol\n"
        "  armapp fit jumps.csv --type currency\n"
        "  armapp fit cases.csv --counts --q 0 --dispersion --period 52",
    ),
    "forecast": (
        _forecast,
        "Simulate the future from a saved fit.",
        "example:\n  armapp forecast armapp-results --horizon 12h",
    ),
    "simulate": (
        _simulate,
        "Write simulated events or counts as a CSV.",
        "examples:\n"
        "  armapp simulate --kind hawkes --mu 1 --eta 0.5 --out events.csv\n"
        "  armapp simulate --counts --mu 2 --theta 0.8 --phi 0.3 0.1 --out counts.csv",
    ),
}


def build() -> argparse.ArgumentParser:
    """Return the parser."""
    parser = argparse.ArgumentParser(
        prog="armapp",
        description="Outside shocks or self-excitation? ARMA point processes and INARMA counts.",
        epilog="Try 'armapp fit' for a worked example, and 'armapp COMMAND --help' for the flags.",
        allow_abbrev=False,
    )
    stack = f"PyMC {metadata.version('pymc')}"
    parser.add_argument("--version", action="version", version=f"armapp {version()}, {stack}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (add_flags, about, epilog) in _COMMANDS.items():
        positional = {"fit": " [FILE]", "forecast": " [DIR]"}.get(name, "")
        add_flags(
            commands.add_parser(
                name,
                usage=f"armapp {name}{positional} [options]",
                help=about,
                description=about,
                epilog=epilog,
                formatter_class=argparse.RawDescriptionHelpFormatter,
                argument_default=argparse.SUPPRESS,
                allow_abbrev=False,
            )
        )
    return parser


def parse(argv: Sequence[str] | None) -> Flags:
    """Return the options that were given."""
    return vars(build().parse_args(argv))


def take(options: Flags, names: Sequence[str]) -> dict[str, Any]:
    """Return those of some options that were given."""
    return {name: options[name] for name in names if name in options}


def refuse(options: Flags, names: Sequence[str], reason: str) -> None:
    """Raise if any of some options was given, since it would have no effect."""
    for name in take(options, names):
        raise ValueError(f"{flag(name)} {reason}.")
