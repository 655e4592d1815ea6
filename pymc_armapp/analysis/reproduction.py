"""Whether counts are growing."""

import numpy as np
import pandas as pd
import pymc as pm

from pymc_armapp.analysis.parameter_draws import DataLike, ParameterDraws, Source, unwrapped
from pymc_armapp.data.arguments import Seed, tails
from pymc_armapp.inference.em.result import MCEMResult

_DRAWS = 400
#: The series times draws that an answer rests on, where there are many series.
_BUDGET = 2000


def reproduction_draws(
    source: Source,
    data: DataLike | None = None,
    sequence: int | str | None = None,
    model: pm.Model | None = None,
    var_name: str | None = None,
    random_seed: Seed = None,
) -> pd.DataFrame:
    """Return the reproduction number with a row a step and a column a draw."""
    centre = next(iter(ParameterDraws(source, data, model, var_name, 1)))
    count, points = int(np.clip(_BUDGET // len(centre), 40, _DRAWS)), None
    if isinstance(estimate := unwrapped(source), MCEMResult):
        points = [estimate.params, *estimate._nearby(count, np.random.default_rng(random_seed))]
    found = ParameterDraws(source, data, model, var_name, count, points)
    draws, own = found.pick(0 if centre[0].linked else sequence, "ap.reproduction")
    values = [one.in_steps("ap.reproduction").reproduction() for one in draws]
    return pd.DataFrame(np.column_stack(values), own.index)


def reproduction_table(draws: pd.DataFrame, at_first: bool, prob: float = 0.9) -> pd.DataFrame:
    """Summarise some draws. The estimate is their median, or ``at_first`` the first of them."""
    lower, upper, median = np.quantile(draws, [*tails(prob), 0.5], axis=1)
    estimate = draws.iloc[:, 0].to_numpy() if at_first else median
    columns = {"estimate": estimate, "lower": np.minimum(lower, estimate)}
    columns |= {
        "upper": np.maximum(upper, estimate),
        "growing": (draws > 1).mean(axis=1).to_numpy(),
    }
    return pd.DataFrame(columns, draws.index)


def reproduction(
    source: Source,
    data: DataLike | None = None,
    *,
    prob: float = 0.9,
    sequence: int | str | None = None,
    model: pm.Model | None = None,
    var_name: str | None = None,
    random_seed: Seed = None,
) -> pd.DataFrame:
    """Return the reproduction number of counts at each step: the AR offspring of one case.

    It is ``transmission * sum(phi) / (1 - feedback)``, and the counts grow while it is above 1.
    For coupled series it is that of them all, the spectral radius of their matrix of offspring. A
    generation here is the model's own lag. Unless that is the disease's generation interval, only
    the side of 1 that the number lies on can be compared with other estimates.

    Parameters
    ----------
    source : Fit, TensorVariable, MCEMResult or posterior
    data : Counts, array_like or a list of them, optional
        By default a fit's own.
    prob : float, default 0.9
        The mass of the intervals.
    sequence : int or str, optional
        Which of several series that are not coupled.
    model, var_name, random_seed
        As for `log_likelihood`.

    Returns
    -------
    pandas.DataFrame
        One row a step: the ``estimate``, its ``lower`` and ``upper`` bounds, and in ``growing`` the
        probability that it is above 1.

    Examples
    --------
    >>> dist = ap.INARMA.dist(mu=1, phi=0.6, feedback=0.5)
    >>> ap.reproduction(dist, [3, 4, 6])["estimate"].tolist()
    [1.2, 1.2, 1.2]
    """
    draws = reproduction_draws(source, data, sequence, model, var_name, random_seed)
    return reproduction_table(draws, isinstance(unwrapped(source), MCEMResult), prob)
