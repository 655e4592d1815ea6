"""A fit in plain words and small tables, for the terminal and the report alike."""

import re
from collections.abc import Mapping
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from pymc_armapp.analysis.parameter_draws import Fitted, ParameterDraws
from pymc_armapp.analysis.residuals import Residuals
from pymc_armapp.baselines import rate_at
from pymc_armapp.data import Counts
from pymc_armapp.data.arguments import sequence_names, sequences_in
from pymc_armapp.data.axis import _NAMES, _SECONDS
from pymc_armapp.data.messages import plural
from pymc_armapp.data.types import all_names
from pymc_armapp.point_process.ready_made import has_types
from pymc_armapp.workflow import findings
from pymc_armapp.workflow.estimate import Estimate
from pymc_armapp.workflow.options import Data, Options, absent_parts, are_counts, flag, has_bursts

ANSWER, FOUND, NOTES = "Answer", "What was found", "Notes"
LINKS = "Links between types"
UNDECIDED = "The data cannot tell whether there are bursts"
CUT_SHORT = "The search was interrupted"
NONE_PASSES = "No candidate passes the residual tests."
BEST_FAILS = "The best candidate fails the residual tests."
MODEL_FAILS = "The model fails the residual tests, so its shares may be far from the truth."
ASSUMED = (
    "The shares assume this model. Bursts can stand in for a heavy tail, a trend, a cycle or large "
    "marks that it lacks; `search=True` weighs those."
)
#: The notes that are said before the answer.
_FIRST = (CUT_SHORT, UNDECIDED, NONE_PASSES, BEST_FAILS, MODEL_FAILS, "The events are more regular")
#: Between these probabilities of bursts, the data do not decide.
_UNSURE = 0.2, 0.8
#: Nor do they if bursts are unlikely, but the interval of their share still reaches this.
_MUCH = 0.25
#: The level of each residual test.
LEVEL = 0.01
_SHOWN = 8
#: The lead in AIC of a rival that is named beside the answer.
_MUCH_BETTER = 10
#: A rate that starts at this multiple of its usual level has fallen steeply.
_STEEP = 4
_KINDS = {"arma": "ARMA", "hawkes": "Hawkes", "neyman-scott": "Neyman-Scott", "poisson": "Poisson"}
_MEANINGS = {
    "mu": "immigrants per {unit}",
    "gamma": "MA offspring per immigrant",
    "eta": "AR offspring per event",
    "burst_shares": "share of each burst",
    "background": "events with no parent per {unit}",
    "mark_effect": "log AR offspring per unit of mark",
    "eta_in_record": "AR offspring per event, within the record's length",
    "step_levels": "log level of mu in stretch {lag}",
    "season_levels": "log level of mu in part {lag} of the cycle",
    "trend": "spline weight in log mu",
    "season": "cosine or sine weight in log mu",
    "theta": "MA offspring per immigrant at lag {lag}",
    "phi": "AR offspring per count at lag {lag}",
    "alpha": "dispersion of innovations; large is Poisson",
    "dispersion": "of the counts; large is Poisson",
    "feedback": "share of the AR rate left a step later",
    "fast": "further AR offspring per count, at lag 1 alone",
    "transmission_season": "cosine or sine weight in log transmission",
    "transmission_trend": "rise of the trend in log transmission",
    "effects": "change in log mu per unit of {covariate}",
    "coupling": "offspring per case in another series, per unit of weight",
    "scale": "{side} delay in {units}",
    "shape": "shape of the {side} delays",
    "slow_share": "share of slow {side} delays",
    "slow_excess": "slow over fast {side} scale, less 1",
    "steps": "step in the log {side} bin weights",
    "weights": "share of {side} delays in bin {lag}",
    "mark_shape": "shape of the {side} marks",
    "mark_sigma": "log spread of the {side} marks",
}
#: The parameters of counts that have an index only if each series has its own.
_SCALARS = ("mu", "alpha", "dispersion", "feedback", "fast")
_HEADINGS = {"q05": "5%", "q50": "median", "q95": "95%", "ess_bulk": "ESS", "r_hat": "R-hat"}
_ORIGINS = {"immigrant": "immigrants", "ma": "MA", "ar": "AR", "coupling": "others"}
_SCORES = {"log_likelihood": "log-likelihood", "delta_aic": "AIC - best", "held_out": "held out"}


