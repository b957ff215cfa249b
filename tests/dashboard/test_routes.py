"""The routes behind the dashboard."""

import pytest

from quantband.api.access import Access
from quantband.api.overview.table import PAGE, READ_FOR_A_PAGE
from quantband.series.profile import Profile
from tests.support.streams import START
from tests.support.windows import WIDTH, post_windows


def post(client, names):
    body = [{"series": name, "value": 1, "timestamp": START} for name in names]
    assert client.post("/observations", json=body).json()["accepted"] == len(names)


def overview(client, **parameters):
    response = client.get("/dashboard/overview", params=parameters)
    assert response.status_code == 200, response.text
    return response.json()


def names(body):
    return [row["series"] for row in body["rows"]]


def test_the_files_are_public_and_the_data_is_not(make_client):
    client = make_client(access=Access(read_tokens=("token",)))
    paths = ["/", "/static/main.js", "/static/missing.js", "/dashboard/overview", "/dashboard/series/a"]
    paths += ["/dashboard/metric?match=a", "/dashboard/names", "/docs", "/static/docs/swagger-ui.css"]
    assert [client.get(path).status_code for path in paths] == [200, 200, 404, 401, 401, 401, 401, 200, 200]
    assert "default-src 'self'" in client.get("/").headers["content-security-policy"]


def test_an_unchanged_file_is_not_sent_again(client):
    tag = client.get("/static/main.js").headers["etag"]
    assert client.get("/static/main.js", headers={"If-None-Match": tag}).status_code == 304
    assert client.get("/static/api.js", headers={"If-None-Match": tag}).status_code == 200


def test_of_ten_thousand_series_the_firing_one_is_first_and_few_are_read(make_client, store, monkeypatch):
    client = make_client(clock=lambda: START + 11 * WIDTH)
    post(client, [f'm{number % 50:02}{{pod="{number:04}"}}' for number in range(9999)])
    post_windows(client, "z", [1] * 8 + [2] * 3)
    fetch, read = store.reader.fetch, []
    monkeypatch.setattr(store.reader, "fetch", lambda versions: read.extend(versions) or fetch(versions))

    first = overview(client)
    assert (first["total"], first["firing"], first["groups"]) == (10_000, 1, 51)
    assert [(row["key"], row["count"]) for row in first["rows"][:2]] == [("z", 1), ("m00", 200)]
    assert len(read) <= READ_FOR_A_PAGE + 200 + 1
    numbered = [sum("quantiles" in row for row in body["rows"]) for body in (first, overview(client))]
    assert numbered == [1 + 3, 1 + 6]
    assert len(first["rows"][0]["trend"]) == 11
    served = {row["level"]: row for row in client.get("/bands/z").json()["quantiles"]}
    for row in first["rows"][0]["quantiles"]:
        assert all(served[row["level"]][key] == row[key] for key in ("estimate", "lower", "upper"))
    assert overview(client, page=2)["rows"][0]["key"] == f"m{PAGE - 1}"
    assert names(overview(client, search="pod", page=10**9))[-1] == 'm49{pod="9949"}'


def test_a_stale_alert_is_listed_but_not_counted_as_firing(client):
    post(client, ["a"])
    post_windows(client, "z", [1] * 8 + [2] * 3)
    body = overview(client)
    assert (body["firing"], names(body), body["rows"][0]["word"]) == (0, ["z", "a"], "Stale")


def test_every_row_of_a_split_leads_to_just_its_own_series(client):
    post(client, ['a*{k="1",z="x"}', 'a*{k="\\"}",z="x"}', 'a*{z="x"}', 'ab{k="1"}'])
    match = next(row["match"] for row in overview(client)["rows"] if row["key"] == "a*")
    body = client.get("/dashboard/metric", params={"match": match}).json()
    assert (body["by"], body["labels"], body["count"]) == ("k", {"z": "x"}, 3)
    for row in body["rows"]:
        assert names(client.get("/dashboard/metric", params={"match": row["match"]}).json()) == [
            row["series"]
        ]


@pytest.mark.parametrize(
    ("search", "found"),
    [
        ("PAY eu", [1]),
        ("region=us", [2]),
        ('pay{pod="1",region="eu"}', [1]),
        ('pay{region=~"eu|us"}', [1, 2]),
        ("p*", [1, 2]),
        ("{id}", [0]),
        ("pay{region=~", []),
    ],
)
def test_search_takes_words_or_a_selector(client, search, found):
    every = ["GET /users/{id}", 'pay{pod="1",region="eu"}', 'pay{pod="2",region="us"}']
    post(client, every)
    assert names(overview(client, search=search)) == [every[place] for place in found]


def test_a_damaged_series_costs_only_its_own_row(client, store, redis_server):
    post(client, ["a", "b"])
    redis_server.client.hset(store.keys.series("a", "state"), "state", b"garbage")
    damaged, sound = overview(client)["rows"]
    assert "cannot be read" in damaged["error"]
    assert sound["count"] == 1


def test_a_series_on_other_levels_still_has_p50_and_p99(make_client, make_store):
    client = make_client(store=make_store(profiles=lambda name: Profile(levels=(0.25, 0.75))))
    post_windows(client, "a", [1])
    assert [row["level"] for row in overview(client)["rows"][0]["quantiles"]] == [0.5, 0.99]


def test_health_counts_rejects_by_reason(client):
    client.post("/observations", json=[{"series": "a", "value": 1}, {"series": "a"}])
    health = overview(client)["health"]
    assert (health["observations"], sum(health["rejected"].values()), health["worker"]) == (1, 1, None)
