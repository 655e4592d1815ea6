"""The work that follows a fit, and that must not lose it."""

from collections.abc import Callable
from typing import TypeVar

from pymc_armapp.core.doubts import Note

T = TypeVar("T")


class Extras:
    """Runs each piece, and turns a failure or Ctrl-C in it into one of the ``notes``."""

    def __init__(self, notes: list[str], interrupted: bool = False) -> None:
        self.notes, self.interrupted, self.failed = notes, interrupted, False

    def attempt(self, what: str, work: Callable[[], T]) -> T | None:
        """Return the result of some work, or None. After Ctrl-C nothing more is tried."""
        if self.interrupted:
            return None
        try:
            return work()
        except KeyboardInterrupt:
            self.interrupted = True
            note = Note(f"Interrupted at {what}. The fit itself is complete.", "interrupted")
        except ValueError as error:  # the data do not allow it, as with two events
            note = Note(f"Left out {what}: {cause(error)}", "left_out")
        except Exception as error:
            self.failed = True
            note = Note(f"Failed at {what}: {type(error).__name__}: {cause(error)}", "failed")
        if note not in self.notes:
            self.notes.append(note)
        return None


def cause(error: BaseException) -> str:
    """Return an error's message, without the dump of a graph that PyTensor may have appended."""
    return str(error).partition("\nApply node")[0] or type(error).__name__
