"""Hours and days: every value counts once in each, however it came and whatever is asked."""

from collections import Counter
from datetime import datetime

import numpy as np
import pytest

from quantband.alerts.rules import RuleSet
from quantband.api.context import ApiLimits
from quantband.fold.slicing import WINDOWS_AT_ONCE
from quantband.series.profile import Profile
from quantband.series.tiers import DAY, HOUR
from quantband.series.windows import WindowCurve
from quantband.store.keys import HISTORY_KINDS
from tests.support.streams import START, decode, message, write
from tests.support.waiting import wait_until

WIDTH = 1800
PROFILE = Profile(window=WIDTH, replicates=15, retention=6 * HOUR, rollup_retention=11 * DAY)
RNG = np.random.default_rng(0)
TIMES = np.sort(START + RNG.uniform(0, 10 * DAY, 20_000))
VALUES = RNG.lognormal(4.6, 0.6, len(TIMES)) * (1 + 0.3 * np.sin(2 * np.pi * TIMES / DAY))


@pytest.fixture
def store(make_store):
    return make_store(profiles=lambda name: PROFILE, rules=RuleSet(()))


def kept(store, tier, name="a"):
    stored = store.connection.command("ZRANGE", store.keys.series(name, HISTORY_KINDS[tier]), 0, -1)
    return list(map(WindowCurve.from_bytes, stored))


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def within(window):
    return (seconds(window["start"]) <= TIMES) & (seconds(window["end"]) > TIMES)


@pytest.mark.parametrize("order", ["oldest first", "newest first", "shuffled"])
def test_any_order_gives_the_same_counts_in_every_tier(store, client, order):
    every = np.arange(0, len(TIMES), 10)
    rows = {"oldest first": every, "newest first": every[::-1], "shuffled": RNG.permutation(every)}[order]
    for part in np.array_split(rows, 3):
        write(store, "a", VALUES[part], TIMES[part].tolist())
    for tier, (width, days) in enumerate([(WIDTH, 0.25), (HOUR, 8), (DAY, 11)]):
        sent = Counter((TIMES[every] // width).tolist())
        stored = {window.start // width: window.curve.count for window in kept(store, tier)}
        first = max((TIMES[every][-1] - days * DAY) // width, min(sent))
        assert stored == {slot: count for slot, count in sent.items() if first <= slot <= max(stored)}
    assert client.get("/bands/a?last=30d").json()["count"] == len(every)


def test_any_range_holds_just_the_values_of_the_time_that_it_reports(store, client):
    write(store, "a", VALUES, TIMES.tolist())
    for start, end in np.sort(np.random.default_rng(1).uniform(START - DAY, START + 11 * DAY, (40, 2))):
        answer = client.get("/bands/a", params={"start": start, "end": end, "levels": "p50,p90"})
        if end < TIMES[0] or start > TIMES[-1]:
            continue
        body = answer.json()
        inside = within(body["window"])
        assert body["count"] == inside.sum()
        assert inside[(start <= TIMES) & (end > TIMES)].all()
        if body["count"] >= 1000:
            exact = np.quantile(VALUES[inside], [0.5, 0.9])
            np.testing.assert_allclose([row["estimate"] for row in body["quantiles"]], exact, rtol=0.02)


def test_history_takes_the_finest_windows_that_are_kept_and_that_the_limit_allows(store, make_client):
    write(store, "a", VALUES[::10], TIMES[::10].tolist())

    def ask(query, limit=1000):
        body = make_client(limits=ApiLimits(query_windows=limit)).get(f"/history/a?{query}").json()
        assert sum(point["count"] for point in body["points"]) == 2000
        lengths = [seconds(point["end"]) - seconds(point["time"]) for point in body["points"]]
        return lengths, " ".join(body["warnings"])

    lengths, warnings = ask("")
    assert (lengths[1], max(lengths[5:-20]), lengths[-1], warnings) == (DAY, HOUR, WIDTH, "")
    assert "longer than the step" in ask("step=1h")[1]
    lengths, warnings = ask("", limit=60)
    assert (len(lengths), "steps of 1d" in warnings) == (11, True)


def test_what_is_older_than_the_roll_ups_goes_and_the_answer_says_so(store, client):
    times = START + np.arange(0, 20 * DAY, 4 * HOUR)
    write(store, "a", np.ones(len(times)), times.tolist())
    body = client.get("/bands/a?last=30d").json()
    assert body["count"] == (times >= (times[-1] - 11 * DAY) // DAY * DAY).sum()
    assert "cut short" in " ".join(body["warnings"])
    refusal = client.get("/bands/a", params={"start": START, "end": START + DAY})
    assert (refusal.status_code, body["window"]["start"] in refusal.json()["detail"]) == (404, True)
    receipt = client.post("/observations", content=message("a", [1, 1], [START, times[-1] - 10 * DAY])).json()
    assert receipt["late"] == 1
    assert client.get("/bands/a?last=30d").json()["count"] == body["count"] + 1


def test_roll_ups_can_be_turned_on_and_off(store, make_store):
    plain = make_store(profiles=lambda name: Profile(WIDTH, retention=3 * DAY, rollup_retention=0))
    times = (START // DAY * DAY + np.arange(0, 2.5 * DAY, HOUR)).tolist()
    write(plain, "a", [1] * 58, times[:58])
    assert not kept(store, 1)
    write(store, "a", [1], times[58:59])
    assert [window.curve.count for window in kept(store, 2)] == [24, 24]
    write(plain, "a", [1], times[59:])
    assert (kept(store, 1), kept(store, 2)) == ([], [])


def test_one_fold_of_a_long_message_is_bounded_and_sweeps_finish_it(make_store):
    store = make_store(profiles=lambda name: Profile(replicates=15), rules=RuleSet(()))
    times = START + 300 * np.arange(4 * WINDOWS_AT_ONCE)
    store.appender.from_request(decode(message("a", [1] * len(times), times.tolist())))
    store.state_writer.fold_due(["a"])
    assert 0 < len(kept(store, 0)) <= WINDOWS_AT_ONCE
    wait_until(lambda: not store.state_writer.sweep() and len(kept(store, 0)) == len(times) - 2)
    assert store.catalog.totals()["late"] == 0
