"""A default pool has exact windows of its own, and outlives its pods."""

import time

import numpy as np
import pytest

from quantband.alerts.pools import PoolKey
from quantband.alerts.rules import RuleSet
from quantband.api.context import ApiLimits
from quantband.fold.backtest import backtest
from quantband.series.profile import Profile
from quantband.series.roles import Roles
from quantband.series.tiers import DAY, HOUR
from quantband.store.quota import SeriesLimits
from quantband.store.upkeep import members
from quantband.store.upkeep.backup import export_lines, import_lines
from quantband.store.upkeep.pool_judging import PoolJudge
from tests.support.pools import kept_counts, send, sent_counts, settle
from tests.support.processes import path_of
from tests.support.streams import START, decode, message, write

POOL = 'rpc_ms{job="cart"}'
MIDNIGHT = START // DAY * DAY


def pod(name, version="1"):
    return f'rpc_ms{{job="cart",pod="{name}",version="{version}"}}'


def generations(count, life, pods=3, every=60.0, slow=()):
    """Pods that are all replaced after each `life`, by a new version."""
    rng, series = np.random.default_rng(0), {}
    for generation in range(count):
        for number in range(pods):
            times = MIDNIGHT + generation * life + np.arange(number, life, every)
            values = (2.5 if generation in slow else 1) * rng.lognormal(4, 0.5, len(times))
            series[pod(f"{generation}-{number}", generation)] = times, values.round(2)
    return series


def total(series):
    return sum(len(times) for times, _ in series.values())


def count(client, name=POOL, **query):
    return client.get(path_of(name), params=query).raise_for_status().json()["count"]


def assert_exact(store, series):
    """Every stored window of every tier has just what was sent for its time, with none missing between."""
    for tier, width in enumerate((300, HOUR, DAY)):
        kept, sent = kept_counts(store, POOL, tier), sent_counts(series, width)
        assert kept == {place: own for place, own in sent.items() if min(kept) <= place <= max(kept)} != {}


def events(store):
    return [(e.series, e.state, e.at) for e in store.alerts.history(-np.inf, np.inf, None)]


@pytest.mark.parametrize("seed", range(3))
def test_counts_are_exact_in_any_order_of_sending_and_whenever_the_upkeep_runs(seed, store, client):
    series, rng, judge = generations(4, 8 * HOUR, every=200), np.random.default_rng(seed), PoolJudge(store)
    parts = [
        (name, rows) for name, own in series.items() for rows in np.array_split(np.arange(len(own[0])), 5)
    ]
    sent, now = 0, time.time()
    for at in rng.permutation(len(parts)):
        name, rows = parts[at]
        write(store, name, series[name][1][rows], series[name][0][rows].tolist())
        sent, now = sent + len(rows), now + 4
        if rng.random() < 0.3:
            # A process that dies between two steps leaves them to the next.
            judge = PoolJudge(store) if rng.random() < 0.3 else judge
            judge.run(now)
        assert count(client, start=0) == sent
    settle(judge, now=now)
    assert_exact(store, series)
    assert count(client, window="all") == total(series)


def test_values_of_a_pod_that_lags_reach_its_pool_with_no_fold_for_each(store, client):
    series = generations(1, 2 * HOUR, pods=2)
    lagging = pod("0-0", 0)
    times, values = series[lagging]
    series[lagging] = times[:31], values[:31]
    send(store, series)
    for second in range(1, 4):
        settle(PoolJudge(store))
        at = times[30] + second
        assert not store.appender.from_request(decode(message(lagging, [7], [at]))).due
        series[lagging] = np.append(series[lagging][0], at), np.append(series[lagging][1], 7)
        assert count(client, start=MIDNIGHT) == total(series)
        assert store.roster.lifetimes([lagging])[lagging].watermark == at
    settle(PoolJudge(store))
    assert kept_counts(store, POOL, 0)[times[30]] == sent_counts(series, 300)[times[30]] == 9


def test_a_late_value_reaches_every_tier_though_its_pod_is_far_behind(store, client):
    series, judge = generations(4, 8 * HOUR), PoolJudge(store)
    send(store, series)
    settle(judge)
    for name, late in [(pod("1-0", 1), 9 * HOUR), (pod("1-1", 1), 16 * HOUR - 1), (pod("new"), 10 * HOUR)]:
        write(store, name, [1], [MIDNIGHT + late])
        series[f"late {name}"] = np.array([MIDNIGHT + late]), None
        assert count(client, start=0) == total(series)
    settle(judge, now=time.time() + 10)
    assert_exact(store, series)


