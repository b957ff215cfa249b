"""From the chosen columns' text to observations, with a note of every row that is left out."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quantband.formats.files.columns import Columns, plain
from quantband.formats.files.dates import Dates
from quantband.formats.files.numbers import Numbers, is_missing
from quantband.formats.files.options import Notes, ReadOptions
from quantband.formats.limits import Limits
from quantband.formats.naming import Naming, Rules
from quantband.formats.reasons import Reason, Unusable, shown
from quantband.formats.rows import Rows
from quantband.series.observations import Observations
from quantband.stats.arrays import Floats, Ints

_K6_COLUMNS = frozenset({"metricvalue", "datavalue"})
# k6 writes its counters, rates and settings among its timings, and its CSV does not say which is which.
_K6_COUNTS = frozenset(
    {
        "checks",
        "data_received",
        "data_sent",
        "dropped_iterations",
        "http_req_failed",
        "http_reqs",
        "iterations",
        "vus",
        "vus_max",
        "ws_msgs_received",
        "ws_msgs_sent",
        "ws_sessions",
    }
)

Mask = NDArray[np.bool_]
Pairs = tuple[tuple[str, str], ...]


@dataclass(frozen=True, slots=True)
class Chunk:
    """Some rows of a table."""

    cells: Mapping[int, Sequence[str]]
    """By column, for those that are used."""
    lines: Ints
    """Where each row is in the file."""
    place: str = "line"
    labels: Sequence[Pairs] | None = None
    """Labels that the rows bring along, apart from any columns."""


class Converter:
    """Turns one table's chunks into observations. A row with no time gets NaN."""

    def __init__(self, columns: Columns, options: ReadOptions, stem: str, decimal: str, notes: Notes) -> None:
        """`stem` is the file's name, and `decimal` the mark that is usual in its kind of file."""
        self._columns = columns
        self._notes = notes
        heading = columns.names[columns.value]
        self._name = options.name or (stem if plain(heading) in ("", "value", "values") else heading.lower())
        self._is_k6 = plain(heading) in _K6_COLUMNS
        self._naming = Naming(Rules(), Limits())
        self._values = Numbers(columns.title(columns.value), options.decimal, decimal, notes)
        self._covariates = Numbers(columns.title(columns.covariate or 0), options.decimal, decimal, notes)
        self._dates = Dates(columns.title(columns.time or 0), options, decimal, notes)

    def convert(self, chunk: Chunk) -> Observations:
        """Raises UnreadableFile where a column is ambiguous."""
        columns = self._columns
        times = covariates = np.full(len(chunk.lines), math.nan)
        values = self._values.read(chunk.cells[columns.value])
        keep = np.isfinite(values)
        for row in np.flatnonzero(~keep).tolist():
            missing = is_missing(chunk.cells[columns.value][row])
            self._skip(chunk, row, columns.value, "missing" if missing else Reason.NOT_A_NUMBER)
        if columns.time is not None:
            cells = chunk.cells[columns.time]
            if columns.clock is not None:
                pairs = zip(cells, chunk.cells[columns.clock], strict=True)
                cells = [f"{day.strip()} {clock.strip()}" for day, clock in pairs]
            times = self._dates.read(cells)
            self._drop_unreadable(chunk, columns.time, times, keep, Reason.BAD_TIMESTAMP)
        if columns.covariate is not None:
            covariates = self._covariates.read(chunk.cells[columns.covariate])
            self._drop_unreadable(chunk, columns.covariate, covariates, keep, Reason.BAD_COVARIATE)
        names, series = self._series(chunk, keep)
        rows = Rows(series, chunk.lines, values, times, covariates)
        return rows.take(np.flatnonzero(keep)).observations(names)

    def _drop_unreadable(self, chunk: Chunk, column: int, numbers: Floats, keep: Mask, reason: str) -> None:
        """An empty cell is only absent, but one that is garbled puts its whole row in doubt."""
        for row in np.flatnonzero(keep & ~np.isfinite(numbers)).tolist():
            if not is_missing(chunk.cells[column][row]):
                keep[row] = False
                self._skip(chunk, row, column, reason)

    def _skip(self, chunk: Chunk, row: int, column: int, reason: str) -> None:
        cell, title = chunk.cells[column][row].strip(), self._columns.title(column)
        self._notes.skip(
            reason, f"{chunk.place} {chunk.lines[row]}: {shown(cell)} in the column {shown(title)}"
        )

    def _series(self, chunk: Chunk, keep: Mask) -> tuple[list[str], Ints]:
        """Return names, and each row's index into them. Rows that cannot be named are cleared in `keep`."""
        columns, count = self._columns, len(chunk.lines)
        spellings = zip(
            repeat("", count) if columns.series is None else chunk.cells[columns.series],
            chunk.labels or repeat((), count),
            *(chunk.cells[column] for column in columns.labels),
            strict=True,
        )
        distinct: dict[Any, int] = {}
        spelled = np.array([distinct.setdefault(each, len(distinct)) for each in spellings], dtype=np.int64)
        names: dict[str, int] = {}
        indexes = np.zeros(len(distinct), dtype=np.int64)
        for number, (text, own, *cells) in enumerate(distinct):
            try:
                indexes[number] = names.setdefault(self._canonical(text, own, cells), len(names))
            except Unusable as problem:
                if (rows := np.flatnonzero(keep & (spelled == number))).size:
                    keep[rows] = False
                    self._notes.skip(
                        problem.reason, f"{chunk.place} {chunk.lines[rows[0]]}: {problem}", rows.size
                    )
        return list(names), indexes[spelled]

    def _canonical(self, text: str, own: Pairs, cells: list[str]) -> str:
        text = text.strip() or self._name
        if self._is_k6 and text in _K6_COUNTS:
            raise Unusable(Reason.COUNTER, f"{shown(text)} is one of k6's counts, not a sample")
        titles = map(self._columns.title, self._columns.labels)
        pairs = [*own, *zip(titles, cells, strict=True)]
        return self._naming.from_name(text, {label: value.strip() for label, value in pairs if value.strip()})
