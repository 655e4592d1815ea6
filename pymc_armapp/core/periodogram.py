"""The period of a cycle that nobody named."""

from collections.abc import Sequence

import numpy as np
import scipy

#: A cycle must fit the window this many times, to be told from a trend.
MIN_CYCLES = 2.5
_PADDING, _MAX_BINS, _BAND = 4, 2**20, 16
#: The harmonics that sharpen a peak, and the most values that they are summed over.
_HARMONICS, _MAX_VALUES = 4, 20_000


def search_cost(period: float, span: float, familiar: Sequence[float]) -> float:
    """Return minus the log prior probability of a period, to the precision that data give it.

    An unfamiliar one has a flat prior over about eight log units, and is known to a third of a
    cycle in the window.
    """
    known = any(abs(period / own - 1) < 1e-9 for own in familiar)
    return float(np.log(max(len(familiar), 3) if known else 8 * 3 * span / period))


def _background(power: np.ndarray) -> np.ndarray:
    """Return the mean power near each frequency, as clustering alone would leave it."""
    # The bands are narrow at first, where clustering makes the power fall fastest.
    edges, size = [0], _BAND * _PADDING
    while edges[-1] < len(power):
        edges.append(edges[-1] + max(size, edges[-1] // 2))
    edges = [*edges[: max(len(edges) - 2, 1)], len(power)]
    medians = [np.median(part) for part in np.split(power, edges[1:-1])]
    centres = (np.array(edges[1:]) + edges[:-1]) / 2
    places, logs = np.log(np.arange(len(power)) + 0.5), np.log(np.add(medians, 1e-300))
    # Below the first band, the power goes on rising as it does into that band.
    slope = (
        min(np.diff(logs[:2]).sum() / np.diff(np.log(centres[:2])).sum(), 0) if logs[1:].size else 0
    )
    below = slope * np.minimum(places - np.log(centres[0]), 0)
    return np.exp(np.interp(places, np.log(centres), logs) + below) / np.log(2)


def strongest_period(
    times: np.ndarray,
    weights: np.ndarray,
    span: float,
    shortest: float,
    familiar: Sequence[float],
    expected: np.ndarray | None = None,
) -> float | None:
    """Return the period of the highest peak that chance does not explain, if there is one.

    The ``weights`` are at ``times`` in ``[0, span]``. ``expected`` is their running total without
    a cycle, at evenly spaced times from 0 to ``span``. Harmonics sharpen the period, and a
    ``familiar`` one that fits as well replaces it.
    """
    most = min(span / shortest, _MAX_BINS / 4)
    if most < 2 * MIN_CYCLES:
        return None
    bins = scipy.fft.next_fast_len(int(4 * most))
    binned, edges = np.histogram(times, bins, (0, span), weights=weights)
    if expected is not None:
        binned -= np.diff(np.interp(edges, np.linspace(0, span, len(expected)), expected))
    power = np.abs(scipy.fft.rfft(binned, _PADDING * bins)[: int(_PADDING * most) + 1]) ** 2
    background = _background(power)
    significant = power / background > np.log(most) + 3
    significant[: int(_PADDING * MIN_CYCLES)] = False
    if not significant.any():
        return None
    ratios = power / background * significant
    peak = int(np.argmax(ratios))
    # A sharp cycle has harmonics as strong as its fundamental.
    lower = [k for k in (4, 3, 2) if ratios[round(peak / k)] > ratios[peak] / 4]
    centre, noise = peak / _PADDING / (lower[0] if lower else 1), background[peak]

    times, weights = (own[:: 1 + len(own) // _MAX_VALUES] for own in (times, weights))
    harmonics = np.arange(1, max(min(_HARMONICS, int(most / centre)), 1) + 1)[:, None]

    def height(cycles: float) -> float:
        waves = np.exp(2j * np.pi * cycles / span * harmonics * times)
        level = np.sinc(cycles * harmonics[:, 0]) * np.exp(1j * np.pi * cycles * harmonics[:, 0])
        return float(np.sum(np.abs(waves @ weights - level * weights.sum()) ** 2) / noise)

    for width in (0.25, 0.03):
        centre = max(centre + np.linspace(-width, width, 11), key=height)
    near = [own for own in familiar if abs(span / own - centre) < 0.5 and own >= shortest]
    fitting = [own for own in near if height(span / own) > 0.98 * height(centre) - 3]
    return float(fitting[0] if fitting else max(span / centre, shortest))
