import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from pymc_armapp.inarma import loops
from pymc_armapp.inarma.loops.arrays import as_chain
from pymc_armapp.inarma.loops.exact import solve
from pymc_armapp.inarma.loops.forward import forward
from pymc_armapp.inarma.loops.lattice import STRIDE, lattice_sizes

coefficients = st.just(0.0) | st.floats(0.01, 1.5)


@st.composite
def small_series(draw):
    counts = draw(st.lists(st.integers(0, 4), min_size=1, max_size=5))
    n = len(counts)
    return loops.count_arrays(
        counts,
        draw(st.lists(st.floats(0.05, 5), min_size=n, max_size=n)),
        draw(st.lists(coefficients, max_size=3)),
        draw(st.lists(coefficients, max_size=2)),
        **{
            draw(st.sampled_from(["alpha", "size"])): draw(
                st.sampled_from([np.inf, 0.3, 2.0, 45.0])
            )
        },
        psi=draw(st.sampled_from([0.0, 0.6])),
        level=draw(st.sampled_from([0.0, 2.0])),
        gain=np.resize(draw(st.sampled_from([[1.0], [0.4, 1.7, 0.0]])), len(counts)),
        inflow=np.resize(draw(st.sampled_from([[0.0], [0.5, 0.0]])), len(counts)),
        presample=draw(st.sampled_from(["condition", "empty"])),
    )


def arguments(series):
    return as_chain(series)._replace(theta=series.theta)


def value_of(series):
    return loops.marginal_and_gradient(*arguments(series))[0]


def prefix(series, n):
    by_step = ("counts", "missing", "mu", "gain", "inflow")
    return series._replace(**{name: getattr(series, name)[:n].copy() for name in by_step})


@given(small_series())
def test_value_terms_and_origins_equal_enumeration(oracle, series):
    value, x, e, probability = oracle.enumerate(series)
    assert value_of(series) == pytest.approx(value, abs=1e-10)

    partial = [oracle.enumerate(prefix(series, t + 1))[0] for t in range(series.counts.size)]
    assert_allclose(loops.exact_one_step(series).terms.cumsum(), partial, rtol=0, atol=1e-10)

    origins = loops.expected_origins(series)
    assert_allclose(origins.innovations, probability @ e, rtol=0, atol=1e-10)
    rate = oracle.rates(series, x, e)
    per_rate = np.divide(x - e, rate, out=np.zeros(rate.shape), where=rate > 0)
    per_rate[:, : series.start] = 0
    rest = rate[0] - series.gain * oracle.lagged(series.theta, e[0])
    assert_allclose(origins.per_rate * rest, probability @ per_rate * rest, rtol=0, atol=1e-10)
    for k, single in enumerate(np.diag(series.theta)):
        expected = probability @ (per_rate * series.gain * oracle.lagged(single, e))
        assert_allclose(origins.ma[:, k], expected, rtol=0, atol=1e-10)


def check_gradient(chain, step, tolerance):
    """Compare with one-sided differences of second order, which also work on a boundary."""
    value, *gradient = loops.marginal_and_gradient(*chain)
    for name, found in zip(chain._fields[1:-1], gradient, strict=True):
        point = np.array(getattr(chain, name))
        found = np.asarray(found)
        assert found.shape == point.shape
        for index in np.ndindex(point.shape):
            if np.isinf(point[index]):
                assert found[index] == 0
                continue
            h = step * max(point[index], 1) * (-1 if name == "share" and point > 0.5 else 1)
            values = []
            for multiple in (1, 2):
                moved = point.copy()
                moved[index] += multiple * h
                values.append(loops.marginal_and_gradient(*chain._replace(**{name: moved[()]}))[0])
            slope = (4 * values[0] - values[1] - 3 * value) / (2 * h)
            assert found[index] == pytest.approx(slope, rel=tolerance, abs=tolerance), name


@given(small_series())
def test_gradient_equals_finite_differences(series):
    check_gradient(arguments(series), 1e-7, 1e-5)


@pytest.mark.parametrize("alpha", [np.inf, 1.5])
@pytest.mark.parametrize(
    ("mu", "theta", "share"),
    [
        (1.3, [0, 0], 1),
        (1.3, [1e-300, 0], 1),
        (1.3, [0.5, 0], 0),
        (1.3, [0.5, 0.2], 1),
        ([1, 1, 1, 0, 1, 1e-200, 1], [0.5, 0.2], 0.5),
    ],
)
def test_gradient_on_boundaries(mu, theta, share, alpha):
    series = loops.count_arrays([2, 1, 3, 1, 4, 2, 0], mu, theta, [0], alpha=alpha, share=share)
    check_gradient(arguments(series), 1e-7, 1e-5)


