"""Follows a series from look to look: each is read, scanned, and learnt from if it is closed."""

import numpy as np

from quantband.alerts.baseline.past import DAY, DAY_BEGAN, HOUR, LAST_HOUR, SEEN, SETTLES_AT, note
from quantband.alerts.baseline.reading import COUNT, START, VALUE, read
from quantband.alerts.baseline.scan import Keys, Terms, scan
from quantband.alerts.baseline.scores import critical_score
from quantband.alerts.baseline.tuning import Tunings
from quantband.stats.arrays import Floats
from quantband.stats.jit import compiled, inner
from quantband.stats.sample import knots

BEGINS, ENDS, CLOSED, UNIT, DIMENSIONS, SIZE, LOOK = range(7)
"""A look is so many numbers. The last three are of its summary: the unit, and whether it is given as plain
values, with one dimension, or as a table, with two; and how many numbers those are."""

Tables = tuple[Floats, Floats, Floats, Floats]
"""The recent readings, the healthy windows, the hours and the records."""


@compiled
def follow(
    looks: tuple[Floats, Floats],
    tables: Tables,
    changing: tuple[Floats, Floats],
    rule: Keys,
    lanes: tuple[Floats, Floats],
    tunings: Tunings,
    while_calm: bool,
) -> tuple[int, Tables, Floats, Floats]:
    """How many looks it took and the tables after them; then the last one's readings, and what was found.

    `looks` has their numbers, and for each in turn its design effects and its summary. `changing` has the
    noise and the marks of the `Past`, and `lanes` the levels and the lanes. With `while_calm` it stops at a
    breach, and open windows come with no design effects.
    """
    (numbers, data), (recent, healthy, hours, records), (noise, marks) = looks, tables, changing
    tuning, levels, readings, found, end = tunings[0], lanes[0], recent, noise, 0
    matters = critical_score(tuning.matters / len(lanes[1]))
    independent, alpha, real = np.ones(len(levels)), 0.0, 0.0
    for taken in range(len(numbers) // LOOK):
        look = numbers[taken * LOOK :]
        is_cheap = while_calm and not look[CLOSED]
        first, effects = (end, independent) if is_cheap else (end + len(levels), data[end:])
        start, end = look[BEGINS], first + int(look[SIZE])
        if is_cheap and len(healthy) < rule.min_windows:
            continue
        own = data[first:end]
        table = knots.of_values(own) if look[DIMENSIONS] == 1 else own.reshape(3, len(own) // 3)
        readings, sparse = read(table, start, effects, lanes[1], healthy, recent, tuning)
        # A series that leaves most windows empty has fewer chances of a false alert.
        gap = (start - readings[0, START, 0]) / max(len(readings) - 1, 1)
        wanted = min(rule.errors_a_second * max(look[ENDS] - start, min(gap, HOUR)), rule.most_errors)
        if wanted != alpha:
            alpha, real = wanted, critical_score(wanted / len(lanes[1]))
        hour = len(hours) - 1 + int(start // HOUR - marks[LAST_HOUR])
        day = len(records) - 1 + int((start - marks[DAY_BEGAN]) // DAY)
        terms = Terms(rule, real, matters, sparse, start >= marks[SETTLES_AT], hour, day)
        found, breach = scan((readings, healthy, hours, records), noise, terms, lanes[1], tuning)
        if breach and while_calm:
            return taken, (recent, healthy, hours, records), readings, found
        if look[CLOSED]:
            teaches = not (breach or rule.is_alerting) and table[2, -1] >= tuning.dense
            marks[SEEN] += teaches
            seen = min(marks[SEEN], rule.windows) * teaches
            hours, records = note((readings, found, hours, records, noise, marks), sparse, seen, tuning)
            kept = rule.windows + tuning.stretches[-1]
            recent, healthy = readings, _with_window(healthy, kept, start, table, look[UNIT], levels)
    return len(numbers) // LOOK, (recent, healthy, hours, records), readings, found


@inner
def _with_window(
    healthy: Floats, most: int, start: float, table: Floats, unit: float, levels: Floats
) -> Floats:
    out = np.empty((min(len(healthy) + 1, most), healthy.shape[1]))
    for row in range(len(out) - 1):
        for column in range(out.shape[1]):
            out[row, column] = healthy[len(healthy) + 1 - len(out) + row, column]
    out[-1, START], out[-1, COUNT] = start, table[2, -1]
    for at, level in enumerate(levels):
        out[-1, VALUE + at] = knots.value_at(table, knots.rank_of(level, table[2, -1]) - 0.5, unit, 0)
    return out
