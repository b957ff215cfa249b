"""Workers that die, freeze, come and go. Each test ends with the counts and bands of an undisturbed run."""

import random
import signal
import time

import pytest

from tests.support.streams import Traffic, flowing, totals, wait_for_more
from tests.support.waiting import wait_until


@pytest.fixture
def start_worker(launch, real_kafka, kafka_settings, redis_url):
    return lambda: launch("worker", redis_url=redis_url, **kafka_settings)


def wait_until_shared(workers):
    """The four partitions are dealt as evenly as they can be."""

    def even():
        shares = [worker.partitions() for worker in workers]
        return sum(shares) == 4 and max(shares) - min(shares) <= 1

    wait_until(even, every=0.2)


def test_scaling_from_one_to_three_to_one_with_a_kill_whose_partitions_move_within_15_s(
    kafka, topic, start_worker, store
):
    traffic, first = Traffic(), start_worker()
    with flowing(kafka, topic, traffic):
        wait_for_more(store)
        second, third = start_worker(), start_worker()
        wait_until_shared([first, second, third])
        assert third.stop() == 0
        wait_until_shared([first, second])
        first.kill()
        killed_at = time.monotonic()
        wait_until_shared([second])
        moved_after = time.monotonic() - killed_at
    traffic.check(store)
    assert moved_after < 15
    print(f"the partitions moved after {moved_after:.1f} s")


def test_a_worker_frozen_past_its_session_doubles_nothing_when_it_wakes(kafka, topic, start_worker, store):
    traffic, frozen, other = Traffic(), start_worker(), start_worker()
    wait_until_shared([frozen, other])
    with flowing(kafka, topic, traffic):
        wait_for_more(store)
        frozen.process.send_signal(signal.SIGSTOP)
        wait_until_shared([other])
        wait_for_more(store)
        frozen.process.send_signal(signal.SIGCONT)
        wait_until_shared([frozen, other])
        wait_for_more(store)
    traffic.check(store)


@pytest.mark.long
def test_two_groups_on_one_store_still_count_once(
    real_kafka, topic, kafka_settings, launch, store, redis_url
):
    """Each is the other's zombie, at every batch."""
    traffic = Traffic()
    workers = [
        launch("worker", redis_url=redis_url, **kafka_settings | {"kafka_group": f"{n}{topic}"}) for n in "ab"
    ]
    wait_until(lambda: all(worker.partitions() == 4 for worker in workers))
    with flowing(real_kafka, topic, traffic):
        wait_until(lambda: sum(worker.metric("quantband_worker_resyncs_total") for worker in workers) >= 10)
    traffic.check(store)


@pytest.mark.long
@pytest.mark.timeout(900)
def test_workers_killed_at_random_moments(kafka, topic, start_worker, store):
    rng, traffic, workers = random.Random(5), Traffic(series=200), [start_worker(), start_worker()]
    with flowing(kafka, topic, traffic):
        for _ in range(8):
            wait_until_shared(workers)
            target = min(totals(store)["observations"] + rng.randrange(5000), traffic.total)
            wait_until(lambda target=target: totals(store)["observations"] >= target, every=0.001)
            workers.pop(rng.randrange(2)).kill()
            workers.append(start_worker())
    traffic.check(store)
