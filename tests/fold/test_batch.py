"""The fold of many series."""

import gzip
import itertools
import json
from dataclasses import replace
from datetime import datetime
from unittest.mock import patch

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from quantband.alerts.report import current_tests
from quantband.alerts.rules import DEFAULT_RULE, ObjectiveRule, SilenceRule, SloRule
from quantband.fold.assigning import fold_windows
from quantband.fold.backtest import folds
from quantband.fold.batch import FoldContext, fold
from quantband.series.history.draft import NOTHING
from quantband.series.history.keeping import update_history
from quantband.series.profile import Profile
from quantband.series.records import Records
from quantband.series.state import SeriesState
from quantband.series.stored import dump_state, load_state
from quantband.series.view import SeriesView
from quantband.series.windows import WindowCurve
from quantband.stats.sample.knots import of_values
from tests.fold import fleet
from tests.support.streams import rows

OBJECTIVE = ObjectiveRule(name="objective", levels=(0.9,), limit=200.0)
RULES = (DEFAULT_RULE, SloRule(name="limit", levels=(0.5,), limits=(150.0,)), OBJECTIVE)
CONTEXT = FoldContext(lambda _: Profile(window=60.0), lambda _: RULES)
SILENCE = replace(CONTEXT, rules=lambda _: [SilenceRule(name="silence")])


@numba.njit
def table_of(values):
    return of_values(values)


def traffic(seed, weight=None):
    """Twenty windows, of which the last five are slow, with a few values out of order."""
    rng = np.random.default_rng(seed)
    times = np.arange(1200.0, step=0.5)
    values = np.where(times > 900, 3, 1) * rng.lognormal(4.6, 0.3, len(times))
    records = rows(times - 200 * (rng.random(len(times)) < 0.01), values)
    return records if weight is None else replace(records, weights=np.full(len(times), weight))


def run(*parts, state=None, context=CONTEXT):
    """One series through some records, stored and read back between them."""
    state, closed, events = state or SeriesState(), [], []
    for part in parts:
        for folded in folds("a", state, Records.from_bytes(part.to_bytes()), context):
            state, events = load_state(dump_state(folded.state)), events + folded.events
            closed += [window.to_bytes() for window in folded.closed]
    return state, closed, events


def assert_same(found, recorded, place=""):
    """A body may have gained members."""
    if isinstance(recorded, dict):
        for key, own in recorded.items():
            assert_same(found[key], own, f"{place} {key}")
    elif isinstance(recorded, list):
        for number, pair in enumerate(zip(found, recorded, strict=True)):
            assert_same(*pair, f"{place} {number}")
    else:
        assert found == (pytest.approx(recorded, rel=1e-9) if isinstance(recorded, float) else recorded), (
            place
        )


def without_what_was_mended(body):
    """An SLO's alert now gives its counts in words, and an objective's counts are exact and not estimated.

    A baseline rule has other statistics, so only the facts of its tests are the same.
    """
    if isinstance(body, list):
        return list(map(without_what_was_mended, body))
    if not isinstance(body, dict):
        return body
    if body.get("kind") == "baseline":
        return {key: body[key] for key in ("name", "kind", "state")}
    mended = {"summary", "note"} if body.get("kind") == "slo" else set()
    if body.get("rule", body.get("name")) in ("budget", "budget:ticket"):
        mended |= {"statistic", "p_value", "budget_left", "burn_rates"}
    return {key: without_what_was_mended(own) for key, own in body.items() if key not in mended}


def taken_baseline_events(answers):
    """Takes them out of the history."""
    history = answers["/alerts/history?limit=1000"]
    own = [event for event in history["events"] if event["kind"] == "baseline"]
    history["events"] = [event for event in history["events"] if event not in own]
    return sorted(
        (e["series"], e["rule"], e["reason"], datetime.fromisoformat(e["at"]).timestamp()) for e in own
    )


def test_a_fleet_has_the_bands_windows_and_events_that_the_last_release_gave_it(redis_url):
    recorded = json.loads(gzip.decompress(fleet.RECORDED.read_bytes()))
    events = recorded["/alerts/history?limit=1000"]["events"]
    assert {event["rule"] for event in events} >= {"baseline", "limit", "budget", "held"}
    assert {event["state"] for event in events} == {"firing", "resolved"}
    found = fleet.answers(redis_url)
    now, then = (taken_baseline_events(own) for own in (found, recorded))
    # That release only just caught the incident in the series of four values a window, as it ended.
    assert now == [
        (*facts, pytest.approx(at, abs=300)) for *facts, at in then if facts[0] != 'api{route="/4"}'
    ]
    assert_same(found, without_what_was_mended(recorded))


