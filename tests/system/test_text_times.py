"""However a time is spelled, its value joins the same window."""

import csv
import json
from collections import Counter
from datetime import UTC, datetime, timedelta, timezone

from tests.support.waiting import wait_until

WINDOW = 300
SPELLINGS = {
    "numeric": lambda ms: ms,
    "quoted": str,
    "utc": lambda ms: datetime.fromtimestamp(ms / 1000, UTC).isoformat().replace("+00:00", "Z"),
    "zoned": lambda ms: datetime.fromtimestamp(ms / 1000, timezone(timedelta(hours=5.5))).isoformat(),
}


def test_a_real_trace_has_the_same_windows_with_numeric_and_text_times(
    real_data, real_kafka, topic, serve, make_store
):
    with (real_data / "nezha_frontend_requests.csv").open() as file:
        trace = [(int(r["StartTimeUnixNano"]) // 10**6, int(r["duration_us"])) for r in csv.DictReader(file)]
    trace = trace[:12_000]
    # All are waiting when the service starts, so its batches are large.
    for name, spell in SPELLINGS.items():
        points = ({"series": name, "value": value, "timestamp": spell(ms)} for ms, value in trace)
        real_kafka.send(topic, [(name, json.dumps(point).encode()) for point in points])
    service = serve(window=f"{WINDOW}s")
    wait_until(lambda: all(service.count(name) == len(trace) for name in SPELLINGS))
    # The rules have their say once the windows have closed, which waits for the other partitions.
    store = make_store()
    wait_until(
        lambda: all(v.state.windows == v.state.live for v in store.reader.views([*SPELLINGS]).values())
    )

    def windows(name):
        asked = [
            {"window": "current"},
            {"window": "all"},
            *({"start": at, "end": at + WINDOW} for at in sent),
        ]
        return [service.bands(name, **parameters) | {"series": None} for parameters in asked]

    sent = Counter(ms // 1000 // WINDOW * WINDOW for ms, _ in trace)
    numeric = windows("numeric")
    assert len(sent) > 5
    assert [body["count"] for body in numeric[2:]] == list(sent.values())
    for name in SPELLINGS:
        assert windows(name) == numeric, name
