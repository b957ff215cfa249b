"""The truth about a series or a pool in one word, and its alerts as they stand now."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from quantband.alerts.memory import Alert
from quantband.alerts.pools import PoolKey
from quantband.alerts.report import alert_body, current_tests
from quantband.api.overview.fleet import Fleet, Raised
from quantband.query.rule_tests import PoolRules
from quantband.series.view import SeriesView
from quantband.stats.errors import UnreadableState
from quantband.stats.sample.curve import Curve

Body = dict[str, Any]
WORST_FIRST = (
    *("Unreadable", "Firing", "Pending", "Recovering", "Deviating"),
    *("New normal", "No alert", "Warming up", "OK", "Pooled", "Learning", "No rule", "Stale"),
)
_MOSTLY_BACK = 0.25


@dataclass(frozen=True, slots=True)
class Latest:
    """The newest values of a series or a pool, and each rule's test of them."""

    curve: Curve
    tests: list[Body]

    @classmethod
    def of_series(cls, fleet: Fleet, view: SeriesView) -> "Latest":
        rules = fleet.service.store.options.rules.matching(view.name)
        tests = view.remembered("tests", lambda: current_tests(view, rules))
        return cls(view.reading("current", fleet.now).curve, tests)

    @classmethod
    def of_members(cls, fleet: Fleet, rules: PoolRules, views: Sequence[SeriesView]) -> "Latest":
        """Of the current window of all or some of a pool's members, by the pool's rules."""
        window = fleet.current(views)
        return cls(window.curve, rules.tests(window))

    @classmethod
    def of_pool(cls, fleet: Fleet, key: PoolKey) -> "Latest | None":
        """Of the last window that its rules judged. None if it has none, or is stale, damaged or gone."""
        try:
            rules = fleet.rules_of([key]).get(key)
            if not rules or not rules.last or fleet.now >= rules.state.stale_at:
                return None
            return cls(rules.last.curve, rules.tests(rules.last))
        except UnreadableState:
            return None

    @property
    def baselines(self) -> list[Body]:
        return [test for test in self.tests if test["kind"] == "baseline"]


def alert_now(fleet: Fleet, raised: Raised, latest: Latest | None = None) -> Body:
    """An alert with its freshest evidence, and `word` for its state.

    While the newest values show the violation, the evidence is theirs, so it agrees with the numbers beside
    it. Otherwise it is that of the last window in violation, `past` is set, and `now` is the newest estimate.
    """
    alert, latest = raised.alert, latest or _latest(fleet, raised)
    body = alert_body(raised.name, alert) | context_of(fleet, raised.name, alert.rule, raised.pool)
    body |= {"pool": raised.is_pool, "past": True}
    word = "Stale" if raised.stale else alert.state.title()
    test = next((own for own in latest.tests if own["name"] == alert.rule), None) if latest else None
    if raised.stale or not latest or not test or alert.finding.level is None:
        return body | {"word": word}
    level = test["level"] if test["reject"] else alert.finding.level
    curve = latest.curve if level in latest.curve.levels else latest.curve.at([level])
    bands, at = curve.bands(), int(np.searchsorted(curve.levels, level))
    estimate = float(bands.estimate[at])
    allowed = next(row for row in test["expected"] if row["level"] == level)
    expected = allowed["value"]
    if not test["reject"] or body["objective"]:
        return body | {"word": "Recovering" if _is_back(estimate, alert, allowed) else word, "now": estimate}
    lower, upper = (float(edge[at]) if np.isfinite(edge[at]) else None for edge in (bands.lower, bands.upper))
    fresh = {"level": level, "estimate": estimate, "lower": lower, "upper": upper, "expected": expected}
    return body | fresh | {"word": word, "past": False, "count": bands.count, "p_value": test["p_value"]}


def context_of(fleet: Fleet, name: str, rule: str, pool: PoolKey | None) -> Body:
    """What a page needs to word an alert and to link it."""
    return {
        "unit": fleet.service.store.units.of(name),
        "objective": rule in fleet.objectives,
        "match": fleet.match_for(pool) if pool else None,
    }


def _is_back(estimate: float, alert: Alert, allowed: Body) -> bool:
    """On the right side of a limit, or most of the way back to a baseline."""
    if alert.kind == "slo":
        lower, upper = allowed["lower"], allowed["upper"]
        return (lower is None or estimate >= lower) and (upper is None or estimate <= upper)
    found = alert.finding
    return (estimate - found.expected) / ((found.estimate - found.expected) or 1.0) <= _MOSTLY_BACK


def _latest(fleet: Fleet, raised: Raised) -> Latest | None:
    store = fleet.service.store
    if raised.pool:
        return Latest.of_pool(fleet, raised.pool)
    try:
        view = store.reader.view(raised.name)
        return Latest.of_series(fleet, view) if view else None
    except UnreadableState:
        return None


def word_for(fleet: Fleet, view: SeriesView, alerts: Sequence[Body]) -> str:
    if fleet.now >= view.stale_at:
        return "Stale"
    if alerts:
        return worst([alert["word"] for alert in alerts])
    if not (tests := Latest.of_series(fleet, view).tests):
        return (
            "Learning"
            if fleet.service.store.options.rules.matching(view.name)
            else _without_rules(fleet, view)
        )
    return word_of_tests(tests)


def word_of_tests(tests: Sequence[Body]) -> str:
    if any(test["reject"] for test in tests):
        return "Deviating"
    return "New normal" if any("new_normal" in test for test in tests) else "OK"


def _without_rules(fleet: Fleet, view: SeriesView) -> str:
    return "Pooled" if fleet.service.store.options.rules.pooling(view.name) else "No rule"


def worst(words: Sequence[str]) -> str:
    return min(words, key=WORST_FIRST.index)
