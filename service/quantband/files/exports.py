"""JSON documents that hold many measurements in a shape of their own, unfolded to a record for each."""

from collections.abc import Iterable, Iterator
from typing import Any

from quantband.files.options import UnreadableFile
from quantband.formats.reasons import shown

Item = dict[str, Any]


def unfolded(item: Item) -> Iterable[Item]:
    """The records of hyperfine's export or of Prometheus' answer; any other object is its own record."""
    results, data = item.get("results"), item.get("data")
    if isinstance(results, list) and results and all(_has(result, "command") for result in results):
        return _hyperfine(results)
    if "status" in item and isinstance(data, dict) and "resultType" in data:
        return _prometheus(data)
    if item.get("status") == "error" and "errorType" in item:
        raise UnreadableFile(f"it is an error from Prometheus: {shown(item.get('error'))}")
    if (
        _has(item.get("metrics"), "http_req_duration")
        or "latencyPercentiles" in item
        or _has(item.get("latencies"), "99th")
    ):
        raise UnreadableFile(
            "it is a load tester's summary, a table of percentiles, not a sample; "
            "have the tool write each request, as k6 does with --out json"
        )
    return (item,)


def _has(thing: object, key: str) -> bool:
    return isinstance(thing, dict) and key in thing


def _hyperfine(results: list[Item]) -> Iterator[Item]:
    for result in results:
        times, codes = result.get("times"), result.get("exit_codes")
        if not isinstance(times, list):
            raise UnreadableFile(f"hyperfine's result for {shown(result['command'])} has no list of times")
        codes = codes if isinstance(codes, list) and len(codes) == len(times) else [0] * len(times)
        # A closing brace would be taken for the end of a series' labels.
        name = str(result["command"]).replace("{", "(").replace("}", ")")
        for seconds, code in zip(times, codes, strict=True):
            yield {"series": name, "value": f"{seconds}s", "success": str(code) == "0"}


def _prometheus(data: Item) -> Iterator[Item]:
    results = data.get("result")
    if not isinstance(results, list) or not all(isinstance(result, dict) for result in results):
        raise UnreadableFile(
            f"Prometheus' {shown(data['resultType'])} has no series; use /api/v1/query_range"
        )
    for result in results:
        labels = dict(result["metric"]) if isinstance(result.get("metric"), dict) else {}
        name, points = labels.pop("__name__", "result"), result.get("values", [result.get("value")])
        for point in points if isinstance(points, list) else [points]:
            time, value = point if isinstance(point, list) and len(point) == 2 else (None, point)
            yield {"series": name, "labels": labels, "timestamp": time, "value": value}
