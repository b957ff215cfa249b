"""Each state of the pages, in real Chromium, on data made for it."""

import re
import subprocess
from urllib.parse import parse_qs

import numpy as np

from quantband.alerts.rules import RuleSet, SloRule
from quantband.api.access import Access
from quantband.api.problems import Problem
from tests.dashboard.visit import PHONE, address, overflows
from tests.support.streams import START
from tests.support.tools import need
from tests.support.windows import WIDTH, post_windows

INCIDENT = [1] * 8 + [2] * 3


def after(windows):
    return lambda: START + windows * WIDTH


def post(client, series, values, **more):
    body = {"series": series, "values": list(values), "timestamp": START} | more
    assert client.post("/observations", json=body).json()["rejected"] == 0


def test_the_empty_state_s_command_sends_a_first_value(serve, visit, expect):
    need("curl")
    page = visit(address(serve()))
    command = page.locator("pre").inner_text()
    subprocess.run(["sh", "-c", f"{command} --noproxy '*'"], check=True, capture_output=True, timeout=60)
    expect(page.locator("li.row")).to_contain_text(["checkout.latency"])
    expect(page.locator(".state")).to_have_text("Learning")


def test_a_name_with_markup_is_text_on_every_page(serve, visit, expect):
    client = serve(clock=after(11))
    metric = '<img src=x onerror="document.title=1">/a?b#c%2F&d ' + "long" * 30
    name = metric + '{k="</b><script>document.title=1</script>\\n"}'
    post_windows(client, name, INCIDENT)
    page = visit(address(client), viewport=PHONE)
    for shown, onward in (("li.row .name", "li.row .name"), ("#curve", ".verdict a"), ("#change", None)):
        expect(page.locator(shown)).to_be_visible()
        assert metric in page.locator("main").inner_text()
        assert page.locator("main :is(img, script)").count() == 0
        assert not overflows(page)
        if onward:
            page.locator(onward).click()
    expect(page.locator(".verdict h2")).to_contain_text("B is higher than A")


def test_the_verdict_gives_the_numbers_of_the_api(serve, visit, expect, make_store):
    rules = RuleSet((SloRule(name="slo", levels=(0.5,), limits=(150.0,)),))
    client = serve(clock=after(11), store=make_store(rules=rules))
    post_windows(client, "a", INCIDENT)
    bands = client.get("/bands/a").json()
    median = next(row for row in bands["quantiles"] if row["level"] == 0.5)
    page = visit(address(client, "series", name="a"))
    verdict = page.locator(".verdict")
    expect(verdict).to_contain_text(f"above its limit: {median['estimate']:.0f} against 150")
    expect(verdict).to_contain_text(f"{median['lower']:.0f} to {median['upper']:.0f}")
    expect(verdict).to_contain_text(f"{bands['count']:,} values")
    expect(page.locator(".tests dt")).to_contain_text("Is p50 above 150?")
    expect(page.locator("#curve .notch")).to_have_count(1)


def test_a_past_incident_is_marked_and_can_be_shown(serve, visit, expect):
    client = serve(clock=after(15))
    post_windows(client, "a", INCIDENT + [1] * 4)
    page = visit(address(client, "series", name="a"))
    expect(page.locator(".notice.good")).to_contain_text("The last alert ended 10 min ago")
    mark = page.locator("#history .incident")
    place = [float(mark.get_attribute(name)) * 15 / 100 for name in ("x", "width")]
    np.testing.assert_allclose(place, [8.25, 13 - 8.25])
    page.get_by_role("link", name="Show", exact=True).click()
    expect(page.locator('[aria-label="The time range"] [aria-current]')).to_have_count(0)
    expect(mark).to_have_count(1)


def test_stale_open_and_drifting_are_drawn_and_explained(serve, visit, expect):
    client = serve(clock=after(10))
    post(client, "few", [1, 2, 3])
    rng = np.random.default_rng(0)
    post(client, "shifting", [*rng.normal(10, 1, 5000), *rng.normal(100, 1, 5000)])
    page = visit(address(client))
    expect(page.locator(".state")).to_have_text(["Stale", "StaleDrifting"])
    page.get_by_role("link", name="few").click()
    expect(page.get_by_text("These are the last numbers, not current ones")).to_be_visible()
    expect(page.get_by_text("has no upper edge: it rests on about 2 slow values")).to_be_visible()
    expect(page.locator("#curve .arrow").first).to_be_visible()
    page.goto(address(client, "series", name="shifting"))
    expect(page.get_by_text("The distribution changed within this window")).to_be_visible()


def test_awkward_values_are_drawn(serve, visit, expect):
    client, noise = serve(clock=after(1)), np.random.default_rng(0).normal(size=2000)
    samples = {
        "one": [4],
        "zeros": [0] * 600,
        "signed": noise / 1e9,
        "vast": [-1e300, 1e-300, 1e300],
        "spread": 10 ** (30 * noise),
        "tight": 1e6 + 3 * noise,
    }
    page = visit(address(client))
    for name, values in samples.items():
        post(client, name, values)
        page.goto(address(client, "series", name=name))
        expect(page.locator("h1")).to_contain_text(name)
        expect(page.locator("figure")).to_have_count(2)
    # Three digits would make every level read 1M.
    assert len(set(page.locator("tbody td:nth-child(2)").all_inner_texts())) >= 8
    page.goto(address(client, "compare", a="signed", b="zeros"))
    expect(page.locator("#change")).to_be_visible()
    page.goto(address(client))
    expect(page.locator("li.row")).to_have_count(len(samples))


