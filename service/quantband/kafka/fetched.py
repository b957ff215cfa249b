"""Kafka messages in columns. Every loop over them runs in C, and only for the columns that are used."""

import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any, TypeVar

import numpy as np
from confluent_kafka import Message
from numpy.typing import NDArray

from quantband.stats.arrays import Floats, Ints

_T = TypeVar("_T")


class _Lazy(Sequence[_T]):
    """A column that is made at first use: most messages name their own series and time."""

    def __init__(self, length: int, make: Callable[[], Any]) -> None:
        self._length = length
        self._make = make

    @cached_property
    def _column(self) -> Any:
        return self._make()

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: Any) -> Any:
        return self._column[index]

    def __iter__(self) -> Iterator[_T]:
        column: Sequence[_T] = self._column
        return iter(column)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self._column, dtype, copy=copy)


@dataclass(frozen=True, slots=True)
class Fetched:
    """Messages of one topic, in the order of their offsets within each partition."""

    topic: str
    messages: list[Message]
    partitions: Ints
    offsets: Ints

    @classmethod
    def by_topic(cls, messages: list[Message], only_topic: str | None) -> Iterator["Fetched"]:
        """Split a batch. `only_topic` saves looking, when there can be no other."""
        topics = [only_topic] if only_topic else list(map(Message.topic, messages))
        distinct = dict.fromkeys(topics)
        for topic in distinct:
            own = messages if len(distinct) == 1 else list(compress(messages, map(str(topic).__eq__, topics)))
            partitions = np.fromiter(map(Message.partition, own), np.int64, len(own))
            yield cls(str(topic), own, partitions, np.fromiter(map(Message.offset, own), np.int64, len(own)))

    def __len__(self) -> int:
        return len(self.messages)

    def select(self, keep: NDArray[np.bool_]) -> "Fetched":
        if keep.all():
            return self
        messages = list(compress(self.messages, keep.tolist()))
        return Fetched(self.topic, messages, self.partitions[keep], self.offsets[keep])

    def payloads(self) -> list[Any]:
        """Each message's bytes; None for a tombstone."""
        return list(map(Message.value, self.messages))

    def keys(self) -> Sequence[bytes | None]:
        return _Lazy(len(self), lambda: list(map(Message.key, self.messages)))

    def times(self, now: float) -> Sequence[float]:
        """Each record's timestamp in seconds, or `now` if it has none."""

        def make() -> Floats:
            stamps = map(operator.itemgetter(1), map(Message.timestamp, self.messages))
            milliseconds = np.fromiter(stamps, np.int64, len(self))
            return np.where(milliseconds >= 0, milliseconds / 1000, now)

        return _Lazy(len(self), make)
