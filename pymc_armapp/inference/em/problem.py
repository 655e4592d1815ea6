"""A model as functions of one vector: its free parameters, unconstrained and laid end to end."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, reduce
from itertools import accumulate
from typing import NamedTuple, TypeVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_expression
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors

from pymc_armapp.backend.aliases import Array, Tensor
from pymc_armapp.backend.interpret import interpret
from pymc_armapp.backend.rows import InRows, Objective, Rows
from pymc_armapp.backend.stable import has_named_axes, stabilised, unlabelled
from pymc_armapp.backend.trees import flatten, is_ours, stable_leaves, symbolic, unflatten
from pymc_armapp.core import companions, lookup
from pymc_armapp.core.components import BURST_PRIOR
from pymc_armapp.core.conditioned import Conditioned, bind_all
from pymc_armapp.core.doubts import Note, warn
from pymc_armapp.core.held import HeldData
from pymc_armapp.core.process import Latent, Observations, guarded
from pymc_armapp.data.limits import MAX_PARAMETERS
from pymc_armapp.inference.em.batches import Batch, batches, share_a_process

T = TypeVar("T")
_MANY = (
    "The model has {:,} parameters, so the fit will be slow, and each copy of its curvature takes "
    "{:.1f} GB. Merge the rare types or series, or sample the model with pm.sample."
)


def _total(terms: Sequence) -> Tensor:
    return reduce(pt.add, (term.sum() for term in terms), pt.constant(0.0, dtype="float64"))


def _sum(first: Callable, second: Objective) -> Callable:
    def objective(x: np.ndarray, *latent: np.ndarray) -> tuple[float, np.ndarray]:
        (value, gradient), (more, slope) = first(x, *latent), second(x)
        return value + more, gradient + slope

    return objective


class _Graph(NamedTuple):
    """The vector; each sequence's process and record; and the other terms of the objective."""

    x: Tensor
    pairs: list[tuple]
    others: Tensor
    potentials: Tensor
    prior: Tensor


