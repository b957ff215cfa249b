"""The moments at which alert rules see a window: at each quarter of it, and when it closes.

A look is taken as the series' own watermark passes a quarter, of the values that came before. So
the looks are the same however the rows are batched, and whenever they are read.
"""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from quantband.series.profile import Profile
from quantband.series.records import Records
from quantband.series.state import Look, SeriesState
from quantband.series.streams import blank, opened
from quantband.series.windows import LOOKS, Window, WindowCurve, split, window_seed
from quantband.stats.arrays import Floats, Ints
from quantband.stats.jit import compiled
from quantband.stats.sample.stream import stages

FEWEST_VALUES = 32
"""A window with fewer values is not worth a look, and is judged when it closes."""


def next_look(watermark: float, width: float) -> float:
    """The first time of a look after the watermark.

    >>> next_look(1000.0, 300.0)
    1050.0
    """
    step = width / LOOKS
    return (watermark // step + 1) * step


def add_and_look(
    state: SeriesState, rows: Records, marks: Floats, profile: Profile
) -> tuple[tuple[Window, ...], list[Look]]:
    """Give each value, in order, to its window, and take a look wherever the watermark passes a quarter.

    `marks` has the watermark after each row.
    """
    cuts, reached, times_of_looks = _quarters(marks, state.watermark, profile.window / LOOKS)
    by_start, rows_of = {window.start: window for window in state.windows}, {}
    for start, end, own in split(state.windows, rows.times, profile.window, state.closed_before):
        rows_of[start] = own
        if start not in by_start:
            by_start[start] = Window(start, end, blank(profile, window_seed(start)))
    after, taken, moments, ats = [], [], reached.tolist(), times_of_looks.tolist()
    for start, window in sorted(by_start.items()):
        first, last = bisect_left(moments, start), bisect_left(moments, window.end)
        if first < last or start in rows_of:
            own, stream = rows_of.get(start, cuts[:0]), opened(window.stream)
            ends = [*own.searchsorted(cuts[first:last]).tolist(), len(own)]
            ends = ends[bisect_left(ends, FEWEST_VALUES - stream.count, hi=last - first) :]
            unsent = [window.unsent] * len(ends)
            if rows.weights is not None:
                unsent = rows[own].unsent(window.unsent)[ends].tolist()
            *seen, stream = stages(stream, rows.values[own], ends)
            for at, stage, so_far in zip(ats[last - len(seen) : last], seen, unsent, strict=False):
                taken.append(Look(at, Window(start, window.end, stage, unsent=so_far)))
            window = Window(start, window.end, stream, window.waiting_since, unsent[-1])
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
    taken: Sequence[Look], closed: Sequence[WindowCurve], open_until: float, width: float
) -> tuple[list[Look], tuple[Look, ...]]:
    """Interleave looks and closed windows as a live run meets them, and keep back the looks that must wait.

    A window closes one width after its end. While the oldest open one, which ends at `open_until`, is held
    past that, later looks wait for it.
    """
    ready = [look for look in taken if look.at < open_until + width]
    looks = [Look(window.end, window, True) for window in closed] + ready
    return sorted(looks, key=lambda look: look.at + width * look.closed), tuple(taken[len(ready) :])
