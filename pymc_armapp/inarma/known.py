"""What a user knows beside the counts: covariates, an exposure and the weights of coupling.

Each is checked against the counts, and becomes plain lists, which a saved fit can hold.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pymc_armapp.data import Counts
from pymc_armapp.data.arguments import is_several, sequences_in
from pymc_armapp.data.limits import MAX_SPLINE_TERMS, check_limit
from pymc_armapp.data.messages import listing, refuse
from pymc_armapp.inarma.model.varying import named_columns

#: One list of values for each series, or one that they share.
Rows = list[list[float]]


def _in_order(labels: Sequence, names: Sequence, what: str) -> list[int]:
    """Return where each series' name stands among some labels."""
    text = [*map(str, labels)]
    if absent := [name for name in map(str, names) if name not in text]:
        raise ValueError(f"`{what}` has labels, but none for the series {listing(absent)}.")
    return [text.index(str(name)) for name in names]


def _by_date(values: object, counts: Counts) -> object:
    """Line dated values up with dated counts, keeping those that come later."""
    index, dated = getattr(values, "index", None), (pd.DatetimeIndex, pd.PeriodIndex)
    if (
        isinstance(values, pd.Series)
        and isinstance(index, dated)
        and type(index) is type(counts.index)
    ):
        later = index[index > counts.index[-1]].sort_values()
        return values.reindex(counts.index.append(later))
    return values


def _column(values: object, counts: Counts, what: str) -> list[float]:
    """Return one series' values, filled in where its count is missing too."""
    try:
        array = np.array(_by_date(values, counts), float, ndmin=1)
    except (TypeError, ValueError):
        raise ValueError(f"The {what} must be numbers. Code categories as 0 and 1.") from None
    if array.ndim > 1 or len(array) < len(counts):
        raise ValueError(
            f"The {what} has shape {array.shape}, and needs a value for each of the {len(counts)} "
            "counts. Any further ones are for the future."
        )
    known = np.flatnonzero(np.isfinite(array))
    array = array[: max(len(counts), known.max(initial=0) + 1)]
    excused = np.append(np.isnan(counts.values), np.zeros(len(array) - len(counts), bool))
    refuse(~np.isfinite(array) & ~excused, array, what, "is not a number: fill it in")
    return np.interp(np.arange(len(array)), known, array[known]).tolist()


def _rows(values: object, data: Sequence[Counts], what: str) -> Rows:
    if not is_several(values):
        return [_column(values, max(data, key=len), what)]
    if len(rows := sequences_in(values)) == 1:
        return _rows(rows[0], data, what)
    if len(rows) != len(data):
        raise ValueError(f"The {what} has {len(rows)} rows for {len(data)} series.")
    return [_column(row, counts, what) for row, counts in zip(rows, data, strict=True)]


def covariate_rows(covariates: object, data: Sequence[Counts]) -> dict[str, Rows]:
    """Return each covariate's values, by name."""
    columns = named_columns(covariates)
    check_limit("covariates", len(columns), MAX_SPLINE_TERMS, "Use fewer")
    found = {name: _rows(own, data, f"covariate {name!r}") for name, own in columns.items()}
    for name, rows in found.items():
        if not np.ptp(np.concatenate([row[: max(map(len, data))] for row in rows])):
            raise ValueError(f"The covariate {name!r} never varies, so mu holds it. Leave it out.")
    return found


def exposure_rows(exposure: object, data: Sequence[Counts], names: Sequence | None) -> Rows:
    """Return the exposure. A row of one value holds at every step."""
    labelled = isinstance(exposure, pd.Series) and exposure.index.inferred_type == "string"
    if isinstance(exposure, Mapping) or (labelled and len(data) > 1):
        labels, values = zip(*dict(exposure).items(), strict=True)  # type: ignore[call-overload]
        order = range(len(values)) if names is None else _in_order(labels, names, "exposure")
        exposure = [np.atleast_1d(values[index]) for index in order]
    if not is_several(exposure) and not isinstance(exposure, pd.Series):
        exposure = np.ravel(np.asarray(exposure))
    each = sequences_in(exposure) if is_several(exposure) else np.ravel(np.asarray(exposure))
    one_a_step = not is_several(exposure) and len(each) >= min(map(len, data))
    if len(each) in (1, len(data)) and all(np.size(own) == 1 for own in each) and not one_a_step:
        rows = np.array(each, float).reshape(-1, 1).tolist()
    else:
        rows = _rows(exposure, data, "exposure")
    for row in map(np.array, rows):
        refuse(~((row > 0) & (row < np.inf)), row, "exposure", "is not a positive number")
    return rows


def coupling_weights(coupling: object, count: int, names: Sequence | None) -> Rows:
    """Return the weights [child, parent] of ``count`` series, which are all 1 for "equal"."""
    if isinstance(coupling, str):
        if coupling != "equal":
            raise ValueError(f'`coupling` is True, "equal" or a matrix, not {coupling!r}.')
        return (1 - np.eye(count)).tolist()
    if isinstance(coupling, pd.DataFrame) and names is not None:
        columns = _in_order(coupling.columns, names, "coupling")
        unlabelled = isinstance(coupling.index, pd.RangeIndex)
        rows = columns if unlabelled else _in_order(coupling.index, names, "coupling")
        coupling = coupling.iloc[rows, columns]
    weights = np.array(coupling, float)
    if weights.shape != (count, count):
        raise ValueError(
            f"`coupling` has shape {weights.shape}; for {count} series it must be {(count, count)}."
        )
    if not (np.all((weights >= 0) & (weights < np.inf)) and weights.any()):
        raise ValueError("The weights in `coupling` must be finite, not negative and not all zero.")
    return weights.tolist()


def checked(counts: object, data: Sequence[Counts], options: Mapping[str, object]) -> dict:
    """Return those of ``covariates``, ``exposure`` and ``coupling`` that hold numbers, as lists."""
    names = list(counts) if isinstance(counts, Mapping) else None
    found: dict[str, Rows | dict[str, Rows]] = {}
    if options.get("covariates") is not None:
        found["covariates"] = covariate_rows(options["covariates"], data)
    if options.get("exposure") is not None:
        found["exposure"] = exposure_rows(options["exposure"], data, names)
    if not isinstance(options.get("coupling"), (bool, np.bool_, str, type(None))):
        found["coupling"] = coupling_weights(options["coupling"], len(data), names)
    return found
