"""One call from data to an answer."""

import secrets
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial

import numpy as np
import pymc as pm
from numpy.random import Generator

from pymc_armapp.analysis.parameter_draws import ParameterDraws, is_posterior
from pymc_armapp.analysis.shares import affordable_draws, shares
from pymc_armapp.backend.interpret import building
from pymc_armapp.backend.parallel import available_cores, limited_to, progress, workers
from pymc_armapp.core.doubts import warn
from pymc_armapp.data import Counts, Events
from pymc_armapp.data.arguments import Seed, sequences_in, whole
from pymc_armapp.data.limits import MAX_TRACE_BYTES, check_limit
from pymc_armapp.inference.posterior import DRAWS, TUNE
from pymc_armapp.workflow import contagion, estimate, growth, recording, rivals, weighing, wording
from pymc_armapp.workflow.answer import Fit
from pymc_armapp.workflow.count_space import CountSpace
from pymc_armapp.workflow.event_space import EventSpace
from pymc_armapp.workflow.options import (
    Data,
    Options,
    are_counts,
    build,
    build_summed,
    checked_data,
    has_bursts,
    plain,
    with_defaults,
)
from pymc_armapp.workflow.search import Ranking
from pymc_armapp.workflow.search import search as stepwise


def _sizes(draws: int, tune: int, chains: int, cores: int) -> dict[str, int]:
    draws, tune, chains = whole("draws", draws), whole("tune", tune, 0), whole("chains", chains)
    # A draw holds about thirty numbers, even where nothing is latent.
    stored = 240 * (draws + tune) * chains
    check_limit("bytes of trace", stored, MAX_TRACE_BYTES, "Use fewer draws or chains.")
    return {"draws": draws, "tune": tune, "chains": chains, "cores": cores}


def _model(data: Data, options: Options, marginalize: bool | None, summed: bool) -> pm.Model:
    if marginalize is not None:
        return build(data, options, marginalize=marginalize)
    return build_summed(data, options) if summed else build(data, options)


def _ranked(
    work: Callable[[Executor | None, Callable[..., None]], Ranking],
    cores: int,
    executor: Executor | None,
    progressbar: bool,
) -> Ranking:
    with workers(cores, executor) as pool, progress("Models", 1, progressbar) as update:
        return work(pool, update)


def _estimate(
    model: pm.Model, method: str, ranking: Ranking | None, seed: int, progressbar: bool, sizes: dict
) -> estimate.Estimate:
    """Fit the chosen model. After Ctrl-C, the maximum that a search found stands in."""
    best = None if ranking is None else ranking.chosen
    try:
        if ranking is not None and ranking.interrupted:
            raise KeyboardInterrupt
        if method == "mcem":
            return estimate.by_mcem(model, seed, progressbar, best.maxima if best else ())
        return estimate.by_sampling(model, seed, progressbar, best.peaks if best else (), **sizes)
    except KeyboardInterrupt:
        if best is None:
            raise
        return estimate.as_found(model, seed, best.maxima[0])


def _weigh(result: Fit, ranking: Ranking, rng: Generator) -> None:
    """Give a fit the answer of the search that chose it."""
    result._table = weighing.comparison(ranking, weighed=True)
    result._name = ranking.chosen.candidate.name
    result.burst_probability = min(float(result._table["weight"] @ result._table["bursts"]), 1.0)
    leaders = [t for bursts in (False, True) if (t := ranking.best(bursts=bursts))]
    result._held_out = partial(weighing.held_out_scores, result.data, leaders, result._seed)
    result.notes += weighing.search_notes(ranking)
    posterior = None
    if is_posterior(result.source) and not result._extras.interrupted:
        count = affordable_draws(ranking.trials[0].size)
        posterior = list(ParameterDraws(result, posterior_draws=count))
    # The search's own draws stand in for an interrupted posterior's.
    result.shares, result._leaders = weighing.averaged_shares(ranking, posterior, rng)
    result.notes[:0] = wording.undecided(result.burst_probability, result.shares)
    if result._checks is not None and wording.failed_tests(result._checks):
        verdict = partial(weighing.misfit, ranking, result._seed)
        result.notes.insert(
            0, result._extras.attempt("the rivals' residuals", verdict) or wording.BEST_FAILS
        )


def _assume(result: Fit, rng: Generator) -> None:
    """Give a fit the answer of its own model."""
    found = result._extras.attempt("the shares", lambda: shares(result, random_seed=rng))
    if found is not None:
        result.shares = found
    if result._checks is not None and wording.failed_tests(result._checks):
        result.notes.insert(0, wording.MODEL_FAILS)
    result.notes.append(wording.ASSUMED)


