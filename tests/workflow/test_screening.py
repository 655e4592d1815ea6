from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.special import xlogy

from pymc_armapp.core.periodogram import strongest_period
from pymc_armapp.point_process.screening.stretches import blocks


@given(st.integers(0, 10**6), st.floats(0.1, 5))
def test_blocks_are_the_best_of_all_splits(seed, cost):
    rng = np.random.default_rng(seed)
    counts, exposure = rng.poisson(rng.exponential(5, 7)), rng.uniform(0.5, 2, 7)

    def value(firsts):
        sums = [(counts[a:b].sum(), exposure[a:b].sum()) for a, b in pairwise([*firsts, 7])]
        return sum(xlogy(count, count / width) - cost for count, width in sums)

    splits = ((0, *own) for size in range(7) for own in combinations(range(1, 7), size))
    assert value(blocks(counts, exposure, cost)) == pytest.approx(max(map(value, splits)))


def test_a_familiar_period_replaces_one_that_fits_as_well():
    steps = np.arange(700.0)
    noise = np.random.default_rng(0).normal(size=700)
    for period, expected in ((7.001, 7), (7.3, pytest.approx(7.3, abs=0.01))):
        values = np.sin(2 * np.pi * steps / period) + noise
        assert strongest_period(steps, values, 700, 2, (7, 12)) == expected


@pytest.mark.parametrize("memory", [0, 0.95])
def test_noise_seldom_has_a_period(memory):
    """The highest of m exponential powers passes log m + 3 with a chance of 5%."""
    noise = lfilter([1], [1, -memory], np.random.default_rng(1).normal(size=(100, 500)))
    found = [strongest_period(np.arange(500.0), own - own.mean(), 500, 2, ()) for own in noise]
    assert np.mean([own is not None for own in found]) < 0.25
