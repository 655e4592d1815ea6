"""The tables beneath the answer: candidates, estimates, modes and residual tests."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from pymc_armapp.analysis.residuals import Residuals
from pymc_armapp.core.components import Candidate, Options
from pymc_armapp.core.family import Family
from pymc_armapp.core.flags import flag
from pymc_armapp.core.protocols import ORIGIN_WORDS
from pymc_armapp.core.tuning import TEST_LEVEL
from pymc_armapp.data.messages import plural
from pymc_armapp.data.writing import chance, joined, number
from pymc_armapp.workflow.answer.estimate import Estimate
from pymc_armapp.workflow.answer.weighing import failed_tests
from pymc_armapp.workflow.report.layout import Section

_SHOWN = 8
_HEADINGS = {"q05": "5%", "q50": "median", "q95": "95%", "ess_bulk": "ESS", "r_hat": "R-hat"}
_SCORES = {"log_likelihood": "log-likelihood", "delta_aic": "AIC - best", "held_out": "held out"}


def _flags(name: str, value: object) -> list[str]:
    """Spell an option as the command takes it."""
    if isinstance(value, Mapping):
        return [f"--covariate {own}" for own in value]
    if name in ("exposure", "coupling") and isinstance(value, list):
        return [f"{flag(name)} {'COLUMN' if name == 'exposure' else 'FILE'}"]
    if value is False or (name == "own" and value is True):
        return ["--own all" if value else flag(f"no_{name}")]
    if value is None:
        return [f"{flag(name)} none"]
    if isinstance(value, float):
        return [f"{flag(name)} {value:.12g}"]
    if not isinstance(value, list):
        return [flag(name) + ("" if value is True else f" {value}")]
    if name in ("period", "harmonics", "cycle_levels", "own", "activity") or isinstance(
        value[0], list
    ):
        return [text for own in value for text in _flags(name, True if own == [] else own)]
    return [" ".join([flag(name), *(f"{time:.12g}" for time in value)])]


def as_flags(options: Options) -> str:
    """Return the flags that give a model."""
    return " ".join(text for name, value in options.items() for text in _flags(name, value))


def candidates(table: pd.DataFrame, chosen: str) -> Section:
    """List the models of most weight."""
    table = table.sort_values("weight", ascending=False, kind="stable")
    sides = table.drop_duplicates("bursts").index
    shown = table[(np.arange(len(table)) < _SHOWN) | table.index.isin([*sides, chosen])]
    text = {words: shown[c].map("{:.0%}".format) for c, words in ORIGIN_WORDS.items() if c in shown}
    text["log-likelihood"] = shown["log_likelihood"].map("{:.1f}".format)
    text["model has"] = shown["description"] + np.where(shown.index == chosen, " (chosen)", "")
    line = (
        f"The best {len(shown)} of {plural(len(table), 'model')}, with their shares at their best "
        "fit. A weight is the model's part in the answer. A model can fit as well and still lose, "
        "if its extra parts only mimic a simpler one."
    )
    return Section(
        "Candidates", [line], pd.DataFrame(text).set_axis(pd.Index(shown["weight"].map(chance)))
    )


def estimates(fit: Estimate, family: Family, model: Candidate) -> Section:
    """List the chosen model's parameters, each with its meaning."""
    shown = fit.summary.drop(columns=["mean", "sd", "ess_tail"], errors="ignore")
    # A free matrix of coupling shows its links, and has only zeros on its diagonal.
    # A matrix of links between types has a section of its own.
    hidden = r"links|coupling\[(\d+), \1]|eta\["
    shown = shown.drop([own for own in shown.index if re.match(hidden, own)])
    centre = "q50" if "q50" in shown else "estimate"
    forms = {"ess_bulk": ".0f", "r_hat": ".3f"}
    order = [centre, *shown.columns.drop(centre)]
    table = pd.DataFrame(
        {c: [number(v, forms.get(c)) for v in shown[c]] for c in order}, shown.index
    )
    table["meaning"] = [
        family.meaning(
            model, label.partition("[")[0], [*map(int, re.findall(r"(?<=[\[, ])\d+", label))], value
        )
        for label, value in shown[centre].items()
    ]
    terms = (
        "In the terms of Wheatley, Schatz and Sornette, which the variables and the CSV files use, "
        "events from outside are immigrants, bursts are MA offspring, and self-excitation gives AR "
        "offspring."
    )
    return Section(
        "Estimates",
        [f"These flags give the model: {as_flags(family.stated(model))}", fit.method, terms],
        table.rename(columns=_HEADINGS),
    )


def modes(modes: pd.DataFrame) -> Section:
    """List the rival peaks of the chosen model."""
    forms = {"weight": ".0%", "log_likelihood": ".2f", "log_posterior": ".2f", "starts": ".0f"}
    table = {c: [number(value, forms.get(c)) for value in modes[c]] for c in modes.columns[:10]}
    line = "Each is a different explanation of the data, and the data do not settle between them."
    if "weight" in modes and modes["weight"].isna().all():
        line = "Each is a different explanation of the data. Their weights are not known."
    return Section("Modes", [line], pd.DataFrame(table, modes.index))


def comparison(table: pd.DataFrame, own: str) -> Section:
    """Rank a given model against the plain ones."""
    shown = table[["log_likelihood", "parameters", "delta_aic", "bic", "held_out"]]
    forms = {"parameters": ".0f"}
    text = {c: [number(value, forms.get(c, ".1f")) for value in shown[c]] for c in shown}
    names = pd.Index([name + " *" * (name == own) for name in table.index], name="model")
    best, close = table.index[0], list(table.index[1:][table["delta_aic"].iloc[1:] < 2])
    verdict = f"AIC prefers {best}" + (f", with {' and '.join(close)} as good" if close else "")
    if table["held_out"].notna().any():
        scores = table["held_out"]
        tied = joined([*scores.index[scores > scores.max() - 2]])
        verdict += f". The last fifth of the data is predicted best, to within 2, by {tied}"
    lines = [f"{verdict}. Each is at its maximum likelihood, and * is the model above."]
    if noisy := [f"{name} {error:.2g}" for name, error in table["stderr"].items() if error > 0]:
        lines.append(f"Monte Carlo error of the log-likelihood: {', '.join(noisy)}.")
    headed = pd.DataFrame(text, names).rename(columns=_SCORES | {"bic": "BIC"})
    return Section("Comparison", lines, headed)


def residuals(checks: Residuals) -> Section:
    """Give the residual tests."""
    verdict = f"Neither test rejects the model at the {TEST_LEVEL:.0%} level."
    if failed := failed_tests(checks):
        verdict = f"The model misses something: the residuals fail on {' and '.join(failed)}."
    line = (
        f"Kolmogorov-Smirnov p = {number(checks.ks_pvalue)}; Ljung-Box p = "
        f"{number(checks.serial_pvalue)} at {plural(checks.lags, 'lag')}. {verdict}"
    )
    return Section("Residual tests", [line])