class Section(NamedTuple):
    """A title, a table of text with its first column for names, and the sentences beneath it."""

    title: str
    lines: list[str]
    table: pd.DataFrame | None = None


class Answer(NamedTuple):
    """The shares, the probability of bursts, any rivals, and the name of a given model in them."""

    shares: pd.DataFrame
    probability: float
    table: pd.DataFrame | None
    name: str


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


def duration(value: float, unit: str | None) -> str:
    """Write a length of time, with its unit if that is known."""
    name = _NAMES.get(str(unit).strip().lower())
    return _in_round_units(value, unit)[2:-1] or number(value) + (f" {name}s" if name else "")


def meaning(label: str, value: float, data: Data, options: Mapping) -> str:
    """Say what a parameter is, in the data's units."""
    name, _, indices = label.rstrip("]").partition("[")
    index = [int(own) for own in indices.split(",") if own]
    names, first = [*map(str, sequence_names(data))], sequences_in(data)[0]
    if name == "coupling" and index:
        return f"offspring in {names[index[0]]} per case in {names[index[1]]}"
    side, name = (name[:2], name[3:]) if name[:3] in ("ma_", "ar_") else ("", name)
    unit = "step" if isinstance(first, Counts) else first.unit
    unit = _NAMES.get(str(unit).strip().lower(), unit)
    words = _MEANINGS.get(name.rstrip("_0123456789"), "")
    if isinstance(first, Counts) and name == "trend":
        words = "rise of the trend in log mu"
    elif name == "mu" and len(getattr(first, "gaps", ())):
        words += " of recording" + f" ({number(value / 24)} an hour)" * (unit == "day")
    elif name == "mu" and options.get("exposure"):
        words += " and unit of exposure"
    words = words.format(
        unit=unit or "unit of time",
        units=f"{unit}s" if unit in _SECONDS else unit or "units of time",
        side=side.upper(),
        lag=index[-1] + 1 if index else 1,
        covariate=name == "effects" and list(options["covariates"])[index[-1]],
    )
    if index and name in ("mu", "gamma", "burst_shares") and has_types(sequences_in(data)):
        types = all_names(events.type_names for events in sequences_in(data))
        words += ", of type " + " from ".join(str(types[own]) for own in index)
    if options.get("own") and len(index) > (name not in _SCALARS):
        words += f", in {names[index[0]]}"
    return words + (_in_round_units(value, unit) if name == "scale" else "")


def describe(data: Data) -> str:
    """Say what the data are."""
    first = sequences_in(data)[0]
    source = f" Read: {first._source}." if first._source else ""
    if isinstance(data, (list, dict)):
        size = plural(sum(map(len, sequences_in(data))), "count" if are_counts(data) else "event")
        return f"{size} in {plural(len(data), 'sequence')}.{source}"
    if isinstance(data, Counts):
        return (
            repr(data).removeprefix("<Counts: ").removesuffix(">").partition(";")[0] + f".{source}"
        )
    ends = [f"{end:.10g}" for end in data.window]
    if data.origin is not None:
        ends = [f"{date:%Y-%m-%d %H:%M:%S %Z}".strip() for date in data.to_dates(data.window)]
    more = "" if data.history is None else f", after {len(data.history)} earlier"
    if len(data.gaps):
        shut = 1 - data.exposure / (data.window[1] - data.window[0])
        more += f", with {shut:.0%} of that time in {plural(len(data.gaps), 'gap')}"
        more += " (outside opening hours)" * (data.open is not None)
    types = "" if data.type_names is None else f" of {plural(len(data.type_names), 'type')}"
    return f"{plural(len(data), 'event')}{types} from {ends[0]} to {ends[1]}{more}.{source}"