def test_a_deleted_pod_leaves_its_pool_and_the_last_takes_the_pool_with_it(store, client, redis_server):
    series, judge = generations(4, 8 * HOUR), PoolJudge(store)
    send(store, series)
    settle(judge)
    store.catalog.delete(pod("2-0", 2))
    del series[pod("2-0", 2)]
    settle(judge, now=time.time() + 10)
    assert_exact(store, series)
    for name in series:
        store.catalog.delete(name)
    settle(judge, now=time.time() + 20)
    assert client.get(path_of(POOL)).status_code == 404
    assert not [key for key in redis_server.client.scan_iter() if b"pool" in key or b"changes" in key]


def test_every_route_answers_for_more_pods_than_a_query_may_read(store, make_client):
    series, client = generations(12, 4 * HOUR), make_client(limits=ApiLimits(query_series=9))
    send(store, series)
    end = MIDNIGHT + 48 * HOUR
    for route in ("bands", "history", "share", "change", "explain"):
        query = {"match": "rpc_ms", "below": 100} if route == "share" else {"match": "rpc_ms"}
        query |= {"at": end - HOUR} if route in ("change", "explain") else {"last": "1h"}
        assert client.get(f"/{route}", params=query).status_code == 200, route
    assert client.get("/bands?match=rpc_ms&last=7d").status_code == 422
    settle(PoolJudge(store))
    assert (
        count(client, last="7d") == client.get("/bands?match=rpc_ms&last=7d").json()["count"] == total(series)
    )
    (group,) = client.get("/history?match=rpc_ms&last=7d&step=1d&by=job").json()["groups"]
    assert [point["count"] for point in group["points"]] == [total(series) / 2] * 2
    assert client.get("/bands?match=rpc_ms&last=7d&by=pod").status_code == 422
    assert count(client) == 30
    for route in ("history", "share", "change"):
        assert client.get(path_of(POOL, route), params={"below": 1, "at": end - HOUR}).status_code == 200
    joint = client.get("/joint", params={"series": [POOL, pod("11-0", 11)], "last": "1h"}).json()
    assert [member["count"] for member in joint["series"]] == [195, 65]


def test_a_series_of_the_pools_very_name_comes_first(store, client):
    send(store, generations(1, HOUR))
    assert count(client) == 30
    write(store, POOL, [1])
    assert count(client) == 1


def test_a_slow_release_on_new_pods_fires_once_for_the_pool_and_names_the_release(store, client):
    series = generations(3, 2 * HOUR, every=5, slow={2})
    send(store, series, end=MIDNIGHT + 5 * HOUR)
    settle(PoolJudge(store))
    assert events(store) == [(POOL, "firing", MIDNIGHT + 4 * HOUR + 600)]
    (alert,) = client.get("/alerts").json()["alerts"]
    assert 'run version="2"' in alert["summary"]
    (test,) = client.get(path_of(POOL)).json()["tests"]
    assert (test["name"], test["state"]) == ("baseline", "firing")
    assert events(store)[0] == next(
        (e.series, e.state, e.at) for e in backtest(series, RuleSet(), lambda _: Profile())
    )


def test_one_slow_new_pod_fires_by_its_own_name_until_it_is_gone(store, client):
    series = generations(1, 3 * HOUR, pods=12, every=2)
    times = MIDNIGHT + HOUR + np.arange(0, HOUR, 60.0 / 12)
    series[pod("slow", 0)] = times, 2 * np.random.default_rng(1).lognormal(4, 0.2, len(times))
    send(store, series, end=MIDNIGHT + 1.5 * HOUR)
    settle(judge := PoolJudge(store))
    assert [alert["series"] for alert in client.get("/alerts").json()["alerts"]] == [pod("slow", 0)]
    send(store, series, start=MIDNIGHT + 1.5 * HOUR)
    settle(judge, now=time.time() + 10)
    found = client.get("/alerts/history", params={"series": pod("slow", 0)}).json()["events"]
    assert [event["reason"] for event in found] == ["violation", "gone"]
    assert len(events(store)) == 2


