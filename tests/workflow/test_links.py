"""From events of several types to the network."""

import numpy as np
import pandas as pd
import pytest

import pymc_armapp as ap
from pymc_armapp.backend.optimise import information_at
from pymc_armapp.cli import main
from pymc_armapp.inference.em.problem import Problem
from studies.networks import record

pytestmark = pytest.mark.doubts("boundary", "flat", "ess", "r_hat", "remark", "of_the_fit")
QUIET = {"random_seed": 1, "progressbar": False}
NAMES = ["<b>A", "=B()", "C$x$", "D"]


@pytest.fixture(scope="module")
def shocked(tmp_path_factory):
    """The command's folder for a record with common shocks, and the true links."""
    folder, (events, eta) = (
        tmp_path_factory.mktemp("types"),
        record(True, 3000, np.random.default_rng(1)),
    )
    table = pd.DataFrame({"t": events.times, "market": np.array(NAMES)[events.types]})
    table.to_csv(folder / "jumps.csv", index=False)
    words = f"fit {folder}/jumps.csv --type market --method mcem --seed 1 --cores 1 --out {folder}"
    assert main(words.split()) == 0
    return folder, eta


@pytest.mark.long
def test_common_shocks_are_not_taken_for_links(shocked):
    fit, eta = ap.load(shocked[0]), shocked[1]
    table = ap.network(fit)
    assert fit.options["bursts"] == "common"
    assert table["found"].tolist() == (eta.T > 0).ravel().tolist()
    # A 90% interval is 3.3 standard errors wide.
    assert (abs(table["estimate"] - eta.T.ravel()) < 1.3 * (table["upper"] - table["lower"])).all()
    assert "plain Hawkes fit vanish once common shocks are allowed" in str(fit)
    assert fit.comparison.index.str.contains("own bursts").any()


@pytest.mark.long
def test_the_folder_keeps_the_names_as_text(shocked, capsys):
    folder, eta = shocked
    page = (folder / "report.html").read_text()
    assert "from &lt;b&gt;A" in page and "<b>A" not in page and 'alt="network"' in page
    assert set(pd.read_csv(folder / "network.csv")["parent"]) >= {"<b>A", "'=B()"}
    assert "'=B()" in set(pd.read_csv(folder / "branching.csv")["type"])
    shares = pd.read_csv(folder / "type-shares.csv").groupby("type")["estimate"].sum()
    np.testing.assert_allclose(shares, np.ones(len(eta)))
    assert main(f"forecast {folder} --draws 20 --seed 1".split()) == 0
    assert "Events of each type" in capsys.readouterr().out


@pytest.mark.long
def test_the_posterior_shrinks_absent_links():
    events, eta = record(False, 1500, np.random.default_rng(2))
    fit = ap.fit(events, kind="hawkes", chains=2, draws=100, cores=1, **QUIET)
    table = ap.network(fit)
    assert table["found"].tolist() == (eta.T > 0).ravel().tolist()
    assert (table["estimate"][~table["found"]] < 0.03).all()
    assert fit.source.posterior["eta"].coords["child"].values.tolist() == [*range(len(eta))]
    assert "none was weighed here" in str(fit)


def test_a_rare_an_empty_and_a_short_lived_type():
    rng = np.random.default_rng(3)
    times = {
        "all": rng.uniform(0, 100, 150),
        "early": rng.uniform(0, 30, 60),
        "rare": [5.0],
        "no": [],
    }
    fit = ap.fit(ap.Events(times, window=(0, 100)), kind="hawkes", method="mcem", **QUIET)
    table = ap.network(fit).set_index(["parent", "child"])
    assert np.isfinite(table[["estimate", "lower", "upper"]]).all(axis=None)
    assert not table.loc["no", "found"].any() and (table.loc["no", "upper"] > 1).all()
    assert "type(s) no, rare," in str(fit) and "type(s) early start late or end early" in str(fit)


@pytest.mark.long
def test_a_shared_cycle_is_found_among_types():
    rng = np.random.default_rng(4)
    times = rng.uniform(0, 60, 1500)
    times = times[rng.random(1500) < (1 + np.cos(2 * np.pi * times)) / 2]
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(times, "D")
    fit = ap.fit(
        ap.Events(dates, types=rng.integers(2, size=len(times))), method="mcem", cores=1, **QUIET
    )
    assert fit.options["period"] == 1 and not ap.network(fit)["found"].any()


@pytest.mark.parametrize("options", [{"kind": "hawkes"}, {"bursts": "own"}, {"bursts": "common"}])
@pytest.mark.filterwarnings("ignore::pymc_armapp.DataWarning")
def test_the_curvature_by_rows_is_the_curvature(options):
    events, _ = record(True, 200, np.random.default_rng(0))
    problem = Problem(ap.point_process_model(events, marginalize=True, **options), prior=False)
    x, objective = problem.origin, problem.exact
    assert problem.rows.are_apart(objective, x, objective(x)[1]) == (
        options != {"bursts": "common"}
    )
    dense = information_at(objective.objective, x)
    np.testing.assert_allclose(information_at(objective, x), dense, atol=1e-5 * abs(dense).max())


def test_meningococcal_types(reference_data):
    events = ap.read_events(reference_data / "imdepi.csv", type="type", window=(0, 2557))
    fit = ap.mcem(ap.point_process_model(events, kind="hawkes"), **QUIET)
    assert fit.log_likelihood == pytest.approx(-1945.7249, abs=1e-3)
    expected = [[0.388178, 0.069056], [0.230180, 0.138712]]
    np.testing.assert_allclose(fit.params["eta"], expected, atol=1e-3)


def test_reading_types(tmp_path):
    (path := tmp_path / "a.csv").write_text("day,country,time\n1,NA,1\n1,FR,2\n2,FR,3\n2,FR,4.5\n")
    days = ap.read_events(path, time="time", type="country", by="day", window=(0, 5))
    assert [own.type_names for own in days.values()] == [("FR", "NA")] * 2
    assert [own.types.tolist() for own in days.values()] == [[1, 0], [0, 0]]
    path.write_text("country,time\nFR,1\n,2\n")
    with pytest.raises(ValueError, match="has no type"):
        ap.read_events(path, type="country")
    many = ap.Events(np.arange(80.0), types=np.arange(80))
    with pytest.raises(ValueError, match="Too many types for one fit: 80"):
        ap.fit(many, **QUIET)
    with pytest.warns(ap.FitWarning, match=r"6,\d+ parameters, so the fit will be slow"):
        assert Problem(ap.point_process_model(many, kind="hawkes"), False).rows is not None
