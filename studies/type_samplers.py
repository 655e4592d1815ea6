"""The calibration study's models of several types. Each record gets a model of its own."""

import logging

import arviz as az
import numpy as np
import pymc as pm
import pytensor

import pymc_armapp as ap
from pymc_armapp.analysis.parameter_draws import ParameterDraws
from pymc_armapp.backend.interpret import INTERPRETED, building
from pymc_armapp.inference.posterior import sample_posterior
from studies import ranks
from studies.runner import Rows

#: Each cell's types, and its thinning. The first has enough links for the sampler of `ap.fit`.
CELLS = {"types-common": (3, 3), "types-full": (2, 8)}
WINDOW = (0.0, 25.0)
#: The entries that are ranked.
_RANKED = {"mu": (0,), "eta": (1, 0), "gamma": (0,), "burst_shares": (0,), "ma_scale": ()}


def _log_normals(cell: str) -> dict[str, tuple[np.ndarray, float]]:
    """Return the median and the log spread of each parameter but the shares."""
    count = CELLS[cell][0]
    gamma = np.full(count, 1.5) if cell == "types-common" else np.full((count, count), 0.6)
    return {
        "mu": (np.full(count, 0.15), 0.4),
        "eta": (np.full((count, count), 0.08), 0.7),
        "gamma": (gamma, 0.4),
        "ma_scale": (np.array(0.6), 0.5),
        "ar_scale": (np.array(0.2), 0.5),
    }


def _arguments(values: dict) -> dict:
    kernels = {f"{k}_kernel": ap.kernels.Exponential(values[f"{k}_scale"]) for k in ("ma", "ar")}
    return {k: v for k, v in values.items() if not k.endswith("scale")} | kernels


def replicate(cell: str, rng: np.random.Generator, draws: int, tune: int, quick: bool) -> Rows:
    """Rank one draw from the prior among some thinned draws of its posterior."""
    logging.getLogger("pymc").setLevel(logging.CRITICAL)
    (count, thin), priors, common = CELLS[cell], _log_normals(cell), cell == "types-common"
    thin, weights = 1 if quick else thin, np.full(count, 3.0)
    truth = {k: np.asarray(rng.lognormal(np.log(own), sd)) for k, (own, sd) in priors.items()}
    truth |= {"burst_shares": rng.dirichlet(weights)} if common else {}
    sizes = {"draws": thin * draws, "tune": tune, "chains": 1, "cores": 1, "random_seed": rng}
    with building(), pytensor.config.change_flags(mode=INTERPRETED):
        process = ap.MvARMAPointProcess.dist(**_arguments(truth), window=WINDOW)
        events = ap.simulate(process, random_seed=rng)
        with pm.Model() as model:
            values = {k: pm.LogNormal(k, np.log(own), sd) for k, (own, sd) in priors.items()}
            values |= {"burst_shares": pm.Dirichlet("burst_shares", weights)} if common else {}
            ap.MvARMAPointProcess("x", **_arguments(values), observed=events, marginalize=common)
        if common:
            idata = sample_posterior(model, **sizes, progressbar=False).idata
            each = ParameterDraws(idata, model=model, posterior_draws=None)
            chain = np.array([one.log_marginal() for (one,) in each])
            pairs = {"log_likelihood": (ap.log_likelihood(process, events).value, chain)}
        else:
            idata = pm.sample(
                **sizes, model=model, progressbar=False, compute_convergence_checks=False
            )
            chain = idata.posterior["x_immigrants"].values[0].sum(axis=1)
            pairs = {"immigrants": (events.immigrants.sum(), chain)}
    for name in _RANKED.keys() & truth.keys():
        entry = (*_RANKED[name], 1, 1)[: truth[name].ndim]
        pairs[name] = truth[name][entry], idata.posterior[name].values[0][:, *entry]
    facts = {"events": len(events), "divergences": int(idata.sample_stats["diverging"].sum())}
    return [
        {"quantity": name, "rank": ranks.rank(own, chain[thin - 1 :: thin], rng)}
        | {"ess": round(float(az.ess(chain[None])), 1), **facts}
        for name, (own, chain) in sorted(pairs.items())
    ]
