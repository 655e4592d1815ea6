"""What the moves, the filter and the simulation do differently when immigrants are not events.

The immigrants could be anywhere, so the moves and the filter first draw a Poisson process of
candidates. It is independent of the state, and each candidate is weighted by the baseline over
the candidates' own rate, which leaves the result exact.
"""

import numpy as np
from numpy.random import Generator

from pymc_armapp.baselines import Baseline, rate_at
from pymc_armapp.core.conditioned import tallied
from pymc_armapp.core.process import Latent
from pymc_armapp.core.protocols import PARTICLES
from pymc_armapp.data.limits import check_limit
from pymc_armapp.point_process.algorithms import formulas
from pymc_armapp.point_process.algorithms.arrivals import Envelope
from pymc_armapp.point_process.algorithms.filtering import Timeline
from pymc_armapp.point_process.algorithms.moves import Mover, log_of
from pymc_armapp.point_process.algorithms.simulation import BACKGROUND, Generation, Simulation
from pymc_armapp.point_process.loops import birth_death
from pymc_armapp.point_process.model.excitation import Excitation
from pymc_armapp.point_process.model.exposure import exposed
from pymc_armapp.point_process.model.intensity import IMMIGRANT_AR, MA
from pymc_armapp.point_process.model.observations import EventObservations
from pymc_armapp.point_process.model.process import PointProcess

MAX_CANDIDATES = 5_000_000
#: Candidates crowd towards the end of each gap, down to this share of its length.
_CLOSEST = 1e-4
_OF_IMMIGRANTS = (MA, IMMIGRANT_AR)


def _rate(process: PointProcess, record: EventObservations, times: np.ndarray) -> np.ndarray:
    return rate_at(process.baseline, times) * exposed(record.gaps, times)


def _possible_parents(process: PointProcess, record: EventObservations) -> np.ndarray:
    """Return hidden immigrants that can account for the events, in order of time."""
    times = record.times[record.times > record.start]
    # One for each event, at the median of the delays that fit in the window.
    excitation = Excitation(process.laws["ma"], times, times)
    delays = formulas.delays(excitation, formulas.parent_cdf(excitation, times - record.start) / 2)
    parents = np.clip(times - delays, record.start, np.nextafter(times, -np.inf))
    if record.gaps is not None:
        # One in a gap moves to its end, or if that is its child's time, to its start.
        gap = np.minimum(
            np.searchsorted(record.gap_pairs[:, 1], parents), len(record.gap_pairs) - 1
        )
        start, end = record.gap_pairs[gap].T
        parents = np.where(
            exposed(record.gaps, parents), parents, np.where(end < times, end, start)
        )
    if not (rate_at(process.baseline, parents) > 0).all():
        edges = Envelope.over(process.baseline, record.start, record.end).edges
        parents = np.append(parents, (edges[:-1] + edges[1:]) / 2)
        parents = parents[_rate(process, record, parents) > 0]
    return np.sort(parents)


class Candidates:
    """A Poisson process of possible hidden immigrants, dense just before each event.

    Its rate is ``spread`` times the envelope, plus ``crowd`` points in each gap.
    """

    def __init__(
        self, baseline: Baseline, record: EventObservations, spread: float, crowd: float
    ) -> None:
        self.envelope = Envelope.over(baseline, record.start, record.end)
        self.edges = np.unique(np.concatenate([[record.start], record.times, [record.end]]))
        self.spread, self.crowd = spread, crowd
        expected = spread * self.envelope.total + crowd * len(self.edges)
        check_limit("candidate immigrants", expected, MAX_CANDIDATES, "Keep mu smaller.")

    def draw(self, rng: Generator) -> np.ndarray:
        """Draw candidates, unsorted."""
        gap = np.repeat(
            np.arange(len(self.edges) - 1), rng.poisson(self.crowd, len(self.edges) - 1)
        )
        shares = _CLOSEST * np.expm1(rng.random(len(gap)) * np.log1p(1 / _CLOSEST))
        crowded = self.edges[gap + 1] - shares * np.diff(self.edges)[gap]
        return np.concatenate([self.envelope.draw(self.spread, rng), crowded])

    def rate(self, times: np.ndarray) -> np.ndarray:
        """Return the candidates' rate."""
        gap = np.searchsorted(self.edges[1:-1], times, side="right")
        softened = self.edges[gap + 1] - times + _CLOSEST * np.diff(self.edges)[gap]
        crowded = self.crowd / (softened * np.log1p(1 / _CLOSEST))
        return self.spread * self.envelope.at(times) + crowded


