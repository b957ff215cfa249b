"""Requests fail or stop, and the dashboard never takes that for good news."""

import json
import re
from itertools import groupby

import numpy as np
import pytest

from quantband.alerts.rules import DAY, DEFAULT_RULES, FailureRule, RuleSet
from quantband.config.file import ConfigFile
from quantband.config.rules import rule_set
from tests.dashboard.test_pools import after, get, judged, only_row, run
from tests.dashboard.visit import PHONE, address, overflows
from tests.store.test_silence import Service
from tests.support.streams import START
from tests.support.windows import WIDTH, post_windows

PODS = ['web{pod="a"}', 'web{pod="b"}']
SIZE = 300
each_kind = pytest.mark.parametrize("names", [["web"], PODS], ids=["series", "pool"])


def send(client, names, shares, *, at=0, factor=1, part=1):
    """A window for each failed share, or its first `part`. Failures are fast."""
    for seed, name in enumerate(names):
        rng = np.random.default_rng([seed, at])
        for window, share in enumerate(shares, at):
            size = round(SIZE * part)
            failed = rng.permutation(size) < round(share * size)
            body = {
                "series": name,
                "values": (np.where(failed, 15, 100 * factor) * rng.lognormal(0, 0.3, size)).tolist(),
                "timestamps": (START + (window + np.arange(size) / SIZE) * WIDTH).tolist(),
                "failed": failed.tolist(),
            }
            assert client.post("/observations", content=json.dumps(body)).json()["rejected"] == 0


def words(client):
    """Those of the row, the metric's page, and the page of the series or the pool."""
    return {
        own["word"]
        for own in (only_row(client), get(client, "metric", match="web"), get(client, "series/web"))
    }


@each_kind
@pytest.mark.parametrize("share", [0, 0.01])
def test_a_usual_share_of_failures_is_ok_and_has_the_band_of_bands(make_client, store, names, share):
    client = make_client(clock=after(12))
    send(client, names, [share] * 12)
    judged(store, 12)
    row = only_row(client)
    assert words(client) == {"OK"}
    assert row["failures"] == client.get("/bands?match=web").json()["failures"]
    assert row["failures"]["estimate"] == pytest.approx(share)


@each_kind
def test_a_test_of_failures_does_not_vouch_for_latency(make_client, store, names):
    client = make_client(clock=after(6))
    send(client, names, [0.01] * 5, at=1)
    judged(store, 6)
    assert words(client) == {"Learning"}


def test_a_rule_on_failures_alone_is_not_learning_while_nothing_fails(make_client, make_store):
    store = make_store(rules=RuleSet((FailureRule(name="failures"),)))
    client = make_client(clock=after(8), store=store)
    post_windows(client, "web", [1] * 8)
    assert (words(client), only_row(client)["failures"]) == ({"OK"}, None)


@each_kind
def test_the_first_failures_are_shown_before_the_rule_fires(make_client, store, names):
    client = make_client(clock=after(12.1))
    send(client, names, [0] * 12)
    judged(store, 12)
    send(client, names, [1], at=12, part=0.1)
    assert (words(client), only_row(client)["alerts"]) == ({"Failing"}, [])


@each_kind
@pytest.mark.parametrize("share", [0.5, 1])
def test_an_outage_fires_with_no_gain_in_speed_and_all_its_traffic(make_client, store, names, share):
    client = make_client(clock=after(16))
    send(client, names, [0] * 12)
    send(client, names, [share] * 4, at=12, factor=0.5)
    judged(store, 16)
    body = get(client, "overview")
    (row,), (cause,) = body["rows"], body["causes"]
    assert words(client) == {"Firing"}
    assert [own["ratio"] for own in row["quantiles"]] == [None, None]
    assert (row["rate"], row["all_failed"]) == (pytest.approx(len(names) * SIZE / WIDTH), share == 1)
    assert sum(p50 is not None for _, p50, _ in row["trend"]) == (12 if share == 1 else 16)
    assert (row["alerts"][0]["kind"], row["alerts"][0]["now"]) == ("failures", share)
    assert "faster" not in (cause["sentence"] or "")


