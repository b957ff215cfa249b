"""GET and POST /joint."""

import numpy as np
import pytest

from benchmarks.processes import latency
from quantband import joint
from quantband.api.context import ApiLimits
from quantband.series.profile import Profile
from tests.support.samples import stream_of
from tests.support.streams import START, write

NAMES = [f'latency{{pod="{pod}"}}' for pod in "abcd"]
_NOISE = np.random.default_rng(0).normal(size=(1500, 5))
TABLE = latency(0.9 * _NOISE[:, :1] + 0.436 * _NOISE[:, 1:]) * [1, 1, 1.5, 1]


@pytest.fixture(autouse=True)
def series(store):
    for name, values in zip(NAMES, TABLE.T, strict=True):
        write(store, name, values)


def test_a_selector_gives_the_librarys_band_and_finds_the_odd_one(client):
    body = client.get("/joint", params={"match": "latency", "window": "all"}).json()
    expected = joint([stream_of(x, replicates=Profile().replicates) for x in TABLE.T]).equality_test()
    assert (body["test"], body["responsible"]) == ("equality", [NAMES[2]])
    assert body["p_value"] == pytest.approx(expected.p_value, rel=1e-6, abs=0)
    served = {member["series"]: member["quantiles"][4]["lower"] for member in body["series"]}
    assert [served[name] for name in NAMES] == pytest.approx(expected.bands.lower[:, 4])


def test_series_in_step_keep_their_dependence_in_the_current_window(client):
    body = client.get("/joint", params={"series": NAMES}).json()
    assert body["critical"] < joint([*joint(TABLE[:500]).curves]).bands().critical - 0.01


def test_an_slo_by_query_and_by_body(client):
    question = {"series": NAMES, "alternative": "greater"}
    asked = client.get("/joint", params=question | {"levels": "0.5,0.99", "values": "120,900"}).json()
    assert (
        asked == client.post("/joint", json=question | {"levels": [0.5, 0.99], "values": [120, 900]}).json()
    )
    assert (asked["test"], asked["responsible"]) == ("curve", [NAMES[2]])
    assert [row["deviates"] for row in asked["series"][2]["quantiles"]] == [True, False]


def test_a_null_for_each_series(client):
    values = dict(zip(NAMES, [[100], [100], [150], [60]], strict=True))
    body = client.post("/joint", json={"match": "latency", "levels": [0.5], "values": values}).json()
    assert body["responsible"] == [NAMES[3]]


def test_a_series_with_nothing_in_the_range_is_open_and_equality_is_not_made_up(client, store):
    write(store, "later", TABLE[:, 0], [START + 3600] * 1500)
    body = client.get("/joint", params={"series": ["later", NAMES[0]], "last": "10m"}).json()
    assert [(member["count"], member["window"] is None) for member in body["series"]] == [
        (1500, False),
        (0, True),
    ]
    assert body["series"][1]["quantiles"][4]["lower"] is None
    assert (body["p_value"], body["reject"]) == (None, False)
    assert body["detail"].startswith("not enough data")


@pytest.mark.parametrize(
    ("question", "status", "cause"),
    [
        ({}, 422, "either a list of series or a selector"),
        ({"series": NAMES, "match": "*"}, 422, "either a list"),
        ({"series": NAMES, "alternative": "less"}, 422, "needs values"),
        ({"series": NAMES, "values": [1, 2]}, 422, "2 values for the 10 levels"),
        ({"series": NAMES, "levels": [0.5], "values": {NAMES[0]: [1]}}, 422, 'pod="b"'),
        ({"series": NAMES, "end": START - 900}, 422, "not enough data"),
        ({"series": ["missing"]}, 404, "missing"),
        ({"match": "missing*"}, 404, "no series matches"),
    ],
)
def test_a_bad_question_names_its_cause(client, question, status, cause):
    response = client.post("/joint", json=question)
    assert response.status_code == status
    assert cause in response.json()["detail"]


@pytest.mark.parametrize("limits", [ApiLimits(query_series=3), ApiLimits(query_windows=3)])
def test_the_query_limits_hold_over_all_series(make_client, limits):
    response = make_client(limits=limits).get("/joint?match=latency&last=1h")
    assert response.status_code == 422
    assert "QUANTBAND_MAX_QUERY" in response.json()["detail"]
