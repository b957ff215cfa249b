"""What the order statistics alone say about a quantile. None of it assumes a shape or an arrival order."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import betainc, ndtr

from quantband.stats.arrays import Floats
from quantband.stats.inversion import Edges
from quantband.stats.jit import as_int, compiled, inner
from quantband.stats.sample.knots import counts_at, rank_of, snapped, values_at
from quantband.stats.sample.summary import Summary

RESOLUTION = 1e7
"""The summary resolves ranks about as finely as the standard error of this many values, so no
sample is treated as larger."""
_CEILING = 1.5
"""No band is wider than the order statistics' for a sample that is worth this many times less."""
_RANK_LEEWAY, _VALUE_LEEWAY = 0.3, 0.005


@compiled
def clamp_to_ranks(estimate: Floats, levels: Floats, table: Floats, unit: float) -> Floats:
    """Keep each estimate near the observed quantile: within 0.3 standard errors in rank, and 0.5% in value.

    A curve that did not cross still does not.
    """
    count, counts, out = table[2, -1], np.empty((3, len(levels))), np.empty(len(levels))
    for at, level in enumerate(levels):
        error = count * math.sqrt(level * (1 - level) / min(count, RESOLUTION))
        rank, leeway = rank_of(level, count) - 0.5, math.floor(_RANK_LEEWAY * error)
        counts[0, at], counts[1, at], counts[2, at] = rank, rank - leeway, rank + leeway
    found = values_at(table, counts.reshape(-1), unit, as_int(0)).reshape(counts.shape)
    observed, low, high = found[0], found[1], found[2]
    for at, value in enumerate(observed):
        near = _VALUE_LEEWAY * abs(value)
        out[at] = min(max(estimate[at], value - near), value + near)
    out, highest = snapped(table, out, unit), -math.inf
    for at, value in enumerate(observed):
        near = _VALUE_LEEWAY * abs(value)
        within = out[at] if value - near <= out[at] <= value + near else value
        out[at] = highest = max(min(max(within, low[at]), high[at]), highest)
    return out


def rank_interval(summary: Summary, levels: Floats, counts: Floats, critical: float) -> tuple[Floats, Floats]:
    """The binomial order-statistic interval at each level, for a sample worth `counts` independent values.

    Each side misses with chance at most Φ(−`critical`), and is open where no order statistic does that.
    """
    ranks = _ranks_from_ends(levels.tobytes(), counts.tobytes(), critical, (1.0,))
    return _interval(summary.table, summary.unit, ranks[0])


def studentized_band(
    summary: Summary, levels: Floats, counts: Floats, critical: float, estimate: Floats, errors: Floats
) -> Edges:
    """No narrower than `rank_interval`, and no wider than that of a sample worth somewhat less."""
    ranks = _ranks_from_ends(levels.tobytes(), counts.tobytes(), critical, (1.0, _CEILING))
    return held_between(summary.table, summary.unit, estimate, errors, float(critical), ranks)


def band_ranks(levels: Floats, counts: Floats, critical: float) -> Floats:
    """What `held_between` takes, for samples that are worth each of some counts at all levels."""
    sizes = counts[:, None, None] / np.array([[1.0], [_CEILING]])
    return _ranks(levels, sizes.reshape(-1, 1), critical).reshape(len(counts), 2, 3, len(levels))


@lru_cache(maxsize=4096)
def _ranks_from_ends(levels: bytes, counts: bytes, critical: float, divisors: tuple[float, ...]) -> Floats:
    return _ranks(np.frombuffer(levels), np.frombuffer(counts) / np.array(divisors)[:, None], critical)


def _ranks(levels: Floats, counts: Floats, critical: float) -> Floats:
    """Three rows for each of `counts`.

    They are its sizes, the ranks of the lower ends from the bottom, and those of the upper ones from the top.
    """
    out = np.empty((len(counts), 3, len(levels)))
    out[:] = np.minimum(counts, RESOLUTION)[:, None]
    sizes, ranks, shares = out[:, :1], out[:, 1:], np.array([levels, 1 - levels])
    _fill_safe_ranks(out, shares, float(critical))
    ranks += betainc(sizes - ranks, ranks + 1, 1 - shares) <= ndtr(-critical)
    return out


