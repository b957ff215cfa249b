"""Which marks are a partition's, and where one that has none is read from."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from quantband.kafka.cluster import Cluster, Topic
from quantband.kafka.config import Forbidden, KafkaConfig, KafkaUnavailable
from quantband.store.errors import PositionMoved
from quantband.store.positions import MISSING, Cursor, Partition, Positions

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Starts:
    """Marks go by a topic's id, or by the cluster's until the brokers give the topic one."""

    _cluster: Cluster
    _positions: Positions
    _config: KafkaConfig

    def marks_id(self, name: str, topic: Topic) -> str:
        """During an upgrade some brokers give the id and some do not, so one that was given once stays."""
        if topic.id is None:
            raise KafkaUnavailable(f"Kafka at {self._config.bootstrap} has a controller that does not answer")
        return topic.id if topic.has_own_id else self._positions.topic_id(self._cluster.id, name) or topic.id

    def cursors(self, partitions: Sequence[Partition], topic: Topic) -> list[Cursor]:
        """Cursors for some partitions of one topic, whose leaders can be reached."""
        name, topic_id = partitions[0].topic, partitions[0].topic_id
        if topic_id != self._cluster.id:
            self._adopt(partitions)
        old = self.backlog()
        unknown = [own.partition for own in self._positions.cursors(partitions) if own.position == MISSING]
        offsets = self._cluster.first_offsets(own for own in unknown if own not in old)
        offsets |= self._cluster.end_offsets(own for own in unknown if own in old)
        for partition, offset in offsets.items():
            self._positions.begin(partition, offset)
        cursors = self._positions.cursors(partitions)
        if any(cursor.position == MISSING for cursor in cursors) or self.marks_id(name, topic) != topic_id:
            raise PositionMoved("the positions in Redis changed as they were being set")
        return cursors

    def backlog(self) -> set[Partition]:
        """The partitions that `auto.offset.reset: latest` starts at their ends.

        They are those that were there when their subscription was new to the store, which the first call
        records. A partition or topic that comes later holds nothing old, and is read from its start.
        """
        old: set[Partition] = set()
        for subscription in self._config.topics if self._config.starts_at_end else ():
            key = (self._cluster.id, subscription)
            if (seen := self._positions.first_seen(*key)) is None:
                with suppress(Forbidden):
                    topics = self._cluster.matching(subscription)
                    self._positions.set_first_seen(*key, [own for name in topics for own in self._old(name)])
                seen = self._positions.first_seen(*key)
            old |= seen or set()
        return old

    def _old(self, name: str) -> list[Partition]:
        """A topic's partitions, less those that were added after others of it got their marks."""
        topic = self._cluster.topic(name)
        topic_id = self.marks_id(name, topic)
        partitions = [Partition(name, topic_id, number) for number in range(topic.partitions)]
        cursors = self._positions.cursors([*partitions, *map(self._former, partitions)]) if partitions else []
        marked = {cursor.partition.number for cursor in cursors if cursor.marks.max() != MISSING}
        return [partition for partition in partitions if not marked or partition.number in marked]

    def _adopt(self, partitions: Sequence[Partition]) -> None:
        """Take over the marks that were written before the topic had an id."""
        name, topic_id = partitions[0].topic, partitions[0].topic_id
        # This comes first, so a worker that misses the marks under their old name finds the new one.
        self._positions.set_topic_id(self._cluster.id, name, topic_id)
        formers = self._positions.cursors([self._former(partition) for partition in partitions])
        found = {own: int(former.marks.max()) for own, former in zip(partitions, formers, strict=True)}
        found = {partition: mark for partition, mark in found.items() if mark != MISSING}
        if not found:
            return
        # Marks under another id, or past the log's end, show that this is no longer the topic that had none.
        remade = bool(self._positions.ids_with_marks(name) - {self._cluster.id, topic_id})
        for partition, end in self._cluster.end_offsets(found).items():
            if remade or end < found[partition]:
                self._positions.drop(self._former(partition))
            else:
                self._positions.adopt(self._former(partition), partition)
                log.info("%s partition %d now has a topic id, and keeps its position", name, partition.number)

    def _former(self, partition: Partition) -> Partition:
        return replace(partition, topic_id=self._cluster.id)
