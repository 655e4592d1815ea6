"""The random variables behind a distribution: one for the data, and one for each latent variable.

The data's variable holds the whole joint density and takes the latent ones as inputs, which it
ignores when drawing. A latent variable adds nothing to the log density, and its prior draws are
placeholders (-1 or NaN): real ones come from `simulate`.
"""

from collections.abc import Callable, Sequence
from functools import partial
from types import MethodType
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.logprob.abstract import _logprob
from pymc.printing import str_for_dist

from pymc_armapp.compat import next_integer
from pymc_armapp.engine import bind
from pymc_armapp.graph.process import Latent, Sequences, Slot
from pymc_armapp.tensors.ops import PythonOp
from pymc_armapp.tensors.parts import evaluated, flatten, symbolic, unflatten


class _SequencesRV(SymbolicRandomVariable):
    """Takes a generator, the leaves of a `Sequences`, and then any latent variables."""

    default_output = 1
    structure: Any
    n_leaves: int

    def sequences(self, inputs: Sequence) -> Sequences:
        """Rebuild the sequences from the inputs of a node."""
        return unflatten(self.structure, inputs[1 : 1 + self.n_leaves])

    def update(self, node: Any) -> dict:
        return {node.inputs[0]: node.outputs[0]}

    @classmethod
    def build(
        cls, sequences: Sequences, draw: Callable, latent: Sequence = (), **facts: Any
    ) -> Any:
        """Make a variable whose draws are ``draw(seed, *leaves)``, a tensor function."""
        leaves, structure = flatten(symbolic(sequences))
        rng = pytensor.shared(np.random.default_rng())
        inner = [value.type() for value in (rng, *leaves, *latent)]
        next_rng, seed = next_integer(inner[0])
        value = draw(structure, seed, inner[1 : 1 + len(leaves)])
        core = ",".join(
            f"({','.join(f'a{i}_{d}' for d in range(x.ndim))})" for i, x in enumerate(inner[1:])
        )
        signature = f"[rng],{core}->[rng],({','.join('mn'[: value.ndim])})"
        op: Any = cls(inputs=inner, outputs=[next_rng, value], extended_signature=signature)
        vars(op).update(facts, draw=draw, structure=structure, n_leaves=len(leaves))
        return op(rng, *leaves, *latent)


class ProcessRV(_SequencesRV):
    """The data. ``latent_names`` names its last inputs; without any it has the marginal density."""

    latent_names: tuple[str, ...]
    data: list | None = None
    #: The dimension of each latent variable of observed data, whether or not it is summed out.
    latent_dims: dict[str, str] | None = None

    def latent(self, inputs: Sequence) -> Latent:
        """Return the latent inputs of a node by name."""
        return dict(zip(self.latent_names, inputs[1 + self.n_leaves :], strict=True))

    def observing(self, inputs: Sequence, value: Any) -> Sequences:
        """Return the sequences with their data."""
        return self.sequences(inputs).observing(value if value.ndim == 1 else value.ravel())

    def describing(self, sequences: Sequences) -> Any:
        """Return a ``.dist()`` of this family for other sequences."""
        return self.build(sequences, self.draw, latent_names=())

    @classmethod
    def observe(
        cls,
        name: str,
        sequences: Sequences,
        draw: Callable,
        value: Any,
        data: list,
        marginalize: bool,
        dims: Any,
        default_dim: str,
        value_dims: Any = None,
    ) -> Any:
        """Add observed sequences to the current model, with the latent variables they need.

        ``value`` is their tensor, and ``data`` what the user gave, which keeps its dates and rows.
        """
        observed = symbolic(sequences).observing(value.ravel() if value.ndim > 1 else value)
        for process, record in observed:
            process.check_data(evaluated(record))
        if marginalize and (reason := observed.why_inexact()):
            raise ValueError(
                f"`marginalize=True` needs the exact likelihood, and there is none because "
                f"{reason}."
            )
        latent_dims = _latent_dims(name, observed, dims, default_dim)
        latent = {} if marginalize else _add_latents(name, observed, latent_dims)
        facts = {"latent_names": tuple(latent), "latent_dims": latent_dims, "data": data}
        rv = cls.build(sequences, draw, list(latent.values()), **facts)
        return register(name, rv, observed=value, dims=value_dims)


