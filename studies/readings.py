"""Whether the interval holds the truth when a wave is due to the outside, or to transmission.

Each replicate has one wave, of a shape that no candidate has. It is in the rate from outside under
a steady transmission, or the reverse. The simulators share no code with the package.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_armapp as ap
from studies import decoys, reporting, runner
from studies.count_decoys import Outbreaks
from studies.decoys import Rng, between

CELLS = [
    f"{sort}, {cause}" for sort in ("events", "counts") for cause in ("outside", "transmission")
]
#: A wave of transmission can explode, and a record of more events than this is drawn again.
_LONGEST = 6000
#: The factor on the outside rate and the offspring of an event, at shares of the way through.
Paths = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def _paths(outside: bool, rng: Rng) -> Paths:
    centre, width, eta = rng.uniform(0.3, 0.7), between(rng, 0.02, 0.1), rng.uniform(0.2, 0.6)
    height, top = between(rng, 4, 15), rng.uniform(0.9, 1.1)

    def paths(along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        wave = np.exp(-(((along - centre) / width) ** 2) / 2)
        return (
            (1 + height * wave, eta + 0 * wave)
            if outside
            else (1 + 0 * wave, eta + (top - eta) * wave)
        )

    return paths


def _events(paths: Paths, size: float, rng: Rng) -> tuple[ap.Events, np.ndarray]:
    times, scale = rng.uniform(0, size, rng.poisson(8 * size)), between(rng, 0.1, 3)
    generations = [times[16 * rng.random(len(times)) < paths(times / size)[0]]]
    while len(last := generations[-1]):
        times = np.repeat(last, rng.poisson(paths(last / size)[1]))
        times = times + rng.exponential(scale, len(times))
        generations.append(times[times < size])
    share = len(generations[0]) / len(times := np.concatenate(generations))
    return ap.Events(times, window=(0, size)), np.array([share, 0, 1 - share])


def _counts(paths: Paths, size: float, rng: Rng) -> tuple[ap.Counts, np.ndarray]:
    mu, eta = paths(np.arange(-104, int(size)) / size)  # the first 104 steps are left out
    lags = rng.uniform(0.2, 0.7) ** np.arange(15)
    level, dispersion = between(rng, 0.5, 8), between(rng, 8, 100)
    origins = Outbreaks(level * mu, eta, lags / lags.sum(), np.zeros(0), dispersion).origins(rng)
    return ap.Counts(origins.sum(axis=1)), origins[2:].sum(axis=0) / origins[2:].sum()


def replicate(cell: str, rng: Rng, quick: bool) -> runner.Rows:
    """Fit one record by MCEM."""
    of_events, length = cell.startswith("events"), np.inf
    while length > _LONGEST:
        paths = _paths(cell.endswith("outside"), rng)
        size = 40 if quick else between(rng, 400, 1500) if of_events else between(rng, 100, 300)
        record, truth = (_events if of_events else _counts)(paths, size, rng)
        length = len(record)
    seed = int(rng.integers(10**9))
    fit = ap.fit(record, method="mcem", cores=1, random_seed=seed, progressbar=False)
    return [{"method": "mcem", "events": len(record)} | decoys.outcome(fit, truth)]


def _line(cell: str, own: pd.DataFrame) -> dict[str, object]:
    true, estimate, lower, upper = (
        own[f"{k}_immigrant"] for k in ("true", "estimate", "lower", "upper")
    )
    return {
        "Record, and the cause of its wave": cell,
        "Records": len(own),
        "Interval holds the truth": int(true.between(lower - 1e-6, upper + 1e-6).sum()),
        "Median width, points": f"{100 * (upper - lower).median():.0f}",
        "Mean error, points": f"{100 * (estimate - true).abs().mean():.1f}",
    }


def report(rows: pd.DataFrame, images: Path) -> str:
    """Return the coverage of the share from outside."""
    lines = [_line(*pair) for pair in rows.groupby("cell", observed=True)]
    return reporting.table("The share from outside", lines)


STUDY = runner.Study("readings", CELLS, CELLS[:1], 20, decoys.FIELDS, replicate, report)

if __name__ == "__main__":
    runner.main(STUDY, __doc__)
