"""Plain `pm.sample`, with the steps that PyMC assigns, against MCEM on 1,000 simulated events."""

import argparse
import time

import arviz as az
import numpy as np
import pymc as pm

import pymc_armapp as ap
from studies import fits, reporting, table2


def main(argv: list[str] | None = None) -> None:
    """Run the study, and print its table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000, help="in each chain")
    parser.add_argument("--tune", type=int, default=1000, help="steps in each chain")
    options, truth = parser.parse_args(argv), table2.TRUTH["arma"]
    events = fits.first_events(truth, 1000, np.random.default_rng(1))
    with ap.point_process_model(events):
        fit, began = ap.mcem(random_seed=1), time.perf_counter()
        idata = pm.sample(**vars(options), chains=4, cores=2, initvals=fit.initvals, random_seed=1)
    seconds, draws = time.perf_counter() - began, idata["posterior"]
    rows = [
        {"Parameter": name, "Truth": f"{value:g}"}
        | {"Posterior mean": float(draws[name].mean()), "SD": float(draws[name].std())}
        | {"MCEM": fit.params[name], "Standard error": fit.stderr[name]}
        | {"R-hat": f"{az.rhat(draws[name].values):.3f}", "ESS": int(az.ess(draws[name].values))}
        for name, value in truth.items()
    ]
    print(reporting.table(f"4 chains of {options.draws} draws, in {seconds:.0f} s", rows))


if __name__ == "__main__":
    main()
