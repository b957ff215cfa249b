"""Real servers and processes, as fixtures."""

import itertools
import os
import uuid
from pathlib import Path

import pytest
from fastapi.testclient import TestClient

from quantband.api.app import create_app
from quantband.api.context import Context
from quantband.store.store import Store, StoreOptions
from tests.support.brokers import first_available_broker
from tests.support.processes import Process
from tests.support.redis_server import RedisServer


@pytest.fixture(scope="session")
def real_data():
    """The folder of public traces."""
    if not os.environ.get("QUANTBAND_TEST_DATA"):
        pytest.skip("QUANTBAND_TEST_DATA is unset, so the real traces are not at hand")
    return Path(os.environ["QUANTBAND_TEST_DATA"])


@pytest.fixture(scope="session")
def shared_redis(tmp_path_factory):
    server = RedisServer(tmp_path_factory.mktemp("redis")).start()
    yield server
    server.kill()


@pytest.fixture
def redis_server(shared_redis):
    """An empty Redis. A test that stops or reconfigures one takes `start_redis` instead."""
    shared_redis.client.flushall()
    return shared_redis


@pytest.fixture
def redis_url(redis_server):
    return redis_server.url


@pytest.fixture
def start_redis(tmp_path):
    """Starts a Redis of the test's own, from lines of configuration."""
    servers, numbers = [], itertools.count()

    def start(*config, sentinel=False):
        servers.append(RedisServer(tmp_path / f"redis-{next(numbers)}", *config, sentinel=sentinel))
        return servers[-1].start()

    yield start
    for server in servers:
        server.kill()


@pytest.fixture
def make_store(redis_url):
    """Makes stores on one Redis, as separate processes would; takes the fields of StoreOptions."""
    stores = []

    def make(url=redis_url, **options):
        stores.append(Store(url, StoreOptions(**options)))
        return stores[-1]

    yield make
    for store in stores:
        store.close()


@pytest.fixture
def store(make_store):
    return make_store()


@pytest.fixture
def make_client(store):
    """Makes the API in this process, with no background jobs; takes the fields of Context."""
    clients = []

    def make(**fields):
        clients.append(TestClient(create_app(Context(**{"store": store} | fields))))
        return clients[-1].__enter__()

    yield make
    for client in clients:
        client.__exit__(None, None, None)


@pytest.fixture
def client(make_client):
    return make_client()


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    with first_available_broker(tmp_path_factory.mktemp("kafka")) as broker:
        yield broker


@pytest.fixture
def real_kafka(kafka):
    """A broker with admin requests, transactions and unbounded topics."""
    if kafka.fallback_reason:
        pytest.skip(f"this needs a real Kafka, but {kafka.fallback_reason}")
    return kafka


@pytest.fixture
def own_kafka(real_kafka):
    """An Apache Kafka that the tests started, with Java at hand."""
    if real_kafka.server is None:
        pytest.skip("this needs the Apache Kafka that the tests start through Maven")
    return real_kafka


@pytest.fixture
def topic(kafka):
    """An empty topic of four partitions."""
    return kafka.new_topic()


@pytest.fixture
def kafka_settings(kafka, topic):
    """What `launch` needs to read `topic`, with a group and a dead-letter topic of the test's own."""
    return {
        "kafka_bootstrap": kafka.bootstrap,
        "kafka_topics": topic,
        "kafka_group": f"group-{uuid.uuid4().hex[:12]}",
        "kafka_dead_letter_topic": f"dead-{topic}",
    }


@pytest.fixture
def launch(tmp_path):
    """Starts `launch("serve", redis_url=…)`: keywords are settings. Call `.ready()` on it to wait."""
    processes = []

    def start(*arguments, **settings):
        processes.append(Process(tmp_path, *arguments, **{"data_dir": tmp_path / "data"} | settings))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        # pytest shows this only for a test that failed.
        print(f"--- {process.url}\n{process.log[-5000:]}")
