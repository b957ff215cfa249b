"""The same values in each format, and spans beside parsing their protobuf alone."""

import json
from collections.abc import Callable, Iterator

import msgspec
import numpy as np
from opentelemetry.proto.trace.v1.trace_pb2 import TracesData

from benchmarks.processes import LOGNORMAL
from benchmarks.speed.fleet import members
from benchmarks.speed.ingest import bare_rate, worker_run
from benchmarks.speed.rig import SPAN, Rig, last_window, spread

MESSAGES, SPANS, EACH_MESSAGE = 3_000_000, 3_000_000, 500
ROUNDS = 3
_MAPPING = {
    "value": "response.ms",
    "series": "handler",
    "time": "time",
    "labels": {"region": "region", "pod": "pod"},
}

Writer = Callable[[str, dict[str, str], float, float], bytes]
WRITERS: dict[str, Writer] = {
    "native JSON": lambda metric, labels, value, at: msgspec.json.encode(
        {"series": metric, "labels": labels, "value": value, "timestamp": at}
    ),
    "line protocol": lambda metric, labels, value, at: (
        f"{metric},pod={labels['pod']},region={labels['region']} value={value} {at * 1e3:.0f}000000".encode()
    ),
    "StatsD": lambda metric, labels, value, at: (
        f"{metric}:{value}|ms|#pod:{labels['pod']},region:{labels['region']}|T{at:.0f}".encode()
    ),
    "mapped JSON": lambda metric, labels, value, at: msgspec.json.encode(
        {"time": at, "handler": metric, **labels, "response": {"ms": value, "bytes": int(value * 7)}}
    ),
}


def _points(write: Writer) -> Iterator[tuple[str, bytes]]:
    fleet, values = members(100), LOGNORMAL.sample(np.random.default_rng(0), MESSAGES).round(3).tolist()
    times = (last_window() + np.arange(MESSAGES) * SPAN / MESSAGES).round(3).tolist()
    for row, (value, at) in enumerate(zip(values, times, strict=True)):
        metric, labels = fleet[row % 100]
        yield labels["pod"], write(metric, labels, value, at)


def _spans() -> Iterator[tuple[str, bytes]]:
    """Five services with twenty operations each. A span has its ids and four attributes."""
    rng, start, distinct = np.random.default_rng(0), int(last_window() * 1e9), []
    for number in range(100):
        data, service = TracesData(), f"service{number % 5}"
        own = data.resource_spans.add()
        own.resource.attributes.add(key="service.name").value.string_value = service
        spans = own.scope_spans.add().spans
        for at, value in enumerate(LOGNORMAL.sample(rng, EACH_MESSAGE).tolist()):
            span = spans.add(trace_id=rng.bytes(16), span_id=rng.bytes(8), name=f"GET /op{at % 20}", kind=2)
            span.start_time_unix_nano, span.end_time_unix_nano = start, start + int(value * 1e6)
            for key, text in (
                ("http.request.method", "GET"),
                ("url.scheme", "https"),
                ("url.path", f"/{at}"),
            ):
                span.attributes.add(key=key).value.string_value = text
            span.attributes.add(key="http.response.status_code").value.int_value = 200
        distinct.append((service, data.SerializeToString()))
    for number in range(SPANS // EACH_MESSAGE):
        yield distinct[number % len(distinct)]


def run(rig: Rig) -> None:
    config = rig.folder / "mapped.yaml"
    config.write_text(json.dumps({"inputs": {"mapping": _MAPPING}}))
    topics = {name: rig.enter_context(rig.topic(_points(write))) for name, write in WRITERS.items()}
    rates = {name: [] for name in topics}
    for _ in range(ROUNDS):
        for name, topic in topics.items():
            settings = {"config": config} if name == "mapped JSON" else {}
            rates[name].append(worker_run(rig, topic, MESSAGES, **settings).rate)
    for name, own in rates.items():
        shares = np.divide(own, rates["native JSON"])
        print(f"{name}: {np.median(own) / 1e3:,.0f} k values/s; {spread(shares, '.0%')} of native JSON")
    with rig.topic(_spans()) as topic:
        messages = SPANS // EACH_MESSAGE
        rounds = [
            (
                worker_run(rig, topic, SPANS).rate,
                EACH_MESSAGE * bare_rate(rig, topic, messages, TracesData.FromString),
            )
            for _ in range(ROUNDS)
        ]
    ours, bare = np.array(rounds).T
    print(
        f"OTLP spans: {np.median(ours) / 1e3:,.0f} k/s; consuming and parsing alone: "
        f"{np.median(bare) / 1e3:,.0f} k/s; ours is {spread(ours / bare, '.0%')}",
        flush=True,
    )
