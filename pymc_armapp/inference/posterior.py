"""The posterior of a ready-made model: find the modes, then sample from all of them.

With nothing latent, a mixture is fitted to the posterior, and its efficiency picks the sampler. A
good one serves independence Metropolis alone. A poor one, or chains that fail their checks, bring
in NUTS.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
from numpy.random import Generator
from pymc.step_methods.hmc.quadpotential import QuadPotentialFull, QuadPotentialFullAdapt

from pymc_armapp.backend.compat import Posterior, arviz
from pymc_armapp.backend.interpret import INTERPRETED
from pymc_armapp.backend.parallel import available_cores, process_context
from pymc_armapp.core.doubts import Note
from pymc_armapp.data.arguments import Seed
from pymc_armapp.data.limits import MAX_TRACE_BYTES, check_limit
from pymc_armapp.inference.em.curvature import labelled
from pymc_armapp.inference.em.problem import Problem
from pymc_armapp.inference.jump import Jump
from pymc_armapp.inference.modes import LaplaceMixture
from pymc_armapp.inference.proposal import Proposal

MAX_R_HAT, MIN_ESS = 1.01, 400
DRAWS, TUNE = 500, 200
#: A mode with this share of the draws is worth a word.
REAL_WEIGHT = 0.05
#: The efficiency of a proposal from which jumps alone are tried.
_USABLE = 0.1
#: The places where chains stuck that the next proposal attends to.
_STICKY = 3
#: The jumps between two steps of NUTS, and the steps that jumps alone take to leave their start.
_JUMPS, _WARM_UP = 8, 15


class Sampled(NamedTuple):
    """Draws, and what to say about them.

    ``summary`` has a row for each parameter. In ``modes``, ``weight`` is the share of the draws
    nearest each, and NaN if the chains cannot jump between them. ``tune`` is the number of
    tuning steps that each chain took.
    """

    idata: Posterior
    summary: pd.DataFrame
    modes: pd.DataFrame
    notes: list[str]
    converged: bool
    interrupted: bool
    tune: int


def summarise(idata: Posterior, names: list[str]) -> pd.DataFrame:
    """Return each parameter's mean, sd, central 90% interval, ESS and R-hat."""
    az = arviz()
    draws = az.extract(idata, var_names=names, combined=False, keep_dataset=True)
    over = ("chain", "draw")
    with np.errstate(all="ignore"):  # too few draws give NaN, which is reported
        columns = {
            "mean": draws.mean(over),
            "sd": draws.std(over),
            **{f"q{level:02d}": draws.quantile(level / 100, over) for level in (5, 50, 95)},
            "ess_bulk": az.ess(draws),
            "ess_tail": az.ess(draws, method="tail", prob=(0.05, 0.95)),
            "r_hat": az.rhat(draws),
        }
    table = {
        key: labelled({name: found[name].values for name in names})
        for key, found in columns.items()
    }
    summary = pd.DataFrame(table).rename_axis("parameter")
    return summary[(summary["mean"] != 0) | (summary["sd"] > 0)]  # a matrix can hold fixed zeros


def jumps_alone(laplace: LaplaceMixture, proposal: Proposal, attempts: int) -> list:
    """Return independence Metropolis, which needs no gradient."""
    model = laplace.problem.model
    return [Jump(laplace=laplace, proposal=proposal, attempts=attempts, model=model)]


def nuts_and_jumps(laplace: LaplaceMixture, proposal: Proposal) -> list:
    """Return NUTS with a dense metric that starts from the best mode, and jumps between modes."""
    problem, best = laplace.problem, laplace.peaks[0]
    covariance = proposal.modes.shapes[0] * np.outer(problem.units, problem.units)
    if problem.rows is not None:  # so large a metric cannot be learnt from a short chain
        nuts = pm.NUTS(problem.values, potential=QuadPotentialFull(covariance), model=problem.model)
        return [nuts, *jumps_alone(laplace, proposal, 1)]
    warnings.filterwarnings("ignore", "QuadPotentialFullAdapt is an experimental")
    metric = QuadPotentialFullAdapt(len(best), best * problem.units, covariance, 20)
    nuts = pm.NUTS(problem.values, potential=metric, target_accept=0.9, model=problem.model)
    return [nuts, *jumps_alone(laplace, proposal, _JUMPS)]


def _sticky_points(idata: Posterior, problem: Problem) -> list[np.ndarray]:
    """Return the draws at which a chain stayed longest."""
    draws = {rv.name: idata.posterior[rv.name].values for rv in problem.free}
    flat = {name: own.reshape(-1, *own.shape[2:]) for name, own in draws.items()}
    first = next(iter(flat.values()))
    _, rows, stays = np.unique(
        first.reshape(len(first), -1)[:, 0], return_index=True, return_counts=True
    )
    longest = rows[np.argsort(-stays)[:_STICKY]]
    return [
        problem.vector_of({k: own[row] for k, own in flat.items()}, edges=True) for row in longest
    ]


def _plans(
    laplace: LaplaceMixture, rng: Generator, progressbar: bool, tried: list[Posterior]
) -> Iterator[list | None]:
    """Yield the steps to sample with, and then safer ones if the draws ``tried`` mixed badly."""
    if laplace.problem.latent:
        yield None
        return
    if laplace.problem.rows is not None:  # no mixture fits in so many dimensions
        yield nuts_and_jumps(laplace, Proposal(laplace.mixture, laplace.mixture))
        return
    proposal = laplace.proposal(rng, progressbar)
    if proposal.efficiency >= _USABLE:
        yield jumps_alone(laplace, proposal, proposal.attempts)
        neglected = laplace.mixture_near(_sticky_points(tried[-1], laplace.problem))
        proposal = laplace.proposal(rng, progressbar, proposal.with_modes(neglected))
        if proposal.efficiency >= _USABLE:
            yield jumps_alone(laplace, proposal, max(proposal.attempts, _JUMPS))
    yield nuts_and_jumps(laplace, proposal)


