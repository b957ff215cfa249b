"""What the fast paths share.

A *shape* is what is left of an object, a line or a span without its numbers, and so all that names its
series. The general parser reads each new one as a message, and what it made of that is remembered. So no
fast path has rules of its own for names and units.
"""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from itertools import chain, pairwise
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from quantband.formats.batch import Batch
from quantband.formats.naming import Attribution
from quantband.formats.numbering import NO_SERIES
from quantband.formats.reasons import Unusable
from quantband.series.observations import Observations
from quantband.stats.arrays import Bytes, Floats, Ints
from quantband.stats.jit import as_int, leaf

KeyOf = Callable[[int], bytes | None]
"""A message's key. Each costs a call to the Kafka client, so they are fetched only where needed."""

WORTH_A_SCAN = 1024
"""In bytes. With less, a process need not compile the scanners."""
_MOST_PROBES, _MOST_EXPECTED = 16, 1 << 16
_WEIGHTS = np.random.default_rng(0).integers(1 << 32, size=1024, dtype=np.uint32)

_Number = TypeVar("_Number", bound=np.generic)


def joined(payloads: Sequence[bytes]) -> tuple[Bytes, Ints]:
    """The bytes of all, and where each ends. A zero follows the last."""
    ends = np.fromiter(map(len, payloads), np.int64, len(payloads)).cumsum()
    return np.frombuffer(b"".join([*payloads, b"\0"]), np.uint8), ends


@leaf
def number_of(shapes: Bytes, starts: Ints, slots: Ints, count: int, end: int) -> int:
    """Among `count` shapes, that of the one which was written after them, up to `end`; `count` if it is new.

    `slots` is a hash table, a power of two long. A shape that finds no slot is merely new each time.
    """
    start, code = np.uint64(starts[count]), np.uint32(0)
    for at in range(np.uint64(min(end - starts[count], len(_WEIGHTS)))):
        code = np.uint32(code + _WEIGHTS[at] * np.uint32(shapes[start + at]))
    slot = as_int(code) >> 12
    for probe in range(slot, slot + _MOST_PROBES):
        known = slots[probe & len(slots) - 1] - 1
        if known < 0:
            slots[probe & len(slots) - 1] = count + 1
            break
        if starts[known + 1] - starts[known] == end - starts[count]:
            other, differs = np.uint64(starts[known]), np.uint8(0)
            for at in range(np.uint64(end - starts[count])):
                differs |= shapes[other + at] ^ shapes[start + at]
            if not differs:
                return int(known)
    starts[count + 1] = end
    return count


class Shapes:
    """Those that a scanner has met, in the arrays that `number_of` takes, and the series of their values."""

    def __init__(self) -> None:
        self._text, self._starts, self._slots = (
            np.empty(0, np.uint8),
            np.zeros(1, np.int64),
            np.empty(0, np.int64),
        )
        self._series, self._ends = np.full(1, NO_SERIES), np.ones(1, np.int64)
        """Each shape has the series from one of the ends to the next."""

    @classmethod
    def of(cls, scanner: str, batch: Batch) -> "Shapes":
        tables: dict[str, Shapes] = batch.numbering.tables
        return tables.get(scanner) or tables.setdefault(scanner, cls())

    @property
    def _count(self) -> int:
        return len(self._ends) - 1

    def with_room(self, size: int, more: int) -> tuple[Bytes, Ints, Ints, int]:
        """The text, the starts, the slots and the count, for a scan that writes so many bytes and shapes."""
        self._text = _at_least(self._text, int(self._starts[self._count]) + size)
        self._starts = _at_least(self._starts, self._count + more + 2)
        if len(self._slots) < 2 * (most := self._count + min(more, _MOST_EXPECTED)):
            # The shapes so far lose their slots, and so are new once more. That should be rare.
            self._slots = np.zeros((16 if self._count else 4) << most.bit_length(), np.int64)
        return self._text, self._starts, self._slots, self._count

    def new(self, count: int) -> list[bytes]:
        """Those that a scan has written, which ended with so many."""
        starts = self._starts[self._count : count + 1]
        text = self._text[starts[0] : starts[-1]].tobytes()
        return [text[start:end] for start, end in pairwise((starts - starts[0]).tolist())]

    def name(self, names: list[tuple[Attribution, ...]], batch: Batch) -> None:
        """Take what `names_of` says of the `new` ones."""
        if names:
            sizes = np.fromiter(map(len, names), np.int64, len(names))
            series = batch.indexes(chain.from_iterable(names), int(sizes.sum()))
            self._ends = np.concatenate([self._ends, self._ends[-1] + sizes.cumsum()])
            self._series = np.concatenate([self._series, series])

    def rows(
        self, places: Ints, batch: Batch, values: Floats, times: Floats, covariates: Floats | None = None
    ) -> Observations:
        """The rows of the messages whose shapes all have names.

        `places` has, for each row, its message, its shape, and its place among that shape's values.
        """
        messages, shapes, within = places.T.copy()
        at, is_last = self._ends[shapes] + within, np.ones(len(within), np.bool_)
        is_last[:-1] = within[1:] == 0
        unnamed = is_last & (at + 1 != self._ends[shapes + 1])
        rows = Observations([], self._series.take(at, mode="clip"), values, times, covariates, messages)
        left = np.bincount(messages) > batch.limits.max_names_per_message
        left[messages[unnamed | ~np.isfinite(values)]] = True
        return rows.take(~left[messages]) if left.any() else rows


def _at_least(array: NDArray[_Number], length: int) -> NDArray[_Number]:
    if len(array) >= length:
        return array
    grown = np.empty(max(length, 2 * len(array)), array.dtype)
    grown[: len(array)] = array
    return grown


def names_of(
    spellings: Sequence[Hashable], read: Callable[[int, Batch], None], batch: Batch
) -> list[tuple[Attribution, ...]]:
    """The series of each shape's values; none if the general parser, given its number, does not take all."""
    known = batch.naming.shapes

    def learn(at: int) -> tuple[Attribution, ...]:
        if (names := known.get(spellings[at])) is not None:
            return names
        trial, names = Batch(batch.naming, batch.limits), ()
        with suppress(Unusable):
            read(at, trial)
            names = trial.names_if_plain()
        return batch.naming.remember_shape(spellings[at], names)

    return [learn(at) if own is None else own for at, own in enumerate(map(known.get, spellings))]
