"""The Ops give the same results under each backend as under the interpreter."""

import subprocess
import sys

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode

from pymc_armapp import kernels
from pymc_armapp.backend.interpret import interpret
from pymc_armapp.backend.ops import PythonOp
from pymc_armapp.kernels.standard import LomaxNodes
from pymc_armapp.point_process.loops.forward_backward.offspring import POISSON
from pymc_armapp.point_process.loops.forward_backward.solve import GRADIENT, VALUE
from pymc_armapp.point_process.model.ops import (
    CheckedTimes,
    Excite,
    ExciteAdjoint,
    ForwardBackward,
    Hawkes,
    Integrate,
    Pairs,
)
from tests.cases import EVENTS, assert_gradient, dist, exponential, value

POINT = np.array([0.4, 2.5, 0.8, 0.4, 0.3])
SOURCES, TARGETS = np.array([0.0, 0.5, 0.5, 2.0, 9.0]), np.array([-1.0, 0.5, 0.7, 0.7, 3.0])


@pytest.mark.parametrize(
    "mode", [Mode(linker="cvm", optimizer=None), Mode("numba", optimizer=None)]
)
@pytest.mark.long
def test_every_op_under_each_backend(mode):
    """Bare Ops, since each other node takes a second to compile."""
    a, v, t = pt.dscalar(), pt.dvector(), pt.dvector()
    nothing = np.zeros(0)
    outputs = [
        *Hawkes()(a, a, a, t, 0.0, 5.0),
        *ForwardBackward()(v, v, v, v, v, a, a, nothing, nothing, POISSON, 0, GRADIENT),
        Excite()(t, v, v, t, t),
        *ExciteAdjoint()(t, v, v, t, t, t),
        Integrate()(t, v, v, t, t),
        *Pairs()(t, t, a),
        LomaxNodes()(a, a),
        CheckedTimes()(t, 0.0, 5.0),
        PythonOp(np.cumsum, "float64")(v),
    ]
    compiled = pytensor.function([a, v, t], outputs, mode=mode)
    strided = np.repeat(EVENTS.times, 2)[::2]
    expected = interpret([a, v, t], outputs)(0.7, POINT, strided)
    assert all(np.isfinite(output).all() for output in expected)
    np.testing.assert_equal(compiled(0.7, POINT, strided), expected)
    with pytest.raises(ValueError, match="must increase"):
        compiled(0.7, POINT, strided[::-1])


SCRIPT = """
import numpy as np, pytensor, pytensor.tensor as pt
from pymc_armapp.point_process.model.ops import ForwardBackward

v = pt.dvector()
weight = ForwardBackward()(v, v, v, v, v, 0.0, 1.0, np.zeros(0), np.zeros(0), 0, 0, 0)[0]
assert np.isclose(pytensor.function([v], weight, mode="NUMBA")([0.5]), 0.0)
"""


@pytest.mark.long
def test_a_later_process_can_use_what_numba_cached():
    exec(SCRIPT, {})
    later = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert later.returncode == 0, later.stderr


def test_the_compiled_likelihood_skips_a_gradient_that_nothing_uses():
    x = pt.dvector()
    logp = pm.logp(dist(**exponential(*(x[k] for k in range(5)))), EVENTS)
    compiled = pytensor.function(
        [x], logp, mode=Mode("py", "fast_run").excluding("fusion", "cxx_only")
    )
    (queue,) = (
        node for node in compiled.maker.fgraph.apply_nodes if isinstance(node.op, ForwardBackward)
    )
    assert queue.inputs[-1].data == VALUE
    assert compiled(POINT) == pytest.approx(-6.9011521834, abs=1e-10)
    assert compiled(POINT * [1, 1, 1, -1, 1]) == -np.inf
    with pytest.raises(ValueError, match="outside the window"):
        pytensor.function([x], pm.logp(dist(window=(0, 1)), x), mode=compiled.maker.mode)(POINT)


def test_excite_with_ties_and_targets_outside_the_sources():
    point = np.array([1.0, 2.0, 3.0, 0.5, 4.0, 0.3, 2.0, 0.7, 1.1])
    lags = np.maximum(np.subtract.outer(TARGETS, SOURCES), 0)[:, :, None]
    weights, rates, amplitudes = np.split(point, [5, 7])
    inputs = weights, rates, amplitudes, SOURCES, TARGETS
    expected = (np.exp(-lags * rates) * (lags > 0)) @ amplitudes @ weights
    np.testing.assert_allclose(value(Excite()(*inputs)), expected, rtol=1e-14)
    expected = -np.expm1(-lags * rates) @ (amplitudes / rates) @ weights
    np.testing.assert_allclose(value(Integrate()(*inputs)), expected, rtol=1e-14)
    assert_gradient(
        lambda x: (Excite()(x[:5], x[5:7], x[7:], SOURCES, TARGETS) ** 2).sum(),
        point,
    )


def test_a_missing_derivative_is_an_error_and_not_a_zero():
    x = pt.dscalar()
    with pytest.raises(pytensor.gradient.NullTypeGradError):
        pt.grad(Hawkes()(1.0, 0.5, 1.0, EVENTS.times, 0.0, x)[0], x)
    with pytest.raises(NotImplementedError, match="no second derivative"):
        pt.grad(pt.grad(Hawkes()(x, 0.5, 1.0, EVENTS.times, 0.0, 5.0)[0], x), x)


def test_an_input_of_the_wrong_rank():
    with pytest.raises(TypeError, match=r"Input 0 .* needs 0 axes, not 1"):
        Hawkes()(POINT, 0.5, 1.0, EVENTS.times, 0.0, 5.0)


def test_python_numbers_keep_all_their_digits():
    narrow = pm.LogNormal.dist(0.5, 3)
    found = value(kernels.from_dist(narrow).logpdf(pt.constant(np.ones(1))))
    assert found == pytest.approx(-1 / 72 - np.log(3 * np.sqrt(2 * np.pi)), abs=1e-14)
