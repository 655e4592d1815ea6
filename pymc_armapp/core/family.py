"""All that the workflow knows of a family: the ready-made models of one of its records."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, Generic, TypeAlias

import numpy as np
import pandas as pd
import pymc as pm

from pymc_armapp.core.components import (
    OUTSIDE,
    TRANSMISSION,
    Candidate,
    Change,
    Component,
    Options,
    S,
    Trial,
)
from pymc_armapp.core.conditioned import Conditioned
from pymc_armapp.core.doubts import Note
from pymc_armapp.data import Counts, Events
from pymc_armapp.data.arguments import sequences_in

#: What is fitted: one record, or several of one sort that share their parameters.
Data: TypeAlias = Events | Counts | list[Events] | list[Counts] | dict
#: The parts that each value of ``steady`` holds still.
STEADY = {OUTSIDE: {OUTSIDE}, TRANSMISSION: {TRANSMISSION}, "both": {OUTSIDE, TRANSMISSION}}


class Family(ABC, Generic[S]):
    """The models of some ``data`` in which the ``fixed`` options hold, and ``steady`` parts too."""

    serving: ClassVar[dict[type, type["Family"]]] = {}
    #: In the order in which they are built and named.
    components: ClassVar[tuple[type[Component], ...]]
    #: What one value is called, and the public function that builds a model.
    noun: ClassVar[str]
    builder: ClassVar[str]
    #: The most fits in a search, and the most that are made before bursts are tried.
    limits: ClassVar[tuple[int, int]]
    #: The fresh starts of a candidate without bursts that has a parent's optimum too.
    fresh_starts: ClassVar[int]
    #: The options that a search assumes unless they are given.
    searched: ClassVar[Options]
    setting: S

    def __init_subclass__(cls, record: type) -> None:
        Family.serving[record] = cls

    def __init__(self, data: Data, fixed: Options | None = None, steady: str | None = None) -> None:
        self.data, self.records, self.fixed = data, sequences_in(data), fixed or {}
        self.steady = STEADY[steady] if steady else set()

    @classmethod
    def keywords(cls) -> list[str]:
        """Return the keywords of the ready-made model."""
        return [name for kind in cls.components for name in kind.keywords()]

    def _named(self, model: Candidate) -> Candidate:
        parts = model.components
        features = tuple(found for own in parts for found in own.features(model, self.setting))
        return Candidate(
            parts, features, name=" + ".join(own.label for own in features if own.label)
        )

    def read(self, options: Mapping[str, object], strict: bool = True) -> Candidate:
        """Return the model of some keywords. If ``strict``, one that has no place is refused."""
        for name in options.keys() - {*self.keywords()}:
            known = ", ".join(self.keywords())
            raise TypeError(f"{name!r} is no option of {self.builder}, which has {known}.")
        plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in options.items()}
        model = Candidate(tuple(kind.of(plain, self.setting) for kind in self.components))
        for own in model.components:
            if strict and own.fitting(model).options().items() != own.options().items():
                raise ValueError(own.needs.format(**model.options))
        return self._named(model)

    def assumed(self, options: Options) -> Options:
        """Return some options of `fit` as those of the ready-made model."""
        return options

    def stated(self, model: Candidate) -> Options:
        """Undo `assumed`: return the options that give `fit` a model."""
        return model.options

    def given(self) -> Candidate:
        """Return the one model that the fixed options describe."""
        if (model := self.read(self.assumed(self.fixed))).varies & self.steady:
            raise ValueError("These options let a part vary that `steady` holds still.")
        return model

    @property
    def sampled_summed(self) -> bool:
        """Whether a given model is always sampled with its latent variables summed out."""
        return True

    @abstractmethod
    def build(self, model: Candidate, marginalize: bool | None = None) -> pm.Model:
        """Return a PyMC model. None leaves it to the family whether to sum the latents out."""

    def candidate(self, parent: Candidate, *change: Component) -> list[Candidate]:
        """Return a changed candidate, in a list that is empty if it is not allowed."""
        model, held = parent.changed(*change), self.held
        for own in model.components:
            model = model.changed(own.fitting(model))
        for own, given in zip(model.components, held.components, strict=True):
            if names := self.fixed.keys() & own.keywords():
                now, then = own.options(), given.options()
                if any(now.get(n) != then.get(n) for n in names) and (now or not own.conditional):
                    return []
        if (model := self._named(model)).varies & self.steady:
            return []
        return [
            replace(model, log_odds=sum(own.log_odds(self.setting) for own in model.components))
        ]

    @cached_property
    def held(self) -> Candidate:
        """The model of the fixed options, and of the search's own defaults."""
        return self.read(self.assumed(self.searched | self.fixed), strict=False)

    def each(self, parent: Candidate, changes: Iterable[Change]) -> list[Candidate]:
        """Return the allowed candidates among some changes."""
        return [found for change in changes for found in self.candidate(parent, *change)]

    @property
    def first(self) -> int:
        """The values that open each sequence, after which every candidate predicts the rest."""
        return 0

    @abstractmethod
    def opening(self) -> list[Candidate]:
        """Return the simplest candidates."""

    def landmarks(self) -> list[Candidate]:
        """Return the candidates that are tried wherever the steps have led."""
        return []

    @abstractmethod
    def twins(self, candidate: Candidate) -> list[Candidate]:
        """Return the same candidate with bursts, or without them, unless that is held fixed."""

    def evenly_sized(self, trial: Trial) -> list[Candidate]:
        """Return the same candidate with bursts that vary less in size, if there is one."""
        return []

    def refined(self, trial: Trial) -> list[Candidate]:
        """Return the same candidate with its edges where its own fit would put them."""
        return []

    def _has_lost(self, change: Change, leader: Trial, trials: Sequence[Trial]) -> bool:
        """Tell whether a change cost an earlier model more than the leader has since gained.

        Bursts can take the place of any memory, so beside them only a new feature is ruled out.
        """
        model = leader.candidate
        adds = len(model.changed(*change).options.keys() - model.options.keys())
        # A new trend or cycle can explain all the clustering that self-excitation once did.
        dropped = {*model.topics} - {*self._named(model.changed(*change)).topics}
        if (model.bursts and not adds) or "self-excitation" in dropped:
            return False
        scores = {trial.candidate.key: trial.score for trial in trials}
        return any(
            max(leader.score - old.score, 0) < old.score - scores.get(new.key, np.inf)
            for old in trials
            if not old.candidate.bursts
            and all(old.candidate[type(own)] == model[type(own)] for own in change)
            for new in [old.candidate.changed(*change)]
        )

    def neighbours(self, trial: Trial, trials: Sequence[Trial]) -> list[Candidate]:
        """Return what differs from a trial in one feature, other than in having bursts."""
        parts = trial.candidate.components
        changes = (found for own in parts for found in own.neighbours(trial, trials, self.setting))
        return self.each(
            trial.candidate, (c for c in changes if not self._has_lost(c, trial, trials))
        )

    def simpler(self, trial: Trial) -> list[Candidate]:
        """Return the candidates without the features that bursts can pass for."""
        parts = trial.candidate.components
        return self.each(
            trial.candidate, (c for p in parts for c in p.simpler(trial, self.setting))
        )

    def readings(self, trial: Trial) -> list[Candidate]:
        """Return a trial's model with nothing that drifts, and with each thing that could."""
        parts = trial.candidate.components
        steady = trial.candidate.changed(*(own.steadied() for own in parts))
        changes = (found for own in parts for found in own.readings(trial, self.setting))
        return self.each(steady, [(), *changes])

    @abstractmethod
    def plain_rivals(self, model: Candidate) -> tuple[list[Candidate], int]:
        """Return a given model and then the plain ones to rank it against, and their `first`."""

    def absent(self, model: Candidate) -> dict[str, np.ndarray]:
        """Return the default model's variables that a model lacks."""
        return {k: v for own in model.components for k, v in own.absent(model).items()}

    def doubts(self, model: Candidate, centres: pd.Series, one: Conditioned) -> list[Note]:
        """Return the ways in which the record is ill suited to a model's estimates."""
        return [note for own in model.components for note in own.doubts(centres, one, self.setting)]

    def respread(self, rng: np.random.Generator) -> list | None:
        """Return the records with their rounding drawn afresh, if it could matter."""
        return None

    def growth_cycle(self, model: Candidate) -> int:
        """Return the steps to average a reproduction number over; 0 if the model has none."""
        return 0

    @abstractmethod
    def pictures(self, model: Candidate) -> list[str]:
        """Return the names of the pictures that show a fit of a model."""

    @abstractmethod
    def describe(self) -> str:
        """Say what the first record is."""

    @abstractmethod
    def meaning(self, model: Candidate, name: str, index: list[int], value: float) -> str:
        """Say what one entry of a variable is, in the data's units."""

    def template(self, name: str) -> str:
        """Return the words that a component has for a variable."""
        return next((own.meanings[name] for own in self.components if name in own.meanings), "")

    @abstractmethod
    def in_file_order(self, origins: pd.DataFrame, record: Events | Counts) -> pd.DataFrame:
        """Return one record's table of origins as it is written to a file."""

    @abstractmethod
    def labelled(self, record: Events | Counts) -> tuple[pd.Index, np.ndarray]:
        """Return the time of each of a record's values, and the number of events that it holds."""


def family_of(data: Data, fixed: Options | None = None, steady: str | None = None) -> Family:
    """Return the models of some data."""
    return Family.serving[type(sequences_in(data)[0])](data, fixed, steady)
