"""One worker that keeps up with series of one value a second each, through the turn of a window.

At that moment every series has a look to judge and a window to close, which is the most that is ever due.
"""

import multiprocessing
import os
import time

import msgspec
import numpy as np
from confluent_kafka import Producer

from benchmarks.processes import LOGNORMAL
from benchmarks.speed.fleet import members
from benchmarks.speed.rig import Rig, reached, redis_bytes, redis_totals, stored
from benchmarks.speed.serving import delays
from quantband.formats.decoder import Decoder
from quantband.series.name import series_name
from quantband.store.store import Store
from tests.support.brokers import produce

SIZES = (1000, 10_000, 20_000, 30_000, 40_000)
SECONDS, _WARM_UP, _TURN = 75, 8, 12
"""A quarter of a window is measured, so each series has one fold in it. The window turns so far in."""
_PAST = 9 * 300 - _TURN


def _with_a_past(rig: Rig, store: Store, names: list[str], until: float) -> None:
    """Give every series the state of one that has had nine windows, and so has its rule live."""
    values = LOGNORMAL.sample(np.random.default_rng(0), _PAST).round(3).tolist()
    message = {"series": "model", "values": values, "timestamps": (until - _PAST + np.arange(_PAST)).tolist()}
    decoded = Decoder().decode([msgspec.json.encode(message)], [None], [0.0], now=time.time())
    store.state_writer.fold(store.appender.from_request(store.quota.admit(decoded)).due)
    with rig.redis.client.pipeline(transaction=False) as pipeline:
        for name in names:
            pipeline.copy(store.keys.series("model", "state"), store.keys.series(name, "state"))
        pipeline.execute()


def _send(bootstrap: str, topic: str, count: int, start: float, seconds: float) -> None:
    # In real use the producer has a machine of its own.
    os.nice(5)
    fleet = [
        (series_name(*member), msgspec.json.encode({"series": member[0], "labels": member[1]})[:-1])
        for member in members(count)
    ]
    values = LOGNORMAL.sample(np.random.default_rng(1), 100_003).round(3).tolist()
    producer, began, sent = Producer({"bootstrap.servers": bootstrap, "linger.ms": 20}), time.time(), 0
    while (elapsed := time.time() - began) < seconds:
        for number in range(sent, sent := int(count * elapsed)):
            key, head = fleet[number % count]
            value = values[number % len(values)]
            produce(
                producer, topic, b'%b,"value":%.3f,"timestamp":%.3f}' % (head, value, start + elapsed), key
            )
        producer.poll(0)
        time.sleep(0.01)
    producer.flush(30)


def measure(rig: Rig, count: int) -> bool:
    """Returns whether 99% of values were visible within a second, and every window closed."""
    names, start = [series_name(*member) for member in members(count)], time.time() // 300 * 300 - 300 - _TURN
    with (
        rig.empty_store() as store,
        rig.topic([("probe", b'{"series":"probe","value":1}')]) as topic,
        rig.running("worker", topic) as worker,
        rig.running("api") as api,
    ):
        _with_a_past(rig, store, names, start)
        api.ready(), reached(store, _PAST + 1)
        arguments = (rig.broker.bootstrap, topic, count, start, _WARM_UP + SECONDS + 5)
        producer = multiprocessing.get_context("spawn").Process(target=_send, args=arguments)
        producer.start()
        reached(store, _PAST + _WARM_UP * count)

        def totals() -> np.ndarray:
            used = worker.metric("process_cpu_seconds_total")
            return np.array([time.time(), stored(store), used, *redis_totals(rig)])

        before, waits = totals(), delays(rig, topic, api.port, SECONDS, every=0.1)
        seconds, values, worker_seconds, commands, traffic, redis_seconds = totals() - before
        closed = rig.redis.client.exists(*(store.keys.series(name, "history") for name in names))
        sizes = [redis_bytes(rig), worker.metric("process_resident_memory_bytes")]
        producer.join()
    p50, p99 = np.quantile(waits, [0.5, 0.99])
    print(
        f"{count:,} series, {values / seconds:,.0f} values/s: visible at p50 {p50:.2f} s, p99 {p99:.2f} s; "
        f"{closed:,} closed a window; for each value {commands / values:.2f} Redis commands and "
        f"{traffic / values:.0f} bytes; cores: worker {worker_seconds / seconds:.2f}, Redis "
        f"{redis_seconds / seconds:.2f}; MB: Redis {sizes[0] / 1e6:.0f}, worker {sizes[1] / 1e6:.0f}",
        flush=True,
    )
    return p99 < 1 and closed == count


def run(rig: Rig) -> None:
    for count in SIZES:
        if not measure(rig, count):
            break
