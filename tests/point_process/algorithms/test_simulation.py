"""Simulation against closed-form means, time rescaling and the reference simulator."""

import numpy as np
import pytest
from scipy import stats

import pymc_armapp as ap
from pymc_armapp import kernels
from pymc_armapp.core.conditioned import bind
from pymc_armapp.point_process.algorithms.simulation import TooManyEvents
from pymc_armapp.point_process.loops.cascade import cascade
from tests.cases import EVENTS, EXACT, FIVE, MEMBERS, assert_mean, member, series, unbound


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("hawkes", 400 / 0.6),
        ("arma", 400 * 3.5 / 0.6),
        ("contagion, marks", (0.2 + 400 * 2.5) / 0.6),
    ],
)
def test_burn_in_gives_the_stationary_rate(name, expected, rng):
    ours = unbound(**member(name)[0], window=(3, 3.5), mu=400.0)
    assert_mean([len(ours.simulate(rng, burn_in=12)) / 0.5 for _ in range(30)], expected)


@pytest.mark.parametrize("name", [name for name in MEMBERS if name != "observed marks"])
@pytest.mark.long
def test_counts_and_clustering_match_the_reference_simulator(name, rng):
    def summary(times):
        counts = np.bincount((times / 2).astype(int), minlength=500)
        return np.array([len(times), (counts**2).sum(), (counts == 0).sum(), counts[::2].sum()])

    changes, dense = member(name)
    ours = unbound(**changes, window=(0, 1000))
    pairs = [(ours.simulate(rng).times, dense.draw((0, 1000), rng)[0]) for _ in range(25)]
    assert_mean([summary(a) - summary(b) for a, b in pairs], 0.0)


@pytest.mark.parametrize("name", [name for name in EXACT if "lognormal" not in name])
def test_rescaled_gaps_are_unit_exponential(name, rng):
    ours = unbound(**member(name)[0], window=(0, 600), marks=FIVE.marks)
    gaps = bind(ours.process, ours.record_of(ours.simulate(rng))).filter(rng).gaps
    assert stats.kstest(gaps, "expon").pvalue > 1e-4


def test_parents_and_kinds(rng):
    events = unbound(**member("kernels")[0], window=(0, 3000)).simulate(rng)
    kind, parent, dense = events.kind, events.parent, member("kernels")[1]
    assert np.array_equal(parent == -1, kind == "immigrant")
    assert np.all(parent < np.arange(len(events)))
    assert np.all(kind[parent[kind == "ma"]] == "immigrant")
    lags, room = events.times - events.times[parent], 3000 - events.times[parent]
    for own, kernel in ((kind == "ma", dense.ma_kernel), (kind == "ar", dense.ar_kernel)):
        assert stats.kstest(kernel.cdf(lags[own]) / kernel.cdf(room[own]), "uniform").pvalue > 1e-4
    children = np.bincount(parent[kind == "ma"], minlength=len(events))
    assert_mean(children[(kind == "immigrant") & (events.times < 2980)], 2.5)


def test_the_family_tree_of_a_hawkes_process(rng):
    events = unbound(**member("hawkes")[0], eta=0.8, window=(0, 3000)).simulate(rng)
    parent, own = events.parent, events.kind == "ar"
    assert np.array_equal(parent >= 0, own) and np.all(parent < np.arange(len(events)))
    lags = (events.times - events.times[parent])[own & (events.times[parent] < 2990)]
    assert stats.kstest(lags, stats.expon(scale=0.3).cdf).pvalue > 1e-4
    children = np.bincount(parent[own], minlength=len(events))[events.times < 2990]
    assert_mean(children[:, None] == np.arange(4), stats.poisson(0.8).pmf(np.arange(4)))


def test_a_cascade_that_outgrows_its_room_is_not_drawn_afresh(rng):
    """Three quarters of the mean are in the few families that pass the first room of 1,110."""
    sizes = [len(cascade(np.zeros(1), 0.99, 1.0, np.inf, 10**7, rng)[0]) for _ in range(20_000)]
    assert_mean(np.reshape(sizes, (20, -1)).mean(axis=1), 100)


