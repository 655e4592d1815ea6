"""How often `ap.fit` claims bursts in counts that have none, and finds them where there are.

Each replicate draws its own settings and 150 to 500 weekly counts, from a simulator that shares no
code with the package. It then calls `ap.fit` with no model option.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import pymc_armapp as ap
from studies import decoys, runner
from studies.decoys import Rng, between

#: The steps that are simulated first, and left out.
_BURN_IN = 104


@dataclass(frozen=True)
class Outbreaks:
    """A process of counts. ``mu`` and ``transmission`` have a value for each step."""

    mu: np.ndarray
    transmission: np.ndarray
    phi: np.ndarray
    theta: np.ndarray
    dispersion: float = np.inf

    def origins(self, rng: Rng) -> np.ndarray:
        """Return each step's immigrants, MA and AR offspring (steps, 3)."""
        cases = np.zeros((len(self.mu), 3))
        for t, (mu, gain) in enumerate(zip(self.mu, self.transmission, strict=True)):
            past = cases[:t][::-1]
            ma = self.theta[:t] @ past[: len(self.theta), 0]
            ar = self.phi[:t] @ past[: len(self.phi)].sum(axis=1)
            frailty = 1 if np.isinf(r := self.dispersion) else rng.gamma(r, 1 / r)
            cases[t] = rng.poisson(frailty * np.array([mu, gain * ma, gain * ar]))
        return cases[_BURN_IN:]


def _contagion(rng: Rng, steps: int) -> Outbreaks:
    ones = np.ones(steps)
    return Outbreaks(between(rng, 0.3, 30) * ones, ones, rng.uniform(0.2, 0.7, 1), np.zeros(0))


def _bursts(rng: Rng, steps: int) -> Outbreaks:
    """Return bursts that last one step or two, after one immigrant in every 2 to 10 steps."""
    ones, first = np.ones(steps), rng.choice([1, rng.uniform(0.3, 0.7)])
    theta = between(rng, 2, 10) * np.array([first, 1 - first])
    return Outbreaks(between(rng, 0.1, 0.5) * ones, ones, rng.uniform(0.1, 0.5, 1), theta)


def _dispersed(process: Outbreaks, rng: Rng) -> Outbreaks:
    return replace(process, dispersion=between(rng, 1, 15))


def _long_memory(process: Outbreaks, rng: Rng) -> Outbreaks:
    """Spread the AR offspring over 30 lags: geometrically, or by a power law."""
    lags = np.arange(1, 31)
    shape = rng.uniform(0.3, 0.8) ** lags if rng.random() < 0.5 else lags ** -rng.uniform(1.3, 2.5)
    return replace(process, phi=process.phi.sum() * shape / shape.sum())


def _seasonal(process: Outbreaks, rng: Rng) -> Outbreaks:
    """Give a yearly cycle to the immigrants, or to the transmission."""
    angles = 2 * np.pi * (np.arange(len(process.mu)) * 7 / 365.25 + rng.random())
    wave = np.cos(angles) + rng.uniform(0, 0.4) * np.cos(2 * angles + rng.uniform(0, 2 * np.pi))
    if rng.random() < 0.5:
        return replace(process, mu=process.mu * np.exp(rng.uniform(0.5, 1.5) * wave))
    return replace(process, transmission=np.exp(rng.uniform(0.2, 0.5) * wave))


def _trending(process: Outbreaks, rng: Rng) -> Outbreaks:
    """Give the immigrants a ramp and a bump, which no spline holds exactly."""
    along = np.linspace(0, 1, len(process.mu))
    bump = np.exp(-(((along - rng.uniform(0.4, 0.8)) / rng.uniform(0.08, 0.25)) ** 2) / 2)
    shape = 1 + rng.uniform(-1.5, 1.5) * (along - 0.5) + rng.uniform(1, 4) * bump
    return replace(process, mu=process.mu * shape)


def _any_decoy(process: Outbreaks, rng: Rng) -> Outbreaks:
    return (_dispersed, _long_memory, _seasonal)[rng.integers(3)](process, rng)


KINDS: dict[str, tuple[Callable[[Rng, int], Outbreaks], Callable[[Outbreaks, Rng], Outbreaks]]] = {
    "dispersion": (_contagion, _dispersed),
    "long memory": (_contagion, _long_memory),
    "season": (_contagion, _seasonal),
    "trend": (_contagion, _trending),
    "bursts": (_bursts, lambda process, rng: process),
    "bursts among decoys": (_bursts, _any_decoy),
}


def record(kind: str, rng: Rng, sizes: tuple[int, int]) -> tuple[ap.Counts, np.ndarray]:
    """Return dated counts of one kind, and their true shares after the first two."""
    plain, altered = KINDS[kind]
    while True:
        origins = altered(plain(rng, int(between(rng, *sizes)) + _BURN_IN), rng).origins(rng)
        if origins[2:].sum() >= sizes[0] / 2:
            break
    weeks = pd.date_range("2015-01-05", periods=len(origins), freq="7D")
    counts = ap.Counts(pd.Series(origins.sum(axis=1), weeks))
    return counts, origins[2:].sum(axis=0) / origins[2:].sum()


def replicate(cell: str, rng: Rng, quick: bool) -> runner.Rows:
    """Fit one series by MCEM."""
    counts, truth = record(cell, rng, (30, 35) if quick else (150, 500))
    seed = int(rng.integers(10**9))
    fit = ap.fit(counts, method="mcem", cores=1, random_seed=seed, progressbar=False)
    return [{"method": "mcem", "events": int(counts.values.sum())} | decoys.outcome(fit, truth)]


STUDY = runner.Study(
    "decoy_counts", list(KINDS), ["bursts"], 40, decoys.FIELDS, replicate, decoys.report
)

if __name__ == "__main__":
    runner.main(STUDY, __doc__)
