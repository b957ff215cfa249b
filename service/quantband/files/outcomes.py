"""Which rows are of requests that failed: by the marks that tools and logs use, or by one that is named."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from http import HTTPStatus

import numpy as np

from quantband.files.columns import Columns, Sample, plain
from quantband.files.numbers import is_missing, is_number
from quantband.files.options import Notes, ReadOptions
from quantband.formats.outcomes import (
    FAILURE,
    HTTP_CODE,
    NO,
    SUCCESS,
    YES,
    SaysFailed,
    by_error,
    by_status,
    by_success,
    by_word,
    split_mark,
)
from quantband.formats.reasons import shown
from quantband.series.observations import Outcome, Outcomes
from quantband.series.roles import STATUS_NAMES, Roles, is_client_error
from quantband.stats.arrays import Flags, Floats, Ints

# Names are matched as `plain` leaves them, whole or by the last part of their path.
_STATUS = re.compile(f"{STATUS_NAMES}|result")
_EXIT = re.compile(r"(?:exit|return)(?:code|status)")
_HTTP = re.compile(r"http|resp|downstream")
# With those that nginx and some proxies add, and those that clients write for no answer.
_USUAL_CODES = {*map(str, (*map(int, HTTPStatus), 444, 499, *range(520, 531), 598, 599)), "0", "000", "-1"}
_SENTINELS = (-1.0, -999.0, -9999.0)


@dataclass(frozen=True, slots=True)
class FailureMark:
    column: int
    read: SaysFailed
    final: bool = False
    """It is the tool's own verdict, so where it speaks the other marks are not asked."""
    excuses: Callable[[str], bool] | None = None
    """Whether a cell says that the fault was the client's, which overrules every mark."""


def is_mark(name: str) -> bool:
    """Whether a column of this name usually tells how a request ended."""
    return any(_named(name, pattern) for pattern in (SUCCESS, FAILURE, _STATUS, _EXIT))


def says_failed(cell: str) -> bool:
    """Whether a cell that should hold a number holds a word such as `timeout`."""
    return bool(by_word(cell.strip().lower()))


def find_marks(sample: Sample, columns: Columns, options: ReadOptions, notes: Notes) -> list[FailureMark]:
    """Raises UnreadableFile if `options` names an unknown column."""
    if not options.failed:
        return []
    if options.failed != "auto":
        return [_named_mark(sample, options.failed, for_service=options.for_service)]
    # A native object's labels name its series; they are not the outcome of one request.
    free = [c for c, name in enumerate(sample.names) if c != columns.value and not name.startswith("labels.")]
    marks = [mark for column in free if (mark := _usual_mark(sample, column, notes))]
    if not options.for_service:
        return marks
    # Native JSON's own flag is the sender's word, whatever status stands beside it.
    if sample.names[columns.value] == "value":
        marks = [
            own
            for own in marks
            if sample.names[own.column] == "failed" and own.column not in columns.presumed
        ] or marks
    return [_for_service(mark, sample, columns) for mark in marks]


def outcomes_of(marks: Sequence[FailureMark], cells: Callable[[int], Sequence[str]], count: int) -> Outcomes:
    outcomes, settled, excused = np.zeros(count, np.uint8), np.zeros(count, bool), np.zeros(count, bool)
    for mark in sorted(marks, key=lambda mark: not mark.final):
        own = cells(mark.column)
        said = _each(lambda cell: Outcome.of(mark.read(cell)), own)  # noqa: B023 - it is called at once
        outcomes = np.where(settled, outcomes, np.maximum(outcomes, said))
        settled |= (said != Outcome.UNKNOWN) & mark.final
        if mark.excuses:
            excused |= _each(mark.excuses, own) > 0
    outcomes[excused] = Outcome.SUCCEEDED
    return outcomes


def _each(read: Callable[[str], int], cells: Sequence[str]) -> Outcomes:
    readings = {cell: int(read(cell.strip().lower())) for cell in set(cells)}
    return np.fromiter(map(readings.__getitem__, cells), np.uint8, len(cells))


