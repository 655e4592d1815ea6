"""The studies at their quick settings, their runner, and the verdict on ranks."""

import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytensor
import pytest
from scipy import stats

import pymc_armapp as ap
from pymc_armapp.backend.interpret import INTERPRETED
from studies import (
    bin_width,
    calibration,
    count_decoys,
    decoys,
    fits,
    four_chains,
    large_counts,
    networks,
    origins,
    ranks,
    readings,
    recovery,
    runner,
    table1,
    table2,
    table3,
)

DRAWS = calibration.DRAWS


def _toy(cell, rng, quick):
    if cell == "broken":
        raise ValueError("no fit,\nat all")
    return [{"value": rng.random()}, {"value": rng.random()}]


TOY = runner.Study("toy", ["a", "b", "broken"], ["a"], 3, ["value"], _toy, lambda r, _: f"{len(r)}")


def _same(first, second):
    pd.testing.assert_frame_equal(first.drop(columns="seconds"), second.drop(columns="seconds"))


def test_cells_take_turns_and_failures_are_kept(tmp_path):
    rows = runner.run(TOY, tmp_path / "toy.csv")
    order = pd.read_csv(tmp_path / "toy.csv").dropna(subset="seconds")["cell"]
    assert list(order) == TOY.cells * 3
    assert rows["value"].nunique() == 12
    text = runner.report(TOY, rows, tmp_path)
    assert text.startswith("12\n\n9 replicates, of which 3 failed")
    assert "broken, replicate 2: ValueError: no fit, at all" in text


def test_a_run_resumes_wherever_it_was_cut(tmp_path):
    path = tmp_path / "toy.csv"
    whole, text = runner.run(TOY, path, replicates=1), path.read_bytes()
    for size in range(0, len(text), 3):
        path.write_bytes(text[:size])
        _same(runner.run(TOY, path, replicates=1), whole)


def test_results_do_not_depend_on_the_executor(tmp_path):
    with ThreadPoolExecutor(3) as executor:
        rows = runner.run(TOY, tmp_path / "pool.csv", executor=executor)
    _same(rows, runner.run(TOY, tmp_path / "serial.csv"))


def test_another_file_is_left_alone(tmp_path):
    (path := tmp_path / "toy.csv").write_text("time,mark\n1,2\n")
    with pytest.raises(ValueError, match="does not have the columns"):
        runner.run(TOY, path)
    assert path.read_text() == "time,mark\n1,2\n"


@pytest.fixture
def quick(tmp_path, capsys):
    """Run a study's quick setting in two stages; return its rows and its report."""

    def run(module):
        study, calls = module.STUDY, []

        def counted(*arguments):
            calls.append(arguments[0])
            return study.replicate(*arguments)

        options, path = ["--quick", "--out", str(tmp_path)], tmp_path / f"{study.name}-quick.csv"
        watched = replace(study, replicate=counted)
        runner.run(watched, path, replicates=1, quick=True)
        first = path.read_bytes()
        runner.main(watched, module.__doc__, options)
        assert path.read_bytes().startswith(first)
        assert calls == list(study.quick_cells) * 2
        text, rows = capsys.readouterr().out, runner.load(study, path)
        assert f"{len(calls)} replicates, of which 0 failed" in text
        return rows, text

    return run


def _assert_near(rows, truth):
    for name, value in truth.items():
        assert ((rows[name] - value).abs() < 5 * rows[f"{name}_stderr"]).all(), name


@pytest.mark.long
def test_table1(quick):
    rows, text = quick(table1)
    _assert_near(rows, table1.TRUTH)
    assert rows["mean_rate"].between(0.03, 0.3).all()
    assert "| 4.27 (0.38) |" in text


def test_table2(quick):
    rows, text = quick(table2)
    assert (rows["events"] == 150).all()
    scores = rows.pivot(index="replicate", columns="fitted", values="log_likelihood")
    # The ARMA process nests the other two.
    assert (scores["arma"] > scores.max(axis=1) - 1e-3).all()
    size = rows[list(fits.PARAMETERS)].count(axis=1)
    np.testing.assert_allclose(rows["aic"], 2 * size - 2 * rows["log_likelihood"], atol=1e-3)
    assert "| arma | AIC | 2 |" in text


