"""Pods come and go, and the dashboard tells the truth about their pool."""

import re

import pytest

from quantband.api.context import ApiLimits
from quantband.config.rules import RuleConfig, rule_set
from quantband.store.upkeep.pool_judging import PoolJudge
from tests.dashboard.visit import address
from tests.store.test_pools import settle
from tests.support.streams import START
from tests.support.windows import WIDTH, post_windows

POOL = 'rpc_ms{job="cart"}'


def pod(name, version="1"):
    return f'rpc_ms{{job="cart",pod="{name}",version="{version}"}}'


def run(client, version, factors, *, at=0, pods=4, **options):
    """Pods of a release, which live for as many windows as there are factors."""
    for number in range(pods):
        name, start = pod(f"v{version}-{number}", version), START + at * WIDTH
        post_windows(client, name, factors, start=start, seed=100 * at + number, **{"size": 200} | options)


def judged(store, windows):
    settle(PoolJudge(store), now=START + windows * WIDTH + WIDTH / 4)


def after(windows):
    return lambda: START + windows * WIDTH


def get(client, route, **parameters):
    response = client.get(f"/dashboard/{route}", params=parameters)
    assert response.status_code == 200, response.text
    return response.json()


def only_row(client):
    (row,) = get(client, "overview")["rows"]
    return row


@pytest.fixture
def slow_release(serve, store):
    client = serve(clock=after(22))
    run(client, "1", [1] * 12)
    run(client, "2", [2.5] * 10, at=12)
    judged(store, 22)
    return client


def test_a_pools_page_has_its_alert_and_leads_to_its_members_and_back(slow_release, visit, expect):
    page = visit(address(slow_release))
    expect(page.locator("li.row")).to_contain_text([re.compile(r"Firing.*4 series.*2\.[3-7]×")])
    expect(page.locator(".cause h2")).to_have_text(
        [re.compile(r"rpc_ms job=cart: p\d+ is 2\.\d× its baseline")]
    )
    expect(page.locator(".explained")).to_contain_text("slower at p")
    page.locator(".cause h2 a").click()
    expect(page.locator("h1")).to_have_text("Firing rpc_ms job=cart")
    expect(page.locator(".verdict").first).to_contain_text(re.compile(r'× its baseline.*version="2"'))
    expect(page.locator("#history .plot")).to_have_attribute("aria-valuemax", "21")
    expect(page.locator("dl.tests")).to_contain_text("The rule fires")
    expect(page.locator("tbody")).to_contain_text(re.compile(r"2\.[3-7]×"))
    expect(page.get_by_text("Ongoing")).to_be_visible()

    page.locator(".worst a", has_text="pod=v2-0 version=2").click()
    expect(page.locator("h1")).to_contain_text(re.compile("Deviating.*pod=v2-"))
    expect(page.locator(".related h2")).to_have_text("Its pool has an alert")
    page.locator(".pools a").click()
    page.get_by_role("link", name="Its members").click()
    expect(page.locator(".state")).to_have_text(["Deviating"] * 4 + ["Stale"] * 4)
    page.get_by_role("link", name="Their pool").click()
    expect(page.get_by_text("A pool of 4 running series")).to_be_visible()


def test_deploys_are_marked_and_listed_with_their_verdicts(slow_release, visit, expect):
    for url in (address(slow_release, "series", name=POOL), address(slow_release, "metric", match="rpc_ms")):
        page = visit(url)
        expect(page.locator(".deploys li")).to_have_text([re.compile("04:45:00Worseversion=2")])
        expect(page.locator("#history .deploy.bad")).to_have_count(1)
    page.locator(".deploys a").click()
    expect(page.locator("h1")).to_have_text("Firing rpc_ms job=cart")
    page = visit(address(slow_release, "series", name=POOL, last="20m"))
    expect(page.locator("#history")).to_be_visible()
    expect(page.locator(".deploys")).to_have_count(0)


def test_the_pool_of_a_rule_with_by_has_a_page(serve, make_store, visit, expect):
    store = make_store(rules=rule_set([RuleConfig(name="zones", by=["zone"])], with_default=True))
    client = serve(clock=after(16), store=store)
    for seed, route in enumerate("ab"):
        post_windows(client, f'web{{route="{route}",zone="x"}}', [1] * 12 + [3] * 4, seed=seed)
    judged(store, 16)
    page = visit(address(client, "series", name='web{zone="x"}'))
    expect(page.locator(".verdict")).to_contain_text(re.compile("× its baseline.*Rule zones"))
    page.get_by_role("link", name="Its members").click()
    expect(page.locator("li.row")).to_have_count(2)


def test_a_series_does_not_take_the_alert_of_a_pool_of_its_name(slow_release, visit, expect):
    post_windows(slow_release, POOL, [1] * 22)
    (alert,) = only_row(slow_release)["alerts"]
    assert (alert["pool"], alert["match"], alert["past"]) == (True, POOL, False)
    page = visit(address(slow_release, "series", name=POOL))
    expect(page.locator("h1")).to_contain_text("OK")
    expect(page.locator(".related h2")).to_have_text("The pool of this name has an alert")


