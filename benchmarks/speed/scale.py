"""Ten times the series and the values, and two workers."""

import time

from benchmarks.speed.rig import Rig, reached, single_values
from tests.support.processes import Process, sample
from tests.support.waiting import wait_until


def _own(worker: Process, metric: str) -> float:
    return sample(worker.http.get("/metrics").text, metric)


def growth(rig: Rig) -> None:
    for series in (10_000, 100_000):
        values = 100 * series
        with (
            rig.topic(single_values(values, series)) as topic,
            rig.empty_store() as store,
            rig.running("worker", topic) as worker,
        ):
            wait_until(worker.partitions, every=0.01)
            began = time.perf_counter()
            seconds = reached(store, values)[0] - began
            print(
                f"{series:,} series, {values:,} values: {seconds:.1f} s; "
                f"Redis {rig.redis.client.info('memory')['used_memory'] / 1e6:.0f} MB; "
                f"worker {_own(worker, 'process_resident_memory_bytes') / 1e6:.0f} MB",
                flush=True,
            )


def two_workers(rig: Rig) -> None:
    values = 4_000_000
    with (
        rig.topic() as topic,
        rig.empty_store() as store,
        rig.running("worker", topic, kafka_group="pair") as first,
        rig.running("worker", topic, kafka_group="pair") as second,
    ):
        wait_until(lambda: (first.partitions(), second.partitions()) == (4, 4))
        before = [_own(worker, "process_cpu_seconds_total") for worker in (first, second)]
        rig.broker.send(topic, single_values(values, 1000))
        reached(store, values)
        used = [
            _own(w, "process_cpu_seconds_total") - at for w, at in zip((first, second), before, strict=True)
        ]
    print(f"two workers, four partitions each: {used[0]:.1f} s and {used[1]:.1f} s of processor time")


def run(rig: Rig) -> None:
    growth(rig)
    two_workers(rig)
