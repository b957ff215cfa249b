"""The fast paths give just what the general parsers do, and do take the messages that they are for."""

import json
import random

import numpy as np
import pytest

from quantband.formats import bulk
from quantband.formats.source import Source
from tests.formats.support import MESSAGES, NOW, as_bytes, decode, otlp_spans, protobuf, rows

T = int(NOW) - 100
NUMBERS = ["0", "7", "12.5", "0.001", "148.41315910257660", "1e3", "2.5E-7", "9007199254740993", "1" * 25]
NATIVE = [
    *(f'{{"series":"a","value":{number}}}' for number in [*NUMBERS, "-3.25"]),
    f'{{"series": "a", "labels": {{"pod": "p\\"1", "value": 5}}, "value": 1.5, "timestamp": {T}.1234567}}',
    f'{{"covariate":-2,"timestamp":{T}123456789,"value":3,"series":"é{{b=\\"c\\"}}"}}',
    f'{{"value":4,"timestamp":{T}123}}',
    '{"series":"a","value":4,"timestamp":"2026-12-20T10:00:00.123456789+01:00","id":[1,{"b":2}]}',
]
INFLUX = [
    *(f"cpu,host=a usage={number} {T}123456789" for number in [*NUMBERS, "-3.25", ".5", "5."]),
    f"cpu,host=a\\ b,zone=é idle=1i,value=2u,user=-3i {T}\r\ncpu idle=4\n",
]
STATSD = [
    *(f"db.query:{number}|ms|@0.1|#pod:a,canary|T{T}" for number in NUMBERS),
    "db.query,pod=a:1:2.5:3|d\nload:0|g\n",
]
MAPPING = {"value": "took.ms", "series": "m", "name": "web", "time": "at", "labels": {"code": "http.code"}}
MAPPED = [
    {"took": {"ms": 5, "db": 1}, "at": T, "http": {"code": 200}, "path": "/a"},
    {"took": {"ms": "0.25"}, "m": "api", "at": "2026-12-20T10:00:00Z", "http": {"code": "5xx"}},
    {"took": {"ms": 1.5}, "at": "20/Dec/2026:10:00:00 +0000"},
]
ODD = [
    *("a:1|ms:2|ms", "a:-5|g", "a:0|g\na:-5|g", "a:1|c", "a:1|ms\nb:1|c", "a,b=c:5|d x=7", "a:1|ms|T1|T"),
    *("m count=1,sum=2", 'm a=1,b="x"', "m a=1e999", "m a=1 -5", "m,metric_type=counter a=1", "m a=-1u"),
    *(
        f'{{"series":"a","value":{number}}}'
        for number in ["01", "1.", ".5", "-", "1e", "1e999", "1,1", '"2"']
    ),
    '{"series":"a","value":1,"value":2}',
    '{"series":"a","value":1}\n{"series":"b","value":2}',
    '{"series":"a","value":1}{"series":"b","value":2}',
    '{"series":"a","value":1 2}',
    '{"series":"a","value":1,"timestamp":1e999}',
    '{"series":"a","value":1,"covariate":1e999}',
    '{"series":"a","value":1,"x":' + "[" * 40 + "]" * 40 + "}",
    {"took.ms": 7, "took": {"ms": 5}},
    {"took": '{"ms":5}'},
    {"took": {"ms": "1.5s"}, "http": {"code": True}},
    {"took": {"ms": 5}, "at": "soon"},
]


def spans(*changes):
    document = otlp_spans("shop", *((f"GET /{n % 3}", T * 10**9, T * 10**9 + n * 999) for n in range(30)))
    for span, change in zip(document["resourceSpans"][0]["scopeSpans"][0]["spans"], changes, strict=False):
        span.update(change)
    return protobuf(document)


def attributes(**pairs):
    return {"attributes": [{"key": key, "value": {"intValue": value}} for key, value in pairs.items()]}


SPANS = [spans(), spans({"kind": 3}, {"status": {"code": 2}}, attributes(id=5, code=200)) * 2]
SPAN_LABELS = {"span_labels": {"code": "code", "result": "otel.status_code"}}


def assert_agree(monkeypatch, messages, **inputs):
    fast = decode(*messages, key=b"key", **inputs)
    with monkeypatch.context() as patch:
        patch.setattr(bulk, "read", lambda payloads, *_: (None, range(len(payloads))))
        general = decode(*messages, key=b"key", **inputs)
    assert rows(fast) == rows(general)
    np.testing.assert_equal(fast.observations.covariates, general.observations.covariates)
    assert fast.observations.messages.tolist() == general.observations.messages.tolist()
    assert fast.observations.units == general.observations.units
    assert (fast.rejects, fast.skipped) == (general.rejects, general.skipped)


@pytest.mark.parametrize(
    ("messages", "inputs"),
    [
        (NATIVE, {}),
        (INFLUX, {}),
        (STATSD, {}),
        (STATSD, {"format": "dogstatsd"}),
        (MAPPED, {"mapping": MAPPING | {"unit": "ms"}}),
        ([{"took.ms": 1, "http.code": 2}], {"mapping": MAPPING}),
        (SPANS, {}),
        (SPANS, SPAN_LABELS),
    ],
)
def test_the_general_parser_reads_each_shape_once_at_most(monkeypatch, messages, inputs):
    assert_agree(monkeypatch, messages * 100, **inputs)
    read, calls = Source.read, []
    monkeypatch.setattr(Source, "read", lambda *arguments: calls.append(read(*arguments)))
    decoded = decode(*messages * 100, key=b"key", **inputs)
    assert (len(set(decoded.observations.messages.tolist())), decoded.rejects) == (100 * len(messages), [])
    assert len(calls) <= len(messages)


def mutated(rng, message):
    data, at = as_bytes(message), rng.randrange(len(as_bytes(message)) + 1)
    noise = rng.choice([b"", *(bytes([byte]) for byte in b'"\\,:|= \n\r{}[.-#T0e\0'), b"1e999", b"null"])
    return data[:at] + noise + data[at + rng.choice([0, 0, 1, 3]) :]


@pytest.mark.parametrize(
    "inputs",
    [
        {},
        {"mapping": MAPPING},
        {"drop": ["cpu.idle"]},
        *({"format": f} for f in ("native", "influx", "statsd")),
    ],
    ids=json.dumps,
)
def test_odd_and_damaged_messages_among_good_ones_are_read_alike(monkeypatch, inputs):
    rng, samples = random.Random(0), [*NATIVE, *INFLUX, *STATSD, *MAPPED, *ODD, *MESSAGES]
    messages = samples + [mutated(rng, rng.choice(samples)) for _ in range(6000)]
    assert_agree(monkeypatch, messages, **inputs)


def test_faulty_spans_are_left_to_the_parser_that_says_why(monkeypatch):
    faulty = [spans({"startTimeUnixNano": "0"}), spans({"endTimeUnixNano": "5"}), spans({"name": "x" * 5000})]
    cut = [SPANS[1][:end] for end in range(1024, len(SPANS[1]), 37)]
    assert_agree(monkeypatch, [*faulty, *SPANS, *cut], **SPAN_LABELS)


def test_any_damage_to_spans_gives_rows_or_a_reason():
    rng = random.Random(1)
    decoded = decode(*(mutated(rng, SPANS[1]) for _ in range(1000)), **SPAN_LABELS)
    heard_of = {
        *decoded.observations.messages.tolist(),
        *(r.message for r in decoded.rejects + decoded.skipped),
    }
    assert heard_of == set(range(1000))
