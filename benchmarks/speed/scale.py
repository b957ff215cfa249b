"""Ten times the series and the values, and two workers."""

import numpy as np

from benchmarks.speed.rig import Rig, drained, reached, redis_bytes, single_values, spread
from tests.support.processes import Process, sample
from tests.support.waiting import wait_until

SIZES = 10_000, 100_000
ROUNDS = 5


def _own(worker: Process, metric: str) -> float:
    return sample(worker.http.get("/metrics").text, metric)


def _job(rig: Rig, topic: str, values: int) -> tuple[float, float, float]:
    """The seconds until all is stored and no fold is due, and the bytes in Redis and in the worker."""
    with rig.empty_store() as store, rig.running("worker", topic) as worker:
        empty, seconds = redis_bytes(rig), drained(rig, store, values)
        return seconds, redis_bytes(rig) - empty, _own(worker, "process_resident_memory_bytes")


def growth(rig: Rig, rounds: int, *, zipf: bool) -> None:
    with (
        rig.topic(single_values(100 * SIZES[0], SIZES[0], zipf=zipf)) as small,
        rig.topic(single_values(100 * SIZES[1], SIZES[1], zipf=zipf)) as large,
    ):
        pair = (small, 100 * SIZES[0]), (large, 100 * SIZES[1])
        jobs = np.array([[_job(rig, *job) for job in pair] for _ in range(rounds)])
    for series, (seconds, in_redis, in_worker) in zip(SIZES, np.median(jobs, axis=0), strict=True):
        print(
            f"{series:,} series, {100 * series:,} values, {'Zipf' if zipf else 'even'}: {seconds:.1f} s; "
            f"Redis {in_redis / 1e6:.0f} MB; worker {in_worker / 1e6:.0f} MB"
        )
    ratios = (jobs[:, 1] / jobs[:, 0]).T
    print("  ten times the job:", ", ".join(f"× {spread(own, '.1f')}" for own in ratios), flush=True)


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


def even(rig: Rig) -> None:
    growth(rig, ROUNDS, zipf=False)


def run(rig: Rig) -> None:
    even(rig)
    growth(rig, 1, zipf=True)
    two_workers(rig)
