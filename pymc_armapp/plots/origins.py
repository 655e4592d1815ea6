"""Where events and counts came from."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from pymc_armapp.analysis.branching import branching, sampled_tree
from pymc_armapp.analysis.parameter_draws import DataLike, Source
from pymc_armapp.data import Moment
from pymc_armapp.plots import canvas
from pymc_armapp.plots.canvas import COLOURS, INK, LABELS

_DOTS, _STEPS = 5000, 600


def _table(
    source: Source | pd.DataFrame, data: DataLike | None, options: dict, column: str
) -> pd.DataFrame:
    """Return one sequence's table of origins, which has ``column`` if it is of the right kind."""
    sequence = options.pop("sequence", None)
    table = source if isinstance(source, pd.DataFrame) else branching(source, data, **options)
    if table.index.names[0] == "sequence":
        if sequence is None:
            raise ValueError("There are several sequences; pick one with `sequence=`.")
        names = table.index.unique("sequence")
        table = table.loc[
            sequence if sequence in names or names.dtype.kind == "i" else names[sequence]
        ]
    if column not in table:
        raise TypeError(
            "ap.plots.counts is for counts, and ap.plots.immigrants and ap.plots.family_tree are "
            "for event times. Each takes a fit, or the table from ap.branching."
        )
    if column == "time" and not table["time"].is_monotonic_increasing:
        raise ValueError("Pass the table from ap.branching in its own order, which is by time.")
    return table


def immigrants(
    source: Source | pd.DataFrame,
    data: DataLike | None = None,
    *,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Draw each event's probability of being an immigrant.

    More than 5,000 events are drawn as a density.

    Parameters
    ----------
    source : TensorVariable, MCEMResult, posterior, or the table from `ap.branching`
    data : Events or array_like, optional
        By default a fit's own.
    ax : Axes, optional
    **options
        For `ap.branching`, and ``sequence`` to pick one of several.

    Returns
    -------
    Axes
    """
    table, ax = _table(source, data, options, "time"), canvas.axes(ax)
    x, chance = canvas.time_axis(ax, table["time"]), table["immigrant"].to_numpy()
    if len(x) > _DOTS:
        edges = np.linspace(x[0], x[-1], 151), np.linspace(0, 1, 41)
        number = np.histogram2d(x, chance.clip(0, 1), edges)[0].T
        shades = colors.LinearSegmentedColormap.from_list(
            "immigrants", ["#FBE3D0", COLOURS["immigrant"], "#401C00"]
        )
        mesh = ax.pcolormesh(*edges, np.ma.masked_equal(number, 0), cmap=shades, norm="log")
        ax.figure.colorbar(mesh, ax=ax, label="events", pad=0.01)
    else:
        if len(x) <= 1000:
            ax.vlines(x, 0, chance, color=COLOURS["immigrant"], lw=0.6, alpha=0.35)
        ax.plot(x, chance, ".", color=COLOURS["immigrant"], ms=6 if len(x) <= 200 else 3)
    return canvas.finish(ax, ylim=(-0.03, 1.03), ylabel="probability of coming from outside")


def family_tree(
    source: Source | pd.DataFrame,
    data: DataLike | None = None,
    *,
    start: Moment | None = None,
    max_events: int = 300,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Draw one family tree from those that the model and the data allow.

    Each event has the colour of its kind, and lies one generation above its parent. The likeliest
    parent is seldom a typical one, so the parents are drawn at random, and differ with the seed.
    Given the table from `ap.branching`, it joins each event to its likeliest parent instead.

    Parameters
    ----------
    source : TensorVariable, MCEMResult, posterior, or the table from `ap.branching`
    data : Events or array_like, optional
        By default a fit's own.
    start : float or date, optional
        Where in the record to begin.
    max_events : int, default 300
        How many events to show from there.
    ax : Axes, optional
    **options
        For `ap.branching`, and ``sequence`` to pick one of several.

    Returns
    -------
    Axes
    """
    if not isinstance(source, pd.DataFrame):
        options.pop("draws", None)
        source, options = sampled_tree(source, data, start, max_events, **options), {}
    table = _table(source, data, options, "time")
    first = 0 if start is None else int((table["time"] < start).sum())
    last, parent = min(first + max_events, len(table)), table["parent"].to_numpy()
    if last <= first:
        raise ValueError("There are no events to draw. Check `start` and `max_events`.")
    if (parent >= np.arange(len(parent))).any():
        raise ValueError("Parents are positions in the whole table: pass it all, with `start=`.")
    generation = np.zeros(last, int)
    for child in np.flatnonzero(parent[:last] >= 0):
        generation[child] = generation[parent[child]] + 1

    ax = canvas.axes(ax)
    points = np.column_stack([canvas.time_axis(ax, table["time"].iloc[:last]), generation])
    shown, kinds = np.arange(first, last), table[list(COLOURS)].to_numpy().argmax(axis=1)
    children = shown[parent[shown] >= 0]
    ink = np.tile(colors.to_rgba(INK), (len(children), 1))
    ink[:, 3] = 0.12 + 0.5 * table["parent_probability"].to_numpy()[children].clip(0, 1)
    links: Any = np.stack([points[parent[children]], points[children]], axis=1)
    ax.add_collection(LineCollection(links, colors=ink, linewidths=0.7), autolim=False)
    for code, (kind, colour) in enumerate(COLOURS.items()):
        if len(own := shown[kinds[shown] == code]):
            size = (5 if len(shown) <= 100 else 3) + 2 * (kind == "immigrant")
            ax.plot(*points[own].T, "o", color=colour, ms=size, mew=0, label=LABELS[kind])
    if len(shown) < len(table):
        ax.set_xlabel(f"{ax.get_xlabel()}; events {first + 1:,} to {last:,} of {len(table):,}")
    ax.yaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
    return canvas.finish(ax, ylabel="generation")


def counts(
    source: Source | pd.DataFrame,
    data: DataLike | None = None,
    *,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Draw counts, each split into its expected innovations, MA and AR offspring.

    More than 600 steps are averaged in blocks.

    Parameters
    ----------
    source : TensorVariable, MCEMResult, posterior, or the table from `ap.branching`
    data : Counts or array_like, optional
        By default a fit's own.
    ax : Axes, optional
    **options
        For `ap.branching`, and ``sequence`` to pick one of several.

    Returns
    -------
    Axes
    """
    table, ax = _table(source, data, options, "count"), canvas.axes(ax)
    size, x = -(-len(table) // _STEPS), canvas.time_axis(ax, table.index)
    values = canvas.block_means(table.filter(["count", *canvas.ALL_COLOURS]).to_numpy(), size)
    half = np.median(np.diff(x)) / 2 if len(x) > 1 else 0.5
    edges = np.append(x[::size] - half, x[-1] + half)
    canvas.stack(ax, edges, np.vstack([values[:, 1:], values[-1, 1:]]), step="post")
    centres, dot = (edges[1:] + edges[:-1]) / 2, 5 if len(values) <= 100 else 2.5
    ax.plot(centres, values[:, 0], ".", color=INK, ms=dot, label="observed", clip_on=False)
    label = "count" if size == 1 else f"mean count over {size:,} steps"
    return canvas.finish(ax, xlim=edges[[0, -1]], ylim=(0, None), ylabel=label)
