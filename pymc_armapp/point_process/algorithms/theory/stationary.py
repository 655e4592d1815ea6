"""A stationary point process, reduced to what its first two moments depend on.

The events are a linear filter of uncorrelated white noises: the immigrants, the Poisson scatter of
all other events about their rate, and the scatter of each parent's fertility about its mean. With
``v`` the Fourier transforms of a zero delay and of each kernel, the spectrum is therefore

    S = conj(v) @ noise @ v / |1 - feedback @ v|**2.

A kernel that follows the parent's mark enters ``v`` once for each distinct mark.
"""

from functools import cached_property

import numpy as np

from pymc_armapp import baselines
from pymc_armapp.backend.trees import follows_parent, for_parents, numeric, require
from pymc_armapp.baselines import rate_at
from pymc_armapp.kernels import Kernel
from pymc_armapp.point_process.algorithms import formulas
from pymc_armapp.point_process.algorithms.theory.cdf_table import Delay
from pymc_armapp.point_process.model.excitation import Excitation, OffspringLaw
from pymc_armapp.point_process.model.process import PointProcess

MAX_KERNELS = 200
_immigration_conditions = numeric(lambda immigration: immigration.conditions())
_kernel_of = numeric(for_parents)
_TREND = (
    "`{}` changes with time, so the process is not stationary and has no such moments. "
    "Describe it with constant parameters, or study it with ap.simulate."
)


def _constant_rate(baseline: baselines.Baseline) -> float:
    levels = {baselines.PiecewiseConstant: "rates", baselines.LogSpline: "coefficients"}
    name = levels.get(type(baseline))
    flat = name is not None and not np.ptp(getattr(baseline, name)) > 0
    if not (flat or isinstance(baseline, baselines.ConstantRate)):
        raise ValueError(_TREND.format("mu"))
    require(formulas.baseline_conditions(baseline, 0.0, 1.0))
    return float(rate_at(baseline, np.zeros(1))[0])


def _kernel_at(law: OffspringLaw, mark: float) -> Kernel:
    """Return the kernel of a parent with one mark."""
    return _kernel_of(law.kernel, 0.0, float(mark))


def _mark_square(side: str, law: OffspringLaw) -> float:
    """Return the mean square of a law's latent marks."""
    if law.marks is None:
        return 1.0
    if (shape := law.marks.gamma_shape) is not None:
        return 1 + 1 / float(shape)
    square = Delay(law.marks.density).second_moment()
    if not np.isfinite(square):
        fault = "an infinite second moment, and so have the counts"
        raise ValueError(
            f"`{side}_marks` has {fault if square > 0 else 'a density too rough to integrate'}. "
            "Only ap.mean_intensity is available. Use marks with a lighter tail and a smooth "
            "density, such as pm.Gamma.dist(k, k)."
        )
    return square


class Stationary:
    """A numeric process whose events draw independent observed marks from a pool."""

    def __init__(self, process: PointProcess, pool: np.ndarray | None) -> None:
        self.process, immigration = process, process.immigration
        self.mu = _constant_rate(process.baseline)
        for name in ("activity", "earlier"):
            if getattr(process, name) is not None:
                raise ValueError(_TREND.format(name))
        require(_immigration_conditions(immigration))
        if not follows_parent(process, 1):
            pool = np.zeros(1)
        elif pool is None or not len(pool):
            raise ValueError(
                "The process depends on marks. Pass `marks=`, for events to draw from."
            )
        self.marks, counts = np.unique(np.asarray(pool, float), return_counts=True)
        self.shares = counts / counts.sum()
        #: The mean number of offspring of a parent with each mark.
        self.fertility = {side: np.zeros(len(counts)) for side in ("ma", "ar")}
        for side, law in process.laws.items():
            for name, part in ((law.name, law.ratio), (f"{side}_kernel", law.kernel)):
                if follows_parent(part, 0):
                    raise ValueError(_TREND.format(name))
            excitation = Excitation(law, np.zeros(len(counts)), self.marks)
            require(formulas.conditions(excitation))
            self.fertility[side] = formulas.weights(excitation)
        gamma, self.eta = (float(self.shares @ self.fertility[side]) for side in ("ma", "ar"))
        if not self.eta < 1:
            averaged = ", averaged over the marks," if follows_parent(process.ar) else ""
            raise ValueError(
                f"eta{averaged} is {self.eta:.6g}, so the process grows without bound. "
                "Stationary moments need eta < 1."
            )
        each = immigration.counted + gamma + immigration.excite * self.eta
        self.mean = float(immigration.background + self.mu * each) / (1 - self.eta)

    @cached_property
    def _terms(self) -> tuple[list[Delay], dict[str, np.ndarray]]:
        """The delays, and for each side the entry of ``v`` that each mark's offspring follow."""
        delays: list[Delay] = []
        entries = {side: np.zeros(len(self.marks), int) for side in self.fertility}
        for side, law in self.process.laws.items():
            if not self.fertility[side].any():
                continue
            entries[side] += 1 + len(delays)
            if not follows_parent(law.kernel):
                delays.append(Delay(law.kernel))
                continue
            if len(self.marks) > MAX_KERNELS:
                raise ValueError(
                    f"`{side}_kernel` differs for each of {len(self.marks)} distinct marks, and "
                    f"the limit is {MAX_KERNELS}. Round the marks."
                )
            entries[side] += np.arange(len(self.marks))
            delays += [Delay(_kernel_at(law, mark)) for mark in self.marks]
        return delays, entries

    @property
    def delays(self) -> list[Delay]:
        """The kernels that have offspring, MA first. They follow the zero delay in ``v``."""
        return self._terms[0]

    def _mean(self, side: str) -> np.ndarray:
        weights = self.shares * self.fertility[side]
        return np.bincount(self._terms[1][side], weights, 1 + len(self.delays))

    def _product(self, first: str, second: str) -> np.ndarray:
        """Return the mean product of one parent's two fertilities, by pair of kernels."""
        result, entries = np.zeros((1 + len(self.delays),) * 2), self._terms[1]
        weights = self.shares * self.fertility[first] * self.fertility[second]
        if first == second and weights.any():
            weights = weights * _mark_square(first, self.process.laws[first])
        np.add.at(result, (entries[first], entries[second]), weights)
        return result

    @cached_property
    def feedback(self) -> np.ndarray:
        """An event's mean number of AR offspring through each entry of ``v``."""
        return self._mean("ar")

    @cached_property
    def noise(self) -> np.ndarray:
        """The symmetric matrix in the spectrum's numerator."""
        immigration, ma, ar = self.process.immigration, self._mean("ma"), self.feedback
        ar_square = self._product("ar", "ar")
        # An immigrant that is an event has one mark, which sets both of its fertilities.
        cross = self._product("ma", "ar") - np.outer(ma, ar)
        cross[0] += ma
        cross = immigration.counted * cross + immigration.excite * (
            np.outer(ma, ar) + ar_square / 2
        )
        noise = self.mu * (self._product("ma", "ma") + cross + cross.T)
        noise += self.mean * (ar_square - np.outer(ar, ar))
        noise[0, 0] += self.mean
        return noise

    def spectrum(self, transforms: np.ndarray) -> np.ndarray:
        """Return the spectrum, given one row of transforms for each of the delays."""
        v = np.vstack([np.ones(transforms.shape[1]), transforms])
        return (v.conj() * (self.noise @ v)).real.sum(axis=0) / abs(1 - self.feedback @ v) ** 2
