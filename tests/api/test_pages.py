"""One page for a pool, by the push to a real Alertmanager and by the shipped rule on a real scrape."""

import json
import subprocess
import threading
import time
from collections import Counter
from urllib.parse import quote_plus

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families
from pydantic import ValidationError

from quantband.alerts.pages import Paging
from quantband.api.alertmanager import Alertmanager
from quantband.api.context import ApiLimits, Context
from quantband.api.prometheus.scrape import Scraper
from quantband.config.rules import RuleConfig, rule_set
from quantband.query import pages as query_pages
from quantband.query.pages import Pages
from quantband.runtime.delivery import delivery_job
from quantband.series.report import iso_time
from quantband.store.upkeep.pool_judging import PoolJudge
from tests.store.test_pools import settle
from tests.support.pager import RULES, Pager
from tests.support.processes import sample
from tests.support.streams import START
from tests.support.tools import need
from tests.support.waiting import wait_until
from tests.support.windows import WIDTH, post_windows

POOL, URL = 'rpc_ms{job="cart"}', "https://example.com/q"
OURS = {"alertname": "QuantbandViolation", "series": POOL, "rule": "baseline", "severity": "warning"}
CALM, SLOW = [1] * 13, [1] * 10 + [3] * 3


def pod(name, pool=POOL):
    return f'{pool[:-1]},pod="{name}"}}'


class Fleet:
    """A store whose clock follows what is sent to it."""

    def __init__(self, make_store, make_client, *rules, start=START):
        self.now = start
        rules = rule_set([RuleConfig(**rule) for rule in rules], with_default=True)
        self.store = make_store(rules=rules, clock=lambda: self.now)
        self.context = Context(self.store, clock=self.store.options.clock)
        self.client, self._judge = (
            make_client(store=self.store, clock=self.context.clock),
            PoolJudge(self.store),
        )

    def send(self, factors, size=lambda name: 300):
        self.now += WIDTH * max(map(len, factors.values()))
        for seed, (name, own) in enumerate(factors.items()):
            post_windows(
                self.client, name, own, start=self.now - WIDTH * len(own), seed=seed, size=size(name)
            )
        settle(self._judge, now=self.now)

    def pages(self, **paging):
        return Pages(self.context.queries, Paging(**paging)).firing(self.store.alerts.active(), self.now)

    def scrape(self, limit=20_000, **paging):
        context = Context(self.store, clock=self.context.clock, limits=ApiLimits(exported_series=limit))
        scraper = Scraper(context, with_store=True, paging=Paging(**paging))
        scraper.exporter.refresh()
        text = scraper.text("store").decode()
        scraper.close()
        uses = Counter(line.rpartition(" ")[0] for line in text.splitlines() if line[0] != "#")
        assert uses.most_common(1)[0][1] == 1, uses.most_common(1)
        return text


@pytest.fixture
def make_fleet(make_store, make_client):
    return lambda *rules, **options: Fleet(make_store, make_client, *rules, **options)


@pytest.fixture
def fleet(make_fleet):
    return make_fleet()


def small_are_slow(name):
    return 40 if "slow" in name else 5000


def test_a_pool_and_its_members_make_one_page_and_keep_their_own_alerts_and_gauges(fleet):
    members = [pod(number) for number in range(3)]
    fleet.send(dict.fromkeys(members, SLOW) | {"alone": SLOW})
    alone, page = fleet.pages(public_url=URL)
    assert (alone.labels, page.labels) == (OURS | {"series": "alone"}, OURS | {"job": "cart"})
    assert page.link == f"{URL}/#/series?name={quote_plus(POOL)}"
    assert sorted(page.members) == members
    alerts = {alert["series"]: alert for alert in fleet.client.get("/alerts").json()["alerts"]}
    assert (alerts.keys(), page.finding) == ({"alone", POOL, *members}, alerts[POOL]["summary"])
    assert {page.series for page in fleet.pages(each_series=True)} == alerts.keys()
    text = fleet.scrape()
    assert [sample(text, "quantband_violation", series=name) for name in alerts] == [1] * 5
    assert sample(text, "quantband_p_value", series=POOL) < 1e-6
    median = sample(text, "quantband_quantile", series=POOL, window="judged", level="0.5")
    assert median == pytest.approx(300, rel=0.1)


