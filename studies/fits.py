"""Simulating the paper's processes, fitting them with a user's defaults, and summing up."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import pymc_armapp as ap
from studies import reporting

PARAMETERS = ("mu", "gamma", "ma_scale", "eta", "ar_scale")
FIT_FIELDS = (
    "events",
    *PARAMETERS,
    *(f"{name}_stderr" for name in PARAMETERS),
    "log_likelihood",
    "converged",
    "boundary",
)
_Z = stats.norm.ppf(0.975)


def named(*values: Any) -> dict[str, Any]:
    """Name values given in the order of `PARAMETERS`, leaving out each None."""
    return {k: v for k, v in zip(PARAMETERS, values, strict=True) if v is not None}


def process(truth: dict[str, float], end: float, **options: Any) -> Any:
    """Return a process with exponential kernels, on a window from 0."""
    for name, value in truth.items():
        if name.endswith("_scale"):
            options[name.replace("scale", "kernel")] = ap.kernels.Exponential(value)
        else:
            options[name] = value
    return ap.ARMAPointProcess.dist(window=(0, end), **options)


def first_events(truth: dict[str, float], count: int, rng: np.random.Generator) -> ap.Events:
    """Simulate up to the ``count``-th event: a stopping time, so the likelihood is unchanged."""
    # The immigrants alone fall short in this window with a chance below 1e-15.
    end = stats.gamma.isf(1e-15, count) / truth["mu"]
    times = ap.simulate(process(truth, end), random_seed=rng).times[:count]
    return ap.Events(times, window=(0, times[-1]))


def fit(events: ap.Events, rng: np.random.Generator, **options: Any) -> ap.MCEMResult:
    """Fit the ready-made model from the default starts, which know nothing of the truth."""
    return ap.mcem(ap.point_process_model(events, **options), random_seed=rng, progressbar=False)


def row(result: ap.MCEMResult, events: ap.Events) -> dict[str, Any]:
    """Return the `FIT_FIELDS` of a fit."""
    names = [name for name in PARAMETERS if name in result.params]
    return {
        "events": len(events),
        **{name: result.params[name] for name in names},
        **{f"{name}_stderr": result.stderr[name] for name in names},
        "log_likelihood": result.log_likelihood,
        "converged": int(result.converged),
        "boundary": int(bool(result.boundary)),
    }


def estimates(rows: pd.DataFrame, name: str) -> dict[str, Any]:
    """Sum up one parameter's estimates. The robust columns show when a few fits drive the rest."""
    values = rows[name]
    # The delta method on the variance, which does not assume normal estimates.
    error = ((values - values.mean()) ** 2).sem() / (2 * values.std())
    return {
        "Mean": reporting.mean(values),
        "SD": reporting.with_error(values.std(), error),
        "Median": values.median(),
        "IQR / 1.35": stats.iqr(values, scale="normal"),
    }


def covered(rows: pd.DataFrame, name: str, truth: float) -> pd.Series:
    """Tell which estimates are within 1.96 standard errors. A fit without one has missed."""
    return (rows[name] - truth).abs() <= _Z * rows[f"{name}_stderr"]


def coverage(rows: pd.DataFrame, truth: dict[str, float]) -> dict[str, Any]:
    """Return each parameter's coverage, and how many fits were in doubt."""
    missing = rows[[f"{name}_stderr" for name in truth]].isna().any(axis=1)
    return {
        "Fits": len(rows),
        **{name: reporting.share(covered(rows, name, value)) for name, value in truth.items()},
        "Not converged": int((rows["converged"] == 0).sum()),
        "On a boundary": int(rows["boundary"].sum()),
        "Lacking an interval": int(missing.sum()),
    }


def beside(means: dict[str, Any], spreads: dict[str, Any], name: str) -> str | None:
    """Return a published mean, and in brackets its spread, if there is one for the parameter."""
    return f"{means[name]:g} ({spreads[name]:g})" if name in means else None
