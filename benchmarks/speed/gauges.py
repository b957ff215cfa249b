"""Working out every series' gauges, beside the release.

Each version runs this file as a program, which fills a store of its own and then exports it when asked.
"""

import gc
import json
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np

from benchmarks.speed.rig import RELEASE, Rig, last_window, series_names, spread, warm_python
from quantband.api.context import Context
from quantband.api.prometheus.scrape import Scraper
from quantband.formats.decoder import Decoder
from quantband.store.store import Store, StoreOptions

FLEETS = {
    "with two windows of 600 values": (10_000, [(-1, 600), (0, 600)]),
    "that are judged, with uneven traffic and a tail": (
        1000,
        [*((window, (100, 500)) for window in range(-9, 1)), (0, 20)],
    ),
}
"""The series, and each of their messages: its window, and its number of values or the range of that."""


def run(rig: Rig, rounds: int = 5, share: float = 1.0) -> None:
    for fleet, (series, _) in FLEETS.items():
        rig.redis.client.flushall()
        count, seconds = round(share * series), []
        with ExitStack() as stack:
            versions = [
                stack.enter_context(_started(commit, rig.redis.url, fleet, count))
                for commit in (None, RELEASE)
            ]
            for version in versions:
                version.stdout.readline()
            for _ in range(rounds):
                seconds.append([_asked(version) for version in versions])
        ours, theirs = np.array(seconds).transpose(1, 2, 0)
        print(
            f"all gauges of {count:,} series {fleet}: {spread(ours[0], '.2f')} s, "
            f"{spread(ours[0] / theirs[0], '.3f')} of {RELEASE}'s time "
            f"and {spread(ours[1] / theirs[1], '.3f')} of its processor time",
            flush=True,
        )


def _started(commit: str | None, url: str, fleet: str, count: int) -> subprocess.Popen:
    command = [*warm_python(commit), "-m", __name__, url, commit or "today", fleet, str(count)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def _asked(version: subprocess.Popen) -> list[float]:
    print(file=version.stdin, flush=True)
    return json.loads(version.stdout.readline())


def _fill(store: Store, fleet: str, names: list[str]) -> None:
    rng, start = np.random.default_rng(0), last_window()
    for window, size in FLEETS[fleet][1]:
        at = start + 300 * window
        for first in range(0, len(names), 500):
            messages = []
            for name in names[first : first + 500]:
                values = rng.lognormal(5, 0.5, size if isinstance(size, int) else rng.integers(*size)).round(
                    3
                )
                messages.append(
                    json.dumps({"series": name, "values": values.tolist(), "timestamp": at}).encode()
                )
            decoded = Decoder().decode(
                messages, [None] * len(messages), [at] * len(messages), now=time.time()
            )
            store.state_writer.fold(store.appender.from_request(store.quota.admit(decoded)).due)


def _export(store: Store, count: int) -> tuple[float, float]:
    """The seconds that a new exporter takes, by the clock and of the processor."""
    scraper = Scraper(Context(store), with_store=True)
    began, used = time.perf_counter(), time.process_time()
    scraper.exporter.refresh()
    seconds = time.perf_counter() - began, time.process_time() - used
    assert scraper.text("store").count(b"\nquantband_window_values{") == 2 * count
    scraper.close()
    return seconds


if __name__ == "__main__":
    url, prefix, chosen, number = sys.argv[1:]
    own, every = Store(url, StoreOptions(prefix=prefix)), series_names(int(number))
    gc.freeze()
    _fill(own, chosen, every[:10])
    _export(own, len(every[:10]))
    _fill(own, chosen, every[10:])
    print(flush=True)
    for _ in sys.stdin:
        print(json.dumps(_export(own, len(every))), flush=True)
