"""Questions to the brokers, asked on a connection of their own so that they never queue behind a fetch."""

import concurrent.futures
import ctypes
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from confluent_kafka import KafkaError, KafkaException, TopicCollection, TopicPartition, Uuid
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewTopic

from quantband.kafka.config import KafkaConfig, KafkaUnavailable, cause
from quantband.store.positions import Partition

_TIMEOUT = 4.0


@dataclass(frozen=True, slots=True)
class Topic:
    id: str
    """The topic's own id; the cluster's, from a broker that gives topics none."""
    partitions: int
    has_own_id: bool
    leaderless: frozenset[int] = frozenset()
    """Partitions whose brokers are all down. Any question about one would only time out."""


class Cluster:
    """Each method blocks for a few seconds at most, and raises KafkaUnavailable."""

    def __init__(self, config: KafkaConfig) -> None:
        self._config = config
        self._admin = AdminClient(config.client({"allow.auto.create.topics": False, "error_cb": self._note}))
        self._cluster_id: str | None = None
        self._last_error = ""

    def ping(self) -> str:
        """Return the cluster's id."""
        with self._failures():
            self._cluster_id = (
                self._admin.list_topics(self._config.dead_letter_topic, _TIMEOUT).cluster_id or ""
            )
        return self._cluster_id

    def partition_count(self, name: str) -> int:
        """Zero for a topic that does not exist."""
        with self._failures():
            found = self._admin.list_topics(name, _TIMEOUT).topics[name]
            if found.error and found.error.code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
                raise KafkaException(found.error)
        return len(found.partitions)

    def topic(self, name: str) -> Topic:
        """What a topic is right now."""
        cluster_id = self.ping() if self._cluster_id is None else self._cluster_id
        with self._failures():
            if self._is_mock:
                metadata = self._admin.list_topics(name, _TIMEOUT)
                return Topic(
                    metadata.cluster_id or "", len(metadata.topics[name].partitions), has_own_id=False
                )
            answers = self._admin.describe_topics(TopicCollection([name]), request_timeout=_TIMEOUT)
            found = answers[name].result(2 * _TIMEOUT)
        own_id = _take_id(found)
        leaderless = frozenset(own.id for own in found.partitions if own.leader is None or own.leader.id < 0)
        return Topic(own_id or cluster_id, len(found.partitions), own_id is not None, leaderless)

    def first_offsets(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        """The oldest offset that each partition still has."""
        return self._offsets(partitions, OffsetSpec.earliest())  # type: ignore[no-untyped-call]

    def end_offsets(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        """The offset that each partition's next message will get."""
        return self._offsets(partitions, OffsetSpec.latest())  # type: ignore[no-untyped-call]

    def try_to_create(self, name: str, config: dict[str, str]) -> None:
        """Make a topic with the broker's defaults. It may exist already, or be someone else's to make."""
        if not self._is_mock:
            with suppress(KafkaException, concurrent.futures.TimeoutError):
                answers = self._admin.create_topics(
                    [NewTopic(name, -1, -1, config=config)], request_timeout=_TIMEOUT
                )
                answers[name].result(2 * _TIMEOUT)

    @property
    def _is_mock(self) -> bool:
        """librdkafka's own broker has no controller, so admin requests to it would only time out."""
        return (self._cluster_id or "").startswith("mockCluster")

    def _offsets(self, partitions: Iterable[Partition], which: OffsetSpec) -> dict[Partition, int]:
        wanted = {(partition.topic, partition.number): partition for partition in partitions}
        if not wanted:
            return {}
        with self._failures():
            answers = self._admin.list_offsets(
                {TopicPartition(*key): which for key in wanted}, request_timeout=_TIMEOUT
            )
            offsets = {
                wanted[p.topic, p.partition]: f.result(2 * _TIMEOUT).offset for p, f in answers.items()
            }
        if min(offsets.values()) < 0:
            raise KafkaUnavailable(f"Kafka at {self._config.bootstrap} has a partition with no leader")
        return offsets

    def _note(self, error: KafkaError) -> None:
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self._last_error = error.str()

    @contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except (KafkaException, concurrent.futures.TimeoutError) as error:
            self._admin.poll(0)
            reason = cause(error) if isinstance(error, KafkaException) else "timed out"
            # With no broker's answer, the cause, such as a refused password, comes through the callback.
            if not (isinstance(error, KafkaException) and error.args[0].code() > 0):
                reason = self._last_error or reason
            raise KafkaUnavailable(f"Kafka at {self._config.bootstrap} is unavailable: {reason}") from None
        else:
            self._admin.poll(0)
            self._last_error = ""


def _take_id(description: Any) -> str | None:
    """Take the id out of a topic's description; None if the broker gave it none.

    confluent-kafka 2.16 leaks a reference to each id that it returns, and a worker asks at every batch: tens
    of MB a day. The reference is dropped only if it is there, as shown by an id that is made here.
    """
    given, control = vars(description).pop("topic_id"), Uuid(0, 0)
    if sys.getrefcount(given) == sys.getrefcount(control) + 1:
        ctypes.pythonapi.Py_DecRef(ctypes.py_object(given))
    return str(given) if given.get_most_significant_bits() or given.get_least_significant_bits() else None
