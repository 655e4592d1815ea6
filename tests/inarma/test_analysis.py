import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import pymc_armapp as ap
from pymc_armapp import kernels
from pymc_armapp.backend.trees import evaluated
from pymc_armapp.core.lookup import sequences_of
from pymc_armapp.inarma.algorithms.theory import CountMoments

PARAMETERS = {"mu": 0.8, "theta": [0.7, 0.4], "phi": [0.3, 0.2]}


def process_of(dist):
    return evaluated(sequences_of(dist)).processes[0]


@pytest.mark.parametrize("alpha", [None, 0.5])
def test_acf_and_mean_match_a_long_simulation(near, alpha):
    dist = ap.INARMA.dist(steps=2_000_000, alpha=alpha, **PARAMETERS)
    pieces = ap.simulate(dist, random_seed=1).values.reshape(50, -1)
    found = np.array([ap.acf(piece, 10) for piece in pieces])
    error = found.std(axis=0, ddof=1) / np.sqrt(50)
    assert np.all(abs(found.mean(axis=0) - ap.acf(dist, 10)) <= 4.5 * error)
    near(pieces.ravel(), ap.mean_intensity(dist))


def test_acf_is_the_inverse_transform_of_the_spectrum():
    z = np.exp(-2j * np.pi * np.arange(4096) / 4096)
    top = 0.8 * abs(1 + 0.7 * z + 0.4 * z**2) ** 2 + 0.8 * 2.1 / 0.5 - 0.8
    covariance = np.fft.ifft(top / abs(1 - 0.3 * z - 0.2 * z**2) ** 2).real
    for nlags in (0, 1, 15):
        expected = covariance[: nlags + 1] / covariance[0]
        assert_allclose(ap.acf(ap.INARMA.dist(**PARAMETERS), nlags), expected)
    assert_allclose(ap.acf(ap.INARMA.dist(mu=1, theta=[1]), 2), [1, 1 / 3, 0])


def test_pacf_solves_the_yule_walker_equations():
    dist = ap.INARMA.dist(steps=200, **PARAMETERS)
    for source in (dist, ap.simulate(dist, random_seed=1)):
        r = ap.acf(source, 6)
        expected = [linalg.solve_toeplitz(r[:k], r[1 : k + 1])[-1] for k in range(1, 7)]
        assert_allclose(ap.pacf(source, 6), [1, *expected])


def test_acf_of_data_skips_missing_counts(near):
    x = np.array([3, 1, 4, 1, 5, 9, 2, 6]) - 31 / 8
    assert_allclose(ap.acf([3, 1, 4, 1, 5, 9, 2, 6], 3), np.correlate(x, x, "full")[7:11] / (x @ x))
    values = ap.simulate(
        ap.INARMA.dist(mu=5, phi=[0.5], steps=500_000), random_seed=1
    ).values.copy()
    values[np.random.default_rng(1).random(len(values)) < 0.3] = np.nan
    found = np.array([ap.acf(piece, 1)[1] for piece in values.reshape(50, -1)])
    assert abs(found.mean() - 0.5) < 4.5 * found.std() / np.sqrt(50)


def test_theory_refuses_what_has_no_steady_state():
    for source, message in (
        (ap.INARMA.dist(mu=1, phi=[0.6, 0.4]), "no steady state"),
        (ap.INARMA.dist(mu=[1, 2, 3]), "varies by step"),
        (np.zeros(30), "never vary"),
        ([1, 2], "too few"),
    ):
        with pytest.raises(ValueError, match=message):
            ap.acf(source, 2)


def arma(end):
    ma, ar = kernels.Exponential(2.0), kernels.Gamma(0.5, 2.0)
    return ap.ARMAPointProcess.dist(
        mu=0.5, gamma=2, ma_kernel=ma, eta=0.4, ar_kernel=ar, window=(0, end)
    )


@pytest.mark.parametrize("width", [0.1, 1.0, 500.0])
def test_binning_keeps_the_mean_at_any_width(width):
    process = process_of(ap.to_inarma(arma(1000), width))
    assert CountMoments(process).mean == pytest.approx(0.5 * 3 / 0.6 * width)


def test_binned_exponential_has_its_closed_form():
    hawkes = ap.ARMAPointProcess.dist(mu=1, eta=0.5, ar_kernel=kernels.Exponential(1.0))
    own, later = np.exp(-1), (1 - np.exp(-1)) ** 2 * np.exp(-np.arange(30))
    assert_allclose(
        process_of(ap.to_inarma(hawkes, 1, p=30)).phi, 0.5 * later / (1 - 0.5 * own), atol=1e-12
    )
    with pytest.raises(ValueError, match="larger width"):
        ap.to_inarma(hawkes, 1e-4)


