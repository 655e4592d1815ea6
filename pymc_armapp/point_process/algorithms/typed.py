"""What simulation and the analyses add for events of several types."""

from collections.abc import Callable
from typing import Self

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.random import Generator

from pymc_armapp.backend.aliases import Array, Scalar
from pymc_armapp.backend.trees import follows_parent, numeric
from pymc_armapp.baselines import Baseline, Seeded, factors_of, rate_at
from pymc_armapp.core.process import Latent
from pymc_armapp.core.protocols import Binned, Moments, OfTypes, RawResiduals
from pymc_armapp.data.messages import listing
from pymc_armapp.data.types import Names
from pymc_armapp.point_process.algorithms import exact, formulas
from pymc_armapp.point_process.algorithms.ancestry import Rates
from pymc_armapp.point_process.algorithms.conditioned import ConditionedEvents
from pymc_armapp.point_process.algorithms.filtering import Timeline
from pymc_armapp.point_process.algorithms.simulation import Simulation
from pymc_armapp.point_process.loops.particles import SURVIVAL
from pymc_armapp.point_process.model.excitation import Excitation
from pymc_armapp.point_process.model.intensity import AR, MA
from pymc_armapp.point_process.model.links import Links, TypedParents
from pymc_armapp.point_process.model.typed import ByType, TypedObservations, TypedProcess

#: A type with fewer events than this says little about its links.
_RARE = 10
#: A silence at either end of a type's record is reported from this many times its longest gap.
_SILENT = 4.0
_ONE_TYPE = "This is for a process of one type. For several, see ap.mean_intensity and ap.network."
_split = numeric(lambda links: links.split)


@numeric
def _offspring_by_pair(
    parents: TypedParents, times: Array, types: Array, credit: Array, span: Scalar
) -> Array:
    """Return (d, d) expected offspring: the rates are linear in each entry of the matrix."""
    matrix = parents.law.matrix
    return matrix * pt.grad((credit * parents.intensity(times, span, types)).sum(), matrix)


def _by_type(baseline: Baseline) -> ByType:
    own = baseline.baseline if isinstance(baseline, Seeded) else baseline
    assert isinstance(own, ByType)
    return own


class TypedSimulation(Simulation):
    """A simulation that draws each new event's type, once its time and its parent are known."""

    def _in_proportion(self, weights_of: Callable[[np.ndarray], np.ndarray], n: int) -> np.ndarray:
        """Draw n types by their weights, with only one type's weights held at a time."""
        types, total = np.zeros(n, np.int64), np.zeros(n)
        for code in range(len(_by_type(self.process.baseline).levels)):
            total += (weights := weights_of(np.full(n, code)))
            types[self.rng.random(n) * total < weights] = code
        return types

    def _types(
        self, times: np.ndarray, parents: Excitation | None = None, parent: np.ndarray | None = None
    ) -> np.ndarray:
        if not isinstance(parents, TypedParents):
            baseline = _by_type(self.process.baseline)
            return self._in_proportion(lambda own: rate_at(baseline, times, own), len(times))
        if parents.law.pairwise:
            lags = np.maximum(times - parents.times[parent], 1e-300)
            return self._in_proportion(
                lambda own: formulas.density(parents, parent, lags, own), len(times)
            )
        # Each parent type's distribution function gets a unit interval of its own.
        count, own = parents.law.count, parents.types[parent]
        edges = np.minimum(_split(parents.law).T.cumsum(axis=1), 1) + np.arange(count)[:, None]
        places = np.searchsorted(edges.ravel(), own + self.rng.random(len(times)), "right")
        return np.clip(places - own * count, 0, count - 1)


class TypedMoments(Moments):
    """The mean rate of each type, in the steady state."""

    def __init__(self, process: TypedProcess) -> None:
        baseline, ma, ar = _by_type(process.baseline), process.ma, process.ar
        if not baseline.steady or follows_parent(process):
            raise ValueError("Mean rates need a constant `mu`, and no `productivity`.")
        if ar is not None and ar.growth() >= 1:
            raise ValueError(
                f"The spectral radius of eta is {ar.growth():.3g}, so there is no steady state."
            )
        codes = np.arange(len(baseline.levels))
        mean = rate_at(baseline, np.zeros(len(codes)), codes)
        mean = mean if ma is None else mean + ma.matrix @ mean
        identity = np.eye(len(codes))
        self.mean = mean if ar is None else np.linalg.solve(identity - ar.ratio * ar.matrix, mean)

    def spectrum(self, omega: np.ndarray) -> np.ndarray:
        raise TypeError(_ONE_TYPE)

    def palm(self, lags: np.ndarray, rtol: float) -> np.ndarray:
        raise TypeError(_ONE_TYPE)

    def binned_covariance(self, width: float, nlags: int, rtol: float) -> np.ndarray:
        raise TypeError(_ONE_TYPE)


