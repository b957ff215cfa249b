"""Kafka as a managed service has it: TLS, SCRAM or IAM, ACLs, and brokers that a client cannot reach."""

import re
import socket
import time
import uuid
from pathlib import Path

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    NewTopic,
    ResourcePatternType,
    ResourceType,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

from quantband.kafka.cluster import Cluster
from quantband.kafka.config import KafkaConfig, KafkaUnavailable
from quantband.kafka.log_ends import LogEnds
from quantband.kafka.sender import Outgoing, Sender
from quantband.store.positions import Partition
from tests.support.apache_kafka import SASL_PASSWORD, SASL_USER, ApacheKafka
from tests.support.processes import run
from tests.support.waiting import wait_until

ONE = b'{"value": 1}'
DOCS = (Path(__file__).parents[2] / "docs" / "operations.md").read_text()


class User:
    """Signs in with SCRAM over TLS, and may do nothing yet."""

    def __init__(self, kafka, name=None):
        self.name, self._kafka = name or f"user-{uuid.uuid4().hex[:8]}", kafka
        scram = ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4096)
        added = UserScramCredentialUpsertion(self.name, scram, SASL_PASSWORD.encode())
        kafka.admin.alter_user_scram_credentials([added])[self.name].result(60)
        self.options = {
            "security.protocol": "SASL_SSL",
            "ssl.ca.location": str(kafka.server.certificate),
            "sasl.mechanism": "SCRAM-SHA-512",
            "sasl.username": self.name,
            "sasl.password": SASL_PASSWORD,
        }

    @property
    def settings(self):
        options = {f"kafka_option_{name.replace('.', '_')}": value for name, value in self.options.items()}
        return options | {"kafka_bootstrap": self._kafka.server.tls_bootstrap}

    def grant(self, operation, kind, name):
        """A name that ends in * is a prefix."""
        pattern = ResourcePatternType.PREFIXED if name.endswith("*") else ResourcePatternType.LITERAL
        acl = (ResourceType[kind.upper()], name.rstrip("*"), pattern, f"User:{self.name}", "*")
        acl += (AclOperation[operation.upper()], AclPermissionType.ALLOW)
        (granted,) = self._kafka.admin.create_acls([AclBinding(*acl)]).values()
        granted.result(60)
        wait_until(lambda: self._kafka.admin.describe_acls(AclBindingFilter(*acl)).result(60))

    def grant_as_documented(self, who, settings):
        rows = re.findall(
            rf"^\| {re.escape(who)} \| ([\w, ]+) \| (topic|group) `QUANTBAND_(\w+)`(?: \+ `(.+)`)?",
            DOCS,
            re.M,
        )
        assert rows
        for operations, kind, setting, ending in rows:
            for operation in operations.split(", "):
                self.grant(operation, kind, settings[setting.lower()] + ending)


@pytest.fixture
def user(own_kafka):
    return User(own_kafka)


def readiness(service):
    wait_until(lambda: service.status("/healthz"))
    return service.http.get("/readyz").text


def test_sasl_works_and_a_wrong_password_is_named_but_not_shown(own_kafka, topic, serve, tmp_path):
    config = tmp_path / "config.yaml"
    config.write_text(
        f"kafka: {{security.protocol: SASL_PLAINTEXT, sasl.mechanism: PLAIN, sasl.username: {SASL_USER}}}"
    )
    sasl = {"kafka_bootstrap": own_kafka.server.sasl_bootstrap, "config": config, "log_level": "debug"}
    own_kafka.send(topic, [("a", b'{"value": 1}'), ("a", b"{")])
    refused = serve(kafka_option_sasl_password="wrong-pw", **sasl)
    accepted = serve(kafka_option_sasl_password=SASL_PASSWORD, **sasl)
    wait_until(lambda: accepted.count("a") == 1)
    assert accepted.metric("quantband_dead_letters_total", outcome="sent") == 1
    wait_until(lambda: "Authentication failed" in refused.http.get("/readyz").text)
    assert "wrong-pw" not in refused.log + refused.http.get("/readyz").text
    assert SASL_PASSWORD not in accepted.log


def test_the_documented_acls_are_enough_over_tls_with_scram_and_a_missing_one_is_named(
    own_kafka, topic, serve, user, kafka_settings, redis_url
):
    settings = kafka_settings | user.settings | {"redis_url": redis_url}
    user.grant_as_documented("a worker", settings)
    own_kafka.send(topic, [("a", ONE), ("b", ONE)], partition=0)
    limited = serve(max_series=1, **settings)
    wait_until(lambda: limited.metric("quantband_dead_letters_total", outcome="sent") == 1)
    limited.stop()

    replay = ("dead-letters", "replay", "--reason", "series_limit")
    user.grant_as_documented("`dead-letters`", settings)
    assert run("dead-letters", "read", **settings).stdout.count("series_limit") == 1
    refused = run(*replay, **settings)
    assert f"the group {settings['kafka_group']}.replay.series_limit; grant this user Read" in refused.stderr
    user.grant_as_documented("`dead-letters replay`", settings)
    assert run(*replay, **settings).stdout == "Replayed 1 messages.\n"
    service = serve(**settings)
    wait_until(lambda: service.count("b") == 1)


