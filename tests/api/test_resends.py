"""InfluxDB's and OTLP's clients send a body again, with no key, whenever they are in doubt."""

import gzip
import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from quantband.store.keys import BUCKETS, bucket_of
from quantband.store.quota import SeriesLimits
from quantband.store.writing import appending
from tests.formats.support import as_bytes, otlp_gauge, otlp_spans, protobuf
from tests.support.waiting import wait_until

AT = 1_700_000_000
LINES = "".join(f"s{n % 50} value={n} {AT + n % 7}\n" for n in range(200))
SPANS, GAUGE = otlp_spans("shop", ("pay", AT * 10**9, AT * 10**9 + 7)), otlp_gauge("load", [(1.0, AT)])
PROTOBUF = {"Content-Type": "application/x-protobuf"}


def stored(store):
    return store.catalog.totals()["observations"]


def count(store, name):
    return store.reader.view(name).bands("all").count


@pytest.mark.parametrize(
    ("route", "body", "headers", "values"),
    [
        ("/write", LINES.encode(), {}, 200),
        ("/api/v2/write", LINES.encode() + b"nonsense", {}, 200),
        ("/v1/traces", protobuf(SPANS), PROTOBUF, 1),
        ("/v1/traces", as_bytes(SPANS), {}, 1),
        ("/v1/metrics", protobuf(GAUGE), PROTOBUF, 1),
        ("/v1/metrics", as_bytes(GAUGE), {}, 1),
    ],
    ids=["lines", "a partial write", "spans", "spans in JSON", "gauges", "gauges in JSON"],
)
def test_a_body_counts_once_on_any_replica_and_gets_the_same_answer(
    client, make_client, make_store, store, route, body, headers, values
):
    first = client.post(route, content=body, headers=headers)
    before = store.catalog.totals()
    again = make_client(store=make_store()).post(
        route, content=gzip.compress(body), headers=headers | {"Content-Encoding": "gzip"}
    )
    assert (again.status_code, again.content) == (first.status_code, first.content)
    assert (stored(store), store.catalog.totals() - before) == (values, {"skipped:resent": values})


def test_resends_that_overtake_each_other_count_once(client, store):
    with ThreadPoolExecutor(6) as pool:
        answers = set(pool.map(lambda _: client.post("/write", content=LINES).status_code, range(12)))
    assert (answers, stored(store), count(store, "s7")) == ({204}, 200, 4)


def test_a_resend_completes_a_write_that_failed_half_way(client, store, redis_server):
    client.post("/write", content=f"s7 value=1 {AT}")
    in_the_way = store.keys.bucket(bucket_of("s7"), "recent")
    redis_server.client.set(in_the_way, "of the wrong type")
    assert client.post("/write", content=LINES).status_code == 503
    assert 1 < stored(store) < 201
    redis_server.client.delete(in_the_way)
    assert client.post("/write", content=LINES).status_code == 204
    assert (stored(store), count(store, "s7"), count(store, "s8")) == (201, 5, 4)


def test_values_with_no_timestamp_count_each_time(client, store):
    for _ in range(3):
        client.post("/write", content="bare value=1")
        client.post("/write", content=f"dated value=1 {AT}\nmixed value=1\nmixed value=2 {AT}")
        client.post("/v1/metrics", json=otlp_gauge("gauge", [(1.0, 0)]))
    assert [count(store, name) for name in ("bare", "dated", "mixed", "gauge")] == [3, 1, 4, 3]


def test_another_key_or_precision_or_the_native_route_counts_again(client, store):
    line = f"a value=1 {AT}"
    for key in "aab":
        client.post("/write", content=line, headers={"Idempotency-Key": key})
    for route in ("/write?precision=s", "/write?precision=ms", "/observations", "/observations"):
        client.post(route, content=line)
    assert stored(store) == 6


