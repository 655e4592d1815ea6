"""What inference and analysis ask of a family, once its parameters are numbers."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.random import Generator

from pymc_armapp.baselines import Baseline
from pymc_armapp.core.forecast import Forecast
from pymc_armapp.core.process import Latent, Observations
from pymc_armapp.data import Counts, Events, Length, Moment

#: Independent particle filters behind one estimate, and the default size of each.
REPLICATES, PARTICLES = 8, 1000
#: The form that a family's data have for users.
D = TypeVar("D", bound=Events | Counts)


#: What a reader is told that each origin is.
ORIGIN_WORDS = {
    "immigrant": "from outside",
    "ma": "bursts",
    "ar": "self-excitation",
    "coupling": "from other series",
}


def origin_names(count: int = 3) -> pd.Index:
    """Return the origins of events: three, and for coupled series a fourth, the other series."""
    return pd.Index([*ORIGIN_WORDS][:count], name="origin")


class Terms(NamedTuple):
    """One-step-ahead log densities, and the standard error of their sum (0 when exact)."""

    pointwise: np.ndarray
    stderr: float


@dataclass(frozen=True)
class RawResiduals:
    """Residuals, their probability integral transform, and what is left for the next sequence."""

    values: np.ndarray
    pit: np.ndarray
    carried: float = 0.0


@dataclass(frozen=True)
class Delays:
    """When each part's offspring come: by the cdf of their delay, or their mean at each lag."""

    cdfs: dict[str, Callable[[np.ndarray], np.ndarray]]
    by_lag: dict[str, np.ndarray]


@dataclass(frozen=True)
class Binned:
    """The parameters of the INARMA that approximates events counted in bins."""

    mu: float | np.ndarray
    theta: np.ndarray
    phi: np.ndarray
    steps: int | None


_FOR_EVENTS = "This needs an ARMAPointProcess. For an INARMA, use ap.acf or ap.spectrum."


class Moments(Protocol):
    """The first two moments of a stationary process. A family refuses those that it lacks."""

    #: A vector if there are several types.
    mean: float | np.ndarray

    @abstractmethod
    def spectrum(self, omega: np.ndarray) -> np.ndarray:
        """Return the spectrum at a vector of angular frequencies."""

    def palm(self, lags: np.ndarray, rtol: float) -> np.ndarray:
        """Return the rate of other events at a vector of lags from an event."""
        raise TypeError(_FOR_EVENTS)

    def binned_covariance(self, width: float, nlags: int, rtol: float) -> np.ndarray:
        """Return the autocovariance of the events counted in bins, lag 0 first."""
        raise TypeError(_FOR_EVENTS)

    def autocovariance(self, nlags: int) -> np.ndarray:
        """Return the autocovariance of the counts, lag 0 first."""
        raise TypeError("Expected an INARMA. Bin a point process with ap.to_inarma(dist, width).")


class SupportsInference(Protocol):
    """What `BirthDeath` and `mcem` ask."""

    @abstractmethod
    def why_no_block(self) -> str | None:
        """Return the reason that `exact_draws` never applies to this model, or None."""

    @abstractmethod
    def exact_draws(self, count: int, rng: Generator) -> list[Latent] | None:
        """Return independent draws of the latent state, or None where there is no way to."""

    @abstractmethod
    def possible_state(self, rng: Generator) -> Latent:
        """Return a latent state of finite density, if there is one."""

    @abstractmethod
    def move(
        self, latent: Latent, rng: Generator, uniform: bool, sweeps: int
    ) -> tuple[Latent, Counter]:
        """Apply Metropolis moves, leaving ``latent`` itself unchanged."""

    @abstractmethod
    def count_immigrants(self, latent: Latent) -> int:
        """Return the number of immigrants in a latent state."""

    @abstractmethod
    def starts(self, count: int, rng: Generator) -> list[dict[str, float | np.ndarray]]:
        """Return rival explanations of the record, as values of the process's features."""

    def remarks(self, data: object) -> list[str]:
        """Return what a user should be told about these parameters as a fit to their data."""
        return []

    def overlap(self) -> float:
        """Return how many immigrants arrive during a cluster that either part could explain."""
        return 0.0


class InContinuousTime(Protocol):
    """The questions that only event times can answer."""

    @property
    @abstractmethod
    def window(self) -> tuple[float, float]:
        """The stretch of time that is scored."""

    @abstractmethod
    def rates(self, times: np.ndarray, rng: Generator, particles: int) -> np.ndarray:
        """Return (times, 3): the rate of each origin at sorted times, given the events before."""

    @abstractmethod
    def expected_between(self, edges: np.ndarray, rng: Generator, particles: int) -> np.ndarray:
        """Return (edges - 1, 3): the integrals of those rates between sorted times."""

    @abstractmethod
    def immigration_factors(self) -> list[Baseline]:
        """Return the baselines whose product is the immigration rate."""

    @abstractmethod
    def sampled_tree(
        self, data: Events, start: Moment | None, count: int, rng: Generator
    ) -> pd.DataFrame:
        """Return a table of origins in which ``count`` events have a drawn kind and parent."""

    @abstractmethod
    def binned(self, width: float, p: int | None, q: int | None) -> Binned:
        """Return the INARMA that approximates the counts in bins."""


