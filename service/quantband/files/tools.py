"""The tables of the usual load testers: how to know each, and what its columns hold."""

import re
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Tool:
    columns: frozenset[str]
    """Names that give it away, as `columns.plain` leaves them."""
    value: str
    unit: str
    others: frozenset[str] = frozenset()
    """Further columns in that unit."""


def _tool(columns: str, unit: str, others: str = "") -> Tool:
    """The first of the `columns` holds the values."""
    return Tool(frozenset(columns.split()), columns.split()[0], unit, frozenset(others.split()))


_TOOLS = {
    "JMeter": _tool("elapsed timestamp label responsecode", "ms", "latency connect idletime"),
    "vegeta": _tool("latency code bytesin bytesout", "ns"),
    "hey": _tool("responsetime dnsdialup offset", "s", "dns dnsdialup responsedelay responseread"),
    "oha": _tool("requestduration requeststart dnsdialup", "s", "dns dnsdialup responsedelay"),
    "ab": _tool("ttime ctime dtime starttime", "ms", "ctime dtime wait"),
}

_JMETER = "timeStamp elapsed label responseCode responseMessage threadName dataType success"
_VEGETA = "timestamp code latency bytes_out bytes_in error body attack seq method url headers"
_VEGETA_ROW = re.compile(r"[0-9]{19} [0-9]{1,3} [0-9]+ [0-9]+ [0-9]+")

K6_VALUES = frozenset({"metricvalue", "datavalue"})
# k6 writes its counters, rates and settings among its timings, and its CSV does not say which is which.
K6_COUNTS = frozenset(
    {
        "checks",
        "data_received",
        "data_sent",
        "dropped_iterations",
        "http_req_failed",
        "http_reqs",
        "iterations",
        "vus",
        "vus_max",
        "ws_msgs_received",
        "ws_msgs_sent",
        "ws_sessions",
    }
)
K6_PHASES = frozenset(
    f"http_req_{phase}"
    for phase in ("blocked", "connecting", "tls_handshaking", "sending", "waiting", "receiving")
)
"""The steps of a request, most of which take microseconds. `http_req_duration` is what users wait for."""
K6_TIMINGS = K6_PHASES | {"http_req_duration", "grpc_req_duration", "group_duration", "iteration_duration"}
"""In milliseconds."""


def recognise(plain_names: Iterable[str]) -> Tool | None:
    names = set(plain_names)
    return next((tool for tool in _TOOLS.values() if tool.columns <= names), None)


def missing_header(rows: list[list[str]]) -> list[str]:
    """The columns' names, if these are the first rows of a tool that writes none."""
    rows = [[cell.strip() for cell in row] for row in rows[:5]]
    if 2 * sum(len(row) > 5 and bool(_VEGETA_ROW.fullmatch(" ".join(row[:5]))) for row in rows) > len(rows):
        return _VEGETA.split()[: len(rows[0])]
    # For years JMeter wrote a header only when asked.
    if rows and all(len(row) > 7 and row[7].lower() in ("true", "false") for row in rows):
        return _JMETER.split()
    return []
