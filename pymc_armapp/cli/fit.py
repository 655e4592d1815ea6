"""``armapp fit``."""

import secrets

from pymc_armapp.backend.parallel import available_cores
from pymc_armapp.cli import inputs
from pymc_armapp.cli.console import INTERRUPTED, complain, in_flags, interactive, status
from pymc_armapp.cli.flags import DEFAULT_OUT, Flags, refuse, take
from pymc_armapp.core.doubts import coded
from pymc_armapp.core.family import Data
from pymc_armapp.core.flags import flag
from pymc_armapp.data.arguments import sequences_in
from pymc_armapp.workflow.fitting import fit
from pymc_armapp.workflow.report import layout
from pymc_armapp.workflow.separately import Separately
from pymc_armapp.workflow.storage.folder import Results

_SIZES = ("draws", "tune", "chains")
#: The summary, the notes on the user's files that were renamed, and the exit status.
Outcome = tuple[str, list[str], int]


def _together(
    data: Data, name: str, options: Flags, given: dict, notes: list[str], results: Results
) -> Outcome:
    of_reading = list(notes)
    result = fit(
        data,
        compare=options.get("compare", True),
        random_seed=options.get("seed"),
        progressbar=interactive(),
        **take(options, ["cores"]),
        **given,
    )
    if len(sequences_in(data)) > 1:
        shared = (
            "the parameters that have one value"
            if "own" in result.options
            else "all their parameters"
        )
        of_reading.append(f"The sequences share {shared}. --separately fits each on its own.")
    result._title, result._progressbar = name, False
    result.notes[:] = [*coded("reading", of_reading), *result.notes, *notes]
    with status("Writing the report"):
        moved = result._write(results, in_flags)
    return (
        str(result),
        moved,
        INTERRUPTED if result._extras.interrupted else int(result._extras.failed),
    )


def _separately(
    data: Data, name: str, options: Flags, given: dict, notes: list[str], results: Results
) -> Outcome:
    if not isinstance(data, dict):
        raise ValueError("--separately needs several sequences: name their column with --by.")
    refuse(options, ("covariate", "exposure", "coupling", "own"), "does not go with --separately")
    seed, cores = (
        options.get("seed", secrets.randbelow(10**6)),
        options.get("cores", available_cores()),
    )
    found = Separately(data, given, seed, cores, interactive())
    sections = found.sections(notes, in_flags)
    moved = found.write(results, name, sections)
    return (
        layout.text(name, sections),
        moved,
        INTERRUPTED if found.interrupted else int(found.failed),
    )


def run(options: Flags, notes: list[str]) -> int:
    """Read, fit, save and print. Return the exit status."""
    data, name = inputs.read(options)
    if options.get("method") == "mcem" and (sizes := take(options, _SIZES)):
        notes.append(f"--method mcem has no use for {', '.join(map(flag, sizes))}.")
    given = {"search": inputs.searches(options)} | take(options, ("method", "steady", *_SIZES))
    given |= inputs.model_options(options, data)
    with Results(options.get("out", DEFAULT_OUT)) as results:
        if interactive():
            size = sum(map(len, sequences_in(data)))
            complain(f"fitting {size:,} values. A first run spends some seconds compiling.")
        work = _separately if "separately" in options else _together
        summary, moved, code = work(data, name, options, given, notes, results)
    print(summary)
    print(layout.closing(f"Results are in {results.path}; open report.html there.", moved))
    return code
