"""Parameters that change from step to step: ``mu`` and the transmission."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Self, TypeAlias, TypeGuard

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from pymc_armapp.backend.aliases import Array, Scalar, Tensor
from pymc_armapp.backend.trees import PyTree, Traced
from pymc_armapp.baselines import LogSpline, Pulses


class Factor(PyTree, ABC):
    """A positive factor at each step."""

    @abstractmethod
    def at(self, steps: Array) -> Array:
        """Return the factor at some steps, which are whole numbers from 0."""

    def continued(self, after: int, horizon: int, future: Mapping[str, ArrayLike]) -> Self:
        """Return a numeric factor that reaches some steps further, with the user's values."""
        return self


class Season(Factor):
    """The exponential of a weighted sum of waves, each with its speed and its phase."""

    def __init__(self, weights: Array, speeds: np.ndarray, phases: np.ndarray) -> None:
        self.weights, self.speeds, self.phases = weights, speeds, phases

    def at(self, steps: Array) -> Array:
        waves = pt.cos(steps[:, None] * self.speeds - self.phases)
        return pt.exp((waves * self.weights).sum(axis=1))


class Slope(Factor):
    """Steady exponential change, by ``rise`` in the log over ``span`` steps, and on beyond them."""

    def __init__(self, rise: Scalar, span: int) -> None:
        self.rise, self.span = rise, span

    def at(self, steps: Array) -> Array:
        return pt.exp(self.rise * (steps / np.float64(self.span) - 0.5))


class Curve(Factor):
    """A smooth trend over ``span`` steps, whose last value holds beyond them."""

    def __init__(self, coefficients: Array, span: int) -> None:
        self.spline = LogSpline(coefficients, window=(0, span))

    def at(self, steps: Array) -> Array:
        return self.spline.rate(pt.cast(steps, "float64"))


class Surges(Factor):
    """One plus some pulses."""

    def __init__(self, pulses: Pulses) -> None:
        self.pulses = pulses

    def at(self, steps: Array) -> Array:
        return 1 + _in_steps(self.pulses, steps)


def _in_steps(pulses: Pulses, steps: Array) -> Array:
    """Return what some pulses hold in each step, whose middle is its number."""
    middles = pt.cast(steps, "float64")
    return pulses.cumulative(middles + 0.5) - pulses.cumulative(middles - 0.5)


class Exposure(Factor):
    """Known ``values``, such as a population. The last one holds beyond them."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values

    def at(self, steps: Array) -> Array:
        return pt.as_tensor(self.values)[pt.minimum(steps, self.values.shape[0] - 1)]

    def continued(self, after: int, horizon: int, future: Mapping[str, ArrayLike]) -> Self:
        if "exposure" not in future:
            return self
        known = self.values[np.minimum(np.arange(after), len(self.values) - 1)]
        given = future_values("exposure", future["exposure"], horizon)
        return self.replace(values=np.append(known, given))


class Covariates(Factor):
    """The exponential of ``effects`` (k,) times named ``values`` (steps, k) less their centre."""

    def __init__(
        self, effects: Array, values: np.ndarray, centre: np.ndarray, names: tuple[str, ...]
    ) -> None:
        self.effects, self.values, self.centre, self.names = effects, values, centre, names

    def at(self, steps: Array) -> Array:
        rows = pt.as_tensor(self.values)[steps] - self.centre
        return pt.exp((rows * self.effects).sum(axis=1))

    def continued(self, after: int, horizon: int, future: Mapping[str, ArrayLike]) -> Self:
        if "covariates" not in future and len(self.values) >= after + horizon:
            return self
        given = named_columns(future.get("covariates", {}), self.names)
        if len(self.values) < after or not given.keys() >= set(self.names):
            raise ValueError(
                f"The covariates {', '.join(self.names)} are known for {len(self.values)} steps, "
                f"and {after + horizon} are needed. Pass their future values as `covariates=`."
            )
        ahead = [future_values(name, given[name], horizon, signed=True) for name in self.names]
        return self.replace(values=np.vstack([self.values[:after], np.column_stack(ahead)]))


class Varying(PyTree):
    """A ``level`` times some factors, plus any ``pulses``; and all that times any ``activity``."""

    pulses: Pulses | None = None
    #: Levels that take turns, from step 0.
    activity: Array | None = None

    def __init__(self, level: "Path", factors: tuple[Factor, ...]) -> None:
        self.level, self.factors = level, factors


#: A scalar, one value a step, or a rule that gives a value at any step.
Path: TypeAlias = Array | Traced | Varying


def named_columns(table: object, names: tuple[str, ...] = ()) -> dict[str, ArrayLike]:
    """Return the columns of a table, a dict or an array. An array's take ``names``, or numbers."""
    if hasattr(table, "items") and getattr(table, "ndim", 2) == 2:
        return {str(name): column for name, column in table.items()}
    array = np.asarray(table)
    columns = [array] if array.ndim < 2 else list(np.moveaxis(array, -1, 0))
    if len(names) != len(columns):
        own = getattr(table, "name", None)
        names = tuple(f"x{k}" if own is None else str(own) for k in range(len(columns)))
    return dict(zip(names, columns, strict=True))


def future_values(name: str, given: ArrayLike, horizon: int, signed: bool = False) -> np.ndarray:
    """Return a user's values for the steps to come."""
    if np.shape(given) not in ((), (horizon,)):
        raise ValueError(f"`{name}` needs one value for each of the {horizon} future steps.")
    values = np.broadcast_to(np.asarray(given, float), horizon)
    if not np.all(np.isfinite(values) & (signed | (values >= 0))):
        raise ValueError(f"The future `{name}` must be finite{' and not negative' * (not signed)}.")
    return values


def is_tabulated(path: Path | None) -> TypeGuard[Tensor]:
    """Tell whether a path is a vector, and so known only for a fixed number of steps."""
    return getattr(path, "ndim", 0) == 1


def with_activity(path: Path | None, levels: Tensor) -> Path:
    """Return a path times some levels that take turns."""
    if is_tabulated(path):
        return path * levels[pt.arange(path.shape[0]) % levels.shape[0]]
    if not isinstance(path, Varying):
        path = Varying(pt.constant(1.0, dtype="float64") if path is None else path, ())
    return path.replace(activity=levels)


def at_steps(path: Path, steps: Array) -> Array:
    """Return a path's values at some steps, counted from 0."""
    if isinstance(path, Varying):
        value = at_steps(path.level, steps)
        for factor in path.factors:
            value = value * factor.at(steps)
        if path.pulses is not None:
            value = value + _in_steps(path.pulses, steps)
        if path.activity is not None:
            value = value * pt.as_tensor(path.activity)[steps % path.activity.shape[0]]
        return value
    if isinstance(path, Traced):
        return path(pt.cast(steps, "float64"))
    return path[steps] if is_tabulated(path) else pt.fill(pt.cast(steps, "float64"), path)
