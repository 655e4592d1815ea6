"""``armapp fit``."""

import secrets
import signal
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from pymc_armapp.analysis.branching import branching
from pymc_armapp.analysis.residuals import residuals
from pymc_armapp.cli import estimate, figures, inputs, report, rivals, wording
from pymc_armapp.cli.arguments import DEFAULT_OUT, flag, take
from pymc_armapp.cli.console import INTERRUPTED, complain, explain, interactive, status
from pymc_armapp.cli.folder import Results, on_interrupt, write_csv
from pymc_armapp.cli.saved import ESTIMATE, POSTERIOR, save_fit
from pymc_armapp.data import Counts, Events
from pymc_armapp.inference.parallel import available_cores

_SIZES = ("draws", "tune", "chains")
#: Files that would pass for part of the new fit, were a changed copy left under the same name.
_TABLES = (POSTERIOR, ESTIMATE, "comparison.csv", "branching.csv", "forecast.csv")


class _Extras:
    """Runs what follows the fit, so that neither a failure nor Ctrl-C there loses the fit."""

    def __init__(self, notes: list[str], interrupted: bool) -> None:
        self.notes, self.status = notes, INTERRUPTED if interrupted else 0

    def attempt(self, what: str, work: Callable[[], Any]) -> Any:
        if self.status == INTERRUPTED:
            return None
        try:
            with status(f"Working on {what}"):
                return work()
        except KeyboardInterrupt:
            self.status = INTERRUPTED
            self.notes.append(f"Interrupted at {what}. The fit itself is complete.")
        except ValueError as error:  # the data do not allow it, as with two events
            self.notes.append(f"Left out {what}: {explain(error)}")
        except Exception as error:
            self.status = 1
            self.notes.append(f"Failed at {what}: {type(error).__name__}: {explain(error)}")
        return None


def _by_row(table: pd.DataFrame, data: Events | Counts) -> pd.DataFrame:
    """Put events back in the file's order, and name parents by their rows there."""
    if isinstance(data, Counts):
        return table.rename_axis(table.index.name or "step")
    parent = pd.Series(data.rows[table["parent"]], table.index, "Int64").mask(table["parent"] < 0)
    table = table.assign(parent=parent).set_axis(pd.Index(data.rows, name="row"))
    if data.marks is not None:
        table.insert(1, "mark", data.marks)
    return table.sort_index()


def _examine(
    fit: estimate.Estimate, data: Events | Counts, seed: int, draft: Path, extras: _Extras
) -> tuple[Any, Any, list[figures.Picture]]:
    """Return the branching table, the residuals and the pictures, as far as they can be had."""
    # Long records pin the parameters down, so fewer posterior draws serve.
    draws = min(max(50_000 // len(data), 4), 40)
    shared = {"model": fit.model, "posterior_draws": draws, "random_seed": seed}
    origins = extras.attempt("the declustering", lambda: branching(fit.source, **shared))
    if origins is not None:
        with on_interrupt(signal.SIG_IGN):
            write_csv(_by_row(origins, data), draft / "branching.csv")
    checks = extras.attempt("the residual tests", lambda: residuals(fit.source, **shared))
    pictures = [
        extras.attempt(f"{plan.name}.png", partial(figures.render, plan))
        for plan in figures.plans(fit, data, origins, checks, shared)
    ]
    return origins, checks, [picture for picture in pictures if picture is not None]


def run(options: dict[str, Any], notes: list[str]) -> int:
    """Read, fit, examine, save and print. Return the exit status."""
    data, name = inputs.read(options)
    chosen, seed = (
        inputs.model_options(options, data),
        options.get("seed", secrets.randbelow(10**6)),
    )
    sampling, sizes = options.get("method", "sample") == "sample", take(options, _SIZES)
    if sizes and not sampling:
        notes.append(f"--method mcem has no use for {', '.join(map(flag, sizes))}.")
    if sampling and "marginalize" not in options:
        model = inputs.build_to_sample(data, chosen)
    else:
        model = inputs.build(data, chosen, **take(options, ["marginalize"]))
    cores, compared = options.get("cores", available_cores()), options.get("compare", True)

    with (
        Results(options.get("out", DEFAULT_OUT)) as results,
        rivals.started(data, chosen, seed, apart=compared and cores > 1) as ranking,
    ):
        if interactive():
            complain(f"fitting {len(data):,} values. A first run spends up to a minute compiling.")
        if sampling:
            fit = estimate.by_sampling(model, seed, cores, **sizes)
        else:
            fit = estimate.by_mcem(model, seed)
        notes += fit.notes
        with on_interrupt(signal.SIG_IGN):
            save_fit(results.draft, fit.source, data, chosen, seed, fit.notes)
            write_csv(fit.summary, results.draft / "summary.csv")

        extras = _Extras(notes, fit.interrupted)
        origins, checks, pictures = _examine(fit, data, seed, results.draft, extras)
        own_fit = None if sampling or "marginalize" in options else fit.source
        ranked = extras.attempt("the comparison", lambda: ranking(own_fit)) if compared else None
        with on_interrupt(signal.SIG_IGN):
            if ranked is not None:
                write_csv(ranked[0], results.draft / "comparison.csv")
                notes += ranked[2]
            for picture in pictures:
                (results.draft / f"{picture.name}.png").write_bytes(picture.png)
            sections = wording.sections(data, chosen, fit, origins, checks, ranked, notes)
            page = report.html(name, sections, pictures)
            (results.draft / "report.html").write_text(page, "utf-8", "backslashreplace")
            moved = results.publish(_TABLES)

    print(report.text(name, sections))
    print(report.closing(f"Results are in {results.path}; open report.html there.", moved))
    return extras.status
