"""The default command on real records whose origins are known, with those origins hidden.

ARMAPP_REFERENCE_DATA names a folder whose `origins` holds the records. One of events has the
columns `time` and `origin`, and one of counts `date`, `cases`, `imported` and `local`. The truth
is a range where some origins are unknown.
"""

import contextlib
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_armapp as ap
from pymc_armapp.cli import main
from studies import reporting, runner

RECORDS = {
    "mail_package_devel": "R-package-devel list, messages",
    "mail_sig_geo": "R-sig-Geo list, messages",
    "reddit": "Reddit, posts and comments",
    "twitter_sydney": "Sydney siege, tweets",
    "covid_new_zealand": "COVID-19 in New Zealand, daily",
    "covid_taiwan": "COVID-19 in Taiwan, daily",
    "mers": "MERS in Saudi Arabia, daily",
    "measles_hagelloch": "Measles in Hagelloch, daily",
}


def hidden(table: pd.DataFrame) -> tuple[pd.DataFrame, int, float, float]:
    """Return a table without its origins, its events, and the least and most from outside."""
    if "origin" in table:
        outside, triggered = ((table["origin"] == own).mean() for own in ("outside", "triggered"))
        return table[["time"]], len(table), outside, 1 - triggered
    cases, imported, local = table[["cases", "imported", "local"]].sum()
    return table[["date", "cases"]], int(cases), imported / cases, 1 - local / cases


def replicate(cell: str, rng: np.random.Generator, quick: bool) -> runner.Rows:
    """Run the command on one record."""
    whole = pd.read_csv(Path(os.environ["ARMAPP_REFERENCE_DATA"], "origins", f"{cell}.csv"))
    table, events, least, most = hidden(whole.head(30) if quick else whole)
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(sys.stderr):
        table.to_csv(path := f"{folder}/{cell}.csv", index=False)
        flags = ["--seed", "1", "--cores", "1", "--out", folder, *["--method", "mcem"] * quick]
        if status := main(["fit", path, *flags]):
            raise RuntimeError(f"The command ended with status {status}.")
        fit = ap.load(folder)
    row = {"events": events, "least": least, "most": most} | fit.shares.loc["immigrant"].to_dict()
    return [row | {"notes": " ".join(note.code for note in fit.notes), "best": fit._name}]


def _line(row: pd.Series) -> dict[str, str]:
    miss = max(row["lower"] - row["most"], row["least"] - row["upper"])
    truth = " to ".join(dict.fromkeys(f"{100 * row[end]:.0f}" for end in ("least", "most")))
    return {
        "Record": RECORDS[row["cell"]],
        "Events": f"{row['events']:,.0f}",
        "Truth, %": truth,
        "Estimate": f"{100 * row['estimate']:.0f}",
        "90% interval": f"{100 * row['lower']:.0f} to {100 * row['upper']:.0f}",
        "Meets the truth": "yes" if miss <= 1e-9 else f"no, by {100 * miss:.1f}",
        "Says it cannot tell": "yes" if "readings" in str(row["notes"]).split() else "no",
    }


def report(rows: pd.DataFrame, images: Path) -> str:
    """Return the share from outside on each record, beside the truth."""
    return reporting.table("The share from outside", [_line(row) for _, row in rows.iterrows()])


FIELDS = ["events", "least", "most", "estimate", "lower", "upper", "notes", "best"]
STUDY = runner.Study("origins", list(RECORDS), ["measles_hagelloch"], 1, FIELDS, replicate, report)

if __name__ == "__main__":
    runner.main(STUDY, __doc__)
