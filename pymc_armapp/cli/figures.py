"""Which pictures a fit gets, and how to read each."""

import io
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import pymc_armapp as ap
from pymc_armapp.cli.estimate import Estimate

CAPTIONS = {
    "intensity": "The rate of events given those before, split by what would have caused them.",
    "immigrants": "Each event's probability of having come from outside.",
    "family-tree": "Each event, joined to its likeliest parent. Faint lines are unsure.",
    "counts": "Each count, split by its expected origins.",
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
    """A picture's name, and a function that draws it on ``ax=``."""

    name: str
    draw: Callable


class Picture(NamedTuple):
    """A finished picture."""

    name: str
    png: bytes
    wide: bool


def _has_palm(fit: Estimate) -> bool:
    """Tell whether the model has offspring, and is the same at all times."""
    names = set(fit.model.named_vars)
    return bool(names & {"gamma", "eta"}) and not names & {"trend", "season", "mark_effect"}


def plans(fit: Estimate, data: Any, origins: Any, checks: Any, shared: dict) -> Iterator[Plan]:
    """Yield the pictures that apply, given the analyses that succeeded."""
    plots, of_events = ap.plots, isinstance(data, ap.Events)
    clustered = bool(set(fit.model.named_vars) & {"gamma", "eta", "theta", "phi"})
    if of_events:
        yield Plan("intensity", partial(plots.intensity, fit.source, **shared))
    if origins is not None and not of_events:
        yield Plan("counts", partial(plots.counts, origins))
    elif origins is not None and clustered:
        yield Plan("immigrants", partial(plots.immigrants, origins))
        yield Plan("family-tree", partial(plots.family_tree, origins))
    if clustered:
        yield Plan("kernels", partial(plots.kernels, fit.source, model=fit.model))
    if _has_palm(fit):
        yield Plan("palm", partial(plots.palm, fit.source, model=fit.model, posterior_draws=20))
    if checks is not None:
        name, draw = ("residual-qq", plots.residual_qq) if of_events else ("pit", plots.pit)
        yield Plan(name, partial(draw, checks))
        yield Plan("residual-acf", partial(plots.residual_acf, checks))
    if isinstance(fit.source, ap.MCEMResult):
        yield Plan("mcem-path", partial(plots.mcem_path, fit.source))
    if len(modes := getattr(fit.source, "modes", fit.modes)) > 1:
        yield Plan("modes", partial(plots.modes, modes))


def render(plan: Plan) -> Picture:
    """Draw a picture, with no need of a display."""
    from matplotlib.figure import Figure

    from pymc_armapp.plots.canvas import SQUARE, WIDE

    wide, buffer = plan.name not in _HALF_WIDTH, io.BytesIO()
    figure = Figure(figsize=WIDE if wide else SQUARE, layout="constrained")
    plan.draw(ax=figure.add_subplot())
    figure.savefig(buffer, format="png", dpi=150)
    return Picture(plan.name, buffer.getvalue(), wide)
