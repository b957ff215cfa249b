"""Whether a sample changed along the way, rather than merely came in clumps.

Clumps go on all through a sample. A change is one event: take away one step, one burst or one trend, and
what is left is far calmer. Or else the sample keeps going one way for longer than a noisy walk would.
"""

import math
from dataclasses import dataclass

import numpy as np

from quantband.stats.arrays import Floats
from quantband.stats.jit import compiled
from quantband.stats.sample.blocks import GRID, Blocks, positions, total_of

_STANDS_OUT = 90.0
"""The ratio of what a change explains to the long-run variance of the rest."""
_LARGEST_COUNT = 40_000
"""A change must show in a sample of this size. With enough data every small wobble would."""
_ONE_WAY = 2.0
"""The range of the blocks' ranks, in standard deviations of a random walk with the same steps."""
_STRETCHES = 8
_SPACING: Floats = np.gradient(np.concatenate([[0], GRID, [1]]))[1:-1]


@dataclass(frozen=True, slots=True, eq=False)
class Change:
    """How a sample drifted."""

    score: float
    rest: Blocks | None
    """The blocks with the step or the burst taken away; None for a trend."""


def find_change(blocks: Blocks) -> Change | None:
    sizes, shares = blocks.sizes, blocks.shares
    ranks = _mean_ranks(sizes, blocks.counts, shares)
    if not len(ranks):
        return None
    first, end = _furthest_stretch(sizes, ranks)
    if 0 < end - first < len(ranks):
        fitted, rest = _without_stretch(sizes, ranks, first, end)
        if (score := _score(sizes, fitted, rest)) > _STANDS_OUT:
            rests = [_without_stretch(sizes, column / sizes, first, end)[1] for column in blocks.counts.T]
            return Change(score, Blocks(sizes, sizes[:, None] * (np.column_stack(rests) + shares)))
    fitted, one_way = _trend(sizes, ranks)
    score = _score(sizes, fitted, ranks - fitted)
    return Change(score, None) if one_way or score > _STANDS_OUT else None


@compiled
def _mean_ranks(sizes: Floats, counts: Floats, shares: Floats) -> Floats:
    """Each block's mean rank, less the sample's, in standard deviations of one value's; none if all tie."""
    variance = 0.0
    for i in range(len(shares)):
        for j in range(len(shares)):
            variance += _SPACING[i] * _SPACING[j] * (min(shares[i], shares[j]) - shares[i] * shares[j])
    ranks = np.zeros(len(sizes) if variance > 1e-12 else 0)
    for block in range(len(ranks)):
        for i in range(len(shares)):
            ranks[block] += (counts[block, i] / sizes[block] - shares[i]) * _SPACING[i]
        ranks[block] /= math.sqrt(variance)
    return ranks


@compiled
def _furthest_stretch(sizes: Floats, ranks: Floats) -> tuple[int, int]:
    """The blocks that depart most from the rest. A stretch that reaches an end of the sample is a step."""
    walk = lowest = highest = 0.0
    low = high = 0
    for block in range(len(sizes)):
        walk += sizes[block] * ranks[block]
        if walk < lowest:
            lowest, low = walk, block + 1
        if walk > highest:
            highest, high = walk, block + 1
    return min(low, high), max(low, high)


@compiled
def _without_stretch(sizes: Floats, values: Floats, first: int, end: int) -> tuple[Floats, Floats]:
    """For each block, the mean of its side, inside the stretch or outside it, and what that leaves over."""
    blocks = len(sizes)
    sums, weights, clear = np.zeros((2, 2)), np.zeros((2, 2)), np.ones(blocks, np.int64)
    for cut in (first, end):
        # A change seldom falls on the border of two blocks, so those beside one belong to neither side.
        if 0 < cut < blocks:
            clear[cut - 1] = clear[cut] = 0
    for block in range(blocks):
        sums[int(first <= block < end), clear[block]] += sizes[block] * values[block]
        weights[int(first <= block < end), clear[block]] += sizes[block]
    fitted, rest = np.empty(blocks), np.empty(blocks)
    for block in range(blocks):
        side = int(first <= block < end)
        known = int(weights[side, 1] > 0)
        fitted[block] = sums[side, known] / weights[side, known]
        rest[block] = (values[block] - fitted[block]) * clear[block]
    return fitted, rest


@compiled
def _trend(sizes: Floats, ranks: Floats) -> tuple[Floats, bool]:
    """The straight line that fits best, and whether the ranks keep going one way."""
    line, products, squares, steps = positions(sizes), 0.0, 0.0, 0.0
    for block in range(len(sizes)):
        line[block] -= 0.5
        products += sizes[block] * line[block] * ranks[block]
        squares += sizes[block] * line[block] ** 2
        steps += (ranks[block] - ranks[max(block - 1, 0)]) ** 2
    for block in range(len(sizes)):
        line[block] *= products / squares
    return line, max(ranks) - min(ranks) > _ONE_WAY * math.sqrt(steps)


@compiled
def _score(sizes: Floats, fitted: Floats, rest: Floats) -> float:
    sums, explained, apart, together = np.zeros(_STRETCHES), 0.0, 0.0, 0.0
    for block, position in enumerate(positions(sizes)):
        sums[int(position * _STRETCHES)] += sizes[block] * rest[block]
        explained, apart = (
            explained + sizes[block] * fitted[block] ** 2,
            apart + (sizes[block] * rest[block]) ** 2,
        )
    for part in sums:
        together += part**2
    total = total_of(sizes)
    return explained / max(max(together, apart) / total, 1.0, total / _LARGEST_COUNT)
