"""What the analyses ask of one series of counts under an INARMA with numeric parameters."""

from collections.abc import Sequence
from contextlib import suppress
from functools import reduce
from typing import Self

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import ArrayLike

from pymc_armapp.core.conditioned import bind_all
from pymc_armapp.core.process import Latent, Observations
from pymc_armapp.core.protocols import (
    PARTICLES,
    REPLICATES,
    Delays,
    Moments,
    RawResiduals,
    Terms,
    origin_names,
)
from pymc_armapp.data import Counts, Length, as_counts
from pymc_armapp.data.arguments import whole
from pymc_armapp.data.limits import MAX_EVENTS, check_limit
from pymc_armapp.inarma import loops
from pymc_armapp.inarma.algorithms import simulation
from pymc_armapp.inarma.algorithms.forecast import CountForecast
from pymc_armapp.inarma.algorithms.futures import futures
from pymc_armapp.inarma.algorithms.latents import CountLatents
from pymc_armapp.inarma.algorithms.theory import CountMoments, CoupledMoments
from pymc_armapp.inarma.loops.arrays import as_chain
from pymc_armapp.inarma.loops.memory import impulse, memory
from pymc_armapp.inarma.model.observations import CountObservations
from pymc_armapp.inarma.model.process import CountProcess
from pymc_armapp.inarma.model.varying import Varying

#: A gap is felt at a step whose variance it raises by this share of a Poisson count's.
_FELT = 1e-4
#: The latent pasts behind each forecast of a rolling check, and the lags that feedback is shown at.
_FEW_PASTS, _SHOWN_LAGS = 8, 12


