"""Questions to the brokers, asked on a connection of their own so that they never queue behind a fetch."""

import ctypes
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from concurrent import futures
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from confluent_kafka import KafkaError, KafkaException, TopicCollection, TopicPartition, Uuid
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewTopic

from quantband.kafka.config import Forbidden, KafkaConfig, KafkaUnavailable, cause, selects
from quantband.store.positions import Partition

TIMEOUT = 4.0
_ASK_AGAIN_SECONDS = 0.1


@dataclass(frozen=True, slots=True)
class Topic:
    id: str | None
    """The topic's own id; the cluster's, from a broker that gives topics none; None if it cannot be asked."""
    partitions: int
    has_own_id: bool
    leaders: Mapping[int, int] = field(default_factory=dict, compare=False)
    """The broker that leads each partition, if one does."""


class TopicRefused(KafkaUnavailable):
    """The brokers will not make a topic with the settings that were asked for."""


class Cluster:
    """Each method blocks for a few seconds at most, and raises KafkaUnavailable."""

    def __init__(self, config: KafkaConfig) -> None:
        self._config = config
        settings = config.client({"allow.auto.create.topics": False, "error_cb": self._note})
        self._admin = config.connect(AdminClient, settings)
        self._cluster_id: str | None = None
        self._last_error = ""
        self._controller_silent = False

    @property
    def id(self) -> str:
        return self.ping() if self._cluster_id is None else self._cluster_id

    def ping(self) -> str:
        """Return the cluster's id."""
        with self._failures():
            self._cluster_id = (
                self._admin.list_topics(self._config.dead_letter_topic, TIMEOUT).cluster_id or ""
            )
        return self._cluster_id

    def matching(self, subscription: str) -> list[str]:
        """The topics that exist of a name or pattern. A pattern finds only those that this user may see."""
        if not subscription.startswith("^"):
            return [subscription] if self.layout(subscription).partitions else []
        with self._failures():
            names = self._admin.list_topics(timeout=TIMEOUT).topics
        return [name for name in names if selects(subscription, name)]

    def layout(self, name: str, operation: str = "Read") -> Topic:
        """A topic without its id, which any broker can tell. One that does not exist has no partitions.

        `operation` is what the caller means to do with it, and so the ACL that a refusal asks for.
        """
        with self._failures(name, operation):
            found = self._admin.list_topics(name, TIMEOUT).topics[name]
            if found.error and found.error.code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
                raise KafkaException(found.error)
        leaders = {number: own.leader for number, own in found.partitions.items() if own.leader >= 0}
        return Topic(None, len(found.partitions), False, leaders)

    def topic(self, name: str) -> Topic:
        """What a topic is right now."""
        cluster_id = self.id
        with self._failures(name):
            found = None if self._is_mock else self._describe(name)
        if found is None:
            known = self.layout(name)
            return Topic(cluster_id if self._is_mock else None, known.partitions, False, known.leaders)
        own_id = _take_id(found)
        leaders = {own.id: own.leader.id for own in found.partitions if own.leader and own.leader.id >= 0}
        return Topic(own_id or cluster_id, len(found.partitions), own_id is not None, leaders)

    def first_offsets(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        """The oldest offset that each partition still has."""
        return self._offsets(partitions, OffsetSpec.earliest())  # type: ignore[no-untyped-call]

    def end_offsets(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        """The offset that each partition's next message will get."""
        return self._offsets(partitions, OffsetSpec.latest())  # type: ignore[no-untyped-call]

    def ask_for_ends(self, partitions: Iterable[Partition]) -> dict[Partition, Future[Any]]:
        """`end_offsets` without the wait. The answers all come together, after the slowest."""
        return self._ask(partitions, OffsetSpec.latest())  # type: ignore[no-untyped-call]

    def create(self, name: str, config: dict[str, str]) -> None:
        """Make a topic, with the broker's defaults for all that `config` leaves out. It may exist already."""
        if self._is_mock:
            return
        with self._failures(name, "Create"):
            wanted = NewTopic(name, -1, -1, config=config)
            try:
                self._admin.create_topics([wanted], request_timeout=TIMEOUT)[name].result(2 * TIMEOUT)
            except KafkaException as error:
                code = error.args[0].code()
                if code <= 0 or code == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                    raise
                if code != KafkaError.TOPIC_ALREADY_EXISTS:
                    raise TopicRefused(cause(error)) from None

    @property
    def _is_mock(self) -> bool:
        """librdkafka's own broker has no controller, so admin requests to it would only time out."""
        return self.id.startswith("mockCluster")

    def _describe(self, name: str) -> Any:
        """A topic's description, or None if the cluster answers but its controller does not.

        librdkafka puts this question to the controller alone. Under KRaft, that is whichever broker the last
        metadata happened to name. So if that one is out of reach, fresh metadata soon leads to another.
        """
        deadline = time.monotonic() + (0 if self._controller_silent else TIMEOUT)
        asked: set[Future[Any]] = set()
        try:
            while True:
                asked.update(
                    self._admin.describe_topics(TopicCollection([name]), request_timeout=TIMEOUT).values()
                )
                if not futures.wait(asked, _ASK_AGAIN_SECONDS, futures.FIRST_COMPLETED).done:
                    self._admin.list_topics(name, TIMEOUT)
                answer = next((own for own in asked if own.done() and not _unanswered(own)), None)
                self._controller_silent = answer is None and time.monotonic() > deadline
                if answer is not None:
                    asked.remove(answer)
                    return answer.result()
                if self._controller_silent:
                    return None
                if failed := {own for own in asked if own.done() and _unanswered(own)}:
                    asked -= failed
                    time.sleep(_ASK_AGAIN_SECONDS)
        finally:
            for spare in asked:
                spare.add_done_callback(lambda own: own.exception() or _take_id(own.result()))

    def _ask(self, partitions: Iterable[Partition], which: OffsetSpec) -> dict[Partition, Future[Any]]:
        wanted = {(partition.topic, partition.number): partition for partition in partitions}
        if not wanted:
            return {}
        answers = self._admin.list_offsets(
            {TopicPartition(*key): which for key in wanted}, request_timeout=TIMEOUT
        )
        return {wanted[own.topic, own.partition]: answer for own, answer in answers.items()}

    def _offsets(self, partitions: Iterable[Partition], which: OffsetSpec) -> dict[Partition, int]:
        with self._failures():
            offsets = {
                own: answer.result(2 * TIMEOUT).offset for own, answer in self._ask(partitions, which).items()
            }
        if min(offsets.values(), default=0) < 0:
            raise KafkaUnavailable(f"Kafka at {self._config.bootstrap} has a partition with no leader")
        return offsets

    def _note(self, error: KafkaError) -> None:
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self._last_error = error.str()

    @contextmanager
    def _failures(self, topic: str | None = None, operation: str = "Read") -> Iterator[None]:
        try:
            yield
        except (KafkaException, futures.TimeoutError) as error:
            self._admin.poll(0)
            code = error.args[0].code() if isinstance(error, KafkaException) else KafkaError._TIMED_OUT
            if topic and code == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise Forbidden(self._config.bootstrap, operation, f"the topic {topic}") from None
            reason = cause(error) if isinstance(error, KafkaException) else "timed out"
            # With no broker's answer, the cause, such as a refused password, comes through the callback.
            if code <= 0:
                reason = self._last_error or reason
            raise KafkaUnavailable(f"Kafka at {self._config.bootstrap} is unavailable: {reason}") from None
        else:
            self._admin.poll(0)
            self._last_error = ""


def _unanswered(question: Future[Any]) -> bool:
    """Whether it failed with no word from a broker. librdkafka's own errors have negative codes."""
    error = question.exception()
    return isinstance(error, KafkaException) and error.args[0].code() < 0


def _take_id(description: Any) -> str | None:
    """Take the id out of a topic's description; None if the broker gave it none.

    confluent-kafka 2.16 leaks a reference to each id that it returns, and a worker asks at every batch: tens
    of MB a day. The reference is dropped only if it is there, as shown by an id that is made here.
    """
    given, control = vars(description).pop("topic_id"), Uuid(0, 0)
    if sys.getrefcount(given) == sys.getrefcount(control) + 1:
        ctypes.pythonapi.Py_DecRef(ctypes.py_object(given))
    return str(given) if given.get_most_significant_bits() or given.get_least_significant_bits() else None