def test_with_no_label_in_a_role_there_is_no_pool(make_store):
    store = make_store(rules=RuleSet(roles=Roles(instance=(), release=())))
    send(store, generations(3, 2 * HOUR, every=5, slow={2}))
    settle(PoolJudge(store))
    assert (store.pools.listed(), events(store), store.pools.changes()) == ([], [], [])


def test_a_stopped_pod_shrinks_frees_its_place_answers_as_before_and_comes_back(make_store, make_client):
    store = make_store(limits=SeriesLimits(4, 4))
    series, client, judge = (
        generations(2, 2 * HOUR, pods=2, every=1),
        make_client(store=store),
        PoolJudge(store),
    )
    old, paths = pod("0-0", 0), ["", "?window=all", "?last=1d"]
    send(store, series)

    def state():
        answers = [client.get(path_of(old) + query).json() for query in paths]
        return answers, store.connection.command("HSTRLEN", store.keys.series(old, "state"), "state")

    before, size = state()
    assert store.quota.admit(decode(message(pod("x"), [1], [START]))).rejects
    settle(judge, now=time.time() + 20)
    after, stopped_size = state()
    assert stopped_size < 0.7 * size
    assert [body["count"] for body in after] == [body["count"] for body in before]
    assert [body["quantiles"] for body in after[:2]] == [body["quantiles"] for body in before[:2]]
    assert (store.quota.admitted(), store.reader.view(old).state.windows) == (2, ())
    write(store, old, [5] * 10, [MIDNIGHT + 4 * HOUR - 1] * 10)
    assert (count(client, old), count(client, old, window="all")) == (10, 7210)
    settle(judge, now=time.time() + 30)
    assert count(client, start=0) == total(series) + 10


def test_pods_that_only_the_clock_has_left_stop_within_the_hour(store):
    series, judge = generations(1, HOUR), PoolJudge(store)
    send(store, series)
    settle(judge, now=time.time() + 600)
    assert store.quota.admitted() == 3
    settle(judge, now=time.time() + 1900)
    settle(judge, now=time.time() + 2300)
    assert store.quota.admitted() == 0
    assert sum(kept_counts(store, POOL).values()) == total(series)


def test_a_backfill_of_weeks_ends_the_old_pods_and_a_backup_keeps_the_pool(store, make_store, make_client):
    series = generations(12, DAY, pods=2, every=1500)
    send(store, series)
    settle(PoolJudge(store), now=time.time() + 20)
    assert (len(store.catalog.ended()), len(store.catalog.names())) == (8, 16)
    assert_exact(store, series)
    restored = make_store(prefix="restored")
    import_lines(restored, list(export_lines(store)))
    assert_exact(restored, series)
    assert count(make_client(store=restored), window="all") == total(series)
    assert restored.pools.listed() == [PoolKey(POOL)]


def test_members_that_are_read_only_in_part_give_the_same_windows(store, monkeypatch):
    rng, reached, spared, is_settled = (
        np.random.default_rng(0),
        MIDNIGHT + HOUR - 900,
        [],
        members._is_settled,
    )

    def windows(tier, start, end):
        found = members.PoolMembers(store, store.roster.named(POOL), time.time())
        read = found.windows(found.within(start, end), tier, start, end)
        return {name: [window.to_bytes() for window in own] for name, own in read.items()}

    for _ in range(25):
        reached += rng.uniform(20, 150)
        for number in range(4):
            times = np.sort(reached - rng.uniform(0, rng.choice([20, 20, 400]), 12))
            decoded = decode(message(pod(number), rng.lognormal(4, 0.5, 12).round(2), times.tolist()))
            store.state_writer.fold(store.appender.from_request(decoded).due * int(rng.random() < 0.8))
        last = reached // 300 * 300
        for period in (
            (0, last - 300, last),
            (0, last - 900, last - 300),
            (0, last, last + 300),
            (1, MIDNIGHT, MIDNIGHT + HOUR),
        ):
            monkeypatch.setattr(members, "_is_settled", lambda *own: False)
            whole = windows(*period)
            monkeypatch.setattr(
                members, "_is_settled", lambda *own: spared.append(is_settled(*own)) or spared[-1]
            )
            assert windows(*period) == whole
    assert 0.2 < np.mean(spared) < 0.8
