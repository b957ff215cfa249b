import json

import pytest
import zstandard

from quantband.files.options import UnreadableFile
from tests.formats.support import SERIES, WRITERS, as_bytes, read

POINTS = [(1.5, 1_700_000_000), (2.0, 1_700_000_001), (3.25, 1_700_000_002)]
ROWS = [(SERIES, *point) for point in POINTS]
OBJECTS = [WRITERS["native"](*point) for point in POINTS]
LINES = "".join(json.dumps(item) + "\n" for item in OBJECTS)


@pytest.mark.parametrize("name", [name for name in WRITERS if "protobuf" not in name and name != "mapped"])
def test_a_file_of_messages_is_read(name):
    assert read(b"\n".join(as_bytes(WRITERS[name](*point)) for point in POINTS))[0] == ROWS


@pytest.mark.parametrize(
    "content",
    [
        LINES.encode("utf-16"),
        LINES.replace("\n", "\r\n \r\n").encode("utf-8-sig"),
        f"// export\n```json\n{LINES}```",
        LINES.replace("\n", ",\n"),
        LINES.replace("1.5", '"1.5"'),
        LINES.replace("1700000000", '"14/11/2023 22:13:20"'),
        json.dumps(OBJECTS),
        json.dumps(OBJECTS, indent=2),
        "\n".join(
            json.dumps(WRITERS[n](*p))
            for n, p in zip(("telegraf", "native", "native values"), POINTS, strict=True)
        ),
    ],
)
def test_json_gives_the_same_however_it_was_saved(content):
    assert read(content)[0] == ROWS


@pytest.mark.parametrize("name", ["otlp protobuf", "framed protobuf"])
def test_a_file_of_protobuf_is_read(name):
    assert read(WRITERS[name](*POINTS[0]))[0] == ROWS[:1]


def test_zstd_is_opened():
    assert read(zstandard.compress(LINES.encode()))[0] == ROWS


@pytest.mark.parametrize("line", ['{"value": 9}', '{"values": [9]}', '{"series": "", "value": 9}'])
@pytest.mark.parametrize("first", [True, False])
def test_a_line_without_the_series_that_others_have_is_reported(line, first):
    found, notes = read(f"{line}\n{LINES}" if first else f"{LINES}{line}")
    assert (found, list(notes.examples)) == (ROWS, ["no_series"])


def test_a_path_goes_on_inside_a_string_and_nginx_s_attempts_are_summed():
    times = ["0.5", "3.001, 0.048", "-", "1.000 : 0.250, -"]
    lines = [json.dumps({"log": json.dumps({"upstream_time": time}) + "\n"}) for time in times]
    found, notes = read("\n".join(lines), value="log.upstream_time")
    assert ([value for _, value, _ in found], list(notes.examples)) == ([0.5, 3.049, 1.25], ["missing"])


def test_other_json_is_a_table_of_paths():
    log = '{"@timestamp": "2023-11-14T22:13:20Z", "http": {"status": 200, "duration_ms": 9, "bytes": 512}}'
    assert read(log)[0] == [("http.duration_ms", 9, 1.7e9)]
    assert read(log, value="http.bytes", labels=("http.status",))[0] == [
        ('http.bytes{http.status="200"}', 512, 1.7e9)
    ]
    assert read("[1, 2.5]")[0] == [("file", 1, None), ("file", 2.5, None)]


def test_the_json_of_k6():
    lines = [
        {
            "type": "Metric",
            "data": {"name": "http_req_duration", "type": "trend"},
            "metric": "http_req_duration",
        },
        {
            "type": "Point",
            "data": {"time": "2023-11-14T22:13:20Z", "value": 9, "tags": {"name": "/"}},
            "metric": "http_req_duration",
        },
        {
            "type": "Point",
            "data": {"time": "2023-11-14T22:13:20Z", "value": 1, "tags": None},
            "metric": "http_reqs",
        },
    ]
    assert read("\n".join(map(json.dumps, lines)))[0] == [("http_req_duration", 9, 1.7e9)]


def test_native_keys_may_first_appear_late():
    found, _ = read('{"value": 1}\n' * 6000 + '{"value": 2, "series": "b", "timestamp": 1700000000}')
    assert (found[0], found[-1]) == (("file", 1, None), ("b", 2, 1.7e9))


def test_bad_lines_are_counted_with_their_place():
    named = '{"series": "a", "values": [NaN]}'
    found, notes = read('{"value": \n' + LINES + '{"value": true}\n{"value": null}\n' + named)
    assert found == ROWS
    assert {reason: example[:6] for reason, example in notes.examples.items()} == {
        "not_json": "line 1",
        "not_a_number": "line 5",
        "missing": "line 6",
        "no_value": "line 7",
    }
    found, notes = read("# a comment\na:1|ms\n\na:1|c\na:2|ms\n")
    assert (found, notes.lines()) == (
        [("a", 1, None), ("a", 2, None)],
        ["skipped 1 (counter) at line 4: 'a' is a counter or a set"],
    )


def test_a_broken_document_is_refused():
    with pytest.raises(UnreadableFile, match="is not JSON"):
        read(json.dumps(OBJECTS, indent=2)[:-5])
