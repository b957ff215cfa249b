"""What a stream counts of its values, beside the recursion: their summary, and how they lie in time."""

import msgspec
import numpy as np

from quantband.stats.arrays import Floats, Ints
from quantband.stats.jit import compiled
from quantband.stats.sample import knots
from quantband.stats.sample.blocks import GRID, Blocks, counted_in, interpolated
from quantband.stats.sample.lag_one import rank_autocorrelation
from quantband.stats.sample.summary import Summary


class Tally(msgspec.Struct, frozen=True, eq=False):
    summary: Summary = Summary()
    autocorrelation_sum: float = 0.0
    """Each run's lag-one correlation, times its length."""
    blocks: Blocks = Blocks()
    thresholds: Floats = np.empty(0)
    """The values that `blocks` counts up to: the summary's quantiles when they last moved."""

    def add(self, run: Floats, *, in_time: bool, moves: bool) -> "Tally":
        """With more values counted in. Without `in_time`, only the summary changes.

        With `moves`, the thresholds follow the quantiles, so the blocks stay informative whatever came first.
        """
        ordered = np.empty(len(run))
        total = self.autocorrelation_sum + len(run) * _sort(run, run.argsort(), ordered)
        summary, blocks = self.summary.add(ordered), self.blocks
        if not in_time:
            return Tally(summary)
        thresholds, counts = self.thresholds, blocks.counts
        if moves:
            thresholds = knots.quantiles(summary.table, GRID, summary.unit)
            if len(self.thresholds):
                before = self.summary.table
                old, new = knots.shares_at(before, self.thresholds), knots.shares_at(before, thresholds)
                counts = interpolated(blocks.sizes, counts, old, new)
        return Tally(summary, total, Blocks(*counted_in(blocks.sizes, counts, run, thresholds)), thresholds)


@compiled
def _sort(run: Floats, order: Ints, out: Floats) -> float:
    """Returns the run's autocorrelation."""
    for place in range(len(run)):
        # −0.0 and 0.0 tie, and which of them an unstable sort puts first must not matter.
        out[place] = run[order[place]] + 0.0
    return rank_autocorrelation(out, order)