def test_members_alone_page_as_their_pool_with_the_worst_ones_evidence(fleet):
    worse = [1] * 10 + [6] * 3
    fleet.send({pod("a"): CALM, pod("b"): CALM, pod("slow-1"): SLOW, pod("slow-2"): worse}, small_are_slow)
    (page,) = fleet.pages()
    assert sample(fleet.scrape(), "quantband_violation", series=POOL) == 0
    assert (page.labels, page.members) == (OURS | {"job": "cart"}, [pod("slow-2"), pod("slow-1")])
    assert page.finding.startswith(f"In {pod('slow-2')}, p")


def test_another_rules_alerts_page_for_each_series(make_fleet):
    fleet = make_fleet({"name": "limit", "slo": {"limits": {"p50": 200}}})
    fleet.send({pod(1): SLOW, pod(2): SLOW})
    assert {page.key for page in fleet.pages()} == {(POOL, "baseline"), (pod(1), "limit"), (pod(2), "limit")}


@pytest.mark.parametrize(("own", "members"), [(CALM, SLOW), (SLOW, CALM), (SLOW, SLOW)])
def test_a_series_with_its_pools_name_keeps_its_gauges_and_shares_the_page(fleet, own, members):
    fleet.send({POOL: own, pod(1): members, pod(2): members})
    assert [page.series for page in fleet.pages()] == [POOL]
    assert sample(fleet.scrape(), "quantband_violation", series=POOL) == (own is SLOW)


def test_stopped_members_leave_the_limit_on_exported_series_to_those_that_run(fleet):
    old = [pod(f"a{number}") for number in range(3)]
    fleet.send(dict.fromkeys(old, (1,)))
    fleet.store.expiry.stop(fleet.store.roster.written(old), fleet.now + 3600)
    fleet.store.state_writer.fold(old)
    fleet.send({pod("z1"): [1], pod("z2"): [1]})
    text = fleet.scrape(limit=2)
    assert [sample(text, "quantband_window_values", series=pod(z), window="all") for z in ("z1", "z2")] == [
        300
    ] * 2
    assert sample(text, "quantband_unexported_series") == 0


def test_a_page_names_its_cause_and_the_deploy_before_it(fleet):
    old, new = (
        {f'{POOL[:-1]},pod="{v}{n}",version="{v}"}}': own for n in range(3)}
        for v, own in ((1, CALM), (2, [3] * 5))
    )
    fleet.send(old), fleet.send(new)
    pages = Pages(fleet.context.queries, Paging())

    def explained():
        (page,) = pages.firing(fleet.store.alerts.active(), fleet.now)
        return "cause" in page.annotations and page.annotations

    annotations = wait_until(explained)
    assert annotations["deploy"].startswith('The deploy of version="2" began at')
    assert "slower" in annotations["cause"]


def test_a_cause_that_hangs_or_fails_costs_no_page_and_is_not_asked_for_again(fleet, monkeypatch, caplog):
    asked, fail = [], threading.Event()
    monkeypatch.setattr(query_pages, "sentence_for", lambda *_: asked.append(1) or (fail.wait(60) and 1 / 0))
    fleet.send({pod(1): SLOW, pod(2): SLOW})
    pages = Pages(fleet.context.queries, Paging())

    def firing():
        return [
            (own.series, "cause" in own.annotations)
            for own in pages.firing(fleet.store.alerts.active(), fleet.now)
        ]

    assert firing() == [(POOL, False)]
    fail.set()
    wait_until(lambda: "goes without its cause" in caplog.text)
    assert (firing(), firing(), asked) == ([(POOL, False)], [(POOL, False)], [1])


