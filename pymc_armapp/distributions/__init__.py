"""The PyMC distributions."""

from pymc_armapp.distributions.point_process import ARMAPointProcess

__all__ = ["ARMAPointProcess"]