def test_series_fold_together_as_alone_and_a_damaged_one_stops_no_other():
    parts = [traffic(0), traffic(1), traffic(2, weight=4.0)]
    states = {"a": SeriesState(), "damaged": SeriesState(alerts=b"?"), "b": SeriesState()}
    first, damaged, last = fold(states, Records.join(parts), np.cumsum(list(map(len, parts))), CONTEXT)
    assert "not a stored alert state" in str(damaged.error)
    for folded, part in ((first, parts[0]), (last, parts[2])):
        state, closed, events = run(part)
        assert (dump_state(folded.state), [w.to_bytes() for w in folded.closed]) == (
            dump_state(state),
            closed,
        )
        assert [(e.alert, e.at) for e in folded.events] == [(e.alert, e.at) for e in events] != []


@pytest.mark.parametrize("seed", range(10))
def test_looks_that_share_a_stream_are_those_that_each_have_their_own(seed):
    rng, profile = np.random.default_rng(seed), Profile(window=[30.0, 60.0, 300.0, 700.0][seed % 4])
    records = traffic(seed)
    records = replace(records, values=records.values.round(seed // 4 * 2 - 1))
    edges = [0, *np.sort(rng.choice(2400, 12, replace=False)), 2400]

    def looked_at():
        state = SeriesState()
        for first, end in itertools.pairwise(edges):
            state = fold_windows(state, records[first:end], profile)
        return state

    shared = looked_at()
    with patch("quantband.fold.looks.room_in", return_value=-1):
        apart = looked_at()
    assert any(look.ahead for look in shared.looks)
    assert dump_state(shared) == dump_state(apart)
    for look, twin in zip(shared.looks, apart.looks, strict=True):
        cheap = look.values_or_table()
        table = twin.window.snapshot().summary.table
        np.testing.assert_array_equal(table_of(cheap) if cheap.ndim == 1 else cheap, table)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.sets(st.integers(1, 2400), max_size=6))
def test_any_split_of_records_of_every_kind_gives_the_same(cuts):
    values = replace(traffic(3), weights=1 / np.random.default_rng(0).choice([1, 0.3, 0.07], 2400))
    times = values.times
    failed = (np.random.default_rng(1).random(2400) < 0.1) | (times < 5) | ((times > 230) & (times < 310))
    values = replace(values, kinds=Records.of(times, times, failed).kinds)
    records = Records.join([values[:700], Records.tick(360), values[700:], Records.tick(5000)])
    edges = [0, *sorted(cuts), len(records)]
    assert run(*(records[a:b] for a, b in itertools.pairwise(edges))) == run(records)


@settings(derandomize=True, deadline=None, max_examples=8)
@given(st.sets(st.integers(1, 2400), max_size=6))
def test_any_split_around_a_stop_gives_the_same(cuts):
    values = rows(np.arange(1500.0, step=0.25))
    before, after = values[:3300], values[4200:]
    records = Records.join([before, Records.heard(0, 900), Records.heard(0, 1000), after])
    edges, context = [0, *sorted(2 * cut for cut in cuts), len(records)], SILENCE
    whole = run(records, context=context)
    assert [(event.state, event.at) for event in whole[2]] == [("firing", 944.75), ("resolved", 1200)]
    assert run(*(records[a:b] for a, b in itertools.pairwise(edges)), context=context) == whole


def test_a_tick_closes_the_last_windows_which_still_answer_and_the_series_can_come_back():
    before, *_ = run(traffic(0))
    after, closed, _ = run(Records.tick(1200), state=before)
    assert ([WindowCurve.span_of(window) for window in closed], after.windows) == (
        [(1080, 1140), (1140, 1200)],
        (),
    )
    first, second = (SeriesView("a", state, b"").reading("current", 0) for state in (before, after))
    assert first.span == second.span
    np.testing.assert_allclose(first.curve.bands().upper, second.curve.bands().upper, rtol=1e-4)
    back, *_ = run(rows([1210, 1400]), state=after)
    assert (back.late, back.closed_live, SeriesView("a", back, b"").bands("current").count) == (
        after.late,
        (),
        1,
    )


def test_a_weight_adds_requests_and_no_evidence():
    plain, weighted = (run(traffic(0, weight)) for weight in (None, 10.0))
    windows = [WindowCurve.from_bytes(stored) for stored in weighted[1]]
    state, written = update_history(weighted[0], windows, Profile(window=60.0), NOTHING)
    kept = [WindowCurve.from_bytes(stored) for tier, _, stored in written if tier == 0]
    assert sum(window.requests for window in [*kept, *SeriesView("a", state, b"").live]) == 24_000
    assert all(window.requests == 10 * window.curve.count for window in kept)
    assert [(e.alert.rule, e.at) for e in plain[2]] == [(e.alert.rule, e.at) for e in weighted[2]]
    first, second = (current_tests(SeriesView("a", own[0], b""), [OBJECTIVE])[0] for own in (plain, weighted))
    assert_same(second, first)


def test_a_tail_of_format_2_keeps_its_covariates():
    old = rows([1, 1, 2], [5, 0.25, 6], source=[7, 0xFFFFFFFF, 7]).to_bytes()
    records = Records.from_bytes(old)
    assert (records.values.tolist(), records.packed()[1].tolist()) == ([5, 6], [40, 20])
    np.testing.assert_array_equal(records.covariates, [0.25, np.nan])