@pytest.mark.parametrize("alpha", [np.inf, 8.0])
def test_gradient_at_large_counts(alpha):
    series = loops.count_arrays([980, 1040, 1100, 950, 990], 400, [0.4, 0.2], [0.35], alpha=alpha)
    check_gradient(arguments(series), 1e-5, 1e-5)


@pytest.mark.parametrize(
    ("name", "mu", "theta", "phi", "expected", "decimals"),
    [
        ("polio", 0.865626, [], [0.364406], -279.14497, 5),
        ("campy", 4.032216, [], [0.655583], -431.96918, 5),
        ("polio", 0.6, [0.5], [0.3], -284.154696, 6),
        ("polio", 0.6, [0.4, 0.2], [0.2, 0.1], -270.537376, 6),
        ("polio", 0.832281, [0.621486], [0], -277.063995, 6),
        ("measles_bavaria", 0.829281, [0], [0.535301], -576.565016, 6),
    ],
)
def test_reference_values(reference_data, name, mu, theta, phi, expected, decimals):
    counts = np.loadtxt(reference_data / f"{name}.csv", delimiter=",", skiprows=1, usecols=-1)
    series = loops.count_arrays(counts, mu, theta, phi)
    assert value_of(series) == pytest.approx(expected, abs=0.5 * 10.0**-decimals)


@pytest.mark.parametrize(
    ("counts", "mu", "theta", "phi", "alpha"),
    [
        ([610, 580, 640, 600, 570], 280, 0.5, 0.3, np.inf),
        ([610, 380, 840, 600, 470], 280, 0.5, 0.3, 4.0),
        ([610, 280, 240, 900, 470], 280, 0.9, 0.3, 0.2),
        ([300, 310, 2500, 290, 0, 300], 150, 0.8, 0.1, np.inf),  # filter and smoother disagree
        ([900, 0, 900, 3, 900], 2, 3.0, 0.0, np.inf),  # plain scaling underflows
        ([40, 46, 160, 138, 90], [10, 4, 20, 700, 200], 125.0, 0.0, 300.0),  # a comb of modes
        ([4, 166, 195, 122, 74, 126], 5, 36.0, 0.0, 1.05),
        ([0, 60, 49, 7], 60, 1400.0, 0.25, np.inf),  # forced innovations, however dear
        ([500, 480, 510, 490], 1e-200, 1e-150, 0.0, np.inf),
        ([500, 480, 510, 490], 1e5, 40.0, 2.0, np.inf),
        ([500, 480, 510, 490], 500, 0.0, 0.0, np.inf),
    ],
)
def test_adaptive_lattice_equals_the_full_sum(oracle, counts, mu, theta, phi, alpha):
    series = loops.count_arrays(counts, mu, [theta], [phi], alpha=alpha)
    terms = oracle.dense_terms(series)
    assert value_of(series) == pytest.approx(terms.sum(), abs=1e-10, rel=1e-14)
    assert_allclose(loops.exact_one_step(series).terms, terms, atol=1e-10, rtol=1e-13)


@pytest.mark.parametrize("size", [0.3, 5.0, 300.0])
@pytest.mark.parametrize(("mu", "theta", "phi"), [(280, 0.5, 0.3), (30, 12.0, 0.0), (2, 3.0, 0.1)])
def test_adaptive_lattice_of_dispersed_counts_equals_the_full_sum(oracle, size, mu, theta, phi):
    series = loops.count_arrays([610, 380, 840, 0, 470, 600, 520], mu, [theta], [phi], size=size)
    terms = oracle.dense_terms(series)
    assert_allclose(loops.exact_one_step(series).terms, terms, atol=1e-10, rtol=1e-13)


@given(
    st.lists(st.integers(0, 400), min_size=2, max_size=5),
    st.floats(0.1, 400),
    st.lists(coefficients, min_size=1, max_size=2),
    coefficients,
    st.sampled_from(["alpha", "size"]),
    st.sampled_from([np.inf, 0.5, 3.0, 40.0]),
)
def test_lattice_is_sound_for_ill_fitting_parameters(counts, mu, theta, phi, kind, size):
    chain = as_chain(loops.count_arrays(counts, mu, theta, [phi], **{kind: size}))
    full = np.array([[0, count, 1] for count in counts])
    expected = forward(chain, full).terms.sum()
    assert solve(chain)[0] == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("mu", [500, 500_000])
