"""GET /compare."""

import numpy as np
import pytest

from benchmarks.processes import LOGNORMAL
from quantband import compare
from quantband.series.profile import Profile
from tests.support.samples import stream_of
from tests.support.streams import START, write

A, B = (f * LOGNORMAL.sample(np.random.default_rng(seed), 3000) for seed, f in enumerate((1, 1.3)))


@pytest.fixture(autouse=True)
def series(store):
    write(store, "a", A)
    write(store, "b", B)


def test_matches_the_library(client):
    body = client.get("/compare?a=a&b=b&window=all").json()
    expected = compare(*(stream_of(x, replicates=Profile().replicates) for x in (A, B)))
    assert (body["p_value"], body["reject"], body["a"]["count"]) == (expected.p_value, True, 3000)
    median = body["quantiles"][4]
    assert (median["level"], median["estimate"]) == (0.5, median["b"] - median["a"])
    assert (median["lower"], median["upper"]) == (expected.difference.lower[4], expected.difference.upper[4])
    assert median["ratio"]["lower"] < 1.3 < median["ratio"]["upper"]
    assert body["quantiles"][-1]["upper"] is None


@pytest.mark.parametrize(("tolerance", "slower"), [(0.05, True), (0.5, False)])
def test_slower_by_more_than_a_tolerance(client, tolerance, slower):
    assert (
        client.get(f"/compare?a=a&b=b&alternative=greater&tolerance={tolerance}").json()["reject"] == slower
    )


@pytest.mark.parametrize(
    "periods", ["offset=1h", f"a_end={START + 300}", f"a_start={START}&a_end={START + 1}&b_last=5m"]
)
def test_two_periods_of_one_series(client, store, periods):
    write(store, "a", B[:2000], [START + 3600] * 2000)
    body = client.get(f"/compare?a=a&{periods}").json()
    assert (body["a"]["count"], body["b"]["count"], body["b"]["series"]) == (3000, 2000, "a")
    assert body["quantiles"][4]["lower"] > 0


def test_either_side_may_be_a_pool(client, store):
    write(store, "b2", A[:100])
    body = client.get("/compare?a=a&b_match=b*&levels=0.6").json()
    assert (body["b"]["count"], [row["level"] for row in body["quantiles"]]) == (3100, [0.6])


def test_a_ratio_to_zero_is_null(client, store):
    write(store, "zero", np.zeros(600))
    rows = client.get("/compare?a=zero&b=b&levels=0.5").json()["quantiles"]
    assert rows[0]["ratio"] == {"estimate": None, "lower": None, "upper": None}


def test_different_grids_need_levels(client, make_store):
    write(make_store(profiles=lambda name: Profile(levels=(0.5, 0.8))), "other", B)
    assert "different grids" in client.get("/compare?a=a&b=other").json()["detail"]
    assert client.get("/compare?a=a&b=other&levels=0.5").json()["reject"]


@pytest.mark.parametrize(
    ("query", "status", "cause"),
    [
        ("a=a", 422, "nothing to compare"),
        ("b=b", 422, "either a series or a selector"),
        ("a=a&b=b&tolerance=-1", 422, "tolerance"),
        ("a=a&b=b&levels=50", 422, "between 0 and 1"),
        ("a=a&offset=1h&a_last=5m", 422, "not both"),
        (f"a=a&a_start={START}&a_end={START - 1}", 422, "the period of a"),
        ("a=a&b=b&levels=0.99999", 422, "not enough data"),
        ("a=a&b=missing", 404, "missing"),
        ("a=a&offset=1d", 404, "no kept window"),
    ],
)
def test_a_bad_question_names_its_cause(client, query, status, cause):
    response = client.get(f"/compare?{query}")
    assert response.status_code == status
    assert cause in response.json()["detail"]
