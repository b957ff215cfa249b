"""A month of a service whose pods are all replaced three times a day: docs/studies.md.

python -m benchmarks.turnover [--days 30] [--pods 100] [--every 10]

The month is sent to a real `serve` at its default settings, as fast as it takes it. Exits with 1 if a route
refuses or a count is wrong.
"""

import argparse
import sys
import time

import numpy as np

from benchmarks.history import timed
from benchmarks.processes import LOGNORMAL
from benchmarks.speed.rig import Rig, redis_bytes
from quantband.alerts.pools import PoolKey
from quantband.series.tiers import DAY, HOUR
from quantband.store.pools import PoolState
from quantband.store.store import Store
from tests.support.processes import Process, path_of
from tests.support.streams import message
from tests.support.waiting import wait_until

POOL, LIFE = 'rpc_ms{job="cart"}', 8 * HOUR


def send(service: Process, start: float, releases: int, pods: int, every: float) -> int:
    """Returns how many values there were."""
    rng, total = np.random.default_rng(0), 0
    for release in range(releases):
        for pod in range(pods):
            times = start + release * LIFE + np.arange(rng.uniform(0, every), LIFE, every).round(3)
            name = f'rpc_ms{{job="cart",pod="cart-{release}-{pod}",version="1.{release}"}}'
            body = message(name, LOGNORMAL.sample(rng, len(times)).round(1).tolist(), times.tolist())
            total += service.http.post("/observations", content=body).raise_for_status().json()["accepted"]
    return total


def is_settled(store: Store, end: float, pods: int) -> bool:
    """The pool is judged and kept up to its end, and only the newest pods still have a place."""
    state = PoolState.from_bytes(store.pools.stored().get(PoolKey(POOL), b""))
    is_done = state.judged_before >= end - 600 and not any(state.history.outdated)
    return is_done and store.quota.admitted() <= pods


def main(days: int, pods: int, every: float) -> bool:
    end = time.time() // 300 * 300
    with Rig() as rig, rig.empty_store() as store, rig.running("serve") as service:
        began = time.monotonic()
        total = send(service.ready(), end - days * DAY, 3 * days, pods, every)
        sent = time.monotonic()
        wait_until(lambda: is_settled(store, end, pods), 1800, every=2)
        print(f"{total:,} values of {3 * days * pods:,} pods were sent in {sent - began:.0f} s")
        print(f"the pool had caught up {time.monotonic() - sent:.0f} s later")
        print(f"Redis holds {redis_bytes(rig) / 2**20:.0f} MiB; {len(store.catalog.ended()):,} pods ended")
        whole, is_sound = f"start={end - days * DAY}", True
        for url in (
            f"{path_of(POOL)}?{whole}",
            f"/bands?match=rpc_ms&{whole}",
            path_of(POOL),
            "/bands?match=rpc_ms&last=1h",
            f"{path_of(POOL, 'history')}?{whole}&step=1d",
            "/history?match=rpc_ms&last=24h",
            f"/share?match=rpc_ms&below=300&{whole}",
            f"/change?match=rpc_ms&at={end - LIFE}",
            f"/explain?match=rpc_ms&at={end - LIFE}&span=1h",
            "/explain?match=rpc_ms&last=1h",
            f"/deploys?match=rpc_ms&{whole}",
            '/canary?baseline=rpc_ms{pod!~".*-0"}&canary=rpc_ms{pod=~".*-0"}',
            "/dashboard/overview",
        ):
            if (answer := service.http.get(url)).status_code != 200:
                print(f"{url}: {answer.status_code} {answer.text[:200]}")
                is_sound = False
                continue
            body, took = timed(service.http, url)
            counted = sum(point["count"] for point in body.get("points", ())) or body.get("count")
            is_exact = whole not in url or counted in (None, total)
            print(f"{url}: {took}{'' if is_exact else f', and counts {counted:,}'}")
            is_sound &= is_exact
    return is_sound


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--pods", type=int, default=100)
    parser.add_argument("--every", type=float, default=10.0, help="the seconds between a pod's requests")
    sys.exit(not main(**vars(parser.parse_args())))
