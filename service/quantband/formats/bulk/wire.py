"""Protobuf's wire format, for a scanner that steps over the fields which it does not need."""

from functools import cache
from typing import Any

import numpy as np
from google.protobuf.message import Message

from quantband.stats.arrays import Bytes, Flags, Ints
from quantband.stats.jit import as_int, compiled, leaf

VARINT, FIXED64, NESTED, FIXED32 = 0, 1, 2, 5

_TAGS, _DEEPEST, _LONGEST_VARINT = 256, 32, 10
_OPAQUE, _TEXT, _UNSURE = -1, -2, -3


def surely_sound(data: Bytes, ends: Ints, kind: type[Message]) -> Flags:
    """Which of some `joined` messages protobuf's parser is sure to take. It may take others too."""
    return _walk(data, ends, _contents(kind.DESCRIPTOR))


@cache
def _contents(outermost: Any) -> Ints:
    """What each tag holds, in a row for each type: the row of another, or one of the negative marks."""
    types, rows = [outermost], []
    for descriptor in types:
        rows.append(row := np.full(_TAGS, _OPAQUE))
        for own in descriptor.fields:
            if own.message_type and own.message_type not in types:
                types.append(own.message_type)
            if (tag := own.number << 3 | NESTED) < _TAGS:
                scalars = {own.TYPE_STRING: _TEXT, own.TYPE_BYTES: _OPAQUE}
                row[tag] = (
                    types.index(own.message_type) if own.message_type else scalars.get(own.type, _UNSURE)
                )
    return np.array(rows)


@compiled
def _walk(data: Bytes, ends: Ints, contents: Ints) -> Flags:
    """Text that is not ASCII, a high tag and deep nesting are all left in doubt."""
    sound, outer, at = np.empty(len(ends), np.bool_), np.empty((_DEEPEST, 2), np.int64), 0
    for message, end in enumerate(ends):
        depth, row, limit = 0, 0, end
        while at < end:
            while at == limit:
                depth -= 1
                row, limit = outer[np.uint64(depth), 0], outer[np.uint64(depth), 1]
            tag, start, stop = field(data, at, limit)
            held = contents[np.uint64(row), np.uint64(tag)] if 0 <= tag < _TAGS else _UNSURE
            if held == _TEXT:
                while start < stop and data[np.uint64(start)] < 128:
                    start += 1
                if start < stop:
                    break
            elif held >= 0 and depth < _DEEPEST:
                outer[np.uint64(depth), 0], outer[np.uint64(depth), 1] = row, limit
                depth, row, limit, stop = depth + 1, held, stop, start
            elif held != _OPAQUE or (
                tag & 7 == VARINT and stop - start + (data[stop - 1] > 1) > _LONGEST_VARINT
            ):
                break
            at = stop
        sound[message], at = at == end, end
    return sound


@leaf
def field(data: Bytes, at: int, end: int) -> tuple[int, int, int]:
    """The tag of the field at a place, or −1 if it is unsound; and where its value starts and stops."""
    tag, length = as_int(data[np.uint64(at)]), as_int(data[np.uint64(min(at + 1, end))])
    # Most fields are such, and this much is short enough to be compiled into its callers.
    if tag & 0x87 == NESTED and tag > NESTED and length < min(128, end - at - 1):
        return tag, at + 2, at + 2 + length
    return _any_field(data, at, end)


@leaf
def _any_field(data: Bytes, at: int, end: int) -> tuple[int, int, int]:
    tag, at = _varint(data, at)
    kind, start = tag & 7, at
    if at >= end:
        return -1, end, end
    if kind == NESTED:
        length, start = _varint(data, at)
        at = start + length if length >= 0 else end + 1
    elif kind == VARINT:
        at = _varint(data, at)[1]
    else:
        at = at + 8 if kind == FIXED64 else at + 4 if kind == FIXED32 else end + 1
    return (tag, start, at) if tag >= 8 and at <= end else (-1, end, end)


@leaf
def _varint(data: Bytes, at: int) -> tuple[int, int]:
    """A number, or −1 from 2³⁵ on, and where it ends. The zero after all data ends any."""
    if data[np.uint64(at)] < 128:
        return as_int(data[np.uint64(at)]), at + 1
    number = shift = 0
    while data[np.uint64(at)] >= 128:
        number, shift, at = number | (data[at] & 127) << min(shift, 35), shift + 7, at + 1
    return number | as_int(data[np.uint64(at)]) << shift if shift < 35 else -1, at + 1
