"""The ``armapp`` command, and the fits that it saves."""

import os
import sys
from collections.abc import Sequence

from pymc_armapp.cli import fit, forecast, simulate
from pymc_armapp.cli.console import INTERRUPTED, complain, explain, quiet
from pymc_armapp.cli.flags import parse
from pymc_armapp.workflow.storage.saved import load_fit

__all__ = ["load_fit", "main"]

_COMMANDS = {"fit": fit.run, "forecast": forecast.run, "simulate": simulate.run}


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``armapp``.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments, without the program's name. By default those of the process.

    Returns
    -------
    int
        0 for success, 1 for failure and 130 after Ctrl-C. Wrong flags exit with 2.
    """
    options = parse(argv)
    with quiet() as notes:
        try:
            status = _COMMANDS[options.pop("command")](options, notes)
            sys.stdout.flush()
            return status
        except KeyboardInterrupt:
            complain("interrupted.")
            return INTERRUPTED
        except BrokenPipeError:
            # The reader has gone, as `head` does. Python would fail again in its final flush.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except (ValueError, OverflowError, OSError, ImportError, MemoryError) as error:
            for note in notes:
                complain(f"note: {note}")
            complain(f"error: {explain(error)}")
            return 1
