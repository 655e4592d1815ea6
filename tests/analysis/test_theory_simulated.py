"""Every moment against a long simulation, within its Monte Carlo error."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import pymc_armapp as ap
from pymc_armapp import kernels

BATCHES, LENGTH, SEGMENT = 64, 4000, 200
#: About 140 values are compared, so one of them passes this by chance once in 240 seeds.
SIGMAS = 4.5
EDGES = np.array([0.01, 0.05, 0.25, 1.0, 3.0])
OMEGA = 2 * np.pi * np.array([10, 40, 200]) / SEGMENT


class Rayleigh(kernels.Kernel):
    def logpdf(self, lag):
        return pt.log(lag / self.scale**2) - (lag / self.scale) ** 2 / 2

    def cdf(self, lag):
        return -pt.expm1(-((lag / self.scale) ** 2) / 2)


MA = {"gamma": 2.0, "ma_kernel": kernels.Exponential(0.8)}
AR = {"eta": 0.5, "ar_kernel": kernels.Exponential(0.2)}
HIDDEN = {**MA, **AR, "hidden_immigrants": True, "background": 0.2}
POOL = {"marks": [0.2, 0.2, 0.2, 3.0], "gamma": lambda t, m: 2 * m, "eta": lambda t, m: 0.5 * m}
CASES = {
    "poisson": {},
    "hawkes": AR,
    "neyman-scott": {**MA, "ma_marks": "exponential"},
    "arma": MA | AR,
    "latent marks": {
        **MA,
        **AR,
        "ma_marks": pm.LogNormal.dist(-0.125, 0.5),
        "ar_marks": pm.Gamma.dist(0.5, 0.5),
    },
    "hidden": HIDDEN,
    "hidden and exciting": {**HIDDEN, "immigrants_excite": True, "ar_marks": "exponential"},
    "observed marks": MA | AR | POOL,
    "kernels follow marks": {
        **POOL,
        "ma_kernel": kernels.Exponential(lambda t, m: 1 / (1 + m)),
        "ar_kernel": kernels.Exponential(lambda t, m: m / 4),
    },
    "pole and power law": {
        **MA,
        **AR,
        "ma_kernel": kernels.Weibull(0.3, 0.5),
        "ar_kernel": kernels.Lomax(0.02, 0.8),
    },
    "jumps and a user's kernel": {
        **MA,
        **AR,
        "ma_kernel": kernels.Histogram([0.25, 1, 3], [3, 1]),
        "ar_kernel": Rayleigh(scale=0.3),
    },
}


def agree(batches, expected, precision):
    error = np.std(batches, axis=0, ddof=1) / np.sqrt(len(batches))
    np.testing.assert_array_less(abs(np.mean(batches, axis=0) - expected), SIGMAS * error)
    # A wide error bar would let anything pass.
    np.testing.assert_array_less(error, precision)


def periodograms(times):
    """Return tapered periodograms, whose frequencies see nothing of the mean."""
    segment, offset = np.divmod(times, SEGMENT)
    taper, phases = np.sin(np.pi * offset / SEGMENT) ** 2, OMEGA[:, None] * offset
    starts = np.flatnonzero(np.diff(segment, prepend=-1))
    sums = np.add.reduceat(taper * np.exp(1j * phases), starts, axis=1).T
    return abs(sums) ** 2 / (3 * SEGMENT / 8)


@pytest.mark.parametrize("case", CASES)
def test_point_process(case):
    dist = ap.ARMAPointProcess.dist(mu=0.3, window=(0, BATCHES * LENGTH), **CASES[case])
    times = ap.simulate(dist, burn_in=20_000, random_seed=1).times
    counts = np.bincount(times.astype(int), minlength=BATCHES * LENGTH).reshape(BATCHES, -1)
    mean = ap.mean_intensity(dist)
    agree(counts.mean(axis=1), mean, 0.01 * mean)

    expected, centred = ap.count_autocovariance(dist, 1.0, 3), counts - mean
    products = [(centred[:, k:] * centred[:, : LENGTH - k]).mean(axis=1) for k in range(4)]
    agree(np.transpose(products), expected, 0.04 * expected[0])

    expected = ap.spectrum(dist, OMEGA)
    agree(periodograms(times), expected, 0.05 * expected)

    nodes, weights = np.polynomial.legendre.leggauss(12)
    lags = EDGES[:-1, None] + np.diff(EDGES)[:, None] * (nodes + 1) / 2
    expected = ap.palm_intensity(dist, lags) @ weights / 2
    parts = np.split(times % LENGTH, np.searchsorted(times, LENGTH * np.arange(1, BATCHES)))
    batches = [ap.Events(part, window=(0, LENGTH)) for part in parts]
    agree([ap.empirical_palm(batch, EDGES) for batch in batches], expected, 0.04 * expected)


def test_inarma():
    dist = ap.INARMA.dist(mu=1.5, theta=[0.8, 0.4], phi=[0.3, 0.2], steps=200_000)
    counts = np.asarray(ap.simulate(dist, burn_in=200, random_seed=1)).reshape(-1, SEGMENT)
    mean = ap.mean_intensity(dist)
    agree(counts.reshape(50, -1).mean(axis=1), mean, 0.01 * mean)
    omega, steps = 2 * np.pi * np.array([5, 30, 80]) / SEGMENT, np.arange(SEGMENT)[:, None]
    waves = np.sin(np.pi * steps / SEGMENT) ** 2 * np.exp(1j * omega * steps)
    expected = ap.spectrum(dist, omega)
    agree(abs(counts @ waves) ** 2 / (3 * SEGMENT / 8), expected, 0.05 * expected)


def test_empirical_palm_is_unbiased_up_to_the_length_of_the_window():
    rng = np.random.default_rng(1)
    # Given 400 uniform events in (0, 1), each sees the other 399 at an even rate.
    samples = [ap.Events(rng.random(400), window=(0, 1)) for _ in range(100)]
    agree([ap.empirical_palm(events, [0, 0.1, 0.5, 0.9]) for events in samples], 399, 4)
