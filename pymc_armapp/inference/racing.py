"""Find a posterior's modes cheaply, by dropping the starts that fall behind.

Every start climbs for a few steps, and only the leaders go on. On a long record the race is run on
an excerpt. Its winners then climb on the whole, with the excerpt's curvature to guide their steps.
"""

from collections.abc import Sequence

import numpy as np

from pymc_armapp.backend.optimise import Peak, information_at, maximise, positive_inverse
from pymc_armapp.inference.em import multistart
from pymc_armapp.inference.em.iterate import Run
from pymc_armapp.inference.em.problem import Problem

#: The steps that every start gets, the most that a leader gets, and how far behind it may be.
_HEAT, _MAX_STEPS, _BEHIND = 12, 120, 12.0
#: A record with more values than the first is raced on about the second.
LONG, EXCERPT = 20_000, 6000
#: The most modes of an excerpt that climb on the whole record, and how far behind they may be.
_PROMOTED, _NEAR = 2, 20.0


def _finals(problem: Problem, heats: list[Peak], finalists: int) -> list[Run]:
    heats = sorted(heats, key=lambda peak: -peak.value)
    if not np.isfinite(heats[0].value):
        raise ValueError("the data are impossible under it, or its likelihood is too costly")
    runs: list[Run] = []
    # What is left to gain after a few steps grows with the record.
    behind = _BEHIND + problem.size / 100
    for peak in heats[:finalists]:
        if peak.value > heats[0].value - behind:
            peak = maximise(problem.exact, peak.x, 1e-3, peak.inverse, max_steps=_MAX_STEPS)
            runs.append(Run(peak.x, peak.value))
    return multistart.distinct(problem, runs, True, resolution=0.1)


def _race(problem: Problem, starts: Sequence[np.ndarray], finalists: int) -> list[Run]:
    heats = [maximise(problem.exact, x, 1e-2, max_steps=_HEAT) for x in starts]
    return _finals(problem, heats, finalists)


def race(problem: Problem, starts: Sequence[np.ndarray], finalists: int) -> list[Run]:
    """Return the distinct modes that at most ``finalists`` of the starts lead to, best first."""
    records = [one.record for one in problem.conditioned(problem.origin)]
    if max(len(record.values) for record in records) <= LONG:
        return _race(problem, starts, finalists)
    sizes = [max(EXCERPT * len(own.values) // problem.size, EXCERPT // 4) for own in records]
    pairs = zip(records, sizes, strict=True)
    part = problem.on([r.excerpt(size) if len(r.values) > 2 * size else r for r, size in pairs])
    runs, growth = _race(part, starts, finalists), problem.size / part.size

    def guide(x: np.ndarray) -> np.ndarray:
        return positive_inverse(growth * information_at(part.exact, x, part.exact(x)[1]), 1.0)

    points = [run.x for run in runs[:_PROMOTED] if run.value > runs[0].value - _NEAR]
    # A feature can be too slow or too faint for the excerpt, and yet be known to the first start.
    if problem.exact_value(starts[0]) > max(map(problem.exact_value, points)):
        points = [starts[0], *points[:1]]
    heats = [maximise(problem.exact, x, 1e-2, guide(x), max_steps=_HEAT // 2) for x in points]
    return _finals(problem, heats, finalists)
