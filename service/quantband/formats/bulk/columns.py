"""What the fast paths for JSON share. Every loop over the messages runs in C."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from itertools import compress
from operator import attrgetter
from typing import Any, TypeVar

import msgspec
import numpy as np

from quantband.formats.batch import NO_SERIES, Batch
from quantband.formats.bulk.shapes import KeyOf, joined, names_of
from quantband.formats.scalars import LONGEST_TIME, epoch_seconds, to_float, to_time
from quantband.formats.source import Source
from quantband.series.observations import Observations
from quantband.stats.arrays import Flags, Floats

ERRORS = (ValueError, msgspec.MsgspecError, RecursionError)

_T = TypeVar("_T")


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
    payloads: Sequence[bytes],
    key_of: KeyOf,
    source: Source,
    batch: Batch,
    shapes: list[Hashable],
    columns: Sequence[list[Any]],
) -> Observations:
    """A row for each message that has all that it needs. `columns` are the values, times and covariates."""
    values, times, covariates = _numbers(columns[0]), _times(columns[1]), _numbers(columns[2])
    good = np.isfinite(values) & ~np.isinf(times) & ~np.isinf(covariates)
    good &= _sound(payloads, batch.limits.max_nesting)
    messages = good.nonzero()[0]

    def read(at: int, trial: Batch) -> None:
        """A message stands for its shape, as nothing but its name can be at fault."""
        trial.key = key_of(int(messages[at]))
        source.read(payloads[messages[at]], trial)

    names = names_of(shapes if good.all() else list(compress(shapes, good.tolist())), read, batch)
    series = np.full(len(good), NO_SERIES)
    series[messages] = batch.indexes([own[0] if own else "" for own in names], len(names))
    return Observations([], series, values, times, covariates, np.arange(len(good))).take(series != NO_SERIES)


def _numbers(column: list[Any]) -> Floats:
    """From numbers, None or text. None is NaN, and text that is no finite number is infinite."""
    if str not in set(map(type, column)):
        return np.array(column, np.float64)
    return np.array([_spelled(raw) if type(raw) is str else raw for raw in column], np.float64)


def _times(column: list[Any]) -> Floats:
    """`to_time` of each, and infinite where that fails."""
    kinds = set(map(type, column))
    if str not in kinds:
        return epoch_seconds(np.array(column, np.float64))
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
