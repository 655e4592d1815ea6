"""Which types of event excite which."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import pymc as pm
import scipy

from pymc_armapp.analysis.parameter_draws import ParameterDraws, Source, unwrapped
from pymc_armapp.core.conditioned import Conditioned
from pymc_armapp.data.arguments import Seed, tails
from pymc_armapp.inference.em.result import MCEMResult

#: A link is found if its whole interval lies above this many offspring a parent.
LEAST = 0.02
_DRAWS, _NEARBY = 1000, 200


def _links(draws: Sequence[Sequence[Conditioned]]) -> np.ndarray:
    return np.array([own[0].of_types("A network").links() for own in draws])


def _table(like: Conditioned, bounds: Iterable[np.ndarray], least: float) -> pd.DataFrame:
    names = like.of_types("A network").type_names
    pairs = pd.MultiIndex.from_product([names, names], names=["parent", "child"])
    columns = zip(("estimate", "lower", "upper"), bounds, strict=True)
    table = pd.DataFrame({name: own.T.ravel() for name, own in columns}, pairs).reset_index()
    return table.assign(found=table["lower"] > least)


def normal_network(
    centre: Sequence[Conditioned],
    nearby: Sequence[Sequence[Conditioned]],
    rng: np.random.Generator,
    prob: float = 0.9,
    least: float = LEAST,
) -> pd.DataFrame:
    """Tabulate the links at a peak, with the standard errors that some draws around it imply.

    A link at zero has no standard error. Its bound is where the log-likelihood has fallen as far
    as it does at the end of a normal interval.
    """
    z, estimate = scipy.stats.norm.ppf(tails(prob)[1]), _links([centre])[0]
    error = z * estimate * np.log(np.maximum(_links(nearby), 1e-300)).std(axis=0)
    reach = np.min([one.of_types("A network").link_reach(z**2 / 2, rng) for one in centre], axis=0)
    bounds = estimate, np.maximum(estimate - error, 0), estimate + np.maximum(error, reach)
    return _table(centre[0], bounds, least)


def network(
    source: Source,
    *,
    prob: float = 0.9,
    least: float = LEAST,
    model: pm.Model | None = None,
    var_name: str | None = None,
    random_seed: Seed = 0,
) -> pd.DataFrame:
    """Return each link between types: the mean AR offspring of one type to an event of another.

    Parameters
    ----------
    source : Fit, TensorVariable, MCEMResult or posterior
        Of an `MvARMAPointProcess`. A posterior gives medians and credible intervals, and the
        result of `mcem` normal intervals that are cut at zero.
    prob : float, default 0.9
        The mass of the intervals.
    least : float, default 0.02
        The smallest link that matters. A prior on positive numbers keeps every interval above
        zero, so a link counts as found only if its interval lies above this.
    model, var_name, random_seed
        As for `log_likelihood`.

    Returns
    -------
    pandas.DataFrame
        One row for each ordered pair of types: ``parent``, ``child``, the ``estimate``, ``lower``
        and ``upper`` of eta, and whether the link is ``found``.

    Examples
    --------
    >>> kernel = ap.kernels.Exponential(scale=1)
    >>> dist = ap.MvARMAPointProcess.dist(mu=[1, 1], eta=[[0, 0], [0.4, 0]], ar_kernel=kernel)
    >>> ap.network(dist).query("found")[["parent", "child", "estimate"]].values.tolist()
    [[0.0, 1.0, 0.4]]
    """
    levels, fit = [0.5, *tails(prob)], unwrapped(source)
    if not isinstance(fit, MCEMResult):
        draws = ParameterDraws(source, None, model, var_name, _DRAWS).frames()
        return _table(draws[0][0], np.quantile(_links(draws), levels, axis=0), least)
    rng, centre = (
        np.random.default_rng(random_seed),
        next(iter(ParameterDraws(fit, None, model, var_name))),
    )
    centre[0].of_types("A network")
    nearby = ParameterDraws(fit, None, model, var_name, points=fit._nearby(_NEARBY, rng)).frames()
    return normal_network(centre, nearby, rng, prob, least)


def radii(source: Source, model: pm.Model | None = None, var_name: str | None = None) -> np.ndarray:
    """Return the spectral radius at each draw of the parameters."""
    draws = ParameterDraws(source, None, model, var_name, _NEARBY).frames()
    return abs(np.linalg.eigvals(_links(draws))).max(axis=1)


def spectral_radius(
    source: Source, *, model: pm.Model | None = None, var_name: str | None = None
) -> float:
    """Return the factor by which each generation of AR offspring, of all types, exceeds the last.

    It is the largest absolute eigenvalue of eta. Below 1, the process has a steady state.

    Parameters
    ----------
    source : Fit, TensorVariable, MCEMResult or posterior
        Of an `MvARMAPointProcess`. A posterior gives its median.
    model, var_name
        As for `log_likelihood`.

    Returns
    -------
    float
    """
    return float(np.median(radii(source, model, var_name)))
