"""How often `ap.fit` claims links that are absent, and finds those that are there.

Each replicate draws three or four types, their links and about 2,500 events, from a simulator that
shares no code with the package. The search is the default one, and its best model is sampled with
one short chain. Beside it stands the multivariate Hawkes process, at its maximum likelihood.
"""

import logging
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_armapp as ap
from studies import reporting, runner
from studies.decoys import Rng, between

CELLS = ("no common shocks", "common shocks")
_EVENTS, _RADIUS = 2500, 0.8


def _links(count: int, rng: Rng) -> np.ndarray:
    """Return a matrix in which a third of the links between types are there."""
    while True:
        present = (rng.random((count, count)) < 1 / 3) | np.eye(count, dtype=bool)
        eta = present * rng.uniform(0.2, 0.4, (count, count))
        if abs(np.linalg.eigvals(eta)).max() < _RADIUS:
            return eta


def record(shocks: bool, size: int, rng: Rng) -> tuple[ap.Events, np.ndarray]:
    """Return events, and the links that they were drawn with."""
    count = int(rng.integers(3, 5))
    eta, mu = _links(count, rng), rng.uniform(0.5, 1.5, count) * 0.07 / count
    gamma, shares = shocks * between(rng, 3, 8), rng.dirichlet(np.full(count, 10.0))
    ma_scale, ar_scale = between(rng, 0.7, 2), between(rng, 0.1, 0.3)
    end = size / np.linalg.solve(np.eye(count) - eta, mu + gamma * shares * mu.sum()).sum()
    types = np.repeat(np.arange(count), rng.poisson(mu * end))
    times = rng.uniform(0, end, len(types))
    bursts = np.repeat(times, rng.poisson(gamma * rng.exponential(size=len(times))))
    times = np.append(times, bursts + rng.exponential(ma_scale, len(bursts)))
    generations = [(times, np.append(types, rng.choice(count, len(bursts), p=shares)))]
    while len(generations[-1][0]):
        times, types = generations[-1]
        born = rng.poisson(eta[:, types])
        child, parent = (np.repeat(own.ravel(), born.ravel()) for own in np.indices(born.shape))
        generations.append((times[parent] + rng.exponential(ar_scale, len(parent)), child))
    times, types = map(np.concatenate, zip(*generations, strict=True))
    return ap.Events(times[times < end], types=types[times < end], window=(0, end)), eta


def replicate(cell: str, rng: Rng, quick: bool) -> runner.Rows:
    """Count the links that each method finds in one record."""
    logging.getLogger("pymc").setLevel(logging.CRITICAL)
    events, eta = record(cell == CELLS[1], 100 if quick else _EVENTS, rng)
    shared = {"cores": 1, "random_seed": int(rng.integers(10**9)), "progressbar": False}
    fit = ap.fit(events, chains=1, draws=10 if quick else 200, **shared)
    del shared["cores"]
    hawkes = ap.mcem(ap.point_process_model(events, kind="hawkes"), **shared)
    rows = []
    for method, source in (("ap.fit", fit), ("Hawkes", hawkes)):
        table = ap.network(source)
        truth = eta[table["child"], table["parent"]]
        between_types = (table["child"] != table["parent"]).to_numpy()
        present, found = between_types & (truth > 0), table["found"].to_numpy()
        inside = (table["lower"] <= truth) & (truth <= table["upper"])
        rows.append(
            {"method": method, "events": len(events)}
            | {"absent": (truth == 0).sum(), "claimed": found[truth == 0].sum()}
            | {"present": present.sum(), "found": found[present].sum()}
            | {"covered": inside[present].sum(), "on_absent": table["estimate"][truth == 0].sum()}
            | {"common": int(source is fit and fit.options.get("bursts") == "common")}
        )
    return rows


def report(rows: pd.DataFrame, images: Path) -> str:
    """Tabulate each method's errors."""
    lines = []
    for (cell, method), own in rows.groupby(["cell", "method"], observed=True, sort=False):
        total = own[list(FIELDS[1:])].sum()

        def part(name: str, of: str, total: pd.Series = total) -> str:
            return f"{total[name]:.0f} of {total[of]:.0f} ({total[name] / total[of]:.0%})"

        lines.append(
            {
                "Truth": cell,
                "Method": method,
                "Common shocks chosen": f"{total['common']:.0f} of {len(own)}",
                "Absent links claimed": part("claimed", "absent"),
                "Mean estimate of those": f"{total['on_absent'] / total['absent']:.3f}",
                "Links found": part("found", "present"),
                "Their intervals cover": f"{total['covered'] / total['present']:.0%}",
            }
        )
    return reporting.table("Links between different types", lines)


FIELDS = (
    "method",
    "events",
    "absent",
    "claimed",
    "present",
    "found",
    "covered",
    "on_absent",
    "common",
)
STUDY = runner.Study("networks", CELLS, CELLS[1:], 40, FIELDS, replicate, report)

if __name__ == "__main__":
    runner.main(STUDY, __doc__)
