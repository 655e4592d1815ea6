"""Maximum likelihood, or the posterior mode, by Monte Carlo EM."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
from numpy.random import Generator

from pymc_armapp.backend.optimise import information_at, positive_inverse
from pymc_armapp.backend.parallel import Failure, progress, run_tasks, run_threaded, seeds
from pymc_armapp.core import companions, lookup
from pymc_armapp.core.components import BURST_PRIOR
from pymc_armapp.core.conditioned import Conditioned
from pymc_armapp.core.doubts import Note, coded, warn
from pymc_armapp.data.arguments import Seed, whole
from pymc_armapp.data.messages import listing
from pymc_armapp.inference.em import multistart
from pymc_armapp.inference.em.curvature import Uncertainty, assess
from pymc_armapp.inference.em.iterate import (
    Options,
    Run,
    Visit,
    affordable,
    iterate,
    louis_information,
)
from pymc_armapp.inference.em.problem import Problem
from pymc_armapp.inference.em.result import MCEMResult, history_table, modes_table
from pymc_armapp.inference.step import check_moves

#: A mode within this many log units of the best is a rival.
RIVAL = 4.0
#: From this overlap on, simulations show intervals that cover too seldom.
OVERLAP = 0.3
#: With this much information in every direction, the estimates are sure to a tenth even so.
_AMPLE = 100.0
#: A sequence longer than the first has its starts compared on the second, its opening.
LONG, OPENING = 50_000, 10_000
#: From this size on the compiled loops, which release the GIL, are most of a start's work.
THREADED = 3000
_LOUIS_DRAWS = 2000
#: An approximate log-likelihood that errs by more than this gets a warning.
_TOLERABLE = 1.0


def _explore_all(
    problem: Problem,
    starts: int | Sequence[np.ndarray],
    options: Options,
    rng: Generator,
    executor: Executor | None,
    update: Callable,
) -> tuple[list[Run], list[str]]:
    points = multistart.data_starts(problem, starts, rng) if isinstance(starts, int) else starts
    watcher = update if executor is None else None
    tasks = [
        (problem, x, options, seed, watcher)
        for x, seed in zip(points, seeds(rng, len(points)), strict=True)
    ]
    if not multistart.is_direct(problem, options):
        # EM is slow, so the other starts stop as soon as they reach the first one's optimum.
        results = run_tasks(multistart.explore, tasks[:1], executor, update)
        first = None if isinstance(results[0], Failure) else results[0]
        results += run_tasks(multistart.explore, [(*t, first) for t in tasks[1:]], executor, update)
    elif executor is None and problem.size >= THREADED:
        results = run_threaded(multistart.explore, tasks, update)
    else:
        results = run_tasks(multistart.explore, tasks, executor, update)
    failures = [result for result in results if isinstance(result, Failure)]
    if len(failures) == len(results):
        raise failures[0].error
    runs = [result for result in results if not isinstance(result, Failure)]
    notes = (
        [f"{len(failures)} of {len(results)} starts failed. The first: {failures[0]}"]
        if failures
        else []
    )
    return multistart.distinct(problem, runs, multistart.is_direct(problem, options)), notes


def _find_modes(
    problem: Problem,
    starts: int | Sequence[np.ndarray],
    options: Options,
    rng: Generator,
    executor: Executor | None,
    update: Callable,
) -> tuple[list[Run], list[str]]:
    records = [one.record for one in problem.conditioned(problem.origin)]
    sizes = np.array([len(record.values) for record in records])
    if sizes.max() <= LONG or not multistart.is_direct(problem, options):
        return _explore_all(problem, starts, options, rng, executor, update)
    opening = problem.on([r.head(OPENING) if len(r.values) > LONG else r for r in records])
    runs, notes = _explore_all(opening, starts, options, rng, executor, update)
    growth = sizes.sum() / np.where(sizes > LONG, OPENING, sizes).sum()
    leaders = [run for run in runs[:3] if run.value > runs[0].value - 5 * RIVAL]
    for run in leaders:
        update(description="on the whole record")
        inverse = positive_inverse(growth * information_at(opening.exact, run.x), 1.0)
        run.history = []
        multistart.climb(problem, run, 1e-5, inverse)
    return multistart.distinct(problem, leaders, True), notes


def _doubts(problem: Problem, runs: list[Run], found: Uncertainty) -> list[str]:
    best, notes = runs[0], {}
    if not best.converged:
        notes["unconverged"] = (
            "The fit has not converged. Raise `max_iterations` or `max_draws`, or start again from "
            "`starts=fit.initvals`."
        )
    if found.boundary:
        notes["boundary"] = (
            f"The maximum is on a boundary, at the edge of the range of "
            f"{listing(found.boundary)}. Standard errors and chi-squared tests do not apply "
            "there; use ap.bootstrap."
        )
    if found.undetermined:
        notes["flat"] = (
            f"The likelihood is flat in {listing(found.undetermined)}: on or near a boundary, "
            "or not determined by these data. Fit a simpler model, or sample the posterior."
        )
    if pooling := companions.hyperparameters(problem.model, problem.free):
        notes["hierarchy"] = (
            f"The model is a hierarchy in {', '.join(rv.name for rv in pooling)}. The likelihood "
            "ignores the pooling, and the posterior's mode shrinks the spread towards zero, so "
            "neither estimates those. Use pm.sample."
        )
    if {own.name for own in problem.model.potentials} - {BURST_PRIOR}:
        notes["potentials"] = (
            "The model's Potentials steer the estimate, as a prior would, but are not counted in "
            "the log-likelihood. If one holds data, make it an observed pm.CustomDist."
        )
    if len(runs) > 1 and (gap := best.value - runs[1].value) < RIVAL + 2 * np.hypot(
        best.stderr, runs[1].stderr
    ):
        notes["rival_mode"] = (
            f"A rival mode is close: its log-likelihood is within {abs(gap):.2f}. See `modes`."
        )
    data = [
        item
        for rv in problem.observed
        for item in lookup.current_data(problem.model, rv, problem.held)
    ]
    fitted = problem.conditioned(found.x)
    remarks = [own for one, item in zip(fitted, data, strict=True) for own in one.remarks(item)]
    assert best.information is not None
    flagged = found.boundary or found.undetermined
    loose = not flagged and np.linalg.eigvalsh(best.information)[0] < _AMPLE
    if loose and (overlap := max(one.overlap() for one in fitted)) > OVERLAP:
        notes["overlap"] = (
            f"The clusters overlap: {overlap:.2g} immigrants arrive during each. That blurs the "
            "split between bursts and self-excitation, and the standard errors may be too "
            "small. Sample the posterior."
        )
    return [
        *(Note(text, code) for code, text in notes.items()),
        *coded("remark", dict.fromkeys(remarks)),
    ]


def approximation(fitted: Sequence[Conditioned]) -> tuple[float, list[str]]:
    """Measure the error of any approximate likelihood, and put it in words."""
    if not any(
        one.process.is_approximate(one.record) and not one.process.why_inexact(one.record)
        for one in fitted
    ):
        return 0.0, []
    rng = np.random.default_rng(0)
    error = abs(sum(one.approximation_error(rng) for one in fitted))
    note = (
        "The missing counts are bridged by their mean and variance. At the estimate, that gives a "
        f"log-likelihood within {max(error, 0.01):.2g} of a particle filter's, which is unbiased."
    )
    advice = (
        " That is enough to matter between close models. With `marginalize=False` the posterior "
        "imputes the counts, with no approximation."
    )
    return error, [note + advice * (not error <= _TOLERABLE)]


def _plain(named: dict[str, np.ndarray]) -> dict[str, float | np.ndarray]:
    return {
        name: float(value) if value.ndim == 0 else np.array(value) for name, value in named.items()
    }


def solve(
    problem: Problem,
    starts: int | Sequence[np.ndarray],
    options: Options,
    random_seed: Seed,
    executor: Executor | None = None,
    progressbar: bool = False,
    also: Sequence[np.ndarray] = (),
) -> MCEMResult:
    """Fit a problem from some starts and ``also`` from others; keep any doubts in the notes."""
    rng = np.random.default_rng(random_seed)
    count = starts if isinstance(starts, int) else len(starts)
    if also:
        starts = [*multistart.data_starts(problem, count, rng), *also]
    with progress("MCEM starts", count, progressbar) as update:
        if multistart.is_direct(problem, options):
            runs, notes = _find_modes(problem, starts, options, rng, executor, update)
            for run in runs:
                if run.value > runs[0].value - RIVAL:
                    multistart.polish(problem, run)
            runs = multistart.distinct(problem, runs, True)
        else:
            if count > 1 or also:
                runs, notes = _find_modes(problem, starts, options, rng, executor, update)
            else:
                (x,) = (
                    multistart.data_starts(problem, 1, rng) if isinstance(starts, int) else starts
                )
                runs, notes = [Run(x)], []
            best = multistart.score(problem, iterate(problem, runs[0], options, rng, update), rng)
            update(description="standard errors", completed=count)
            draws = affordable(problem, min(max(best.draws, _LOUIS_DRAWS), options.max_draws))
            best.information = louis_information(problem, best, draws, options, rng)
            runs = [best, *multistart.distinct(problem, runs[1:], False)]

    best = runs[0]
    assert best.information is not None
    found = assess(problem, best.x, best.information)
    inside = best.x
    if (found.x != best.x).any():
        best = multistart.score(problem, replace(best, x=found.x), rng)
    for run in (best, *runs):
        run.states = None
    result = _result(problem, [best, *runs[1:]], inside, found.stderr, options, count)
    result.boundary, result.notes = (
        found.boundary,
        [*coded("failed_start", notes), *_doubts(problem, runs, found)],
    )
    if not problem.why_inexact:
        result.log_likelihood_stderr, words = approximation(problem.conditioned(inside))
        result.notes += (
            [] if result.log_likelihood_stderr <= _TOLERABLE else coded("missing_counts", words)
        )
    return result


def _result(
    problem: Problem,
    runs: list[Run],
    inside: np.ndarray,
    stderr: dict,
    options: Options,
    starts: int,
) -> MCEMResult:
    """Describe some optima. ``inside`` is the best, before any move to the edge of its range."""
    best, initial = runs[0], problem.named(inside)
    best.history.append(Visit("estimate", best.x, best.value))
    modes = modes_table(problem, runs)
    return MCEMResult(
        params=_plain(problem.named(best.x)),
        stderr=_plain(stderr),
        log_likelihood=float(modes["log_likelihood"].iloc[0]),
        log_likelihood_stderr=best.stderr,
        converged=bool(best.converged),
        boundary=[],
        notes=[],
        history=history_table(problem, best),
        modes=modes,
        initvals=_plain({rv.name: initial[rv.name] for rv in problem.free}),
        n_parameters=problem.n_parameters,
        model=problem.model,
        _problem=problem,
        _options=options,
        _starts=starts,
        _runs=runs,
    )


def restored(model: pm.Model, params: dict, stderr: dict | None = None) -> MCEMResult:
    """Return a result that stands at given values of the parameters, such as saved ones."""
    problem = Problem(model, False)
    x = problem.vector_of({rv.name: params[rv.name] for rv in problem.free}, edges=True)
    run = multistart.score(problem, Run(x, converged=True), np.random.default_rng(0))
    errors = {k: np.asarray((stderr or {}).get(k, v * np.nan)) for k, v in problem.named(x).items()}
    result = _result(problem, [run], x, errors, Options(), default_starts(problem))
    result.params |= _plain({k: np.asarray(v) for k, v in params.items() if k in result.params})
    return result


def default_starts(problem: Problem) -> int:
    """Return how many starts to try: fewer where each is dear."""
    if problem.rows is not None:
        return 4 if problem.has_latents else 2
    return 4 if problem.why_inexact else 8


def quiet_mcem(
    model: pm.Model,
    *,
    starts: int | dict | Sequence[dict] | None = None,
    prior: bool = False,
    random_seed: Seed = None,
    executor: Executor | None = None,
    progressbar: bool = False,
    **settings: Any,
) -> MCEMResult:
    """Do what `mcem` does, without issuing the notes as warnings."""
    options = Options(**settings)
    options = replace(
        options, draws=min(options.draws, options.max_draws), sweeps=whole("sweeps", options.sweeps)
    )
    if options.m_step not in ("direct", "branching"):
        raise ValueError(f'`m_step` is "direct" or "branching", not {options.m_step!r}.')
    check_moves(options.moves)
    if not (
        2 <= options.draws <= options.max_draws
        and options.max_iterations >= 1
        and options.tolerance > 0
    ):
        raise ValueError(
            "MCEM needs 2 <= draws <= max_draws, max_iterations >= 1 and tolerance > 0."
        )
    problem = Problem(model, prior)
    given = [starts] if isinstance(starts, dict) else starts
    if not isinstance(given, Iterable):
        count = default_starts(problem) if given is None else whole("starts", given)
        return solve(problem, count, options, random_seed, executor, progressbar)
    if not (points := [problem.vector_of(own) for own in given]):
        raise ValueError("`starts` must be at least 1, or hold at least one dict of values.")
    return solve(problem, points, options, random_seed, executor, progressbar)


def mcem(
    model: pm.Model | None = None,
    *,
    starts: int | dict | Sequence[dict] | None = None,
    prior: bool = False,
    m_step: str = Options.m_step,
    finish: bool = Options.finish,
    accelerate: bool = Options.accelerate,
    draws: int = Options.draws,
    max_draws: int = Options.max_draws,
    max_iterations: int = Options.max_iterations,
    tolerance: float = Options.tolerance,
    moves: str = Options.moves,
    sweeps: int = Options.sweeps,
    executor: Executor | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> MCEMResult:
    """Estimate a model's free parameters by Monte Carlo EM, from several starts.

    The E-step draws the latent variables as `BirthDeath` does, and the M-step maximises the model's
    own log density averaged over the draws. With nothing latent the fit is deterministic.

    Parameters
    ----------
    model : pm.Model, optional
        By default the one in context. Its priors set each parameter's range.
    starts : int, dict or list of dict, optional
        How many starts to draw from the data's time scales, or the starts themselves by variable
        name. By default 8, or fewer if the likelihood is not exact or has many links.
        A sequence of over 50,000 events
        has its starts compared on the first 10,000.
    prior : bool, default False
        Find the posterior mode, without Jacobian terms, and not the maximum of the likelihood.
    m_step : {"direct", "branching"}
        ``"branching"`` also averages over each event's parent, which decouples the M-step into the
        weighted density estimates of Wheatley, Schatz and Sornette.
    finish : bool, default True
        Where the exact likelihood exists, maximise it directly after a few iterations of EM.
    accelerate : bool, default True
        Near the maximum, extend each EM step by Louis' Newton correction.
    draws, max_draws : int
        The first and the largest Monte Carlo sample.
    max_iterations : int
    tolerance : float
        EM stops when the distance to the maximum plus its Monte Carlo error is below this many
        standard errors.
    moves, sweeps
        As for `BirthDeath`.
    executor : concurrent.futures.Executor, optional
        Runs the starts. The result does not depend on it. Without one, the starts on a long record
        with an exact likelihood run in up to four threads.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool, default True

    Returns
    -------
    MCEMResult

    Warns
    -----
    FitWarning
        If the fit has not converged, is on a boundary, or has a close rival.

    Examples
    --------
    >>> model = ap.point_process_model(ap.load_ridgecrest(), kind="hawkes")
    >>> round(ap.mcem(model, random_seed=1).log_likelihood, 2)
    3317.39
    """
    result = quiet_mcem(**locals() | {"model": pm.modelcontext(model)})
    warn(result.notes)
    return result
