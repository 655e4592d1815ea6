import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import dates
from matplotlib.figure import Figure
from scipy import stats

import pymc_armapp as ap
from pymc_armapp.plots import canvas

TIMES = np.array([0.3, 0.5, 0.6, 1.9, 2.0, 2.4, 4.1, 4.2])
EVENTS = ap.Events(TIMES, window=(0, 5))
START = pd.Timestamp("2020-01-01", tz="Asia/Tokyo")
DATED = ap.Events(START + pd.to_timedelta(TIMES, "D"), window=(START, START + pd.Timedelta("5D")))
COUNTS = ap.Counts(
    [2, 0, 3, None, 7, 4, 1, 2], index=pd.period_range("2020-01", periods=8, freq="M")
)


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.add_subplot()
    figure.savefig(io.BytesIO(), dpi=20)  # labels and dates fail only when they are drawn


@pytest.fixture(scope="module")
def arma():
    kernel = ap.kernels.Exponential
    return ap.ARMAPointProcess.dist(
        mu=0.4, gamma=2.5, ma_kernel=kernel(0.8), eta=0.4, ar_kernel=kernel(0.3)
    )


@pytest.fixture(scope="module")
def inarma():
    return ap.INARMA.dist(mu=1, theta=[0.5], phi=[0.3, 0.1])


@pytest.fixture(scope="module")
def posterior():
    """Hawkes draws that differ only in mu, which is even over (1, 2)."""
    draws = {"mu": np.linspace(1, 2, 21), "eta": np.full(21, 0.5), "ar_scale": np.full(21, 0.3)}
    group = xr.Dataset({name: (("chain", "draw"), [values]) for name, values in draws.items()})
    tree = xr.DataTree.from_dict({"posterior": group})
    return {"source": tree, "model": ap.point_process_model(EVENTS, kind="hawkes")}


@pytest.fixture(scope="module")
def long_record():
    kernel = ap.kernels.Exponential(1)
    dist = ap.ARMAPointProcess.dist(mu=1, eta=0.5, ar_kernel=kernel, window=(0, 10_000))
    return dist, ap.simulate(dist, random_seed=1)


def drawn(ax, label):
    (artist,) = [a for a in ax.get_children() if a.get_label() == label]
    return artist


def extent(ax, label, x):
    """Return the bottom and top of a filled area at the nearest x."""
    points = drawn(ax, label).get_paths()[0].vertices
    distance = abs(points[:, 0] - x)
    heights = points[distance == distance.min(), 1]
    return heights.min(), heights.max()


def test_intensity_piles_up_its_parts(ax, arma):
    assert ap.plots.intensity(arma, EVENTS, ax=ax) is ax
    # Only the first event, a sure immigrant, comes before 0.5.
    levels = np.cumsum([0, 0.4, 2.5 / 0.8 * np.exp(-0.2 / 0.8), 0.4 / 0.3 * np.exp(-0.2 / 0.3)])
    for i, label in enumerate(["from outside", "bursts", "self-excitation"]):
        assert extent(ax, label, 0.5) == pytest.approx(levels[i : i + 2])


def test_a_posterior_gives_a_band(ax, posterior):
    ap.plots.intensity(**posterior, prob=0.8, ax=ax)
    assert extent(ax, "80% credible band", 0.1) == pytest.approx((1.1, 1.9))


def test_dates_are_on_the_axis_in_their_zone(ax, arma):
    ap.plots.intensity(arma, DATED, window=("2020-01-02", "2020-01-04"), ax=ax)
    assert dates.num2date(ax.get_xlim()[0]) == START + pd.Timedelta("1D")
    assert "Asia/Tokyo" in ax.get_xlabel() and ax.get_ylabel() == "events per day"
    assert len(drawn(ax, "events").get_segments()) == 3


