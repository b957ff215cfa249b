import gzip

import pytest
import zstandard
from google.protobuf.json_format import Parse
from google.rpc import code_pb2
from google.rpc.status_pb2 import Status
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceResponse

from quantband.api.access import Access
from quantband.config.rules import RuleConfig, rule_set
from tests.formats.support import as_bytes, otlp_gauge, otlp_spans, protobuf
from tests.support.processes import path_of

PROTOBUF, JSON = {"Content-Type": "application/x-protobuf"}, {"Content-Type": "application/json"}
START = 1_700_000_000 * 10**9
SPANS = otlp_spans("shop", ("pay", START, START + 7_000_000))


@pytest.mark.parametrize(
    ("encode", "headers", "answer"), [(as_bytes, JSON, b"{}"), (protobuf, PROTOBUF, b"")]
)
def test_spans_are_taken_plain_or_gzipped_and_answered_in_kind(client, encode, headers, answer):
    later = otlp_spans("shop", ("pay", START + 10**9, START + 1_007_000_000))
    for body, more in ((encode(SPANS), {}), (gzip.compress(encode(later)), {"Content-Encoding": "gzip"})):
        response = client.post("/v1/traces", content=body, headers=headers | more)
        assert (response.status_code, response.content) == (200, answer)
        assert response.headers["content-type"] == headers["Content-Type"]
    bands = client.get(
        path_of('span.duration_ms{service="shop",span="pay"}'), params={"window": "all"}
    ).json()
    assert (bands["count"], bands["quantiles"][4]["estimate"]) == (2, 7)


def test_what_is_not_taken_is_a_partial_success(client):
    request = otlp_gauge("load", [(1.0, 1_700_000_000), ("NaN", 1_700_000_000)])
    counter = {"name": "hits", "sum": {"isMonotonic": True, "dataPoints": [{"asInt": "5"}, {"asInt": "6"}]}}
    request["resourceMetrics"][0]["scopeMetrics"][0]["metrics"].append(counter)
    response = client.post("/v1/metrics", content=protobuf(request), headers=PROTOBUF)
    partial = ExportMetricsServiceResponse.FromString(response.content).partial_success
    assert (response.status_code, partial.rejected_data_points) == (200, 3)
    assert "nan" in partial.error_message
    assert "'hits'" in partial.error_message
    assert [entry["series"] for entry in client.get("/series").json()["series"]] == ["load"]


@pytest.mark.parametrize(
    ("body", "headers", "status"),
    [
        (b"", PROTOBUF, 200),
        (b"{}", JSON, 200),
        (b"\n\xff\xff", PROTOBUF, 400),
        (b"\x80\x81", PROTOBUF, 400),
        (b'{"resourceSpans": 1}', JSON, 400),
        (b"{", JSON, 400),
        (as_bytes(otlp_gauge("load", [(1.0, 1)])), JSON, 400),
        (as_bytes(SPANS), {"Content-Type": "text/plain"}, 200),
        (b"spans", {"Content-Type": "text/plain"}, 415),
    ],
)
def test_empty_requests_succeed_and_bad_ones_are_not_to_be_retried(client, body, headers, status):
    assert client.post("/v1/traces", content=body, headers=headers).status_code == status


@pytest.mark.parametrize("headers", [PROTOBUF, JSON])
def test_an_error_is_a_status_in_the_request_s_own_type(make_client, headers):
    client = make_client(access=Access(write_tokens=("secret",)))
    for token, code in (("secret", code_pb2.INVALID_ARGUMENT), ("wrong", code_pb2.UNAUTHENTICATED)):
        given = headers | {"Authorization": f"Bearer {token}"}
        answer = client.post("/v1/traces", content=b"\n\xff\xff", headers=given)
        status = Status.FromString(answer.content) if headers is PROTOBUF else Parse(answer.text, Status())
        assert (answer.headers["content-type"], status.code) == (headers["Content-Type"], code)
        assert status.message


def test_zstd_is_taken_within_the_limit_on_size(client):
    def post(body):
        return client.post("/v1/traces", content=body, headers=PROTOBUF | {"Content-Encoding": "zstd"})

    whole = zstandard.compress(protobuf(SPANS))
    bodies = (whole, whole[:-3], zstandard.compress(bytes(64 << 20)))
    assert [post(body).status_code for body in bodies] == [200, 400, 413]


def test_a_gauge_s_unit_converts_limits_in_queries_and_rules(make_store, make_client):
    rules = rule_set([RuleConfig(name="slo", slo="99% under 300ms")], with_default=False)
    request = otlp_gauge("wait", [(0.1, 1_700_000_000), (0.5, 1_700_000_000)], {"pod": "a"})
    request["resourceMetrics"][0]["scopeMetrics"][0]["metrics"][0]["unit"] = "s"
    make_client().post("/v1/metrics", content=protobuf(request), headers=PROTOBUF).raise_for_status()
    other = make_store(rules=rules)
    body = make_client(store=other).get("/share?match=wait&below=300ms&window=all").json()
    assert (body["unit"], body["shares"][0]["below"], body["warnings"]) == ("s", 0.3, [])
    assert {rule.limit for rule in other.options.rules.matching('wait{pod="a"}')} == {0.3}
    other.catalog.delete('wait{pod="a"}')
    assert make_store().units.of("wait") is None


def test_they_are_writes(make_client):
    client = make_client(access=Access(write_tokens=("secret",)))
    assert client.post("/v1/traces", json=SPANS).status_code == 401
    assert (
        client.post("/v1/traces", json=SPANS, headers={"Authorization": "Bearer secret"}).status_code == 200
    )