@pytest.mark.parametrize("old_pods_stay", [False, True])
@pytest.mark.parametrize("windows", [1, 2, 3, 10])
def test_a_slow_release_is_never_ok(make_client, store, windows, old_pods_stay):
    client = make_client(clock=after(12 + windows))
    run(client, "1", [1] * (12 + windows * old_pods_stay), pods=12)
    run(client, "2", [2.2] * windows, at=12, pods=1 if old_pods_stay else 12)
    judged(store, 12 + windows)
    row = only_row(client)
    assert row["word"] in ("Deviating", "Pending", "Firing")
    assert get(client, f"series/{POOL}")["word"] == row["word"]
    assert get(client, f"series/{pod('v2-0', '2')}")["word"] in ("Deviating", "Pending", "Firing")
    rows = {own["key"]: own for own in get(client, "metric", match="rpc_ms", by="version")["rows"]}
    assert rows["2"]["quantiles"][0]["ratio"] == pytest.approx(2.2, rel=0.15)
    assert rows["2"]["word"] in ("Deviating", "Pending", "Firing")
    assert rows["1"]["word"] in ("OK", "Stale")


def test_a_pool_whose_rule_has_fallen_behind_is_not_stale_while_its_pods_send(make_client, store):
    client = make_client(clock=after(30))
    run(client, "1", [1] * 12 + [3] * 4)
    judged(store, 16)
    run(client, "2", [3] * 2, at=28)
    row = only_row(client)
    assert ([alert["word"] for alert in row["alerts"]], row["word"]) == (["Stale"], "Deviating")


@pytest.mark.parametrize(("factor", "size", "word"), [(1, 200, "OK"), (2, 2, "Warming up")])
def test_a_new_pod_is_ok_only_once_it_has_values_enough(make_client, store, factor, size, word):
    client = make_client(clock=after(13))
    run(client, "1", [1] * 13)
    run(client, "2", [factor], at=12, pods=1, size=size)
    judged(store, 13)
    assert only_row(client)["word"] == word


def test_a_release_has_no_part_in_its_pools_alerts_from_before_or_after_its_time(make_client, store):
    client = make_client(clock=after(30))
    for version, factors, at in (("1", [1] * 12, 0), ("2", [3] * 6, 12), ("3", [1] * 12, 18), ("4", [1], 29)):
        run(client, version, factors, at=at, pods=2, size=100)
    judged(store, 30)
    rows = {own["key"]: own for own in get(client, "metric", match="rpc_ms", by="version", last="1d")["rows"]}
    assert [rows[key]["word"] for key in "124"] == ["None fired", "Pool fired", "None fired"]
    assert [len(get(client, f"series/{pod(f'v{key}-0', key)}")["incidents"]) for key in "124"] == [0, 1, 0]
    # By its own baseline, the slow release was as usual.
    rows = {own["key"]: own for own in get(client, "metric", match="rpc_ms", by="version")["rows"]}
    assert [own["ratio"] for own in rows["2"]["quantiles"]] == [None, None]


def test_dead_pods_count_for_nothing_even_past_the_limit(make_client, store):
    client = make_client(clock=after(40), limits=ApiLimits(query_series=10))
    run(client, "1", [1] * 8 + [9] * 3, pods=1)
    run(client, "2", [1], at=11, pods=30)
    run(client, "3", [3] * 4, at=36)
    body = get(client, "overview")
    (row,) = body["rows"]
    assert (row["count"], row["word"], row["alerts"], body["causes"]) == (4, "Learning", [], [])
    assert row["quantiles"][0]["estimate"] == pytest.approx(300, rel=0.06)
    metric = get(client, "metric", match="rpc_ms", by="pod")
    assert (metric["count"], metric["too_many"], metric["rows"][0]["key"]) == (4, False, "v3-0")


@pytest.mark.parametrize(("by", "rows"), [(["job"], 2), (["region"], 1)])
def test_a_metric_that_a_rule_pools_across_services_keeps_one_row(make_client, make_store, by, rows):
    rule = RuleConfig(name="o", by=by, slo="99% under 800 over 30d")
    client = make_client(clock=after(1), store=make_store(rules=rule_set([rule], with_default=True)))
    for job in "ab":
        post_windows(client, f'm{{job="{job}",region="eu"}}', [1], size=20)
    assert len(get(client, "overview")["rows"]) == rows


def test_a_row_of_several_pools_has_the_numbers_of_all_or_none(make_client):
    client = make_client(clock=after(2))
    for number in range(24):
        for route, factor, size in (("a", 0.5, 20), ("b", 4, 200)):
            post_windows(
                client, f'm{{pod="{number:02}",route="{route}"}}', [factor] * 2, size=size, seed=number
            )
    served = {row["level"]: row["estimate"] for row in client.get("/bands?match=m").json()["quantiles"]}
    assert [row["estimate"] for row in only_row(client)["quantiles"]] == [served[0.5], served[0.99]]
    assert served[0.5] == pytest.approx(370, rel=0.05)
    refused = only_row(make_client(clock=after(2), limits=ApiLimits(query_series=47)))
    assert (refused["word"], "quantiles" in refused) == ("No alert", False)
    assert "48 series" in refused["error"]