@pytest.mark.parametrize(
    "name", ["intensity", "immigrants", "family_tree", "palm", "residual_qq", "residual_acf"]
)
def test_a_long_record_is_not_drawn_event_by_event(ax, long_record, name):
    getattr(ap.plots, name)(*long_record, ax=ax)
    shapes = [c.get_paths() for c in ax.collections if not hasattr(c, "get_coordinates")]
    points = sum(len(path.vertices) for paths in shapes for path in paths)
    assert points + sum(len(line.get_xdata()) for line in ax.lines) < len(long_record[1]) / 3
    assert ax.has_data()


def test_the_binned_intensity_follows_the_observed_rate(ax, long_record):
    ap.plots.intensity(*long_record, ax=ax)
    x, observed = drawn(ax, "observed, in 100 bins").get_data()
    fitted = [extent(ax, "self-excitation", place)[1] for place in x]
    assert observed.mean() == pytest.approx(len(long_record[1]) / 10_000)
    assert np.mean(fitted) == pytest.approx(observed.mean(), rel=0.03)
    assert np.corrcoef(fitted, observed)[0, 1] > 0.9


def test_immigrants_are_those_of_enumeration(ax, arma):
    ap.plots.immigrants(arma, EVENTS, ax=ax)
    expected = [1, 0.047847, 0.026781, 0.488662, 0.076102, 0.062229, 0.637011, 0.037472]
    np.testing.assert_allclose(ax.lines[0].get_xydata().T, [TIMES, expected], atol=1e-6)


def test_family_tree_joins_children_to_parents(ax):
    table = pd.DataFrame(np.eye(3)[[0, 1, 2, 0]], columns=["immigrant", "ma", "ar"]).assign(
        time=[1.0, 2, 3, 4], parent=[-1, 0, 1, -1], parent_probability=1.0
    )
    ap.plots.family_tree(table, ax=ax)
    links = ax.collections[0].get_segments()
    np.testing.assert_array_equal(links, [[[1, 0], [2, 1]], [[2, 1], [3, 2]]])
    assert drawn(ax, "from outside").get_xdata().tolist() == [1, 4]
    with pytest.raises(ValueError, match="whole table"):
        ap.plots.family_tree(table[1:], ax=ax)


def test_kernels_are_densities_of_the_log_delay(ax, arma):
    ap.plots.kernels(arma, ax=ax)
    for label, scale in (("bursts", 0.8), ("self-excitation", 0.3)):
        lags, density = drawn(ax, label).get_data()
        expected = np.log(10) * lags * stats.expon.pdf(lags, scale=scale)
        np.testing.assert_allclose(density, expected, atol=1e-3)


def test_kernels_of_counts_are_their_coefficients(ax, inarma):
    ap.plots.kernels(inarma, ax=ax)
    assert drawn(ax, "self-excitation").get_ydata().tolist() == [0.3, 0.1]


def test_palm_is_the_hawkes_formula_and_meets_the_data(ax, long_record):
    ap.plots.palm(*long_record, edges=[0.1, 0.3, 0.5, 0.7], ax=ax)
    lags, fitted = drawn(ax, "fitted").get_data()
    np.testing.assert_allclose(fitted, 2 + 0.75 * np.exp(-lags / 2), rtol=2e-3)
    np.testing.assert_allclose(drawn(ax, "observed").get_ydata(), fitted, rtol=0.06)


def test_qq_of_a_poisson_process_shows_the_scaled_gaps(ax):
    ap.plots.residual_qq(ap.ARMAPointProcess.dist(mu=2), EVENTS, ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), np.sort(2 * np.diff(TIMES, prepend=0)))


@pytest.mark.filterwarnings("ignore::pymc_armapp.DataWarning")
def test_acf_shows_alternating_gaps(ax):
    events = ap.Events(np.cumsum([0.1, 1.9] * 50), window=(0, 101))
    ap.plots.residual_acf(ap.ARMAPointProcess.dist(mu=1), events, lags=2, ax=ax)
    first, second = ax.lines[0].get_ydata()
    assert first < -0.5 < 0.5 < second


