"""Rules watching a series or a pool: from verdicts on its windows to alerts that fire and resolve.

A look at an open window can only fire. Everything else waits for the window to close.
"""

from collections.abc import Container, Iterator, Sequence
from typing import Literal

from msgspec.structs import replace

from quantband.alerts.detectors import detector_of
from quantband.alerts.memory import Alert, Event, Memory
from quantband.alerts.rules import Rule, Rules
from quantband.alerts.verdict import Verdict
from quantband.series.state import Look
from quantband.series.windows import WindowCurve

_RECOVERED = 7.0
"""The log likelihood ratio that resolves an alert. One that still holds gets there once in about e⁷ tries."""


def judge_looks(
    series: str, rules: Rules, memory: Memory, looks: Sequence[Look], stored_series: int
) -> list[Event]:
    """Take at least one look, in order, into `memory`. Returns what fired and resolved."""
    memory.stored_series = stored_series
    watches = [Watch(series, rule, memory) for rule in rules]
    events = list(retire(series, memory, looks[0].at, {w.rule.name for w in watches if w.memory.alert}))
    for look in looks:
        if concerned := [watch for watch in watches if watch.needs_evaluation(look)]:
            window = look.window.snapshot()
            for watch in concerned:
                events += watch.take(window, look.at, closed=look.closed)
    memory.rules = {}
    for watch in watches:
        watch.detector.save()
        memory.write(watch.rule.name, watch.memory)
    return events


def retire(series: str, memory: Memory, at: float, going_on: Container[str] = ()) -> Iterator[Event]:
    """Resolve the alerts of rules that are gone or changed, which nothing else ever would."""
    for alert in memory.alerts:
        if alert.state == "firing" and alert.rule not in going_on:
            yield Event(series, "resolved", max(at, alert.since + 1e-3), "rule_changed", alert)


class Watch:
    """One rule's part."""

    def __init__(self, series: str, rule: Rule, memory: Memory) -> None:
        self.series, self.rule, self.detector = series, rule, detector_of(rule, memory)
        self.memory = self.detector.memory

    def needs_evaluation(self, look: Look) -> bool:
        """False for most looks at open windows, which spares working out their curves."""
        is_for_it = look.for_rules is None or self.rule.name in look.for_rules
        if not (is_for_it and self.detector.can_judge(look.window)):
            return False
        return look.closed or not (self.memory.alert or self.rule.hold or self.detector.is_calm(look.window))

    def take(self, window: WindowCurve, at: float, *, closed: bool) -> list[Event]:
        """Judge the next look that `needs_evaluation`."""
        alert = self.memory.alert
        verdict = self.detector.take(window) if closed else self.detector.judge(window)
        if alert is None:
            if verdict and verdict.breach and (closed or self.detector.is_decisive(verdict)):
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

    def _begin(self, at: float, verdict: Verdict) -> list[Event]:
        rule = self.rule
        alert = Alert(rule.name, rule.kind, rule.severity, "pending", at, verdict.began, verdict.finding())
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
