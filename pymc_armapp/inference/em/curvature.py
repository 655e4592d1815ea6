"""Standard errors from the information, and the parameters that have none.

The information (d, d) is split along its eigenvectors. The delta method carries the firm directions
to each named parameter, and a parameter that leans on a flat direction is reported as undetermined.
"""

from typing import NamedTuple

import numpy as np

from pymc_armapp.inference.em.problem import Problem

#: With less information than this, a parameter is uncertain by a factor of more than twenty.
FLAT = 0.1
#: How far a coordinate is pushed to reach the edge of its range.
_EDGE = 30.0
#: A link with less information than this in its logarithm may be at zero.
_ABSENT = 1e-6


def labelled(named: dict[str, np.ndarray]) -> dict[str, float]:
    """Give each element of some named arrays a label of its own, as ArviZ does."""
    return {
        f"{name}[{', '.join(map(str, index))}]" if index else name: float(array[index])
        for name, array in ((name, np.asarray(value)) for name, value in named.items())
        for index in np.ndindex(array.shape)
    }


class Uncertainty(NamedTuple):
    """The estimate with any boundary reached, its standard errors, and the labels that lack one."""

    x: np.ndarray
    stderr: dict[str, np.ndarray]
    boundary: list[str]
    undetermined: list[str]


def _elements(problem: Problem, x: np.ndarray) -> np.ndarray:
    return np.concatenate([np.ravel(value) for value in problem.named(x).values()]).astype(float)


def _edges(
    problem: Problem, x: np.ndarray, information: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return x with each coordinate at the edge of its range if that is no worse, and which are."""
    at_edge = np.zeros(len(x), bool)
    if problem.why_inexact:
        return x, at_edge
    value = problem.exact_value(x)
    loose = np.diag(information) < 2
    if problem.rows is not None:  # the absent links are many, and are tried all at once
        links = problem.rows.links
        at_edge[links] = (abs(np.diag(information))[links] < _ABSENT) & (x[links] < -5)
        if problem.exact_value(x - _EDGE * at_edge) > value - 1e-7 - 1e-13 * abs(value):
            x, loose[links] = x - _EDGE * at_edge, False
        else:
            at_edge[links] = False
    for index in np.flatnonzero(loose):
        push = _EDGE * (np.arange(len(x)) == index)
        ends = [x - push, x + push]
        # The far end is slow to evaluate, so a side that falls at once is not followed there.
        gains = [problem.exact_value(x + (end - x) / 15) - value for end in ends]
        gains = [
            gain if gain < -1e-3 else problem.exact_value(end) - value
            for gain, end in zip(gains, ends, strict=True)
        ]
        if min(gains) < -1e-3 and max(gains) > -1e-7:
            end, at_edge[index] = ends[np.argmax(gains)], True
            # An edge at infinity is reported, and not moved to.
            if np.all(np.abs(_elements(problem, end)) <= 2 * np.abs(_elements(problem, x)) + 1):
                x, value = end, value + max(gains)
    return x, at_edge


def assess(problem: Problem, x: np.ndarray, information: np.ndarray) -> Uncertainty:
    """Apply the delta method in the directions that the data determine."""
    shifts = 1e-4 * np.eye(len(x))
    jacobian = (
        np.array([_elements(problem, x + s) - _elements(problem, x - s) for s in shifts]).T / 2e-4
    )
    snapped, at_edge = _edges(problem, x, information)
    curvatures, axes = np.linalg.eigh(information * np.outer(~at_edge, ~at_edge))
    firm = curvatures > FLAT
    stderr = np.sqrt(((jacobian @ axes[:, firm]) ** 2 / curvatures[firm]).sum(axis=1))

    directions = jacobian / np.maximum(np.linalg.norm(jacobian, axis=1, keepdims=True), 1e-300)
    loose = np.linalg.norm(directions @ axes[:, ~firm], axis=1) > 0.3
    boundary = np.linalg.norm(directions[:, at_edge], axis=1) > 0.9
    stderr[loose] = np.nan
    named = problem.named(x)
    pieces = np.split(stderr, np.cumsum([value.size for value in named.values()])[:-1])
    labels = np.array(list(labelled(named)))
    return Uncertainty(
        snapped,
        {
            name: piece.reshape(value.shape)
            for (name, value), piece in zip(named.items(), pieces, strict=True)
        },
        labels[boundary].tolist(),
        labels[loose & ~boundary].tolist(),
    )