def test_counts_are_split_without_remainder(ax, inarma):
    ap.plots.counts(inarma, COUNTS, random_seed=1, ax=ax)
    x, observed = drawn(ax, "observed").get_data()
    np.testing.assert_array_equal(observed, COUNTS.values)
    assert drawn(ax, "self-excitation").get_paths()[0].vertices[:, 1].max() == pytest.approx(7)
    assert abs(x[0] - dates.date2num(pd.Timestamp("2020-01-01"))) < 1


def test_pit_is_u_shaped_for_overdispersed_counts(ax):
    ap.plots.pit(ap.INARMA.dist(mu=10), [0, 25] * 20, bins=4, random_seed=1, ax=ax)
    assert [bar.get_height() for bar in ax.containers[0]] == [2, 0, 0, 2]


def test_the_fan_of_events_starts_where_the_record_ends(ax, arma):
    result = ap.forecast(arma, DATED, horizon="2D", draws=100, random_seed=1)
    ap.plots.forecast(result, DATED, ax=ax)
    end = dates.date2num(START + pd.Timedelta("5D"))
    assert drawn(ax, "observed").get_xydata()[-1] == pytest.approx([end, 0], abs=1e-6)
    assert extent(ax, "90% interval", end + 2) == tuple(result.interval(0.9))


@pytest.mark.parametrize("horizon", [1, 3])
def test_the_fan_of_counts_carries_on_the_calendar(ax, inarma, horizon):
    result = ap.forecast(inarma, COUNTS, horizon=horizon, draws=21, random_seed=1)
    ap.plots.forecast(result, COUNTS, ax=ax)
    x, median = drawn(ax, "median").get_data()
    assert x[0] == dates.date2num(pd.Timestamp("2020-09-01"))
    np.testing.assert_array_equal(median, np.median(result.counts, axis=0))


def test_the_path_ends_at_the_estimate(ax, long_record):
    events = long_record[1].split(200)[0]
    fit = ap.mcem(ap.point_process_model(events, kind="hawkes"), starts=1, random_seed=1)
    ap.plots.mcem_path(fit, ax=ax)
    away = drawn(ax, "eta").get_ydata()
    assert away[-1] == pytest.approx(0)
    assert fit.params["eta"] + away[0] * fit.stderr["eta"] == pytest.approx(fit.history["eta"][0])


def test_modes_lie_below_the_best(ax):
    table = pd.DataFrame({"log_likelihood": [5, 2], "stderr": 0, "starts": [6, 2], "$^$": [1, 2]})
    ap.plots.modes(table, ax=ax)
    assert ax.lines[0].get_xdata().tolist() == [0, 3]
    assert ax.get_yticklabels()[1].get_text() == "mode 1: 2 of 8 starts"


def test_the_wrong_kind_of_data_names_the_right_picture(ax, arma, inarma):
    with pytest.raises(TypeError, match=r"plots\.counts"):
        ap.plots.intensity(inarma, COUNTS, ax=ax)
    with pytest.raises(TypeError, match=r"plots\.immigrants"):
        ap.plots.counts(arma, EVENTS, ax=ax)
    with pytest.raises(ValueError, match="sequence="):
        ap.plots.immigrants(arma, [EVENTS, EVENTS], ax=ax)


def test_names_are_never_drawn_as_boxes(monkeypatch):
    """Matplotlib's STIX fonts have a letter that its default lacks, and none has Chinese."""
    monkeypatch.setitem(canvas.rcParams, "font.family", ["sans-serif"])
    bundled = [f for f in canvas.font_manager.fontManager.ttflist if "mpl-data" in f.fname]
    monkeypatch.setattr(canvas.font_manager.fontManager, "ttflist", bundled)
    assert canvas.literal("é\u306e") == "é\u306e" and "STIX" in canvas.rcParams["font.family"][1]
    with pytest.warns(ap.DataWarning, match="Install a font"):
        assert canvas.literal("\u6771A") == "<6771>A"
