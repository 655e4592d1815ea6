"""Which features a search found, and which it tried and rejected, in words."""

import numpy as np
import pandas as pd

from pymc_armapp.data import Counts, Events
from pymc_armapp.workflow.calendar import Calendar
from pymc_armapp.workflow.options import Options, shape_of

#: Each feature, and how it shows in a candidate's name.
_FEATURES = {
    "bursts": r"^(?:marked )?(?:arma|neyman)|^INARMA\(\d+,[1-9]",
    "shocks common to the types": r"\+ common bursts",
    "bursts within each type": r"\+ own bursts",
    "self-excitation": r"^(?:marked )?(?:arma|hawkes)|^INARMA\([1-9]",
    "self-excitation with Omori's heavy tail": r"\+ lomax",
    "self-excitation at two speeds": r"\+ (?:mixture|two speeds)",
    "more offspring after larger marks": r"\+ marks",
    "no immigrants at all": r"\+ no immigrants",
    "overdispersed innovations": r"\+ overdispersed",
    "overdispersed counts": r"\+ dispersion",
    "a long memory (feedback)": r"\+ feedback",
    "spread between the series": r"\+ coupling",
    "parameters of each series' own": r"\+ own(?! bursts)",
    "a smooth trend": r"\+ trend",
    "sudden changes of rate": r"\+ steps",
    "a smooth cycle": r"\w cycle",
    "a cycle in steps": r"\w steps",
}
_OF_KERNEL, _OF_RATE = list(_FEATURES)[4:6], list(_FEATURES)[-4:]
_PLACES: dict[object, str] = {
    None: " in the immigrants",
    "mu": " in the immigrants",
    "transmission": " in the transmission",
    "both": " in both the immigrants and the transmission",
}


def joined(words: list[str]) -> str:
    """Join some words with commas, and the last with "and"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _moments(times: tuple[float, ...], events: Events, form: str | None) -> str:
    """Write some times as dates in the order of the calendar, or else as numbers."""
    if events.origin is None or form is None:
        return joined([f"{time:.5g}" for time in times])
    dates = events.to_dates(np.array(times)).round("min")
    order = dates.strftime(form.replace("%a", "%u").replace("%d %b", "%j")).argsort()
    return joined(list(dates[order].strftime(form)))


def _rate(options: Options, record: Events | Counts) -> list[str]:
    if isinstance(record, Counts):
        periods = np.atleast_1d(np.array(options.get("period", [])))
        words = [f"a cycle of {p:.4g} steps{_PLACES[options.get('seasonal')]}" for p in periods]
        return words + [f"a trend{_PLACES[options.get('trending')]}"] * ("trend" in options)
    shape, calendar = shape_of(options, record), Calendar([record])
    words = ["a smooth trend"] if shape.trend else []
    if shape.steps:
        words.append(
            f"sudden changes of rate (at {_moments(shape.steps, record, '%Y-%m-%d %H:%M')})"
        )
    for cycle in shape.cycles:
        name = calendar.name(cycle.period)
        form = {"daily": "%H:%M", "weekly": "%a %H:%M", "yearly": "%d %b"}.get(name)
        text = f"a {name} cycle" if form else f"a cycle of {name}"
        jumps = cycle.edges and f" (with steps at {_moments(cycle.edges, record, form)})"
        words.append(text + (jumps or ""))
    return words


def _odds(gap: float) -> str:
    if gap < np.log(1.5):
        return "about even"
    return ("over 1,000" if gap > np.log(1000) else f"{np.exp(gap):.0f}") + " to 1"


def lines(table: pd.DataFrame, chosen: str, options: Options, record: Events | Counts) -> list[str]:
    """Say what the chosen candidate has, and by what odds each other feature lost."""
    gaps = table.loc[chosen, "log_evidence"] - table["log_evidence"]
    having = {words: gaps[gaps.index.str.contains(own)] for words, own in _FEATURES.items()}
    found = [words for words, own in having.items() if chosen in own and words not in _OF_RATE]
    if any(words in found for words in _OF_KERNEL):
        found.remove("self-excitation")
    if "bursts" in options and options["bursts"] != "full":
        found.remove("bursts")
    found = found + _rate(options, record) or ["independent events at a steady rate"]
    text = [f"The chosen model has {joined(found)}."]
    lost = (pair for pair in having.items() if len(pair[1]) and chosen not in pair[1])
    if odds := [f"{words} ({_odds(own.min())})" for words, own in lost]:
        text.append(f"Tried and not needed, with the odds against each: {joined(odds)}.")
    sought = {"trend": _OF_RATE[:2], "cycle": _OF_RATE[2:]}
    if unseen := [k for k, pair in sought.items() if all(having[own].empty for own in pair)]:
        text.append(
            f"No {' or '.join(unseen)} was fitted: none showed promise, or it was ruled out."
        )
    return text