class ConditionedTypes(ConditionedEvents, OfTypes, process=TypedProcess):
    """A process of several types, and a record of events."""

    process: TypedProcess
    record: TypedObservations

    def __init__(self, process: TypedProcess, record: TypedObservations) -> None:
        super().__init__(process, record)
        self.variant = self.variant._replace(simulation=TypedSimulation)

    def of_types(self, question: str) -> Self:
        return self

    @property
    def type_names(self) -> Names:
        return self.record.names

    def links(self) -> np.ndarray:
        ar = self.process.ar
        if ar is None:
            return np.zeros((len(self.type_names),) * 2)
        return ar.matrix * (1.0 if follows_parent(ar.ratio) else ar.ratio)

    def _totals(self, values: np.ndarray) -> np.ndarray:
        """Add up one value an event over the scored events of each type."""
        first = self.record.skipped
        return np.bincount(self.record.types[first:], values[first:], len(self.type_names))

    def link_reach(self, drop: float, rng: Generator) -> np.ndarray:
        record, ar, count = self.record, self.process.ar, len(self.type_names)
        if ar is None:
            return np.zeros((count, count))
        rates = Rates.given(self.process, record, self.draws(1, rng)[0])
        everyone, span = rates.excitations[AR], record.end - record.start
        everyone = everyone.replace(law=ar.replace(matrix=np.ones((count, count))))
        # One event's worth of information keeps the bound of an empty type finite.
        slope, curvature = np.zeros((count, count)), np.ones((count, count))
        for own in everyone.groups():
            parents, column = everyone.take(own), record.types[own[0]]
            terms = rates.credit * formulas.excited(parents, record.times, span, record.types)
            due = (
                formulas.due(parents, record.end, self.process.exposure(record), span).sum() / count
            )
            slope[:, column] = np.minimum(self._totals(terms) - due, 0)
            curvature[:, column] += self._totals(terms**2)
        return 2 * drop / (np.sqrt(slope**2 + 2 * curvature * drop) - slope)

    def origins_by_type(self, latent: Latent, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
        record, count = self.record, len(self.type_names)
        rates = Rates.given(self.process, record, latent)
        credit = rates.credit * (np.arange(len(record.times)) >= record.skipped)
        where = record.times, record.types, credit, record.end - record.start
        kinds = (rng.random((len(credit), 1)) > rates.kinds[:, :2].cumsum(axis=1)).sum(axis=1)
        expected, drawn = np.zeros((2, count, 3, count))
        expected[:, 0] = np.diag(self._totals(rates.kinds[:, 0]))
        for kind, name in enumerate((None, MA, AR)):
            if name in rates.excitations:
                expected[:, kind] = _offspring_by_pair(rates.excitations[name], *where)
            weights = np.maximum(expected[:, kind], 1e-300)
            shares = weights / weights.sum(axis=1, keepdims=True)
            drawn[:, kind] = rng.multinomial(self._totals(kinds == kind).astype(int), shares)
        return expected, drawn

    def _from_bursts(self, timeline: Timeline) -> Callable[[int], np.ndarray] | None:
        """Return each type's expected MA offspring in each step, where the filter is exact."""
        process, record, ma = self.process, self.record, self.process.ma
        if not process.latent_specs(record):
            return lambda code: np.zeros(len(timeline.times))
        if ma is None or process.why_inexact(record):
            return None
        lost = []
        for chain in process.chains():
            if (table := exact.filtered(chain, record, timeline.times, timeline.event)) is None:
                return None
            lost.append(-table[:, SURVIVAL])
        return lambda code: lost[code] if ma.shares is None else ma.shares[code] * lost[0]

    def raw_residuals(self, rng: Generator, particles: int, carried: float) -> RawResiduals:
        """Return the gaps in each type's own rescaled time, one type after another.

        Without an exact filter they are the gaps between all the events, whatever their types.
        """
        record, timeline = self.record, Timeline(self.process, self.record, np.zeros(0))
        if not np.isfinite(self.log_marginal()) or not (bursts := self._from_bursts(timeline)):
            return super().raw_residuals(rng, particles, carried)
        known, baseline = timeline.intensity, _by_type(self.process.baseline)
        first, pieces = timeline.extra[0] + 1, []
        for code in range(len(self.type_names)):
            parts = {
                name: own.replace(law=own.law.towards(code))
                for name, own in known.excitations.items()
                if isinstance(own.law, Links)
            }
            own = known.replace(parentless=baseline.only(code), excitations=parts)
            event = np.asarray(timeline.types)[first:] == code
            expected = (timeline.expected(own) + bursts(code))[first:]
            gaps = np.bincount(np.cumsum(event) - event, expected)
            # A window that opens at the first event shows no gap before it.
            gaps = gaps[int(event[0] and timeline.times[first] == record.cut) :]
            gaps[0] += carried
            pieces.append(gaps[:-1])
            carried = gaps[-1]
        values = np.concatenate(pieces)
        return RawResiduals(values, -np.expm1(-values), carried)

    def remarks(self, data: object) -> list[str]:
        record, rare, silent = self.record, [], []
        times = pd.Series(record.values).groupby(record.types[record.skipped :])
        for code, name in enumerate(self.type_names):
            own = times.get_group(code).to_numpy() if code in times.groups else np.zeros(0)
            if len(own) < _RARE:
                rare.append(name)
            elif max(own[0] - record.cut, record.end - own[-1]) > _SILENT * np.diff(own).max():
                silent.append(name)
        notes = {
            f"Under {_RARE} events are of the type(s) {listing(rare)}, so the data say little "
            "about those links.": rare,
            f"The type(s) {listing(silent)} start late or end early. If they were not recorded all "
            "along, their links are distorted: fit a window in which every type was.": silent,
        }
        return super().remarks(data) + [note for note, names in notes.items() if names]

    def immigration_factors(self) -> list[Baseline]:
        baseline = _by_type(self.process.baseline)
        shared = len(baseline.shapes) == 1 and np.isclose(baseline.levels.sum(), 1)
        return factors_of(baseline.shapes[0]) if shared else [baseline]

    def moments(self) -> Moments:
        return TypedMoments(self.process)

    def binned(self, width: float, p: int | None, q: int | None) -> Binned:
        raise TypeError(_ONE_TYPE)
