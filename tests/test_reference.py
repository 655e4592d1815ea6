"""The reference formulas agree with each other and with independently computed values."""

import pytest
from scipy import stats

from tests.reference import EIGHT, EIGHT_TIMES, EIGHT_WINDOW

DATA = EIGHT_TIMES, EIGHT_WINDOW


def test_the_eight_events():
    assert EIGHT.joint(*DATA, [1, 0, 0, 1, 0, 0, 1, 0]) == pytest.approx(-8.4144159145, abs=1e-10)
    assert EIGHT.marginal(*DATA) == pytest.approx(-6.9011521834, abs=1e-10)
    assert EIGHT.recursion(*DATA) == pytest.approx(-6.9011521834, abs=1e-10)
    assert EIGHT.recursion(*DATA, mark_shape=1) == pytest.approx(-6.9825194222, abs=1e-10)


def test_the_sum_over_parents_equals_the_recursion():
    data = EIGHT_TIMES[:5], EIGHT_WINDOW
    marked = EIGHT.but(ma_marks=stats.gamma(2.5, scale=0.4))
    assert marked.marginal(*data) == pytest.approx(EIGHT.recursion(*data, 2.5), abs=1e-11)
