"""The origins of a record's events under one model, and their average over several."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_armapp.analysis.shares import ShareDraws, share_table
from pymc_armapp.core.conditioned import Conditioned
from pymc_armapp.core.protocols import origin_names

#: Each origin, and the share that it is a part of.
ORIGINS = {
    "background": "immigrant",
    "pulse": "immigrant",
    "driven": "immigrant",
    "burst": "ma",
    "triggered": "ar",
    "earlier": "ar",
    "coupling": "coupling",
}
EPISODES = ("pulse", "burst")
_SUMS = np.array([[share == name for name in origin_names(4)] for share in ORIGINS.values()], float)
#: The most cells of a record that episodes are found in, and draws whose every value is shared out.
_CELLS, _DRAWS = 5000, 64
#: Where the latent variables need a chain, each value of the parameters gives this many draws.
_RUN = 8


def _finer(shares: np.ndarray, pulse: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """Split (..., 3 or 4) shares into the origins, given the fractions of two of them."""
    immigrant, ma, ar, *coupling = np.moveaxis(shares, -1, 0)
    parts = {"background": immigrant * (1 - pulse), "pulse": immigrant * pulse, "burst": ma}
    parts |= {
        "triggered": ar * (1 - earlier),
        "earlier": ar * earlier,
        "coupling": sum(coupling, 0 * ma),
    }
    return np.stack([parts.get(name, 0 * ma) for name in ORIGINS], axis=-1)


def cell_starts(sizes: Sequence[int]) -> np.ndarray:
    """Return the first value of each cell of some sequences, laid end to end."""
    step, ends = -(-sum(sizes) // _CELLS), np.cumsum([0, *sizes])
    return np.concatenate([np.arange(a, b, step) for a, b in pairwise(ends)])


class Tally(NamedTuple):
    """One model's view of the origins.

    ``by_value`` (values, origins) is what it expects of each value, ``drawn`` (draws, origins) are
    shares from their distribution, and ``spells`` (draws, cells, 2) its pulses and bursts.
    """

    by_value: np.ndarray
    drawn: np.ndarray
    spells: np.ndarray

    @classmethod
    def of(
        cls,
        draws: Sequence[Sequence[Conditioned]],
        count: int,
        rng: np.random.Generator,
        centre: Sequence[Conditioned] | None = None,
    ) -> "Tally":
        """Draw the shares ``count`` times. The expected values are those at any ``centre``."""
        chained = any(one.has_latents and one.why_no_block() for one in draws[0])
        used = min(len(draws), _DRAWS, -(-count // _RUN) if chained else count)
        starts = cell_starts([len(one.record.values) for one in draws[0]])

        def expected(one: Conditioned, latents: int) -> np.ndarray:
            rows = _finer(one.expected_origins(latents, rng), *one.finer_origins().T)
            rows[: one.unscored] = 0
            return rows

        total, drawn, spells = np.zeros(()), [], []
        for index in np.linspace(0, len(draws) - 1, used).astype(int):
            each = [expected(one, _RUN) for one in draws[index]]
            rows = np.concatenate(each)
            total = total + rows / used
            spells.append(np.add.reduceat(rows[:, [[*ORIGINS].index(k) for k in EPISODES]], starts))
            pairs = zip(draws[index], each, strict=True)
            drawn.append(
                sum(_drawn(one, own.sum(axis=0), -(-count // used), rng) for one, own in pairs)
            )
        if centre is not None:
            total = np.concatenate([expected(one, count) for one in centre])
        if not np.all((totals := np.concatenate(drawn)).sum(axis=1) > 0):
            raise ValueError("There are no scored events to share out.")
        shares = totals / totals.sum(axis=1, keepdims=True)
        return cls(np.asarray(total, np.float32), shares, np.array(spells, np.float32))


def _drawn(
    one: Conditioned, expected: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Return (count, origins): draws of a sequence's number of events of each origin."""
    named = dict(zip(ORIGINS, expected, strict=True))
    whole = dict(zip(origin_names(4), np.maximum(expected @ _SUMS, 1e-300), strict=True))
    totals = np.array([one.origins_given(latent, rng)[1] for latent in one.draws(count, rng)])
    return _finer(totals, named["pulse"] / whole["immigrant"], named["earlier"] / whole["ar"])


class Average(NamedTuple):
    """Some tallies and their weights. Only if series are ``coupled`` is that origin listed."""

    tallies: Sequence[Tally]
    weights: np.ndarray
    coupled: bool

    def among(self, positions: Sequence[int]) -> "Average":
        """Return the average of some of the tallies. Those of next to no weight count alike."""
        weights = self.weights[list(positions)] + 1e-300
        return Average([self.tallies[i] for i in positions], weights / weights.sum(), self.coupled)

    def _columns(self, finer: bool) -> pd.DataFrame:
        """Return the matrix from the origins to the rows of a table."""
        if finer:
            return pd.DataFrame(np.eye(len(ORIGINS)), columns=[*ORIGINS]).iloc[
                :, : 6 + self.coupled
            ]
        sums = _SUMS.copy()
        sums[-1, 2] = not self.coupled  # other series' offspring are then AR offspring
        return pd.DataFrame(sums[:, : 3 + self.coupled], columns=origin_names(3 + self.coupled))

    def by_value(self) -> pd.DataFrame:
        """Return each value's expected number from each share's origin."""
        columns, pairs = self._columns(False), [*zip(self.tallies, self.weights, strict=True)]
        rows = sum(weight * tally.by_value @ columns.to_numpy() for tally, weight in pairs)
        return pd.DataFrame(rows * self._scored[:, None], columns=columns.columns)

    @property
    def _scored(self) -> np.ndarray:
        """Whether all the models speak of each value. None does of those that it conditions on."""
        return np.all([tally.by_value.any(axis=1) for tally in self.tallies], axis=0)

    def table(self, finer: bool = False) -> pd.DataFrame:
        """Return the shares or the ``finer`` origins, with their intervals."""
        columns, kept = self._columns(finer), self._scored
        sums = (tally.by_value[kept].sum(axis=0, dtype=float) for tally in self.tallies)
        found = [
            ShareDraws(total / total.sum() @ columns.to_numpy(), tally.drawn @ columns.to_numpy())
            for tally, total in zip(self.tallies, sums, strict=True)
        ]
        return share_table(
            found, list(self.weights), index=pd.Index(columns.columns, name="origin")
        )
