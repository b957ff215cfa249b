"""Reading dead letters, and sending them back to be tried again."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass

from confluent_kafka import Consumer, KafkaException, Message, TopicPartition

from quantband.kafka.cluster import Cluster
from quantband.kafka.config import KafkaConfig, KafkaUnavailable, cause
from quantband.kafka.dead_letters import HEADER_PREFIX
from quantband.kafka.sender import Sender

_TIMEOUT = 15.0


@dataclass(frozen=True, slots=True)
class Letter:
    """A message that could not be used, and where it came from."""

    reason: str
    detail: str
    topic: str
    topic_id: str
    partition: int
    offset: int
    timestamp: int
    """The original record's, in milliseconds."""
    accepted: int
    """How many of its values were counted all the same."""
    key: bytes | None
    value: bytes


@dataclass(frozen=True, slots=True)
class Replayed:
    sent: int
    partial: int
    """Letters that were left, because sending them again would count some of their values twice."""


def read_letters(config: KafkaConfig) -> Iterator[Letter]:
    """Every letter that the topic has now, each once, although a crash can write one twice."""
    with _consumer(config, "read") as consumer:
        yield from (letter for letter, _ in _letters(config, consumer, _partitions(config)))


def replay_letters(config: KafkaConfig, reason: str) -> Replayed:
    """Send the letters of one reason back to their topics, unchanged.

    How far it got is committed under a group of that reason's own, so a second run sends only newer letters.
    """
    sent = partial = 0
    with _consumer(config, f"replay.{reason}") as consumer:
        partitions = _partitions(config)
        if not partitions:
            return Replayed(0, 0)
        done = {found.partition: found.offset for found in consumer.committed(partitions, timeout=_TIMEOUT)}
        sender, reached = Sender(config), {}
        for letter, (partition, offset) in _letters(config, consumer, partitions):
            if letter.reason != reason or offset < done[partition]:
                continue
            reached[partition] = offset + 1
            if letter.accepted:
                partial += 1
            else:
                sender.send(letter.topic, letter.value, letter.key, timestamp_ms=max(letter.timestamp, 0))
                sent += 1
        sender.flush()
        if reached:
            offsets = [TopicPartition(config.dead_letter_topic, *pair) for pair in reached.items()]
            consumer.commit(offsets=offsets, asynchronous=False)
    return Replayed(sent, partial)


@contextmanager
def _consumer(config: KafkaConfig, purpose: str) -> Iterator[Consumer]:
    settings = config.consumer() | {"group.id": f"{config.group}.{purpose}", "enable.partition.eof": True}
    try:
        with closing(Consumer(settings)) as consumer:
            yield consumer
    except KafkaException as error:
        raise KafkaUnavailable(f"Kafka at {config.bootstrap} is unavailable: {cause(error)}") from None


def _partitions(config: KafkaConfig) -> list[TopicPartition]:
    count = Cluster(config).partition_count(config.dead_letter_topic)
    return [TopicPartition(config.dead_letter_topic, number, 0) for number in range(count)]


def _letters(
    config: KafkaConfig, consumer: Consumer, partitions: list[TopicPartition]
) -> Iterator[tuple[Letter, tuple[int, int]]]:
    """Each distinct letter, with its own partition and offset.

    It stops at the ends that the partitions had at the start, or a replay that fails again would never end.
    """
    ends = {own.partition: consumer.get_watermark_offsets(own, _TIMEOUT)[1] for own in partitions}
    consumer.assign(partitions)
    seen, deadline = set(), time.monotonic() + _TIMEOUT
    while ends:
        message = consumer.poll(0.5)
        if message is None:
            if time.monotonic() > deadline:
                raise KafkaUnavailable(
                    f"Kafka at {config.bootstrap} stopped sending {config.dead_letter_topic}"
                )
            continue
        partition, offset = message.partition() or 0, message.offset() or 0
        if (error := message.error()) is not None and error.code() != error._PARTITION_EOF:
            raise KafkaException(error)
        if error is not None or offset >= ends.get(partition, 0):
            ends.pop(partition, None)
        elif letter := _parse(message):
            origin = (letter.topic, letter.topic_id, letter.partition, letter.offset)
            if origin not in seen:
                seen.add(origin)
                yield letter, (partition, offset)
        deadline = time.monotonic() + _TIMEOUT


def _parse(message: Message) -> Letter | None:
    """None for a message that Quantband did not write."""
    headers = {
        name.removeprefix(HEADER_PREFIX): value.decode(errors="replace")
        for name, value in dict(message.headers() or ()).items()
        if isinstance(value, bytes)
    }
    try:
        reason, detail, topic, topic_id = (
            headers[name] for name in ("reason", "detail", "topic", "topic_id")
        )
        partition, offset, at, accepted = (
            int(headers[n]) for n in ("partition", "offset", "timestamp", "accepted")
        )
    except (KeyError, ValueError):
        return None
    return Letter(
        reason,
        detail,
        topic,
        topic_id,
        partition,
        offset,
        at,
        accepted,
        message.key(),
        message.value() or b"",
    )
