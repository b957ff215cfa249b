"""Simulated traffic for the demo: a small shop's latencies, each labelled `source="simulated"`."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import msgspec
import numpy as np

from quantband.kafka.config import KafkaConfig
from quantband.kafka.sender import Sender
from quantband.series.name import series_name
from quantband.stats.arrays import Floats

TICK_SECONDS = 0.25
_HEAD_START_SECONDS = 10.0


@dataclass(frozen=True, slots=True)
class Simulated:
    """One series: how often it has a value, and how values are drawn."""

    name: str
    per_second: float
    draw: Callable[[np.random.Generator, int], Floats]


def _name(metric: str, **labels: str) -> str:
    return series_name(metric, labels | {"source": "simulated"})


def _cache(rng: np.random.Generator, size: int) -> Floats:
    return np.where(rng.random(size) < 0.85, rng.lognormal(0, 0.3, size), rng.lognormal(3.4, 0.4, size))


SHOP = (
    Simulated(_name("checkout.latency", region="eu"), 200, lambda rng, size: rng.lognormal(4.8, 0.5, size)),
    Simulated(_name("checkout.latency", region="us"), 200, lambda rng, size: rng.lognormal(4.9, 0.5, size)),
    Simulated(_name("search.latency"), 300, lambda rng, size: 20 + 15 * rng.pareto(2.5, size)),
    Simulated(_name("cache.latency"), 400, _cache),
    Simulated(_name("db.query.latency"), 150, lambda rng, size: rng.gamma(2, 4, size).round()),
    Simulated(_name("refund.latency"), 3, lambda rng, size: rng.lognormal(6, 0.7, size)),
)


def messages(rng: np.random.Generator, start: float, end: float) -> Iterator[tuple[str, bytes]]:
    """The key and bytes of one message for each series that has values between two times."""
    for series in SHOP:
        if size := int(rng.poisson(series.per_second * (end - start))):
            values, times = series.draw(rng, size).round(2), np.sort(rng.uniform(start, end, size)).round(3)
            body = {"series": series.name, "values": values.tolist(), "timestamps": times.tolist()}
            yield series.name, msgspec.json.encode(body)


class Traffic:
    """Sends the shop's values to the first of the configured topics."""

    def __init__(self, config: KafkaConfig) -> None:
        self._sender = Sender(config)
        self._topic = config.topics[0]
        self._rng = np.random.default_rng()
        self._sent_until = 0.0

    def tick(self) -> None:
        """Send what has happened since the last call, or lately. Raises KafkaUnavailable."""
        now = time.time()
        start, self._sent_until = min(max(self._sent_until, now - _HEAD_START_SECONDS), now), now
        for key, message in messages(self._rng, start, now):
            self._sender.send(self._topic, message, key)
        self._sender.flush()
