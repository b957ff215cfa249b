"""One worker draining a full topic, beside a bare consumer and Quix Streams.

Each rate leaves out the first third of the topic, in which the process joins its group and meets its series.
"""

import gc
import statistics
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np
from confluent_kafka import Consumer

from benchmarks.speed.rig import SPAN, Rig, last_window, many_values, reached, series_names, single_values
from quantband.kafka.config import KafkaConfig

MESSAGES = 6_000_000
ROUNDS = 5
_QUIX = Path(".cache/quix")
_QUIX_PACKAGES = ("quixstreams==3.28.1", "ddsketch==3.0.1")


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


def bare_rate(rig: Rig, topic: str) -> float:
    """Consuming and decoding and nothing else, with the worker's own client settings."""
    consumer = Consumer(KafkaConfig(rig.broker.bootstrap, group=f"bare-{time.time_ns()}").consumer())
    consumer.subscribe([topic])
    decode, seen, first = msgspec.json.Decoder(Point).decode, 0, None
    gc.disable()
    while seen < MESSAGES:
        seen += len([decode(message.value()) for message in consumer.consume(10_000, 0.1)])
        if first is None and seen >= MESSAGES / 3:
            first = time.perf_counter(), seen
    seconds = time.perf_counter() - first[0]
    gc.enable()
    consumer.close()
    return (seen - first[1]) / seconds


def quix_rate(rig: Rig, topic: str) -> float:
    """Quix Streams needs an older Kafka client than ours, so it gets an environment of its own."""
    python = _QUIX / "bin/python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", _QUIX], check=True)
    subprocess.run(
        [python, "-m", "pip", "install", "-q", "--disable-pip-version-check", *_QUIX_PACKAGES], check=True
    )
    script = Path(__file__).with_name("quix_ddsketch.py").resolve()
    command = [python.absolute(), "-P", script, rig.broker.bootstrap, topic, str(MESSAGES // 8)]
    return float(subprocess.check_output(command, cwd=rig.folder, text=True))


def worker_run(rig: Rig, topic: str, values: int) -> Run:
    def redis_totals() -> list[float]:
        info = rig.redis.client.info()
        traffic = info["total_net_input_bytes"] + info["total_net_output_bytes"]
        return [info["total_commands_processed"], traffic, info["used_cpu_sys"] + info["used_cpu_user"]]

    with rig.empty_store() as store, rig.running("worker", topic):
        (began, first), before = reached(store, values / 3), redis_totals()
        (ended, last), after = reached(store, values), redis_totals()
    assert last == values
    costs = [(end - start) / (last - first) for start, end in zip(before, after, strict=True)]
    return Run((last - first) / (ended - began), *costs)


def _median(runs: Sequence[Run]) -> Run:
    return sorted(runs, key=lambda run: run.rate)[len(runs) // 2]


def _spread(ratios: Sequence[float], form: str) -> str:
    return f"{statistics.median(ratios):{form}} ({min(ratios):{form}} to {max(ratios):{form}})"


def run(rig: Rig) -> None:
    with (
        rig.topic(single_values(MESSAGES, 100)) as few,
        rig.topic(single_values(MESSAGES, 10_000, zipf=True)) as zipf,
        rig.topic(many_values(series_names(100), 300, 500, last_window(), SPAN / 300)) as packed,
    ):
        # A shared machine's speed drifts, so each ratio is taken between neighbouring runs.
        rounds = [
            (
                quix_rate(rig, few),
                bare_rate(rig, few),
                worker_run(rig, few, MESSAGES),
                worker_run(rig, zipf, MESSAGES),
                worker_run(rig, packed, 15_000_000),
            )
            for _ in range(ROUNDS)
        ]
    quix, bare, ours, skewed, large = zip(*rounds, strict=True)
    rates = np.array([run.rate for run in ours])
    print(f"100 series: {_median(ours)}")
    print(f"bare loop: {np.median(bare) / 1e3:,.0f} k/s; ours is {_spread(rates / bare, '.0%')}")
    print(f"Quix with DDSketch: {np.median(quix) / 1e3:,.0f} k/s; ours is × {_spread(rates / quix, '.1f')}")
    print(f"10,000 series, Zipf: {_median(skewed)}")
    print(f"  against 100 series: {_spread([run.rate for run in skewed] / rates, '.0%')}")
    print(f"500 values a message: {_median(large)}")
    print(f"  in M values/s: {_spread([run.rate / 1e6 for run in large], '.2f')}", flush=True)
