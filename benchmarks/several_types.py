"""The races with several types of event."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path

import intensify
import numpy as np
import pymc as pm
from hawkes import multivariate as hawkes_rs

import pymc_armapp as ap
from benchmarks import cases
from benchmarks.measure import (
    Entry,
    Job,
    Line,
    Settings,
    agree,
    duration,
    fastest_first,
    figure,
    race,
    spread,
    versus,
)

SCALE = 0.5
_ESTIMATE = """
import json, sys, time, warnings
from pathlib import Path
import numpy as np
import pymc_armapp as ap

warnings.simplefilter("ignore")
stored = np.load(sys.argv[1])
events = ap.Events(stored["times"], types=stored["types"], window=stored["window"])
began = time.perf_counter()
fit = ap.mcem(ap.point_process_model(events, kind="hawkes"), random_seed=1, progressbar=False)
peak = 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
print(json.dumps([time.perf_counter() - began, peak, fit.converged, fit.params["eta"].tolist()]))
"""


def truth(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the rates and the links of types in a ring, where each excites itself and the next."""
    eta = 0.3 * np.eye(count) + 0.2 * np.roll(np.eye(count), 1, axis=0)
    return np.full(count, 0.5 / count), eta


@cache
def _events(count: int, size: int) -> ap.Events:
    mu, eta = truth(count)
    kernel = ap.kernels.Exponential(SCALE)
    process = ap.MvARMAPointProcess.dist(mu=mu, eta=eta, ar_kernel=kernel, window=(0, size))
    return ap.simulate(process, random_seed=1)


def _apart(events: ap.Events) -> list[np.ndarray]:
    return [events.times[events.types == code] for code in range(len(events.type_names))]


def _compiled(events: ap.Events, values: dict, gradient: bool) -> Job:
    """Return a call of the log-likelihood, as a sampler makes it."""
    with pm.Model() as model:
        free = {k: pm.Flat(k, shape=np.shape(v), initval=v) for k, v in values.items()}
        for side in ("ma", "ar"):
            if f"{side}_scale" in free:
                free[f"{side}_kernel"] = ap.kernels.Exponential(free.pop(f"{side}_scale"))
        ap.MvARMAPointProcess("events", **free, observed=events, marginalize=True)
    if not gradient:
        logp, point = model.compile_logp(), model.initial_point()
        return lambda: float(logp(point))
    both = model.logp_dlogp_function(ravel_inputs=True)
    both.set_extra_values({})
    return partial(both, np.concatenate([np.ravel(own) for own in values.values()]))


def _intensify(mu: np.ndarray, eta: np.ndarray, scale: float) -> object:
    kernels = [[intensify.ExponentialKernel(own, 1 / scale) for own in row] for row in eta]
    return intensify.MultivariateHawkes(len(mu), mu, kernels)


def _tick(apart: list[np.ndarray], end: float, mu: np.ndarray, eta: np.ndarray) -> Job:
    from tick.hawkes import ModelHawkesExpKernLogLik

    def value() -> float:
        model = ModelHawkesExpKernLogLik(1 / SCALE).fit(apart, end)
        return -model.loss(np.append(mu, eta)) * sum(map(len, apart)) - end * len(apart)

    return value


def gradient(settings: Settings) -> Iterator[Line]:
    """Race our value and gradient against each peer's value alone."""
    for count in (4, 20):
        events, (mu, eta) = _events(count, settings.size(1e6, 2000)), truth(count)
        apart, end, eta = _apart(events), events.window[1], eta + 1e-3
        rust = partial(hawkes_rs.negative_log_likelihood, hawkes_rs.Parameters(mu, eta, 1 / SCALE))
        peer = partial(_intensify(mu, eta, SCALE).log_likelihood, apart, end)
        entries: dict[str, Entry] = {
            "ours": partial(_compiled, events, {"mu": mu, "eta": eta, "ar_scale": SCALE}, True),
            "hawkes-rs": lambda rust=rust, apart=apart, end=end: lambda: -rust(apart, end),
            "intensify": lambda peer=peer: peer,
        }
        entries |= {"tick": partial(_tick, apart, end, mu, eta)} if find_spec("tick") else {}
        timings = race(entries, settings.repeats)
        ours = timings.pop("ours")
        work = f"Hawkes log-likelihood and gradient, {count} types, {len(events):,} events"
        for name, theirs in fastest_first(timings):
            check = f"values within {agree(name, ours.answer[0], theirs.answer, 1e-9):.0e}"
            yield versus(work, ours, f"{name}, value alone", theirs, check)


