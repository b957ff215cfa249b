"""No page says a false thing. One service and one tab show many stories, each under a metric of its own."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest

import quantband
from quantband.alerts.rules import DAY
from quantband.config.rules import RuleConfig, rule_set
from quantband.series.report import iso_time
from quantband.store.upkeep.pool_judging import PoolJudge
from tests.api.test_histogram_questions import send as send_histograms
from tests.dashboard.visit import PHONE, address
from tests.store.test_expiry import end
from tests.store.test_pools import settle
from tests.support.streams import START
from tests.support.windows import WIDTH, post_windows


class Site:
    """A service whose clock the test moves, and a tab on it."""

    def __init__(self, serve, visit, store):
        self.store, self.windows, self.page, self._visit = store, 1000, None, visit
        self.http = serve(store=store, clock=lambda: START + self.windows * WIDTH)

    def send(self, name, factors, at=0, **options):
        seed, self.windows = [*name.encode(), at], at + len(factors)
        post_windows(self.http, name, factors, start=START + at * WIDTH, seed=seed, **{"size": 300} | options)

    def at(self, windows):
        self.windows = windows
        settle(PoolJudge(self.store), now=START + (windows + 0.25) * WIDTH)

    def open(self, page="", **parameters):
        url = address(self.http, page, **parameters)
        if not self.page:
            self.page = self._visit(url, refusals=[404, 422])
        else:
            # This loads afresh even an address that is on show.
            self.page.evaluate("async url => (await import('./static/route.js')).go(url)", url)
        return self.page


@pytest.fixture
def site(serve, visit, make_store):
    objective = RuleConfig(name="o", match="slo*", slo="99% under 800 over 30d")
    return Site(serve, visit, make_store(rules=rule_set([objective], with_default=True)))


def test_the_state_is_that_of_all_the_alerts_until_the_values_stop(site, expect):
    for number in range(8):
        site.send(f'a_ms{{shard="{number}"}}', [1] * 10 + ([6] * 3 + [1] * 2 if number < 4 else [2.5] * 5))
    site.at(15)
    page = site.open()
    expect(page.locator("h1")).to_have_text("4 alerts firing, 4 recovering")
    expect(page.locator(".cause.bad h2")).to_contain_text(re.compile(r"4 recovering; at worst, p\d+ is [23]"))
    expect(page.locator("li.row")).to_contain_text([re.compile("Firing.*4 of 8 series firing")])
    expect(page.get_by_text("2 earlier")).to_be_visible()

    site.at(30)
    expect(site.open().locator("h1")).to_have_text(re.compile("^8 alerts (firing|with no new values)$"))
    expect(page.locator(".cause h2")).to_contain_text("no values since")
    site.open("series", name='a_ms{shard="7"}')
    expect(page.locator("dl.tests")).to_contain_text("The values stopped while the alert was firing")
    assert "The rule fires" not in page.locator("main").inner_text()


def test_an_objective_does_not_recover_by_luck(site, expect):
    for name, size, calm in (("slo_few", 30, 3), ("slo_many", 300, 2)):
        values = np.full((26, size), 100.0)
        values[:-calm, ::5] = 2000
        moments = START + np.arange(values.size) * WIDTH / size
        body = {"series": name, "values": values.ravel().tolist(), "timestamps": moments.tolist()}
        assert site.http.post("/observations", json=body).json()["rejected"] == 0
    site.at(26)
    page = site.open()
    expect(page.locator(".objectives .badge")).to_have_text(["Firing"] * 2)


def test_the_card_the_row_the_chart_and_the_api_agree_all_through_an_incident(site, expect):
    pods, pool = [f'b_ms{{job="x",pod="{number}"}}' for number in range(4)], 'b_ms{job="x"}'
    for name in pods:
        site.send(name, [1] * 12)
    at = 12
    for factors, windows, word, size in (
        ([1.4] * 4, 10, "Firing", 1.4),
        ([6] * 4, 3, "Firing", 6),
        ([1, 1, 6, 6], 2, "Firing", None),
        ([1] * 4, 2, "Recovering", None),
    ):
        for name, factor in zip(pods, factors, strict=True):
            site.send(name, [factor] * windows, at)
        site.at(at := at + windows)
        overview = site.http.get("/dashboard/overview").json()
        (cause,), (row,) = overview["causes"], overview["rows"]
        alert, bands = cause["pool"], site.http.get(f"/bands/{pool}").json()
        served = next(own["estimate"] for own in bands["quantiles"] if own["level"] == alert["level"])
        assert alert.get("now", alert["estimate"]) == pytest.approx(served)
        assert (alert["word"], row["word"]) == (word, word)
        if size:
            assert served / alert["expected"] == pytest.approx(size, rel=0.15)
            assert row["quantiles"][0]["ratio"] == pytest.approx(size, rel=0.15)
        firing = {
            own["series"] for own in site.http.get("/alerts").json()["alerts"] if own["state"] == "firing"
        }
        assert pool in firing

        page = site.open()
        expect(page.locator(".cause h2")).to_contain_text(alert["headline"])
        expect(page.locator("li.row")).to_contain_text([alert["headline"]])
        expect(page.locator(".cause .badge, .state")).to_have_text([word] * 2)
        assert not re.search(r"is \d+% slower", page.locator("main").inner_text())
        site.open("series", name=pool)
        expect(page.locator(".verdict h2")).to_contain_text(alert["headline"])
        expect(page.locator("h1 .badge")).to_have_text(word)
        reading = page.locator("#history .plot").get_attribute("aria-valuetext")
        drawn = float(re.search(r"p50 ([\d.]+)", reading)[1])
        assert drawn == pytest.approx(row["quantiles"][0]["estimate"], rel=0.25)
        assert "firing" in reading


def test_an_incident_is_compared_with_clean_windows_or_with_none(site, expect):
    site.send("c", [1] * 10 + [3] * 3 + [1] * 7 + [3] * 3 + [1] * 5)
    site.at(28)
    page = site.open("series", name="c")
    page.get_by_role("link", name="Compare with before").first.click()
    expect(page.locator(".verdict h2")).to_contain_text("B is higher than A")
    median = page.locator("tbody tr", has_text="p50").locator("td").all_inner_texts()
    assert [float(own) for own in median[:2]] == pytest.approx([100, 300], rel=0.1)

    # Thirty hours on, the short incident lies within hours, and the long one has hours within it.
    factors = [1] * 24 + [3] * 3 + [1] * 36 + [3] * 30 + [1] * (round(1.3 * DAY) // WIDTH)
    site.send("d", factors, size=100)
    site.at(len(factors))
    site.open("series", name="d").get_by_role("link", name="Compare with before").last.click()
    expect(page.locator(".notice.warn")).to_contain_text("there is no clean period")
    page.go_back()
    page.get_by_role("link", name="Compare with before").first.click()
    expect(page.locator(".verdict h2")).to_contain_text("B is higher than A")
    median = page.locator("tbody tr", has_text="p50").locator("td").all_inner_texts()
    assert [float(own) for own in median[:2]] == pytest.approx([100, 300], rel=0.1)


def test_a_past_incident_keeps_its_shading_and_its_culprit(site, expect):
    for region in ("ap", "eu", "us"):
        for pod in "12":
            slow = 3 if region == "us" else 1
            site.send(f'e_ms{{pod="{pod}",region="{region}"}}', [1] * 12 + [slow] * 4 + [1] * 6, size=150)
    site.at(22)
    page = site.open("metric", match="e_ms", by="region")
    expect(page.locator(".state")).to_have_text(["OK"] * 3)
    expect(page.locator("#history .incident").first).to_be_attached()
    site.open(
        "metric",
        match="e_ms",
        by="region",
        start=iso_time(START + 12 * WIDTH),
        end=iso_time(START + 16 * WIDTH),
        below="1,000",
    )
    expect(page.locator("h1 .badge")).to_have_text("OK now")
    expect(page.locator(".state")).to_have_text(["Fired", "None fired", "None fired"])
    expect(page.locator("li.row").first).to_contain_text(re.compile(r"region=us.*p50 (2[789]|3[012])\d"))
    expect(page.locator(".share")).to_have_text([re.compile(r"at or under 1,000\sms")])
    page.locator("li.row a").first.click()
    expect(page.locator("h1")).to_contain_text("region=us")
    expect(page.locator("[name=below]")).to_have_value("1,000")

    site.open("series", name='e_ms{pod="1",region="us"}')
    expect(page.locator('[data-key="Alerts"]')).to_contain_text('e_ms{region="us"}: p')
    page.set_viewport_size(PHONE)
    page.get_by_role("link", name="Show", exact=True).first.click()
    expect(page.locator("#history")).to_be_in_viewport()
    page.locator("#history .plot").click()
    expect(page.locator(".moment")).to_be_in_viewport()
    page.get_by_role("link", name="Compare with before").first.click()
    expect(page.locator(".verdict h2", has_text="B is higher")).to_be_in_viewport()


def test_a_removed_pod_keeps_its_row_its_alert_and_its_page(site, expect):
    old = 'i_ms{pod="old",version="1"}'
    site.send(old, [1] * 10 + [4] * 3, size=150)
    site.send('i_ms{pod="new",version="2"}', [1] * 4, at=13, size=150)
    site.at(17)
    end(site.store, old)
    for by in ("pod", "version"):
        page = site.open(
            "metric", match="i_ms", by=by, start=iso_time(START), end=iso_time(START + 17 * WIDTH)
        )
        expect(page.locator(".headings")).to_contain_text(by)
        expect(page.locator("li.row").first).to_contain_text(re.compile("^Fired(pod=old|version=1)"))
    page.locator("li.row a").first.click()
    for view in ({}, {"page": "metric", "match": 'i_ms{version="1"}'}, {"page": "series", "name": old}):
        expect((site.open(**view) if view else page).locator("h1")).to_contain_text(
            re.compile("Ended.*pod=old")
        )
        expect(page.locator("#history .incident").first).to_be_attached()
    assert site.http.get("/dashboard/names", params={"search": 'i_ms{version="1"}'}).json()["is_selector"]


def test_services_that_share_a_metric_have_a_row_each(site, expect):
    for job, slow in (("cart", 1), ("pay", 3)):
        for pod in "12":
            site.send(f'j_ms{{job="{job}",pod="{pod}"}}', [1] * 10 + [slow] * 3, size=150)
    site.at(13)
    page = site.open()
    expect(page.locator("li.row")).to_contain_text([re.compile("^Firingj_ms job=pay"), "OKj_ms job=cart"])
    page.locator("li.row a").last.click()
    expect(page.locator("h1")).to_have_text("OK j_ms job=cart")


def test_an_objective_has_its_report_day_by_day(site, expect):
    midnight = START // DAY * DAY + DAY
    values, times = [100] * 299 + [900] * 11 + [100] * 90, midnight + np.arange(400) - 300
    site.http.post("/observations", json={"series": "slo_ms", "values": values, "timestamps": times.tolist()})
    site.at(round((times[-1] - START) / WIDTH))
    page = site.open()
    page.get_by_role("link", name="Day by day").click()
    expect(page.locator("tbody tr > :not(:last-child)")).to_have_text(
        [*["Nov 15", "100", "10", "90%", "Nov 14", "300", "1", "99.667%", "All", "400", "11", "97.25%"]]
    )
    expect(page.locator("tr.warn th")).to_have_text(["Nov 15", "All"])
    expect(site.open("report", rule="o", name="slo_ms", month="2001-01").locator(".blank")).to_be_visible()


def messages():
    """Each error and warning that a question can meet, with `x` for what is filled in."""
    root = Path(quantband.__file__).parent
    routes = (root / f"api/routes/{name}.py" for name in ("bands", "compare", "history"))
    for path in (*root.glob("query/*.py"), *root.glob("api/overview/*.py"), *routes):
        for call in (own for own in ast.walk(ast.parse(path.read_text())) if isinstance(own, ast.Call)):
            if call.args and re.search("^warn$|Error|^Not", ast.unparse(call.func)):
                parts = getattr(call.args[0], "values", call.args[:1])
                yield "".join(own.value if isinstance(own, ast.Constant) else "x" for own in parts)


def test_no_message_speaks_of_routes_or_parameters(site):
    named = 'there is no series a{route="GET /cart; /pay"}'
    *shown, name = site.open().evaluate(
        "async texts => texts.map((await import('./static/format.js')).plain)",
        [*messages(), f"{named}; GET /series lists those that exist"],
    )
    for_programs = re.compile(r"(^|\s)/[a-z]|\w=\w|\b[ab]_|\b(give|so|as) (b|last|at|offset)\b")
    assert len(shown) > 40
    assert (list(filter(for_programs.search, shown)), name) == ([], named)


def test_small_things_are_not_misread(site, expect):
    for pod, factor in enumerate([1, 1, 1, 1.6]):
        site.send(f'f{{pod="{pod}",region="eu"}}', [factor] * 10)
    for name in ('g{region="eu-west"}', ".", ".."):
        site.send(name, [1])
    noise = np.random.default_rng(0).normal(size=3000)
    for name, values in (("zeros", 0 * noise), ("signed", noise)):
        body = {
            "series": name,
            "values": values.tolist(),
            "timestamps": list(range(int(START), int(START) + 3000)),
        }
        site.http.post("/observations", json=body)
    site.at(10)
    assert not any(own["drifting"] for own in site.http.get("/history?match=f").json()["points"])
    page = site.open("series", name='f{region="eu"}')
    expect(page.locator("#curve")).to_be_visible()
    assert "drifting" not in page.locator("main").inner_text()
    for name in ("zeros", "signed", ".", ".."):
        expect(site.open("series", name=name).locator("h1 .metric")).to_have_text(name)
        assert not re.search(r"\dM|e−?\d", " ".join(page.locator(".axes text").all_text_contents()))

    page.keyboard.press("/")
    expect(page.locator("#search")).to_be_focused()
    page.keyboard.type("region=eu")
    expect(page.locator("li.row")).to_have_count(4)
    expect(page.locator(".found-pools li")).to_have_text(['f{region="eu"} a pool of 4 series'])
    page.locator("#search").fill('f{region=~"("}')
    expect(page.locator(".blank")).to_contain_text("is not a regular expression")

    site.open("compare", a="zeros", a_start="2023-11-15T00:00:00Z", a_end="2023-11-14T00:00:00Z")
    expect(page.locator(".notice.warn")).to_contain_text("must come before")
    assert not re.search("a_start|a_end", page.locator("main").inner_text())
    site.open("compare", a="zeros", a_start="2001-01-01T00:00:00Z", a_end="2001-01-02T00:00:00Z")
    expect(page.locator(".notice.warn")).to_contain_text("starts at Nov 15, 2023, 03:45:00")
    site.open("compare", a="zeros", b="f")
    expect(page.locator(".verdict")).to_contain_text("zeros")
    page.locator("[name=a]").fill("signed")
    page.keyboard.press("Enter")
    expect(page.locator(".verdict")).to_contain_text("signed")
    page.go_back()
    expect(page.locator("[name=a]")).to_have_value("zeros")


def test_every_page_is_right_on_histograms(site, expect):
    for pod in "12":
        send_histograms(site.http, f'h_ms{{pod="{pod}"}}', "default", range(12))
        send_histograms(site.http, f'h_ms{{pod="{pod}"}}', "default", range(12, 16), median=180)
    idle = {"histogram": {"bounds": [1, 2], "counts": [0, 0, 0]}, "timestamp": START + 15.5 * WIDTH}
    names = ["idle", 'idle_pool{pod="1"}', 'idle_pool{pod="2"}', 'h_ms{pod="3"}']
    assert (
        site.http.post("/observations", json=[idle | {"series": own} for own in names]).json()["rejected"]
        == 0
    )
    site.at(16)
    page = site.open()
    expect(page.locator(".state")).to_have_text(["Firing", "No requests", "No requests"])
    expect(page.locator("li.row").first).to_contain_text("wide from its buckets")
    for kind, subject in (
        ("metric", {"match": "h_ms"}),
        ("series", {"name": "h_ms"}),
        ("series", {"name": 'h_ms{pod="1"}'}),
    ):
        expect(site.open(kind, **subject)).to_have_title(
            re.compile(f"(Firing|Deviating): {re.escape(*subject.values())} ")
        )
        expect(page.locator(".notes")).to_contain_text("bucket")
    expect(site.open("metric", match="h_ms", last="1h").locator("li.row")).to_have_count(2)
    page.get_by_role("link", name="Compare with before").first.click()
    expect(page.locator(".verdict h2")).to_contain_text("B is higher than A")
    for name in ("idle", "idle_pool"):
        expect(site.open("metric", match=name).locator("h1")).to_have_text(f"No requests {name}")
        expect(site.open("series", name=name).locator("h1")).to_have_text("No requests yet")
