"""The evidence that more requests fail than is usual, added up over time.

For each of a few larger shares, one CUSUM adds up the log likelihood ratios of the parts of each window, and
another those of whole windows, for senders whose timestamps are too coarse for that. No one spell may decide:
what a part, a window or a few requests can add is capped, which only makes a false alert less likely.
"""

import math
from collections.abc import Sequence
from functools import partial

import msgspec
import numpy as np

from quantband.alerts.detector import Detector
from quantband.alerts.memory import RuleMemory
from quantband.alerts.rules import DAY, FailureRule
from quantband.alerts.verdict import Expectation, Finding, Verdict
from quantband.series.state import Look
from quantband.series.traffic import SLOTS
from quantband.series.windows import WindowCurve
from quantband.spelling.durations import format_duration
from quantband.stats.arrays import SMALLEST_P_VALUE, Floats
from quantband.stats.sample.curve import Curve
from quantband.stats.spells import Scatter, log_ratio, odds_times, share_band

_TILTS = np.array([2.0, 4.0, 16.0, 128.0])
"""The odds ratios that the sums look for, over the highest share that does not matter."""
_SLOT_CAP, _WINDOW_CAP = 1 / 13, 0.6
"""The share of the evidence for an alert that a part of a window can give, and a whole one."""
_FEWEST_REQUESTS, _FEWEST_SPELLS = 120, 6
"""An alert rests on at least so many requests, and on as many as would fill so many of the usual spells."""
_PRIOR_EFFECT = 4.0
"""Less than a band assumes, since the caps guard against the spells that a young series has not shown."""


def evidence_in(windows: Sequence[WindowCurve]) -> float:
    """How many evenly sampled requests would pin the failed share as well as these windows' values do."""
    if not any(own.traffic.unsent or own.traffic.failed_unsent for own in windows):
        return sum(own.count for own in windows)
    requests, share = sum(own.requests for own in windows), sum(own.failures for own in windows)
    share /= requests
    # The sums of the squared weights, on which a weighted share's variance rests.
    failed = sum(own.failures**2 / own.traffic.failed for own in windows if own.traffic.failed)
    good = sum(
        (own.requests - own.failures) ** 2 / own.curve.count * _unevenness(own.curve)
        for own in windows
        if own.traffic.has_successes
    )
    seen = (1 - share) / share * failed + share / (1 - share) * good if 0 < share < 1 else 0.0
    # A heavy failure may be due where none has been seen, so Kish's count is the most.
    return requests**2 / max(seen, failed + good)


def _unevenness(curve: Curve) -> float:
    return 1.0 if curve.dependence.weighting is None else float(curve.dependence.weighting.min())


class WindowTotals(msgspec.Struct, frozen=True, array_like=True):
    """Some windows' requests."""

    start: float = math.inf
    windows: int = 0
    count: float = 0.0
    failed: float = 0.0
    scatter: Scatter = Scatter()

    def plus(self, later: "WindowTotals", weight: float = 1.0) -> "WindowTotals":
        count, failed = weight * self.count + later.count, weight * self.failed + later.failed
        scatter = self.scatter.plus(later.scatter, weight)
        return WindowTotals(
            min(self.start, later.start), self.windows + later.windows, count, failed, scatter
        )

    @property
    def share(self) -> float:
        return self.failed / self.count if self.count else 0.0


class FailureMemory(RuleMemory):
    usual: WindowTotals = WindowTotals()
    """Of the healthy windows. Those of a day ago count for 1/e."""
    doubted: WindowTotals = WindowTotals()
    """The windows that the sums rest on. They join the usual ones if nothing comes of it."""
    sums: tuple[float, ...] = ()
    was_failing: bool = False
    """Whether the last window ended in failures, which may be a spell that goes on."""


