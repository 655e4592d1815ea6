"""Quasi-Newton ascent with bounded steps.

SciPy's line searches leap to absurd values, where the exact recursion is slow or the density is
-inf, and then stop there. A step here changes no parameter by more than a factor of about four.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pymc_armapp.backend.rows import InRows, Objective

MAX_STEP = 1.4
#: An ascent that gains less than the first, while a coordinate moves by the second, is on a ridge.
_RIDGE_GAIN, _RIDGE_LENGTH = 0.01, 4.0
#: A gain below the first, that so many shorter steps cannot collect, is lost in rounding.
_ROUNDING, _CUTS = 1e-6, 3
#: The smallest root of a link, and that from which one is given a fresh start.
_LEAST_ROOT, _LIFTED = 1e-9, 3e-3


class Peak(NamedTuple):
    """Where an ascent ended, and whether the gain still in sight was below its tolerance.

    ``inverse`` is its last guess at the inverse information. On a ``ridge`` it was stopped early.
    """

    x: np.ndarray
    value: float
    converged: bool
    inverse: np.ndarray | None = None
    ridge: bool = False


def bounded(step: np.ndarray, limit: float = MAX_STEP) -> np.ndarray:
    """Shorten a step so that no coordinate moves more than ``limit``."""
    return step * min(1.0, limit / max(np.abs(step).max(), 1e-300))


def positive_inverse(information: np.ndarray, floor: float = 1e-9) -> np.ndarray:
    """Invert a symmetric matrix, taking its eigenvalues' sizes and at least ``floor``."""
    values, vectors = np.linalg.eigh(information)
    return vectors / np.maximum(np.abs(values), floor) @ vectors.T


def information_at(
    objective: Objective, x: np.ndarray, gradient: np.ndarray | None = None
) -> np.ndarray:
    """Return minus the Hessian by differences of the gradient: central, or from the one given."""
    if isinstance(objective, InRows):
        rows, gradient = objective.rows, objective(x)[1] if gradient is None else gradient
        return rows.information(objective, x, gradient, rows.are_apart(objective, x, gradient))
    step, columns = 1e-5, []
    for shift in step * np.eye(len(x)):
        behind = objective(x - shift)[1] if gradient is None else gradient
        columns.append((behind - objective(x + shift)[1]) / (step * (2 if gradient is None else 1)))
    matrix = np.nan_to_num(np.array(columns))
    values, axes = np.linalg.eigh((matrix + matrix.T) / 2)
    # Where the errors could swamp the loosest direction, each direction gets a step of its own.
    if max(step * values[-1], 10 * abs(matrix - matrix.T).max()) > max(abs(values).min(), 1.0):
        steps = np.minimum(0.03 / np.sqrt(abs(values) + 1e-300), 1e-3)
        slopes = [objective(x - own)[1] - objective(x + own)[1] for own in (axes * steps).T]
        turned = np.nan_to_num(np.array(slopes)) @ axes / (2 * steps[:, None])
        # A firm direction's slope along a loose one is the surer of the two ways round.
        matrix = axes @ (np.tril(turned) + np.tril(turned, -1).T) @ axes.T
    return (matrix + matrix.T) / 2


def _in_roots(
    objective: InRows,
    x: np.ndarray,
    tolerance: float,
    max_steps: int,
    visit: Callable[[np.ndarray, float], None] | None,
) -> Peak:
    """Climb in the square roots of the links, and measure the curvature anew now and then.

    In its logarithm, an absent link's maximum is infinitely far. In its root it is a parabola's.
    """
    rows, links = objective.rows, objective.rows.links

    def logs(roots: np.ndarray) -> np.ndarray:
        point = roots.copy()
        point[links] = 2 * np.log(np.maximum(abs(roots[links]), _LEAST_ROOT))
        return point

    def rooted(roots: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = objective(point := logs(roots))
        gradient = gradient.copy()
        gradient[links] *= 2 * roots[links] * np.exp(-point[links])
        return value, gradient

    roots = x.copy()
    roots[links] = np.exp(x[links] / 2)
    # A link that would gain by rising is at a saddle, and gets a push.
    rising = links[(objective(x)[1][links] > 0) & (roots[links] < _LIFTED)]
    roots[rising] = _LIFTED
    watch = visit and (lambda roots, value: visit(logs(roots), value))
    stretch = min(rows.cost + 10, max_steps)
    for _ in range(-(-max_steps // stretch)):
        known = rooted(roots)
        information, inverse = rows.information(rooted, roots, known[1]), np.zeros((len(x),) * 2)
        for places in filter(len, (*rows.own, rows.shared)):
            block = np.ix_(places, places)
            inverse[block] = positive_inverse(information[block], 0.1)
        peak = maximise(
            rooted, roots, tolerance / 10, inverse, known=known, max_steps=stretch, visit=watch
        )
        if peak.converged or not peak.value > known[0]:
            break
        roots = peak.x
    return peak._replace(x=logs(peak.x), inverse=None)


def maximise(
    objective: Objective,
    x: np.ndarray,
    tolerance: float,
    inverse: np.ndarray | None = None,
    *,
    known: tuple[float, np.ndarray] | None = None,
    max_steps: int = 500,
    radius: float = np.inf,
    visit: Callable[[np.ndarray, float], None] | None = None,
) -> Peak:
    """Climb by BFGS, from a guess at the inverse information, until the gain is ``tolerance``.

    It stops early on a ridge, or once a coordinate is ``radius`` from where it began.
    """
    if isinstance(objective, InRows):
        return _in_roots(objective, x, tolerance, max_steps, visit)
    value, gradient = known or objective(x)
    if not np.isfinite(value):
        return Peak(x, -np.inf, False)
    trusted = inverse is not None
    if inverse is None:
        inverse = np.diag(1 / np.maximum(2 * np.abs(gradient), 10.0))
    quiet, origin, landmark, height = 0, x, x, value
    for _ in range(max_steps):
        direction = inverse @ gradient
        # BFGS can underrate a flat direction that it has not explored, so it must stay quiet.
        quiet = quiet + 1 if direction @ gradient / 2 < tolerance else 0
        if quiet > (0 if trusted else 3):
            return Peak(x, value, True, inverse)
        step = bounded(direction)
        for cuts in range(25):
            if cuts == _CUTS and direction @ gradient < _ROUNDING:
                return Peak(x, value, True, inverse)
            new_value, new_gradient = objective(x + step)
            slope, gain = step @ gradient, new_value - value
            if gain >= 1e-4 * slope - 1e-14 * abs(value):
                break
            step = step * (
                np.clip(slope / (2 * (slope - gain)), 0.1, 0.5) if np.isfinite(gain) else 0.25
            )
        else:
            return Peak(x, value, quiet > 0, inverse)
        change = gradient - new_gradient
        if (curvature := step @ change) > 1e-3 * slope:
            bent = inverse @ change / curvature
            half = np.outer(step, (1 + bent @ change) * step / (2 * curvature) - bent)
            inverse = inverse + (half + half.T)
        elif slope > 0:
            inverse = inverse + 2 * np.outer(step, step) / slope  # no peak in sight: stride out
        x, value, gradient = x + step, new_value, new_gradient
        if visit is not None:
            visit(x, value)
        if value > height + _RIDGE_GAIN:
            landmark, height = x, value
        flat = np.abs(x - landmark).max() > _RIDGE_LENGTH
        if flat or np.abs(x - origin).max() > radius:
            return Peak(x, value, flat, inverse, True)
    return Peak(x, value, False, inverse)
