"""Scripts on systems that start processes afresh, as Windows and macOS do."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.long
SCRIPT = """
import multiprocessing, os, signal, threading, time
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job is born deaf to it
multiprocessing.set_start_method("spawn")
import pymc_armapp as ap
from pymc_armapp.backend.parallel import run_tasks, workers

print("started", flush=True)
events = ap.Events([0.3, 0.5, 0.6, 1.9, 2.0, 2.4, 4.1, 4.2])
fit = ap.fit(events, kind="poisson", draws=20, chains=2, cores=2, compare=False, progressbar=False)
print(fit.source.posterior["mu"].shape)
try:
    with workers(2) as pool:
        threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
        run_tasks(time.sleep, [(600,)] * 2, pool, lambda **_: None)
except KeyboardInterrupt:
    print("stopped", len(multiprocessing.active_children()))
"""


def test_a_script_needs_no_guard_and_ctrl_c_stops_its_workers(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=300)
    assert done.stdout.splitlines() == ["started", "(2, 20)", "stopped 0"], done.stderr
