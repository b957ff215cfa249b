"""Failed requests in answers."""

import numpy as np
import pytest

from quantband.store.upkeep.pool_judging import PoolJudge
from tests.support.pools import send, settle
from tests.support.processes import path_of, sample
from tests.support.streams import START, write

TIMES = START + np.arange(7200.0)
FAILED = np.arange(7200) % 10 == 0


@pytest.fixture(autouse=True)
def checkout(store):
    values = np.where(FAILED, 1.0, 100.0)
    send(
        store,
        {
            f'pay{{code="{code}",pod="a"}}': (TIMES[own], values[own])
            for code, own in ((200, ~FAILED), (500, FAILED))
        },
    )
    settle(PoolJudge(store))


@pytest.mark.parametrize("path", [path_of("pay") + "?", "/bands?match=pay&"])
@pytest.mark.parametrize(("query", "count"), [("", 600), ("window=all", 7200), ("start=0", 7200)])
def test_quantiles_are_of_the_successes_with_the_failed_share_beside_them(client, path, query, count):
    body = client.get(path + query).json()
    failures = body["failures"]
    assert (body["count"], body["requests"], failures["count"], failures["estimate"]) == (
        count,
        count,
        count / 10,
        0.1,
    )
    assert 0.03 < failures["lower"] < 0.1 < failures["upper"] < 0.2
    assert {row["estimate"] for row in body["quantiles"]} == {100}


def test_a_series_of_failures_keeps_its_curve_and_one_with_no_outcomes_has_null(store, client):
    body = client.get(path_of('pay{code="500",pod="a"}')).json()
    assert (body["count"], body["failures"]["estimate"], body["quantiles"][4]["estimate"]) == (60, 1, 1)
    assert body["notes"][0].startswith("Every request failed")
    assert client.get(path_of('pay{code="200",pod="a"}')).json()["failures"]["count"] == 0
    write(store, "plain", [1])
    assert client.get("/bands/plain").json()["failures"] is None
    assert "failed" not in client.get("/history/plain").json()["points"][0]


def test_each_point_of_a_history_has_its_failures(client):
    points = client.get("/history/pay?start=0").json()["points"]
    assert [(point["count"], point["failed"]) for point in points] == [(300, 30)] * 24


def test_the_share_is_exported_for_a_pool_and_for_a_series_with_flags(make_client):
    client = make_client(clock=lambda: START + 7200)
    flagged = [
        {"series": "cart", "value": 1, "timestamp": START + 7100, "failed": n < 25} for n in range(100)
    ]
    client.post("/observations", json=flagged).raise_for_status()
    text = client.get("/metrics").text
    shares = [
        sample(text, "quantband_failed_share", series=name, field="estimate") for name in ("pay", "cart")
    ]
    assert (shares, text.count("\nquantband_failed_share{")) == ([0.1, 0.25], 6)
