"""A refused message is kept, and counts at most once however it comes again."""

import json
import random

import pytest
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from quantband.kafka.config import KafkaConfig
from quantband.kafka.dead_letters.reading import read_letters
from quantband.kafka.dead_letters.replay import replay_letters
from quantband.store.keys import LEDGER_KINDS
from quantband.store.letters import LetterLedger
from quantband.store.upkeep.backup import export_lines, import_lines
from tests.support.processes import run
from tests.support.streams import totals
from tests.support.waiting import wait_until

ONE = b'{"value": 1}'
MAPPED = "inputs: {mapping: {value: took}}"


@pytest.fixture
def config(kafka_settings, topic):
    names = ("kafka_group", "kafka_dead_letter_topic")
    return KafkaConfig(kafka_settings["kafka_bootstrap"], (topic,), *(kafka_settings[name] for name in names))


@pytest.fixture
def mended(tmp_path):
    """A configuration that reads the messages of `unmapped`."""
    (path := tmp_path / "mended.yaml").write_text(MAPPED)
    return path


def unmapped(padding=""):
    return "a", json.dumps({"took": 1, "padding": padding}).encode()


def ledger_of(store):
    return LetterLedger(store.connection, store.keys)


def wait_until_read(kafka, topic, config):
    """Until the workers have stored all that the topic has now."""
    size = len(kafka.read(topic))
    wait_until(lambda: kafka.committed(config.group, topic) == size, every=0.2)


def largest_message(kafka, topic, new=None):
    if new:
        entry = ConfigEntry("max.message.bytes", str(new), incremental_operation=AlterConfigOpType.SET)
        wanted = ConfigResource("topic", topic, incremental_configs=[entry])
        kafka.admin.incremental_alter_configs([wanted])[wanted].result(60)
        wait_until(lambda: largest_message(kafka, topic) == new)
    (answer,) = kafka.admin.describe_configs([ConfigResource("topic", topic)]).values()
    return int(answer.result(60)["max.message.bytes"].value)


def test_a_dead_letter_topic_that_refuses_everything_stalls_nothing(real_kafka, topic, serve):
    closed = real_kafka.new_topic(1, **{"max.message.bytes": "10"})
    real_kafka.send(topic, [("a", b"{"), ("a", b'{"value": 1}')] * 50)
    service = serve(kafka_dead_letter_topic=closed)
    wait_until(lambda: service.count("a") == 50)
    assert service.metric("quantband_dead_letters_total", outcome="failed") == 50
    assert "dead letters for" in service.log


def test_dead_letters_are_read_and_replayed_once(real_kafka, topic, serve, kafka_settings):
    both = b'[{"series": "a", "value": 2}, {"series": "b", "value": 2}]'
    assert run("dead-letters", "read", **kafka_settings).stdout == ""
    real_kafka.send(
        topic, [("a", b'{"value": 1}'), ("b", b'{"value": 1}'), (None, both), ("c", b"{\xff")], partition=0
    )
    limited = serve(max_series=1)
    wait_until(lambda: limited.count("a") == 2)
    limited.stop()

    letters = [json.loads(line) for line in run("dead-letters", "read", **kafka_settings).stdout.splitlines()]
    found = [
        (letter["offset"], letter["reason"], letter["accepted"])
        for letter in sorted(letters, key=lambda x: x["offset"])
    ]
    assert found == [(1, "series_limit", 0), (2, "series_limit", 1), (3, "not_json", 0)]
    assert {letter.get("value_base64") for letter in letters} == {None, "e/8="}
    replays = [
        run("dead-letters", "replay", "--reason", "series_limit", **kafka_settings).stdout for _ in range(2)
    ]
    assert replays[0].startswith("Replayed 1 messages.\nLeft 1 ")
    assert replays[1] == "Replayed 0 messages.\n"
    service = serve()
    wait_until(lambda: service.count("b"))
    assert (service.count("a"), service.count("b")) == (2, 1)


