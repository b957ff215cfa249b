"""Compiled operations on a piecewise-linear distribution function with jumps.

A table has three rows: rising knots, the count below each, and the count up to and including it.
Between two knots the count is taken to rise evenly, in whole steps. Dropping a column changes no other,
so the counts at a knot stay as exact as they were when it was made.
"""

import heapq
import math

import numpy as np
from numpy.typing import NDArray

from quantband.stats.arrays import Floats
from quantband.stats.jit import compiled, lengthy

_TAIL_INTEGRAL = 4.585
"""∫ (F(1 − F))^(−5/8) dF, which turns a number of gaps into the mass of each."""
_GAPS = 300
_REPEATS = 4
_CROWD = 8
_MASS_COST = 0.1


@compiled
def _fraction(x: float, low: float, high: float) -> float:
    if math.isinf(high - low):
        return (x / 2 - low / 2) / (high / 2 - low / 2)
    return (x - low) / (high - low)


@compiled
def _scale(count: float, total: float) -> float:
    """n·(F(1 − F))^(5/8), to which the mass of a gap at share F is kept in proportion.

    The power 1/2 would follow the standard error; a little more suits heavy tails, which interpolate worst.
    """
    root = math.sqrt(max(count * (total - count), 0.0) + total) / total
    return total * root * math.sqrt(math.sqrt(root))


@compiled
def counts_at(table: Floats, points: Floats) -> Floats:
    """The table of the same distribution on other points. Quickest when they rise."""
    knots, below, upto = table[0], table[1], table[2]
    out = np.empty((3, len(points)))
    j = 0
    for i, x in enumerate(points):
        if j > 0 and knots[j - 1] >= x:
            j = 0
        while j < len(knots) and knots[j] < x:
            j += 1
        out[0, i] = x
        if j < len(knots) and knots[j] == x:
            out[1, i], out[2, i] = below[j], upto[j]
            continue
        count = upto[j - 1] if j > 0 else 0.0
        if 0 < j < len(knots):
            count += np.rint((below[j] - count) * _fraction(x, knots[j - 1], knots[j]))
        out[1, i], out[2, i] = count, count
    return out


@compiled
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


@compiled
def all_multiples(values: Floats, unit: float) -> bool:
    """Whether every value is a multiple of 1/`unit`."""
    misses = 0
    for x in values:
        misses += _rounded(x, unit, 0) != x
    return misses == 0


@compiled
def _first_reaching(row: Floats, target: float) -> int:
    """The first index at which a rising row is at least `target`, or else its last."""
    j, last = 0, len(row) - 1
    while j < last:
        middle = (j + last) // 2
        j, last = (middle + 1, last) if row[middle] < target else (j, middle)
    return j


@compiled
def values_at(table: Floats, counts: Floats, unit: float, toward: int) -> Floats:
    """The least value that has each of `counts` at or below it; `_rounded`, if it lies between knots."""
    knots, below, upto = table[0], table[1], table[2]
    out = np.empty(len(counts))
    for i, count in enumerate(counts):
        j = _first_reaching(upto, count)
        if j == 0 or count >= below[j]:
            out[i] = knots[j]
        else:
            part = (count - upto[j - 1]) / (below[j] - upto[j - 1])
            between = _rounded(knots[j - 1] * (1 - part) + knots[j] * part, unit, toward)
            out[i] = min(max(between, knots[j - 1]), knots[j])
    return out


@compiled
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


@compiled
def _choose_knots(table: Floats, values: Floats) -> Floats:
    """The table's knots, and those of the sorted `values` that its gaps would blur."""
    knots, below, upto = table[0], table[1], table[2]
    chosen = np.empty(len(knots) + len(values))
    size = first = 0
    for j in range(len(knots) + 1):
        end = first
        while end < len(values) and (j == len(knots) or values[end] < knots[j]):
            end += 1
        if end > first:
            mass = below[j] - upto[j - 1] if 0 < j < len(knots) else 0.0
            # A new knot guesses at all of its gap's old mass. Were chance crowds to keep making them in a
            # long stream, those guesses would add up faster than new values correct them.
            exact = mass == 0 or end - first >= max(_CROWD, mass / 1000)
            heavy = not exact and mass > _scale(below[j] - mass / 2, upto[-1]) * _TAIL_INTEGRAL / _GAPS
            for i in range(first, end):
                repeated = i + _REPEATS <= end and values[i + _REPEATS - 1] == values[i]
                wanted = exact or repeated or (heavy and i == (first + end) // 2)
                if wanted and (size == 0 or values[i] > chosen[size - 1]):
                    chosen[size] = values[i]
                    size += 1
        if j < len(knots):
            chosen[size] = knots[j]
            size += 1
            while end < len(values) and values[end] == knots[j]:
                end += 1
        first = end
    return chosen[:size]


@compiled
def _add_sorted(table: Floats, values: Floats) -> Floats:
    """The table with sorted `values` counted in, and new knots where they need them."""
    out = counts_at(table, _choose_knots(table, values))
    i = 0
    for j in range(out.shape[1]):
        while i < len(values) and values[i] < out[0, j]:
            i += 1
        out[1, j] += i
        while i < len(values) and values[i] == out[0, j]:
            i += 1
        out[2, j] += i
    return out


@compiled
def _removal_cost(table: Floats, left: int, j: int, right: int, gaps: int) -> float:
    """The error in the count at knot `j` were it dropped, plus a charge for the heavier gap."""
    knots, below, upto = table[0], table[1], table[2]
    mass = below[right] - upto[left]
    guess = upto[left] + mass * _fraction(knots[j], knots[left], knots[right])
    error = max(abs(guess - below[j]), abs(guess - upto[j]))
    scale = _scale(upto[left] + mass / 2, upto[-1])
    return float(error / scale + _MASS_COST * (mass / scale) ** 2 * gaps / _TAIL_INTEGRAL)


@compiled
def survivors(table: Floats, size: int, pinned: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Which knots to keep of a table that must shrink to `size`: the cheapest to lose goes first.

    The ends and the `pinned` knots always stay.
    """
    count = table.shape[1]
    kept = np.ones(count, np.bool_)
    left, right, costs = np.arange(-1, count - 1), np.arange(1, count + 1), np.zeros(count)
    heap = [(math.inf, 0)]
    for j in range(1, count - 1):
        if not pinned[j]:
            costs[j] = _removal_cost(table, j - 1, j, j + 1, size)
            heapq.heappush(heap, (costs[j], j))
    remaining = count
    while remaining > size and len(heap) > 1:
        cost, j = heapq.heappop(heap)
        if not kept[j] or cost != costs[j]:
            continue
        kept[j] = False
        remaining -= 1
        right[left[j]], left[right[j]] = right[j], left[j]
        for near in (left[j], right[j]):
            if 0 < near < count - 1 and not pinned[near]:
                costs[near] = _removal_cost(table, left[near], near, right[near], size)
                heapq.heappush(heap, (costs[near], near))
    return kept


@lengthy
def add_runs(table: Floats, runs: Floats, capacity: int, size: int) -> Floats:
    """The table with each sorted row of `runs` counted in, shrunk to `size` whenever past `capacity`."""
    for run in range(len(runs)):
        table = _add_sorted(table, runs[run])
        if table.shape[1] > capacity:
            kept = survivors(table, size, np.zeros(table.shape[1], np.bool_))
            table = np.ascontiguousarray(table[:, kept])
    return table
