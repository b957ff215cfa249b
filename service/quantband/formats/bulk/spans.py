"""OTLP's spans in protobuf. A span's shape is its resource, and all that gives labels, outcome or weight.

The scanner steps over all other fields by their lengths, so it is given only what protobuf's parser takes.
"""

from collections.abc import Sequence

import numpy as np
from google.protobuf.message import DecodeError
from opentelemetry.proto.trace.v1.trace_pb2 import TracesData

from quantband.formats import otlp
from quantband.formats.batch import Batch
from quantband.formats.bulk.shapes import WORTH_A_SCAN, KeyOf, Shapes, joined, names_of, number_of
from quantband.formats.bulk.wire import FIXED64, NESTED, VARINT, field, surely_sound
from quantband.formats.otlp.parsing import strictly
from quantband.formats.source import Format, Source
from quantband.series.observations import Observations
from quantband.stats.arrays import Bytes, Floats, Ints
from quantband.stats.jit import as_int, compiled, leaf

_FORMATS = (Format.AUTO, Format.OTLP, Format.OTLP_TRACES)
_FIRST, _SECOND = 1 << 3 | NESTED, 2 << 3 | NESTED
"""The tags of a resource's spans and of the resource; and of a scope's spans and of a span."""
_NAME, _KIND, _START, _END = 5 << 3 | NESTED, 6 << 3 | VARINT, 7 << 3 | FIXED64, 8 << 3 | FIXED64
_TRACE_STATE, _ATTRIBUTE, _STATUS = 3 << 3 | NESTED, 9 << 3 | NESTED, 15 << 3 | NESTED
_CODE, _OK = 3 << 3 | VARINT, 1
"""The tag of a status' code, and the highest code that is no error."""
_T, _H, _COLON, _COMMA, _SEMICOLON, _ZERO, _NINE, _A, _F = b"th:,;09af"
_SHORTEST_SPAN, _PLACE_BYTES = 20, 8


def read(payloads: Sequence[bytes], key_of: KeyOf, source: Source, batch: Batch) -> Observations | None:
    if source.format not in _FORMATS:
        return None
    own = [payload if len(payload) >= WORTH_A_SCAN and payload[0] == _FIRST else b"" for payload in payloads]
    if not any(own):
        return None
    data, ends = joined(own)
    sound = surely_sound(data, ends, TracesData)
    for at in np.flatnonzero(~sound).tolist():
        sound[at] = strictly(own[at], TracesData) is not None
    if not sound.all():
        data, ends = joined(
            [payload if is_sound else b"" for payload, is_sound in zip(own, sound, strict=True)]
        )
    labels, most = source.labelling.span.values(), len(data) // _SHORTEST_SPAN
    # A shape holds a place in these very bytes, so it serves no later scan.
    (keys, key_ends), known = joined([key.encode() for key in (*labels, *otlp.CODE_ATTRIBUTES)]), Shapes()
    room = known.with_room(len(data) + _PLACE_BYTES, most)
    count, places, values, times = _scan(data, ends, keys, key_ends, len(labels), *room, most)
    shapes, mark = known.new(count), repr(source.labelling)
    resources = {place: _resource(data, place) for place in {shape[:_PLACE_BYTES] for shape in shapes}}
    spellings = [(mark, resources[shape[:_PLACE_BYTES]], shape[_PLACE_BYTES:]) for shape in shapes]
    names = names_of(spellings, lambda at, trial: _read_shape(*spellings[at][1:], source, trial), batch)
    known.name(names, batch)
    return known.rows(places, batch, values, times)


def _resource(data: Bytes, place: bytes) -> bytes:
    start, end = int.from_bytes(place[:4], "little"), int.from_bytes(place[4:], "little")
    return data[start:end].tobytes()


def _read_shape(resource: bytes, fields: bytes, source: Source, trial: Batch) -> None:
    data = TracesData()
    spans = data.resource_spans.add()
    span = spans.scope_spans.add().spans.add(start_time_unix_nano=1, end_time_unix_nano=1)
    try:
        spans.resource.MergeFromString(resource)
        span.MergeFromString(fields)
    except (DecodeError, UnicodeDecodeError):
        return
    otlp.read(data, source.labelling, trial)


