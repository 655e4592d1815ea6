"""``armapp forecast``."""

import secrets
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import pymc_armapp as ap
from pymc_armapp.analysis.intensity import tails
from pymc_armapp.analysis.sources import is_posterior
from pymc_armapp.cli import figures, inputs, report
from pymc_armapp.cli.arguments import DEFAULT_OUT, take
from pymc_armapp.cli.console import status
from pymc_armapp.cli.folder import Results, write_csv
from pymc_armapp.cli.saved import find_fit, load_fit
from pymc_armapp.cli.wording import NOTES, Section, describe, number

_ROWS = 10


def _horizon(options: dict[str, Any], data: Any) -> float:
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


def run(options: dict[str, Any], notes: list[str]) -> int:
    """Load, simulate, save and print. Return the exit status."""
    path = find_fit(options.get("fit", DEFAULT_OUT))
    source, model, data, doubts = load_fit(path)
    seed, prob = options.get("seed", secrets.randbelow(10**6)), options.get("prob", 0.9)
    horizon, of_events = _horizon(options, data), isinstance(data, ap.Events)
    with Results(options.get("out", path.parent)) as results, status("Simulating"):
        result = ap.forecast(
            source, data, horizon=horizon, model=model, random_seed=seed, **take(options, ["draws"])
        )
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
    if not is_posterior(source):
        lines.append("The intervals take the MCEM estimates as known, so they are too narrow.")
    title = "Events since the end of the record" if of_events else "Counts in each step"
    sections = [Section("", [describe(data)]), Section(title, lines, _excerpt(table))]
    if notes := [*notes, *(f"Of the fit: {doubt}" for doubt in doubts)]:
        sections.append(Section(NOTES, notes))
    print(report.text(f"Forecast from {path}", sections))
    print(report.closing(f"forecast.csv and forecast.png are in {results.path}.", moved))
    return 0
