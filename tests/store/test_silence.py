"""Silence by the store's clock: what pages, what goes on paging, and how it ends."""

import time

import numpy as np
import pytest

from quantband.alerts.rules import RuleSet, SilenceRule, SloRule
from quantband.series.profile import Profile
from quantband.series.tiers import DAY, HOUR
from quantband.store.positions import Partition
from quantband.store.upkeep.listening import listen
from quantband.store.upkeep.pool_judging import PoolJudge
from tests.support.processes import sample
from tests.support.streams import START, write

WIDTH = 300.0
SILENCE = SilenceRule(name="silence", watches_default_pools=True)
LIMIT = SloRule(name="limit", levels=(0.5,), limits=(10.0,))
PODS = ['web{pod="a"}', 'web{pod="b"}']
PARTITION = Partition("metrics", "id", 0)
each_kind = pytest.mark.parametrize("names", [["web"], PODS], ids=["series", "pool"])


class Service:
    """A store with its jobs, on a clock that the test moves."""

    def __init__(self, make_store, rules=(SILENCE,), **options):
        self.now = START
        self.store = make_store(
            rules=RuleSet(rules), profiles=lambda _: Profile(window=WIDTH), clock=lambda: self.now, **options
        )
        self.judge = PoolJudge(self.store)

    def send(self, names, start, end, every=1.0, value=1):
        for at, name in enumerate(names):
            if len(times := np.arange(start, end, every)[at :: len(names)]):
                write(self.store, name, [value] * len(times), times.tolist())

    def run(self, windows, names=(), lag=0, reads=False, step=WIDTH / 3, **values):
        for _ in range(round(windows * WIDTH / step)):
            self.now += step
            self.send(names, self.now - step - lag, self.now - lag, **values)
            if reads:
                self.store.positions.caught_up([(PARTITION, self.now)])
            while listen(self.store, self.now) or self.judge.run(self.now):
                pass

    def begin(self, names, **values):
        self.send(names, self.now - HOUR, self.now, **values)
        self.run(2, names, **values)

    def skip(self, seconds):
        """Time in which the service listens, and does nothing else."""
        for _ in range(int(seconds // 140)):
            self.now += 140
            self.store.hearing.note(self.now, self.now, 300)
        self.run(1)

    def story(self):
        return [(e.series, e.alert.rule, e.reason) for e in self.store.alerts.history(0, np.inf, None)]

    def paged(self):
        return [
            (own.series, alert.rule) for own in self.store.alerts.active() for alert in own.paged(self.now)
        ]


@pytest.fixture
def service(make_store):
    return Service(make_store)


@each_kind
def test_a_stop_pages_within_three_windows_and_resolves_when_the_traffic_is_back(service, names):
    service.begin(names)
    service.run(5 / 3)
    assert service.story() == []
    service.run(1)
    assert service.paged() == [("web", "silence")]
    service.run(6)
    assert service.paged() == [("web", "silence")]
    service.run(5, names)
    assert service.story() == [("web", "silence", "violation"), ("web", "silence", "recovered")]
    assert service.store.catalog.totals()["late"] == 0


@each_kind
def test_a_collapse_pages(service, names):
    service.begin(names)
    service.run(5, names, every=100)
    ((alert,),) = (own.alerts for own in service.store.alerts.active())
    assert alert.finding.note.startswith("Traffic collapsed")


def test_requests_that_all_fail_under_another_name_are_no_silence(service):
    service.begin(["web"])
    service.run(5, ['web{error="timeout"}'])
    assert service.story() == []
    service.run(3)
    assert service.paged() == [("web", "silence")]


def test_a_replaced_pod_does_not_page(service):
    service.begin(PODS)
    service.run(8, ['web{pod="c"}'])
    assert service.story() == []


@each_kind
def test_a_backfill_does_not_page_at_its_end_or_in_a_gap(service, names):
    service.run(3)
    service.send(names, START - 5 * HOUR, START - 3.5 * HOUR)
    service.send(names, START - 3 * HOUR, START - HOUR)
    service.run(5)
    service.send(names, service.now - 2 * WIDTH, service.now)
    service.run(3, names)
    assert service.story() == []


@each_kind
def test_our_own_outage_does_not_page_but_a_stop_that_outlasts_it_does(service, names):
    service.begin(names)
    service.now += 3 * WIDTH
    service.run(1)
    service.run(6, names)
    service.now += HOUR
    service.run(1)
    assert service.story() == []
    service.run(3)
    assert service.paged() == [("web", "silence")]


@each_kind
@pytest.mark.parametrize("trickle", [False, True])
def test_a_partition_that_is_behind_does_not_page(service, names, trickle):
    service.begin(names)
    service.run(1, names, reads=True)
    stuck = service.now
    service.run(6, names * trickle, every=100)
    service.send(names, stuck, service.now)
    service.run(4, names, reads=True)
    assert service.story() == []


@each_kind
def test_a_sender_of_batches_pages_only_when_one_is_missed(service, names):
    for _ in range(10):
        service.send(names, service.now - 3 * WIDTH, service.now)
        service.run(3)
    assert service.story() == []
    service.run(3)
    assert service.paged() == [("web", "silence")]


@each_kind
def test_a_sender_that_falls_behind_does_not_page(service, names):
    service.begin(names)
    for lag in (1, 2, 3):
        service.run(1)
        service.run(2, names, lag=lag * WIDTH)
    assert service.story() == []


@pytest.mark.parametrize(("names", "by"), [(["web"], None), (PODS, ())], ids=["series", "pool"])
def test_a_page_outlasts_its_values_until_they_are_gone_for_good(make_store, make_client, names, by):
    service = Service(make_store, (SloRule(name="limit", levels=(0.5,), limits=(10.0,), by=by),))
    service.begin(names, value=50)
    service.skip(DAY - HOUR)
    client = make_client(store=service.store, clock=lambda: service.now)
    assert [alert["stale"] for alert in client.get("/alerts").json()["alerts"]] == [True]
    metrics = client.get("/metrics").text
    assert sample(metrics, "quantband_violation", series="web") == 1
    assert sample(metrics, "quantband_page", series="web")
    assert [own.paged(service.now) for own in make_store(page_when_stale=False).alerts.active()] == [[]]
    service.skip(HOUR)
    assert service.story() == [("web", "limit", "violation"), ("web", "limit", "gone")]
    assert service.store.alerts.active() == []


def test_the_alert_of_a_backfill_does_not_page(make_store):
    service = Service(make_store, (LIMIT,))
    service.send(["web"], START - 2 * HOUR, START - HOUR, value=50)
    service.run(1)
    assert (service.story(), service.paged()) == ([("web", "limit", "violation")], [])


@each_kind
@pytest.mark.parametrize("how", ["deleted", "expired"])
def test_what_is_removed_ends_its_alerts(service, names, how):
    service.begin(names)
    service.run(3)
    if how == "deleted":
        assert all(map(service.store.catalog.delete, names))
    else:
        assert service.store.expiry.end(service.store.roster.written(names), service.now) == len(names)
    service.run(2)
    assert service.story() == [("web", "silence", "violation"), ("web", "silence", "gone")]
    assert [event.reason for event in service.store.alerts.undelivered("sink").events] == [
        "violation",
        "gone",
    ]
    assert service.store.alerts.active() == []


def test_a_member_that_stops_ends_its_own_alert(make_store):
    service = Service(make_store, (LIMIT,))
    service.begin(PODS[:1], value=50)
    service.run(3)
    assert service.paged() == []
    # Redis notes the time of a write by its own clock.
    service.now = time.time() + HOUR
    service.run(1)
    assert service.story() == [(PODS[0], "limit", "violation"), (PODS[0], "limit", "gone")]