class Sentinels:
    """Finds the −1 that scripts write for a timeout, in series that have no other negative value."""

    def __init__(self, *, durations: bool) -> None:
        self._durations = durations
        self._signed: set[str] = set()

    def find(self, values: Floats, names: list[str], series: Ints) -> Flags:
        marked = np.isin(values, _SENTINELS)
        self._signed.update(names[index] for index in np.unique(series[(values < 0) & ~marked]).tolist())
        if not self._durations:
            # Beside 0, or beside 1 alone, −1 is only the next number down.
            self._signed.update(names[index] for index in np.unique(series[values == 0]).tolist())
            marked &= ~np.isin(series, np.setdiff1d(series[values == 1], series[values > 1]))
        found: Flags = marked & ~np.isin(
            series, [at for at, name in enumerate(names) if name in self._signed]
        )
        return found


def _named(name: str, pattern: re.Pattern[str]) -> bool:
    return any(pattern.fullmatch(plain(part)) for part in (name, name.rpartition(".")[2]))


def _for_service(mark: FailureMark, sample: Sample, columns: Columns) -> FailureMark:
    """To the service a 4xx is no failure, though load testers call it one."""
    name = sample.names[mark.column]
    if mark.column in columns.labels and Roles().of(name) == "outcome":
        # The label speaks for itself, by the service's settings for labels.
        mark = replace(mark, read=lambda cell: None)
    elif mark.column in columns.presumed:
        mark = replace(mark, read=lambda cell: _message(cell) or None)
    return replace(mark, excuses=partial(is_client_error, name)) if _named(name, _STATUS) else mark


def _usual_mark(sample: Sample, column: int, notes: Notes) -> FailureMark | None:
    name, cells = sample.names[column], {cell.strip().lower() for cell in sample.cells[column]}
    # A column of other numbers is a measurement or a setting, whatever it is called.
    is_flag = not any(map(is_number, cells - YES - NO))
    if _named(name, SUCCESS) and is_flag:
        return FailureMark(column, by_success, final=True)
    if _named(name, FAILURE) and is_flag:
        return FailureMark(column, _message)
    if _named(name, _EXIT):
        return FailureMark(column, lambda cell: None if is_missing(cell) else cell not in NO)
    if _named(name, _STATUS):
        return _status_mark(name, column, cells, notes)
    return None


def _status_mark(name: str, column: int, cells: set[str], notes: Notes) -> FailureMark | None:
    """Clients write 0 for a request that got no answer, but to gRPC and to shells 0 is success."""
    numbers = {cell for cell in cells if is_number(cell)}
    if "grpc" in plain(name):
        return FailureMark(column, lambda cell: cell != "0" if cell.isdigit() else by_word(cell))
    if 2 * sum(cell.removesuffix(".0") not in _USUAL_CODES for cell in numbers) > len(numbers):
        notes.remark(
            "status",
            f"the column {shown(name)} holds no HTTP codes, so it was not read for failures; "
            f"if it marks them, say how, as in --failed {shown(name + '!=0')}",
        )
        return None
    is_http = _HTTP.search(plain(name)) or any(map(HTTP_CODE.fullmatch, cells))
    if numbers == {"0"} and not is_http:
        notes.remark(
            "status",
            f"0 in the column {shown(name)} was not read as a failure; "
            f"if it means no answer, give --failed {shown(name + '=0')}",
        )
        return FailureMark(column, by_status)
    return FailureMark(column, lambda cell: cell in ("0", "0.0") or by_status(cell))


def _named_mark(sample: Sample, wanted: str, *, for_service: bool) -> FailureMark:
    name, read = (wanted, None) if wanted in sample.names else split_mark(wanted)
    column = sample.find(name, "--failed")
    if read:
        return FailureMark(column, read)
    excuses = partial(is_client_error, sample.names[column]) if for_service else None
    if sample.mostly(column, HTTP_CODE.fullmatch):
        return FailureMark(column, lambda cell: cell == "0" or by_status(cell), excuses=excuses)
    return FailureMark(
        column, by_success if _named(sample.names[column], SUCCESS) else _message, excuses=excuses
    )


def _message(cell: str) -> bool:
    return not is_missing(cell) and by_error(cell)
