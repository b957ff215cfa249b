"""Alerts, events and tests as JSON, in one form for the API, Alertmanager and Kafka."""

import hashlib
from typing import Any

import msgspec

from quantband.alerts.detectors import detector_of
from quantband.alerts.memory import Alert, Event, Memory
from quantband.alerts.rules import Rules
from quantband.alerts.verdict import Expectation
from quantband.series.report import finite, iso_time
from quantband.series.view import SeriesView
from quantband.series.windows import WindowCurve
from quantband.spelling.quantities import level_name


def summary(alert: Alert) -> str:
    """A few words for whoever is paged."""
    found = alert.finding
    if found.level is None:
        return f"{found.note} Worst members: {', '.join(found.members)}." if found.members else found.note
    against = "a limit" if alert.kind == "slo" else "a baseline"
    figures = (
        f"{level_name(found.level)} is {found.estimate:.4g} (95% band {_band(found.lower, found.upper)}) "
        f"against {against} of {found.expected:.4g}; p = {found.p_value:.2g} "
        f"from {found.count:,} value{'s' * (found.count != 1)}"
    )
    more = f"{found.note} Worst members: {', '.join(found.members)}.".strip() if found.members else found.note
    return f"{figures}. {more}" if more else figures


def _band(lower: float | None, upper: float | None) -> str:
    if lower is None:
        return "not bounded yet" if upper is None else f"at most {upper:.4g}"
    return f"at least {lower:.4g}" if upper is None else f"{lower:.4g} to {upper:.4g}"


def alert_body(series: str, alert: Alert) -> dict[str, Any]:
    return {
        "series": series,
        "rule": alert.rule,
        "state": alert.state,
        "since": iso_time(alert.since),
        "kind": alert.kind,
        "severity": alert.severity,
        "summary": summary(alert),
        **msgspec.structs.asdict(alert.finding),
    }


def event_body(event: Event) -> dict[str, Any]:
    """Its `id` is the same wherever and however often the event is worked out or delivered."""
    identity = msgspec.json.encode([event.series, event.alert.rule, event.state, event.at])
    return {
        "id": hashlib.blake2b(identity, digest_size=12).hexdigest(),
        **alert_body(event.series, event.alert),
        "state": event.state,
        "at": iso_time(event.at),
        "reason": event.reason,
    }


def current_tests(view: SeriesView, rules: Rules) -> list[dict[str, Any]]:
    """Each live rule's test of the `current` window. This only reads: it never fires an alert."""
    if not rules:
        return []
    # A stretch's earlier windows are in the rule's memory, so the two live ones stand in for the last.
    return tests_of(rules, Memory.from_bytes(view.state.alerts), view.reading("current", now=0).whole)


def tests_of(rules: Rules, memory: Memory, window: WindowCurve) -> list[dict[str, Any]]:
    tests = []
    for rule in rules:
        detector = detector_of(rule, memory)
        if detector.can_judge(window) and (verdict := detector.judge(window)):
            alert, details, expectation = detector.memory.alert, detector.details(), verdict.expectation()
            body = {
                "name": rule.name,
                "statistic": verdict.statistic,
                "p_value": verdict.p_value,
                "reject": verdict.breach,
                "kind": rule.kind,
                "level": expectation.levels[verdict.worst],
                "state": alert.state if alert else "new_normal" if "new_normal" in details else "ok",
                "expected": _expectation_body(expectation),
            }
            tests.append(body | dict(details))
    return tests


def _expectation_body(band: Expectation) -> list[dict[str, float | None]]:
    return [
        {"level": level, "value": finite(value), "lower": finite(lower), "upper": finite(upper)}
        for level, value, lower, upper in zip(band.levels, band.expected, band.lower, band.upper, strict=True)
    ]
