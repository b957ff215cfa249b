"""GET /conditional/{series} and POST /tests/conditional."""

import numpy as np
import pytest

from quantband import ConditionalStream
from quantband.series.profile import Profile
from quantband.stats.inference.design_points import Design
from tests.support.streams import START, write

_RNG = np.random.default_rng(0)
SIZES = _RNG.uniform(0, 100, 6000)
VALUES = (100 + SIZES) * _RNG.lognormal(0, 0.5, 6000)


def post(client, part=slice(None)):
    rows = {"values": VALUES[part].tolist(), "covariates": SIZES[part].tolist()}
    body = {"series": "a/b", "timestamps": (START + np.arange(6000))[part].tolist()} | rows
    assert client.post("/observations", json=body).json()["rejected"] == 0


@pytest.fixture
def designed(make_client, make_store):
    store = make_store(profiles=lambda name: Profile(design=Design.of([10, 90, 500], 10)))
    client = make_client(store=store)
    post(client)
    return client


def test_any_batching_matches_the_library_and_survives_a_restart(client, store, make_client, make_store):
    for part in (slice(3), slice(3, 700), slice(700, 5990), slice(5990, None)):
        post(client, part)
    write(store, "a/b", [1.0], [START + 6000])
    body, stream = (
        make_client(store=make_store()).get("/conditional/a/b").json(),
        ConditionalStream(replicates=Profile().replicates),
    )
    stream.update(VALUES, SIZES)
    assert (body["count"], body["outside"], body["stale"]) == (6000, stream.outside, True)
    assert [point["point"] for point in body["points"]] == stream.points.tolist()
    assert [point["quantiles"][4]["lower"] for point in body["points"]] == stream.bands().lower[:, 4].tolist()
    assert body["tests"][0]["p_value"] == stream.curve().location_scale_test().p_value


def test_the_profile_sets_the_points_and_an_empty_window_is_open(designed):
    body = designed.get("/conditional/a/b?levels=0.6&family=lognormal").json()
    assert [(point["point"], point["bandwidth"]) for point in body["points"]] == [
        (10, 10),
        (90, 10),
        (500, 10),
    ]
    assert body["outside"] == ((SIZES > 20) & (SIZES < 80)).sum()
    assert body["points"][2]["quantiles"] == [
        {"level": 0.6, "estimate": None, "lower": None, "upper": None, "effective_count": 0}
    ]
    (test,) = body["tests"]
    assert not test["reject"]
    assert [point["scale"] for point in test["points"]] == [pytest.approx(0.5, abs=0.04)] * 2 + [None]


@pytest.mark.parametrize(("values", "responsible"), [([150], [90]), ([[90], [250], [1]], [10])])
def test_against_given_values(designed, values, responsible):
    question = {"series": "a/b", "levels": [0.5], "values": values, "alternative": "greater"}
    body = designed.post("/tests/conditional", json=question).json()
    assert (body["responsible"], body["p_value"] < 1e-3) == (responsible, True)


def test_a_few_values_have_bands_but_no_p_value(client):
    post(client, slice(5))
    body = client.get("/conditional/a/b").json()
    assert [point["count"] for point in body["points"]] == [1] * 5
    assert body["tests"][0]["p_value"] is None
    assert body["tests"][0]["detail"].startswith("not enough data")


def test_a_series_without_covariates_says_so(client, store):
    write(store, "plain", [1, 2])
    response = client.get("/conditional/plain")
    assert response.status_code == 404
    assert "covariate" in response.json()["detail"]


@pytest.mark.parametrize("query", ["window=current", "last=1h", "family=gamma", "levels=2"])
def test_a_bad_question_names_its_cause(client, query):
    post(client, slice(5))
    response = client.get(f"/conditional/a/b?{query}")
    assert response.status_code == 422
    assert query.partition("=")[0] in response.json()["detail"]
