"""Objectives with an error budget, from the configuration file to /metrics."""

import re

import numpy as np
import pytest

from benchmarks.replay import Replay
from quantband.alerts.report import current_tests, summary
from quantband.config.rules import RuleConfig, rule_set
from quantband.fold.backtest import backtest
from quantband.series.profile import Profile
from quantband.series.view import SeriesView
from tests.support.processes import sample
from tests.support.streams import START, message, write

FAST, SLOW = 100.0, 900.0


def rules_of(objective="99% under 300ms over 30d"):
    return rule_set([RuleConfig(name="checkout", slo=objective)], with_default=False)


def windows(share, count, size, seed=0):
    return np.where(np.random.default_rng(seed).random((count, size)) < share, SLOW, FAST)


def replay_of(objective="99% under 300ms over 30d"):
    return Replay(rules_of(objective).matching("series"))


def story(replay):
    return [(event.alert.rule, event.state) for event in replay.events]


@pytest.mark.parametrize("objective", ["99% under 300ms over 30d", "99.99% under 300ms over 30d"])
def test_three_slow_requests_at_night_page_nobody(objective):
    night = [*windows(0, 30, 1), np.full(3, SLOW), *windows(0, 5, 1)]
    assert story(replay_of(objective).add_windows(night)) == []


def test_a_fast_burn_pages_within_minutes_and_resolves_when_it_stops():
    replay = replay_of().add_windows(windows(0.002, 300, 30)).add_windows(windows(0.8, 6, 30))
    page = next(event for event in replay.events if event.alert.rule == "checkout")
    assert 300 * 300 < page.at <= 305 * 300
    assert re.match(r"\d+ of 360 requests in 1h were over 300, which burns", summary(page.alert))
    assert ("checkout", "resolved") in story(replay.add_windows(windows(0, 12, 100)))


def test_a_slow_burn_makes_a_ticket_and_no_page():
    replay = replay_of().add_windows(windows(0.03, 200, 30))
    assert story(replay) == [("checkout:ticket", "firing")]
    assert replay.events[0].alert.severity == "ticket"


