"""The likelihood of the data alone, and its one-step-ahead terms."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from scipy.special import logsumexp

from pymc_armapp.analysis.sources import POSTERIOR_DRAWS, Source
from pymc_armapp.distributions.variables import process_variables
from pymc_armapp.engine import Series
from pymc_armapp.engine.series import PARTICLES, Terms, pool_filters
from pymc_armapp.inference.parallel import progress, warn

#: Above this standard error, the log of a particle estimate is biased low by more than it.
RELIABLE = 1.0


def _terms(series: list[Series], rng: np.random.Generator, particles: int) -> Terms:
    each = [one.terms(rng, particles) for one in series]
    return Terms(
        np.concatenate([t.pointwise for t in each]), float(np.linalg.norm([t.stderr for t in each]))
    )


def _noisy(stderr: float) -> list[str]:
    message = (
        f"The particle filter's standard error is {stderr:.2g}, so the log-likelihood may be too low "
        "by more than that. Raise `particles`."
    )
    return [] if stderr <= RELIABLE else [message]


@dataclass(repr=False, eq=False)
class LogLikelihood:
    """A log-likelihood.

    Attributes
    ----------
    value : float
    stderr : float
        The Monte Carlo error; 0 when exact.
    """

    value: float
    stderr: float
    _pointwise: Any

    @cached_property
    def pointwise(self) -> np.ndarray:
        """The log density of each event or count given those before it. They add up to `value`.

        A sequence's last term includes the quiet time after it; an empty one has that term alone.
        """
        return self._pointwise()

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        return f"LogLikelihood(value={self.value:.6f}, stderr={self.stderr:.3g})"


def log_likelihood(
    dist: Any,
    data: Any = None,
    *,
    model: pm.Model | None = None,
    var_name: str | None = None,
    particles: int = PARTICLES,
    posterior_draws: int = POSTERIOR_DRAWS,
    random_seed: Any = None,
) -> LogLikelihood:
    """Return the log-likelihood with the latent variables summed out.

    It is exact where a recursion applies, and otherwise a particle filter's estimate.

    Parameters
    ----------
    dist : TensorVariable, MCEMResult or posterior
        With a posterior, the likelihood is averaged over its draws: for new data that is the
        predictive score.
    data : Events, Counts, array_like or a list of them, optional
        By default a fit's own. Events with a ``history`` are scored given it.
    model : pm.Model, optional
        The model of a posterior.
    var_name : str, optional
        Which process, if the model has several.
    particles : int
        The size of each of the independent particle filters.
    posterior_draws : int
        How many draws of a posterior to use.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    LogLikelihood

    Examples
    --------
    >>> dist = ap.ARMAPointProcess.dist(mu=2.0)
    >>> round(ap.log_likelihood(dist, ap.Events([0.5], window=(0, 1))).value, 4)
    -1.3069
    """
    if particles < 2:
        raise ValueError(f"`particles` must be at least 2, not {particles}.")
    draws, rng = (
        list(Source(dist, data, model, var_name, posterior_draws)),
        np.random.default_rng(random_seed),
    )

    def filtered() -> tuple[np.ndarray, np.ndarray]:
        terms = [_terms(series, rng, particles) for series in draws]
        table = np.array([t.pointwise for t in terms])
        return (table[0] if len(table) == 1 else pool_filters(table)[0]), np.array(
            [[t.pointwise.sum(), t.stderr] for t in terms]
        )

    totals = np.array([sum(one.log_marginal() for one in series) for series in draws])
    errors, pointwise = np.zeros(len(draws)), None
    if np.isnan(totals).any():
        pointwise, estimates = filtered()
        totals, errors = estimates.T
    value = float(logsumexp(totals) - np.log(len(totals)))
    shares = np.exp(totals - value) if np.isfinite(value) else np.ones(len(totals))
    stderr = float(np.sqrt(np.mean((shares * errors) ** 2 + shares.var()) / len(draws)))
    warn(_noisy(stderr))
    return LogLikelihood(value, stderr, lambda: filtered()[0] if pointwise is None else pointwise)


def compute_log_likelihood(
    idata: Any,
    model: pm.Model | None = None,
    *,
    particles: int = PARTICLES,
    random_seed: Any = None,
    progressbar: bool = True,
) -> Any:
    """Add a ``log_likelihood`` group of one-step-ahead terms, for ``az.loo`` and ``az.compare``.

    Each term is the density of an event or a count given those before it, with the latent variables
    summed out. Leaving one out removes its own term, but it still conditions the later ones: the
    result scores one-step prediction, with parameters that have seen the future.

    Parameters
    ----------
    idata : posterior
        Changed in place. Thin it first if the record is long.
    model : pm.Model, optional
    particles : int
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool, default True

    Returns
    -------
    The same ``idata``.
    """
    model, rng = pm.modelcontext(model), np.random.default_rng(random_seed)
    coords = {name: idata.posterior[name].values for name in ("chain", "draw")}
    shape, group, worst = tuple(map(len, coords.values())), {}, 0.0
    processes = process_variables(model)
    for rv in processes:
        rows = []
        with progress(f"Terms of {rv.name}", int(np.prod(shape)), progressbar) as update:
            for series in Source(idata, None, model, rv.name, None):
                terms = _terms(series, rng, particles)
                rows.append(terms.pointwise)
                worst = max(worst, terms.stderr)
                update(advance=1)
        group[rv.name] = (("chain", "draw", f"{rv.name}_term"), np.reshape(rows, (*shape, -1)))
    dataset = xr.Dataset(group, coords)
    dataset = dataset.assign_coords(
        {d: np.arange(n) for d, n in dataset.sizes.items() if d not in coords}
    )
    if others := [rv.name for rv in model.observed_RVs if rv not in processes]:
        options = {"var_names": others, "extend_inferencedata": False, "progressbar": False}
        dataset = dataset.merge(pm.compute_log_likelihood(idata, model=model, **options))
    idata["log_likelihood"] = dataset
    warn(_noisy(worst))
    return idata
