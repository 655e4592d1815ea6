"""How the loops are compiled and cached."""

import hashlib
import inspect
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any, NoReturn

import numba
import numpy as np
from numba.core.serialize import dumps
from numba.core.types.misc import unliteral
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# Sums may be reordered and fused. Infinities and NaN keep their meaning.
REORDER = {"reassoc", "contract"}


def source_digest(function: Callable) -> str:
    """Hash the source files of a loop and of every loop it reaches."""
    reached, queue = set(), [function]
    while queue:
        current = queue.pop()
        if current not in reached:
            reached.add(current)
            scope = current.__globals__
            named = (scope[name] for name in current.__code__.co_names if name in scope)
            queue += [loop.py_func for loop in named if numba.extending.is_jitted(loop)]
    files = sorted({inspect.getfile(current) for current in reached})
    return hashlib.sha256(b"".join(Path(file).read_bytes() for file in files)).hexdigest()


class _Files:
    """A loop's machine code, in a file for each signature that begins with its own checksum.

    Numba's own files have none, so a damaged one crashes every run, and their key misses a change
    to a callee in another file.
    """

    def __init__(self, function: Callable, folder: str) -> None:
        self.function, self.folder = function, Path(folder)

    def _path(self, key: tuple) -> Path:
        variant = hashlib.sha256(f"{key[:2]} {sys.implementation.cache_tag}".encode()).hexdigest()
        module = self.function.__module__.rpartition(".")[2]
        return self.folder / f"{module}.{self.function.__name__}-{variant[:16]}.nbc"

    def _checksum(self, key: tuple, content: bytes) -> bytes:
        stamp = f"{numba.__version__} {source_digest(self.function)} {key}"
        return hashlib.sha256(stamp.encode() + content).digest()

    def load(self, key: tuple) -> tuple | None:
        with suppress(OSError):
            stored = self._path(key).read_bytes()
            if stored[:32] == self._checksum(key, stored[32:]):
                return pickle.loads(stored[32:])
        return None

    def save(self, key: tuple, compiled: tuple) -> None:
        path, content = self._path(key), dumps(compiled)
        draft = path.with_suffix(f".{os.getpid()}")
        try:
            draft.write_bytes(self._checksum(key, content) + content)
            draft.replace(path)
        except OSError:  # as on a full disk: the next run compiles afresh
            with suppress(OSError):
                draft.unlink()


def _disabled() -> NoReturn:
    raise RuntimeError(
        "pymc-armapp's loops use vector instructions that exist only when compiled, so they cannot "
        "run under NUMBA_DISABLE_JIT. Unset it."
    )


def _compiler(**options: Any) -> Callable[[Callable], Any]:
    def decorate(function: Callable) -> Any:
        if numba.config.DISABLE_JIT:
            return wraps(function)(lambda *arguments: _disabled())
        loop = numba.njit(error_model="numpy", nogil=True, **options)(function)
        with suppress(RuntimeError):  # no folder can be written, so each run compiles afresh
            loop.enable_caching()
            loop._cache._cache_file = _Files(function, loop.stats.cache_path)
        # Otherwise each constant argument gets a compiled version of its own.
        resolve = loop.get_call_template
        loop.get_call_template = lambda args, kws: resolve([unliteral(a) for a in args], kws)
        return loop

    return decorate


_INTERNAL = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}

#: A loop that Python or an Op calls.
jit = _compiler(no_cfunc_wrapper=True)
#: The same, if it allocates nothing.
entry = _compiler(_nrt=False, no_cfunc_wrapper=True)
#: A helper of other loops that allocates nothing, and so counts no references.
inner = _compiler(_nrt=False, **_INTERNAL)
#: The same, with sums free to vectorise.
vectorised = _compiler(_nrt=False, fastmath=REORDER, **_INTERNAL)
#: A few instructions, folded into the caller.
inline = _compiler(_nrt=False, forceinline=True, fastmath={"contract"}, **_INTERNAL)
