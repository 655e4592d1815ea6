"""What a fit says about growth: the reproduction number of counts, in words."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pymc_armapp.analysis.parameter_draws import Fitted, is_posterior
from pymc_armapp.analysis.reproduction import reproduction_draws, reproduction_table
from pymc_armapp.data.arguments import sequence_names, sequences_in
from pymc_armapp.workflow.wording import Section, chance

#: A cycle shorter than this, such as the week, is one of reporting, and is averaged out.
_SHORT_CYCLE = 12
#: A stationary model with this many AR offspring a case is pressing on its bound.
_AT_BOUND = 0.97


def table_of(fit: Fitted, options: Mapping, seed: int) -> pd.DataFrame | None:
    """Return the longest series' reproduction number, if the model has one."""
    if "p" not in options or not (options["p"] or options.get("coupling")):
        return None
    longest = int(np.argmax([*map(len, sequences_in(fit.data))]))
    draws = reproduction_draws(fit, sequence=sequence_names(fit.data)[longest], random_seed=seed)
    short = [own for own in np.atleast_1d(options.get("period", [])) if own < _SHORT_CYCLE]
    if short and options.get("seasonal", "mu") != "mu":
        logs = np.log(draws.clip(lower=1e-300)).rolling(round(max(short))).mean().bfill()
        draws = np.exp(logs)
    return reproduction_table(draws, not is_posterior(fit)).rename_axis(draws.index.name or "step")


def _label(label: object) -> str:
    if isinstance(label, (int, np.integer)):
        return f"step {label}"
    return str(label).removesuffix(" 00:00:00")


def section(table: pd.DataFrame, options: Mapping) -> Section:
    """Say what the reproduction number is, and whether the counts are growing."""
    now, estimate = table.iloc[-1], table["estimate"]
    value = f"{now['estimate']:.2f} ({now['lower']:.2f} to {now['upper']:.2f})"
    whose = "of the coupled series" if options.get("coupling") else "(AR offspring of one case)"
    lines = [f"The reproduction number {whose} is {value}."]
    if np.ptp(estimate) > 0.005:
        lines = [
            f"At the end of the record the reproduction number {whose} is {value}. It was highest, "
            f"{estimate.max():.2f}, at {_label(estimate.idxmax())}, and lowest, "
            f"{estimate.min():.2f}, at {_label(estimate.idxmin())}."
        ]
    if options.get("stationary", True):
        lines.append("This model assumes that the counts do not grow by themselves.")
    else:
        growing = chance(now["growing"])
        lines.append(f"Above 1 the counts grow by themselves; the chance of that is {growing}.")
    return Section("Growth", lines)


def doubts(options: Mapping, centres: pd.Series) -> list[str]:
    """Return a note if a model that may not grow is held back by that."""
    if "p" not in options or not options.get("stationary", True) or options.get("own"):
        return []
    offspring = centres.filter(regex=r"^phi\[").sum() / (1 - centres.get("feedback", 0))
    offspring += centres.get("fast", 0)
    note = (
        "The AR offspring of a case are at their bound of 1, so the counts may be growing, which "
        "this model cannot. Its forecasts would then be too low. Give `stationary=False`."
    )
    return [note] * int(offspring > _AT_BOUND)
