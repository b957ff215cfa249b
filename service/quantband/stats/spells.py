"""The share of requests that fail, where failures come in spells. This is our addition to the paper.

A count of failures varies `effect` times as much as one of independent ones would. That is estimated from how
the parts of a sample differ, and taken to be large until enough failures have shown otherwise.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import betaincinv, gammaln, rel_entr

from quantband.stats.arrays import Floats

_PRIOR_FAILURES, _PRIOR_EFFECT = 5.0, 10.0
FAILURE_TOLERANCE = 0.001
"""The rise in a failed share that does not count; or, if it is larger, that of `_ODDS` times the odds."""
_ODDS = 1.25
_FEWEST_IN_OUTAGE = 10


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

    def effect_from(self, prior: float) -> float:
        """The estimate, drawn toward a `prior` one while there are few failures."""
        scatter = max(self.within, self.between) + _PRIOR_FAILURES * prior
        return max(scatter / (self.independent + _PRIOR_FAILURES), 1.0)

    @property
    def effect(self) -> float:
        return self.effect_from(_PRIOR_EFFECT)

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
    return band_of_counts(share * worth, (1 - share) * worth, alpha)


def band_of_counts(bad: float, good: float, alpha: float) -> tuple[float, float]:
    """`share_band`, given what the bad and the good requests are worth."""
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


def odds_times(share: Floats | float, factors: Floats | float) -> Floats:
    return np.asarray(factors * share / (1 + (factors - 1) * share))


class Outcomes(NamedTuple):
    """One side's requests. They are counted in values, which are the evidence."""

    share: float
    size: float
    scatter: Scatter = Scatter()


class Rise(NamedTuple):
    verdict: Literal["more", "no_more", "unsure"]
    """Whether the new side's share is surely over the old one's by more than the tolerance, or surely not."""
    is_suspect: bool
    """Whether it is over that and notably higher, surely or not. Nothing good may then be said of it."""
    score: float
    """The standard errors by which it is over."""


def compare_shares(
    old: Outcomes, new: Outcomes, critical: float, tolerance: float = FAILURE_TOLERANCE
) -> Rise:
    """A likelihood ratio test, in which both sides count for as little as the old side's spells make them.

    Those of the new side are no guide to what is usual: one long outage would pass as a single unlucky spell.

    >>> [compare_shares(Outcomes(0.01, 1e5), Outcomes(own, 1e5), 3).verdict for own in (0, 0.012, 0.05)]
    ['no_more', 'unsure', 'more']
    """
    # The likeliest pair of shares that differ by just the tolerance.
    usual = np.append(1 / (1 + np.exp(np.linspace(-20, 20, 2001))), old.share)
    deviance = _deviance(old, usual) + _deviance(new, _allowed(usual, tolerance))
    is_over = bool(new.share > _allowed(old.share, tolerance))
    score = math.sqrt(max(deviance.min(), 0) / old.scatter.cautious_effect) * (1 if is_over else -1)
    # However long spells are, the chance that every request fails is at most that of the first one failing.
    if is_over and new.share >= 1 and new.size >= _FEWEST_IN_OUTAGE and old.share < 0.5:
        return Rise("more", True, max(score, critical))
    if abs(score) > critical:
        return Rise("more" if is_over else "no_more", is_over, score)
    share = (old.share * old.size + new.share * new.size) / (old.size + new.size)
    # An outage on the old side makes spells look so long that nothing would be notable.
    variance = min(old.scatter.effect, _PRIOR_EFFECT) * share * (1 - share) * (1 / old.size + 1 / new.size)
    is_notable = (new.share - old.share) ** 2 > variance or new.share > 2 * old.share + 10 * tolerance
    return Rise("unsure", is_over and is_notable, score)


def _allowed(share: Floats | float, tolerance: float) -> Floats:
    return np.minimum(np.maximum(odds_times(share, _ODDS), share + tolerance), 1.0)


def _deviance(side: Outcomes, shares: Floats) -> Floats:
    each = rel_entr(side.share, shares) + rel_entr(1 - side.share, 1 - shares)
    return np.asarray(2 * side.size * each, np.float64)