def test_hidden_immigrants_are_not_events(rng):
    events = unbound(**member("contagion, marks")[0], window=(0, 100)).simulate(rng)
    assert set(events.kind) == {"ma", "ar", "background"}
    assert np.array_equal(events.parent >= 0, events.kind == "ar")


@pytest.mark.parametrize(("name", "kind"), [("arma", "ma"), ("hawkes", "ar")])
def test_a_parent_in_the_burn_in_has_no_position(name, kind, rng):
    events = unbound(**member(name)[0], mu=50.0, window=(0, 1)).simulate(rng, burn_in=10)
    assert events.window == (0, 1) and events.times[0] >= 0
    assert np.any((events.parent == -1) & (events.kind == kind))
    assert np.all((events.parent >= -1) & (events.parent < np.arange(len(events))))


@pytest.mark.parametrize("name", ["arma", "hawkes", "exponential marks", "contagion, marks"])
@pytest.mark.long
def test_futures_stay_empty_as_often_as_the_likelihood_says(name, rng):
    """Offspring still due to the past are part of the future."""
    now, later = (
        series(ap.Events(FIVE.times, window=(0, end)), **member(name)[0]) for end in (2, 2.4)
    )
    paths = now.futures(2.4, 1200, rng)
    empty = np.reshape([len(path) == 0 for path in paths], (30, -1)).mean(axis=1)
    assert_mean(empty, np.exp(later.log_marginal() - now.log_marginal()))


def test_simulation_continues_a_history(rng):
    later = EVENTS.split(2.05)[1]
    ours = series(later)
    paths = [ours.simulate(rng) for _ in range(400)]
    assert paths[0].window == later.window
    quiet = series(ap.Events([], window=(2.05, 2.4), history=later.history)).log_marginal()
    assert_mean([not np.any(path.times < 2.4) for path in paths], np.exp(quiet))


def test_marks_after_a_history_are_drawn_from_all_that_were_observed(rng):
    ours = series(FIVE.split(0.1)[1], **member("observed marks")[0] | {"mu": 50.0})
    assert set(ours.simulate(rng).marks) == set(FIVE.marks)


@pytest.mark.parametrize(
    "changes",
    [
        {"ar_kernel": kernels.Gamma(1.0, 0.01)},
        member("hawkes")[0] | {"ar_kernel": kernels.Exponential(1e-14)},
    ],
)
def test_delays_too_short_for_a_float_leave_times_distinct(changes, rng):
    events = unbound(**changes, window=(1e6, 1e6 + 100)).simulate(rng)
    assert np.all(np.diff(events.times) > 0)
    assert np.all(events.parent < np.arange(len(events)))


@pytest.mark.parametrize(
    "changes",
    [
        *({"eta": 1.5}, {"mu": 1e30}, {"gamma": 1e30}, {"eta": 1e300}),
        *(member("hawkes")[0] | own for own in ({"eta": 1.5}, {"mu": 20.0, "eta": 0.9})),
    ],
)
def test_the_cap(changes, rng):
    with pytest.raises(TooManyEvents, match="cap of 5,000 events"):
        unbound(**changes, window=(0, 100)).simulate(rng, limit=5000)


@pytest.mark.parametrize(
    ("changes", "burn_in", "message"),
    [
        ({"window": None}, 0, "needs a window"),
        ({}, -1, "burn_in is a length of time"),
        ({"eta": 1.0}, 5, "no steady state"),
        ({"gamma": -1.0}, 0, "gamma must be finite and not negative"),
        ({"ma_kernel": kernels.Exponential(0.0)}, 0, "scale must be finite and positive"),
        ({"eta": lambda time: -time}, 0, "eta must be finite and not negative"),
        ({"eta": lambda time, mark: mark}, 0, "Pass `marks=`"),
    ],
)
def test_refusals(changes, burn_in, message, rng):
    with pytest.raises(ValueError, match=message):
        unbound(**{"window": (0, 50)} | changes).simulate(rng, burn_in)
