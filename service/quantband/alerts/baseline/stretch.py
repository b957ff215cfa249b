"""How far a stretch of windows has risen over its baseline, and how far chance would take it."""

import math
from typing import NamedTuple

import numpy as np

from quantband.alerts.baseline.reading import CEILING, COUNT, ERROR, FLOOR, VALUE
from quantband.alerts.baseline.scores import TINY, in_place, normal_order, sort_into
from quantband.alerts.baseline.tuning import Tuning
from quantband.stats.arrays import Floats
from quantband.stats.jit import leaf

ROOM = 5
"""The kernels make no arrays. They work in a `room` of so many rows, each as long as any table."""


class Weighed(NamedTuple):
    centre: float
    expected: float
    scale: float
    """What the scatter was multiplied by, as what was expected is not the centre."""
    spread: float
    """The standard deviation of one healthy window."""
    rise: float
    """The one that over half of the windows match. In health it has this mean, standard error and freedom:"""
    bias: float
    error: float
    freedom: float


@leaf
def centre_and_scatter(values: Floats, room: Floats) -> tuple[float, float, float]:
    """The mean of the middle half; the variance about it, or its upper side's; and the lag-one covariance."""
    sort_into(room[0], values)
    middle = room[0, len(values) // 4 : len(values) - len(values) // 4]
    centre = middle[0]
    for value in middle:
        centre += (value - middle[0]) / len(middle)
    squares = above = products = before = 0.0
    for value in values:
        rise = value - centre
        squares, above = squares + rise**2, above + max(rise, 0.0) ** 2
        products, before = products + rise * before, rise
    scatter = max(squares, 2 * above) / max(len(values) - 1, 1)
    return centre, scatter, max(products, 0.0) / max(squares, TINY**2) * scatter


@leaf
def weigh(
    stretch: Floats,
    values: Floats,
    counts: Floats,
    noise: float,
    variation: float,
    days: float,
    tuning: Tuning,
    room: Floats,
) -> Weighed:
    """Weigh one lane's readings against a baseline's `values` and `counts`. `room[-1]` gets their rises."""
    (centre, scatter, covariance), sampling = centre_and_scatter(values, room), 0.0
    for count in counts:
        sampling += noise / count / len(counts)
    # The series' own scatter is trusted where it is more than sampling and the least variation explain.
    length, least, size = len(stretch), (variation * centre) ** 2, math.sqrt(scatter) + TINY
    between, each, rises = max(scatter - sampling, least), room, room[-1]
    for at in range(length):
        ceiling = stretch[at, CEILING] if days or length == tuning.stretches[-1] else np.inf
        expected = max(min(centre, ceiling), stretch[at, FLOOR])
        scale = min((abs(expected) + size) / (abs(centre) + size), TINY**-0.25)
        own = max(noise / stretch[at, COUNT], (tuning.own_share * stretch[at, ERROR] / scale) ** 2)
        rises[at], deviation = stretch[at, VALUE] - expected, scale * math.sqrt(own + between)
        each[0, at], each[1, at] = rises[at] / max(deviation, TINY), expected
        each[2, at], each[3, at] = scale, deviation
    middle, at = in_place(each[0, :length], (length - 1) // 2), length - 1
    while at and each[0, at] != middle:
        at -= 1
    scale = each[2, at]
    spread = scale * math.sqrt(noise / stretch[at, COUNT] + between)
    # What the windows share does not average out, and against earlier days that is all of a day's departure.
    total, units = max(sampling + between, TINY**2), days or len(values)
    shared = (between if days else min(covariance, between - least)) / total
    # The mean of the middle half varies a fifth more than that of all, and never more than one window.
    of_centre = min(1.2 / units * (1.0 if days else (1 + shared) / max(1 - shared, TINY)), 1.0)
    mean, variance = normal_order((length + 1) // 2, length)
    alone = max(each[3, at] ** 2 - shared * spread**2, 0.0)
    bias = mean * math.sqrt(alone)
    error = math.sqrt(variance * alone + shared * spread**2 + of_centre * (sampling + between) * scale**2)
    # Only the part of the variance that sampling leaves unexplained rests on these few windows.
    freedom = (units - 1) / max(((between - least) / total) ** 2, 1e-4)
    return Weighed(centre, each[1, at], scale, spread, rises[at], bias, error, freedom)
