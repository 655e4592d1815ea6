"""What the analyses ask of one sequence of events under a process with numeric parameters."""

from collections.abc import Sequence
from functools import partial, reduce
from typing import Self

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import ArrayLike

from pymc_armapp.backend.trees import follows_parent, numeric, walk
from pymc_armapp.baselines import Baseline, Pulses, Seeded, factors_of, rate_at
from pymc_armapp.core.process import Latent
from pymc_armapp.core.protocols import (
    PARTICLES,
    Binned,
    Delays,
    InContinuousTime,
    Moments,
    RawResiduals,
    Terms,
)
from pymc_armapp.data import Events, Length, Moment, as_events
from pymc_armapp.data.gaps import NO_GAPS
from pymc_armapp.data.limits import MAX_EVENTS
from pymc_armapp.data.timetable import closed
from pymc_armapp.point_process.algorithms import exact, formulas
from pymc_armapp.point_process.algorithms.ancestry import Ancestry, Rates
from pymc_armapp.point_process.algorithms.binned import binned
from pymc_armapp.point_process.algorithms.filtering import Filtered
from pymc_armapp.point_process.algorithms.futures import EventForecast
from pymc_armapp.point_process.algorithms.latents import EventLatents
from pymc_armapp.point_process.algorithms.mark_laws import MarkLaw, mark_law
from pymc_armapp.point_process.algorithms.theory.moments import EventMoments
from pymc_armapp.point_process.model.excitation import Excitation
from pymc_armapp.point_process.model.intensity import AR, EARLIER
from pymc_armapp.point_process.model.observations import EventObservations
from pymc_armapp.point_process.model.process import PointProcess

#: A kernel that follows its parent is averaged over this many of the events.
_PARENTS = 32
_mean_cdf = numeric(lambda excitation, lags: excitation.kernel.cdf(lags[:, None]).mean(axis=1))


def _table(data: Events, kinds: np.ndarray, parent: np.ndarray, chance: ArrayLike) -> pd.DataFrame:
    table = pd.DataFrame(kinds, data.index, ["immigrant", "ma", "ar"])
    table.insert(0, "time", data._labels_at(data.times))
    if data.types is not None:
        table.insert(1, "type", data._type_labels)
    rows = pd.array(data.rows[parent], "Int64")
    rows[parent < 0] = pd.NA
    return table.assign(parent=parent, parent_probability=chance, parent_row=rows)


