"""A stream as a series' state holds it: in bytes until it must be opened, and then open until it is stored.

Nothing changes a stream in place, so a look at a window can keep the stream as it was. A stream of plain
values becomes a mixed one at its first histogram or weight.
"""

import math
from functools import lru_cache
from typing import cast

import numpy as np

from quantband.series.profile import Profile
from quantband.series.records import Records
from quantband.stats.histograms.histogram import Histogram
from quantband.stats.sample.mixed_stream import TAG, MixedStream
from quantband.stats.sample.stream import QuantileStream, about_bytes, extended, extended_unopened

OpenStream = QuantileStream | MixedStream
Stream = bytes | OpenStream


def opened(stream: Stream) -> OpenStream:
    """Raises UnreadableState."""
    if not isinstance(stream, bytes):
        return stream
    return MixedStream.from_bytes(stream) if stream.startswith(TAG) else QuantileStream.from_bytes(stream)


def in_bytes(stream: Stream) -> bytes:
    return stream if isinstance(stream, bytes) else stream.to_bytes()


def size_of(stream: Stream) -> int:
    """About the length of `in_bytes`."""
    if isinstance(stream, bytes):
        return len(stream)
    return stream.about_bytes() if isinstance(stream, MixedStream) else about_bytes(stream)


def updated(stream: Stream, rows: Records) -> Stream:
    """With more values, or deltas of histograms."""
    is_plain = isinstance(stream, bytes) and not stream.startswith(TAG) and rows.counts_plainly()
    if is_plain and (data := extended_unopened(cast(bytes, stream), rows.values)):
        return data
    own = opened(stream)
    if isinstance(own, QuantileStream):
        if rows.counts_plainly():
            return extended(own, rows.values)
        own = MixedStream(own)
    weights = np.ones(len(rows)) if rows.weights is None else rows.weights
    if rows.scrapes is None:
        return own.with_values(rows.values, weights)
    is_raw = np.ones(len(rows), np.bool_)
    for row, (scrape, weight) in enumerate(zip(rows.scrapes, weights.tolist(), strict=True)):
        if scrape is not None:
            histogram = Histogram(scrape.table, math.nan if scrape.sum is None else scrape.sum, weight)
            own, is_raw[row] = own.with_histogram(histogram), False
    return own.with_values(rows.values[is_raw], weights[is_raw])


def blank(profile: Profile, seed: int) -> QuantileStream:
    return _blank(profile.levels, seed, profile.replicates)


@lru_cache(maxsize=1024)
def _blank(levels: tuple[float, ...], seed: int, replicates: int) -> QuantileStream:
    return QuantileStream(levels, seed, replicates=replicates)
