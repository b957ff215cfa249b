"""When to stop reading and store what has been read."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import compress, repeat
from operator import eq
from typing import TypeVar

from confluent_kafka import Message

from quantband.formats.wrapped.frames import RegistryUnavailable
from quantband.kafka.config import FETCH_SECONDS
from quantband.kafka.decoding import DecodedMessages, SliceDecoder

log = logging.getLogger(__name__)

_ARRIVAL_SECONDS = 0.001
"""The messages of one fetch reach the queue partition by partition."""
MOST_SECONDS, MOST_ROWS, MOST_BYTES = 0.2, 120_000, 10 << 20
"""How far it goes on while messages are waiting, for every `_SERIES` that the batch before had.

Redis' work is by the series, so a backlog of many series drains much faster in larger batches.
"""
_SERIES = 1000
_MOST_GROWTH = 20
_SLICE_MESSAGES = 8000
"""A larger slice no longer fits the processor's cache."""
_SLICE_BYTES = 1 << 20

_Key = TypeVar("_Key")


@dataclass(frozen=True, slots=True)
class Gathered:
    """A batch."""

    topics: list[DecodedMessages]
    seconds: float
    """How long it took to decode."""
    behind: bool
    """Whether more messages were waiting."""


@dataclass(slots=True)
class _Slices:
    decoders: dict[str, SliceDecoder] = field(default_factory=dict)
    by_topic: dict[str, list[DecodedMessages]] = field(default_factory=dict)
    rows: int = 0
    size: float = 0.0
    seconds: float = 0.0


@dataclass
class Gatherer:
    """Reads with `_consume(most messages, most seconds)`, and decodes as it goes.

    A partition whose messages need a schema registry that is down is given to `_pause`, which must see that
    none of it in this batch is stored, and that it is read again.
    """

    _consume: Callable[[int, float], list[Message]]
    _only_topic: str | None
    """It saves looking at each message's, when there can be no other."""
    _decoder_for: Callable[[str], SliceDecoder]
    _pause: Callable[[list[tuple[str, int]]], None]
    _linger: float
    """After this a batch ends with the next fetch, so that what the brokers have held back is in it."""
    _waiting: dict[tuple[str, int], list[Message]] = field(default_factory=dict)
    _slice: int = 100
    _growth: float = 1.0
    _ended_at: float = 0.0

    def gather(self) -> Gathered:
        batch, began, until = _Slices(), time.monotonic(), self._ended_at + self._linger
        while behind := self._read_slice(batch, max(until - time.monotonic(), 0)):
            elapsed = time.monotonic() - began
            if max(elapsed / MOST_SECONDS, batch.rows / MOST_ROWS, batch.size / MOST_BYTES) >= self._growth:
                break
        self._ended_at = time.monotonic()
        topics = [DecodedMessages.join(parts) for parts in batch.by_topic.values()]
        series = sum(len(part.decoded.observations.names) for part in topics)
        self._growth = min(max(series / _SERIES, 1), _MOST_GROWTH)
        return Gathered(topics, batch.seconds, behind)

    def waiting(self) -> set[tuple[str, int]]:
        """The partitions that were paused for the registry, and would be again."""
        for key, messages in list(self._waiting.items()):
            with suppress(RegistryUnavailable):
                self._decoder_for(key[0]).decode(messages)
                del self._waiting[key]
        return set(self._waiting)

    def _read_slice(self, batch: _Slices, patience: float) -> bool:
        """Returns whether more messages may be waiting."""
        wanted = self._slice
        messages = self._consume(wanted, patience)
        if patience and len(messages) < wanted and (first := self._consume(1, FETCH_SECONDS)):
            room = wanted - len(messages) - 1
            messages += first + (self._consume(room, _ARRIVAL_SECONDS) if room else [])
        if not messages:
            return False
        began, typical = time.perf_counter(), _typical_size(messages)
        self._slice = max(min(4 * wanted, _SLICE_MESSAGES, int(_SLICE_BYTES / (typical + 1))), 1)
        by_topic = {self._only_topic: messages} if self._only_topic else _grouped(messages, Message.topic)
        for topic, own in by_topic.items():
            for part in self._decoded(batch, str(topic), own):
                batch.by_topic.setdefault(part.topic, []).append(part)
                batch.rows += max(len(part), len(part.decoded.observations))
        batch.size += typical * len(messages)
        batch.seconds += time.perf_counter() - began
        return len(messages) == wanted

    def _decoded(self, batch: _Slices, topic: str, messages: list[Message]) -> Iterator[DecodedMessages]:
        if topic not in batch.decoders:
            batch.decoders[topic] = self._decoder_for(topic)
        try:
            yield batch.decoders[topic].decode(messages)
        except RegistryUnavailable as error:
            if len(by_partition := _grouped(messages, Message.partition)) > 1:
                for own in by_partition.values():
                    yield from self._decoded(batch, topic, own)
            else:
                key = topic, messages[0].partition() or 0
                log.error("%s; %s partition %d waits", error, *key)
                self._waiting[key] = messages
                self._pause([key])


def _grouped(messages: list[Message], by: Callable[[Message], _Key]) -> dict[_Key, list[Message]]:
    """Its loops over the messages run in C."""
    keys = list(map(by, messages))
    return {key: list(compress(messages, map(eq, keys, repeat(key)))) for key in dict.fromkeys(keys)}


def _typical_size(messages: list[Message]) -> float:
    sample = messages[:: max(len(messages) // 16, 1)]
    return sum(len(message.value() or b"") for message in sample) / len(sample)
