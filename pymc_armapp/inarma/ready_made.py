"""A ready-made INARMA model, with priors scaled to the data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from pymc_armapp.backend.aliases import Tensor
from pymc_armapp.data import Counts
from pymc_armapp.data.arguments import is_several, whole
from pymc_armapp.data.limits import MAX_LAGS, MAX_SPLINE_TERMS, check_limit
from pymc_armapp.data.messages import listing
from pymc_armapp.inarma import known, priors
from pymc_armapp.inarma.arguments import observed_counts
from pymc_armapp.inarma.distribution import INARMA
from pymc_armapp.inarma.loops import exact_cost
from pymc_armapp.inarma.model import varying
from pymc_armapp.inarma.model.observations import check_coupled
from pymc_armapp.inarma.model.process import why_costly

#: Innovations are summed out if that takes no more seconds than the first, or if the mean count is
#: above the second: there they pin the parameters down so hard that alternating updates crawl.
_QUICK, _LARGE = 0.05, 50
#: Where a season or a trend can act, and the parameters that each series can have of its own.
PLACES = ("mu", "transmission", "both")
OWN = ("mu", "theta", "phi", "feedback", "dispersion", "alpha", "season", "trend", "effects")
#: The most series with a free matrix of coupling.
MAX_FREELY_COUPLED = 20
#: The prior's spread of a wave's weight and of a trend's whole change, in the log of each place.
_SPREADS = {"mu": (1.0, 2.0), "transmission": (0.3, 0.5)}


def _waves(period: ArrayLike | None, harmonics: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Return the speed and the phase of a cosine and a sine for each harmonic of each period."""
    if period is None and np.any(np.not_equal(harmonics, 1)):
        raise ValueError("`harmonics` needs a `period`.")
    periods = [] if period is None else np.atleast_1d(period).tolist()
    if np.size(harmonics) not in (1, len(periods)):
        raise ValueError(f"Give one number of `harmonics`, or one for each of {listing(periods)}.")
    speeds, phases = [], []
    for steps, count in zip(periods, np.resize(harmonics, len(periods)).tolist(), strict=True):
        if isinstance(steps, str) or not 2 <= steps < np.inf:
            raise ValueError(f"`period` is a number of steps, at least 2; not {steps}.")
        if (count := whole("harmonics", count)) > steps / 2:
            raise ValueError(f"`harmonics` is at most period / 2, not {count}.")
        # At half the period the sine is zero at every step.
        terms = np.arange(2 * count - (2 * count == steps))
        speeds += [*(2 * np.pi * (terms // 2 + 1) / steps)]
        phases += [*(terms % 2 * np.pi / 2)]
    return np.array(speeds), np.array(phases)


@dataclass(frozen=True)
class _Layout:
    """The series, and the parameters that each has of its ``own``."""

    data: list[Counts]
    own: frozenset[str]

    def shape(self, name: str, *core: int) -> priors.Shape:
        return (len(self.data),) * (name in self.own) + core

    def each(self, name: str, variable: Tensor) -> list[Tensor]:
        return [variable[i] if name in self.own else variable for i in range(len(self.data))]

    def rows(self, rows: known.Rows) -> list[np.ndarray]:
        arrays = [np.array(row) for row in rows]
        return arrays * (len(self.data) // len(arrays))

    def seasons(self, place: str, speeds: np.ndarray, phases: np.ndarray) -> list[varying.Factor]:
        name = "season" if place == "mu" else f"{place}_season"
        weights = pm.Normal(name, 0, _SPREADS[place][0], shape=self.shape("season", len(speeds)))
        return [varying.Season(own, speeds, phases) for own in self.each("season", weights)]

    def trends(self, place: str, terms: int) -> list[varying.Factor]:
        """Return a slope, or a spline whose coefficients are a random walk about zero."""
        name, span = "trend" if place == "mu" else f"{place}_trend", max(map(len, self.data)) - 1
        spread = _SPREADS[place][1] / np.sqrt(terms)
        rises = pm.Normal(name, 0, spread, shape=self.shape("trend", terms))
        if terms == 1:
            return [varying.Slope(own[0], span) for own in self.each("trend", rises)]
        walk = np.tri(terms + 1, terms, -1)
        levels = (rises[..., None, :] * (walk - walk.mean(axis=0))).sum(axis=-1)
        return [varying.Curve(own, span) for own in self.each("trend", levels)]

    def regressions(self, columns: Mapping[str, known.Rows]) -> list[varying.Factor]:
        tables = [
            np.column_stack([own[: min(map(len, row))] for own in row])
            for row in zip(*map(self.rows, columns.values()), strict=True)
        ]
        seen = np.vstack([table[: len(own)] for table, own in zip(tables, self.data, strict=True)])
        shape = self.shape("effects", len(columns))
        effects = self.each("effects", pm.Normal("effects", 0, 1 / seen.std(axis=0), shape=shape))
        return [
            varying.Covariates(own, table, seen.mean(axis=0), tuple(columns))
            for own, table in zip(effects, tables, strict=True)
        ]

    def levels(self, exposures: list[np.ndarray], stationary: bool) -> np.ndarray:
        """Return the usual count for each unit of exposure: of each series, or of them all."""
        values = [counts.values for counts in self.data]
        sizes = [own[: len(counts)].mean() for own, counts in zip(exposures, values, strict=True)]
        if "mu" not in self.own:
            values, sizes = [np.concatenate(values)], [np.mean(sizes)]
        # Where counts can grow, their mean belongs to the peak and says little of mu.
        usual = [
            np.nanmean(own) if stationary else np.expm1(np.nanmean(np.log1p(own))) for own in values
        ]
        floored = [max(level, 0.5 / len(own)) for level, own in zip(usual, values, strict=True)]
        return np.divide(floored, sizes).reshape(self.shape("mu"))


def _own(own: bool | str | Sequence[str], count: int) -> frozenset[str]:
    names = frozenset(
        [own] if isinstance(own, str) else OWN * own if isinstance(own, bool) else own
    )
    if unknown := names - {*OWN, "all"}:
        raise ValueError(f"`own` takes {listing(OWN)} or all, and not {listing(sorted(unknown))}.")
    # One series' feedback sets the range of its phi.
    names = (
        frozenset(OWN) if "all" in names else names | ({"phi"} if "feedback" in names else set())
    )
    return names if count > 1 else frozenset()


def _places(name: str, where: str, wanted: bool, needs: str, lags: int) -> Iterator[str]:
    if where not in PLACES:
        raise ValueError(f"`{name}` is one of {listing(PLACES)}, not {where!r}.")
    if where != "mu" and not (wanted and lags):
        raise ValueError(f"`{name}={where!r}` needs a `{needs}`, and p or q above 0.")
    return (place for place in PLACES[:2] if wanted and where in (place, "both"))


def _memory(
    layout: _Layout, p: int, feedback: bool, two_speeds: bool, stationary: bool
) -> dict[str, Tensor]:
    """Return the distribution's ``phi``, and any ``feedback``."""
    shape = layout.shape("phi")
    if not feedback:
        return {"phi": priors.phi_prior(p, shape, None, stationary)}
    psi = pm.Beta("feedback", 1, 1, shape=layout.shape("feedback"))
    if not two_speeds:
        return {"phi": priors.phi_prior(p, shape, psi, stationary), "feedback": psi}
    fast = pm.Beta("fast", 1, 2, shape=shape)
    slow = priors.phi_prior(1, shape, 1 - (1 - psi) * (1 - fast), stationary)[..., 0]
    # The second lag takes back what feedback would keep of the fast part.
    return {"phi": pt.stack([slow + fast, -psi * fast], axis=-1), "feedback": psi}


def _coupling(coupling: object, data: list[Counts]) -> Tensor:
    check_coupled([*map(len, data)])
    means = np.array([(np.nansum(own.values) + 0.5) / len(own) for own in data])
    if isinstance(coupling, (str, list)):
        weights = known.coupling_weights(coupling, len(data), None)
        return priors.coupling_prior(np.array(weights), means)
    fix = "Give `coupling` as a matrix of weights, such as adjacency"
    check_limit("series with free coupling", len(data), MAX_FREELY_COUPLED, fix)
    return priors.coupling_prior(None, means)


def _worth_summing(data: list[Counts], q: int) -> bool:
    if any(np.isnan(counts.values).any() or why_costly(counts.values, q) for counts in data):
        return False
    large = np.concatenate([counts.values for counts in data]).mean() > _LARGE
    return large or sum(exact_cost(counts.values, q).seconds for counts in data) <= _QUICK


def _varying(levels: list[Tensor], factors: list[list[varying.Factor]]) -> list[varying.Varying]:
    return [
        varying.Varying(level, tuple(own)) for level, *own in zip(levels, *factors, strict=True)
    ]


def inarma_model(
    counts: Counts | Sequence[Counts] | Mapping[str, Counts] | ArrayLike,
    *,
    p: int = 1,
    q: int = 1,
    dispersion: bool = False,
    feedback: bool = False,
    two_speeds: bool = False,
    stationary: bool = True,
    period: float | Sequence[float] | None = None,
    harmonics: int | Sequence[int] = 1,
    seasonal: str = "mu",
    trend: int = 0,
    trending: str = "mu",
    covariates: pd.DataFrame | Mapping[str, ArrayLike] | ArrayLike | None = None,
    exposure: Mapping[str, ArrayLike] | ArrayLike | None = None,
    coupling: bool | str | pd.DataFrame | ArrayLike = False,
    own: bool | str | Sequence[str] = False,
    overdispersed: bool = False,
    presample: str = "condition",
    marginalize: bool | None = None,
) -> pm.Model:
    """Build an INARMA(p, q) model of some counts, with priors scaled to their level.

    Its variables are ``mu``, ``theta`` and ``phi``, as far as the orders have them, and whatever
    the options add. The observed variable is named ``counts``.

    Parameters
    ----------
    counts : Counts, array_like, or a list or dict of them
        Several series share all parameters, but for those named in ``own``.
    p, q : int, default 1
        The numbers of AR and MA lags. Either may be 0.
    dispersion, feedback : bool, default False
        Add those parameters of `INARMA`.
    two_speeds : bool, default False
        Beside the AR offspring that fade by ``feedback``, a case has ``fast`` more in the next
        step alone. It needs p = 1.
    stationary : bool, default True
        Whether the prior keeps ``sum(phi) / (1 - feedback)`` below 1. False lets the counts grow.
    period : float or list of float, optional
        The steps in each seasonal cycle. The variable ``season`` holds the weights of a cosine and
        a sine for each harmonic, from phase 0 at step 0, on the log scale.
    harmonics : int or list of int, default 1
    seasonal : {"mu", "transmission", "both"}
        What the cycles act on. For the transmission the variable is ``transmission_season``.
    trend : int, default 0
        The terms in a trend on the log scale. One is a straight line, which forecasts carry on.
        More make a spline, whose last value they hold.
    trending : {"mu", "transmission", "both"}
        What the trend acts on.
    covariates : DataFrame, dict or array_like, optional
        A column for each, with a row a step; a dict's value may have a row a series. The variable
        ``effects`` holds the change in log mu for a unit of each, and ``mu`` is the value at their
        means. Rows beyond the counts are their future values.
    exposure : array_like or dict, optional
        A known factor on mu, such as a population: one value a step, one a series, or a row a
        series. Values beyond the counts are for the future, and the last one holds after that.
    coupling : bool, "equal" or array_like, default False
        True estimates the whole matrix but its diagonal. A matrix ``[child, parent]`` gives the
        weights, such as adjacency, on which ``coupling`` is one factor. "equal" makes them all 1.
        A labelled DataFrame is matched to the names of a dict of series.
    own : bool, str or list of str, default False
        The parameters that each series has of its own, among "mu", "theta", "phi", "feedback",
        "dispersion", "alpha", "season", "trend" and "effects". True means all.
    overdispersed : bool, default False
        Negative binomial innovations, with the dispersion ``alpha``, in place of ``dispersion``.
    presample : {"condition", "empty"}
        As for `INARMA`. A series that opens with missing counts is conditioned on those after them.
    marginalize : bool, optional
        As for `INARMA`. By default the innovations of a complete series are summed out where that
        is quick, or the counts are large and it is possible.

    Returns
    -------
    pm.Model

    Examples
    --------
    >>> model = ap.inarma_model([0, 1, 0, 0, 1, 3, 9, 2, 3, 5], p=1, q=1)
    >>> sorted(rv.name for rv in model.free_RVs)
    ['mu', 'phi', 'theta']
    """
    p, q, trend = whole("p", p, 0), whole("q", q, 0), whole("trend", trend or 0, 0)
    for name, order in (("p", p), ("q", q)):
        check_limit("lags", order, MAX_LAGS, f"Lower `{name}`, or count in wider bins")
    check_limit("spline terms", trend + 1, MAX_SPLINE_TERMS, "Lower `trend`")
    if feedback and not p:
        raise ValueError("`feedback` prolongs the AR part, so it needs p of at least 1.")
    if two_speeds and not (feedback and p == 1):
        raise ValueError("`two_speeds` adds a fast part to `feedback`: give that too, and p = 1.")
    waves, data = _waves(period, harmonics), observed_counts(counts)[0]
    if not sum(np.nansum(series.values) for series in data) > 0:
        raise ValueError(
            "Every count is zero or missing, so the data say only that mu is small, and nothing "
            "of theta or phi. For an upper bound on mu, use ap.INARMA with a prior of your own."
        )
    asked = {"covariates": covariates, "exposure": exposure, "coupling": coupling}
    given = known.checked(counts, data, asked)
    layout = _Layout(data, _own(own, len(data)))
    exposures = layout.rows(given.get("exposure") or [[1.0]])

    parts: dict[str, Tensor] = {}
    factors: dict[str, list] = {"mu": [], "transmission": []}
    with pm.Model(model=None) as model:
        offspring = None
        if q:
            parts["theta"] = priors.theta_prior(q, layout.shape("theta"), stationary)
        if p:
            parts |= _memory(layout, p, feedback, two_speeds, stationary)
            offspring = parts["phi"].sum(axis=-1)
            offspring = offspring / (1 - parts["feedback"]) if feedback else offspring
        levels = layout.levels(exposures, stationary)
        mu = priors.mu_prior(levels, parts.get("theta"), offspring, stationary)
        if overdispersed:
            parts["alpha"] = pm.LogNormal("alpha", 1, 2, shape=layout.shape("alpha"))
        if dispersion:
            parts["dispersion"] = pm.LogNormal("dispersion", 2, 2, shape=layout.shape("dispersion"))
        if coupling := given.get("coupling", coupling):
            parts["coupling"] = _coupling(coupling, data)
        for place in _places("seasonal", seasonal, period is not None, "period", p + q):
            factors[place].append(layout.seasons(place, *waves))
        for place in _places("trending", trending, trend > 0, "trend", p + q):
            factors[place].append(layout.trends(place, trend))
        if given.get("covariates"):
            factors["mu"].append(layout.regressions(given["covariates"]))
        if "exposure" in given:
            factors["mu"].append([*map(varying.Exposure, exposures)])
        if factors["transmission"]:
            ones = [pt.constant(1.0, dtype="float64")] * len(data)
            parts["transmission"] = _varying(ones, factors["transmission"])
        if factors["mu"]:
            mu = _varying(layout.each("mu", mu), factors["mu"])
        INARMA(
            "counts",
            mu=mu[:, None] if getattr(mu, "ndim", 0) else mu,
            observed=data if is_several(counts) else data[0],
            presample="observed" if presample == "condition" else presample,
            marginalize=_worth_summing(data, q) if marginalize is None else marginalize,
            **parts,
        )
    return model
