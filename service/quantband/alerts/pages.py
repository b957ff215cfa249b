"""From firing alerts to pages: which of them make one, and its labels and annotations.

Both ways of delivery take their pages from here. Those of a default pool and of its members make one, which
always has the pool's name. So it begins with the first of them, ends with the last, and outlives every pod.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlencode

from quantband.alerts.memory import Alert, Event
from quantband.alerts.report import event_body, summary
from quantband.alerts.rules import Rule, RuleSet
from quantband.series.name import parse_name

OUR_LABELS = ("alertname", "series", "rule", "severity")
PLACEHOLDER = re.compile(r"\{\{\s*(?:(?:\$labels|\.Labels)\.(\w+)|(\$value|\.Value))\s*\}\}")
"""What we have of Prometheus' templates."""
_NAMED = 10


@dataclass(frozen=True, slots=True)
class Paging:
    public_url: str | None = None
    """Where a browser finds the dashboard, with no slash at the end."""
    each_series: bool = False
    """Whether members page by themselves, and not as their pool."""


@dataclass(frozen=True, slots=True)
class Page:
    series: str
    labels: dict[str, str]
    """Its identity. They do not depend on which of its alerts fire."""
    annotations: dict[str, str]
    finding: str
    """What `alert` says, and of which member if it is not the pool's own."""
    alert: Alert
    """The pool's own if that fires, and else the worst member's."""
    since: float
    members: list[str]
    """A pool's worst, and those with an alert of their own."""
    link: str

    @property
    def key(self) -> tuple[str, str]:
        return self.series, self.alert.rule


def pages_of(rules: RuleSet, paging: Paging, alerts: Iterable[tuple[str, Alert]]) -> list[Page]:
    """The pages that some alerts make. Each alert comes with the name of its series or pool."""
    pooling = {rule.name for rule in rules.rules if rule.watches_default_pools and not paging.each_series}
    groups = defaultdict(list)
    for series, alert in alerts:
        pool = (
            rules.roles.pool_of(series)
            if alert.rule in pooling and rules.roles.comes_and_goes(series)
            else None
        )
        groups[pool or series, alert.rule].append((series, alert))
    return [_page(name, _rule(rules, own[0][1]), paging, own) for (name, _), own in groups.items()]


def given_by_rule(rules: RuleSet, series: str, alert: Alert) -> dict[str, dict[str, str]]:
    """The `labels` and the `annotations` that its rule gives an alert."""
    rule = _rule(rules, alert)
    labels = _labels(series, rule) if rule.labels or rule.annotations else {}
    return {
        "labels": {name: labels[name] for name, _ in rule.labels if name in labels},
        "annotations": _filled(rule.annotations, labels, alert.finding.estimate),
    }


def routed_event_body(rules: RuleSet, event: Event) -> dict[str, Any]:
    """An event, with its rule's labels and annotations if there are any."""
    given = given_by_rule(rules, event.series, event.alert)
    return event_body(event) | {name: texts for name, texts in given.items() if texts}


def _rule(rules: RuleSet, alert: Alert) -> Rule:
    """An alert outlasts a rule that is removed, until its series is next judged."""
    found = next((rule for rule in rules.rules if rule.name == alert.rule), None)
    return found or Rule(name=alert.rule, severity=alert.severity)


def _page(name: str, rule: Rule, paging: Paging, alerts: list[tuple[str, Alert]]) -> Page:
    alerts = sorted(alerts, key=lambda own: (own[0] != name, -_departure(own[1]), own[0]))
    (first, alert), labels = alerts[0], _labels(name, rule)
    members = list(dict.fromkeys([*alert.finding.members, *(own for own, _ in alerts if own != name)]))
    more = f", and {len(members) - _NAMED:,} more" if len(members) > _NAMED else ""
    annotations = {"members": ", ".join(members[:_NAMED]) + more} if members else {}
    link = f"{paging.public_url}/#/series?{urlencode({'name': name})}" if paging.public_url else ""
    annotations |= {"dashboard_url": link} if link else {}
    annotations |= _filled(rule.annotations, labels, alert.finding.estimate)
    finding = summary(alert, name) if first == name else f"In {first}, {summary(alert, first)}"
    return Page(name, labels, annotations, finding, alert, min(own.since for _, own in alerts), members, link)


def _departure(alert: Alert) -> float:
    found = alert.finding
    return abs(found.estimate - found.expected) / (abs(found.expected) or 1.0)


def _labels(name: str, rule: Rule) -> dict[str, str]:
    """Ours, over the rule's, over those in the name. One whose name is taken gets `exported_` before it."""
    ours = dict(zip(OUR_LABELS, ("QuantbandViolation", name, rule.name, rule.severity), strict=True))
    labels = dict(ours)
    for key, value in sorted(parse_name(name)[1].items(), key=lambda pair: pair[0] != _valid(pair[0])):
        label = _valid(key)
        while label in labels:
            label = f"exported_{label}"
        labels[label] = value
    return {key: value for key, value in (labels | _filled(rule.labels, labels) | ours).items() if value}


def _valid(label: str) -> str:
    """As every Prometheus and Alertmanager takes it.

    >>> [_valid(label) for label in ("http.route", "5g", "__name__")]
    ['http_route', 'key_5g', 'key__name__']
    """
    label = re.sub(r"[^A-Za-z0-9_]", "_", label)
    return f"key_{label}" if label[:1].isdigit() else f"key{label}" if label.startswith("__") else label


def _filled(texts: Iterable[tuple[str, str]], labels: Mapping[str, str], value: float = 0) -> dict[str, str]:
    return {
        name: PLACEHOLDER.sub(lambda found: f"{value:.4g}" if found[2] else labels.get(found[1], ""), text)
        for name, text in texts
    }
