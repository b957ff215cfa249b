"""Every kind of write that the store makes, in an order in which each has something to do."""

import numpy as np

from quantband.alerts.memory import Event
from quantband.alerts.pools import PoolKey
from quantband.store.pools import PoolState
from quantband.store.positions import Partition
from quantband.store.writing.appending import Origins
from tests.support.streams import START, decode, message, write
from tests.support.windows import WIDTH, window_messages

PARTITION = Partition("metrics", "id", 0)


def post(store, *payloads, key=None):
    store.state_writer.fold(store.appender.from_request(store.quota.admit(decode(*payloads)), key).due)


def consume(store, offset):
    store.positions.begin(PARTITION, 0)
    (cursor,) = store.positions.cursors([PARTITION])
    origins = Origins([cursor], np.array([0]), np.array([offset]))
    store.appender.from_log(decode(message("logged", [1], [START])), origins, {"gap": 1})
    store.appender.checkpoint([cursor])


def confirm(store):
    delivery = store.alerts.undelivered("sink")
    assert delivery.events
    store.alerts.confirm("sink", delivery)


def commit_pool(store):
    alert = store.alerts.history(0, 2 * START, 1)[0].alert
    event = Event("pool", "firing", START, "violation", alert)
    assert store.pools.commit(PoolKey("pool", "rule"), b"", PoolState(), [event])


WRITES = {
    "a request": lambda store: post(store, *(message(f"s{n}", [n], [START]) for n in range(40)), b"{"),
    "another": lambda store: write(store, "s1", [5]),
    "one with a key": lambda store: post(store, message("keyed", [1], [START]), key="key"),
    "a batch": lambda store: consume(store, 0),
    "the next batch": lambda store: consume(store, 1),
    "an incident": lambda store: post(store, *window_messages("a", [1] * 8 + [2] * 3)),
    "its delivery": confirm,
    "its end": lambda store: post(store, *window_messages("a", [1] * 4, start=START + 11 * WIDTH)),
    "the delivery of that": confirm,
    "a pool": commit_pool,
    "its removal": lambda store: store.pools.commit(
        PoolKey("pool", "rule"), store.pools.stored()["pool", "rule"], None, []
    ),
    "a lease": lambda store: store.alerts.lease("sink", "holder", 600),
    "a rollout": lambda store: store.rollouts.start("canary", "first", START, START, again=True),
    "the next rollout": lambda store: store.rollouts.start("canary", "second", START + 9, START + 9),
}
