"""How a sample's values lie in time: for each of up to 128 blocks, how many are at or below some thresholds.

Dependence and drift are both read from this table. It takes a few kilobytes, whatever the sample's size.
"""

from collections.abc import Sequence

import msgspec
import numpy as np

from quantband.stats.arrays import Floats, Ints, as_levels
from quantband.stats.codec import pack_whole, unpack_whole
from quantband.stats.jit import compiled

MOST_BLOCKS = 128
GRID = as_levels([0.002, 0.01, 0.04, 0.1, 0.25, 0.5, 0.75, 0.9, 0.96, 0.99, 0.997, 0.9993])
"""The levels at whose quantiles the thresholds are put."""


class BlocksRecord(msgspec.Struct, array_like=True):
    """A table's stored form. Counts go as their departures from an even spread, which are small."""

    blocks: int
    sizes: bytes
    totals: bytes
    departures: bytes


class Blocks(msgspec.Struct, frozen=True, eq=False):
    """Consecutive stretches of a sample, oldest first."""

    sizes: Floats = np.empty(0)
    counts: Floats = np.empty((0, len(GRID)))
    """By block and threshold."""

    @property
    def count(self) -> int:
        return int(total_of(self.sizes))

    @property
    def shares(self) -> Floats:
        """The share of all values at or below each threshold."""
        return shares_of(self.sizes, self.counts)

    def coarsened(self, most: int) -> "Blocks":
        """With neighbours joined into at most `most` blocks, as even as they can be."""
        return Blocks(*coarsened(self.sizes, self.counts, most))

    def to_record(self) -> BlocksRecord:
        totals = np.rint(totals_of(self.counts))
        departures = _with_even(np.rint(self.counts), self.sizes, totals, -1.0)
        return BlocksRecord(len(self.sizes), *map(pack_whole, (self.sizes, totals, departures)))

    @classmethod
    def from_record(cls, record: BlocksRecord) -> "Blocks":
        """Raises ValueError if the parts do not fit together."""
        sizes, totals = unpack_whole(record.sizes, record.blocks), unpack_whole(record.totals, len(GRID))
        if len(sizes) > MOST_BLOCKS or np.count_nonzero(sizes < 1):
            raise ValueError("its blocks are too many, or empty")
        return cls(
            sizes, _with_even(unpack_whole(record.departures, len(sizes), len(GRID)), sizes, totals, 1.0)
        )


def one_after_another(parts: Sequence[Blocks]) -> Blocks:
    """The table of consecutive samples, which have the same thresholds."""
    sizes, counts = np.concatenate([p.sizes for p in parts]), np.concatenate([p.counts for p in parts])
    return Blocks(sizes, counts).coarsened(MOST_BLOCKS)


def side_by_side(parts: Sequence[Blocks]) -> Blocks:
    """The table of samples that span the same time, and have the same thresholds.

    Only each one's departures from its own shares add up: that one member is always slower is no dependence.
    """
    sizes, counts = np.concatenate([p.sizes for p in parts]), np.concatenate([p.counts for p in parts])
    return Blocks(*_side_by_side(sizes, counts, np.array([len(part.sizes) for part in parts])))


@compiled
def _side_by_side(sizes: Floats, counts: Floats, lengths: Ints) -> tuple[Floats, Floats]:
    """Given the samples' tables end to end. It has as many blocks as the largest sample."""
    departures, middles, totals = np.empty_like(counts), np.empty_like(sizes), np.zeros(len(GRID))
    first, largest, bins = 0, -1.0, 0
    for length in lengths:
        own, table = sizes[first : first + length], counts[first : first + length]
        sums, places, total = totals_of(table), positions(own), total_of(own)
        if total > largest:
            largest, bins = total, length
        for column in range(len(GRID)):
            totals[column] += sums[column]
            for block in range(length):
                departures[first + block, column] = table[block, column] - own[block] * (sums[column] / total)
                middles[first + block] = places[block]
        first += length
    sizes, counts = _binned(sizes, departures, middles, bins)
    total = total_of(sizes)
    for block in range(len(sizes)):
        for column in range(len(totals)):
            counts[block, column] += sizes[block] * (totals[column] / total)
    return sizes, counts


@compiled
def _with_even(table: Floats, sizes: Floats, totals: Floats, sign: float) -> Floats:
    """Add to a table, or take from it, the counts of an even spread."""
    total = max(total_of(sizes), 1.0)
    for column in range(len(totals)):
        share = totals[column] / total
        for block in range(len(sizes)):
            table[block, column] += sign * np.rint(sizes[block] * share)
    return table