@each_kind
def test_the_headline_has_the_failed_share_of_the_row(make_client, store, names):
    client = make_client(clock=after(16.5))
    send(client, names, [0.003] * 12 + [0.1] * 4)
    judged(store, 16)
    send(client, names, [0.9], at=16, part=0.5)
    row = only_row(client)
    assert row["failures"]["estimate"] > 0.3
    assert row["alerts"][0]["headline"].startswith(f"{row['failures']['estimate']:.0%} of requests failed")


def test_a_pool_that_has_always_failed_is_not_ok(make_client, store):
    client = make_client(clock=after(12))
    send(client, PODS, [0.3] * 12)
    judged(store, 12)
    assert words(client) == {"Failing"}


@pytest.mark.parametrize(("size", "rows"), [(2, ["OK", "Pooled"]), (300, ["Failing", "OK"])])
def test_the_series_of_a_failed_status_is_as_sound_as_its_pool(make_client, store, size, rows):
    client = make_client(clock=after(12))
    post_windows(client, 'web{status="200"}', [1] * 12)
    post_windows(client, 'web{status="500"}', [0.1] * 12, size=size)
    judged(store, 12)
    assert sorted(row["word"] for row in get(client, "metric", match="web")["rows"]) == rows
    assert words(client) == {rows[0]}


def test_an_objective_that_burns_on_failures_is_not_recovering(make_client, make_store):
    file = ConfigFile.model_validate({"rules": [{"name": "o", "slo": "99% under 800 over 30d"}]})
    client = make_client(clock=after(12), store=make_store(rules=rule_set(file.rules, with_default=False)))
    send(client, ["web"], [0] * 6 + [0.8] * 6)
    assert {alert["word"] for alert in only_row(client)["alerts"]} == {"Firing"}


@each_kind
def test_a_stop_is_shown_before_the_rule_fires(make_client, store, names):
    client = make_client(clock=after(12.5))
    send(client, names, [0] * 12)
    judged(store, 12)
    assert words(client) == {"Quiet"}
    assert all(own["ratio"] is None or own["ratio"] > 1 for own in only_row(client)["quantiles"])


def test_a_pod_that_has_left_does_not_make_its_pool_quiet(make_client, store):
    client = make_client(clock=after(13))
    send(client, PODS, [0] * 12)
    send(client, PODS[:1], [0], at=12)
    judged(store, 13)
    assert words(client) == {"OK"}


@pytest.fixture
def service(make_store):
    return Service(make_store, DEFAULT_RULES)


@each_kind
@pytest.mark.parametrize("every", [None, 100], ids=["stop", "collapse"])
def test_silence_is_never_ok_and_fires_until_the_traffic_is_back(make_client, service, names, every):
    client, seen = make_client(store=service.store, clock=lambda: service.now), []
    service.begin(names)
    assert words(client) == {"OK"}
    for _ in range(18):
        service.run(1 / 3, names[:1] if every else (), every=every)
        seen += words(client)
    assert [word for word, _ in groupby(seen[1:]) if word != "Stale"] == ["Quiet", "Firing"]
    body = get(client, "overview")
    assert (body["firing"], [(own["word"], own["sentence"]) for own in body["causes"]]) == (
        1,
        [("Firing", None)],
    )
    seen = []
    for _ in range(15):
        service.run(1 / 3, names)
        seen += words(client)
    assert [word for word, _ in groupby(seen)][-2:] == ["Recovering", "OK"]


def test_a_sound_pool_does_not_hide_one_that_has_stopped(make_client, service):
    client, sound = make_client(store=service.store, clock=lambda: service.now), ['web{job="x",pod="c"}']
    service.begin(PODS + sound)
    seen = []
    for _ in range(12):
        service.run(1 / 3, sound, every=3)
        seen.append(only_row(client)["word"])
    assert [word for word, _ in groupby(seen)] == ["Quiet", "Firing"]


