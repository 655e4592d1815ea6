"""Metropolis moves on the latent state: births and deaths of immigrants, and new marks.

Each move sets out a pool of m candidate parents, of which some are present, beside the intensity
that all other causes give the n events. The compiled loops then switch candidates on and off, and
update only the events within each one's reach.
"""

from collections import Counter

import numpy as np
from numpy.typing import ArrayLike

from pymc_armapp.baselines import rate_at
from pymc_armapp.core.conditioned import tallied
from pymc_armapp.core.process import Latent
from pymc_armapp.point_process.algorithms import formulas
from pymc_armapp.point_process.algorithms.tables import kernel_rows, summed_rows
from pymc_armapp.point_process.loops import birth_death
from pymc_armapp.point_process.loops.rows import Rows
from pymc_armapp.point_process.model.excitation import Excitation
from pymc_armapp.point_process.model.intensity import AR, MA
from pymc_armapp.point_process.model.observations import EventObservations
from pymc_armapp.point_process.model.process import PointProcess

#: The most by which a mark's logarithm moves at once, which keeps the rates' digits.
_LONGEST_STEP = 8.0


def log_of(values: np.ndarray) -> np.ndarray:
    """Return the logarithm, which is -inf at zero."""
    with np.errstate(divide="ignore"):
        return np.log(values)


class Mover:
    """One latent state on its way through a round of moves.

    ``tables`` keeps the rows whose parents are the events, for later rounds at the same parameters.
    """

    def __init__(
        self,
        process: PointProcess,
        record: EventObservations,
        latent: Latent,
        rng: np.random.Generator,
        tables: dict | None = None,
    ) -> None:
        self.tables = {} if tables is None else tables
        self.process, self.record, self.rng = process, record, rng
        self.latent = dict(latent)
        self.tally: Counter = Counter()
        self.span = record.end - record.start

    @staticmethod
    def first_state(process: PointProcess, record: EventObservations) -> Latent:
        """Return a latent state of finite density, if there is one."""
        latent = {name: np.ones(len(record.times)) for name in process.latent_specs(record)}
        if "immigrants" in latent:
            latent["immigrants"] = (
                rate_at(process.baseline, record.times, record.types) > 0
            ).astype(np.int8)
        return latent

    def run(self, uniform: bool, sweeps: int) -> tuple[Latent, Counter]:
        """Apply every move that the model has."""
        self.move_immigrants(uniform, sweeps)
        for name in sorted(self.latent.keys() - {"immigrants"}):
            self.change_marks(name)
        return self.latent, self.tally

    def _rows(self, members: dict[str, Excitation], own: bool) -> tuple[Rows, np.ndarray]:
        """Return the candidates' rows, and what multiplies each."""
        (name, excitation), *more = members.items()
        where = self.record.times, self.span
        if more:
            return summed_rows(list(members.values()), *where), np.ones(len(excitation.times))
        lasting = own or name == AR
        if lasting and name not in self.tables:
            self.tables[name] = kernel_rows(excitation, *where, self.record.types)
        rows = self.tables[name] if lasting else kernel_rows(excitation, *where, self.record.types)
        return rows, np.array(formulas.weights(excitation))

    def pool(
        self,
        members: dict[str, Excitation],
        log_prior: np.ndarray,
        present: np.ndarray,
        own: bool = False,
    ) -> birth_death.Pool:
        """Put candidates in the place of some excitations. With ``own`` they are the events."""
        process, record, n = self.process, self.record, len(self.record.times)
        others = process.offspring_intensity(record, self.latent).without(*members)
        base = np.array(formulas.intensity(others, record.times, record.types))
        scored = process.offspring(record, self.latent)
        mass = sum(
            formulas.due(one, record.end, process.exposure(record), self.span)
            for one in members.values()
        )
        rows, weight = self._rows(members, own)
        event = np.arange(n) if own else np.full(len(present), -1)
        pool = birth_death.Pool(
            rows, weight, log_prior - mass, event, present, base, scored, np.empty(n), np.empty(n)
        )
        birth_death.refresh(pool)
        return pool

    def flag_pool(self) -> tuple[birth_death.Pool, np.ndarray | None]:
        """Return every event as a candidate immigrant, and the marks they would have."""
        process, record, present = self.process, self.record, self.latent["immigrants"] > 0
        sizes = formulas.draw_marks(process.laws["ma"], len(present), self.rng)
        if sizes is not None:
            sizes = np.where(present, self.latent[MA], sizes)
        members = {MA: process.laws["ma"].among(record, sizes)}
        log_rate = log_of(rate_at(process.baseline, record.times, record.types))
        return self.pool(members, log_rate, present, own=True), sizes

    def _toggle(
        self, pool: birth_death.Pool, sweeps: int, moves: int | None, fresh: ArrayLike = ()
    ) -> None:
        """Sweep the pool, or if ``moves`` is given make that many uniform proposals."""
        if moves is None:
            counts = birth_death.sweep(pool, self.rng.random((sweeps, len(pool.weight))))
        else:
            counts = birth_death.uniform(
                pool, np.array(fresh, np.int64), self.rng.random((moves, 3))
            )
        self.tally.update(tallied(("birth", "death"), counts))

    def move_immigrants(self, uniform: bool, sweeps: int) -> None:
        """Turn events into immigrants and back."""
        if "immigrants" not in self.latent:
            return
        pool, sizes = self.flag_pool()
        self._toggle(pool, sweeps, sweeps * len(pool.weight) if uniform else None)
        self.latent["immigrants"] = pool.present.astype(np.int8)
        if sizes is not None:
            self.latent[MA] = np.where(pool.present, sizes, np.nan)

    def change_marks(self, name: str) -> None:
        """Offer each parent of an excitation a new mark, by a random walk on its logarithm."""
        excitation = self.process.excitations(self.record, self.latent)[name]
        count, sizes, law = len(excitation.times), excitation.sizes, excitation.law.marks
        assert sizes is not None and law is not None
        steps = 10 ** self.rng.uniform(-0.7, 0.4, count) * self.rng.standard_normal(count)
        factors = np.exp(np.clip(steps, -_LONGEST_STEP, _LONGEST_STEP))
        before, after = formulas.logpdf(law.density, np.append(sizes, sizes * factors)).reshape(
            2, -1
        )
        # With no prior, a candidate's gain is minus its expected offspring.
        pool = self.pool({name: excitation}, np.zeros(count), np.ones(count, bool))
        odds = after - before + np.log(factors) + pool.gain * (factors - 1)
        taken = birth_death.reweigh(pool, factors, odds, self.rng.random(count))
        self.tally.update(tallied(("mark",), (count, taken.sum())))
        index = (
            slice(None) if name == AR else self.process.immigrants(self.record, self.latent).places
        )
        marks = np.full(len(self.latent[name]), np.nan)
        marks[index] = np.where(taken, sizes * factors, sizes)
        self.latent[name] = marks
