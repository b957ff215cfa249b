"""What the alert rules add to the gauges of each series, and of each pool."""

import hashlib
import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from quantband.alerts.detectors import detector_of
from quantband.alerts.memory import Alert, Memory
from quantband.alerts.pools import Pool, PoolKey
from quantband.alerts.rules import BaselineRule, FailureRule, Rule, Rules, RuleSet, SilenceRule
from quantband.api.prometheus import metric_names as names
from quantband.api.prometheus.band_gauges import band_gauges
from quantband.api.prometheus.lines import Lines, Sample, as_gauges
from quantband.query.failures import failed_share, usual_in
from quantband.query.rule_tests import PoolRules
from quantband.series.state import SeriesState
from quantband.series.view import Glance, SeriesView
from quantband.series.windows import WindowCurve
from quantband.stats.bulk.curves import FlatBand
from quantband.stats.spells import Scatter
from quantband.store.alerts import Active
from quantband.store.store import Store

log = logging.getLogger(__name__)

_FIELDS = ("estimate", "lower", "upper")


def needs_windows(matching: Rules, state: SeriesState) -> bool:
    return state.knows_outcomes or any(_may_have_a_test(rule, state) for rule in matching)


def rule_gauges(rules: RuleSet, matching: Rules, view: SeriesView, glance: Glance) -> list[Sample]:
    """A series' gauges to keep between scrapes. They say that nothing fires: see `alert_gauges`.

    `glance` has its windows if it `needs_windows`.
    """
    if glance.joined is None:
        return _quiet(matching, ())
    state, memory = view.state, Memory.from_bytes(view.state.alerts)
    tested = [rule for rule in matching if _may_have_a_test(rule, state)]
    samples = _quiet(matching, list(_judged(tested, memory, glance.joined)))
    # A series of one outcome has no share to tell of. Its pool has.
    if state.knows_outcomes and rules.roles.has_failed(view.name) is None:
        samples += _failures("current", glance.live, usual_in(rules.rules, memory))
    return samples


def _may_have_a_test(rule: Rule, state: SeriesState) -> bool:
    """Without the cost of its detector. A baseline and a usual share are learnt from closed windows."""
    if isinstance(rule, (BaselineRule, FailureRule)) and state.closed_before == -math.inf:
        return False
    return state.knows_outcomes if isinstance(rule, FailureRule) else not isinstance(rule, SilenceRule)


def _judged(rules: Rules, memory: Memory, window: WindowCurve) -> Iterator[dict[str, Any]]:
    """What the gauges need of `tests_of`."""
    for rule in rules:
        detector = detector_of(rule, memory)
        if detector.can_judge(window) and (verdict := detector.judge(window)):
            yield {"name": rule.name, "p_value": verdict.p_value, **detector.details()}


def alert_gauges(store: Store, active: Sequence[Active], now: float) -> Iterable[tuple[str, list[Sample]]]:
    """The gauges of all that fires, by name. A fresh series comes before the default pool of its name."""
    rules, found = store.options.rules, defaultdict[str, list[Sample]](list)
    namesakes = store.catalog.among([own.series for own in active if own.is_pool])
    views = store.reader.readable_views(namesakes) if namesakes else []
    taken = {view.name for view in views if now < view.stale_at}
    for own in active:
        if paged := own.paged(now):
            watching = _of_pools(rules, own.series in taken) if own.is_pool else rules.matching(own.series)
            alerted = {alert.rule for alert in paged}
            found[own.series] += _violations([rule for rule in watching if rule.name in alerted], paged)
    return found.items()


def _of_pools(rules: RuleSet, is_name_taken: bool) -> Rules:
    return [own for own in rules.rules if not (own.watches_default_pools and is_name_taken)]


def pool_lines(store: Store, pools: Sequence[Pool], known: Mapping[PoolKey, Lines]) -> dict[PoolKey, Lines]:
    """Pools' gauges to keep between scrapes, of the last judged window. They say that nothing fires."""
    found, states = {}, store.pools.stored(pool.key for pool in pools)
    for pool in pools:
        stored = states.get(pool.key, b"")
        version = hashlib.blake2b(stored, digest_size=16).digest()
        try:
            is_known = pool.key in known and known[pool.key].version == version
            found[pool.key] = known[pool.key] if is_known else _pool_lines(store, pool, stored, version)
        except Exception:
            # A fault in one pool must not take every other off the dashboards.
            log.exception("cannot export the pool %s", pool.name)
            found[pool.key] = Lines(version)
    return found


def _pool_lines(store: Store, pool: Pool, stored: bytes, version: bytes) -> Lines:
    watching = PoolRules.of(store.options.rules, pool, stored)
    if (window := watching.last) is None:
        return Lines(version)
    rules, state = watching.rules, watching.state
    samples, usual = _quiet(rules, watching.tests(window)), usual_in(rules, state.memory)
    by_labels = map(store.options.rules.roles.has_failed, pool.members)
    if not pool.key.rule and (
        window.failures or (usual and any(usual)) or any(own is not None for own in by_labels)
    ):
        samples += _failures("judged", [window], usual)
    # Several rules' pools can have one name, and a quantile has no label to tell them apart.
    bands = [] if pool.key.rule else [band_gauges("judged", FlatBand.of(window.curve), with_count=False)]
    return Lines.of(pool.name, [as_gauges(samples), *bands], version, state.stale_at)


def _quiet(rules: Rules, tests: Sequence[dict[str, Any]]) -> list[Sample]:
    """Rules on failures and silence are left out while they have no test, as they mostly have none."""
    tested = {test["name"] for test in tests}
    return [*_violations([rule for rule in rules if rule.subject or rule.name in tested], ()), *_tests(tests)]


def _failures(window: str, windows: Sequence[WindowCurve], usual: Scatter | None) -> list[Sample]:
    share = failed_share(windows, usual).body()
    return [(names.FAILED_SHARE, (window, field), share[field]) for field in _FIELDS]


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
        for burn in test.get("burn_rates", ()):
            yield from ((names.BURN_RATE, (name, burn["window"], field), burn[field]) for field in _FIELDS)
