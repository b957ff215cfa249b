"""The loop that reads Kafka in a consumer group."""

import gc
import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from quantband.formats.decoder import Decoder
from quantband.kafka.assignment import Assignment, Key
from quantband.kafka.batches import BatchWriter
from quantband.kafka.cluster import Cluster
from quantband.kafka.config import KafkaConfig, KafkaUnavailable, cause
from quantband.kafka.dead_letters.copies import Copies, find_copies
from quantband.kafka.dead_letters.writing import DeadLetterWriter
from quantband.kafka.decoding import SliceDecoder
from quantband.kafka.gathering import Gatherer
from quantband.kafka.health import WorkerHealth
from quantband.kafka.membership import Membership
from quantband.store.errors import PositionMoved, StoreUnavailable
from quantband.store.store import Store

log = logging.getLogger(__name__)

CHECKPOINT_SECONDS = 1.0
_RETRY_SECONDS = 0.5
_BACKLOG = 50_000
_REJOIN_SECONDS = 5.0


def run_worker(
    config: KafkaConfig, store: Store, decoder: Decoder, health: WorkerHealth, stop: threading.Event
) -> None:
    """Work until `stop` is set, through any outage, and then checkpoint and leave the group."""
    while not stop.is_set():
        try:
            Worker(config, store, decoder, health, stop).run()
        except KafkaUnavailable as error:
            log.error("%s; the worker waits", error)
            health.problem, health.ticked_at = str(error), time.monotonic()
            stop.wait(_REJOIN_SECONDS)
        except Exception:
            log.exception("the worker failed; it will join its group again")
            health.problem = "it failed, and is about to join its group again; see its log"
            stop.wait(_REJOIN_SECONDS)


