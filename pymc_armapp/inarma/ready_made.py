"""A ready-made INARMA model, with priors scaled to the data."""

from collections.abc import Mapping, Sequence

import pandas as pd
import pymc as pm
from numpy.typing import ArrayLike

from pymc_armapp.data import Counts
from pymc_armapp.data.arguments import is_several
from pymc_armapp.inarma.arguments import observed_counts
from pymc_armapp.inarma.family import CountFamily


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
    ar_kernel: str | None = None,
    activity: int | None = None,
    pulses: Sequence[tuple[object, object]] | None = None,
    pulsing: str = "mu",
    earlier_cause: bool = False,
    distinct_bursts: bool = False,
    **more: object,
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
    ar_kernel : {"gamma"}, optional
        Spreads ``eta`` offspring over the p lags by a gamma density, whose mean and shape are
        estimated. Only the first two counts are then conditioned on.
    activity : int, optional
        The steps in a cycle of reporting, such as 7, with a level for each that acts on all cases.
    pulses : list of pairs, optional
        About when each pulse of innovations starts and ends, as steps from 0 or as labels.
    pulsing : {"mu", "transmission"}
        What the pulses act on.
    earlier_cause : bool, default False
        Estimate the counts before the series, which ``feedback`` or ``ar_kernel`` carry into it.
    distinct_bursts : bool, default False
        Use the prior of `fit`'s search, which falls off where bursts are faint.
    **more
        The keywords of any further component.

    Returns
    -------
    pm.Model

    Examples
    --------
    >>> model = ap.inarma_model([0, 1, 0, 0, 1, 3, 9, 2, 3, 5], p=1, q=1)
    >>> sorted(rv.name for rv in model.free_RVs)
    ['mu', 'phi', 'theta']
    """
    options = {k: v for k, v in locals().items() if k not in ("counts", "marginalize", "more")}
    data = observed_counts(counts)[0]
    named = dict(zip(counts, data, strict=True)) if isinstance(counts, Mapping) else data
    family = CountFamily(named if is_several(counts) else data[0])
    return family.build(family.read(options | more), marginalize)
