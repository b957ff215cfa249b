"""Which of a window's requests an objective counts as bad. Its alerts, budget and reports all ask here."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from quantband.alerts.rules import ObjectiveRule
from quantband.alerts.slo import beyond
from quantband.series.windows import WindowCurve
from quantband.stats.arrays import SMALLEST_P_VALUE
from quantband.stats.spells import band_of_counts


class BadShare(NamedTuple):
    """The requests of a stretch of time. Those of several add up, field by field."""

    requests: float = 0.0
    bad: float = 0.0
    weighted: float = 0.0
    """The requests, times how many slow ones are worth one that is independent of the others."""
    failed: float = 0.0
    """Those that are bad because they failed."""
    scatter: float = 0.0
    """The variance of `failed`."""

    @property
    def estimate(self) -> float:
        return self.bad / self.requests if self.requests else 0.0

    @property
    def effect(self) -> float:
        """How many bad requests are worth one independent one."""
        of_slow = self.weighted / self.requests if self.requests else 1.0
        if not self.failed:
            return of_slow
        return ((self.bad - self.failed) * of_slow + max(self.scatter, self.failed)) / self.bad

    def band(self, alpha: float = 0.05) -> tuple[float, float]:
        return band_of_counts(*self._independent(), alpha)

    def p_value(self, share: float) -> float:
        """Against the true share being no more than this."""
        if self.estimate <= share:
            return 1.0
        bad, good = self._independent()
        return max(float(betainc(bad, good + 1, share)), SMALLEST_P_VALUE)

    def _independent(self) -> tuple[float, float]:
        return self.bad / self.effect, max(self.requests - self.bad, 0.0) / self.effect


class Part(NamedTuple):
    """Some of a window's requests, all from [start, end)."""

    start: float
    end: float
    share: BadShare
    is_exact: bool


def added(shares: Iterable[BadShare]) -> BadShare:
    return BadShare(*map(math.fsum, zip(*shares, strict=True)))


def bad_share(rule: ObjectiveRule, window: WindowCurve) -> BadShare:
    return added(part.share for part in parts_of(rule, window))


def parts_of(rule: ObjectiveRule, window: WindowCurve) -> list[Part]:
    """One for each of its tallies at the rule's limit, and one for the requests that those lack."""
    curve, traffic = window.curve, window.traffic
    each = window.requests / window.count
    effect = each * float(curve.dependence.at(np.array(rule.levels), curve.count, curve.autocorrelation)[0])
    # A spell of failures is one event, however many requests it hits.
    spell = (
        max(traffic.scatter / traffic.failed, 1.0) * window.failures / traffic.failed
        if traffic.failed
        else 0.0
    )

    def share(requests: float, failed: float, slow: float, slow_failed: float) -> BadShare:
        if rule.failures == "bad":
            return BadShare(requests, slow - slow_failed + failed, effect * requests, failed, spell * failed)
        if rule.failures == "ignored":
            requests, slow = requests - failed, slow - slow_failed
        return BadShare(requests, slow, effect * requests)

    tallies = [own for own in traffic.tallies if own.limit == rule.limit]
    parts = [
        Part(max(own.start, window.start), min(own.end, window.end), share(*own.counts), True)
        for own in tallies
    ]
    requests = window.requests - sum(own.requests for own in tallies)
    if requests > 1e-9 * window.requests:
        failed = min(max(window.failures - sum(own.failed for own in tallies), 0.0), requests)
        over = 0.0
        if math.isfinite(rule.limit):
            over = float(beyond(curve, np.array([rule.limit]), "up")[0]) / curve.count
        # The curve is of the successes, if there are any, and the tallies have some of its slow ones.
        of_curve = window.requests - window.failures * traffic.has_successes
        known = sum(own.slow - own.slow_failed * traffic.has_successes for own in tallies)
        slow = min(max(over * of_curve - known, 0.0), requests - failed * traffic.has_successes)
        slow_failed = over * failed if traffic.has_successes else slow
        slow += slow_failed * traffic.has_successes
        is_exact = not math.isfinite(rule.limit) or (
            not traffic.has_successes and rule.failures != "by_duration"
        )
        parts.append(Part(window.start, window.end, share(requests, failed, slow, slow_failed), is_exact))
    return parts
