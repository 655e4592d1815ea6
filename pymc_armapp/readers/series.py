"""One series of counts from a column: suppressed cells, running totals and negative revisions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_armapp.data.counts import Counts, check_counts
from pymc_armapp.data.faults import Fault, find_strays, with_absent
from pymc_armapp.data.messages import Locate, listing, one_of, plural, refuse, warn
from pymc_armapp.data.periods import Repeated, in_rows
from pymc_armapp.data.quiet import silenced
from pymc_armapp.readers import mixtures
from pymc_armapp.readers.cells import SUPPRESSED
from pymc_armapp.readers.columns import Roles, contents
from pymc_armapp.readers.names import CUMULATIVE
from pymc_armapp.readers.periods import dated_by_start, label_counts
from pymc_armapp.readers.table import Table
from pymc_armapp.readers.timecolumns import TimeFormat, read_times, with_times

_DASHES = ["-", "--", "\u2013", "\u2014"]
#: The rises after which a series that never falls is taken for running totals.
_RISES = 7


def _cells(table: Table, j: int) -> np.ndarray:
    """Return a column's numbers, with NaN where one is missing or suppressed."""
    text = table.text(j)
    hidden = np.array(text.isin([own for own in text.unique() if SUPPRESSED.fullmatch(own)]), bool)
    values = table.numbers(j, "count", hidden if hidden.any() else None)
    if np.isnan(values).all():
        raise ValueError(f"Column {table.label(j)} has no counts. Choose another with column=.")
    if len(rows := np.flatnonzero(hidden)):
        warn(
            f"Column {table.label(j)} has {plural(len(rows), 'suppressed cell')}, first "
            f"{text[rows[0]]!r} at {table.where(rows[0])}. They are read as missing. If it is the "
            "small counts that are hidden, the level of the series comes out too high."
        )
    rest = np.nan_to_num(values[1:]).max(initial=0)
    year, code = max(1900, 3 * rest) < values[0] < 2100, values[0] > max(1000, 20 * rest)
    if not any(table.names) and (year or code):
        warn(f"The first count is {values[0]:.0f}. If that is the column's name, give header=True.")
    if len(rows := np.flatnonzero(table.columns[j].isin(_DASHES))):
        warn(
            f"A dash is read as a missing count in {plural(len(rows), 'row')}, first at "
            f"{table.where(rows[0])}. If it stands for none, replace it with 0."
        )
    return values


def _copies(table: Table) -> np.ndarray:
    return pd.concat(contents(table), axis=1, ignore_index=True).duplicated().to_numpy()


def _differences(totals: np.ndarray) -> np.ndarray:
    """Return the counts behind running totals. The first total may be that of a long past."""
    counts = np.diff(totals, prepend=0.0)
    if counts[0] > 10 + 5 * np.nan_to_num(counts[1:15]).max(initial=0):
        warn(
            f"The first total, {counts[0]:.0f}, holds earlier periods too, so its count is missing."
        )
        counts[0] = np.nan
    if lost := int((np.isnan(counts[1:]) & ~np.isnan(totals[1:])).sum()):
        warn(f"{plural(lost, 'total')} after a missing one gives no count, so that is missing.")
    return counts


def _looks_cumulative(values: np.ndarray, name: str) -> bool:
    steps = np.diff(values[~np.isnan(values)])
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    return bool(rises >= (1 if CUMULATIVE.fullmatch(name) else _RISES) and falls <= rises / 10)


