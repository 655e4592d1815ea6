"""The default command on real series of counts, against the models of hhh4 and tscount.

python -m studies.real_counts [NAME ...]

The files come from the folder that ARMAPP_REFERENCE_DATA names. The peers' models are fitted as
special cases of ours, and all are scored on the same counts.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_armapp as ap
from pymc_armapp.core.components import Options
from pymc_armapp.core.family import Data, family_of
from pymc_armapp.workflow.choosing.trials import Plan, run_trial
from studies import reporting

#: Each series' file, the flags that pick it there, and the period that the peers are told.
SERIES = {
    "polio": ("polio.csv", (), 12),
    "campylobacter": ("campy.csv", (), 13),
    "measles-bavaria": ("measles_bavaria.csv", (), 52),
    "measles-nrw": ("measles_nrw.csv", (), 52),
    "influenza": ("influmen.csv", ("--column", "influenza"), 52),
    "meningococcus": ("influmen.csv", ("--column", "meningococcus"), 52),
    "covid-italy": ("covid_italy_daily.csv", (), 7),
    "measles-weser-ems": ("measles_weser_ems.csv", (), 52),
}
_PEER = {"p": 1, "q": 0, "dispersion": True, "stationary": False}


def peers(name: str, folder: Path) -> dict[str, Options]:
    """Return the options of the peers' models. For the districts hhh4 gets their map and sizes."""
    seasonal = _PEER | {"period": SERIES[name][2]}
    if name == "measles-weser-ems":
        districts = pd.read_csv(folder / "measles_weser_ems_districts.csv", index_col=0)
        sizes, adjacent = districts.pop("population_fraction"), districts.to_numpy() == 1
        seasonal |= {"trend": 1, "exposure": sizes.to_numpy(), "coupling": adjacent}
    return {"hhh4": seasonal, "tscount": _PEER | {"feedback": True}}


def _aic(data: Data, options: Options) -> float:
    family = family_of(data)
    trial = run_trial(data, family.read(options), Plan(5, first=family.first), 1)
    return 2 * (trial.parameters - trial.log_likelihood)


def _by_default(path: Path, flags: tuple[str, ...]) -> tuple[ap.Fit, float]:
    """Run the command, and return its fit and its CPU time."""
    with tempfile.TemporaryDirectory() as out:
        words = [sys.executable, "-m", "pymc_armapp", "fit", path, "--counts", *flags]
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run([*words, "--seed", "1", "--out", out], check=True, stdout=sys.stderr)
        return ap.load(out), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def line(name: str, folder: Path) -> dict[str, object]:
    """Fit one series, and score its last fifth one step ahead."""
    fit, seconds = _by_default(folder / SERIES[name][0], SERIES[name][1])
    rivals = peers(name, folder)
    aics = {peer: _aic(fit.data, options) for peer, options in rivals.items()}
    fits = [fit, *(ap.mcem(ap.inarma_model(fit.data, **own)) for own in rivals.values())]
    ours, *theirs = (ap.backtest(own, random_seed=1).iloc[0] for own in fits)
    table = fit._table
    return {
        "Series": name,
        "CPU s": round(seconds),
        "AIC: chosen": f"{table['aic'][fit._name]:.1f}",
        "least": f"{table['aic'].min():.1f}",
        **{peer: f"{aic:.1f}" for peer, aic in aics.items()},
        "Coverage": f"{ours['coverage']:.0%} of {ours['forecasts']:.0f}",
        "Log score: ours, hhh4, tscount, naive": ", ".join(
            f"{own:.2f}" for own in [*(x["log_score"] for x in (ours, *theirs)), ours.iloc[-2]]
        ),
        "WIS, likewise": ", ".join(
            f"{own:.3g}" for own in [*(x["wis"] for x in (ours, *theirs)), ours["naive_wis"]]
        ),
        "Bursts": f"{fit.burst_probability:.0%}",
        "Chosen": fit._name,
    }


def growth(folder: Path) -> str:
    """Forecast the week after the first 60 days of the Italian series."""
    cases = pd.read_csv(folder / SERIES["covid-italy"][0], index_col=0, parse_dates=True)["cases"]
    fit = ap.fit(ap.Counts(cases[:60]), random_seed=1, progressbar=False)
    totals = ap.forecast(fit, horizon=7, random_seed=1).counts.sum(axis=1)
    lower, upper = np.quantile(totals, [0.05, 0.95])
    return (
        f"Italy, the week after day 60: {lower:,.0f} to {upper:,.0f} cases were forecast, and "
        f"{cases[60:67].sum():,} came."
    )


def main(argv: list[str] | None = None) -> None:
    """Run the study."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"growth, {', '.join(SERIES)}")
    names = parser.parse_args(argv).names or [*SERIES, "growth"]
    folder = Path(os.environ.get("ARMAPP_REFERENCE_DATA", ""))
    warnings.simplefilter("ignore")
    if lines := [line(name, folder) for name in names if name != "growth"]:
        print(reporting.table("The default command", lines))
    if "growth" in names:
        print(growth(folder))


if __name__ == "__main__":
    main()
