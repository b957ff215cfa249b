"""When to stop reading and store what has been read."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
from confluent_kafka import Message

from quantband.formats.decoder import Decoder
from quantband.formats.wrapped.frames import RegistryUnavailable
from quantband.kafka.config import KafkaConfig, KafkaUnavailable
from quantband.kafka.decoding import DecodedMessages
from quantband.kafka.fetched import Fetched
from quantband.store.store import Store

log = logging.getLogger(__name__)

LINGER_SECONDS = 0.1
"""How long a batch waits for more messages."""
MOST_SECONDS, MOST_ROWS, MOST_BYTES = 0.2, 120_000, 10 << 20
"""How far it goes on while messages are waiting, for every `_SERIES` that the batch before had.

Redis' work is by the series, so a backlog of many series drains much faster in larger batches.
"""
_SERIES = 1000
_MOST_GROWTH = 20
_SLICE_MESSAGES = 8000
"""Python's work is by the distinct series in a slice, and a larger slice no longer fits the cache."""
_SLICE_BYTES = 1 << 20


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
    by_topic: dict[str, list[DecodedMessages]] = field(default_factory=dict)
    rows: int = 0
    size: float = 0.0
    seconds: float = 0.0


class Gatherer:
    """Reads with `consume(most messages, most seconds)`, and decodes as it goes.

    A partition whose messages need a schema registry that is down is given to `pause`, which must see that
    none of it in this batch is stored, and that it is read again. Without `pause`, the whole batch fails.
    """

    def __init__(
        self,
        consume: Callable[[int, float], list[Message]],
        config: KafkaConfig,
        decoder: Decoder,
        store: Store,
        pause: Callable[[list[tuple[str, int]]], None] | None = None,
    ) -> None:
        self._pause = pause
        self._waiting: dict[tuple[str, int], Fetched] = {}
        self._consume = consume
        self._decoder = decoder
        self._store = store
        plain = len(config.topics) == 1 and not config.topics[0].startswith("^")
        self._only_topic = config.topics[0] if plain else None
        self._slice = 100
        self._growth = 1.0

    def gather(self) -> Gathered:
        batch, began = _Slices(), time.monotonic()
        while behind := self._read_slice(batch, max(began + LINGER_SECONDS - time.monotonic(), 0)):
            elapsed = time.monotonic() - began
            if max(elapsed / MOST_SECONDS, batch.rows / MOST_ROWS, batch.size / MOST_BYTES) >= self._growth:
                break
        topics = [DecodedMessages.join(parts) for parts in batch.by_topic.values()]
        series = sum(len(part.decoded.observations.names) for part in topics)
        self._growth = min(max(series / _SERIES, 1), _MOST_GROWTH)
        return Gathered(topics, batch.seconds, behind)

    def waiting(self) -> set[tuple[str, int]]:
        """The partitions that were paused for the registry, and would be again."""
        for key, fetched in list(self._waiting.items()):
            with suppress(RegistryUnavailable):
                DecodedMessages.of(fetched, self._decoder, self._store)
                del self._waiting[key]
        return set(self._waiting)

    def _read_slice(self, batch: _Slices, patience: float) -> bool:
        """Returns whether more messages may be waiting."""
        wanted = self._slice
        messages = self._consume(wanted, patience)
        if not messages:
            return False
        began, typical = time.perf_counter(), _typical_size(messages)
        self._slice = max(min(4 * wanted, _SLICE_MESSAGES, int(_SLICE_BYTES / (typical + 1))), 1)
        for part in chain.from_iterable(map(self._decoded, Fetched.by_topic(messages, self._only_topic))):
            batch.by_topic.setdefault(part.topic, []).append(part)
            batch.rows += max(len(part), len(part.decoded.observations))
        batch.size += typical * len(messages)
        batch.seconds += time.perf_counter() - began
        return len(messages) == wanted

    def _decoded(self, fetched: Fetched) -> Iterator[DecodedMessages]:
        try:
            yield DecodedMessages.of(fetched, self._decoder, self._store)
        except RegistryUnavailable as error:
            if self._pause is None:
                raise KafkaUnavailable(str(error)) from None
            first, *others = numbers = np.unique(fetched.partitions).tolist()
            if others:
                for number in numbers:
                    yield from self._decoded(fetched.select(fetched.partitions == number))
            else:
                log.error("%s; %s partition %d waits", error, fetched.topic, first)
                self._waiting[fetched.topic, first] = fetched
                self._pause([(fetched.topic, first)])


def _typical_size(messages: list[Message]) -> float:
    sample = messages[:: max(len(messages) // 16, 1)]
    return sum(len(message.value() or b"") for message in sample) / len(sample)
