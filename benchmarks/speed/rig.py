"""The servers and the traffic that the benchmarks share."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import cache, cached_property
from pathlib import Path

import msgspec
import numpy as np

from benchmarks.processes import LOGNORMAL
from quantband.store.keys import BUCKETS
from quantband.store.store import Store, StoreOptions
from tests.support.apache_kafka import ApacheKafka
from tests.support.brokers import Broker
from tests.support.processes import COMMAND, Process
from tests.support.redis_server import RedisServer
from tests.support.waiting import wait_until

SPAN = 60
"""The seconds of event time in prepared traffic. It lies between two looks, whose cost `fleet` measures."""
RELEASE = "fffaaf1"
"""The commit that today's code is measured against."""
_CHUNK = 100_000
_ROOT = Path(__file__).parents[2]
_COMPILE = "from quantband.runtime.compiling import compile_kernels; compile_kernels()"


@cache
def source(commit: str | None = None) -> Path:
    """The folder to import `quantband` from: this checkout's, or a commit's, which is kept in `.cache`."""
    if commit is None:
        return _ROOT / "service"
    folder = _ROOT / ".cache" / commit
    if not (folder / "service").exists():
        folder.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "archive", commit, "service"], cwd=_ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    return folder / "service"


@cache
def warm_python(commit: str | None = None) -> tuple[str, ...]:
    """The command of a Python that imports that `source`, whose kernels are by then on disk."""
    python = ("env", f"PYTHONPATH={source(commit)}", sys.executable)
    subprocess.run([*python, "-c", _COMPILE], check=True, timeout=1800)
    return python


def series_names(count: int) -> list[str]:
    return [f"service{number}.latency" for number in range(count)]


def last_window() -> float:
    return (time.time() // 300 - 1) * 300


def single_values(count: int, series: int, *, zipf: bool = False) -> Iterator[tuple[str, bytes]]:
    """Keyed messages of one value. Under Zipf's law the k-th series has 1/k of the first one's traffic."""
    rng, names, start = np.random.default_rng(0), series_names(series), last_window()
    weights = 1 / np.arange(1, series + 1) if zipf else np.ones(series)
    for first in range(0, count, _CHUNK):
        size = min(_CHUNK, count - first)
        chosen, values = (
            rng.choice(series, size, p=weights / weights.sum()),
            LOGNORMAL.sample(rng, size).round(3),
        )
        times = (start + np.arange(first, first + size) * SPAN / count).round(3)
        for index, value, at in zip(chosen.tolist(), values.tolist(), times.tolist(), strict=True):
            yield names[index], msgspec.json.encode({"series": names[index], "value": value, "timestamp": at})


def many_values(
    names: list[str], rounds: int, size: int, start: float, step: float, decimals: int = 3
) -> Iterator[tuple[str, bytes]]:
    """In each round, `step` seconds after the last, one message of `size` values for each series."""
    rng = np.random.default_rng(int(start))
    for at in (start + step * np.arange(rounds)).tolist():
        for name in names:
            values = LOGNORMAL.sample(rng, size).round(decimals).tolist()
            yield name, msgspec.json.encode({"series": name, "values": values, "timestamp": at})


class Rig(ExitStack):
    """Starts each server at first use, and stops all that it started."""

    @cached_property
    def folder(self) -> Path:
        return Path(self.enter_context(tempfile.TemporaryDirectory()))

    @cached_property
    def kafka(self) -> ApacheKafka:
        server = ApacheKafka(self.folder)
        self.callback(server.kill)
        return server.start()

    @cached_property
    def broker(self) -> Broker:
        return Broker(self.kafka.bootstrap)

    @cached_property
    def redis(self) -> RedisServer:
        server = RedisServer(self.folder / "redis").start()
        self.callback(server.kill)
        return server

    @contextmanager
    def empty_store(self, **options) -> Iterator[Store]:
        self.redis.client.flushall()
        with closing(Store(self.redis.url, StoreOptions(**options))) as store:
            yield store

    @contextmanager
    def topic(self, messages=()) -> Iterator[str]:
        name = self.broker.new_topic(8)
        self.broker.send(name, messages)
        yield name
        self.broker.delete_topic(name)

    @contextmanager
    def running(
        self, role: str, topic: str | None = None, *, commit: str | None = None, **settings
    ) -> Iterator[Process]:
        """A process on warm kernels, of this checkout or of a commit such as RELEASE."""
        settings.setdefault("command", (*warm_python(commit), *COMMAND[1:]))
        if topic:
            settings |= {"kafka_bootstrap": self.broker.bootstrap, "kafka_topics": topic}
            settings.setdefault("kafka_group", f"{topic}-{time.time_ns()}")
        process = Process(self.folder, role, redis_url=self.redis.url, **settings)
        try:
            yield process
        finally:
            process.kill()


def redis_bytes(rig: Rig) -> int:
    """What Redis has in use, less its clients' buffers."""
    info = rig.redis.client.info("memory")
    return info["used_memory"] - info["mem_clients_normal"]


def redis_totals(rig: Rig) -> list[float]:
    """Its commands so far, those inside scripts included; its traffic; and its processor's seconds."""
    info = rig.redis.client.info()
    traffic = info["total_net_input_bytes"] + info["total_net_output_bytes"]
    return [info["total_commands_processed"], traffic, info["used_cpu_sys"] + info["used_cpu_user"]]


def drained(rig: Rig, store: Store, values: int) -> float:
    """The seconds from a worker's first messages until all is stored and no fold is due."""
    due = [store.keys.bucket(bucket, "due") for bucket in range(BUCKETS)]
    wait_until(store.quota.admitted, every=0.01)
    began = time.perf_counter()
    reached(store, values)
    wait_until(lambda: not rig.redis.client.exists(*due), 600, every=0.05)
    return time.perf_counter() - began


def spread(ratios: Sequence[float], form: str) -> str:
    """The median, and the range in brackets."""
    return f"{np.median(ratios):{form}} ({min(ratios):{form}} to {max(ratios):{form}})"


def stored(store: Store) -> int:
    return store.catalog.totals()["observations"]


def reached(store: Store, values: float) -> tuple[float, int]:
    """Wait until the store has so many values, and return the time and how many it has."""
    count = wait_until(lambda: (found := stored(store)) >= values and found, 600, every=0.1)
    return time.perf_counter(), count