class FailureDetector(Detector[FailureRule, FailureMemory]):
    def is_calm(self, look: Look) -> bool:
        return not look.window.traffic.failed

    def judge(self, window: WindowCurve) -> Verdict | None:
        """A series that has never had a failure may not know of them, and shows no test."""
        memory = self.memory
        if memory.usual.windows < self.rule.min_windows:
            return None
        return (
            self._weigh(window)[0] if window.traffic.failed or memory.usual.failed or memory.alert else None
        )

    def take(self, window: WindowCurve) -> Verdict | None:
        memory, verdict = self.memory, None
        if memory.usual.windows >= self.rule.min_windows and (
            window.traffic.failed or memory.sums or memory.alert
        ):
            verdict, sums = self._weigh(window)
            memory.sums = tuple(sums.ravel().tolist()) if sums.any() else ()
        memory.was_failing = any(window.traffic.slots[-1:])
        if not (memory.alert or (verdict and verdict.breach)):
            memory.doubted = memory.doubted.plus(self._tally(window))
            if max(memory.sums, default=0) < 1:
                fading = math.exp(-(window.end - memory.doubted.start) / DAY)
                memory.usual, memory.doubted = memory.usual.plus(memory.doubted, fading), WindowTotals()
        return verdict

    def alerted(self, verdict: Verdict) -> None:
        self.memory.doubted = WindowTotals()

    def cleared(self) -> None:
        self.memory.sums = ()

    def save(self) -> None:
        """It works on its memory itself."""

    def _tally(self, window: WindowCurve) -> WindowTotals:
        """In values, which are the evidence, at the share that the requests have."""
        count, usual = evidence_in([window]), self.memory.usual
        failed = count * window.failures / window.requests
        if not (failed or usual.failed):
            return WindowTotals(window.start, 1, count)
        between = (failed - count * usual.share) ** 2 if usual.count else 0.0
        scatter = Scatter(
            failed * (1 - usual.plus(WindowTotals(count=count, failed=failed)).share),
            window.traffic.scatter * (failed / max(window.traffic.failed, 1)),
            between,
        )
        return WindowTotals(window.start, 1, count, failed, scatter)

    def _allowed(self) -> float:
        """The highest share that does not matter, given how well the usual one is known."""
        usual, rule = self.memory.usual, self.rule
        known = share_band(usual.share, usual.count / usual.scatter.effect_from(_PRIOR_EFFECT), 0.5)[1]
        return min(
            max(float(odds_times(usual.share, 1 + rule.tolerance)), usual.share + rule.min_change, known),
            0.999,
        )

    def _weigh(self, window: WindowCurve) -> tuple[Verdict, Floats]:
        """The verdict, and the sums with this window in them."""
        memory, own, allowed = self.memory, self._tally(window), self._allowed()
        effect, raised = memory.usual.scatter.effect_from(_PRIOR_EFFECT), odds_times(allowed, _TILTS)
        bar = math.log(
            2 * len(_TILTS) / self.rule.error_rate(window.end - window.start, 1, self.stored_series)
        )
        most = bar * own.count / max(_FEWEST_REQUESTS, _FEWEST_SPELLS * effect)
        slots = np.array(window.traffic.slots or [0] * SLOTS) * own.failed / max(window.traffic.failed, 1)
        # A spell that spans the edge of two windows counts in the first alone.
        fresh = own.failed - memory.was_failing * slots[np.cumprod(slots > 0) > 0].sum()
        whole = log_ratio(np.array([fresh]), allowed * own.count, raised * own.count, effect)
        before = np.reshape(memory.sums or [0.0] * 2 * len(_TILTS), (2, -1, 1))
        by_windows = np.maximum(before[0] + np.minimum(whole, min(most, _WINDOW_CAP * bar)), 0)
        steps = log_ratio(slots, allowed * own.count / SLOTS, raised * own.count / SLOTS, effect)
        walk = np.cumsum(np.minimum(steps, min(most / SLOTS, _SLOT_CAP * bar)), axis=1)
        by_slots = walk - np.minimum(np.minimum.accumulate(walk, axis=1), -before[1])
        evidence = float(max(by_windows.max(), by_slots.max())) if own.share > allowed else 0.0
        statistic = math.sqrt(2 * evidence)
        p_value = min(max(2 * len(_TILTS) * math.exp(-evidence), SMALLEST_P_VALUE), 1.0)
        tested = memory.doubted.plus(own)
        verdict = Verdict(
            breach=evidence > bar,
            began=tested.start,
            calm=float(own.share <= float(odds_times(allowed, _TILTS[0]))),
            recovery=self._recovery(own, allowed, effect),
            worst=0,
            statistic=statistic,
            p_value=p_value,
            expectation=partial(
                Expectation, (None,), np.array([memory.usual.share]), np.array([-np.inf]), np.array([allowed])
            ),
            finding=partial(self._finding, tested, window, statistic, p_value),
        )
        # Beside rare long spells, scattered failures look like many short ones. So a calm window only lowers.
        ceiling = bar if own.share > allowed else np.floor(before[:, :, 0]) / 2
        return verdict, np.minimum([by_windows[:, -1], by_slots[:, -1]], ceiling)

    def _recovery(self, own: WindowTotals, allowed: float, effect: float) -> float:
        """For the share being back, against being as high as the alert's, up to a point."""
        if (alert := self.memory.alert) is None:
            return 0.0
        low, high = odds_times(allowed, _TILTS[[0, -1]])
        raised = np.array([min(max(alert.finding.estimate, low), high) * own.count])
        return -float(log_ratio(np.array([own.failed]), allowed * own.count, raised, effect)[0, 0])

    def _finding(
        self, tested: WindowTotals, window: WindowCurve, statistic: float, p_value: float
    ) -> Finding:
        usual = self.memory.usual
        lower, upper = share_band(tested.share, tested.count / usual.scatter.cautious_effect)
        each = window.requests / evidence_in([window])
        note = (
            f"{'About ' * (each != 1)}{each * tested.failed:,.0f} of {each * tested.count:,.0f} "
            "requests failed within "
            f"{format_duration(window.end - tested.start)}, which is {percent(tested.share)} (95% band "
            f"{percent(lower)} to {percent(upper)}) against a usual {percent(usual.share)}; "
            f"p = {p_value:.2g}."
        )
        return Finding(
            None, tested.share, lower, upper, usual.share, statistic, p_value, round(tested.count), note
        )


def percent(share: float) -> str:
    """
    >>> percent(0.00214), percent(1.0)
    ('0.214%', '100%')
    """
    return f"{100 * share:.3g}%"
