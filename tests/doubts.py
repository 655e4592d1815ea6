"""The mark `doubts("boundary", ...)` names the notes that a test's fits may give.

Any other `FitWarning` stays an error.
"""

import pytest

from pymc_armapp.core import doubts


class Expected(doubts.FitWarning):
    """A doubt that the test has named."""


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    codes, issue = {c for mark in item.iter_markers("doubts") for c in mark.args}, doubts.issue

    def sorting(note, category):
        code = getattr(note, "code", "other")
        issue(note, Expected if code in codes else category)

    with pytest.MonkeyPatch.context() as patch:
        if codes:
            patch.setattr(doubts, "issue", sorting)
        return (yield)
