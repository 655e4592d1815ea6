"""Birth and death ratios, and small cases whose posterior is known by enumeration."""

import numpy as np
import pytest
from scipy import special

import pymc_armapp as ap
from pymc_armapp import kernels
from pymc_armapp.point_process.algorithms import exact
from pymc_armapp.point_process.algorithms.moves import Mover
from pymc_armapp.point_process.loops import birth_death
from tests.cases import EVENTS, FIVE, MEMBERS, assert_mean, member, series
from tests.reference import EIGHT

P_IMMIGRANT = [1, 0.047847, 0.026781, 0.488662, 0.076102, 0.062229, 0.637011, 0.037472]
FLAGGED = [n for n in MEMBERS if member(n)[1].ma_kernel and not member(n)[1].hidden_immigrants]


@pytest.mark.parametrize("name", FLAGGED)
def test_each_ratio_is_a_difference_of_the_joint_density(name):
    (changes, dense), rng = member(name), np.random.default_rng(1)
    times, latent = dense.but(gamma=2.5, eta=0.4).draw((0, 20), rng)
    ours = series(ap.Events(times, window=(0, 20), marks=rng.random(len(times))), **changes)
    pool, sizes = Mover(ours.process, ours.record, latent, rng).flag_pool()
    # After a sweep, so that the rates are the ones it has kept up to date.
    birth_death.sweep(pool, rng.random((3, len(times))))

    def density(flags):
        """Marks are proposed from their prior, which so cancels."""
        if sizes is None:
            return ours.log_joint(latent | {"immigrants": np.int8(flags)})
        state = latent | {"immigrants": np.int8(flags), "ma_marks": sizes}
        return ours.log_joint(state) - dense.ma_marks.logpdf(sizes[flags]).sum()

    assert 1 < pool.present.sum() < len(times)
    expected = [density(pool.present ^ flip) for flip in np.eye(len(times), dtype=bool)]
    found = [birth_death.log_ratio(pool, j) for j in range(len(times))]
    np.testing.assert_allclose(found, np.array(expected) - density(pool.present), atol=1e-8)


@pytest.mark.parametrize("kernel", [kernels.Exponential(0.7), kernels.Weibull(0.7, 1.1)])
def test_the_death_of_an_events_last_parent_is_impossible(kernel):
    """The first event's rate is left out of the way, so only cancellation could allow it."""
    events, rng = ap.Events([0, 100, 100.1, 100.3, 100.7, 101.1]), np.random.default_rng(0)
    ours = series(events, ma_kernel=kernel, eta=None, ar_kernel=None)
    pool, _ = Mover(ours.process, ours.record, {"immigrants": np.ones(6, np.int8)}, rng).flag_pool()
    for _ in range(50):
        birth_death.sweep(pool, rng.random((5, 6)))
        assert pool.present[:2].all()
        if not pool.present[2]:
            # Let the second event stay an immigrant, to see only the fate of the third.
            pool.event[1] = -1
            assert birth_death.log_ratio(pool, 1) == -np.inf
            pool.event[1] = 1


def test_a_tiny_rate_survives_the_death_of_a_large_one():
    events, flags = ap.Events([0.0, 24.0, 24.1]), np.int8([1, 1, 0])
    ours = series(events, eta=None, ar_kernel=None)
    pool, _ = Mover(ours.process, ours.record, {"immigrants": flags}, None).flag_pool()
    after, before = (ours.log_joint({"immigrants": z}) for z in (np.int8([1, 0, 0]), flags))
    assert birth_death.log_ratio(pool, 1) == pytest.approx(after - before, abs=1e-10)


def test_smoothed_shares():
    ours = series(EVENTS)
    shares = exact.shares(ours.process, ours.record)
    np.testing.assert_allclose(shares[:, 0], P_IMMIGRANT, atol=5e-7)
    flags, joints = EIGHT.flag_sets(EVENTS.times, EVENTS.window)
    ma, ar = (side(EVENTS.times, None, EVENTS.times, 5)[0] for side in (EIGHT.ma, EIGHT.ar))
    ma, ar = flags @ ma.T, ar.sum(axis=1)
    for column, rate in ((1, ma), (2, ar)):
        expected = special.softmax(joints) @ ((1 - flags) * rate / np.maximum(ma + ar, 1e-300))
        np.testing.assert_allclose(shares[:, column], expected, atol=1e-10)


def batches(values, count=30):
    """Means of stretches of a chain, each far longer than its memory."""
    values = np.asarray(values, float)
    return values.reshape(count, -1, *values.shape[1:]).mean(axis=1)


@pytest.mark.parametrize(
    ("name", "moves"),
    [("arma", "block"), ("arma", "sweep"), ("arma", "uniform"), ("kernels", "sweep")],
)
@pytest.mark.long
def test_flags_have_their_enumerated_probabilities(name, moves):
    changes, dense = member(name)
    states = series(EVENTS, **changes).draws(2400, np.random.default_rng(0), moves=moves, sweeps=20)
    flags = np.array([state["immigrants"] for state in states])
    expected = dense.immigrant_probabilities(EVENTS.times, EVENTS.window)
    assert_mean(batches(flags), expected)
    assert_mean(batches(flags.sum(axis=1)), expected.sum())


@pytest.mark.parametrize("moves", ["sweep", "uniform"])
@pytest.mark.parametrize("name", ["hidden, trends", "exciting"])
@pytest.mark.long
def test_the_number_of_hidden_immigrants_has_its_enumerated_mean(name, moves):
    (changes, dense), window = member(name), FIVE.window
    # The mean is the derivative in the logarithm of mu, once its integral is added back.
    up, down = (
        dense.but(mu=lambda time, h=h: np.exp(h) * dense.rate(time)).marginal(FIVE.times, window)
        for h in (1e-5, -1e-5)
    )
    expected = (up - down) / 2e-5 + dense.unparented_mass(window)
    states = series(FIVE, **changes).draws(600, np.random.default_rng(0), moves=moves, sweeps=8)
    assert_mean(batches([len(state["immigrants"]) for state in states]), expected)


def test_a_sequence_with_nothing_latent_is_left_alone():
    ours = series(EVENTS, ma_kernel=kernels.Histogram([0, 5], [1]), immigrants=np.ones(8))
    assert ours.update({}, np.random.default_rng(0)) == ({}, {})


@pytest.mark.parametrize(
    "changes",
    [
        {"ma_kernel": kernels.Histogram([1, 2], [1]), "hidden_immigrants": True},
        {"mu": ap.baselines.PiecewiseConstant([0, 2, 9], [1, 0])},
        {"mu": ap.baselines.PiecewiseConstant([0, 0.2, 9], [1, 0]), "hidden_immigrants": True},
    ],
)
def test_the_first_state_is_possible(changes):
    ours = series(ap.Events([1.5, 2.5], window=(0, 4)), **changes)
    assert np.isfinite(ours.log_joint(ours.possible_state(np.random.default_rng(0))))
