"""POST /tests/curve and /tests/location-scale."""

import numpy as np
import pytest

from benchmarks.processes import LOGNORMAL
from quantband import location_scale_test
from quantband.series.profile import Profile
from tests.support.samples import stream_of
from tests.support.streams import START, write

VALUES = LOGNORMAL.sample(np.random.default_rng(0), 4000)
SLO = {"series": "a", "levels": [0.5, 0.99], "values": [120, 300], "alternative": "greater"}


@pytest.fixture(autouse=True)
def series(store):
    write(store, "a", VALUES, START + np.arange(4000) * 0.3)


@pytest.mark.parametrize("method", ["bootstrap", "bridge"])
def test_an_slo_matches_the_library_and_names_the_level(client, method):
    body = client.post("/tests/curve", json=SLO | {"window": "all", "method": method}).json()
    expected = stream_of(VALUES).test([120, 300], levels=[0.5, 0.99], alternative="greater", method=method)
    assert (body["statistic"], body["p_value"], body["reject"]) == (
        expected.statistic,
        expected.p_value,
        True,
    )
    assert (body["series"], body["count"], body["stale"]) == ("a", 4000, True)
    assert [(row["deviates"], row["upper"]) for row in body["quantiles"]] == [(False, None), (True, None)]
    assert [row["deviation"] for row in body["quantiles"]] == expected.deviation.tolist()


def test_the_band_is_that_of_the_bands_route(client):
    served = client.get("/bands/a").json()["quantiles"]
    body = client.post(
        "/tests/curve", json={"series": "a", "values": [row["estimate"] for row in served]}
    ).json()
    assert body["p_value"] == 1
    assert [{key: row[key] for key in served[0]} for row in body["quantiles"]] == served


def test_takes_a_range_a_pool_and_any_level(client, store):
    write(store, "b", VALUES[:500])
    question = {"match": "*", "start": START, "end": START + 300, "levels": [0.6], "values": [500]}
    body = client.post("/tests/curve", json=question).json()
    assert (body["count"], body["reject"]) == (1500, True)


@pytest.mark.parametrize(
    ("family", "corrected"), [("normal", True), ("lognormal", True), ("lognormal", False)]
)
def test_location_scale_matches_the_library(client, family, corrected):
    question = {"series": "a", "window": "all", "family": family, "corrected": corrected}
    body = client.post("/tests/location-scale", json=question).json()
    expected = location_scale_test(
        stream_of(VALUES, replicates=Profile().replicates), family, corrected=corrected
    )
    assert (body["p_value"], body["scale"]) == (expected.p_value, expected.scale)
    assert body["reject"] == (family == "normal")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"levels": [0.5, 99]}, "between 0 and 1"),
        ({"levels": []}, "levels is empty"),
        ({"values": [1]}, "1 values for the 2 levels"),
        ({"values": [300, 120]}, "cannot fall"),
        ({"values": [True, 2]}, "values.0"),
        ({"alternative": "above"}, "alternative"),
        ({"alternatve": "less"}, "alternatve"),
        ({"match": "*"}, "either a series or a selector"),
        ({"levels": [0.99999], "values": [1], "alternative": "less"}, "not enough data"),
    ],
)
def test_nonsense_is_a_422_that_names_the_cause(client, change, cause):
    response = client.post("/tests/curve", json=SLO | change)
    assert response.status_code == 422
    assert cause in response.json()["detail"]


def test_an_unknown_series_is_a_404(client):
    assert client.post("/tests/curve", json=SLO | {"series": "missing"}).status_code == 404
