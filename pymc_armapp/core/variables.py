"""The random variables behind a distribution: one for the data, and one for each latent variable.

The data's variable holds the whole joint density and takes the latent ones as inputs, which it
ignores when drawing. A latent variable adds nothing to the log density, and its prior draws are
placeholders (-1 or NaN): real ones come from `simulate`.
"""

import logging
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from types import MethodType
from typing import Any, NoReturn, TypeAlias

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.logprob.abstract import _logprob
from pymc.printing import str_for_dist
from pytensor.graph.basic import Apply, Constant, Variable

from pymc_armapp.backend.aliases import Tensor
from pymc_armapp.backend.compat import next_integer
from pymc_armapp.backend.ops import PythonOp
from pymc_armapp.backend.trees import Structure, evaluated, flatten, is_known, symbolic, unflatten
from pymc_armapp.core import callers
from pymc_armapp.core.conditioned import bind
from pymc_armapp.core.process import Latent, Sequences, same_values
from pymc_armapp.core.replicates import RELIABLE
from pymc_armapp.core.storage import gather

#: Makes the tensor of a draw, from the structure of some sequences, a seed and their leaves.
Draw: TypeAlias = Callable[[Structure, Tensor, list[Tensor]], Tensor]
Dims: TypeAlias = str | Sequence[str] | None

_NOISY = "The terms are a particle filter's, and noisy. Use ap.compute_log_likelihood(particles=)."
WHOLE_RECORDS = (
    "Each predictive draw is a whole new record, whose values do not pair with the observed ones. "
    "In place of az.loo_pit and other pointwise checks, use ap.residuals and ap.plots.pit."
)
_UNSCORED = (
    "The counts that the model conditions on get a term of 0. To compare models of different "
    "orders, use ap.compute_log_likelihood(skip=)."
)


class _SequencesRV(SymbolicRandomVariable):
    """Takes a generator, the leaves of a `Sequences`, and then any latent variables."""

    default_output = 1
    structure: Structure
    n_leaves: int
    draw: Draw

    # Two of these can have equal inner graphs, and stand for different things.
    __eq__, __hash__ = object.__eq__, object.__hash__

    def sequences(self, inputs: Sequence) -> Sequences:
        """Rebuild the sequences from the inputs of a node."""
        return unflatten(self.structure, inputs[1 : 1 + self.n_leaves])

    def update(self, node: Apply) -> dict:
        return {node.inputs[0]: node.outputs[0]}

    @classmethod
    def build(
        cls, sequences: Sequences, draw: Draw, latent: Sequence = (), **facts: object
    ) -> Tensor:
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
    #: The name that each of those has in the model.
    latent_labels: dict[str, str]
    data: list | None = None
    #: Whether the data were given as numbers, and not as ``pm.Data``.
    fixed: bool = False
    #: The dimension of each latent variable of observed data, whether or not it is summed out.
    latent_dims: dict[str, str] | None = None
    #: What to say of bare values in place of the data, if those are not enough.
    needs_frame: str | None = None
    _explained = False

    def update(self, node: Apply) -> dict:
        if callers.draws_posterior_predictive():
            # With both groups in hand, the next call is likely to be az.loo_pit.
            if callers.is_extending("log_likelihood"):
                warnings.warn(WHOLE_RECORDS, UserWarning, stacklevel=1)
            elif not self._explained:
                logging.getLogger("pymc.armapp").info(WHOLE_RECORDS)
            self._explained = True
        return super().update(node)

    def latent(self, inputs: Sequence) -> Latent:
        """Return the latent inputs of a node by name."""
        return dict(zip(self.latent_names, inputs[1 + self.n_leaves :], strict=True))

    def observing(self, inputs: Sequence, value: Tensor) -> Sequences:
        """Return the sequences with their data."""
        sequences = self.sequences(inputs)
        if self.fixed and isinstance(value, Constant):
            self._refuse_stale_frame(sequences, value)
        return sequences.observing(value if value.ndim == 1 else value.ravel())

    def _refuse_stale_frame(self, sequences: Sequences, value: Constant) -> None:
        """Raise if ``pm.observe`` has given other data, where parts of the old would stay."""
        own, new = self.data or [], self.data_behind(value)
        same = same_values(np.concatenate([np.asarray(one) for one in own]), value.data.ravel())
        if new is own[0] or (same and new is None):
            return
        known = any(record.immigrants is not None for record in sequences.records)
        if self.latent_names or known or sequences.sizes is not None:
            raise ValueError(
                "The process was built for other data, whose latent variables, known immigrants or "
                "division into sequences it still has. Build the model again with `observed=`."
            )
        if new is None and self.needs_frame:
            raise ValueError(self.needs_frame)

    def data_behind(self, value: Tensor) -> object:
        """Return the user's data that a constant was made from, if it knows them."""
        return None

    def describing(self, sequences: Sequences) -> Tensor:
        """Return a ``.dist()`` of this family for other sequences."""
        return self.build(sequences, self.draw, latent_names=())

    @classmethod
    def observe(
        cls,
        name: str,
        sequences: Sequences,
        draw: Draw,
        value: Tensor,
        data: list,
        marginalize: bool,
        dims: Dims,
        default_dim: str,
        value_dims: Dims = None,
    ) -> Tensor:
        """Add observed sequences to the current model, with the latent variables they need.

        ``value`` is their tensor, and ``data`` what the user gave, which keeps its dates and rows.
        """
        observed = symbolic(sequences).observing(value.ravel() if value.ndim > 1 else value)
        for process, record in zip(observed.processes, evaluated(observed.records), strict=True):
            process.check_data(record)
        if marginalize and (reason := observed.why_inexact()):
            raise ValueError(
                f"`marginalize=True` needs the exact likelihood, and there is none because "
                f"{reason}."
            )
        latent_dims = _latent_dims(name, observed, dims, default_dim)
        latent = {} if marginalize else _add_latents(name, observed, latent_dims)
        facts: dict = {"latent_names": tuple(latent), "latent_dims": latent_dims, "data": data}
        facts["fixed"] = isinstance(value, Constant)
        facts["latent_labels"] = {key: variable.name for key, variable in latent.items()}
        rv = cls.build(sequences, draw, list(latent.values()), **facts)
        return register(name, rv, observed=value, dims=value_dims)


