from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_armapp as ap
from tests import reference
from tests.analysis import helpers
from tests.analysis.helpers import OTHER, TRUTH, free_model, posterior
from tests.cases import EVENTS, FIVE, dist, member
from tests.reference import EIGHT

COUNTS = np.array([9, 1, 3, 0, 2, 5, 4, 1, 0, 2])


def fit(events, kind):
    return helpers.mcem(ap.point_process_model(events, kind=kind))


@pytest.fixture(scope="module")
def bursty():
    dense = reference.exponential(0.1, 8, 0.05, 0.5, 2.0)
    return ap.Events(dense.draw((0, 150), np.random.default_rng(0))[0], window=(0, 150))


@pytest.mark.doubts("rival_mode")
@pytest.mark.long
def test_bare_events_are_fitted_as_five_kinds(bursty):
    table, n = ap.compare(bursty, held_out=None, random_seed=0), len(bursty)
    sizes = {"poisson": 1, "hawkes": 3, "neyman-scott": 3, "arma": 5, "marked arma": 5}
    assert table["parameters"].to_dict() == sizes
    assert table.index[0] == "arma"
    assert table["aic"].is_monotonic_increasing
    value, size = table["log_likelihood"], table["parameters"]
    assert value["poisson"] == pytest.approx(n * np.log(n / 150) - n)
    assert value["arma"] > max(value["hawkes"], value["neyman-scott"])
    assert_allclose(table["aic"], 2 * size - 2 * value)
    assert_allclose(table["bic"], np.log(n) * size - 2 * value)
    assert_allclose(table["delta_aic"], table["aic"] - table["aic"].iloc[0])
    assert "held_out" not in table


def test_the_held_out_score_is_of_a_fit_that_never_saw_the_end(bursty):
    fits = {kind: fit(bursty, kind) for kind in ("poisson", "hawkes")}
    table = ap.compare(fits | {"fixed": dist()}, bursty, held_out=0.25, random_seed=0)
    late = len(bursty) // 4
    early = bursty.times[:-late]
    rate = len(early) / early[-1]
    expected = late * np.log(rate) - rate * (150 - early[-1])
    assert table.loc["poisson", "held_out"] == pytest.approx(expected, abs=1e-3)
    dense = reference.exponential(**fit(ap.Events(early, window=(0, early[-1])), "hawkes").params)
    expected = dense.joint(bursty.times, (0, 150)) - dense.joint(early, (0, early[-1]))
    assert table.loc["hawkes", "held_out"] == pytest.approx(expected, abs=1e-2)
    assert np.isnan(table.loc["fixed", "held_out"])
    with ThreadPoolExecutor(2) as pool:
        again = ap.compare(fits, held_out=0.25, executor=pool, random_seed=0)
    pd.testing.assert_frame_equal(again, table.drop("fixed"), check_exact=True)


@pytest.mark.long
def test_fits_dists_and_posteriors_share_a_table_and_score_new_data():
    (early, late), (changes, rough) = EVENTS.split(2.2), member("kernels")
    fits = {
        "poisson": fit(early, "poisson"),
        "fixed": dist(),
        "rough": dist(**changes),
        "posterior": (posterior(OTHER, TRUTH), free_model(early)),
    }
    table = ap.compare(fits, early, held_out=late, random_seed=0)
    before, after = np.transpose(
        [
            [helpers.up_to(dense, EVENTS, end) for end in (2.2, 5)]
            for dense in (EIGHT, reference.exponential(**OTHER), rough)
        ]
    )
    scores, columns = after - before, ["log_likelihood", "stderr", "parameters", "held_out"]
    assert_allclose(table.loc["fixed", columns], [before[0], 0, 0, scores[0]])
    mixed = np.log(np.exp(scores[:2]).mean())
    assert_allclose(table.loc["posterior", columns], [before[:2].max(), 0, 5, mixed])
    assert table.loc["poisson", "held_out"] == pytest.approx(3 * np.log(5 / 2.2) - 2.8 * 5 / 2.2)
    # The particles are enough to hold every set of flags of so few events.
    assert_allclose(table.loc["rough", ["log_likelihood", "held_out"]], [before[2], scores[2]])


def test_count_orders_are_scored_on_the_same_counts_old_and_new():
    orders = {"0": None, "1": [0.3], "2": [0.3, 0.2]}
    fits = {name: ap.INARMA.dist(mu=1.5, phi=phi) for name, phi in orders.items()}
    table = ap.compare(fits, COUNTS, held_out=COUNTS[::-1]).sort_index()
    for column, x in (("log_likelihood", COUNTS), ("held_out", COUNTS[::-1])):
        means = 1.5 + np.cumsum([0 * x[2:], 0.3 * x[1:-1], 0.2 * x[:-2]], axis=0)
        assert_allclose(table[column], stats.poisson.logpmf(x[2:], means).sum(axis=1))


def test_too_few_data_to_hold_out_leave_the_rest_of_the_table():
    with pytest.warns(ap.FitWarning, match="'few' has no held-out score"):
        table = ap.compare({"few": fit(ap.Events([0.5, 1], window=(0, 2)), "poisson")})
    assert np.isnan(table.loc["few", "held_out"])
    assert table.loc["few", "log_likelihood"] == pytest.approx(-2)


def test_refusals():
    poisson = fit(EVENTS, "poisson")
    with free_model() as joined:
        pm.Normal("y", joined["mu"], observed=0.0)
    longer = fit(ap.Events(EVENTS.times, window=(0, 6)), "poisson")
    for arguments, message in [
        (({"a": poisson, "b": dist()}, FIVE), "different data"),
        (({"a": poisson, "b": longer},), "different data"),
        (({"a": poisson}, FIVE), "`held_out`"),
        (({"a": posterior(TRUTH)},), "with its model"),
        (({"a": (posterior(TRUTH), joined)},), "az.compare"),
        (([poisson],), "dict of fits"),
        ((ap.Counts(COUNTS),), "dict of fits"),
        (({},), "no fits"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            ap.compare(*arguments)
    with pytest.raises(ValueError, match="between 0 and 1"):
        ap.compare({"a": poisson}, held_out=20)
