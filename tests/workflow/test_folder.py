import csv
from pathlib import Path

import pandas as pd
import pytest

from pymc_armapp.workflow.storage.folder import Results, write_csv


def publish(folder, files, **options):
    with Results(folder) as results:
        for name, text in files.items():
            (results.draft / name).write_text(text)
        return results.publish(**options)


def contents(folder):
    return {p.name: p.read_text() for p in folder.iterdir() if p.name != ".armapp-files.json"}


def test_new_results_replace_all_the_old_and_nothing_else(tmp_path):
    publish(tmp_path, {"a": "1", "stale": "1", "edited": "1"})
    (tmp_path / "edited").write_text("mine")
    (tmp_path / "notes").write_text("mine")
    (note,) = publish(tmp_path, {"a": "2", "edited": "2"})
    assert "edited.kept-1" in note
    assert contents(tmp_path) == {"a": "2", "edited": "2", "edited.kept-1": "mine", "notes": "mine"}


def test_results_added_beside_a_fit_go_with_it(tmp_path):
    publish(tmp_path, {"fit": "1"})
    publish(tmp_path, {"forecast": "1"}, keep=True)
    assert contents(tmp_path) == {"fit": "1", "forecast": "1"}
    publish(tmp_path, {"fit": "2"})
    assert contents(tmp_path) == {"fit": "2"}


@pytest.mark.parametrize("failing", range(6))
def test_a_move_that_fails_puts_the_old_results_back(tmp_path, monkeypatch, failing):
    publish(tmp_path, {"a": "1", "b": "1"})
    replace, moves = Path.replace, iter(range(100))

    def unreliable(self, target):
        if next(moves) == failing:
            raise PermissionError("open in a spreadsheet")
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", unreliable)
    with pytest.raises(PermissionError):
        publish(tmp_path, {"a": "2", "b": "2"})
    assert contents(tmp_path) == {"a": "1", "b": "1"}


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_text_in_a_csv_is_never_a_formula(tmp_path, dtype):
    labels = pd.Index(["=1+1", " +1", "-A1", "@SUM(A1)", "a=b"], dtype, name="=name")
    write_csv(pd.DataFrame({"@value": -1.5}, labels), tmp_path / "t.csv")
    first, second = zip(*csv.reader((tmp_path / "t.csv").read_text().splitlines()), strict=True)
    assert first == ("'=name", "'=1+1", "' +1", "'-A1", "'@SUM(A1)", "a=b")
    assert second == ("'@value", *["-1.5"] * 5)
