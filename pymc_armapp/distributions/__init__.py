"""The PyMC distributions."""

from pymc_armapp.distributions.inarma import INARMA
from pymc_armapp.distributions.point_process import ARMAPointProcess

__all__ = ["INARMA", "ARMAPointProcess"]