def test_it_all_works_by_keyboard(serve, visit, expect):
    client = serve(clock=after(11))
    post_windows(client, "a", INCIDENT)
    page = visit(address(client))
    page.locator("#search").focus()
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#curve")).to_be_visible()
    expect(page.locator("main")).to_be_focused()
    page.get_by_role("link", name="All", exact=True).press("Enter")
    expect(page.locator(".card:has(#curve)").get_by_text("6,600 values")).to_be_visible()
    for key in ("Tab", "Home", "ArrowRight"):
        page.keyboard.press(key)
    expect(page.locator("#curve .readout")).to_contain_text("p5 is")

    page.reload()
    expect(page.locator(".card:has(#curve)").get_by_text("6,600 values")).to_be_visible()


def test_two_ranges_are_compared_in_the_reader_s_zone(serve, visit, expect):
    client = serve(clock=after(11))
    post_windows(client, "a", INCIDENT)
    page = visit(address(client, "compare"))
    page.locator("[name=a]").fill("a")
    page.locator("[name=a_period]").select_option(label="Between two times")
    page.locator("[name=a_start]").fill("2023-11-15T03:45")
    page.locator("[name=a_end]").fill("2023-11-15T04:00")
    page.locator("[name=tolerance]").fill("150")
    page.get_by_role("button", name="Compare").click()
    expect(page.locator(".verdict h2")).to_have_text("B is not shown to differ from A by more than 150%")
    expect(page.locator(".verdict")).to_contain_text("1,800 values")
    assert parse_qs(page.url.partition("?")[2])["a_start"] == ["2023-11-14T22:15:00Z"]
    page.reload()
    expect(page.locator("[name=a_end]")).to_have_value("2023-11-15T04:00")

    page.goto(address(client, "compare", a="a", a_window="all"))
    expect(page.get_by_text("The two periods overlap")).to_be_visible()


def test_a_read_token_is_asked_for_behind_a_path_prefix(serve, visit, expect):
    client = serve(root_path="/tools/q", access=Access(read_tokens=("s3crét",)), clock=after(1))
    post(client, "a", [1])
    page = visit(f"{client.base_url}/tools/q", refusals=[401])
    page.get_by_label("Read token").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.get_by_text("That token was refused")).to_be_visible()
    page.get_by_label("Read token").fill("s3crét")
    page.keyboard.press("Enter")
    page.locator("li.row .name").click()
    expect(page.locator("#curve")).to_be_visible()
    page.reload()
    expect(page.locator("#curve")).to_be_visible()
    assert page.url == f"{client.base_url}/tools/q/#/series?name=a"
    assert page.evaluate("localStorage.length") == 0
    page.get_by_role("button", name="Forget token").click()
    expect(page.get_by_label("Read token")).to_be_visible()
    assert page.evaluate("sessionStorage.length") == 0


def test_it_works_behind_a_proxy_that_strips_a_prefix_unannounced(serve, visit, expect):
    def proxy(app):
        async def strip(scope, receive, send):
            if scope["type"] != "http":
                return await app(scope, receive, send)
            inner = app if scope["path"].startswith("/q/") else Problem(404, "outside the prefix").response()
            return await inner(scope | {"path": scope["path"].removeprefix("/q")}, receive, send)

        return strip

    client = serve(wrapped=proxy)
    client.post("/q/observations", json={"series": "a/b", "value": 1})
    page = visit(f"{client.base_url}/q/")
    page.locator("li.row .name").click()
    expect(page.locator("#curve")).to_be_visible()


def test_an_outage_marks_the_numbers_as_old_and_ends_by_itself(serve, visit, expect, make_store, start_redis):
    redis = start_redis("appendonly yes")
    client = serve(store=make_store(redis.url), clock=after(1))
    post(client, "a", [1])
    page = visit(address(client), refusals=[503])
    expect(page.locator("li.row")).to_have_count(1)
    redis.stop()
    expect(page.locator("#trouble")).to_contain_text(re.compile("Not updated since .*Redis"))
    expect(page.locator("main.outdated li.row")).to_have_count(1)
    expect(page.locator("#live")).to_have_text("Down")
    redis.start()
    expect(page.locator("#trouble")).to_be_empty()


def test_what_does_not_exist_is_said_so(serve, visit, expect):
    client = serve(clock=after(1))
    post(client, "a", [1])
    page = visit(address(client, "series", name="gone"), refusals=[404, 422])
    for url, words in (
        (page.url, "There is no series gone"),
        (address(client, "nowhere"), "no such page"),
        (address(client, search="zzz"), "No series matches"),
        (address(client, "series", name="a", start="2001-01-01", end="2001-01-02"), "No window is kept"),
        (address(client, "compare", a="a", b="gone"), "there is no series gone"),
    ):
        page.goto(url)
        expect(page.locator("main")).to_contain_text(words)


def test_the_theme_follows_the_system_until_it_is_switched(serve, visit, expect):
    page = visit(address(serve()), color_scheme="dark")
    expect(page.locator("body")).to_have_css("background-color", "rgb(14, 17, 23)")
    page.get_by_role("button", name="light and dark").click()
    page.reload()
    expect(page.locator("body")).to_have_css("background-color", "rgb(244, 245, 248)")
