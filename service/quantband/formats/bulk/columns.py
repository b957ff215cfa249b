"""What the fast paths for JSON share. Every loop over the messages runs in C."""

import math
from array import array
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from itertools import compress, count
from operator import attrgetter
from typing import Any, TypeVar

import msgspec
import numpy as np

from quantband.formats.batch import Batch
from quantband.formats.bulk.shapes import KeyOf, joined, names_of
from quantband.formats.numbering import NO_SERIES
from quantband.formats.scalars import LONGEST_TIME, epoch_seconds, to_float, to_time
from quantband.formats.source import Source
from quantband.series.observations import Observations
from quantband.stats.arrays import Flags, Floats

ERRORS = (ValueError, msgspec.MsgspecError, RecursionError)

Decode = Callable[[int, Sequence[bytes]], Sequence[Iterable[Any]]]
"""From the index of a message, and some from that on, to their shapes, values, times and covariates."""

_T = TypeVar("_T")
_AT_ONCE = 500
"""The objects of so many stay in the processor's cache, and their memory serves for the next."""


def decode_each(decode: Callable[[bytes], _T], payloads: Iterable[bytes], otherwise: _T) -> list[_T]:
    found: list[_T] = []
    rest = iter(payloads)
    while True:
        # `extend` keeps what came before the message that fails.
        with suppress(*ERRORS):
            found.extend(map(decode, rest))
            return found
        found.append(otherwise)


def good_rows(
    payloads: Sequence[bytes], key_of: KeyOf, source: Source, batch: Batch, decode: Decode
) -> Observations | None:
    """A row for each message that has all that it needs."""
    numbers, kinds = defaultdict[Hashable, int](count().__next__), array("q")
    columns: list[list[Any]] = [[], [], []]
    for first in range(0, len(payloads), _AT_ONCE):
        shapes, *parts = decode(first, payloads[first : first + _AT_ONCE])
        kinds.fromlist(list(map(numbers.__getitem__, shapes)))
        for column, part in zip(columns, parts, strict=True):
            column.extend(part)
    values, times, covariates = _numbers(columns[0]), _times(columns[1]), _numbers(columns[2])
    good = np.isfinite(values) & ~np.isinf(times) & ~np.isinf(covariates)
    if not good.any():
        return None
    good &= _sound(payloads, batch.limits.max_nesting)
    which, examples = np.asarray(kinds), np.full(len(numbers), -1)
    examples[which[good]] = good.nonzero()[0]
    is_used, series = examples >= 0, np.full(len(numbers), NO_SERIES)
    examples = examples[is_used]

    def read(at: int, trial: Batch) -> None:
        """A message stands for its shape, as nothing but its name can be at fault."""
        trial.key = key_of(int(examples[at]))
        source.read(payloads[examples[at]], trial)

    names = names_of(list(compress(numbers, is_used.tolist())), read, batch)
    series[is_used] = batch.indexes([own[0] if own else "" for own in names], len(names))
    rows = Observations([], series[which], values, times, covariates, np.arange(len(good)))
    good &= rows.series != NO_SERIES
    return rows if good.all() else rows.take(good)


def _unquoted(column: list[Any]) -> Floats | None:
    """From numbers, and None as NaN; or nothing if there is any text."""
    with suppress(TypeError):
        return np.frombuffer(array("d", column))
    if column.count(None) == len(column):
        return np.full(len(column), math.nan)
    return None if str in set(map(type, column)) else np.array(column, np.float64)


def _numbers(column: list[Any]) -> Floats:
    """From numbers, None or text. None is NaN, and text that is no finite number is infinite."""
    if (numbers := _unquoted(column)) is not None:
        return numbers
    return np.array([_spelled(raw) if type(raw) is str else raw for raw in column], np.float64)


def _times(column: list[Any]) -> Floats:
    """`to_time` of each, and infinite where that fails."""
    if (numbers := _unquoted(column)) is not None:
        return epoch_seconds(numbers)
    with suppress(ValueError, TypeError):
        moments = list(map(datetime.fromisoformat, column))
        plain = "".join(column).isascii() and max(map(len, column)) <= LONGEST_TIME
        if plain and all(map(attrgetter("tzinfo"), moments)):
            return np.fromiter(map(datetime.timestamp, moments), np.float64, len(moments))
    known = {raw: _time(raw) for raw in set(column)}
    return np.fromiter(map(known.__getitem__, column), np.float64, len(column))


def _sound(payloads: Sequence[bytes], max_nesting: int) -> Flags:
    """Which are UTF-8 and surely not nested too deep. msgspec checks neither in a field that it skips."""
    text, ends = joined(payloads)
    # The two opening brackets differ in one bit.
    before = ((text | 0x20) == ord("{")).nonzero()[0].searchsorted(ends)
    sound: Flags = np.diff(before, prepend=0) <= max_nesting
    if text.max() > 0x7F:
        sound &= np.array(decode_each(bytes.decode, payloads, ""), object) != ""
    return sound


def _spelled(text: str) -> float:
    number = to_float(text)
    return math.inf if number is None or math.isnan(number) else number


def _time(raw: object) -> float:
    try:
        return to_time(raw)
    except ValueError:
        return math.inf
