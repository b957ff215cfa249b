"""What a baseline reads from one window's summary."""

import math

import numpy as np

from quantband.alerts.baseline.scale import median, normal_score, scaled, unscaled
from quantband.alerts.baseline.stretches import DENSE
from quantband.stats.arrays import Floats
from quantband.stats.jit import compiled, inner
from quantband.stats.sample.knots import counts_at, rank_of, values_at

_SUPPORT, _SLACK = 2.5, 3.0
"""An estimate may be this many times further from the value so many standard errors inward than is usual."""
_UNIT_SHARE = 0.1


@inner
def read_window(
    table: Floats, level: float, sign: float, unit: float, slope: float
) -> tuple[float, float, float]:
    """From a summary's table: the quantile, how much of it the values beside it support, and its slope.

    The slope is the change on the scale for a unit of normal score. An estimate just past a gap, as when a
    median flips between two tied values, is drawn back toward the near side as far as the usual `slope` asks.
    """
    count = table[2, -1]
    rank = rank_of(level, count)
    score = normal_score(rank, count)
    inner = score - 0.5 - min(max(score, -1.0), 1.0) / 2
    ranks, counts = np.empty(4), np.empty(4)
    ranks[0], ranks[1] = rank, rank - sign * round(_SUPPORT * math.sqrt(count * level * (1 - level)))
    for side in range(2):
        ranks[2 + side] = round((count + 1) * (1 + math.erf((inner + side) / math.sqrt(2))) / 2)
    for at in range(4):
        ranks[at] = min(max(ranks[at], 1.0), count)
        counts[at] = ranks[at] - 0.5
    values = values_at(table, counts, 0.0, 0)
    estimate, near, low, high = values[0], values[1], values[2], values[3]
    apart = normal_score(ranks[3], count) - normal_score(ranks[2], count)
    own = (scaled(high, unit) - scaled(low, unit)) / apart if apart > 0 else math.nan
    reach = _SLACK * slope * abs(score - normal_score(ranks[1], count))
    supported = unscaled(scaled(sign * near, unit) + reach, unit) if reach >= 0 else math.inf
    at_near = counts_at(table, values[1:2])
    if count >= DENSE and at_near[2, 0] - at_near[1, 0] > 2 * abs(ranks[1] - rank):
        # Across such a gap the usual slope is no guide.
        supported = sign * near
    return estimate, min(sign * estimate, supported), own


@compiled
def unit_of(estimates: Floats, magnitude: float) -> float:
    """Small beside the series' values, so that the scale is a logarithm wherever it can be."""
    return max(_UNIT_SHARE * max(abs(median(estimates)) if len(estimates) else 0.0, magnitude), 1e-300)