class LatentRV(_SequencesRV):
    """The latent variable ``key`` of the sequences, which hold their data."""

    name = "latent"
    _print_name = ("Latent", "\\operatorname{Latent}")
    key: str


@_logprob.register(ProcessRV)
def _process_logp(op: ProcessRV, values: Sequence, *inputs: Any, **kwargs: Any) -> Any:
    sequences = op.observing(inputs, values[0])
    if op.latent_names:
        return sequences.log_density(op.latent(inputs))
    if reason := sequences.why_inexact():
        # Not NotImplementedError, which PyMC would swallow.
        raise ValueError(
            f"This process has no exact marginal likelihood, because {reason}. Use it in a model "
            "with `observed=`, or estimate the likelihood with ap.log_likelihood."
        )
    return sequences.log_density()


@_support_point.register(ProcessRV)
def _process_support_point(op: ProcessRV, rv: Any, *inputs: Any) -> Any:
    raise ValueError(
        f"{rv.name or 'The process'} has no data, so it can be drawn but not sampled by MCMC. Pass "
        "`observed=`, or use pm.sample_prior_predictive or ap.simulate."
    )


@_logprob.register(LatentRV)
def _latent_logp(op: LatentRV, values: Sequence, *inputs: Any, **kwargs: Any) -> Any:
    return pt.constant(0.0, dtype="float64")


def pad(values: np.ndarray, slot: Slot) -> np.ndarray:
    """Fill the unused places of a latent variable with NaN, refusing to drop any value."""
    if not slot.padded:
        return values.astype(slot.dtype)
    if len(values) > slot.size:
        raise OverflowError(
            f"The chain needs {len(values):,} hidden immigrants and has room for {slot.size:,}. "
            "Raise `max_immigrants`, or give mu a prior that keeps it smaller."
        )
    return np.concatenate([values, np.full(slot.size - len(values), np.nan)])


def gather(sequences: Sequences, states: Sequence[Latent]) -> Latent:
    """Lay the latent states of numeric sequences end to end, as the model stores them."""
    slots = [process.slots(record) for process, record in sequences]
    return {
        key: np.concatenate(
            [
                pad(state[key], own[key])
                for state, own in zip(states, slots, strict=True)
                if key in own
            ]
        )
        for key in sequences.slots()
    }


def scatter(sequences: Sequences, stored: Latent) -> list[Latent]:
    """Undo `gather`."""
    states = []
    for (process, record), share in zip(sequences, sequences.split(stored), strict=True):
        padded = [key for key, slot in process.slots(record).items() if slot.padded]
        order = (
            np.argsort(share[padded[0]])[: np.isfinite(share[padded[0]]).sum()] if padded else None
        )
        states.append(
            {key: value[order] if key in padded else value for key, value in share.items()}
        )
    return states


def _first_state(structure: Any, key: str, *leaves: np.ndarray) -> np.ndarray:
    """Return a typical latent state at the starting parameters; marks all start at one."""
    sequences, states = unflatten(structure, leaves), []
    if key.endswith("marks"):
        return np.ones(sequences.slots()[key].size)
    for process, record in sequences:
        series, rng = bind(process, record), np.random.default_rng(0)
        state = series.possible_state(rng)
        states.append(series.draws(1, rng)[0] if np.isfinite(series.log_joint(state)) else state)
    return gather(sequences, states)[key]


@_support_point.register(LatentRV)
def _latent_support_point(op: LatentRV, rv: Any, rng: Any, *leaves: Any) -> Any:
    return PythonOp(partial(_first_state, op.structure, op.key), rv.dtype)(*leaves)


def _placeholder(key: str, structure: Any, seed: Any, leaves: list) -> Any:
    slot = unflatten(structure, leaves).slots()[key]
    return pt.full((slot.size,), np.nan if slot.dtype == "float64" else -1, dtype=slot.dtype)


def register(name: str, rv: Any, **options: Any) -> Any:
    """Add a variable to the current model, as `pm.Distribution` does."""
    rv = pm.modelcontext(None).register_rv(rv, name, default_transform=None, **options)
    rv.str_repr = MethodType(str_for_dist, rv)
    rv._repr_latex_ = MethodType(partial(str_for_dist, formatting="latex"), rv)
    return rv


