"""The model's formulas, made callable on arrays."""

import numpy as np

from pymc_armapp.backend.trees import numeric
from pymc_armapp.point_process.model.excitation import Excitation, OffspringLaw

baseline_cumulative = numeric(lambda baseline, times: baseline.cumulative(times))
baseline_breaks = numeric(lambda baseline, start, end: baseline.breaks(start, end))
baseline_conditions = numeric(lambda baseline, start, end: baseline.conditions(start, end))
weights = numeric(lambda excitation: excitation.weights)
share_by = numeric(lambda excitation, time: excitation.share_by(time))
reach = numeric(lambda excitation, span: excitation.reach(span))
due = numeric(lambda excitation, end, exposure, span: excitation.due(end, exposure, span))
exposure_at = numeric(lambda exposure, times: exposure.at(times))
exposure_steps = numeric(lambda exposure, end: exposure.steps(end))
intensity = numeric(lambda own, times, types=None: own.at(times, types))
by_cause = numeric(lambda own, times, types=None: own.by_cause(times, types))
compensators = numeric(lambda own, times: own.compensators(times))
conditions = numeric(lambda excitation: excitation.conditions())
excited = numeric(lambda excitation, *targets: excitation.intensity(*targets))
density = numeric(lambda excitation, *pairs: excitation.density(*pairs))
#: These take one lag for each parent of the excitation.
parent_cdf = numeric(lambda excitation, lags: excitation.kernel.cdf(lags))
_parent_quantile = numeric(lambda excitation, levels: excitation.kernel.quantile(levels))
features = numeric(lambda process, record: process.features(record))
logpdf = numeric(lambda kernel, x: kernel.logpdf(x))
cdf = numeric(lambda kernel, x: kernel.cdf(x))


def delays(excitation: Excitation, levels: np.ndarray) -> np.ndarray:
    """Return each parent's kernel's quantile at a level."""
    if (known := _parent_quantile(excitation, levels)) is not None:
        return known
    # Bisection on the log delay, from e**-100 to e**100.
    logs, step = np.zeros(len(levels)), 50.0
    while step > 1e-13:
        logs += np.where(parent_cdf(excitation, np.exp(logs)) < levels, step, -step)
        step /= 2
    return np.exp(logs)


def draw_marks(
    law: OffspringLaw, shape: int | tuple[int, int], rng: np.random.Generator
) -> np.ndarray | None:
    """Draw a law's latent marks from their prior; None if it has none."""
    if law.marks is None:
        return None
    if (concentration := law.marks.gamma_shape) is not None:
        return np.maximum(rng.gamma(concentration, 1 / concentration, shape), 1e-300)
    levels = rng.random(shape)
    carrier = Excitation(
        OffspringLaw("", law.ratio, law.marks.density, None), *[levels.ravel()] * 2
    )
    return delays(carrier, levels.ravel()).reshape(levels.shape)
