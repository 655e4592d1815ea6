"""A fit in plain words and small tables, for the terminal and the report alike."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_armapp.cli.arguments import flag
from pymc_armapp.cli.estimate import Estimate
from pymc_armapp.data import Counts, Events
from pymc_armapp.data.axis import _NAMES, _SECONDS
from pymc_armapp.data.messages import plural

NOTES = "Notes"
_KINDS = {"arma": "ARMA", "hawkes": "Hawkes", "neyman-scott": "Neyman-Scott", "poisson": "Poisson"}
_MEANINGS = {
    "mu": "immigrants per {unit}",
    "gamma": "MA offspring per immigrant",
    "eta": "AR offspring per event",
    "background": "events with no parent per {unit}",
    "mark_effect": "log AR offspring per unit of mark",
    "trend": "spline weight in log mu",
    "season": "cosine or sine weight in log mu",
    "theta": "MA offspring per immigrant at lag {lag}",
    "phi": "AR offspring per count at lag {lag}",
    "alpha": "dispersion; large is Poisson",
    "scale": "{side} delay in {units}",
    "shape": "shape of the {side} delays",
    "slow_share": "share of slow {side} delays",
    "slow_excess": "slow over fast {side} scale, less 1",
    "steps": "step in the log {side} bin weights",
    "weights": "share of {side} delays in bin {lag}",
    "mark_shape": "shape of the {side} marks",
    "mark_sigma": "log spread of the {side} marks",
}
_HEADINGS = {"q05": "5%", "q50": "median", "q95": "95%", "ess_bulk": "ESS", "r_hat": "R-hat"}
_SCORES = {"log_likelihood": "log-likelihood", "delta_aic": "AIC - best", "held_out": "held out"}


class Section(NamedTuple):
    """A title, a table of text with its first column for names, and the sentences beneath it."""

    title: str
    lines: list[str]
    table: pd.DataFrame | None = None


def number(value: float, form: str | None = None) -> str:
    """Write a number to three figures, without an exponent at everyday sizes."""
    if np.isnan(value):
        return "-"
    return format(value, form or (".0f" if 999 <= abs(value) < 1e7 else ".3g"))


def _in_round_units(value: float, unit: str | None) -> str:
    """Give a length of time again in the unit that suits it, if that is not the data's."""
    if (own := _NAMES.get(str(unit).strip().lower())) is None or not value > 0:
        return ""
    seconds = value * _SECONDS[own]
    suited = [u for u in _SECONDS if u not in ("week", "month") and _SECONDS[u] <= seconds]
    if not suited or suited[-1] == own:
        return ""
    return f" ({number(seconds / _SECONDS[suited[-1]])} {suited[-1]}s)"


def meaning(label: str, value: float, data: Events | Counts) -> str:
    """Say what a parameter is, in the data's units."""
    name, _, index = label.rstrip("]").partition("[")
    side, name = (name[:2], name[3:]) if name[:3] in ("ma_", "ar_") else ("", name)
    unit = "step" if isinstance(data, Counts) else data.unit
    unit = _NAMES.get(str(unit).strip().lower(), unit)
    words = _MEANINGS.get(name, "").format(
        unit=unit or "unit of time",
        units=f"{unit}s" if unit in _SECONDS else unit or "units of time",
        side=side.upper(),
        lag=int(index or 0) + 1,
    )
    return words + (_in_round_units(value, unit) if name == "scale" else "")


def describe(data: Events | Counts) -> str:
    """Say what the data are."""
    if isinstance(data, Counts):
        return repr(data).removeprefix("<Counts: ").removesuffix(">") + "."
    ends = [f"{end:.10g}" for end in data.window]
    if data.origin is not None:
        ends = [f"{date:%Y-%m-%d %H:%M:%S %Z}".strip() for date in data.to_dates(data.window)]
    earlier = "" if data.history is None else f", after {len(data.history)} earlier"
    return f"{plural(len(data), 'event')} from {ends[0]} to {ends[1]}{earlier}."


def _model(options: dict[str, Any]) -> str:
    rest = dict(options)
    if "kind" in rest:
        name = f"{_KINDS[rest.pop('kind')]} process"
        name += f" with {rest.pop('ma_marks')} MA marks" if "ma_marks" in rest else ""
    else:
        name = f"INARMA({rest.pop('p')},{rest.pop('q')})"
    flags = [flag(key) + ("" if value is True else f" {value}") for key, value in rest.items()]
    return name + (f" ({' '.join(flags)})." if flags else ".")


def _estimates(fit: Estimate, data: Events | Counts) -> Section:
    shown = fit.summary.drop(columns=["mean", "sd", "ess_tail"], errors="ignore")
    centre = "q50" if "q50" in shown else "estimate"
    forms = {"ess_bulk": ".0f", "r_hat": ".3f"}
    order = [centre, *shown.columns.drop(centre)]
    table = pd.DataFrame(
        {c: [number(v, forms.get(c)) for v in shown[c]] for c in order}, shown.index
    )
    table["meaning"] = [meaning(str(label), value, data) for label, value in shown[centre].items()]
    return Section("Estimates", [fit.method], table.rename(columns=_HEADINGS))


