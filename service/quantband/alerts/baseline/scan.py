"""The judging itself: whether the last windows of a series have risen past their bars."""

from typing import NamedTuple

import numpy as np

from quantband.alerts.baseline.days import CENTRES, PEAKS, at_this_time, records_until
from quantband.alerts.baseline.reading import AT, CEILING, COUNT, FLOOR, SIGN, START, VALUE
from quantband.alerts.baseline.scores import HUGE, TINY, as_normal, as_student, in_place
from quantband.alerts.baseline.stretch import ROOM, centre_and_scatter, weigh
from quantband.alerts.baseline.tuning import Tuning
from quantband.stats.arrays import Floats
from quantband.stats.jit import inner, leaf

CENTRE, PEAK, EXPECTED, EDGE, LAST, SLACK, SPREAD = range(7)
"""What is found of the last window alone: the baseline's centre, the value of any notable rise, what was
expected, the edge that it had to pass, its rise, the rise that does not matter, and a standard deviation."""
BREACH, SCORE, LENGTH, DRIFTED, USUAL, RISE, RISE_ERROR, RISES = range(7, 15)
"""And of the shortest stretch that breaches, or else the nearest: the normal score of its rise past the
slack, its windows since the rise began (0 with no baseline), whether the ceiling set what was usual, that
value, and the rise with its standard error. From `RISES` on comes the rise of each stretch."""


class Keys(NamedTuple):
    """What a kernel knows of a rule."""

    tolerance: float
    min_change: float
    variation: float
    min_windows: int
    windows: int
    days: int
    """How many earlier days the baseline is from, if not from the last windows."""
    errors_a_second: float
    most_errors: float
    """A test's chance of a false alert, for each second between windows and at most."""
    is_alerting: bool


class Terms(NamedTuple):
    """What one window is judged by."""

    rule: Keys
    real: float
    matters: float
    """The normal scores at which a change is real, and at which it matters."""
    sparse: bool
    settled: bool
    """Whether there has been no new normal lately."""
    hour: int
    day: int
    """The window's rows in the tables of hours and of records."""


@inner
def scan(
    tables: tuple[Floats, Floats, Floats, Floats], noise: Floats, terms: Terms, lanes: Floats, tuning: Tuning
) -> tuple[Floats, bool]:
    """What is found, by row and lane, and whether any breaches. It fills in the last floors and ceilings.

    `tables` are the readings up to this window's, the healthy windows, the hours and the records. `noise` has
    the sampling variance that a window of one value would have.
    """
    recent, healthy, hours, records = tables
    found, breach = np.empty((RISES + len(tuning.stretches), len(lanes))), False
    values, room = np.empty(len(healthy)), np.empty((ROOM, len(recent) + len(healthy) + len(records)))
    for lane in range(len(lanes)):
        for row in range(len(healthy)):
            value = lanes[lane, SIGN] * healthy[row, VALUE + int(lanes[lane, AT])]
            values[row] = min(max(value, -HUGE), HUGE)
        _, twice, last_week = at_this_time(hours[:, PEAKS, lane], terms.hour, tuning)
        highest, second, _ = at_this_time(hours[:, CENTRES, lane], terms.hour, tuning)
        floor, ceiling = max(twice, last_week), highest if terms.settled and second > -np.inf else np.inf
        if terms.rule.days and len(values):
            floor = ceiling = centre_and_scatter(values, room)[0]
        recent[-1, FLOOR, lane], recent[-1, CEILING, lane] = floor, ceiling
        sampling, own = 0.0 if terms.sparse else noise[0, lane], (recent[:, :, lane], records[:, :, lane])
        _scan_lane(own, healthy, values, sampling, terms, tuning, room, found[:, lane])
        breach |= found[BREACH, lane] > 0
    return found, breach


@leaf
def _scan_lane(
    own_tables: tuple[Floats, Floats],
    healthy: Floats,
    values: Floats,
    noise: float,
    terms: Terms,
    tuning: Tuning,
    room: Floats,
    out: Floats,
) -> None:
    for row in range(len(out)):
        out[row] = -np.inf
    out[BREACH] = out[LENGTH] = lone_record = 0.0
    (recent, records), end, days, rises = own_tables, len(values), float(terms.rule.days), room[-1]
    fewest = terms.rule.min_windows - terms.rule.is_alerting
    for index, length in enumerate(tuning.stretches):
        stretch = recent[max(len(recent) - length, 0) :]
        while end and not days and healthy[end - 1, START] >= stretch[0, START]:
            end -= 1
        first = 0 if days else max(end - terms.rule.windows, 0)
        if len(stretch) < length or end - first < max(fewest - (length > 1), 2):
            break
        baseline = values[first:end], healthy[first:end, COUNT]
        own = weigh(stretch, *baseline, noise, terms.rule.variation, days, tuning, room)
        real = own.bias + as_student(terms.real, own.freedom) * own.error
        if not terms.sparse and min(baseline[0]) > 0:
            # Positive quantiles err further up than down: the wider they scatter, and the fewer they are.
            skew = terms.real * own.spread / length**2 / max(abs(own.expected), TINY)
            real *= np.exp(min(skew, tuning.most_skew))
        held = in_place(stretch[:, VALUE], (length - 1) // 2)
        if min(held - own.centre, 2 * (stretch[-1, VALUE] - own.centre)) > tuning.notable * real / own.scale:
            out[PEAK] = max(out[PEAK], held)
        if terms.sparse:
            known, record, lately = records_until(records[:, index], terms.day, tuning, room)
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
            real = max(real, lately, tuning.record_margin * terms.real * record)
        slack = max(terms.rule.tolerance * abs(own.expected), terms.rule.min_change)
        bar = max(real, slack + own.bias + as_student(terms.matters, own.freedom) * own.error)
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
