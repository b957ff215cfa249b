"""Native messages with one value each, no field that we do not know, and no number or time in quotes.

A message's shape is the message with 1 for its value, its timestamp and its covariate.
"""

import math
from collections.abc import Sequence

import numpy as np

from quantband.formats.batch import Batch
from quantband.formats.bulk.digits import scan_number, settle
from quantband.formats.bulk.shapes import WORTH_A_SCAN, KeyOf, Shapes, joined, names_of, number_of
from quantband.formats.scalars import epoch_seconds
from quantband.formats.source import Source
from quantband.series.observations import Observations
from quantband.stats.arrays import Bytes, Floats, Ints
from quantband.stats.jit import compiled, leaf

_OPEN, _CLOSE, _QUOTE, _BACKSLASH, _COLON, _COMMA, _SPACE, _MINUS, _POINT, _ZERO, _ONE = b'{}"\\:, -.01'
_NEWLINE, _RETURN = b"\n\r"
_KEYS = (b"value", b"timestamp", b"covariate", b"series", b"labels", b"failed", b"unit")
_SPELLED = np.array([list((key + b'":').ljust(12, b"\0")) for key in _KEYS], np.uint8)
_VALUE, _TIME, _COVARIATE, _NUMBERS = range(4)


def read(payloads: Sequence[bytes], key_of: KeyOf, source: Source, batch: Batch) -> Observations | None:
    if not source.takes_native:
        return None
    text, ends = joined(payloads)
    if len(text) < WORTH_A_SCAN or not (text[np.append(0, ends)] == _OPEN).any():
        return None
    known = Shapes.of(__name__, batch)
    count, places, numbers, spans = _scan(text, ends, *known.with_room(len(text), len(ends)))
    new = known.new(count)
    known.name(names_of(new, lambda at, trial: source.read(new[at], trial), batch), batch)
    if not len(places):
        return None
    settle(numbers.reshape(-1), text, *spans.reshape(-1, 2).T)
    values, stamps, covariates = numbers.T.copy()
    values[np.isinf(stamps) | np.isinf(covariates)] = math.nan
    return known.rows(places, batch, values, epoch_seconds(stamps), covariates)


@compiled
def _scan(
    text: Bytes, ends: Ints, shapes: Bytes, starts: Ints, slots: Ints, count: int
) -> tuple[int, Ints, Floats, Ints]:
    """How many shapes there then are; and for each row its place, its numbers, and where those lie."""
    places, numbers = np.zeros((len(ends), 3), np.int64), np.empty((len(ends), _NUMBERS))
    spans, row, at = np.empty((len(ends), _NUMBERS, 2), np.int64), 0, 0
    for message, end in enumerate(ends):
        size, first, copied, depth, plain, field = starts[count], at, at, 0, text[at] == _OPEN, -1
        for number in range(_NUMBERS):
            numbers[row, number], spans[row, number, 0], spans[row, number, 1] = math.nan, 0, 0
        while plain and at < end:
            byte, stop = text[np.uint64(at)], at + 1
            if not depth and at > first:
                plain = byte in (_SPACE, _NEWLINE, _RETURN)
            elif byte == _QUOTE and not 0 <= field < _NUMBERS:
                if depth == 1 and field < 0:
                    field = _field_at(text, stop)
                    plain = field >= 0
                while stop < end and text[np.uint64(stop)] != _QUOTE and text[np.uint64(stop)]:
                    stop += 1 + (text[np.uint64(stop)] == _BACKSLASH and text[stop + 1] > 0)
                plain, stop = plain and stop < end and text[stop] == _QUOTE, min(stop + 1, end)
            elif depth == 1 and 0 <= field < _NUMBERS and byte not in (_COLON, _SPACE, _COMMA, _CLOSE):
                numbers[row, field], stop, _ = scan_number(text, at, end)
                spans[row, field, 0], spans[row, field, 1] = at, stop
                plain = stop > at and _is_json(text, at, stop) and text[stop] in (_COMMA, _CLOSE, _SPACE)
                # JSON's whole number -0 is 0.
                if stop == at + 2 and byte == _MINUS and text[at + 1] == _ZERO:
                    numbers[row, field] = 0.0
                size = _copy(text, copied, at, shapes, size)
                shapes[size], size, copied = _ONE, size + 1, stop
            else:
                depth, plain = depth + (byte == _OPEN) - (byte == _CLOSE), byte > 0
                field = -1 if depth == 1 and byte == _COMMA else field
            at = stop
        if plain and spans[row, _VALUE, 1]:
            shape = number_of(shapes, starts, slots, count, _copy(text, copied, end, shapes, size))
            places[row, 0], places[row, 1], row, count = message, shape, row + 1, max(count, shape + 1)
        at = end
    return count, places[:row], numbers[:row], spans[:row]


@leaf
def _copy(text: Bytes, start: int, end: int, shapes: Bytes, size: int) -> int:
    """Add some text to a shape, and return where that then ends."""
    for at in range(np.uint64(end - start)):
        shapes[np.uint64(size) + at] = text[np.uint64(start) + at]
    return size + end - start


@leaf
def _field_at(text: Bytes, at: int) -> int:
    """Which of our keys begins at a place, with its colon right after it; or −1."""
    for field in range(len(_SPELLED)):
        same = 0
        while _SPELLED[field, same] and _SPELLED[field, same] == text[np.uint64(at + same)]:
            same += 1
        if not _SPELLED[field, same]:
            return field
    return -1


@leaf
def _is_json(text: Bytes, start: int, end: int) -> bool:
    """JSON wants a digit on each side of the point, and no zero before others."""
    start += text[start] == _MINUS
    if text[start] == _POINT or (text[start] == _ZERO and _ZERO <= text[start + 1] <= _ZERO + 9):
        return False
    for at in range(np.uint64(start), np.uint64(end)):
        if text[at] == _POINT:
            return bool(_ZERO <= text[at + np.uint64(1)] <= _ZERO + 9)
    return True
