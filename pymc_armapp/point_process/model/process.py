"""The likelihood of the ARMA point process: joint with the latent variables, or without them."""

from dataclasses import replace
from typing import Self, cast

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.raise_op import CheckAndRaise

from pymc_armapp.backend.aliases import Array, Scalar
from pymc_armapp.backend.trees import Conditions, follows_parent, positive
from pymc_armapp.baselines import Baseline, ConstantRate, factors_of
from pymc_armapp.core.process import Latent, LatentSpec, Process
from pymc_armapp.point_process.model.earlier import EarlierCause
from pymc_armapp.point_process.model.excitation import Excitation, OffspringLaw
from pymc_armapp.point_process.model.exposure import Exposure
from pymc_armapp.point_process.model.immigration import Immigrants, Immigration
from pymc_armapp.point_process.model.intensity import AR, EARLIER, IMMIGRANT_AR, MA, Intensity
from pymc_armapp.point_process.model.marginal import Queue
from pymc_armapp.point_process.model.observations import EventObservations
from pymc_armapp.point_process.model.ops import CheckedTimes, Hawkes

_ONE_EACH = CheckAndRaise(ValueError, "There must be one mark, and one known flag, for each event.")
_NEEDS_MARKS = (
    "The process depends on marks, so {}, and any history, needs one. Give them with "
    "ap.Events(times, marks=...) or ap.read_events(path, mark=...)."
)


def _stored(record: EventObservations, latent: Latent) -> Array:
    return latent["immigrants"] if record.immigrants is None else record.immigrants


