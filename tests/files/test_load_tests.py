"""What load testers and logs write: their failures, their units, and files that are no samples at all."""

import io
import json

import pytest

from quantband.files.options import Notes, ReadOptions, UnreadableFile
from quantband.files.reader import read_file
from quantband.series.observations import Outcome
from tests.formats.support import as_bytes, read


def outcomes(content, failed="auto", **options):
    """Each row's value, or None if it failed; and the series' units."""
    chunks = read_file(
        io.BytesIO(as_bytes(content)).read, "file", ReadOptions(failed=failed, **options), Notes()
    )
    (rows,) = chunks
    marks = [False] * len(rows) if rows.outcomes is None else rows.outcomes == Outcome.FAILED
    return [None if bad else value for value, bad in zip(rows.values, marks, strict=True)], dict(rows.units)


def lines(*objects):
    return "".join(json.dumps(item) + "\n" for item in objects)


def k6_point(value, **tags):
    data = {"time": "2024-01-31T13:05:00Z", "value": value, "tags": tags}
    return {"type": "Point", "metric": "http_req_duration", "data": data}


def vegeta(latency, code, error):
    return {
        "code": code,
        "timestamp": "2024-01-31T13:05:00Z",
        "latency": latency,
        "bytes_out": 0,
        "bytes_in": 9,
        "error": error,
    }


TOOLS = {
    "JMeter, which may expect a 404": (
        "timeStamp,elapsed,label,responseCode,success\n1700000000000,9,a,404,true\n1700000000001,2,a,200,false\n",
        {"a": "ms"},
    ),
    "JMeter with no header": (
        "1700000000000,9,a,200,OK,T 1-1,text,true,5\n1700000000001,2,a,503,Busy,T 1-1,text,false,5\n",
        {"a": "ms"},
    ),
    "k6 CSV": (
        "metric_name,timestamp,metric_value,error,error_code,expected_response,status\n"
        "http_req_duration,1700000000,9.0,,1404,true,404\nhttp_req_duration,1700000000,0.0,refused,1212,false,0\n",
        {"http_req_duration": "ms"},
    ),
    "k6 JSON": (
        lines(
            k6_point(9, expected_response="true", status="200"),
            k6_point(2, expected_response="false", status="503"),
        ),
        {"http_req_duration": "ms"},
    ),
    "Gatling 3.4": (
        "RUN\tshop.Load\tload\t1700000000000\t \t3.9.5\nUSER\tbuy\tSTART\t1700000000001\n"
        "REQUEST\t\tpay now\t1700000000010\t1700000000019\tOK\t \n"
        "REQUEST\tcart\tpay now\t1700000000020\t1700000000022\tKO\tstatus.find.is(200), but found 503\n",
        {"pay now": "ms"},
    ),
    "Gatling 2.3": (
        "REQUEST\tbuy\t1\t\tpay\t1700000000010\t1700000000019\tOK\t \n"
        "REQUEST\tbuy\t2\t\tpay\t1700000000020\t1700000000022\tKO\tbusy\n",
        {"pay": "ms"},
    ),
    "vegeta CSV": (
        "1700000000000000000,200,9,0,2,,b2s=,,0,GET,http://a.test/,QTogYg==\n"
        '1700000000020000000,0,2,0,0,"Get ""http://a.test/"": connection refused",,,1,GET,http://a.test/,\n',
        {"latency": "ns"},
    ),
    "vegeta JSON": (lines(vegeta(9, 200, ""), vegeta(2, 0, "timeout")), {"latency": "ns"}),
    "hey": (
        "response-time,DNS+dialup,DNS,Request-write,Response-delay,Response-read,status-code,offset\n"
        "9.0000,0,0,0,0.1,0,200,0.01\n0.0020,0,0,0,0.1,0,502,0.02\n",
        {"response-time": "s"},
    ),
    "oha": (
        "request-start,DNS,DNS+dialup,Response-delay,request-duration,bytes,status\n"
        "0.01,0,0,0.1,9.0,5,200\n0.02,0,0,0.1,0.002,5,429\n",
        {"request-duration": "s"},
    ),
    "hyperfine": (
        json.dumps(
            {"results": [{"command": "ls {a}", "mean": 5, "times": [9, 1e-05], "exit_codes": [0, None]}]},
            indent=2,
        ),
        {"ls (a)": "s"},
    ),
}


@pytest.mark.parametrize("tool", TOOLS)
def test_each_tool_is_read_with_its_failures_and_its_unit(tool):
    content, units = TOOLS[tool]
    assert outcomes(content) == ([9, None], units)


