"""The correlation of each value with the next, and the least design effects that it implies.

It is read as that of a Gaussian AR(1) copula. That understates most real dependence, but shows in a
sample that is too short for its blocks to show anything.
"""

import math
from functools import lru_cache
from typing import TypeVar

import numpy as np
from numba.extending import register_jitable
from scipy.special import ndtri, owens_t

from quantband.stats.arrays import Floats, Ints
from quantband.stats.jit import compiled

_STRONGEST = 0.98
_Numbers = TypeVar("_Numbers", float, Floats)


@compiled
def rank_autocorrelation(ordered: Floats, order: Ints) -> float:
    """The lag-one correlation of mid-ranks, given the sorted values and the `argsort` that sorted them."""
    count = len(ordered)
    ranks = np.empty(count)
    first = 0
    for end in range(1, count + 1):
        if end == count or ordered[end] != ordered[first]:
            for i in range(first, end):
                ranks[order[i]] = (first + end - count) / 2
            first = end
    products, squares = 0.0, ranks[0] ** 2
    for i in range(1, count):
        products += ranks[i] * ranks[i - 1]
        squares += ranks[i] ** 2
    if squares == 0:
        return 0.0
    # The plain ratio r falls short by about (1 + 4r)/n.
    return float(min(products / squares + (1 + 4 * products / squares) / count, 1.0))


def lag_one_effects(levels: Floats, count: int, autocorrelation: float) -> Floats:
    """The design effect at each level; 1 unless the correlation is beyond chance."""
    if autocorrelation * math.sqrt(count) < 2:
        return _ones(len(levels))
    correlation = round(min(2 * math.sin(math.pi * autocorrelation / 6), _STRONGEST), 2)
    return _design_effects(tuple(levels.tolist()), correlation)


_ones = lru_cache(maxsize=64)(np.ones)


@lru_cache(maxsize=1024)
def _design_effects(levels: tuple[float, ...], correlation: float) -> Floats:
    """1 + 2·Σ corr(1{X₀ ≤ q}, 1{Xₕ ≤ q}) over the lags h, by Owen's T function."""
    tau = np.array(levels)[:, None]
    lagged = correlation ** np.arange(1, math.ceil(8 / (1 - correlation)))
    crossing = 2 * owens_t(ndtri(tau), np.sqrt((1 - lagged) / (1 + lagged)))
    effects: Floats = 1 + 2 * np.maximum(1 - crossing / (tau * (1 - tau)), 0).sum(axis=1)
    return effects


def ar1_inflation(rho: _Numbers, size: _Numbers) -> _Numbers:
    """The variance of the mean of `size` steps of an AR(1), over that of independent ones, for `rho` < 1."""
    factor: _Numbers = (1 + rho) / (1 - rho) - 2 * rho * (1 - rho**size) / (size * (1 - rho) ** 2)
    return factor


# Python calls it on arrays, and kernels on numbers.
register_jitable(ar1_inflation)
