"""Faults in a record that the user has yet to settle, such as stray dates and repeated rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pymc_armapp.data.counts import Counts
    from pymc_armapp.data.events import Events


@dataclass(frozen=True)
class Fault:
    """Something in a record that is probably a mistake.

    Attributes
    ----------
    code : {"stray_times", "repeated_rows", "absent_zeros"}
    text : str
        The `DataWarning` that was given: the rows concerned, and the option that settles it.
    decisive : bool
        Whether the fault could decide the answer.
    """

    code: str
    text: str
    decisive: bool


def faults_of(record: Events | Counts) -> tuple[Fault, ...]:
    """Return the faults that were found when a record was made, and that no option settled."""
    return record._faults
