"""What is kept of Kafka messages once they are decoded.

A batch is gathered from small slices. Dropping each slice's messages at once keeps the work within the
processor's cache, and lets a batch be large at a few dozen bytes a value.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
from confluent_kafka import Message
from numpy.typing import NDArray

from quantband.formats.decoder import Decoded, Decoder, Reject
from quantband.formats.numbering import Numbering
from quantband.stats.arrays import Ints
from quantband.store.store import Store


@dataclass(frozen=True, slots=True)
class DecodedMessages:
    """Decoded messages of one topic, in the order of their offsets within each partition."""

    topic: str
    partitions: Ints
    offsets: Ints
    decoded: Decoded
    faulty: Mapping[tuple[int, int], Message]
    """The messages that have rejects, by `origin`, for their dead letters."""

    @classmethod
    def join(cls, parts: Sequence["DecodedMessages"]) -> "DecodedMessages":
        return cls(
            parts[0].topic,
            np.concatenate([part.partitions for part in parts]),
            np.concatenate([part.offsets for part in parts]),
            Decoded.join([part.decoded for part in parts], [len(part) for part in parts]),
            {origin: message for part in parts for origin, message in part.faulty.items()},
        )

    def __len__(self) -> int:
        return len(self.offsets)

    def origin(self, message: int) -> tuple[int, int]:
        """A message's partition and offset."""
        return int(self.partitions[message]), int(self.offsets[message])

    def select(self, keep: NDArray[np.bool_]) -> "DecodedMessages":
        if keep.all():
            return self
        return DecodedMessages(
            self.topic, self.partitions[keep], self.offsets[keep], self.decoded.select(keep), self.faulty
        )


class SliceDecoder:
    """Decodes the slices of one topic in one batch. Its work for each series is done once for them all."""

    def __init__(self, topic: str, decoder: Decoder, store: Store) -> None:
        self._topic, self._decoder, self._store = topic, decoder, store
        self._numbering = Numbering()
        self._placed = 0
        """So many of the numbering's first series have a place in the store."""

    def decode(self, messages: list[Message]) -> DecodedMessages:
        """Refuses new series that are over the limits. The loops over all messages run in C."""
        decoded = self._admitted(self._read(messages))
        partitions = np.fromiter(map(Message.partition, messages), np.int64, len(messages))
        offsets = np.fromiter(map(Message.offset, messages), np.int64, len(messages))
        faulty: dict[tuple[int, int], Message] = {}
        part = DecodedMessages(self._topic, partitions, offsets, decoded, faulty)
        faulty.update({part.origin(own.message): messages[own.message] for own in decoded.rejects})
        return part

    def _admitted(self, decoded: Decoded) -> Decoded:
        quota, rows = self._store.quota, decoded.observations
        self._placed += quota.known(map(rows.names.__getitem__, range(self._placed, len(rows.names))))
        if self._placed == len(rows.names) and rows.scrapes is None:
            return decoded
        admitted = quota.admit(tidied := decoded.tidied())
        return decoded if admitted is tidied else admitted

    def _read(self, messages: list[Message]) -> Decoded:
        payloads: list[Any] = list(map(Message.value, messages))
        if all(payloads) or None not in payloads:
            keys = _Column(messages, Message.key)
            times = _Column(messages, lambda own: own.timestamp()[1] / 1000)
            now, numbering = self._store.options.clock(), self._numbering
            return self._decoder.decode(
                payloads, keys, times, now=now, topic=self._topic, numbering=numbering
            )
        present = np.array([payload is not None for payload in payloads])
        decoded = self._read(list(compress(messages, present))).renumbered(np.flatnonzero(present))
        tombstones = [Reject(at, "tombstone", "it has no value") for at in np.flatnonzero(~present).tolist()]
        return replace(decoded, skipped=decoded.skipped + tombstones)


@dataclass(frozen=True, slots=True)
class _Column(Sequence[Any]):
    """A part of each message, read only if it is asked for: most messages name their own series and time."""

    messages: list[Message]
    part: Callable[[Message], object]

    def __len__(self) -> int:
        return len(self.messages)

    def __getitem__(self, index: Any) -> Any:
        return self.part(self.messages[index])

    def __iter__(self) -> Iterator[Any]:
        return map(self.part, self.messages)
