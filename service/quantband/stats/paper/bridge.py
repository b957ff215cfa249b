"""The maximum of Brownian bridges on a grid of levels: the paper's reference distribution.

The paper simulates it. A bridge is a Markov chain over the levels, so here its chance of leaving
[−c, c] is integrated backward, level by level, which has no noise and holds far into the tail.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri, roots_legendre

from quantband.stats.arrays import SMALLEST_P_VALUE, Floats, as_levels, check_alpha

_FEWEST_NODES, _MOST_NODES = 65, 401


def bridge_critical_value(levels: ArrayLike, alpha: float = 0.05, series: int = 1) -> float:
    """The value that max |B(τ)|, over `levels` and `series` independent bridges, passes with chance `alpha`.

    >>> round(bridge_critical_value(np.arange(1, 10) / 10, series=5), 2)
    1.44
    """
    from scipy.optimize import brentq  # Slow to import, and the service's start does not need it.

    grid = as_levels(levels)
    check_alpha(alpha)
    _check_series(series)
    each = max(-math.expm1(math.log1p(-alpha) / series), SMALLEST_P_VALUE)
    # The widest level alone, and Bonferroni's bound over all of them, bracket the answer.
    spread = math.sqrt((grid * (1 - grid)).max())
    low, high = -spread * ndtri([each / 2, each / (2 * len(grid))])
    root = brentq(lambda c: math.log(_leaving(c, grid) / each), 0.99 * low, 1.01 * high, rtol=1e-9)
    return float(root)


def bridge_p_value(statistic: float, levels: ArrayLike, series: int = 1) -> float:
    """The chance that max |B(τ)|, over `levels` and `series` independent bridges, passes `statistic`.

    >>> round(bridge_p_value(1.920, np.arange(1, 10) / 10, series=5), 3)
    0.002
    """
    grid = as_levels(levels)
    _check_series(series)
    if not statistic >= 0:
        raise ValueError(f"statistic must be a number from 0, but it is {statistic}")
    each = _leaving(min(statistic, 20.0), grid) if statistic > 0 else 1.0
    return 1.0 if each >= 1 else max(-math.expm1(series * math.log1p(-each)), SMALLEST_P_VALUE)


def _check_series(series: int) -> None:
    if not isinstance(series, int | np.integer) or series < 1:
        raise ValueError(f"series must be a whole number from 1, but it is {series!r}")


def _leaving(limit: float, levels: Floats) -> float:
    """The chance that one bridge is outside [−`limit`, `limit`] at some level."""
    before = np.concatenate([[0.0], levels[:-1]])
    pulls = (1 - levels) / (1 - before)
    spreads = np.sqrt((levels - before) * pulls)
    # The nodes should be closer than the shortest step. An odd number puts one at 0, where the bridge starts.
    count = int(np.clip(4 * limit / spreads.min(), _FEWEST_NODES, _MOST_NODES)) | 1
    nodes, weights = roots_legendre(count)
    nodes = nodes * limit
    later = np.zeros(count)
    for pull, spread in zip(pulls[::-1], spreads[::-1], strict=True):
        centres = pull * nodes
        leaves = ndtr((centres - limit) / spread) + ndtr((-centres - limit) / spread)
        squares = ((nodes - centres[:, None]) / spread) ** 2
        moves = weights * np.exp((squares.min(axis=1, keepdims=True) - squares) / 2)
        # Scaling each row to its exact total keeps a step that is shorter than the nodes' spacing right.
        later = leaves + (1 - leaves) * (moves @ later) / moves.sum(axis=1)
    return max(float(later[count // 2]), SMALLEST_P_VALUE / 1e3)
