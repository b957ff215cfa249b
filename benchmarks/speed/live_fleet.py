"""The fleet as users run it: the processor time that each value costs a worker that keeps up.

Nothing is sped up, so batches, folds and idle time are those of real use. Today's worker, the release's and
Kafka Streams run at the same time, each with servers of its own, and get the same messages. They first drain
the fleet's twelve windows, which warms them and makes the rules live.

A round lasts a quarter of a window. The four regions' clocks are a quarter apart, so that each round has a
whole window's mix of work: one region closes a window, and three have a look. Pools also go by the wall
clock, so their work falls in two rounds of four. The last figure, over a whole window, has its true share.
"""

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np
from confluent_kafka import Consumer, TopicPartition

from benchmarks.processes import LOGNORMAL
from benchmarks.speed.fleet import EACH_WINDOW, ROUNDS, SERIES, WINDOWS, members
from benchmarks.speed.peer import streams
from benchmarks.speed.rig import RELEASE, Rig, spread, stored
from quantband.series.name import series_name
from tests.support.brokers import produce
from tests.support.waiting import wait_until

WIDTH = 300
QUARTER, RATE = WIDTH / 4, SERIES * EACH_WINDOW / WIDTH
_TOPIC = "live"
_SETTLE_SECONDS = 15
"""The folds and the pools' visits that a quarter sets off are over by then."""


@dataclass(frozen=True)
class Side:
    name: str
    rig: Rig
    processes: Sequence[int]
    """The worker and its Redis, or the JVM."""
    values: Callable[[], float]
    """How many it has taken."""
    results: Callable[[], int]
    """How many windows it has closed, or sketches it has written to its changelog."""
    least_results: int
    """In a round."""

    def totals(self) -> list[float]:
        used = map(_processor_seconds, [*self.processes, self.rig.kafka.process.pid])
        return [*used, self.values(), self.results()]


def _processor_seconds(process: int) -> float:
    fields = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _quantband(name: str, rig: Rig, commit: str | None) -> Side:
    store = rig.enter_context(rig.empty_store())
    worker = rig.enter_context(rig.running("worker", _TOPIC, commit=commit))
    histories = [store.keys.series(series_name(*member), "history") for member in members(SERIES)]

    def closed() -> int:
        assert "Traceback" not in worker.log, worker.log
        return sum(store.connection.commands([("ZCARD", key) for key in histories]))

    processes = worker.process.pid, rig.redis.process.pid
    return Side(name, rig, processes, lambda: stored(store), closed, SERIES // 4)


def _streams(rig: Rig) -> Side:
    peer, reader = rig.enter_context(streams(rig, _TOPIC)), Consumer(rig.broker.config | {"group.id": "ends"})
    rig.callback(reader.close)
    peer.ask("live")

    def logged() -> int:
        (log,) = (own for own in reader.list_topics(timeout=30).topics.values() if "changelog" in own.topic)
        return sum(reader.get_watermark_offsets(TopicPartition(log.topic, n), 30)[1] for n in log.partitions)

    return Side("Kafka Streams", rig, [peer.process.pid], lambda: peer.ask("count"), logged, SERIES)


@contextmanager
def _traffic(rigs: Sequence[Rig]) -> Iterator[Callable[[], float]]:
    """Send each message when its time has come. Yields a function that says how many times have."""
    fleet = [(series_name(*member), *member) for member in members(SERIES)]
    producers, stop = [rig.broker.producer() for rig in rigs], threading.Event()
    start = time.time() - WINDOWS * WIDTH
    count = int((WINDOWS * WIDTH + (ROUNDS + 20) * QUARTER) * RATE)
    values = LOGNORMAL.sample(np.random.default_rng(0), count).round(3).tolist()

    def due() -> int:
        return int((time.time() - start) * RATE)

    def send() -> None:
        sent = 0
        while not stop.wait(0.01):
            for number in range(sent, sent := min(due(), sent + 10_000)):
                key, metric, labels = fleet[number % SERIES]
                at = round(start + number / RATE + (number % 4 - 1) * QUARTER, 3)
                point = {"series": metric, "labels": labels, "value": values[number], "timestamp": at}
                message = msgspec.json.encode(point)
                for producer in producers:
                    produce(producer, _TOPIC, message, key)
            for producer in producers:
                producer.poll(0)

    sender = threading.Thread(target=send)
    sender.start()
    try:
        yield due
    finally:
        stop.set()
        sender.join()


def _costs(side: Side, change: np.ndarray) -> np.ndarray:
    """The µs that each process took for a value in a round, the broker last."""
    *seconds, values, results = change
    assert abs(values / RATE - QUARTER) < 2, f"{side.name} took {values:.0f} values, so it did not keep up"
    assert results >= side.least_results, f"{side.name} wrote only {results:.0f} windows"
    return np.array(seconds) / values * 1e6


def _is_at_rest(sides: Sequence[Side]) -> bool:
    """Whether what the backlog set off is over. The pools wait three seconds before they begin theirs."""
    workers = [side.processes[0] for side in sides]
    before = np.array(list(map(_processor_seconds, workers)))
    time.sleep(5)
    return max(list(map(_processor_seconds, workers)) - before) < 0.75


def _pools_windows(rig: Rig) -> int:
    client = rig.redis.client
    return sum(map(client.zcard, client.scan_iter("*:pool_history:*", count=1000)))


def _rounds(sides: Sequence[Side]) -> list[np.ndarray]:
    """For each side, its `_costs` in each round."""
    first, totals = time.time(), []
    if (phase := (first + 2) % QUARTER) < _SETTLE_SECONDS:
        first += _SETTLE_SECONDS - phase
    for number in range(ROUNDS + 1):
        time.sleep(max(first + number * QUARTER - time.time(), 0))
        totals.append([side.totals() for side in sides])
    return [
        np.array([_costs(side, change) for change in np.diff(own, axis=0)])
        for side, own in zip(sides, zip(*totals, strict=True), strict=True)
    ]


def run() -> None:
    with ExitStack() as stack:
        rigs = [stack.enter_context(Rig()) for _ in range(3)]
        with ThreadPoolExecutor() as threads:
            list(threads.map(lambda own: own.broker.new_topic(8, _TOPIC), rigs))
        sides = [_quantband("Quantband", rigs[0], None), _quantband(RELEASE, rigs[1], RELEASE)]
        sides.append(_streams(rigs[2]))
        due = stack.enter_context(_traffic(rigs))
        wait_until(lambda: all(side.values() > due() - RATE for side in sides), 900, every=0.5)
        wait_until(lambda: _is_at_rest(sides), 900, every=0)
        pooled = _pools_windows(rigs[0])
        ours, release, peer = costs = _rounds(sides)
        assert _pools_windows(rigs[0]) > pooled > 0, "the pools kept no windows"
    for side, own in zip(sides, costs, strict=True):
        names = ["JVM", "broker"] if side is sides[2] else ["worker", "Redis", "broker"]
        parts = (f"{name} {spread(column, '.1f')}" for name, column in zip(names, own.T, strict=True))
        print(f"{side.name}, in µs a value: {'; '.join(parts)}")
    for name, other in ((RELEASE, release), ("Kafka Streams", peer)):
        alone, whole = ours[:, :-1].sum(1) / other[:, :-1].sum(1), ours.sum(1) / other.sum(1)
        print(
            f"ours is × {spread(alone, '.2f')} of {name}; with the brokers, × {spread(whole, '.2f')}; "
            f"without them over a whole window, × {ours[:4, :-1].sum() / other[:4, :-1].sum():.2f}"
        )
