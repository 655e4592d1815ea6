"""What inference asks of one series of counts: its innovations, missing counts and starts."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Self, cast

import numpy as np
from numpy.random import Generator

from pymc_armapp.backend.trees import numeric
from pymc_armapp.core.conditioned import Conditioned, bind_all, tallied
from pymc_armapp.core.process import Latent
from pymc_armapp.data import Counts
from pymc_armapp.inarma import loops
from pymc_armapp.inarma.algorithms import simulation
from pymc_armapp.inarma.loops.neighbours import one_step_earlier
from pymc_armapp.inarma.model.observations import CountObservations, check_coupled
from pymc_armapp.inarma.model.process import CountProcess

#: The most that an exact draw may cost for each step, in seconds, before sweeps are better value.
_BLOCK_SECONDS = 5e-6
#: Each row: the sum of theta, the sum of phi, and the ratio of one lag's coefficient to the last.
_DESIGNS = np.array([[0.4, 0.4, 0.6], [2.0, 0.1, 0.8], [0.1, 0.8, 0.5], [2.0, 0.7, 1.0]])

_derived = numeric(lambda own, record: (own.share, own.level(record), own.inflow(record)))


class CountLatents(Conditioned[Counts]):
    """An INARMA and a record of counts, as `BirthDeath` and `mcem` see them."""

    process: CountProcess
    record: CountObservations
    impossible = (
        "The counts are impossible under these parameters: one is positive where mu is 0 and there "
        "is no parent."
    )

    @property
    def unscored(self) -> int:
        return self.process.start

    @cached_property
    def arrays(self) -> loops.CountArrays:
        """The counts and the parameters, as the compiled core takes them."""
        process, values = self.process, self.record.values
        process.check_steps(self.record)
        mu, gain = simulation.paths_at(process, np.arange(len(values)))
        share, level, inflow = _derived(process, self.record)
        return loops.count_arrays(
            *(values, mu, process.theta, process.phi),
            alpha=float(process.innovation_size),
            size=float(process.count_size),
            psi=float(process.psi),
            level=float(level),
            gain=gain,
            inflow=inflow,
            presample=process.start,
            share=float(share),
            missing=np.isnan(values),
        )

    def link(self, following: Sequence[Conditioned]) -> None:
        if self.process.coupling is None or self.process.place:
            return
        linked = cast(list[Self], following[: len(self.process.coupling)])
        for one in linked:
            one.linked = linked
        if self.record.values is not None:
            check_coupled([len(one.record.values) for one in linked])
            values = np.concatenate([one.record.values for one in linked])
            neighbours = one_step_earlier(values, len(linked))[0].reshape(len(linked), -1)
            for one in linked:
                one.record = one.record.replace(neighbours=neighbours)

    def cut(self, size: int) -> list[Self]:
        """Return the first counts of this series, or of all those that are linked."""
        each = self.together
        return cast(list[Self], bind_all((one.process, one.record.head(size)) for one in each))

    def _latent(self, counts: np.ndarray, innovations: np.ndarray) -> Latent:
        state = {"immigrants": innovations, "missing": counts[self.arrays.missing]}
        return {name: state[name] for name in self.process.latent_specs(self.record)}

    def state(self, latent: Latent, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return fresh complete counts and innovations. For q = 0 it draws the innovations."""
        arrays, known = self.arrays, self.record.immigrants
        counts = arrays.counts.copy()
        counts[arrays.missing] = latent.get("missing", 0)
        if self.process.tracks_immigrants(self.record):
            return counts, np.array(latent["immigrants"] if known is None else known, np.int64)
        if self.process.alpha is None:
            return counts, loops.split_counts(arrays, counts, rng)
        given = (np.arange(len(counts)) < arrays.start) & ~arrays.missing
        filled = arrays._replace(
            counts=counts, missing=np.zeros_like(given), mu=np.where(given, 1.0, arrays.mu), start=0
        )
        innovations = loops.draw_innovations(filled, 1, rng)[0]
        innovations[given] = rng.binomial(counts[given], arrays.share)
        return counts, innovations

    def _blocks(self, moves: str, count: int, rng: Generator) -> list[Latent] | None:
        """Leave "auto" to the sweeps where exact draws would be dear."""
        values, auto = self.record.values, moves == "auto" and not self.record.gappy
        if auto and loops.exact_cost(values, self.process.q).seconds > _BLOCK_SECONDS * count * len(
            values
        ):
            return None
        return super()._blocks(moves, count, rng)

    def why_no_block(self) -> str | None:
        return (
            "some counts are missing"
            if self.record.gappy
            else self.process.why_inexact(self.record)
        )

    def exact_draws(self, count: int, rng: Generator) -> list[Latent] | None:
        if self.why_no_block():
            return None
        try:
            return [{"immigrants": row} for row in loops.draw_innovations(self.arrays, count, rng)]
        except loops.TooCostlyError:
            return None

    def possible_state(self, rng: Generator) -> Latent:
        return self._latent(*loops.starting_state(self.arrays))

    def move(
        self, latent: Latent, rng: Generator, uniform: bool, sweeps: int
    ) -> tuple[Latent, Counter]:
        if self.record.immigrants is not None:
            self.process.check_data(self.record)
        state, moves = self.state(latent, rng), "uniform" if uniform else "scaled"
        tally = loops.sweep(self.arrays, *state, rng, sweeps=sweeps, moves=moves)
        return self._latent(*state), tallied(("shift",), tally)

    def count_immigrants(self, latent: Latent) -> int:
        known = self.record.immigrants
        return int(np.sum(latent.get("immigrants", 0) if known is None else known))

    def starts(self, count: int, rng: Generator) -> list[dict[str, float | np.ndarray]]:
        mean = max(np.nanmean(self.record.values), 0.5 / len(self.record.values))
        extra = rng.uniform([0.05, 0.05, 0.4], [3, 0.9, 1.3], (max(count - len(_DESIGNS), 0), 3))
        targets = []
        for ma, ar, decay in np.vstack([_DESIGNS, extra])[:count]:
            theta, phi = (
                total * (weights := (1.0 + np.arange(lags)) ** np.log2(decay)) / weights.sum()
                for total, lags in ((ma, self.process.q), (ar, self.process.p))
            )
            psi = 0.0 if self.process.feedback is None else 0.7 * min(decay, 1.0) ** 2
            mu = mean * max(1 - phi.sum(), 0.0) / (1 + theta.sum())
            target = {"mu": mu, "theta": theta, "phi": phi * (1 - psi), "alpha": 1 / ma}
            target |= {"dispersion": 2 / ma, "transmission": 1.0} | (
                {"feedback": psi} if psi else {}
            )
            targets.append({name: np.log(value) for name, value in target.items()})
        return targets
