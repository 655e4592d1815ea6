"""The comparison with simpler and neighbouring models, which can run beside the fit itself."""

import multiprocessing
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from pymc_armapp.analysis.compare import STANDARD, compare
from pymc_armapp.cli.arguments import take
from pymc_armapp.cli.console import explain, quiet
from pymc_armapp.cli.folder import on_interrupt
from pymc_armapp.cli.inputs import build
from pymc_armapp.data import Counts, Events
from pymc_armapp.inference.em.driver import quiet_mcem

#: The table, the name of the user's own model in it, and notes.
Comparison = tuple[pd.DataFrame, str, list[str]]
_ORDERS = [(0, 0), (1, 0), (0, 1), (1, 1), (2, 1), (1, 2)]


def _candidates(data: Events | Counts, own: dict[str, Any]) -> tuple[dict[str, dict], str]:
    """Return the options of each model by name, and the name of the user's."""
    if isinstance(data, Counts):
        p, q = own["p"], own["q"]
        orders = sorted({*_ORDERS, (p, 0), (0, q), (p, q)})
        return {f"INARMA({i},{j})": own | {"p": i, "q": j} for i, j in orders}, f"INARMA({p},{q})"
    # Rivals get the same trend, or they would lose for the lack of it.
    models = {name: options | take(own, ("trend", "period")) for name, options in STANDARD.items()}
    plain = {k: v for k, v in own.items() if not (k.endswith("_kernel") and v == "exponential")}
    name = next((name for name, options in models.items() if options == plain), "as specified")
    return models | {name: own}, name


def rank(data: Events | Counts, options: dict, seed: int, own_fit: Any = None) -> Comparison:
    """Fit the rivals by maximum likelihood, and the user's model unless its fit is given."""
    (models, own), fits = _candidates(data, options), {}
    with quiet() as notes:
        for name, chosen in models.items():
            try:
                if name == own and own_fit is not None:
                    fits[name] = own_fit
                else:
                    fits[name] = quiet_mcem(build(data, chosen), random_seed=seed)
            except ValueError as error:
                notes.append(f"The comparison leaves out {name}: {explain(error)}")
        return compare(fits, random_seed=seed, progressbar=False), own, notes


def _work(pipe: Any, *arguments: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        answer: Any = rank(*arguments)
    except Exception as error:
        answer = explain(error)
    pipe.send(answer)


@contextmanager
def started(
    data: Events | Counts, options: dict, seed: int, apart: bool
) -> Iterator[Callable[[Any], Comparison]]:
    """Yield a function that takes the user's MCEM fit, or None, and returns the comparison.

    With ``apart`` the work starts now in another process, and so uses a core that compilation and
    the search for modes leave idle. The result is the same.
    """
    if not apart:
        yield lambda own_fit: rank(data, options, seed, own_fit)
        return
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    worker = context.Process(target=_work, args=(theirs, data, options, seed), daemon=True)
    with on_interrupt(signal.SIG_IGN):  # inherited, so that Ctrl-C prints no traceback from there
        worker.start()
    theirs.close()

    def wait(own_fit: Any) -> Comparison:
        try:
            answer = ours.recv()
        except EOFError:
            raise ValueError("Its process ended early. Try --cores 1.") from None
        if isinstance(answer, str):
            raise ValueError(answer)
        return answer

    try:
        yield wait
    finally:
        worker.terminate()
        worker.join()
        ours.close()
