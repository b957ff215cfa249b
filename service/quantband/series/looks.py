"""The moments at which alert rules see a window: at each quarter of it, and when it closes.

A look is taken as the series' own watermark passes a quarter, of the values that came before. So
the looks are the same however the rows are batched, and whenever they are read.
"""

from bisect import bisect_left
from collections.abc import Sequence

import msgspec
import numpy as np

from quantband.series.profile import Profile
from quantband.series.streams import blank, opened
from quantband.series.windows import Seen, Window, WindowCurve, split, window_seed
from quantband.stats.arrays import Floats, Ints
from quantband.stats.jit import compiled
from quantband.stats.sample.stream import stages

LOOKS = 4
FEWEST_VALUES = 32
"""A window with fewer values is not worth a look, and is judged when it closes."""


class Look(msgspec.Struct, frozen=True):
    """A window as it stood at the event time `at`."""

    at: float
    window: Seen
    closed: bool = False


def next_look(watermark: float, width: float) -> float:
    """The first time of a look after the watermark.

    >>> next_look(1000.0, 300.0)
    1050.0
    """
    step = width / LOOKS
    return (watermark // step + 1) * step


def add_and_look(
    windows: tuple[Window, ...],
    times: Floats,
    values: Floats,
    marks: Floats,
    profile: Profile,
    closed_before: float,
    watermark: float,
) -> tuple[tuple[Window, ...], list[Look]]:
    """Give each value, in order, to its window, and take a look wherever the watermark passes a quarter.

    `marks` has the watermark after each row, and `watermark` is that before the first.
    """
    cuts, reached, times_of_looks = _quarters(marks, watermark, profile.window / LOOKS)
    by_start, rows_of = {window.start: window for window in windows}, {}
    for start, end, own in split(windows, times, profile.window, closed_before):
        rows_of[start] = own
        if start not in by_start:
            by_start[start] = Window(start, end, blank(profile, window_seed(start)))
    after, taken, moments, ats = [], [], reached.tolist(), times_of_looks.tolist()
    for start, window in sorted(by_start.items()):
        first, last = bisect_left(moments, start), bisect_left(moments, window.end)
        if first < last or start in rows_of:
            rows, stream = rows_of.get(start, cuts[:0]), opened(window.stream)
            ends = rows.searchsorted(cuts[first:last]).tolist()
            few = bisect_left(ends, FEWEST_VALUES - stream.count)
            *seen, stream = stages(stream, values[rows], [*ends[few:], len(rows)])
            for at, stage in zip(ats[first + few : last], seen, strict=True):
                taken.append(Look(at, Window(start, window.end, stage)))
            window = Window(start, window.end, stream, window.waiting_since)
        after.append(window)
    return tuple(after), taken


@compiled
def _quarters(marks: Floats, watermark: float, step: float) -> tuple[Ints, Floats, Floats]:
    """The rows with which the watermark passes a quarter, where it stood before each, and that quarter."""
    cuts, reached, found, due = np.empty(len(marks), np.int64), np.empty(len(marks)), 0, -np.inf
    quarters = np.empty(len(marks))
    for row, mark in enumerate(marks):
        if mark >= due:
            if watermark > -np.inf and mark // step != watermark // step:
                cuts[found], reached[found], quarters[found] = row, watermark, (watermark // step + 1) * step
                found += 1
            due = (mark // step + 1) * step
        watermark = mark
    return cuts[:found], reached[:found], quarters[:found]


def in_event_order(
    taken: Sequence[Look], closed: Sequence[WindowCurve], oldest_open: Window, width: float
) -> tuple[list[Look], tuple[Look, ...]]:
    """Interleave looks and closed windows as a live run meets them, and keep back the looks that must wait.

    A window closes one width after its end. While it is held open past that, later looks wait for it.
    """
    ready = [look for look in taken if look.at < oldest_open.end + width]
    looks = [Look(window.end, window, True) for window in closed] + ready
    return sorted(looks, key=lambda look: look.at + width * look.closed), tuple(taken[len(ready) :])