class ConditionedCounts(CountLatents, process=CountProcess):
    """An INARMA and a record of counts."""

    def tidy(self, data: object) -> Counts:
        return as_counts(data)

    def record_of(self, data: object) -> CountObservations:
        values = as_counts(data).values
        record = self.record.observing(values).replace(opening=values[: self.process.start])
        self.process.check_data(record)
        self.process.check_steps(record)
        return record

    def _filtered(
        self, rng: Generator, particles: int = PARTICLES, predictive: bool = False
    ) -> loops.OneStep:
        held = REPLICATES * particles * max(self.process.p + self.process.q, 1)
        check_limit("lagged counts in the filter", held, MAX_EVENTS, "Use fewer particles")
        return loops.particle_filter(
            self.arrays, rng, particles=particles, islands=REPLICATES, predictive=predictive
        )

    def one_step(
        self, rng: Generator, particles: int = PARTICLES, predictive: bool = False
    ) -> loops.OneStep:
        """Return what the earlier counts alone say of each: exactly, or by a particle filter.

        The ``predictive`` laws, which only checks need, take the quick way across missing counts.
        """
        arrays = self.arrays
        if not (self.process.why_inexact(self.record) if predictive else self.why_no_block()):
            try:
                return loops.exact_one_step(arrays, predictive=predictive)
            except loops.TooCostlyError:
                pass
            except loops.ImpossibleError:  # The filter finds the first count at fault.
                return loops.particle_filter(arrays, rng, predictive=predictive)._replace(
                    stderr=0.0
                )
        return self._filtered(rng, particles, predictive)

    def approximation_error(self, rng: Generator) -> float:
        if not self.record.gappy or self.process.why_inexact(self.record):
            return 0.0
        # Elsewhere the two differ only by the filter's noise.
        sizes = as_chain(self.arrays).size
        reached = (1 / sizes - 1 / self.arrays.size) * np.maximum(self.arrays.counts, 1) > _FELT
        reached |= loops.lagged(np.ones(self.process.q + 1), reached | self.arrays.missing) > 0
        with suppress(loops.TooCostlyError, loops.ImpossibleError):
            gaps = loops.exact_one_step(self.arrays).terms - self._filtered(rng).terms
            return float(gaps[reached].sum())
        return np.nan

    def _offspring_rates(self, counts: np.ndarray, innovations: np.ndarray) -> np.ndarray:
        """Return (steps, 2): the rates of MA and AR offspring; if coupled, then of others' too."""
        arrays, coupling, place = self.arrays, self.process.coupling, self.process.place
        ma, ar = (
            arrays.gain * loops.lagged(arrays.theta, innovations),
            loops.ar_rates(arrays, counts),
        )
        if coupling is None or self.record.neighbours is None:
            return np.column_stack([ma, ar])
        own = coupling[place] * self.record.neighbours[place]
        return np.column_stack([ma, ar + own, np.maximum(arrays.inflow - own, 0.0)])

    def terms(self, rng: Generator, particles: int = PARTICLES) -> Terms:
        if self.record.immigrants is None:
            result = self.one_step(rng, particles)
            return Terms(result.terms[self.unscored :], result.stderr)
        counts, known = self.state({}, rng)
        start, rates = self.unscored, self._offspring_rates(counts, known).sum(axis=1)
        terms = loops.joint_terms(self.arrays, counts, known, rates)
        terms[start] += terms[:start].sum()
        return Terms(terms[start:], 0.0)

    def raw_residuals(self, rng: Generator, particles: int, carried: float) -> RawResiduals:
        """Return Pearson residuals and the randomised PIT, which are NaN at missing counts."""
        values, start = self.record.values, self.unscored
        self.require_possible(rng)
        place = rng.random(len(values))
        result = self.one_step(rng, particles, predictive=True)
        if result.predictive is None or not np.isfinite(result.value):
            raise ValueError("No particle explains the counts. Raise `particles`.")
        mean, variance, below, through = result.predictive
        pearson = (values - mean) / np.sqrt(np.where(variance > 0, variance, 1.0))
        return RawResiduals(pearson[start:], (below + place * (through - below))[start:])

    def _origins(self, counts: np.ndarray, innovations: np.ndarray) -> np.ndarray:
        rates = self._offspring_rates(counts, innovations)
        pull = (counts - innovations) / np.where(rates.any(axis=1), rates.sum(axis=1), 1.0)
        return np.column_stack([innovations, pull[:, None] * rates])

    def _mean_origins(self, latent: Latent, rng: Generator) -> np.ndarray:
        """Return the origins given a latent state, averaged over innovations that it lacks."""
        counts, innovations = self.state(latent, rng)
        if self.process.alpha is None and not self.process.tracks_immigrants(self.record):
            innovations = counts * loops.innovation_chances(self.arrays, counts)
        return self._origins(counts, innovations)

    def expected_origins(self, draws: int, rng: Generator) -> np.ndarray:
        self.require_possible(rng)
        if not self.has_latents and (
            self.process.alpha is None or self.record.immigrants is not None
        ):
            return self._mean_origins({}, rng)
        if self.record.immigrants is None and not self.why_no_block():
            with suppress(loops.TooCostlyError):
                exact = loops.expected_origins(self.arrays)
                rest = self._offspring_rates(self.arrays.counts, exact.innovations)[:, 1:]
                rest *= exact.per_rate[:, None]
                return np.column_stack([exact.innovations, exact.ma.sum(axis=1), rest])
        each = (self._mean_origins(own, rng) for own in self.draws(draws, rng))
        return reduce(np.add, each) / draws

    def finer_origins(self) -> np.ndarray:
        process, arrays, found = self.process, self.arrays, super().finer_origins()
        if isinstance(process.mu, Varying) and process.mu.pulses is not None:
            calm = simulation.path_at(process.mu.replace(pulses=None), np.arange(len(found)))
            found[:, 0] = 1 - calm / np.maximum(arrays.mu, 1e-300)
        if process.earlier is not None:
            rates = (
                memory(arrays.phi, arrays.psi, counts, arrays.level)[0]
                for counts in (np.zeros_like(arrays.counts), arrays.counts)
            )
            found[:, 1] = next(rates) / np.maximum(next(rates), 1e-300)
        return found

    def origins_given(self, latent: Latent, rng: Generator) -> tuple[np.ndarray, ...]:
        expected = self._origins(*self.state(latent, rng))[self.unscored :]
        offspring = expected[:, 1:].sum(axis=1)
        chances = expected[:, 1:] / np.where(offspring > 0, offspring, 1.0)[:, None]
        drawn = rng.multinomial(np.rint(offspring).astype(np.int64), np.clip(chances, 0, 1))
        return expected.sum(axis=0), np.append(expected[:, 0].sum(), drawn.sum(axis=0))

    @classmethod
    def origin_table(
        cls, draws: Sequence[Self], data: Counts, each: int, rng: Generator
    ) -> pd.DataFrame:
        parts = reduce(np.add, (one.expected_origins(each, rng) for one in draws))
        table = pd.DataFrame(parts / len(draws), data.index, list(origin_names(parts.shape[1])))
        # The model does not say where the offspring in the counts that it conditions on came from.
        given = (np.arange(len(data)) < draws[0].unscored) & ~np.isnan(data.values)
        table.iloc[given, 1:] = np.nan
        table.insert(0, "count", data.values)
        return table

    @classmethod
    def forecast(
        cls,
        plan: Sequence[tuple[Self, int]],
        data: Counts,
        horizon: Length,
        rng: Generator,
        **future: ArrayLike,
    ) -> CountForecast:
        steps, draws, first = whole("horizon", horizon), sum(n for _, n in plan), plan[0][0]
        held = draws * (steps + max(first.process.p, first.process.q)) * max(len(first.linked), 1)
        check_limit("simulated counts", held, MAX_EVENTS, "Use fewer draws or a shorter horizon")
        place = first.process.place
        each = [futures(one, steps, future, paths, rng)[:, :, place] for one, paths in plan]
        counts, innovations = np.concatenate(each, axis=1)[:, rng.permutation(draws)]
        return CountForecast.of(data, counts, innovations)

    def ahead(self, origin: int, horizon: int, paths: int, rng: Generator) -> np.ndarray:
        return futures(self.cut(origin)[0], horizon, {}, paths, rng, _FEW_PASTS)[0]

    @property
    def _transmission(self) -> np.ndarray:
        """The transmission at each step, without the cycle of activity."""
        path = self.process.transmission
        path = path.replace(activity=None) if isinstance(path, Varying) else path
        return simulation.path_at(path, np.arange(len(self.record.values)))

    def reproduction(self) -> np.ndarray:
        each = self.together
        processes, gains = [one.process for one in each], [one._transmission for one in each]
        if not self.linked:
            return gains[0] * self.process.reproduction
        distinct, rows = np.unique(np.column_stack(gains), axis=0, return_inverse=True)
        matrices = (simulation.next_generation(processes, own) for own in distinct)
        return np.array([*map(simulation.spectral_radius, matrices)])[rows.ravel()]

    def in_steps(self, question: str) -> Self:
        return self

    def simulate_linked(self, rng: Generator, burn_in: float, limit: int | None) -> list[Counts]:
        each = self.together
        for one in each:
            one.check()
        pairs = [one.process for one in each], [one.record for one in each]
        paths = zip(*simulation.simulate(*pairs, burn_in, rng), strict=True)
        return [Counts._trusted(counts, immigrants=innovations) for counts, innovations in paths]

    def simulate(self, rng: Generator, burn_in: float = 0, limit: int | None = None) -> Counts:
        return self.simulate_linked(rng, burn_in, limit)[self.process.place]

    def replicate_linked(self, rng: Generator) -> list[Observations]:
        pairs = []
        for one, new in zip(self.together, self.simulate_linked(rng, 0, None), strict=True):
            values = np.where(np.isnan(one.record.values), np.nan, new.values)
            known = None if one.record.immigrants is None else new.immigrants
            pairs.append((one.process, one.record.replace(values=values, immigrants=known)))
        return [one.record for one in bind_all(pairs)]

    def replicate(self, rng: Generator) -> Observations:
        return self.replicate_linked(rng)[self.process.place]

    def delays(self) -> Delays:
        ar = impulse(self.process.phi, float(self.process.psi), _SHOWN_LAGS)
        # A fixed length lets the draws of a posterior be stacked.
        lags = self.process.p + _SHOWN_LAGS * (self.process.feedback is not None)
        return Delays({}, {"ma": self.process.theta, "ar": np.pad(ar, (0, lags - len(ar)))})

    def moments(self) -> Moments:
        for one in self.together:
            one.check()
        if self.linked:
            return CoupledMoments([one.process for one in self.linked], self.process.place)
        return CountMoments(self.process)
