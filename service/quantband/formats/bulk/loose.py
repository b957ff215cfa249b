"""Native messages with one value each, of any other kind: named by their key, say, or timed in text."""

import math
from collections.abc import Sequence
from functools import partial

import msgspec
import numpy as np

from quantband.formats.batch import Batch
from quantband.formats.bulk.columns import KeyOf, decode_each, good_rows, numbers, series_of, times
from quantband.formats.scalars import to_labels
from quantband.formats.source import Source
from quantband.series.observations import Observations


class _Point(msgspec.Struct, gc=False):
    value: float
    series: str = ""
    labels: msgspec.Raw = msgspec.Raw()
    timestamp: float | str | None = None
    covariate: float | str | None = None
    values: None = None


_NO_POINT = _Point(math.nan)
_decode = msgspec.json.Decoder(_Point).decode


def read(payloads: Sequence[bytes], key_of: KeyOf, source: Source, batch: Batch) -> Observations | None:
    if not source.takes_native:
        return None
    points = decode_each(_decode, payloads, _NO_POINT)
    values = np.array([point.value for point in points])
    if np.isnan(values).all():
        return None
    spellings = [
        (point.series or (None if point is _NO_POINT else key_of(at)), bytes(point.labels))
        for at, point in enumerate(points)
    ]
    series, seconds = series_of(spellings, partial(_name, batch), batch), times([p.timestamp for p in points])
    return good_rows(payloads, batch, series, values, seconds, numbers([point.covariate for point in points]))


def _name(batch: Batch, spelling: tuple[str | bytes | None, bytes]) -> str:
    """From a name or key, and the undecoded labels."""
    text, raw = spelling
    if not text:
        return ""
    labels = to_labels(msgspec.json.decode(raw or b"null"))
    return batch.naming.from_name(text.decode() if isinstance(text, bytes) else text, labels)