def test_large_counts_need_few_points(mu):
    path = loops.simulate(np.full(550, mu), [0.5], [0.3], np.random.default_rng(0))
    _, lattice, _ = solve(as_chain(loops.count_arrays(path.counts[50:], mu, [0.5], [0.3])))
    assert lattice_sizes(lattice).max() < 40
    assert lattice[:, STRIDE].min() > 1


def test_without_ma_part_it_is_a_poisson_regression():
    counts = np.array([5000, 5200, 4900, 5100])
    expected = stats.poisson.logpmf(counts[1:], 2000 + 0.6 * counts[:-1]).sum()
    assert value_of(loops.count_arrays(counts, 2000, [], [0.6])) == pytest.approx(
        expected, abs=1e-10
    )


def test_huge_dispersion_parameter_is_poisson():
    series = loops.count_arrays([3, 8, 2, 5], 2, [0.5], [0.2])
    assert value_of(series._replace(alpha=1e14)) == pytest.approx(value_of(series), abs=1e-10)


@given(small_series())
def test_predictive_law_equals_the_likelihood_of_each_last_count(series):
    n = series.counts.size
    found = np.array(loops.exact_one_step(series, predictive=True).predictive)
    assert np.isnan(found[:, : series.start]).all()
    if n <= series.start:
        return
    # A tail that 150 terms exhaust.
    series = series._replace(alpha=max(series.alpha, 2.0), size=max(series.size, 45.0))
    found = np.array(loops.exact_one_step(series, predictive=True).predictive)
    support, past, law = np.arange(150), value_of(prefix(series, n - 1)), []
    for count in support:
        other = prefix(series, n)
        other.counts[-1] = count
        law.append(np.exp(value_of(other) - past))
    mean, last = support @ law, series.counts[-1]
    expected = [mean, (support - mean) ** 2 @ law, sum(law[:last]), sum(law[: last + 1])]
    assert_allclose(found[:, -1], expected, rtol=0, atol=1e-10)


@pytest.mark.long
def test_read_only_inputs_and_an_overflowing_slope():
    series = loops.count_arrays([24, 43, 49], 60, [1400.0], [0.25], presample="empty")
    chain = arguments(series)
    for array in chain[:4]:
        array.flags.writeable = False
    assert all(np.isfinite(part).all() for part in loops.marginal_and_gradient(*chain))


def test_impossible_counts_and_bad_parameters():
    series = loops.count_arrays([0, 2], [1, 0], [0.5], presample="empty")
    assert value_of(series) == -np.inf
    with pytest.raises(ValueError, match="impossible"):
        loops.expected_origins(series)
    chain = arguments(loops.count_arrays([1, 2], 1, [0.5]))
    for change in ({"mu": np.array([1, np.nan])}, {"theta": -np.ones(1)}, {"alpha": 0.0}):
        assert loops.marginal_and_gradient(*chain._replace(**change))[0] == -np.inf
    with pytest.raises(ValueError, match="one value a count"):
        loops.marginal_and_gradient(*chain._replace(mu=np.ones(1)))


def test_costly_series_are_refused_at_once():
    series = loops.count_arrays(np.full(500, 1000), 300, np.full(30, 0.02), [0.3])
    assert loops.exact_cost(series.counts, 1).feasible
    assert not loops.exact_cost(series.counts, 30).feasible
    assert np.isnan(value_of(series))
    with pytest.raises(loops.TooCostlyError):
        loops.exact_one_step(series)


def test_all_zero_series_with_many_lags():
    series = loops.count_arrays(np.zeros(100), 0.3, np.full(40, 0.1), presample="empty")
    assert loops.exact_cost(series.counts, 40).feasible
    assert value_of(series) == pytest.approx(-30)


@pytest.mark.parametrize(
    "change",
    [{"counts": [1, -1]}, {"counts": [1, 0.5]}, {"mu": -1}, {"alpha": 0}, {"presample": "none"}],
)
def test_make_series_rejects_bad_input(change):
    with pytest.raises(ValueError, match="must be"):
        loops.count_arrays(**({"counts": [1, 2], "mu": 1} | change))
