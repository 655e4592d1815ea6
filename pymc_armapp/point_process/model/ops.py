"""The point process's loops as Ops."""

from pymc_armapp.backend.aliases import Tensor
from pymc_armapp.backend.ops import AdjointOp, DifferentiableOp, LoopOp
from pymc_armapp.point_process.loops import band, decay, hawkes, typed
from pymc_armapp.point_process.loops.forward_backward import solve


class Hawkes(DifferentiableOp):
    """The exponential Hawkes log-likelihood, fused."""

    loop, types, n_parameters = hawkes.hawkes, "fffFff->ffff", 3


class ExciteAdjoint(AdjointOp):
    """The gradient of `Excite`."""

    loop, types = decay.excite_adjoint, "FFFFFF->FFF"


class Excite(DifferentiableOp):
    """Excitation by a sum of exponentials."""

    loop, types, n_parameters = decay.excite, "FFFFF->F", 3

    def gradient(self, inputs: list, outputs: list, cotangent: Tensor) -> list:
        return ExciteAdjoint()(*inputs, cotangent)


class _ExciteTypesAdjoint(AdjointOp):
    loop, types = typed.excite_types_adjoint, "FFFFFIFIF->FFFF"


class ExciteTypes(DifferentiableOp):
    """`Excite` between several types."""

    loop, types, n_parameters = typed.excite_types, "FFFFFIFI->F", 4

    def gradient(self, inputs: list, outputs: list, cotangent: Tensor) -> list:
        return _ExciteTypesAdjoint()(*inputs, cotangent)


class HawkesLogRates(DifferentiableOp):
    """The sum of the log rates of an exponential Hawkes process of several types, fused."""

    loop, types, n_parameters = typed.hawkes_log_rates, "FFfFI->fFFf", 3


class CheckedTypes(LoopOp):
    """The types, which that loop takes on trust, and the count of each."""

    loop, types = typed.checked_types, "FIF->IF"


class Integrate(LoopOp):
    """The integral of `Excite` over time."""

    loop, types = decay.integrate, "FFFFF->F"


class Pairs(LoopOp):
    """The band of sources and targets."""

    loop, types = band.pairs, "FFf->II"


class CheckedTimes(LoopOp):
    """Zero, or an error about the first time out of place."""

    loop, types = band.checked_times, "Fff->f"


class ForwardBackward(DifferentiableOp):
    """The sum over all sets of immigrants."""

    loop, types, n_parameters = solve.marginal, "FFFFFffFFiii->fFFFFFffF", 8

    def value_alone(self, inputs: list) -> Tensor | None:
        wanted = getattr(inputs[-1], "data", None) == solve.GRADIENT
        return self(*inputs[:-1], solve.VALUE)[0] if wanted else None
