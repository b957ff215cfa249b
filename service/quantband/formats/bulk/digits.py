"""Decimal numbers in a scanner's bytes, read to exactly what `float` gives."""

import math

import numpy as np

from quantband.stats.arrays import Bytes, Floats, Ints
from quantband.stats.jit import leaf

_MINUS, _PLUS, _POINT, _ZERO, _E = b"-+.0e"
_POWERS = np.array([float(10**power) for power in range(20)])


def settle(numbers: Floats, text: Bytes, starts: Ints, ends: Ints) -> None:
    """Fill in the numbers that `scan_number` left as NaN. One with no text stays so."""
    if len(hard := (np.isnan(numbers) & (starts < ends)).nonzero()[0]):
        pieces = map(text.tobytes().__getitem__, map(slice, starts[hard].tolist(), ends[hard].tolist()))
        numbers[hard] = list(map(float, pieces))


@leaf
def scan_number(text: Bytes, start: int, end: int) -> tuple[float, int, bool]:
    """A number, where it ends, and whether it is whole. It is NaN if it takes more than one rounding."""
    negative = start < end and text[start] == _MINUS
    at, digits, decimals, mantissa = start + negative, 0, -1, np.uint64(0)
    while at < end:
        digit = np.uint64(text[np.uint64(at)]) - np.uint64(_ZERO)
        if digit < 10:
            mantissa, digits, decimals = (
                mantissa * np.uint64(10) + digit,
                digits + 1,
                decimals + (decimals >= 0),
            )
        elif text[at] == _POINT and decimals < 0:
            decimals = 0
        else:
            break
        at += 1
    if not digits:
        return math.nan, start, False
    if at + 1 < end and text[at] | 32 == _E:
        first = stop = at + 1 + (text[at + 1] in (_MINUS, _PLUS))
        while stop < end and _ZERO <= text[stop] <= _ZERO + 9:
            stop += 1
        return math.nan, stop if stop > first else start, False
    if digits > 19 or (decimals > 0 and mantissa > np.uint64(1 << 53)):
        return math.nan, at, decimals < 0
    value = np.float64(mantissa) / _POWERS[max(decimals, 0)]
    return float(-value if negative else value), at, decimals < 0
