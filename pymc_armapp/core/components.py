"""A ready-made model is a tuple of components, one for each feature that it could have.

A component's fields are its keywords, and with their defaults the feature is absent. It knows its
variables and their priors, its flags, its words, and its neighbours in the search.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import ClassVar, Generic, NamedTuple, Self, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd

from pymc_armapp.core.conditioned import Conditioned
from pymc_armapp.core.doubts import Note
from pymc_armapp.core.flags import Flag

#: Keywords of `point_process_model` or `inarma_model`.
Options: TypeAlias = dict[str, object]
#: Values of the unconstrained variables, by name.
Point: TypeAlias = dict[str, np.ndarray]
#: Components that replace those of their kinds in a candidate.
Change: TypeAlias = "tuple[Component, ...]"
#: A family's facts about a record, and what its components build together.
S = TypeVar("S")
T = TypeVar("T")
C = TypeVar("C", bound="Component")
#: What can vary in time, and the name of the Potential that is part of the prior.
OUTSIDE, TRANSMISSION, BURST_PRIOR = "outside", "transmission", "burst_prior"
#: The topic of bursts that fall on several types.
COMMON_SHOCKS = "shocks common to the types"


class Feature(NamedTuple):
    """One thing that a model has: its ``label`` in CSV files, and its ``topic`` for a reader.

    ``detail`` follows the topic where the chosen model is described. A feature that changes the
    reading of a record says what it ``assumes``, and which part it lets vary.
    """

    label: str
    topic: str = ""
    detail: str = ""
    assumes: str = ""
    varies: str = ""


@dataclass(frozen=True)
class Component(Generic[S, T]):
    """One feature of a model. Subclasses override what applies to them."""

    #: The flag of each keyword, and what each variable means.
    flags: ClassVar[Mapping[str, Flag]] = {}
    meanings: ClassVar[Mapping[str, str]] = {}
    #: Why it has no place in a model, if `fitting` can change it.
    needs: ClassVar[str] = ""
    #: Whether its given keywords only say what it would be like, so that a search may drop it.
    conditional: ClassVar[bool] = False

    @classmethod
    def keywords(cls) -> list[str]:
        """Return the keywords that it reads."""
        return [own.name for own in fields(cls)]

    @classmethod
    def of(cls, options: Mapping[str, object], setting: S) -> Self:
        """Read it from some keywords, and check them."""
        given = {name: options[name] for name in cls.keywords() if options.get(name) is not None}
        return cls(**given).checked(setting)

    def checked(self, setting: S) -> Self:
        """Return it with plain values, which a saved fit can hold, or raise."""
        return self

    def options(self) -> Options:
        """Return the keywords that give it."""
        pairs = ((own, getattr(self, own.name)) for own in fields(self))
        return {own.name: value for own, value in pairs if value != own.default}

    def fitting(self, model: Candidate) -> Self:
        """Return it without whatever the other components leave no place for."""
        return self

    def build(self, model: Candidate, setting: S, terms: T) -> None:
        """Add its variables to the current PyMC model, and its part to the terms."""

    def features(self, model: Candidate, setting: S) -> Iterable[Feature]:
        """Yield what it gives a model."""
        return ()

    def log_odds(self, setting: S) -> float:
        """Return its prior log odds, which charge for whatever was picked by looking."""
        return 0.0

    def log_odds_at(self, model: Candidate, one: Conditioned, setting: S) -> float:
        """Return further log odds, against a fit that only mimics another component."""
        return 0.0

    def neighbours(self, trial: Trial, trials: Sequence[Trial], setting: S) -> Iterable[Change]:
        """Yield the changes that could improve a trial."""
        return ()

    def simpler(self, trial: Trial, setting: S) -> Iterable[Change]:
        """Yield it without the features that bursts can pass for."""
        return ()

    def steadied(self) -> Self:
        """Return it without whatever lets a part vary in time, cycles apart."""
        return self

    def readings(self, trial: Trial, setting: S) -> Iterable[Change]:
        """Yield the changes to a steadied trial that read the record in another way."""
        return ()

    def absent(self, model: Candidate) -> Mapping[str, np.ndarray]:
        """Return the default model's variables that it leaves out: a ratio of 0, and no scale."""
        return {}

    def doubts(self, centres: pd.Series, one: Conditioned, setting: S) -> Iterable[Note]:
        """Yield what its estimates call into question."""
        return ()


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model to try."""

    components: tuple[Component, ...]
    features: tuple[Feature, ...] = ()
    log_odds: float = 0.0
    name: str = ""

    def __getitem__(self, kind: type[C]) -> C:
        return cast(C, next(own for own in self.components if type(own) is kind))

    def changed(self, *new: Component) -> Self:
        """Return it with other components, as they stand."""
        kinds = {type(own): own for own in new}
        return replace(self, components=tuple(kinds.get(type(own), own) for own in self.components))

    @cached_property
    def options(self) -> Options:
        """The keywords that build it."""
        return {name: value for own in self.components for name, value in own.options().items()}

    @cached_property
    def key(self) -> str:
        """Text that is the same for the same model."""
        return json.dumps(self.options, sort_keys=True)

    @cached_property
    def topics(self) -> list[str]:
        """Its features, in words."""
        return list(dict.fromkeys(own.topic for own in self.features if own.topic))

    @property
    def bursts(self) -> bool:
        """Whether it has an MA part."""
        return "bursts" in self.topics

    @property
    def varies(self) -> set[str]:
        """The parts that drift or pulse."""
        return {own.varies for own in self.features if own.varies}

    @property
    def reading(self) -> tuple[str, ...]:
        """What it assumes of the causes of slow change."""
        return tuple(dict.fromkeys(own.assumes for own in self.features if own.assumes))


class Evidence(NamedTuple):
    """The log probability of the data under a candidate: by "laplace" or "importance"."""

    value: float
    stderr: float
    method: str


@dataclass(eq=False)
class Trial:
    """A fitted candidate.

    ``peaks`` are the posterior's modes, best first, and ``conditioned`` the sequences at the best.
    There, ``shares`` are those of immigrants, MA and AR offspring, and ``immigrant`` is each scored
    value's expected number of the first. ``maxima`` are the likelihood's, and ``draws`` the
    sequences at draws from the posterior.
    """

    candidate: Candidate
    evidence: Evidence
    log_likelihood: float
    stderr: float
    parameters: int
    size: int
    ridge: bool
    peaks: list[Point]
    maxima: list[Point]
    conditioned: list[Conditioned]
    shares: np.ndarray
    immigrant: np.ndarray
    draws: list[list[Conditioned]] = field(default_factory=list)

    @property
    def score(self) -> float:
        """The log of the candidate's posterior odds, up to a constant."""
        return self.evidence.value + self.candidate.log_odds
