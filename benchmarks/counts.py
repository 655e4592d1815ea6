"""The race with hhh4, from R's package surveillance, on its own models and real series."""

import os
import shutil
import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pymc_armapp as ap
from benchmarks.measure import Job, Line, Settings, agree, race, versus
from pymc_armapp.inference.em import driver
from pymc_armapp.inference.em.iterate import Options
from pymc_armapp.inference.em.problem import Problem
from studies.real_counts import SERIES, peers

_RACED = ("campylobacter", "influenza", "measles-nrw", "covid-italy", "measles-weser-ems")


def _ask(r: subprocess.Popen, *words: object) -> float:
    assert r.stdin and r.stdout
    print(*words, sep="\t", file=r.stdin, flush=True)
    return float(r.stdout.readline())


def _ours(path: Path, column: str, options: dict, prepared: bool) -> Job:
    """Return a fit from the centre of the priors, with its standard errors."""
    counts = ap.read_counts(path, column=column)

    def problem() -> Problem:
        return Problem(ap.inarma_model(counts, **options), False)

    def fit(own: Problem) -> float:
        return driver.solve(own, [own.origin], Options(), 1).log_likelihood

    return partial(fit, problem()) if prepared else lambda: fit(problem())


def hhh4(settings: Settings) -> Iterator[Line]:
    """Race to the maximum. It needs Rscript on the PATH, and the files in ARMAPP_REFERENCE_DATA."""
    folder = Path(os.environ.get("ARMAPP_REFERENCE_DATA", ""))
    if not (shutil.which("Rscript") and (folder / "campy.csv").exists()):
        yield Line("hhh4", "left out: it needs R with surveillance, and the real series")
        return
    command = ["Rscript", Path(__file__).with_name("hhh4.R")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as r:
        for name in _RACED:
            file, flags, period = SERIES[name]
            column = flags[-1] if flags else "all" if "weser" in name else "cases"
            ours = partial(_ours, folder / file, column, peers(name, folder)["hhh4"])
            ask = partial(_ask, r, folder / file, column, period)
            entries = {"the fit": partial(ours, True), "with its graph": partial(ours, False)}
            timings = race(entries | {"hhh4": lambda ask=ask: ask}, settings.repeats)
            theirs = timings.pop("hhh4")
            for work, own in timings.items():
                gap = agree(name, own.answer, theirs.answer, 0.01, relative=False)
                yield versus(f"{name}: {work}", own, "hhh4", theirs, f"maxima within {gap:.0e}")
