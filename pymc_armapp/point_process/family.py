"""The ready-made models of some events."""

from dataclasses import replace
from typing import ClassVar, cast

import numpy as np
import pandas as pd
import pymc as pm

from pymc_armapp.core.components import Candidate, Options, Trial
from pymc_armapp.core.conditioned import Conditioned
from pymc_armapp.core.doubts import Note, coded
from pymc_armapp.core.family import Data, Family
from pymc_armapp.data import Counts, Events
from pymc_armapp.data.messages import plural
from pymc_armapp.data.silences import unexplained
from pymc_armapp.data.ties import rounding_matters
from pymc_armapp.data.writing import in_round_units, number, unit_words
from pymc_armapp.point_process.components import activity, arrivals, offspring, rate, readings
from pymc_armapp.point_process.components.offspring import KINDS, Bursts, Kind, SelfExcitation
from pymc_armapp.point_process.components.setting import Setting, Terms
from pymc_armapp.point_process.distribution import ARMAPointProcess
from pymc_armapp.point_process.model.links import COMMON
from pymc_armapp.point_process.model.typed import ByType
from pymc_armapp.point_process.multivariate import MvARMAPointProcess

#: The plain models that others are ranked against.
STANDARD: dict[str, Options] = {
    kind: {"kind": kind} for kind in ("poisson", "hawkes", "neyman-scott", "arma")
}
STANDARD["marked arma"] = {"kind": "arma", "ma_marks": "exponential"}
#: Larger bursts than this are never of one size, and would be slow to sum as such.
_LARGEST_EVEN = 50


