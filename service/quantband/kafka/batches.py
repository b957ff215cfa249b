"""From a batch of Kafka messages to Redis: the order of the durable steps."""

import logging
import time
from dataclasses import replace

import numpy as np

from quantband.formats.decoder import Decoded, Decoder, Reject
from quantband.kafka.assignment import Assignment
from quantband.kafka.cluster import Cluster
from quantband.kafka.dead_letters import DeadLetterWriter
from quantband.kafka.records import Records
from quantband.store.appending import COUNTING_BUCKET, Origins
from quantband.store.store import Store

log = logging.getLogger(__name__)


class BatchWriter:
    """A crash or an error between any two steps is mended by reading the same messages again."""

    def __init__(
        self,
        store: Store,
        decoder: Decoder,
        cluster: Cluster,
        assignment: Assignment,
        letters: DeadLetterWriter,
    ) -> None:
        self._store = store
        self._decoder = decoder
        self._cluster = cluster
        self._assignment = assignment
        self._letters = letters

    def write(self, records: Records) -> None:
        # 1. Make sure that the offsets mean what the cursors think they do.
        self._assignment.check_topic(records.topic)
        records, origins = self._assignment.place(records)
        if not len(records):
            return
        counters = {"gap": self._gap(origins)}

        # 2. Decode, and refuse new series that are over the limits.
        decoded = self._store.quota.admit(self._decode(records))

        # 3. Dead letters go out before the marks move past them. So they may be repeated, but never missed.
        if decoded.rejects:
            sent, failed = self._letters.write(records, origins, decoded)
            counters |= {"dead_letters:sent": sent, "dead_letters:failed": failed}

        # 4. Append the rows and move the marks, atomically in each bucket. From here on they are counted.
        appended = self._store.appender.from_log(decoded, origins, counters)

        # 5. Fold the tails that need it. Doing so before reading on is what keeps tails short.
        self._store.folder.fold(appended.due)

    def _decode(self, records: Records) -> Decoded:
        now, payloads = time.time(), records.payloads()
        if all(payloads):
            return self._decoder.decode(
                payloads, records.keys(), records.times(now), now=now, topic=records.topic
            )
        present = np.array([payload is not None for payload in payloads])
        rest, index = records.select(present), np.flatnonzero(present)
        decoded = self._decoder.decode(
            rest.payloads(), rest.keys(), rest.times(now), now=now, topic=rest.topic
        )
        tombstones = [Reject(at, "tombstone", "it has no value") for at in np.flatnonzero(~present).tolist()]

        def renumbered(rejects: list[Reject]) -> list[Reject]:
            return [replace(reject, message=int(index[reject.message])) for reject in rejects]

        return Decoded(
            replace(decoded.observations, messages=index[decoded.observations.messages]),
            renumbered(decoded.rejects),
            renumbered(decoded.skipped) + tombstones,
        )

    def _gap(self, origins: Origins) -> int:
        """Count the offsets that retention removed before they were read.

        Transactions and compaction leave holes too, so a hole counts only below the partition's first offset.
        """
        received = np.bincount(origins.cursor, minlength=len(origins.cursors)).tolist()
        holed = [
            (index, cursor, end)
            for index, (cursor, end) in enumerate(zip(origins.cursors, origins.ends(), strict=True))
            if end - cursor.position > received[index]
        ]
        firsts = self._cluster.first_offsets(cursor.partition for _, cursor, _ in holed)
        total = 0
        for index, cursor, end in holed:
            low, high = (
                max(cursor.position, int(cursor.marks[COUNTING_BUCKET])),
                min(firsts[cursor.partition], end),
            )
            offsets = origins.offsets[origins.cursor == index]
            missed = high - low - int(((offsets >= low) & (offsets < high)).sum())
            if missed > 0:
                total += missed
                log.error(
                    "retention removed %d offsets of %s partition %d before they were read; "
                    "raise the topic's retention, or add workers",
                    *(missed, cursor.partition.topic, cursor.partition.number),
                )
        return total
