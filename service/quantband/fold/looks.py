"""The moments at which alert rules see a window: at each quarter of it, and when it closes.

A look is taken as the series' own watermark passes a quarter, of the values that came before. So
the looks are the same however the rows are batched, and whenever they are read.
"""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from msgspec.structs import replace

from quantband.series.profile import Profile
from quantband.series.records import Records
from quantband.series.state import Look, SeriesState
from quantband.series.streams import OpenStream, blank, opened, size_of
from quantband.series.traffic import Traffic
from quantband.series.windows import LOOKS, Rows, Window, WindowCurve, split, window_seed
from quantband.stats.arrays import Floats
from quantband.stats.jit import compiled
from quantband.stats.sample.stream import QuantileStream, extended, room_in

FEWEST_VALUES = 32
"""A window with fewer values is not worth a look, and is judged when it closes."""
_SURELY_ENOUGH = 1024
"""The bytes of a stream that need not be opened to count its values."""
_NONE = slice(0, 0)


def next_look(watermark: float, width: float) -> float:
    """The first time of a look after the watermark.

    >>> next_look(1000.0, 300.0)
    1050.0
    """
    step = width / LOOKS
    return (watermark // step + 1) * step


def values_wanted(state: SeriesState) -> int:
    """How many more values its newest window needs before a look at it is taken; 0 if that is not certain."""
    if not state.windows or state.scraped or state.watermark < (window := state.windows[-1]).start:
        return 0
    if size_of(window.stream) > _SURELY_ENOUGH:
        return 0
    return max(FEWEST_VALUES - _count(opened(window.stream), window.traffic), 0)


def _count(stream: OpenStream, traffic: Traffic) -> int:
    return stream.count * traffic.has_successes + traffic.failed


def add_and_look(
    state: SeriesState, rows: Records, marks: Floats, profile: Profile
) -> tuple[tuple[Window, ...], list[Look]]:
    """Give each value, in order, to its window, and take a look wherever the watermark passes a quarter.

    `marks` has the watermark after each row.
    """
    places, moments, ats = _quarters(marks, state.watermark, profile.window / LOOKS).tolist()
    cuts = list(map(int, places))
    by_start, rows_of = {window.start: window for window in state.windows}, {}
    for start, end, own in split(state.windows, rows.times, profile.window, state.closed_before):
        rows_of[start] = own
        if start not in by_start:
            by_start[start] = Window(start, end, blank(profile, window_seed(start)))
    is_plain = rows.kinds is None and rows.counts_plainly() and not profile.limits
    after, taken = [], list[Look]()
    for start, window in sorted(by_start.items()):
        first, last = bisect_left(moments, start), bisect_left(moments, window.end)
        if first < last or start in rows_of:
            own, stream, traffic = rows_of.get(start, _NONE), opened(window.stream), window.traffic
            ends = counts = _rows_before(own, cuts[first:last])
            if rows.scrapes is not None:
                counts = np.append(0, rows[own].counts().cumsum())[ends].tolist()
            too_few = bisect_left(counts, FEWEST_VALUES - _count(stream, traffic), hi=last - first)
            ends, size = ends[too_few:], ends[-1]
            is_simple = is_plain and traffic.has_successes
            if is_simple and isinstance(stream, QuantileStream) and size <= room_in(stream):
                window = replace(window, stream=extended(stream, rows.values[own]))
                for at, end in zip(ats[first + too_few : last], ends, strict=False):
                    taken.append(Look(at, window, False, None, size - end))
            else:
                *seen, window = _stages(replace(window, stream=stream), rows[own], ends, profile)
                taken += map(Look, ats[first + too_few : last], seen)
        after.append(window)
    return tuple(after), taken


def _rows_before(own: Rows, cuts: list[int]) -> list[int]:
    """How many of some rows come before each cut, and then how many they are."""
    if not isinstance(own, slice):
        return [*own.searchsorted(cuts).tolist(), len(own)]
    first, end = own.start, own.stop
    return [0 if cut < first else cut - first if cut < end else end - first for cut in (*cuts, end)]


def _stages(window: Window, rows: Records, ends: list[int], profile: Profile) -> list[Window]:
    """A window after the rows up to each of some ends."""
    return [window := window.taking(rows[first:end], profile) for first, end in pairwise([0, *ends])]


@compiled
def _quarters(marks: Floats, watermark: float, step: float) -> Floats:
    """The rows with which the watermark passes a quarter, where it stood before each, and that quarter."""
    out, found, due = np.empty((3, len(marks))), 0, -np.inf
    for row, mark in enumerate(marks):
        if mark >= due:
            if watermark > -np.inf and mark // step != watermark // step:
                out[0, found], out[1, found], out[2, found] = row, watermark, (watermark // step + 1) * step
                found += 1
            due = (mark // step + 1) * step
        watermark = mark
    return out[:, :found]


def in_event_order(
    taken: Sequence[Look], closed: Sequence[WindowCurve], open_until: float, width: float
) -> tuple[list[Look], tuple[Look, ...]]:
    """Interleave looks and closed windows as a live run meets them, and keep back the looks that must wait.

    A window closes one width after its end. While the oldest open one, which ends at `open_until`, is held
    past that, later looks wait for it.
    """
    ready = [look for look in taken if look.at < open_until + width]
    if not closed:
        return ready, tuple(taken[len(ready) :])
    looks = [Look(window.end, window, True) for window in closed] + ready
    return sorted(looks, key=lambda look: look.at + width * look.closed), tuple(taken[len(ready) :])
