"""The mean and the correlations of counts.

INARMA has the second moments of a linear ARMA process. With u the offspring less their rate, B the
step back, s the transmission and C the coupling,

    (1 - s phi(B) / (1 - psi B) - C B) count = (1 + s theta(B)) innovation + u,

and u is white. Without a frailty it is uncorrelated with the innovations, and has the offspring's
mean as its variance. A frailty adds terms in the mean square of the rate. That depends on the
rate's own variance, so the two are solved for together, and there may be no solution.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy
from numpy.polynomial.polynomial import polyval

from pymc_armapp.core.protocols import Moments
from pymc_armapp.inarma.algorithms.simulation import (
    coupling_of,
    growth_in_words,
    next_generation,
    spectral_radius,
    steady_means,
)
from pymc_armapp.inarma.model.process import CountProcess

#: The covariance that may wrap round a grid of frequencies, and the most entries in that grid.
_WRAPPED, _MAX_GRID = 1e-12, 2**24


def _ar_covariance(phi: np.ndarray, nlags: int) -> np.ndarray:
    """Return the autocovariance of an autoregression with noise of unit variance."""
    p, polynomial = len(phi), np.append(1.0, -phi)
    lags, equations = np.arange(p + 1), np.zeros((p + 1, p + 1))
    np.add.at(equations, (lags[:, None], abs(lags[:, None] - lags)), polynomial)
    first = np.linalg.solve(equations, 1.0 * (lags == 0))
    if not p:
        return np.append(first, np.zeros(nlags))
    memory = scipy.signal.lfiltic([1.0], polynomial, first[:0:-1])
    rest = scipy.signal.lfilter([1.0], polynomial, np.zeros(nlags + 1), zi=memory)[0]
    return np.append(first, rest)[: nlags + 1]


def _constant(process: CountProcess, name: str) -> float:
    path = process.paths.get(name, 1.0)
    if not isinstance(path, (float, np.ndarray, np.generic)) or np.ptp(np.asarray(path)) > 0:
        raise ValueError(
            f"`{name}` varies by step, so there is no steady state. Give a scalar `{name}`."
        )
    return float(np.ravel(path)[0])


def _steady_state(processes: Sequence[CountProcess]) -> tuple[np.ndarray, np.ndarray]:
    """Return each series' ``mu`` and transmission (2, series), and its mean count."""
    now = np.array([[_constant(own, name) for own in processes] for name in ("mu", "transmission")])
    if (radius := spectral_radius(next_generation(processes, now[1]))) >= 1:
        words = growth_in_words(processes, radius)
        raise ValueError(f"With {words} there is no steady state: that needs a value below 1.")
    return now, steady_means(processes, now)


def _shock_covariance(process: CountProcess, mu: float, gain: float, mean: float) -> np.ndarray:
    """Return the autocovariance (2 q + 1,) of the right-hand side, for a rate that never varied."""
    weights, rate, size = np.append(1.0, gain * process.theta), mean - mu, process.count_size
    shocks = mu + mu**2 / process.innovation_size + mu**2 / size
    noise = shocks * np.correlate(weights, weights, "full")
    noise[process.q :] += mu * rate / size * weights
    noise[: process.q + 1] += mu * rate / size * weights[::-1]
    noise[process.q] += rate + rate**2 / size
    return noise


def _added_noise(
    processes: Sequence[CountProcess], means: np.ndarray, calm: np.ndarray, echo: np.ndarray
) -> np.ndarray:
    """Return the white noise that each frailty makes of its rate's variance.

    ``calm`` holds the counts' variances without it, and ``echo`` what a unit of it adds to each.
    """
    excess = np.array([1 / own.count_size for own in processes])
    if spectral_radius((echo - np.eye(len(means))) * excess) >= 1:
        raise ValueError(
            "The counts have no finite variance, and so no autocorrelation: the dispersion is too "
            "small for so many offspring a case."
        )
    known = calm - means - means**2 * excess
    return excess * np.linalg.solve(np.diag(1 + excess) - echo * excess, known)


