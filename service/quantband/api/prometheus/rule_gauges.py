"""What the alert rules add to the gauges of each series, and of each pool."""

import logging
from collections.abc import Iterator, Sequence
from typing import Any

from quantband.alerts.memory import Alert
from quantband.alerts.report import current_tests, tests_of
from quantband.alerts.rules import Rules, RuleSet
from quantband.api.prometheus import metric_names as names
from quantband.api.prometheus.lines import Column, Sample, as_columns
from quantband.series.view import SeriesView
from quantband.series.windows import WindowCurve
from quantband.stats.errors import UnreadableState
from quantband.store.pools import PoolState
from quantband.store.store import Store

log = logging.getLogger(__name__)

_FIELDS = ("estimate", "lower", "upper")


def rule_gauges(rules: RuleSet, view: SeriesView) -> list[Column]:
    """A series' gauges to keep between scrapes. They say that nothing fires: see `alert_gauges`."""
    matching = rules.matching(view.name)
    return as_columns([*_violations(matching, ()), *_tests(current_tests(view, matching))])


def alert_gauges(store: Store, now: float) -> Iterator[tuple[str, list[Sample]]]:
    """The gauges of all that fires and of every pool, by name, as the store has them now."""
    for active in store.alerts.active():
        if now < active.stale_at:
            # A pool's alerts are listed too, but under rules that watch no series by itself.
            alerted = {alert.rule for alert in active.alerts}
            own = [rule for rule in store.options.rules.matching(active.series) if rule.name in alerted]
            yield active.series, list(_violations(own, active.alerts))
    yield from _pool_gauges(store, now)


def _pool_gauges(store: Store, now: float) -> Iterator[tuple[str, list[Sample]]]:
    """A pool's tests are of its last complete window."""
    by_name = {rule.name: rule for rule in store.options.rules.rules if rule.by is not None}
    for (name, rule), stored in store.pools.stored().items() if by_name else ():
        try:
            state = PoolState.from_bytes(stored)
            if rule in by_name and now < state.stale_at:
                own = [store.options.rules.for_series(by_name[rule], name)]
                tests = tests_of(own, state.memory, WindowCurve.from_bytes(state.last))
                yield name, [*_violations(own, state.memory.alerts), *_tests(tests)]
        except UnreadableState as error:
            log.error("cannot export the pool %s: %s", name, error)


def _violations(rules: Rules, alerts: Sequence[Alert]) -> Iterator[Sample]:
    """Whether each rule fires, with the evidence if it does."""
    firing = {alert.rule: alert for alert in alerts if alert.state == "firing"}
    for rule in rules:
        alert = firing.get(rule.name)
        yield names.VIOLATION, (rule.name, rule.severity), int(alert is not None)
        if alert:
            for field in ("level", *_FIELDS, "expected", "p_value"):
                if (value := getattr(alert.finding, field)) is not None:
                    yield names.VIOLATION_EVIDENCE, (rule.name, field), value


def _tests(tests: Sequence[dict[str, Any]]) -> Iterator[Sample]:
    for test in tests:
        name = test["name"]
        yield names.P_VALUE, (name,), test["p_value"]
        if shift := test.get("new_normal"):
            ratio = shift["after"] / shift["before"] if shift["before"] else float("inf")
            yield names.NEW_NORMAL, (name, repr(shift["level"])), ratio
        if budget := test.get("budget_left"):
            yield from ((names.BUDGET_LEFT, (name, field), budget[field]) for field in _FIELDS)
        for burn in test.get("burn_rates", ()):
            yield from ((names.BURN_RATE, (name, burn["window"], field), burn[field]) for field in _FIELDS)
