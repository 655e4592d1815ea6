"""The likelihood of counts, on symbols or on numbers."""

from pymc_armapp.inarma.model import panel  # registers the likelihood of many series

__all__ = ["panel"]
