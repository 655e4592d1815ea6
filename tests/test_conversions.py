"""The manual's conversions, against each tool's model as that tool writes it."""

import numpy as np
import pytest
from scipy import stats

import pymc_armapp as ap
from tests.manual import ROOT, run_page

RNG = np.random.default_rng(1)
APART, END = [np.sort(RNG.uniform(0, 10, n)) for n in (7, 5)], 10.0
BASELINE, ADJACENCY = np.array([0.3, 0.2]), np.array([[0.3, 0.1], [0.25, 0.2]])
COUNTS = RNG.poisson(5, (2, 30))


@pytest.fixture(scope="module")
def page():
    return run_page(ROOT / "docs/coming-from.md")


def exponential_hawkes(apart, baseline, alpha, beta):
    total = -baseline.sum() * END
    for i, times in enumerate(apart):
        rates = np.full(len(times), baseline[i])
        for j, sources in enumerate(apart):
            lags = times[:, None] - sources
            rates += (alpha[i, j] * beta[i, j] * np.exp(-beta[i, j] * lags) * (lags > 0)).sum(
                axis=1
            )
            total -= alpha[i, j] * (1 - np.exp(-beta[i, j] * (END - sources))).sum()
        total += np.log(rates).sum()
    return total


def negative_binomial(counts, mean, variance):
    return stats.nbinom.logpmf(counts, mean**2 / (variance - mean), mean / variance).sum()


@pytest.mark.parametrize(
    ("tool", "decays"), [("tick", 2.0), ("tick", [[2.0, 1.0], [0.5, 3.0]]), ("hawkes_rs", 2.0)]
)
def test_hawkes_libraries(page, tool, decays):
    found = ap.log_likelihood(
        page[f"from_{tool}"](BASELINE, ADJACENCY, decays), ap.Events(APART, window=(0, END))
    )
    expected = exponential_hawkes(APART, BASELINE, ADJACENCY, np.broadcast_to(decays, (2, 2)))
    assert found.value == pytest.approx(expected, abs=1e-9)


def test_hawkes_rs_with_one_type(page):
    found = ap.log_likelihood(
        page["from_hawkes_rs"](0.3, 0.3, 2.0), ap.Events(APART[0], window=(0, END))
    )
    expected = exponential_hawkes(APART[:1], BASELINE[:1], ADJACENCY, np.full((1, 1), 2.0))
    assert found.value == pytest.approx(expected, abs=1e-9)


def test_etas(page):
    times, magnitudes = APART[0], np.array([3.1, 4.5, 3.0, 3.3, 5.2, 3.6, 3.2])
    mu, K, alpha, c, p = 0.4, 0.02, 1.3, 0.05, 1.2
    sizes, lags = K * np.exp(alpha * (magnitudes - 3)), times[:, None] - times
    rates = mu + (sizes / (abs(lags) + c) ** p * (lags > 0)).sum(axis=1)
    integral = mu * END + (sizes * ((END - times + c) ** (1 - p) - c ** (1 - p)) / (1 - p)).sum()
    events = ap.Events(times, marks=magnitudes, window=(0, END))
    found = ap.log_likelihood(page["from_etas"](mu, K, alpha, c, p, 3), events)
    assert found.value == pytest.approx(np.log(rates).sum() - integral, abs=1e-8)


def test_hhh4(page):
    endemic, weights = np.outer([1, 2], 1 + np.sin(np.arange(30)) / 2), np.array([[0, 1], [0.2, 0]])
    mean = (
        endemic[:, 1:]
        + 0.4 * COUNTS[:, :-1]
        + 0.1 * np.einsum("ji,jt->it", weights, COUNTS[:, :-1])
    )
    found = ap.log_likelihood(page["from_hhh4"](endemic, 0.4, 0.3, 0.1, weights), list(COUNTS))
    expected = negative_binomial(COUNTS[:, 1:], mean, mean * (1 + 0.3 * mean))
    assert found.value == pytest.approx(expected, abs=1e-8)


def test_tscount(page):
    counts, (intercept, beta, alpha) = COUNTS[0], (1.5, 0.4, 0.3)
    means = [(intercept + beta * counts[0]) / (1 - alpha)]  # every earlier count is the first
    for last in counts[:-1]:
        means.append(intercept + beta * last + alpha * means[-1])
    mean = np.array(means[1:])
    found = ap.log_likelihood(page["from_tscount"](intercept, beta, alpha, 6.0), counts)
    assert found.value == pytest.approx(
        negative_binomial(counts[1:], mean, mean + mean**2 / 6), abs=1e-8
    )