class CountMoments(Moments):
    """Those of a numeric process in its steady state."""

    def __init__(self, process: CountProcess) -> None:
        now, means = _steady_state([process])
        self.process, (self.mu, self.gain), self.mean = process, now[:, 0], float(means[0])
        #: The AR coefficients once the feedback is multiplied out, and the factor that does so.
        self.ar = self.gain * process.phi + process.psi * (np.arange(process.p) == 0)
        self.undo = np.append(1.0, [-process.psi] * (process.feedback is not None))

    def _filtered(self, noise: np.ndarray, nlags: int) -> np.ndarray:
        noise = np.convolve(noise, np.correlate(self.undo, self.undo, "full"))
        reach = len(noise) // 2
        spread = _ar_covariance(self.ar, nlags + reach)
        return np.convolve(spread[abs(np.arange(-reach, nlags + reach + 1))], noise, "valid")

    def autocovariance(self, nlags: int) -> np.ndarray:
        shocks = _shock_covariance(self.process, self.mu, self.gain, self.mean)
        calm, echo = self._filtered(shocks, nlags), self._filtered(np.ones(1), nlags)
        added = _added_noise([self.process], np.array([self.mean]), calm[:1], echo[:1, None])
        return calm + added * echo

    def spectrum(self, omega: np.ndarray) -> np.ndarray:
        """Transform the autocovariance exactly: without its AR part it ends after a few lags."""
        ar, wave = np.append(1.0, -self.ar), np.exp(1j * omega)
        reach = self.process.q + len(self.undo) - 1
        covariance = self.autocovariance(len(self.ar) + reach)
        both_sides = np.append(covariance[:0:-1], covariance)
        ma = np.convolve(both_sides, np.correlate(ar, ar, "full"), "valid")[reach:]
        return (2 * polyval(wave, ma).real - ma[0]) / abs(polyval(wave, ar)) ** 2


class CoupledMoments(Moments):
    """Those of the series at some ``place`` among several that feed one another."""

    def __init__(self, processes: Sequence[CountProcess], place: int) -> None:
        self.processes, self.place = processes, place
        self.now, self.means = _steady_state(processes)
        self.mean = float(self.means[place])

    def _responses(self, omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the power (omega, child, parent) of a unit of noise, and the shocks' spectra."""
        wave, loops, shocks = np.exp(-1j * omega), [], []
        for own, (mu, gain), mean in zip(self.processes, self.now.T, self.means, strict=True):
            loops.append(gain * polyval(wave, np.append(0.0, own.phi)) / (1 - own.psi * wave))
            noise = _shock_covariance(own, mu, gain, mean)[own.q :]
            shocks.append(2 * polyval(wave, noise).real - noise[0])
        feeding = coupling_of(self.processes) * wave[:, None, None]
        own_part = (1 - np.array(loops).T[..., None]) * np.eye(len(loops))
        return abs(np.linalg.inv(own_part - feeding)) ** 2, np.array(shocks).T

    def _grid(self, nlags: int) -> np.ndarray:
        """Return frequencies so close that the covariance has died out before it wraps round."""
        radius = spectral_radius(next_generation(self.processes, self.now[1]))
        lags = max(max(own.p, own.q, 1) / (1 - own.psi) for own in self.processes)
        size = int(2 * nlags + lags * (60 + 2 * np.log(_WRAPPED) / np.log(max(radius, 0.1))))
        if size * len(self.means) ** 2 > _MAX_GRID:
            raise ValueError(
                "The coupled series are too many, or too near growth, for their covariances to be "
                "worked out. Take those of a long simulation."
            )
        return 2 * np.pi * np.arange(size) / size

    @cached_property
    def _added(self) -> np.ndarray:
        power, shocks = self._responses(self._grid(0))
        calm = (power @ shocks[..., None]).mean(axis=0)[:, 0]
        return _added_noise(self.processes, self.means, calm, power.mean(axis=0))

    def spectrum(self, omega: np.ndarray) -> np.ndarray:
        power, shocks = self._responses(omega)
        return (power[:, self.place] * (shocks + self._added)).sum(axis=1)

    def autocovariance(self, nlags: int) -> np.ndarray:
        return np.fft.ifft(self.spectrum(self._grid(nlags))).real[: nlags + 1]
