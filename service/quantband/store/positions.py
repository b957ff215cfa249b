"""Where each Kafka partition has been read to. Redis is the authority on this, not the consumer group."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from quantband.fold.closing import Progress
from quantband.series.records import partition_source
from quantband.stats.arrays import Ints
from quantband.store.connection import Call, Connection, Script
from quantband.store.keys import BUCKETS, Keys

MISSING = -1

_ADOPT = Script.load("adopt")


@dataclass(frozen=True, slots=True)
class Partition:
    """A topic that is deleted and made again has another id, and so positions of its own."""

    topic: str
    topic_id: str
    number: int

    @property
    def field(self) -> str:
        return f"{self.topic}:{self.topic_id}:{self.number}"


@dataclass(slots=True)
class Cursor:
    """A worker's belief about one partition. Each write checks it, and moves it on."""

    partition: Partition
    marks: Ints
    """For each bucket, the offset below which it has every row, or MISSING."""
    position: int
    """The next offset to read. A bucket that got no rows lately has a mark below it."""


class Positions:
    """Reads and sets the marks outside a batch, and shares how far behind each partition is."""

    def __init__(self, connection: Connection, keys: Keys) -> None:
        self._connection = connection
        self._marks = [keys.bucket(bucket, "marks") for bucket in range(BUCKETS)]
        self._progress = keys.shared("progress")
        self._topic_ids = keys.shared("topic_ids")
        self._first_seen = keys.shared("first_seen")

    def cursors(self, partitions: Sequence[Partition]) -> list[Cursor]:
        """Each partition resumes at the lowest of its marks."""
        fields = [partition.field for partition in partitions]
        replies = self._connection.commands([("HMGET", key, *fields) for key in self._marks])
        marks = np.array([[MISSING if mark is None else int(mark) for mark in reply] for reply in replies]).T
        return [Cursor(p, own.copy(), int(own.min())) for p, own in zip(partitions, marks, strict=True)]

    def begin(self, partition: Partition, offset: int) -> None:
        """Give a mark to each bucket that has none."""
        self._connection.commands([("HSETNX", key, partition.field, offset) for key in self._marks])

    def rewind(self, cursor: Cursor, offset: int) -> None:
        """Take the marks back, because the broker has cut its log and will use those offsets again."""
        ahead = [key for key, mark in zip(self._marks, cursor.marks, strict=True) if mark > offset]
        self._connection.commands([("HSET", key, cursor.partition.field, offset) for key in ahead])

    def topic_id(self, cluster: str, topic: str) -> str | None:
        """The id that a topic's marks were last said to go by."""
        found = self._connection.command("HGET", self._topic_ids, f"{cluster}:{topic}")
        return None if found is None else str(found.decode())

    def set_topic_id(self, cluster: str, topic: str, topic_id: str) -> None:
        self._connection.command("HSET", self._topic_ids, f"{cluster}:{topic}", topic_id)

    def ids_with_marks(self, topic: str) -> set[str]:
        """Every id under which some bucket has a mark for a topic."""
        replies = self._connection.commands([("HKEYS", key) for key in self._marks])
        named = {field.decode().rpartition(":")[0].partition(":") for reply in replies for field in reply}
        return {topic_id for name, _, topic_id in named if name == topic}

    def adopt(self, former: Partition, partition: Partition) -> None:
        """Give marks a new name, in each bucket that has none by that name. It is safe to repeat."""
        self._connection.calls([Call(_ADOPT, [key], [former.field, partition.field]) for key in self._marks])

    def drop(self, partition: Partition) -> None:
        self._connection.commands([("HDEL", key, partition.field) for key in self._marks])

    def first_seen(self, cluster: str, subscription: str) -> set[Partition] | None:
        """The partitions that a topic's name or pattern took in when it was new to this store."""
        found = self._connection.command("HGET", self._first_seen, f"{cluster}:{subscription}")
        return None if found is None else msgspec.json.decode(found, type=set[Partition])

    def set_first_seen(self, cluster: str, subscription: str, partitions: Sequence[Partition]) -> None:
        """Only the first call counts."""
        field = f"{cluster}:{subscription}"
        self._connection.command("HSETNX", self._first_seen, field, msgspec.json.encode(partitions))

    def expect(self, topic: str, partitions: int) -> None:
        """Announce all of a topic's partitions, so that windows wait even for those that nobody reads yet."""
        wanted = {f"{topic}:{number}" for number in range(partitions)}
        known = {field.decode() for field in self._connection.command("HKEYS", self._progress)}
        gone = {field for field in known - wanted if field.rpartition(":")[0] == topic}
        self._connection.commands(
            [("HSETNX", self._progress, field, 0) for field in wanted - known]
            + [("HDEL", self._progress, field) for field in gone]
        )

    def caught_up(self, times: Iterable[tuple[Partition, float]]) -> None:
        """Say that all that was in each partition at some wall time is now in the store."""
        pairs = [
            part for partition, at in times for part in (f"{partition.topic}:{partition.number}", repr(at))
        ]
        if pairs:
            self._connection.command("HSET", self._progress, *pairs)

    def progress(self) -> Mapping[int, Progress]:
        """Every partition's progress, by source number."""
        progress = {}
        for field, at in self._connection.command("HGETALL", self._progress).items():
            topic, _, number = field.decode().rpartition(":")
            progress[partition_source(topic, int(number))] = Progress(topic, float(at))
        return progress
