"""The scale on which changes are measured, and the statistics of a window's order statistics on it."""

import math

import numpy as np

from quantband.stats.arrays import Floats
from quantband.stats.jit import compiled, inner
from quantband.stats.sample.knots import rank_of

HUGE = 1.7e308


@compiled
def scaled(value: float, unit: float) -> float:
    """A logarithm, give or take a constant, well above `unit`. Unlike one it goes on through zero."""
    return math.asinh(min(max(value / unit, -1e150), 1e150))


@compiled
def unscaled(point: float, unit: float) -> float:
    return min(max(math.sinh(min(max(point, -700.0), 700.0)) * unit, -HUGE), HUGE)


@inner
def normal_score(rank: float, count: float) -> float:
    """Where the value of that rank lies on average in a normal sample, by Blom's and Tukey's rules."""
    share = (rank - 0.375) / (count + 0.25)
    return float(4.91 * (share**0.14 - (1 - share) ** 0.14))


@inner
def normal_quantile(level: float, count: float) -> tuple[float, float]:
    """The mean and the variance of the sample quantile of so many independent standard normal values."""
    rank = rank_of(level, count)
    share, score = (rank - 0.375) / (count + 0.25), normal_score(rank, count)
    return score, share * (1 - share) / (count + 1) * 2 * math.pi * math.exp(score**2)


@inner
def as_normal(statistic: float, freedom: float) -> float:
    """The normal deviate that is as rare as this one of Student's t, by Wallace's approximation."""
    size = math.sqrt(freedom * math.log1p(min(statistic**2, 1e300) / freedom))
    return math.copysign(size * (8 * freedom + 1) / (8 * freedom + 3), statistic)


@inner
def as_student(score: float, freedom: float) -> float:
    """The inverse of `as_normal`, for a positive score."""
    size = score * (8 * freedom + 3) / (8 * freedom + 1)
    return math.sqrt(freedom * math.expm1(min(size**2 / freedom, 600.0)))


@inner
def in_order(values: Floats) -> Floats:
    """A sorted copy of a few values. Numba's own sort takes far longer to compile."""
    out = np.empty(len(values))
    for i in range(len(values)):
        at = i
        while at and out[at - 1] > values[i]:
            out[at] = out[at - 1]
            at -= 1
        out[at] = values[i]
    return out


@compiled
def median(values: Floats) -> float:
    ordered = in_order(values)
    return float(ordered[(len(values) - 1) // 2] / 2 + ordered[len(values) // 2] / 2)
