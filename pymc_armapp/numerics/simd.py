"""Two primitives that the compiler turns into vector instructions on any processor."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pymc_armapp.numerics.jit import Floats, inline

LANES = 32


@intrinsic
def _power_of_two(typingctx: Any, rounded: Any) -> Any:
    """Return 2**k, given the float 1.5 * 2**52 + k, whose low bits hold k."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(64)
        biased = builder.add(builder.bitcast(args[0], word), word(1023))
        return builder.bitcast(builder.shl(biased, word(52)), ir.DoubleType())

    return types.float64(types.float64), codegen


@inline
def exp(x: float) -> float:
    """Return exp(x) for x <= 709 to two units in the last place, and 0 below -708.

    The C library's exp is a call, which keeps a loop from being vectorised.
    """
    shift = 6755399441055744.0
    rounded = x * 1.4426950408889634 + shift
    k = rounded - shift
    r = x - k * 0.6931471803691238 - k * 1.9082149292705877e-10
    r2 = r * r
    r4 = r2 * r2
    low = (1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120))
    middle = (1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320 + r * (1 / 362880))
    high = (1 / 3628800 + r * (1 / 39916800)) + r2 * (1 / 479001600 + r * (1 / 6227020800))
    value = (1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))) * _power_of_two(rounded)
    return 0.0 if x < -708.0 else value


@intrinsic
def _weighted_windows(
    typingctx: Any, out: Any, to: Any, x: Any, at: Any, step: Any, taps: Any, lo: Any, hi: Any
) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        to, at, step, lo, hi = (args[i] for i in (1, 3, 4, 6, 7))
        out, x, taps = (
            context.make_array(signature.args[i])(context, builder, args[i]).data for i in (0, 2, 5)
        )
        vector = ir.VectorType(ir.DoubleType(), LANES)
        first_lane = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)

        def window(data: Any, index: Any) -> Any:
            return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())

        total = cgutils.alloca_once_value(builder, vector(None))
        with cgutils.for_range(builder, hi, start=lo) as loop:
            tap = builder.load(builder.gep(taps, [loop.index]))
            tap = builder.insert_element(vector(None), tap, ir.IntType(32)(0))
            values = builder.load(
                window(x, builder.add(at, builder.mul(step, loop.index))), align=8
            )
            tap = builder.shuffle_vector(tap, tap, first_lane)
            term = builder.fmul(tap, values, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        builder.store(builder.load(total), window(out, to), align=8)
        return context.get_dummy_value()

    index = types.int64
    return types.none(out, index, x, index, index, taps, index, index), codegen


@inline
def weighted_windows(
    out: Floats, to: int, x: Floats, at: int, step: int, taps: Floats, lo: int, hi: int
) -> None:
    """Set ``out[to + l]`` to the sum of ``taps[m] * x[at + step * m + l]`` over lo <= m < hi.

    It does so for ``LANES`` values of l at once, in registers, and checks no bounds.
    """
    _weighted_windows(out, to, x, at, step, taps, lo, hi)
