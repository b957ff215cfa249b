"""The share of requests that fail, where failures come in spells. This is our addition to the paper.

A count of failures varies `effect` times as much as one of independent ones would. That is estimated from how
the parts of a sample differ, and taken to be large until enough failures have shown otherwise.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, gammaln

from quantband.stats.arrays import Floats

_PRIOR_FAILURES, _PRIOR_EFFECT = 5.0, 10.0


class Scatter(NamedTuple):
    """Estimates of the variance of a count of failures. Those of disjoint samples add up."""

    independent: float = 0.0
    """What it would be with no spells."""
    within: float = 0.0
    """From how the parts of each window differ, which misses the spells that are longer."""
    between: float = 0.0
    """From how the windows differ."""

    @classmethod
    def of(cls, failed: Floats, counts: Floats, within: float) -> "Scatter":
        """From each window's failed values and all its values."""
        share, weights = failed.sum() / counts.sum(), counts / counts.sum()
        # The share is fitted to these windows, which hides a part of their scatter.
        seen = 1 - float(weights @ weights)
        between = float(((failed - share * counts) ** 2).sum()) / seen if seen > 1e-9 else 0.0
        return cls(float(failed.sum() * (1 - share)), within, between)

    def plus(self, other: "Scatter", weight: float = 1.0) -> "Scatter":
        return Scatter(*(weight * own + more for own, more in zip(self, other, strict=True)))

    @property
    def effect(self) -> float:
        prior = _PRIOR_FAILURES * _PRIOR_EFFECT
        return max((max(self.within, self.between) + prior) / (self.independent + _PRIOR_FAILURES), 1.0)

    @property
    def cautious_effect(self) -> float:
        """A few spells say little of how long the next will be."""
        effect = self.effect
        return effect + (effect - 1) * min(2 * math.sqrt(effect / max(self.independent, 1)), 2.0)


def share_band(share: float, worth: float, alpha: float = 0.05) -> tuple[float, float]:
    """Clopper and Pearson's interval, for a sample that is worth so many independent requests.

    >>> [round(edge, 3) for edge in share_band(0.1, 100)]
    [0.049, 0.176]
    """
    bad, good = share * worth, (1 - share) * worth
    lower = float(betaincinv(bad, good + 1, alpha / 2)) if bad > 0 else 0.0
    return lower, float(betaincinv(bad + 1, good, 1 - alpha / 2)) if good > 0 else 1.0


def log_ratio(failed: Floats, usual: float, raised: Floats, effect: float) -> Floats:
    """For counts of failures having the means `raised` and not `usual`: a row for each mean.

    The counts are negative binomial, so the first failure of a spell tells much and each further one little.
    """
    effect = max(effect, 1.01)
    low, high = usual / (effect - 1), raised[:, None] / (effect - 1)
    ratio: Floats = gammaln(failed + high) - gammaln(high) - gammaln(failed + low) + gammaln(low)
    return ratio - (high - low) * math.log(effect)


def odds_times(share: float, factors: Floats | float) -> Floats:
    return np.asarray(factors * share / (1 + (factors - 1) * share))
