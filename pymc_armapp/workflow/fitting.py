"""One call from data to an answer."""

import secrets
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from functools import partial

import numpy as np
import pymc as pm
from numpy.random import Generator

from pymc_armapp.analysis.parameter_draws import ParameterDraws, is_posterior
from pymc_armapp.analysis.shares import affordable_draws
from pymc_armapp.backend.interpret import building
from pymc_armapp.backend.parallel import available_cores, limited_to, progress, workers
from pymc_armapp.core.components import Candidate
from pymc_armapp.core.doubts import Note, warn
from pymc_armapp.core.family import STEADY, Data, Family, family_of
from pymc_armapp.data import Counts, Events
from pymc_armapp.data.arguments import Seed, sequences_in, whole
from pymc_armapp.data.limits import MAX_FITTED_TYPES, MAX_TRACE_BYTES, check_limit
from pymc_armapp.data.messages import one_of
from pymc_armapp.data.types import all_names
from pymc_armapp.inference.posterior import DRAWS, TUNE
from pymc_armapp.workflow.answer import estimate, links, recording, weighing
from pymc_armapp.workflow.answer.fit import ASSUMED, Fit
from pymc_armapp.workflow.choosing.ranking import Ranking
from pymc_armapp.workflow.choosing.search import Search
from pymc_armapp.workflow.choosing.trials import build_summed

_MODEL_FAILS = "The model fails the residual tests, so its shares may be far from the truth."


def _checked(data: object) -> Data:
    """Return what a user passed to `fit`, or say what it should have been."""
    records: list = sequences_in(data)
    if len(sorts := {*map(type, records)}) != 1 or not sorts <= Family.serving.keys():
        raise TypeError(
            "Expected Events, Counts, or a list or dict of either. Make them with "
            "ap.Events(times), ap.Counts(values), ap.read_events(path) or ap.read_counts(path)."
        )
    if len(units := {getattr(record, "unit", None) for record in records} - {None}) > 1:
        raise ValueError(f"The sequences are in different units, {units}. Give one `unit` to all.")
    types = all_names(getattr(record, "type_names", None) or () for record in records)
    fix = "Merge the rare ones, keep some with `where`, or sample a model of your own"
    check_limit("types for one fit", len(types), MAX_FITTED_TYPES, fix)
    if len(records) == 1:
        return records[0]
    return dict(data) if isinstance(data, Mapping) else records


def _sizes(draws: int, tune: int, chains: int, cores: int) -> dict[str, int]:
    draws, tune, chains = whole("draws", draws), whole("tune", tune, 0), whole("chains", chains)
    # A draw holds about thirty numbers, even where nothing is latent.
    stored = 240 * (draws + tune) * chains
    check_limit("bytes of trace", stored, MAX_TRACE_BYTES, "Use fewer draws or chains.")
    return {"draws": draws, "tune": tune, "chains": chains, "cores": cores}


def _searched(
    work: Callable[[Search], Ranking],
    family: Family,
    seed: int,
    cores: int,
    executor: Executor | None,
    progressbar: bool,
) -> Ranking:
    with workers(cores, executor) as pool, progress("Models", 1, progressbar) as update:
        return work(Search(family, seed, pool, update))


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


def _weigh(result: Fit, family: Family, ranking: Ranking, rng: Generator) -> None:
    """Give a fit the answer of the search that chose it."""
    posterior = None  # the search's own draws stand in for an interrupted one
    if is_posterior(result.source) and not result._extras.interrupted:
        count = affordable_draws(ranking.trials[0].size)
        posterior = list(ParameterDraws(result, posterior_draws=count))
    result._tables = weighing.averaged(ranking, posterior, family, rng)
    result._name, result.burst_probability = (
        ranking.chosen.candidate.name,
        ranking.burst_probability,
    )
    result._held_out = partial(weighing.held_out_scores, result.data, ranking.sides, result._seed)
    questions = weighing.open_questions(ranking, family, result._tables)
    if len(ranking.sides) < 2 and any(note.code == "bursts_untested" for note in questions):
        result.burst_probability = np.nan
    result.notes += [*questions, *weighing.left_undone(ranking)]


