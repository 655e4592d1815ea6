"""Objects whose parameters can be taken out and put back.

A kernel, a baseline and a whole process are all parts. Taken apart, their tensors become the inputs
of a random variable, which PyMC is then free to replace. Put together around arrays, the same
objects describe one fitted process, and `numeric` runs the same formulas on them.
"""

import copy
import inspect
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, wraps
from typing import Any, ClassVar, Self, TypeAlias, TypeVar

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors, graph_inputs
from pytensor.graph.utils import MissingInputError
from pytensor.tensor.random.type import RandomType

from pymc_armapp.backend.aliases import Array, Scalar, Tensor, TensorLike
from pymc_armapp.backend.interpret import interpret
from pymc_armapp.backend.ops import as_tensor
from pymc_armapp.backend.stable import stabilised
from pymc_armapp.backend.tracing import closed_over, pools_arguments, widened

#: Conditions that parameters must meet, each with what to say if they do not.
Conditions = list[tuple[Any, str]]
#: A parameter that may be a PyTensor function of the parent's time and mark.
OfParent: TypeAlias = TensorLike | Callable[..., Tensor]
#: All of a tree but its leaves.
Structure: TypeAlias = tuple
T = TypeVar("T")


class PyTree:
    """An object whose attributes are tensors, arrays, parts, tuples of them, or constants."""

    #: The number of axes of each parameter that is not a scalar.
    ranks: ClassVar[dict[str, int]] = {}

    def replace(self, **changes: object) -> Self:
        """Return a copy with some attributes changed."""
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed


def flatten(tree: object) -> tuple[list, Structure]:
    """Return the tensors and arrays in nested parts, and a hashable structure for the rest."""
    leaves: list = []

    def visit(item: object) -> tuple:
        if isinstance(item, (Variable, np.ndarray, np.generic)):
            leaves.append(item)
            return ("leaf",)
        if isinstance(item, (PyTree, dict)):
            fields = item if isinstance(item, dict) else vars(item)
            return ("fields", type(item), tuple((k, visit(v)) for k, v in fields.items()))
        if isinstance(item, (tuple, list)):
            return ("tuple", tuple(visit(value) for value in item))
        return ("constant", item)

    return leaves, visit(tree)


def unflatten(structure: Structure, leaves: Sequence) -> Any:
    """Undo `flatten`, with any leaves."""
    remaining = iter(leaves)

    def build(node: tuple) -> Any:
        if node[0] == "leaf":
            return next(remaining)
        if node[0] == "fields":
            item = node[1].__new__(node[1])
            (item if node[1] is dict else vars(item)).update((k, build(v)) for k, v in node[2])
            return item
        return tuple(build(value) for value in node[1]) if node[0] == "tuple" else node[1]

    return build(structure)


def symbolic(tree: T) -> T:
    """Turn the arrays in nested parts into constant tensors."""
    leaves, structure = flatten(tree)
    return unflatten(
        structure, [v if isinstance(v, Variable) else pt.as_tensor_variable(v) for v in leaves]
    )


def evaluated(tree: Any, stable: bool = False) -> Any:
    """Turn the tensors in nested parts into arrays. They may depend on constants and data only."""
    leaves, structure = flatten(tree)
    values = [leaf.data if isinstance(leaf, Constant) else leaf for leaf in leaves]
    pending = [value for value in values if isinstance(value, Variable)]
    if is_random(pending):
        raise ValueError(
            "The distribution's parameters are random variables. Give it numbers, or pass the "
            "result of ap.mcem or pm.sample."
        )
    results = iter(interpret([], pending, stable=stable)() if pending else ())
    return unflatten(structure, [next(results) if isinstance(v, Variable) else v for v in values])


def is_random(tensors: Sequence) -> bool:
    """Tell whether any of some tensors depends on a random variable."""
    return any(isinstance(variable.type, RandomType) for variable in ancestors(tensors))


def is_known(tensors: Sequence) -> bool:
    """Tell whether some tensors depend on constants and data only."""
    roots = graph_inputs(tensors)
    return not is_random(tensors) and all(isinstance(v, (Constant, SharedVariable)) for v in roots)


def walk(tree: object) -> Iterator[PyTree]:
    """Yield every part in a tree."""
    if isinstance(tree, PyTree):
        yield tree
        tree = vars(tree)
    if isinstance(tree, (tuple, list, dict)):
        for item in tree.values() if isinstance(tree, dict) else tree:
            yield from walk(item)


def is_ours(tree: object) -> bool:
    """Tell whether every formula in some parts is this package's, and not a subclass's."""
    return all(type(part).__module__.startswith("pymc_armapp.") for part in walk(tree))


def stable_leaves(tree: T) -> T:
    """Rewrite the tensors in nested parts as PyMC would before it evaluates them."""
    leaves, structure = flatten(symbolic(tree))
    return unflatten(structure, stabilised(leaves))


