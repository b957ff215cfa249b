"""Objectives' reports and budgets, against counts of the input."""

import json
from collections import Counter
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from click.testing import CliRunner

from quantband.cli import client as cli_client
from quantband.cli.main import main
from quantband.config.rules import RuleConfig, rule_set
from quantband.fold.backtest import backtest
from quantband.series.profile import Profile
from quantband.store.upkeep.pool_judging import PoolJudge
from tests.support.pools import settle
from tests.support.processes import sample
from tests.support.streams import write

DAY, HOUR = 86_400, 3600
OCTOBER = datetime.fromisoformat("2023-10-01T00:00Z").timestamp()


def rules_of(slo, **more):
    return rule_set([RuleConfig(name="checkout", slo=slo, **more)], with_default=False)


@pytest.fixture
def serve(make_store, make_client):
    def make(slo, now, window=1800, **more):
        rules = rules_of(slo, **more)
        store = make_store(rules=rules, profiles=lambda _: Profile(float(window)))
        return store, make_client(store=store, clock=lambda: now)

    return make


def traffic(start, end, count, seed=0):
    rng = np.random.default_rng(seed)
    return np.sort(rng.uniform(start, end, count)).round(3), rng.lognormal(4.6, 0.5, count)


def send(store, name, times, values):
    for at in range(0, len(times), 5000):
        write(store, name, values[at : at + 5000], times[at : at + 5000].tolist())


def reports(client, **query):
    answer = client.get("/objectives", params=query)
    assert answer.status_code == 200, answer.text
    return answer.json()["objectives"]


def local(time, zone, pattern="%F"):
    seconds = datetime.fromisoformat(time).timestamp() if isinstance(time, str) else time
    return datetime.fromtimestamp(seconds, ZoneInfo(zone)).strftime(pattern)


@pytest.mark.parametrize(("zone", "window"), [("Asia/Kathmandu", 3600), ("America/St_Johns", 2500)])
def test_days_and_months_of_any_zone_are_exact_after_roll_ups_and_late_values(serve, zone, window):
    start, end = OCTOBER + 28 * DAY, OCTOBER + 42 * DAY
    store, client = serve(f"99% under 300ms over calendar month in {zone}", end, window)
    times, values = traffic(start, end, 30_000)
    is_late = np.arange(len(times)) % 50 == 7
    send(store, "web_ms", times[~is_late], values[~is_late])
    send(store, "web_ms", times[is_late], values[is_late])
    days, (report,) = np.array([local(time, zone) for time in times]), reports(client, last="30d")
    requests, bad = Counter(days), Counter(days[values > 300])
    assert {local(own["start"], zone): (own["requests"], own["bad"]) for own in report["steps"]} == {
        day: (requests[day], bad[day]) for day in requests
    }
    assert (report["exact"], report["notes"]) == (True, [])
    for month, budget in [("2023-10", report["earlier_budgets"][0]), ("2023-11", report["budget_left"])]:
        own, (alone,) = np.char.startswith(days, month), reports(client, month=month)
        assert (budget["requests"], budget["bad"]) == (own.sum(), (values[own] > 300).sum())
        assert local(budget["start"], zone, "%F %R") == f"{month}-01 00:00"
        assert (alone["budget_left"], alone["bad"]) == (budget, budget["bad"])
        assert alone["budget_used"] == pytest.approx(budget["used"])
    by_hour = reports(client, last="30d", step="1h")[0]["steps"]
    assert sum(own["bad"] for own in by_hour) == (values > 300).sum()


