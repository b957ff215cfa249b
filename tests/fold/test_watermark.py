"""A sender whose clock is fast."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.replay import Replay
from quantband.config.settings import load_settings
from quantband.fold.closing import ClosingConditions, close_windows
from quantband.series.profile import Profile
from quantband.series.state import SeriesState
from quantband.series.stored import dump_state, load_state
from quantband.series.view import SeriesView
from tests.support.streams import fold, rows

MINUTE = Profile(window=60, skew=300)


def folded(batches, profile=MINUTE):
    state, closed = SeriesState(), []
    for batch in batches:
        state, newly = close_windows(fold(state, batch, profile), ClosingConditions(1.0))
        state, closed = load_state(dump_state(state)), closed + newly
    return state, closed


def test_the_service_allows_for_the_skew_that_it_accepts():
    assert load_settings().profiles()("any").skew == 300


@pytest.mark.parametrize("source", [0, 7], ids=["by the same way", "on a partition of its own"])
@pytest.mark.parametrize("ahead", [90, 240, 299])
@pytest.mark.parametrize("every", [10_000, 50, 2], ids=["one value", "a few", "half of all"])
def test_the_others_values_are_not_late(every, ahead, source):
    times = np.arange(1500.0)
    fast = np.arange(1500) % every == (100 if every > 100 else 1)
    parts = np.array_split(np.arange(1500), 30)
    state, closed = folded(rows(times[p] + ahead * fast[p], source=source * fast[p]) for p in parts)
    assert state.late == 0
    assert closed[-1].end >= 1320
    assert SeriesView("a", state, b"").bands("current").count >= 60


@pytest.mark.parametrize("ahead", [61, 100, 200, 299])
@pytest.mark.parametrize("first", [1, 50], ids=["one value", "a message of them"])
@pytest.mark.parametrize("every", [10_000, 2], ids=["no more", "and half of the rest"])
def test_nor_are_they_when_the_fast_clock_is_the_first_to_send(every, first, ahead):
    times = 1020 + np.arange(first + 300) / 10
    fast = (np.arange(len(times)) < first) | (np.arange(len(times)) % every == 0)
    state, _ = folded(rows(times[p] + ahead * fast[p]) for p in np.array_split(np.arange(len(times)), 30))
    assert (state.late, SeriesView("a", state, b"").bands("current").count) == (0, len(times))


def test_a_new_series_current_window_spans_what_it_always_will():
    span = SeriesView("a", folded([rows([1000, 1010])])[0], b"").reading("current", 0).span
    assert (span.start, span.end) == (900, 1020)


def test_the_rules_see_a_regression_that_follows_a_stray_value():
    rng, replay = np.random.default_rng(0), Replay(window=60)
    replay.profile = MINUTE
    replay.add_windows(rng.lognormal(4, 0.5, (10, 500))).add(np.array([840.0]), np.array([50.0]))
    assert [event.at for event in replay.add_windows(rng.lognormal(5, 0.5, (1, 500))).fired] == [615]


def test_a_series_that_resumes_after_a_gap_is_believed_within_a_window():
    state, closed = folded([rows([0, 30]), rows(np.arange(200, 262))])
    assert (state.watermark, [window.start for window in closed]) == (261, [0])
    assert folded([rows([0, 30, 5000])])[0].live_start >= 5000 - 360


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.floats(0, 900), min_size=1, max_size=40), st.sets(st.integers(1, 39)))
def test_any_batching_gives_the_same_state(times, cuts):
    edges = [0, *sorted(cut for cut in cuts if cut < len(times)), len(times)]
    state, closed = folded(rows(times[a:b], range(a, b)) for a, b in itertools.pairwise(edges))
    whole, at_once = folded([rows(times)])
    assert state == whole
    assert [window.to_bytes() for window in closed] == [window.to_bytes() for window in at_once]
