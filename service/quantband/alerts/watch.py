"""Rules watching a series or a pool: from verdicts on its windows to alerts that fire and resolve.

A look at an open window can only fire. Everything else waits for the window to close.
"""

import math
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from itertools import compress
from typing import Literal

from msgspec.structs import replace

from quantband.alerts.detectors import detector_of
from quantband.alerts.memory import GONE_AFTER, Alert, Event, Memory, Quiet, Reason, Wake
from quantband.alerts.rules import Rule, Rules
from quantband.alerts.verdict import Verdict, in_unit_of
from quantband.series.state import Look
from quantband.series.windows import WindowCurve

_RECOVERED = 7.0
"""The log likelihood ratio that resolves an alert. One that still holds gets there once in about e⁷ tries."""
_LISTENED_FOR = 3600.0
"""After a break in listening, nothing is taken as gone for so long."""

Listener = Callable[[float], Quiet]
"""Gives the quiet around a time, to a backtest, which takes itself to have listened throughout."""


def judge_looks(
    series: str,
    rules: Rules,
    memory: Memory,
    looks: Sequence[Look],
    stored_series: int,
    listener: Listener | None = None,
) -> list[Event]:
    """Take at least one look, in order, into `memory`. Returns what fired and resolved."""
    memory.stored_series = stored_series
    watches, events = _watches(series, rules, memory, looks[0].at)
    concerns = [watch.concerns(looks) for watch in watches]
    for look in looks:
        if listener:
            events += _hear(watches, listener(look.window.start))
        if concerned := list(compress(watches, map(next, concerns))):
            window = look.as_it_stood().snapshot()
            for watch in concerned:
                events += watch.take(window, look.at, closed=look.closed)
    _save(watches, memory)
    return events


def judge_quiet(series: str, rules: Rules, memory: Memory, quiet: Quiet) -> list[Event]:
    """Take the absence of values into `memory`, which is then not due before `quiet.until`."""
    watches, events = _watches(series, rules, memory, quiet.newest)
    events += _hear(watches, quiet)
    _save(watches, memory, quiet.since + _LISTENED_FOR)
    return events


def judge_gone(series: str, rules: Rules, memory: Memory, at: float) -> list[Event]:
    """End all the alerts of a series or a pool that will send no more."""
    watches, events = _watches(series, rules, memory, at)
    events += [event for watch in watches for event in watch.end_as_gone(at)]
    _save(watches, memory)
    return events


def _watches(series: str, rules: Rules, memory: Memory, at: float) -> tuple[list["Watch"], list[Event]]:
    watches = [Watch(series, rule, memory) for rule in rules]
    return watches, retire(series, memory, at, {w.rule.name for w in watches if w.memory.alert})


def _hear(watches: Sequence["Watch"], quiet: Quiet) -> list[Event]:
    gone_at = max(quiet.newest + GONE_AFTER, quiet.since + _LISTENED_FOR)
    if quiet.until < gone_at:
        return [event for watch in watches for event in watch.hear(quiet)]
    quiet = quiet._replace(until=gone_at)
    return [event for watch in watches for event in (*watch.hear(quiet), *watch.end_as_gone(gone_at))]


def _save(watches: Sequence["Watch"], memory: Memory, not_gone_before: float = -math.inf) -> None:
    memory.rules, memory.wakes = {}, [wake for watch in watches if (wake := watch.detector.wake())]
    if any(watch.memory.alert for watch in watches):
        memory.wakes.append(Wake(GONE_AFTER, not_gone_before))
    for watch in watches:
        watch.detector.save()
        memory.write(watch.rule.name, watch.memory)


def ended(series: str, alerts: Iterable[Alert], at: float, reason: Reason) -> list[Event]:
    """The events of alerts that end with no window to end them. A pending one has none."""
    firing = (alert for alert in alerts if alert.state == "firing")
    return [Event(series, "resolved", max(at, own.since + 1e-3), reason, own) for own in firing]


def retire(series: str, memory: Memory, at: float, going_on: Container[str] = ()) -> list[Event]:
    """Resolve the alerts of rules that are gone or changed, which nothing else ever would."""
    return ended(series, (own for own in memory.alerts if own.rule not in going_on), at, "rule_changed")


class Watch:
    """One rule's part."""

    def __init__(self, series: str, rule: Rule, memory: Memory) -> None:
        self.series, self.rule, self.detector = series, rule, detector_of(rule, memory)
        self.memory = self.detector.memory

    def concerns(self, looks: Sequence[Look]) -> Iterator[bool]:
        """For each look in its turn, whether it needs `take`. Most do not, which spares their curves."""
        rule, detector, memory = self.rule, self.detector, self.memory
        are_seen = [
            (look.closed or not rule.hold)
            and (look.for_rules is None or rule.name in look.for_rules)
            and detector.can_judge(look.window)
            for look in looks
        ]
        seen, at, calm_before = list(compress(looks, are_seen)), 0, 0
        for is_seen in are_seen:
            if is_seen and at >= calm_before and not memory.alert:
                calm_before = at + detector.take_calm(seen, at)
            yield is_seen and at >= calm_before and (seen[at].closed or not memory.alert)
            at += is_seen

    def take(self, window: WindowCurve, at: float, *, closed: bool) -> list[Event]:
        """Judge the next look that `concerns` it."""
        alert = self.memory.alert
        verdict = self.detector.take(window) if closed else self.detector.judge(window)
        if alert is None:
            if verdict and verdict.breach and (closed or self.detector.is_decisive(window, verdict)):
                return self._begin(at, verdict)
            return []
        if window.end <= alert.began:
            return []
        if verdict and verdict.breach:
            self.memory.alert = alert = replace(alert, finding=in_unit_of(self.rule, verdict.finding()))
        if alert.state == "firing":
            return self._while_firing(alert, window, verdict)
        if self._has_recovered(verdict, calm_windows=1):
            self._end()
            self.detector.cleared()
        elif verdict and verdict.breach and at - alert.began >= self.rule.hold:
            return self._fire(replace(alert, state="firing", since=at))
        return []

    def hear(self, quiet: Quiet) -> list[Event]:
        """Judge a time with no values, in which an alert can become pending, and then fire."""
        events, wake = list[Event](), self.detector.wake()
        if wake and wake.due(quiet.newest) <= quiet.until:
            while not events and (found := self.detector.hear(quiet)):
                (at, verdict), alert = found, self.memory.alert
                events = (
                    self._fire(replace(alert, state="firing", since=at))
                    if alert
                    else self._begin(at, verdict)
                )
        return events

    def end_as_gone(self, at: float) -> list[Event]:
        alert = self.memory.alert
        self.detector.gone()
        self._end()
        return ended(self.series, [alert] if alert else [], at, "gone")

    def _begin(self, at: float, verdict: Verdict) -> list[Event]:
        rule = self.rule
        alert = Alert(
            rule.name,
            rule.kind,
            rule.severity,
            "pending",
            at,
            verdict.began,
            in_unit_of(self.rule, verdict.finding()),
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
        last = replace(alert, finding=in_unit_of(self.rule, verdict.finding())) if verdict else alert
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
