"""The links between types on the other side of the question of common shocks."""

import numpy as np
import pandas as pd

from pymc_armapp.analysis.network import normal_network
from pymc_armapp.core.components import Candidate
from pymc_armapp.core.family import Family
from pymc_armapp.workflow.choosing.ranking import Ranking
from pymc_armapp.workflow.choosing.trials import Plan, run_trial


def shares_shocks(model: Candidate) -> bool:
    """Tell whether a model has bursts that fall on several types."""
    return model.bursts and model.options.get("bursts") != "own"


def of_rival(
    family: Family, model: Candidate, ranking: Ranking | None, seed: int
) -> pd.DataFrame | None:
    """Return a plain Hawkes process's links, or for a model without bursts the best one's with."""
    trials = [] if ranking is None else ranking.trials
    rival = next((own for own in trials if shares_shocks(own.candidate)), None)
    if model.bursts:
        plain = family.read({"kind": "hawkes"})
        known = [trial.peaks[0] for trial in trials if trial.candidate.key == plain.key]
        rival = run_trial(family.data, plain, Plan(0 if known else 2, known, -np.inf), seed)
    if rival is None or not rival.draws:
        return None
    found = normal_network(rival.conditioned, rival.draws, np.random.default_rng(seed))
    return found.set_index("parent")