@compiled
def total_of(values: Floats) -> float:
    """The sum, for a kernel. Numba's own takes longer to compile."""
    total = 0.0
    for value in values:
        total += value
    return total


@compiled
def totals_of(counts: Floats) -> Floats:
    """Of each column."""
    totals = np.zeros(len(GRID))
    for block in range(len(counts)):
        for column in range(len(GRID)):
            totals[column] += counts[block, column]
    return totals


@compiled
def shares_of(sizes: Floats, counts: Floats) -> Floats:
    shares, total = totals_of(counts), total_of(sizes)
    for column in range(len(shares)):
        shares[column] /= total
    return shares


@compiled
def positions(sizes: Floats) -> Floats:
    """The middle of each block, from 0 to 1."""
    middles, total, passed = np.empty(len(sizes)), total_of(sizes), 0.0
    for block in range(len(sizes)):
        passed += sizes[block]
        middles[block] = (passed - sizes[block] / 2) / total
    return middles


@compiled
def coarsened(sizes: Floats, counts: Floats, most: int) -> tuple[Floats, Floats]:
    return (sizes, counts) if len(sizes) <= most else _binned(sizes, counts, positions(sizes), most)


@compiled
def _binned(sizes: Floats, counts: Floats, positions: Floats, bins: int) -> tuple[Floats, Floats]:
    """Add up the blocks whose middles fall into each of some equal bins, and leave out the empty bins."""
    totals, table = np.zeros(bins), np.zeros((bins, len(GRID)))
    for block in range(len(sizes)):
        at = np.uint64(min(int(positions[block] * bins), bins - 1))
        totals[at] += sizes[block]
        for column in range(len(GRID)):
            table[at, column] += counts[block, column]
    kept = 0
    for row in range(bins):
        totals[kept] = totals[row]
        for column in range(len(GRID)):
            table[kept, column] = table[row, column]
        kept += totals[row] > 0
    return totals[:kept], table[:kept]


@compiled
def counted_in(sizes: Floats, counts: Floats, values: Floats, thresholds: Floats) -> tuple[Floats, Floats]:
    """A table with more values. Whenever the blocks are all full, they are joined in pairs."""
    columns, used = len(GRID), len(sizes)
    room = min(used + len(values), MOST_BLOCKS)
    totals, table = np.zeros(room), np.zeros((room, columns))
    for block in range(used):
        totals[block] = sizes[block]
        for column in range(columns):
            table[block, column] = counts[block, column]
    length, first, below, limits = sizes[0] if used else 1.0, 0, np.zeros(columns), thresholds.copy()
    while first < len(values):
        if used == MOST_BLOCKS and totals[-1] >= length:
            used, length = used // 2, 2 * length
            for block in range(MOST_BLOCKS):
                totals[block] = length if block < used else 0.0
                for column in range(columns):
                    pair = table[2 * block, column] + table[2 * block + 1, column] if block < used else 0.0
                    table[block, column] = pair
        if used == 0 or totals[used - 1] >= length:
            used += 1
        end = min(first + int(length - totals[used - 1]), len(values))
        for i in range(np.uint64(first), np.uint64(end)):
            for column in range(columns):
                below[column] += values[i] <= limits[column]
        for column in range(columns):
            table[np.uint64(used - 1), column], below[column] = (
                table[np.uint64(used - 1), column] + below[column],
                0.0,
            )
        totals[used - 1] += end - first
        first = end
    return totals[:used], table[:used]


@compiled
def interpolated(sizes: Floats, counts: Floats, old: Floats, new: Floats) -> Floats:
    """The counts at other thresholds, given the share of the sample at each old and each new one.

    Linear in the share, and in whole numbers: what one block's rounding leaves over goes to the next.
    """
    out, carried = np.empty((len(sizes), len(new))), np.zeros(len(new))
    places, weights, padded = np.zeros(len(new), np.uint64), np.empty(len(new)), np.zeros(len(old) + 2)
    for column, share in enumerate(new):
        above = 0
        while above < len(old) and old[above] < share:
            above += 1
        low, high = old[above - 1] if above else 0.0, old[above] if above < len(old) else 1.0
        places[column], weights[column] = above, (share - low) / (high - low) if high > low else 1.0
    # With the columns innermost, no step waits for the rounding before it.
    for block in range(len(sizes)):
        for column in range(len(old)):
            padded[column + 1] = counts[block, column]
        padded[-1] = sizes[block]
        for column in range(len(new)):
            under, over = padded[places[column]], padded[places[column] + np.uint64(1)]
            exact = carried[column] + (under + weights[column] * (over - under))
            out[block, column] = np.rint(exact)
            carried[column] = exact - out[block, column]
    return out
