"""Where the package's warnings point, and who can withhold them."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import pymc_armapp as ap
from pymc_armapp.backend.parallel import run_threaded
from pymc_armapp.core import doubts
from pymc_armapp.data.messages import warn
from pymc_armapp.data.quiet import silenced


def test_a_silence_holds_in_its_own_thread_alone():
    with (
        pytest.warns(ap.DataWarning) as given,
        silenced() as withheld,
        ThreadPoolExecutor() as pool,
    ):
        pool.submit(warn, "theirs").result()
        warn("ours")
        run_threaded(warn, [("first task",), ("second task",)], lambda advance: None)
    assert [str(warning.message) for warning in given] == ["theirs"]
    assert withheld == ["ours", "first task", "second task"]


def test_other_warnings_pass_and_point_at_the_caller():
    with pytest.warns(ap.FitWarning) as given, silenced("Some") as withheld:
        doubts.warn(["Some doubt", "Another"])
    assert withheld == ["Some doubt"]
    assert [(str(warning.message), warning.filename) for warning in given] == [
        ("Another", __file__)
    ]