def _latent_dims(name: str, sequences: Sequences, dims: Any, default_dim: str) -> dict[str, str]:
    """Name the dimension of each latent variable in the current model."""
    model, named = pm.modelcontext(None), {}
    (dim,) = (
        (dims,) if isinstance(dims, str) else dims or (model.name_for(f"{name}_{default_dim}"),)
    )
    for key, slot in sequences.slots().items():
        own_dim = model.name_for(f"{name}_immigrant") if slot.padded else dim
        named[key] = model.name_for(f"{name}_{slot.dim}") if slot.dim else own_dim
    return named


def _add_latents(name: str, sequences: Sequences, dims: dict[str, str]) -> dict[str, Any]:
    """Register the latent variables of observed sequences in the current model."""
    model, variables = pm.modelcontext(None), {}
    for key, slot in sequences.slots().items():
        variable = LatentRV.build(sequences, partial(_placeholder, key), key=key)
        own_dim = dims[key]
        size = pt.as_tensor(slot.size, dtype="int64")
        if own_dim not in model.dim_lengths:
            model.add_coord(own_dim, length=size)
        elif (have := evaluated(model.dim_lengths[own_dim])) != (need := evaluated(size)):
            raise ValueError(
                f"The dimension {own_dim!r} has length {have}, and {name} needs {need}."
            )
        variables[key] = register(f"{name}_{key}", variable, dims=(own_dim,))
    return variables


def sequences_of(dist: Any) -> Sequences:
    """Return the symbolic sequences of a ``.dist()`` or a model variable."""
    node = getattr(dist, "owner", None)
    if node is None or not isinstance(node.op, ProcessRV):
        raise TypeError(
            f"Expected ARMAPointProcess.dist(...) or INARMA.dist(...), not {type(dist).__name__}."
        )
    return node.op.sequences(node.inputs)


def process_variables(model: pm.Model) -> list:
    """Return the observed variables of a model that are processes."""
    return [rv for rv in model.observed_RVs if isinstance(rv.owner.op, ProcessRV)]


def latent_variables(model: pm.Model) -> list:
    """Return the free variables of a model that are latent parts of its processes."""
    return [rv for rv in model.free_RVs if isinstance(rv.owner.op, LatentRV)]


def in_values(model: pm.Model, rv: Any) -> tuple[Sequences, dict[str, Any]]:
    """Return an observed process in terms of value variables, and its free latent ones by name.

    Immigrants fixed by ``pm.do`` or ``pm.observe`` count as known.
    """
    op, inputs = rv.owner.op, rv.owner.inputs
    sequences, latent = op.observing(inputs, model.rvs_to_values[rv]), op.latent(inputs)
    fixed = {key: value for key, value in latent.items() if value not in model.free_RVs}
    if fixed:
        if fixed.keys() != {"immigrants"} or sequences.slots()["immigrants"].padded:
            raise ValueError(
                f"Of {rv.name}'s latent variables, only observed immigrants can be fixed."
            )
        shares = zip(sequences.records, sequences.split(fixed), strict=True)
        sequences = sequences.replace(records=tuple(r.replace(**share) for r, share in shares))
    leaves, structure = flatten(symbolic(sequences))
    free = {key: model.rvs_to_values[value] for key, value in latent.items() if key not in fixed}
    return unflatten(structure, model.replace_rvs_by_values(leaves)), free


def refuse_other_dependents(model: pm.Model, rv: Any) -> None:
    """Raise if any density but the process's own depends on its latent variables."""
    latent = {v for v in rv.owner.op.latent(rv.owner.inputs).values() if v in model.free_RVs}
    for other in (*model.basic_RVs, *model.potentials):
        if other is not rv and other not in latent:
            roots = other.owner.inputs if other in model.basic_RVs else [other]
            for used in latent & set(pytensor.graph.ancestors(roots, blockers=model.basic_RVs)):
                raise ValueError(
                    f"{other.name} depends on {used.name}, and BirthDeath would ignore that. "
                    "Make it a Deterministic, or sample the flags with pm.BinaryGibbsMetropolis."
                )
