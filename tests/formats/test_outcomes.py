"""Which requests failed, as each kind of message says it."""

import pytest

from quantband.series.observations import Outcome
from tests.formats.support import decode, lost, protobuf
from tests.formats.test_spans import attribute, request

UNKNOWN, SUCCEEDED, FAILED = Outcome


def told(decoded):
    found = decoded.observations
    outcomes = [UNKNOWN] * len(found) if found.outcomes is None else found.outcomes.tolist()
    return list(zip(found.values.tolist(), outcomes, strict=True))


@pytest.mark.parametrize(
    ("fields", "wanted"),
    [
        ({"value": 5}, [(5, UNKNOWN)]),
        ({"value": 5, "failed": None}, [(5, UNKNOWN)]),
        ({"value": 5, "failed": False}, [(5, SUCCEEDED)]),
        ({"value": 5, "failed": 1}, [(5, FAILED)]),
        ({"failed": True}, [(0, FAILED)]),
        ({"value": "timeout", "failed": "true"}, [(0, FAILED)]),
        ({"values": [1, 2], "failed": True}, [(1, FAILED), (2, FAILED)]),
        (
            {"values": [1, None, 3], "failed": [False, True, None]},
            [(1, SUCCEEDED), (0, FAILED), (3, UNKNOWN)],
        ),
        ({"values": [1, 2] * 20, "failed": [False, True] * 20}, [(1, SUCCEEDED), (2, FAILED)] * 20),
    ],
)
@pytest.mark.parametrize("copies", [1, 60])
def test_native_json_says_what_failed(fields, wanted, copies):
    decoded = decode(*[{"series": "a"} | fields] * copies)
    assert (told(decoded), decoded.rejects, decoded.observations.names) == (wanted * copies, [], ["a"])


@pytest.mark.parametrize(
    ("fields", "reasons"),
    [
        ({"value": 5, "failed": "maybe"}, {"malformed": 1}),
        ({"value": 5, "failed": [True]}, {"malformed": 1}),
        ({"values": [1, 2, 3], "failed": [True]}, {"malformed": 3}),
        ({"failed": False}, {"no_value": 1}),
    ],
)
def test_a_flag_that_is_unclear_is_rejected(fields, reasons):
    decoded = decode({"series": "a"} | fields)
    assert (told(decoded), lost(decoded.rejects)) == ([], reasons)


ERROR = {"status": {"code": 2, "message": "no"}}
SPANS = [
    ({}, SUCCEEDED),
    ({"status": {"code": 1}}, SUCCEEDED),
    (ERROR, FAILED),
    (ERROR | attribute("http.response.status_code", intValue=503), FAILED),
    (ERROR | attribute("http.response.status_code", intValue=404) | {"kind": 3}, SUCCEEDED),
    (ERROR | attribute("http.status_code", stringValue="429"), SUCCEEDED),
    (ERROR | attribute("rpc.grpc.status_code", intValue=5), SUCCEEDED),
    (ERROR | attribute("rpc.grpc.status_code", intValue=14), FAILED),
    (ERROR | attribute("error.type", stringValue="TimeoutError"), FAILED),
]


@pytest.mark.parametrize("copies", [1, 5])
@pytest.mark.parametrize("encode", [dict, protobuf])
def test_a_span_has_failed_if_its_error_is_not_the_client_s(encode, copies):
    changes, wanted = map(list, zip(*SPANS * copies, strict=True))
    by_setting = {
        "server": wanted,
        "all": [FAILED if change.get("status") == ERROR["status"] else SUCCEEDED for change in changes],
        "none": [UNKNOWN] * len(changes),
    }
    for setting, outcomes in by_setting.items():
        decoded = decode(encode(request(*changes)), span_failures=setting)
        assert [outcome for _, outcome in told(decoded)] == outcomes
        assert len(decoded.observations.names) == 2


@pytest.mark.parametrize(
    ("mapping", "item", "wanted"),
    [
        ({}, {"took": 5}, [(5, UNKNOWN)]),
        ({}, {"took": 5, "status": 404}, [(5, SUCCEEDED)]),
        ({}, {"took": 5, "status": "503"}, [(5, FAILED)]),
        ({}, {"took": "-", "status": 502}, [(0, FAILED)]),
        ({}, {"took": 5, "status": "error"}, [(5, UNKNOWN)]),
        ({}, {"took": 5, "status": 200, "success": False}, [(5, FAILED)]),
        ({}, {"status": 500}, []),
        ({"value": "log.took"}, {"log": '{"took": 5, "statusCode": 500}'}, [(5, FAILED)]),
        (
            {"value": "event.duration"},
            {"event": {"duration": 5}, "http": {"response": {"status_code": 500}}},
            [(5, FAILED)],
        ),
        ({"labels": {"code": "status"}}, {"took": 5, "status": 503}, [(5, UNKNOWN)]),
        ({"failed": "none"}, {"took": 5, "status": 503}, [(5, UNKNOWN)]),
        ({"failed": "status=429,5xx"}, {"took": 5, "status": 429}, [(5, FAILED)]),
        ({"failed": "status=429,5xx"}, {"status": 503}, [(0, FAILED)]),
        ({"failed": "job.state!=done"}, {"took": 5, "job": {"state": "Done"}}, [(5, SUCCEEDED)]),
        ({"failed": "job.state!=done"}, {"note": "of something else"}, []),
        ({"failed": "err"}, {"took": 5, "err": {"type": "Timeout"}}, [(5, FAILED)]),
        ({"failed": "response_error"}, {"took": 5, "response_error": False}, [(5, SUCCEEDED)]),
        ({"failed": "response_code"}, {"took": 5, "response_code": 0}, [(5, FAILED)]),
        ({"failed": "grpc_code"}, {"took": 5, "grpc_code": 5}, [(5, SUCCEEDED)]),
        ({"failed": "ok"}, {"took": 5, "ok": False}, [(5, FAILED)]),
    ],
)
def test_a_mapping_reads_the_usual_fields_or_the_one_that_it_names(mapping, item, wanted):
    assert told(decode(item, mapping={"name": "a", "value": "took"} | mapping)) == wanted
