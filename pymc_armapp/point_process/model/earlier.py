"""The AR offspring of one cause that came before the record, such as a mainshock."""

from typing import Self

import pytensor.tensor as pt

from pymc_armapp.backend.aliases import Array, Scalar
from pymc_armapp.core.process import weighted_log
from pymc_armapp.point_process.model.excitation import Excitation, OffspringLaw
from pymc_armapp.point_process.model.exposure import Exposure


class EarlierCause(Excitation):
    """One parent, whose time is a parameter. Only its offspring after ``start`` count."""

    start: Scalar

    @classmethod
    def of(cls, time: Array, size: Scalar, ar: OffspringLaw, start: Scalar) -> Self:
        """Give a cause ``size`` offspring in all, with the delays of the AR part."""
        cause = cls(
            OffspringLaw("The earlier cause's size", size, ar.kernel, None), *[time[None]] * 2
        )
        return cause.replace(start=start)

    def intensity(self, targets: Array, span: Scalar, types: Array | None = None) -> Array:
        return self.weights[0] * self.kernel.pdf(targets - self.times[0])

    def compensators(self, targets: Array, span: Scalar) -> Array:
        due = self.kernel.cdf(targets - self.times[0])
        return self.weights[0] * (due - self.share_by(self.start))

    def share_seen(self, end: Scalar, exposure: Exposure, span: Scalar) -> Array:
        edges, levels = exposure.steps(end)
        due = self.kernel.differentiable_cdf(edges - self.times[0])
        return pt.stack([(levels * (due[1:] - due[:-1])).sum()])

    def expected_log(self, old: Excitation, targets: Array, credit: Array, span: Scalar) -> Scalar:
        return weighted_log(credit * old.intensity(targets, span), self.intensity(targets, span))
