"""Do aftershocks trigger each other, or come in bursts? Magnitudes serve as marks.

    python examples/earthquakes.py

It fits the bundled first week of the 2019 Ridgecrest sequence. ARMAPP_QUICK=1 makes the run small.
"""

import os
import warnings

import pymc_armapp as ap

QUICK = os.environ.get("ARMAPP_QUICK") == "1"
#: The fits see the days before this one, and are scored on the rest.
CUT = 0.5 if QUICK else 5.0
ETAS = {"ar_kernel": "lomax", "mark_effect": True}
MODELS = {
    "Hawkes": {"kind": "hawkes"},
    "ETAS": {"kind": "hawkes", **ETAS},
    "ARMA": {"ma_marks": "exponential"},
    "ETAS with bursts": {"ma_marks": "exponential", **ETAS},
}


def main() -> None:
    """Run the example."""
    # Each fit keeps its own notes, and the best one's are printed below.
    warnings.simplefilter("ignore", ap.FitWarning)
    past, future = ap.load_ridgecrest().split(CUT)
    print(past)

    # The catalogue lacks the mainshock, so the priors help to keep the estimates off a boundary.
    fits = {
        name: ap.mcem(
            ap.point_process_model(past, **options),
            prior=True,
            starts=1 if QUICK else 8,
            random_seed=1,
        )
        for name, options in MODELS.items()
    }
    table = ap.compare(fits, held_out=future, random_seed=1)
    table["notes"] = [len(fits[name].notes) for name in table.index]
    print("", table.round(1).to_string(), sep="\n")

    best = fits[table.index[0]]
    print("", table.index[0], best.summary(), ap.residuals(best), sep="\n")

    origins = ap.branching(best, random_seed=1).assign(magnitude=past.marks)
    print("Share by origin:", origins[["immigrant", "ma", "ar"]].mean().round(2).to_dict())
    print("", "The largest shocks:", origins.nlargest(5, "magnitude").to_string(), sep="\n")

    forecast = ap.forecast(best, horizon="1D", draws=50 if QUICK else 1000, random_seed=1)
    print("", f"The next day: {forecast}; {(future.times <= CUT + 1).sum()} occurred.", sep="\n")


if __name__ == "__main__":
    main()
