"""First- and second-order theory of stationary processes, and its estimate from data."""

from pymc_armapp.analysis.theory.empirical import empirical_palm
from pymc_armapp.analysis.theory.moments import (
    count_autocovariance,
    mean_intensity,
    palm_intensity,
    spectrum,
)

__all__ = [
    "count_autocovariance",
    "empirical_palm",
    "mean_intensity",
    "palm_intensity",
    "spectrum",
]