def test_26_hours_use_their_part_of_the_whole_budget_wherever_it_is_shown(serve):
    store, client = serve("99% under 300ms over 30d", OCTOBER + 26 * HOUR)
    times, _ = traffic(OCTOBER, OCTOBER + 26 * HOUR, 10_000)
    send(store, "web_ms", times, np.where(np.arange(10_000) % 78 == 77, 900.0, 100.0))
    (report,), metrics = reports(client), client.get("/metrics").text
    budget = report["budget_left"]
    assert (budget["requests"], budget["bad"], budget["seen"], budget["projected"]) == (
        10_000,
        128,
        "1d2h",
        True,
    )
    assert budget["used"] == pytest.approx(1.28 * 26 / 720) == report["budget_used"]
    assert budget["lower"] < budget["estimate"] == pytest.approx(-0.28)
    assert client.get("/bands/web_ms").json()["tests"][0]["budget_left"] == budget
    for gauge, member in [("requests", "requests"), ("bad_requests", "bad"), ("budget_used", "used")]:
        assert sample(metrics, f"quantband_slo_{gauge}") == budget[member]
    assert sample(metrics, "quantband_slo_error_budget_remaining", field="estimate") == budget["estimate"]


def test_a_changed_limit_starts_from_the_history_and_says_that_it_estimates(serve):
    times, values = traffic(OCTOBER, OCTOBER + 3 * DAY, 60_000)
    is_old = times < OCTOBER + 1.51 * DAY
    send(serve("99% under 500ms", 0)[0], "web_ms", times[is_old], values[is_old])
    store, client = serve("99% under 300ms", OCTOBER + 3 * DAY)
    send(store, "web_ms", times[~is_old], values[~is_old])
    (report,) = reports(client)
    assert (report["requests"], report["bad"]) == (60_000, pytest.approx((values > 300).sum(), rel=0.05))
    assert [own["exact"] for own in report["steps"]] == [False, False, True]
    assert report["steps"][2]["bad"] == (values[times >= OCTOBER + 2 * DAY] > 300).sum()
    assert "estimates" in report["notes"][0]


@pytest.mark.parametrize(
    ("slo", "requests", "bad"),
    [
        ("99.9% succeed over 30d", "all", "failed"),
        ("99% under 200ms", "all", "either"),
        ({"objective": "99% under 200ms", "failures": "ignored"}, "served", "slow and served"),
        ({"objective": "99% under 200ms", "failures": "by_duration"}, "all", "slow"),
    ],
)
def test_a_pool_counts_every_outcome_of_pods_that_were_replaced(serve, slo, requests, bad):
    end = OCTOBER + 2 * DAY
    store, client = serve(slo, end, by=["job"])
    times, values = traffic(OCTOBER, end, 6000)
    failed, slow, pods = np.arange(6000) % 40 == 3, values > 200, (times - OCTOBER) // (9 * HOUR)
    for pod in np.unique(pods):
        for code, own in [(200, ~failed & (pods == pod)), (503, failed & (pods == pod))]:
            send(store, f'web_ms{{code="{code}",job="cart",pod="{pod:g}"}}', times[own], values[own])
    counts = {"all": 6000, "served": (~failed).sum(), "failed": failed.sum(), "slow": slow.sum()}
    counts |= {"either": (failed | slow).sum(), "slow and served": (slow & ~failed).sum()}
    before = reports(client)
    settle(PoolJudge(store), now=end)
    for (report,) in (before, reports(client)):
        assert (report["series"], report["exact"]) == ('web_ms{job="cart"}', True)
        assert (report["requests"], report["bad"]) == (counts[requests], counts[bad])
    assert sample(client.get("/metrics").text, "quantband_slo_bad_requests") == counts[bad]


def test_a_pools_gauges_have_both_its_budget_and_its_alert(serve):
    now, times = OCTOBER + HOUR, OCTOBER + np.arange(float(HOUR))
    store, client = serve("99.9% succeed", now, window=300)
    for code in (200, 503):
        send(store, f'web_ms{{code="{code}"}}', times, np.full(HOUR, 50.0))
    settle(PoolJudge(store), now=now)
    metrics = client.get("/metrics").text
    assert sample(metrics, "quantband_slo_bad_requests") == HOUR
    assert sample(metrics, "quantband_violation", rule="checkout") == 1
    assert client.get("/alerts").json()["alerts"][0]["summary"].count("requests in") == 1
    (row,) = client.get("/dashboard/overview").json()["objectives"]["rows"]
    (test,) = client.get("/bands/web_ms").json()["tests"]
    assert test["budget_left"] == row["budget_left"] == reports(client)[0]["budget_left"]


