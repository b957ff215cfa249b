"""What a series' past windows have shown of its dependence, which a small window cannot show of itself.

Each window is compared with the one before, at three of that one's quantiles. The squared difference of their
shares there, over its variance for independent values, estimates the design effect of a whole window. Slow
changes of level hardly enter it, and a sudden one is clipped. This is our addition.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import msgspec
import numpy as np

from quantband.series.windows import WindowCurve
from quantband.stats.arrays import Floats
from quantband.stats.jit import compiled
from quantband.stats.sample import knots
from quantband.stats.sample.curve import Curve

_LEVELS = np.array([0.25, 0.5, 0.8])
_ENOUGH_VALUES, _ENOUGH_SCRAPES = 2000, 16
"""A window with so many measures its own dependence."""
_REMEMBERED = 48
_MOST_SURPRISE = 8.0
"""One pair of windows counts for at most this many times the effect so far, so an incident teaches little."""
_BEYOND_CHANCE = 7.0
"""The effect is used once it passes 1 + this / √pairs. Chance, and one incident, leave it under that."""
_CAUTION = 1.4
"""Neighbours that are alike differ too little, and the tails clump more than the middle."""


class Hindsight(msgspec.Struct, frozen=True, array_like=True):
    pairs: int = 0
    effect: float = 1.0
    last: tuple[float, ...] = ()
    """The last window's count, its quantiles, and its shares at those."""

    def lent(self, window: WindowCurve) -> WindowCurve:
        """A window whose band allows for what is known."""
        curve = window.curve
        if self.effect <= 1 + _BEYOND_CHANCE / math.sqrt(self.pairs or 1) or not _is_small(curve):
            return window
        dependence = msgspec.structs.replace(curve.dependence, known=round(_CAUTION * self.effect, 1))
        return msgspec.structs.replace(window, curve=replace(curve, dependence=dependence))

    def after(self, windows: Iterable[WindowCurve]) -> tuple["Hindsight", list[WindowCurve]]:
        """What is known once some more windows have closed, and those as `lent` gives them in turn."""
        known, lent, last = self, [], np.array(self.last)
        for window in windows:
            lent.append(known.lent(window))
            if _is_small(window.curve) and window.traffic.has_successes:
                shown, last = _compared(window.curve.summary.table, last, _LEVELS)
                known = known if math.isnan(shown) else known._with(shown)
        return Hindsight(known.pairs, known.effect, tuple(last.tolist())), lent

    def _with(self, shown: float) -> "Hindsight":
        pairs, shown = min(self.pairs + 1, _REMEMBERED), min(shown, _MOST_SURPRISE * max(self.effect, 1))
        return Hindsight(pairs, self.effect + (shown - self.effect) / (pairs + 1))


def _is_small(curve: Curve) -> bool:
    if curve.dependence.weighting is not None:
        return False
    return curve.count < _ENOUGH_VALUES or (
        curve.is_rounded and len(curve.dependence.blocks.sizes) < _ENOUGH_SCRAPES
    )


@compiled
def _compared(table: Floats, last: Floats, levels: Floats) -> tuple[float, Floats]:
    """The effect that a window shows beside the `last`, or NaN; and what to keep of it."""
    count, size, total, used = table[2, -1], len(levels), 0.0, 0
    if len(last) == 1 + 2 * size:
        shares = knots.shares_at(table, last[1 : 1 + size].copy())
        for at in range(size):
            before = last[1 + size + at]
            pooled = (shares[at] * count + before * last[0]) / (count + last[0])
            if 0 < pooled < 1:
                total += (shares[at] - before) ** 2 / (pooled * (1 - pooled) * (1 / count + 1 / last[0]))
                used += 1
    kept, quantiles = np.empty(1 + 2 * size), knots.quantiles(table, levels, 0.0)
    kept[0], shares = count, knots.shares_at(table, quantiles)
    for at in range(size):
        kept[1 + at], kept[1 + size + at] = quantiles[at], shares[at]
    return total / used if used else math.nan, kept
