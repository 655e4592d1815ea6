"""The likelihood of INARMA counts."""

from pymc_armapp.graph.counts.process import CountProcess
from pymc_armapp.graph.counts.record import CountRecord

__all__ = ["CountProcess", "CountRecord"]