def test_a_series_that_joins_its_failed_sibling_is_reported_once(serve):
    store, client = serve("99% under 300ms", OCTOBER + DAY)
    times, _ = traffic(OCTOBER, OCTOBER + DAY, 1000)
    send(store, 'web_ms{job="a"}', times, np.full(1000, 50.0))
    send(store, 'web_ms{error.type="timeout",job="a"}', times[::100], np.full(10, 5.0))
    assert [(own["series"], own["requests"], own["bad"]) for own in reports(client)] == [
        ('web_ms{job="a"}', 1010, 10)
    ]


@pytest.mark.parametrize(
    ("slo", "words"),
    [("99% under 300ms", "taken to be in milliseconds"), ("99% succeed", "how these requests ended")],
)
def test_a_report_says_what_it_assumes(serve, slo, words):
    store, client = serve(slo, OCTOBER + HOUR)
    send(store, "web", *traffic(OCTOBER, OCTOBER + HOUR, 100))
    assert words in reports(client)[0]["notes"][0]


@pytest.mark.parametrize(
    ("query", "status", "words"),
    [
        ({"rule": "other"}, 404, "there are: checkout"),
        ({"month": "2023-13"}, 422, "month"),
        ({"month": "2023-10", "last": "1d"}, 422, "not both"),
        ({"step": "36h"}, 422, "whole number of days"),
        ({"step": "1s"}, 422, "QUANTBAND_MAX_ANSWER_FIELDS"),
    ],
)
def test_a_bad_question_says_what_is_wrong(serve, query, status, words):
    store, client = serve("99% under 300ms", OCTOBER + 3 * DAY)
    send(store, "web_ms", *traffic(OCTOBER, OCTOBER + 3 * DAY, 20))
    answer = client.get("/objectives", params=query)
    assert (answer.status_code, words in answer.text) == (status, True)


def test_the_command_prints_a_table_markdown_and_json(serve, monkeypatch):
    store, client = serve("99% under 300ms over calendar month", OCTOBER + 2 * DAY)
    send(store, "web_ms", OCTOBER + np.arange(2000) * 86.4, np.where(np.arange(2000) < 31, 900.0, 100.0))
    monkeypatch.setattr(cli_client.httpx, "Client", lambda **_: client)
    monkeypatch.setattr(client, "close", lambda: None)
    text, markdown, raw = (
        CliRunner().invoke(main, ["report", *f]).stdout for f in ([], ["--markdown"], ["--json"])
    )
    assert text.splitlines()[2].split() == ["2023-10-01", "1,000", "31", "0", "96.900%", "10.0%"]
    assert "31 of 2,000 requests were bad, which is 10.0% of a budget of 310." in text
    assert "| total | 2,000 | 31 | 0 | 98.450% | 10.0% |" in markdown
    assert json.loads(raw)["objectives"] == reports(client)


def test_a_series_that_joins_its_failed_sibling_pages_once_and_has_the_pools_budget(serve):
    now = OCTOBER + 4 * HOUR
    store, client = serve("99% under 300ms", now, window=300)
    times = OCTOBER + np.arange(4 * HOUR, dtype=float)
    series = {
        'web_ms{error.type="timeout",job="a"}': (times[::1000], np.full(15, 5.0)),
        'web_ms{job="a"}': (times, np.where(times < OCTOBER + 3 * HOUR, 50.0, 900.0)),
    }
    for name, own in series.items():
        send(store, name, *own)
    settle(PoolJudge(store), now=now)
    tested = backtest(series, rules_of("99% under 300ms"), lambda _: Profile())
    for events in (store.alerts.history(-np.inf, np.inf, None), tested):
        assert [own.series for own in events if own.alert.rule == "checkout"] == ['web_ms{job="a"}']
    metrics = client.get("/metrics").text
    assert sample(metrics, "quantband_slo_bad_requests") == 3615
    assert sample(metrics, "quantband_violation", rule="checkout") == 1
