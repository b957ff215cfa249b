"""The fast path: a batch of native messages with one value each, decoded in columns.

It takes only what is plainly good, and gives no reasons. Whatever it leaves goes to the general
parsers, which would have read the rest to the same result.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import ClassVar

import msgspec
import numpy as np

from quantband.formats.batch import Batch
from quantband.formats.rows import Rows
from quantband.formats.scalars import epoch_seconds, to_labels, to_time

Spelling = str | tuple[str | bytes | None, bytes]
"""A series as a message gives it: its name or key, and the undecoded labels if there are any."""

_LEFT = -1
_ERRORS = (ValueError, msgspec.MsgspecError, RecursionError)


class _PlainPoint(msgspec.Struct, gc=False, forbid_unknown_fields=True):
    """The commonest shape. A batch of these alone needs no pass for labels or covariates."""

    value: float
    series: str = ""
    timestamp: float = math.nan
    labels: ClassVar[bytes] = b""
    covariate: ClassVar[float] = math.nan


class _Point(msgspec.Struct, gc=False, forbid_unknown_fields=True):
    value: float
    series: str = ""
    labels: msgspec.Raw = msgspec.Raw()
    timestamp: float = math.nan
    covariate: float = math.nan


class _LoosePoint(msgspec.Struct, gc=False):
    """The same with other fields beside it, or with its time as text."""

    value: float
    series: str = ""
    labels: msgspec.Raw = msgspec.Raw()
    timestamp: float | str = math.nan
    covariate: float = math.nan
    values: None = None


_NOT_A_POINT = _Point(math.nan)
_decode_plain = msgspec.json.Decoder(_PlainPoint).decode
_decode = msgspec.json.Decoder(_Point).decode
_decode_loose = msgspec.json.Decoder(_LoosePoint).decode


class _Indexes(dict[Spelling, int]):
    """Each spelling's index in the batch, worked out on first use, so that the rest are lookups in C."""

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._known = batch.naming.known

    def __missing__(self, spelling: Spelling) -> int:
        name = self._known.get(spelling) or self._work_out(spelling)
        index = self[spelling] = self._batch.index(name) if name else _LEFT
        return index

    def _work_out(self, spelling: Spelling) -> str | None:
        text, raw = spelling if isinstance(spelling, tuple) else (spelling, b"")
        if not text:
            return None
        naming = self._batch.naming
        try:
            labels = to_labels(msgspec.json.decode(raw or b"null"))
            name = naming.from_name(text.decode() if isinstance(text, bytes) else text, labels)
        except _ERRORS:
            return None
        return naming.remember(spelling, name)


def read(payloads: Sequence[bytes], keys: Sequence[bytes | None], batch: Batch) -> tuple[Rows, list[int]]:
    """Return the rows of the messages that are good points, and the indexes of all the others."""
    points, plain = _points(payloads, batch)
    count = len(points)
    indexes = _Indexes(batch)
    values = np.fromiter([point.value for point in points], np.float64, count)
    spellings: Sequence[Spelling]
    if plain:
        spellings, covariates = [point.series for point in points], np.full(count, math.nan)
    else:
        spellings = [
            (point.series, bytes(point.labels)) if point.labels else point.series for point in points
        ]
        covariates = np.fromiter([point.covariate for point in points], np.float64, count)
    series = np.fromiter(map(indexes.__getitem__, spellings), np.int64, count)
    # Keys cost a call to the Kafka client each, so they are fetched only for points that need them.
    if unnamed := np.flatnonzero((series == _LEFT) & ~np.isnan(values)).tolist():
        series[unnamed] = [
            indexes[points[row].series or keys[row], bytes(points[row].labels)] for row in unnamed
        ]
    rows = Rows(
        series=series,
        messages=np.arange(count),
        values=values,
        times=epoch_seconds(np.fromiter([point.timestamp for point in points], np.float64, count)),
        covariates=covariates,
    )
    left = (rows.series == _LEFT) | np.isnan(rows.values)
    if not left.any():
        return rows, []
    return rows.take(np.flatnonzero(~left)), np.flatnonzero(left).tolist()


def _points(payloads: Sequence[bytes], batch: Batch) -> tuple[list[_PlainPoint | _Point | _LoosePoint], bool]:
    """A point for each message, and whether all of them are plain."""
    largest, deepest = batch.limits.max_message_bytes, batch.limits.max_nesting
    points: list[_PlainPoint | _Point | _LoosePoint] = []
    if max(map(len, payloads), default=0) <= largest:
        # `extend` keeps what came before the first message of another shape.
        with suppress(*_ERRORS):
            points.extend(map(_decode_plain, payloads))
            return points, True
        with suppress(*_ERRORS):
            points.extend(map(_decode, payloads[len(points) :]))
    points += [_loose_point(payload, largest, deepest) for payload in payloads[len(points) :]]
    return points, False


def _loose_point(payload: bytes, largest: int, deepest: int) -> _Point | _LoosePoint:
    if not payload.startswith(b"{") or len(payload) > largest:
        return _NOT_A_POINT
    try:
        point = _decode_loose(payload)
        if isinstance(point.timestamp, str):
            point.timestamp = to_time(point.timestamp)
            if abs(point.timestamp) > 1e11:
                return _NOT_A_POINT  # its unit would be guessed a second time
    except _ERRORS:
        return _NOT_A_POINT
    return point if payload.count(b"{") + payload.count(b"[") <= deepest else _NOT_A_POINT
