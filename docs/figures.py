"""Write the tutorial's file and the manual's own pictures: ``python docs/figures.py``.

The studies draw theirs with ``--report``, and the examples draw theirs where they are run.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import pymc_armapp as ap
from pymc_armapp.plots.canvas import BAND, COLOURS, INK

DOCS = Path(__file__).parent
#: Each event of the sketch: its time, its origin, and its parent's position.
_SKETCH = [
    (0.6, "immigrant", None),
    *[(time, "ma", 0) for time in (1.3, 2.0, 2.9, 3.8)],
    *[(time, "ar", parent) for time, parent in ((3.3, 2), (5.2, 4), (6.0, 4))],
    *[(time, "ar", parent) for time, parent in ((4.6, 5), (6.9, 6), (7.8, 7), (9.0, 9))],
]
_CAPTIONS = {
    "immigrant": (1.0, 3.0, "A shock comes from outside (an immigrant)"),
    "ma": (4.2, 2.2, "Its burst follows it (MA offspring)"),
    "ar": (6.7, 1.5, "Any event can set off more:\na cascade (AR offspring)"),
}


def anatomy() -> None:
    """Draw one shock, its burst and the cascade, above the times that a file would hold."""
    figure = Figure((7.5, 3.7), layout="constrained")
    ax, places = figure.add_subplot(), []
    for time, origin, parent in _SKETCH:
        places.append((time, 3.0 if parent is None else places[parent][1] - 0.8))
        ax.plot([time, time], [-0.9, places[-1][1]], color=BAND, lw=0.6, ls=":", zorder=0)
        ax.plot(*places[-1], "o", ms=15 if parent is None else 10, color=COLOURS[origin])
        ax.plot(time, -0.9, "|", ms=16, mew=2, color=INK)
        if parent is not None:
            style = {"arrowstyle": "-|>", "color": COLOURS[origin], "shrinkA": 7, "shrinkB": 6}
            ax.annotate("", places[-1], places[parent], arrowprops=style)
    for origin, (x, y, words) in _CAPTIONS.items():
        ax.text(x, y, words, color=COLOURS[origin], size=12, weight="bold", va="center")
    ax.annotate("", (10, -0.9), (0, -0.9), arrowprops={"arrowstyle": "->", "color": INK})
    ax.text(5, -1.45, "Your file holds only the times", ha="center", size=12)
    ax.set(xlim=(0, 10.2), ylim=(-1.6, 3.4))
    ax.set_axis_off()
    figure.savefig(DOCS / "images" / "anatomy.png", dpi=130)


def alarms() -> None:
    """Simulate 90 days of alarms with a daily cycle, and print their true shares."""
    process = ap.ARMAPointProcess.dist(
        mu=ap.baselines.Periodic(3.0, period=1, cos=[-0.9], sin=[0.0]),
        gamma=3,
        ma_kernel=ap.kernels.Exponential(5 / 1440),
        ma_marks="exponential",
        eta=0.3,
        ar_kernel=ap.kernels.Exponential(1 / 24),
        window=(0, 90),
    )
    events = ap.simulate(process, random_seed=1)
    dates = pd.Timestamp("2025-01-01") + pd.to_timedelta(events.times, "D")
    pd.DataFrame({"time": dates.floor("ms")}).to_csv(DOCS / "data" / "alarms.csv", index=False)
    print({str(kind): f"{np.mean(events.kind == kind):.0%}" for kind in np.unique(events.kind)})


if __name__ == "__main__":
    anatomy()
    alarms()
