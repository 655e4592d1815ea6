"""Sizes past which the package refuses work, before it allocates memory for it."""

MAX_EVENTS = 50_000_000
MAX_SPLINE_TERMS = 200
MAX_GAPS = 1_000_000
MAX_SEQUENCES = 10_000
MAX_COUPLED = 200
MAX_TYPES = 200
MAX_FITTED_TYPES = 64
MAX_PARAMETERS = 5000
MAX_FUTURES = 1_000_000
MAX_LAGS = 1000
MAX_TRACE_BYTES = 8 * 2**30
MAX_FILE_BYTES = 2 * 2**30


def check_limit(what: str, size: float, limit: int, fix: str) -> None:
    """Refuse a size that is over its limit.

    Parameters
    ----------
    what : str
        What is counted, in the plural: "events", "lags", "bytes of trace".
    size, limit : int
        The number asked for, and the largest allowed.
    fix : str
        What the user can do about it.

    Raises
    ------
    ValueError
        If `size` exceeds `limit`.
    """
    if size > limit:
        raise ValueError(
            f"Too many {what}: {size:,.0f}, and the limit is {limit:,}. "
            f"{fix[:1].upper()}{fix[1:].rstrip('.')}."
        )
