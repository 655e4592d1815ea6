"""The analyses of counts, and INARMA's theory. Importing this registers the former."""

from pymc_armapp.analysis.counts import checks, forecast  # noqa: F401
from pymc_armapp.analysis.counts.binned import to_inarma
from pymc_armapp.analysis.counts.theory import acf, pacf, stationary_mean

__all__ = ["acf", "pacf", "stationary_mean", "to_inarma"]
