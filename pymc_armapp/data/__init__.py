"""Event times and counts: validation, file readers and the bundled catalogue."""

from .catalogue import load_ridgecrest
from .counts import Counts, as_counts
from .events import KINDS, Events, as_events
from .messages import DataWarning
from .readers import read_counts, read_events

__all__ = [
    "KINDS",
    "Counts",
    "DataWarning",
    "Events",
    "as_counts",
    "as_events",
    "load_ridgecrest",
    "read_counts",
    "read_events",
]
