"""Spells of high activity that could be pulses from outside, and the priors of such pulses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self, TypeAlias

import numpy as np
import pymc as pm
import scipy

from pymc_armapp.baselines import Pulses
from pymc_armapp.core.components import (
    OUTSIDE,
    TRANSMISSION,
    Candidate,
    Change,
    Component,
    Feature,
    S,
    T,
    Trial,
)
from pymc_armapp.core.flags import EACH, TIME, choice
from pymc_armapp.core.tuning import LEAST_PULSE
from pymc_armapp.data.limits import MAX_SPLINE_TERMS, check_limit

#: The start and the end of each spell.
Spells: TypeAlias = Sequence[Sequence[float]]
MOST_PULSES = 4
PLACES = ("mu", TRANSMISSION)


@dataclass(frozen=True)
class Pulsing(Component[S, T]):
    """What the pulses of events and of counts share. They act on the outside or on transmission."""

    pulses: Spells = ()
    pulsing: str = "mu"
    flags: ClassVar = {
        "pulses": TIME
        | EACH
        | {"nargs": 2, "help": "about when a pulse starts and ends. Repeatable"},
        "pulsing": choice(PLACES, "what --pulses act on (default mu)"),
    }
    needs = "`pulsing='transmission'` needs `pulses`, and self-excitation."
    meanings: ClassVar = {
        "pulse_peak": "time at which pulse {lag} peaks",
        "pulse_width": "time over which pulse {lag} decays",
        "pulse_size": "arrivals from outside in pulse {lag}",
        "surge": "rise in transmission at the peak of pulse {lag}, as a multiple",
    }

    def features(self, model: Candidate, setting: S) -> list[Feature]:
        label = f"pulses({len(self.pulses)})"
        if self.pulsing == TRANSMISSION:
            words = "surges in transmission", "", "transmission surges"
            return [Feature(f"{label} in {self.pulsing}", *words, TRANSMISSION)] * bool(self.pulses)
        words = "pulses from outside", "", "arrivals from outside come in pulses"
        return [Feature(label, *words, OUTSIDE)] * bool(self.pulses)

    def simpler(self, trial: Trial, setting: S) -> list[Change]:
        return [(self.steadied(),)]

    def steadied(self) -> Self:
        return type(self)()


def checked(spells: object, to_time: Callable[[object], float], window: Sequence[float]) -> Spells:
    """Return a user's spells as lists of numbers."""
    pairs = np.array(spells, object)
    if not pairs.size:
        return ()
    if pairs.shape[-1:] != (2,) or pairs.ndim > 2:
        raise ValueError(f"`pulses` is a list of pairs (start, end), not {spells!r}.")
    check_limit("pulses", pairs.size // 2, MAX_SPLINE_TERMS // 3, "Use fewer, or a `trend`")
    found = [[float(to_time(end)) for end in pair] for pair in pairs.reshape(-1, 2)]
    for start, end in found:
        if not (-np.inf < start < end < np.inf and start < window[1] and end > window[0]):
            raise ValueError(f"A pulse must end after it starts, and meet the record: {spells!r}.")
    return found


def busiest(edges: np.ndarray, counts: np.ndarray, usual: np.ndarray, taken: Spells) -> Spells:
    """Return the spell with the highest Poisson scan statistic, if it could matter as a pulse.

    The cells between ``edges`` have ``counts``, and a weight ``usual`` that is 0 where unseen. A
    spell that opens the record is left to an earlier cause.
    """
    least, middles = max(LEAST_PULSE * counts.sum(), 10), (edges[1:] + edges[:-1]) / 2
    free = np.ones(len(counts), bool)
    for start, end in taken:
        free &= (middles < start) | (middles > end)
    total, exposed, held = (
        np.append(0, np.cumsum(x)) for x in (counts * free, usual * free, ~free)
    )
    best, found = 0.0, []
    for length in np.unique(np.geomspace(1, max(len(counts) / 3, 1), 24).astype(int)):
        inside, share = (
            x[length:] - x[:-length] for x in (total, exposed / max(exposed[-1], 1e-300))
        )
        share, rest = np.clip(share, 1e-12, 1 - 1e-12), total[-1] - inside
        gain = scipy.special.xlogy(inside, inside / share) + scipy.special.xlogy(
            rest, rest / (1 - share)
        )
        excess = inside - rest * share / (1 - share)
        gain *= (excess > np.maximum(least, inside / 2)) & (held[length:] == held[:-length])
        if gain[first := int(gain.argmax())] > best:
            best, found = gain[first], [float(edges[first]), float(edges[first + length])]
    late = found and found[0] - edges[0] > 0.1 * (found[1] - found[0])
    return [found] if late and len(taken) < MOST_PULSES else []


def log_odds(spells: Spells, span: float) -> float:
    """Return the log chance that a pulse anywhere in a span lies where its prior puts it."""
    return -float(sum(np.log(max(3 * span / (end - start), 3)) for start, end in spells))


def surges(spells: Spells) -> Pulses:
    """Add a surge for each spell to the current model. The transmission is 1 plus these."""
    starts, ends = np.transpose(spells)
    lengths, shape = ends - starts, len(spells)
    # The events lag behind the transmission that causes them.
    peaks = pm.Normal("pulse_peak", starts + 0.2 * lengths, lengths / 2, shape=shape)
    widths = pm.LogNormal("pulse_width", np.log(lengths / 3), 0.7, shape=shape)
    return Pulses(peaks, widths, np.e * widths * pm.LogNormal("surge", np.log(1.5), 1, shape=shape))


def pulses(spells: Spells, counts: Sequence[float]) -> Pulses:
    """Add a pulse for each spell, which holds some count, to the current model."""
    starts, ends = np.transpose(spells)
    lengths, shape = ends - starts, len(spells)
    return Pulses(
        pm.Normal("pulse_peak", starts + 0.35 * lengths, lengths / 3, shape=shape),
        pm.LogNormal("pulse_width", np.log(lengths / 5), 0.7, shape=shape),
        pm.LogNormal("pulse_size", np.log(np.maximum(counts, 2) / 2), 1, shape=shape),
    )
