"""Each event's kind and parent, averaged over parameters and latent states.

Given a latent state, an event's parent is one of the earlier sources, with a chance in proportion
to that source's term of the intensity. The tally holds the kinds (n, 3) and a sparse matrix (n, n)
of child by parent.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self, cast

import numpy as np
import scipy

from pymc_armapp.backend.trees import numeric
from pymc_armapp.core.conditioned import Conditioned
from pymc_armapp.core.process import Latent
from pymc_armapp.point_process.algorithms import exact, formulas
from pymc_armapp.point_process.loops.parents import contenders
from pymc_armapp.point_process.model.excitation import Excitation
from pymc_armapp.point_process.model.intensity import AR, EARLIER, MA, PARENTLESS
from pymc_armapp.point_process.model.observations import EventObservations
from pymc_armapp.point_process.model.ops import Pairs
from pymc_armapp.point_process.model.process import PointProcess

#: A parent less likely than this in one draw is not tallied.
_NEGLIGIBLE = 1e-3
#: The latest sources that are always tallied, since their weights vary between latent states.
_RECENT = 24
IMPOSSIBLE = "The events are impossible under this process: one has no possible parent."
_decreasing = numeric(lambda excitation, span: np.bool_(excitation._exponentials(span) is not None))


def _terms(
    excitation: Excitation, record: EventObservations, source: np.ndarray, target: np.ndarray
) -> np.ndarray:
    """Return what some parents add to the rates at some events, pair by pair."""
    lags = record.times[target] - excitation.times[source]
    types = None if record.types is None else record.types[target]
    return formulas.weights(excitation)[source] * formulas.density(excitation, source, lags, types)


@dataclass
class Rates:
    """What could have caused each event, given a latent state.

    ``of`` holds each cause's rate at the events, and ``credit`` one over their total, or 0 at an
    immigrant. ``immigrants`` are positions, or None if they are not events.
    """

    excitations: dict[str, Excitation]
    of: dict[str, np.ndarray]
    credit: np.ndarray
    immigrants: np.ndarray | None

    @classmethod
    def given(
        cls,
        process: PointProcess,
        record: EventObservations,
        latent: Latent,
        known: Mapping[str, np.ndarray] | None = None,
    ) -> Self:
        """Work out the rates, but for those that are ``known`` from another state."""
        intensity, known = process.offspring_intensity(record, latent), dict(known or {})
        rates = formulas.by_cause(intensity.without(*known), record.times, record.types) | known
        total = sum((rates[name] for name in intensity.excitations), rates[PARENTLESS])
        offspring = process.offspring(record, latent)
        immigrants = process.immigrants(record, latent).events if process.ma else None
        if not (total[offspring] > 0).all():
            raise ValueError(IMPOSSIBLE)
        credit = offspring / np.where(offspring, total, 1)
        return cls(intensity.excitations, rates, credit, immigrants)

    @cached_property
    def kinds(self) -> np.ndarray:
        """(events, 3): the probabilities of being an immigrant, an MA and an AR offspring."""
        alone = (self.credit == 0) + self.of[PARENTLESS] * self.credit
        ar = sum(self.of[name] for name in self.excitations if name != MA)
        return np.column_stack([alone, self.of.get(MA, 0) * self.credit, ar * self.credit])

    def parents(self, name: str) -> np.ndarray | None:
        """Return the positions of an excitation's parents; None if they are not events."""
        if name == EARLIER:
            return None
        return np.arange(len(self.credit)) if name == AR else self.immigrants

    def draw_parent(
        self, event: int, record: EventObservations, rng: np.random.Generator
    ) -> tuple[int, int]:
        """Draw an event's kind, as a column of `kinds`, and its parent's position or -1."""
        names = list(self.excitations)
        chances = np.array([self.kinds[event, 0], *(self.of[name][event] for name in names)])
        chances[1:] *= self.credit[event]
        if (choice := rng.choice(len(chances), p=chances / chances.sum())) == 0:
            return 0, -1
        name = names[choice - 1]
        kind, excitation = 1 if name == MA else 2, self.excitations[name]
        if (events := self.parents(name)) is None:
            return kind, -1
        source = np.flatnonzero(excitation.times < record.times[event])
        terms = _terms(excitation, record, source, np.full(len(source), event))
        return kind, int(events[rng.choice(len(terms), p=terms / terms.sum())])


