"""Every member of the family, fitted by `ap.mcem` to its own simulations.

Each estimate is scored by its distance from the truth in standard errors, on the scale that has no
bounds: the logarithm of a positive parameter, and the log odds of a share.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats
from scipy.special import logit

import pymc_armapp as ap
from studies import members, reporting
from studies.members import COUNTS, END, POINTS
from studies.runner import Rows, Study, main

#: For each range of a parameter: a prior, which only sets that range; the link; its derivative.
RANGES = {
    "positive": (pm.LogNormal, np.log, lambda x: 1 / x),
    "share": (pm.Uniform, logit, lambda x: 1 / (x * (1 - x))),
    "real": (pm.Normal, lambda x: x, lambda x: 1.0),
}


def _simulate(member: str, rng: np.random.Generator) -> tuple[dict[str, tuple], Any]:
    """Return each parameter's truth and range, and the data."""
    truth = {}

    def true(name: str, value: float, kind: str = "positive") -> np.float64:
        truth[name] = value, kind
        return np.float64(value)

    arguments = members.arguments(member, true)
    if member in COUNTS:
        return truth, ap.simulate(ap.INARMA.dist(steps=500, **arguments), random_seed=rng)
    if member in ("observed-marks", "etas"):
        arguments["marks"] = rng.exponential(size=500) - 1
    window = (
        [(0, END * share) for share in (0.6, 0.39, 0.01)] if member == "sequences" else (0, END)
    )
    data = ap.simulate(ap.ARMAPointProcess.dist(window=window, **arguments), random_seed=rng)
    return truth, data.split(END / 5)[1] if member == "history" else data


def _free(name: str, value: float, kind: str = "positive") -> Any:
    """Return the model's variable of this name. The true value is ignored."""
    model = pm.modelcontext(None)
    return model[name] if name in model.named_vars else RANGES[kind][0](name)


def replicate(cell: str, rng: np.random.Generator, quick: bool) -> Rows:
    """Fit a member to one record of some hundreds of events or counts."""
    truth, data = _simulate(cell, rng)
    with pm.Model():
        family = ap.INARMA if cell in COUNTS else ap.ARMAPointProcess
        family("x", observed=data, **members.arguments(cell, _free))
        fit = ap.mcem(random_seed=rng, progressbar=False)
    rows = []
    for name, (value, kind) in truth.items():
        (_, link, slope), estimate = RANGES[kind], np.float64(fit.params[name])
        with np.errstate(all="ignore"):
            z = (link(estimate) - link(value)) / (fit.stderr[name] * slope(estimate))
        rows.append(
            {"parameter": name, "truth": value, "estimate": estimate, "stderr": fit.stderr[name]}
            | {"z": z, "converged": int(fit.converged)}
        )
    return rows


def report(rows: pd.DataFrame, images: Path) -> str:
    """Tabulate each member's z-scores, and list the estimates that are far off or lack an error."""
    lines = []
    for cell, own in rows.groupby("cell", observed=True):
        converged, z = own.groupby("replicate")["converged"].first(), own["z"].abs()
        worst = own.loc[z.fillna(-1).idxmax()]
        lines.append(
            {
                "Member": cell,
                "Fits": len(converged),
                "Converged": int(converged.sum()),
                "Within 1.96": f"{(z <= 1.96).sum()} of {len(z)}",
                "RMS z": np.sqrt((z**2).mean()),
                "Worst z": f"{worst['z']:+.2f} ({worst['parameter']})",
                "CPU seconds a fit": own["seconds"].mean(),
            }
        )
    limit, z = stats.norm.isf(0.025 / len(rows)), rows["z"].abs()
    columns = ["cell", "replicate", "parameter", "truth", "estimate", "stderr", "z"]
    doubts = rows.loc[~(z <= limit), columns].to_dict("records")
    parts = [
        reporting.table("Recovery of each member's parameters", lines),
        f"{(z <= 1.96).mean():.1%} of {len(z)} estimates are within 1.96 standard errors. Normal "
        f"errors would all be within {limit:.2f} in 95% of such studies; {(z > limit).sum()} are "
        f"not, and {z.isna().sum()} have no standard error.",
    ]
    return "\n\n".join(parts + ([reporting.table("Those estimates", doubts)] if doubts else []))


FIELDS = ("parameter", "truth", "estimate", "stderr", "z", "converged")
STUDY = Study("recovery", [*POINTS, *COUNTS], ["hawkes", "inar"], 3, FIELDS, replicate, report)

if __name__ == "__main__":
    main(STUDY, __doc__)
