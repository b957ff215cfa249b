"""Producing to Kafka, with an answer as to whether it arrived."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from quantband.kafka.config import KafkaConfig, KafkaUnavailable

MOST_BYTES = 32 << 20

_DEFAULTS = {
    "enable.idempotence": True,
    "linger.ms": 20,
    "message.timeout.ms": 15_000,
    # The broker's limit is the one that counts.
    "message.max.bytes": MOST_BYTES,
    "queue.buffering.max.kbytes": 128 << 10,
    # Java's hash, so that a series keeps its partition whichever of the two sends it.
    "partitioner": "murmur2_random",
    "delivery.report.only.error": True,
}
_ALONE = {
    "enable.idempotence": False,
    "batch.num.messages": 1,
    "compression.type": "zstd",
    "compression.level": 9,
}
_OF_THE_BATCH = {
    KafkaError.MSG_SIZE_TOO_LARGE,
    KafkaError.RECORD_LIST_TOO_LARGE,
    KafkaError.INVALID_TIMESTAMP,
    KafkaError.INVALID_RECORD,
    KafkaError._INVALID_DIFFERENT_RECORD,
}
"""Refusals for what a batch holds, which fall on all its messages and say nothing against the producer."""
_OF_ACCESS = {KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.CLUSTER_AUTHORIZATION_FAILED}


@dataclass(frozen=True, slots=True)
class Outgoing:
    topic: str
    value: bytes
    key: bytes | str | None = None
    headers: Mapping[str, str | bytes] = field(default_factory=dict)
    timestamp_ms: int = 0
    """Zero for now."""
    partition: int = -1
    """-1 to go by the key."""


@dataclass(frozen=True, slots=True)
class Undelivered:
    """Why a message did not arrive."""

    reason: str
    of_the_batch: bool
    timed_out: bool


class Sender:
    """Keeps each key's messages in order. Its memory is bounded: sending waits when the queue is full.

    After a failure it starts anew with another producer, since one may remember a refusal for good.
    """

    def __init__(self, config: KafkaConfig, settings: Mapping[str, Any] | None = None) -> None:
        self._config = config
        self._settings = {**_DEFAULTS, **(settings or {})}
        self._producer: Producer | None = None
        self._alone: Sender | None = None
        self._errors: dict[int, tuple[KafkaError, str]] = {}
        self._client_error: KafkaError | None = None

    def send(self, messages: Sequence[Outgoing]) -> None:
        """Wait until the brokers have them all, or raise KafkaUnavailable."""
        if failures := self._try(messages):
            reason = failures[min(failures)].reason
            raise KafkaUnavailable(
                f"Kafka at {self._config.bootstrap} did not take {len(failures)} messages: {reason}"
            )

    def deliver(self, messages: Sequence[Outgoing]) -> dict[int, Undelivered]:
        """Send messages, and wait. Returns those that did not arrive, by index.

        One that is refused for its batch is sent again alone, and compressed: it may have come that way.
        """
        failures = self._try(messages)
        if again := sorted(at for at, failure in failures.items() if failure.of_the_batch):
            self._alone = self._alone or Sender(self._config, self._settings | _ALONE)
            still = self._alone._try([messages[at] for at in again])
            failures = {at: failure for at, failure in failures.items() if not failure.of_the_batch}
            failures |= {again[at]: failure for at, failure in still.items()}
        return failures

    def _try(self, messages: Sequence[Outgoing]) -> dict[int, Undelivered]:
        for at, message in enumerate(messages):
            while not self._queue(at, message):
                if self._errors and self._errors[min(self._errors)][0].code() == KafkaError._MSG_TIMED_OUT:
                    # The rest would only wait as long again, a queueful at a time.
                    failures = self._drain()
                    return failures | dict.fromkeys(range(at, len(messages)), failures[min(failures)])
        return self._drain()

    def _queue(self, number: int, message: Outgoing) -> bool:
        """False, after a short wait, if there was no room."""
        if self._producer is None:
            settings = self._config.client(self._settings) | {"error_cb": self._on_error}
            self._producer = self._config.connect(Producer, settings)
        report = partial(self._on_delivery, number, message.topic)
        try:
            self._producer.produce(
                message.topic,
                message.value,
                message.key,
                partition=message.partition,
                timestamp=message.timestamp_ms,
                headers=dict(message.headers),
                on_delivery=report,
            )
        except BufferError:
            self._serve(0.05)
            return False
        except KafkaException as error:
            report(error.args[0], None)
        return True

    def _serve(self, seconds: float) -> int:
        """Take the brokers' answers, and return how many are still to come."""
        try:
            return self._producer.flush(seconds) if self._producer is not None else 0
        except KafkaException as error:
            # The client raises a fatal error here, and then fails each message that it holds.
            self._client_error = error.args[0]
            return 1

    def _drain(self) -> dict[int, Undelivered]:
        while self._serve(0.5):
            pass
        errors, self._errors = self._errors, {}
        failures = {at: self._failure(error, topic) for at, (error, topic) in errors.items()}
        if not all(failure.of_the_batch for failure in failures.values()):
            self._producer = None
        self._client_error = None
        return failures

    def _failure(self, error: KafkaError, topic: str) -> Undelivered:
        reason, codes = error.str(), {error.code()}
        if error.code() < 0 and self._client_error is not None:
            reason += f" ({self._client_error.str()})"
            codes.add(self._client_error.code())
        if codes & _OF_ACCESS:
            reason += f"; grant this user Write on the topic {topic}"
        elif error.code() == KafkaError.MSG_SIZE_TOO_LARGE:
            reason += f"; raise max.message.bytes of the topic {topic}"
        return Undelivered(reason, error.code() in _OF_THE_BATCH, error.code() == KafkaError._MSG_TIMED_OUT)

    def _on_delivery(self, number: int, topic: str, error: KafkaError | None, _: Message | None) -> None:
        if error is not None:
            self._errors[number] = (error, topic)

    def _on_error(self, error: KafkaError) -> None:
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self._client_error = error
