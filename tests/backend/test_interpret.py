"""The interpreter against what PyMC compiles, for values and gradients, far into the tails."""

from functools import cache

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from pymc.pytensorf import compile, rewrite_pregrad
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

import pymc_armapp as ap
from pymc_armapp.backend.interpret import interpret
from pymc_armapp.backend.stable import stabilised
from tests.analysis.helpers import mcem
from tests.cases import EVENTS

#: Log densities of two free numbers, written as users write them.
DENSITIES = {
    "normal": lambda a, b: pm.logp(pm.Normal.dist(a, pt.exp(b / 10)), 1.0),
    "student": lambda a, b: pm.logp(pm.StudentT.dist(3, mu=a, sigma=pt.softplus(b) + 1), 0.5),
    "bernoulli": lambda a, b: pm.logp(pm.Bernoulli.dist(logit_p=pt.stack([a, b])), [0, 1]).sum(),
    "binomial": lambda a, b: pm.logp(pm.Binomial.dist(5, logit_p=a + b), 3),
    "categorical": lambda a, b: pm.logp(pm.Categorical.dist(logit_p=pt.stack([a, b, 0])), 0),
    "poisson": lambda a, b: pm.logp(pm.Poisson.dist(pt.exp(a)), 2) + b,
    "negative binomial": lambda a, b: pm.logp(
        pm.NegativeBinomial.dist(mu=pt.exp(a / 50), alpha=pt.exp(b / 100)), 4
    ),
    "zero-inflated": lambda a, b: pm.logp(
        pm.ZeroInflatedPoisson.dist(pt.sigmoid(a / 50), abs(b) + 1), [0, 300]
    ).sum(),
    "mixture": lambda a, b: pm.logp(pm.NormalMixture.dist([0.5, 0.5], pt.stack([a, b]), 1.0), 45.0),
    "beta": lambda a, b: pm.logp(pm.Beta.dist(2, 3), pt.sigmoid(a)) + b,
    "gamma": lambda a, b: pm.logp(pm.Gamma.dist(abs(b) + 0.5, 2), pt.exp(a / 2)),
    "weibull": lambda a, b: pm.logp(pm.Weibull.dist(1.5, pt.exp(a / 10)), abs(b) + 0.1),
    "truncated": lambda a, b: pm.logp(pm.TruncatedNormal.dist(a / 10, 1, lower=0), abs(b)),
    "censored": lambda a, b: pm.logp(pm.Censored.dist(pm.Normal.dist(a / 10), None, 1.0), 1.0) + b,
    "invalid": lambda a, b: pm.logp(pm.Exponential.dist(a), abs(b)),
    "logaddexp": lambda a, b: pt.logaddexp(a, b) + pt.log(1 + pt.exp(a)),
    "small integers": lambda a, b: pt.mul(100, 100, a) + pt.add(100, 100, b) * pt.log(2),
}
NUMBERS = st.floats(-900, 900).map(lambda x: round(x, 3))


@cache
def both_ways():
    """Compile once, since that takes far longer than all the examples."""
    inputs = [pt.dvector(name) for name in DENSITIES]
    values = [density(x[0], x[1]) for density, x in zip(DENSITIES.values(), inputs, strict=True)]
    theirs, ours = rewrite_pregrad(pt.stack(values)), stabilised(values)
    compiled = compile(inputs, [theirs, *pt.grad(theirs.sum(), inputs)])
    slopes = [pt.grad(value, x) for value, x in zip(ours, inputs, strict=True)]
    return compiled, interpret(inputs, [pt.stack(values), *slopes])


@given(NUMBERS, NUMBERS)
@example(-800.0, -801.0)
@example(800.0, 40.0)
@example(40.0, 0.25)
@example(-40.0, 745.0)
@pytest.mark.long
def test_values_and_gradients_are_pymcs(a, b):
    with np.errstate(all="ignore"):
        points = [np.array([a, b])] * len(DENSITIES)
        (expected, *slopes), (found, *ours) = (function(*points) for function in both_ways())
    for index, name in enumerate(DENSITIES):
        assert found[index] == pytest.approx(expected[index], rel=1e-9, abs=1e-12, nan_ok=True), (
            name
        )
        # Where PyMC has no gradient, no sampler uses one.
        if np.isfinite([expected[index], *slopes[index]]).all():
            assert ours[index] == pytest.approx(slopes[index], rel=1e-7, abs=1e-10), name


class Doubled(Op):
    """An Op from outside PyTensor, as a user's library would have."""

    __props__ = ()

    def make_node(self, x):
        return Apply(self, [x], [x.type()])

    def perform(self, node, inputs, outputs):
        outputs[0][0] = 2 * inputs[0]


@pytest.mark.filterwarnings("ignore:Numba will use object mode", "ignore::DeprecationWarning")
def test_an_op_that_it_does_not_know_is_compiled():
    x = pt.dvector()
    running = pytensor.scan(
        lambda new, old: old / 2 + new, [x], [np.float64(0)], return_updates=False
    )
    found = interpret([x], [Doubled()(x), running, pt.gammainc(2.0, x)])(np.array([1.0, 2.0]))
    expected = [[2, 4], [1, 2.5], 1 - np.exp([-1, -2]) * [2, 3]]
    np.testing.assert_allclose(found, expected)


def test_the_rewrites_end_for_a_prior_that_allocates():
    """A zero-sum prior's starting point sent two rewrites round in a circle."""
    fit = mcem(ap.point_process_model(EVENTS, kind="poisson", steps=[1.5, 3.5]))
    counts = np.histogram(EVENTS.times, [0, 1.5, 3.5, 5])[0]
    assert fit.log_likelihood == pytest.approx(counts @ np.log(counts / [1.5, 2, 1.5]) - 8)
