"""Bring the header of a saved fit of an earlier format up to the present one."""

import numpy as np

from pymc_armapp.core.components import COMMON_SHOCKS
from pymc_armapp.data.axis import Axis

#: Formats 1 and 2 had no codes. These notes opened the answer, and were known by their first words.
_LEADING = {
    "The search was interrupted": "cut_short",
    "The data cannot tell whether there are bursts": "undecided",
    "No candidate passes the residual tests": "misfit",
    "The best candidate fails the residual tests": "misfit",
    "The model fails the residual tests": "misfit",
    "The events are more regular": "regular",
}


def _code(note: str) -> tuple[str, bool]:
    found = [code for opening, code in _LEADING.items() if note.startswith(opening)]
    return (found[0], True) if found else ("other", False)


def upgraded(about: dict, format_number: int) -> dict:
    """Return the contents of the attribute ``armapp_fit`` as format 3 has them."""
    if format_number >= 3:
        return about
    about["codes"] = [*map(_code, about["notes"])]
    if about.get("events", {}).get("zone"):
        seconds = np.multiply(
            about["model"].get("period", []), Axis(about["events"]["unit"], None).seconds
        )
        if np.isin(np.round(seconds), (86400, 7 * 86400)).any():
            about["model"]["wall_clock"] = False  # their days and weeks did not follow the clocks
    tables = about.get("answer", {}).get("tables", {})
    if tables.get("comparison"):
        columns = tables["comparison"]["columns"]
        columns["description"] = columns["model"]
        rows = zip(columns["model"], columns["weight"], columns["log_evidence"], strict=True)
        if common := [row for row in rows if "common bursts" in row[0] and row[1] >= 0]:
            found = {"weight": [sum(row[1] for row in common)], "score": [common[0][2]]}
            tables["features"] = {
                "index": ["feature"],
                "columns": {"feature": [COMMON_SHOCKS]} | found,
            }
    return about