def mle(settings: Settings) -> Iterator[Line]:
    """Race from the data to the maximum, each from its own start."""
    for count in (4, 20):
        events = _events(count, settings.size(1e6 / count**2, 2000))  # the peers take minutes

        def ours(events: ap.Events = events) -> float:
            model = ap.point_process_model(events, kind="hawkes")
            return ap.mcem(model, starts=1, random_seed=1, progressbar=False).log_likelihood

        def rust(events: ap.Events = events) -> float:
            return -hawkes_rs.fit(_apart(events), events.window[1]).negative_log_likelihood

        def peer(events: ap.Events = events, count: int = count) -> float:
            process = _intensify(
                np.full(count, 0.5 / count), np.full((count, count), 0.5 / count), 1.0
            )
            return (
                intensify.MLEInference()
                .fit(process, _apart(events), events.window[1])
                .log_likelihood
            )

        jobs = {"ours": ours, "hawkes-rs": rust, "intensify": peer}
        timings = race({name: lambda job=job: job for name, job in jobs.items()}, settings.repeats)
        own = timings.pop("ours")
        work = f"Hawkes maximum likelihood, {count} types, {len(events):,} events"
        for name, theirs in fastest_first(timings):
            # intensify gives each pair a decay of its own, and so can climb higher.
            slack = 0.05 + count**2 * (name == "intensify")
            agree(name, min(own.answer - theirs.answer, 0), 0, slack, relative=False)
            check = f"our maximum less theirs: {own.answer - theirs.answer:.2g}"
            yield versus(work, own, name, theirs, check)


def common(settings: Settings) -> Iterator[Line]:
    """Time common bursts among four types against one type, on the same times."""
    size, one = settings.size(1e6, 2000), cases.TRUTH["arma"]
    plain = cases.data("arma", size)
    types = np.random.default_rng(1).integers(4, size=size)
    values = {"mu": np.full(4, one["mu"] / 4), "gamma": np.full(4, one["gamma"])}
    values |= {"burst_shares": np.full(4, 0.25), "eta": np.full((4, 4), one["eta"] / 4)}
    events = ap.Events(plain.times, types=types, window=plain.window)
    entries = {
        "types": partial(_compiled, events, one | values, False),
        "one": partial(cases.compiled, "arma", size, False),
    }
    typed, alone = race(entries, 2 * settings.repeats).values()
    error = agree("The value", typed.answer, alone.answer - size * np.log(4), 1e-9)
    yield Line(
        f"Common-burst log-likelihood, 4 types, {size:,} events",
        duration(typed.seconds),
        "one type",
        duration(alone.seconds),
        f"{spread(typed.rounds / alone.rounds)} the time",
        check=f"values within {error:.0e}, less the types' own term",
    )


def memory(settings: Settings) -> Iterator[Line]:
    """Fit 50 types in a fresh process, and report its peak."""
    count = 50 if settings.scale >= 1 else 5
    events = _events(count, settings.size(1e6, 20_000))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "events.npz")
        np.savez(path, times=events.times, types=events.types, window=events.window)
        done = subprocess.run(
            [sys.executable, "-c", _ESTIMATE, path], capture_output=True, check=True
        )
    seconds, peak, converged, eta = json.loads(done.stdout)
    # A link's standard error is about the root of its size over its parents.
    tolerance = 8 * np.sqrt(0.3 * count / len(events))
    error = agree(
        "The links", [*np.ravel(eta), converged], [*truth(count)[1].flat, 1], tolerance, False
    )
    yield Line(
        f"Hawkes point estimate, {count} types, {len(events):,} events",
        f"{duration(seconds)}, {figure(peak / 1e9)} GB at peak",
        check=f"every link within {error:.3f} of the truth",
    )


def command(settings: Settings) -> Iterator[Line]:
    """Time the default command on a real file of eight types, on two cores."""
    path = Path(os.environ.get("ARMAPP_REFERENCE_DATA", ""), "fx_jumps_8types.csv")
    if not path.is_file():
        return
    words = [sys.executable, "-m", "pymc_armapp", "fit", path, "--type", "type", "--seed", "1"]
    with tempfile.TemporaryDirectory() as folder:
        began, before = time.perf_counter(), sum(os.times()[2:4])
        subprocess.run(
            [*words, "--cores", "2", "--out", folder],
            stdout=sys.stderr,
            check=True,
            preexec_fn=lambda: os.sched_setaffinity(0, range(os.cpu_count() or 1)),
        )
    seconds, cpu = time.perf_counter() - began, sum(os.times()[2:4]) - before
    yield Line(
        f"`armapp fit {path.name} --type type`, two cores",
        f"{duration(seconds)}, {duration(cpu)} of CPU",
    )
