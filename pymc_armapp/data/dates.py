"""Read dates from text."""

import pandas as pd

from .messages import Locate, position, refuse


def parse_dates(text: pd.Series, *, where: Locate = position) -> pd.DatetimeIndex:
    """Parse ISO 8601 dates."""
    zoned = text.str.contains(r":\d\d(?:\.\d+)?\s*(?:Z|[+-]\d\d:?\d\d)$").any()
    dates = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=bool(zoned))
    refuse(dates.isna(), text, "time", "is not a date", where)
    return pd.DatetimeIndex(dates)
