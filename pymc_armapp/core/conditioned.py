"""A process with numeric parameters, tied to one record."""

from abc import ABC
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import ClassVar, Self

import numpy as np
from numpy.random import Generator

from pymc_armapp.backend.trees import numeric, require
from pymc_armapp.core.process import Latent, Observations, Process
from pymc_armapp.core.protocols import D, SupportsAnalysis, SupportsInference
from pymc_armapp.data.limits import MAX_COUPLED

MOVES = ("auto", "block", "sweep", "uniform")
#: Sweeps that take a latent state from merely possible to typical.
WARM_UP = 30

_marginal = numeric(lambda process, record: (process.marginal(record), process.conditions(record)))
_log_density = numeric(lambda process, record, latent: process.log_density(record, latent))
_conditions = numeric(lambda process, record: process.conditions(record))


class Conditioned(SupportsInference, SupportsAnalysis[D], ABC):
    """A process and a record, both holding arrays. Latent variables have no padding here."""

    #: The subclass that serves each type of process.
    serving: ClassVar[dict[type[Process], type["Conditioned"]]] = {}
    #: What to say of a record that no latent state explains.
    impossible: ClassVar[str]

    def __init_subclass__(cls, *, process: type[Process] | None = None) -> None:
        if process is not None:
            Conditioned.serving[process] = cls

    def __init__(self, process: Process, record: Observations) -> None:
        self.process, self.record = process, record
        #: The sequences that feed one another, this one among them, or none.
        self.linked: Sequence[Self] = ()

    @property
    def together(self) -> Sequence[Self]:
        """The linked sequences, or else this one alone."""
        return self.linked or (self,)

    def link(self, following: Sequence["Conditioned"]) -> None:
        """Take up the sequences that feed one another, if this one leads some of those given."""
        return

    def simulate_linked(self, rng: Generator, burn_in: float, limit: int | None) -> list[D]:
        """Return `simulate` for this sequence and those that it leads."""
        return [self.simulate(rng, burn_in, limit)]

    def replicate_linked(self, rng: Generator) -> list[Observations]:
        """Return `replicate` for this sequence and those that it leads."""
        return [self.replicate(rng)]

    def approximation_error(self, rng: Generator) -> float:
        """Return an approximate marginal log-likelihood less an unbiased estimate of it."""
        return 0.0

    @property
    def has_latents(self) -> bool:
        """Whether anything is latent."""
        return bool(self.process.latent_specs(self.record))

    @property
    def unscored(self) -> int:
        """How many of the record's first values the likelihood conditions on."""
        return 0

    @property
    def size(self) -> int:
        """How many of the record's values were observed."""
        return self.unscored + int(np.isfinite(self.record.values[self.unscored :]).sum())

    def finer_origins(self) -> np.ndarray:
        """Return (values, 2): the share of immigrants in pulses, and of AR from before it."""
        return np.zeros((len(self.record.values), 2))

    def check(self) -> None:
        """Raise if the parameters are invalid."""
        require(_conditions(self.process, self.record))

    def require_possible(self, rng: Generator) -> None:
        """Raise if no latent state explains the record, so that nothing can follow from it."""
        if not np.isfinite(self.log_joint(self.possible_state(rng))):
            raise ValueError(self.impossible)

    def log_joint(self, latent: Latent) -> float:
        """Return the log density of the record and a latent state."""
        return float(_log_density(self.process, self.record, latent))

    def log_marginal(self) -> float:
        """Return the exact log-likelihood, or NaN if there is none or it would take too long.

        Invalid parameters give -inf.
        """
        if self.process.why_inexact(self.record) or self.process.is_approximate(self.record):
            return np.nan
        value, conditions = _marginal(self.process, self.record)
        return float(value) if all(holds for holds, _ in conditions) else -np.inf

    def _blocks(self, moves: str, count: int, rng: Generator) -> list[Latent] | None:
        """Return exact draws, if the moves ask for them and there are any."""
        return self.exact_draws(count, rng) if moves in ("auto", "block") else None

    def update(
        self, latent: Latent, rng: Generator, moves: str = "auto", sweeps: int = 1
    ) -> tuple[Latent, Counter]:
        """Move the latent state. The counter has keys like ``("birth", "proposed")``."""
        if not latent or not self.has_latents:
            return latent, Counter()
        if exact := self._blocks(moves, 1, rng):
            return exact[0], tallied(("block",), (1, 1))
        return self.move(latent, rng, moves == "uniform", sweeps)

    def draws(
        self,
        count: int,
        rng: Generator,
        latent: Latent | None = None,
        moves: str = "auto",
        sweeps: int = 2,
    ) -> list[Latent]:
        """Draw latent states given the record: exactly, or by a chain that starts at ``latent``."""
        if not self.has_latents:
            return [{}] * count
        if exact := self._blocks(moves, count, rng):
            return exact
        if latent is None:
            latent = self.possible_state(rng)
            for _ in range(WARM_UP):
                latent = self.move(latent, rng, False, sweeps)[0]
        states = []
        for _ in range(count):
            latent = self.move(latent, rng, moves == "uniform", sweeps)[0]
            states.append(latent)
        return states


def bind(process: Process, record: Observations) -> Conditioned:
    """Join a numeric process to a numeric record."""
    return Conditioned.serving[type(process)](process, record)


def bind_all(pairs: Iterable[tuple[Process, Observations]]) -> list[Conditioned]:
    """Join each process to its record, and link the sequences that feed one another."""
    each = [bind(process, record) for process, record in pairs]
    for index, one in enumerate(each):
        one.link(each[index : index + MAX_COUPLED])
    return each


def leading(each: Iterable[Conditioned]) -> list[Conditioned]:
    """Return the sequences that stand alone, and the first of those that are linked."""
    return [one for one in each if not one.linked or one.linked[0] is one]


def simulate_all(
    each: Iterable[Conditioned], rng: Generator, burn_in: float = 0, limit: int | None = None
) -> list:
    """Return new data for every sequence."""
    return [data for one in leading(each) for data in one.simulate_linked(rng, burn_in, limit)]


def tallied(names: tuple[str, ...], counts: Iterable[int]) -> Counter:
    """Label the proposed and accepted counts of some moves."""
    keys = [(name, outcome) for name in names for outcome in ("proposed", "accepted")]
    return Counter(dict(zip(keys, map(int, counts), strict=True)))