def _flags(name: str, value: object) -> list[str]:
    """Spell an option as the command takes it."""
    if name == "covariates":
        return [f"--covariate {own}" for own in cast(dict, value)]
    if name in ("exposure", "coupling") and isinstance(value, list):
        return [f"{flag(name)} {'COLUMN' if name == 'exposure' else 'FILE'}"]
    if value is False or (name == "own" and value is True):
        return ["--own all" if value else flag(f"no_{name}")]
    if isinstance(value, float):
        return [f"{flag(name)} {value:.12g}"]
    if not isinstance(value, list):
        return [flag(name) + ("" if value is True else f" {value}")]
    if name in ("period", "harmonics", "cycle_levels", "own") or isinstance(value[0], list):
        return [text for own in value for text in _flags(name, True if own == [] else own)]
    return [" ".join([flag(name), *(f"{time:.12g}" for time in value)])]


def model(options: Options) -> str:
    """Name a model, with the flags that give it."""
    rest = dict(options)
    if "kind" in rest:
        name = f"{_KINDS[str(rest.pop('kind'))]} process"
        if marks := rest.pop("ma_marks", None):
            name += f" with {marks} MA marks"
        elif has_bursts(options):
            rest["ma_marks"] = "none"
    else:
        name = f"INARMA({rest.pop('p')},{rest.pop('q')})"
    flags = [text for key, value in rest.items() for text in _flags(key, value)]
    return name + (f" ({' '.join(flags)})." if flags else ".")


def chance(probability: float) -> str:
    """Write a probability, which is never quite 0 or 1."""
    if np.isnan(probability):
        return "-"
    if 0.005 <= probability <= 0.995:
        return f"{probability:.0%}"
    return "under 1%" if probability < 0.5 else "over 99%"


def is_undecided(probability: float, most: float) -> bool:
    """Tell whether the data leave bursts open, given the upper bound on their share."""
    return probability < _UNSURE[1] and (probability > _UNSURE[0] or most > _MUCH)


def undecided(probability: float, shares: pd.DataFrame) -> list[str]:
    """Return a note if the data do not settle whether there are bursts."""
    most = shares.loc["ma", "upper"]
    note = (
        f"{UNDECIDED}: their probability is {chance(probability)}, and they could make up "
        f"{most:.0%} of the events. The shares average over both explanations, so read their "
        "intervals."
    )
    return [note] if is_undecided(probability, most) else []


def _verdict(answer: Answer) -> list[str]:
    probability = answer.probability
    if np.isnan(probability) or answer.table is None:
        return [
            "The shares assume the model below, which was not weighed against trends, cycles or "
            "heavy tails."
        ]
    if answer.table["bursts"].nunique() == 1:
        return ["Models with and without bursts were not both fitted, so the shares assume one."]
    if undecided(probability, answer.shares):
        return []
    words = "There are bursts" if probability > 0.5 else "There is no evidence of bursts"
    return [f"{words}: their probability is {chance(probability)}."]


def _small_print(answer: Answer, options: Options) -> list[str]:
    """Say what a share of zero does not mean, and if a given model lost badly."""
    if not np.isnan(answer.probability):
        unseen = (
            "Bursts that are too faint or too crowded to stand out count as self-excitation, and "
            "so can those of a shock that was not itself recorded."
        )
        return [unseen] * (answer.probability < _UNSURE[0])
    absent = absent_parts(options).keys()
    lines = [
        f"This model has no {part}, so that share is 0 by assumption."
        for part, names in (("bursts", {"gamma", "theta"}), ("self-excitation", {"eta", "phi"}))
        if absent & names
    ]
    table = answer.table
    if table is not None and (gap := table["delta_aic"].get(answer.name, 0)) > _MUCH_BETTER:
        lines.append(f"The model {table.index[0]} fits much better, by {gap:.0f} in AIC.")
    return lines


