"""A fleet, time and the truth about state, in real Chromium, on data made for it."""

import re
from urllib.parse import parse_qs

import pytest

from quantband.alerts.rules import BaselineRule, RuleSet
from quantband.config.file import ConfigFile
from quantband.config.rules import rule_set
from tests.dashboard.visit import address, drag
from tests.support.streams import START
from tests.support.windows import WIDTH, post_windows


def after(windows):
    return lambda: START + windows * WIDTH


def pod(number):
    return f'pay_ms{{pod="p{number}",region="{("eu", "us", "ap")[number % 3]}"}}'


@pytest.fixture
def fleet(serve):
    """Of 18 pods, those of ap slow down after 12 windows, and p17 most."""
    client = serve(clock=after(16))
    for number in range(18):
        factor = 4 if number == 17 else 1.8 if number % 3 == 2 else 1
        post_windows(client, pod(number), [1] * 12 + [factor] * 4, seed=number)
    return client


def test_alerts_of_one_cause_share_a_card_with_the_worst_pod_first(fleet, visit, expect):
    page = visit(address(fleet))
    expect(page.locator("h1")).to_have_text("6 alerts firing")
    expect(page.locator(".cause h2")).to_have_text(
        [re.compile(r"pay_ms region=ap: 6 alerts firing; at worst, p\d+ is [34]")]
    )
    expect(page.locator(".explained")).to_contain_text(re.compile(r"slower at p\d+"))
    expect(page.locator(".members li").first).to_contain_text(re.compile(r"pod=p17.*× its baseline: \d+\sms"))
    expect(page.locator("li.row")).to_contain_text([re.compile("6 of 18 series firing.*up to 4")])
    page.locator(".cause h2 a").click()
    expect(page.locator("li.row")).to_have_count(6)
    expect(page.locator("li.row").first).to_contain_text("pod=p17")


def test_a_click_asks_what_changed_and_a_drag_zooms(fleet, visit, expect):
    page = visit(address(fleet, "metric", match="pay_ms"))
    plot = page.locator("#history .plot")
    plot.click(position={"x": plot.bounding_box()["width"] * 12.5 / 16, "y": 50})
    expect(page.locator(".moment")).to_contain_text(
        re.compile(r"at Nov 15, 2023, 04:45:00.*region=ap is \d+%")
    )
    plot.click(position={"x": plot.bounding_box()["width"] * 5.5 / 16, "y": 50})
    expect(page.locator(".moment")).to_contain_text("No clear change")

    drag(page, "#history .plot", 4.5 / 16, 9.5 / 16)
    expect(plot).to_have_attribute("aria-valuemax", "5")
    page.get_by_text("Between two times").click()
    page.locator("[name=start]").fill("2023-11-15T03:45")
    page.locator("[name=end]").fill("2023-11-15T04:00")
    page.locator("[name=end]").press("Enter")
    expect(plot).to_have_attribute("aria-valuemax", "2")
    assert parse_qs(page.url.partition("?")[2])["start"] == ["2023-11-14T22:15:00Z"]

    page.locator("[name=below]").fill("0.1s")
    page.locator("[name=below]").press("Enter")
    expect(page.locator(".share")).to_contain_text(re.compile(r"^(49|50)\.\d% at or under 100\sms"))
    page.get_by_role("link", name="pod (18)").click()
    expect(page.locator("li.row")).to_have_count(18)


def test_values_that_are_back_are_recovering_while_the_alert_lasts(serve, visit, expect):
    client = serve(clock=after(13))
    post_windows(client, "a", [1] * 8 + [6] * 3 + [1] * 2)
    assert client.get("/alerts").json()["alerts"][0]["state"] == "firing"
    page = visit(address(client))
    expect(page.locator("h1")).to_have_text("1 alert recovering")
    page.locator(".cause h2 a").click()
    expect(page.locator(".verdict.warn h2")).to_contain_text(re.compile(r"Recovering: p\d+ is back at"))
    expect(page.locator(".verdict")).to_contain_text(re.compile(r"Before that, p\d+ reached [56]"))


def test_an_objective_tells_of_its_budget_and_not_of_its_last_window(serve, visit, expect, make_store):
    file = ConfigFile.model_validate({"rules": [{"name": "o", "slo": "99% under 800 over 30d"}]})
    store = make_store(rules=rule_set(file.rules, with_default=False))
    client, later = serve(clock=after(12), store=store), serve(clock=after(15), store=store)
    post_windows(client, "a", [1] * 6 + [8] * 6)
    page = visit(address(client, "series", name="a"))
    expect(page.locator(".verdict h2")).to_have_text("Firing: the error budget is burning too fast")
    expect(page.locator(".objectives")).to_contain_text(
        re.compile(r"bad of [\d,]+ requests.*% of the budget used in ")
    )
    post_windows(later, "a", [1] * 3, start=START + 12 * WIDTH)
    page = visit(address(later, "series", name="a"))
    expect(page.locator(".verdict h2")).to_contain_text("Recovering: p99 is back at")


def test_a_shift_that_became_normal_is_not_called_ok(serve, visit, expect, make_store):
    rules = RuleSet((BaselineRule(name="baseline", adapt_after=4 * WIDTH),))
    client = serve(clock=after(24), store=make_store(rules=rules))
    post_windows(client, "a", [1] * 8 + [2] * 16)
    page, told = visit(address(client)), re.compile(r"Slower since .*04:2\d:\d\d, now taken as normal")
    expect(page.locator(".state")).to_have_text("New normal")
    expect(page.locator("li.row")).to_contain_text(told)
    page.locator("li.row a").click()
    expect(page.locator(".notice.warn")).to_contain_text(told)


def test_a_quiet_series_is_not_flooded_by_its_open_bands(serve, visit, expect):
    client = serve(clock=after(12))
    post_windows(client, "a", [1] * 12, size=8)
    page = visit(address(client, "series", name="a"))
    expect(page.locator("tbody tr").first).to_contain_text("at least")
    assert "to open" not in page.locator("main").inner_text()
    tops = page.locator("#history .band").evaluate_all(
        "all => all.map(own => own.getBBox()).filter(box => box.height).map(box => box.y)"
    )
    assert min(tops) > 1
