"""The broker that the tests use: the first of four that can be had."""

import os
import shutil
import subprocess
import uuid
from contextlib import ExitStack, contextmanager

import pytest
from confluent_kafka import Consumer, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from quantband.kafka.embedded import embedded_broker
from tests.support.apache_kafka import ApacheKafka, NoApacheKafka
from tests.support.waiting import wait_until


class Broker:
    """`server` is set when the tests own an Apache Kafka, which they may then restart."""

    def __init__(self, bootstrap, *, server=None, fallback_reason=None):
        self.bootstrap, self.server, self.fallback_reason = bootstrap, server, fallback_reason
        self.config = {"bootstrap.servers": bootstrap, "log_level": 2}
        self.admin = AdminClient(self.config | {"allow.auto.create.topics": False})

    def new_topic(self, partitions=4, name=None, **config):
        """librdkafka's broker makes a topic at first use, always with four partitions."""
        name = name or f"test-{uuid.uuid4().hex[:12]}"
        if self.fallback_reason:
            Producer(self.config).list_topics(name, timeout=30)
        else:
            self.admin.create_topics([NewTopic(name, partitions, 1, config=config)])[name].result(60)
            wait_until(lambda: self.partitions(name) == partitions)
        return name

    def delete_topic(self, name):
        self.admin.delete_topics([name])[name].result(60)
        wait_until(lambda: not self.partitions(name))

    def partitions(self, topic):
        return len(self.admin.list_topics(topic, timeout=30).topics[topic].partitions)

    def producer(self, **config):
        return Producer(self.config | {"enable.idempotence": True, "linger.ms": 20} | config)

    def send(self, topic, messages, **options):
        """Produce (key, bytes) pairs, and wait until the broker has them all."""
        failures = []
        producer = self.producer(
            on_delivery=lambda error, _: failures.append(error), **{"delivery.report.only.error": True}
        )
        # Asking first spares the producer a second's wait for the topic's metadata.
        producer.list_topics(topic, timeout=30)
        for key, value in messages:
            produce(producer, topic, value, key, **options)
        assert producer.flush(120) == 0
        assert not any(failures), failures[0]

    def read(self, topic):
        """Every message that a topic has now."""
        consumer = Consumer(self.config | {"group.id": "reader", "enable.partition.eof": True})
        left = self.partitions(topic)
        consumer.assign([TopicPartition(topic, number, 0) for number in range(left)])
        messages = []
        while left:
            message = consumer.poll(60)
            assert message is not None
            if message.error():
                left -= 1
            else:
                messages.append(message)
        consumer.close()
        return messages

    def committed(self, group, topic):
        """The sum of a group's committed offsets."""
        consumer = Consumer(self.config | {"group.id": group})
        try:
            partitions = [TopicPartition(topic, number) for number in range(self.partitions(topic))]
            return sum(max(found.offset, 0) for found in consumer.committed(partitions, timeout=30))
        except KafkaException:
            return None
        finally:
            consumer.close()


def produce(producer, *arguments, **options):
    while True:
        try:
            return producer.produce(*arguments, **options)
        except BufferError:
            producer.poll(0.05)


@contextmanager
def first_available_broker(folder):
    """An address in QUANTBAND_TEST_KAFKA; testcontainers; Apache Kafka from Maven; or librdkafka's own."""
    with ExitStack() as stack:
        if address := os.environ.get("QUANTBAND_TEST_KAFKA"):
            yield Broker(address)
        elif _docker_runs() and not _required():
            from testcontainers.kafka import KafkaContainer

            yield Broker(stack.enter_context(KafkaContainer().with_kraft()).get_bootstrap_server())
        else:
            yield _on_this_machine(folder, stack)


def _on_this_machine(folder, stack):
    try:
        if os.environ.get("QUANTBAND_TEST_MOCK_KAFKA"):
            raise NoApacheKafka("QUANTBAND_TEST_MOCK_KAFKA is set")
        server = ApacheKafka(folder)
    except NoApacheKafka as reason:
        if _required():
            pytest.fail(f"QUANTBAND_TEST_REQUIRE_KAFKA is set, but {reason}", pytrace=False)
        return Broker(stack.enter_context(embedded_broker()), fallback_reason=str(reason))
    stack.callback(lambda: server.process and server.kill())
    return Broker(server.start().bootstrap, server=server)


def _required():
    """Then no test may be skipped, and those that restart the broker need one that they own."""
    return os.environ.get("QUANTBAND_TEST_REQUIRE_KAFKA", "") not in ("", "0")


def _docker_runs():
    if not shutil.which("docker"):
        return False
    return subprocess.run(["docker", "info"], capture_output=True, timeout=60, check=False).returncode == 0
