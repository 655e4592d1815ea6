"""What saves time changes no answer, and Ctrl-C keeps what is done."""

import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import pymc_armapp as ap
from pymc_armapp.backend import parallel
from pymc_armapp.inference import racing
from pymc_armapp.inference.em import batches
from pymc_armapp.inference.proposal import Proposal
from pymc_armapp.inference.student import StudentTMixture
from pymc_armapp.workflow.choosing import search
from tests.cases import assert_mean
from tests.workflow import records

pytestmark = pytest.mark.doubts("cut_short", "interrupted", "gaps")
QUICK = {"method": "mcem", "random_seed": 1, "cores": 1, "progressbar": False}


def test_a_proposal_learns_a_curved_ridge_and_has_the_density_that_it_claims():
    def banana(points):
        x, y = points.T
        return -(x**2) / 2 - (y - 0.3 * x**2) ** 2 / (2 * 0.1**2) - np.log(2 * np.pi * 0.1)

    rng, mode = (
        np.random.default_rng(0),
        StudentTMixture(np.zeros((1, 2)), np.diag([1, 0.01])[None], [0.0]),
    )
    found = Proposal(mode.defended(4.0, mode, None), mode).learnt(banana, rng)
    points = found.mixture.draw(20_000, rng)
    logs = banana(points) - found.mixture.log_density(points)
    assert_mean(np.exp(logs)[:, None] * np.column_stack([np.ones(20_000), points]), [1, 0, 0.3])
    assert 1 / (special.softmax(logs) ** 2).sum() > 0.3 * 20_000


def test_a_race_on_an_excerpt_ends_at_the_whole_records_mode(monkeypatch):
    events = records.bursts(0)[0]
    model = ap.point_process_model(events, ma_marks="exponential", marginalize=True)

    def best():
        found = ap.inference.modes.LaplaceMixture.of(model, np.random.default_rng(0), False)
        return found.heights[0]

    whole = best()
    monkeypatch.setattr(racing, "LONG", len(events) // 2)
    monkeypatch.setattr(racing, "EXCERPT", len(events) // 4)
    assert best() == pytest.approx(whole, abs=0.02)


def test_one_graph_serves_many_sequences(monkeypatch):
    data = [records.hawkes(np.ones_like, 1, 20 + k, k)[0] for k in range(5)]
    data += [ap.Events([], window=(0, 3)), ap.Events([1, 4], window=(0, 5), gaps=[(2, 3)])]
    shared = ap.fit(data, kind="hawkes", compare=False, **QUICK).summary()
    monkeypatch.setattr(batches, "_MANY", 100)
    assert_allclose(ap.fit(data, kind="hawkes", compare=False, **QUICK).summary(), shared, 1e-4)


def test_one_core_is_one_thread():
    with parallel.limited_to(1):
        found = parallel.run_threaded(threading.get_ident, [()] * 6, lambda **_: None)
    assert set(found) == {threading.get_ident()}


def stopping(function, calls):
    left = iter(range(calls))

    def stopped(*arguments):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return function(*arguments)

    return stopped


def test_ctrl_c_keeps_the_tasks_that_are_done():
    tasks = [(-1,), (-2,), (-3,)]
    assert parallel.run_until_stopped(stopping(abs, 2), tasks, None, dict) == {0: 1, 1: 2}
    with pytest.raises(KeyboardInterrupt):
        parallel.run_until_stopped(stopping(abs, 0), tasks, None, dict)


def test_ctrl_c_in_a_search_answers_from_the_candidates_so_far(monkeypatch):
    monkeypatch.setattr(search, "run_trial", stopping(search.run_trial, 4))
    fit = ap.fit(records.hawkes(np.ones_like, 1, 150, 0)[0], **QUICK)
    assert any("interrupted" in note for note in fit.notes)
    assert fit.shares["estimate"].sum() == pytest.approx(1)
