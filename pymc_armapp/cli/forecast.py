"""``armapp forecast``."""

import secrets
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_armapp as ap
from pymc_armapp.analysis.parameter_draws import is_posterior
from pymc_armapp.cli import beside, inputs
from pymc_armapp.cli.console import in_flags, status
from pymc_armapp.cli.flags import DEFAULT_OUT, Flags, refuse, take
from pymc_armapp.core.family import Data, family_of
from pymc_armapp.core.forecast import Forecast
from pymc_armapp.data import Counts, Events
from pymc_armapp.data.arguments import sequence_names, sequences_in, tails
from pymc_armapp.data.messages import listing
from pymc_armapp.data.writing import chance, duration, number
from pymc_armapp.workflow.answer.fit import restore
from pymc_armapp.workflow.report import figures, layout
from pymc_armapp.workflow.report.layout import NOTES, Section
from pymc_armapp.workflow.report.wording import describe
from pymc_armapp.workflow.storage.folder import Results, write_csv
from pymc_armapp.workflow.storage.saved import find_fit

_ROWS = 10


def _one_of(data: Data, name: str | None) -> tuple[Events | Counts, int]:
    """Return the sequence of some name, and its position."""
    names = [*map(str, sequence_names(data))]
    if name not in names and (name is not None or len(names) > 1):
        raise ValueError(f"Pick one of the fit's sequences with --sequence: {listing(names)}.")
    position = 0 if name is None else names.index(name)
    return sequences_in(data)[position], position


