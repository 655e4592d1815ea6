"""The priors of the kernels, of latent marks, and of the effect of observed marks."""

from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_armapp import kernels
from pymc_armapp.backend.aliases import Tensor
from pymc_armapp.point_process.components.setting import Setting

#: Each shaped kernel, and the median and log spread of its shape's prior.
SHAPED: dict[str, tuple[Callable[..., kernels.Kernel], float, float]] = {
    "lomax": (kernels.Lomax, 1.0, 1.0),
    "gamma": (kernels.Gamma, 1.0, 0.7),
    "weibull": (kernels.Weibull, 1.0, 0.5),
    "lognormal": (kernels.LogNormal, 1.0, 0.5),
}
KERNELS = ("exponential", *SHAPED, "mixture", "histogram", "flexible", "peaked")
MARKS = ("exponential", "gamma", "lognormal")
MEANINGS = {
    "scale": "{side} delay in {units}",
    "shape": "shape of the {side} delays",
    "slow_share": "share of slow {side} delays",
    "slow_excess": "slow over fast {side} scale, less 1",
    "steps": "step in the log weights of {side} delays",
    "weights": "share of {side} delays on scale {lag}",
    "mark_shape": "shape of the {side} marks",
    "mark_sigma": "log spread of the {side} marks",
}
_BINS = 10
#: The scales of a peaked kernel, as multiples of the first, and the stages of each.
_RUNGS, _STAGES = 2.2 ** np.arange(4), 10


def _walk(side: str, count: int, drift: float = 0, spread: float = 1) -> Tensor:
    """Return some weights whose logs are a random walk, which smooths them."""
    steps = pm.Normal(f"{side}_steps", drift, spread, shape=count - 1)
    heights = pt.exp(pt.concatenate([np.zeros(1), pt.cumsum(steps)]))
    return pm.Deterministic(f"{side}_weights", heights / heights.sum())


def _ladder(setting: Setting) -> np.ndarray:
    """Return scales from the shortest usual wait up to where a delay would pass for a drift."""
    waits = np.concatenate([[setting.gap], *(np.diff(events.times) for events in setting.data)])
    shortest = max(np.quantile(waits, 0.05), *(events.resolution for events in setting.data))
    longest = max(setting.longest / 30, 10 * shortest)
    return np.geomspace(
        shortest, longest, int(np.clip(np.log(longest / shortest) / 1.2, 2, 11)) + 1
    )


def kernel(side: str, name: str, setting: Setting) -> kernels.Kernel:
    """Add a kernel's variables to the current model, and return it."""
    gap = setting.gap
    if name == "histogram":
        edges = np.geomspace(gap / 100, min(50 * gap, max(setting.span / 4, gap)), _BINS)
        return kernels.Histogram(np.append(0, edges), _walk(side, _BINS))
    if name == "flexible":
        return kernels.Ladder(_walk(side, len(scales := _ladder(setting))), scales)
    scale = pm.LogNormal(f"{side}_scale", np.log(2 * gap), 2.5)
    if name == "peaked":  # the scale is the lag of the first peak
        weights = _walk(side, len(_RUNGS), -0.5, 1.5)
        return kernels.Ladder(weights, scale / np.log(_STAGES) * _RUNGS, _STAGES)
    if name == "mixture":
        share = pm.Beta(f"{side}_slow_share", 2, 2)
        slow = scale * (1 + pm.LogNormal(f"{side}_slow_excess", np.log(10), 1.5))
        return kernels.Mixture([1 - share, share], [*map(kernels.Exponential, (scale, slow))])
    if name == "exponential":
        return kernels.Exponential(scale)
    shaped, median, spread = SHAPED[name]
    return shaped(scale, pm.LogNormal(f"{side}_shape", np.log(median), spread))


def marks(side: str, name: str | None) -> Tensor | str | None:
    """Add the variables of some latent marks to the current model, and return their law."""
    if name == "gamma":
        shape = pm.LogNormal(f"{side}_mark_shape", 0, 1)
        return pm.Gamma.dist(shape, shape)
    if name == "lognormal":
        sigma = pm.LogNormal(f"{side}_mark_sigma", np.log(0.6), 0.3)
        return pm.LogNormal.dist(-(sigma**2) / 2, sigma)
    return name


def productivity(eta: Tensor | float, setting: Setting) -> Callable[[Tensor, Tensor], Tensor]:
    """Return eta as an exponential function of the mark, with eta as its mean over the events."""
    if any(events.marks is None for events in setting.data):
        raise ValueError(
            "`mark_effect` needs marks: ap.Events(times, marks=...), or `mark=` when reading."
        )
    values = np.concatenate([np.asarray(events.marks) for events in setting.data])
    centre, spread = values.mean(), values.std()
    if not spread > 0:
        raise ValueError("`mark_effect` needs marks that differ, and these are all the same.")
    alpha = pm.Normal("mark_effect", 0, 1 / spread)
    level = eta / pt.exp(alpha * (values - centre)).mean()
    return lambda time, mark: level * pt.exp(alpha * (mark - centre))
