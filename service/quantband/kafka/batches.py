"""From a batch of Kafka messages to Redis: the order of the durable steps."""

import logging
import math
from concurrent import futures
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from quantband.kafka.assignment import Assignment
from quantband.kafka.cluster import Cluster
from quantband.kafka.dead_letters.copies import Copies, counted_once
from quantband.kafka.dead_letters.writing import DeadLetterWriter
from quantband.kafka.decoding import DecodedMessages
from quantband.store.letters import Place
from quantband.store.store import Store
from quantband.store.writing.appending import COUNTING_BUCKET, Origins

log = logging.getLogger(__name__)

_MOST_UNFOLDED, _MOST_SECONDS = 3_000_000, 10.0
"""Values and seconds between folds. Meanwhile they wait in Redis, at 20 bytes each."""


@dataclass
class BatchWriter:
    """A crash or an error between any two steps is mended by reading the same messages again."""

    _store: Store
    _cluster: Cluster
    _assignment: Assignment
    _letters: DeadLetterWriter
    has_waited: bool = False
    """Whether the last call of `fold` put its work off."""
    _due: dict[str, float] = field(default_factory=dict)
    """When each series was first found due."""
    _unfolded: int = 0
    _fold_thread: ThreadPoolExecutor = field(default_factory=lambda: ThreadPoolExecutor(1, "folding"))
    _folding: Future[None] | None = None

    def write(self, batch: DecodedMessages, copies: Copies, *, behind: bool = False) -> None:
        # 1. Make sure that the offsets mean what the cursors think they do.
        self._assignment.check_topic(batch.topic)
        batch, origins = self._assignment.place(batch)
        if not len(batch):
            return
        counters = {"gap": self._gap(origins)}

        # 2. Note what is refused, and leave out any message whose values count through another copy of it.
        batch = counted_once(batch, origins, copies, self._assignment.ledger)

        # 3. Dead letters go out before the marks move past them. So they may be repeated, but never missed.
        if batch.decoded.rejects:
            sent, failed = self._letters.write(batch, origins)
            counters |= {"dead_letters:sent": sent, "dead_letters:failed": failed}

        # 4. Append the rows and move the marks, atomically in each bucket. From here on they are counted.
        appended = self._store.appender.from_log(batch.decoded, origins, counters, 2 * _MOST_SECONDS * behind)
        self._letters.passed(origins)

        # 5. Note the tails that need a fold. Should this process die first, a sweeper takes them.
        self._due = dict.fromkeys(appended.due, self._store.options.clock()) | self._due
        self._unfolded += len(batch.decoded.observations)
        if self._unfolded >= _MOST_UNFOLDED:
            self.fold(behind=True)

    @property
    def is_folding(self) -> bool:
        return self._folding is not None and not self._folding.done()

    def fold(self, *, behind: bool) -> None:
        """Fold all that has become due. Raises what the last fold raised.

        A fold rewrites a whole state, so the rarer the cheaper, and a worker that is `behind` puts it off for
        a while. Then it folds between batches: beside a reader that never rests, a thread would lose more to
        the GIL than it gains. Reading waits for a fold in the thread only once it has run far ahead of it.
        """
        waited = self._store.options.clock() - min(self._due.values(), default=math.inf)
        has_room = self._unfolded < _MOST_UNFOLDED
        self.has_waited = has_room and behind and waited < _MOST_SECONDS
        if self.has_waited or (has_room and self.is_folding):
            return
        last, self._folding = self._folding, None
        if last:
            last.result()
        due, self._due, self._unfolded = self._due, {}, 0
        self._folding = self._fold_thread.submit(self._store.state_writer.fold_due, due, seen_at=due)
        if behind:
            futures.wait([self._folding])

    def close(self) -> None:
        self._fold_thread.shutdown()

    def _gap(self, origins: Origins) -> int:
        """Count the offsets that retention removed before they were read.

        Transactions and compaction leave holes too, so a hole counts only below the partition's first offset.
        """
        received = np.bincount(origins.cursor, minlength=len(origins.cursors)).tolist()
        holed = [
            (index, cursor, end)
            for index, (cursor, end) in enumerate(zip(origins.cursors, origins.ends, strict=True))
            if end - cursor.position > received[index]
        ]
        if not holed:
            return 0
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
                self._assignment.ledger.missed(Place(cursor.partition, high))
                log.error(
                    "retention removed %d offsets of %s partition %d before they were read; "
                    "raise the topic's retention, or add workers",
                    *(missed, cursor.partition.topic, cursor.partition.number),
                )
        return total
