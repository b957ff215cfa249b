"""What a fold takes: records of several kinds, in columns; and their form in a series' tail.

A tail is a string of 20-byte slots. A plain value takes one. Any other record takes a head, which gives its
kind and how many slots follow: up to two of two numbers each, or those of a histogram. Any two tails joined
are a tail, so many are packed at once.
"""

import math
import struct
import zlib
from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from quantband.series.scrapes import Scrape
from quantband.stats.arrays import Flags, Floats, Ints
from quantband.stats.errors import UnreadableState
from quantband.stats.jit import compiled

SLOT = np.dtype([("time", "<f8"), ("value", "<f8"), ("source", "<u4")])
HTTP_SOURCE = 0

_HEAD = np.dtype([("time", "<f8"), ("size", "<u4"), ("kind", "<u2"), ("mark", "<u2"), ("source", "<u4")])
_MARK = 0xFFFF
"""In the place of a value's sign and exponent, where no finite number has it."""
_SCRAPE = 0x100
"""In a head's kind, says that its slots hold a weight, a length and a `Scrape` in MessagePack."""
_SCRAPE_HEAD = struct.Struct("<dI")
_DECODER = msgspec.msgpack.Decoder(Scrape)
_DAMAGED = "its tail holds records that are damaged, or from a newer Quantband"
_OLD_COVARIATE = 0xFFFFFFFF
"""Before format 3, the source of a slot whose value was the covariate of the one before."""

Sources = NDArray[np.uint32]


class Kind(IntEnum):
    VALUE = 0
    """An observation. Its numbers are the value, the covariate and the weight."""
    TICK = 1
    """No more values from before its time are expected."""
    SUCCEEDED = 2
    """A value whose request is known to have succeeded. One tells a series that its plain values did too."""
    FAILED = 3
    HEARD = 4
    """All that was sent is before it in the tail, from the time that is its value up to its own."""


_ABSENT = dict.fromkeys(["times", "values", "sources", "scrapes"]) | {
    "covariates": math.nan,
    "weights": 1.0,
    "kinds": np.uint8(0),
}


def stacked(parts: Sequence[Sized], absent: Mapping[str, object]) -> dict[str, Any]:
    """Some columns of several tables, end to end. `absent` has what fills in for a part that lacks one."""
    columns: dict[str, Any] = dict.fromkeys(absent)
    for name, filler in absent.items():
        given = [getattr(part, name) for part in parts]
        if any(own is not None for own in given):
            filled = zip(parts, given, strict=True)
            columns[name] = np.concatenate(
                [np.full(len(p), filler) if own is None else own for p, own in filled]
            )
    return columns


def partition_source(topic: str, partition: int) -> int:
    """The number under which a series remembers a Kafka partition. Those of one topic never collide."""
    return 1 + (zlib.crc32(topic.encode()) + partition) % (_OLD_COVARIATE - 1)


