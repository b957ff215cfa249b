"""What earlier days say: how high a series gets at this time of day, and how far it rises in a day.

Both tables have their newest row last, a lane on their last axis, and −∞ where nothing was seen. `now` is the
row of the window that is judged, which may lie past the end.
"""

import math

from quantband.alerts.baseline.scores import sort_into
from quantband.alerts.baseline.tuning import Tuning
from quantband.stats.arrays import Floats
from quantband.stats.jit import leaf

CENTRES, PEAKS = range(2)
"""The table of hours has each one's highest centre, and the highest value of a notable rise in it."""


@leaf
def at_this_time(hours: Floats, now: int, tuning: Tuning) -> tuple[float, float, float]:
    """Of one column of hours, around this time of day: the highest day, the second, and last week's."""
    highest = second = day = -math.inf
    for back in range(1, tuning.season_days + 1):
        day, then = -math.inf, now - 24 * back
        for hour in range(
            max(then - tuning.season_hours, 0), min(then + tuning.season_hours + 1, len(hours))
        ):
            day = max(day, hours[hour])
        highest, second = max(highest, day), max(second, min(highest, day))
    return highest, second, day


@leaf
def records_until(records: Floats, now: int, tuning: Tuning, room: Floats) -> tuple[int, float, float]:
    """Of each day's largest rise: how many whole days have one, their mean, and the most since yesterday."""
    known, ordered, days, total, lately = room[0], room[1], 0, 0.0, 0.0
    for day in range(max(now - tuning.record_days, 0), len(records)):
        known[days] = max(records[day], 0.0)
        lately = max(lately, known[days]) if day >= now - 1 else lately
        days += day < now and records[day] > -math.inf
    sort_into(ordered, known[:days])
    for record in ordered[:days]:
        total += min(record, tuning.record_cap * ordered[days // 2])
    return days, total / max(days, 1), lately
