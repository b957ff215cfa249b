"""One worker draining a full topic, with no window closing, beside a bare consumer.

Each rate leaves out the first third of the topic, in which the process joins its group and meets its series.
"""

import gc
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import msgspec
import numpy as np
from confluent_kafka import Consumer

from benchmarks.speed.rig import (
    SPAN,
    Rig,
    last_window,
    many_values,
    reached,
    redis_totals,
    series_names,
    single_values,
    spread,
)
from quantband.kafka.config import KafkaConfig

MESSAGES = 4_500_000
ROUNDS = 3


class Point(msgspec.Struct, gc=False):
    series: str
    value: float
    timestamp: float


@dataclass(frozen=True)
class Run:
    rate: float
    """Values a second."""
    commands: float
    """Redis commands for each value, those inside scripts included."""
    bytes: float
    redis_seconds: float

    def __str__(self) -> str:
        return (
            f"{self.rate / 1e3:,.0f} k values/s; for each value {self.commands:.4f} Redis commands, "
            f"{self.bytes:.0f} bytes to and from it, and {self.redis_seconds * 1e6:.3f} µs of its processor"
        )


def bare_rate(rig: Rig, topic: str, messages: int, decode: Callable[[bytes], object]) -> float:
    """Consuming and decoding and nothing else, with the worker's own client settings."""
    consumer = Consumer(KafkaConfig(rig.broker.bootstrap, group=f"bare-{time.time_ns()}").consumer())
    consumer.subscribe([topic])
    seen, first = 0, None
    gc.disable()
    while seen < messages:
        for message in (batch := consumer.consume(min(messages // 50, 10_000), 0.1)):
            decode(message.value())
        seen += len(batch)
        if first is None and seen >= messages / 3:
            first = time.perf_counter(), seen
    seconds = time.perf_counter() - first[0]
    gc.enable()
    consumer.close()
    return (seen - first[1]) / seconds


def worker_run(rig: Rig, topic: str, values: int, **settings) -> Run:
    with rig.empty_store() as store, rig.running("worker", topic, **settings):
        (began, first), before = reached(store, values / 3), redis_totals(rig)
        (ended, last), after = reached(store, values), redis_totals(rig)
    assert last == values
    costs = [(end - start) / (last - first) for start, end in zip(before, after, strict=True)]
    return Run((last - first) / (ended - began), *costs)


def _median(runs: Sequence[Run]) -> Run:
    return sorted(runs, key=lambda run: run.rate)[len(runs) // 2]


def run(rig: Rig) -> None:
    with (
        rig.topic(single_values(MESSAGES, 100)) as few,
        rig.topic(single_values(MESSAGES, 10_000, zipf=True)) as zipf,
        rig.topic(many_values(series_names(100), 300, 500, last_window(), SPAN / 300)) as packed,
    ):
        # A shared machine's speed drifts, so each ratio is taken between neighbouring runs.
        rounds = [
            (
                bare_rate(rig, few, MESSAGES, msgspec.json.Decoder(Point).decode),
                worker_run(rig, few, MESSAGES),
                worker_run(rig, zipf, MESSAGES),
                worker_run(rig, packed, 15_000_000),
            )
            for _ in range(ROUNDS)
        ]
    bare, ours, skewed, large = zip(*rounds, strict=True)
    rates = np.array([run.rate for run in ours])
    print(f"100 series: {_median(ours)}")
    print(f"bare loop: {np.median(bare) / 1e3:,.0f} k/s; ours is {spread(rates / bare, '.0%')}")
    print(f"10,000 series, Zipf: {_median(skewed)}")
    print(f"  against 100 series: {spread([run.rate for run in skewed] / rates, '.0%')}")
    print(f"500 values a message: {_median(large)}")
    print(f"  in M values/s: {spread([run.rate / 1e6 for run in large], '.2f')}", flush=True)
