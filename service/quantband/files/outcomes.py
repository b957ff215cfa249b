"""Which rows are of requests that failed: by the marks that tools and logs use, or by one that is named."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from http import HTTPStatus

import numpy as np

from quantband.files.columns import Sample, plain
from quantband.files.numbers import is_missing, is_number
from quantband.files.options import Notes
from quantband.formats.reasons import shown
from quantband.stats.arrays import Flags, Floats, Ints

# Names are matched as `plain` leaves them, whole or by the last part of their path.
_SUCCESS = re.compile(r"(?:is)?(?:success(?:ful)?|succeeded|ok|passed)|expectedresponse")
_FAILURE = re.compile(r"(?:is|has)?(?:failed|failure|err|error|timeout|timedout)|errormessage|errormsg")
_STATUS = re.compile(
    r"(?:sc|http|response|resp|downstream|grpc|elb)*(?:status|statuscode|code)|outcome|result"
)
_EXIT = re.compile(r"(?:exit|return)(?:code|status)")
_HTTP = re.compile(r"http|resp|downstream")
_HTTP_CODE = re.compile(r"([1-5][0-9]{2})(?:\.0|[ ,].*)?|([1-5])xx")
# With those that nginx and some proxies add, and those that clients write for no answer.
_USUAL_CODES = {*map(str, (*map(int, HTTPStatus), 444, 499, *range(520, 531), 598, 599)), "0", "000", "-1"}
_YES, _NO = {"true", "t", "yes", "y", "1", "1.0"}, {"false", "f", "no", "n", "0", "0.0"}
_GOOD = re.compile(r"ok|no[ _]?error|success(?:ful)?|succeeded|pass(?:ed)?|<nil>|\{\}|\[\]")
_BAD = re.compile(
    r"ko|fail(?:ed|ure)?|err|(?:.*[ _])?error|time(?:d[ _-]?)?out|non http response.*|unavailable|internal"
    r"|deadline_?exceeded|resource_?exhausted|unauthenticated|permission_?denied|unimplemented|aborted"
)
_SENTINELS = (-1.0, -999.0, -9999.0)

SaysFailed = Callable[[str], bool | None]
"""Whether a cell, trimmed and in lower case, says that its request failed. None if it does not say."""


@dataclass(frozen=True, slots=True)
class FailureMark:
    column: int
    read: SaysFailed
    final: bool = False
    """It is the tool's own verdict, so where it speaks the other marks are not asked."""


def is_mark(name: str) -> bool:
    """Whether a column of this name usually tells how a request ended."""
    return any(_named(name, pattern) for pattern in (_SUCCESS, _FAILURE, _STATUS, _EXIT))


def says_failed(cell: str) -> bool:
    """Whether a cell that should hold a number holds a word such as `timeout`."""
    return _BAD.fullmatch(cell.strip().lower()) is not None


def find_marks(sample: Sample, wanted: str, value: int, notes: Notes) -> list[FailureMark]:
    """`wanted` is `auto`, `COL`, `COL=A,B` or `COL!=A,B`. Raises UnreadableFile for an unknown column."""
    if wanted != "auto":
        return [_named_mark(sample, wanted)]
    # A native object's labels name its series; they are not the outcome of one request.
    columns = [c for c, name in enumerate(sample.names) if c != value and not name.startswith("labels.")]
    return [mark for column in columns if (mark := _usual_mark(sample, column, notes))]


def failed_rows(marks: Sequence[FailureMark], cells: Callable[[int], Sequence[str]], count: int) -> Flags:
    failed, settled = np.zeros(count, dtype=bool), np.zeros(count, dtype=bool)
    for mark in sorted(marks, key=lambda mark: not mark.final):
        own = cells(mark.column)
        readings = {cell: mark.read(cell.strip().lower()) for cell in set(own)}
        codes = {cell: -1 if reading is None else int(reading) for cell, reading in readings.items()}
        said = np.fromiter(map(codes.__getitem__, own), np.int8, count)
        failed |= (said == 1) & ~settled
        settled |= (said >= 0) & mark.final
    return failed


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


def _usual_mark(sample: Sample, column: int, notes: Notes) -> FailureMark | None:
    name, cells = sample.names[column], {cell.strip().lower() for cell in sample.cells[column]}
    # A column of other numbers is a measurement or a setting, whatever it is called.
    is_flag = not any(map(is_number, cells - _YES - _NO))
    if _named(name, _SUCCESS) and is_flag:
        return FailureMark(column, _success, final=True)
    if _named(name, _FAILURE) and is_flag:
        return FailureMark(column, _message)
    if _named(name, _EXIT):
        return FailureMark(column, lambda cell: None if is_missing(cell) else cell not in _NO)
    if _named(name, _STATUS):
        return _status_mark(name, column, cells, notes)
    return None


def _status_mark(name: str, column: int, cells: set[str], notes: Notes) -> FailureMark | None:
    """Clients write 0 for a request that got no answer, but to gRPC and to shells 0 is success."""
    numbers = {cell for cell in cells if is_number(cell)}
    if "grpc" in plain(name):
        return FailureMark(column, lambda cell: cell != "0" if cell.isdigit() else _word(cell))
    if 2 * sum(cell.removesuffix(".0") not in _USUAL_CODES for cell in numbers) > len(numbers):
        notes.remark(
            "status",
            f"the column {shown(name)} holds no HTTP codes, so it was not read for failures; "
            f"if it marks them, say how, as in --failed {shown(name + '!=0')}",
        )
        return None
    is_http = _HTTP.search(plain(name)) or any(map(_HTTP_CODE.fullmatch, cells))
    if numbers == {"0"} and not is_http:
        notes.remark(
            "status",
            f"0 in the column {shown(name)} was not read as a failure; "
            f"if it means no answer, give --failed {shown(name + '=0')}",
        )
        return FailureMark(column, _status)
    return FailureMark(column, lambda cell: cell in ("0", "0.0") or _status(cell))


def _named_mark(sample: Sample, wanted: str) -> FailureMark:
    found = None if wanted in sample.names else re.fullmatch(r"(.+?)(!?=)(.*)", wanted)
    column = sample.find(found[1] if found else wanted, "--failed")
    if found:
        listed, negated = {part.strip().lower() for part in found[3].split(",")}, found[2] == "!="
        return FailureMark(column, lambda cell: (cell in listed) != negated)
    if sample.mostly(column, _HTTP_CODE.fullmatch):
        return FailureMark(column, lambda cell: cell == "0" or _status(cell))
    return FailureMark(column, _success if _named(sample.names[column], _SUCCESS) else _message)


def _word(cell: str) -> bool | None:
    return False if _GOOD.fullmatch(cell) else True if _BAD.fullmatch(cell) else None


def _success(cell: str) -> bool | None:
    return cell in _NO if cell in _YES or cell in _NO else _word(cell)


def _message(cell: str) -> bool:
    """A flag that is set, or any text of an error."""
    return not (is_missing(cell) or cell in _NO or _GOOD.fullmatch(cell))


def _status(cell: str) -> bool | None:
    if found := _HTTP_CODE.fullmatch(cell):
        return (found[1] or found[2])[0] in "45"
    return cell in ("000", "-1", "false") or _word(cell)