def numeric(formula: Callable) -> Callable:
    """Let a function of tensors and parts be called on arrays, and on parts that hold arrays."""

    @lru_cache(maxsize=128)
    def prepare(structure: Structure, types: tuple) -> tuple[Callable, Structure]:
        inputs = [pt.tensor(dtype=dtype.name, shape=(None,) * ndim) for dtype, ndim in types]
        outputs, shape = flatten(formula(*(arguments := unflatten(structure, inputs))))
        tensors = [pt.as_tensor_variable(output) for output in outputs]
        return interpret(inputs, tensors, stable=is_ours(arguments)), shape

    @wraps(formula)
    def call(*arguments: Any) -> Any:
        leaves, structure = flatten([np.float64(a) if type(a) is float else a for a in arguments])
        run, shape = prepare(structure, tuple((leaf.dtype, leaf.ndim) for leaf in leaves))
        return unflatten(shape, run(*leaves))

    return call


class NeedsValues(TypeError):
    """A function tried to evaluate the tensor that stood for its argument."""


class _Template:
    """A graph with holes for the arguments and the parameters."""

    def __init__(self, holes: list, output: Tensor) -> None:
        self.holes, (self.output,) = holes, stabilised([output])


class Traced(PyTree):
    """A user's elementwise PyTensor function, with the tensors it closes over made explicit."""

    def __init__(self, function: Callable, arity: int) -> None:
        arguments = [pt.vector(dtype="float64") for _ in range(arity)]
        try:
            output = widened(as_tensor(function(*arguments)), arguments)
        except MissingInputError as error:
            raise NeedsValues(
                f"{function} needs the values of its argument, as an HSGP does to find its centre. "
                "Call it once on an array that spans the window, and then pass it."
            ) from error
        except (TypeError, ValueError, NotImplementedError) as error:
            raise TypeError(
                f"Could not apply {function} to tensors ({error}). Write it with pytensor.tensor "
                "functions, and pt.where in place of `if`."
            ) from error
        reached = set(ancestors([output]))
        self.uses = tuple(argument in reached for argument in arguments)
        output += pt.zeros_like(arguments[0])
        if output.ndim != 1:
            raise ValueError(f"{function} must give one value for each time it is given.")
        if pools_arguments(output, arguments):
            # It would be applied now to all the events, now to the immigrants or one generation.
            raise ValueError(
                f"{function} must treat each time or mark on its own. Work out a mean or a minimum "
                "beforehand, from the data."
            )
        closed = closed_over(output, arguments)
        holes = [parameter.type() for parameter in closed]
        output = clone_replace(output, dict(zip(closed, holes, strict=True)))
        self.template = _Template([*arguments, *holes], output)
        self.parameters = tuple(closed)

    def __call__(self, *arguments: Tensor) -> Tensor:
        """Apply the function to tensors of one shape."""
        values = [*(argument.ravel() for argument in arguments), *self.parameters]
        replacements = {
            hole: hole.type.filter_variable(value)
            for hole, value in zip(self.template.holes, values, strict=True)
        }
        result = clone_replace(self.template.output, replacements)
        return result if arguments[0].ndim == 1 else result.reshape(arguments[0].shape)


def parent_parameter(value: Any) -> Any:
    """Return a tensor, or a traced function of the parent's time and, if it takes it, mark."""
    if not callable(value) or isinstance(value, PyTree):
        return value if isinstance(value, PyTree) else as_tensor(value)
    named = inspect.signature(value).parameters.values()
    required = [p.name for p in named if p.default is p.empty or p.name == "mark"]
    order = (1, 0) if required[:1] == ["mark"] else (0, 1)
    if len(required) != 1 and order == (0, 1):
        return Traced(value, 2)
    return Traced(lambda *parent: value(*(parent[k] for k in order[: len(required)])), 2)


def follows_parent(tree: object, argument: int | None = None) -> bool:
    """Tell whether anything is a function of the parent, or of one given argument of it."""
    functions = [p for p in walk(tree) if isinstance(p, Traced) and len(p.uses) == 2]
    return any(argument is None or function.uses[argument] for function in functions)


def for_parents(tree: Any, times: Array, marks: Array) -> Any:
    """Replace each function of the parent by its values at the given parents."""
    if isinstance(tree, Traced):
        return tree(times, marks) if len(tree.uses) == 2 else tree
    if isinstance(tree, PyTree):
        return tree.replace(**{k: for_parents(v, times, marks) for k, v in vars(tree).items()})
    if isinstance(tree, (tuple, list)):
        return tuple(for_parents(item, times, marks) for item in tree)
    return tree


def positive(value: Array, name: str, *, or_zero: bool = False) -> tuple[Scalar, str]:
    """Return the condition that a parameter is finite and positive."""
    above = value >= 0 if or_zero else value > 0
    bound = "not negative" if or_zero else "positive"
    return pt.all(above & (value < np.inf)), f"{name} must be finite and {bound}"


def require(conditions: Conditions) -> None:
    """Raise at the first of some evaluated conditions that fails."""
    for holds, message in conditions:
        if not holds:
            raise ValueError(f"{message}.")
