"""The links between types of event, as a graph."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from pymc_armapp.analysis.network import network as network_of
from pymc_armapp.analysis.parameter_draws import Source
from pymc_armapp.plots import canvas
from pymc_armapp.plots.canvas import BAND, COLOURS, FITTED, INK

#: The most arrows that are drawn, and the most that carry their number.
_ARROWS, _NUMBERED = 200, 16
_LONGEST_NAME = 18


def _arrow(ax: Axes, start: np.ndarray, end: np.ndarray, **style: Any) -> np.ndarray:
    """Draw a link, and return a place beside it. A type's link to itself is a loop outside it."""
    style |= {"arrowstyle": "-|>", "mutation_scale": 9 + 2 * style["lw"]}
    across = np.array([end[1] - start[1], start[0] - end[0]])
    if across.any():
        bend = "arc3,rad=0.15"
        ax.add_patch(
            FancyArrowPatch(
                tuple(start), tuple(end), connectionstyle=bend, shrinkA=9, shrinkB=9, **style
            )
        )
        return 0.62 * start + 0.38 * end + 0.07 * across
    side = 0.07 * np.array([start[1], -start[0]])
    ends = 1.06 * start + side, 1.06 * start - side
    ax.add_patch(FancyArrowPatch(*ends, connectionstyle="arc3,rad=2.4", **style))
    return 1.24 * start + 2.4 * side


def network(
    source: Source | pd.DataFrame,
    *,
    without: pd.DataFrame | None = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Draw each link that was found as an arrow from parent to child, as thick as it is strong.

    Parameters
    ----------
    source : Fit, TensorVariable, MCEMResult, posterior, or the table from `ap.network`
    without : pandas.DataFrame, optional
        The table of a rival model, such as a Hawkes process. Links that it alone finds are dashed.
    ax : matplotlib.axes.Axes, optional
    **options
        For `ap.network`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = source if isinstance(source, pd.DataFrame) else network_of(source, **options)
    ax, names = canvas.axes(ax, (5.5, 5.0)), table["parent"].unique()
    angles = np.pi * (0.5 if len(names) != 2 else 1.0) - 2 * np.pi * np.arange(len(names)) / len(
        names
    )
    places = dict(zip(names, np.column_stack([np.cos(angles), np.sin(angles)]), strict=True))
    if without is not None:
        lost = without[without["found"].to_numpy() & ~table["found"].to_numpy()]
        for link in lost.nlargest(_ARROWS, "estimate").itertuples():
            _arrow(ax, places[link.parent], places[link.child], color=COLOURS["ma"], lw=1, ls="--")
    found = table[table["found"]].nlargest(_ARROWS, "estimate")
    for link in found.itertuples():
        width = 0.5 + 4 * min(link.estimate, 1)
        x, y = _arrow(ax, places[link.parent], places[link.child], color=FITTED, lw=width)
        if len(found) <= _NUMBERED:
            box = {"fc": "white", "ec": "none", "pad": 0.6}
            ax.text(x, y, f"{link.estimate:.2f}", ha="center", va="center", size=8, bbox=box)
    for name, place in places.items():
        ax.plot(*place, "o", ms=12, color=BAND, mec=INK)
        label, size = canvas.literal(str(name)[:_LONGEST_NAME]), 10 if len(names) < 20 else 6
        side = "center" if abs(place[0]) < 0.3 else "left" if place[0] > 0 else "right"
        ax.text(1.36 * place[0], 1.36 * place[1], label, ha=side, va="center", size=size)
    ax.set(xlim=(-1.9, 1.9), ylim=(-1.5, 1.5), aspect="equal")
    ax.set_axis_off()
    return ax
