"""Was an epidemic fed from outside, or by its own cases? Cholera in England in 1849.

    python examples/disease_counts.py [FILE] [--column NAME]

Without a file it takes the daily deaths in data/README.md. It keeps the last seven counts back, to
set beside the forecast, and draws disease_counts.png. ARMAPP_QUICK=1 makes the run small.
"""

import argparse
import os
import warnings
from pathlib import Path

import pymc_armapp as ap

QUICK = os.environ.get("ARMAPP_QUICK") == "1"
HORIZON = 7
SMALL = {"q": 0, "dispersion": True, "stationary": False, "method": "mcem"}


def main() -> None:
    """Run the example."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", default=Path(__file__).parent / "data/cholera_1849.csv")
    parser.add_argument("--column", help="the column of counts, if there are several")
    options = parser.parse_args()
    warnings.simplefilter("ignore", ap.FitWarning)  # the summary prints them

    series = ap.read_counts(options.file, column=options.column).to_series()
    past, future = series[:-HORIZON], series[-HORIZON:]
    fit = ap.fit(ap.Counts(past), random_seed=1, **SMALL if QUICK else {})
    print(fit, ap.residuals(fit, random_seed=1), sep="\n")
    ap.plots.reproduction(fit).figure.savefig("disease_counts.png", dpi=130)

    forecast = ap.forecast(fit, horizon=HORIZON, random_seed=1)
    print("", "Forecast, with 90% intervals:", sep="\n")
    print(forecast.summary().assign(observed=future.to_numpy()).round(1).to_string())
    print("", "Such forecasts on the last fifth of the record:", sep="\n")
    print(ap.backtest(fit, random_seed=1).round(2).to_string())


if __name__ == "__main__":
    main()