class LatentRV(_SequencesRV):
    """The latent variable ``key`` of the sequences, which hold their data."""

    name = "latent"
    _print_name = ("Latent", "\\operatorname{Latent}")
    key: str


def _one_step_terms(structure: Structure, *leaves: np.ndarray) -> np.ndarray:
    rng, pieces = np.random.default_rng(0), []
    for process, record in unflatten(structure, leaves):
        conditioned = bind(process, record)
        terms, stderr = conditioned.terms(rng)
        pieces += [np.zeros(conditioned.unscored), terms]
        if stderr > RELIABLE:
            warnings.warn(_NOISY, UserWarning, stacklevel=1)
        if conditioned.unscored:
            warnings.warn(_UNSCORED, UserWarning, stacklevel=1)
    return np.concatenate(pieces)


def _pointwise(sequences: Sequences, value: Tensor) -> Tensor:
    """Return the log density of each value given those before it, which model comparison needs."""
    leaves, structure = flatten(symbolic(sequences))
    terms = PythonOp(partial(_one_step_terms, structure), "float64")(*leaves)
    return terms if value.ndim == 1 else terms.reshape(value.shape)


@_logprob.register(ProcessRV)
def _process_logp(op: ProcessRV, values: Sequence, *inputs: Tensor, **kwargs: object) -> Tensor:
    callers.refuse_jax()
    sequences = op.observing(inputs, values[0])
    if callers.wants_pointwise_terms():
        if callers.is_extending("posterior_predictive"):
            warnings.warn(WHOLE_RECORDS, UserWarning, stacklevel=1)
        return _pointwise(sequences, values[0])
    if op.latent_names:
        latent = op.latent(inputs)
        free = {key: op.latent_labels[key] for key, own in latent.items() if not is_known([own])}
        latent_specs = sequences.latent_specs()
        varying = "ma_marks" in latent_specs or any(spec.padded for spec in latent_specs.values())
        if free:
            callers.refuse_unsuited_caller(free, varying)
        return sequences.log_density(latent)
    if reason := sequences.why_inexact():
        # Not NotImplementedError, which PyMC would swallow.
        raise ValueError(
            f"This process has no exact marginal likelihood, because {reason}. Use it in a model "
            "with `observed=`, or estimate the likelihood with ap.log_likelihood."
        )
    return sequences.log_density()


