"""The fast paths give just what the general parsers do, and do take the messages that they are for."""

import itertools
import json
import random

import numpy as np
import pytest
from opentelemetry.proto.trace.v1.trace_pb2 import TracesData

from quantband.config.inputs import InputsConfig
from quantband.formats.bulk.shapes import joined
from quantband.formats.bulk.wire import surely_sound
from quantband.formats.decoded import Decoded
from quantband.formats.otlp.parsing import strictly
from quantband.formats.source import Source
from tests.formats import agreement
from tests.formats.agreement import KEYS, MAPPING, NUMBERS, SETTINGS, SPAN_LABELS, SPANS, Comparison, T
from tests.formats.support import MESSAGES, NOW, as_bytes, decode, lost, rows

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


@pytest.mark.parametrize(
    ("messages", "inputs"),
    [
        (NATIVE, {}),
        (INFLUX, {}),
        (STATSD, {}),
        (STATSD, {"format": "dogstatsd"}),
        (MAPPED, {"mapping": MAPPING | {"unit": "ms"}}),
        ([{"took.ms": 1, "http.code": 2}], {"mapping": MAPPING}),
        ([{"series": "a", "value": 1, "failed": flag, "unit": "s"} for flag in (True, False)], {}),
        ([{"took": {"ms": 1}, "status": status} for status in (200, 503)], {"mapping": MAPPING}),
        ([{"series": "a", "value": 1, "sample_rate": rate} for rate in (0.1, 1)], {}),
        ([{"took": {"ms": 1}, "rate": 0.1}], {"mapping": MAPPING | {"sample_rate": "rate"}}),
        (SPANS[:3], {}),
        (SPANS[:3], SPAN_LABELS),
    ],
)
def test_the_general_parser_reads_each_shape_once_at_most(monkeypatch, messages, inputs):
    Comparison(**inputs).check(list(map(as_bytes, messages)) * 2, [b"key"] * 2 * len(messages))
    read, calls = Source.read, []
    monkeypatch.setattr(Source, "read", lambda *arguments: calls.append(read(*arguments)))
    decoded = decode(*messages * 100, key=b"key", **inputs)
    assert (len(set(decoded.observations.messages.tolist())), decoded.rejects) == (100 * len(messages), [])
    assert len(calls) <= len(messages)


@pytest.mark.parametrize("inputs", [*SETTINGS, {"precision": 10**6}], ids=json.dumps)
def test_a_batch_reads_every_spelling_and_damage_as_the_plain_parsers_do(inputs):
    rng, comparison = random.Random(json.dumps(inputs)), Comparison(**inputs)
    samples = list(map(as_bytes, [*NATIVE, *INFLUX, *STATSD, *MAPPED, *ODD, *MESSAGES]))
    # A unit that goes astray shows only in a small batch, where no other message gives it rightly.
    batches = [agreement.written(rng, count) for count in [600, *[5] * 60]]
    for messages in [samples, [agreement.damaged(rng, own) for own in samples * 4], *batches]:
        comparison.check(messages, rng.choices(KEYS, k=len(messages)))


@pytest.mark.parametrize("inputs", [{}, SPAN_LABELS | {"format": "otlp-traces"}], ids=json.dumps)
def test_damaged_spans_are_read_as_the_plain_parser_does(inputs):
    rng = random.Random(1)
    cut = [SPANS[1][:end] for end in range(1024, len(SPANS[1]), 37)]
    messages = [*SPANS, *cut, *(agreement.damaged(rng, rng.choice(SPANS[:4])) for _ in range(300))]
    Comparison(**inputs).check(messages, [None] * len(messages))


def test_spans_that_are_surely_sound_are_so_to_protobuf():
    rng, deep, negative = random.Random(2), TracesData.FromString(SPANS[0]), TracesData.FromString(SPANS[0])
    negative.resource_spans[0].resource.attributes.add(key="n").value.int_value = -1
    value = deep.resource_spans[0].resource.attributes.add(key="deep").value
    for _ in range(60):
        value = value.array_value.values.add()
    plain = [*SPANS[:5], negative.SerializeToString()]
    long_varints = [SPANS[0] + b"\x10" + b"\xff" * size + b"\x7f" for size in range(8, 12)]
    messages = [*plain, deep.SerializeToString(), *long_varints]
    for _ in range(20_000):
        changed = bytearray(rng.choice(plain))
        changed[rng.randrange(len(changed))] = rng.choice([rng.randrange(256), rng.randrange(24)])
        messages.append(bytes(changed))
    sure = surely_sound(*joined(messages), TracesData)
    parsed = np.array([strictly(own, TracesData) is not None for own in messages])
    assert sure[: len(plain)].all()
    assert parsed[sure].all()
    assert min(sure.sum(), (~parsed).sum()) > 2000


@pytest.mark.parametrize("date", agreement.DATES)
def test_a_batch_with_one_spelling_of_time_throughout(date):
    messages = [as_bytes({"series": "a", "value": n, "timestamp": date}) for n in range(3)]
    Comparison().check(messages, [None] * 3)


def test_quoted_times_and_covariates_count_in_a_large_batch():
    point = {"series": "a", "value": 1, "timestamp": "2026-12-20T11:00:00+01:00", "covariate": "12.5"}
    decoded = decode(*[point, point | {"timestamp": "2099-01-01T00:00:00Z"}] * 50)
    assert rows(decoded) == [("a", 1, 1_797_760_800)] * 50
    assert decoded.observations.covariates.tolist() == [12.5] * 50
    assert lost(decoded.rejects) == {"future_timestamp": 50}


def test_the_ids_in_a_tracestate_make_no_shapes():
    decoder = InputsConfig().decoder()
    message = agreement.spans(*({"traceState": f"ot=th:c;rv:{n**9:014x}"} for n in range(16)))
    found = decoder.decode([message], [None], [NOW], now=NOW).observations
    assert (found.weights.tolist(), len(decoder._naming.shapes)) == ([4] * 16, len(found.names))


def test_a_value_that_is_refused_gives_its_series_no_unit():
    refused, native = {"took": {"ms": 1}, "at": NOW + 1000}, {"series": "web", "value": 2}
    found = decode(refused, native, mapping=MAPPING | {"unit": "s"}).observations
    assert (found.names, found.units) == (["web"], {})


@pytest.mark.parametrize("copies", [1, 100])
def test_messages_that_are_left_out_take_their_units_with_them(copies):
    seconds = {"took": {"ms": 1}, "at": NOW}
    messages, mapping = ["web:1|g", "web:2|ms", seconds, "db:3|ms"], MAPPING | {"unit": "s"}
    parts = [decode(*[message] * copies, mapping=mapping) for message in messages]
    whole = decode(*(message for message in messages for _ in range(copies)), mapping=mapping)
    for keep in itertools.product([False, True], repeat=len(messages)):
        wanted = decode(*itertools.compress(messages, keep), mapping=mapping).observations.units
        for decoded in whole, Decoded.join(parts, [copies] * len(parts)):
            assert decoded.select(np.repeat(keep, copies)).observations.units == wanted
