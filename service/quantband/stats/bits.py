"""Whole numbers in few bits, when neighbours are of a like size.

Each is written as the change in its length from the one before, in unary, then its digits but the first.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from quantband.stats.arrays import Bytes, Ints
from quantband.stats.jit import as_int, compiled, inner, leaf

_LONGEST = 63
_AT_ONCE = 56
"""So many bits lie within eight bytes, wherever they begin."""


@inner
def unsigned(number: int) -> int:
    """0, −1, 1, −2 and so on become 0, 1, 2, 3."""
    return number << 1 ^ number >> 63


@compiled
def signed(number: int) -> int:
    return number >> 1 ^ -(number & 1)


@intrinsic  # type: ignore[untyped-decorator]
def _leading_zeros(context: object, number: object) -> tuple[object, Callable[..., object]]:
    """The processor's own instruction."""

    def generate(context: Any, builder: Any, signature: object, arguments: Any) -> object:
        return builder.ctlz(arguments[0], context.get_constant(types.boolean, False))

    return types.int64(types.int64), generate


@compiled
def bit_length(number: int) -> int:
    return int(64 - _leading_zeros(max(number, 0)))


@inner
def to_bits(parts: tuple[Ints, ...]) -> Bytes:
    """Those of each part in turn. No number may be negative."""
    count = before = size = held = word = 0
    for numbers in parts:
        count += len(numbers)
    words = np.empty(count * 3 * (_LONGEST + 1) // 32 + 1, np.uint32)
    for numbers in parts:
        for number in numbers:
            length = bit_length(number)
            left, before = unsigned(length - before) + max(length, 1), length
            while left:
                taken = min(left, 32)
                left, held = left - taken, held + taken
                word = word << taken | max(number, 1) >> min(left, _LONGEST) & (1 << taken) - 1
                # Writing a word each time, and keeping it only when full, leaves no branch to mispredict.
                words[np.uint64(size)], size, held = word >> (held & 31), size + (held >> 5), held & 31
    words[size] = word << 32 - held
    out = np.empty(4 * size + (held + 7) // 8, np.uint8)
    for at in range(len(out)):
        out[at] = words[at >> 2] >> 24 - 8 * (at & 3) & 255
    return out


@leaf
def _bits_at(padded: Bytes, at: int) -> int:
    """The `_AT_ONCE` bits from some bit on."""
    word = 0
    for byte in range(8):
        word = word << 8 | as_int(padded[np.uint64((at >> 3) + byte)])
    return word >> 64 - _AT_ONCE - (at & 7) & (1 << _AT_ONCE) - 1


@inner
def from_bits(data: Bytes) -> Ints:
    """The numbers, up to the first that is cut short or too long."""
    numbers, end = np.empty(8 * len(data), np.int64), 8 * len(data)
    found = at = length = 0
    padded = np.zeros(len(data) + 8, np.uint8)
    for byte in range(len(data)):
        padded[byte] = data[byte]
    while True:
        first = at
        while at < end and not _bits_at(padded, at):
            at += _AT_ONCE
        at = min(at, end)
        at += _AT_ONCE - bit_length(_bits_at(padded, at))
        length += signed(at - first)
        if not 0 <= length <= _LONGEST or at + max(length, 1) > end:
            return numbers[:found]
        left = max(length - _AT_ONCE, 0)
        number = _bits_at(padded, at) >> _AT_ONCE - length + left << left
        numbers[found] = number | _bits_at(padded, at + _AT_ONCE) >> _AT_ONCE - left if left else number
        found, at = found + 1, at + max(length, 1)
