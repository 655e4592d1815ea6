"""What the command reads beside the counts: covariates, an exposure and the weights of coupling."""

from typing import cast

import numpy as np
import pandas as pd

from pymc_armapp.cli.flags import Flags
from pymc_armapp.core.components import Options
from pymc_armapp.core.family import Data
from pymc_armapp.data import Counts
from pymc_armapp.data.arguments import sequences_in
from pymc_armapp.data.messages import plural, warn
from pymc_armapp.readers.opening import Dialect, read_table
from pymc_armapp.readers.table import Table


def columns(options: Flags) -> list[str]:
    """Return the columns that the flags name."""
    return [*options.get("covariate", ()), *filter(None, [options.get("exposure")])]


def _table(path: str, header: bool | None = None) -> Table:
    dialect = Dialect(None, None, None, None, header, 0, False)
    return read_table(path, dialect, lambda sample: range(len(sample.names)))


def _weights(path: str, count: int) -> pd.DataFrame:
    """Read a matrix whose first row names the parents. A column of text names the children."""
    table = _table(path, header=True)
    labelled = len(table.names) > count
    index = table.codes(0).tolist() if labelled else None
    values = [table.numbers(j, "weight") for j in range(labelled, len(table.names))]
    return pd.DataFrame(np.column_stack(values), index, table.names[labelled:])


def model_options(options: Flags, data: Data) -> Options:
    """Return the keywords of `inarma_model` that come from columns and files."""
    each: list[Counts] = sequences_in(data)
    found: Options = {}
    if "covariate" in options:
        names = options["covariate"]
        found["covariates"] = {name: [own._beside[name] for own in each] for name in names}
    if "exposure" in options:
        found["exposure"] = [own._beside[options["exposure"]] for own in each]
    if isinstance(path := options.get("coupling"), str) and path != "equal":
        found["coupling"] = _weights(path, len(each))
    return found


def without_future(data: Data) -> Data:
    """Drop the last rows if none has a count: they are there for their covariates' sake."""
    each: list[Counts] = sequences_in(data)
    ahead = min(int(np.isfinite(own.values[::-1]).argmax()) for own in each)
    if not ahead:
        return data
    warn(f"The last {plural(ahead, 'row')} had no count, and gave future values for forecasts.")
    cut = [Counts._trusted(own.values[:-ahead], index=own.index[:-ahead]) for own in each]
    for new, own in zip(cut, each, strict=True):
        new._set(**{name: value for name, value in vars(own).items() if name[0] == "_"})
    return dict(zip(data, cut, strict=True)) if isinstance(data, dict) else cut[0]


def steps_ahead(fitted: Options, size: int, sequence: int) -> int:
    """Return for how many steps after its end a series' covariates are known."""
    each = cast(dict[str, list], fitted["covariates"]).values()
    return min(len(rows[sequence % len(rows)]) for rows in each) - size


def future(path: str, fitted: Options) -> tuple[dict, int]:
    """Return the keywords of `forecast` in a table with a row a step, and its length."""
    table, names = _table(path, header=True), [*cast(dict, fitted.get("covariates", {}))]
    found: dict[str, object] = {}
    if names:
        found["covariates"] = {n: table.numbers(table.find(n, "future"), n) for n in names}
    if "exposure" in fitted and "exposure" in table.words:
        found["exposure"] = table.numbers(table.words.index("exposure"), "exposure")
    if not found:
        raise ValueError("--future is for a fit with covariates, or holds a column named exposure.")
    return found, len(table.lines)
