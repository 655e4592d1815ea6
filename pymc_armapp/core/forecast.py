"""What `forecast` returns."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pymc_armapp.backend.portable import Portable
from pymc_armapp.data.arguments import tails

_FOR_EVENTS = "Waits and marks belong to event times, and this forecast is of counts."
_FOR_COUNTS = "This is for a forecast of counts. Count the events with events.bin, and fit those."
#: The quantiles that forecast hubs ask for.
HUB_LEVELS = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])


def _summary(draws: np.ndarray, prob: float, index: pd.Index) -> pd.DataFrame:
    levels = sorted([*tails(prob), 0.5])
    lower, median, upper = np.quantile(draws, levels, axis=0, method="inverted_cdf")
    columns = {"mean": draws.mean(axis=0), "lower": lower, "median": median, "upper": upper}
    return pd.DataFrame(columns, index=index)


@dataclass(repr=False, eq=False)
class Forecast(Portable, ABC):
    """Simulated futures.

    Attributes
    ----------
    counts : numpy.ndarray
        For events, the total of each draw. For counts, one row a draw and one column a step.
    paths : list of Events, or of Counts
        The futures themselves.
    times : pandas.Index
        For events, a grid over the horizon. For counts, the steps. Dates if the data had them.
    curves : numpy.ndarray
        One row a draw: for events the number by each of ``times``, and for counts as ``counts``.
    notes : list of str
        The doubts about the fit, which hold for its forecast too.
    mark_law : str or None
        How the future events' marks were drawn.
    """

    counts: np.ndarray
    paths: list
    times: pd.Index
    curves: np.ndarray
    notes: list[str] = field(default_factory=list)
    mark_law: str | None = None
    #: Whether ``curves`` are running totals.
    _cumulative: ClassVar[bool] = False
    _check: Callable[..., pd.DataFrame] | None = field(default=None, init=False)

    def check(self, **options: float) -> pd.DataFrame:
        """Return `backtest` of the model behind a forecast of counts, up to 8 of its steps."""
        if self._check is None or self._cumulative:
            raise TypeError(_FOR_COUNTS)
        return self._check(**options)

    def quantiles(
        self, *, location: str = "all", target: str = "inc count", reference_date: str | None = None
    ) -> pd.DataFrame:
        """Return a forecast of counts as the table of 23 quantiles that forecast hubs take.

        A period is dated by its last day, and undated counts leave the dates empty. ``horizon``
        counts the steps since ``reference_date``, which by default is that of the last count.
        FluSight takes the Saturday after the forecast is due, usually one week later: give it.
        """
        raise TypeError(_FOR_COUNTS)

    def by_type(self, prob: float = 0.9) -> pd.DataFrame:
        """Return the mean, the median and a central interval of each type's total."""
        names = getattr(self.paths[0], "type_names", None)
        if names is None:
            raise TypeError("This is for a forecast of events of several types.")
        totals = np.array([np.bincount(own.types, minlength=len(names)) for own in self.paths])
        return _summary(totals, prob, pd.Index(names, name="type"))

    def wait(self, prob: float = 0.9) -> pd.Series:
        """Return the ``median`` wait for the next event, and a ``lower`` and an ``upper`` bound.

        A wait that is longer than the horizon is given as infinite.
        """
        raise TypeError(_FOR_EVENTS)

    def chance(self, above: float | None = None) -> float:
        """Return the probability of any event in the horizon, or of a mark ``above`` or more."""
        raise TypeError(_FOR_EVENTS)

    @abstractmethod
    def _recent(self, data: Any) -> pd.Series:
        """Return the end of the record, on the scale of ``curves``."""

    def _fan(self, prob: float) -> pd.DataFrame:
        """Return `summary`, from the end of the record on."""
        return self.summary(prob)

    def interval(self, prob: float = 0.9) -> np.ndarray:
        """Return the lower and upper ends of a central interval for ``counts``."""
        return np.quantile(self.counts, tails(prob), axis=0, method="inverted_cdf")

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Return the mean, the median and a central interval of ``curves`` at each time."""
        return _summary(self.curves, prob, self.times)

    def __repr__(self) -> str:
        totals = self.counts.reshape(len(self.counts), -1).sum(axis=1)
        lower, upper = np.quantile(totals, tails(0.9), method="inverted_cdf")
        return (
            f"Forecast({len(totals)} draws; {totals.mean():.4g} in all, "
            f"90% within {lower:g} to {upper:g})"
        )
