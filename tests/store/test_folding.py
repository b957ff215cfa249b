"""Tails become state, under races and damage."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from quantband.series.profile import Profile
from quantband.series.windows import WindowCurve
from quantband.store.committing import TAIL_ROWS
from quantband.store.errors import UnreadableSeries
from quantband.store.keys import bucket_of
from tests.support.streams import START, decode, message, write
from tests.support.waiting import wait_until


def count(store, name="a"):
    return store.reader.view(name).bands("all").count


def test_a_tail_is_folded_when_it_is_long_and_read_before_that(store, redis_server):
    tail = store.keys.series("a", "tail")
    write(store, "a", [1])
    write(store, "a", range(TAIL_ROWS - 1))
    assert (count(store), redis_server.client.exists(tail)) == (TAIL_ROWS, 1)
    write(store, "a", [1])
    assert (count(store), redis_server.client.exists(tail)) == (TAIL_ROWS + 1, 0)


def test_every_closed_window_reaches_the_history_and_late_values_are_counted_at_once(store, redis_server):
    write(store, "a", range(200), [START + 150 * n for n in range(200)])
    history = redis_server.client.zrange(store.keys.series("a", "history"), 0, -1, withscores=True)
    windows = [(WindowCurve.from_bytes(member), score) for member, score in history]
    assert [(w.start, w.end, w.curve.count, score) for w, score in windows] == [
        (start, start + 300, 2, start) for start in START + 300 * np.arange(98)
    ]
    write(store, "a", [1], [START])
    assert (store.catalog.totals()["late"], count(store)) == (1, 201)


@pytest.mark.parametrize(("each_window", "folds"), [(8, [0]), (80, [0, 150, 225]), (160, [0, 75, 150, 225])])
def test_a_fold_is_due_only_at_the_looks_that_have_enough_values(store, each_window, folds):
    due = []
    for at in (300 * np.arange(4 * each_window) / each_window).tolist():
        if store.appender.from_request(decode(message("a", [1], [START + at]))).due:
            store.state_writer.fold(["a"])
            due.append(at)
        if at >= 900:
            assert store.roster.lifetimes(["a"])["a"].watermark > START + at - 75
    assert [at - 900 for at in due if at >= 900] == folds


@pytest.mark.parametrize("each_window", [4, 20, 45, 80, 400])
def test_folds_that_are_spared_do_not_make_a_prompt_sender_seem_late(make_store, each_window):
    now = [START]
    store = make_store(clock=lambda: now[0])
    for now[0] in (START + 300 * np.arange(3 * each_window) / each_window).tolist():
        write(store, "a", [1], now)
    assert store.reader.view("a").state.delay == 0


def test_racing_writers_and_folders_lose_and_double_nothing(make_store):
    def work(store):
        for _ in range(25):
            write(store, "a", range(300))
            store.state_writer.fold(["a"])

    stores = [make_store() for _ in range(4)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, stores))
    assert count(stores[0]) == 4 * 25 * 300


@pytest.mark.parametrize(("meanwhile", "expected"), [("append", 5), ("delete", None)])
def test_what_happens_during_a_fold_is_respected(store, make_store, meanwhile, expected):
    def interfere(name):
        if meanwhile == "append":
            store.appender.from_request(decode(message("a", [4, 5], [START] * 2)))
        else:
            store.catalog.delete("a")
        return Profile()

    store.appender.from_request(decode(message("a", [1, 2, 3], [START] * 3)))
    make_store(profiles=interfere).state_writer.fold(["a"])
    assert (store.reader.view("a") and count(store)) == expected


def test_a_sweeper_folds_for_a_writer_that_died(store, redis_server):
    store.appender.from_request(decode(message("a", [1, 2], [START + 900, START])))
    assert store.catalog.totals()["late"] == 0
    wait_until(store.state_writer.sweep)
    assert store.catalog.totals()["late"] == 1
    assert not redis_server.client.exists(store.keys.bucket(bucket_of("a"), "due"))


def test_a_backlog_leaves_out_the_series_that_were_folded_meanwhile(store, redis_server):
    names = [f"s{number}" for number in range(150)]
    due = store.appender.from_request(decode(*(message(name, [1], [START]) for name in names))).due
    store.state_writer.fold(names[:100])

    def revisions():
        return [redis_server.client.hget(store.keys.series(name, "state"), "revision") for name in names]

    before = revisions()
    store.state_writer.fold_due(due)
    assert (revisions()[:100], all(revisions())) == (before[:100], True)


DAMAGE = {
    "garbage": lambda redis, state, tail: redis.hset(state, "state", b"garbage"),
    "newer": lambda redis, state, tail: redis.hset(state, "state", b"QBSS\x63\0" + bytes(20)),
    "missing": lambda redis, state, tail: redis.hdel(state, "state"),
    "torn tail": lambda redis, state, tail: redis.append(tail, b"xyz"),
    "wrong type": lambda redis, state, tail: redis.set(state, b"text"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_series_is_a_clear_error_keeps_its_bytes_and_costs_no_other(store, redis_server, damage):
    redis, state, tail = redis_server.client, store.keys.series("a", "state"), store.keys.series("a", "tail")
    neighbour = next(name for name in map(str, range(999)) if bucket_of(name) == bucket_of("a"))
    write(store, "a", [1])
    DAMAGE[damage](redis, state, tail)

    def kept():
        return redis.get(state) if damage == "wrong type" else redis.hget(state, "state")

    before = kept()
    both = decode(*(message(name, range(2000), [START] * 2000) for name in ("a", neighbour)))
    store.state_writer.fold(store.appender.from_request(both).due)
    with pytest.raises(UnreadableSeries, match=r"state of a cannot be read.*bytes are kept"):
        store.reader.view("a")
    assert (kept(), count(store, neighbour)) == (before, 2000)
    assert store.catalog.delete("a")
    write(store, "a", [1])
    assert count(store) == 1


def test_rows_wait_for_a_repair_but_not_without_bound(store, redis_server):
    redis, state = redis_server.client, store.keys.series("a", "state")
    write(store, "a", [1])
    good = redis.hget(state, "state")
    redis.hset(state, "state", b"garbage")
    for _ in range(4):
        write(store, "a", range(150_000))
    assert store.catalog.totals()["rejected:unreadable_state"] == 150_000
    redis.hset(state, "state", good)
    store.state_writer.fold(["a"])
    assert count(store) == 450_001


def test_the_readers_cache_is_used_follows_writes_and_is_bounded(make_store):
    store = make_store(cache_bytes=100_000)
    names = [f"s{number}" for number in range(20)]
    for name in names:
        write(store, name, [1])
    first = store.reader.view("s0")
    assert store.reader.view("s0") is first
    write(store, "s0", [2])
    second = store.reader.view("s0")
    assert second.bands("all").count == 2
    store.reader.views(names[1:])
    assert store.reader.view("s0") is not second