def test_every_page_words_a_stop_and_its_end(serve, service, visit, expect):
    client = serve(store=service.store, clock=lambda: service.now)
    service.begin(PODS)
    service.run(5)
    page = visit(address(client))
    expect(page.locator(".cause h2")).to_have_text("web: traffic stopped")
    expect(page.locator("li.row")).to_contain_text([re.compile("Firing.*25 min ago")])
    page.locator(".cause h2 a").click()
    expect(page.locator(".verdict")).to_contain_text(
        re.compile(r"Firing: traffic stopped.*no requests in 5m")
    )
    service.skip(DAY)
    page.goto(address(client))
    expect(page.locator(".events li").first).to_contain_text(re.compile("Ended.*stopped sending for good"))


def test_an_objective_of_successes_has_no_level(serve, make_store, visit, expect):
    file = ConfigFile.model_validate({"rules": [{"name": "o", "slo": "99.9% succeed over 30d"}]})
    client = serve(clock=after(12), store=make_store(rules=rule_set(file.rules, with_default=False)))
    send(client, ["web"], [0] * 6 + [0.5] * 6)
    page = visit(address(client, "series", name="web"))
    expect(page.locator(".verdict")).to_contain_text(
        re.compile("Firing: .*Rule o.*budget|budget.*It is now 50%")
    )
    assert not re.search(r"\bp0\b", page.locator("main").inner_text())


def test_every_page_words_an_outage(serve, store, visit, expect):
    client = serve(clock=after(16))
    send(client, PODS, [0.003] * 12 + [0.4, 1, 1, 1])
    post_windows(client, "other", [1] * 16)
    judged(store, 16)
    page, told = visit(address(client)), re.compile(r"\d+% of requests failed, against a usual 0\.33%")
    expect(page.locator(".cause h2")).to_contain_text(told)
    expect(page.locator(".events li")).to_contain_text([told])
    expect(page.locator("li.row").first).to_contain_text(re.compile(r"Firing.*of failures.*failed 100%"))
    page.locator(".cause h2 a").click()
    expect(page.locator(".verdict h2")).to_contain_text(told)
    expect(page.locator(".heading .failed")).to_contain_text(re.compile(r"100% of requests.*band [\d.]+% to"))
    expect(page.locator("#history")).to_contain_text("Failed, up to 100% of requests")
    expect(page.locator("dl.tests")).to_contain_text("Do more requests fail than the usual 0.33%?")
    assert not re.search(r"\bp0\b|−\d+%|faster", page.locator("main").inner_text())
    expect(page.locator(".explained")).to_contain_text("more requests failed")
    plot = page.locator("#history .plot")
    plot.click(position={"x": plot.bounding_box()["width"] * 13.5 / 16, "y": 50})
    expect(page.locator(".moment")).to_contain_text("More requests failed")
    page.set_viewport_size(PHONE)
    page.get_by_role("link", name="Its members").click()
    expect(page.locator(".state")).to_have_text(["Failing"] * 2)
    assert not overflows(page)
    page.get_by_role("link", name="Compare with before").first.click()
    expect(page.locator(".notice.bad")).to_contain_text(re.compile(r"In A, 0\.33% failed.*In B, \d+% failed"))


def test_a_deploy_with_nothing_to_compare_is_not_judged(serve, store, visit, expect):
    client = serve(clock=after(60))
    run(client, "1", [1] * 60, pods=1, size=20)
    mark = {"match": "rpc_ms", "name": "first", "at": START}
    assert client.post("/deploys", json=mark).status_code == 200
    judged(store, 60)
    (deploy,) = client.get("/deploys").json()["deploys"]
    assert (deploy["verdict"], deploy["basis"]) == ("no_clear_change", None)
    page = visit(address(client, "metric", match="rpc_ms", last="6h"))
    expect(page.locator(".deploys .badge.warn")).to_have_text("Not judged")
