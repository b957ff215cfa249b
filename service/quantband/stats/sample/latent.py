"""The scale that the recursion runs on, where any data looks roughly standard normal.

Quantiles commute with an increasing map, so one set of step constants serves every unit and shape.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from quantband.stats.arrays import Floats
from quantband.stats.jit import compiled

_KNOT_LEVELS = np.array([0.01, 0.025, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.975, 0.99])
_TINY = float(np.finfo(np.float64).tiny)
_HUGE = float(np.finfo(np.float64).max)


@dataclass(frozen=True, slots=True, eq=False)
class LatentScale:
    """An increasing map from values to scores: linear between `knots`, logarithmic beyond them.

    The knots are a quarter of the values that they stand for, so that no difference overflows.
    """

    knots: Floats
    scores: Floats
    below: float
    above: float
    """The distances past the first and the last knot at which the map turns from linear to logarithmic."""

    @classmethod
    def fit(cls, pilot: Floats) -> "LatentScale":
        """Map the quantiles of a sorted pilot to the normal scores of their mid-ranks."""
        knots, shares = _knots(pilot)
        scores = ndtri(shares)
        if len(knots) == 1:
            unit = abs(float(knots[0])) or 0.25
            return cls(knots, scores, unit, unit)
        x, z = knots.tolist(), scores.tolist()
        below, above = (min(max((x[j + 1] - x[j]) / (z[j + 1] - z[j]), _TINY), _HUGE) for j in (0, -2))
        return cls(knots, scores, below, above)

    def to_scores(self, values: Floats) -> Floats:
        scores = np.divide(values, 4, order="C")
        _map_to_scores(scores.reshape(-1), self.knots, self.scores, self.below, self.above)
        return scores

    def to_values(self, scores: Floats) -> Floats:
        """The inverse of `to_scores`; ±inf where that overflows."""
        values = np.array(scores, np.float64, order="C")
        _map_to_values(values.reshape(-1), self.knots, self.scores, self.below, self.above)
        return values


@compiled
def _knots(pilot: Floats) -> tuple[Floats, Floats]:
    """The knots, and the mid-rank of each as a share."""
    knots, shares, found, before = np.empty(len(_KNOT_LEVELS)), np.empty(len(_KNOT_LEVELS)), 0, -math.inf
    for level in _KNOT_LEVELS:
        knot, ranks = pilot[int(level * len(pilot))] / 4, 0
        for at in range(len(pilot)):
            ranks += (pilot[at] / 4 < knot) + (pilot[at] / 4 <= knot)
        knots[found], shares[found] = knot, ranks / (2 * len(pilot))
        # Knots too close for a finite slope between them count as one.
        found, before = found + (knot - before > 1e-300), knot
    return knots[:found], shares[:found]


@compiled
def _map_to_values(points: Floats, knots: Floats, scores: Floats, below: float, above: float) -> None:
    """From scores, in place."""
    for i, point in enumerate(points):
        if point <= scores[0]:
            points[i] = 4 * (knots[0] - math.expm1(scores[0] - point) * below)
        elif point >= scores[-1]:
            points[i] = 4 * (knots[-1] + math.expm1(point - scores[-1]) * above)
        else:
            j = 0
            while scores[j + 1] <= point:
                j += 1
            points[i] = 4 * (
                knots[j] + (knots[j + 1] - knots[j]) * ((point - scores[j]) / (scores[j + 1] - scores[j]))
            )


@compiled
def _map_to_scores(values: Floats, knots: Floats, scores: Floats, below: float, above: float) -> None:
    for i, x in enumerate(values):
        if x <= knots[0]:
            values[i] = scores[0] - math.log1p(min((knots[0] - x) / below, _HUGE))
        elif x >= knots[-1]:
            values[i] = scores[-1] + math.log1p(min((x - knots[-1]) / above, _HUGE))
        else:
            # Counting has no branch to mispredict, which beats a search among so few knots.
            j = 0
            for knot in range(1, len(knots)):
                j += knots[knot] <= x
            values[i] = scores[j] + (scores[j + 1] - scores[j]) * ((x - knots[j]) / (knots[j + 1] - knots[j]))
