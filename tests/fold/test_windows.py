"""Folding rows into windows."""

import itertools
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from quantband.fold.closing import ClosingConditions, close_windows
from quantband.series.profile import Profile
from quantband.series.records import Records
from quantband.series.state import SeriesState
from quantband.series.stored import dump_state, load_state
from quantband.series.streams import opened
from quantband.series.view import SeriesView
from quantband.series.windows import window_seed
from tests.support.streams import fold, rows

TEN = Profile(window=10)


def spans(windows):
    return [(window.start, window.end, window.curve.count) for window in windows]


def view(state):
    return SeriesView("a", state, b"")


def one_by_one(times, width):
    """The rule in its plainest form: the count of each window by its start, and the late count."""
    counts, late, newest = Counter(), 0, -np.inf
    for time in times:
        newest = max(newest, time)
        if time // width >= newest // width - 1:
            counts[time // width * width] += 1
        else:
            late += 1
    return counts, late


@settings(derandomize=True, deadline=None, max_examples=80)
@given(st.lists(st.floats(0, 80), min_size=1, max_size=40), st.sets(st.integers(1, 39)))
def test_any_batching_gives_the_windows_of_the_row_by_row_rule(times, cuts):
    edges = [0, *sorted(cut for cut in cuts if cut < len(times)), len(times)]
    state, closed = SeriesState(), []
    for a, b in itertools.pairwise(edges):
        state, newly = close_windows(fold(state, rows(times[a:b], range(a, b)), TEN), ClosingConditions(1.0))
        state, closed = load_state(dump_state(state)), closed + newly
    whole, closed_at_once = close_windows(fold(SeriesState(), rows(times), TEN), ClosingConditions(1.0))

    assert state == load_state(dump_state(whole))
    assert [window.to_bytes() for window in closed] == [window.to_bytes() for window in closed_at_once]
    counts, late = one_by_one(times, 10)
    assert {start: count for start, _, count in spans([*closed, *view(state).live])} == counts
    assert (state.late, view(state).bands("all").count) == (late, len(times))


def test_current_is_the_two_live_windows_even_when_the_older_is_empty():
    reading = view(fold(SeriesState(), rows([1, 12, 31, 30]), TEN)).reading("current", now=35)
    assert (reading.span.start, reading.span.end, reading.curve.count) == (20, 40, 2)


def test_a_series_is_stale_once_the_clocks_live_windows_have_left_it():
    series = view(fold(SeriesState(), rows([31]), TEN))
    assert [series.reading("current", now).stale for now in (31, 49.9, 50)] == [False, False, True]


def test_windows_differ_in_seed_and_series_do_not():
    state = fold(SeriesState(), rows([5, 15]), TEN)
    seeds = [opened(window.stream).seed for window in state.windows]
    assert seeds == [window_seed(0), window_seed(10)]
    assert seeds[0] != seeds[1]


def test_a_new_profile_applies_to_new_windows_only_and_none_overlap():
    state = fold(SeriesState(), rows([101, 111]), TEN)
    wider = view(fold(state, rows([112, 125, 95, 151]), Profile(window=50, levels=(0.5, 0.9))))
    assert spans(wider.unclosed) == [(50, 100, 1), (100, 110, 1), (110, 120, 2), (120, 150, 1), (150, 200, 1)]
    assert [len(window.curve.levels) for window in wider.unclosed] == [2, 10, 10, 2, 2]
    assert (len(wider.bands("current").levels), len(wider.bands("all").levels)) == (2, 10)


def test_a_narrower_profile_lets_the_wide_window_run_out():
    state = fold(fold(SeriesState(), rows([101]), Profile(window=100)), rows([150, 205]), TEN)
    assert spans(view(state).live) == [(100, 200, 2), (200, 210, 1)]


def test_a_window_is_whole_seconds():
    with pytest.raises(ValueError, match="whole number of seconds"):
        Profile(window=0.5)


def test_tails_join_and_keep_covariates_with_their_rows():
    plain = rows([1, 2], source=7)
    mixed = Records(np.array([3.0, 4, 5]), np.ones(3), np.zeros(3, np.uint32), np.array([0.1, np.nan, -2]))
    tail = plain.to_bytes() + mixed.to_bytes()
    joined = Records.from_bytes(tail)
    assert len(tail) == plain.packed()[1].sum() + mixed.packed()[1].sum() == 140
    assert (joined.times.tolist(), joined.sources.tolist()) == ([1, 2, 3, 4, 5], [7, 7, 0, 0, 0])
    np.testing.assert_array_equal(joined.covariates, [np.nan, np.nan, 0.1, np.nan, -2])
