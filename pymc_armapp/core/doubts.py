"""How the doubts about a fit reach its user."""

from collections.abc import Sequence

from pymc_armapp.data.quiet import issue


class FitWarning(UserWarning):
    """A fit did not converge, ended on a boundary, has a rival, or is otherwise in doubt."""


def warn(messages: Sequence[str]) -> None:
    """Tell the caller of a public function about each doubt."""
    for message in messages:
        issue(message, FitWarning)
