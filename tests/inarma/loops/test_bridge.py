import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from pymc_armapp.inarma import loops
from pymc_armapp.inarma.loops.arrays import as_chain
from pymc_armapp.inarma.loops.bridge import bridged, bridged_adjoint
from pymc_armapp.inarma.loops.memory import memory, memory_adjoint
from pymc_armapp.inarma.loops.neighbours import one_step_earlier


def assert_gradient(function, arguments, gradient, cotangent):
    for position, found in enumerate(gradient):
        point = np.array(arguments[position], float)
        for index in np.ndindex(point.shape):
            if np.isinf(point[index]):
                continue
            ends = []
            for step in (1e-6, -1e-6):
                moved = point.copy()
                moved[index] += step
                (out,) = function(*arguments[:position], moved[()], *arguments[position + 1 :])
                ends.append(cotangent @ np.where(cotangent, out, 0))
            slope = (ends[0] - ends[1]) / 2e-6
            assert np.asarray(found)[index] == pytest.approx(slope, rel=2e-5, abs=2e-5), position


@given(st.integers(0, 2**32), st.integers(0, 3), st.sampled_from([0.0, 4.0]))
def test_the_gradient_of_the_memory(seed, p, level):
    rng = np.random.default_rng(seed)
    arguments, cotangent = (rng.random(p), 0.6, rng.poisson(2, 7), level), rng.normal(size=7)
    assert_gradient(memory, arguments, memory_adjoint(*arguments, cotangent), cotangent)


@given(
    st.integers(0, 2**32),
    *(st.integers(0, 2),) * 3,
    st.sampled_from([np.inf, 0.7, 9.0]),
    st.sampled_from([0.0, 4.0]),
)
@pytest.mark.long
def test_the_gradient_of_the_bridge(seed, p, q, start, size, level):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random(9) < 0.35, np.nan, rng.poisson(rng.gamma(1, 4, 9)))
    steps = [rng.uniform(0.3, 1.5, 9) for _ in range(3)]
    lags = [rng.uniform(0.1, 0.8, order) for order in (q, p)]
    arguments = (*steps, *lags, 0.4, size, 0.3, values, start, level)
    (out,) = bridged(*arguments)
    # A dispersion that a gap has barely touched is too large for differences.
    cotangent = rng.normal(size=18) * (out < 1e3)
    assert_gradient(bridged, arguments, bridged_adjoint(*arguments, cotangent), cotangent)


@pytest.mark.parametrize("size", [np.inf, 3.0])
def test_after_a_gap_a_count_keeps_its_mean_and_variance(size):
    kept = {"size": size, "psi": 0.3, "gain": 1.2}
    missing = [0, 0, 1, 1, 1, 0]
    series = loops.count_arrays([0, 0, 0, 0, 0, 5], 2, [0.7], [0.3, 0.1], missing=missing, **kept)
    found = loops.exact_one_step(series, predictive=True).predictive
    paths = loops.simulate(
        np.full((200_000, 4), 2), [0.7], [0.3, 0.1], np.random.default_rng(0), **kept
    )
    last = paths.counts[:, -1]
    for drawn, expected in (
        (last, found.mean[-1]),
        ((last - last.mean()) ** 2, found.variance[-1]),
    ):
        assert abs(drawn.mean() - expected) < 4.5 * stats.sem(drawn)


def test_steps_that_no_gap_reaches_are_exact():
    counts, gap = np.array([3, 9, 4, 7, 2, 8, 5, 6]), np.arange(8) == 3
    whole = loops.count_arrays(counts, 2, [0.5], [0.3], size=4)
    ours, exact = as_chain(whole._replace(counts=counts * ~gap, missing=gap)), as_chain(whole)
    far = [0, 1, 2, 5, 6, 7]
    assert_allclose(ours.ar[far], exact.ar[far], rtol=1e-12)
    assert_allclose(ours.size[far], 4, rtol=1e-12)
    assert ours.size[4] < 4


def test_neighbours_are_read_a_step_late_and_interpolated():
    values = np.array([np.nan, 1, np.nan, 7, 2, 3, np.nan, np.nan, np.nan, np.nan])
    assert_allclose(one_step_earlier(values, 2)[0], [0, 1, 1, 3, 7, 0, 3, 3, 3, 3])