class EventFamily(Family[Setting], record=Events):
    """An option of the AR part keeps it in a search. One of the MA part says what it is like."""

    components = (
        offspring.Kind,
        offspring.Bursts,
        offspring.SelfExcitation,
        readings.TransmissionTrend,
        arrivals.Level,
        arrivals.Hidden,
        arrivals.Distinct,
        rate.Rate,
        activity.Activity,
        readings.Pulses,
        readings.EarlierCause,
    )
    noun, builder, limits, fresh_starts = "event", "point_process_model", (70, 40), 2
    searched: ClassVar[Options] = {"distinct_bursts": True}

    def __init__(self, data: Data, fixed: Options | None = None, steady: str | None = None) -> None:
        super().__init__(data, fixed, steady)
        self.setting = Setting(self.records, self.fixed)

    def assumed(self, options: Options) -> Options:
        found: Options = {}
        if KINDS.get(str(options.get("kind", "arma")), [False])[0]:
            found = {"ma_marks": "exponential"} | ({"bursts": COMMON} if self.setting.types else {})
        given = {k: v for k, v in options.items() if v is not None or k == "ma_marks"}
        return {
            k: None if isinstance(v, str) and v == "none" else v for k, v in (found | given).items()
        }

    def stated(self, model: Candidate) -> Options:
        return model.options | ({"ma_marks": model[Bursts].ma_marks} if model.bursts else {})

    def build(self, model: Candidate, marginalize: bool | None = None) -> pm.Model:
        setting, terms = self.setting, Terms()
        if setting.count == 0 or setting.span <= 0:
            raise ValueError(
                "Priors are scaled to the data, which needs at least one event and a window of "
                "some length. Give a `window`, or write the model with ap.ARMAPointProcess."
            )
        with pm.Model(coords=setting.types and setting.types.coords, model=None) as built:
            for component in model.components:
                component.build(model, setting, terms)
            given = terms.arguments
            given.update(observed=self.records, marginalize=bool(marginalize))
            if setting.types is None:
                ARMAPointProcess("events", mu=terms.rate(), **given)
            else:
                rates = cast(np.ndarray, terms.level)
                mu = ByType(rates / rates.sum(), [terms.rate()]) if terms.factors else rates
                MvARMAPointProcess("events", mu=mu, **given)
        return built

    def _of_kind(self, model: Candidate, kind: Kind) -> list[Candidate]:
        held = [own for own in self.held.components if own.conditional]
        forms = self.held[Bursts].forms(self.setting)
        return self.each(model, [(kind, *held, form) for form in forms[: None if kind.ma else 1]])

    def opening(self) -> list[Candidate]:
        for kinds in (("hawkes", "poisson"), ("arma", "neyman-scott")):
            if found := [own for kind in kinds for own in self._of_kind(self.held, Kind(kind))]:
                return found
        return []

    def landmarks(self) -> list[Candidate]:
        # Either half of ETAS can lose to a trend, where the whole would not.
        etas = replace(self.held[SelfExcitation], ar_kernel="lomax", mark_effect=True)
        return self.candidate(self.held, Kind("hawkes"), etas) if self.setting.marked else []

    def twins(self, candidate: Candidate) -> list[Candidate]:
        return self._of_kind(candidate, Kind.having(not candidate.bursts, candidate[Kind].ar))

    def evenly_sized(self, trial: Trial) -> list[Candidate]:
        if trial.shares[1] > _LARGEST_EVEN * trial.shares[0]:
            return []
        return self.candidate(trial.candidate, replace(trial.candidate[Bursts], ma_marks=None))

    def refined(self, trial: Trial) -> list[Candidate]:
        model, shape = trial.candidate, trial.candidate[rate.Rate].shape
        if not (shape.steps or any(cycle.edges for cycle in shape.cycles)):
            return []
        found = self.each(model, model[rate.Rate].neighbours(trial, [], self.setting))
        return [own for own in found if own.name == model.name]

    def plain_rivals(self, model: Candidate) -> tuple[list[Candidate], int]:
        # Rivals get the same trend, or they would lose for the lack of it.
        shared = (rate.Rate, activity.Activity, readings.Pulses)
        given = {k: v for kind in shared for k, v in model[kind].options().items()}
        plain = {name: self.read(options | given) for name, options in STANDARD.items()}
        own = {k: v for k, v in model.options.items() if (k, v) != ("bursts", COMMON)}
        name = next((name for name in plain if plain[name].options == own), "as specified")
        named = {name: model} | {key: rival for key, rival in plain.items() if key != name}
        return [replace(rival, name=key) for key, rival in named.items()], 0

    def doubts(self, model: Candidate, centres: pd.Series, one: Conditioned) -> list[Note]:
        notes, records = super().doubts(model, centres, one), self.records
        if len({events.origin for events in records}) > 1:
            text = (
                "The sequences count their times from different dates, so a trend or a cycle is "
                "one in the time since each began, and not in the calendar."
            )
            notes.append(Note(text, "own_origins"))
        silences = (unexplained(events) for events in records if not events._faults)
        notes += coded("silences", next(filter(None, silences), []))
        if model[Kind].kind != "poisson" and any(len(events.gaps) for events in records):
            text = (
                "Nothing is taken to happen in the gaps. If events went on unseen, those just "
                "after a gap may have parents in it, and are then counted as coming from outside."
            )
            notes.append(Note(text, "gaps"))
        return notes

    def respread(self, rng: np.random.Generator) -> list | None:
        recorded = (own._recorded for own in self.records if own._recorded is not None)
        if not any(map(rounding_matters, recorded)):
            return None
        return [events._respread(rng) for events in self.records]

    def pictures(self, model: Candidate) -> list[str]:
        shape, clustered = model[rate.Rate].shape, model[Kind].kind != "poisson"
        cycles = ["cycle" + (f"-{k + 1}" if k else "") for k in range(len(shape.cycles))]
        names = ["trend"] * bool(shape.trend or shape.steps) + [*cycles, "intensity"]
        names += ["immigrants", "family-tree", "kernels"] * clustered
        # The Palm intensity is that of a stationary process, which needs eta below 1.
        plain = {*Kind.keywords(), "ma_kernel", "ma_marks", "distinct_bursts", "ar_kernel"}
        light = model[SelfExcitation].ar_kernel not in ("lomax", "lognormal")
        steady = light and model.options.keys() <= plain and self.setting.types is None
        return [*names, *["palm"] * (clustered and steady), "residual-qq", "residual-acf"]

    def describe(self) -> str:
        events = self.records[0]
        ends = [f"{end:.10g}" for end in events.window]
        if events.origin is not None:
            ends = [f"{day:%Y-%m-%d %H:%M:%S %Z}".strip() for day in events.to_dates(events.window)]
        more = "" if events.history is None else f", after {len(events.history)} earlier"
        if len(events.gaps):
            shut = 1 - events.exposure / np.ptp(events.window)
            more += f", with {shut:.0%} of that time in {plural(len(events.gaps), 'gap')}"
            more += " (outside opening hours)" * (events.open is not None)
        types = f" of {plural(len(events.type_names), 'type')}" if events.type_names else ""
        return f"{plural(len(events), 'event')}{types} from {ends[0]} to {ends[1]}{more}"

    def meaning(self, model: Candidate, name: str, index: list[int], value: float) -> str:
        side, name = (name[:2], name[3:]) if name[:3] in ("ma_", "ar_") else ("", name)
        events, types = self.records[0], self.setting.types
        units, part = unit_words(events.unit), {"ma": "burst", "ar": "self-excitation"}.get(side)
        words = self.template(name.rstrip("_0123456789"))
        words = words.format(side=part, lag=index[-1] + 1 if index else 1, **units)
        if name == "mu" and len(events.gaps):
            words += " of recording" + f" ({number(value / 24)} an hour)" * (units["unit"] == "day")
        if types and index and name in ("mu", "gamma", "burst_shares"):
            words += ", of type " + " from ".join(str(types.names[own]) for own in index)
        again = in_round_units(value, events.unit) if name in ("scale", "earlier_lag") else ""
        return words + (again and f" ({again})")

    def in_file_order(self, origins: pd.DataFrame, record: Events | Counts) -> pd.DataFrame:
        events = cast(Events, record)
        table = origins.assign(parent=origins["parent_row"]).set_axis(
            pd.Index(events.rows, name="row")
        )
        if events.marks is not None:
            table.insert(1, "mark", events.marks)
        return table.sort_index()

    def labelled(self, record: Events | Counts) -> tuple[pd.Index, np.ndarray]:
        events = cast(Events, record)
        return events._labels_at(events.times), np.ones(len(events))