def test_a_pushed_page_resolves_with_the_last_of_its_alerts(make_fleet, tmp_path):
    fleet = make_fleet(start=(time.time() // WIDTH + 1) * WIDTH)
    with Pager(tmp_path) as pager:
        pager.start()
        wait_until(lambda: pager.alerts() is not None)
        sink = Alertmanager(f"http://{pager.address}", fleet.store, Pages(fleet.context.queries, Paging(URL)))
        deliver = delivery_job("test", sink.send, fleet.store).run
        sent, post = [], sink._post
        sink._post = lambda alerts: (sent.append(alerts), post(alerts))

        def after(first, second):
            fleet.send({pod(1): first, pod(2): second})
            deliver()
            (alert,) = sent[-1]
            assert (alert["labels"], alert["generatorURL"]) == (
                OURS | {"job": "cart"},
                alert["annotations"]["dashboard_url"],
            )
            return alert["endsAt"] > iso_time(fleet.now)

        assert [after(SLOW, SLOW), after([1] * 5, [3] * 5), after([1] * 6, [1] * 6)] == [True, True, False]
        assert len(pager.alerts()) == 1


ROUTED = {
    "name": "baseline",
    "baseline": {},
    "labels": {"team": "{{ $labels.job }}-team", "tier": 1, "severity": "critical"},
    "annotations": {"runbook_url": "https://example.com/{{ $labels.job }}", "hint": 'Say "hi"\\\nthen go'},
}
ODD = 'rpc_ms{http.route="/a",job="cart",namespace="shop",rule="x",service="pay"}'


def test_a_rules_labels_and_annotations_are_in_alerts_and_events(make_fleet):
    fleet = make_fleet(ROUTED)
    fleet.send({POOL: SLOW})
    (alert,), (event,) = (
        next(iter(fleet.client.get(path).json().values())) for path in ("/alerts", "/alerts/history")
    )
    for body in (alert, event):
        assert (body["labels"], body["severity"]) == ({"team": "cart-team", "tier": "1"}, "critical")
        assert body["annotations"] == ROUTED["annotations"] | {"runbook_url": "https://example.com/cart"}


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"labels": {"a-b": "x"}}, "letters, digits"),
        ({"annotations": {"1st": "x"}}, "letters, digits"),
        ({"labels": {"series": "x"}}, "reserved"),
        ({"labels": {"__name__": "x"}}, "reserved"),
        ({"labels": {"a": "{{ $value }}"}}, "page anew"),
        ({"labels": {"a": ["x"]}}, "string"),
        ({"annotations": {"a": "{{ $value | humanize }}"}}, "templates"),
        ({"labels": {"severity": "critical"}, "severity": "ticket"}, "differ"),
    ],
)
def test_labels_and_annotations_that_cannot_work_are_refused(given, words):
    with pytest.raises(ValidationError, match=words):
        RuleConfig(name="r", by=[], **given)


def scraped(text, **target):
    """A scrape's alerts as promtool's input. Our labels never collide with the target's."""
    for family in text_string_to_metric_families(text):
        for own in (
            family.samples if family.name.startswith(("quantband_page", "quantband_violation")) else ()
        ):
            assert own.labels.keys().isdisjoint(target)
            labels = ",".join(f"{key}={json.dumps(value)}" for key, value in (own.labels | target).items())
            yield {"series": f"{own.name}{{{labels}}}", "values": repr(own.value).replace("e+", "e")}


@pytest.mark.parametrize("namespace", ["", "metrics"])
def test_the_shipped_rule_makes_the_same_page_of_two_replicas_scrapes(
    make_fleet, tmp_path, monkeypatch, namespace
):
    monkeypatch.setattr(query_pages, "sentence_for", lambda *_: "It is slower.")
    fleet = make_fleet(ROUTED)
    fleet.send({pod(1, ODD): SLOW, pod(2, ODD): SLOW})
    (page,), text = fleet.pages(public_url=URL), fleet.scrape(public_url=URL)
    own = {"http_route": "/a", "job": "cart", "namespace": "shop", "exported_rule": "x", "service": "pay"}
    assert page.labels == OURS | own | {
        "series": ODD,
        "severity": "critical",
        "team": "cart-team",
        "tier": "1",
    }

    fields = ("estimate", "expected", "level", "lower", "p_value", "upper")
    numbers = " ".join(f"{field}={getattr(page.alert.finding, field):.4g}" for field in fields)
    legend = "(lower and upper are the edges of the 95% band; an open one is left out)"
    annotations = page.annotations | {
        "summary": f"{ODD} violates the rule baseline",
        "description": f"It is slower.\n{page.finding}\n{numbers} {legend}",
        "deploy": "",
        "others": f"hint: {ROUTED['annotations']['hint']}\n",
    }
    del annotations["hint"]
    labels = page.labels | {"namespace": namespace or "shop", "exported_namespace": "shop"}
    target = {"job": "quantband-store", "service": "quantband", "namespace": namespace}
    expected = [{"exp_labels": labels, "exp_annotations": annotations}]
    test = {
        "input_series": [own for replica in "ab" for own in scraped(text, instance=replica, **target)],
        "alert_rule_test": [{"eval_time": "0m", "alertname": "QuantbandViolation", "exp_alerts": expected}],
    }
    (tmp_path / "test.yml").write_text(yaml.safe_dump({"rule_files": [str(RULES)], "tests": [test]}))
    command = [need("promtool"), "test", "rules", tmp_path / "test.yml"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
