"""Where compiled code is kept, and what happens when it cannot be kept or made."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pymc_armapp as ap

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
