"""Line protocol and StatsD. A line's shape is the line with 1 for each value, and with no timestamp."""

import math
from collections.abc import Sequence

import numpy as np

from quantband.formats.batch import Batch
from quantband.formats.bulk.digits import scan_number, settle
from quantband.formats.bulk.shapes import WORTH_A_SCAN, KeyOf, Shapes, joined, names_of, number_of
from quantband.formats.scalars import epoch_seconds
from quantband.formats.source import Format, Source, detect_line
from quantband.series.observations import Observations
from quantband.stats.arrays import Bytes, Floats, Ints
from quantband.stats.jit import compiled, leaf

_FORMATS = (Format.AUTO, Format.INFLUX, Format.STATSD, Format.DOGSTATSD)
_NEWLINE, _RETURN, _SPACE, _COMMA, _EQUALS, _COLON, _BAR, _MINUS, _BACKSLASH = b"\n\r ,=:|-\\"
_ONE, _I, _U, _T = b"1iuT"
_ODD, _OPENS, _IS_BAR = 1, 2, 4
_KINDS = np.array(
    [
        (_ODD if byte < 32 or byte in b'"' else 0)
        | (_OPENS if bytes([byte]).isalnum() else 0)
        | (_IS_BAR if byte == _BAR else 0)
        for byte in range(256)
    ],
    np.uint8,
)
_MESSAGE, _SHAPE, _WITHIN, _FROM, _TO, _IS_STATSD = range(6)
"""The columns of what is found of each value. Its text lies from one place to another."""


def read(payloads: Sequence[bytes], key_of: KeyOf, source: Source, batch: Batch) -> Observations | None:
    if source.format not in _FORMATS:
        return None
    text, ends = joined(payloads)
    if len(text) < WORTH_A_SCAN or not (_KINDS[text[np.append(0, ends)]] & _OPENS).any():
        return None
    # Each value follows one of these.
    most = int(np.count_nonzero(text == _EQUALS) + np.count_nonzero(text == _COLON))
    known = Shapes.of(__name__, batch)
    count, found, values, stamps = _scan(text, ends, *known.with_room(len(text), most), most)
    new, is_plain = known.new(count), source.format is Format.AUTO and not source.paths
    spellings = new if is_plain else [(source.format, shape) for shape in new]
    known.name(names_of(spellings, lambda at, trial: _read_shape(new[at], source, trial), batch), batch)
    if not len(values):
        return None
    settle(values, text, found[:, _FROM], found[:, _TO])
    times = epoch_seconds(stamps)
    if source.precision:
        times = np.where(found[:, _IS_STATSD], times, stamps * source.precision / 1e9)
    return known.rows(found[:, :_FROM], batch, values, times)


def _read_shape(shape: bytes, source: Source, trial: Batch) -> None:
    """Only if the general parser takes it for the format that the scanner did."""
    if source.paths and b"=" in shape.partition(b" ")[0].partition(b",")[0]:
        return  # a mapping takes `a=1 b=2` for a log's line
    kind = detect_line(shape.decode(errors="replace")) if source.format is Format.AUTO else source.format
    if kind in ((Format.STATSD, Format.DOGSTATSD) if b"|" in shape else (Format.INFLUX,)):
        source.read(shape, trial)