@pytest.mark.parametrize(
    ("content", "failed"),
    [
        ("duration,status\n9,302\n2,500\n", "auto"),
        ("duration,status\n9,200\n,000\n", "auto"),
        ("duration,status\n9,200\n2,0\n", "auto"),
        ("duration,Result\n9,PASS\n2,Timed out\n", "auto"),
        ("duration,grpc_code\n9,0\n2,14\n", "auto"),
        ("duration,exit_code\n9,0\n2,137\n", "auto"),
        ("duration\n9\n-1\n", "auto"),
        ("9\n-1\n", "auto"),
        ("duration\n9\ntimeout\n", "auto"),
        (
            lines({"latency": 9, "http": {"status_code": 200}}, {"latency": 2, "http": {"status_code": 503}}),
            "auto",
        ),
        (lines({"latency": 9}, {"latency": 2, "error": {"kind": "reset"}}), "auto"),
        ("duration,broke\n9,0\n2,1\n", "broke"),
        ("duration,why\n9,\n2,reset by peer\n", "why"),
        ("duration,ok\n9,yes\n2,no\n", "ok"),
        ("duration,rc\n9,200\n2,503\n", "rc"),
        ("duration,status\n9,404\n2,503\n", "status=500,503"),
        ("duration,state\n9,Done\n2,lost\n", "state!=done"),
    ],
)
def test_other_marks_of_failure(content, failed):
    assert outcomes(content, failed)[0] == [9, None]


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("value,error\n9,0.3\n2,-1.2\n", [9, 2]),
        ("value,code\n9,75001\n2,404000\n", [9, 2]),
        ("value,result\n9,137\n2,477\n", [9, 2]),
        ("value,status\n9,no error\n2,OK\n", [9, 2]),
        ("value,status\n9,0\n2,0\n", [9, 2]),
        ("value\n9\n0\n-1\n", [9, 0, -1]),
        ("value\n1\n-1\n", [1, -1]),
        ("latency\n9\n-1\n-2.5\n", [9, -1, -2.5]),
    ],
)
def test_what_only_looks_like_a_failure_is_kept(content, values):
    assert outcomes(content)[0] == values


def test_no_row_fails_unless_that_is_asked():
    assert outcomes("duration,status\n9,500\n-1,200\n", None)[0] == [9, -1]


@pytest.mark.parametrize(
    ("cells", "values", "unit"),
    [
        ("2.5s 70ms 80ms 9ms 300µs 5us 1m30s", [2500, 70, 80, 9, 0.3, 0.005, 90_000], "ms"),
        ("0.07s 1.5s 70ms 2min", [0.07, 1.5, 0.07, 120], "s"),
        ("0.07s 70ms 1ms", [70, 70, 1], "ms"),
    ],
)
def test_durations_are_converted_to_the_commonest_unit(cells, values, unit):
    assert outcomes("duration\n" + "\n".join(cells.split())) == (values, {"duration": unit})


def test_a_series_that_is_all_in_one_unit_keeps_its_numbers():
    content = "series,value\nweb,5 ms\nweb,6 ms\njob,2 s\ndisk,3 kB\n"
    assert outcomes(content) == ([5, 6, 2, 3], {"web": "ms", "job": "s", "disk": "kb"})


def test_prometheus_gives_a_series_for_each_result():
    results = [
        {
            "metric": {"__name__": "probe_seconds", "code": "500"},
            "values": [[1.7e9, "0.5"], [1.7e9 + 15, "NaN"]],
        },
        {"metric": {"job": "db"}, "values": [[1.7e9, "2"]]},
    ]
    answer = json.dumps({"status": "success", "data": {"resultType": "matrix", "result": results}})
    found, notes = read(answer, failed="auto")
    assert found == [('probe_seconds{code="500"}', 0.5, 1.7e9), ('result{job="db"}', 2, 1.7e9)]
    assert notes.counts == {"missing": 1}


def test_a_header_of_percentiles_is_seen_and_its_columns_are_called_aggregates():
    found, notes = read(
        "Timestamp,Name,50%,95%,99%\n1700000000,all,N/A,N/A,N/A\n1700000001,all,4,8,9\n", value="95%"
    )
    assert (found, "aggregates" in notes.lines()[0]) == ([("all", 8, 1.7e9 + 1)], True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "  Value  Percentile TotalCount 1/(1-Percentile)\n\n 0.5 0.0 1 1.00\n 4.0 0.5 50 2.00\n",
            "percentiles",
        ),
        ("Percentage served,Time in ms\n0,1.5\n1,2.5\n2,2.7\n", "percentiles"),
        ("quantile,latency\n0.5,10\n0.99,80\n", "percentiles"),
        ("p50 10ms\np90 20ms\np99 80ms\n", "percentiles"),
        ("Running 10s test\n  Latency Distribution\n     50%  1.2ms\n     75%  2.0ms\n", "percentiles"),
        ('{"metrics": {"http_req_duration": {"avg": 4, "p(95)": 9}}}', "percentiles"),
        ("le,count\n0.1,5\n0.5,9\n", "histogram"),
        ("".join(f"GET /a {1_700_000_000_000 + 50 * n}\n" for n in range(30)), "times since 1970"),
        ("value\n1700000000\n1700000002\n1700000005\n", "times since 1970"),
        (b"\0\0\0\0\x063.13.1\0\0\0\x04Load", "Gatling's binary log"),
        ('{"status": "error", "errorType": "bad_data", "error": "parse error"}', "error from Prometheus"),
        ('{"results": [{"command": "ls"}]}', "no list of times"),
    ],
    ids=lambda case: case[:14],
)
def test_what_is_no_sample_is_refused_by_name(content, message):
    with pytest.raises(UnreadableFile, match=message):
        read(content)


def test_one_damaged_row_does_not_hide_vegetas_columns():
    rows = [
        f"170000000{n}000000000, 200, {latency}, 0, 2, , b2s=, , {n}"
        for n, latency in enumerate((5, "NA", 7))
    ]
    assert outcomes("\n".join(rows)) == ([5, 7], {"latency": "ns"})


def test_nanoseconds_that_have_the_digits_of_a_time_are_read():
    assert len(read("value\n1500000000\n1900000000\n1200000000\n")[0]) == 3
