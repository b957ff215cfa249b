"""/share, /change and /explain, against a real Redis."""

import numpy as np
import pytest

from quantband.series.profile import Profile
from quantband.series.report import iso_time
from tests.support.streams import START, write
from tests.support.windows import WIDTH, post_windows

AT, NOW = START + 12 * WIDTH, START + 18 * WIDTH


@pytest.fixture
def client(make_client, make_store):
    store = make_store(profiles=lambda name: Profile(window=900 if "coarse" in name else WIDTH))
    return make_client(store=store, clock=lambda: NOW)


def post_pods(client, factor):
    for pod, region in enumerate(["eu", "us", "ap"] * 2):
        factors = (1 + pod / 10) * np.repeat([1, factor if region == "ap" else 1], [12, 6])
        post_windows(client, f'web{{pod="{pod}",region="{region}"}}', factors, size=100, seed=pod)


def test_share_of_a_series_a_range_and_a_pool(client):
    post_windows(client, "a_ms", [1] * 12 + [2] * 6)
    body = client.get(f"/share/a_ms?below=0.1s,200&below=1e9&end={AT}").json()
    assert [row["below"] for row in body["shares"]] == [100, 200, 1e9]
    assert (body["count"], body["unit"], body["warnings"]) == (7200, "ms", [])
    for row, true in zip(body["shares"], [0.5, 0.876, 1.0], strict=True):
        assert true - 0.04 < row["lower"] < true <= row["upper"] < true + 0.04
    (row,) = client.get("/share?match=a*&below=200").json()["shares"]
    assert row["lower"] < 0.5 < row["upper"]


@pytest.mark.parametrize(("factor", "verdict"), [(2, "slower"), (0.5, "faster"), (1, "no_clear_change")])
@pytest.mark.parametrize("route", ["/change/a?", "/change?match=a&"])
def test_change_gives_the_true_ratio(client, route, factor, verdict):
    post_windows(client, "a", [1] * 12 + [factor] * 6)
    body = client.get(f"{route}at={iso_time(AT)}").json()
    assert (body["verdict"], body["warnings"], len(body["quantiles"])) == (verdict, [], 3)
    assert body["before"]["end"] == body["after"]["start"] == iso_time(AT)
    assert all(row["lower"] < factor < row["upper"] for row in body["quantiles"])
    assert body["quantiles"][0]["ratio"] == pytest.approx(factor, rel=0.05)


def test_the_window_that_holds_the_moment_is_on_neither_side(client):
    post_windows(client, "a", [1] * 12 + [1.5] + [2] * 5)
    body = client.get(f"/change/a?at={AT + 100}&span=1m").json()
    assert (body["before"]["end"], body["after"]["start"]) == (iso_time(AT), iso_time(AT + WIDTH))
    assert "left out" in body["warnings"][0]
    assert body["quantiles"][0]["ratio"] == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize("when", [f"&at={AT}", "", "&last=1h"])
def test_explain_names_the_region_and_the_moment(client, when):
    post_pods(client, 1.5)
    body = client.get(f"/explain?match=web{when}").json()
    (finding,) = body["findings"]
    assert (finding["labels"], body["at"], body["warnings"]) == ({"region": "ap"}, iso_time(AT), [])
    assert finding["lower"] < 1.5 < finding["upper"]
    assert body["summary"].endswith(f"; series by series, {finding['summary']}")


@pytest.mark.parametrize("factor", [0.5, 2])
def test_explain_leads_with_the_culprit_where_the_whole_has_hardly_moved(client, factor):
    post_windows(client, 'web{route="busy"}', [1] * 18, size=5000)
    post_windows(client, 'web{route="rare"}', [1] * 12 + [factor] * 6, size=100, seed=1)
    body = client.get(f"/explain?match=web&at={AT}").json()
    assert body["summary"].startswith(f"{body['findings'][0]['summary']}, over the 30m from {iso_time(AT)}")
    assert body["summary"].endswith(" overall")


def test_explain_finds_nothing_in_steady_pods(client):
    post_pods(client, 1)
    body = client.get("/explain?match=web").json()
    assert (body["findings"], body["at"]) == ([], None)


def test_metrics_and_windows_of_several_widths_are_searched_together(client):
    start = START // 900 * 900
    for seed, (name, factor) in enumerate([("db.fine", 1), ("db.coarse", 3), ("db.other", 1)]):
        post_windows(client, name, [1] * 12 + [factor] * 6, start=start, seed=seed)
    body = client.get(f"/explain?match=db.*&at={start + 12 * WIDTH}").json()
    assert [finding["labels"] for finding in body["findings"]] == [{"__name__": "db.coarse"}]
    assert body["before"]["windows"] == 4


@pytest.mark.parametrize("value", [0.0, -5.0, 7.0, 1e308])
def test_odd_series_cost_only_themselves(client, store, value):
    post_pods(client, 1.5)
    write(store, 'web{pod="odd"}', [value] * 18, (START + WIDTH * np.arange(18)).tolist())
    body = client.get(f"/explain?match=web&at={AT}").json()
    assert [finding["labels"] for finding in body["findings"]] == [{"region": "ap"}]
    assert any("not always positive" in warning for warning in body["warnings"]) == (value <= 0)


@pytest.mark.parametrize(
    ("url", "status", "words"),
    [
        (f"/change/a?at={START}", 422, "not enough data"),
        (f"/change/a?at={NOW}", 422, "not enough data"),
        (f"/change/a?at={AT}&levels=p99.99", 422, "not enough data"),
        ("/change/a?at=2001-01-01T00:00:00Z", 404, f"oldest kept window starts at {iso_time(START)}"),
        ("/explain?match=b", 404, "no series matches"),
        ("/share/a", 422, "below"),
        ("/share/a?below=soon", 422, "800ms"),
    ],
)
def test_a_bad_question_names_its_cause(client, url, status, words):
    post_windows(client, "a", [1] * 18, size=20)
    response = client.get(url)
    assert (response.status_code, words in response.json()["detail"]) == (status, True)