class ConditionedEvents(EventLatents, InContinuousTime, process=PointProcess):
    """A point process and a record of events."""

    def tidy(self, data: object) -> Events:
        window = None if self.record.end is None else self.window
        return data if isinstance(data, Events) else as_events(data, window)

    def record_of(self, data: object) -> EventObservations:
        record = self.record.adopting(self.tidy(data))
        self.process.check_data(record)
        if record.marks is not None and len(record.marks) != len(record.times):
            record.marks = None  # those of other events, which the process does not read
        return record

    def check_axis(self, new: Events, fitted: object) -> None:
        if not isinstance(fitted, Events):
            return
        if new.unit and fitted.unit and new.unit != fitted.unit:
            raise ValueError(
                f"The fit is in units of {fitted.unit!r} and these events in {new.unit!r}. Read "
                f"them with unit={fitted.unit!r}."
            )
        drifts = not self.process.baseline.steady or follows_parent(self.process, 0)
        drifts |= self.process.activity is not None or self.process.earlier is not None
        if drifts and None not in (new.origin, fitted.origin) and new.origin != fitted.origin:
            raise ValueError(
                f"The fit changes with the time since {fitted.origin}, and these events count from "
                f"{new.origin}. Read both periods together, and part them with events.split(date)."
            )

    def on_axis_of(self, simulated: Events, fitted: object) -> Events:
        if isinstance(fitted, Events):
            simulated = simulated._on_axis_of(fitted)
            simulated._set(history=fitted.history)
        return simulated

    def in_continuous_time(self, question: str) -> Self:
        return self

    @property
    def window(self) -> tuple[float, float]:
        return float(self.record.cut), float(self.record.end)

    def filter(self, rng: Generator, particles: int = PARTICLES, times: ArrayLike = ()) -> Filtered:
        """Return what the past says at each event, and at sorted ``times`` in the window."""
        timeline = self.variant.timeline(self.process, self.record, np.asarray(times, float))
        return timeline.filter(particles, rng)

    def terms(self, rng: Generator, particles: int = PARTICLES) -> Terms:
        return Terms(*self.filter(rng, particles)[:2])

    def rates(self, times: np.ndarray, rng: Generator, particles: int) -> np.ndarray:
        return self.filter(rng, particles, times).rates

    def expected_between(self, edges: np.ndarray, rng: Generator, particles: int) -> np.ndarray:
        timeline = self.variant.timeline(self.process, self.record, edges)
        return timeline.expected_between(particles, rng)

    def raw_residuals(self, rng: Generator, particles: int, carried: float) -> RawResiduals:
        """Return the gaps in rescaled time.

        A sequence's quiet end opens the next one's first gap. Were it dropped, the gaps that fit
        inside short windows would be too short.
        """
        filtered, record = self.filter(rng, particles), self.record
        if not np.isfinite(filtered.pointwise).all():
            raise ValueError(
                "The events are impossible under this process, so they have no residuals."
            )
        # A window that opens at the first event shows no gap before it.
        opens = len(record.values) > 0 and record.values[0] == record.cut
        gaps = np.append(filtered.gaps[int(opens) :], filtered.tail)
        gaps[0] += carried
        return RawResiduals(gaps[:-1], -np.expm1(-gaps[:-1]), gaps[-1])

    def _chances(self, latent: Latent) -> np.ndarray:
        return Rates.given(self.process, self.record, latent).kinds[self.record.skipped :]

    def expected_origins(self, draws: int, rng: Generator) -> np.ndarray:
        if not self.has_latents:
            return self._chances({})
        if (shares := exact.shares(self.process, self.record)) is not None:
            return shares[self.record.skipped :]
        return reduce(np.add, map(self._chances, self.draws(draws, rng))) / draws

    def finer_origins(self) -> np.ndarray:
        process, record, found = self.process, self.record, super().finer_origins()
        for pulses in (part for part in walk(process.baseline) if isinstance(part, Pulses)):
            whole = np.maximum(rate_at(process.baseline, record.values, record.types), 1e-300)
            found[:, 0] += rate_at(pulses, record.values) / whole
        if process.earlier is not None:
            plain = process.replace(ar=process.laws["ar"].replace(marks=None))
            rates = formulas.by_cause(plain.intensity(record, {}), record.values)
            found[:, 1] = rates[EARLIER] / np.maximum(rates[EARLIER] + rates[AR], 1e-300)
        return found

    def origins_given(self, latent: Latent, rng: Generator) -> tuple[np.ndarray, ...]:
        chances = self._chances(latent)
        drawn = (rng.random((len(chances), 1)) > chances[:, :2].cumsum(axis=1)).sum(axis=1)
        return chances.sum(axis=0), np.bincount(drawn, minlength=3)

    @classmethod
    def origin_table(
        cls, draws: Sequence[Self], data: Events, each: int, rng: Generator
    ) -> pd.DataFrame:
        ancestry = Ancestry(draws[0].record)
        for one in draws:
            ancestry.add(one, each, rng)
        return _table(data, *ancestry.result())

    def sampled_tree(
        self, data: Events, start: Moment | None, count: int, rng: Generator
    ) -> pd.DataFrame:
        rates = Rates.given(self.process, self.record, self.draws(1, rng)[0])
        skipped = self.record.skipped
        kinds, parent = rates.kinds[skipped:].copy(), np.full(len(data), -1)
        first = 0 if start is None else int((data._labels_at(data.times) < start).sum())
        for row in range(first, min(first + count, len(data))):
            kind, own = rates.draw_parent(skipped + row, self.record, rng)
            kinds[row], parent[row] = np.eye(3)[kind], max(own - skipped, -1)
        return _table(data, kinds, parent, 0.5)

    @classmethod
    def forecast(
        cls,
        plan: Sequence[tuple[Self, int]],
        data: Events,
        horizon: Length,
        rng: Generator,
        *,
        max_events: int = MAX_EVENTS // 2,
        marks: object = None,
        max_mark: float | None = None,
    ) -> EventForecast:
        record, length = plan[0][0].record, data._axis.length(horizon, "horizon")
        law = mark_law(record, marks, max_mark)
        if not 0 < length < np.inf:
            raise ValueError(f"`horizon` must be a positive length of time, not {horizon}.")
        paths, room, window = [], max_events, (float(record.end), float(record.end + length))
        shut = NO_GAPS if data.open is None else closed(data.open, data._axis, window)
        frame = record.replace(end=np.float64(window[1])).with_gaps(shut)
        for one, count in plan:
            one.require_possible(rng)
            paths += (new := one.futures(window[1], count, rng, max(room, 1), law, frame))
            room -= sum(map(len, new))
        return EventForecast.of(
            [paths[i]._on_axis_of(data) for i in rng.permutation(len(paths))], law
        )

    def futures(
        self,
        end: float,
        paths: int,
        rng: Generator,
        limit: int | None = None,
        marks: MarkLaw | None = None,
        frame: EventObservations | None = None,
    ) -> list[Events]:
        """Continue the record to a later time. Without a law, new marks resample the frame's."""
        frame, start = (frame or self.record).replace(end=np.float64(end)), self.record.end
        simulation = self.variant.simulation(self.process, frame, start, paths, limit, rng, marks)
        for path, latent in enumerate(self.draws(paths, rng)):
            simulation.inherit(self.record, latent, path)
        simulation.grow()
        return simulation.events(start)

    def _check_in(self, start: float, end: float) -> None:
        """Raise if the parameters are invalid in an empty window."""
        type(self)(self.process, self.record.emptied(start, end)).check()

    def simulate(self, rng: Generator, burn_in: float = 0, limit: int | None = None) -> Events:
        process, record, ar = self.process, self.record, self.process.ar
        if record.end is None:
            raise ValueError(
                "Simulation needs a window: pass `window=(start, end)` to the distribution."
            )
        if not 0 <= burn_in < np.inf:
            raise ValueError(
                f"burn_in is a length of time, finite and not negative; got {burn_in}."
            )
        if record.past is not None:
            if burn_in:
                raise ValueError("A sequence with history needs no burn-in. Leave `burn_in` out.")
            past = type(self)(process, record.replace(values=np.zeros(0)).earlier())
            past.process = process  # still seeded, if it had to be
            past.check()
            return past.futures(record.end, 1, rng, limit, frame=record)[0]
        self._check_in(record.start, record.end)
        if burn_in and ar and ar.growth() >= 1:
            raise ValueError(f"With eta = {ar.growth():g} there is no steady state to burn in to.")
        start = record.start - burn_in
        return self.variant.simulation(process, record, start, 1, limit, rng).alone(record.start)

    def replicate(self, rng: Generator) -> EventObservations:
        record, events, fresh = self.record, self.simulate(rng), {}
        for name in record.annotating:
            old, new = getattr(record, name), getattr(events, name)
            fresh[name] = (
                None if old is None or new is None else np.append(old[: record.skipped], new)
            )
        return record.replace(values=events.times, **fresh)

    def delays(self) -> Delays:
        record, laws = self.record, self.process.laws
        if record.values is not None and (n := len(record.times)):
            some = np.linspace(0, n - 1, min(_PARENTS, n)).astype(int)
            parents = {side: law.among(record).take(some) for side, law in laws.items()}
        elif any(law.varies for law in laws.values()):
            raise ValueError("These kernels depend on the parent, so pass the events too.")
        else:
            parents = {side: Excitation(law, *np.zeros((2, 1))) for side, law in laws.items()}
        return Delays({side: partial(_mean_cdf, own) for side, own in parents.items()}, {})

    def immigration_factors(self) -> list[Baseline]:
        baseline = self.process.baseline
        return factors_of(baseline.baseline if isinstance(baseline, Seeded) else baseline)

    def moments(self) -> Moments:
        return EventMoments(self.process, self.record.marks)

    def binned(self, width: float, p: int | None, q: int | None) -> Binned:
        record = self.record
        self._check_in(*((0, width) if record.end is None else (record.cut, record.end)))
        return binned(self.process, record, width, p, q)
