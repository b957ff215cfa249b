"""One rule watching one series or pool: from verdicts on its windows to alerts that fire and resolve.

A look at an open window can only fire. Everything else waits for the window to close.
"""

from typing import Literal

from msgspec.structs import replace

from quantband.alerts.baseline.detector import BaselineDetector
from quantband.alerts.memory import Alert, Event, RuleMemory
from quantband.alerts.objective import ObjectiveDetector
from quantband.alerts.rules import AnyRule, BaselineRule, ObjectiveRule
from quantband.alerts.slo import SloDetector
from quantband.alerts.verdict import Detector, Verdict
from quantband.series.looks import Look
from quantband.series.windows import WindowCurve

_RECOVERED = 7.0
"""The log likelihood ratio that resolves an alert. One that still holds gets there once in about e⁷ tries."""


def kind_of(rule: AnyRule) -> Literal["slo", "baseline"]:
    return "baseline" if isinstance(rule, BaselineRule) else "slo"


def _detector(rule: AnyRule, memory: RuleMemory, stored_series: int) -> Detector:
    if isinstance(rule, BaselineRule):
        return BaselineDetector(rule, memory, stored_series)
    if isinstance(rule, ObjectiveRule):
        return ObjectiveDetector(rule, memory, stored_series)
    return SloDetector(rule, memory, stored_series)


class Watch:
    """Changes `memory` in place. Call `detector.save` before storing that."""

    def __init__(self, series: str, rule: AnyRule, memory: RuleMemory, stored_series: int) -> None:
        self.series, self.rule, self.memory = series, rule, memory
        self.detector = _detector(rule, memory, stored_series)

    def may_heed(self, look: Look) -> bool:
        """False for most looks at open windows, which spares working out their curves."""
        return look.closed or not (self.memory.alert or self.rule.hold or self.detector.is_calm(look.window))

    def take(self, window: WindowCurve, at: float, *, closed: bool) -> list[Event]:
        """Judge the next look that it `may_heed`."""
        alert = self.memory.alert
        verdict = self.detector.take(window) if closed else self.detector.judge(window)
        if alert is None:
            if verdict and verdict.breach and (closed or self._need_not_wait(verdict)):
                return self._begin(at, verdict)
            return []
        if window.end <= alert.began:
            return []
        if verdict and verdict.breach:
            self.memory.alert = alert = replace(alert, finding=verdict.finding())
        if alert.state == "firing":
            return self._while_firing(alert, window, verdict)
        if self._has_recovered(verdict, calm_windows=1):
            self._end()
            self.detector.cleared()
        elif verdict and verdict.breach and at - alert.began >= self.rule.hold:
            return self._fire(replace(alert, state="firing", since=at))
        return []

    def _need_not_wait(self, verdict: Verdict) -> bool:
        """Whether an open window's own band lies beyond the tolerance.

        One busy spell of a queue can be much of a part of a window. A baseline knows only whole windows, in
        which such a spell is diluted, while the band knows that it is one piece of evidence.
        """
        if not isinstance(self.rule, BaselineRule):
            return True
        found = verdict.finding()
        allowed = self.rule.slack(found.expected)
        if found.estimate > found.expected:
            return found.lower is not None and found.lower > found.expected + allowed
        return found.upper is not None and found.upper < found.expected - allowed

    def _begin(self, at: float, verdict: Verdict) -> list[Event]:
        rule = self.rule
        alert = Alert(
            rule.name, kind_of(rule), rule.severity, "pending", at, verdict.began, verdict.finding()
        )
        self.detector.alerted(verdict)
        if at - alert.began >= rule.hold:
            return self._fire(replace(alert, state="firing"))
        self.memory.alert = alert
        return []

    def _fire(self, alert: Alert) -> list[Event]:
        self.memory.alert, self.memory.calm, self.memory.recovery = alert, 0.0, 0.0
        return [Event(self.series, "firing", alert.since, "violation", alert)]

    def _while_firing(self, alert: Alert, window: WindowCurve, verdict: Verdict | None) -> list[Event]:
        reason: Literal["recovered", "new_normal"]
        # Were the window that fired to count, an alert could resolve at the time that it fired.
        if window.start >= alert.since and self._has_recovered(verdict, self.rule.clear_after):
            reason = "recovered"
            self.detector.cleared()
        elif not self.memory.calm and self.detector.adapt(window.end - alert.since):
            reason = "new_normal"
        else:
            return []
        self._end()
        last = replace(alert, finding=verdict.finding()) if verdict else alert
        return [Event(self.series, "resolved", window.end, reason, last)]

    def _has_recovered(self, verdict: Verdict | None, calm_windows: int) -> bool:
        """Count one more closed window. Enough must be calm in a row, and together they must be sure."""
        memory = self.memory
        # With no baseline left to compare with, nothing can keep the alert going.
        calm, recovery = (verdict.calm, verdict.recovery) if verdict else (1.0, _RECOVERED)
        memory.calm = memory.calm + calm if calm else 0.0
        memory.recovery = min(max(memory.recovery + recovery, 0.0), 2 * _RECOVERED)
        return memory.calm >= calm_windows - 1e-9 and memory.recovery >= _RECOVERED

    def _end(self) -> None:
        self.memory.alert, self.memory.calm, self.memory.recovery = None, 0.0, 0.0