def _compare(result: Fit, model: Candidate, searched: Callable[..., Ranking]) -> None:
    work = partial(Search.rank_given, model=model)
    if (ranking := result._extras.attempt("the comparison", lambda: searched(work))) is not None:
        result.notes += weighing.left_undone(ranking)
        if ranking.trials:
            result._name = result._family.plain_rivals(model)[0][0].name
            result._tables.comparison = weighing.comparison(ranking, weighed=False)
            result._held_out = partial(
                weighing.held_out_scores, result.data, ranking.trials, result._seed
            )


def _check(result: Fit, model: Candidate, ranking: Ranking | None) -> None:
    """Hold an answer against its residuals, a rival's links and another rounding."""
    attempt, family, seed = result._extras.attempt, result._family, result._seed
    if result._checks is not None and weighing.failed_tests(result._checks):
        others = ranking and attempt(
            "the rivals' residuals", partial(weighing.misfit, ranking, seed)
        )
        result.notes.insert(0, others or Note(_MODEL_FAILS, "misfit", leads=True))
    if result._network is not None:
        result._tables.links = attempt(
            "a rival's links", partial(links.of_rival, family, model, ranking, seed)
        )
    sides = [] if ranking is None else [ranking.chosen, ranking.best(bursts=not model.bursts)]
    check = partial(recording.of_spreading, result, family, model, [*filter(None, sides)], seed)
    result.notes += attempt("another spreading of the times", check) or []


def fit(
    data: Events | Counts | list[Events] | list[Counts] | dict,
    *,
    method: str = "sample",
    search: bool | None = None,
    steady: str | None = None,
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
    The intervals span every reading of a slow change that the record allows.

    Parameters
    ----------
    data : Events, Counts, or a list or dict of either
        Several are independent sequences that share all parameters.
    method : {"sample", "mcem"}
        Whether the best model gets a posterior, or its maximum likelihood.
    search : bool, optional
        True weighs rival models, and holds the given options fixed. False fits one model. By
        default it is True if no option is given.
    steady : {"outside", "transmission", "both"}, optional
        The part that you know neither drifts nor pulses. The search still tries cycles in it.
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
    data, cores = _checked(data), available_cores() if cores is None else whole("cores", cores)
    one_of("method", method, ("sample", "mcem"))
    one_of("steady", steady, (None, *STEADY))
    sizes = _sizes(draws, tune, chains, cores)
    if isinstance(random_seed, (int, np.integer)) or random_seed is None:
        seed = secrets.randbelow(10**6) if random_seed is None else int(random_seed)
    else:
        seed = int(np.random.default_rng(random_seed).integers(10**9))
    rng, marginalize = np.random.default_rng(seed), options.pop("marginalize", None)
    searching, family = not options if search is None else search, family_of(data, options, steady)
    searched = partial(
        _searched, family=family, seed=seed, cores=cores, executor=executor, progressbar=progressbar
    )

    with building(), limited_to(cores):
        ranking = searched(Search.run) if searching else None
        model = family.given() if ranking is None else ranking.chosen.candidate
        if marginalize is not None:
            built = family.build(model, bool(marginalize))
        elif searching or (method == "sample" and family.sampled_summed):
            built = build_summed(family, model)
        else:
            built = family.build(model)
        found = _estimate(built, method, ranking, seed, progressbar, sizes)
        result = Fit._of(data, family.stated(model), found, seed, complete=not options or searching)
        result._cores, result._progressbar = cores, progressbar
        centre = next(iter(ParameterDraws(result._point)))
        result.notes += family.doubts(model, found.centres, centre[0])
        result.notes += recording.of_record(result, family, centre, len(found.centres))
        if ranking is not None:
            _weigh(result, family, ranking, rng)
        else:
            result._assume(rng)
            if compare:
                _compare(result, model, searched)
        _check(result, model, ranking)
    warn([note for note in result.notes if note != ASSUMED])
    return result