def test_a_series_within_its_objective_is_quiet_and_its_budget_is_right(make_store, make_client):
    values, store = (
        windows(0.006, 24 * 40, 25),
        make_store(rules=rules_of(), profiles=lambda _: Profile(3600.0)),
    )
    write(
        store,
        "series",
        values.ravel(),
        (START // 86_400 * 86_400 - 40 * 86_400 + np.arange(values.size) * 144).tolist(),
    )
    budget = make_client(store=store).get("/bands/series").json()["tests"][0]["budget_left"]
    assert store.alerts.history(-np.inf, np.inf, None) == []
    assert budget["estimate"] == pytest.approx(1 - (values[-24 * 30 :] == SLOW).mean() / 0.01)
    assert budget["lower"] < 0.4 < budget["upper"]
    assert len(store.reader.view("series").state.alerts) < 10 * 1024


@pytest.mark.parametrize(
    ("objective", "series", "limit"),
    [
        ("99% under 300ms over 30d", "checkout.latency", 300),
        ("99% under 0.3s", "checkout.latency", 300),
        ("99% under 300 ms over 4w", 'http_request_duration_seconds{pod="a"}', 0.3),
        ("99.9% below 300ms in 7d", "query_us", 300_000),
        ("99% under 300", "queue.depth_seconds", 300),
    ],
)
def test_the_limit_is_put_in_the_unit_of_the_series(objective, series, limit):
    assert [rule.limit for rule in rules_of(objective).matching(series)] == [limit, limit]


@pytest.mark.parametrize(
    ("objective", "words"),
    [
        ("fast", "write it like 99% under 300ms"),
        ("99% under soon", "write it like"),
        ("100% under 300ms", "no error budget"),
        ("99% under 300ms over 1h", "from 1d to 366d"),
        ({"objective": "99% under 300ms", "margin": 0.1}, "takes no limits"),
        ("99% succeed over calendar month in Mars/Olympus", "not a time zone"),
        ({"objective": "99% succeed over 7d in UTC", "timezone": "Asia/Tokyo"}, "different zones"),
        ({"objective": "99% succeed", "failures": "ignored"}, "leave failures out"),
        ({"limits": {"p99": 1}, "failures": "ignored"}, "only to an objective"),
    ],
)
def test_a_bad_objective_says_what_is_wrong(objective, words):
    with pytest.raises(ValueError, match=words):
        rules_of(objective)


def test_the_budget_and_the_burn_rates_are_exported(make_store, make_client):
    client = make_client(store=make_store(rules=rules_of()), clock=lambda: START + 3000)
    values = windows(0.005, 10, 400).ravel()
    client.post(
        "/observations", content=message("a", values.tolist(), (START + np.arange(4000) * 0.75).tolist())
    )
    metrics, burn = client.get("/metrics").text, (values == SLOW).mean() / 0.01
    left = [
        sample(metrics, "quantband_slo_error_budget_remaining", field=f)
        for f in ("lower", "estimate", "upper")
    ]
    assert left[0] < left[1] == pytest.approx(1 - burn)
    assert left[1] < left[2]
    assert sample(metrics, "quantband_slo_burn_rate", window="1h", field="estimate") == pytest.approx(burn)
    assert sample(metrics, "quantband_violation", rule="checkout:ticket", severity="ticket") == 0


TIMES = START + np.arange(4 * 3600.0)


def pages(rules, series):
    events = backtest(series, rules, lambda _: Profile())
    return [event for event in events if (event.alert.rule, event.state) == ("checkout", "firing")]


@pytest.mark.parametrize(
    ("objective", "is_paged"),
    [
        ("99.9% succeed over 30d", True),
        ("99% under 300ms over calendar month", True),
        ({"objective": "99% under 300ms", "failures": "by_duration"}, False),
        ({"objective": "99% under 300ms", "failures": "ignored"}, False),
    ],
)
def test_requests_that_fail_fast_page_unless_the_rule_says_otherwise(objective, is_paged):
    failed = TIMES >= START + 7200
    found = pages(rules_of(objective), {"web_ms": (TIMES, np.where(failed, 3.0, FAST), failed)})
    assert len(found) == is_paged
    for page in found:
        assert page.at <= START + 7200 + 900
        assert re.match(
            rf"{page.at - START - 7200:.0f} of \S+ requests in \w+ failed, which burns", summary(page.alert)
        )


def test_one_spell_of_failures_is_less_evidence_than_as_many_separate_ones():
    since = TIMES - START - 7200
    spell, separate = (since >= 0) & (since < 100), (since >= 0) & (since < 1200) & (since % 12 == 0)
    found = [
        len(pages(rules_of("99.9% succeed"), {"web_ms": (TIMES, np.full(len(TIMES), FAST), failed)}))
        for failed in (spell, separate)
    ]
    assert (spell.sum(), separate.sum(), found) == (100, 100, [0, 1])


@pytest.mark.parametrize("slo", ["99% under 300ms", {"limits": {"p99": "300ms"}}])
@pytest.mark.parametrize(("series", "slow", "limit"), [("web_seconds", 2.0, "0.3 s"), ("web", 2000.0, "300")])
def test_an_alert_gives_its_counts_and_its_unit_or_says_that_it_assumed_one(slo, series, slow, limit):
    (page,) = pages(rules_of(slo), {series: (TIMES[:1800], np.full(1800, slow))})
    assert re.search(rf"(\d+) of \1 (requests|values) in 5m .*were over {limit},", summary(page.alert))
    assert ("taken to be in milliseconds" in summary(page.alert)) == (series == "web")
    rules = rules_of(slo).matching(series)
    view = SeriesView(series, Replay(rules).add_windows(windows(0, 2, 30)).state, b"")
    assert current_tests(view, rules)[0].get("assumed_unit") == ("ms" if series == "web" else None)