class OfTypes(Protocol):
    """The questions that only events of d types can answer. Matrices are [child, parent]."""

    @property
    @abstractmethod
    def type_names(self) -> tuple:
        """The d names."""

    @abstractmethod
    def links(self) -> np.ndarray:
        """Return (d, d): the mean AR offspring."""

    @abstractmethod
    def link_reach(self, drop: float, rng: Generator) -> np.ndarray:
        """Return (d, d): the rise in each link alone that costs so much log-likelihood."""

    @abstractmethod
    def origins_by_type(self, latent: Latent, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return the expected events (child, origin, parent) given a latent state, and one draw.

        An immigrant counts as its own parent.
        """


class InSteps(Protocol):
    """The questions that only counts can answer."""

    @abstractmethod
    def reproduction(self) -> np.ndarray:
        """Return the reproduction number at each step."""

    @abstractmethod
    def ahead(self, origin: int, horizon: int, paths: int, rng: Generator) -> np.ndarray:
        """Return (paths, linked series, horizon): futures, from the counts before ``origin``."""


class SupportsAnalysis(Protocol[D]):
    """What the analyses and the plots ask."""

    @abstractmethod
    def tidy(self, data: object) -> D:
        """Return a user's data as `Events` or `Counts`."""

    @abstractmethod
    def record_of(self, data: object) -> Observations:
        """Return the record of a user's data, completed from this one's frame."""

    def check_axis(self, new: D, fitted: object) -> None:
        """Refuse data whose numbers mean something else than those that were fitted."""
        return

    def on_axis_of(self, simulated: D, fitted: object) -> D:
        """Return simulated data with the unit, the dates and the history of those fitted."""
        return simulated

    @abstractmethod
    def simulate(self, rng: Generator, burn_in: float = 0, limit: int | None = None) -> D:
        """Return new data in the record's frame, refusing more than ``limit`` events."""

    @abstractmethod
    def replicate(self, rng: Generator) -> Observations:
        """Return a record like this one, with simulated values."""

    @abstractmethod
    def terms(self, rng: Generator, particles: int = PARTICLES) -> Terms:
        """Return the log density of each scored value given those before it."""

    @abstractmethod
    def raw_residuals(self, rng: Generator, particles: int, carried: float) -> RawResiduals:
        """Return the one-step-ahead residuals, given what the sequence before has left."""

    @abstractmethod
    def expected_origins(self, draws: int, rng: Generator) -> np.ndarray:
        """Return (values, 3): the expected immigrants, MA and AR offspring in each value.

        Linked sequences have a fourth column, for the offspring of the others. Where there is no
        exact answer, it averages over ``draws`` of the latent variables.
        """

    @abstractmethod
    def origins_given(self, latent: Latent, rng: Generator) -> tuple[np.ndarray, ...]:
        """Return the expected totals of the origins given a latent state, and one draw."""

    @classmethod
    @abstractmethod
    def origin_table(
        cls, draws: Sequence[Self], data: D, each: int, rng: Generator
    ) -> pd.DataFrame:
        """Tabulate the origins over draws of the parameters, with ``each`` latent states a draw."""

    @classmethod
    @abstractmethod
    def forecast(
        cls, plan: Sequence[tuple[Self, int]], data: D, horizon: Length, rng: Generator
    ) -> Forecast:
        """Simulate futures. ``plan`` gives each draw of the parameters its number of paths."""

    @abstractmethod
    def delays(self) -> Delays:
        """Return when offspring come."""

    @abstractmethod
    def moments(self) -> Moments:
        """Return the theory of the steady state; raise if there is none."""

    def of_types(self, question: str) -> OfTypes:
        """Return what answers a question about types; raise if the data have none."""
        raise TypeError(
            f"{question} is for events of several types, from an MvARMAPointProcess. Give them as "
            "ap.Events(times, types=...), or read them with `type=`."
        )

    def in_steps(self, question: str) -> InSteps:
        """Return what answers a question about counts; raise if the data are not those."""
        raise TypeError(f"{question} is for counts, from an INARMA. Count events with events.bin.")

    def in_continuous_time(self, question: str) -> InContinuousTime:
        """Return what answers a question about event times; raise if the data are not those."""
        raise TypeError(
            f"{question} is for event times, from an ARMAPointProcess. For counts, see "
            "ap.branching, ap.forecast and ap.plots.counts."
        )
