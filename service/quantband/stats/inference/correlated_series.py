"""How many independent series a set of correlated ones is worth.

Series with one seed share their multipliers, so if they were observed in step, their replicates
are correlated as their errors are (the paper's section 5). The paper takes the largest deviation of
each replicate. With a few dozen blocks, though, a thousand independent series look correlated by
chance, and a few hundred replicates say nothing of small p-values. So series are grouped where
their correlation is beyond chance, and each group gets one common factor at each level. By the
Gaussian correlation inequality, treating the groups as independent errs on the safe side.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from quantband.stats.arrays import Floats, Ints
from quantband.stats.sample.curve import Curve

_BEYOND_CHANCE = 4.0
"""In standard errors of a correlation."""
_STRONGEST = 0.99
_STEP = 0.1
"""Of the integral over the factor: the standard deviation that the strongest correlation leaves."""
_MOST_SERIES = 4096
"""Groups are sought among this many series at a time, which bounds the matrix of correlations."""


@dataclass(frozen=True, slots=True, eq=False)
class CorrelatedGroups:
    """Series that move together. The rest count as independent, which is Šidák's correction."""

    alone: int
    sizes: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    correlations: Floats = field(default_factory=lambda: np.empty(0))
    """The mean correlation of two members, by group and level."""

    @classmethod
    def find(cls, curves: Sequence[Curve]) -> "CorrelatedGroups":
        """Group curves on one grid by their replicates. Those not observed in step show no correlation."""
        # Any two trends are correlated block by block, whether or not their errors are.
        usable = [curve for curve in curves if curve.deviations is not None and not curve.drifting]
        sizes, correlations = [], []
        for first in range(0, len(usable), _MOST_SERIES):
            part = usable[first : first + _MOST_SERIES]
            scores = _unit_deviations(part)
            for members in _clusters(scores, part):
                size, own = len(members), scores[members].astype(np.float64)
                pairs = (own.sum(axis=0) ** 2).sum(axis=1) - (own**2).sum(axis=(0, 2))
                sizes.append(size)
                correlations.append(np.clip(pairs / (size * (size - 1)), 0, _STRONGEST))
        return cls(len(curves) - sum(sizes), np.array(sizes), np.array(correlations))

    def effective(self, critical: float, sides: int) -> float:
        """The number of independent series that would pass `critical` at a level as often as these."""
        single = sides * float(ndtr(-critical))
        if not len(self.sizes) or single >= 1:
            return float(self.alone + self.sizes.sum())
        reach = math.ceil((critical + 7) / _STEP)
        factor = np.arange(-reach, reach + 1) * _STEP
        common = np.sqrt(self.correlations)[..., None] * factor
        own = np.sqrt(1 - self.correlations)[..., None]
        each = ndtr((common - critical) / own)
        if sides == 2:
            each = each + each[..., ::-1]
        sizes = self.sizes[:, None]
        some = -np.expm1(sizes[..., None] * np.log1p(-np.minimum(each, 1 - 1e-15)))
        passing = some @ (np.exp(-(factor**2) / 2) * _STEP / math.sqrt(2 * math.pi))
        worth = np.log1p(-np.minimum(passing, 1 - 1e-12)) / math.log1p(-single)
        return self.alone + float(np.clip(worth, 1, sizes).mean(axis=1).sum())


def _unit_deviations(curves: Sequence[Curve]) -> NDArray[np.float32]:
    """By series, level and replicate, scaled so that a sum of products is a correlation; 0 where tied."""
    rows = [curve.deviations for curve in curves if curve.deviations is not None]
    # A replicate's multipliers do not depend on how many others there are.
    replicates = min(row.shape[1] for row in rows)
    scores = np.empty((len(rows), len(rows[0]), replicates), np.float32)
    for out, row in zip(scores, rows, strict=True):
        largest = np.abs(row[:, :replicates]).max(axis=1, keepdims=True)
        out[:] = row[:, :replicates] / np.where(largest > 0, largest, 1)
    scores -= scores.mean(axis=2, keepdims=True)
    lengths = np.linalg.norm(scores, axis=2, keepdims=True)
    scores /= np.where(lengths > 0, lengths, 1)
    return scores


def _clusters(scores: NDArray[np.float32], curves: Sequence[Curve]) -> list[Ints]:
    """Each is a series and all that are correlated with it, on average over the levels, beyond chance."""
    count, _, replicates = scores.shape
    levels = curves[0].levels
    odds = levels / (1 - levels)
    overlap = float((np.minimum.outer(odds, odds) / np.maximum.outer(odds, odds)).mean())
    noise = np.sqrt(overlap * (1 / np.array([curve.blocks for curve in curves]) + 1 / replicates))
    flat = scores.reshape(count, -1)
    linked = flat @ flat.T > len(levels) * _BEYOND_CHANCE * noise.astype(np.float32)
    linked &= linked.T.copy()
    free, clusters = np.ones(count, np.bool_), []
    for leader in np.argsort(-linked.sum(axis=1), kind="stable"):
        members = np.flatnonzero(linked[leader] & free)
        if free[leader] and len(members) > 1:
            clusters.append(members)
            free[members] = False
    return clusters
