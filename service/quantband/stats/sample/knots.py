"""Compiled operations on a piecewise-linear distribution function with jumps.

A table has three rows: rising knots, the count below each, and the count up to and including it.
Between two knots the count is taken to rise evenly, in whole steps. Dropping a column changes no other,
so the counts at a knot stay as exact as they were when it was made.
"""

import math

import numpy as np

from quantband.stats.arrays import Floats, Ints
from quantband.stats.jit import compiled, inner, leaf

_TAIL_INTEGRAL = 4.585
"""∫ (F(1 − F))^(−5/8) dF, which turns a number of gaps into the mass of each."""
_GAPS = 300
_REPEATS = 4
_CROWD = 8
_MASS_COST = 0.1
_FINEST_WIDTH, _WIDEST_COUNTED, _SHARE_FOR_WIDTH = 0.015, 0.1, 0.5
_SHELF = 16


@inner
def _fraction(x: float, low: float, high: float) -> float:
    if math.isinf(high - low):
        return (x / 2 - low / 2) / (high / 2 - low / 2)
    return (x - low) / (high - low)


@inner
def _scale(count: float, total: float) -> float:
    """n·(F(1 − F))^(5/8), to which the mass of a gap at share F is kept in proportion.

    The power 1/2 would follow the standard error; a little more suits heavy tails, which interpolate worst.
    """
    root = math.sqrt(max(count * (total - count), 0.0) + total) / total
    return total * root * math.sqrt(math.sqrt(root))


@leaf
def _count_at(table: Floats, j: int, x: float) -> tuple[float, float]:
    """The counts below a point and up to it, given the first knot that is not below it."""
    if j < table.shape[1] and table[0, j] == x:
        return table[1, j], table[2, j]
    count = table[2, j - 1] if j > 0 else 0.0
    if 0 < j < table.shape[1] and table[1, j] > count:
        count += np.rint((table[1, j] - count) * _fraction(x, table[0, j - 1], table[0, j]))
    return count, count


@compiled
def counts_at(table: Floats, points: Floats) -> Floats:
    """The table of the same distribution on other points. Quickest when they rise."""
    knots, out, j = table[0], np.empty((3, len(points))), 0
    for i, x in enumerate(points):
        if j > 0 and knots[j - 1] >= x:
            j = 0
        while j < len(knots) and knots[j] < x:
            j += 1
        out[0, i], (out[1, i], out[2, i]) = x, _count_at(table, j, x)
    return out


@compiled
def shares_at(table: Floats, points: Floats) -> Floats:
    """The share of the sample at or below each point."""
    shares: Floats = counts_at(table, points)[2]
    for i in range(len(shares)):
        shares[i] /= table[2, -1]
    return shares


@compiled
def added(first: Floats, second: Floats) -> Floats:
    """The table of two samples together, on the knots of both."""
    table = np.empty((3, first.shape[1] + second.shape[1]))
    found = i = j = 0
    while i < first.shape[1] or j < second.shape[1]:
        left = first[0, i] if i < first.shape[1] else math.inf
        right = second[0, j] if j < second.shape[1] else math.inf
        x = min(left, right)
        one, other = _count_at(first, i, x), _count_at(second, j, x)
        table[0, found], table[1, found], table[2, found] = x, one[0] + other[0], one[1] + other[1]
        found, i, j = found + 1, i + (left <= right), j + (right <= left)
    return _first_columns(table, found)


@inner
def _rounded(x: float, unit: float, toward: int) -> float:
    """A multiple of 1/`unit`: the one below, the nearest or the one above as `toward` is −1, 0 or 1.

    A `unit` of 0 rounds nothing. From 2^52 on every float is whole, and scaling one could overflow.
    """
    if unit == 0 or abs(x) >= 2.0**52:
        return x
    steps = np.rint(x * unit)
    if toward * (x - steps / unit) > 0:
        steps += toward
    return float(steps / unit)


@inner
def to_decimals(values: Floats, unit: float) -> Floats:
    """Each value at the nearest multiple of 1/`unit`."""
    out = np.empty(len(values))
    for i in range(len(values)):
        out[i] = _rounded(values[i], unit, 0)
    return out


@leaf
def all_multiples(values: Floats, unit: float) -> bool:
    """Whether every value is a multiple of 1/`unit`."""
    at = 0
    while at < len(values) and _rounded(values[at], unit, 0) == values[at]:
        at += 1
    return at == len(values)


