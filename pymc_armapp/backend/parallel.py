"""Running independent tasks here or on any executor, with the same results."""

import ctypes
import multiprocessing
import os
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from multiprocessing.context import BaseContext, SpawnContext, SpawnProcess
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from threadpoolctl import threadpool_limits

from pymc_armapp.data.arguments import Seed

_CORES: ContextVar[int] = ContextVar("cores", default=4)
_STARTING = threading.Lock()


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the result of each task that was ``done`` by then, under its position."""

    def __init__(self, done: dict[int, Any]) -> None:
        self.done = done


@dataclass(frozen=True)
class Failure:
    """What stands in for the result of a task that raised.

    Attributes
    ----------
    error : Exception
    traceback : str
    """

    error: Exception
    traceback: str

    def __repr__(self) -> str:
        return f"Failure({self})"

    def __str__(self) -> str:
        return f"{type(self.error).__name__}: {self.error}"


def seeds(random_seed: Seed, count: int) -> list[int]:
    """Return a seed for each task, which does not depend on where the task runs."""
    return np.random.default_rng(random_seed).integers(2**62, size=count).tolist()


@contextmanager
def progress(label: str, total: int, shown: bool) -> Iterator[Callable[..., None]]:
    """Show a bar on standard error if it is a terminal or a notebook; yield its ``update``."""
    console = Console(stderr=True)
    columns = TextColumn(label), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    disable = not (shown and (console.is_terminal or console.is_jupyter))
    note = TextColumn("left  {task.description}", markup=False)
    # Single tasks can take minutes, so the pace is judged over a long while.
    bar = Progress(
        *columns, note, console=console, disable=disable, transient=True, speed_estimate_period=3600
    )
    task = bar.add_task("", total=total)
    if not disable:
        bar.start()
    try:
        yield lambda **changes: bar.update(task, **changes)
    finally:
        if not disable:
            bar.stop()


def _guarded(function: Callable, arguments: tuple) -> Any:
    try:
        return function(*arguments)
    except Exception as error:
        return Failure(error, traceback.format_exc())


def _run_pickled(payload: bytes) -> bytes:
    # Models hold closures, which the standard pickle refuses.
    return cloudpickle.dumps(_guarded(*cloudpickle.loads(payload)))


def run_tasks(
    function: Callable,
    tasks: Sequence[tuple],
    executor: Executor | None,
    update: Callable[..., None],
) -> list:
    """Return ``function(*task)`` for each task in order, or a `Failure` where it raised."""
    done: dict[int, Any] = {}
    futures: list[Future] = []

    def outcome(index: int) -> Any:
        return _guarded(lambda: cloudpickle.loads(futures[index].result()), ())

    try:
        if executor is not None:
            futures = [
                executor.submit(_run_pickled, cloudpickle.dumps((function, t))) for t in tasks
            ]
        for index, task in enumerate(tasks):
            done[index] = outcome(index) if futures else _guarded(function, task)
            update(advance=1)
    except KeyboardInterrupt:
        ahead = (index for index in range(len(done), len(futures)) if futures[index].done())
        raise Interrupted(done | {index: outcome(index) for index in ahead}) from None
    finally:
        for future in futures[len(done) :]:
            future.cancel()
    return list(done.values())


def run_until_stopped(
    function: Callable,
    tasks: Sequence[tuple],
    executor: Executor | None,
    update: Callable[..., None],
) -> dict[int, Any]:
    """Do what `run_tasks` does, but after Ctrl-C return what is done, under its position."""
    try:
        return dict(enumerate(run_tasks(function, tasks, executor, update)))
    except Interrupted as stop:
        if not stop.done:
            raise KeyboardInterrupt from None
        return stop.done


def available_cores() -> int:
    """Return how many processes or threads to use by default."""
    allowed = getattr(os, "sched_getaffinity", None)
    return min(len(allowed(0)) if allowed else os.cpu_count() or 1, _CORES.get())


@contextmanager
def limited_to(cores: int) -> Iterator[None]:
    """Keep our own threads to so many, and each library's to one."""
    token = _CORES.set(cores)
    try:
        with threadpool_limits(1):
            yield
    finally:
        _CORES.reset(token)


class _Unscripted(SpawnProcess):
    """A new interpreter that does not run the user's script again, so that needs no guard.

    Whatever it needs of the script reaches it by value, through cloudpickle.
    """

    def start(self) -> None:
        # It inherits the blocked signal, so Ctrl-C cannot break into its imports.
        mask = getattr(signal, "pthread_sigmask", lambda how, signals: ())
        with _STARTING:
            blocked, script = mask(signal.SIG_BLOCK, [signal.SIGINT]), sys.modules["__main__"]
            try:
                sys.modules["__main__"] = ModuleType("__main__")
                super().start()
            finally:
                sys.modules["__main__"] = script
                mask(signal.SIG_SETMASK, blocked)


class _Spawning(SpawnContext):
    Process = _Unscripted


def process_context() -> BaseContext:
    """Return how to start processes: by forking on Linux, unless the user has chosen otherwise."""
    if sys.platform == "linux" and multiprocessing.get_start_method(True) in (None, "fork"):
        return multiprocessing.get_context("fork")
    return _Spawning()


def _start_worker() -> None:
    # Ctrl-C is the parent's to handle, and each worker has one core.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threadpool_limits(1)
    _CORES.set(1)
    if sys.platform == "linux":  # PR_SET_PDEATHSIG: a killed run takes its workers with it
        ctypes.CDLL(None).prctl(1, signal.SIGKILL)


@contextmanager
def workers(cores: int, executor: Executor | None = None) -> Iterator[Executor | None]:
    """Yield the given executor, or else a pool of processes; None where one core does the work."""
    if executor is not None or cores == 1 or multiprocessing.current_process().daemon:
        yield executor
        return
    pool = ProcessPoolExecutor(cores, process_context(), _start_worker)
    try:
        # They fork now, before a progress bar has a thread. Python warns of BLAS's idle ones.
        warnings.filterwarnings("ignore", r"This process .* is multi-threaded", DeprecationWarning)
        pool.submit(int)
        yield pool
    finally:
        # A task that is still running was given up on.
        for process in [*pool._processes.values()] if pool._pending_work_items else ():
            process.kill()
        pool.shutdown()


def run_threaded(function: Callable, tasks: Sequence[tuple], update: Callable[..., None]) -> list:
    """Do what `run_tasks` does, in threads that share the arguments.

    The first task runs alone, so that what it builds on first use is there for the others.
    """
    if available_cores() == 1:
        return run_tasks(function, tasks, None, update)
    results = run_tasks(function, tasks[:1], None, update)
    pool = ThreadPoolExecutor(available_cores())
    try:
        for future in [pool.submit(copy_context().run, _guarded, function, t) for t in tasks[1:]]:
            results.append(future.result())
            update(advance=1)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    return results
