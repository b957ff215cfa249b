"""The units of the common logs, in mapped messages and in files."""

import pytest

from tests.files.test_load_tests import lines, outcomes
from tests.formats.support import decode


@pytest.mark.parametrize(
    ("path", "item", "unit"),
    [
        ("request_time", {"request_time": "0.120"}, "s"),
        ("upstream_response_time", {"upstream_response_time": "0.100, 0.020"}, "s"),
        ("log.request_time", {"log": '{"request_time": 0.12}'}, "s"),
        ("duration", {"duration": 0.12, "logger": "http.log.access.log0"}, "s"),
        ("duration", {"duration": "120ms", "logger": "http.log.access"}, "ms"),
        ("duration", {"duration": 0.12, "logger": "app"}, None),
        ("duration", {"duration": 120, "status": 200}, None),
        ("duration", {"duration": 120, "response_flags": "-"}, "ms"),
        ("Ta", {"Ta": 120, "termination_state": "----"}, "ms"),
        ("Ta", {"Ta": 21.5}, None),
        ("%D", {"%D": 120000}, "µs"),
        ("Duration", {"Duration": 120000000, "DownstreamStatus": 200}, "ns"),
        ("target_processing_time", {"target_processing_time": 0.12}, "s"),
        ("time_taken", {"time_taken": 0.12, "x_edge_location": "FRA2"}, "s"),
        ("time-taken", {"time-taken": 120, "sc-win32-status": 0}, "ms"),
        ("time-taken", {"time-taken": 120}, None),
        ("httpRequest.latency", {"httpRequest": {"latency": 0.12}}, "s"),
        ("event.duration", {"event": {"duration": 120000000}}, "ns"),
        ("took_us", {"took_us": 120000}, "µs"),
    ],
)
def test_a_log_is_known_by_its_fields(path, item, unit):
    wanted = {"a": unit} if unit else {}
    assert decode(item, mapping={"name": "a", "value": path}).observations.units == wanted
    assert outcomes(lines(item), value=path, name="a")[1] == wanted


def test_a_mapping_s_own_unit_comes_first():
    mapping = {"name": "a", "value": "request_time", "unit": "ms"}
    assert decode({"request_time": 120}, mapping=mapping).observations.units == {"a": "ms"}


@pytest.mark.parametrize("cells", ["3\n7\n2\n", "4.5\n120.25\n80.5\n"])
def test_a_file_whose_numbers_are_hardly_seconds_has_no_unit(cells):
    assert outcomes("request_time\n" + cells)[1] == {}


@pytest.mark.parametrize(
    ("fields", "row", "unit"),
    [
        ("sc-status sc-win32-status time-taken", "{} 0 120", "ms"),
        ("sc-status x-edge-location time-taken", "{}\tFRA2\t0.120", "s"),
    ],
)
def test_a_w3c_log_names_its_fields_in_a_comment(fields, row, unit):
    gap = "\t" if "\t" in row else " "
    rows = [
        f"2024-01-31{gap}10:00:0{n}{gap}{row.format(status)}\n" for n, status in enumerate([200, 500, 200])
    ]
    values, units = outcomes(f"#Version: 1.0\n#Fields: date time {fields}\n" + "".join(rows))
    assert ([value is None for value in values], units) == ([False, True, False], {"time-taken": unit})
