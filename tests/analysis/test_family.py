"""Every member of the family answers every question as the dense likelihood says it should."""

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import stats

import pymc_armapp as ap
from tests.analysis import helpers
from tests.analysis.helpers import LEVEL, assert_share
from tests.cases import FIVE, MEMBERS, assert_mean, dist, member
from tests.reference import EIGHT

FOUR = ap.Events(FIVE.times[:4], window=(0, 2.2), marks=FIVE.marks[:4])
EMPTY = ap.Events([], window=(0, 1.5), marks=[])


class Rayleigh(ap.kernels.Kernel):
    def logpdf(self, lag):
        return pt.log(lag / self.scale**2) - (lag / self.scale) ** 2 / 2

    def cdf(self, lag):
        return -pt.expm1(-((lag / self.scale) ** 2) / 2)


def described(name):
    if name != "user's kernel":
        return member(name)
    scales = {"ma_kernel": 0.6, "ar_kernel": 0.2}
    ours = {side: Rayleigh(scale=scale) for side, scale in scales.items()}
    return ours, EIGHT.but(**{side: stats.rayleigh(scale=scale) for side, scale in scales.items()})


CASES = [(name, "alone") for name in [*MEMBERS, "user's kernel"]] + [
    (name, layout) for name in ("arma", "hidden", "kernels") for layout in ("several", "history")
]


@pytest.mark.parametrize(("name", "layout"), CASES)
@pytest.mark.long
def test_every_member_answers_every_question(name, layout):
    (changes, dense), rng = described(name), np.random.default_rng(0)
    options = {"random_seed": rng}

    windows = [(0, 12)] * 4 + [(0, 1e-6)] if layout == "several" else (0, 50)
    marks = {"marks": FIVE.marks} if name == "observed marks" else {}
    process = dist(window=windows, **marks, **changes)
    simulated = ap.simulate(process, **options)
    if layout == "history":
        simulated = simulated.split(10)[1]
    found = ap.residuals(process, simulated, particles=100, **options)
    assert min(found.ks_pvalue, found.serial_pvalue) > LEVEL
    assert LEVEL < stats.gamma.cdf(found.values.sum(), len(found.values)) < 1 - LEVEL

    data, skipped, sequence = FOUR, 0, None
    expected = helpers.up_to(dense, FOUR, 2.2)
    if layout == "several":
        process, data, sequence = dist(**changes), [EMPTY, FOUR], 1
        expected += helpers.up_to(dense, EMPTY, 1.5)
    elif layout == "history":
        data, skipped = FOUR.split(0.55)[1], 2
        expected -= helpers.up_to(dense, FOUR, 0.55)

    found = ap.log_likelihood(process, data, particles=20_000, **options)
    # The standard error comes from at least eight filters.
    assert abs(found.value - expected) <= stats.t.isf(LEVEL, 7) * found.stderr + 1e-7
    assert found.stderr < 0.05
    assert found.pointwise.sum() == pytest.approx(found.value)

    times, runs = [0.7, 2.1], 12 if found.stderr else 2
    rates = [
        ap.intensity(process, data, times, sequence=sequence, particles=200, **options)["total"]
        for _ in range(runs)
    ]
    assert_mean(rates, [helpers.rate(dense, FOUR, time) for time in times])

    table = ap.branching(process, data, draws=300, **options)
    shares = table[["immigrant", "ma", "ar"]].to_numpy()
    assert_share(300 * shares, 300, helpers.kinds(dense, FOUR)[skipped:])
    np.testing.assert_allclose(shares.sum(axis=1), 1)

    future = ap.forecast(process, data, horizon=0.4, draws=400, sequence=sequence, **options)
    assert_share((future.counts == 0).sum(), 400, helpers.chance_of_quiet(dense, FOUR, 0.4))
