"""What a stream counts of its values, beside the recursion: their summary, and how they lie in time."""

import msgspec
import numpy as np

from quantband.stats.arrays import Floats, Ints
from quantband.stats.jit import compiled
from quantband.stats.sample import knots
from quantband.stats.sample.blocks import GRID, Blocks, counted_in, interpolated
from quantband.stats.sample.lag_one import rank_autocorrelation
from quantband.stats.sample.summary import DECIMALS, UNITS, Summary, grown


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
        summary, blocks = self.summary, self.blocks
        table, decimals, autocorrelation, sizes, counts, thresholds = _add(
            (summary.table, blocks.sizes, blocks.counts, self.thresholds),
            summary.decimals_code,
            (run, run.argsort()),
            in_time,
            moves,
        )
        total = self.autocorrelation_sum + len(run) * autocorrelation
        return Tally(Summary(table, DECIMALS[decimals]), total, Blocks(sizes, counts), thresholds)


@compiled
def _add(
    before: tuple[Floats, Floats, Floats, Floats],
    decimals: int,
    run: tuple[Floats, Ints],
    in_time: bool,
    moves: bool,
) -> tuple[Floats, int, float, Floats, Floats, Floats]:
    (old_table, sizes, counts, old_thresholds), (values, order) = before, run
    ordered, thresholds = np.empty(len(values)), old_thresholds
    for place in range(len(values)):
        # −0.0 and 0.0 tie, and which of them an unstable sort puts first must not matter.
        ordered[place] = values[order[place]] + 0.0
    table, decimals = grown(old_table, decimals, ordered)
    if not in_time:
        return table, decimals, 0.0, sizes, counts, thresholds
    if moves:
        thresholds = knots.quantiles(table, GRID, UNITS[decimals])
        if len(old_thresholds):
            old, new = knots.shares_at(old_table, old_thresholds), knots.shares_at(old_table, thresholds)
            counts = interpolated(sizes, counts, old, new)
    sizes, counts = counted_in(sizes, counts, values, thresholds)
    return table, decimals, rank_autocorrelation(ordered, order), sizes, counts, thresholds