@dataclass(frozen=True, slots=True)
class Records:
    """In arrival order, with where each came from. A column that no record needs is None."""

    times: Floats
    values: Floats
    sources: Sources
    covariates: Floats | None = None
    """NaN in a record that has none."""
    weights: Floats | None = None
    """How many requests each value stands for. As evidence it is one value, whatever its weight."""
    kinds: NDArray[np.uint8] | None = None
    scrapes: NDArray[np.object_] | None = None
    """The `Scrape` of each record that is a histogram, and None in the others."""

    @classmethod
    def of(cls, times: Floats, values: Floats, failed: Flags | None = None) -> "Records":
        kinds = None if failed is None else np.where(failed, Kind.FAILED, Kind.SUCCEEDED).astype(np.uint8)
        return cls(times, values, np.full(len(times), HTTP_SOURCE, np.uint32), kinds=kinds)

    @classmethod
    def tick(cls, time: float) -> "Records":
        return replace(cls.of(np.array([time]), np.zeros(1)), kinds=np.full(1, Kind.TICK, np.uint8))

    @classmethod
    def heard(cls, since: float, until: float) -> "Records":
        return replace(cls.of(np.array([until]), np.array([since])), kinds=np.full(1, Kind.HEARD, np.uint8))

    @classmethod
    def join(cls, parts: Sequence["Records"]) -> "Records":
        return cls(**stacked(parts, _ABSENT))

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice | Flags | Ints) -> "Records":
        columns = (
            self.times,
            self.values,
            self.sources,
            self.covariates,
            self.weights,
            self.kinds,
            self.scrapes,
        )
        parts: list[Any] = [None if column is None else column[rows] for column in columns]
        return Records(*parts)

    def span(self) -> tuple[float, float]:
        """The oldest and the newest time of at least one. On short columns `min` and `max` cost more."""
        return self.times.item(self.times.argmin()), self.times.item(self.times.argmax())

    def observations(self) -> "Records":
        """Those that hold a value."""
        return self if self.kinds is None else self[(self.kinds != Kind.TICK) & (self.kinds != Kind.HEARD)]

    def counts_plainly(self) -> bool:
        """Whether each is one value, and stands for one request."""
        is_even = self.weights is None or bool((self.weights == 1).all())
        return is_even and (self.scrapes is None or all(own is None for own in self.scrapes))

    def counts(self) -> Ints:
        """How many values each observation holds."""
        if self.scrapes is None:
            return np.ones(len(self), np.int64)
        return np.array([1 if own is None else own.count for own in self.scrapes], np.int64)

    def unsent(self, before: float) -> float:
        """A running total of the requests that values stand for besides themselves, with these in it."""
        if self.weights is None:
            return before
        return float(np.cumsum(np.append(before, (self.weights - 1) * self.counts()))[-1])

    def _bodies(self) -> dict[int, bytes]:
        """What follows the head of each histogram, by row."""
        bodies = {}
        for row, scrape in enumerate(() if self.scrapes is None else self.scrapes):
            if scrape is not None:
                data = msgspec.msgpack.encode(scrape)
                data = _SCRAPE_HEAD.pack(1 if self.weights is None else self.weights[row], len(data)) + data
                bodies[row] = data + bytes(-len(data) % SLOT.itemsize)
        return bodies

    def _slots(self, bodies: Mapping[int, bytes]) -> Ints:
        slots = np.ones(len(self), np.int64)
        if self.kinds is not None:
            slots[self.kinds > Kind.TICK] = 2
        if self.covariates is not None:
            slots[~np.isnan(self.covariates)] = 2
        if self.weights is not None:
            slots[self.weights != 1] = 3
        slots[list(bodies)] = [1 + len(body) // SLOT.itemsize for body in bodies.values()]
        return slots

    def to_bytes(self) -> bytes:
        return self.packed()[0]

    def packed(self) -> tuple[bytes, Ints]:
        """As a tail, and how many bytes each takes in it."""
        slots = np.empty(len(self), SLOT)
        slots["time"], slots["value"], slots["source"] = self.times, self.values, self.sources
        if self.covariates is None and self.weights is None and self.kinds is None and self.scrapes is None:
            return slots.tobytes(), np.full(len(self), SLOT.itemsize)
        sizes = self._slots(bodies := self._bodies())
        kinds = np.zeros(len(self), np.uint16) if self.kinds is None else self.kinds.astype(np.uint16)
        kinds[list(bodies)] |= _SCRAPE
        slots, firsts = slots.repeat(sizes), np.cumsum(sizes) - sizes
        second, third, framed = firsts[sizes > 1] + 1, firsts[sizes > 2] + 2, (sizes > 1) | (kinds != 0)
        slots["time"][second] = self.values[sizes > 1]
        slots["value"][second] = math.nan if self.covariates is None else self.covariates[sizes > 1]
        slots["time"][third] = 1 if self.weights is None else self.weights[sizes > 2]
        heads, at = slots.view(_HEAD), firsts[framed]
        heads["size"][at], heads["kind"][at], heads["mark"][at] = sizes[framed] - 1, kinds[framed], _MARK
        tail = slots.view(np.uint8).data
        for row, body in bodies.items():
            first = int(firsts[row] + 1) * SLOT.itemsize
            tail[first : first + len(body)] = body
        return slots.tobytes(), sizes * SLOT.itemsize

    @classmethod
    def from_bytes(cls, tail: bytes) -> "Records":
        """Read a tail, or raise UnreadableState."""
        numbers, sources, kinds, firsts, count, is_plain = _unpacked(tail)
        if is_plain:
            return cls(numbers[0], numbers[1], sources)
        heads = np.frombuffer(tail, _HEAD)[firsts[:count]]
        rows = np.flatnonzero((heads["mark"] == _MARK) & (heads["kind"] >= _SCRAPE))
        scrapes = np.full(count, None) if len(rows) else None
        if scrapes is not None:
            for row, slot in zip(rows.tolist(), firsts[rows].tolist(), strict=True):
                scrapes[row] = _scrape_at(tail, (slot + 1) * SLOT.itemsize)
        times, values, covariates, weights = numbers[:, :count]
        weighed = weights if (weights != 1).any() else None
        return cls(times, values, sources[:count], covariates, weighed, kinds[:count], scrapes)


NO_RECORDS = Records.of(np.empty(0), np.empty(0))


def size_of_first(tail: bytes, count: int) -> int:
    """How many bytes of a tail its first few records take."""
    *_, firsts, found, _ = _unpacked(tail)
    return int(firsts[count]) * SLOT.itemsize if count < found else len(tail)


def _unpacked(tail: bytes) -> tuple[Floats, Sources, NDArray[np.uint8], Ints, int, bool]:
    if len(tail) % SLOT.itemsize:
        raise UnreadableState(f"its tail of {len(tail)} bytes is not a whole number of records")
    slots = np.frombuffer(tail, SLOT)
    numbers, sources = np.empty((4, len(slots))), np.empty(len(slots), np.uint32)
    kinds, firsts = np.zeros(len(slots), np.uint8), np.empty(len(slots), np.int64)
    count, is_plain = _unpack(slots, slots.view(_HEAD), numbers, sources, kinds, firsts)
    if count < 0:
        raise UnreadableState(_DAMAGED)
    return numbers, sources, kinds, firsts, count, is_plain


def _scrape_at(tail: bytes, at: int) -> Scrape:
    first = at + _SCRAPE_HEAD.size
    try:
        return _DECODER.decode(tail[first : first + _SCRAPE_HEAD.unpack_from(tail, at)[1]])
    except msgspec.DecodeError:
        raise UnreadableState(_DAMAGED) from None


@compiled
def _unpack(
    slots: NDArray[np.void],
    heads: NDArray[np.void],
    numbers: Floats,
    sources: Sources,
    kinds: NDArray[np.uint8],
    firsts: Ints,
) -> tuple[int, bool]:
    """Fill in the columns, and in `firsts` the slot at which each record begins.

    Returns how many records there are, or −1, and whether all are plain values.
    """
    row, at, is_plain = 0, 0, True
    while at < len(slots):
        slot, head, size = slots[at], heads[at], 0
        value, covariate, weight = slot["value"], math.nan, 1.0
        if head["mark"] == _MARK:
            size, value, is_plain = head["size"], 0.0, False
            is_scrape, kind = head["kind"] & _SCRAPE != 0, head["kind"] & ~_SCRAPE
            if kind > Kind.HEARD or (size < 1 if is_scrape else size > 2) or at + size >= len(slots):
                return -1, False
            kinds[row] = kind
            if is_scrape:
                weight = slots[at + 1]["time"]
            elif size > 0:
                value, covariate = slots[at + 1]["time"], slots[at + 1]["value"]
                weight = slots[at + 2]["time"] if size > 1 else 1.0
        elif at + 1 < len(slots) and slots[at + 1]["source"] == _OLD_COVARIATE:
            size, covariate, is_plain = 1, slots[at + 1]["value"], False
        is_sound = math.isfinite(value) and not math.isinf(covariate) and 0 < weight < math.inf
        if not (is_sound and abs(slot["time"]) < 2.5e11 and slot["source"] != _OLD_COVARIATE):
            return -1, False
        numbers[0, row], numbers[1, row], sources[row] = slot["time"], value, slot["source"]
        numbers[2, row], numbers[3, row], firsts[row] = covariate, weight, at
        row, at = row + 1, at + 1 + size
    return row, is_plain
