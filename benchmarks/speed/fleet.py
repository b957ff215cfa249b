"""A fleet that crosses windows with its rules live: one worker beside Kafka Streams on the same topic."""

import time
from collections.abc import Iterator

import msgspec
import numpy as np

from benchmarks.processes import LOGNORMAL
from benchmarks.speed.peer import streams
from benchmarks.speed.rig import Rig, drained, spread
from quantband.series.name import series_name

SERIES, EACH_WINDOW, WINDOWS = 2000, 80, 12
VALUES = SERIES * EACH_WINDOW * WINDOWS
ROUNDS = 5


def members(count: int) -> list[tuple[str, dict[str, str]]]:
    """The metric and the labels of each series."""
    regions = ("eu", "us", "ap", "sa")
    return [(f"service{n % 10}.latency", {"region": regions[n % 4], "pod": f"pod-{n}"}) for n in range(count)]


def messages() -> Iterator[tuple[str, bytes]]:
    """Keyed messages of one value. They begin at half past, so an hour is rolled up on the way."""
    rng, fleet, start = np.random.default_rng(0), members(SERIES), time.time() // 3600 * 3600 - 5400
    keys, step = [series_name(*member) for member in fleet], 300 / EACH_WINDOW
    for turn in range(EACH_WINDOW * WINDOWS):
        values = LOGNORMAL.sample(rng, SERIES).round(3).tolist()
        times = (start + (turn + np.arange(SERIES) / SERIES * 0.99) * step).round(3).tolist()
        for key, (metric, labels), value, at in zip(keys, fleet, values, times, strict=True):
            point = {"series": metric, "labels": labels, "value": value, "timestamp": at}
            yield key, msgspec.json.encode(point)


def our_rate(rig: Rig, topic: str) -> float:
    with rig.empty_store() as store, rig.running("worker", topic):
        seconds = drained(rig, store, VALUES)
        last = series_name(*members(SERIES)[-1])
        assert rig.redis.client.zcard(store.keys.series(last, "history")) == WINDOWS - 2
    return VALUES / seconds


def run(rig: Rig) -> None:
    with rig.topic(messages()) as topic, streams(rig, topic) as peer:
        # A shorter run of each warms the JVM up.
        peer.ask("store", VALUES // 4), peer.ask("map", VALUES // 4)
        rounds = [
            (peer.ask("store", VALUES), our_rate(rig, topic), peer.ask("map", VALUES)) for _ in range(ROUNDS)
        ]
    durable, ours, plain = np.array(rounds).T
    print(f"Quantband: {spread(ours / 1e3, ',.0f')} k values/s")
    for name, rates in (("a window store", durable), ("a plain map", plain)):
        print(
            f"Streams with {name}: {spread(rates / 1e3, ',.0f')} k/s; ours is × {spread(ours / rates, '.2f')}"
        )