def _modes(modes: pd.DataFrame) -> Section:
    forms = {"weight": ".0%", "log_likelihood": ".2f", "log_posterior": ".2f", "starts": ".0f"}
    table = {c: [number(value, forms.get(c)) for value in modes[c]] for c in modes.columns[:10]}
    line = "Each is a different explanation of the data, and the data do not settle between them."
    if "weight" in modes and modes["weight"].isna().all():
        line = "Each is a different explanation of the data. Their weights are not known."
    return Section("Modes", [line], pd.DataFrame(table, modes.index))


def _shares(origins: pd.DataFrame, options: dict[str, Any]) -> Section:
    totals = origins[["immigrant", "ma", "ar"]].dropna().sum()
    outside, ma, ar = totals / totals.sum()
    first = "background" if options.get("hidden_immigrants") else "immigrants"
    line = (
        f"{outside:.1%} {first} (from outside), {ma:.1%} MA offspring (the burst after an "
        f"immigrant), {ar:.1%} AR offspring (self-excitation)."
    )
    return Section("Where the events came from", [line])


def _comparison(table: pd.DataFrame, own: str) -> Section:
    shown = table[["log_likelihood", "parameters", "delta_aic", "bic", "held_out"]]
    forms = {"parameters": ".0f"}
    text = {c: [number(value, forms.get(c, ".1f")) for value in shown[c]] for c in shown}
    names = pd.Index([name + " *" * (name == own) for name in table.index], name="model")
    best, close = table.index[0], list(table.index[1:][table["delta_aic"].iloc[1:] < 2])
    verdict = f"AIC prefers {best}" + (f", with {' and '.join(close)} as good" if close else "")
    if table["held_out"].notna().any():
        verdict += f"; {table['held_out'].idxmax()} predicts the last fifth of the data best"
    lines = [f"{verdict}. Each is at its maximum likelihood, and * is the model above."]
    if noisy := [f"{name} {error:.2g}" for name, error in table["stderr"].items() if error > 0]:
        lines.append(f"Monte Carlo error of the log-likelihood: {', '.join(noisy)}.")
    headed = pd.DataFrame(text, names).rename(columns=_SCORES | {"bic": "BIC"})
    return Section("Comparison", lines, headed)


def _residuals(checks: Any) -> Section:
    tests = {"their distribution": checks.ks_pvalue, "their independence": checks.serial_pvalue}
    failed = [name for name, p in tests.items() if p < 0.05]
    verdict = "Neither test rejects the model at the 5% level."
    if failed:
        verdict = f"The model misses something: the residuals fail on {' and '.join(failed)}."
    line = (
        f"Kolmogorov-Smirnov p = {number(checks.ks_pvalue)}; Ljung-Box p = "
        f"{number(checks.serial_pvalue)} at {plural(checks.lags, 'lag')}. {verdict}"
    )
    return Section("Residual tests", [line])


def _doubts(fit: Estimate, data: Events | Counts) -> list[str]:
    """Return the ways in which the record is too short for the estimates."""
    notes, centres = [], fit.summary["q50" if "q50" in fit.summary else "estimate"]
    for side, ratio in (("ma", "gamma"), ("ar", "eta")):
        if isinstance(data, Events) and centres.get(f"{side}_scale", 0) > np.ptp(data.window):
            notes.append(
                f"The {side.upper()} delays are longer than the whole record, so that part stands "
                f"in for a rising rate and not for clusters. Do not read {ratio}, {side}_scale or "
                "the shares of events literally. Try --trend 3, or a simpler --kind."
            )
    if len(data) < 10 * len(centres):
        notes.append(f"{plural(len(data), 'value')} cannot say much about so many parameters.")
    return notes


def sections(
    data: Events | Counts,
    options: dict[str, Any],
    fit: Estimate,
    origins: pd.DataFrame | None,
    checks: Any,
    ranked: tuple | None,
    notes: list[str],
) -> list[Section]:
    """Return all that there is to say of a fit. Parts that could not be had are None."""
    parts = [Section("", [describe(data), f"Model: {_model(options)}"]), _estimates(fit, data)]
    if len(fit.modes) > 1:
        parts.append(_modes(fit.modes))
    if origins is not None:
        parts.append(_shares(origins, options))
    if ranked is not None:
        parts.append(_comparison(*ranked[:2]))
    if checks is not None:
        parts.append(_residuals(checks))
    notes = [*notes, *_doubts(fit, data)]
    return parts + ([Section(NOTES, list(dict.fromkeys(notes)))] if notes else [])
