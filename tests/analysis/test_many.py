import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import pymc_armapp as ap
from pymc_armapp.analysis import many
from tests import reference
from tests.analysis import helpers
from tests.analysis.helpers import LEVEL
from tests.cases import EVENTS, FIVE

pytestmark = pytest.mark.doubts("boundary", "flat", "regular", "failed", "of_the_fit")


def drawn(dense, end):
    return ap.Events(dense.draw((0, end), np.random.default_rng(0))[0], window=(0, end))


def fit(events, kind, **options):
    return helpers.mcem(ap.point_process_model(events, kind=kind), **options)


@pytest.fixture(scope="module")
def bursty():
    return drawn(reference.exponential(0.2, 8, 0.05, 0.5, 2.0), 50)


@pytest.fixture(scope="module")
def poisson():
    return fit(ap.Events(np.arange(50) / 5 + 0.1, window=(0, 10)), "poisson")


@pytest.mark.long
def test_replicates_of_a_poisson_rate_are_poisson(poisson):
    found = ap.bootstrap(poisson, replicates=50, random_seed=0)
    counts = 10 * found.params["mu"]
    np.testing.assert_allclose(counts, counts.round(), atol=1e-2)
    assert LEVEL < stats.poisson.cdf(counts.sum(), 50 * 50) < 1 - LEVEL
    assert LEVEL < stats.chi2.cdf(((counts - 50) ** 2).sum() / 50, 50) < 1 - LEVEL
    assert found.intervals(0.8).loc["mu"].tolist() == pytest.approx(
        np.quantile(counts / 10, [0.1, 0.9])
    )
    assert found.converged.all()
    assert found.pvalue is None


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::pymc_armapp.DataWarning")
def test_arma_is_told_from_hawkes_only_where_there_are_bursts(bursty):
    plain = drawn(reference.exponential(1.0, eta=0.5, ar_scale=0.5), 50)
    tests = []
    for events in (bursty, plain):
        arma, hawkes = fit(events, "arma", starts=2), fit(events, "hawkes")
        tests.append(ap.bootstrap(arma, null=hawkes, replicates=4, random_seed=0))
        assert tests[-1].statistic == 2 * (arma.log_likelihood - hawkes.log_likelihood)
        assert tests[-1].statistics.max() < stats.chi2.isf(LEVEL, 2)
    assert tests[0].pvalue == pytest.approx(1 / 5)
    assert tests[1].statistic < stats.chi2.isf(LEVEL, 2) < tests[0].statistic
    reached = (tests[1].statistics >= tests[1].statistic - 1e-3).sum()
    assert tests[1].pvalue == pytest.approx((1 + reached) / 5)
    with pytest.raises(ValueError, match="without `null`"):
        tests[0].intervals()


def test_count_orders_are_tested_on_the_same_counts():
    counts = np.append(30, np.random.default_rng(0).poisson(3, 60))
    larger, null = (helpers.mcem(ap.inarma_model(counts, p=p, q=0)) for p in (1, 0))
    found = ap.bootstrap(larger, null=null, replicates=1, random_seed=0)
    later = stats.poisson.logpmf(counts[1:], counts.mean()).sum()
    assert found.statistic == pytest.approx(2 * (larger.log_likelihood - later), abs=1e-2)


@pytest.mark.filterwarnings("ignore::pymc_armapp.DataWarning")
def test_a_failed_replicate_is_reported_and_counts_against_the_test(bursty, monkeypatch):
    hawkes, null = fit(bursty, "hawkes"), fit(bursty, "poisson")
    working, calls = many._replicate, iter([True, False, True])
    monkeypatch.setattr(many, "_replicate", lambda *task: working(*task) if next(calls) else 1 / 0)
    with pytest.warns(ap.FitWarning, match="1 of 3 fits failed. Fit 1: ZeroDivisionError"):
        found = ap.bootstrap(hawkes, null=null, replicates=3, random_seed=0)
    assert list(found.failures) == [1]
    assert found.params["mu"].isna().tolist() == [False, True, False]
    assert found.pvalue == 2 / 4


def everything(bursty, executor):
    options = {"executor": executor, "random_seed": 1}
    sequences = {"a": bursty, "empty": ap.Events([], window=(0, 1)), "b": bursty.split(25)[1]}
    with pytest.warns(ap.FitWarning, match="1 of 3 fits failed. Fit 'empty': ValueError"):
        fits = ap.fit_many(
            sequences, lambda e: ap.point_process_model(e, kind="hawkes"), starts=1, **options
        )
    assert "point_process_model" in fits["empty"].traceback
    # A fit that has come back from a worker can be asked questions, and sent out again.
    assert ap.log_likelihood(fits["b"]).value == pytest.approx(fits["b"].log_likelihood)
    return [
        fits["a"].history,
        fits["b"].history,
        ap.bootstrap(fits["a"], replicates=2, **options).params,
        ap.mcem(ap.point_process_model(bursty), starts=2, **options).history,
    ]


@pytest.fixture(scope="module")
def serial(bursty):
    return everything(bursty, None)


@pytest.fixture(params=["1 thread", "3 threads", "2 processes", "dask"])
def executor(request):
    if request.param == "dask":
        distributed = pytest.importorskip("distributed")
        options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 2}
        with (
            distributed.LocalCluster(n_workers=1, **options) as law,
            distributed.Client(law) as client,
        ):
            yield client.get_executor()
        return
    spawning = partial(ProcessPoolExecutor, mp_context=multiprocessing.get_context("spawn"))
    count, kind = request.param.split()
    with (spawning if kind == "processes" else ThreadPoolExecutor)(int(count)) as pool:
        yield pool


@pytest.mark.long
def test_results_do_not_depend_on_the_executor(bursty, serial, executor):
    for found, expected in zip(everything(bursty, executor), serial, strict=True):
        pd.testing.assert_frame_equal(found, expected, check_exact=True)


def test_a_list_of_sequences_gives_a_list():
    fits = ap.fit_many([EVENTS, FIVE], partial(ap.point_process_model, kind="poisson"), starts=1)
    assert [own.params["mu"] for own in fits] == pytest.approx([8 / 5, 5 / 2.6], rel=1e-4)


def test_refusals(poisson):
    with pm.Model() as joined:
        ap.ARMAPointProcess("x", mu=pm.LogNormal("mu"), observed=EVENTS)
        pm.Normal("y", joined["mu"], observed=0.0)
    for call, message in [
        (lambda: ap.bootstrap(poisson.dist), "result of ap.mcem"),
        (lambda: ap.bootstrap(poisson, replicates=0), "replicates"),
        (lambda: ap.bootstrap(poisson, null=fit(EVENTS, "poisson")), "different data"),
        (lambda: ap.bootstrap(fit(EVENTS, "poisson"), null=fit(EVENTS, "hawkes")), "simpler"),
        (lambda: ap.bootstrap(helpers.mcem(joined)), "other observed"),
        (lambda: ap.fit_many(EVENTS), "use ap.mcem"),
        (lambda: ap.fit_many(EVENTS.times), "use ap.mcem"),
        (lambda: ap.fit_many([EVENTS], strats=2), "strats"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()
