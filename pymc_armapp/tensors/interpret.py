"""Evaluate a graph with NumPy, with nothing to compile.

The loops do the heavy work, and the nodes between them are few. Compiling those takes seconds,
which is longer than most fits and analyses need in all.
"""

import importlib
import threading
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pytensor
import pytensor.scalar as ps
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import MergeOptimizer, in2out
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Sum

from pymc_armapp.tensors.ops import LoopOp, skip_unused_gradients


def _elementwise(node: Apply) -> Callable | None:
    scalar, dtype = node.op.scalar_op, node.outputs[0].dtype
    if isinstance(scalar, ps.Second):
        return lambda a, b: np.broadcast_to(b, np.broadcast_shapes(np.shape(a), np.shape(b)))
    if isinstance(scalar, (ps.Cast, ps.Identity)):
        return lambda a: np.asarray(a, dtype)
    if isinstance(scalar, ps.Softplus):
        return lambda a: np.logaddexp(0.0, a)
    if getattr(scalar, "nfunc_spec", None) is None or len(node.outputs) > 1:
        return None
    module, _, name = scalar.nfunc_spec[0].rpartition(".")
    function = getattr(importlib.import_module(module or "numpy"), name)
    if len(node.inputs) != scalar.nfunc_spec[1]:
        return lambda *terms: np.asarray(reduce(function, terms), dtype)
    if dtype == "bool" or name == "where" or any(x.dtype == dtype for x in node.inputs):
        return function
    return lambda *terms: function(*(np.asarray(term, dtype) for term in terms))


def _direct(node: Apply) -> Callable | None:
    """Return a NumPy function for a common node with one output."""
    op = node.op
    if isinstance(op, Elemwise):
        return _elementwise(node)
    if isinstance(op, DimShuffle) and node.inputs[0].ndim == 0:
        index = (None,) * len(op.new_order)
        return lambda a: a[index]
    if isinstance(op, Sum):
        dtype = node.outputs[0].dtype
        return lambda a: np.add.reduce(a, op.axis, dtype)
    return None


def _general(node: Apply) -> Callable:
    """Return a function from a node's inputs to the list of its outputs."""
    op = node.op
    if isinstance(op, LoopOp):
        return lambda *values: [np.asarray(value) for value in op.call(*values)]
    if isinstance(op, OpFromGraph):
        return interpret(op.inner_inputs, op.inner_outputs)
    if isinstance(op, Elemwise) or hasattr(op, "fgraph") or hasattr(op, "core_op"):
        # Their own `perform` loops over elements in Python.
        inputs, lock = [value.type() for value in node.inputs], threading.Lock()
        compiled = pytensor.function(
            inputs, op(*inputs, return_list=True), on_unused_input="ignore"
        )

        def call_compiled(*values: Any) -> list:
            with lock:
                return compiled(*map(np.array, values))

        return call_compiled

    def call(*values: Any) -> list:
        storage: list[list] = [[None] for _ in node.outputs]
        arrays = [np.asarray(v) if isinstance(v, np.generic) else v for v in values]
        op.perform(node, arrays, storage)
        return [cell[0] for cell in storage]

    return call


def interpret(inputs: Sequence, outputs: Sequence) -> Callable[..., list]:
    """Return a thread-safe function from the values of ``inputs`` to a list of ``outputs``."""
    roots = graph_inputs(outputs, blockers=inputs)
    shared = [root for root in roots if isinstance(root, SharedVariable) and root not in inputs]
    graph = FunctionGraph([*inputs, *shared], list(outputs), clone=True)
    in2out(local_check_parameter_to_ninf_switch).rewrite(graph)
    MergeOptimizer().rewrite(graph)
    skip_unused_gradients.rewrite(graph)

    slots = {variable: slot for slot, variable in enumerate(graph.inputs)}
    known: dict[int, Any] = {}

    def slot_of(variable: Any) -> int:
        slot = slots.setdefault(variable, len(slots))
        if isinstance(variable, Constant):
            known[slot] = variable.data
        return slot

    program = []
    for node in graph.toposort():
        reads, writes = [slot_of(v) for v in node.inputs], [slot_of(v) for v in node.outputs]
        direct = _direct(node)
        function = direct or _general(node)
        if all(slot in known for slot in reads):
            with np.errstate(all="ignore"):
                result = function(*(known[slot] for slot in reads))
            known.update(zip(writes, [result] if direct else result, strict=True))
        else:
            program.append((function, reads, writes, direct is not None))
    results = [slot_of(variable) for variable in graph.outputs]
    last_use = {slot: line for line, (_, reads, _, _) in enumerate(program) for slot in reads}
    steps = [
        (*step, [slot for slot in step[1] if last_use[slot] == line and slot not in results])
        for line, step in enumerate(program)
    ]
    rest = [known.get(slot) for slot in range(len(graph.inputs), len(slots))]

    def run(*values: Any) -> list:
        memory = [*map(np.asarray, values), *(v.get_value(borrow=True) for v in shared), *rest]
        with np.errstate(all="ignore"):
            for function, reads, writes, single, spent in steps:
                result = function(*[memory[slot] for slot in reads])
                if single:
                    memory[writes[0]] = result
                else:
                    for slot, value in zip(writes, result, strict=True):
                        memory[slot] = value
                for slot in spent:
                    memory[slot] = None
        return [np.asarray(memory[slot]) for slot in results]

    return run
