"""How often `ap.fit` claims bursts where there are none, and finds them where there are.

Each replicate draws its own settings, simulates 500 to 5,000 events, and calls `ap.fit` with no
model option. The first two of each kind are sampled too, with short chains.
"""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

import pymc_armapp as ap
from pymc_armapp import baselines, kernels
from studies import reporting, runner

ORIGINS = ("immigrant", "ma", "ar")
SAMPLED = 2
#: Bursts are claimed above the first probability, and found only above the second.
CLAIMED, FOUND = 0.5, 0.8
Settings = dict[str, Any]
Rng = np.random.Generator


def between(rng: Rng, low: float, high: float) -> float:
    """Draw a number whose log is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


# Each kind takes the window's length, in which about one event happens in a unit of time. Its
# baseline has a mean near one, and is scaled afterwards to give the wanted number of events.


def _hawkes(rng: Rng, span: float = 0) -> Settings:
    return {"eta": rng.uniform(0.2, 0.6), "ar_kernel": kernels.Exponential(between(rng, 0.05, 1))}


def _heavy_tail(rng: Rng, span: float = 0) -> Settings:
    kernel = kernels.Lomax(between(rng, 0.01, 0.3), rng.uniform(0.25, 1.0))
    return {"eta": rng.uniform(0.5, 0.85), "ar_kernel": kernel}


def _two_speeds(rng: Rng, span: float) -> Settings:
    fast, share = between(rng, 0.02, 0.3), rng.uniform(0.3, 0.7)
    parts = [kernels.Exponential(fast), kernels.Exponential(fast * between(rng, 10, 100))]
    return {"eta": rng.uniform(0.5, 0.85), "ar_kernel": kernels.Mixture([share, 1 - share], parts)}


def _smooth_trend(rng: Rng, span: float) -> Settings:
    """Return a ramp and a bump, which no spline holds exactly."""
    slope, height = rng.uniform(-1.5, 1.5), rng.uniform(1, 4)
    centre, width = rng.uniform(0.2, 0.8), rng.uniform(0.08, 0.25)

    def rate(time: Any) -> Any:
        along = time / span
        return 1 + slope * (along - 0.5) + height * pt.exp(-(((along - centre) / width) ** 2) / 2)

    return _hawkes(rng) | {"shape": baselines.Function(rate)}


def _sudden_trend(rng: Rng, span: float) -> Settings:
    jumps = np.sort(rng.uniform(0.1, 0.9, rng.integers(1, 4)))
    signs = rng.choice([-1, 1]) * (-1) ** np.arange(len(jumps))
    logs = np.cumsum([0, *signs * np.log(rng.uniform(2, 6, len(jumps)))])
    edges = span * np.array([0, *jumps, 1])
    return _hawkes(rng) | {"shape": baselines.PiecewiseConstant(edges, np.exp(logs))}


def _cycle(rng: Rng, span: float) -> Settings:
    """Return a cycle of up to two harmonics; half the time the events are dated and it is daily."""
    period = span / between(rng, 8, 150)
    phase, sizes = rng.uniform(0, 2 * np.pi, 2), [rng.uniform(0.5, 1.5), rng.uniform(0, 0.5)]
    shape = baselines.Periodic(
        1, period=period, cos=sizes * np.cos(phase), sin=sizes * np.sin(phase)
    )
    return {"shape": shape} | ({"day": period} if rng.random() < 0.5 else {})


def _smooth_cycle(rng: Rng, span: float) -> Settings:
    return _hawkes(rng) | _cycle(rng, span)


def _office_hours(rng: Rng, span: float) -> Settings:
    """Return dated events that crowd into working hours; half the time, on five days in seven."""
    day, hours = span / between(rng, 25, 150), np.array([rng.uniform(7, 10), rng.uniform(15, 19)])
    days = 5 if rng.random() < 0.5 else 7
    edges = (np.arange(days)[:, None] + hours / 24).ravel() * day
    rates = np.tile([1, between(rng, 0.01, 0.2)], days)
    shape = baselines.PeriodicSteps(edges, rates, period=7 * day)
    kernel = kernels.Exponential(day * between(rng, 0.002, 0.03))
    return _hawkes(rng) | {"shape": shape, "day": day, "ar_kernel": kernel}


def _magnitudes(rng: Rng, span: float) -> Settings:
    """Return ETAS, with Gutenberg-Richter's b = 1 over four units of magnitude."""
    marks = 2.5 + np.round(-np.log10(rng.uniform(1e-4, 1, 20_000)), 1)
    alpha, etas = rng.uniform(1, 2), _heavy_tail(rng)
    level = etas["eta"] / np.exp(alpha * marks).mean()
    return etas | {"eta": lambda time, mark: level * pt.exp(alpha * mark), "marks": marks}


