"""From an error rate for a whole curve to a critical value at each level, and back.

Studentized quantile errors tend to a normalised Brownian bridge, whose correlation depends on the
levels alone. That process is Markov, so Hunter's bound over neighbouring levels is close to the
exact tail of its maximum. Unlike a quantile of a few hundred replicates, the bound has no Monte
Carlo noise and holds far into the tail.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from scipy.special import ndtr, owens_t

from quantband.stats.arrays import Floats, check_alpha

LARGEST = 37.0
"""The normal tail beyond this is about 1e-300, the least that a p-value is reported as."""


def exceedance(critical: float, levels: Floats, sides: int = 2) -> float:
    """An upper bound on the chance that the error passes `critical` standard errors at any level."""
    odds = levels / (1 - levels)
    return chain_exceedance(critical, np.sqrt(odds[:-1] / odds[1:]), sides)


def chain_exceedance(critical: float, neighbours: Floats, sides: int) -> float:
    """The same for any standard normal errors, given the correlation of each with the next."""
    tail = sides * float(ndtr(-critical))
    entries = 2 * owens_t(critical, np.sqrt((1 - neighbours) / (1 + neighbours)))
    return min(tail + sides * float(entries.sum()), chance_of_any(tail, len(neighbours) + 1))


def chance_of_any(each: float, count: float) -> float:
    """That at least one of `count` independent events happens: Šidák's bound for normal errors."""
    return 1.0 if each >= 1 else -math.expm1(count * math.log1p(-each))


def critical_value(levels: Floats, alpha: float, sides: int = 2) -> float:
    """The least number of standard errors, from 0, that is passed at any level with chance at most `alpha`.

    >>> round(critical_value(np.array([0.5]), 0.05), 2)
    1.96
    """
    check_alpha(alpha)
    return _critical_value(tuple(levels.tolist()), float(alpha), sides)


@lru_cache(maxsize=1024)
def _critical_value(levels: tuple[float, ...], alpha: float, sides: int) -> float:
    return solve(partial(exceedance, levels=np.array(levels), sides=sides), alpha)


def solve(tail: Callable[[float], float], alpha: float) -> float:
    """The least critical value, from 0, at which a falling `tail` is at most `alpha`."""
    check_alpha(alpha)
    low, high = 0.0, LARGEST
    for _ in range(48):
        middle = (low + high) / 2
        low, high = (middle, high) if tail(middle) > alpha else (low, middle)
    return high
