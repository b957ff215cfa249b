"""When to stop reading and store what has been read."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from confluent_kafka import Message

from quantband.formats.decoder import Decoder
from quantband.kafka.config import KafkaConfig
from quantband.kafka.digests import Digest
from quantband.kafka.records import Records
from quantband.store.quota import Quota

LINGER_SECONDS = 0.1
"""How long a batch waits for more messages."""
MOST_SECONDS = 1.0
"""How long it goes on while messages are waiting. Redis works by the series, so large batches cost less."""
MOST_ROWS = 500_000
MOST_BYTES = 48 << 20
_SLICE_MESSAGES = 2000
_SLICE_BYTES = 1 << 20


@dataclass(slots=True)
class Gathered:
    """A batch, in slices."""

    slices: dict[str, list[Digest]] = field(default_factory=lambda: defaultdict(list))
    rows: int = 0
    size: float = 0.0
    """About how many bytes its messages had."""
    seconds: float = 0.0
    """How long they took to decode."""

    def by_topic(self) -> Iterator[Digest]:
        while self.slices:
            yield Digest.join(self.slices.popitem()[1])


class Gatherer:
    """Reads with `consume(most messages, most seconds)`, and decodes as it goes."""

    def __init__(
        self,
        consume: Callable[[int, float], list[Message]],
        config: KafkaConfig,
        decoder: Decoder,
        quota: Quota,
    ) -> None:
        self._consume = consume
        self._decoder = decoder
        self._quota = quota
        plain = len(config.topics) == 1 and not config.topics[0].startswith("^")
        self._only_topic = config.topics[0] if plain else None
        self._slice = 100

    def gather(self) -> Gathered:
        batch, began = Gathered(), time.monotonic()
        while batch.rows < MOST_ROWS and batch.size < MOST_BYTES:
            wanted = self._slice
            messages = self._consume(wanted, max(began + LINGER_SECONDS - time.monotonic(), 0))
            if messages:
                self._add(messages, batch)
            if len(messages) < wanted or time.monotonic() >= began + MOST_SECONDS:
                break
            del messages
        return batch

    def _add(self, messages: list[Message], batch: Gathered) -> None:
        began = time.perf_counter()
        for records in Records.by_topic(messages, self._only_topic):
            digest = Digest.of(records, self._decoder, self._quota)
            batch.slices[digest.topic].append(digest)
            batch.rows += max(len(digest), len(digest.decoded.observations))
        sample = messages[:: max(len(messages) // 16, 1)]
        typical = sum(len(message.value() or b"") for message in sample) / len(sample)
        self._slice = max(min(4 * self._slice, _SLICE_MESSAGES, int(_SLICE_BYTES / (typical + 1))), 1)
        batch.size += typical * len(messages)
        batch.seconds += time.perf_counter() - began
