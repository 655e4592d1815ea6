"""The finer origins, the readings of a slow change, and the faults that withhold an answer."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_armapp as ap
from pymc_armapp.core.components import Candidate, Feature
from pymc_armapp.core.family import family_of
from pymc_armapp.point_process.components.arrivals import Distinct
from pymc_armapp.workflow.answer.weighing import Tables
from pymc_armapp.workflow.choosing.ranking import Ranking
from pymc_armapp.workflow.report import wording
from tests.workflow import records

pytestmark = pytest.mark.doubts("boundary", "flat", "readings", "undecided", "rival_mode")
QUICK = {"method": "mcem", "random_seed": 1, "cores": 1, "progressbar": False}
DAYS = pd.date_range("2021-01-01", periods=50, freq="3D")


def spiked():
    counts = np.random.default_rng(0).poisson(6, 50)
    counts[30] += 300
    return ap.Counts(counts, index=DAYS)


@pytest.fixture(scope="module")
def spike():
    return ap.fit(spiked(), **QUICK)


def test_one_spike_is_a_pulse_and_no_epidemic(spike):
    (episode,) = ap.episodes(spike).itertuples()
    assert (episode.start, episode.end, episode.kind) == (DAYS[30], DAYS[30], "pulse")
    assert episode.lower < 300 + 3 * np.sqrt(6) and episode.upper > 300 - 3 * np.sqrt(6)
    assert episode.probability > 0.9 and spike.shares.loc["immigrant", "estimate"] > 0.9
    assert "2021-04-01: a pulse from outside" in str(spike)
    assert "transmission surges" not in spike.sensitivity.index
    assert spike.shares.loc["immigrant", "lower"] > 0.5


@pytest.mark.parametrize(("gamma", "codes"), [(0.6, ["faint_bursts"]), (3, [])])
def test_bursts_of_under_one_event_are_called_faint(gamma, codes):
    notes = [*Distinct(True).doubts(pd.Series({"gamma": gamma}), None, None)]
    assert [note.code for note in notes if note.leads] == codes
    table = pd.DataFrame({"weight": [0.99, 0.01], "bursts": [True, False]})
    lines = wording.answer(Tables(comparison=table), None, "", 0.99, None, notes).lines
    assert any("There are bursts" in line for line in lines) == (not codes)


def test_every_table_adds_up_to_the_shares(spike, tmp_path):
    shares, origins = spike.shares["estimate"], spike.origins["estimate"]
    assert_allclose(np.add.reduceat(origins.to_numpy(), [0, 3, 4]), shares)
    table = spike.sensitivity
    assert table["weight"] @ table["estimate"] == pytest.approx(shares["immigrant"], abs=1e-3)
    assert (table.query("allowed")["upper"] <= spike.shares.loc["immigrant", "upper"] + 1e-3).all()
    written = pd.read_csv(spike.save(tmp_path) / "branching.csv").dropna()[shares.index].sum()
    assert_allclose(written / written.sum(), shares, atol=1e-6)
    back = ap.load(tmp_path)
    for get in (ap.episodes, ap.branching, lambda fit: fit.origins, lambda fit: fit.sensitivity):
        pd.testing.assert_frame_equal(get(back), get(spike))
    assert [note.code for note in back.notes] == [note.code for note in spike.notes]
    assert (tmp_path / "sensitivity.png").exists() and str(back) == str(spike)


@pytest.mark.doubts("misfit", "short")
@pytest.mark.long
def test_a_steady_part_neither_drifts_nor_pulses():
    fit = ap.fit(spiked(), steady="outside", q=0, search=True, **QUICK)
    assert not fit.sensitivity.index.str.contains("outside rate drifts|pulses").any()
    assert fit.sensitivity.index.str.contains("transmission drifts").any()
    with pytest.raises(ValueError, match="steady"):
        ap.fit(spiked(), steady="both", trend=3)


@pytest.mark.parametrize(("gain", "odds"), [(2, np.exp(-1)), (8, np.exp(-2)), (800, np.exp(-2))])
def test_a_reading_with_half_the_gain_keeps_its_say(gain, odds):
    def trial(score, *assumes):
        features = tuple(Feature("", assumes=own, varies=own) for own in assumes)
        return SimpleNamespace(score=score, candidate=Candidate((), features))

    weights = Ranking([trial(gain, "a"), trial(gain / 2, "b"), trial(0), trial(-99, "a")]).weights
    assert_allclose(weights / weights[0], [1, odds, odds**2, 0], atol=1e-12)


@pytest.mark.long
@pytest.mark.parametrize(
    ("periods", "beats"), [([2.5, 10], True), ([2.6, 10], False), ([1, 7], False)]
)
def test_a_harmonic_is_no_cycle_of_its_own(periods, beats):
    events = ap.Events(DAYS[0] + pd.to_timedelta(np.geomspace(1, 200, 20), "D"))
    topics = family_of(events).read({"kind": "poisson", "period": periods}).topics
    assert ("4 beats within each cycle of 10" in topics) == beats
    assert sum("in the outside rate" in topic for topic in topics) == 2 - beats


def test_a_cycle_in_all_events_is_told_from_one_outside():
    rng = np.random.default_rng(3)

    def awake(times):
        return times[
            (times < 500) & (2 * rng.random(len(times)) < 1 + 0.9 * np.cos(times * np.pi / 5))
        ]

    generations = [awake(rng.uniform(0, 500, 700))]
    while len(last := generations[-1]):
        parents = np.repeat(last, rng.poisson(2 * 0.45, len(last)))
        generations.append(awake(parents + rng.exponential(0.3, len(parents))))
    times = np.concatenate(generations)
    truth, events = [len(generations[0]) / len(times)], ap.Events(times, window=(0, 500))
    fit = ap.fit(records.dated(events, 10), kind="hawkes", steady="both", search=True, **QUICK)
    assert fit.options["activity"] == [1] and "period" not in fit.options
    outside = fit.shares.loc["immigrant"]
    assert abs(outside["estimate"] - truth[0]) < 1.2 * (outside["upper"] - outside["lower"])


@pytest.mark.long
def test_delays_that_begin_late_are_no_bursts():
    events, truth = records.hawkes(
        np.ones_like, 1, 400, 4, 0.5, lambda rng, n: 0.05 + rng.gamma(2, 0.02, n)
    )
    fit = ap.fit(events, **QUICK)
    assert fit.options["ar_kernel"] == "peaked" and fit.burst_probability < 0.2
    outside = fit.shares.loc["immigrant"]
    assert abs(outside["estimate"] - truth[0]) < 1.2 * (outside["upper"] - outside["lower"])


@pytest.mark.doubts("stray_times", "misfit")
def test_a_stray_time_withholds_the_verdict():
    times = records.hawkes(np.ones_like, 1, 60, 7)[0].times
    with pytest.warns(ap.DataWarning, match="far from all the others"):
        fit = ap.fit(ap.Events([*times, 9999]), kind="hawkes", **QUICK)
    answer = str(fit).partition("Answer\n")[2].partition("\n\n")[0]
    assert answer.startswith("  The record has 1 time far") and "%" not in answer
