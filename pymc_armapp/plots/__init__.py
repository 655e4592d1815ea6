"""Pictures of fits. Each function draws on ``ax``, or on a new figure, and returns the axes.

``source`` is a `Fit`, a ``.dist()``, the result of `mcem` or a posterior. Further keywords such as
``model=`` and ``random_seed=`` go to the function that computes what is drawn.
"""

from pymc_armapp.plots.checks import pit, residual_acf, residual_qq
from pymc_armapp.plots.delays import kernels, palm
from pymc_armapp.plots.links import network
from pymc_armapp.plots.optima import mcem_path, modes
from pymc_armapp.plots.origins import counts, family_tree, immigrants
from pymc_armapp.plots.overview import cycle, reproduction, sensitivity, shares, trend
from pymc_armapp.plots.rates import forecast, intensity

__all__ = [
    "counts",
    "cycle",
    "family_tree",
    "forecast",
    "immigrants",
    "intensity",
    "kernels",
    "mcem_path",
    "modes",
    "network",
    "palm",
    "pit",
    "reproduction",
    "residual_acf",
    "residual_qq",
    "sensitivity",
    "shares",
    "trend",
]
