"""The graph at work on numbers: one process, one record, and what can be drawn or filtered."""

from pymc_armapp.engine.counts.series import CountSeries
from pymc_armapp.engine.points.series import PointSeries
from pymc_armapp.engine.series import Series, bind

__all__ = ["CountSeries", "PointSeries", "Series", "bind"]
