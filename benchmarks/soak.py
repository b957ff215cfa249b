"""Ten million messages through Apache Kafka and Redis, while workers are killed and Redis fails.

    python -m benchmarks.soak

One worker lives throughout, to show its memory. Another is killed with SIGKILL in every round, at a random
moment of the round's traffic, and replaced. At another such moment Redis, a pair behind one address, fails
over, fails over and loses writes, or stands still. The soak fails unless every series ends with exactly the
state that the library makes of the same values, which no loss, doubling or reordering would leave, and memory
stays flat.
"""

import itertools
import signal
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

import click
import numpy as np
from tqdm import trange

from quantband.series.profile import Profile
from quantband.series.streams import in_bytes
from quantband.stats.sample.stream import QuantileStream
from quantband.store.store import Store
from tests.support.apache_kafka import ApacheKafka
from tests.support.brokers import Broker
from tests.support.processes import Process, sample
from tests.support.redis_server import RedisServer, fail_over, start_pair
from tests.support.relay import Relay
from tests.support.streams import Traffic, totals
from tests.support.waiting import wait_until

PARTITIONS = 8
SERIES = 500
MOST_GROWTH = 1.15


def resident_mb(worker):
    return sample(worker.http.get("/metrics").text, "process_resident_memory_bytes") / 1e6


class ManagedRedis:
    """A primary and its replica behind one address, and what can go wrong with them."""

    def __init__(self, stack, folder):
        numbers = itertools.count()

        def start(*config):
            server = RedisServer(folder / f"redis-{next(numbers)}", *config).start()
            stack.callback(server.kill)
            return server

        self._primary, self._replica = start_pair(start)
        self._address = stack.enter_context(Relay(self._primary.port, recording=False))
        self.url = self._address.url
        self.faults = itertools.cycle([self._fail_over, self._lose_writes, self._stand_still])

    def _fail_over(self):
        fail_over(self._primary, self._replica)
        self._swap()

    def _lose_writes(self):
        """The replica takes over with what it had a second before."""
        self._replica.client.replicaof("NO", "ONE")
        time.sleep(1)
        self._primary.client.replicaof("127.0.0.1", self._replica.port)
        self._swap()
        wait_until(lambda: self._replica.client.info("replication")["master_link_status"] == "up")

    def _stand_still(self):
        """For longer than the clients' timeout."""
        self._primary.process.send_signal(signal.SIGSTOP)
        time.sleep(12)
        self._primary.process.send_signal(signal.SIGCONT)

    def _swap(self):
        self._primary, self._replica = self._replica, self._primary
        self._address.target = self._primary.port


def once_past(store, values, action):
    wait_until(lambda: totals(store)["observations"] >= values, 300, every=0.005)
    action()


def soak(stack, folder, messages, kills):
    """Return the store, the library's streams and the lasting worker's memory after each round."""
    kafka, redis = ApacheKafka(folder).start(), ManagedRedis(stack, folder)
    stack.callback(kafka.kill)
    broker, store = Broker(kafka.bootstrap), stack.enter_context(closing(Store(redis.url)))
    topic = broker.new_topic(PARTITIONS)

    def start_worker():
        worker = Process(
            folder, "worker", redis_url=redis.url, kafka_bootstrap=kafka.bootstrap, kafka_topics=topic
        )
        stack.callback(worker.kill)
        return worker

    rng, traffic = np.random.default_rng(0), Traffic(SERIES, seconds_apart=0.001)
    streams = {name: QuantileStream(replicates=Profile().replicates) for name in traffic.names}
    lasting, memory = start_worker(), []
    for done in trange(kills, unit="kill", disable=None):
        doomed = start_worker()
        wait_until(
            lambda doomed=doomed: doomed.partitions() == lasting.partitions() == PARTITIONS // 2, every=0.25
        )
        batch = traffic.take(messages * (done + 1) // kills - traffic.total)
        with ThreadPoolExecutor(2) as threads:
            faults = [
                threads.submit(once_past, store, traffic.total - len(batch) * rng.uniform(0.2, 0.95), action)
                for action in (doomed.kill, next(redis.faults))
            ]
            broker.send(topic, batch)
        for fault in faults:
            fault.result()
        assert doomed.process.returncode == -9
        for name, (times, values) in traffic.sent.items():
            streams[name].update(values)
            del times[:], values[:]
        memory.append(resident_mb(lasting))
    wait_until(lambda: broker.committed("quantband", topic) == messages, 300, every=1)
    wait_until(lambda: totals(store)["observations"] >= messages, 300, every=1)
    return store, streams, memory


@click.command()
@click.option("--messages", default=10_000_000, show_default=True)
@click.option("--kills", default=30, type=click.IntRange(6), show_default=True)
def main(messages, kills):
    began = time.monotonic()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        store, streams, memory = soak(stack, folder, messages, kills)
        stored = {name: in_bytes(store.reader.view(name).whole.all) for name in streams}
        counted = store.catalog.totals()
    surplus = np.array(
        [QuantileStream.from_bytes(stored[name]).count - streams[name].count for name in streams]
    )
    different = sum(stored[name] != stream.to_bytes() for name, stream in streams.items())
    thirds = [max(part) for part in np.array_split(memory, 3)]
    print(f"{counted['messages:kafka']:,} messages, {kills} rounds, {time.monotonic() - began:.0f} s")
    print(f"lost {-surplus.clip(max=0).sum()}, doubled {surplus.clip(min=0).sum()}, late {counted['late']}")
    print(f"series whose state differs from the library's: {different} of {len(streams)}")
    print("the lasting worker's peak memory in each third: " + ", ".join(f"{mb:.0f} MB" for mb in thirds))
    if (
        different
        or counted["late"]
        or counted["messages:kafka"] != messages
        or thirds[2] > MOST_GROWTH * thirds[0]
    ):
        raise SystemExit("the soak failed")


if __name__ == "__main__":
    main()
