"""The judging itself: whether the last windows of a series have risen past their bars."""

import numpy as np

from quantband.alerts.baseline.days import CENTRES, PEAKS, at_this_time, records_until
from quantband.alerts.baseline.reading import AT, CEILING, COUNT, FLOOR, SIGN, START, VALUE, read
from quantband.alerts.baseline.scores import HUGE, TINY, as_normal, as_student, in_place
from quantband.alerts.baseline.stretch import ROOM, centre_and_scatter, weigh
from quantband.alerts.baseline.tuning import Tuning, Tunings
from quantband.stats.arrays import Floats
from quantband.stats.jit import compiled, leaf

TOLERANCE, MIN_CHANGE, VARIATION, FEWEST, MOST, DAYS, REAL, MATTERS, SETTLED, WHEN, HOUR, DAY = range(12)
"""A series' *terms*. After the rule's keys: how many earlier days its baseline is from, if not from its last
windows; the normal scores at which a change is real, and matters; whether it has had no new normal lately;
the window's start; and its rows in the tables of hours and of records."""
CENTRE, PEAK, EXPECTED, EDGE, LAST, SLACK, SPREAD = range(7)
"""What is found of the last window alone: the baseline's centre, the value of any notable rise, what was
expected, the edge that it had to pass, its rise, the rise that does not matter, and a standard deviation."""
BREACH, SCORE, LENGTH, DRIFTED, USUAL, RISE, RISE_ERROR, RISES = range(7, 15)
"""And of the shortest stretch that breaches, or else the nearest: the normal score of its rise past the
slack, its windows since the rise began (0 with no baseline), whether the ceiling set what was usual, that
value, and the rise with its standard error. From `RISES` on comes the rise of each stretch."""


@compiled
def scan(
    window: tuple[Floats, Floats],
    tables: tuple[Floats, Floats, Floats, Floats, Floats],
    terms: tuple[float, ...],
    lanes: Floats,
    tunings: Tunings,
) -> tuple[Floats, Floats, bool, bool]:
    """The readings with this window's, what is found by row and lane, and whether it is sparse and breaches.

    `window` has the table of its summary and its design effects. `tables` are the readings before it, the
    healthy windows, the hours, the records, and the sampling variance that a window of one value would have.
    """
    (before, healthy, hours, records, noise), tuning = tables, tunings[0]
    recent, sparse = read(window[0], terms[WHEN], window[1], lanes, healthy, before, tuning)
    found, breach = np.empty((RISES + len(tuning.stretches), len(lanes))), False
    values, room = np.empty(len(healthy)), np.empty((ROOM, len(recent) + len(healthy) + len(records)))
    for lane in range(len(lanes)):
        for row in range(len(healthy)):
            value = lanes[lane, SIGN] * healthy[row, VALUE + int(lanes[lane, AT])]
            values[row] = min(max(value, -HUGE), HUGE)
        _, twice, last_week = at_this_time(hours[:, PEAKS, lane], int(terms[HOUR]), tuning)
        highest, second, _ = at_this_time(hours[:, CENTRES, lane], int(terms[HOUR]), tuning)
        floor, ceiling = max(twice, last_week), highest if terms[SETTLED] and second > -np.inf else np.inf
        if terms[DAYS] and len(values):
            floor = ceiling = centre_and_scatter(values, room)[0]
        recent[-1, FLOOR, lane], recent[-1, CEILING, lane] = floor, ceiling
        sampling, own = 0.0 if sparse else noise[0, lane], (recent[:, :, lane], records[:, :, lane])
        _scan_lane(own, healthy, values, sampling, sparse, terms, tuning, room, found[:, lane])
        breach |= found[BREACH, lane] > 0
    return recent, found, sparse, breach


@leaf
def _scan_lane(
    own_tables: tuple[Floats, Floats],
    healthy: Floats,
    values: Floats,
    noise: float,
    sparse: bool,
    terms: tuple[float, ...],
    tuning: Tuning,
    room: Floats,
    out: Floats,
) -> None:
    for row in range(len(out)):
        out[row] = -np.inf
    out[BREACH] = out[LENGTH] = lone_record = 0.0
    (recent, records), end, days, rises = own_tables, len(values), terms[DAYS], room[-1]
    for index, length in enumerate(tuning.stretches):
        stretch = recent[max(len(recent) - length, 0) :]
        while end and not days and healthy[end - 1, START] >= stretch[0, START]:
            end -= 1
        first = 0 if days else max(end - int(terms[MOST]), 0)
        if len(stretch) < length or end - first < max(terms[FEWEST] - (length > 1), 2):
            break
        baseline = values[first:end], healthy[first:end, COUNT]
        own = weigh(stretch, *baseline, noise, terms[VARIATION], days, tuning, room)
        real = own.bias + as_student(terms[REAL], own.freedom) * own.error
        if not sparse and min(baseline[0]) > 0:
            # Positive quantiles err further up than down: the wider they scatter, and the fewer they are.
            skew = terms[REAL] * own.spread / length**2 / max(abs(own.expected), TINY)
            real *= np.exp(min(skew, tuning.most_skew))
        held = in_place(stretch[:, VALUE], (length - 1) // 2)
        if min(held - own.centre, 2 * (stretch[-1, VALUE] - own.centre)) > tuning.notable * real / own.scale:
            out[PEAK] = max(out[PEAK], held)
        if sparse:
            known, record, lately = records_until(records[:, index], int(terms[DAY]), tuning, room)
            lone_record, share = lone_record if index else record, tuning.with_records
            if length == tuning.stretches[-1]:
                drifted = own.expected < own.centre
                share = tuning.drift_share if drifted else share
                record *= tuning.drift_share if drifted else tuning.longest_share
            else:
                # The mean of a few days may well be low, and a lone window has the heaviest tail.
                record = max(record, lone_record / np.sqrt(length)) * (1 + (length == 1) / max(known, 1))
            ascent = tuning.ascent * length * abs(own.expected) if length >= tuning.young_stretch else np.inf
            real = real * share if known else max(real, ascent)
            real = max(real, lately, tuning.record_margin * terms[REAL] * record)
        slack = max(terms[TOLERANCE] * abs(own.expected), terms[MIN_CHANGE])
        bar = max(real, slack + own.bias + as_student(terms[MATTERS], own.freedom) * own.error)
        score = as_normal((own.rise - own.bias - slack) / max(own.error, TINY), own.freedom)
        out[RISES + index] = own.rise
        if length == 1:
            out[CENTRE], out[EXPECTED], out[EDGE] = own.centre, own.expected, own.expected + bar
            out[LAST], out[SLACK], out[SPREAD] = own.rise, slack, own.spread
        # A stretch whose last window is back to normal is over.
        is_on = length == 1 or 2 * rises[length - 1] > own.rise
        if is_on and not out[BREACH] and (own.rise > bar or score > out[SCORE]):
            began = 0
            while began < length - 1 and 2 * rises[began] <= own.rise:
                began += 1
            out[BREACH], out[SCORE], out[LENGTH] = own.rise > bar, score, length - began
            out[DRIFTED], out[USUAL] = own.expected < own.centre and not days, own.expected
            out[RISE], out[RISE_ERROR] = own.rise - own.bias, own.error