@compiled
def _scan(
    text: Bytes, ends: Ints, shapes: Bytes, starts: Ints, slots: Ints, count: int, most: int
) -> tuple[int, Ints, Floats, Floats]:
    """How many shapes there then are; and what is found of each value, its number and its timestamp."""
    found, values, stamps = np.empty((most, _IS_STATSD + 1), np.int64), np.empty(most), np.empty(most)
    rows = at = 0
    for message, end in enumerate(ends):
        before = rows
        while at < end:
            stop, kinds = at, 0
            while stop < end and not _KINDS[text[np.uint64(stop)]] & _ODD:
                stop, kinds = stop + 1, kinds | _KINDS[text[np.uint64(stop)]]
            after = stop + (stop + 1 < end and text[stop] == _RETURN)
            size, first, stamp = 0, rows, math.nan
            if _KINDS[text[at]] & _OPENS and (after == end or text[after] == _NEWLINE):
                if kinds & _IS_BAR:
                    size, rows, stamp = _statsd(text, at, stop, shapes, starts[count], found, values, rows)
                else:
                    size, rows, stamp = _influx(text, at, stop, shapes, starts[count], found, values, rows)
            if not size:
                rows = before
                break
            shape = number_of(shapes, starts, slots, count, size)
            for row in range(first, rows):
                found[row, _MESSAGE], found[row, _SHAPE], found[row, _WITHIN] = message, shape, row - first
                found[row, _IS_STATSD], stamps[row] = kinds & _IS_BAR, stamp
            count, at = max(count, shape + 1), after + 1
        at = end
    return count, found[:rows], values[:rows], stamps[:rows]


@leaf
def _influx(
    text: Bytes, at: int, end: int, shape: Bytes, size: int, found: Ints, values: Floats, row: int
) -> tuple[int, int, float]:
    """Write a line's shape and its values. Returns where both end; the shape at 0 if it is not plain."""
    while at < end and (text[np.uint64(at)] != _SPACE or text[at - 1] == _BACKSLASH):
        shape[np.uint64(size)], size, at = text[np.uint64(at)], size + 1, at + 1
    separator = _SPACE
    while at < end and text[at] == separator and (separator == _COMMA or at + 1 < end):
        shape[size], size, at, separator = separator, size + 1, at + 1, _COMMA
        while at < end and text[at] not in (_EQUALS, _SPACE, _COMMA, _BACKSLASH):
            shape[size], size, at = text[at], size + 1, at + 1
        if at == end or text[at] != _EQUALS:
            return 0, row, math.nan
        value, stop, whole = scan_number(text, at + 1, end)
        if stop == at + 1:
            return 0, row, math.nan
        values[row], found[row, _FROM], found[row, _TO] = value, at + 1, stop
        shape[size], shape[size + 1], size, row = _EQUALS, _ONE, size + 2, row + 1
        at = stop + (
            whole and stop < end and (text[stop] == _I or (text[stop] == _U and text[at + 1] != _MINUS))
        )
    if at == end:
        return size if separator == _COMMA else 0, row, math.nan
    stamp, stop, whole = scan_number(text, at + 1, end)
    return size if text[at] == _SPACE and whole and stop == end and stamp >= 0 else 0, row, stamp


@leaf
def _statsd(
    text: Bytes, at: int, end: int, shape: Bytes, size: int, found: Ints, values: Floats, row: int
) -> tuple[int, int, float]:
    """`_influx`, for a line of StatsD that has one type, and no value with a sign."""
    stamp = math.nan
    while at < end and text[np.uint64(at)] != _COLON:
        shape[np.uint64(size)], size, at = text[np.uint64(at)], size + 1, at + 1
    while at < end and text[at] == _COLON:
        value, stop, _ = scan_number(text, at + 1, end)
        if stop == at + 1 or text[at + 1] == _MINUS:
            return 0, row, stamp
        values[row], found[row, _FROM], found[row, _TO] = value, at + 1, stop
        shape[size], shape[size + 1], size, row, at = _COLON, _ONE, size + 2, row + 1, stop
    if at + 1 >= end or text[at] != _BAR:
        return 0, row, stamp
    while at < end:
        if text[np.uint64(at)] == _BAR and at + 1 < end and text[at + 1] == _T:
            stamp, at, whole = scan_number(text, at + 2, end)
            if not (whole and stamp >= 0 and (at == end or text[at] == _BAR)):
                return 0, row, stamp
            # A field that the parser ignores keeps the others in their places.
            shape[size], size = _BAR, size + 1
        else:
            shape[np.uint64(size)], size, at = text[np.uint64(at)], size + 1, at + 1
    return size, row, stamp