def _answer(answer: Answer, options: Options, notes: list[str]) -> Section:
    lines = [note for note in notes if note.startswith(_FIRST)] + _verdict(answer)
    if not answer.shares["estimate"].isna().any():
        hidden = options.get("hidden_immigrants")
        first, cause = ("background", "unrecorded shocks") if hidden else ("immigrants", "those")
        origins = (
            f"came from outside ({first}, ",
            f"in bursts after {cause} (MA offspring, ",
            "from self-excitation (AR offspring, ",
            "from the other series (coupling, ",
        )
        parts = [
            f"{row.estimate:.0%} {words}{100 * row.lower:.0f} to {row.upper:.0%})"
            for row, words in zip(answer.shares.itertuples(), origins, strict=False)
        ]
        lines.append(f"Of the events, {findings.joined(parts)}. The ranges are 90% intervals.")
        lines += _small_print(answer, options)
    return Section(ANSWER, lines)


def _candidates(table: pd.DataFrame, chosen: str) -> Section:
    sides = table.drop_duplicates("bursts").index
    shown = table[(np.arange(len(table)) < _SHOWN) | table.index.isin([*sides, chosen])]
    text = {"weight": shown["weight"].map(chance)}
    text |= {_ORIGINS[c]: shown[c].map("{:.0%}".format) for c in _ORIGINS if c in shown}
    text["log-likelihood"] = shown["log_likelihood"].map("{:.1f}".format)
    names = shown.index + np.where(shown["ridge"], " ~", "")
    names += np.where(shown.index == chosen, " *", "")
    which = "the best" if chosen == table.index[0] else "simpler than the best, and fits as well"
    line = (
        f"The best {len(shown)} of {plural(len(table), 'model')}. A weight is the model's "
        f"probability given the data, and the shares are at its best fit. * is {which}. A model "
        "can fit as well and still lose, if its extra parts only mimic a simpler one."
    )
    ridge = "~ marks a likelihood with a ridge, along which the climb was stopped early."
    frame = pd.DataFrame(text).set_axis(names.rename("model"))
    return Section("Candidates", [line, *[ridge] * int(shown["ridge"].any())], frame)


def _estimates(fit: Estimate, data: Data, options: Options) -> Section:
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
    table["meaning"] = [meaning(str(k), value, data, options) for k, value in shown[centre].items()]
    return Section(
        "Estimates", [f"Model: {model(options)}", fit.method], table.rename(columns=_HEADINGS)
    )


def _modes(modes: pd.DataFrame) -> Section:
    forms = {"weight": ".0%", "log_likelihood": ".2f", "log_posterior": ".2f", "starts": ".0f"}
    table = {c: [number(value, forms.get(c)) for value in modes[c]] for c in modes.columns[:10]}
    line = "Each is a different explanation of the data, and the data do not settle between them."
    if "weight" in modes and modes["weight"].isna().all():
        line = "Each is a different explanation of the data. Their weights are not known."
    return Section("Modes", [line], pd.DataFrame(table, modes.index))


def _comparison(table: pd.DataFrame, own: str) -> Section:
    shown = table[["log_likelihood", "parameters", "delta_aic", "bic", "held_out"]]
    forms = {"parameters": ".0f"}
    text = {c: [number(value, forms.get(c, ".1f")) for value in shown[c]] for c in shown}
    names = pd.Index([name + " *" * (name == own) for name in table.index], name="model")
    best, close = table.index[0], list(table.index[1:][table["delta_aic"].iloc[1:] < 2])
    verdict = f"AIC prefers {best}" + (f", with {' and '.join(close)} as good" if close else "")
    if table["held_out"].notna().any():
        scores = table["held_out"]
        tied = findings.joined([*scores.index[scores > scores.max() - 2]])
        verdict += f". The last fifth of the data is predicted best, to within 2, by {tied}"
    lines = [f"{verdict}. Each is at its maximum likelihood, and * is the model above."]
    if noisy := [f"{name} {error:.2g}" for name, error in table["stderr"].items() if error > 0]:
        lines.append(f"Monte Carlo error of the log-likelihood: {', '.join(noisy)}.")
    headed = pd.DataFrame(text, names).rename(columns=_SCORES | {"bic": "BIC"})
    return Section("Comparison", lines, headed)


