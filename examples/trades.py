"""Do buyers set off sellers, or do both answer the same news? From trades to a network.

    python examples/trades.py

It fits one hour of trades in the E-mini S&P 500 future (data/README.md), and draws trades.png.
ARMAPP_QUICK=1 makes the run small.
"""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_armapp as ap

QUICK = os.environ.get("ARMAPP_QUICK") == "1"
WINDOW = ("2013-09-03 03:00", "2013-09-03 03:04" if QUICK else "2013-09-03 04:00")
#: An order of this many contracts or more is large.
LARGE = 5


def orders() -> ap.Events:
    """Merge the trades of each millisecond into one order, and give it a side and a size."""
    trades = pd.read_csv(Path(__file__).parent / "data" / "emini_trades.csv", parse_dates=["time"])
    table = trades.groupby("time").agg(price=("price", "last"), volume=("volume", "sum"))
    # The tick rule: an order is a buy if the price last moved up.
    move = np.sign(table["price"].diff()).replace(0, np.nan).ffill().bfill()
    side = move.map({1: "buy", -1: "sell"})
    types = np.where(table["volume"] >= LARGE, "large ", "small ") + side
    types = types[types.index < WINDOW[1]]
    return ap.Events(types.index, types=types.to_numpy(), window=WINDOW, unit="second")


def main() -> None:
    """Run the example."""
    warnings.simplefilter("ignore", ap.FitWarning)  # the summary prints them
    events = orders()
    small = {"bursts": "common", "method": "mcem"} if QUICK else {}
    fit = ap.fit(events, random_seed=1, **small)
    print(fit)
    print(ap.shares(fit, by="type", random_seed=1)["estimate"].unstack().round(2))

    hawkes = ap.mcem(ap.point_process_model(events, kind="hawkes"), random_seed=1)
    print("Under a plain Hawkes process:", ap.residuals(hawkes))
    ap.plots.network(fit, without=ap.network(hawkes)).figure.savefig("trades.png", dpi=130)


if __name__ == "__main__":
    main()
