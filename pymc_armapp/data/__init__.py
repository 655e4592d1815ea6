"""Event times and counts: validation, file readers and the bundled catalogue."""

from .counts import Counts, as_counts
from .events import KINDS, Events, as_events
from .messages import DataWarning

__all__ = ["KINDS", "Counts", "DataWarning", "Events", "as_counts", "as_events"]
