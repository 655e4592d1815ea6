"""What every kernel provides."""

from abc import ABC, abstractmethod

import numpy as np
import pytensor.tensor as pt

from pymc_armapp.backend.aliases import Array, Scalar
from pymc_armapp.backend.trees import Conditions, OfParent, PyTree, parent_parameter, positive


class Kernel(PyTree, ABC):
    """A density on positive delays. Subclass it and write `logpdf` and `cdf` in PyTensor.

    Parameters
    ----------
    **parameters : tensor_like or callable
        Each becomes an attribute. A callable ``f(time)`` or ``f(time, mark)`` follows the parent,
        and the methods see its values. Name any vector parameter in the class's ``ranks``.

    Examples
    --------
    >>> class Rayleigh(Kernel):
    ...     def logpdf(self, lag):
    ...         return pt.log(lag / self.scale**2) - (lag / self.scale) ** 2 / 2
    ...
    ...     def cdf(self, lag):
    ...         return -pt.expm1(-((lag / self.scale) ** 2) / 2)
    >>> kernel = Rayleigh(scale=2.0)
    """

    def __init__(self, **parameters: OfParent) -> None:
        for name, value in parameters.items():
            setattr(self, name, parent_parameter(value))

    @abstractmethod
    def logpdf(self, lag: Array) -> Array:
        """Return the log density at positive lags."""

    @abstractmethod
    def cdf(self, lag: Array) -> Array:
        """Return the probability of a delay up to each positive lag."""

    @property
    def falling(self) -> bool:
        """Whether its `exponentials`, if it has any, all have positive amplitudes."""
        return True

    def pdf(self, lag: Array) -> Array:
        """Return the density at positive lags."""
        return pt.exp(self.logpdf(lag))

    def differentiable_cdf(self, lag: Array) -> Array:
        """Return `cdf`, in a form whose gradient is finite far in both tails."""
        return self.cdf(lag)

    def quantile(self, probability: Array) -> Array | None:
        """Return the inverse of `cdf`, or None to have simulation find it by bisection."""
        return None

    def exponentials(self, span: Scalar) -> tuple[Array, Array] | None:
        """Return rates and amplitudes whose exponentials add up to the density on (0, span].

        A kernel that has them costs O(n). The default, None, sums over a band of pairs.
        """
        return None

    def conditions(self) -> Conditions:
        """Return what valid parameters satisfy: all finite, and any scale or shape positive."""
        return [
            positive(value, f"The {type(self).__name__} kernel's {name}")
            if name in ("scale", "shape")
            else (pt.all(abs(value) < np.inf), f"The kernel's {name} must be finite")
            for name, value in vars(self).items()
            if isinstance(value, (pt.TensorVariable, int, float))
        ]
