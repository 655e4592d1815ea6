"""From a file of disease counts to a choice of orders and a forecast.

    python examples/disease_counts.py [FILE] [--column NAME] [--period STEPS]

Without a file it takes the daily deaths from cholera in England in 1849 (data/README.md),
with a yearly cycle. ARMAPP_QUICK=1 makes the run small.
"""

import argparse
import os
import warnings
from pathlib import Path

import pymc_armapp as ap

QUICK = os.environ.get("ARMAPP_QUICK") == "1"
#: The last steps are kept from the fits, to set beside the forecast.
HORIZON = 7
#: Each row: p, q, and whether the innovations are overdispersed.
ORDERS = [(1, 0, False), (1, 1, False), (1, 0, True), (2, 0, True), (3, 0, True), (2, 1, True)]


def main() -> None:
    """Run the example."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?")
    parser.add_argument("--column", help="the column of counts, if there are several")
    parser.add_argument("--period", type=float, help="the steps in a seasonal cycle")
    options = parser.parse_args()
    if options.file is None:
        options.file = Path(__file__).parent / "data" / "cholera_1849.csv"
        options.period = options.period or 365
    # Each fit prints its own notes below.
    warnings.simplefilter("ignore", ap.FitWarning)

    counts = ap.read_counts(options.file, column=options.column)
    series = counts.to_series()[: 120 if QUICK else None]
    past, future = series[:-HORIZON], series[-HORIZON:]
    print(counts)
    print("Partial autocorrelation from lag 1:", ap.pacf(past, 5)[1:].round(2))

    fits = {}
    for p, q, overdispersed in ORDERS[:3] if QUICK else ORDERS:
        model = ap.inarma_model(past, p=p, q=q, overdispersed=overdispersed, period=options.period)
        name = f"INARMA({p}, {q})" + (", overdispersed" if overdispersed else "")
        fits[name] = ap.mcem(model, starts=2 if QUICK else 4, random_seed=1, progressbar=False)
    table = ap.compare(fits, held_out=None, random_seed=1, progressbar=False)
    table["converged"] = [fits[name].converged for name in table.index]
    print("", table.round(1).to_string(), sep="\n")

    best = fits[table.index[0]]
    print("", table.index[0], best.summary(), ap.residuals(best, random_seed=1), sep="\n")
    origins = ap.branching(best, random_seed=1)[["immigrant", "ma", "ar"]].dropna().sum()
    print("Share by origin:", (origins / origins.sum()).round(2).to_dict())

    forecast = ap.forecast(best, horizon=HORIZON, random_seed=1).summary()
    print("", "Forecast, with 90% intervals:", sep="\n")
    print(forecast.assign(observed=future.to_numpy()).round(1).to_string())


if __name__ == "__main__":
    main()