@compiled
def _interval(table: Floats, unit: float, ranks: Floats) -> tuple[Floats, Floats]:
    count, levels = table[2, -1], ranks.shape[1]
    from_bottom, from_top = np.empty(levels), np.empty(levels)
    for at in range(levels):
        from_bottom[at] = math.floor(ranks[1, at] * (count / ranks[0, at])) - 0.5
        from_top[at] = count + 0.5 - math.floor(ranks[2, at] * (count / ranks[0, at]))
    lower, upper = (
        values_at(table, from_bottom, unit, as_int(-1)),
        values_at(table, from_top, unit, as_int(1)),
    )
    for at in range(levels):
        lower[at] = lower[at] if from_bottom[at] > 0 else -math.inf
        upper[at] = upper[at] if from_top[at] < count else math.inf
    return lower, upper


@compiled
def held_between(
    table: Floats, unit: float, estimate: Floats, errors: Floats, critical: float, ranks: Floats
) -> Edges:
    """`studentized_band`, for a kernel."""
    floor, ceiling = _interval(table, unit, ranks[0]), _interval(table, unit, ranks[1])
    lower, upper, last = np.empty(len(estimate)), np.empty(len(estimate)), len(estimate) - 1
    for at, value in enumerate(estimate):
        lower[at], upper[at] = value - critical * errors[0, at], value + critical * errors[1, at]
    lower, upper = snapped(table, lower, unit), snapped(table, upper, unit)
    for at, value in enumerate(estimate):
        lower[at] = min(max(lower[at], ceiling[0][at]), floor[0][at], value)
        upper[at] = max(min(upper[at], ceiling[1][at]), floor[1][at], value)
    # The true curve rises, so an edge at one level also bounds its neighbour.
    for at in range(last):
        lower[at + 1] = max(lower[at + 1], lower[at])
        upper[last - at - 1] = min(upper[last - at - 1], upper[last - at])
    return lower, upper


@compiled
def furthest_score(table: Floats, unit: float, levels: Floats, counts: Floats, values: Floats) -> float:
    """By how many standard errors, in rank, an observed quantile lies from its value, at the worst level.

    A value counts as any between itself and the nearest that the sample could hold.
    """
    given, near = counts_at(table, values), counts_at(table, snapped(table, values, unit))
    largest, total = 0.0, table[2, -1]
    for at in range(len(levels)):
        below, upto = min(given[1, at], near[1, at]) / total, max(given[2, at], near[2, at]) / total
        share = min(max(levels[at], below), upto)
        largest = max(largest, _deviance(min(counts[at], RESOLUTION), share, levels[at]))
    return math.sqrt(largest)


@inner
def _deviance(count: float, share: float, level: float) -> float:
    """Twice the log likelihood ratio of a binomial `share` against `level`."""
    hits = share * math.log(share / level) if share > 0 else 0.0
    misses = (1 - share) * math.log((1 - share) / (1 - level)) if share < 1 else 0.0
    return max(2 * count * (hits + misses), 0.0)


@compiled
def _fill_safe_ranks(out: Floats, shares: Floats, critical: float) -> None:
    """For X binomial, a rank r with P(X < r) ≤ Φ(−critical): the largest one, or the one before it.

    By Zubkov and Serov's inequality, Φ of the signed root deviance at r lies between P(X < r) and P(X ≤ r).
    """
    for sample in range(len(out)):
        for side in range(2):
            for at in range(shares.shape[1]):
                size, share = out[sample, 0, at], shares[side, at]
                # Below the mean m, the deviance at r is at least (m − r)² / m.
                mean = size * share
                low, high = max(int(mean - abs(critical) * math.sqrt(mean)) - 1, 0), int(mean)
                while low < high:
                    middle = (low + high + 1) // 2
                    if _deviance(size, middle / size, share) >= critical**2:
                        low = middle
                    else:
                        high = middle - 1
                out[sample, 1 + side, at] = low
