"""A week of a series by the hour: what is usual at this time, and whether it has crept above that.

A table has a row for each hour up to the newest, NaN where the hour had no window.
"""

import math

import numpy as np

from quantband.alerts.baseline.scale import as_normal, as_student, in_order, median, scaled
from quantband.stats.arrays import Floats
from quantband.stats.jit import compiled, inner

HOUR = 3600.0
HOURS = 7 * 24 + 26
"""A week, and enough before it for last week's same hour to be known all through a day."""
LONG_STRETCHES = (3, 12)
_FEWEST_PAIRS = 24
_RECORD_MARGIN = 2.0
_CAUTION = 1.1
"""One day differs from the next with heavier tails than a few days can show."""


@compiled
def usual(highs: Floats, first: int, last: int) -> float:
    """How high a lane ordinarily gets in the hours `first` to `last`, which may lie past the table's end.

    That is what it reached at those hours on two of the last seven days, or on the same day last week. So one
    bad day teaches little. NaN until there are two earlier days.
    """
    highest = second = week = -math.inf
    for day in range(1, 8):
        week = -math.inf
        for hour in range(max(first - 24 * day, 0), min(last - 24 * day + 1, len(highs))):
            if highs[hour] > week:
                week = highs[hour]
        highest, second = max(highest, week), max(second, min(highest, week))
    return max(second, week) if max(second, week) > -math.inf else math.nan


@inner
def _running_medians(values: Floats, length: int) -> Floats:
    """That of each stretch, at its end; NaN unless the stretch has its last hour and most of the others."""
    out, known = np.full(len(values), np.nan), np.empty(length)
    for end in range(length - 1, len(values)):
        count = 0
        for value in values[end + 1 - length : end + 1]:
            known[count] = value
            count += value == value
        if values[end] == values[end] and 3 * count >= 2 * length + 1:
            out[end] = median(known[:count])
    return out


@compiled
def creep(
    means: Floats, highs: Floats, unit: float, accepted: float, variation: float, critical: float
) -> tuple[float, float, float, float, int]:
    """Judge the table's last hours against the same hours of earlier days.

    `accepted` is a level that has been taken as normal, or NaN. Returns the usual value, the excess over it,
    that excess' standard error and normal score, and the number of hours; 0 hours if nothing stands out.
    """
    hours = len(means)
    points, excesses, pairs = np.empty(hours), np.empty(hours), np.full(hours, np.nan)
    expected = math.nan
    for hour in range(hours):
        expected = usual(highs, hour - 1, hour + 1)
        expected = accepted if accepted > expected else expected
        points[hour] = scaled(means[hour], unit) if means[hour] == means[hour] else math.nan
        excesses[hour] = points[hour] - scaled(expected, unit) if expected == expected else math.nan
        if hour >= 24:
            pairs[hour] = points[hour] - points[hour - 24]
    for length in LONG_STRETCHES:
        if not excesses[-1] > 0:
            break
        runs, changes = (
            _running_medians(excesses, length),
            _running_medians(pairs, length)[: -LONG_STRETCHES[-1]],
        )
        changes = in_order(np.abs(changes[changes == changes]))
        if not runs[-1] > 0 or len(changes) < _FEWEST_PAIRS:
            continue
        # Two quantiles of the size of a difference of two, as the standard deviation of one.
        error = math.hypot(
            max(1.05 * changes[len(changes) // 2], 0.43 * changes[len(changes) * 9 // 10]),
            variation * math.tanh(points[-1]) + 1e-12,
        )
        freedom, record = 2.0 * len(changes) / length, 0.0
        for earlier in runs[:-24]:
            record = earlier if earlier > record else record
        if (
            runs[-1] > max(as_student(_CAUTION * critical, freedom) * error, _RECORD_MARGIN * record)
            and 2 * excesses[-1] > runs[-1]
        ):
            return expected, runs[-1], error, as_normal(runs[-1] / error, freedom), length
    return expected, 0.0, 0.0, 0.0, 0
