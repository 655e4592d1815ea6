"""INARMA's loops as Ops."""

from pymc_armapp.backend.aliases import Tensor
from pymc_armapp.backend.ops import AdjointOp, DifferentiableOp, LoopOp
from pymc_armapp.inarma.loops import bridge, likelihood, memory, neighbours


class Completed(LoopOp):
    """The checked counts with their gaps filled, and which of them are scored."""

    loop, types = likelihood.completed, "FIi->II"


class OneStepEarlier(LoopOp):
    """The counts that coupled series read of one another."""

    loop, types = neighbours.one_step_earlier, "Fi->F"


class MemoryAdjoint(AdjointOp):
    """The gradient of `Memory`: for each lag, a weighted sum of the counts at that lag."""

    loop, types = memory.memory_adjoint, "FfIfF->Ff"


class Memory(DifferentiableOp):
    """The lagged sum of some counts at each step."""

    loop, types, n_parameters = memory.memory, "FfIf->F", 2

    def gradient(self, inputs: list, outputs: list, cotangent: Tensor) -> list:
        return MemoryAdjoint()(*inputs, cotangent)


class _MemoryOfRowsAdjoint(AdjointOp):
    loop, types = memory.memory_of_rows_adjoint, "FFIFF->FF"


class MemoryOfRows(DifferentiableOp):
    """`Memory` for several series that lie end to end."""

    loop, types, n_parameters = memory.memory_of_rows, "FFIF->F", 2

    def gradient(self, inputs: list, outputs: list, cotangent: Tensor) -> list:
        return _MemoryOfRowsAdjoint()(*inputs, cotangent)


class _BridgedAdjoint(AdjointOp):
    loop, types = bridge.bridged_adjoint, "FFFFFfffFifF->FFFFFfff"


class Bridged(DifferentiableOp):
    """The AR rates and the dispersions that carry a series across its gaps."""

    loop, types, n_parameters = bridge.bridged, "FFFFFfffFif->F", 8

    def gradient(self, inputs: list, outputs: list, cotangent: Tensor) -> list:
        return _BridgedAdjoint()(*inputs, cotangent)


class CountTerms(DifferentiableOp):
    """The log probability of independent counts, given their means and dispersions."""

    loop, types, n_parameters = likelihood.count_terms, "FFII->fFF", 2


class Presample(DifferentiableOp):
    """The log probability of the innovations that are conditioned on."""

    loop, types, n_parameters = likelihood.presample_terms, "fIII->ff", 1


class SummedOut(DifferentiableOp):
    """The sum over all innovations."""

    loop, types, n_parameters = likelihood.summed_out, "FFFFFffIIi->fFFFFFff", 7
