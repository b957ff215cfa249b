"""Whether the share of requests that fail rose. This is our addition to the paper."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from quantband.stats.arrays import SMALLEST_P_VALUE, Flags
from quantband.stats.inference.student import welch


@dataclass(slots=True)
class Failures:
    """The outcomes of one run's requests.

    >>> failures = Failures()
    >>> failures.update(np.array([False, True, True])), failures.update(np.array([True, False]))
    (None, None)
    >>> failures.share, failures.squared_spells
    (0.6, 9)
    """

    total: int = 0
    failed: int = 0
    squared_spells: int = 0
    """The sum of the squared lengths of the unbroken spells of failures."""
    _spell: int = 0

    @property
    def share(self) -> float:
        return self.failed / self.total if self.total else 0.0

    def update(self, failed: Flags) -> None:
        """Take the next requests, in order."""
        successes = np.flatnonzero(~failed)
        spells = np.diff(successes, prepend=-1 - self._spell, append=len(failed)) - 1
        self.squared_spells += int((spells**2).sum()) - self._spell**2
        self._spell = int(spells[-1])
        self.total += len(failed)
        self.failed += len(failed) - len(successes)


def together(parts: Sequence[Failures]) -> Failures:
    return Failures(
        sum(part.total for part in parts),
        sum(part.failed for part in parts),
        sum(part.squared_spells for part in parts),
    )


def rise_in_requests(a: Failures, b: Failures) -> float:
    """The p-value of Fisher's test that b's share is higher, with the counts deflated by a's clumps.

    Those of b are no guide to what is usual: one long outage would pass as a single unlucky event.
    """
    from scipy.stats import hypergeom  # slow to load, and `analyze` only counts

    independent = (1 + a.share) / (1 - a.share) if a.share < 1 else np.inf
    effect = max(a.squared_spells / max(a.failed, 1) / independent, 1.0)
    # A few spells say little of how long the next will be.
    effect += (effect - 1) * 2 * np.sqrt(effect / max(a.failed, 1))
    effect = min(effect, max(a.failed, 1))
    a_failed, a_fine, b_failed, b_fine = (
        round(count / effect) for side in (a, b) for count in (side.failed, side.total - side.failed)
    )
    if not b_failed:
        return 1.0
    total = a_failed + a_fine + b_failed + b_fine
    chance = hypergeom.sf(b_failed - 1, total, a_failed + b_failed, b_failed + b_fine)
    return float(np.clip(chance, SMALLEST_P_VALUE, 1.0))


def rise_in_runs(a: Sequence[Failures], b: Sequence[Failures]) -> float:
    """The p-value of Welch's test on each run's log odds of failure. One side must have several runs."""
    tables, least = [], []
    # Adding the same small share to every run keeps runs with no failures equal, whatever their lengths.
    nudge = 0.5 / float(np.mean([run.total for run in (*a, *b)]))
    for runs in (a, b):
        shares, sizes = np.array([[run.share, run.total] for run in runs]).T[:, :, None]
        tables.append(np.log((shares + nudge) / (1 - shares + nudge)))
        least.append((1 / (sizes * (shares + 2 * nudge) * (1 - shares + 2 * nudge))).mean(axis=0))
    chance = welch(tables[0], tables[1], least[0], least[1]).chance_above(0.0, 1)
    return max(float(chance[0]), SMALLEST_P_VALUE)