def _largest(rows: scipy.sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Return the column and the value of each row's largest entry; zeros for an empty row."""
    sizes = np.diff(rows.indptr)
    column, value = np.zeros(len(sizes), int), np.zeros(len(sizes))
    if len(starts := rows.indptr[:-1][sizes > 0]):
        value[sizes > 0] = np.maximum.reduceat(rows.data, starts)
        tops = np.where(rows.data == np.repeat(value, sizes), rows.indices, rows.shape[1])
        column[sizes > 0] = np.minimum.reduceat(tops, starts)
    return column, value


class Ancestry:
    """A running tally over one record.

    An AR part that no latent variable enters is added last, for the pairs that can then still win.
    """

    def __init__(self, record: EventObservations) -> None:
        n = len(record.times)
        self.record, self.span, self.rounds = record, record.end - record.start, 0
        self.kinds = np.zeros((n, 3))
        self.orphan = np.zeros(n)
        self.parents = scipy.sparse.csr_array((n, n))
        self.deferred: list[tuple[Excitation, np.ndarray]] = []

    def _contenders(self, excitation: Excitation, recent: int) -> tuple[np.ndarray, np.ndarray]:
        times = np.array(self.record.times)
        if not (excitation.law.kernel.falling and _decreasing(excitation, self.span)):
            return Pairs().call(excitation.times, times, formulas.reach(excitation, self.span))
        weights = np.array(formulas.weights(excitation))
        return contenders(np.array(excitation.times), weights, times, recent)

    def _tally(
        self, excitation: Excitation, events: np.ndarray, credit: np.ndarray, recent: int = _RECENT
    ) -> scipy.sparse.csr_array:
        """Return each pair's probability, where ``events`` numbers the excitation's parents."""
        pairs = scipy.sparse.csr_array(self.parents.shape)
        for own in excitation.groups():
            source, target = self._contenders(group := excitation.take(own), recent)
            chance = credit[target] * _terms(group, self.record, source, target)
            kept = chance > _NEGLIGIBLE
            places = target[kept], events[own][source[kept]]
            pairs += scipy.sparse.csr_array((chance[kept], places), pairs.shape)
        return pairs

    def add(self, one: Conditioned, draws: int, rng: np.random.Generator) -> None:
        """Add one value of the parameters. Latent states are drawn only if they must be."""
        process, record = cast(PointProcess, one.process), self.record
        self.rounds += 1
        if not (one.has_latents and (found := exact.descent(process, record, _NEGLIGIBLE))):
            self._add_states(process, one.draws(draws if one.has_latents else 1, rng))
            return
        self.kinds += found.shares
        self.orphan += found.shares[:, 0]
        self.parents += found.ma_parents
        if (cause := process.excitations(record, {}).get(EARLIER)) is not None:
            self.orphan += found.credit * formulas.excited(cause, record.times, self.span)
        if process.ar is not None:
            self.deferred.append((process.excitations(record, {})[AR], found.credit))

    def _add_states(self, process: PointProcess, states: list[Latent]) -> None:
        record, n = self.record, len(self.record.times)
        latents = process.latent_specs(record)
        kinds, fixed_credit = np.zeros((n, 3)), np.zeros(n)
        fixed: dict[str, np.ndarray] = {}  # the rate that no latent variable enters
        for latent in states:
            rates = Rates.given(process, record, latent, fixed)
            kinds += rates.kinds / len(states)
            self.orphan += rates.kinds[:, 0] / len(states)
            for name, excitation in rates.excitations.items():
                if name == AR and name not in latents:
                    fixed[name] = rates.of[name]
                    fixed_credit += rates.credit / len(states)
                elif (events := rates.parents(name)) is None:
                    self.orphan += rates.of[name] * rates.credit / len(states)
                else:
                    self.parents += self._tally(excitation, events, rates.credit) / len(states)
        if fixed:
            self.deferred.append((rates.excitations[AR], fixed_credit))
        shares = exact.shares(process, record) if latents else None
        self.kinds += kinds if shares is None else shares

    def _with_deferred(self) -> scipy.sparse.csr_array:
        everyone = np.arange(len(self.orphan))
        pairs = sum(
            (self._tally(one, everyone, own, 0) for one, own in self.deferred), self.parents
        )
        pairs = pairs * 1e-200 + self.parents  # the places are wanted, and a zero would lose them
        target = np.repeat(everyone, np.diff(pairs.indptr))
        for excitation, credit in self.deferred:
            pairs.data += credit[target] * _terms(excitation, self.record, pairs.indices, target)
        return pairs

    def result(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the scored events' kinds (n, 3), likeliest parents, and those parents' chances."""
        n, skipped = len(self.record.values), self.record.skipped
        if n == 0:
            return np.zeros((0, 3)), np.zeros(0, int), np.zeros(0)
        best, chance = (own[skipped:] for own in _largest(self._with_deferred()))
        orphan = self.orphan[skipped:]
        parent = np.where((orphan >= chance) | (best < skipped), -1, best - skipped)
        return self.kinds[skipped:] / self.rounds, parent, np.maximum(chance, orphan) / self.rounds
