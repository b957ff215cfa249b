"""librdkafka's own broker, for the demo."""

from collections.abc import Iterator
from contextlib import contextmanager

from confluent_kafka import Producer


@contextmanager
def embedded_broker(topic: str | None = None) -> Iterator[str]:
    """Run a broker on loopback, inside this process, and yield its address.

    It speaks the real protocol, consumer groups included. It makes topics on first use, with four partitions,
    and keeps only the last 5 MB of each, in memory. A `topic` is made at once, so that its consumer can join
    a group, which takes seconds, before the first message.
    """
    host = Producer({"test.mock.num.brokers": 1, "log_level": 2})
    try:
        (broker,) = host.list_topics(topic, timeout=30).brokers.values()
        yield f"{broker.host}:{broker.port}"
    finally:
        host.close()
