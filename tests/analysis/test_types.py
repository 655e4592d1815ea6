"""Every analysis takes a fit of several types, whatever else its record has."""

import pickle

import numpy as np
import pymc as pm
import pytensor
import pytest
from matplotlib.figure import Figure

import pymc_armapp as ap
from pymc_armapp.backend.interpret import INTERPRETED
from studies.networks import record

pytestmark = [
    pytest.mark.long,
    # So few events leave every fit in doubt.
    pytest.mark.doubts("boundary", "flat", "gaps", "of_the_fit", "rival_mode", "short", "silences"),
    pytest.mark.filterwarnings("ignore::pymc_armapp.DataWarning"),
]
QUIET = {"random_seed": 1, "progressbar": False}


def events_of(seed, **options):
    events = record(True, 120, np.random.default_rng(seed))[0]
    names = np.array(["a", "b"])[events.types % 2]
    marks = np.random.default_rng(seed).uniform(2, 4, len(events))
    return ap.Events(events.times, types=names, marks=marks, **{"window": events.window} | options)


CASES = {
    "own, with history": (lambda: events_of(1, window=(20, None), history=True), {"bursts": "own"}),
    "full": (lambda: events_of(2), {"bursts": "full"}),
    "gaps and a trend": (lambda: events_of(3, gaps=[(30, 45)], in_gaps="drop"), {"trend": 2}),
    "sequences and marks": (
        lambda: {"x": events_of(4), "y": events_of(5)},
        {"mark_effect": True, "ar_kernel": "lomax"},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_fit_answers_and_is_saved(case, tmp_path):
    data, options = CASES[case][0](), CASES[case][1]
    fit = ap.fit(data, method="mcem", cores=1, **options, **QUIET)
    again = ap.load(fit.save(tmp_path))
    assert not [note for note in fit.notes if note.startswith(("Failed", "Left out"))]
    np.testing.assert_allclose(
        ap.network(again)["estimate"], ap.network(fit)["estimate"], atol=1e-9
    )
    assert ap.shares(fit, by="type").groupby("type")["estimate"].sum().tolist() == pytest.approx(
        [1, 1]
    )
    one = {"sequence": "x"} if isinstance(data, dict) else {}
    forecast = ap.forecast(pickle.loads(pickle.dumps(fit)), horizon=5, draws=20, **one)
    assert forecast.by_type()["mean"].sum() == pytest.approx(forecast.counts.mean())
    assert ap.plots.network(fit, ax=Figure().add_subplot()).texts


def test_comparison_the_bootstrap_and_arviz():
    events = events_of(1)
    hawkes = ap.mcem(ap.point_process_model(events, kind="hawkes"), starts=1, **QUIET)
    model = ap.point_process_model(events, marginalize=True)
    table = ap.compare({"hawkes": hawkes, "common": ap.mcem(model, starts=2, **QUIET)}, **QUIET)
    assert table["parameters"].to_dict() == {"hawkes": 7, "common": 11}
    assert table["held_out"].notna().all()
    assert len(ap.bootstrap(hawkes, replicates=2, **QUIET).intervals()) == 7
    with model, pytensor.config.change_flags(mode=INTERPRETED):
        idata = pm.sample(
            5, tune=5, chains=1, nuts_sampler="pymc", compute_convergence_checks=False, **QUIET
        )
        drawn = pm.sample_posterior_predictive(idata, **QUIET).posterior_predictive["events"]
        ap.compute_log_likelihood(idata)
        ap.sample_immigrants(idata, random_seed=1)
    assert np.isfinite(drawn.values.reshape(5, 2, -1)[..., 0]).any()
    assert idata.log_likelihood["events"].shape == (1, 5, len(events))
    assert (idata.posterior["events_immigrants"][..., 0] == 1).all()


def test_one_type_is_fitted_as_none():
    events = events_of(1)
    plain = ap.Events(events.times, window=events.window)
    alone = ap.Events(events.times, types=["a"] * len(events), window=events.window)
    fits = [ap.fit(own, kind="arma", method="mcem", **QUIET) for own in (plain, alone)]
    assert fits[0].summary().equals(fits[1].summary())
    assert "1 type" in str(fits[1])
