"""The plain kinds and neighbouring orders that a given model is ranked against."""

from collections.abc import Callable
from concurrent.futures import Executor

from pymc_armapp.analysis.compare import STANDARD
from pymc_armapp.backend.parallel import Failure, run_tasks
from pymc_armapp.workflow.options import RATE, Data, Options, are_counts
from pymc_armapp.workflow.search import Ranking, seed_of
from pymc_armapp.workflow.trials import Candidate, Plan, run_trial

_ORDERS = [(0, 0), (1, 0), (0, 1), (1, 1), (2, 1), (1, 2)]


def _of_orders(own: Options, p: int, q: int) -> Options:
    """Return a model of counts with other orders, and without what those leave no place for."""
    unfit = {"two_speeds"} if p != 1 else set()
    unfit |= set() if p else {"feedback"}
    unfit |= set() if p + q else {"seasonal", "trending"}
    return {name: value for name, value in own.items() if name not in unfit} | {"p": p, "q": q}


def plain_rivals(data: Data, own: Options) -> list[Candidate]:
    """Return the user's model, and then its rivals."""
    if are_counts(data):
        p, q = int(str(own["p"])), int(str(own["q"]))
        orders = dict.fromkeys([(p, q), *sorted({*_ORDERS, (p, 0), (0, q)})])
        return [Candidate(f"INARMA({i},{j})", _of_orders(own, i, j)) for i, j in orders]
    # Rivals get the same trend, or they would lose for the lack of it.
    rate = {name: own[name] for name in RATE if name in own}
    models = {name: options | rate for name, options in STANDARD.items()}
    plain = {k: v for k, v in own.items() if not (k.endswith("_kernel") and v == "exponential")}
    plain = {k: v for k, v in plain.items() if (k, v) != ("bursts", "common")}
    name = next((name for name, options in models.items() if options == plain), "as specified")
    return [Candidate(name, own), *(Candidate(*pair) for pair in models.items() if pair[0] != name)]


def rank(
    data: Data,
    candidates: list[Candidate],
    seed: int,
    executor: Executor | None,
    update: Callable[..., None],
) -> Ranking:
    """Fit some models, and order them by AIC."""
    conditioned = [c.options for c in candidates if c.options.get("presample") != "empty"]
    first = max((int(str(own.get(k, 0))) for own in conditioned for k in "pq"), default=0)
    first = max(first, 2 * any("two_speeds" in own for own in conditioned))
    tasks = [(data, c, Plan(5, first=first), seed_of(c, seed)) for c in candidates]
    update(total=len(tasks))
    ranking = Ranking([])
    for candidate, result in zip(
        candidates, run_tasks(run_trial, tasks, executor, update), strict=True
    ):
        if isinstance(result, Failure):
            ranking.failures[candidate.name] = result
        else:
            ranking.trials.append(result)
    ranking.trials.sort(key=lambda trial: trial.parameters - trial.log_likelihood)
    return ranking