def test_a_letter_that_cannot_be_sent_holds_back_no_other_and_goes_later(
    real_kafka, topic, serve, store, config, mended
):
    noise, compressible = random.Random(0).randbytes(20_000).hex(), "x" * 200_000
    real_kafka.send(topic, [unmapped(), unmapped(noise), unmapped(compressible), unmapped()], partition=0)
    first = serve()
    wait_until_read(real_kafka, topic, config)
    first.stop()
    largest_message(real_kafka, topic, 10_000)
    replays = [replay_letters(config, "no_value", ledger_of(store)) for _ in range(2)]
    assert [(own.sent, own.unsent.total()) for own in replays] == [(3, 1), (0, 1)]
    assert "raise max.message.bytes" in next(iter(replays[1].unsent))
    largest_message(real_kafka, topic, 1_000_000)
    assert [replay_letters(config, "no_value", ledger_of(store)).sent for _ in range(2)] == [1, 0]
    service = serve(config=mended)
    wait_until_read(real_kafka, topic, config)
    assert service.count("a") == 4


def test_a_replay_that_has_lost_its_progress_doubles_nothing(
    real_kafka, topic, serve, store, make_store, config, mended
):
    def expire_the_group():
        (deleted,) = real_kafka.admin.delete_consumer_groups([f"{config.group}.replay.no_value"]).values()
        deleted.result(60)

    real_kafka.send(topic, [unmapped()] * 5)
    first = serve()
    wait_until_read(real_kafka, topic, config)
    first.stop()
    assert replay_letters(config, "no_value", ledger_of(store)).sent == 5
    expire_the_group()
    import_lines(restored := make_store(prefix="restored"), list(export_lines(store)))
    assert replay_letters(config, "no_value", ledger_of(restored)).sent == 0
    expire_the_group()
    assert replay_letters(config, "no_value").sent == 5
    service = serve(config=mended)
    wait_until_read(real_kafka, topic, config)
    assert (service.count("a"), totals(store)["skipped:replayed"]) == (5, 5)


def test_a_message_that_was_accepted_after_its_letter_was_written_is_not_counted_by_a_replay(
    real_kafka, topic, serve, store, redis_server, config, mended
):
    first = serve()
    wait_until(lambda: first.partitions() == 4)
    # These keys are enough for all that comes before the append.
    allowed = [f"~*:{kind}" for kind in ("marks", "{shared}:*", *LEDGER_KINDS)]
    redis_server.client.execute_command("ACL", "SETUSER", "default", "resetkeys", *allowed)
    try:
        real_kafka.send(topic, [unmapped()] * 5)
        wait_until(lambda: len(list(read_letters(config))) == 5)
        wait_until(lambda: first.metric("quantband_worker_resyncs_total") >= 3)
        first.kill()
    finally:
        redis_server.client.execute_command("ACL", "SETUSER", "default", "allkeys")
    assert len(real_kafka.read(config.dead_letter_topic)) == 5
    service = serve(config=mended)
    wait_until(lambda: service.count("a") == 5)
    assert replay_letters(config, "no_value").sent == 5
    wait_until_read(real_kafka, topic, config)
    assert service.count("a") == 5


def test_a_full_redis_does_not_multiply_the_letters(real_kafka, topic, serve, start_redis, config):
    server = start_redis()
    service = serve(redis_url=server.url)
    wait_until(lambda: service.partitions() == 4)
    server.client.config_set("maxmemory", 1)
    real_kafka.send(topic, [("a", b"{"), ("a", ONE)] * 50)
    wait_until(lambda: server.client.info("errorstats").get("errorstat_OOM", {}).get("count", 0) >= 5)
    server.client.config_set("maxmemory", 0)
    wait_until(lambda: service.count("a") == 50)
    assert len(real_kafka.read(config.dead_letter_topic)) == 50


def test_the_topic_is_made_as_large_as_the_cluster_allows_and_a_refusal_is_logged(own_kafka, topic, serve):
    name = f"capped-{8 << 20}-{topic}"
    own_kafka.send(topic, [("a", b"{")])
    service = serve(kafka_dead_letter_topic=name)
    wait_until(lambda: service.metric("quantband_dead_letters_total", outcome="sent") == 1)
    assert largest_message(own_kafka, name) == 8 << 20
    assert f"this cluster allows {8 << 20} bytes at most" in service.log
