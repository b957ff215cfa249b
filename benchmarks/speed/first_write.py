"""How long the first write takes after `/readyz` passes, with no compiled kernel on disk.

python -m benchmarks.speed.first_write [VALUES]...

Each write gets a new `quantband serve`. Bodies over the default limit of 16 MiB are left out.
"""

import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from tests.formats.support import WRITERS, as_bytes, otlp_gauge, otlp_spans, protobuf
from tests.support.processes import Process

_PROTOBUF = {"Content-Type": "application/x-protobuf"}


def requests(values: int) -> dict[str, dict[str, Any]]:
    """The arguments of a POST for each route and format, all with so many values."""
    now = int(time.time())
    points = [(n % 997 / 4, now - n % 60) for n in range(values)]
    spans = otlp_spans(
        "shop", *((f"op{n % 100}", t * 10**9 - n, t * 10**9) for n, (_, t) in enumerate(points))
    )
    gauges = otlp_gauge("load", points)
    lines = "".join(f"http,pod=p{n % 100} ms={value} {t}000000000\n" for n, (value, t) in enumerate(points))
    native = {
        f"/observations, {name}": b"\n".join(as_bytes(WRITERS[name](*point)) for point in points)
        for name in ("native", "telegraf", "dogstatsd", "prometheus", "vector")
    }
    native["/observations, one array"] = as_bytes({"series": "a", "values": [value for value, _ in points]})
    return {name: {"url": "/observations", "content": body} for name, body in native.items()} | {
        "/write": {"url": "/write", "content": lines.encode()},
        "/api/v2/write": {"url": "/api/v2/write?precision=ns", "content": lines.encode()},
        "/v1/traces": {"url": "/v1/traces", "content": protobuf(spans), "headers": _PROTOBUF},
        "/v1/traces, JSON": {"url": "/v1/traces", "content": as_bytes(spans)},
        "/v1/metrics": {"url": "/v1/metrics", "content": protobuf(gauges), "headers": _PROTOBUF},
        "/v1/metrics, JSON": {"url": "/v1/metrics", "content": as_bytes(gauges)},
    }


def first_write(request: dict[str, Any]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NUMBA_CACHE_DIR"] = f"{folder}/kernels"
        service = Process(Path(folder), "serve", data_dir=f"{folder}/data")
        try:
            service.ready()
            began = time.perf_counter()
            service.http.post(**request).raise_for_status()
            return time.perf_counter() - began
        finally:
            service.kill()


def main() -> None:
    for values in map(int, sys.argv[1:] or (1000, 100_000)):
        for name, request in requests(values).items():
            if (size := len(request["content"])) <= 16 << 20:
                print(
                    f"{name:28} {values:7} values {size / 1e6:6.2f} MB {first_write(request):5.2f} s",
                    flush=True,
                )


if __name__ == "__main__":
    main()
