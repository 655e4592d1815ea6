"""The shares of each origin, the reproduction number, and the shape of the immigration rate."""

import textwrap
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from pymc_armapp.analysis.parameter_draws import (
    POSTERIOR_DRAWS,
    DataLike,
    Fitted,
    ParameterDraws,
    Source,
    unwrapped,
)
from pymc_armapp.analysis.reproduction import reproduction as reproduction_of
from pymc_armapp.analysis.shares import shares as shares_of
from pymc_armapp.baselines import Baseline, rate_at
from pymc_armapp.data import Events
from pymc_armapp.data.arguments import tails
from pymc_armapp.data.writing import chance
from pymc_armapp.inference.em.result import MCEMResult
from pymc_armapp.plots import canvas
from pymc_armapp.plots.canvas import BAND, COLOURS, LABELS

_LEADERS, _GRID = 6, 720
#: By its days, the calendar's unit that a cycle is, and how to label the way through it.
_CALENDAR = {1.0: ("D", "%H:%M"), 7.0: ("W", "%a"), 365.25: ("Y", "%b")}


def _wrapped(label: str) -> str:
    return textwrap.fill(label, 70, max_lines=3, placeholder=" ...")


def sensitivity(source: Fitted | pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw the share from outside under each reading. Those that the data speak against are grey.

    Parameters
    ----------
    source : Fit, or its ``sensitivity``
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    table = source if isinstance(source, pd.DataFrame) else source.sensitivity
    table, ax, places = table.sort_values("estimate"), canvas.axes(ax), np.arange(len(table))
    colours = [COLOURS["immigrant"] if allowed else BAND for allowed in table["allowed"]]
    ax.hlines(places, table["lower"], table["upper"], colors=colours, lw=2)
    ax.scatter(table["estimate"], places, c=colours, s=25, zorder=3)
    labels = (f"{reading} ({chance(weight)})" for reading, weight in table["weight"].items())
    ax.set_yticks(places, [*map(_wrapped, labels)], fontsize="small")
    ax.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    return canvas.finish(
        ax, xlabel="share from outside", xlim=(-0.02, 1.02), ylim=(len(table) - 0.5, -0.5)
    )


def shares(
    source: Source, data: DataLike | None = None, *, ax: Axes | None = None, **options: Any
) -> Axes:
    """Draw the shares of immigrants, MA and AR offspring, with their intervals.

    Under the answer of a search come its leading models, each with its weight.

    Parameters
    ----------
    source : Fit, TensorVariable, MCEMResult, posterior, or the table from `ap.shares`
    data : Events, Counts or array_like, optional
        By default a fit's own.
    ax : Axes, optional
    **options
        For `ap.shares`.

    Returns
    -------
    Axes
    """
    if isinstance(source, Fitted) and data is None and not options:
        rows = {"answer": source.shares}
        if source._leaders is not None and source._table is not None:
            table = source._table.loc[source._leaders.index.unique("model")]
            table = table.sort_values("weight", ascending=False)
            shown = ~table["bursts"].duplicated() | (np.arange(len(table)) < _LEADERS - 1)
            for row in table[shown].itertuples():
                label = f"{chance(row.weight)}: {row.description}"
                rows[_wrapped(label) + " " * len(rows)] = source._leaders.loc[row.Index]
    else:
        found = source if isinstance(source, pd.DataFrame) else shares_of(source, data, **options)
        rows = {"answer": found}
    ax = share_rows(rows, ax)
    ax.axhspan(-0.5, 0.5, color=BAND, alpha=0.2, lw=0)
    return ax


def share_rows(rows: dict[str, pd.DataFrame], ax: Axes | None = None) -> Axes:
    """Draw some tables of shares, one under the other."""
    ax, places = canvas.axes(ax), np.arange(len(rows))
    origins = next(iter(rows.values())).index
    for shift, origin in zip(np.linspace(-0.22, 0.22, len(origins)), origins, strict=True):
        colour = canvas.ALL_COLOURS[origin]
        own = pd.DataFrame([table.loc[origin] for table in rows.values()])
        ax.hlines(places + shift, own["lower"], own["upper"], color=colour, lw=2)
        ax.plot(own["estimate"], places + shift, "o", color=colour, ms=5, label=LABELS[origin])
    ax.set_yticks(places, [canvas.literal(name) for name in rows], fontsize="small")
    ax.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    return canvas.finish(
        ax, xlabel="share of the events", xlim=(-0.02, 1.02), ylim=(len(rows) - 0.5, -0.5)
    )


def reproduction(
    source: Source | pd.DataFrame,
    data: DataLike | None = None,
    *,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Draw the reproduction number of counts over time, with its band.

    Parameters
    ----------
    source : Fit, TensorVariable, MCEMResult, posterior, or the table from `ap.reproduction`
    data : Counts or array_like, optional
        By default a fit's own.
    ax : Axes, optional
    **options
        For `ap.reproduction`.

    Returns
    -------
    Axes
    """
    table = source if isinstance(source, pd.DataFrame) else reproduction_of(source, data, **options)
    ax = canvas.axes(ax)
    x = canvas.time_axis(ax, table.index)
    ax.axhline(1, color=BAND, lw=1)
    ax.fill_between(x, table["lower"], table["upper"], color=COLOURS["ar"], alpha=0.25, lw=0)
    ax.plot(x, table["estimate"], color=COLOURS["ar"])
    return canvas.finish(ax, xlim=x[[0, -1]], ylabel="reproduction number")


def _factors(
    source: Source, sequence: int | None, model: pm.Model | None, var_name: str | None
) -> tuple[list[list[Baseline]], Events]:
    """Return the factors of the rate at each draw, of which an estimate's own comes first."""
    points = None
    if isinstance(estimate := unwrapped(source), MCEMResult):
        points = [estimate.params, *estimate._nearby(POSTERIOR_DRAWS, np.random.default_rng(0))]
    found = ParameterDraws(source, None, model, var_name, points=points)
    draws, events = found.in_continuous_time(sequence, "This picture")
    return [one.immigration_factors() for one in draws], events


def _one_cycle(factor: Baseline, start: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    times = start + vars(factor)["period"] * (np.arange(_GRID) + 0.5) / _GRID
    return times, rate_at(factor, times)


def _curve(ax: Axes, x: np.ndarray, draws: np.ndarray, prob: float) -> None:
    colour, label = COLOURS["immigrant"], f"{prob:.0%} band"
    ax.plot(x, np.median(draws, axis=0), color=colour, label="fitted")
    band = np.quantile(draws, tails(prob), axis=0)
    ax.fill_between(x, *band, color=colour, alpha=0.25, lw=0, label=label)


def trend(
    source: Source,
    *,
    prob: float = 0.9,
    sequence: int | None = None,
    model: pm.Model | None = None,
    var_name: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the fitted rate of immigrants over the window, with any cycle averaged out.

    Parameters
    ----------
    source : Fit, MCEMResult or posterior
    prob : float, default 0.9
        The mass of the band.
    sequence, model, var_name
        As for `ap.intensity`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    draws, events = _factors(source, sequence, model, var_name)
    times, rates = np.linspace(*events.window, _GRID), np.ones((len(draws), _GRID))
    for rate, factors in zip(rates, draws, strict=True):
        for own in factors:
            rate *= _one_cycle(own)[1].mean() if own.cyclic else rate_at(own, times)
    ax = canvas.axes(ax)
    _curve(ax, canvas.time_axis(ax, events._labels_at(times)), rates, prob)
    return canvas.finish(ax, ylim=(0, None), ylabel=f"from outside, per {canvas.unit_of(events)}")


def cycle(
    source: Source,
    *,
    which: int = 0,
    prob: float = 0.9,
    sequence: int | None = None,
    model: pm.Model | None = None,
    var_name: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the fitted rate of immigrants through one cycle, as a multiple of its mean.

    A day, a week or a year of dated events is drawn by the clock or the calendar.

    Parameters
    ----------
    source : Fit, MCEMResult or posterior
    which : int, default 0
        Which cycle, if there are several.
    prob : float, default 0.9
        The mass of the band.
    sequence, model, var_name
        As for `ap.intensity`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    draws, events = _factors(source, sequence, model, var_name)
    cycles = [[own for own in factors if own.cyclic] for factors in draws]
    if which not in range(len(cycles[0])):
        raise ValueError(f"The model has {len(cycles[0])} cycle(s), so `which` cannot be {which}.")
    period, start, form = float(vars(cycles[0][which])["period"]), 0.0, None
    with suppress(KeyError):
        if events.origin is not None:
            unit, form = _CALENDAR[round(period * events._axis.seconds / 86400, 2)]
            start = events.to_times(events.origin.tz_localize(None).to_period(unit).start_time)
    times = _one_cycle(cycles[0][which], start)[0]
    rates, ax = np.array([_one_cycle(own[which], start)[1] for own in cycles]), canvas.axes(ax)
    if form is None:
        ax.set_xlabel(f"time within a cycle of {period:.5g}")
    else:
        times = canvas.time_axis(ax, events.to_dates(times))
        ax.xaxis.set_major_formatter(dates.DateFormatter(form, tz=events.to_dates(0.0).tz))
        ax.set_xlabel("")
    _curve(ax, times, rates / rates.mean(axis=1, keepdims=True), prob)
    return canvas.finish(ax, ylim=(0, None), ylabel="rate from outside, over its mean")
