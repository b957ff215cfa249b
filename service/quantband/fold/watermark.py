"""How far a series' event time has surely got, though a sender's clock may be fast.

The watermark follows timestamps that advance by up to a window at a time. One that leaps further may come
from a fast clock, and is believed only once such timestamps have gone on for a window, with no others between
them. No clock can be more than `skew` ahead, so the watermark never trails a leap by more than is needed for
that. A series' first timestamps may be such a clock's too, and are in doubt until they span a window.
"""

import math

import numpy as np

from quantband.stats.arrays import Floats
from quantband.stats.jit import compiled


@compiled
def advance(
    times: Floats, watermark: float, leapt_to: float, span: tuple[float, float], width: float, skew: float
) -> tuple[Floats, float]:
    """The watermark after each of `times`, and the first leap that is still in doubt, or inf.

    `span` has the oldest and the newest timestamp before these.
    """
    marks, trail, (oldest, newest) = np.empty(len(times)), max(skew - width, 0.0), span
    for row, time in enumerate(times):
        is_new = watermark < oldest
        if is_new and max(newest, time) - min(oldest, time) < width:
            marks[row] = watermark = max(watermark, time - trail)
            oldest, newest = min(oldest, time), max(newest, time)
            continue
        if is_new:
            # Of two times that far apart, the earlier has surely come.
            watermark, oldest = max(watermark, min(newest, time)), min(oldest, time)
        if time <= watermark + width:
            watermark, leapt_to = max(watermark, time), math.inf
        else:
            leapt_to = min(leapt_to, time)
            watermark = max(watermark, time if time >= leapt_to + width else time - trail)
            leapt_to = math.inf if watermark == time else leapt_to
        marks[row] = watermark
    return marks, leapt_to