@compiled
def _scan(
    data: Bytes,
    ends: Ints,
    keys: Bytes,
    key_ends: Ints,
    labels: int,
    shapes: Bytes,
    starts: Ints,
    slots: Ints,
    count: int,
    most: int,
) -> tuple[int, Ints, Floats, Floats]:
    """How many shapes there then are; and each span's place as `Shapes.rows` takes it, duration and time.

    A shape begins with where its resource lies. `keys` are those of the attributes that are wanted: so many
    `labels` of every span, and the rest only of one that may have failed.
    """
    places, values, times = np.empty((most, 3), np.int64), np.empty(most), np.empty(most)
    limits, rows, at = np.empty(3, np.int64), 0, 0
    label_ends = key_ends[:labels]
    for message, end in enumerate(ends):
        before, depth, resource, limits[0] = rows, 0, 0, end
        while at < end:
            while at == limits[depth]:
                depth -= 1
            tag, start, stop = field(data, at, limits[depth])
            at = stop
            if tag < 0 or (depth == 0 and tag != _FIRST) or (depth == 1 and tag == _FIRST and resource):
                rows = before
                break
            if depth == 0 or (depth == 1 and tag == _SECOND):
                # Once spans have begun, their resource can no longer come.
                resource = (resource or -1) if depth else 0
                limits[depth + 1], depth, at = stop, depth + 1, start
            elif depth == 1 and tag == _FIRST:
                resource = start | stop << 32
            elif depth == 2 and tag == _SECOND:
                for byte in range(_PLACE_BYTES):
                    shapes[starts[count] + byte] = max(resource, 0) >> 8 * byte & 255
                first = starts[count] + _PLACE_BYTES
                size, began, ended, erred = _span(data, start, stop, keys, label_ends, shapes, first)
                if erred:
                    size, began, ended, erred = _span(data, start, stop, keys, key_ends, shapes, first)
                if not 0 < began <= ended:
                    rows = before
                    break
                shape = number_of(shapes, starts, slots, count, size)
                places[rows, 0], places[rows, 1], places[rows, 2] = message, shape, 0
                values[rows], times[rows] = (ended - began) / 1e6, ended / 1e9
                rows, count = rows + 1, max(count, shape + 1)
        at = end
    return count, places[:rows], values[:rows], times[:rows]


@leaf
def _span(
    data: Bytes, at: int, end: int, keys: Bytes, key_ends: Ints, shape: Bytes, size: int
) -> tuple[int, int, int, bool]:
    """Write a span's shape.

    Returns where that ends; the span's start and end, or 0 if it is not plain; and whether it may have erred.
    """
    began, ended, erred = 0, 0, False
    while at < end:
        tag, start, stop = field(data, at, end)
        if tag < 0:
            return size, 0, 0, False
        if tag in (_START, _END):
            time = 0
            for byte in range(8):
                time |= as_int(data[np.uint64(start + byte)]) << 8 * byte
            began, ended = (time, ended) if tag == _START else (began, time)
        elif tag == _STATUS:
            # Its message is left out, or each error would have a shape of its own.
            code = _status_code(data, start, stop)
            if code < -1:
                return size, 0, 0, False
            if code >= 0:
                shape[size], shape[size + 1], shape[size + 2], shape[size + 3] = _STATUS, 2, _CODE, code
                size, erred = size + 4, code > _OK
        elif tag in (_NAME, _KIND, _TRACE_STATE) or (
            len(key_ends) and tag == _ATTRIBUTE and _is_wanted(data, start, stop, keys, key_ends)
        ):
            for byte in range(np.uint64(at), np.uint64(stop)):
                shape[np.uint64(size)], size = data[byte], size + 1
            if tag == _TRACE_STATE:
                _blank_ids(shape, size - (stop - start), size)
        at = stop
    return size, began, ended, erred


@leaf
def _blank_ids(shape: Bytes, start: int, end: int) -> None:
    """Make all digits of a tracestate 0 but a threshold's, or each trace would have a shape of its own."""
    is_threshold = False
    for at in range(start, end):
        byte = shape[at]
        if byte == _COLON and at >= start + 2 and shape[at - 2] == _T and shape[at - 1] == _H:
            is_threshold = True
        elif byte in (_COMMA, _SEMICOLON):
            is_threshold = False
        elif not is_threshold and (_ZERO <= byte <= _NINE or _A <= byte <= _F):
            shape[at] = _ZERO


@leaf
def _status_code(data: Bytes, at: int, end: int) -> int:
    """The code in a status; −1 if it has none, and −2 if it is not plain."""
    code = -1
    while at < end:
        tag, start, at = field(data, at, end)
        if tag < 0 or (tag == _CODE and at != start + 1):
            return -2
        if tag == _CODE:
            code = as_int(data[start])
    return code


@leaf
def _is_wanted(data: Bytes, at: int, end: int, keys: Bytes, key_ends: Ints) -> bool:
    """Whether an attribute has one of some keys, or is anything but its key and then its value."""
    tag, start, stop = field(data, at, end)
    first = 0
    for last in key_ends:
        same = 0
        while same < min(last - first, stop - start) and keys[first + same] == data[start + same]:
            same += 1
        if same == last - first == stop - start:
            return True
        first = last
    second, _, after = field(data, stop, end)
    return tag != _FIRST or second != _SECOND or after != end
