"""Densities of the delay between a parent and its offspring.

Each has a scale in time units and integrates to one, so ``gamma`` and ``eta`` are branching ratios.
"""

from pymc_armapp.kernels.base import Kernel
from pymc_armapp.kernels.flexible import Histogram, Ladder, Mixture, from_dist
from pymc_armapp.kernels.standard import Exponential, Gamma, LogNormal, Lomax, Weibull

__all__ = [
    "Exponential",
    "Gamma",
    "Histogram",
    "Kernel",
    "Ladder",
    "LogNormal",
    "Lomax",
    "Mixture",
    "Weibull",
    "from_dist",
]
