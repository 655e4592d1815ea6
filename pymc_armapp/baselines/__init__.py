"""Rates that vary in time. Pass one as ``mu``, ``eta`` or ``activity``."""

from pymc_armapp.baselines.combined import Product, Sum
from pymc_armapp.baselines.combined import Seeded as Seeded
from pymc_armapp.baselines.combined import factors_of as factors_of
from pymc_armapp.baselines.shapes import MAX_PANELS as MAX_PANELS
from pymc_armapp.baselines.shapes import Baseline as Baseline
from pymc_armapp.baselines.shapes import ConstantRate as ConstantRate
from pymc_armapp.baselines.shapes import (
    Function,
    LogLinear,
    LogSpline,
    Periodic,
    PeriodicSteps,
    PiecewiseConstant,
    Pulses,
)
from pymc_armapp.baselines.shapes import rate_at as rate_at

__all__ = [
    "Function",
    "LogLinear",
    "LogSpline",
    "Periodic",
    "PeriodicSteps",
    "PiecewiseConstant",
    "Product",
    "Pulses",
    "Sum",
]
