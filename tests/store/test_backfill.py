"""Late values in the history, against a real Redis."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from quantband.series.profile import Profile
from quantband.store.history import Member
from tests.support.streams import START, decode, message, write
from tests.support.windows import WIDTH, post_windows

TIMES = START + np.arange(3000) * 2.0
VALUES = np.random.default_rng(0).lognormal(4.6, 0.6, 3000)
ORDERS = {
    "oldest first": np.arange(3000),
    "newest first": np.arange(3000)[::-1],
    "shuffled": np.random.default_rng(1).permutation(3000),
    "the newest value first": np.roll(np.arange(3000), 1),
}


def windows(store):
    return sorted(
        store.history.read([Member.live(store.reader.view("a")).without_roll_ups()], -np.inf, np.inf, 0)["a"],
        key=lambda w: w.start,
    )


def assert_whole(store):
    kept = windows(store)
    assert {w.start: w.curve.count for w in kept} == Counter((TIMES // WIDTH * WIDTH).tolist())
    for window, values in zip(kept, VALUES.reshape(20, -1), strict=True):
        exact = np.quantile(values, [0.5, 0.9], method="inverted_cdf")
        np.testing.assert_allclose(window.curve.at([0.5, 0.9]).estimate, exact, rtol=0.02)


@pytest.mark.parametrize("batches", [1, 13])
@pytest.mark.parametrize("order", ORDERS)
def test_any_order_fills_the_same_windows(store, order, batches):
    for rows in np.array_split(ORDERS[order], batches):
        write(store, "a", VALUES[rows], TIMES[rows].tolist())
    assert_whole(store)


def test_writers_that_race_or_die_before_folding_count_each_value_once(make_store):
    def work(store, part):
        for number, rows in enumerate(np.array_split(part, 8)):
            store.appender.from_request(decode(message("a", VALUES[rows].tolist(), TIMES[rows].tolist())))
            if number % 3:
                store.state_writer.fold(["a"])

    stores = [make_store() for _ in range(3)]
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(work, stores, np.array_split(ORDERS["shuffled"], 3)))
    stores[0].state_writer.fold(["a"])
    assert_whole(stores[0])


def test_a_late_value_joins_a_window_of_an_earlier_width(store, make_store):
    write(store, "a", [1] * 4, [START, START + 600, START + 3000, START + 3600])
    narrow = make_store(profiles=lambda name: Profile(window=60))
    write(narrow, "a", [1] * 2, [START + 290, START + 310])
    spans = [(w.start - START, w.end - START, w.curve.count) for w in windows(narrow)]
    assert spans[:3] == [(0, 300, 2), (300, 360, 1), (600, 900, 1)]


def test_a_backfill_changes_no_alert(client):
    post_windows(client, "a", [1] * 8 + [3] * 2 + [1] * 6)
    before = client.get("/alerts/history").json()
    post_windows(client, "a", [9] * 8)
    assert len(before["events"]) == 2
    assert client.get("/alerts/history").json() == before
    assert client.get("/history/a").json()["points"][0]["count"] == 1200


def test_the_sender_is_told_of_values_that_fit_nowhere(make_store, make_client):
    client = make_client(
        store=make_store(profiles=lambda name: Profile(retention=10 * WIDTH, rollup_retention=0))
    )
    receipt = client.post("/observations", content=message("a", VALUES.tolist(), TIMES[::-1].tolist())).json()
    kept = sum(point["count"] for point in client.get("/history/a").json()["points"])
    assert (receipt["accepted"], receipt["late"], kept) == (3000, 1350, 1650)
