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
from quantband.spelling.quantities import level_name, with_unit
from quantband.spelling.units import unit_in_name

_IN_SUMMARY = ("note_leads", "unit")


def summary(alert: Alert, series: str = "") -> str:
    """A few words for whoever is paged, which begin with the numbers that made it fire."""
    found = alert.finding
    members = f"Worst members: {', '.join(found.members)}." if found.members else ""
    more = " ".join(filter(None, [found.note, members]))
    if found.level is None or found.note_leads:
        return more
    return ". ".join(filter(None, [_figures(alert, found.level, series), more]))


def _figures(alert: Alert, level: float, series: str) -> str:
    found, against = alert.finding, "a limit" if alert.kind == "slo" else "a baseline"
    unit = found.unit or unit_in_name(series)
    return (
        f"{level_name(level)} is {with_unit(found.estimate, unit)} "
        f"(95% band {_band(found.lower, found.upper)}) "
        f"against {against} of {with_unit(found.expected, unit)}; p = {found.p_value:.2g} "
        f"from {found.count:,} value{'s' * (found.count != 1)}"
    )


def _band(lower: float | None, upper: float | None) -> str:
    if lower is None:
        return "not bounded yet" if upper is None else f"at most {with_unit(upper, None)}"
    least = with_unit(lower, None)
    return f"at least {least}" if upper is None else f"{least} to {with_unit(upper, None)}"


def alert_body(series: str, alert: Alert) -> dict[str, Any]:
    return {
        "series": series,
        "rule": alert.rule,
        "state": alert.state,
        "since": iso_time(alert.since),
        "kind": alert.kind,
        "severity": alert.severity,
        "summary": summary(alert, series),
        **{key: own for key, own in msgspec.structs.asdict(alert.finding).items() if key not in _IN_SUMMARY},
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
            tests.append(body | dict(details) | ({"assumed_unit": "ms"} if rule.assumes_unit else {}))
    return tests


def _expectation_body(band: Expectation) -> list[dict[str, float | None]]:
    return [
        {"level": level, "value": finite(value), "lower": finite(lower), "upper": finite(upper)}
        for level, value, lower, upper in zip(band.levels, band.expected, band.lower, band.upper, strict=True)
    ]