def _has_mixed(summary: pd.DataFrame, slack: float = 1.0) -> bool:
    agree = (summary["r_hat"] - 1 <= slack * (MAX_R_HAT - 1)).all()
    return bool(agree and (slack * summary["ess_bulk"] >= MIN_ESS).all())


def _notes(idata: Posterior, summary: pd.DataFrame, modes: pd.DataFrame) -> list[str]:
    r_hat, ess = summary["r_hat"].max(skipna=False), summary["ess_bulk"].min(skipna=False)
    notes = {}
    if r_hat > MAX_R_HAT:
        notes["r_hat"] = (
            f"The chains disagree: R-hat reaches {r_hat:.3f}. Do not rely on these estimates; "
            "draw more, or fit a simpler model."
        )
    elif not r_hat <= MAX_R_HAT:
        notes["few_draws"] = "There are too few chains or draws to tell whether the chains agree."
    if ess < MIN_ESS:
        notes["ess"] = f"The effective sample size falls to {ess:.0f}, below {MIN_ESS}. Draw more."
    if divergences := int(idata.sample_stats["diverging"].sum()):
        notes["divergences"] = (
            f"{divergences} transitions diverged, so the posterior's tails may be under-explored."
        )
    if len(modes) > 1 and modes["weight"].isna().all():
        notes["modes"] = (
            f"The posterior has {len(modes)} modes, and the chains started in different ones. They "
            "may not cross between them, so the draws need not weigh the modes rightly."
        )
    elif len(real := modes["weight"][modes["weight"] >= REAL_WEIGHT]) > 1:
        shares = ", ".join(f"{weight:.0%}" for weight in real)
        notes["modes"] = (
            f"{len(real)} modes carry real weight ({shares}). The estimates average over them."
        )
    return [Note(text, code) for code, text in notes.items()]


def sample_posterior(
    model: pm.Model,
    *,
    draws: int = DRAWS,
    tune: int = TUNE,
    chains: int = 4,
    cores: int | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    callback: Callable[..., None] | None = None,
    peaks: Sequence[Mapping[str, np.ndarray]] = (),
) -> Sampled:
    """Sample a model from chains that start apart. If it is marginalised they weigh its modes.

    ``peaks`` are the modes' value variables, if a search has found them already. The default
    ``tune`` is cut to what the sampler needs, and any other is taken in full.
    """
    rng, ops = np.random.default_rng(random_seed), [rv.owner.op for rv in model.observed_RVs]
    stored = sum(16 * len(op.latent_names) * sum(map(len, op.data or ())) for op in ops)
    fix = "Use fewer draws or chains, or MCEM."
    check_limit("bytes of trace", stored * (draws + tune) * chains, MAX_TRACE_BYTES, fix)
    laplace = LaplaceMixture.of(model, rng, progressbar, peaks)
    problem = laplace.problem
    # Among many links a jump seldom lands, and a chain would stay in a slight mode for good.
    many = problem.rows is not None and not problem.latent
    laplace = laplace.weighty(REAL_WEIGHT) if many else laplace
    tried: list[Posterior] = []
    # The loops are nearly all of the work, and compiling the rest would take longer than it saves.
    with pytensor.config.change_flags(mode=INTERPRETED):
        for steps in _plans(laplace, rng, progressbar, tried):
            adapts = steps is None or len(steps) > 1
            # With a fixed metric, only the size of the step is tuned.
            needed = TUNE // 3 if many else TUNE if adapts else _WARM_UP
            tuned = needed if tune == TUNE else tune
            idata = pm.sample(
                draws,
                tune=tuned,
                chains=chains,
                cores=cores or min(chains, available_cores()),
                mp_ctx=process_context(),
                step=steps,
                initvals=laplace.scattered(chains, rng),
                random_seed=rng,
                progressbar=progressbar,
                callback=callback,
                compute_convergence_checks=False,
                model=model,
            )
            summary = summarise(idata, list(problem.named(problem.origin)))
            sizes = idata.posterior.sizes
            interrupted = (sizes["chain"], sizes["draw"]) != (chains, draws)
            # Short chains fail the checks under any sampler, and a near miss is not worth a third.
            short = chains < 2 or chains * draws < 3 * MIN_ESS
            if interrupted or short or _has_mixed(summary, 2.0 if tried else 1.0):
                break
            tried.append(idata)
    if not adapts:  # programs look for this statistic, and a jump cannot diverge
        idata.sample_stats["diverging"] = idata.sample_stats["mode"] < 0
    nearest = None if problem.latent or many else idata.sample_stats["mode"].values
    rows = [
        {"log_posterior": height, "weight": np.nan if nearest is None else np.mean(nearest == mode)}
        | labelled(problem.named(peak))
        for mode, (height, peak) in enumerate(zip(laplace.heights, laplace.peaks, strict=True))
    ]
    modes = pd.DataFrame(rows).rename_axis("mode")
    notes = _notes(idata, summary, modes)
    if interrupted:
        kept = f"{sizes['chain']} chain(s) of {sizes['draw']} draws"
        notes.insert(0, Note(f"Sampling was interrupted: {kept} were kept.", "interrupted"))
    return Sampled(idata, summary, modes, notes, _has_mixed(summary), interrupted, tuned)