def test_a_worker_that_may_not_read_or_join_says_so_until_it_may(
    own_kafka, topic, launch, user, kafka_settings, redis_url
):
    own_kafka.send(topic, [("a", ONE)])
    worker = launch("worker", redis_url=redis_url, **kafka_settings | user.settings)
    for kind, name in (("topic", topic), ("group", kafka_settings["kafka_group"])):
        wait_until(lambda kind=kind: re.search(f"{kind}.*grant this user Read", readiness(worker)), every=0.2)
        assert (worker.status("/readyz"), worker.metric("quantband_worker_up")) == (503, 0)
        user.grant("Read", kind, name)
    worker.ready()
    wait_until(lambda: own_kafka.committed(kafka_settings["kafka_group"], topic) == 1, every=0.2)


def test_a_worker_that_may_read_only_one_of_its_topics_names_the_other(
    own_kafka, topic, launch, user, kafka_settings, redis_url
):
    hidden = own_kafka.new_topic(1)
    user.grant_as_documented("a worker", kafka_settings)
    settings = kafka_settings | user.settings | {"kafka_topics": f"{topic},{hidden}"}
    worker = launch("worker", redis_url=redis_url, **settings)
    wait_until(lambda: worker.partitions() == 4 and hidden in readiness(worker), every=0.2)
    assert f"the topic {hidden}; grant this user Read" in readiness(worker)
    assert worker.status("/readyz") == 503
    user.grant("Read", "topic", hidden)
    wait_until(lambda: worker.ready().partitions() == 5, every=0.2)


def test_a_worker_whose_session_timeout_is_refused_is_not_ready(own_kafka, launch, kafka_settings, redis_url):
    worker = launch("worker", redis_url=redis_url, kafka_option_session_timeout_ms=2000, **kafka_settings)
    wait_until(lambda: "group.min.session.timeout.ms" in readiness(worker), every=0.2)
    assert (worker.status("/readyz"), worker.metric("quantband_worker_up")) == (503, 0)


def test_the_producer_of_alerts_recovers_once_its_acl_is_granted(own_kafka, topic, user):
    sender = Sender(KafkaConfig(own_kafka.server.tls_bootstrap, options=user.options))
    with pytest.raises(KafkaUnavailable, match=f"grant this user Write on the topic {topic}"):
        sender.send([Outgoing(topic, b"first")])
    user.grant_as_documented("alert delivery", {"kafka_alert_topic": topic})
    sender.send([Outgoing(topic, b"second")])
    assert [message.value() for message in own_kafka.read(topic)] == [b"second"]


def test_a_token_from_aws_s_signer_signs_a_worker_in(own_kafka, topic, serve, kafka_settings, monkeypatch):
    aws = {"ACCESS_KEY_ID": "MADEUP", "SECRET_ACCESS_KEY": "made-up", "REGION": "eu-west-1"}
    for name, value in (aws | {"EC2_METADATA_DISABLED": "true"}).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    role = User(own_kafka, "MADEUP.eu-west-1")
    role.options = {"sasl.mechanism": "AWS_MSK_IAM", "ssl.ca.location": role.options["ssl.ca.location"]}
    role.grant_as_documented("a worker", kafka_settings)
    own_kafka.send(topic, [("a", ONE), ("a", b"{")])
    service = serve(**role.settings)
    wait_until(lambda: service.count("a") == 1)
    assert service.metric("quantband_dead_letters_total", outcome="sent") == 1


def assert_no_answer_waits_for_the_silent_broker(kafka, user, topic):
    """What the worker's loop asks comes back while the question to broker 2 is still open."""
    log_ends = LogEnds(Cluster(KafkaConfig(kafka.server.tls_bootstrap, options=user.options)), time.time)
    near, far = (Partition(topic, "", number) for number in range(2))
    leaders = {near: 1, far: 2}
    assert far not in log_ends.poll(leaders)
    assert not log_ends.unreachable
    wait_until(lambda: list(log_ends.poll(leaders)) == [near] and log_ends.unreachable == {far})


@pytest.mark.long
def test_a_broker_that_the_client_cannot_reach_pauses_no_other_partition(
    own_kafka, serve, user, kafka_settings, tmp_path
):
    name = "half-in-reach"
    with socket.create_server(("127.0.0.1", 0)) as silent:
        second = ApacheKafka(tmp_path, own_kafka.server, advertised_tls=silent.getsockname()[1]).start()
        try:
            placed = NewTopic(name, 2, replica_assignment=[[1], [2]])
            own_kafka.admin.create_topics([placed])[name].result(60)
            wait_until(lambda: own_kafka.partitions(name) == 2)
            settings = kafka_settings | user.settings | {"kafka_topics": name}
            user.grant_as_documented("a worker", settings)
            assert_no_answer_waits_for_the_silent_broker(own_kafka, user, name)
            service = serve(**settings)
            wait_until(lambda: "on broker 2, which does not answer" in service.log)
            own_kafka.send(name, [("a", ONE)], partition=0)
            wait_until(lambda: service.count("a") == 1)
            resyncs, logged = service.metric("quantband_worker_resyncs_total"), len(service.log)
            # The values are spread over several of the worker's questions to the silent broker.
            for sent in range(2, 41):
                own_kafka.send(name, [("a", ONE)], partition=0)
                wait_until(lambda sent=sent: service.count("a") == sent)
                assert service.status("/readyz") == 200
                time.sleep(0.5)
            assert service.metric("quantband_worker_resyncs_total") == resyncs
            assert f"reading {name} partition" not in service.log[logged:]
        finally:
            second.kill()
            wait_until(lambda: len(own_kafka.admin.list_topics(timeout=30).brokers) == 1)
