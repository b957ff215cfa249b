"""Native messages with one value each, of any other kind: named by their key, say, or timed in text."""

import math
from collections.abc import Sequence
from typing import Any

import msgspec

from quantband.formats.batch import Batch
from quantband.formats.bulk.columns import decode_each, good_rows
from quantband.formats.bulk.shapes import KeyOf
from quantband.formats.source import Source
from quantband.series.observations import Observations


class _Point(msgspec.Struct, gc=False):
    value: float
    series: str = ""
    labels: msgspec.Raw = msgspec.Raw()
    timestamp: float | str | None = None
    covariate: float | str | None = None
    failed: bool | int | str | None = None
    unit: str | None = None
    sample_rate: float | str | None = None
    values: None = None
    histogram: None = None


_NO_POINT = _Point(math.nan)
_decode = msgspec.json.Decoder(_Point).decode


def read(payloads: Sequence[bytes], key_of: KeyOf, source: Source, batch: Batch) -> Observations | None:
    if not source.takes_native:
        return None

    def decode(first: int, some: Sequence[bytes]) -> list[list[Any]]:
        points = decode_each(_decode, some, _NO_POINT)
        shapes = [
            (
                point.series or (None if point is _NO_POINT else key_of(at)),
                bytes(point.labels),
                point.failed,
                point.unit,
                point.sample_rate,
            )
            for at, point in enumerate(points, first)
        ]
        return [
            shapes,
            [p.value for p in points],
            [p.timestamp for p in points],
            [p.covariate for p in points],
        ]

    return good_rows(payloads, key_of, source, batch, decode)
