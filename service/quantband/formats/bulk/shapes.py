"""What the fast paths share.

A *shape* is what is left of an object, a line or a span without its numbers, and so all that names its
series. The general parser reads each new one as a message, and what it made of that is remembered. So no
fast path has rules of its own for names and units.
"""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from itertools import chain

import numpy as np

from quantband.formats.batch import NO_SERIES, Batch
from quantband.formats.naming import Attribution
from quantband.formats.reasons import Unusable
from quantband.series.observations import Observations
from quantband.stats.arrays import Bytes, Floats, Ints
from quantband.stats.jit import as_int, leaf

KeyOf = Callable[[int], bytes | None]
"""A message's key. Each costs a call to the Kafka client, so they are fetched only where needed."""

WORTH_A_SCAN = 1024
"""In bytes. With less, a process need not compile the scanners."""
_MOST_PROBES = 16
_WEIGHTS = np.random.default_rng(0).integers(1 << 32, size=1024, dtype=np.uint32)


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


def slots_for(shapes: int) -> Ints:
    return np.zeros(2 << min(shapes, 1 << 16).bit_length(), np.int64)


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


def rows_of(
    names: list[tuple[Attribution, ...]],
    places: Ints,
    batch: Batch,
    values: Floats,
    times: Floats,
    covariates: Floats | None = None,
) -> Observations:
    """The rows of the messages whose shapes all have names.

    `places` has, for each row, its message, its shape, and its place among that shape's values.
    """
    messages, shapes, within = places.T.copy()
    sizes = np.fromiter(map(len, names), np.int64, len(names))
    series = np.append(batch.indexes(chain.from_iterable(names), int(sizes.sum())), NO_SERIES)
    wanted, further = np.ones(len(names), np.int64), within.nonzero()[0]
    np.maximum.at(wanted, shapes[further], within[further] + 1)
    # The rows of a shape that has another number of names all get past the end, and so no series.
    firsts = np.where(wanted == sizes, sizes.cumsum() - sizes, len(series))
    series = series.take(firsts[shapes] + within, mode="clip")
    rows = Observations([], series, values, times, covariates, messages)
    left = np.bincount(messages) > batch.limits.max_names_per_message
    left[messages[(series == NO_SERIES) | ~np.isfinite(values)]] = True
    return rows.take(~left[messages]) if left.any() else rows
