"""A stream as a series' state holds it: in bytes until it takes values, and then open until it is stored.

Nothing changes a stream in place, so a look at a window can keep the stream as it was.
"""

from functools import lru_cache

from quantband.series.profile import Profile
from quantband.stats.arrays import Floats
from quantband.stats.sample.stream import QuantileStream, about_bytes, extended

Stream = bytes | QuantileStream


def opened(stream: Stream) -> QuantileStream:
    """Raises UnreadableState."""
    return QuantileStream.from_bytes(stream) if isinstance(stream, bytes) else stream


def in_bytes(stream: Stream) -> bytes:
    return stream if isinstance(stream, bytes) else stream.to_bytes()


def size_of(stream: Stream) -> int:
    """About the length of `in_bytes`."""
    return len(stream) if isinstance(stream, bytes) else about_bytes(stream)


def updated(stream: Stream, values: Floats) -> QuantileStream:
    return extended(opened(stream), values)


def blank(profile: Profile, seed: int) -> QuantileStream:
    return _blank(profile.levels, seed, profile.replicates)


@lru_cache(maxsize=1024)
def _blank(levels: tuple[float, ...], seed: int, replicates: int) -> QuantileStream:
    return QuantileStream(levels, seed, replicates=replicates)
