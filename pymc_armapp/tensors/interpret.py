"""Evaluate a graph with NumPy, with nothing to compile.

The loops do the heavy work, and the nodes between them are few. Compiling those takes seconds,
which is longer than most fits and analyses need in all.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Constant
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import MergeOptimizer, in2out
from pytensor.graph.traversal import graph_inputs

from pymc_armapp.tensors import nodes
from pymc_armapp.tensors.ops import skip_unused_gradients


def _bare(value: Any) -> Any:
    """Turn an array without axes into a scalar."""
    return value[()] if isinstance(value, np.ndarray) else value


def _program(graph: FunctionGraph) -> Callable:
    """Write a graph as a Python function, one line a node, with its constants worked out."""
    names = {variable: f"v{slot}" for slot, variable in enumerate(graph.inputs)}
    scope: dict[str, Any] = {}

    def name_of(variable: Any) -> str:
        name = names.setdefault(variable, f"v{len(names)}")
        if isinstance(variable, Constant):
            scope[name] = _bare(variable.data)
        return name

    steps = []
    for node in graph.toposort():
        reads, writes = [name_of(v) for v in node.inputs], [name_of(v) for v in node.outputs]
        single = nodes.single(node)
        if isinstance(node.op, OpFromGraph):
            function = interpret(node.op.inner_inputs, node.op.inner_outputs)
        else:
            function = single or nodes.several(node)
        if all(name in scope for name in reads):
            with np.errstate(all="ignore"):
                result = function(*(scope[name] for name in reads))
            scope.update(zip(writes, map(_bare, [result] if single else result), strict=True))
        else:
            scope[f"f{len(steps)}"] = function
            steps.append((reads, ", ".join(writes) + ("" if single else ",")))

    results = [name_of(variable) for variable in graph.outputs]
    last_use = {name: line for line, (reads, _) in enumerate(steps) for name in reads}
    lines = [f"def program({', '.join(names[variable] for variable in graph.inputs)}):"]
    for line, (reads, target) in enumerate(steps):
        lines.append(f" {target} = f{line}({', '.join(reads)})")
        spent = {n for n in reads if last_use[n] == line and n not in results and n not in scope}
        lines += [f" del {name}" for name in spent]
    lines.append(f" return [{', '.join(results)}]")
    scope = {k: v for k, v in scope.items() if k[0] == "f" or k in last_use or k in results}
    exec("\n".join(lines), scope)
    return scope["program"]


def interpret(inputs: Sequence, outputs: Sequence) -> Callable[..., list]:
    """Return a thread-safe function from the values of ``inputs`` to a list of ``outputs``."""
    roots = graph_inputs(outputs, blockers=inputs)
    shared = [root for root in roots if isinstance(root, SharedVariable) and root not in inputs]
    graph = FunctionGraph([*inputs, *shared], list(outputs), clone=True)
    in2out(local_check_parameter_to_ninf_switch).rewrite(graph)
    MergeOptimizer().rewrite(graph)
    skip_unused_gradients.rewrite(graph)
    program = _program(graph)

    def run(*values: Any) -> list:
        given = [np.asarray(value)[()] for value in values]
        with np.errstate(all="ignore"):
            results = program(*given, *(v.get_value(borrow=True) for v in shared))
        return [np.asarray(result) for result in results]

    return run