@_support_point.register(ProcessRV)
def _process_support_point(op: ProcessRV, rv: Tensor, *inputs: Tensor) -> NoReturn:
    raise ValueError(
        f"{rv.name or 'The process'} has no data, so it can be drawn but not sampled by MCMC. Pass "
        "`observed=`, or use pm.sample_prior_predictive or ap.simulate."
    )


@_logprob.register(LatentRV)
def _latent_logp(op: LatentRV, values: Sequence, *inputs: Tensor, **kwargs: object) -> Tensor:
    return pt.constant(0.0, dtype="float64")


def _first_state(structure: Structure, key: str, *leaves: np.ndarray) -> np.ndarray:
    """Return a typical latent state at the starting parameters; marks all start at one."""
    sequences, states = unflatten(structure, leaves), []
    if key.endswith("marks"):
        return np.ones(sequences.latent_specs()[key].size)
    for process, record in sequences:
        conditioned, rng = bind(process, record), np.random.default_rng(0)
        state = conditioned.possible_state(rng)
        states.append(
            conditioned.draws(1, rng)[0] if np.isfinite(conditioned.log_joint(state)) else state
        )
    return gather(sequences, states)[key]


@_support_point.register(LatentRV)
def _latent_support_point(op: LatentRV, rv: Tensor, rng: Variable, *leaves: Tensor) -> Tensor:
    return PythonOp(partial(_first_state, op.structure, op.key), rv.dtype)(*leaves)


def _placeholder(key: str, structure: Structure, seed: Tensor, leaves: list) -> Tensor:
    spec = unflatten(structure, leaves).latent_specs()[key]
    return pt.full((spec.size,), np.nan if spec.dtype == "float64" else -1, dtype=spec.dtype)


def register(name: str, rv: Tensor, **options: object) -> Tensor:
    """Add a variable to the current model, as `pm.Distribution` does."""
    rv = pm.modelcontext(None).register_rv(rv, name, default_transform=None, **options)
    rv.str_repr = MethodType(str_for_dist, rv)
    rv._repr_latex_ = MethodType(partial(str_for_dist, formatting="latex"), rv)
    return rv


def _latent_dims(name: str, sequences: Sequences, dims: Dims, default_dim: str) -> dict[str, str]:
    """Name the dimension of each latent variable in the current model."""
    model, named = pm.modelcontext(None), {}
    (dim,) = (
        (dims,) if isinstance(dims, str) else dims or (model.name_for(f"{name}_{default_dim}"),)
    )
    for key, spec in sequences.latent_specs().items():
        own_dim = model.name_for(f"{name}_immigrant") if spec.padded else dim
        named[key] = model.name_for(f"{name}_{spec.dim}") if spec.dim else own_dim
    return named


def _add_latents(name: str, sequences: Sequences, dims: dict[str, str]) -> dict[str, Tensor]:
    """Register the latent variables of observed sequences in the current model."""
    model, variables = pm.modelcontext(None), {}
    for key, spec in sequences.latent_specs().items():
        variable = LatentRV.build(sequences, partial(_placeholder, key), key=key)
        own_dim = dims[key]
        size = pt.as_tensor(spec.size, dtype="int64")
        if own_dim not in model.dim_lengths:
            model.add_coord(own_dim, length=size)
        elif (have := evaluated(model.dim_lengths[own_dim])) != (need := evaluated(size)):
            raise ValueError(
                f"The dimension {own_dim!r} has length {have}, and {name} needs {need}."
            )
        variables[key] = register(f"{name}_{key}", variable, dims=(own_dim,))
    return variables
