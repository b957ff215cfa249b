"""Waiting for the slowest partition."""

from quantband.fold.closing import ClosingConditions, Progress, WaitLimits, close_windows
from quantband.series.profile import Profile
from quantband.series.state import SeriesState
from quantband.series.streams import in_bytes
from tests.support.streams import fold, rows

TEN = Profile(window=10)
FAST, SLOW, ELSEWHERE = 1, 2, 3
TIMES = [5, 15, 25, 35, 45]


def conditions(now, slow_caught_up_at=0.0, **wait_limits):
    partitions = {
        FAST: Progress("t", 0.0),
        SLOW: Progress("t", slow_caught_up_at),
        ELSEWHERE: Progress("other", 0.0),
    }
    return ClosingConditions(now, partitions, WaitLimits(**wait_limits))


def step(state, times, source, at):
    state, closed = close_windows(fold(state, rows(times, source=source), TEN), at)
    return state, [(window.start, window.curve.count) for window in closed]


def test_windows_wait_for_a_partition_that_has_not_been_read_and_close_as_it_passes():
    state, closed = step(SeriesState(), TIMES, FAST, conditions(100))
    assert closed == []
    state, closed = step(state, TIMES[:4], SLOW, conditions(101))
    assert (closed, state.late) == ([(0, 2), (10, 2)], 0)


def test_they_close_once_that_partition_has_been_read_to_its_end():
    state, _ = step(SeriesState(), [*TIMES], FAST, conditions(100))
    assert step(state, [], FAST, conditions(101, slow_caught_up_at=99))[1] == []
    assert step(state, [], FAST, conditions(101, slow_caught_up_at=100.5))[1] == [(0, 1), (10, 1), (20, 1)]


def test_a_series_known_to_be_keyed_does_not_wait():
    state, _ = step(SeriesState(), [5], FAST, conditions(100))
    assert step(state, [25], FAST, conditions(900, slow_caught_up_at=101))[1] == [(0, 1)]


def test_a_series_known_to_be_spread_does():
    state, _ = step(SeriesState(), [5, 6], [FAST, SLOW], conditions(100))
    assert step(state, [25], FAST, conditions(900, slow_caught_up_at=101))[1] == []


def test_http_input_waits_for_nothing():
    assert len(step(SeriesState(), TIMES, 0, conditions(100))[1]) == 3


def test_the_wait_is_bounded_in_time_and_what_comes_after_it_is_late():
    state, _ = step(SeriesState(), TIMES, FAST, conditions(100, seconds=60))
    assert step(state, [], FAST, conditions(159, seconds=60))[1] == []
    state, closed = step(state, [], FAST, conditions(160, seconds=60))
    assert len(closed) == 3
    assert step(state, TIMES, SLOW, conditions(161))[0].late == 3


def test_the_wait_is_bounded_in_bytes():
    state, closed = step(SeriesState(), range(0, 1000, 10), FAST, conditions(100, size=5000))
    assert 2 < len(state.windows) == 100 - len(closed)
    assert sum(len(in_bytes(window.stream)) for window in state.windows) <= 5000


def test_a_value_out_of_order_on_its_own_partition_is_late_even_while_its_window_is_held():
    assert step(SeriesState(), [*TIMES, 6], FAST, conditions(100))[0].late == 1
