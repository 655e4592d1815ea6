from pathlib import Path

import pytest

from pymc_armapp.cli.console import in_flags
from pymc_armapp.workflow.report.layout import printable

FILES = {
    "ok.csv": "time\n1\n2.5\n4\n7\n",
    "empty.csv": "",
    "word.csv": "time\n1\n2\nsoon\n4\n",
    "dates.csv": "date\n03/04/2020\n05/06/2020\n07/08/2020\n",
    "negative.csv": "cases\n1\n-2\n3\n",
    "zeros.csv": "cases\n0\n0\n0\n0\n",
}


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("", 2, "COMMAND"),
        ("fit --draws 0", 2, "from 1 up"),
        ("fit --kind etas", 2, "hawkes"),
        ("fit absent.csv", 1, "absent.csv"),
        ("fit empty.csv", 1, "empty"),
        ("fit word.csv", 1, "line 4"),
        ("fit dates.csv", 1, "--dayfirst"),
        ("fit dates.csv --dayfirst --timezone Mars/Olympus", 1, "Mars/Olympus"),
        ("fit ok.csv --encoding klingon", 1, "klingon"),
        ("fit ok.csv --time when", 1, "when"),
        ("fit ok.csv --window 2 9", 1, "outside"),
        ("fit ok.csv --mark-effect", 1, "--mark"),
        ("fit ok.csv --p 2", 1, "--counts"),
        ("fit ok.csv --kind hawkes --ma-kernel lomax", 1, "no MA part"),
        ("fit ok.csv --trend 100000000", 1, "spline terms"),
        ("fit ok.csv --out ok.csv", 1, "is a file"),
        ("fit --counts", 1, "needs a FILE"),
        ("fit negative.csv --counts", 1, "line 3"),
        ("fit zeros.csv --counts", 1, "Every count is zero"),
        ("fit zeros.csv --counts --kind hawkes", 1, "--p"),
        ("forecast", 1, "no saved fit"),
        ("forecast ok.csv", 1, "not from armapp fit"),
        ("simulate --kind hawkes --gamma 2", 1, "--gamma"),
        ("simulate --ar-kernel lomax", 1, "--ar-shape"),
        ("simulate --window 5 1", 1, "window"),
        ("simulate --mu 1e12", 1, "events"),
        ("simulate --counts --phi 3", 1, "phi"),
        ("simulate --out .", 1, "directory"),
    ],
)
def test_a_mistake_gets_a_message_and_leaves_nothing(armapp, words, status, message):
    for name, text in FILES.items():
        Path(name).write_text(text)
    outcome = armapp(words)
    assert (outcome.status, outcome.out) == (status, "")
    assert message in outcome.err
    assert {path.name for path in Path().iterdir()} == set(FILES)


@pytest.mark.parametrize(
    ("words", "shown"),
    [
        ("--version", "PyMC"),
        ("--help", "forecast"),
        ("fit --help", "--hidden-immigrants"),
        ("forecast --help", "--horizon"),
        ("simulate --help", "--theta"),
    ],
)
def test_help(armapp, words, shown):
    status, out, _ = armapp(words)
    assert status == 0 and shown in out


def test_keywords_become_flags_but_the_users_text_stays():
    assert in_flags("Column 'time=1': give dayfirst=False or `ma_kernel`.") == (
        "Column 'time=1': give --no-dayfirst or --ma-kernel."
    )


def test_text_cannot_steer_the_terminal():
    assert printable("a\x1b[2Jb\rc\nd") == "a?[2Jb?c\nd"
