"""A bad setting is one line that names it."""

import os

import pytest

from quantband.config.errors import SetupError
from quantband.config.settings import load_settings, misspelt


@pytest.fixture
def load(monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith("QUANTBAND_")]:
        monkeypatch.delenv(name)

    def load(yaml=None, **variables):
        if yaml is not None:
            (tmp_path / "config.yaml").write_text(yaml)
            variables["CONFIG"] = str(tmp_path / "config.yaml")
        for name, value in variables.items():
            monkeypatch.setenv(f"QUANTBAND_{name}", value)
        return load_settings()

    return load


def test_the_defaults(load):
    settings = load(REDIS_URL="", PORT="tcp://127.0.0.1:8000")
    assert (settings.host, settings.port, settings.window, settings.redis_url) == (
        "127.0.0.1",
        None,
        300,
        None,
    )
    assert (settings.kafka_bootstrap, settings.kafka_topics, settings.kafka_group) == (
        None,
        ("metrics",),
        "quantband",
    )


def test_kafka_options_come_from_the_file_and_the_environment(load):
    settings = load(
        "kafka: {session.timeout.ms: 7000, check.crcs: true, sasl.password: old}",
        KAFKA_BOOTSTRAP="localhost:9092",
        KAFKA_TOPICS="a, b",
        KAFKA_OPTION_SASL_PASSWORD="new-secret",
        REDIS_URL="redis://:p%40ss@localhost",
        READ_TOKEN="r1,r2",
        ADMIN_TOKEN="a1",
    )
    consumer = settings.kafka().consumer()
    assert [consumer[key] for key in ("session.timeout.ms", "check.crcs", "sasl.password")] == [
        "7000",
        "true",
        "new-secret",
    ]
    assert settings.kafka().topics == ("a", "b")
    assert settings.secrets() == {"new-secret", "p%40ss", "p@ss", "r1", "r2", "a1"}
    assert not any(secret in repr(settings) + repr(settings.kafka()) for secret in settings.secrets())


KAFKA = {"KAFKA_BOOTSTRAP": "localhost:9092"}


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"WINDOW": "soon"}, "QUANTBAND_WINDOW: 'soon' is not a duration"),
        ({"WINDOW": "0"}, "QUANTBAND_WINDOW"),
        ({"KAFKA_LINGER": "0"}, "QUANTBAND_KAFKA_LINGER"),
        ({"MAX_SERIES": "-1"}, "QUANTBAND_MAX_SERIES"),
        ({"MAX_BODY_SIZE": "big"}, "QUANTBAND_MAX_BODY_SIZE"),
        ({"REDIS_URL": "localhost:6379"}, "QUANTBAND_REDIS_URL: it must begin with"),
        ({"REDIS_URL": "redis://:hunter22/x@localhost"}, "percent-encode"),
        ({"REDIS_URL": "redis://:hunter22@localhost:port"}, "QUANTBAND_REDIS_URL"),
        ({"REDIS_URL": "redis://:hunter22@localhost?nonsense=1"}, "QUANTBAND_REDIS_URL"),
        ({"REDIS_URL": "redis+sentinel://:hunter22@localhost"}, "QUANTBAND_REDIS_URL"),
        ({"REDIS_PREFIX": "{a}"}, "QUANTBAND_REDIS_PREFIX"),
        ({"KAFKA_TOPICS": "a b"}, "QUANTBAND_KAFKA_TOPICS: 'a b' is not a topic"),
        ({"KAFKA_TOPICS": "^.*"} | KAFKA, "dead-letter topic"),
        ({"KAFKA_OPTION_SASL_PASWORD": "hunter22"} | KAFKA, "sasl.pasword"),
        ({"yaml": "kafka: {enable.auto.commit: true}"} | KAFKA, "enable.auto.commit cannot be set"),
        ({"yaml": 'kafka:\n  sasl.password: "hunter22'}, "not valid YAML at line 2"),
        ({"yaml": "kafak: {sasl.password: hunter22}"}, "kafak: there is no such key"),
        ({"yaml": "rules:\n\t- name: a"}, "line 2 has a tab at column 1"),
        ({"yaml": "inputs:\n\xa0\xa0format: auto"}, "line 2 has a non-breaking space"),
        ({"yaml": "default_rule:\xa0false"}, "line 1 has a non-breaking space"),
        ({"SCHEMA_REGISTRY_URL": "user:hunter22@registry"}, "starts with http:// or https://"),
        ({"yaml": "- a"}, "must be a mapping"),
        ({"CONFIG": "missing.yaml"}, "cannot read the configuration file missing.yaml"),
    ],
)
def test_a_bad_setting_is_named_and_no_secret_is(load, given, words):
    with pytest.raises(SetupError) as raised:
        load(**given)
    assert words in str(raised.value)
    assert "\n" not in str(raised.value)
    assert "hunter22" not in str(raised.value)


def test_a_near_miss_is_pointed_out(load):
    load(REDIS_URI="redis://localhost", TEST_DATA="x", KAFKA_OPTION_ACKS="1")
    assert misspelt() == {"QUANTBAND_REDIS_URI": "QUANTBAND_REDIS_URL"}
