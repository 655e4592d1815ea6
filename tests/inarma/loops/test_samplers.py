"""Monte Carlo checks. Each allows 5 standard errors, measured or known in closed form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import stats

from pymc_armapp.inarma import loops

MEMORY = {"psi": 0.5, "level": 3.0, "gain": [1, 0.6, 1.4, 0.9], "inflow": [0, 0.3, 0, 0.5]}
COMPLETE = {
    "poisson": loops.count_arrays([3, 2, 6, 1, 4], [1, 2, 1.5, 0.7, 1], [0.6, 0.3], [0.2]),
    "overdispersed": loops.count_arrays([9, 12, 5], 3, [0.8], [0.1], alpha=1.2, presample="empty"),
    "zero rates": loops.count_arrays([2, 1, 3, 2], 0.6, [0.1, 0.7], presample="empty"),
    "dispersed": loops.count_arrays([3, 5, 2, 4], 1.2, [0.8], [0.2], size=1.5, **MEMORY),
}
GAPS = {
    "gap": loops.count_arrays([2, 0, 3, 1], 0.8, [0.6], [0.3], missing=[0, 1, 0, 0]),
    "presample gap": loops.count_arrays(
        [2, 0, 3, 1], 0.7, [0.5, 0.2], [0.3], alpha=4, missing=[0, 1, 0, 0]
    ),
    "dispersed gap": loops.count_arrays(
        [2, 0, 3, 1], 0.5, [0.6], [0.2], size=6, missing=[0, 1, 0, 0], **MEMORY
    ),
    "dispersed gap with no MA part": loops.count_arrays(
        [2, 0, 3, 1], 0.5, [], [0.2], size=6, missing=[0, 1, 0, 0], **MEMORY
    ),
}
ALL = COMPLETE | GAPS


def run_chain(series, draws, rng, **options):
    x, e = loops.starting_state(series)
    loops.sweep(series, x, e, rng, sweeps=200, **options)
    trace = np.empty((2, draws, x.size), np.int64)
    for d in range(draws):
        loops.sweep(series, x, e, rng, **options)
        trace[:, d] = x, e
    return trace


def assert_mean(draws, expected):
    """Compare a chain's mean, with the error from 40 batch means."""
    batches = draws.reshape(40, len(draws) // 40, *draws.shape[1:]).mean(axis=1)
    error = batches.std(axis=0, ddof=1) / np.sqrt(40)
    assert np.all(np.abs(batches.mean(axis=0) - expected) <= 5 * error + 1e-12)


@pytest.mark.parametrize("moves", ["scaled", "uniform"])
@pytest.mark.parametrize("name", ALL)
@pytest.mark.long
def test_sweeps_reproduce_enumeration(oracle, name, moves):
    series = ALL[name]
    _, x, e, probability = oracle.enumerate(series, top=30)
    trace = run_chain(series, 20_000, np.random.default_rng(0), moves=moves)
    assert np.isfinite(oracle.log_factors(series, *trace)).all()
    for drawn, states in zip(trace, (x, e), strict=True):
        assert_mean(drawn, probability @ states)
        for k in range(13):
            expected = probability @ (states == k)
            common = expected > 0.01  # Batch means need many visits.
            assert_mean((drawn == k)[:, common], expected[common])


@pytest.mark.parametrize("name", COMPLETE)
def test_backward_draws_reproduce_enumeration(oracle, name):
    series, draws = COMPLETE[name], 50_000
    _, _, e, probability = oracle.enumerate(series)
    drawn = loops.draw_innovations(series, draws, np.random.default_rng(0))
    index = np.ravel_multi_index(drawn.T, series.counts + 1)
    visits = np.bincount(index, minlength=len(e))
    # Exact binomial limits for each joint state, with 1e-5 shared among them.
    low, high = stats.binom.interval(1 - 1e-5 / len(e), draws, probability)
    assert np.all((low <= visits) & (visits <= high))


def large_series(theta, n, alpha=np.inf):
    path = loops.simulate(
        np.full(n + 60, 1500), theta, [0.3], np.random.default_rng(1), alpha=alpha
    )
    return loops.count_arrays(path.counts[60:], 1500, theta, [0.3], alpha=alpha)


@pytest.mark.parametrize("last", [None, 2])
def test_backward_draws_at_large_counts(last):
    series = large_series([0.6], 10)
    drawn = loops.draw_innovations(series, 2000, np.random.default_rng(0), last=last)
    assert drawn.shape == (2000, last or 10)
    assert_mean(drawn, loops.expected_origins(series).innovations[-drawn.shape[1] :])
    assert_mean(drawn % 2, 0.5)  # Not confined to a strided lattice.


@pytest.mark.parametrize("alpha", [np.inf, 20.0])
def test_sweeps_are_right_at_large_counts(alpha):
    series = large_series([0.4, 0.2], 12, alpha)
    _, e = run_chain(series, 8000, np.random.default_rng(0))
    assert_mean(e, loops.expected_origins(series).innovations)


def test_sweeps_mix_at_large_counts_with_long_lags():
    series = large_series(np.full(30, 0.03), 80)
    series = series._replace(missing=np.arange(80) == 50)
    _, e = run_chain(series, 2000, np.random.default_rng(0))
    e = e - e.mean(axis=0)
    assert np.all((e[10:] * e[:-10]).mean(axis=0) < 0.3 * e.var(axis=0))


@given(
    st.lists(st.tuples(st.integers(0, 2), st.sampled_from([0, 0.01, 2])), min_size=1, max_size=4),
    st.lists(st.sampled_from([0, 0.4]), max_size=2),
    st.lists(st.sampled_from([0, 1.2]), max_size=1),
    st.sampled_from(["condition", "empty"]),
    st.integers(0, 5),
)
def test_start_is_finite_if_any_state_is(oracle, steps, theta, phi, presample, gap):
    counts, mu = zip(*steps, strict=True)
    missing = np.arange(len(steps)) == gap
    series = loops.count_arrays(counts, mu, theta, phi, presample=presample, missing=missing)
    start = oracle.log_factors(series, *loops.starting_state(series)).sum()
    assert np.isfinite(start) == np.isfinite(oracle.enumerate(series, top=3)[0])


def test_sweep_counts_moves_and_checks_its_state():
    series, rng = GAPS["gap"], np.random.default_rng(0)
    x, e = loops.starting_state(series)
    proposed, accepted = loops.sweep(series, x, e, rng, sweeps=50)
    assert 0 < accepted < proposed == 50 * 6
    with pytest.raises(ValueError, match="innovation <= count"):
        loops.sweep(series, x, x + 1, rng)


@pytest.mark.parametrize("name", ALL)
def test_particle_likelihood_is_unbiased_with_two_particles(oracle, name):
    series = ALL[name]
    found = loops.particle_filter(series, np.random.default_rng(0), particles=2, islands=3000)
    assert abs(found.value - oracle.enumerate(series, top=30)[0]) < 5 * found.stderr < 0.15
    assert found.terms.sum() == pytest.approx(found.value)
    assert not found.terms[series.missing].any()


@pytest.mark.parametrize("alpha", [np.inf, 10.0])
def test_particle_filter_follows_the_exact_pass_at_large_counts(alpha):
    series, rng = large_series([0.4, 0.2], 8, alpha), np.random.default_rng(0)
    exact = loops.exact_one_step(series, predictive=True)
    runs = [loops.particle_filter(series, rng, particles=64, predictive=True) for _ in range(40)]
    assert_mean(np.exp([run.value - exact.value for run in runs]), 1)
    assert_mean(np.array([run.terms for run in runs]), exact.terms)
    laws = np.array([run.predictive for run in runs])
    assert_mean(laws[..., 2:], np.array(exact.predictive)[:, 2:])
    # A standard deviation from 40 runs has a relative error of 1 / sqrt(78).
    spread = np.std([run.value for run in runs], ddof=1)
    assert abs(np.log(spread / np.mean([run.stderr for run in runs]))) < 5 / np.sqrt(78)
    assert spread < 0.2


def test_particle_filter_on_impossible_counts():
    series = loops.count_arrays([0, 2, 1], [1, 0, 1], [0.5], presample="empty")
    assert loops.particle_filter(series, np.random.default_rng(0)).value == -np.inf


@pytest.mark.parametrize("alpha", [np.inf, 2.0])
def test_simulation_has_the_conditional_moments(oracle, alpha):
    theta, phi, mu = [0.5, 0.2], [0.3, 0.1], np.tile([2.0, 6.0], 20_000)
    x, e, exploded_at = loops.simulate(mu, theta, phi, np.random.default_rng(0), alpha=alpha)
    assert exploded_at == -1
    rate = oracle.lagged(theta, e) + oracle.lagged(phi, x)
    assert_mean(np.column_stack([e - mu, (e - mu) ** 2 - mu - mu**2 / alpha]), 0)
    assert_mean(np.column_stack([x - e - rate, (x - e - rate) ** 2 - rate]), 0)


def test_simulation_continues_a_past():
    paths = loops.simulate(
        np.ones((4000, 1)),
        [0.5, 0.1],
        [0.3],
        np.random.default_rng(0),
        past_counts=[900, 70, 40],
        past_innovations=[50, 10],
    )
    assert_mean(paths.counts, 1 + 0.5 * 10 + 0.1 * 50 + 0.3 * 40)


def test_simulation_signals_explosion_path_by_path():
    x, e, at = loops.simulate(
        np.full(200, 5), [], [[0.5], [3.0]], np.random.default_rng(0), cap=1e6
    )
    assert at[0] == -1
    assert 0 < at[1] < 20
    assert_array_equal(x[1, at[1] :], -1)
    assert_array_equal(e[1, at[1] :], -1)
    assert x.max() <= 1e6
