"""Simulation-based calibration of the posterior samplers.

Parameters are drawn from the prior, a record from them, and a chain from its posterior. If the
sampler is right, the truth's rank among nearly independent draws is uniform. Ranks of parameters
alone would pass a sampler that ignored the data, so the exact log-likelihood and the number of
immigrants are ranked too.
"""

import threading
from functools import cache
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from studies import ranks, reporting, type_samplers
from studies.runner import Rows, Study, main
from studies.samplers import STEPS, Case, Sampler

#: The draws that each truth is ranked among, and the steps of tuning before them.
DRAWS, TUNE = 19, 80
LEVEL = 0.05
SEASON = {"transmission": 1 + np.cos(np.arange(STEPS)) / 2}
CASES = {
    "birth-death": Case("sweep", 10),
    "block": Case("block", 10),
    "marginalised": Case(None, 4),
    "jumps": Case(None, 4, {"ma_marks": "exponential"}, jumps=True),
    "marks": Case("auto", 10, {"ma_marks": "exponential"}),
    "hidden": Case("auto", 10, {"hidden_immigrants": True}),
    "inarma": Case("auto", 20, counts=True),
    "dispersed": Case("auto", 20, SEASON, counts=True, family=True),
    "dispersed-sweep": Case("sweep", 20, SEASON, counts=True, family=True),
    "dispersed-jumps": Case(None, 4, SEASON, counts=True, family=True, jumps=True),
}


@cache
def _sampler(cell: str, thread: int) -> Sampler:
    """Compile once for each worker. Threads cannot share a model's data."""
    return Sampler(CASES[cell])


def replicate(cell: str, rng: np.random.Generator, quick: bool) -> Rows:
    """Rank one draw from the prior in its posterior."""
    if cell in type_samplers.CELLS:
        return type_samplers.replicate(cell, rng, DRAWS, 20 if quick else TUNE, quick)
    case, sampler = CASES[cell], _sampler(cell, threading.get_ident())
    tune, thin = (20, 1) if quick else (TUNE, case.thin)
    truth, data = case.simulate(rng)
    chain = sampler.sample(data, tune, thin * DRAWS, rng)
    points = [{name: chain[name][i] for name in case.priors} for i in range(thin * DRAWS)]
    chain["log_likelihood"] = np.array([sampler.log_likelihood(point) for point in points])
    truth["log_likelihood"] = sampler.log_likelihood({name: truth[name] for name in case.priors})
    facts = {"events": data.sum() if case.counts else len(data)}
    facts["divergences"] = int(chain["diverging"].sum())
    return [
        {"quantity": name, "rank": ranks.rank(value, chain[name][thin - 1 :: thin], rng)}
        | {"ess": round(float(az.ess(chain[name][None])), 1), **facts}
        for name, value in truth.items()
    ]


def _figure(rows: pd.DataFrame, tests: int) -> Figure:
    cells = rows.groupby("cell", observed=True)
    width = cells["quantity"].nunique().max()
    figure = Figure((1.7 * width + 0.6, 1.5 * len(cells) + 0.6), layout="constrained")
    grid = figure.subplots(len(cells), width, sharex=True, sharey=True, squeeze=False)
    for line, (cell, own) in zip(grid, cells, strict=True):
        quantities = own.groupby("quantity", sort=False)["rank"]
        for axes, (name, values) in zip(line, quantities, strict=False):
            ranks.plot(axes, values, DRAWS, (LEVEL, LEVEL / tests))
            axes.set_title(name, fontsize=9)
        for axes in line[len(quantities) :]:
            axes.set_axis_off()
        line[0].set_ylabel(cell)
    figure.supxlabel("Fractional rank. Dark band: 95% for one panel; light: for all", fontsize=10)
    figure.supylabel("ECDF less uniform", fontsize=10)
    return figure


def report(rows: pd.DataFrame, images: Path) -> str:
    """Tabulate each sampler's worst quantity, and draw all the rank ECDFs."""
    groups = rows.groupby(["cell", "quantity"], observed=True)
    p_values, lines = groups["rank"].apply(ranks.p_value, DRAWS), []
    for cell, own in rows.groupby("cell", observed=True):
        chains, p = own.groupby("replicate"), p_values[cell]
        ess = chains["ess"].min()
        lines.append(
            {
                "Sampler": cell,
                "Replicates": len(chains),
                "Mean events": chains["events"].first().mean(),
                "Least ESS, median": ess.median(),
                "Least ESS, 5th percentile": ess.quantile(0.05),
                "Divergences": int(chains["divergences"].first().sum()),
                "Quantities": len(p),
                "Smallest p": f"{p.min():.2g} ({p.idxmin()})",
                "Verdict": "pass" if p.min() > LEVEL / len(p_values) else "FAIL",
            }
        )
    reporting.save(_figure(rows, len(p_values)), images, "calibration")
    verdict = "calibrated" if ranks.calibrated(p_values, LEVEL) else "NOT calibrated"
    return (
        f"{reporting.table(f'Ranks among {DRAWS} thinned draws', lines)}\n\n"
        f"Verdict: {verdict}. A p-value below {LEVEL / len(p_values):.2g} fails, which is "
        f"{LEVEL:.0%} shared between {len(p_values)} tests."
    )


FIELDS = ("quantity", "rank", "ess", "events", "divergences")
STUDY = Study(
    "calibration", [*CASES, *type_samplers.CELLS], ["birth-death"], 200, FIELDS, replicate, report
)

if __name__ == "__main__":
    main(STUDY, __doc__)
