"""What a fold takes: records of several kinds, in columns; and their form in a series' tail.

A tail is a string of 20-byte slots. A plain value takes one. Any other record takes a head, which gives its
kind and how many slots of two numbers follow. Any two tails joined are a tail, so many are packed at once.
"""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quantband.stats.arrays import Flags, Floats, Ints
from quantband.stats.errors import UnreadableState
from quantband.stats.jit import compiled

SLOT = np.dtype([("time", "<f8"), ("value", "<f8"), ("source", "<u4")])
HTTP_SOURCE = 0

_HEAD = np.dtype([("time", "<f8"), ("size", "<u4"), ("kind", "<u2"), ("mark", "<u2"), ("source", "<u4")])
_MARK = 0xFFFF
"""In the place of a value's sign and exponent, where no finite number has it."""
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


_ABSENT = dict.fromkeys(["times", "values", "sources"]) | {
    "covariates": math.nan,
    "weights": 1.0,
    "kinds": np.uint8(0),
}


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
        columns: dict[str, Any] = {}
        for name, absent in _ABSENT.items():
            given = [getattr(part, name) for part in parts]
            if any(own is not None for own in given):
                filled = zip(parts, given, strict=True)
                columns[name] = np.concatenate(
                    [np.full(len(p), absent) if own is None else own for p, own in filled]
                )
        return cls(**columns)

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice | Flags | Ints) -> "Records":
        columns = self.times, self.values, self.sources, self.covariates, self.weights, self.kinds
        parts: list[Any] = [None if column is None else column[rows] for column in columns]
        return Records(*parts)

    def observations(self) -> "Records":
        """Those that hold a value."""
        return self if self.kinds is None else self[(self.kinds != Kind.TICK) & (self.kinds != Kind.HEARD)]

    def unsent(self, before: float) -> float:
        """A running total of the requests that values stand for besides themselves, with these in it."""
        return before if self.weights is None else float(np.cumsum([before, *(self.weights - 1)])[-1])

    def sizes(self) -> Ints:
        """How many bytes each takes in a tail."""
        slots = np.ones(len(self), np.int64)
        if self.kinds is not None:
            slots[self.kinds > Kind.TICK] = 2
        if self.covariates is not None:
            slots[~np.isnan(self.covariates)] = 2
        if self.weights is not None:
            slots[self.weights != 1] = 3
        return slots * SLOT.itemsize

    def to_bytes(self) -> bytes:
        slots = np.empty(len(self), SLOT)
        slots["time"], slots["value"], slots["source"] = self.times, self.values, self.sources
        if self.covariates is None and self.weights is None and self.kinds is None:
            return slots.tobytes()
        sizes, kinds = (
            self.sizes() // SLOT.itemsize,
            np.zeros(len(self)) if self.kinds is None else self.kinds,
        )
        slots, firsts = slots.repeat(sizes), np.cumsum(sizes) - sizes
        second, third, framed = firsts[sizes > 1] + 1, firsts[sizes > 2] + 2, (sizes > 1) | (kinds != 0)
        slots["time"][second] = self.values[sizes > 1]
        slots["value"][second] = math.nan if self.covariates is None else self.covariates[sizes > 1]
        slots["time"][third] = 1 if self.weights is None else self.weights[sizes > 2]
        heads, at = slots.view(_HEAD), firsts[framed]
        heads["size"][at], heads["kind"][at], heads["mark"][at] = sizes[framed] - 1, kinds[framed], _MARK
        return slots.tobytes()

    @classmethod
    def from_bytes(cls, tail: bytes) -> "Records":
        """Read a tail, or raise UnreadableState."""
        if len(tail) % SLOT.itemsize:
            raise UnreadableState(f"its tail of {len(tail)} bytes is not a whole number of records")
        slots = np.frombuffer(tail, SLOT)
        numbers, sources = np.empty((4, len(slots))), np.empty(len(slots), np.uint32)
        kinds = np.zeros(len(slots), np.uint8)
        count, is_plain = _unpack(slots, slots.view(_HEAD), numbers, sources, kinds)
        if count < 0:
            raise UnreadableState("its tail holds records that are damaged, or from a newer Quantband")
        if is_plain:
            return cls(numbers[0], numbers[1], sources)
        return cls(numbers[0], numbers[1], sources, numbers[2], numbers[3], kinds)[:count]


@compiled
def _unpack(
    slots: NDArray[np.void],
    heads: NDArray[np.void],
    numbers: Floats,
    sources: Sources,
    kinds: NDArray[np.uint8],
) -> tuple[int, bool]:
    """Fill in the columns. Returns how many records there are, or −1, and whether all are plain values."""
    row, at, is_plain = 0, 0, True
    while at < len(slots):
        slot, head, size = slots[at], heads[at], 0
        value, covariate, weight = slot["value"], math.nan, 1.0
        if head["mark"] == _MARK:
            size, value, is_plain = head["size"], 0.0, False
            if head["kind"] > Kind.HEARD or size > 2 or at + size >= len(slots):
                return -1, False
            kinds[row] = head["kind"]
            if size > 0:
                value, covariate = slots[at + 1]["time"], slots[at + 1]["value"]
            weight = slots[at + 2]["time"] if size > 1 else 1.0
        elif at + 1 < len(slots) and slots[at + 1]["source"] == _OLD_COVARIATE:
            size, covariate, is_plain = 1, slots[at + 1]["value"], False
        is_sound = math.isfinite(value) and not math.isinf(covariate) and 0 < weight < math.inf
        if not (is_sound and abs(slot["time"]) < 2.5e11 and slot["source"] != _OLD_COVARIATE):
            return -1, False
        numbers[0, row], numbers[1, row], sources[row] = slot["time"], value, slot["source"]
        numbers[2, row], numbers[3, row] = covariate, weight
        row, at = row + 1, at + 1 + size
    return row, is_plain
