"""A real service with short windows pages for a stop of traffic, and not for its own."""

import time

import numpy as np

from tests.support.waiting import wait_until

NAMES = ["pay", 'web{pod="a"}', 'web{pod="b"}']
WIDTH = 2


def send(service, start):
    """Returns the time up to which it has sent."""
    times = np.arange(start, end := time.time(), WIDTH / 300).tolist()
    body = [{"series": name, "values": [1] * len(times), "timestamps": times} for name in NAMES]
    if times:
        service.http.post("/observations", json=body).raise_for_status()
    return end


def flow(service, start, seconds):
    until = time.time() + seconds
    while (start := send(service, start)) < until:
        time.sleep(0.2)


def events(service):
    found = service.http.get("/alerts/history", params={"rule": "silence"}).json()["events"]
    return sorted((event["series"], event["state"]) for event in found)


def test_a_restart_across_a_gap_does_not_page_and_a_stop_does(launch, redis_url):
    settings = {"redis_url": redis_url, "window": f"{WIDTH}s"}
    service = launch("serve", **settings).ready()
    flow(service, time.time() - 100 * WIDTH, 3 * WIDTH)
    service.kill()
    time.sleep(4 * WIDTH)
    service = launch("serve", **settings).ready()
    # The process that was killed holds its leases for 15 s.
    flow(service, time.time(), 6 * WIDTH)
    assert events(service) == []
    wait_until(lambda: len(events(service)) == 2, what="both pages", every=0.5)
    assert events(service) == [("pay", "firing"), ("web", "firing")]
    assert all(service.metric("quantband_page", series=name, rule="silence") for name in ("pay", "web"))
