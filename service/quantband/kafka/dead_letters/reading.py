"""Reading the dead-letter topic."""

import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass

import msgspec
from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from quantband.kafka.cluster import Cluster
from quantband.kafka.config import Forbidden, KafkaConfig, KafkaUnavailable, cause
from quantband.kafka.dead_letters.writing import HEADER_PREFIX
from quantband.store.letters import Copy, Place
from quantband.store.positions import Partition

TIMEOUT = 15.0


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
class Filed:
    """A letter, and where it lies in the dead-letter topic."""

    letter: Letter
    copy: Copy
    partition: int
    offset: int


def read_letters(config: KafkaConfig) -> Iterator[Letter]:
    """Every letter that the topic has now, each once, although a crash can write one twice."""
    seen = set()
    spans = letter_spans(config, Cluster(config))
    with letter_consumer(config, f"{config.group}.read") as consumer:
        for filed in read_spans(config, consumer, spans):
            if filed.copy.original not in seen:
                seen.add(filed.copy.original)
                yield filed.letter


@contextmanager
def letter_consumer(config: KafkaConfig, group: str) -> Iterator[Consumer]:
    """A consumer that never joins its group. Within the block, the client's errors become ours."""
    settings = config.consumer() | {"group.id": group, "enable.partition.eof": True}
    try:
        with closing(config.connect(Consumer, settings)) as consumer:
            yield consumer
    except KafkaException as error:
        if error.args[0].code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
            raise Forbidden(config.bootstrap, "Read", f"the group {group}") from None
        if error.args[0].code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            raise Forbidden(config.bootstrap, "Read", f"the topic {config.dead_letter_topic}") from None
        raise KafkaUnavailable(f"Kafka at {config.bootstrap} is unavailable: {cause(error)}") from None


def letter_spans(config: KafkaConfig, cluster: Cluster) -> dict[int, range]:
    """The offsets that each partition has now. Reading on would never end, if a replay is refused again."""
    name = config.dead_letter_topic
    partitions = [Partition(name, "", number) for number in range(cluster.layout(name).partitions)]
    firsts, ends = cluster.first_offsets(partitions), cluster.end_offsets(partitions)
    return {own.number: range(firsts[own], ends[own]) for own in partitions}


def read_spans(config: KafkaConfig, consumer: Consumer, spans: Mapping[int, range]) -> Iterator[Filed]:
    """The letters at some offsets of each partition, in order within it."""
    left = {number: span for number, span in spans.items() if span}
    consumer.assign([TopicPartition(config.dead_letter_topic, n, span.start) for n, span in left.items()])
    deadline = time.monotonic() + TIMEOUT
    while left:
        message = consumer.poll(0.5)
        error = None if message is None else message.error()
        # Reading needs no group, although librdkafka looks for one.
        if message is None or (error is not None and error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED):
            if time.monotonic() > deadline:
                raise KafkaUnavailable(
                    f"Kafka at {config.bootstrap} stopped sending {config.dead_letter_topic}"
                )
            continue
        if error is not None and error.code() != KafkaError._PARTITION_EOF:
            raise KafkaException(error)
        partition, offset = message.partition() or 0, message.offset() or 0
        if error is None and offset in left.get(partition, ()) and (filed := _parse(message)):
            yield filed
        if partition in left and (error is not None or offset + 1 >= left[partition].stop):
            del left[partition]
        deadline = time.monotonic() + TIMEOUT
    consumer.unassign()


def _parse(message: Message) -> Filed | None:
    """None for a message that Quantband did not write."""
    try:
        headers = {
            name.removeprefix(HEADER_PREFIX): value.decode(errors="replace")
            for name, value in dict(message.headers() or ()).items()
            if isinstance(value, bytes)
        }
        content = {"key": message.key(), "value": message.value() or b""}
        letter = msgspec.convert(headers | content, Letter, strict=False)
    except (ValueError, msgspec.ValidationError, SystemError):
        return None
    original = Place(Partition(letter.topic, letter.topic_id, letter.partition), letter.offset)
    return Filed(letter, Copy(original, "noted" in headers), message.partition() or 0, message.offset() or 0)
