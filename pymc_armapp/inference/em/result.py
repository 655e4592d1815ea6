"""What `mcem` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from pymc_armapp.backend.aliases import Tensor
from pymc_armapp.backend.optimise import information_at, positive_inverse
from pymc_armapp.backend.portable import Portable
from pymc_armapp.core.evaluators import SequencesAt
from pymc_armapp.inference.em.curvature import labelled
from pymc_armapp.inference.em.iterate import Options, Run
from pymc_armapp.inference.em.problem import Problem


class _Summary(pd.DataFrame):
    """A table that prints its ``attrs["notes"]`` beneath it."""

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), "", *self.attrs["notes"]])

    def _repr_html_(self) -> None:
        return None


@dataclass(repr=False, eq=False)
class MCEMResult(Portable):
    """Point estimates of a model's parameters.

    Attributes
    ----------
    params, stderr : dict
        By variable name, for the free parameters and the deterministics. A standard error is NaN
        where the parameter is on a boundary or the data do not determine it.
    log_likelihood, log_likelihood_stderr : float
        Of all the observed variables at the estimate, without the prior or any Potential. The
        error is 0 unless a particle filter was needed.
    converged : bool
    boundary : list of str
        The parameters whose maximum lies at the edge of their range.
    notes : list of str
        Every doubt about the fit. Each is also issued as a `FitWarning`.
    history : pandas.DataFrame
        The path from the best start: the stage, the Monte Carlo draws, the exact log-likelihood if
        there is one, the distance to the maximum and its noise in standard errors, the parameters.
    modes : pandas.DataFrame
        The distinct optima, best first, and how many starts led to each.
    initvals : dict
        For ``pm.sample(initvals=...)``.
    n_parameters : int
        Those that the likelihood depends on.
    model : pm.Model
    """

    params: dict[str, Any]
    stderr: dict[str, Any]
    log_likelihood: float
    log_likelihood_stderr: float
    converged: bool
    boundary: list[str]
    notes: list[str]
    history: pd.DataFrame
    modes: pd.DataFrame
    initvals: dict[str, Any]
    n_parameters: int
    model: pm.Model
    _problem: Problem
    _options: Options
    _starts: int
    _runs: list[Run]

    @property
    def dists(self) -> dict[str, Tensor]:
        """Each fitted process as a ``.dist()``, by the name of its variable."""
        return {
            rv.name: rv.owner.op.describing(
                SequencesAt(self.model, rv, self._problem.held)(self.params)
            )
            for rv in self._problem.observed
        }

    @property
    def dist(self) -> Tensor:
        """The fitted process as a ``.dist()``, if the model has just one."""
        first, *others = self.dists.items()
        if others:
            raise ValueError(
                f"The model has several processes. Pick one, as in fit.dists[{first[0]!r}]."
            )
        return first[1]

    def _nearby(self, count: int, rng: np.random.Generator) -> list[dict]:
        """Draw parameters from the normal law that the information implies, where they are valid.

        No direction gets a spread of more than one unit.
        """
        problem, run = self._problem, self._runs[0]
        if run.information is None and problem.why_inexact:
            return [self.params]
        if run.information is None:
            run.information = information_at(problem.exact, run.x)
        root = np.linalg.cholesky(positive_inverse(run.information, 1.0))
        points = run.x + rng.standard_normal((count, len(run.x))) @ root.T
        # Far from a normal shape, the law strays to where the likelihood is negligible.
        floor = -np.inf if problem.why_inexact else problem.exact_value(run.x) - 10 - len(run.x)
        kept = (x for x in points if problem.why_inexact or problem.exact_value(x) > floor)
        return [problem.named(x) for x in kept] or [self.params]

    def summary(self) -> pd.DataFrame:
        """Return the estimates and standard errors. Printed, it also gives the notes."""
        table = _Summary({"estimate": labelled(self.params), "stderr": labelled(self.stderr)})
        error = f" ± {self.log_likelihood_stderr:.2f}" if self.log_likelihood_stderr else ""
        state = "converged" if self.converged else "NOT converged"
        table.attrs["notes"] = [
            f"log-likelihood {self.log_likelihood:.3f}{error}, {state}; "
            f"{self.modes['starts'].iloc[0]} of {self.modes['starts'].sum()} starts led here.",
            *self.notes,
        ]
        return table

    def __repr__(self) -> str:
        return repr(self.summary())


def _scores(problem: Problem, x: np.ndarray, value: float) -> dict[str, float]:
    steered = problem.prior or problem.model.potentials
    likelihood = value - float(sum(problem.extras(x)[1:])) if steered else value
    return {"log_likelihood": likelihood} | ({"log_posterior": value} if steered else {})


def history_table(problem: Problem, run: Run) -> pd.DataFrame:
    """Tabulate the path of a run."""
    rows = [
        {"stage": visit.stage, "draws": visit.draws, **_scores(problem, visit.x, visit.value)}
        | {"distance": visit.distance, "noise": visit.noise, **labelled(problem.named(visit.x))}
        for visit in run.history
    ]
    return pd.DataFrame(rows).rename_axis("iteration")


def modes_table(problem: Problem, runs: list[Run]) -> pd.DataFrame:
    """Tabulate the distinct optima."""
    rows = [
        {**_scores(problem, run.x, run.value), "stderr": run.stderr, "starts": run.starts}
        | labelled(problem.named(run.x))
        for run in runs
    ]
    return pd.DataFrame(rows).rename_axis("mode")
