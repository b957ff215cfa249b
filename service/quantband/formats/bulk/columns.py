"""What the fast paths for JSON share. Every loop over the messages runs in C."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from operator import attrgetter
from typing import Any, TypeVar

import msgspec
import numpy as np

from quantband.formats.batch import NO_SERIES, Batch
from quantband.formats.bulk.shapes import joined
from quantband.formats.scalars import LONGEST_TIME, epoch_seconds, to_float, to_time
from quantband.series.observations import Observations
from quantband.stats.arrays import Flags, Floats, Ints

ERRORS = (ValueError, msgspec.MsgspecError, RecursionError)

KeyOf = Callable[[int], bytes | None]
"""A message's key. Each costs a call to the Kafka client, so they are fetched only where needed."""
_T = TypeVar("_T")
_Spelling = TypeVar("_Spelling", bound=Hashable)


def decode_each(decode: Callable[[bytes], _T], payloads: Iterable[bytes], otherwise: _T) -> list[_T]:
    found: list[_T] = []
    rest = iter(payloads)
    while True:
        # `extend` keeps what came before the message that fails.
        with suppress(*ERRORS):
            found.extend(map(decode, rest))
            return found
        found.append(otherwise)


def series_of(
    spellings: Sequence[_Spelling],
    work_out: Callable[[_Spelling], str],
    batch: Batch,
    unit: str | None = None,
) -> Ints:
    """Each spelling's series, or `NO_SERIES` where `work_out` gives none or fails."""
    names = list(map(batch.naming.known.get, spellings))
    if not all(names):
        new: dict[_Spelling, str] = {}
        for at, spelling in enumerate(spellings):
            if not names[at] and spelling not in new:
                new[spelling] = ""
                with suppress(*ERRORS):
                    name = work_out(spelling)
                    new[spelling] = name and batch.naming.remember(spelling, name)
            names[at] = names[at] or new[spelling]
    return batch.indexes([name and (name, unit) for name in names] if unit else names, len(names))


def numbers(column: list[Any]) -> Floats:
    """From numbers, None or text. None is NaN, and text that is no finite number is infinite."""
    if str not in set(map(type, column)):
        return np.array(column, np.float64)
    return np.array([_spelled(raw) if type(raw) is str else raw for raw in column], np.float64)


def times(column: list[Any]) -> Floats:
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


def good_rows(
    payloads: Sequence[bytes], batch: Batch, series: Ints, values: Floats, times: Floats, covariates: Floats
) -> Observations:
    """Of a row for each message, those that have all that they need, from a message that is sound."""
    rows = Observations([], series, values, times, covariates, np.arange(len(series)))
    good = (series != NO_SERIES) & np.isfinite(values) & ~np.isinf(times) & ~np.isinf(covariates)
    good &= _sound(payloads, batch.limits.max_nesting)
    return rows if good.all() else rows.take(good)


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
