"""The truth about a series or a pool in one word, and its alerts as they stand now."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from quantband.alerts.memory import Alert
from quantband.alerts.pools import PoolKey
from quantband.alerts.report import alert_body, current_tests, tests_of
from quantband.api.overview.fleet import Fleet, Raised
from quantband.series.name import parse_name
from quantband.series.selector import selector_text
from quantband.series.view import SeriesView
from quantband.series.windows import WindowCurve
from quantband.stats.errors import UnreadableState
from quantband.stats.sample.curve import Curve
from quantband.store.pools import PoolState

Body = dict[str, Any]
WORST_FIRST = (
    *("Unreadable", "Firing", "Pending", "Recovering", "Deviating"),
    *("New normal", "OK", "Pooled", "Learning", "No rule", "Stale"),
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
    def of_pool(cls, fleet: Fleet, name: str, rule: str, stored: bytes) -> "Latest | None":
        """Of its last complete window. None if it has none, is stale or damaged, or its rule is gone."""
        rules = fleet.service.store.options.rules
        try:
            state = PoolState.from_bytes(stored)
            own = [rules.for_series(known, name) for known in rules.rules if known.name == rule]
            if not own or fleet.now >= state.stale_at:
                return None
            window = WindowCurve.from_bytes(state.last)
            return cls(window.curve, tests_of(own, state.memory, window))
        except UnreadableState:
            return None


def alert_now(fleet: Fleet, raised: Raised, latest: Latest | None = None) -> Body:
    """An alert with its freshest evidence, and `word` for its state.

    While the newest values show the violation, the evidence is theirs, so it agrees with the numbers beside
    it. Otherwise it is that of the last window in violation, `past` is set, and `now` is the newest estimate.
    """
    alert, latest = raised.alert, latest or _latest(fleet, raised)
    body = alert_body(raised.name, alert) | context_of(fleet, raised.name, alert.rule)
    body |= {"pool": raised.is_pool, "past": True}
    word = "Stale" if raised.stale else alert.state.title()
    test = next((own for own in latest.tests if own["name"] == alert.rule), None) if latest else None
    if raised.stale or not latest or not test:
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


def context_of(fleet: Fleet, name: str, rule: str) -> Body:
    """What a page needs to word an alert and to link it. A pool leads to the page of its members."""
    is_series = name in fleet.index.parts and rule not in fleet.pooling
    return {
        "unit": fleet.service.store.units.of(name),
        "objective": rule in fleet.objectives,
        "match": None if is_series else selector_text(*parse_name(name)),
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
    if raised.is_pool:
        return Latest.of_pool(
            fleet,
            raised.name,
            raised.alert.rule,
            fleet.pools.get(PoolKey(raised.name, raised.alert.rule), b""),
        )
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
    if any(test["reject"] for test in tests):
        return "Deviating"
    return "New normal" if any("new_normal" in test for test in tests) else "OK"


def _without_rules(fleet: Fleet, view: SeriesView) -> str:
    return "Pooled" if fleet.service.store.options.rules.pooling(view.name) else "No rule"


def worst(words: Sequence[str]) -> str:
    return min(words, key=WORST_FIRST.index)
