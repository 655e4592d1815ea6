"""The step method for the latent immigrants and marks."""

from collections import Counter
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, Competence, StepMethodState
from pymc.util import get_random_generator, get_value_vars_from_user_vars
from rich.progress import TextColumn
from rich.table import Column

from pymc_armapp.distributions import variables
from pymc_armapp.engine import bind
from pymc_armapp.engine.series import MOVES
from pymc_armapp.tensors.interpret import interpret
from pymc_armapp.tensors.parts import flatten, unflatten

_KINDS = ("birth", "death", "mark", "shift", "block")


def check_moves(moves: str, sweeps: int) -> None:
    """Refuse unknown moves, or no sweeps."""
    if moves not in MOVES:
        raise ValueError(f"`moves` is one of {MOVES}, not {moves!r}.")
    if not isinstance(sweeps, (int, np.integer)) or sweeps < 1:
        raise ValueError(f"`sweeps` is a whole number of at least 1, not {sweeps!r}.")


class _Target:
    """One observed process, as a function of a point in the model's value space."""

    def __init__(self, model: pm.Model, rv: Any) -> None:
        variables.refuse_other_dependents(model, rv)
        sequences, self.latent = variables.in_values(model, rv)
        self.leaves, self.structure = flatten(sequences)
        self.inputs, self.name = model.value_vars, rv.name
        self.evaluate: Any = None

    def __getstate__(self) -> dict:
        return vars(self) | {"evaluate": None}

    def at(self, point: dict) -> Any:
        self.evaluate = self.evaluate or interpret(self.inputs, self.leaves)
        return unflatten(self.structure, self.evaluate(*(point[v.name] for v in self.inputs)))


class BirthDeath(BlockedStep):
    """Update the latent immigrants and marks of `ARMAPointProcess` and `INARMA`.

    ``pm.sample`` assigns it by itself. It reports ``n_immigrants`` and the acceptance rates
    ``accept_birth``, ``accept_death``, ``accept_mark``, ``accept_shift`` and ``accept_block``,
    which are NaN for moves that it did not make.

    Parameters
    ----------
    vars : list of TensorVariable, optional
        Latent variables. Each brings along the others of its process. By default, all.
    moves : {"auto", "block", "sweep", "uniform"}
        ``"block"`` draws the whole latent state exactly. ``"sweep"`` offers every event a birth or
        a death in turn. ``"uniform"`` is the proposal of Wheatley, Schatz and Sornette: a coin for
        birth or death, then a uniform candidate. ``"auto"`` is the block where it applies, and
        otherwise the sweep.
    sweeps : int
        Proposals for each event in one step, unless it is a block.
    model : pm.Model, optional
    rng : int or numpy.random.Generator, optional
        ``pm.sample`` replaces it with one from its own ``random_seed``.

    Examples
    --------
    >>> with ap.point_process_model(ap.load_ridgecrest()):
    ...     step = ap.BirthDeath(moves="uniform", sweeps=5)
    """

    name = "birth_death"
    default_blocked = True
    stats_dtypes_shapes: ClassVar[dict[str, tuple]] = {
        "n_immigrants": (np.int64, []),
        **{f"accept_{kind}": (np.float64, []) for kind in _KINDS},
    }
    _state_class = StepMethodState

    def __init__(
        self,
        vars: Any = None,
        *,
        moves: str = "auto",
        sweeps: int = 2,
        model: pm.Model | None = None,
        rng: Any = None,
        initial_point: dict | None = None,
        compile_kwargs: dict | None = None,
        blocked: bool = True,
    ) -> None:
        check_moves(moves, sweeps)
        model = pm.modelcontext(model)
        chosen = None if vars is None else set(get_value_vars_from_user_vars(vars, model))
        self.targets = []
        for rv in variables.process_variables(model):
            own = {model.rvs_to_values.get(v) for v in rv.owner.op.latent(rv.owner.inputs).values()}
            if own & set(model.value_vars) and (chosen is None or own & chosen):
                self.targets.append(_Target(model, rv))
        self.vars = [value for target in self.targets for value in target.latent.values()]
        if strangers := (chosen or set()) - set(self.vars):
            raise ValueError(
                f"BirthDeath updates only a process's latent variables, not {strangers}."
            )
        if not self.vars:
            raise ValueError(
                "The model has no latent immigrants or marks. Let NUTS sample it alone."
            )
        self.var_names = [value.name for value in self.vars]
        self.moves, self.sweeps, self.rng = moves, sweeps, get_random_generator(rng)
        for target in self.targets if moves == "block" else ():
            for process, record in unflatten(target.structure, target.leaves):
                if reason := bind(process, record).why_no_block():
                    raise ValueError(f"There is no block draw for {target.name}, because {reason}.")

    def step(self, point: dict) -> tuple[dict, list[dict]]:
        """Return the point with new latent values, and the statistics of the step."""
        point, count = dict(point), 0
        tally: Counter = Counter()
        for target in self.targets:
            sequences = target.at(point)
            stored = {key: point[value.name] for key, value in target.latent.items()}
            states = variables.scatter(sequences, stored)
            for index, (process, record) in enumerate(sequences):
                series = bind(process, record)
                states[index], moved = series.update(
                    states[index], self.rng, self.moves, self.sweeps
                )
                tally.update(moved)
                count += series.count_immigrants(states[index])
            stored = variables.gather(sequences, states)
            point.update({value.name: stored[key] for key, value in target.latent.items()})
        rates = {
            f"accept_{kind}": tally[kind, "accepted"] / (tally[kind, "proposed"] or np.nan)
            for kind in _KINDS
        }
        return point, [{"n_immigrants": count, **rates}]

    @staticmethod
    def competence(var: Any, has_grad: bool = False) -> Competence:
        """Claim the latent variables of the package's distributions."""
        ours = isinstance(getattr(var.owner, "op", None), variables.LatentRV)
        return Competence.IDEAL if ours else Competence.INCOMPATIBLE

    @staticmethod
    def _progressbar_config(n_chains: int = 1) -> tuple[list, dict]:
        column = TextColumn(
            "{task.fields[n_immigrants]}", table_column=Column("Immigrants", ratio=1)
        )
        return [column], {"n_immigrants": [0] * n_chains}

    @staticmethod
    def _make_progressbar_update_functions() -> tuple:
        return (lambda stats: {"n_immigrants": stats["n_immigrants"]},)


pm.step_methods.STEP_METHODS.append(BirthDeath)