def test_a_deleted_series_can_be_sent_again_and_its_neighbours_do_not_double(client, store):
    neighbour = next(name for n in range(999) if bucket_of(name := f"n{n}") == bucket_of("a"))
    bodies = [f"a value={n} {AT}\n{neighbour} value={n} {AT}" for n in range(3)]
    for body in bodies:
        client.post("/write", content=body)
    assert client.delete("/series/a").status_code == 204
    for body in bodies * 2:
        client.post("/write", content=body)
    assert (count(store, "a"), count(store, neighbour)) == (3, 3)


def test_a_body_that_was_too_early_counts_when_its_time_has_come(make_client, store):
    name = next(name for n in range(999) if bucket_of(name := f"n{n}") == appending.COUNTING_BUCKET)
    early, later = make_client(clock=lambda: AT - 900.5), make_client(clock=lambda: AT + 0.5)
    early.post("/write", content=f"{name} value=1")
    assert [own.post("/write", content=f"{name} value=2 {AT}").status_code for own in (early, later)] == [
        400,
        204,
    ]
    assert count(store, name) == 2


def test_bodies_are_remembered_within_a_number_and_a_time(make_client, make_store, redis_server, monkeypatch):
    monkeypatch.setattr(appending, "_RECENT_BODIES", 5)
    store = make_store(idempotency_seconds=2)
    client, keys = make_client(store=store), [store.keys.bucket(b, "recent") for b in range(BUCKETS)]
    for n in range(12):
        client.post("/write", content=f"a value={n} {AT}")
    assert max(map(redis_server.client.zcard, keys)) == 5
    wait_until(lambda: not redis_server.client.exists(*keys))


WIDE = "\U0001f600" * 1000
LONG_ANSWERS = {
    "many faults": "\n".join(f"a{n} value=x{'y' * 90}" for n in range(60)),
    "long names": "\n".join(f"{WIDE}{n},{WIDE}={WIDE} value=1" for n in range(60)),
    "control characters": "\n".join(json.dumps({"series": "a", "value": "\1\ud800" * 99}) for _ in range(60)),
    "new series": "\n".join(f"{WIDE}{n} value=1" for n in range(9)),
    "gauges": json.dumps(otlp_gauge(WIDE, [("NaN", AT)] * 30 + [(1.0, AT)])),
    "spans": json.dumps(otlp_spans(WIDE, *[(f"{n}{WIDE}", 10**18, 10**18 + n - 5) for n in range(30)])),
}


def size(answer):
    return len(answer.content) + sum(len(name) + len(value) + 4 for name, value in answer.headers.raw)


@pytest.mark.parametrize("body", LONG_ANSWERS.values(), ids=LONG_ANSWERS)
def test_no_answer_to_a_write_reaches_3_kb(make_client, make_store, body):
    client = make_client(store=make_store(limits=SeriesLimits(1, 1)))
    client.post("/write", content="first value=1")
    unknown = {f"{n}{WIDE[:60]}": 1 for n in range(12)}
    for route in ("/observations", "/write", "/api/v2/write", "/v1/metrics", "/v1/traces"):
        for more in ({}, unknown, unknown | {"precision": WIDE, "topic": WIDE, "series": WIDE}):
            for headers in ({}, PROTOBUF):
                assert size(client.post(route, content=body, params=more, headers=headers)) < 2900, route
    assert size(client.delete(f"/series/{WIDE}", params=unknown)) < 2900


def test_a_shortened_answer_keeps_its_counts_and_its_first_words_and_last(make_client, make_store):
    client = make_client(store=make_store(limits=SeriesLimits(1, 1)))
    body = f"first value=1\n{LONG_ANSWERS['many faults']}"
    receipt = client.post("/observations?serie=a", content=body).json()
    assert (receipt["accepted"], receipt["rejected"], len(receipt["warnings"])) == (1, 60, 1)
    assert receipt["errors"][0]["detail"].startswith("the field 'value' is")
    message = client.post("/write", content=LONG_ANSWERS["new series"]).json()["message"]
    assert message.startswith("partial write: ")
    assert message.endswith("raise QUANTBAND_MAX_SERIES accepted=0 dropped=9")
