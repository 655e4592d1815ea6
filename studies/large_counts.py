"""Sample an INARMA(1, 1) of 500 steps at a mean of 1,000, and print R-hat and ESS.

python -m studies.large_counts             the ready-made model with its defaults
python -m studies.large_counts --latent    NUTS and BirthDeath in turn
"""

import argparse
import time

import arviz as az
import pymc as pm

import pymc_armapp as ap


def main(argv: list[str] | None = None) -> None:
    """Run the study."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--latent", action="store_true", help="keep the innovations latent")
    parser.add_argument("--steps", type=int, default=500, help="the length of the series")
    parser.add_argument(
        "--draws", type=int, default=1000, help="in each chain, and as many to tune"
    )
    options = parser.parse_args(argv)
    truth = ap.INARMA.dist(mu=400, theta=[0.5], phi=[0.4], steps=options.steps)
    counts, draws = ap.simulate(truth, random_seed=1), options.draws
    print(f"PyMC {pm.__version__}; mean count {counts.values.mean():.0f}; truth 400, 0.5, 0.4")
    began = time.perf_counter()
    with ap.inarma_model(counts, p=1, q=1, marginalize=False if options.latent else None):
        idata = pm.sample(draws, tune=draws, chains=2, cores=1, random_seed=1, progressbar=False)
    print(az.summary(idata, var_names=["mu", "theta", "phi"], round_to=3).to_string())
    divergences = int(idata.sample_stats["diverging"].sum())
    print(f"{divergences} divergences, {time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    main()
