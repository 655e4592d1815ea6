"""Numbers, lengths of time and lists, as a reader would write them."""

from collections.abc import Sequence

import numpy as np

from pymc_armapp.data.axis import _NAMES, _SECONDS


def number(value: float, form: str | None = None) -> str:
    """Write a number to three figures, without an exponent at everyday sizes."""
    if np.isnan(value):
        return "-"
    return format(value, form or (".0f" if 999 <= abs(value) < 1e7 else ".3g"))


def chance(probability: float) -> str:
    """Write a probability, which is never quite 0 or 1."""
    if np.isnan(probability):
        return "-"
    if 0.005 <= probability <= 0.995:
        return f"{probability:.0%}"
    return "under 1%" if probability < 0.5 else "over 99%"


def joined(words: Sequence[str]) -> str:
    """Join some words with commas, and the last with "and"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def unit_words(unit: str | None) -> dict[str, str]:
    """Return the ``unit`` and the ``units`` of time, for a sentence."""
    name = _NAMES.get(str(unit).strip().lower())
    units = f"{name}s" if name else unit or "units of time"
    return {"unit": name or unit or "unit of time", "units": units}


def in_round_units(value: float, unit: str | None) -> str:
    """Give a length of time again in the unit that suits it, if that is not the data's."""
    if (own := _NAMES.get(str(unit).strip().lower())) is None or not value > 0:
        return ""
    seconds = value * _SECONDS[own]
    suited = [u for u in _SECONDS if u not in ("week", "month") and _SECONDS[u] <= seconds]
    if not suited or suited[-1] == own:
        return ""
    return f"{number(seconds / _SECONDS[suited[-1]])} {suited[-1]}s"


def duration(value: float, unit: str | None) -> str:
    """Write a length of time, with its unit if that is known."""
    name = _NAMES.get(str(unit).strip().lower())
    return in_round_units(value, unit) or number(value) + (f" {name}s" if name else "")


def moment(label: object) -> str:
    """Write a time or the label of a step, to the minute."""
    if isinstance(label, int | np.integer):
        return f"step {label}"
    if isinstance(label, float):
        return f"{label:.5g}"
    return (
        f"{label:%Y-%m-%d %H:%M}".removesuffix(" 00:00") if hasattr(label, "tzinfo") else str(label)
    )
