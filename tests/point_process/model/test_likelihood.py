"""The joint and the marginal density against the reference formulas and published values."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pymc_armapp as ap
from pymc_armapp import kernels
from tests import reference
from tests.cases import (
    EVENTS,
    EXACT,
    FIVE,
    FLAGS,
    MEMBERS,
    dist,
    exponential,
    member,
    series,
    value,
)


def spread(low, high):
    return st.floats(np.log(low), np.log(high)).map(np.exp)


PARAMETERS = st.tuples(
    spread(0.01, 10), spread(1e-3, 50), spread(0.05, 100), spread(0.01, 2), spread(0.05, 100)
)


@st.composite
def records(draw, most=10):
    """Events that may touch either end of a window that need not start at zero."""
    start, gaps = draw(st.floats(-50, 50)), draw(st.lists(spread(1e-4, 2), max_size=most))
    lead, tail = (draw(st.sampled_from([0.0, 0.01, 1.5]) if gaps else st.just(1.0)) for _ in "ab")
    times = start + np.cumsum(gaps)
    first, last = times[[0, -1]] if gaps else (start, start)
    return ap.Events(times, window=(first - lead, max(last + tail, first - lead + 0.01)))


@given(records(), PARAMETERS, st.integers(0, 2**10))
def test_joint_and_marginal_equal_the_dense_formulas(events, parameters, bits):
    ours, dense = series(events, **exponential(*parameters)), reference.exponential(*parameters)
    flags = (bits >> np.arange(len(events)) & 1).astype(np.int8)
    data = events.times, events.window
    assert_allclose(ours.log_joint({"immigrants": flags}), dense.joint(*data, flags), 1e-12, 1e-10)
    assert_allclose(ours.log_marginal(), dense.marginal(*data), 1e-12, 1e-10)


@given(records(), PARAMETERS, st.just(1.0) | spread(0.3, 30))
@pytest.mark.filterwarnings("ignore::pymc_armapp.DataWarning")
def test_gamma_marks_equal_the_recursion(events, parameters, shape):
    marks = "exponential" if shape == 1 else pm.Gamma.dist(shape, shape)
    ours = series(events, **exponential(*parameters), ma_marks=marks)
    expected = reference.exponential(*parameters).recursion(events.times, events.window, shape)
    assert_allclose(ours.log_marginal(), expected, 1e-12, 1e-10)


@given(records(most=40), PARAMETERS)
def test_hawkes_equals_the_dense_formula(events, parameters):
    parameters = parameters[0], None, None, *parameters[3:]
    expected = reference.exponential(*parameters).joint(events.times, events.window)
    assert_allclose(
        series(events, **exponential(*parameters)).log_joint({}), expected, 1e-12, 1e-10
    )


@pytest.mark.parametrize("name", EXACT)
def test_marginal_of_each_member(name):
    changes, dense = member(name)
    expected = dense.marginal(FIVE.times, FIVE.window, FIVE.marks)
    assert series(FIVE, **changes).log_marginal() == pytest.approx(expected, abs=1e-10)
    empty = series(ap.Events([], window=(0, 3), marks=[]), **changes)
    assert empty.log_marginal() == pytest.approx(dense.marginal(np.zeros(0), (0, 3)), abs=1e-10)


@pytest.mark.parametrize("name", MEMBERS)
@pytest.mark.filterwarnings("ignore::pymc_armapp.DataWarning")
def test_joint_of_each_member(name):
    changes, dense = member(name)
    rng = np.random.default_rng(1)
    times, latent = dense.but(gamma=2.5, eta=0.4).draw((0, 30), rng)
    events = ap.Events(times, window=(0, 30), marks=rng.random(len(times)))
    expected = dense.joint(times, (0, 30), marks=events.marks, **latent)
    # Lomax is within a relative 1e-10 at each event.
    assert series(events, **changes).log_joint(latent) == pytest.approx(expected, abs=1e-8)


def test_known_flags_with_marks_summed_out_add_up_to_the_marginal():
    three = ap.Events([0.3, 0.5, 1.9], window=(0, 2.5))
    parts = [
        series(three, ma_marks="exponential", immigrants=[1, a, b]).log_marginal()
        for a, b in np.ndindex(2, 2)
    ]
    expected = reference.EIGHT.recursion(three.times, three.window, 1.0)
    assert np.logaddexp.reduce(parts) == pytest.approx(expected, abs=1e-10)


def test_hawkes_with_known_flags():
    expected = member("hawkes")[1].joint(EVENTS.times, EVENTS.window, FLAGS)
    ours = series(EVENTS, gamma=None, ma_kernel=None, immigrants=FLAGS)
    assert ours.log_marginal() == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"immigrants": FLAGS}, -8.4144159145),
        ({}, -6.9011521834),
        ({"ma_marks": pm.Exponential.dist(1)}, -6.9825194222),
        ({"hidden_immigrants": True}, -6.9797668414),
        ({"hidden_immigrants": True, "ma_marks": "exponential"}, -7.7348784336),
    ],
)
def test_eight_events(changes, expected):
    assert value(pm.logp(dist(**changes), EVENTS)) == pytest.approx(expected, abs=1e-10)


def test_eight_events_with_other_kernels():
    ours = series(EVENTS, ma_kernel=kernels.Gamma(0.4, 2), ar_kernel=kernels.Lomax(0.3, 1.5))
    joints = [ours.log_joint({"immigrants": np.int8(z)}) for z in np.ndindex((2,) * 8)]
    assert np.logaddexp.reduce(joints) == pytest.approx(-7.5097870976, abs=1e-9)
    assert np.isnan(ours.log_marginal())


@pytest.mark.parametrize("name", ["arma", "trends", "observed marks", "contagion, marks", "hawkes"])
@pytest.mark.parametrize("cut", [0.1, 0.6, 1.0, 2.3])
def test_the_whole_is_the_earlier_part_and_the_later_given_it(name, cut):
    whole, earlier, later = (series(e, **member(name)[0]) for e in (FIVE, *FIVE.split(cut)))
    expected = whole.log_marginal() - earlier.log_marginal()
    assert later.log_marginal() == pytest.approx(expected, abs=1e-10)
    assert later.terms(None).pointwise.sum() == pytest.approx(expected, abs=1e-9)


def test_the_joint_given_history_has_flags_for_the_history_too():
    earlier, later = EVENTS.split(1.0)
    expected = -8.4144159145 - reference.EIGHT.marginal(earlier.times, earlier.window)
    assert series(later).log_joint({"immigrants": FLAGS}) == pytest.approx(expected, abs=1e-10)


def test_an_empty_history_needs_no_marks():
    changes, dense = member("observed marks")
    quiet = ap.Events([], window=(-2, 0))
    events = ap.Events(FIVE.times, window=FIVE.window, marks=FIVE.marks, history=quiet)
    expected = dense.marginal(FIVE.times, FIVE.window, FIVE.marks)
    assert series(events, **changes).log_marginal() == pytest.approx(expected, abs=1e-10)


@pytest.fixture(scope="module")
def catalogues(reference_data):
    stamps = pd.read_csv(reference_data / "ridgecrest_comcat.csv")["time_string"]
    stamps = pd.to_datetime(stamps, format="ISO8601")
    phuket = np.loadtxt(reference_data / "phuket.txt", usecols=6)
    trades = np.loadtxt(reference_data / "mtgox_jittered_first5001.csv", delimiter=",")[1:, 1]
    return {
        "mtgox": ap.Events(trades - trades.min()),
        "phuket": ap.Events(phuket, window=(0, 1827)),
        "ridgecrest": ap.Events(((stamps - stamps.min()) / pd.Timedelta(days=1)).to_numpy()),
    }


@pytest.mark.parametrize(
    ("data", "parameters", "marks", "printed"),
    [
        ("mtgox", (0.070223167, None, None, 0.658210234, 0.5568238), None, "-6891.194749"),
        ("phuket", (0.228582, None, None, 0.665388, 0.283454), None, "56.4312"),
        ("phuket", (0.018993, 15.952751, 72.279077, 0.542069, 0.127922), None, "130.5201"),
        ("phuket", (0.011604, 18.836814, 0.392473, 0.665337, 13.893251), None, "121.486"),
        ("phuket", (0.024705, 13.728037, 0.792975, 0.478117, 92.480309), "exponential", "221.5577"),
        ("ridgecrest", (25.6029, None, None, 0.786425, 0.037744), None, "3317.3884"),
        ("ridgecrest", (0.143997, 155.020759, 0.164703, 0.835161, 0.581983), None, "3347.9711"),
        ("ridgecrest", (0.288049, 69.537755, 0.124174, 0.849561, 0.505304), None, "3342.4498"),
        (
            "ridgecrest",
            (0.235663, 100.438736, 0.166009, 0.823103, 0.587828),
            "exponential",
            "3345.9083",
        ),
    ],
)
def test_real_catalogues(catalogues, data, parameters, marks, printed):
    ours = series(catalogues[data], **exponential(*parameters), ma_marks=marks)
    digits = len(printed.partition(".")[2])
    assert f"{ours.log_marginal():.{digits}f}" == printed
    terms = ours.terms(np.random.default_rng(0))
    assert terms.stderr == 0
    assert f"{terms.pointwise.sum():.{digits}f}" == printed
