"""Reads one window in every lane, and scans it against the past, in one compiled call."""

import numpy as np

from quantband.alerts.baseline import scan as found
from quantband.alerts.baseline import seasons
from quantband.alerts.baseline.past import (
    DEPARTURE,
    EFFECT,
    ESTIMATE,
    OWN_SLOPE,
    PEAK,
    RESTLESSNESS,
    SIZE,
    SLOPE,
    UNIT,
    USUAL,
    VALUE,
    highs,
)
from quantband.alerts.baseline.scale import median
from quantband.alerts.baseline.scan import COUNT, START, VALUES, Lane, ScanSettings
from quantband.alerts.baseline.seasons import HOUR
from quantband.alerts.baseline.stretches import DENSE, LONGEST, is_sparse
from quantband.alerts.baseline.window import read_window, unit_of
from quantband.stats.arrays import Floats
from quantband.stats.jit import compiled, inner


@compiled
def read_lanes(
    table: Floats,
    span: tuple[float, float],
    lanes: Floats,
    rows: Floats,
    past: tuple[Floats, Floats, Floats, Floats, Floats, int],
    tolerances: tuple[float, float, float],
    sizes: tuple[int, int, int],
    criticals: tuple[float, float, float],
    read: Floats,
    scans: Floats,
) -> tuple[bool, bool]:
    """Fill in `read` and `scans` from a window's summary. Returns if it is sparse, and if it breaches.

    `lanes` has each one's place among the levels, its level and its sign. `rows` are the healthy windows.
    `past` has the windows, recent values, traits, hours, records and hour. The rest make `ScanSettings`.
    """
    (windows, values, traits, hours, records, hour), start, count = past, span[0], table[2, -1]
    # A daily pattern may come half an hour early or late.
    early = int((start - HOUR / 2) // HOUR) - hour + len(hours) - 1
    late = int((span[1] + HOUR / 2 - 1) // HOUR) - hour + len(hours) - 1
    # A busy series' thin window, as in an outage, is judged by what the busy ones have taught.
    sparse = count < DENSE and is_sparse(rows)
    terms = ScanSettings(*tolerances, *sizes, sparse, *criticals)
    # The slope that smaller windows had does not reach this one's tail.
    outgrown = len(rows) > 0 and count > 3 * rows[-1, COUNT]
    end = len(windows)
    while end and windows[end - 1, START] >= start:
        end -= 1
    first = max(end - LONGEST + 1, 0)
    healthy, recent = np.empty((VALUES + 1, len(rows))), np.empty((VALUES + USUAL + 1, end - first + 1))
    breach = False
    for lane in range(len(lanes)):
        at, level, sign, slope = int(lanes[lane, 0]), lanes[lane, 1], lanes[lane, 2], traits[SLOPE, lane]
        for row in range(len(rows)):
            healthy[START, row], healthy[COUNT, row] = rows[row, START], rows[row, COUNT]
            healthy[VALUES, row] = sign * rows[row, VALUES + at]
        unit = unit_of(healthy[VALUES], traits[SIZE, lane] or abs(table[0, -1]) / 100)
        estimate, value, own_slope = read_window(table, level, sign, unit, slope)
        if terms.days:
            usual = median(healthy[VALUES]) if len(rows) else np.nan
        else:
            usual = seasons.usual(highs(hours, lane), early, late)
        for row in range(first, end):
            recent[START, row - first], recent[COUNT, row - first] = windows[row, START], windows[row, COUNT]
            recent[VALUES, row - first], recent[-1, row - first] = (
                values[row, VALUE, lane],
                values[row, USUAL, lane],
            )
        recent[START, -1], recent[COUNT, -1], recent[VALUES, -1], recent[-1, -1] = start, count, value, usual
        slope = own_slope if outgrown else slope
        own = Lane(
            level, sign, unit, slope if slope >= 0 else 0.0, traits[EFFECT, lane], traits[RESTLESSNESS, lane]
        )
        found.scan(recent, healthy, _highest(records, lane), own, terms, scans[lane])
        read[VALUE, lane], read[USUAL, lane], read[UNIT, lane] = value, usual, unit
        read[ESTIMATE, lane], read[OWN_SLOPE, lane] = estimate, own_slope
        read[DEPARTURE, lane], read[PEAK, lane] = scans[lane, found.LAST], scans[lane, found.PEAK]
        breach = breach or scans[lane, found.MEAN] > scans[lane, found.BAR]
    return sparse, breach


@inner
def _highest(records: Floats, lane: int) -> Floats:
    """Each record, over all the days."""
    highest = np.empty(records.shape[1])
    for index in range(len(highest)):
        highest[index] = records[0, index, lane]
        for day in range(1, len(records)):
            highest[index] = max(highest[index], records[day, index, lane])
    return highest