@pytest.mark.filterwarnings("ignore::pymc_armapp.DataWarning")
def test_table3(quick, tmp_path):
    rows, text = quick(table3)
    _assert_near(rows, table3.truth("0.10"))
    assert "| 6.17 (0.426) |" in text
    assert (tmp_path / "table3.png").exists()


@pytest.mark.long
def test_four_chains(capsys):
    with pytensor.config.change_flags(mode=INTERPRETED):
        four_chains.main(["--draws", "20", "--tune", "40"])
    (row,) = (line for line in capsys.readouterr().out.splitlines() if line.startswith("| eta"))
    mean, _, estimate, stderr = map(float, row.split("|")[3:7])
    assert abs(mean - estimate) < 2 * stderr


@pytest.mark.long
def test_large_counts(capsys):
    with pytensor.config.change_flags(mode=INTERPRETED):
        large_counts.main(["--steps", "30", "--draws", "15"])
    out = capsys.readouterr().out
    mu, theta, phi = (
        float(re.search(rf"(?m)^{n}\S* +(\S+)", out)[1]) for n in ("mu", "theta", "phi")
    )
    assert mu * (1 + theta) / (1 - phi) == pytest.approx(
        float(re.search(r"count (\d+)", out)[1]), rel=0.5
    )


def test_report_runs_nothing(tmp_path, capsys):
    runner.run(TOY, tmp_path / "toy.csv", replicates=1)
    runner.main(TOY, "", ["--report", "--out", str(tmp_path)])
    assert "3 replicates, of which 1 failed" in capsys.readouterr().out


def test_a_missing_interval_does_not_cover():
    rows = pd.DataFrame({"mu": [1.19, 1.2, 0.8, 1.0], "mu_stderr": [0.1, 0.1, 0.1, np.nan]})
    assert list(fits.covered(rows, "mu", 1.0)) == [True, False, False, False]


@pytest.mark.long
def test_bin_width(quick, tmp_path):
    rows, text = quick(bin_width)
    assert list(rows["width"]) == [0, 0.5, 0, 0.5]
    assert "Median absolute log ratio" in text
    assert (tmp_path / "bin_width.png").exists()
    wide, narrow = bin_width.theory(1 / 8), bin_width.theory(1 / 32)
    assert abs(wide.pop("Mean")) < 1e-9
    assert all(abs(narrow[name]) < abs(error) / 2 for name, error in wide.items())


def test_the_fitted_counts_are_those_of_to_inarma():
    counts = [0, 1, 3, 0, 0, 2, 1, 0] * 4
    ours = ap.INARMA.dist(**bin_width.binned(bin_width.TRUTH, 0.5))
    theirs = ap.to_inarma(fits.process(bin_width.TRUTH, 16), 0.5, p=24, q=3)
    expected = ap.log_likelihood(theirs, counts).value
    assert ap.log_likelihood(ours, counts).value == pytest.approx(expected, rel=1e-7)


@pytest.mark.long
def test_decoys(quick):
    rows, text = quick(decoys)
    assert list(rows["method"]) == ["mcem", "sample", "mcem"]
    assert rows["probability"].between(0, 1).all() and (rows["true_ma"] > 0.2).all()
    np.testing.assert_allclose(rows.filter(like="estimate_").sum(axis=1), 1, atol=1e-5)
    assert "| bursts | 2 |" in text


def test_known_origins_are_hidden_from_the_fit_and_scored_as_a_range(tmp_path):
    events = pd.DataFrame({"time": range(4), "origin": ["outside", "unknown", *["triggered"] * 2]})
    counts = pd.DataFrame({"date": [0, 1], "cases": [4, 6], "imported": [1, 1], "local": [3, 4]})
    found = [(list(seen), *truth) for seen, *truth in map(origins.hidden, (events, counts))]
    assert found == [(["time"], 4, 0.25, 0.5), (["date", "cases"], 10, 0.2, pytest.approx(0.3))]
    rows = pd.DataFrame({"cell": ["reddit", "mers"], "lower": [0.45, 0.6], "notes": "readings"})
    rows = rows.assign(events=4, least=0.25, most=0.5, estimate=0.7, upper=0.8)
    assert re.findall(r"\| (yes|no, by 10.0) \| yes \|", origins.report(rows, tmp_path)) == [
        "yes",
        "no, by 10.0",
    ]


