"""Several sequences, partly pooled, to see how triggering changes as aftershocks die down.

    python examples/hierarchical.py

Each day of the bundled Ridgecrest catalogue is one sequence, with the earlier days as its history.
The days share a kernel. Their immigration rates and branching ratios differ, under common priors.
ARMAPP_QUICK=1 makes the run small.
"""

import os

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

import pymc_armapp as ap

QUICK = os.environ.get("ARMAPP_QUICK") == "1"


def by_day(events: ap.Events) -> list[ap.Events]:
    """Cut a catalogue into days. Given its history, each is independent of the others."""
    days = []
    for end in np.arange(1, events.window[1]):
        day, events = events.split(end)
        days.append(day)
    return [*days, events]


def pooled_model(days: list[ap.Events]) -> pm.Model:
    """Return a Hawkes process for each day, with parameters drawn around common values."""
    with pm.Model(coords={"day": np.arange(1, len(days) + 1)}) as model:

        def varying(name: str, centre: float) -> TensorVariable:
            # Written as offsets, which NUTS samples well even if the days hardly differ.
            offsets = pm.Normal(f"{name}_offset", dims="day")
            return pm.Normal(f"{name}_centre", centre) + pm.HalfNormal(f"{name}_spread") * offsets

        ap.ARMAPointProcess(
            "quakes",
            mu=pm.Deterministic("mu", pm.math.exp(varying("log_mu", np.log(50))), dims="day"),
            eta=pm.Deterministic("eta", pm.math.sigmoid(varying("logit_eta", 0)), dims="day"),
            ar_kernel=ap.kernels.Exponential(pm.LogNormal("ar_scale", np.log(0.02), 1)),
            observed=days,
        )
    return model


def main() -> None:
    """Run the example."""
    days = by_day(ap.load_ridgecrest())[: 2 if QUICK else None]
    model = pooled_model(days)
    size = {"draws": 500, "tune": 500, "chains": 2 if QUICK else 4, "cores": 2}
    size |= {"draws": 50, "tune": 50, "cores": 1} if QUICK else {}
    idata = pm.sample(**size, target_accept=0.95, random_seed=1, model=model)
    print(az.summary(idata, var_names=["ar_scale", "log_mu_spread", "logit_eta_spread"]))

    table = pd.DataFrame({"events": map(len, days)}, pd.Index(model.coords["day"], name="day"))
    for name in ("mu", "eta"):
        draws = az.extract(idata, var_names=name)
        for level in (5, 50, 95):
            table[f"{name} {level}%"] = draws.quantile(level / 100, "sample").values
    print("", table.round(2).to_string(), sep="\n")
    print("", ap.residuals(idata, model=model, posterior_draws=20), sep="\n")


if __name__ == "__main__":
    main()