def failed_tests(checks: Residuals) -> list[str]:
    """Name what the residuals fail on."""
    tests = {"their distribution": checks.ks_pvalue, "their independence": checks.serial_pvalue}
    return [name for name, p in tests.items() if p < LEVEL]


def _residuals(checks: Residuals) -> Section:
    verdict = f"Neither test rejects the model at the {LEVEL:.0%} level."
    if failed := failed_tests(checks):
        verdict = f"The model misses something: the residuals fail on {' and '.join(failed)}."
    line = (
        f"Kolmogorov-Smirnov p = {number(checks.ks_pvalue)}; Ljung-Box p = "
        f"{number(checks.serial_pvalue)} at {plural(checks.lags, 'lag')}. {verdict}"
    )
    return Section("Residual tests", [line])


def doubts(fit: Estimate, data: Data) -> list[str]:
    """Return the ways in which the record is too short for the estimates, or ill suited to them."""
    notes, centres, records = [], fit.centres, sequences_in(data)
    span = np.inf if are_counts(data) else max(np.ptp(events.window) for events in records)
    for side, ratio in (("ma", "gamma"), ("ar", "eta")):
        if centres.get(f"{side}_scale", 0) > span:
            notes.append(
                f"The {side.upper()} delays are longer than the whole record, so that part stands "
                f"in for a rising rate and not for clusters. Do not read {ratio}, {side}_scale or "
                "the shares of events literally. Try `trend=3`, or a simpler `kind`."
            )
    if (size := sum(map(len, records))) < 10 * len(centres):
        notes.append(f"{plural(size, 'value')} cannot say much about so many parameters.")
    if len({getattr(own, "origin", None) for own in records}) > 1:
        notes.append(
            "The sequences count their times from different dates, so a trend or a cycle is one in "
            "the time since each began, and not in the calendar."
        )
    return notes


def earlier_cause(fit: Fitted) -> list[str]:
    """Return a note if the rate of immigrants falls away from the start, as aftershocks do."""
    if "trend" not in fit.model.named_vars or isinstance(sequences_in(fit.data)[0], Counts):
        return []
    (first, *_), *_ = ParameterDraws(fit, posterior_draws=1)
    events = first.in_continuous_time("A trend")
    rates = rate_at(events.immigration_factors()[0], np.linspace(*events.window, num=100))
    if rates[0] < _STEEP * max(np.median(rates), rates[20:].max() / 2):
        return []
    if sequences_in(fit.data)[0].history:
        return [
            "The rate of immigrants falls steeply from the start. One sequence can hardly tell "
            "that from the offspring of its history, so those may count as coming from outside. If "
            "you know that the rate from outside is steady, give `trend=0` with `search=True`."
        ]
    return [
        "The rate of immigrants falls steeply from the start, as it would after a cause that came "
        "before the record, such as a mainshock. Its offspring then count as coming from outside. "
        "If you know of one, add it to the events."
    ]


def sections(
    answer: Answer,
    data: Data,
    options: Options,
    fit: Estimate,
    checks: Residuals | None,
    notes: list[str],
) -> list[Section]:
    """Return all that there is to say of a fit, beginning with the answer."""
    table, record = answer.table, sequences_in(data)[0]
    parts = [Section("", [describe(data)]), _answer(answer, options, notes)]
    searched = table is not None and not np.isnan(answer.probability)
    if table is not None and searched:
        parts += [Section(FOUND, findings.lines(table, answer.name, options, record))]
        parts += [_candidates(table, answer.name)]
    parts.append(_estimates(fit, data, options))
    if len(fit.modes) > 1:
        parts.append(_modes(fit.modes))
    if table is not None and not searched:
        parts.append(_comparison(table, answer.name))
    if checks is not None:
        parts.append(_residuals(checks))
    rest = [note for note in dict.fromkeys(notes) if not note.startswith(_FIRST)]
    return parts + ([Section(NOTES, rest)] if rest else [])
