"""The paper's conjecture: as bins shrink, an INARMA approaches the binned point process.

The errors of `ap.to_inarma` in mean, variance and autocorrelation come from theory. For the fitted
parameters, one record is fitted as events and then as counts at each width, so that the differences
show what binning does and little of the sampling noise. The fits to counts start from the fit to
events, which has the default starts.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from matplotlib.figure import Figure

import pymc_armapp as ap
from studies import fits, reporting
from studies.fits import PARAMETERS, named
from studies.runner import Rows, Study, main

TRUTH = named(0.1, 1.5, 0.25, 0.4, 2.0)
WIDTHS = (0.5, 0.25, 0.125)
THEORY_WIDTHS = 2.0 ** np.arange(1, -6, -1)
#: The time that the MA lags cover, and the AR lags and the autocorrelations.
MA_MEMORY, AR_MEMORY = 1.25, 12.0


def _by_lag(ratio: Any, scale: Any, width: float, memory: float) -> tuple[Any, Any]:
    """Return an exponential kernel's mean offspring in the parent's bin, and in each later one."""
    later = -pt.expm1(-width / scale) * scale / width
    decay = pt.exp(-np.arange(np.ceil(memory / width)) * width / scale)
    return ratio * (1 - later), ratio * later * decay / decay.sum()


def binned(values: dict[str, Any], width: float) -> dict[str, Any]:
    """Return what `ap.to_inarma` gives for exponential kernels, as tensors that can be fitted."""
    ma_own, ma = _by_lag(values["gamma"], values["ma_scale"], width, MA_MEMORY)
    ar_own, ar = _by_lag(values["eta"], values["ar_scale"], width, AR_MEMORY)
    mu = values["mu"] * width * (1 + ma_own) / (1 - ar_own)
    return {"mu": mu, "theta": ma / (1 + ma_own), "phi": ar / (1 - ar_own), "presample": "empty"}


def _fit_counts(
    events: ap.Events, width: float, start: dict, rng: np.random.Generator
) -> ap.MCEMResult:
    with pm.Model():
        values = {k: pm.Beta(k, 2, 2) if k == "eta" else pm.LogNormal(k) for k in PARAMETERS}
        ap.INARMA("counts", observed=events.bin(width), **binned(values, width))
        return ap.mcem(starts=start, random_seed=rng, progressbar=False)


def replicate(cell: str, rng: np.random.Generator, quick: bool) -> Rows:
    """Fit a record of about 400 events as it is (a width of 0), and at each width."""
    events = ap.simulate(fits.process(TRUTH, 300 if quick else 1000), random_seed=rng)
    results = {0.0: fits.fit(events, rng)}
    for width in WIDTHS[:1] if quick else WIDTHS:
        results[width] = _fit_counts(events, width, results[0.0].initvals, rng)
    return [{"width": width} | fits.row(result, events) for width, result in results.items()]


def theory(width: float) -> dict[str, float]:
    """Return the INARMA's relative errors in mean and variance, and its worst autocorrelation."""
    dist, lags = fits.process(TRUTH, 1000), int(AR_MEMORY / width)
    counts = ap.to_inarma(dist, width)
    exact = ap.count_autocovariance(dist, width, lags)
    # The variance is the spectrum's mean over the circle.
    variance = ap.spectrum(counts, np.pi * (np.arange(8192) + 0.5) / 8192).mean()
    errors = np.abs(ap.acf(counts, lags) - exact / exact[0])[1:]
    return {
        "Mean": float(ap.mean_intensity(counts) / (width * ap.mean_intensity(dist)) - 1),
        "Variance": variance / exact[0] - 1,
        "Autocorrelation": errors.max(),
        # Autocorrelations themselves vanish with the width, so the error above would in any case.
        "Autocorrelation / lag 1's": errors.max() / (exact[1] / exact[0]),
    }


def report(rows: pd.DataFrame, images: Path) -> str:
    """Tabulate and draw the errors against the width."""
    moments = pd.DataFrame([{"Width": width} | theory(width) for width in THEORY_WIDTHS])
    logs = np.log(rows.set_index(["width", "replicate"])[list(PARAMETERS)])
    gaps = logs.drop(0.0, level="width").sub(logs.loc[0.0], level="replicate").groupby("width")
    # Medians, since bins wider than the MA scale leave some fits on a boundary.
    lines = [
        {"Width": width, "Records": len(own), **{k: reporting.median(own[k]) for k in PARAMETERS}}
        for width, own in gaps
    ]
    sizes = gaps.agg(lambda gap: gap.abs().median())
    coverage = [{"Width": w} | fits.coverage(own, TRUTH) for w, own in rows.groupby("width")]

    figure = Figure((9, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    errors = moments.set_index("Width").drop(columns="Mean").abs()
    for axes, frame, label in ((left, errors, "error"), (right, sizes, "median |log ratio|")):
        axes.loglog(frame.index, frame.to_numpy(), ".-", label=list(frame))
        axes.set(xlabel="bin width", ylabel=label)
        axes.legend(fontsize=8)
    left.set_title("Moments of the INARMA")
    right.set_title("Fit to counts against fit to events")
    reporting.save(figure, images, "bin_width")
    return "\n\n".join(
        [
            reporting.table("Errors of the INARMA's moments", moments.to_dict("records")),
            reporting.table("Median log ratio of the estimates from counts and from events", lines),
            reporting.table("Median absolute log ratio", sizes.reset_index().to_dict("records")),
            reporting.table("Coverage of 95% intervals (width 0 is the events), %", coverage),
        ]
    )


STUDY = Study("bin_width", ["arma"], ["arma"], 100, ("width", *fits.FIT_FIELDS), replicate, report)

if __name__ == "__main__":
    main(STUDY, __doc__)
