"""Which pictures a fit gets, and how to read each."""

import io
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import pandas as pd

from pymc_armapp.analysis.parameter_draws import Fitted
from pymc_armapp.analysis.residuals import Residuals
from pymc_armapp.data.arguments import sequence_names, sequences_in
from pymc_armapp.inference.em.result import MCEMResult
from pymc_armapp.workflow.answer.estimate import Estimate

CAPTIONS = {
    "shares": "Where the events came from, with 90% intervals. Under the answer are the leading "
    "models, each with its weight in it. One with next to no weight may have no interval.",
    "sensitivity": "The share from outside under each reading of the record's slow changes. The "
    "data speak against those in grey.",
    "sequences": "Where each sequence's events came from, with 90% intervals; for at most 40.",
    "network": "The links that were found, from parent to child. A dashed one is found by a plain "
    "Hawkes process only.",
    "trend": "The rate from outside over time, with any cycle averaged out.",
    "cycle": "The rate from outside through one cycle, as a multiple of its mean.",
    "intensity": "The rate of events given those before, split by what would have caused them.",
    "immigrants": "Each event's probability of having come from outside.",
    "family-tree": "One family tree, drawn from those that the model and the data allow.",
    "counts": "Each count, split by its expected origins.",
    "reproduction": "The cases that one sets off, with a 90% band. Above 1 the counts grow. A "
    "cycle of under 12 steps, such as the week, is averaged out.",
    "kernels": "How long offspring take to follow their parent.",
    "palm": "The mean rate at each lag after an event. The curve should follow the points, if the "
    "record is long and has no trend.",
    "residual-qq": "Under a good model the points keep to the line.",
    "pit": "Under a good model the bars are level. A U shape means too little variance.",
    "residual-acf": "Under a good model about 19 bars in 20 end inside the band.",
    "mcem-path": "The way from the best start to the estimate.",
    "modes": "The optima that the starts led to. One within about 4 of the best is a real rival.",
    "forecast": "The future, simulated from the fit.",
}
_HALF_WIDTH = ("kernels", "palm", "residual-qq", "residual-acf", "pit")


class Plan(NamedTuple):
    """A picture's name, and a function that draws it on ``ax=``. Many ``rows`` make it tall."""

    name: str
    draw: Callable
    rows: int = 0


class Found(NamedTuple):
    """The analyses that pictures are drawn from. One that failed, or does not apply, is None."""

    origins: pd.DataFrame | None
    checks: Residuals | None
    growth: pd.DataFrame | None
    #: The links between types, and those of a plain Hawkes process if the model has bursts.
    network: pd.DataFrame | None
    plain: pd.DataFrame | None
    sensitivity: pd.DataFrame | None


class Picture(NamedTuple):
    """A finished picture."""

    name: str
    png: bytes
    wide: bool

    @property
    def caption(self) -> str:
        """How to read it."""
        return CAPTIONS[self.name.rstrip("-0123456789")]


def plans(
    fit: Fitted, estimate: Estimate, names: Sequence[str], found: Found, shared: dict
) -> Iterator[Plan]:
    """Yield the pictures that apply: a family's ``names``, as far as their analyses succeeded.

    Of several sequences, the longest is drawn.
    """
    from pymc_armapp import plots

    origins, checks, growth, network, plain, sensitivity = found
    sizes = [*map(len, sequences_in(fit.data))]
    sequence: dict = (
        {"sequence": sequence_names(fit.data)[sizes.index(max(sizes))]} if sizes[1:] else {}
    )
    if fit.shares["estimate"].notna().all():
        yield Plan("shares", partial(plots.shares, fit), 13 * (fit._leaders is not None))
    if sensitivity is not None and len(sensitivity) > 1:
        yield Plan("sensitivity", partial(plots.sensitivity, sensitivity), len(sensitivity) + 2)
    if network is not None:
        yield Plan("network", partial(plots.network, network, without=plain), rows=14)
    varying = growth if growth is not None and growth["estimate"].nunique() > 1 else None
    sources = {"immigrants": origins, "counts": origins, "reproduction": varying}
    sources |= dict.fromkeys(("residual-qq", "pit", "residual-acf"), checks)
    options = {"intensity": shared, "palm": {"posterior_draws": 20}}
    options["family-tree"] = {"random_seed": shared["random_seed"]}
    for name in names:
        kind, which = name.rstrip("-0123456789"), name.partition("cycle-")[2]
        given = options.get(name, {}) | ({"which": int(which) - 1} if which else {})
        given |= sequence if name not in sources or name in ("immigrants", "counts") else {}
        if (source := sources.get(name, fit)) is not None:
            yield Plan(name, partial(getattr(plots, kind.replace("-", "_")), source, **given))
    if isinstance(fit.source, MCEMResult) and fit._leaders is None:
        yield Plan("mcem-path", partial(plots.mcem_path, fit.source))
    if len(modes := getattr(fit.source, "modes", estimate.modes)) > 1:
        yield Plan("modes", partial(plots.modes, modes))


def render(plan: Plan) -> Picture:
    """Draw a picture, with no need of a display."""
    from matplotlib import rcParams
    from matplotlib.figure import Figure
    from matplotlib.text import Text

    from pymc_armapp.plots.canvas import SQUARE, WIDE

    wide, buffer = plan.name not in _HALF_WIDTH, io.BytesIO()
    width, height = WIDE if wide else SQUARE
    figure = Figure(figsize=(width, max(height, 0.35 * plan.rows)), layout="constrained")
    plan.draw(ax=figure.add_subplot())
    for text in figure.findobj(Text):  # the axes were made before any further font was called for
        text.set_fontfamily(rcParams["font.family"])
    figure.savefig(buffer, format="png", dpi=150)
    return Picture(plan.name, buffer.getvalue(), wide)
