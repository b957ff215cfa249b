"""Producing to Kafka, with an answer as to whether it arrived."""

from collections.abc import Mapping
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from quantband.kafka.config import KafkaConfig, KafkaUnavailable, cause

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


class Sender:
    """Keeps each key's messages in order. Its memory is bounded: `send` waits when the queue is full."""

    def __init__(self, config: KafkaConfig, settings: Mapping[str, Any] | None = None) -> None:
        self._bootstrap = config.bootstrap
        self._failures = 0
        self._reason = self._connection_error = ""
        callbacks = {"on_delivery": self._on_delivery, "error_cb": self._on_error}
        self._producer = Producer(config.client({**_DEFAULTS, **(settings or {})}) | callbacks)

    def send(
        self,
        topic: str,
        value: bytes,
        key: bytes | str | None = None,
        *,
        headers: Mapping[str, str] | None = None,
        timestamp_ms: int = 0,
    ) -> None:
        """Queue a message. Raises KafkaUnavailable if the queue is full and messages are failing."""
        extra: dict[str, Any] = {"headers": dict(headers)} if headers else {}
        while True:
            try:
                self._producer.produce(topic, value, key, timestamp=timestamp_ms, **extra)
            except BufferError:
                self._producer.poll(0.05)
                if not self._failures:
                    continue
                self.flush()
            except KafkaException as error:
                self._failures, self._reason = self._failures + 1, cause(error)
            return

    def flush(self) -> None:
        """Wait until the brokers have everything, or raise Undelivered."""
        while self._producer.flush(0.5):
            pass
        failures, self._failures = self._failures, 0
        reason, self._connection_error = self._connection_error, ""
        if failures:
            why = f"{self._reason} ({reason})" if reason else self._reason
            raise Undelivered(f"Kafka at {self._bootstrap} did not take {failures} messages: {why}", failures)

    def _on_delivery(self, error: KafkaError | None, _: Message) -> None:
        if error is not None:
            self._failures, self._reason = self._failures + 1, error.str()

    def _on_error(self, error: KafkaError) -> None:
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self._connection_error = error.str()


class Undelivered(KafkaUnavailable):
    """Some of the messages since the last flush did not arrive."""

    def __init__(self, message: str, count: int) -> None:
        super().__init__(message)
        self.count = count
