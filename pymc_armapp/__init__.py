"""The ARMA point process and INARMA counts for PyMC."""

from pymc_armapp import baselines, kernels
from pymc_armapp.data import Counts, DataWarning, Events, load_ridgecrest, read_counts, read_events
from pymc_armapp.distributions import ARMAPointProcess
from pymc_armapp.inference.step import BirthDeath

__all__ = [
    "ARMAPointProcess",
    "BirthDeath",
    "Counts",
    "DataWarning",
    "Events",
    "baselines",
    "kernels",
    "load_ridgecrest",
    "read_counts",
    "read_events",
]
