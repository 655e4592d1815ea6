"""Each event's kind and parent, averaged over parameters and latent states."""

from typing import Any

import numpy as np
from scipy import sparse

from pymc_armapp.engine.points import exact, formulas
from pymc_armapp.graph.brood import Brood
from pymc_armapp.graph.ops import Pairs
from pymc_armapp.numerics.parents import contenders
from pymc_armapp.tensors.parts import numeric

#: A parent less likely than this in one draw is not tallied.
_NEGLIGIBLE = 1e-3
_unparented = numeric(lambda process, record: process.unparented_rate(record, record.times))
_decreasing = numeric(lambda brood, span: np.bool_(brood._exponentials(span) is not None))


class Ancestry:
    """A running tally over one record."""

    def __init__(self, record: Any) -> None:
        n = len(record.times)
        self.record, self.span, self.rounds = record, record.end - record.start, 0
        self.kinds, self.orphan, self.parents = (
            np.zeros((n, 3)),
            np.zeros(n),
            sparse.csr_array((n, n)),
        )

    def _tally(self, brood: Brood, events: np.ndarray, credit: np.ndarray) -> sparse.csr_array:
        """Return each pair's probability, where ``events`` numbers the brood's parents."""
        times, weights = np.array(self.record.times), np.array(formulas.weights(brood))
        if _decreasing(brood, self.span):
            source, target = contenders(np.array(brood.times), weights, times)
        else:
            source, target = Pairs().call(brood.times, times, formulas.reach(brood, self.span))
        density = formulas.parent_pdf(brood.take(source), times[target] - brood.times[source])
        chance = weights[source] * density * credit[target]
        kept = chance > _NEGLIGIBLE
        return sparse.csr_array(
            (chance[kept], (target[kept], events[source[kept]])), self.parents.shape
        )

    def add(self, series: Any, draws: int, rng: np.random.Generator) -> None:
        """Add one value of the parameters."""
        process, record, n = series.process, self.record, len(self.record.times)
        latents, immigration = process.slots(record), process.immigration
        states = series.draws(draws, rng) if latents else [{}]
        unparented, kinds = _unparented(process, record), np.zeros((n, 3))
        fixed_credit, fixed_rate = np.zeros(n), None
        for latent in states:
            broods = process.broods(record, latent)
            fixed = broods.pop("ar_marks") if "ar_marks" in broods.keys() - latents.keys() else None
            if fixed_rate is None:
                fixed_rate = (
                    np.zeros(n) if fixed is None else formulas.rate(fixed, record.times, self.span)
                )
            rates = {
                name: formulas.rate(brood, record.times, self.span)
                for name, brood in broods.items()
            }
            total = sum(rates.values(), unparented + fixed_rate)
            offspring, immigrants = np.ones(n, bool), np.zeros(0, int)
            if process.tracks_immigrants(record):
                stored = immigration.stored(record, latent)
                offspring, immigrants = (
                    immigration.offspring(record, stored),
                    immigration.locate(record, stored).index,
                )
            if not (total[offspring] > 0).all():
                raise ValueError(
                    "The events are impossible under this process: one has no possible parent."
                )
            credit = offspring / np.where(offspring, total, 1) / len(states)
            ma = rates.get("ma_marks", 0.0)
            alone = ~offspring / len(states) + unparented * credit
            kinds += np.column_stack([alone, ma * credit, (total - unparented - ma) * credit])
            self.orphan += alone
            for name, brood in broods.items():
                if name != "ar_marks" and immigration.hidden:
                    self.orphan += rates[name] * credit
                else:
                    events = np.arange(n) if name == "ar_marks" else immigrants
                    self.parents += self._tally(brood, events, credit * len(states)) / len(states)
            fixed_credit += credit
        if fixed is not None:
            self.parents += self._tally(fixed, np.arange(n), fixed_credit)
        summed = latents and not immigration.hidden and not process.why_inexact(record)
        shares = exact.shares(process, record) if summed else None
        self.kinds += kinds if shares is None else shares
        self.rounds += 1

    def result(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the scored events' kinds (n, 3), likeliest parents, and those parents' chances."""
        n = len(self.record.values)
        skipped = len(self.record.times) - n
        if n == 0:
            return np.zeros((0, 3)), np.zeros(0, int), np.zeros(0)
        rows = self.parents[skipped:]
        best, chance = np.ravel(rows.argmax(axis=1)), rows.max(axis=1).toarray().ravel()
        orphan = self.orphan[skipped:]
        parent = np.where((orphan >= chance) | (best < skipped), -1, best - skipped)
        return self.kinds[skipped:] / self.rounds, parent, np.maximum(chance, orphan) / self.rounds
