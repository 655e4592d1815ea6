"""What the pictures share: colours, axes, and time as numbers or dates."""

from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, font_manager, rcParams, ticker
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from pymc_armapp.core.protocols import ORIGIN_WORDS
from pymc_armapp.data import Events
from pymc_armapp.data.messages import warn

#: From the palette of Okabe and Ito, which colour-blind readers can tell apart.
COLOURS = {"immigrant": "#D55E00", "ma": "#E69F00", "ar": "#0072B2"}
#: Coupled series have a fourth origin.
ALL_COLOURS = COLOURS | {"coupling": "#009E73"}
LABELS = ORIGIN_WORDS
INK, BAND, FITTED = "#222222", "#BBBBBB", COLOURS["ar"]
WIDE, SQUARE = (9.0, 3.6), (4.5, 3.6)


def axes(ax: Axes | None, size: tuple[float, float] = WIDE) -> Axes:
    """Return the given axes, or new ones."""
    if ax is None:
        from matplotlib import pyplot  # picks a backend, which a caller with axes may not want

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def finish(ax: Axes, *, columns: int = 6, **labels: object) -> Axes:
    """Label the axes, and put any legend above them, where it hides no data."""
    ax.set(**labels)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns,
            frameon=False,
            fontsize="small",
            borderaxespad=0.1,
            columnspacing=1.2,
        )
    return ax


@cache
def _font_with(character: str) -> str | None:
    """Return an installed family that can draw a character, those in use first."""
    used = font_manager.findfont(font_manager.FontProperties())
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.fname != used):
        with suppress(OSError, RuntimeError):  # a font that is gone, or that cannot be scaled
            # The last resort has a box for every character.
            if "lastresort" not in font.name.lower().replace(" ", "") and (
                font_manager.get_font(font.fname).get_char_index(ord(character))
            ):
                return "" if font.fname == used else font.name
    return None


def _drawable(character: str) -> str:
    if character.isascii() or (family := _font_with(character)) == "":
        return character
    if family is None:
        warn(
            "No installed font can draw some of the names, so pictures show their code points. "
            "Install a font such as Noto Sans CJK, and delete matplotlib's cached list of fonts."
        )
        return f"<{ord(character):X}>"
    if family not in rcParams["font.family"]:  # it is used only for what the others lack
        rcParams["font.family"] = [*rcParams["font.family"], family]
    return character


def literal(text: object) -> str:
    """Return a user's text so that it is drawn as written: not as mathematics, nor as boxes."""
    return "".join(map(_drawable, str(text))).replace("$", r"\$")


def unit_of(events: Events) -> str:
    """Return the name of the unit of time."""
    return literal(getattr(events, "unit", None) or "unit of time")


def positions(labels: ArrayLike) -> np.ndarray:
    """Return where times or the labels of steps lie on a time axis."""
    index = pd.Index(labels)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return dates.date2num((index if index.tz is None else index.tz_convert(None)).to_numpy())
    if index.dtype.kind in "iuf" and index.is_monotonic_increasing:
        return index.to_numpy(float)
    return np.arange(len(index), dtype=float)


def time_axis(ax: Axes, labels: ArrayLike) -> np.ndarray:
    """Mark the x axis for some times, dates or labels of steps, and return their positions."""
    index, places = pd.Index(labels), positions(labels)
    if isinstance(index, (pd.DatetimeIndex, pd.PeriodIndex)):
        zone = getattr(index, "tz", None)
        locator = dates.AutoDateLocator(tz=zone, minticks=4, maxticks=9)
        ax.xaxis_date(zone)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))
        ax.set_xlabel("date" if zone is None else f"date ({zone})")
        return places
    if index.dtype.kind not in "iuf" or not index.is_monotonic_increasing:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(7, integer=True))
        ax.xaxis.set_major_formatter(
            lambda x, _: literal(index[int(x)])[:20] if 0 <= x < len(index) else ""
        )
    ax.set_xlabel(literal(index.name or "step"))
    return places


def shade_gaps(ax: Axes, events: Events) -> None:
    """Grey out the times in which nothing could be recorded."""
    if len(events.gaps):
        starts, ends = (positions(events._labels_at(own)) for own in events.gaps.T)
        bars = list(zip(starts, ends - starts, strict=True))
        style: dict = {"color": BAND, "alpha": 0.35, "lw": 0, "zorder": 0, "label": "not recorded"}
        ax.broken_barh(bars, (0, 1), transform=ax.get_xaxis_transform(), **style)


def block_means(values: np.ndarray, size: int) -> np.ndarray:
    """Average each run of ``size`` rows, leaving NaN out. The last run may be shorter."""
    return pd.DataFrame(values).groupby(np.arange(len(values)) // size).mean().to_numpy()


def stack(ax: Axes, x: np.ndarray, parts: np.ndarray, **style: Any) -> None:
    """Pile up the columns of the origins, leaving out any that is empty."""
    floor = np.zeros(len(x))
    for (kind, colour), part in zip(ALL_COLOURS.items(), np.nan_to_num(parts.T), strict=False):
        if part.any():
            ax.fill_between(x, floor, floor + part, color=colour, lw=0, label=LABELS[kind], **style)
            floor = floor + part
