"""The partitions that a worker owns, and how each is brought in step with the store.

A partition is either in step, with a cursor, or paused without one. Whatever goes wrong, the way back is the
same: forget the cursor, read it again from Redis, and seek there.
"""

import logging
from collections.abc import Collection, Iterable, Mapping

import numpy as np
from confluent_kafka import Consumer, TopicPartition

from quantband.kafka.cluster import Cluster, Topic
from quantband.kafka.config import KafkaConfig
from quantband.kafka.decoding import DecodedMessages
from quantband.kafka.log_ends import End, LogEnds
from quantband.kafka.starts import Starts
from quantband.store.errors import PositionMoved
from quantband.store.letters import LetterLedger
from quantband.store.positions import Cursor, Partition
from quantband.store.store import Store
from quantband.store.writing.appending import Origins

log = logging.getLogger(__name__)

Key = tuple[str, int]


class Assignment:
    """Used by the worker's thread alone."""

    def __init__(self, consumer: Consumer, cluster: Cluster, store: Store, config: KafkaConfig) -> None:
        self._consumer = consumer
        self._cluster = cluster
        self._store = store
        self.ledger = LetterLedger(store.connection, store.keys)
        self._assign = consumer.assign if config.rebalances_eagerly else consumer.incremental_assign
        self._log_ends = LogEnds(cluster, store.options.clock)
        self.starts = Starts(cluster, store.positions, config)
        self.cursors: dict[Key, Cursor] = {}
        self.paused: set[Key] = set()
        self.out_of_reach: set[Key] = set()
        """Partitions that have no leader, or one that does not answer this worker."""
        self._went_back: set[Key] = set()
        self._committed: dict[Key, int] = {}
        self._last_known: dict[Key, Cursor] = {}
        self._targets: dict[Key, tuple[int, float]] = {}

    def take(self, keys: list[Key]) -> None:
        """Accept partitions from the group. They stay paused until `synchronise`, so this needs no Redis."""
        self._assign([TopicPartition(*key, 0) for key in keys])
        self._pause(keys)

    def give_up(self, keys: list[Key]) -> None:
        for key in keys:
            for known in (self.cursors, self._committed, self._last_known, self._targets):
                known.pop(key, None)
        self.paused.difference_update(keys)

    def owned(self) -> set[Key]:
        return self.cursors.keys() | self.paused

    def forget(self, keys: Iterable[Key]) -> None:
        """Distrust some cursors. Pausing also empties the prefetch queue, so waiting takes no memory."""
        in_step = [key for key in keys if key in self.cursors]
        for key in in_step:
            del self.cursors[key]
            self._targets.pop(key, None)
        self._pause(in_step)

    def synchronise(self, but: Collection[Key] = ()) -> None:
        """Resume the paused partitions where Redis says. Those out of reach wait, and hold up no other."""
        if not self.paused.difference(but):
            return
        topics = self.check_topics()
        waiting = self._ends(topics).keys() & self.paused.difference(but)
        for name, topic in topics.items():
            if any(own == name for own, _ in self.paused):
                self._store.positions.expect(name, topic.partitions)
            numbers = sorted(number for own, number in waiting if own == name)
            # Marks cannot be found without the topic's id, but that is no reason to stop those in step.
            if numbers and (topic.id is not None or not self.cursors):
                self._resume(name, topic, numbers)

    def check_topics(self) -> dict[str, Topic]:
        return {name: self.check_topic(name) for name in {name for name, _ in self.owned()}}

    def check_topic(self, name: str) -> Topic:
        """Raise PositionMoved if a topic's id has changed: what was fetched may be from an earlier one."""
        topic = self._cluster.topic(name)
        if topic.has_own_id and any(
            key[0] == name and cursor.partition.topic_id != topic.id for key, cursor in self.cursors.items()
        ):
            raise PositionMoved(f"the topic {name} has a new id")
        return topic

    def place(self, batch: DecodedMessages) -> tuple[DecodedMessages, Origins]:
        """Keep the messages of the partitions that are in step, and tie each to its cursor."""
        present = np.flatnonzero(np.bincount(batch.partitions)).tolist()
        numbers = [number for number in present if (batch.topic, number) in self.cursors]
        index = np.full(present[-1] + 1, -1)
        index[numbers] = np.arange(len(numbers))
        batch = batch.select(index[batch.partitions] >= 0)
        cursors = [self.cursors[batch.topic, number] for number in numbers]
        origins = Origins(cursors, index[batch.partitions], batch.offsets)
        behind = batch.offsets < np.array([cursor.position for cursor in cursors], np.int64)[origins.cursor]
        if behind.any():
            self._went_back.update((batch.topic, number) for number in set(batch.partitions[behind].tolist()))
            raise PositionMoved(f"the offsets of {batch.topic} have gone back")
        return batch, origins

    def checkpoint(self, keys: Iterable[Key]) -> None:
        """Bring every bucket up to date, and only then tell Kafka, whose offsets serve lag monitors alone."""
        cursors = {key: self.cursors[key] for key in keys if key in self.cursors}
        if not cursors:
            return
        self._store.appender.checkpoint(list(cursors.values()))
        moved = {key: c.position for key, c in cursors.items() if self._committed.get(key) != c.position}
        if moved:
            self._consumer.commit(
                offsets=[TopicPartition(*key, at) for key, at in moved.items()], asynchronous=True
            )
            self._committed.update(moved)

    def measure_lag(self, topics: Mapping[str, Topic]) -> dict[Key, int]:
        """Return each partition's lag, and publish which have caught up. Call it between batches."""
        ends = self._ends(topics)
        # The consumer's own position also steps over transaction markers, which are never delivered.
        fetched = self._consumer.position([TopicPartition(*key) for key in self.cursors])
        stepped = {(found.topic, found.partition): found.offset for found in fetched}
        lag, caught_up = {}, []
        for key in self._last_known.keys() & ends.keys():
            cursor, end = self._last_known[key], ends[key]
            position = max(cursor.position, stepped.get(key, 0))
            lag[key] = max(end.offset - position, 0)
            if key in self.cursors and (at := self._caught_up_at(key, position, end.offset, end.asked_at)):
                caught_up.append((cursor.partition, at))
        self._store.positions.caught_up(caught_up)
        return lag

    def _caught_up_at(self, key: Key, position: int, end: int, now: float) -> float | None:
        """Under steady traffic the lag is never zero, so a partition is measured against an earlier end."""
        target, set_at = self._targets.setdefault(key, (end, now))
        if position < target:
            return None
        self._targets[key] = (end, now)
        return now if position >= end else set_at

    def _ends(self, topics: Mapping[str, Topic]) -> dict[Key, End]:
        """The ends of the partitions that are within reach."""
        owned, leaders = self.owned(), {}
        for name, number in owned:
            if number in topics[name].leaders:
                # An id tells an old answer from one about a topic that was made again.
                own_id = topics[name].id if topics[name].has_own_id else None
                leaders[Partition(name, own_id or "", number)] = topics[name].leaders[number]
        ends = self._log_ends.poll(leaders)
        leaderless = owned - set(map(_key, leaders))
        for key in leaderless:
            log.error("%s partition %d has no leader; the other partitions go on", *key)
        for partition in self._log_ends.unreachable:
            log.error(
                "%s partition %d is on broker %d, which does not answer; the other partitions go on",
                *(*_key(partition), leaders[partition]),
            )
        self.out_of_reach = leaderless | set(map(_key, self._log_ends.unreachable))
        return {_key(partition): end for partition, end in ends.items()}

    def _resume(self, name: str, topic: Topic, numbers: list[int]) -> None:
        topic_id = self.starts.marks_id(name, topic)
        partitions = [Partition(name, topic_id, number) for number in numbers]
        cursors = self.starts.cursors(partitions, topic)
        if cut := [cursor for cursor in cursors if _key(cursor.partition) in self._went_back]:
            for cursor in cut:
                self._follow_cut_log(cursor, topic)
            cursors = self.starts.cursors(partitions, topic)
        self.ledger.begin(cursors)
        for cursor in cursors:
            key = _key(cursor.partition)
            self._consumer.resume([TopicPartition(*key)])
            self._consumer.seek(TopicPartition(*key, cursor.position))
            self.cursors[key] = self._last_known[key] = cursor
            self.paused.discard(key)
            log.info("reading %s partition %d from offset %d", *key, cursor.position)

    def _follow_cut_log(self, cursor: Cursor, topic: Topic) -> None:
        """Go back if the log now ends below the marks, or its next messages would be taken for replays."""
        partition = cursor.partition
        end = self._cluster.end_offsets([partition])[partition]
        if end < cursor.marks.max():
            # With no id to tell, a shorter log is far more often a new topic than a truncated one.
            offset = end if topic.has_own_id else self._cluster.first_offsets([partition])[partition]
            self._store.positions.rewind(cursor, offset)
            log.error(
                "%s partition %d now ends at offset %d, below the %d that was read: "
                "the broker lost messages. Going on from %d",
                *(partition.topic, partition.number, end, cursor.marks.max(), offset),
            )
        self._went_back.discard(_key(partition))

    def _pause(self, keys: list[Key]) -> None:
        self.paused.update(keys)
        if keys:
            self._consumer.pause([TopicPartition(*key) for key in keys])


def _key(partition: Partition) -> Key:
    return partition.topic, partition.number