@pytest.mark.parametrize("simulate", [readings._events, readings._counts])
def test_a_flat_wave_has_the_share_of_a_steady_process(simulate):
    def flat(along):
        return 1 + 0 * along, 0.4 + 0 * along

    rng = np.random.default_rng(1)
    shares = [simulate(flat, 600, rng)[1][0] for _ in range(20)]
    assert abs(np.mean(shares) - 0.6) < 4 * stats.sem(shares)


def test_count_decoys_have_the_shares_that_they_state():
    rng = np.random.default_rng(1)
    ones = np.ones(3000)
    process = count_decoys.Outbreaks(ones, ones, np.array([0.4]), np.array([2.0]))
    origins = process.origins(rng)
    # Per step, 1 immigrant has 2 MA offspring, and 0.4 of all the cases are AR offspring.
    blocks = origins[: 28 * 100].reshape(28, 100, 3).mean(axis=1)
    assert (abs(blocks.mean(axis=0) - [1, 2, 2]) < 4 * stats.sem(blocks)).all()


@pytest.mark.long
# One short chain on a hundred events is in doubt.
@pytest.mark.filterwarnings("ignore::pymc_armapp.FitWarning", "ignore::pymc_armapp.DataWarning")
def test_networks(tmp_path):
    rows = pd.DataFrame(networks.replicate("common shocks", np.random.default_rng(1), True))
    assert (rows["claimed"] <= rows["absent"]).all() and rows["events"].nunique() == 1
    assert "| common shocks | Hawkes | 0 of 1 |" in networks.report(
        rows.assign(cell="common shocks"), tmp_path
    )


def test_recovery(quick):
    rows, text = quick(recovery)
    assert len(rows) == 12
    assert (rows["z"].abs() < 4).all()
    assert "| hawkes | 2 | 2 |" in text


@pytest.mark.long
def test_calibration(quick, tmp_path):
    rows, text = quick(calibration)
    assert set(rows["quantity"]) > {"mu", "immigrants", "log_likelihood"}
    assert rows["rank"].between(0, DRAWS).all()
    assert "shared between 7 tests" in text
    assert (tmp_path / "calibration.png").exists()
    # The compiled sampler is reused, and must remember nothing of the records before.
    _same(runner.run(calibration.STUDY, tmp_path / "again.csv", quick=True), rows)


def _normal_ranks(rng, shift=0.0, spread=1.0):
    draws = rng.normal(shift, spread, (200, DRAWS))
    return [ranks.rank(rng.normal(), own, rng) for own in draws]


@pytest.mark.parametrize(
    ("fault", "verdict"),
    [({}, "pass"), ({"shift": 0.5}, "FAIL"), ({"spread": 0.5}, "FAIL"), ({"spread": 2}, "FAIL")],
)
def test_the_verdict_rejects_miscalibrated_ranks(fault, verdict, tmp_path):
    rng, facts = np.random.default_rng(1), {"ess": 50, "events": 9, "divergences": 0}
    rows = pd.DataFrame(
        {"cell": cell, "replicate": number, "quantity": "mu", "rank": rank, **facts}
        for cell, own in (("block", {}), ("marks", fault))
        for number, rank in enumerate(_normal_ranks(rng, **own))
    )
    text = calibration.report(rows, tmp_path)
    assert [line.split()[-2] for line in text.splitlines()[4:6]] == ["pass", verdict]
    assert ("NOT calibrated" in text) == (verdict == "FAIL")


def test_bands_are_simultaneous():
    samples = np.random.default_rng(2).integers(DRAWS + 1, size=(4000, 200))
    grid = np.arange(DRAWS)
    gaps = (samples[:, :, None] <= grid).mean(axis=1) - (grid + 1) / (DRAWS + 1)
    low, high = ranks.band(200, DRAWS, 0.05)
    crossed = ((gaps < low - 1e-9) | (gaps > high + 1e-9)).any(axis=1)
    assert crossed.mean() == pytest.approx(0.05, abs=0.015)


def test_ties_get_uniform_ranks():
    rng = np.random.default_rng(3)
    found = [ranks.rank(row[0], row[1:], rng) for row in rng.poisson(0.5, (2000, DRAWS + 1))]
    assert stats.chisquare(np.bincount(found)).pvalue > 1e-3