class HiddenMover(Mover):
    """Moves that add, remove and shift times."""

    @staticmethod
    def first_state(process: PointProcess, record: EventObservations) -> Latent:
        times = _possible_parents(process, record)
        latent = {
            name: np.ones(len(times) if spec.padded else spec.size)
            for name, spec in process.latent_specs(record).items()
        }
        return latent | {"immigrants": times}

    def move_immigrants(self, uniform: bool, sweeps: int) -> None:
        self.place(uniform, sweeps)
        self.shift()

    def _with_newcomers(
        self, times: np.ndarray, heirs: np.ndarray | None = None
    ) -> tuple[dict, np.ndarray]:
        """Merge new times into the immigrants; return the excitations and each one's place.

        The newcomers take the marks of ``heirs``, or else fresh ones.
        """
        excitations = self.process.excitations(self.record, self.latent)
        merged = np.concatenate([excitations[MA].times, times])
        order, members = np.argsort(merged), {}
        for name in filter(excitations.__contains__, _OF_IMMIGRANTS):
            law, sizes = excitations[name].law, excitations[name].sizes
            if sizes is not None:
                new = (
                    formulas.draw_marks(law, len(times), self.rng)
                    if heirs is None
                    else sizes[heirs]
                )
                sizes = np.concatenate([sizes, new])
            members[name] = Excitation(law, merged, merged, sizes).take(order)
        return members, np.argsort(order)

    def _hidden_pool(
        self, members: dict[str, Excitation], old: np.ndarray, proposal: float | np.ndarray = 1.0
    ) -> birth_death.Pool:
        times = members[MA].times
        present = np.zeros(len(times), bool)
        present[old] = True
        odds = _rate(self.process, self.record, times) / proposal
        return self.pool(members, log_of(odds), present)

    def _keep(self, members: dict[str, Excitation], present: np.ndarray) -> None:
        self.latent["immigrants"] = members[MA].times[present]
        self.latent.update({k: b.sizes[present] for k, b in members.items() if b.sizes is not None})

    def place(self, uniform: bool, sweeps: int) -> None:
        """Add and remove hidden immigrants.

        The default joins them to a Poisson process of absent candidates and sweeps the lot. The
        candidates are independent of the state, so drawing them afresh is a Gibbs step.
        """
        record = self.record
        count = len(self.process.excitations(record, self.latent)[MA].times)
        if uniform:
            moves = sweeps * max(len(record.times), 10)
            members, places = self._with_newcomers(
                self.rng.uniform(record.start, record.end, moves)
            )
            pool = self._hidden_pool(members, places[:count], 1 / self.span)
            self._toggle(pool, sweeps, moves, places[count:])
        else:
            candidates = Candidates(self.process.baseline, record, spread=2.0, crowd=1.0)
            members, places = self._with_newcomers(candidates.draw(self.rng))
            pool = self._hidden_pool(members, places[:count], candidates.rate(members[MA].times))
            self._toggle(pool, sweeps, None)
        self._keep(members, pool.present)

    def shift(self) -> None:
        """Offer each hidden immigrant a nearby time, at a random multiple of the mean gap."""
        record, times = self.record, self.latent["immigrants"]
        steps = self.span / (len(record.times) + 1) * 10 ** self.rng.uniform(-3, 1, len(times))
        shifted = times + steps * self.rng.standard_normal(len(times))
        movers = np.flatnonzero((shifted >= record.start) & (shifted <= record.end))
        members, places = self._with_newcomers(shifted[movers], movers)
        pool = self._hidden_pool(members, places[: len(times)])
        order = self.rng.permutation(len(movers))  # it must not depend on the state
        old, new = places[movers][order], places[len(times) :][order]
        accepted = birth_death.swap(pool, old, new, self.rng.random(len(old)))
        self.tally.update(tallied(("shift",), (len(times), accepted)))
        self._keep(members, pool.present)


class HiddenTimeline(Timeline):
    """A filter whose particles pick among candidates."""

    def _candidates(self, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
        pool = Candidates(self.process.baseline, self.record, spread=30.0, crowd=30.0)
        times = np.sort(pool.draw(rng))
        times = times[(times < self.record.end) & exposed(self.record.gaps, times)]
        return times, rate_at(self.process.baseline, times) / pool.rate(times)

    def _groups(self, size: int) -> int:
        # The particles of one filter share its candidates, so only more filters help.
        return -(-size // PARTICLES)

    def _copies(self) -> int:
        return 2


class HiddenSimulation(Simulation):
    """A simulation that keeps the background's events in place of the immigrants."""

    def _add_immigrants(self) -> tuple[Generation, None]:
        background = self.paths * self.process.immigration.background * (self.end - self.start)
        times = self._immigrants(background)
        immigrants = Generation(times, times, times, self._scatter(len(times)), times, None)
        strays = self.rng.uniform(self.start, self.end, self.rng.poisson(background))
        self._add(self._recorded(strays), BACKGROUND)
        return immigrants, None