@leaf
def _first_reaching(row: Floats, target: float) -> int:
    """The first index at which a rising row is at least `target`, or else its last."""
    j, last = 0, len(row) - 1
    while j < last:
        middle = (j + last) // 2
        j, last = (middle + 1, last) if row[middle] < target else (j, middle)
    return j


@leaf
def value_at(table: Floats, count: float, unit: float, toward: int) -> float:
    """The least value that has `count` at or below it; `_rounded`, if it lies between knots."""
    knots, below, upto = table[0], table[1], table[2]
    j = _first_reaching(upto, count)
    if j == 0 or count >= below[j]:
        return float(knots[j])
    part = (count - upto[j - 1]) / (below[j] - upto[j - 1])
    between = _rounded(knots[j - 1] * (1 - part) + knots[j] * part, unit, toward)
    return float(min(max(between, knots[j - 1]), knots[j]))


@compiled
def values_at(table: Floats, counts: Floats, unit: float, toward: int) -> Floats:
    out = np.empty(len(counts))
    for i, count in enumerate(counts):
        out[i] = value_at(table, count, unit, toward)
    return out


@leaf
def ties_at(table: Floats, value: float) -> float:
    """How many values are known to equal this one."""
    j = _first_reaching(table[0], value)
    return float(table[2, j] - table[1, j]) if table[0, j] == value else 0.0


@inner
def rank_of(level: float, count: float) -> float:
    """That of the sample quantile. Without the nudge, 0.07 of 100 values would round up to the eighth."""
    return float(max(math.ceil(level * count * (1 - 1e-15)), 1))


@compiled
def quantiles(table: Floats, levels: Floats, unit: float) -> Floats:
    out = np.empty(len(levels))
    for i in range(len(levels)):
        out[i] = value_at(table, rank_of(levels[i], table[2, -1]) - 0.5, unit, 0)
    return out


@inner
def snapped(table: Floats, values: Floats, unit: float) -> Floats:
    """Each value moved to the nearer end of a gap that holds nothing, and else `_rounded`."""
    knots, below, upto = table[0], table[1], table[2]
    out = np.empty(len(values))
    for i, x in enumerate(values):
        j = _first_reaching(knots, x)
        if j == 0 or x >= knots[j]:
            out[i] = knots[j]
        elif below[j] == upto[j - 1]:
            out[i] = knots[j - 1] if x < knots[j - 1] / 2 + knots[j] / 2 else knots[j]
        else:
            out[i] = min(max(_rounded(x, unit, 0), knots[j - 1]), knots[j])
    return out


@inner
def of_values(values: Floats) -> Floats:
    """The table of a few values in any order. Counting takes vector instructions, and so beats sorting."""
    table, ties, found = np.empty((3, len(values))), np.zeros(len(values)), 0
    for value in values:
        below = 0
        for other in range(len(values)):
            below += values[other] < value
        table[0, below] = value + 0.0
        ties[below] += 1
    for below in range(len(values)):
        table[0, found], table[1, found], table[2, found] = table[0, below], below, below + ties[below]
        found += ties[below] > 0
    return _first_columns(table, found)


