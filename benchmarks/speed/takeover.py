"""How long the partitions of a worker that is killed take to move to another.

python -m benchmarks.speed.takeover
"""

import time

from benchmarks.speed.rig import Rig, spread
from tests.support.waiting import wait_until

RUNS = 3


def measure(rig: Rig) -> float:
    with (
        rig.empty_store(),
        rig.topic() as topic,
        rig.running("worker", topic, kafka_group=topic) as killed,
        rig.running("worker", topic, kafka_group=topic) as other,
    ):
        wait_until(lambda: killed.partitions() == other.partitions() == 4, every=0.2)
        killed.kill()
        began = time.perf_counter()
        wait_until(lambda: other.partitions() == 8, every=0.2)
        return time.perf_counter() - began


if __name__ == "__main__":
    with Rig() as rig:
        print(f"the partitions moved after {spread([measure(rig) for _ in range(RUNS)], '.1f')} s")
