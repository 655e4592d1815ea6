"""Do aftershocks trigger each other, or come in bursts? The Ridgecrest sequence of 2019.

    python examples/earthquakes.py

It fits the bundled catalogue as it is, and then with the mainshock put back and a steady
background. It draws earthquakes.png.
ARMAPP_QUICK=1 makes the run small.
"""

import os
import warnings

import pymc_armapp as ap

QUICK = os.environ.get("ARMAPP_QUICK") == "1"
#: The catalogue begins minutes after this earthquake, which is in the same U.S. Geological Survey
#: catalogue.
MAINSHOCK, MAGNITUDE = "2019-07-06 03:19:53Z", 7.1
#: The fits see the days before the first, and forecast up to the second.
CUT, END = (0.2, 0.3) if QUICK else (5.0, 6.0)
OPTIONS = {"kind": "hawkes", "ar_kernel": "lomax", "mark_effect": True} if QUICK else {}


def main() -> None:
    """Run the example."""
    warnings.simplefilter("ignore", ap.FitWarning)  # the summaries print them
    catalogue = ap.load_ridgecrest()
    alone = ap.fit(catalogue.split(CUT)[0], method="mcem", random_seed=1, **OPTIONS)
    print("Without the mainshock:", alone.origins.round(2), *alone.notes, sep="\n")

    # As history, the mainshock has offspring but is not itself explained.
    dates = catalogue.to_dates(catalogue.times)
    events = ap.Events(
        [MAINSHOCK, *map(str, dates)],
        marks=[MAGNITUDE, *catalogue.marks],
        window=(dates[0], dates[-1]),
        history=True,
    )
    past, future = events.split(CUT)

    # Tectonic loading is steady over a week, so the rate from outside is held constant.
    steady = OPTIONS | {"method": "mcem"} if QUICK else {"steady": "outside"}
    fit = ap.fit(past, random_seed=1, **steady)
    print("", "With it, and a steady background:", fit, ap.residuals(fit), sep="\n")
    ap.plots.intensity(fit).figure.savefig("earthquakes.png", dpi=130)

    forecast = ap.forecast(fit, horizon=END - CUT, draws=50 if QUICK else 1000, random_seed=1)
    print("", f"{forecast}; {(future.times <= END).sum()} occurred.", sep="\n")
    print(f"The chance of magnitude 5 or more was {forecast.chance(above=5):.0%}.")
    print(f"Future magnitudes were {forecast.mark_law}.")


if __name__ == "__main__":
    main()