@inner
def with_sorted(table: Floats, values: Floats) -> Floats:
    """The table with sorted `values` counted in, and new knots for those that its gaps would blur."""
    knots, below, upto = table[0], table[1], table[2]
    out = np.empty((3, len(knots) + len(values)))
    size = first = 0
    for j in range(len(knots) + 1):
        end, limit = first, knots[j] if j < len(knots) else math.inf
        while end < len(values) and values[end] < limit:
            end += 1
        if end > first:
            before = upto[j - 1] if j > 0 else 0.0
            mass = below[j] - before if j < len(knots) else 0.0
            # A new knot guesses at all of its gap's old mass. Were chance crowds to keep making them in a
            # long stream, those guesses would add up faster than new values correct them.
            exact = mass == 0 or (end - first >= _CROWD and end - first >= mass / 1000)
            heavy = not exact and mass > _scale(below[j] - mass / 2, upto[-1]) * _TAIL_INTEGRAL / _GAPS
            low = first if exact or heavy or end - first >= _REPEATS else end
            while low < end:
                x, high = values[low], low + 1
                while high < end and values[high] == x:
                    high += 1
                if exact or high - low >= _REPEATS or (heavy and low <= (first + end) // 2 < high):
                    old = before + (np.rint(mass * _fraction(x, knots[j - 1], limit)) if mass else 0.0)
                    out[0, size], out[1, size], out[2, size] = x, old + low, old + high
                    size += 1
                low = high
        first = end
        if j < len(knots):
            while first < len(values) and values[first] == limit:
                first += 1
            out[0, size], out[1, size], out[2, size] = limit, below[j] + end, upto[j] + first
            size += 1
    return _first_columns(out, size)


@inner
def _first_columns(table: Floats, size: int) -> Floats:
    if size == table.shape[1]:
        return table
    out = np.empty((3, size))
    for row in range(3):
        for j in range(size):
            out[row, j] = table[row, j]
    return out


@inner
def _width(low: float, high: float) -> float:
    """A gap's length as a share of its middle. 0 for one that reaches zero, where shares mean nothing."""
    return (high - low) / (high / 2 + low / 2) if low > 0 else 0.0


@leaf
def _width_limit(knots: Floats, gaps: int) -> float:
    """The least `_width` to which gaps can be held with a part of the knots; none for data of both signs."""
    if knots[0] < 0:
        return math.inf
    span = 0.0
    for j in range(1, len(knots)):
        span += min(_width(knots[j - 1], knots[j]), _WIDEST_COUNTED)
    return max(span / (_SHARE_FOR_WIDTH * gaps), _FINEST_WIDTH)


@leaf
def _removal_cost(table: Floats, left: int, j: int, right: int, gaps: int, widest: float) -> float:
    """The error in the count at knot `j` were it dropped, plus charges for the heavier and the wider gap.

    The last keeps knots where values are sparse, as between two modes. There a few ranks are a long way.
    """
    knots, below, upto = table[0], table[1], table[2]
    mass = below[right] - upto[left]
    guess = upto[left] + mass * _fraction(knots[j], knots[left], knots[right])
    error = max(abs(guess - below[j]), abs(guess - upto[j]))
    scale = _scale(upto[left] + mass / 2, upto[-1])
    heavy, wide = mass / scale * gaps / _TAIL_INTEGRAL, _width(knots[left], knots[right]) / widest
    return float(error / scale + _MASS_COST * _TAIL_INTEGRAL / gaps * (heavy**2 + wide**4))


@leaf
def _least(bits: Ints, first: int, end: int) -> int:
    """Of some costs. They are not negative, so their bits sort as they do, and in vector instructions."""
    least = bits[first]
    for i in range(np.uint64(first), np.uint64(end)):
        least = min(least, bits[i])
    return int(least)


@leaf
def _place(bits: Ints, cost: int, first: int) -> int:
    while bits[np.uint64(first)] != cost:
        first += 1
    return first


@compiled
def thinned(table: Floats, size: int, levels: Floats) -> Floats:
    """A table shrunk to `size` knots: the cheapest to lose goes first.

    The ends always stay, and so do the knots nearest to the quantiles at `levels`.
    """
    count, widest = table.shape[1], _width_limit(table[0], size)
    pinned = np.zeros(count, np.bool_)
    for level in levels:
        pinned[_first_reaching(table[2], level * table[2, -1])] = True
    left, right = np.empty(count, np.int64), np.empty(count, np.int64)
    for j in range(count):
        left[j], right[j] = j - 1, j + 1
    # Looking through the least cost of each shelf, and then one shelf, beats a heap at these sizes.
    shelves = -(-count // _SHELF)
    costs, least = np.full(shelves * _SHELF, math.inf), np.empty(shelves, np.int64)
    bits = costs.view(np.int64)
    for j in range(1, count - 1):
        if not pinned[j]:
            costs[j] = _removal_cost(table, j - 1, j, j + 1, size, widest)
    for shelf in range(shelves):
        least[shelf] = _least(bits, shelf * _SHELF, (shelf + 1) * _SHELF)
    for _ in range(count - size):
        cheapest = _least(least, 0, shelves)
        j = _place(bits, cheapest, _place(least, cheapest, 0) * _SHELF)
        if costs[j] == math.inf:
            break
        costs[j], before, after = math.inf, left[j], right[j]
        right[before], left[after] = after, before
        if before > 0 and not pinned[before]:
            costs[before] = _removal_cost(table, left[before], before, after, size, widest)
        if after < count - 1 and not pinned[after]:
            costs[after] = _removal_cost(table, before, after, right[after], size, widest)
        for shelf in range(before // _SHELF, after // _SHELF + 1):
            least[shelf] = _least(bits, shelf * _SHELF, (shelf + 1) * _SHELF)
    out, j, found = np.empty((3, count)), 0, 0
    while j < count:
        out[0, found], out[1, found], out[2, found] = table[0, j], table[1, j], table[2, j]
        j, found = right[j], found + 1
    return _first_columns(out, found)