def _horizon(options: Flags, data: Events | Counts) -> float:
    if "horizon" in options:
        return inputs.length(options["horizon"], data, "horizon")
    if isinstance(data, ap.Counts):
        return max(len(data) // 10, 1)
    return (data.window[1] - data.window[0]) / 10


def _excerpt(table: pd.DataFrame) -> pd.DataFrame:
    """Return a few evenly spaced rows as text, the last among them."""
    rows = table.iloc[:: -int(np.ceil(len(table) / _ROWS))].iloc[::-1]
    index = rows.index
    if isinstance(index, pd.DatetimeIndex) and (index[-1] - index[0]).total_seconds() > 60:
        index = index.as_unit("s")
    elif index.dtype.kind == "f":
        index = index.map("{:.12g}".format)
    return rows.map(number).set_axis(index.astype(str))


def _next_events(result: Forecast, levels: list[float], prob: float) -> Section:
    lower, median, upper = (
        duration(wait, result.paths[0].unit) if wait < np.inf else "beyond the horizon"
        for wait in result.wait(prob)
    )
    lines = [
        f"The chance of at least one event is {chance(result.chance())}.",
        f"The median wait for it is {median}; the {100 * prob:g}% interval is {lower} to {upper}.",
    ]
    lines += [
        f"The chance of one with a mark of {level:g} or more is {chance(result.chance(level))}."
        for level in dict.fromkeys(levels)
    ]
    if levels:
        lines.append(f"Future marks are {result.mark_law}.")
    return Section("The next event", lines)


def _checked(table: pd.DataFrame, prob: float) -> Section:
    first = table.iloc[0]
    verdict = "better" if first["wis"] < first["naive_wis"] else "no better"
    lines = [
        "Each count in the last fifth was forecast from those before it, by the model refitted on "
        "the way and by a naive forecast of no change. Lower scores are better.",
        f"One step ahead the model does {verdict} than the naive forecast, and its "
        f"{100 * prob:g}% intervals hold {first['coverage']:.0%} of the counts.",
    ]
    shown = table.drop(columns="inside").map(number)
    shown[["coverage", "naive_coverage"]] = table[["coverage", "naive_coverage"]].map(
        "{:.0%}".format
    )
    headings = [name.replace("_", " ").replace("wis", "WIS") for name in shown]
    return Section("Rolling check", lines, shown.set_axis(headings, axis=1).rename(str))


def _of_counts(
    result: Forecast, options: Flags, folder: Path, files: list[str], notes: list[str]
) -> list[Section]:
    """Write the hubs' table and the rolling check, and add their names to ``files``."""
    named = {"location": options["sequence"]} if "sequence" in options else {}
    quantiles = result.quantiles(**named, **take(options, ["target", "reference_date"]))
    if quantiles["target_end_date"].isna().any():
        notes.append("The counts have no dates, so those in quantiles.csv are empty.")
    write_csv(quantiles.set_index("reference_date"), folder / "quantiles.csv")
    files.append("quantiles.csv")
    if not options.get("check", True):
        return []
    try:
        table = result.check(prob=(prob := options.get("prob", 0.9))).query("forecasts > 0")
    except (ValueError, OverflowError) as error:
        notes.append(f"The rolling check was left out: {in_flags(str(error))}")
        return []
    write_csv(table, folder / "forecast-check.csv")
    files.append("forecast-check.csv")
    return [_checked(table, prob)] if len(table) else []


def run(options: Flags, notes: list[str]) -> int:
    """Load, simulate, save and print. Return the exit status."""
    path = find_fit(options.get("fit", DEFAULT_OUT))
    fit = restore(path)
    data, sequence = _one_of(fit.data, options.get("sequence"))
    if isinstance(data, ap.Counts):
        refuse(options, ("above", "marks", "max_mark", "max_events"), "is for a fit to events")
    else:
        refuse(options, ("future", "check", "target", "reference_date"), "is for a fit to counts")
    seed, prob = options.get("seed", secrets.randbelow(10**6)), options.get("prob", 0.9)
    horizon, of_events = _horizon(options, data), isinstance(data, ap.Events)
    future: dict = {}
    if "future" in options:
        future, steps = beside.future(options["future"], fit.options)
        horizon = horizon if "horizon" in options else steps
    elif "covariates" in fit.options and "horizon" not in options:
        horizon = beside.steps_ahead(fit.options, len(data), sequence) or horizon
    with Results(options.get("out", path.parent)) as results, status("Simulating"):
        result = ap.forecast(
            fit.source,
            sequence=sequence,
            horizon=horizon,
            model=fit.model,
            random_seed=seed,
            **take(options, ["draws", "marks", "max_mark", "max_events"]),
            **future,
        )
        above = options.get("above", [np.max(vars(data)["marks"])] if result.mark_law else [])
        ahead = [_next_events(result, above, prob)] if of_events else []
        files = ["forecast.csv", "forecast.png"]
        if getattr(result.paths[0], "type_names", None):
            write_csv(types := result.by_type(prob), results.draft / "forecast-types.csv")
            files.append("forecast-types.csv")
            ahead.insert(0, Section("Events of each type", [], types.map(number).rename(str)))
        if not of_events:
            ahead = _of_counts(result, options, results.draft, files, notes)
        table = result.summary(prob).rename_axis(result.times.name or "step")
        write_csv(table, results.draft / "forecast.csv")
        picture = figures.render(figures.Plan("forecast", partial(ap.plots.forecast, result, data)))
        (results.draft / "forecast.png").write_bytes(picture.png)
        moved = results.publish(keep=True)

    totals = result.counts.reshape(len(result.counts), -1).sum(axis=1)
    levels = [*tails(prob), 0.5]
    lower, upper, median = np.quantile(totals, levels, method="inverted_cdf")
    lines = [
        f"In all: median {median:.0f}, mean {number(totals.mean())}, {100 * prob:g}% interval "
        f"{lower:.0f} to {upper:.0f}. From {len(totals)} futures, seed {seed}."
    ]
    if not is_posterior(fit):
        lines.append("The intervals take the MCEM estimates as known, so they are too narrow.")
    title = "Events since the end of the record" if of_events else "Counts in each step"
    sections = [
        Section("", [describe(family_of(data))]),
        Section(title, lines, _excerpt(table)),
        *ahead,
    ]
    # The library has warned of the fit's doubts only if its source holds them.
    notes = [note for note in notes if not note.startswith("Of the fit")]
    if notes := [*notes, *(f"Of the fit: {in_flags(doubt)}" for doubt in fit.notes)]:
        sections.append(Section(NOTES, notes))
    print(layout.text(f"Forecast from {path}", sections))
    print(layout.closing(f"{', '.join(files[:-1])} and {files[-1]} are in {results.path}.", moved))
    return 0
