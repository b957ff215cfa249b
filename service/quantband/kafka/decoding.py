"""What is kept of Kafka messages once they are decoded.

A batch is gathered from small slices. Dropping each slice's messages at once keeps the work within the
processor's cache, and lets a batch be large at a few dozen bytes a value.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from confluent_kafka import Message
from numpy.typing import NDArray

from quantband.formats.decoder import Decoded, Decoder, Reject
from quantband.kafka.fetched import Fetched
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
    def of(cls, fetched: Fetched, decoder: Decoder, store: Store) -> "DecodedMessages":
        """Decode, and refuse new series that are over the limits."""
        decoded = store.quota.admit(_decode(fetched, decoder, store.options.clock()))
        faulty: dict[tuple[int, int], Message] = {}
        part = cls(fetched.topic, fetched.partitions, fetched.offsets, decoded, faulty)
        faulty.update({part.origin(own.message): fetched.messages[own.message] for own in decoded.rejects})
        return part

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


def _decode(fetched: Fetched, decoder: Decoder, now: float) -> Decoded:
    payloads = fetched.payloads()
    if all(payloads):
        return decoder.decode(payloads, fetched.keys(), fetched.times(now), now=now, topic=fetched.topic)
    present = np.array([payload is not None for payload in payloads])
    rest = fetched.select(present)
    decoded = decoder.decode(rest.payloads(), rest.keys(), rest.times(now), now=now, topic=rest.topic)
    decoded = decoded.renumbered(np.flatnonzero(present))
    tombstones = [Reject(at, "tombstone", "it has no value") for at in np.flatnonzero(~present).tolist()]
    return replace(decoded, skipped=decoded.skipped + tombstones)
