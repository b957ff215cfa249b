"""The stored form of statistical state: a tag, a version and a checksum before a MessagePack record.

Arrays are stored as their little-endian bytes. A field that format 2 added comes last in its record and has a
default, so a record of format 1 opens as it is.
"""

import math
import struct
from typing import Any, Generic, TypeVar

import msgspec
import numpy as np
from numpy.typing import DTypeLike, NDArray
from zlib_ng import zlib_ng

from quantband.stats.errors import UnreadableState

VERSION = 2
_PIECE = 5 << 10
_DOUBLE = np.dtype("<f8")
_HEADER = struct.Struct("<4sHI")

Record = TypeVar("Record", bound=msgspec.Struct)


def checksum_of(data: bytes | memoryview) -> int:
    """CRC-32, in pieces. For a longer one the library gives up the GIL, and taking it back costs far more."""
    if len(data) <= _PIECE:
        return zlib_ng.crc32(data)
    checksum, view = 0, memoryview(data)
    for first in range(0, len(view), _PIECE):
        checksum = zlib_ng.crc32(view[first : first + _PIECE], checksum)
    return checksum


def seal(tag: bytes, record: msgspec.Struct) -> bytes:
    """The bytes of `record`, marked with a four-byte `tag`."""
    body = msgspec.msgpack.encode(record)
    return _HEADER.pack(tag, VERSION, checksum_of(body)) + body


class unsealed(Generic[Record]):  # noqa: N801 - it is used as a function
    """Open what `seal` wrote. A ValueError inside the block, as from `unpack`, becomes UnreadableState."""

    __slots__ = ("_record", "_what")

    def __init__(self, tag: bytes, data: bytes, kind: type[Record], what: str) -> None:
        if len(data) < _HEADER.size or data[:4] != tag:
            raise UnreadableState(f"these bytes are not a stored {what}")
        _, version, checksum = _HEADER.unpack_from(data)
        if version > VERSION:
            raise UnreadableState(
                f"the stored {what} has format {version}, newer than this release's {VERSION}; "
                "upgrade Quantband"
            )
        self._what, body = what, memoryview(data)[_HEADER.size :]
        if version < 1 or checksum_of(body) != checksum:
            raise self._damaged("its checksum does not match")
        try:
            self._record = msgspec.msgpack.decode(body, type=kind)
        except (ValueError, msgspec.MsgspecError) as error:
            raise self._damaged(error) from None

    def __enter__(self) -> Record:
        return self._record

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, ValueError | msgspec.MsgspecError):
            raise self._damaged(error) from None

    def _damaged(self, cause: object) -> UnreadableState:
        return UnreadableState(f"the stored {self._what} is damaged: {cause}")


def pack(array: NDArray[Any], dtype: DTypeLike = _DOUBLE) -> bytes:
    return array.astype(dtype, copy=False).tobytes()


def unpack(data: bytes, *shape: int, dtype: DTypeLike = _DOUBLE) -> NDArray[Any]:
    """A new array. Raises ValueError if it does not fit `shape`: the kernels check no bounds."""
    array = np.frombuffer(bytearray(data), dtype)
    return array.reshape(shape) if shape else array


def pack_whole(array: NDArray[np.float64]) -> bytes:
    """Whole numbers, each in the fewest bytes that hold them all."""
    largest = max(array.item(array.argmax()), -array.item(array.argmin())) if array.size else 0
    return pack(
        array,
        "<i1" if largest < 1 << 7 else "<i2" if largest < 1 << 15 else "<i4" if largest < 1 << 31 else "<i8",
    )


def unpack_whole(data: bytes, *shape: int) -> NDArray[np.float64]:
    """What `pack_whole` wrote, as floats. Raises ValueError if it does not fit `shape`."""
    width = len(data) // size if (size := math.prod(shape)) else 1
    if width not in (1, 2, 4, 8):
        raise ValueError("it has counts of no known size")
    return np.frombuffer(data, f"<i{width}").reshape(shape).astype(np.float64)