class Worker:
    """One membership of the consumer group."""

    def __init__(
        self, config: KafkaConfig, store: Store, decoder: Decoder, health: WorkerHealth, stop: threading.Event
    ) -> None:
        self._stop = stop
        self._config = config
        self._store = store
        self._health = health
        self._cluster = Cluster(config)
        self._consumer = config.connect(Consumer, config.consumer() | {"error_cb": self._on_error})
        self._membership = Membership(config, self._cluster)
        self._assignment = Assignment(self._consumer, self._cluster, store, config)
        letters = DeadLetterWriter(config, self._cluster, store.options.clock)
        self._writer = BatchWriter(store, self._cluster, self._assignment, letters)
        decoder_for = partial(SliceDecoder, decoder=decoder, store=store)
        self._gatherer = Gatherer(
            self._consume, config.only_topic, decoder_for, self._assignment.forget, config.linger
        )
        self._copies: Copies = {}
        self._retry_at = self._checkpoint_at = 0.0
        self._failed = False

    def run(self) -> None:
        try:
            self._consumer.subscribe(
                list(self._config.topics),
                on_assign=self._on_assign,
                on_revoke=self._on_revoke,
                on_lost=self._on_lost,
            )
            while not self._stop.is_set():
                self._health.ticked_at = time.monotonic()
                self._step()
        finally:
            # This revokes the partitions, which checkpoints them.
            self._consumer.close()
            self._writer.close()
            self._health.lag, self._health.busy = {}, False

    def _step(self) -> None:
        behind = False
        with self._recovering():
            # Polling goes on even when every partition is paused, or the group would give them away.
            behind = self._store_batch()
            if self._assignment.paused and time.monotonic() >= self._retry_at:
                self._retry_at = time.monotonic() + _RETRY_SECONDS
                self._assignment.synchronise(but=self._gatherer.waiting())
                if self._failed:
                    # A failure leaves its batch and connections in cycles, and full collections are rare.
                    gc.collect()
                    self._failed = False
        self._health.busy = behind or self._writer.has_waited or self._writer.is_folding
        if time.monotonic() >= self._checkpoint_at or (self._writer.has_waited and not behind):
            # The checkpoint goes first, as it tells the fold which partitions no window need wait for.
            with self._recovering():
                self._checkpoint()
            with self._recovering():
                self._writer.fold(behind=behind or self._is_lagging())
            self._checkpoint_at = time.monotonic() + CHECKPOINT_SECONDS

    def _store_batch(self) -> bool:
        """Returns whether more messages were waiting."""
        self._copies = {}
        batch = self._gatherer.gather()
        began = time.perf_counter()
        for part in batch.topics:
            self._writer.write(part, self._copies, behind=batch.behind or self._is_lagging())
        if batch.topics:
            self._health.on_batch(batch.seconds + time.perf_counter() - began)
        return batch.behind

    def _is_lagging(self) -> bool:
        """As of the last checkpoint. A backlog can leave the client's own queue empty for a moment."""
        return sum(self._health.lag.get(key, 0) for key in self._assignment.cursors) > _BACKLOG

    def _checkpoint(self) -> None:
        assignment = self._assignment
        if not assignment.cursors:
            self._cluster.ping()
        topics = assignment.check_topics()
        assignment.checkpoint(assignment.cursors)
        self._health.lag = {**self._health.lag, **assignment.measure_lag(topics)}
        if not assignment.cursors:
            # A topic that is being waited for must be known as new by the time it comes.
            assignment.starts.backlog()
        problem = self._membership.problem()
        if assignment.owned() and assignment.out_of_reach == assignment.owned():
            problem = problem or f"Kafka at {self._config.bootstrap} has none of its partitions within reach"
        if problem:
            if problem != self._health.problem:
                log.warning("the worker is not ready: %s", problem)
            self._health.problem = problem
        elif (assignment.cursors or not assignment.paused) and self._health.problem:
            log.info("the worker is running, on Kafka at %s", self._config.bootstrap)
            self._health.problem = None

    @contextmanager
    def _recovering(self) -> Iterator[None]:
        """Turn any expected failure into a pause, which `synchronise` will end."""
        try:
            yield
        except PositionMoved as error:
            log.warning("%s; reading the positions again", error)
            self._start_over(0.0)
        except (StoreUnavailable, KafkaUnavailable) as error:
            log.error("%s; the worker waits", error)
            self._health.problem = str(error)
            self._start_over(_RETRY_SECONDS)
        except KafkaException as error:
            if _is_fatal(error.args[0]):
                raise
            log.warning("Kafka refused a request: %s; trying again", cause(error))
            self._start_over(_RETRY_SECONDS)

    def _start_over(self, delay: float) -> None:
        self._failed = True
        self._health.resyncs += bool(self._assignment.cursors)
        self._assignment.forget(self._assignment.cursors)
        self._retry_at = time.monotonic() + delay

    def _consume(self, most: int, seconds: float) -> list[Message]:
        messages = [] if self._stop.is_set() else self._consumer.consume(most, seconds)
        if any(map(Message.error, messages)):
            for message in messages:
                if (error := message.error()) is not None:
                    self._report(error, message.topic(), message.partition())
            messages = [message for message in messages if message.error() is None]
        self._copies |= find_copies(messages)
        return messages

    def _report(self, error: KafkaError, topic: str | None, partition: int | None) -> None:
        if _is_fatal(error):
            raise KafkaException(error)
        if error.code() in (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError._UNKNOWN_TOPIC):
            log.info("the topic %s does not exist yet; waiting for it", topic)
            return
        if error.code() == KafkaError._PARTITION_EOF:
            return
        log.error("Kafka at %s reports: %s", self._config.bootstrap, error.str())
        if not topic:
            self._membership.group_error(error, has_partitions=bool(self._assignment.owned()))
        elif error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            if partition is None or (topic, partition) not in self._assignment.owned():
                self._membership.subscription_refused(topic)
            else:
                self._membership.fetch_refused(topic)
                # librdkafka tells of a refusal once for each seek, and never of its end.
                self._assignment.forget([(topic, partition)])
                self._retry_at = time.monotonic() + _RETRY_SECONDS

    def _on_error(self, error: KafkaError) -> None:
        # Broken connections are reported once, by the checkpoint that they make fail.
        log.debug("librdkafka: %s", error.str())

    def _on_assign(self, _: Consumer, partitions: list[TopicPartition]) -> None:
        self._assignment.take(_keys(partitions))
        self._membership.joined()
        self._retry_at = 0.0

    def _on_revoke(self, _: Consumer, partitions: list[TopicPartition]) -> None:
        with self._recovering():
            self._assignment.checkpoint(_keys(partitions))
        self._give_up(_keys(partitions))

    def _on_lost(self, _: Consumer, partitions: list[TopicPartition]) -> None:
        self._membership.lost()
        self._give_up(_keys(partitions))

    def _give_up(self, keys: list[Key]) -> None:
        self._assignment.give_up(keys)
        self._health.lag = {key: lag for key, lag in self._health.lag.items() if key not in keys}


def _is_fatal(error: KafkaError) -> bool:
    return error.fatal() or error.code() == KafkaError._FATAL


def _keys(partitions: list[TopicPartition]) -> list[Key]:
    return [(partition.topic, partition.partition) for partition in partitions]