class Problem:
    """The likelihood of a model, times its prior if ``prior``; ``records`` replace its data.

    With ``jacobian`` the prior is a density of the vector itself, as a sampler sees it, and the
    problem follows ``pm.set_data``. Otherwise it is for an estimate: it keeps the data that it was
    made with, and leaves imputed values out. Potentials count in the objective either way.
    """

    #: Whether the model's own graph is known to need no stabilising rewrites.
    stable = False

    def __init__(
        self,
        model: pm.Model,
        prior: bool,
        records: Sequence[Observations] | None = None,
        jacobian: bool = False,
    ) -> None:
        self.model, self.prior, self.records, self.jacobian = model, prior, records, jacobian
        self.held = HeldData() if jacobian else HeldData.now(model)
        self.observed = lookup.process_variables(model)
        if not self.observed:
            raise ValueError("The model has no ARMAPointProcess or INARMA with `observed=` data.")
        self.latent = lookup.latent_variables(model)
        self.dropped = self.latent + ([] if jacobian else companions.imputed(model))
        self.free = [rv for rv in model.free_RVs if rv not in self.dropped]
        if not self.free:
            raise ValueError(
                "The model has no free parameter. ap.log_likelihood scores fixed ones."
            )
        for rv in self.free:
            if not rv.dtype.startswith("float"):
                raise ValueError(
                    f"{rv.name} is discrete, and only continuous parameters can be maximised."
                )
        for rv in self.observed:
            for other in lookup.other_dependents(model, rv):
                raise ValueError(
                    f"{other.name} depends on the latent variables of {rv.name}, and the E-step "
                    "would ignore that. Use pm.sample, or make it a Deterministic."
                )
        self.values = [model.rvs_to_values[rv] for rv in self.free]
        first = self._initial({})
        self.shapes = [value.shape for value in first]
        if (count := sum(value.size for value in first)) > MAX_PARAMETERS:
            warn([Note(_MANY.format(count, 8 * count**2 / 2**30), "many_parameters")])
        transforms = [getattr(model.rvs_to_transforms[rv], "name", None) for rv in self.free]
        self.rows = Rows.of(self.shapes, [name == "log" for name in transforms])
        self.units = self._prior_scales(first)
        self.origin = self.ravel(first)
        self._plain = set(vars(self)) | {"_plain"}

    def __getstate__(self) -> dict:
        return {name: value for name, value in vars(self).items() if name in self._plain}

    def on(self, records: Sequence[Observations]) -> "Problem":
        """Return the same problem for other data."""
        other = object.__new__(type(self))
        vars(other).update(self.__getstate__(), records=records)
        return other

    def _initial(self, given: dict) -> list[np.ndarray]:
        model = self.model
        strategies = {rv: given.get(rv.name, model.rvs_to_initial_values[rv]) for rv in self.free}
        point = make_initial_point_expression(
            free_rvs=self.free,
            rvs_to_transforms=model.rvs_to_transforms,
            initval_strategies=strategies,
            return_transformed=True,
        )
        # A start lies far from any overflow.
        return interpret([], self.held(point), stable=not has_named_axes(point))()

    def _log_priors(self) -> list[Tensor]:
        return companions.log_densities(self.model, self.free, self.jacobian)

    def _prior_scales(self, first: list[np.ndarray]) -> np.ndarray:
        """Return the unit of each coordinate: one where a transform has made it scale-free."""
        scales = [np.ones(value.size) for value in first]
        for index, (rv, value) in enumerate(zip(self.free, self.values, strict=True)):
            if self.model.rvs_to_transforms[rv] is None:
                logp = _total(companions.log_densities(self.model, [rv], True))
                (logp,) = self._prepared([logp])
                slope = pt.grad(logp, value, disconnected_inputs="ignore")
                slope = interpret(self.values, [slope], stable=self.stable)
                nudged = [v + 1e-6 * (i == index) for i, v in enumerate(first)]
                with np.errstate(all="ignore"):
                    found = np.ravel(np.sqrt(1e-6 / (slope(*first)[0] - slope(*nudged)[0])))
                scales[index] = np.where(np.isfinite(found) & (found > 0), found, 1.0)
        return np.concatenate(scales)

    def ravel(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """Return the vector of the value variables' values."""
        return np.concatenate([np.ravel(value) for value in values]) / self.units

    def unravel(self, x: Array) -> list:
        """Undo `ravel`, for an array or a tensor."""
        ends = [0, *accumulate(map(math.prod, self.shapes))]
        scaled = x * self.units
        return [
            scaled[lo:hi].reshape(shape) if shape else scaled[lo]
            for lo, hi, shape in zip(ends, ends[1:], self.shapes, strict=False)
        ]

    @property
    def n_parameters(self) -> int:
        """The number of parameters that enter the likelihood."""
        pooling = companions.hyperparameters(self.model, self.free)
        pairs = zip(self.free, self.shapes, strict=True)
        return sum(int(np.prod(shape)) for rv, shape in pairs if rv not in pooling)

    def point_of(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Return the values of the value variables, by name."""
        return {value.name: own for value, own in zip(self.values, self.unravel(x), strict=True)}

    def moved_to(self, x: np.ndarray, point: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return a vector with those values of a point, perhaps of another model, that fit."""
        own = self.point_of(x)
        fitting = {k: v for k, v in point.items() if k in own and np.shape(v) == np.shape(own[k])}
        return self.ravel(list((own | fitting).values()))

    def vector_of(self, given: dict, edges: bool = False) -> np.ndarray:
        """Return the vector of some parameter values; the others take their initial values.

        With ``edges`` a value may lie at the end of its range, and is moved just inside.
        """
        if unknown := given.keys() - self.model.named_vars.keys():
            free = [rv.name for rv in self.free]
            raise ValueError(f"The start names {sorted(unknown)}, and the model has {free}.")
        x = self.ravel(
            self._initial({name: np.asarray(value, float) for name, value in given.items()})
        )
        if edges:
            x = np.where(np.isinf(x), 36 * np.sign(x), x)
        if not np.isfinite(x).all():
            raise ValueError(f"The start {given} is not strictly inside the support of the priors.")
        return x

    def _prepared(self, tree: T) -> T:
        """Return parts of the model's graph with their data held, as PyMC would evaluate them."""
        return self.held(tree) if self.stable else stable_leaves(self.held(tree))

    def _at(self, tree: T, x: Array) -> T:
        leaves, structure = flatten(self._prepared(tree))
        pieces = zip(self.values, self.unravel(x), strict=True)
        replace = {
            value: value.type.filter_variable(piece.astype(value.dtype)) for value, piece in pieces
        }
        return unflatten(structure, clone_replace(leaves, replace))

    @cached_property
    def _graph(self) -> _Graph:
        model, x = self.model, pt.vector("x", dtype="float64")
        pairs = [pair for rv in self.observed for pair in lookup.in_values(model, rv)[0]]
        if self.records is not None:
            pairs = [(p, symbolic(r)) for (p, _), r in zip(pairs, self.records, strict=True)]
        others = companions.log_densities(model, companions.other_observed(model))
        factors = model.replace_rvs_by_values(model.potentials) if model.potentials else []
        named = dict(
            zip((own.name for own in model.potentials), map(unlabelled, factors), strict=True)
        )
        of_prior = [named.pop(BURST_PRIOR)] if BURST_PRIOR in named else []
        potentials, priors = [*named.values()], self._log_priors() + of_prior if self.prior else []
        return _Graph(x, *self._at((pairs, *map(_total, (others, potentials, priors))), x))

    @cached_property
    def why_inexact(self) -> str | None:
        """The reason that the likelihood must be estimated, or None."""
        return next(filter(None, (p.why_inexact(r) for p, r in self._graph.pairs)), None)

    @cached_property
    def is_approximate(self) -> bool:
        """Whether the likelihood with the latent variables summed out is an approximation."""
        return any(process.is_approximate(record) for process, record in self._graph.pairs)

    @cached_property
    def has_latents(self) -> bool:
        """Whether there is anything for an E-step to draw."""
        return any(process.latent_specs(record) for process, record in self._graph.pairs)

    @cached_property
    def _is_stable(self) -> bool:
        """Whether no formula of a user's own kernel or baseline is left to stabilise."""
        return is_ours(self._graph.pairs)

    def _tree_function(self, tree: object) -> Callable:
        leaves, structure = flatten(tree)
        run = interpret([self._graph.x], leaves, stable=self._is_stable)
        return lambda x: unflatten(structure, run(x))

    @cached_property
    def _pairs(self) -> Callable:
        return self._tree_function(self._graph.pairs)

    def conditioned(self, x: np.ndarray) -> list[Conditioned]:
        """Return every sequence with the parameters that x stands for."""
        return bind_all(self._pairs(x))

    @cached_property
    def size(self) -> int:
        """The number of values in all the sequences."""
        return sum(len(one.record.values) for one in self.conditioned(self.origin))

    @cached_property
    def features(self) -> Callable[[np.ndarray], Sequence[dict]]:
        """The features of each sequence that has data, as a function of the vector."""
        sizes = np.array([len(one.record.values) for one in self.conditioned(self.origin)])
        filled = sizes > 0
        if share_a_process(self._graph.pairs):  # the longest few speak for all
            filled[np.argsort(-sizes, kind="stable")[3:]] = False
        pairs = zip(self._graph.pairs, filled, strict=True)
        return self._tree_function(
            [p.features(r) if any_data else {} for (p, r), any_data in pairs]
        )

    @cached_property
    def named(self) -> Callable[[np.ndarray], dict[str, np.ndarray]]:
        """The free parameters and what is determined by them, as a function of the vector."""
        derived = [
            d for d in self.model.deterministics if not set(self.dropped) & set(ancestors([d]))
        ]
        shown = self.free + derived
        values = self._at(self.model.replace_rvs_by_values(shown), self._graph.x)
        return self._tree_function(
            {rv.name: value for rv, value in zip(shown, values, strict=True)}
        )

    @cached_property
    def extras(self) -> Callable[[np.ndarray], tuple]:
        """The other data's log-likelihood, the potentials and the log prior, of the vector."""
        return self._tree_function(self._graph[2:])

    def _differentiated(self, value: Tensor, stable: bool, inputs: Sequence = ()) -> Callable:
        """Return a value and its gradient. As in PyMC, the gradient is stabilised in its turn."""
        x, (value,) = self._graph.x, [value] if stable else stabilised([value])
        gradient = pt.grad(value, x, disconnected_inputs="ignore")
        run = interpret([x, *inputs], [value, gradient], stable=stable)

        def objective(*arguments: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = run(*arguments)
            return (float(value) if np.isfinite(gradient).all() else -np.inf), gradient

        return objective

    def _plus(self, objective: Callable, term: Tensor) -> Callable:
        """Add a term from the model's own graph to an objective."""
        if self._graph.x not in ancestors([term]):
            constant = float(interpret([], [term], stable=True)()[0])
            return objective if constant == 0 else _sum(objective, lambda x: (constant, 0 * x))
        return _sum(objective, self._differentiated(term, self.stable))

    def _objective(self, terms: list, inputs: Sequence = ()) -> Callable:
        processes = self._differentiated(_total(terms), self._is_stable, inputs)
        return self._plus(processes, _total(self._graph[2:]))

    def _laid_out(self, objective: Objective) -> Objective:
        return objective if self.rows is None else InRows(objective, self.rows)

    @cached_property
    def _batches(self) -> list[Batch]:
        return batches(self._graph.pairs)

    @cached_property
    def likelihood(self) -> Objective:
        """The objective with the latent variables summed out, and without the prior."""
        each: Iterator[Callable] = (
            own.summed(self._differentiated(own.log_density, self._is_stable, own.inputs))
            for own in self._batches
        )
        others = self._graph.others + self._graph.potentials
        return self._laid_out(self._plus(reduce(_sum, each), others))

    @cached_property
    def exact(self) -> Objective:
        """The objective with the latent variables summed out."""
        return self._laid_out(self._plus(self.likelihood, self._graph.prior))

    @cached_property
    def exact_value(self) -> Callable[[np.ndarray], float]:
        """The same without its gradient."""
        x, stable, others = self._graph.x, self._is_stable, _total(self._graph[2:])
        runs = [
            own.summed(interpret([x, *own.inputs], [own.log_density], stable=stable))
            for own in self._batches
        ]
        runs.append(interpret([x], [others], stable=stable))

        def value(point: np.ndarray) -> float:
            total = float(sum(run(point)[0] for run in runs))
            return -np.inf if math.isnan(total) else total

        return value

    @cached_property
    def _latent_inputs(self) -> list[Latent]:
        latent_specs = (process.latent_specs(record) for process, record in self._graph.pairs)
        return [
            {key: pt.vector(dtype=spec.dtype) for key, spec in own.items()} for own in latent_specs
        ]

    def arguments(self, states: Sequence[Latent]) -> list[np.ndarray]:
        """Return one latent state of each sequence as arguments for `complete` and `branching`."""
        return [
            state[key]
            for state, own in zip(states, self._latent_inputs, strict=True)
            for key in own
        ]

    @cached_property
    def complete(self) -> Callable:
        """The objective of the vector and then the latent `arguments`."""
        pairs = zip(self._graph.pairs, self._latent_inputs, strict=True)
        terms = [process.log_density(record, latent) for (process, record), latent in pairs]
        return self._objective(terms, flatten(self._latent_inputs)[0])

    @cached_property
    def branching(self) -> Callable:
        """The paper's objective, of the vector, the previous vector and the latent `arguments`."""
        x, pairs, *_ = self._graph
        previous = x.type()
        leaves, structure = flatten([process for process, _ in pairs])
        old = unflatten(structure, clone_replace(leaves, {x: previous}))
        terms = [
            guarded(process.branching(record, latent, before), process.conditions(record))
            for (process, record), latent, before in zip(
                pairs, self._latent_inputs, old, strict=True
            )
        ]
        return self._objective(terms, [previous, *flatten(self._latent_inputs)[0]])
