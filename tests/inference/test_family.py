"""Every member of the family goes through `pm.sample` and both M-steps of `ap.mcem`.

The sampler compiles with PyTensor's default backend: C under PyMC 5, and Numba under PyMC 6.
"""

import numpy as np
import pymc as pm
import pytest

from tests.analysis.helpers import mcem
from tests.analysis.test_family import FOUR, described
from tests.cases import MEMBERS, assert_mean, process

EVERY = pytest.mark.parametrize("name", [*MEMBERS, "user's kernel"])
#: The free parameter is whichever of these the member leaves a plain number.
PLAIN = {"eta": 0.4, "mu": 0.4, "gamma": 2.5}


def free(name):
    """Return a model with one free parameter, and the dense log posterior of its logarithm."""
    changes, dense = described(name)
    key = next((key for key in PLAIN if key not in changes), None)
    with pm.Model() as model:
        factor = pm.math.exp(pm.Normal("shift", 0, 0.5))
        if key is None:
            changes = changes | {"eta": lambda t, mark, eta=changes["eta"]: factor * eta(t, mark)}
        process(observed=FOUR, **changes | ({key: factor * PLAIN[key]} if key else {}))

    def height(shift):
        scaled = {key: np.exp(shift) * PLAIN[key]} if key else {}
        scaled = scaled or {"eta": lambda time, mark: np.exp(shift) * dense.eta(time, mark)}
        return dense.but(**scaled).marginal(FOUR.times, FOUR.window, FOUR.marks) - 2 * shift**2

    # The log posterior is so nearly quadratic that a few nodes fix it.
    curve = np.polynomial.Chebyshev.interpolate(np.vectorize(height), 4, domain=(-2, 2))
    return model, curve


GRID = np.linspace(-2, 2, 1001)


@EVERY
@pytest.mark.long
def test_sampling_and_mcem_match_the_dense_posterior(name):
    model, curve = free(name)
    weights = np.exp(curve(GRID)) / np.exp(curve(GRID)).sum()
    with model:
        step = pm.NUTS([model["shift"]])
        options = {"progressbar": False, "compute_convergence_checks": False}
        trace = pm.sample(140, tune=30, chains=1, step=step, random_seed=0, **options)
    assert_mean(trace["posterior"]["shift"].values.reshape(20, -1).mean(axis=1), weights @ GRID)

    peak = GRID[weights.argmax()]
    stderr = (-curve.deriv(2)(peak)) ** -0.5
    settings = {"prior": True, "finish": False, "accelerate": False, "max_draws": 100}
    for m_step in ("direct", "branching"):
        fit = mcem(model, starts={"shift": peak + 3 * stderr}, m_step=m_step, **settings)
        assert abs(fit.params["shift"] - peak) < 0.35 * stderr and fit.converged
