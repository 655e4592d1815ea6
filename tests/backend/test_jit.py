"""Where compiled code is kept, and what happens when it cannot be kept or made."""

import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import pymc_armapp as ap

IMPORT = "from pymc_armapp.backend.jit import inner, jit\n"
SCRIPT = """
import numpy as np
from pymc_armapp.backend.spline import spline
print(spline(np.array([1.0, 3.0]), np.array([0.25]))[0][0])
"""


def run(script=SCRIPT, cwd=None, **changes):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")} | changes
    command = [sys.executable, "-c", script]
    return subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)


@pytest.fixture
def read_only(tmp_path):
    """A copy in which no folder can be made for a cache, even by root."""
    copy = tmp_path / "site" / "pymc_armapp"
    shutil.copytree(Path(ap.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    for init in list(copy.rglob("__init__.py")):
        init.with_name("__pycache__").touch()
    return copy.parent


@pytest.mark.long
def test_a_read_only_install_caches_where_it_is_told(read_only, tmp_path):
    result = run(cwd=read_only, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    assert result.stdout == "1.5\n", result.stderr
    assert list((tmp_path / "cache").rglob("spline*.nbc")) and not list(read_only.rglob("*.nbc"))


@pytest.mark.long
def test_it_runs_with_nowhere_to_cache(read_only, tmp_path):
    (tmp_path / "blocked").mkdir()
    (tmp_path / "blocked" / "numba").touch()
    result = run(cwd=read_only, XDG_CACHE_HOME=str(tmp_path / "blocked"))
    assert result.stdout == "1.5\n", result.stderr
    assert not list(tmp_path.rglob("*.nbc"))


@pytest.mark.long
def test_disabling_the_compiler_is_explained():
    result = run(NUMBA_DISABLE_JIT="1")
    assert result.returncode and "NUMBA_DISABLE_JIT. Unset it." in result.stderr


@pytest.mark.long
def test_importing_warns_of_nothing(tmp_path):
    """ArviZ 0.23 warns on the first import of each day, which an empty cache makes this one."""
    result = run("import pymc_armapp", XDG_CACHE_HOME=str(tmp_path))
    assert (result.returncode, result.stderr) == (0, "")


@pytest.fixture
def compiled(tmp_path, monkeypatch):
    """Compile a loop as a new run would, and return its answer and whether the cache served."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "callee.py").write_text(f"{IMPORT}@inner\ndef factor():\n    return 2\n")
    source = f"{IMPORT}from callee import factor\n@jit\ndef loop(x):\n    return factor() * x\n"
    (tmp_path / "caller.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def compile_and_run():
        for name in ("caller", "callee"):
            sys.modules.pop(name, None)
        loop = importlib.import_module("caller").loop
        return loop(21), bool(loop.stats.cache_hits)

    assert compile_and_run() == (42, False)
    return compile_and_run


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:999] + bytes(500) + b[1499:]],
    ids=["emptied", "truncated", "overwritten"],
)
def test_a_damaged_cache_is_rebuilt(compiled, tmp_path, damage):
    for file in tmp_path.rglob("*.nbc"):
        file.write_bytes(damage(file.read_bytes()))
    assert [compiled(), compiled()] == [(42, False), (42, True)]


def test_a_change_to_a_callee_in_another_file_is_seen(compiled, tmp_path):
    callee = tmp_path / "callee.py"
    callee.write_text(callee.read_text().replace("return 2", "return 3"))
    assert compiled() == (63, False)
