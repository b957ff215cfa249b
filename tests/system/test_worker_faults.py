"""Workers that die, freeze, come and go. Each test ends with the counts and bands of an undisturbed run."""

import random
import re
import signal

import numpy as np
import pytest

from quantband.kafka.config import KafkaConfig
from tests.support.pools import kept_counts, sent_counts
from tests.support.streams import START, Traffic, flowing, message, totals, wait_for_more
from tests.support.waiting import wait_until


@pytest.fixture
def start_worker(launch, real_kafka, kafka_settings, redis_url):
    return lambda: launch("worker", redis_url=redis_url, **kafka_settings)


def partitions_of(worker):
    metrics = worker.http.get("/metrics?scope=process").text
    return set(re.findall(r'^quantband_consumer_lag\{.*partition="(\d+)"', metrics, re.M))


def wait_until_shared(workers):
    """The four partitions are dealt as evenly as they can be."""

    def even():
        shares = [worker.partitions() for worker in workers]
        return sum(shares) == 4 and max(shares) - min(shares) <= 1

    wait_until(even, every=0.2)


def test_scaling_from_one_to_three_to_one_with_a_kill_pauses_only_the_partitions_that_move(
    kafka, topic, start_worker, store
):
    traffic, first = Traffic(), start_worker()
    with flowing(kafka, topic, traffic):
        wait_for_more(store)
        second, third = start_worker(), start_worker()
        wait_until_shared([first, second, third])
        assert third.stop() == 0
        wait_until_shared([first, second])
        kept, logged = partitions_of(second), len(second.log)
        first.kill()
        wait_until_shared([second])
    traffic.check(store)
    resumed = re.findall(rf"reading {topic} partition (\d+) from", second.log[logged:])
    assert sorted(resumed) == sorted(set("0123") - kept)


def test_a_pools_own_windows_are_exact_though_workers_are_killed_and_values_come_late(
    kafka, topic, start_worker, store
):
    traffic, workers = Traffic(seconds_apart=0.5), [start_worker(), start_worker()]
    with flowing(kafka, topic, traffic, most=30_000):
        wait_for_more(store)
        workers.pop().kill()
    late = [(name, message(name, [1], [START + 700 * at])) for at, name in enumerate(traffic.names[:10])]
    kafka.send(topic, late)
    sent = sent_counts({name: (np.array(own[0]), None) for name, own in traffic.sent.items()})
    sent.update((START + 700 * at) // 300 * 300 for at in range(10))
    complete = dict(sorted(sent.items())[:-2])
    wait_until(lambda: kept_counts(store, "latency") == complete, 120, what="the pool's windows")


def test_the_group_gives_up_on_a_silent_worker_soon_enough_for_the_promised_15_s():
    """The others hear of it at a heartbeat, and a cooperative rebalance has two rounds.

    `python -m benchmarks.speed.takeover` measures the whole.
    """
    settings = KafkaConfig("127.0.0.1:9092").consumer()
    assert settings["session.timeout.ms"] + 2 * settings["heartbeat.interval.ms"] <= 10_000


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
