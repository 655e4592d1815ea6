"""Geweke's joint-distribution test of each move.

The reference simulates events with their true latent state, which is an exact draw from the
posterior. A correct move keeps it one, so no statistic changes on average.
"""

import numpy as np
import pytest

import pymc_armapp as ap
from pymc_armapp.core.conditioned import bind
from tests.cases import assert_mean, member, unbound

WINDOW, REPLICATES, ROUNDS = (0.0, 300.0), 30, 5


def statistics(ours, latent):
    excitations = ours.process.excitations(ours.record, latent).values()
    rows = [(len(b.times), np.sin(np.pi / 2 * b.times).sum()) for b in excitations]
    rows += [(b.sizes.sum(), np.log(b.sizes).sum()) for b in excitations if b.sizes is not None]
    return np.append(rows, ours.log_joint(latent))


def assert_invariant(name, move):
    (changes, dense), rng = member(name), np.random.default_rng(0)
    frame, differences = unbound(**changes), []
    for _ in range(REPLICATES):
        times, latent = dense.draw(WINDOW, rng)
        ours = bind(frame.process, frame.record_of(ap.Events(times, window=WINDOW)))
        before = statistics(ours, latent)
        differences.append(statistics(ours, move(ours, latent, rng)) - before)
    assert np.all(np.array(differences)[:, -1] != 0), "the state never moved"
    assert_mean(differences, 0.0)


def repeated(method, *arguments):
    def move(ours, latent, rng):
        mover = ours.variant.mover(ours.process, ours.record, latent, rng)
        for _ in range(ROUNDS):
            getattr(mover, method)(*arguments)
        return mover.latent

    return move


@pytest.mark.parametrize(
    ("name", "uniform"),
    [
        ("neyman-scott", False),
        ("lognormal marks", False),
        ("drifting scale", True),
        ("both marks", False),
        ("both marks", True),
    ],
)
@pytest.mark.long
def test_flags(name, uniform):
    assert_invariant(name, repeated("move_immigrants", uniform, 2))


@pytest.mark.parametrize("uniform", [False, True])
@pytest.mark.parametrize("name", ["contagion, marks", "hidden, trends", "exciting, marks"])
@pytest.mark.long
def test_hidden_births_and_deaths(name, uniform):
    assert_invariant(name, repeated("place", uniform, 2))


@pytest.mark.parametrize("name", ["shot noise", "hidden, trends", "exciting, marks"])
def test_shifts(name):
    assert_invariant(name, repeated("shift"))


@pytest.mark.parametrize(
    ("name", "marks"),
    [
        ("gamma marks, trends", "ma_marks"),
        ("shot noise", "ma_marks"),
        ("hawkes, ar marks", "ar_marks"),
        ("both marks", "ar_marks"),
        ("exciting, marks", "immigrant_ar_marks"),
    ],
)
def test_marks(name, marks):
    assert_invariant(name, repeated("change_marks", marks))


@pytest.mark.parametrize("name", ["trends", "exponential marks", "gamma marks, trends"])
def test_block(name):
    assert_invariant(name, lambda ours, latent, rng: ours.exact_draws(1, rng)[0])


@pytest.mark.parametrize("name", ["both marks", "exciting, marks"])
@pytest.mark.long
def test_all_moves_together(name):
    assert_invariant(name, lambda ours, latent, rng: ours.draws(3, rng, latent)[-1])
