"""Ten times the series and the values, and two workers."""

from benchmarks.speed.rig import Rig, drained, reached, redis_bytes, single_values
from tests.support.processes import Process, sample
from tests.support.waiting import wait_until


def _own(worker: Process, metric: str) -> float:
    return sample(worker.http.get("/metrics").text, metric)


def _job(rig: Rig, topic: str, values: int) -> tuple[float, float, float]:
    """The seconds until all is stored and no fold is due, and the bytes in Redis and in the worker."""
    with rig.empty_store() as store, rig.running("worker", topic) as worker:
        empty, seconds = redis_bytes(rig), drained(rig, store, values)
        return seconds, redis_bytes(rig) - empty, _own(worker, "process_resident_memory_bytes")


def growth(rig: Rig) -> None:
    for zipf in (False, True):
        jobs = []
        for series in (10_000, 100_000):
            values = 100 * series
            with rig.topic(single_values(values, series, zipf=zipf)) as topic:
                jobs.append(_job(rig, topic, values))
            seconds, in_redis, in_worker = jobs[-1]
            print(
                f"{series:,} series, {values:,} values, {'Zipf' if zipf else 'even'}: {seconds:.1f} s; "
                f"Redis {in_redis / 1e6:.0f} MB; worker {in_worker / 1e6:.0f} MB",
                flush=True,
            )
        print("  ten times the job:", ", ".join(f"{b / a:.1f}×" for a, b in zip(*jobs, strict=True)))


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