def _other_kernel(rng: Rng, span: float) -> Settings:
    scale = between(rng, 0.1, 1)
    choices = (
        kernels.Gamma(scale / 3, rng.uniform(2, 5)),
        kernels.LogNormal(scale, rng.uniform(1, 2)),
        kernels.Weibull(scale, rng.uniform(0.4, 0.7)),
    )
    return {"eta": rng.uniform(0.4, 0.8), "ar_kernel": choices[rng.integers(3)]}


def _bursts(rng: Rng, span: float, overlap: tuple[float, float] = (0.01, 0.2)) -> Settings:
    """Return marked bursts beside self-excitation that is several times slower, or faster."""
    gamma, eta = between(rng, 2, 15), rng.uniform(0.1, 0.55)
    # The overlap is the length of a burst over the wait for the next immigrant.
    scale = between(rng, *overlap) * (1 + gamma) / (1 - eta)
    slower = between(rng, 3, 30) ** rng.choice([-1, 1])
    ma = {"gamma": gamma, "ma_kernel": kernels.Exponential(scale), "ma_marks": "exponential"}
    return ma | {"eta": eta, "ar_kernel": kernels.Exponential(scale * slower)}


def _bursts_among_decoys(rng: Rng, span: float) -> Settings:
    """Return bursts, half the time of one size, beside a heavy tail or a cycle."""
    bursts = _bursts(rng, span) | ({"ma_marks": None} if rng.random() < 0.5 else {})
    if rng.random() < 0.5:
        return bursts | _cycle(rng, span)
    return bursts | {"ar_kernel": _heavy_tail(rng)["ar_kernel"]}


KINDS: dict[str, Callable[[Rng, float], Settings]] = {
    "heavy tail": _heavy_tail,
    "two AR speeds": _two_speeds,
    "smooth trend": _smooth_trend,
    "sudden trend": _sudden_trend,
    "smooth cycle": _smooth_cycle,
    "office hours": _office_hours,
    "magnitudes": _magnitudes,
    "other kernel": _other_kernel,
    "bursts": _bursts,
    "bursts among decoys": _bursts_among_decoys,
    "overlapping bursts": partial(_bursts, overlap=(0.5, 3)),
}


def record(
    kind: str, rng: Rng, sizes: tuple[int, int] = (500, 5000)
) -> tuple[ap.Events, np.ndarray]:
    """Return a record of one kind, as a user would hold it, and its true shares."""
    while True:
        span = between(rng, *sizes)
        settings = KINDS[kind](rng, span)
        shape = settings.pop("shape", baselines.PiecewiseConstant([0, span], [1]))
        day, level = settings.pop("day", None), 0.1
        for _ in range(2):  # the first run shows what level gives the wanted number
            mu = baselines.Product(shape, baselines.PiecewiseConstant([0, span], [level]))
            dist = ap.ARMAPointProcess.dist(mu=mu, window=(0, span), **settings)
            events = ap.simulate(dist, random_seed=rng)
            level *= span / max(len(events), 1)
        truth = np.array([np.mean(events.kind == origin) for origin in ORIGINS])
        if sizes[0] <= len(events) <= sizes[1] and not 0 < truth[1] <= 0.2:
            break
    if day is None:
        return ap.Events(events.times, window=(0, span), marks=events.marks), truth
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(
        [0, span, *events.times] / np.float64(day), "D"
    )
    return ap.Events(dates[2:], window=(dates[0], dates[1])), truth


