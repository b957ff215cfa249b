import io

import pytest

from quantband.files.options import Notes, ReadOptions
from quantband.files.reader import read_file
from quantband.spelling.units import unit_in_name

NAMES = {
    "ms": [
        *(
            "latency[ms]",
            "Latency (ms)",
            "db.queryMs",
            "LATENCY_MS",
            "latency_p99ms",
            "api/latency_ms",
            "延迟ms",
        ),
        *("latency_per_request_ms", 'GET /a/{id}.ms{unit="s"}', "latency_ms{expected:true}"),
    ],
    "s": ['request_seconds{path="/a_ms"}', "Latency (s)", "wait.sec"],
    "µs": ["duration_us", "duration (µs)"],
    "min": ["build_minutes"],
    None: [
        *(
            "requests/s",
            "bytes / sec",
            "ops/ms",
            "rows_per_sec",
            "rowsPerSecond",
            "errors_last_hour",
            "users",
        ),
        *("latency_min", "load_15s", "under_100ms", "nodes.k8s", "cafés", "us", "", "99", 'a{b="c_ms"}'),
    ],
}


@pytest.mark.parametrize(("name", "unit"), [(name, unit) for unit, own in NAMES.items() for name in own])
def test_the_unit_that_a_name_ends_in(name, unit):
    assert unit_in_name(name) == unit


def test_a_heading_may_be_a_unit_alone():
    (found,) = read_file(io.BytesIO(b"us\n1\n2\n").read, "file", ReadOptions(), Notes())
    assert found.units == {"us": "µs"}
