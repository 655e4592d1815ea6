"""The step method that jumps between a posterior's modes, and across each.

It is independence Metropolis. A point (d,) is drawn from a mixture that resembles the posterior,
and replaces the present one by the ratio of their weights, posterior over mixture. The draws are
exact whatever the mixture, and nearly independent where it fits.
"""

from typing import ClassVar, NamedTuple

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.util import get_random_generator
from rich.progress import TextColumn
from rich.table import Column

from pymc_armapp.core import lookup
from pymc_armapp.data.arguments import Seed, whole
from pymc_armapp.inference.modes import LaplaceMixture
from pymc_armapp.inference.proposal import Proposal

#: Proposals that are drawn at once.
_BATCH = 64


class _Candidate(NamedTuple):
    """A point, and minus the log of the uniform number that decides its fate."""

    x: np.ndarray
    log_proposal: float
    mode: int
    slack: float


def _key(values: list[np.ndarray]) -> bytes:
    return b"".join(np.asarray(value).tobytes() for value in values)


class Jump(BlockedStep):
    """Independence Metropolis from a mixture, so that chains visit each mode by its weight."""

    name = "mode_jump"
    default_blocked = True
    stats_dtypes_shapes: ClassVar[dict[str, tuple]] = {
        "accept_jump": (np.float64, []),
        "mode": (np.int64, []),
    }
    _state_class = StepMethodState

    def __init__(
        self, *, laplace: LaplaceMixture, proposal: Proposal, attempts: int, model: pm.Model
    ) -> None:
        self.problem, self.attempts = laplace.problem, attempts
        self.vars, self.mixture = self.problem.values, proposal.mixture
        self.modes = proposal.modes.first(len(laplace.peaks))
        self.var_names, self.rng = [value.name for value in self.vars], get_random_generator(None)
        self._queue: list[_Candidate] = []
        self._last: tuple[bytes, _Candidate, float] | None = None  # with its log weight
        self._drawn_by = self.rng

    def _candidates(self, points: np.ndarray) -> list[_Candidate]:
        columns = self.mixture.log_density(points), self.modes.nearest(points)
        slack = self.rng.standard_exponential(len(points))
        return list(map(_Candidate, points, *(own.tolist() for own in (*columns, slack))))

    def _weight(self, candidate: _Candidate) -> float:
        return self.problem.exact_value(candidate.x) - candidate.log_proposal

    def step(self, point: dict) -> tuple[dict, list[dict]]:
        """Try some jumps, and report the nearest mode."""
        if self._drawn_by is not self.rng:  # a new chain, which owes nothing to the last
            self._queue, self._last, self._drawn_by = [], None, self.rng
        values = [point[name] for name in self.var_names]
        if self._last is not None and _key(values) == self._last[0]:
            _, current, weight = self._last
        else:
            (current,) = self._candidates(self.problem.ravel(values)[None])
            weight = self._weight(current)
        accepted = 0
        for _ in range(self.attempts):
            self._queue = self._queue or self._candidates(self.mixture.draw(_BATCH, self.rng))
            candidate = self._queue.pop()
            if (own := self._weight(candidate)) + candidate.slack > weight:
                current, weight, accepted = candidate, own, accepted + 1
        if accepted:
            values = list(map(np.array, self.problem.unravel(current.x)))
            point = point | dict(zip(self.var_names, values, strict=True))
        self._last = _key(values), current, weight
        return point, [{"accept_jump": accepted / self.attempts, "mode": current.mode}]

    @staticmethod
    def _progressbar_config(n_chains: int = 1) -> tuple[list, dict]:
        column = TextColumn("{task.fields[mode]}", table_column=Column("Mode", ratio=1))
        return [column], {"mode": [0] * n_chains}

    @staticmethod
    def _make_progressbar_update_functions() -> tuple:
        return (lambda stats: {"mode": stats["mode"]},)


class ModeJump(Jump):
    """Move all the parameters at once, within and between the modes of the posterior.

    It finds the modes from the starts of `mcem`, fits a mixture of Student-t laws around them, and
    proposes from that. The Metropolis rule makes the draws exact. If few proposals are accepted,
    pass ``step=[pm.NUTS(), ap.ModeJump()]``. It reports the rate ``accept_jump``, and the ``mode``
    that each draw is nearest.

    Parameters
    ----------
    attempts : int or None, default 2
        Proposals in one step. None takes as many, up to 8, as make the draws nearly independent.
    model : pm.Model, optional
        It must have no latent variables, so pass ``marginalize=True`` if it has an MA part. Make a
        new step after changing its data.
    random_seed : int or numpy.random.Generator
        For the search. It is fixed, so that the seed of ``pm.sample`` alone decides the draws.
    progressbar : bool, default True

    Examples
    --------
    >>> with ap.point_process_model(ap.load_ridgecrest(), kind="hawkes"):
    ...     idata = pm.sample(tune=50, step=ap.ModeJump())
    """

    default_tune_steps = 50  # nothing adapts, so this only leaves the start behind

    def __init__(
        self,
        *,
        attempts: int | None = 2,
        model: pm.Model | None = None,
        random_seed: Seed = 0,
        progressbar: bool = True,
    ) -> None:
        model, rng = pm.modelcontext(model), np.random.default_rng(random_seed)
        attempts = None if attempts is None else whole("attempts", attempts)
        if latent := lookup.latent_variables(model):
            raise ValueError(
                f"ModeJump cannot move the latent {latent[0].name}. Sum it out with "
                "`marginalize=True`, or leave the step to pm.sample."
            )
        laplace = LaplaceMixture.of(model, rng, progressbar)
        proposal = laplace.proposal(rng, progressbar)
        attempts = attempts or min(proposal.attempts, 8)
        super().__init__(laplace=laplace, proposal=proposal, attempts=attempts, model=model)
