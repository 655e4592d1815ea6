"""What a fit says about growth: the reproduction number of counts, in words."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pymc_armapp.analysis.parameter_draws import Fitted, is_posterior
from pymc_armapp.analysis.reproduction import reproduction_draws, reproduction_table
from pymc_armapp.data.arguments import sequence_names, sequences_in
from pymc_armapp.data.writing import chance, moment
from pymc_armapp.workflow.report.layout import Section


def table_of(fit: Fitted, cycle: int, seed: int) -> pd.DataFrame:
    """Return the longest series' reproduction number, averaged over a ``cycle`` of steps."""
    longest = int(np.argmax([*map(len, sequences_in(fit.data))]))
    draws = reproduction_draws(fit, sequence=sequence_names(fit.data)[longest], random_seed=seed)
    if cycle > 1:
        draws = np.exp(np.log(draws.clip(lower=1e-300)).rolling(cycle).mean().bfill())
    return reproduction_table(draws, not is_posterior(fit)).rename_axis(draws.index.name or "step")


def section(table: pd.DataFrame, options: Mapping) -> Section:
    """Say what the reproduction number is, and whether the counts are growing."""
    now, estimate = table.iloc[-1], table["estimate"]
    value = f"{now['estimate']:.2f} ({now['lower']:.2f} to {now['upper']:.2f})"
    whose = "of the coupled series" if options.get("coupling") else "(cases set off by one)"
    lines = [f"In the chosen model the reproduction number {whose} is {value}."]
    if np.ptp(estimate) > 0.005:
        lines = [
            f"In the chosen model the reproduction number {whose} ends at {value}. It was "
            f"highest, {estimate.max():.2f}, at {moment(estimate.idxmax())}, and lowest, "
            f"{estimate.min():.2f}, at {moment(estimate.idxmin())}."
        ]
    if options.get("stationary", True):
        lines.append("This model assumes that the counts do not grow by themselves.")
    else:
        growing = chance(now["growing"])
        lines.append(f"Above 1 the counts grow by themselves; the chance of that is {growing}.")
    return Section("Growth", lines)