def test_narrow_bins_have_the_correlations_of_binned_events():
    pieces = ap.simulate(arma(50_000), random_seed=1).bin(0.025).values.reshape(50, -1)
    found = np.array([ap.acf(piece, 80)[10::10] for piece in pieces])
    error = found.std(axis=0, ddof=1) / np.sqrt(50)
    expected = ap.acf(ap.to_inarma(arma(10), 0.025), 80)[10::10]
    assert np.all(abs(found.mean(axis=0) - expected) < 4.5 * error)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.long
def test_residuals_pass_the_true_model_and_fail_a_wrong_one(near, gaps):
    dist = ap.INARMA.dist(steps=1000, alpha=1.0, **PARAMETERS)
    values = ap.simulate(dist, random_seed=1).values.copy()
    values[10::25] = np.nan if gaps else values[10::25]
    found = ap.residuals(dist, values, particles=50, random_seed=1)
    assert np.array_equal(np.isnan(found.values), np.isnan(values[2:]))
    pearson = found.values[np.isfinite(found.values)]
    near(np.column_stack([pearson, pearson**2]), [0, 1])
    assert min(found.ks_pvalue, found.serial_pvalue) > 1e-3
    wrong = ap.residuals(ap.INARMA.dist(mu=3.36), values, particles=50, random_seed=1)
    assert max(wrong.ks_pvalue, wrong.serial_pvalue) < 1e-6


@pytest.mark.parametrize("third", [3, np.nan])
def test_branching_equals_enumeration(enumeration, near, third):
    counts = [2, 1, third, 2, 1]
    truth, dist = enumeration(counts, top=20, **PARAMETERS), ap.INARMA.dist(**PARAMETERS)
    pull = (truth.x - truth.e) / np.maximum(truth.ma + truth.ar, 1e-300)
    expected = np.array([truth.weights @ v for v in (truth.e, pull * truth.ma, pull * truth.ar)]).T
    tables = [ap.branching(dist, counts, draws=40, random_seed=seed) for seed in range(50)]
    assert tables[0][["ma", "ar"]][:2].isna().all(axis=None)
    found = np.array([table[["immigrant", "ma", "ar"]][2:] for table in tables])
    error = found.std(axis=0, ddof=1) / np.sqrt(50)
    assert np.all(abs(found.mean(axis=0) - expected[2:]) < 4.5 * error + 1e-9)


@pytest.mark.parametrize("counts", [[2, 1, 3, 4], [2, 1, np.nan, 4], [2, 1, 4, np.nan]])
def test_forecast_mean_equals_enumeration(enumeration, near, counts):
    truth = enumeration(counts, top=30, **PARAMETERS)
    e, x = truth.weights @ truth.e, truth.weights @ truth.x
    first = 0.8 + 0.7 * e[-1] + 0.4 * e[-2] + 0.3 * x[-1] + 0.2 * x[-2]
    second = 0.8 + 0.7 * 0.8 + 0.4 * e[-1] + 0.3 * first + 0.2 * x[-1]
    found = ap.forecast(ap.INARMA.dist(**PARAMETERS), counts, horizon=2, draws=5000, random_seed=1)
    near(found.counts, [first, second])


def test_forecast_carries_dates_on_and_asks_for_future_means(near):
    counts = pd.Series([2, 1, 3], pd.date_range("2020-01-01", periods=3, freq="MS"))
    dist = ap.INARMA.dist(mu=[1, 2, 3])
    with pytest.raises(ValueError, match="future values"):
        ap.forecast(dist, counts, horizon=2)
    found = ap.forecast(dist, counts, horizon=2, mu=[10, 50], random_seed=1)
    assert list(found.summary().index.month) == [4, 5]
    near(found.counts, [10, 50])
    with pytest.raises(ValueError, match="`horizon` is a whole number"):
        ap.forecast(dist, counts, horizon=1.5)


def test_impossible_counts_are_refused():
    dist = ap.INARMA.dist(mu=0, theta=[0.5])
    assert ap.log_likelihood(dist, [0, 0, 2]).value == -np.inf
    for analysis in (ap.residuals, ap.branching):
        with pytest.raises(ValueError, match="impossible"):
            analysis(dist, [0, 0, 2])