class PointProcess(Process[EventObservations]):
    """Immigrants at the rate of a baseline, their MA offspring, and the AR offspring of events.

    Without an MA part the immigrants are never latent: their rate simply adds to the intensity.
    The ``activity`` multiplies the rate of all events, and ``earlier`` is the time and the size of
    a cause before the record.
    """

    activity: Baseline | None = None
    earlier: tuple[Scalar, Scalar] | None = None

    def __init__(
        self,
        baseline: Baseline,
        ma: OffspringLaw | None,
        ar: OffspringLaw | None,
        immigration: Immigration,
    ) -> None:
        self.baseline, self.ma, self.ar, self.immigration = baseline, ma, ar, immigration

    @property
    def laws(self) -> dict[str, OffspringLaw]:
        """The parts that are present, by ``"ma"`` and ``"ar"``."""
        return {name: law for name, law in (("ma", self.ma), ("ar", self.ar)) if law is not None}

    def unsized(self) -> Self:
        return self.replace(immigration=self.immigration.replace(capacity=None))

    def tracks_immigrants(self, record: EventObservations) -> bool:
        """Tell whether the joint density says which the immigrants are."""
        return self.ma is not None or record.immigrants is not None

    def latent_specs(self, record: EventObservations) -> dict[str, LatentSpec]:
        each = self.immigration.spec(record)
        marks, specs = each._replace(dtype="float64"), {}
        if self.ma is not None and record.immigrants is None:
            specs["immigrants"] = each
        if self.ma is not None and self.ma.marks is not None:
            specs[MA] = marks
        if self.ar is not None and self.ar.marks is not None:
            specs[AR] = LatentSpec("float64", record.times.shape[0])
            if self.immigration.excite:
                specs[IMMIGRANT_AR] = marks
        return specs

    def immigrants(self, record: EventObservations, latent: Latent) -> Immigrants:
        """Return the immigrants, where they are tracked."""
        return self.immigration.locate(record, _stored(record, latent))

    def offspring(self, record: EventObservations, latent: Latent) -> Array:
        """Return a mask of the events that are not tracked as immigrants."""
        if not self.tracks_immigrants(record):
            return record.times < np.inf
        return self.immigration.offspring(record, _stored(record, latent))

    def excitations(self, record: EventObservations, latent: Latent) -> dict[str, Excitation]:
        """Return each set of parents, but for those that need a variable which ``latent`` lacks."""
        found, lacking = {}, self.latent_specs(record).keys() - latent.keys()
        if self.ma is not None and "immigrants" not in lacking:
            parents = self.immigrants(record, latent)
            fertile = {MA: self.ma, IMMIGRANT_AR: self.ar if self.immigration.excite else None}
            for name, law in fertile.items():
                if law is not None:
                    sizes = latent[name][parents.places] if name in latent else None
                    found[name] = law.parents(parents.times, parents.marks, sizes, parents.types)
        if self.ar is not None:
            found[AR] = self.ar.among(record, latent.get(AR))
            if self.earlier is not None:
                found[EARLIER] = EarlierCause.of(*self.earlier, self.ar, record.start)
        return {name: own for name, own in found.items() if name not in lacking}

    def intensity(self, record: EventObservations, latent: Latent) -> Intensity:
        """Return the intensity of all the events. With no latent values, it is the known part."""
        parentless = self.immigration.background_rate or self.baseline
        excitations = self.excitations(record, latent)
        return Intensity(parentless, excitations, record.start, record.end, self.exposure(record))

    def exposure(self, record: EventObservations) -> Exposure:
        """Return the weight of each moment."""
        return Exposure(record.start, record.gaps, self.activity)

    def _log_activity(self, record: EventObservations) -> Scalar:
        return 0.0 if self.activity is None else pt.log(self.activity.rate(record.times)).sum()

    def offspring_intensity(self, record: EventObservations, latent: Latent) -> Intensity:
        """Return the same for the events that `offspring` picks."""
        intensity = self.intensity(record, latent)
        if not self.tracks_immigrants(record):
            return intensity
        return intensity.replace(parentless=self.immigration.background_rate)

    def chains(self) -> list[Self]:
        """Return a numeric process for each queue that is independent of the others."""
        return [self]

    def queue(self, record: EventObservations) -> Queue:
        """Return the queue of MA offspring, where the likelihood is exact."""
        other = self.offspring_intensity(record, {}).at(record.times, record.types)
        queue = self.immigration.queue(record, self.baseline, cast(OffspringLaw, self.ma), other)
        return replace(queue, activity=self.activity)

    def conditions(self, record: EventObservations) -> Conditions:
        conditions = [
            positive(record.end - record.start, "The window's length"),
            *self.baseline.conditions(record.start, record.end),
            *self.immigration.conditions(),
        ]
        if not self.baseline.steady:
            rates = self.baseline.rate_of(record.times, record.types)
            conditions.append(positive(rates, "mu", or_zero=True))
        if self.activity is not None:
            conditions += self.activity.conditions(record.start, record.end)
        if self.earlier is not None:
            conditions += [
                positive(record.start - self.earlier[0], "The time from `earlier` to the record"),
                positive(self.earlier[1], "The earlier cause's size", or_zero=True),
            ]
        for law in self.laws.values():
            conditions += law.among(record).conditions()
        if record.immigrants is not None:
            possible = self.immigration.possible(record, record.immigrants)
            conditions.append((possible, "`immigrants` must hold a 0 or a 1 for each event"))
        return conditions

    def check_data(self, record: EventObservations) -> None:
        n, flags, marks = len(record.times), record.immigrants, record.marks
        if follows_parent(self, 1) and (marks is None or len(marks) != n):
            raise ValueError(_NEEDS_MARKS.format(f"each of the {n} events"))
        if flags is not None:
            if flags.shape != (n,):
                raise ValueError(
                    f"`immigrants` has {flags.size} flags for {n} events, history included."
                )
            for position in np.flatnonzero((flags != 0) & (flags != 1))[:1]:
                raise ValueError(
                    f"`immigrants` holds {flags[position]} at position {position}; "
                    "flags are 0 or 1."
                )
            if n and flags[0] == 0:
                raise ValueError(
                    "`immigrants` holds 0 at position 0, but the first event has no "
                    "possible parent."
                )
        self.immigration.check_data(record)

    def _but_for_offspring(self, record: EventObservations, latent: Latent) -> Scalar:
        """Return the joint log density without the log rates of the offspring."""
        intensity = self.intensity(record, latent)
        value, valid = self._log_activity(record) - intensity.compensator(), []
        if self.tracks_immigrants(record):
            value += self.immigration.log_density(record, _stored(record, latent), self.baseline)
            valid.append(self.immigration.possible(record, _stored(record, latent)))
        for name, excitation in intensity.excitations.items():
            if excitation.law.marks is not None and excitation.sizes is not None:
                value += excitation.law.marks.log_prior(excitation.sizes)
            # `conditions` sees only the parents that are events.
            if name != AR and follows_parent(excitation.law):
                valid += [disconnected_grad(holds) for holds, _ in excitation.conditions()]
        return pt.where(pt.all(valid), value, -np.inf) if valid else value

    def _whole_joint(self, record: EventObservations, latent: Latent) -> Scalar:
        ar, baseline = self.ar, self.baseline
        fused = self.exposure(record).whole and not (self.earlier or self.tracks_immigrants(record))
        if fused and ar is not None and ar.plain and isinstance(baseline, ConstantRate):
            return Hawkes()(
                baseline.mu, ar.ratio, ar.scale, record.times, record.start, record.end
            )[0]
        rates = self.offspring_intensity(record, latent).at(record.times, record.types)
        log_rates = pt.log(pt.where(self.offspring(record, latent), rates, 1.0))
        return self._but_for_offspring(record, latent) + log_rates.sum()

    def _whole_marginal(self, record: EventObservations) -> Scalar:
        if not self.latent_specs(record):
            return self._whole_joint(record, {})
        known = self._log_activity(record) - self.intensity(record, {}).compensator()
        return self.queue(record).steps().log_weight() + known

    def seeded(self, record: EventObservations) -> Self:
        """Return the process under which the record's history, if it has one, is possible."""
        if record.past is None:
            return self
        return self.replace(baseline=self.immigration.seeded(self.baseline, record.cut))

    def _given_past(self, value: Scalar, record: EventObservations) -> Scalar:
        """Condition a log density of all the events on the past, and check the data."""
        if follows_parent(self, 1) and record.marks is None:
            raise ValueError(_NEEDS_MARKS.format("each event"))
        value += CheckedTimes()(record.values, record.cut, record.end)
        for aligned in (record.marks if follows_parent(self, 1) else None, record.immigrants):
            if aligned is not None:
                value += _ONE_EACH(np.float64(0), pt.eq(aligned.shape[0], record.times.shape[0]))
        return value if record.past is None else value - self._whole_marginal(record.earlier())

    def joint(self, record: EventObservations, latent: Latent) -> Scalar:
        process = self.seeded(record)
        return process._given_past(process._whole_joint(record, latent), record)

    def marginal(self, record: EventObservations) -> Scalar:
        process = self.seeded(record)
        return process._given_past(process._whole_marginal(record), record)

    def why_inexact(self, record: EventObservations) -> str | None:
        ma = self.ma
        if self.ar is not None and self.ar.marks is not None:
            return "the AR marks are latent"
        if ma is None or (record.immigrants is not None and ma.marks is None):
            return None
        if not ma.memoryless:
            return "the MA kernel is not an Exponential with one scale"
        if ma.marks is not None and ma.marks.kind is None:
            return "the MA marks' density is too rough or long-tailed for quadrature"
        return self.immigration.why_inexact(record, self.baseline, ma)

    def branching(self, record: EventObservations, latent: Latent, old: Self) -> Scalar:
        process = self.seeded(record)
        before, now = (p.offspring_intensity(record, latent) for p in (old.seeded(record), process))
        value = now.expected_log(before, record.times, process.offspring(record, latent))
        return process._given_past(value + process._but_for_offspring(record, latent), record)

    def features(self, record: EventObservations) -> dict[str, Array]:
        span = record.end - record.start
        grid = record.start + span * (np.arange(16) + 0.5) / 16
        features = {"mu": sum(pt.log(own.rate(grid)) for own in factors_of(self.baseline))}
        some = pt.arange(16) * record.times.shape[0] // 16
        for name, law in self.laws.items():
            excitation = law.among(record)
            features[law.name] = pt.log(excitation.weights.mean())
            features[f"{name}_scale"] = excitation.take(some).log_scale(span)
            if law.marks is not None and law.marks.gamma_shape is None:
                half = pt.constant(np.full(1, 0.5))
                features[f"{name}_small_marks"] = law.marks.density.cdf(half)
        return features
