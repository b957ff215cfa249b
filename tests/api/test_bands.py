"""POST /observations, GET /bands and /series."""

import gzip
import json
import time

import numpy as np
import pytest

from quantband.api.schemas import BandsBody
from quantband.stats.sample.stream import QuantileStream
from tests.support.processes import path_of, sample
from tests.support.streams import START, message


def test_the_next_read_sees_a_post_and_matches_the_library(client):
    values = np.random.default_rng(0).lognormal(4, 1, 1500)
    for part in np.split(values, [3, 1200]):
        posted = client.post(
            "/observations", json={"series": "a", "labels": {"y": "2", "x": "1"}, "values": part.tolist()}
        )
        assert posted.json() == {"accepted": len(part), "rejected": 0, "skipped": 0, "late": 0, "errors": []}
    body = client.get(
        path_of('a{y="2",x="1"}'), params={"window": "all", "alpha": 0.1, "method": "bridge"}
    ).json()
    stream = QuantileStream()
    stream.update(values)
    expected = stream.bands(0.1, "bridge")
    assert BandsBody.model_validate(body).model_dump(exclude_unset=True) == body
    assert (body["series"], body["count"], body["stale"]) == ('a{x="1",y="2"}', 1500, False)
    assert [row["lower"] for row in body["quantiles"]] == expected.lower.tolist()
    assert body["quantiles"][-1]["upper"] is None


def test_current_has_the_two_live_windows_and_says_when_it_is_stale(client):
    client.post("/observations", content=message("a", [1, 2, 3], [START, START + 300, START + 600]))
    body = client.get("/bands/a").json()
    assert body["window"] == {
        "name": "current",
        "start": "2023-11-14T22:20:00Z",
        "end": "2023-11-14T22:30:00Z",
    }
    assert (body["count"], body["stale"]) == (2, True)


def test_a_bad_line_costs_only_itself(client):
    lines = b'{"series": "a", "value": 1}\n{"series": "a", "value": true}\n{"series": "a", "value": 2}'
    receipt = client.post(
        "/observations", content=gzip.compress(lines), headers={"Content-Encoding": "gzip"}
    ).json()
    assert (receipt["accepted"], receipt["rejected"], receipt["errors"][0]["reason"]) == (2, 1, "boolean")


@pytest.mark.parametrize(
    "body", [b"", b"[]", b"{", b'{"series": "a", "value": NaN}', b'{"series": "\\ud800", "value": 1}']
)
def test_a_body_with_nothing_to_take_is_refused(client, body):
    response = client.post("/observations", content=body)
    assert (response.status_code, response.json()["accepted"]) == (422, 0)


def test_a_retry_with_the_same_idempotency_key_counts_once(client):
    def post(key, value):
        return client.post(
            "/observations", json={"series": "a", "value": value}, headers={"Idempotency-Key": key}
        )

    assert post("one", 1).json() == post("one", 1).json()
    assert post("one", 2).status_code == 422
    assert post("two", 1).status_code == 200
    assert client.get("/bands/a").json()["count"] == 2
    assert sample(client.get("/metrics").text, "quantband_messages_total") == 2


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/bands/unknown", 404, "no series unknown"),
        ("/bands/a?alpha=1", 422, "alpha"),
        ("/bands/a?alpha=nan", 422, "alpha"),
        ("/bands/a?window=yesterday", 422, "window"),
        ("/bands/a?method=guess", 422, "method"),
        ('/bands/a{x="1",x="2"}', 422, "label twice"),
        ("/series?match=a{", 422, "not a selector"),
        ("/nowhere", 404, "no such route"),
        ("/observations", 405, "Method Not Allowed"),
    ],
)
def test_errors_are_problem_details(client, path, status, words):
    client.post("/observations", json={"series": "a", "value": 1})
    response = client.get(path)
    assert (response.status_code, response.headers["content-type"]) == (status, "application/problem+json")
    assert response.json()["status"] == status
    assert words in response.json()["detail"]


def test_series_are_paged_searched_and_deleted(client):
    points = [
        {"series": m, "labels": {"pod": f"p{n}"}, "value": 1} for m in ("Cart", "search") for n in range(7)
    ]
    client.post("/observations", json=points)
    pages = [client.get("/series?limit=5").json()]
    while pages[-1]["next"]:
        pages.append(client.get("/series", params={"limit": 5, "after": pages[-1]["next"]}).json())
    names = [entry["series"] for page in pages for entry in page["series"]]
    assert (len(pages), len(set(names)), names) == (3, 14, sorted(names))
    found = client.get("/series?search=cart+P3").json()["series"]
    assert found == [{"series": 'Cart{pod="p3"}', "metric": "Cart", "labels": {"pod": "p3"}}]
    assert client.get("/series", params={"match": 's*{pod=~"p[12]"}'}).json()["total"] == 2

    assert [client.delete(path_of(names[0], "series")).status_code for _ in range(2)] == [204, 404]
    assert (client.get(path_of(names[0])).status_code, client.get("/series").json()["total"]) == (404, 13)


def test_awkward_names_stay_text_and_apart(client):
    metrics = [
        "GET /a/{id}/",
        "a",
        "a\n",
        'a"b',
        "a\\n",
        "*",
        "[a]?",
        "<script>alert(1)</script>",
        "a/b",
        "日本",
    ]
    points = [{"series": metric} for metric in metrics]
    points += [
        {"series": "a", "labels": labels}
        for labels in ({"x": '1",y="2'}, {"x": "1", "y": "2"}, {"x": "}\n{"})
    ]
    for count, point in enumerate(points, 1):
        client.post("/observations", json=point | {"values": [time.time()] * count})
    names = [entry["series"] for entry in client.get("/series").json()["series"]]
    counts = [client.get(path_of(name)).json()["count"] for name in names]
    assert sorted(counts) == list(range(1, len(points) + 1))
    scraped = client.get("/metrics").text
    assert [sample(scraped, "quantband_window_values", series=name, window="all") for name in names] == counts
    assert client.delete(path_of("*", "series")).status_code == 204
    assert json.loads(client.get("/series").text)["total"] == len(points) - 1


def test_a_damaged_series_is_named_and_the_others_are_served(client, store, redis_server):
    client.post("/observations", json=[{"series": name, "value": 1} for name in ("good", "bad")])
    redis_server.client.hset(store.keys.series("bad", "state"), "state", b"QBSS\x63\0" + bytes(9))
    response = client.get("/bands/bad")
    assert response.status_code == 500
    assert "bad cannot be read: it has format 99, from a newer Quantband" in response.json()["detail"]
    scraped = client.get("/metrics").text
    assert sample(scraped, "quantband_unreadable_series") == 1
    assert sample(scraped, "quantband_window_values", series="good", window="all") == 1
