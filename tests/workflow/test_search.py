"""The default call gives the true answer, on records that could mislead it."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats

import pymc_armapp as ap
from pymc_armapp.backend.interpret import INTERPRETED
from pymc_armapp.backend.optimise import maximise
from pymc_armapp.core.components import BURST_PRIOR, Evidence
from pymc_armapp.core.family import family_of
from pymc_armapp.point_process.family import EventFamily
from pymc_armapp.workflow.answer.weighing import is_undecided
from pymc_armapp.workflow.choosing import search
from pymc_armapp.workflow.choosing.trials import Plan, run_trial
from tests.workflow import records

pytestmark = pytest.mark.doubts(
    *("boundary", "flat", "unconverged", "rival_mode", "slow_delays"),
    *("misfit", "regular", "search_limit", "undecided", "readings"),
)
QUICK = {"method": "mcem", "random_seed": 1, "cores": 1}


def assert_near(fit, truth):
    """A 90% interval is 3.3 standard deviations wide, so this allows about four."""
    width = (fit.shares["upper"] - fit.shares["lower"]).to_numpy()
    assert (np.abs(fit.shares["estimate"] - truth) <= 1.2 * width + 0.01).all(), fit
    assert fit.shares["estimate"].sum() == pytest.approx(1)


class OneOf(set):
    def __eq__(self, other):
        return other in self

    __hash__ = None


def office(times):
    return np.where((times % 20 > 7.5) & (times % 20 < 14), 2.0, 0.05)


DECOYS = {
    "heavy tail": lambda: records.hawkes(
        np.ones_like, 1, 400, 1, 0.7, lambda rng, n: 0.002 * rng.pareto(0.4, n)
    ),
    "rising rate": lambda: records.hawkes(lambda t: 0.1 + t / 600, 1.1, 600, 2),
    "one jump": lambda: records.hawkes(lambda t: np.where(t < 500, 0.3, 1.5), 1.5, 700, 3),
    "undated cycle": lambda: records.hawkes(lambda t: 0.6 + 0.55 * np.sin(t / 5), 1.2, 800, 4),
}


@pytest.mark.parametrize(
    ("name", "found"),
    [
        ("heavy tail", {"ar_kernel": OneOf({"lomax", "flexible"})}),
        ("rising rate", {"trend": pytest.approx(3, abs=1)}),
        ("one jump", {"steps": [pytest.approx(500, abs=10)]}),
        ("undated cycle", {"period": pytest.approx(10 * np.pi, rel=0.01)}),
    ],
)
@pytest.mark.long
def test_a_decoy_is_named_and_not_taken_for_bursts(name, found):
    events, truth = DECOYS[name]()
    fit = ap.fit(events, **QUICK)
    assert fit.burst_probability < 0.5
    assert {key: fit.options.get(key) for key in found} == found
    assert_near(fit, truth)


@pytest.mark.long
def test_office_hours_are_found_by_the_clock():
    events, truth = records.hawkes(office, 2, 700, 5)
    fit = ap.fit(records.dated(events, 20), **QUICK)
    assert fit.burst_probability < 0.5 and fit.options["period"] == 1
    np.testing.assert_allclose(fit.options["cycle_steps"], [7.5 / 20, 14 / 20], atol=0.01)
    assert "a daily cycle in the outside rate (with steps at 0" in str(fit)
    assert_near(fit, truth)


@pytest.mark.long
def test_a_working_week_has_one_set_of_hours():
    events, truth = records.hawkes(lambda t: np.where(t % 140 < 100, office(t), 0.05), 2, 840, 5)
    fit = ap.fit(records.dated(events, 20), **QUICK)
    assert (fit.options["period"], fit.options["cycle_levels"]) == (7, 2)
    edges = (np.arange(5)[:, None] + [7.5 / 20, 14 / 20]).ravel()
    np.testing.assert_allclose(fit.options["cycle_steps"], edges, atol=0.01)
    assert_near(fit, truth)


@pytest.fixture(scope="module")
def bursting():
    events, truth = records.bursts(6)
    return ap.fit(events, **QUICK), truth


@pytest.mark.long
def test_true_bursts_are_found(bursting):
    fit, truth = bursting
    assert fit.burst_probability > 0.99 and fit.options["kind"] == "arma"
    assert_near(fit, truth)
    assert "Answer\n  There are bursts: their probability is over 99%." in str(fit)


@pytest.mark.long
def test_bursts_of_one_size_are_not_given_marks():
    """Exponential marks would explain them with many immigrants that have no burst."""
    events, truth = records.bursts(7, marked=False)
    fit = ap.fit(events, **QUICK)
    assert fit.options["ma_marks"] is None and "--ma-marks none" in str(fit)
    assert fit.comparison["weight"].filter(like="marked").sum() < 0.05
    assert_near(fit, truth)
    again = ap.fit(events, **fit.options, **QUICK)
    assert again.source.log_likelihood == pytest.approx(fit.source.log_likelihood, abs=1e-3)


def test_a_neighbour_that_missed_the_leaders_mode_is_fitted_again(bursting):
    events = bursting[0].data
    state = search.Search(family := family_of(events), 0, None, print)
    mixture, lomax = (family_of(events, {"ar_kernel": name}).held for name in ("mixture", "lomax"))
    leader = run_trial(events, mixture, Plan(2), 0)
    state.tried.add(lomax.key)
    state.ranking.add(mixture, leader)
    state.ranking.add(
        lomax, replace(leader, candidate=lomax, evidence=Evidence(-1e9, 0, ""), log_likelihood=-1e9)
    )
    assert lomax in state._around(leader) and family.held.bursts
    state.visited.remove(("expanded", mixture.key))
    assert lomax.key not in [own.key for own in state._around(leader)]


def test_the_table_adds_up_to_the_answer(bursting):
    fit, _ = bursting
    table = fit.comparison
    assert table["log_evidence"].is_monotonic_decreasing and table["weight"].sum() == pytest.approx(
        1
    )
    assert table["weight"][table["ma"] > 0].sum() == pytest.approx(fit.burst_probability)
    assert table["log_likelihood"].iloc[0] == pytest.approx(fit.source.log_likelihood, abs=0.01)
    assert table["held_out"].dropna().is_monotonic_decreasing and table["held_out"].count() == 2
    rebuilt = ap.point_process_model(fit.data, **fit.options, marginalize=True)
    assert rebuilt.named_vars.keys() == fit.model.named_vars.keys()


def test_the_held_out_score_is_that_of_compare(bursting):
    fit = ap.fit(bursting[0].data, kind="hawkes", **QUICK)
    expected = ap.compare({"own": fit.source}, random_seed=1)["held_out"].iloc[0]
    calm = ap.fit(
        fit.data,
        kind="hawkes",
        ar_kernel="exponential",
        trend=0,
        period=None,
        **QUICK | {"search": True},
    )
    assert calm.comparison.loc["hawkes", "held_out"] == pytest.approx(expected, abs=0.05)


@pytest.mark.long
def test_workers_do_not_change_the_result():
    events = records.hawkes(np.ones_like, 1, 60, 7)[0]
    with ThreadPoolExecutor(1) as pool:
        routes = [{"cores": 1}, {"cores": 2}, {"executor": pool}]
        held = {"search": True, "ar_kernel": "exponential", "steady": "both"} | QUICK
        first, *others = (ap.fit(events, **held | route) for route in routes)
    for other in others:
        pd.testing.assert_frame_equal(other._table, first._table, check_exact=True)
        pd.testing.assert_frame_equal(other.shares, first.shares, check_exact=True)


@pytest.mark.long
def test_given_options_are_held_while_the_rest_is_searched():
    events = DECOYS["one jump"]()[0]
    fit = ap.fit(events, kind="hawkes", ar_kernel="lomax", search=True, **QUICK)
    assert fit._table.index.str.startswith("hawkes + lomax").all() and "steps" in fit.options
    assert fit.burst_probability == 0 and "not both fitted" in str(fit)


def test_the_search_is_bounded_and_says_so(monkeypatch):
    monkeypatch.setattr(EventFamily, "limits", (3, 3))
    fit = ap.fit(records.hawkes(np.ones_like, 1, 60, 7)[0], **QUICK)
    assert len(fit._table) <= 4 and "search_limit" in [note.code for note in fit.notes]


def test_regular_events_are_said_to_be_so_before_anything_else():
    events = ap.Events(np.cumsum(np.random.default_rng(8).gamma(4, size=300)))
    fit = ap.fit(events, **QUICK)
    answer = str(fit).partition("Answer\n")[2].splitlines()
    assert "No leading candidate passes" in answer[0] and "more regular than a Poisson" in answer[1]
    assert fit.options == {"kind": "poisson"} and fit.summary().loc["gamma", "estimate"] == 0
    assert np.isnan(fit.summary().loc["ma_scale", "estimate"])


@pytest.mark.parametrize(
    ("probability", "most", "undecided"),
    [(0.1, 0.1, False), (0.1, 0.7, True), (0.5, 0.1, True), (0.9, 0.7, False)],
)
def test_when_bursts_are_left_open(probability, most, undecided):
    assert is_undecided(probability, most) == undecided


@pytest.mark.doubts("bursts_untested", "failed_model")
def test_a_crash_of_the_models_with_bursts_is_no_evidence_against_them(monkeypatch):
    def crashing(data, candidate, *rest):
        return 1 / 0 if candidate.bursts else run_trial(data, candidate, *rest)

    monkeypatch.setattr(search, "run_trial", crashing)
    fit = ap.fit(records.hawkes(np.ones_like, 1, 60, 7)[0], **QUICK)
    assert {"bursts_untested", "failed_model"} <= {note.code for note in fit.notes}
    assert np.isnan(fit.burst_probability) and "no evidence" not in str(fit)
    assert "Answer\n  This fit could not tell whether there are bursts" in str(fit)


@pytest.mark.parametrize("options", [{"kind": "neyman-scott"}, {}, {"ar_kernel": "lomax"}], ids=str)
def test_bursts_start_at_even_odds(options):
    events = ap.Events(np.arange(1000.0))
    model = ap.point_process_model(events, marginalize=True, distinct_bursts=True, **options)
    draws = pm.draw(pt.exp(model[BURST_PRIOR]), 2000, random_seed=1, mode=INTERPRETED)
    assert draws.mean() == pytest.approx(1, abs=0.15)  # odds of 0.85 to 1.15


@pytest.mark.long
def test_a_season_in_counts_is_not_taken_for_bursts():
    weeks = pd.date_range("2015-01-05", periods=260, freq="7D")
    means = 4 * np.exp(np.cos(2 * np.pi * np.arange(260) * 7 / 365.25))
    fit = ap.fit(ap.Counts(np.random.default_rng(9).poisson(means), index=weeks), **QUICK)
    assert fit.options["period"] == pytest.approx(365.25 / 7) and fit.burst_probability < 0.5
    assert fit.shares.loc["immigrant", "estimate"] > 0.8


def test_the_evidence_is_the_integral_over_the_prior():
    events = ap.Events(np.random.default_rng(0).uniform(0, 10, 6), window=(0, 10))
    prior = stats.lognorm(0.75, scale=0.6)
    exact = integrate.quad(lambda mu: mu**6 * np.exp(-10 * mu) * prior.pdf(mu), 0, 10)[0]
    poisson = family_of(events).read({"kind": "poisson"})
    # The weights of 160 draws from a Student-t at the mode vary by about a quarter.
    for floor in (np.inf, -np.inf):
        trial = run_trial(events, poisson, Plan(1, floor=floor), 0)
        assert trial.evidence.value == pytest.approx(np.log(exact), abs=4 * 0.25 / np.sqrt(160))
    assert trial.evidence.stderr == pytest.approx(0.25 / np.sqrt(160), rel=0.5)
    assert trial.log_likelihood == pytest.approx(6 * np.log(0.6) - 6, abs=1e-3)


def test_an_ascent_along_a_ridge_is_stopped_and_marked():
    def ridge(x):
        across, along = x[0] - x[1], np.exp(-x[1])
        return -(across**2) - along, np.array([-2 * across, 2 * across + along])

    peak = maximise(ridge, np.zeros(2), 1e-12)
    assert peak.ridge and peak.value > -1e-3 and peak.x.max() < 12
    assert not maximise(lambda x: (-x @ x, -2 * x), np.full(2, 30.0), 1e-12).ridge


@pytest.mark.long
def test_the_rival_explanations_of_real_records(reference_data):
    cases = ap.read_events(reference_data / "imdepi.csv", window=(0, 2557))
    table = ap.fit(cases, **QUICK)._table
    assert table.index[0] == "poisson + period 365.25 cycle(1)"
    assert table["log_likelihood"].iloc[0] == pytest.approx(-1490.73, abs=0.01)

    etas = {"kind": "hawkes", "ar_kernel": "lomax", "mark_effect": True} | QUICK
    phuket = ap.read_events(reference_data / "phuket.txt", time=6, mark=5, window=(0, 1827))
    found = ap.fit(phuket, **etas).source
    assert (found.log_likelihood, found.params["eta"]) == pytest.approx((321.244, 1.28), abs=0.01)

    rows = pd.read_csv(reference_data / "miyagi2003.csv").query(
        "magnitude >= 2.5 and time <= 18.68"
    )
    miyagi = ap.Events(rows["time"], marks=rows["magnitude"], window=(0.01, 18.68), history=True)
    assert ap.fit(miyagi, **etas).source.log_likelihood == pytest.approx(1806.3088, abs=1e-3)


@pytest.mark.long
@pytest.mark.doubts("faint_bursts")
def test_aftershocks_are_traced_to_the_mainshock_that_the_record_lacks():
    fit = ap.fit(ap.load_ridgecrest(), **QUICK)
    assert fit.options["earlier_cause"] and fit.shares.loc["immigrant", "upper"] < 0.35
    assert fit.origins.loc["earlier", "estimate"] > 0.3 and "cause before the record" in str(fit)
