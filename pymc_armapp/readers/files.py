"""Read events and counts from files."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from pymc_armapp.data import Length
from pymc_armapp.data.arguments import Seed
from pymc_armapp.data.containers import to_stamps
from pymc_armapp.data.counts import Counts
from pymc_armapp.data.events import Events
from pymc_armapp.data.faults import screened
from pymc_armapp.data.messages import for_each, listing, one_of, plural, warn
from pymc_armapp.data.prepare import Window, choose_axis, read_resolution, window_ends
from pymc_armapp.readers import magnitudes, mixtures, selection
from pymc_armapp.readers.columns import Roles, contents, event_time, likely_times, named_time
from pymc_armapp.readers.count_columns import (
    count_candidates,
    count_columns,
    count_time,
    lengthened,
)
from pymc_armapp.readers.opening import Dialect, read_table
from pymc_armapp.readers.recognition import HoldsCounts, holds_counts
from pymc_armapp.readers.selection import By, Where
from pymc_armapp.readers.series import Reading
from pymc_armapp.readers.streams import File
from pymc_armapp.readers.table import Column, Table
from pymc_armapp.readers.timecolumns import TimeFormat, read_times, with_times


class _AnyMagnitude(str):
    """The type of `ANY_MAGNITUDE`, so that no name of a column can be mistaken for it."""


#: As ``mark``: the column that is plainly a magnitude, if there is one.
ANY_MAGNITUDE = _AnyMagnitude("magnitude")


def _needed(keys: list, where: Where | None, by: By | None, sample: Table) -> list[int]:
    """Guess the columns that a reader will use."""
    found = (
        likely_times(sample) + mixtures.likely_names(sample) + magnitudes.named_magnitudes(sample)
    )
    for key in np.hstack([np.array(own, object) for own in keys]):
        with suppress(ValueError):
            found.append(sample.find(key, ""))
    with suppress(ValueError):
        found += [own.column for own in selection.conditions(sample, where)]
        found += selection.grouping(sample, by)
    return found


def _source(table: Table, roles: Roles, **others: int | None) -> str:
    """Say which columns were used."""
    times = ", ".join(map(table.label, roles.values()))
    parts = [f"times from {times}" if roles else "in the order of the rows"]
    parts += [f"{name} from {table.label(j)}" for name, j in others.items() if j is not None]
    if table.wide:
        parts = ["periods from the headings"]
    if table.grouping:
        parts.append(f"sequences from {', '.join(map(table.label, table.grouping))}")
    return (f"{table.format} with " if table.format else "") + "; ".join(parts)


def _shared_frame(
    times: pd.Series, window: Window | None, unit: str | None
) -> tuple[Window, float]:
    """Return the window and the resolution that the sequences of one table share."""
    stamps = to_stamps(times)
    if window is None:
        warn(
            "Every sequence is taken to be observed from the table's first event to its last. If "
            "you know the period, give window=(start, end)."
        )
        window = (None, None)
    if np.shape(np.array(window, object)) == (2,):
        ends = zip(window, (stamps.min(), stamps.max()), strict=True)
        window = [own if end is None else end for end, own in ends]
    axis = choose_axis(stamps, [None, None], unit)
    return window, read_resolution(None, np.unique(axis.place(stamps)), stamps, axis)


def read_events(
    path: File,
    *,
    time: Column | tuple[Column, Column] | None = None,
    mark: Column | None = None,
    type: Column | None = None,
    where: Where | None = None,
    by: By | None = None,
    unit: str | None = None,
    window: Window | None = None,
    gaps: Iterable | None = None,
    open: str | None = None,
    in_gaps: str = "raise",
    ties: str = "spread",
    resolution: Length | None = None,
    history: Events | Iterable | bool | None = None,
    strays: str | None = None,
    duplicates: str | None = None,
    blank: str | None = None,
    epoch: str | None = None,
    random_seed: Seed = 0,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: Column | None = None,
    header: bool | None = None,
    skip: int = 0,
    _or_counts: bool = False,
) -> Events | dict[str, Events]:
    """Read a table with one row for each event, or an earthquake catalogue.

    The options from `dayfirst` on are needed only where a file is ambiguous, and the error then
    names the one to give.

    Parameters
    ----------
    path : path, file object, "-", DataFrame or ObsPy Catalog
        Delimited or aligned text, Excel, Parquet, QuakeML, GeoJSON or ZMAP, compressed or not. "-"
        is standard input.
    time : str, int or pair, optional
        The column of times: a name in any letter case, a position from 0, or a pair of date and
        time of day. By default the only plausible one.
    mark : str or int, optional
        A column of marks. By default there are none, but for the magnitudes in QuakeML, GeoJSON,
        ZMAP and ObsPy's catalogues.
    type : str or int, optional
        A column that gives each event's type, such as its market. Types can excite one another,
        which the sequences of ``by`` cannot.
    where : str, dict or a list of them, optional
        The rows to keep, such as ``"magnitude >= 2.5"`` or ``{"event_type": "earthquake"}``. A
        list in a dict allows any of its values.
    by : str, int or a list of them, optional
        The column that names each row's sequence. The sequences share one window.
    unit, window, gaps, open, in_gaps, ties, resolution, history, strays, duplicates, random_seed
        As for `Events`. A duplicate equals an earlier row in every column.
    blank : {"skip"}, optional
        Leaves out the rows that have no time, with a warning. By default they are refused.
    epoch : {"excel", "excel1904", "unix"}, optional
        Reads plain numbers as dates: a spreadsheet's days, or the time since 1970 in UTC.
    dayfirst : bool, optional
        Whether 03/04/2020 is the 3rd of April.
    timezone : str, optional
        The zone of dates that have no UTC offset, such as "Europe/Zurich".
    sep, decimal, encoding : str, optional
        The separator (" " for any white space), the decimal mark and the text encoding.
    sheet : str or int, optional
        The sheet of a workbook.
    header : bool, optional
        Whether the first row holds the column names.
    skip : int
        Lines to ignore at the top.

    Returns
    -------
    Events, or with ``by`` a dict of them
        Their `rows` count the table's rows of data from 0.
    """
    dialect = Dialect(
        sep, decimal, encoding, sheet, header, skip, "1" in map(str, (time, mark, type))
    )
    table = read_table(path, dialect, partial(_needed, [time, mark, type], where, by))
    if _or_counts and holds_counts(table):
        raise HoldsCounts("The file has one row a period, and not one an event: add --counts.")
    one_of("blank", blank, (None, "skip"))
    asked = [condition.column for condition in selection.conditions(table, where)]
    table = mixtures.not_withdrawn(selection.selected(table, where, dayfirst, timezone), asked)
    table = replace(table, grouping=selection.grouping(table, by))
    marked = None if mark is None or mark is ANY_MAGNITUDE else table.find(mark, "mark")
    typed = None if type is None else table.find(type, "type")
    guessed = mark is ANY_MAGNITUDE or (mark is None and table.format not in (None, "FDSN text"))
    taken = [marked, typed, *(magnitudes.named_magnitudes(table) if guessed else ())]
    roles = event_time(table, *taken) if time is None else named_time(table, time)
    size, table = len(table.lines), with_times(table, roles, blank == "skip")
    stamps = pd.Index(read_times(table, roles, TimeFormat(dayfirst, timezone, epoch)))
    open_ends = cast(tuple[bool, bool], tuple(end is None for end in window_ends(window)))
    others = contents(table, roles.values())
    kept, faults = screened(stamps, others, open_ends, strays, duplicates, table.where)
    table, groups = selection.grouped(table.take(kept) if len(kept) < len(stamps) else table, by)
    times, lost = pd.Series(stamps[kept]), size - len(kept)
    marked = magnitudes.magnitude_column(table) if guessed else marked
    types, names = (None, None) if typed is None else selection.types_in(table, typed)
    if table.blanks and len(table.names) == 1:
        warn(f"Skipped {plural(len(table.blanks), 'line')} with no time ({listing(table.blanks)}).")
    marks = None if marked is None else table.numbers(marked, "mark")
    mixtures.warn_of_sequences(
        table,
        [*roles.values(), *([] if typed is None else [typed])],
        times.array.to_numpy(np.float64) if times.dtype.kind == "f" else times.array.asi8,
    )
    if typed is None:
        mixtures.warn_of_blasts(table)
    magnitudes.warn_if_incomplete(table, marked)
    if groups:
        window, step = _shared_frame(times, window, unit)
        resolution = (step or None) if resolution is None else resolution

    def events_in(rows: np.ndarray, rng: Seed) -> Events:
        events = Events(
            times.iloc[rows],
            window=window,
            gaps=gaps,
            open=open,
            in_gaps=in_gaps,
            marks=None if marks is None else marks[rows],
            types=None if types is None else types[rows],
            type_names=names,
            unit=unit,
            ties=ties,
            resolution=resolution,
            history=history,
            strays="keep",
            duplicates="keep",
            random_seed=rng,
            _where=lambda i: table.where(rows[i]),
            _faults=faults,
        )
        for part in (events, events.history if history is True else None):
            if part is not None:
                part._set(rows=table.rows[rows][part.rows], _labels=None)
        source = _source(table, roles, marks=marked, types=typed)
        events._set(_source=source + f"; {plural(lost, 'row')} left out" * bool(lost))
        return events

    if groups is None:
        return events_in(np.arange(len(times)), random_seed)
    rng = np.random.default_rng(random_seed)
    return for_each({name: partial(events_in, rows, rng) for name, rows in groups.items()})


def read_counts(
    path: File,
    *,
    column: Column | Sequence[Column] | None = None,
    time: Column | tuple[Column, Column] | None = None,
    where: Where | None = None,
    by: By | None = None,
    cumulative: bool | None = None,
    negative: str = "raise",
    blank: str | None = None,
    absent: str | None = None,
    strays: str | None = None,
    duplicates: str | None = None,
    calendar: str | None = None,
    epoch: str | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: Column | None = None,
    header: bool | None = None,
    skip: int = 0,
    _beside: Sequence[str] = (),
) -> Counts | dict[str, Counts]:
    """Read a table with one row, or one column, for each period.

    An empty cell is a missing count. So is a suppressed one, such as "<5". Dated rows are put in
    order, and skipped periods become missing. Each of those but the first gives a warning.

    Parameters
    ----------
    path : path, file object, "-" or DataFrame
        As for `read_events`.
    column : str, int or a list of them, optional
        The column of counts: a name in any letter case, or a position from 0. By default the only
        plausible one. A list gives a series for each, and "all" one for every column of numbers.
    time : str, int or pair, optional
        The column that dates the rows, or those of the year and the week. By default the only
        plausible ones, if any.
    where, by
        As for `read_events`.
    cumulative : bool, optional
        Whether the column holds running totals, whose differences are the counts. By default it
        does not, and one that keeps rising gives a warning.
    negative : {"raise", "missing", "zero"}
        What becomes of a negative count, which a revision can leave.
    blank : {"missing", "skip"}, optional
        What an empty row is in a table without dates. By default, and with a warning, it is a
        missing count if the table has one column, and is skipped otherwise. In a table with
        dates, "skip" leaves out the rows that have none.
    absent : {"missing", "zero"}, optional
        The count of a period that has no row. By default it is missing, with a warning.
    calendar : {"iso", "mmwr"}, optional
        Whether numbered weeks start on Monday or on Sunday. By default the headings decide.
    strays, duplicates, epoch, dayfirst, timezone, sep, decimal, encoding, sheet, header, skip
        As for `read_events`.

    Returns
    -------
    Counts, or a dict of them
        A dict comes of ``by``, of several columns, or of headings that are all numeric codes.
    """
    written = TimeFormat(dayfirst, timezone, epoch, calendar)
    reading = Reading(cumulative, negative, blank, absent, strays, duplicates, written)
    dialect = Dialect(sep, decimal, encoding, sheet, header, skip, "1" in (str(time), str(column)))
    table = read_table(path, dialect, lambda sample: range(len(sample.names)))
    if not table.lines.size:
        raise ValueError("There are no counts: the file has only a header.")
    table = lengthened(table) if column is None and time is None else table
    table, groups = selection.grouped(selection.selected(table, where, dayfirst, timezone), by)
    every, listed = column == "all" and "all" not in table.words, isinstance(column, (list, tuple))
    chosen = [
        table.find(key, "column")
        for key in selection.listed(column)
        if key is not None and not every
    ]
    others = [table.find(key, "covariate") for key in _beside]
    roles = count_time(table, chosen + others) if time is None else named_time(table, time)
    rest = count_candidates(table, roles, others)
    chosen = chosen or (every and rest) or count_columns(table, roles, rest)

    def counts_in(rows: np.ndarray | None, j: int) -> Counts:
        counts = reading.series(table if rows is None else table.take(rows), j, roles, _beside)
        source = _source(table, roles, counts=j if len(chosen) == 1 else None)
        counts._set(_source=source + "; a series from each column of counts" * (len(chosen) > 1))
        return counts

    if groups is None and len(chosen) == 1 and not (listed or every):
        found = counts_in(None, chosen[0])
        if not roles or not found.index.is_unique:
            mixtures.warn_of_sequences(table, [*roles.values(), *chosen])
        return found
    works = {}
    for name, rows in groups.items() if groups else [("", None)]:
        for j in chosen:
            heading = "" if groups and len(chosen) == 1 else table.names[j] or str(j)
            works[" / ".join(filter(None, (name, heading)))] = partial(counts_in, rows, j)
    return for_each(works)
