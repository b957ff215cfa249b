"""What the rule reads from a window's summary: the quantile in each lane, and its sampling error."""

import math

import numpy as np

from quantband.alerts.baseline.scores import HUGE, in_place, normal_order
from quantband.alerts.baseline.tuning import Tuning
from quantband.stats.arrays import Floats
from quantband.stats.jit import inner, leaf
from quantband.stats.sample.knots import rank_of, ties_at, value_at

START, COUNT, VALUE, ERROR, FLOOR, CEILING = range(6)
"""A *reading* has these rows, and a column for each lane. The last two bound what is expected at its time.

A table of *healthy* windows has a row for each: the start, the count, and from `VALUE` on each level's."""
AT, LEVEL, SIGN = range(3)
"""The columns of a table of lanes. The first is the place among the rule's levels."""


@inner
def read(
    table: Floats,
    start: float,
    effects: Floats,
    lanes: Floats,
    healthy: Floats,
    recent: Floats,
    tuning: Tuning,
) -> tuple[Floats, bool]:
    """The `recent` readings that a stretch can reach, then this window's, and whether the series is sparse.

    `table` is that of its summary, and `effects` are its design effects by level.
    """
    end, count = len(recent), table[2, -1]
    while end and recent[end - 1, START, 0] >= start:
        end -= 1
    kept = min(end, tuning.stretches[-1] - 1)
    out = np.empty((kept + 1, CEILING + 1, len(lanes)))
    usual = in_place(healthy[:, COUNT], len(healthy) // 2) if len(healthy) else count
    for lane in range(len(lanes)):
        for row in range(kept):
            for part in range(CEILING + 1):
                out[row, part, lane] = recent[end - kept + row, part, lane]
        # A tail quantile of few values lies toward the middle, so a larger window is read as far in.
        like = min(count, usual)
        rank = round((rank_of(lanes[lane, LEVEL], like) - 0.375) * (count + 0.25) / (like + 0.25) + 0.375)
        value, error = _with_error(table, rank, lanes[lane, SIGN], effects[int(lanes[lane, AT])], tuning)
        out[-1, START, lane], out[-1, COUNT, lane] = start, count
        out[-1, VALUE, lane], out[-1, ERROR, lane] = value, error
    # A busy series' thin window, as in an outage, is judged by what the busy ones have taught.
    return out, max(count, usual) < tuning.dense


@leaf
def _with_error(table: Floats, rank: int, sign: float, effect: float, tuning: Tuning) -> tuple[float, float]:
    """The value of a rank and its standard error, from how far the values just inside it have fallen away.

    A rise that rests on one spell or on a few stragglers thus has an error about as large as itself.
    """
    count = table[2, -1]
    score, variance = normal_order(float(rank), count)
    # A design effect errs high by about twofold, and here the windows' scatter is a second guard.
    deviation, near, far = math.sqrt(variance * max(effect / 2, 1.0)), float(rank), float(rank)
    if count >= tuning.dense:
        near = _rank_at(score - sign * tuning.depth * math.sqrt(variance), count)
        far = _rank_at(score - sign * tuning.depth * deviation, count) if effect > 2 else near
    value, inside = _in_lane(table, float(rank), sign), _in_lane(table, far, sign)
    steps = abs(score - normal_order(far, count)[0]) / deviation
    error = (value - inside) / steps if value > inside else 0.0
    # A quantile that has only just stepped off a heavily tied value may as well still be on it.
    is_tied = ties_at(table, value_at(table, near - 0.5, 0.0, 0)) > abs(rank - near)
    return _in_lane(table, near, sign) if is_tied else value, error


@leaf
def _rank_at(score: float, count: float) -> float:
    return min(max(round(math.erfc(-score / math.sqrt(2)) / 2 * (count + 0.25) + 0.375), 1.0), count)


@leaf
def _in_lane(table: Floats, rank: float, sign: float) -> float:
    return min(max(sign * value_at(table, rank - 0.5, 0.0, 0), -HUGE), HUGE)
