"""Values inside something else: a string, a frame, Avro, or a duration's unit."""

import json
from functools import reduce

import pytest

from quantband.formats.reasons import Unusable
from quantband.formats.wrapped.avro import AvroReader
from tests.formats.avro import AVRO_MESSAGES, READER, body_of, timing
from tests.formats.support import as_bytes, decode, framed, lost, values

MAPPED = {"mapping": {"value": "message.took", "name": "a", "labels": {"path": "message.path"}}}


def nested(depth):
    return "[" * depth + "1" + "]" * depth


def test_a_mapping_goes_on_inside_a_string():
    lines = ['{"took": 5, "path": "/"}\n', "plain text", '{"took": ']
    decoded = decode(*({"message": line} for line in lines), **MAPPED)
    assert (values(decoded), lost(decoded.rejects)) == ([('a{path="/"}', 5)], {"no_value": 2})


@pytest.mark.parametrize(
    ("name", "unit", "text", "expected", "noted"),
    [
        ("a", None, "1.93ms", 1.93, "ms"),
        ("a", None, "1m2s", 62_000, "ms"),
        ("a", None, "250µs", 0.25, "ms"),
        ("a", None, "PT0.5S", 500, "ms"),
        ("a_seconds", None, "1.5ms", 0.0015, "s"),
        ("a_seconds", "us", "2ms", 2000, "µs"),
        ("a", "s", "3.001, 0.048", 3.049, "s"),
        ("a", "s", "0.500, - : 0.250", 0.75, "s"),
    ],
)
def test_durations_and_nginx_s_attempts_are_numbers(name, unit, text, expected, noted):
    decoded = decode({"took": text}, mapping={"value": "took", "name": name, "unit": unit})
    assert (values(decoded), list(decoded.observations.units.values())) == (
        [(name, expected)],
        [noted],
    )


@pytest.mark.parametrize(
    ("text", "rejects", "skips"),
    [
        ("-", {}, {"not_a_sample": 1}),
        ("-, -", {}, {"not_a_sample": 1}),
        ("5m", {"not_a_number": 1}, {}),
        ("502, 200", {"not_a_number": 1}, {}),
        ("12 parsecs", {"not_a_number": 1}, {}),
    ],
)
def test_what_only_looks_like_one_is_not_guessed_at(text, rejects, skips):
    decoded = decode({"series": "a", "value": text})
    assert (values(decoded), lost(decoded.rejects), lost(decoded.skipped)) == ([], rejects, skips)


@pytest.mark.parametrize(
    ("message", "inputs"),
    [
        (framed(as_bytes(f'{{"value": 1, "x": {nested(40)}}}')), {}),
        ({"log": f'{{"value": 1, "x": {nested(31)}}}'}, {}),
        ({"message": f'{{"took": 1, "x": {nested(40)}}}'}, MAPPED),
    ],
)
def test_the_limit_on_nesting_holds_inside(message, inputs):
    assert lost(decode(message, key=b"a", **inputs).rejects) == {"too_deep": 1}


def test_avro_without_a_registry_names_the_setting():
    (reject,) = decode(framed(AVRO_MESSAGES[0])).rejects
    assert (reject.reason, "QUANTBAND_SCHEMA_REGISTRY_URL" in reject.detail) == ("unknown_format", True)


def test_avro_reads_as_its_json_would():
    assert [READER.read(body) for body in AVRO_MESSAGES] == [timing(1.5, [timing(None)]), timing(12.25)]


def test_avro_that_is_too_deep_too_long_or_endless_is_refused():
    deep = reduce(lambda inner, _: timing(1.0, [inner]), range(20), timing(1.0))
    nulls = AvroReader(json.dumps({"type": "array", "items": "null"}), [], 32)
    for reader, body, reason in (
        (READER, body_of(deep), "too_deep"),
        (READER, AVRO_MESSAGES[0] + b"\0", "malformed"),
        (nulls, b"\xfe" + b"\xff" * 7 + b"\x01", "malformed"),
    ):
        with pytest.raises(Unusable) as refusal:
            reader.read(body)
        assert refusal.value.reason == reason
