"""Check that each contestant gives the same answer, then print a table of their speeds."""

import argparse
import logging
import os
import platform
import sys
import time
import traceback
import warnings
from functools import partial
from importlib import metadata
from pathlib import Path

from benchmarks import (
    commands,
    counts,
    estimates,
    growth,
    likelihoods,
    passes,
    posteriors,
    processes,
    several_types,
    simulation,
)
from benchmarks.measure import Line, Settings

ROWS = {
    "hawkes-gradient": likelihoods.hawkes_gradient,
    "hawkes-mle": estimates.hawkes_mle,
    "hawkes-posterior": posteriors.hawkes_posterior,
    "hawkes-simulation": simulation.hawkes_simulation,
    "lomax": likelihoods.lomax,
    "hhh4": counts.hhh4,
    "types-gradient": several_types.gradient,
    "types-mle": several_types.mle,
    "types-common": several_types.common,
    "types-memory": several_types.memory,
    "types-fit": several_types.command,
    "arma-posterior": posteriors.arma_posterior,
    "arma-marginal": passes.likelihoods,
    "marked-posterior": passes.marked_posterior,
    "branching": passes.branching,
    "inexact": passes.inexact,
    "reading": commands.reading,
    "first-run": commands.first_run,
    "fit": commands.simulated_fits,
    "fit-million": partial(commands.simulated_fits, sizes=(1e6,)),
    "fit-real": commands.real_fits,
    "mcem": estimates.mcem,
    "scaling": growth.scaling,
    "memory": processes.memory,
    "startup": processes.startup,
}
PACKAGES = "pymc pytensor numba numpy nutpie intensify numpyro jax hawkes-rs hawkesbook tick"


def hardware() -> str:
    """Describe the machine and the installed versions."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    versions = [
        f"{name} {found.version}"
        for name in PACKAGES.split()
        for found in list(metadata.distributions(name=name))[:1]
    ]
    return (
        f"One thread of {names[0] if names else platform.machine()} ({os.cpu_count()} cores, "
        f"{memory:.0f} GiB), {platform.system()}, Python {platform.python_version()}; "
        f"{', '.join(versions)}."
    )


def main() -> int:
    """Run the chosen rows. Return 1 if one fails or its contestants disagree."""
    parser = argparse.ArgumentParser(prog="benchmarks/run", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies every size")
    parser.add_argument("--repeats", type=int, default=3, help="rounds of each race")
    options = parser.parse_args()
    if unknown := [row for row in options.rows if row not in ROWS]:
        parser.error(f"there is no row {unknown[0]!r}; choose from {', '.join(ROWS)}")
    if not (options.scale > 0 and options.repeats > 0):
        parser.error("--scale and --repeats must be positive")
    # Not every peer obeys a limit on threads.
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    warnings.simplefilter("ignore")
    logging.getLogger("pymc").setLevel(logging.CRITICAL)

    print(f"`{' '.join(['benchmarks/run', *sys.argv[1:]])}`. {hardware()}\n")
    print("| " + " | ".join(name.capitalize() for name in Line._fields) + " |")
    print("|---" * len(Line._fields) + "|", flush=True)
    failed = False
    for row in options.rows or ROWS:
        began = time.perf_counter()
        try:
            for line in ROWS[row](Settings(options.scale, options.repeats)):
                print("| " + " | ".join(line) + " |", flush=True)
        except Exception:  # the other rows are still worth having
            traceback.print_exc()
            print("| " + " | ".join(Line(row, "FAILED")) + " |", flush=True)
            failed = True
        print(f"{row} took {time.perf_counter() - began:.0f} s", file=sys.stderr)
    print(
        "\nA ratio is the median of interleaved rounds, with its range; for posteriors it pools the"
        "\nrounds as chains. Set-up is compiling, or loading compiled code: ours, then the other's."
    )
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
