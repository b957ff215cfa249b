"""Compose's broker settings, on Apache Kafka itself."""

import subprocess

import pytest

from tests.deploy.compose import SERVICES
from tests.deploy.containers import Machine, localised
from tests.support.apache_kafka import NoApacheKafka, java_command
from tests.support.brokers import Broker
from tests.support.waiting import free_port, wait_until


@pytest.mark.long
def test_the_broker_starts_and_makes_a_topic_at_first_use(tmp_path):
    try:
        java = java_command()
    except NoApacheKafka as reason:
        pytest.skip(str(reason))
    ports = {port: free_port() for port in ("19092", "19093", "9092")}
    places = {"://:": "://127.0.0.1:", "kafka:": "127.0.0.1:", "/var/lib/kafka": tmp_path}
    places |= {f":{there}": f":{here}" for there, here in ports.items()}
    # The image turns KAFKA_LOG_DIRS into log.dirs.
    properties = tmp_path / "server.properties"
    properties.write_text(
        "".join(
            f"{name.removeprefix('KAFKA_').lower().replace('_', '.')}={localised(value, places)}\n"
            for name, value in SERVICES["kafka"]["environment"].items()
        )
    )
    subprocess.run([*java, "kafka.tools.StorageTool", "format", "-t", "Q" * 22, "-c", properties], check=True)
    with Machine(tmp_path) as machine:
        server = machine.start([*java, "kafka.Kafka", properties], ports["9092"])
        wait_until(lambda: "Kafka Server started" in server.log.read_text(), 180, what=server.log.read_text)
        host, containers = (Broker(f"127.0.0.1:{ports[port]}") for port in ("9092", "19092"))
        host.send("metrics", [(b"a", b"1")])
        assert containers.partitions("metrics") == 6
        assert [message.value() for message in containers.read("metrics")] == [b"1"]
