"""Order statistics and normal scores, for kernels."""

import math

import numpy as np

from quantband.stats.arrays import Floats
from quantband.stats.jit import leaf

HUGE, TINY = 1e100, 1e-150
"""Values are held within the first and divisors above the second, so that squares and ratios stay finite."""


@leaf
def normal_order(rank: float, count: float) -> tuple[float, float]:
    """The mean and the variance of that rank among standard normal values, by Blom's and Tukey's rules."""
    share = (rank - 0.375) / (count + 0.25)
    score = 4.91 * (share**0.14 - (1 - share) ** 0.14)
    return score, share * (1 - share) / (count + 0.5) * 2 * math.pi * math.exp(score**2)


@leaf
def critical_score(chance: float) -> float:
    """The normal deviate that is passed with some chance, by Newton's method on the logarithm of that."""
    target = math.log(max(chance, 1e-300))
    score = math.sqrt(-2 * target)
    for _ in range(6):
        tail = math.erfc(score / math.sqrt(2)) / 2
        score += (math.log(tail) - target) * tail * math.sqrt(2 * math.pi) * math.exp(score**2 / 2)
    return score


@leaf
def as_normal(statistic: float, freedom: float) -> float:
    """The normal deviate that is as rare as this one of Student's t, by Wallace's approximation."""
    size = math.sqrt(freedom * math.log1p(min(statistic**2, 1e300) / freedom))
    return math.copysign(size * (8 * freedom + 1) / (8 * freedom + 3), statistic)


@leaf
def as_student(score: float, freedom: float) -> float:
    """The inverse of `as_normal`, for a positive score."""
    size = score * (8 * freedom + 3) / (8 * freedom + 1)
    return math.sqrt(freedom * math.expm1(min(size**2 / freedom, 200.0)))


@leaf
def _place(values: Floats, at: int) -> int:
    """Where one of a few values goes when they are sorted. Counting has no branch to mispredict."""
    place = 0
    for other in range(np.uint64(len(values))):
        place += (values[other] < values[at]) | ((values[other] == values[at]) & (other < np.uint64(at)))
    return place


@leaf
def sort_into(room: Floats, values: Floats) -> None:
    """Put a few values in order at the start of `room`."""
    for at in range(len(values)):
        room[_place(values, at)] = values[at]


@leaf
def in_place(values: Floats, place: int) -> float:
    """The one of a few values that sorting would put in some place."""
    at = 0
    while at < len(values) - 1 and _place(values, at) != place:
        at += 1
    return float(values[at])
