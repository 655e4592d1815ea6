"""The narrow passes against the general ones, and against a recursion that keeps every state."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pymc_armapp as ap
from pymc_armapp.point_process.loops.forward_backward import solve, verified
from pymc_armapp.point_process.loops.forward_backward.forward import Steps
from pymc_armapp.point_process.loops.forward_backward.offspring import GEOMETRIC, POISSON, Law
from tests import reference
from tests.cases import exponential, series


def steps(seed, n, gamma, pace):
    """Irregular steps that no model made."""
    rng = np.random.default_rng(seed)
    decay = pace * rng.exponential(size=n) * rng.choice([0.01, 1, 10], n)
    arrive, other, hazard, mean = rng.lognormal(size=(4, n))
    return Steps(arrive, other * (rng.random(n) < 0.8), hazard, decay, gamma * mean**0.3, 0.0, True)


@given(
    st.integers(0, 99), st.integers(1, 300), st.floats(0.05, 8), st.floats(0.1, 3), st.booleans()
)
def test_both_recursions_give_one_value_and_gradient(seed, n, gamma, pace, geometric):
    own, kind = steps(seed, n, gamma, pace), GEOMETRIC if geometric else POISSON
    general = solve.solve(own, Law(kind, 1.0, np.zeros(0), np.zeros(0)), solve.GRADIENT)
    narrow = solve.narrowly(own, kind, True)
    assert narrow.value == pytest.approx(general.value, abs=1e-9)
    assert_allclose(narrow.slopes, general.back.d_steps, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("kind", [POISSON, GEOMETRIC])
def test_checkpoints_change_nothing(kind, monkeypatch):
    own, uniforms = steps(0, 5000, 3.0, 0.3), np.random.default_rng(0).random((5000, 3))
    whole = solve.narrowly(own, kind, True)
    monkeypatch.setattr(verified, "STORED_STATES", 600)
    parted = solve.narrowly(own, kind, True)
    assert len(parted._checkpoints) > len(whole._checkpoints)
    assert_allclose(parted.slopes, whole.slopes, rtol=1e-12)
    assert_allclose(parted.bursts(uniforms), whole.bursts(uniforms))
    assert abs(parted.parents(1e-6) - whole.parents(1e-6)).max() < 1e-12


@pytest.mark.parametrize("marks", [None, "exponential"])
@pytest.mark.parametrize("eta", [1e-9, 0.5])
def test_a_burst_that_outgrows_the_range_is_noticed(marks, eta):
    """The parameters expect half an offspring, and one immigrant has 150."""
    times = np.sort([0.5, 3, *(5 + np.random.default_rng(0).exponential(0.8, 150)), 30])
    values = {"mu": 0.01, "gamma": 0.5, "ma_scale": 0.8, "eta": eta, "ar_scale": 50}
    ours = series(ap.Events(times, window=(0, 31)), **exponential(**values), ma_marks=marks)
    expected = reference.exponential(**values).recursion(times, (0, 31), marks and 1.0)
    assert ours.log_marginal() == pytest.approx(expected, abs=1e-9)