@dataclass(frozen=True)
class Reading:
    """The options of `read_counts` that apply to each series."""

    cumulative: bool | None
    negative: str
    blank: str | None
    absent: str | None
    strays: str | None
    duplicates: str | None
    times: TimeFormat

    def __post_init__(self) -> None:
        one_of("blank", self.blank, (None, "missing", "skip"))
        one_of("negative", self.negative, ("raise", "missing", "zero"))
        one_of("duplicates", self.duplicates, (None, "keep", "drop"))

    def _settled(self, counts: np.ndarray, where: Locate) -> np.ndarray:
        """Settle the negative counts that revisions leave."""
        if self.negative == "raise":
            cause = "as the total falls there" if self.cumulative else "as a revision can be"
            problem = f"is negative, {cause}: give negative='missing' or negative='zero'"
            refuse(counts < 0, counts, "count", problem, where)
        elif len(rows := np.flatnonzero(counts < 0)):
            warn(
                f"Read {plural(len(rows), 'negative count')} as {self.negative}, first "
                f"{counts[rows[0]]:.0f} at {where(rows[0])}."
            )
        return np.where(counts < 0, np.nan if self.negative == "missing" else 0.0, counts)

    def _with_blanks(self, values: np.ndarray, table: Table) -> np.ndarray:
        """Treat the empty rows of an undated table, where nothing shows if a period was skipped."""
        blank = self.blank
        if table.blanks and blank is None:
            blank = "missing" if len(table.names) == 1 else "skip"
            done = "read as missing counts" if blank == "missing" else "skipped"
            warn(
                f"Empty rows are {done}: {plural(len(table.blanks), 'line')} "
                f"({listing(table.blanks)}). Choose with blank='missing' or blank='skip'."
            )
        if blank != "missing":
            return values
        return np.insert(values, np.searchsorted(table.lines, table.blanks), np.nan)

    def _ordered(self, table: Table, j: int, roles: Roles) -> tuple[np.ndarray, pd.Index | None]:
        """Return the row of each period in turn, or NaN where it has none; and their labels."""
        rows = np.arange(len(table.lines), dtype=float)
        if not roles:
            return self._with_blanks(rows, table), None
        try:
            return label_counts(rows, table, roles, self.times)
        except Repeated as error:
            found = mixtures.separating(table, [*roles.values()], [j])
            fix = "If the rows are of several series, part them with by= or pick one with where=."
            if _copies(table).any():
                fix, found = "Give duplicates='drop' to leave out exact copies of a row.", None
            raise ValueError(
                f"{error} {fix if found is None else mixtures.advice(table, found)}"
            ) from None

    def _screened(self, table: Table, j: int, roles: Roles) -> tuple[Table, tuple[Fault, ...]]:
        """Return the rows that are to be read, and the faults that remain among them."""
        if not roles:
            return table, ()
        table = with_times(table, roles, self.blank == "skip")
        if self.duplicates == "drop" and (copies := _copies(table)).any():
            first = table.where(int(copies.argmax()))
            warn(
                f"Left out {plural(copies.sum(), 'row')} equal to an earlier one, first at {first}."
            )
            table = table.take(np.flatnonzero(~copies))
        if "time" not in roles or table.kinds[roles["time"]] != "date":
            return table, ()
        try:
            with silenced():
                dates = pd.Index(read_times(table, roles, self.times))
        except ValueError:  # labels of weeks, or a fault that is reported when they are ordered
            return table, ()
        stray, faults = find_strays(dates, (True, True), self.strays, table.where)
        return table.take(np.flatnonzero(~stray)) if stray.any() else table, faults

    def series(self, table: Table, j: int, roles: Roles, beside: Sequence[str] = ()) -> Counts:
        """Return the counts in one column, and in the same order the columns ``beside`` it."""
        table, faults = self._screened(table, j, roles)
        cells = _cells(table, j)
        check_counts(np.abs(cells), table.where)
        rows, index = self._ordered(table, j, roles)
        known, values = np.nan_to_num(rows).astype(int), in_rows(cells, rows)
        absent = np.isnan(rows) & (index is not None)
        if self.cumulative:
            if self.absent == "zero":  # the total stands still
                values = values[np.maximum.accumulate(np.arange(len(rows)) * ~absent)]
            values = _differences(values)
        elif self.cumulative is None and _looks_cumulative(values, table.words[j]):
            warn(
                f"The counts in {table.label(j)} keep rising, as running totals do. If they are, "
                "give cumulative=True to take their differences; if not, cumulative=False."
            )
        values = self._settled(values, lambda i: table.where(known[i]))
        values, more = with_absent(values, absent, index, self.absent)
        counts = Counts._trusted(values, index=index)
        others = {key: table.numbers(table.find(key, "covariate"), key) for key in beside}
        counts._set(
            _beside={key: in_rows(column, rows) for key, column in others.items()},
            _faults=faults + more,
            _dated_by_start=dated_by_start(table, roles),
        )
        return counts
