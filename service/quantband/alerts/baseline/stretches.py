"""The stretches of windows over which departures are averaged."""

from quantband.alerts.baseline.scale import in_order
from quantband.stats.arrays import Floats
from quantband.stats.jit import compiled, inner
from quantband.stats.sample.blocks import total_of

STRETCHES = (1, 2, 3, 4, 6, 8, 12, 16)
LONGEST = STRETCHES[-1]
DENSE = 32
"""A series with fewer values a window is sparse: one window cannot tell a fault from a spike of its own."""


@inner
def stretch_mean(departures: Floats, sparse: bool) -> float:
    """The mean. Of sparse windows, the highest third count as the next highest; spikes do not add up."""
    if not sparse:
        return total_of(departures) / len(departures)
    ordered, capped = in_order(departures), (len(departures) + 1) // 3
    return (total_of(ordered[: len(ordered) - capped]) + capped * float(ordered[-1 - capped])) / len(ordered)


@compiled
def is_sparse(windows: Floats) -> bool:
    """Whether half of some windows are, whose second column is the count."""
    few = 0
    for row in range(len(windows)):
        few += windows[row, 1] < DENSE
    return 2 * few >= len(windows)