class _Remembering(Executor):
    """Runs each task once. With one seed both methods make the same search, so it is shared."""

    def __init__(self) -> None:
        self.done: dict[tuple, Future] = {}

    def submit(self, function: Callable, /, *arguments: Any, **options: Any) -> Future:
        if arguments not in self.done:
            self.done[arguments] = Future()
            self.done[arguments].set_result(function(*arguments, **options))
        return self.done[arguments]


def outcome(fit: ap.Fit, truth: np.ndarray) -> dict[str, object]:
    """Return a fit's answer beside the true shares."""
    row = {"probability": fit.burst_probability, "best": fit._table.index[0]}
    row["models"] = len(fit._table)
    codes = {note.code for note in fit.notes}
    row |= {"misfit": int("misfit" in codes), "undecided": int("undecided" in codes)}
    for origin, true in zip(ORIGINS, truth, strict=True):
        row[f"true_{origin}"] = true
        row |= {f"{name}_{origin}": value for name, value in fit.shares.loc[origin].items()}
    return row


def replicate(cell: str, rng: Rng, quick: bool, number: int) -> runner.Rows:
    """Fit one record by MCEM, and an early one by sampling too."""
    events, truth = record(cell, rng, (100, 200) if quick else (500, 5000))
    rows, sizes = [], {"chains": 2, "tune": 10 if quick else 50, "draws": 10 if quick else 80}
    shared = {"executor": _Remembering(), "cores": 1, "random_seed": int(rng.integers(10**9))}
    for method in ("mcem", "sample")[: 1 + (number < (1 if quick else SAMPLED))]:
        fit = ap.fit(events, method=method, progressbar=False, **shared, **sizes)
        rows.append({"method": method, "events": len(events)} | outcome(fit, truth))
    return rows


def _line(kind: str, own: pd.DataFrame) -> dict[str, Any]:
    true, estimate, lower, upper = (
        own[[f"{name}_{origin}" for origin in ORIGINS]].to_numpy()
        for name in ("true", "estimate", "lower", "upper")
    )
    covered = ((lower - 1e-6 <= true) & (true <= upper + 1e-6)).mean(axis=0)
    return {
        "Kind": kind,
        "Records": len(own),
        "Bursts more likely than not": int((own["probability"] > CLAIMED).sum()),
        "Said to have bursts": int((own["probability"] >= FOUND).sum()),
        "Cannot tell": int(own["undecided"].sum()),
        "Coverage, %": ", ".join(f"{100 * share:.0f}" for share in covered),
        "Median width, points": ", ".join(f"{100 * w:.0f}" for w in np.median(upper - lower, 0)),
        "Mean error, points": ", ".join(f"{100 * e:.1f}" for e in np.abs(estimate - true).mean(0)),
    }


def report(rows: pd.DataFrame, images: Path) -> str:
    """Return a table for each method. Coverage and errors are of immigrants, MA and AR."""
    return "\n\n".join(
        reporting.table(
            f"By {method}", [_line(*pair) for pair in own.groupby("cell", observed=True)]
        )
        for method, own in rows.groupby("method")
    )


FIELDS = ["method", "events", "probability", "best", "models", "misfit", "undecided"]
FIELDS += [f"{k}_{origin}" for origin in ORIGINS for k in ("true", "estimate", "lower", "upper")]
STUDY = runner.Study(
    "decoy_records", list(KINDS), ["bursts"], 40, FIELDS, replicate, report, numbered=True
)

if __name__ == "__main__":
    runner.main(STUDY, __doc__)