def _compare(result: Fit, ranked: Callable[..., Ranking]) -> None:
    candidates = rivals.plain_rivals(result.data, result.options)
    work = partial(rivals.rank, result.data, candidates, result._seed)
    ranking = result._extras.attempt("the comparison", lambda: ranked(work))
    if ranking is not None:
        result.notes += weighing.search_notes(ranking)
        if ranking.trials:
            result._name = candidates[0].name
            result._table = weighing.comparison(ranking, weighed=False)
            scores = partial(weighing.held_out_scores, result.data, ranking.trials, result._seed)
            result._held_out = scores


def fit(
    data: Events | Counts | list[Events] | list[Counts] | dict,
    *,
    method: str = "sample",
    search: bool | None = None,
    compare: bool = False,
    draws: int = DRAWS,
    tune: int = TUNE,
    chains: int = 4,
    cores: int | None = None,
    executor: Executor | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    **options: object,
) -> Fit:
    """Find how much of a record is outside shocks, bursts and self-excitation.

    Bursts can stand in for a heavy tail, a trend, a cycle or the effect of large marks. So with no
    option, it weighs models with and without each of those, and averages the shares over them.

    Parameters
    ----------
    data : Events, Counts, or a list or dict of either
        Several are independent sequences that share all parameters.
    method : {"sample", "mcem"}
        Whether the best model gets a posterior, or its maximum likelihood.
    search : bool, optional
        True weighs rival models, and holds the given options fixed. False fits one model. By
        default it is True if no option is given.
    compare : bool, default False
        Without a search, still rank the model against the plain kinds or orders, by AIC.
    draws, tune, chains : int
        As for ``pm.sample``.
    cores : int, optional
        The processes that share the candidates and the chains. By default all, up to four.
    executor : concurrent.futures.Executor, optional
        Fits the candidates in their place. The result depends on neither.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool, default True
    **options
        For `point_process_model` or `inarma_model`. An MA part of events has exponential marks,
        unless ``ma_marks=None``.

    Returns
    -------
    Fit

    Warns
    -----
    FitWarning
        For each of its ``notes``.

    Examples
    --------
    >>> fit = ap.fit(ap.load_ridgecrest(), kind="hawkes", method="mcem", random_seed=1)
    >>> fit.shares["estimate"].round(2).tolist()
    [0.22, 0.0, 0.78]
    """
    data, cores = checked_data(data), available_cores() if cores is None else whole("cores", cores)
    if method not in ("sample", "mcem"):
        raise ValueError(f'`method` is "sample" or "mcem", not {method!r}.')
    sizes = _sizes(draws, tune, chains, cores)
    if isinstance(random_seed, (int, np.integer)) or random_seed is None:
        seed = secrets.randbelow(10**6) if random_seed is None else int(random_seed)
    else:
        seed = int(np.random.default_rng(random_seed).integers(10**9))
    rng, given = np.random.default_rng(seed), plain(data, options)
    marginalize = None if (own := given.pop("marginalize", None)) is None else bool(own)
    searching = not given if search is None else search
    ranked = partial(_ranked, cores=cores, executor=executor, progressbar=progressbar)

    with building(), limited_to(cores):
        ranking, chosen = None, with_defaults(data, given)
        if searching:
            # Building one model refuses any bad option before the search begins.
            build(data, chosen | {"kind": "hawkes"} if "cascade" in chosen else chosen)
            space = (CountSpace if are_counts(data) else EventSpace)(sequences_in(data), given)
            ranking = ranked(partial(stepwise, data, space, seed))
            chosen = ranking.chosen.candidate.options
            if "kind" in chosen and has_bursts(chosen):
                # Said outright, or these options would get the default marks if passed back.
                chosen = chosen | {"ma_marks": chosen.get("ma_marks")}
        # A model of complete counts decides by cost whether to sum its innovations out.
        gappy = any(np.isnan(np.asarray(own)).any() for own in sequences_in(data))
        summed = searching or (method == "sample" and (gappy or not are_counts(data)))
        model = _model(data, chosen, marginalize, summed)
        found = _estimate(model, method, ranking, seed, progressbar, sizes)
        result = Fit._of(data, chosen, found, seed, complete=not given or searching)
        result._cores, result._progressbar = cores, progressbar
        result.notes += wording.doubts(found, data) + wording.earlier_cause(result)
        result.notes += recording.of_gaps(data, chosen) + recording.of_missing(result)
        result.notes += growth.doubts(chosen, found.centres)
        if ranking is not None:
            _weigh(result, ranking, rng)
        else:
            _assume(result, rng)
            if compare:
                _compare(result, ranked)
        if result._network is not None:
            rival = partial(contagion.rival_network, data, chosen, ranking, seed)
            result._rival_links = result._extras.attempt("a rival's links", rival)
        sides = (
            [] if ranking is None else [ranking.chosen, ranking.best(bursts=not has_bursts(chosen))]
        )
        check = partial(recording.of_spreading, result, chosen, [*filter(None, sides)], seed)
        result.notes += result._extras.attempt("another spreading of the times", check) or []
    warn([note for note in result.notes if note != wording.ASSUMED])
    return result
