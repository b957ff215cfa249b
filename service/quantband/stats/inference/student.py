"""Student's test between units, such as runs, pods or windows, whose spread is known from a few of them."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from quantband.stats.arrays import Floats


def student_margin(error: Floats, freedom: Floats | int, chance: Floats | float) -> Floats:
    """What an estimate is too high by with this chance. It is infinite where the chance is 0."""
    scores = -stdtrit(freedom, np.where(chance > 0, chance, 0.25))
    return np.where(chance > 0, scores * error, np.inf)


@dataclass(frozen=True, slots=True, eq=False)
class Contrast:
    """The difference of two sides' means at each level, with Student's error."""

    estimate: Floats
    error: Floats
    freedom: Floats

    def margin(self, chance: Floats) -> Floats:
        return student_margin(self.error, self.freedom, chance)

    def chance_above(self, null: Floats | float, sign: int) -> Floats:
        """The p-value for `sign` times the difference being above `null`."""
        with np.errstate(all="ignore"):
            excess = sign * self.estimate - null
            scores = np.where(self.error > 0, excess / self.error, np.where(excess > 0, np.inf, -np.inf))
        chances: Floats = np.nan_to_num(stdtr(self.freedom, -scores), nan=1.0)
        return chances


def welch(a: Floats, b: Floats, a_least: Floats, b_least: Floats) -> Contrast:
    """Compare two tables with a row for each unit, whose variances are taken to be at least those given.

    A side of one unit is taken to vary as the other does.
    """
    with np.errstate(all="ignore"):
        estimate = b.mean(axis=0) - a.mean(axis=0)
        if min(len(a), len(b)) == 1:
            many = max(a, b, key=len)
            spread = many.var(axis=0, ddof=1)
            variance = np.maximum(spread, a_least) / len(a) + np.maximum(spread, b_least) / len(b)
            return Contrast(estimate, np.sqrt(variance), np.full(len(estimate), len(many) - 1.0))
        first = np.maximum(a.var(axis=0, ddof=1), a_least) / len(a)
        second = np.maximum(b.var(axis=0, ddof=1), b_least) / len(b)
        share = np.nan_to_num(first / (first + second), nan=0.5)
        freedom = 1 / (share**2 / (len(a) - 1) + (1 - share) ** 2 / (len(b) - 1))
        return Contrast(estimate, np.sqrt(first + second), freedom)
