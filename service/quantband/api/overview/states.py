"""The truth about a series or a pool in one word, and its alerts as they stand now."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from quantband.alerts.bad_requests import bad_share
from quantband.alerts.memory import Alert, Memory
from quantband.alerts.pools import PoolKey
from quantband.alerts.report import alert_body, current_tests
from quantband.alerts.rules import FailureRule, ObjectiveRule, QuantileRule, Rules, SilenceRule
from quantband.api.overview.fleet import Fleet, Raised
from quantband.api.overview.requests import failed_share, has_collapsed, has_stopped, is_failing
from quantband.api.overview.wording import worded
from quantband.query.limits import TooLarge
from quantband.query.rule_tests import PoolRules, usual_rate
from quantband.query.selection import NotFound
from quantband.series.ranges import joined
from quantband.series.view import SeriesView
from quantband.series.windows import WindowCurve
from quantband.stats.errors import UnreadableState

Body = dict[str, Any]
WORST_FIRST = (
    *("Unreadable", "Firing", "Pending", "Failing", "Quiet", "Recovering", "Deviating"),
    *("Fired", "Pool fired", "None fired", "Undecided", "New normal", "No alert", "Warming up", "OK"),
    *("Pooled", "Learning", "No rule", "Stale", "No requests", "Ended"),
)
_MOSTLY_BACK = 0.25
_NO_LUCK = 7
"""The bad requests that a small part of the burn would have brought."""
_OF_A_STRETCH = re.compile(r"That is over \d+ windows\. ?")
"""A note on evidence that the current window's has replaced."""
_MEMBERS_READ = 100
"""The alert of a larger pool is told by the last window that its rules judged."""


@dataclass(frozen=True, slots=True)
class Latest:
    """The newest values of a series or a pool, and each rule's test of them."""

    window: WindowCurve
    tests: list[Body]
    is_quiet: bool
    is_stale: bool = False

    @classmethod
    def of_series(cls, fleet: Fleet, view: SeriesView) -> "Latest":
        rules = fleet.service.store.options.rules.matching(view.name)
        tests = view.remembered("tests", lambda: current_tests(view, rules))
        usual = view.remembered("usual rate", lambda: usual_rate(rules, Memory.from_bytes(view.state.alerts)))
        return cls(fleet.current([view]), tests, _is_quiet(fleet, [view], usual), fleet.now >= view.stale_at)

    @classmethod
    def of_members(
        cls, fleet: Fleet, rules: PoolRules, views: Sequence[SeriesView], *, is_whole: bool
    ) -> "Latest":
        """Of the current window of all or some of a pool's members, by the pool's rules."""
        window = fleet.current(views)
        usual = usual_rate(rules.rules, rules.state.memory) if is_whole else 0.0
        return cls(window, rules.tests(window), _is_quiet(fleet, views, usual), fleet.reading(views).stale)

    @classmethod
    def of_pool(cls, fleet: Fleet, key: PoolKey) -> "Latest | None":
        """Of the last window that its rules judged. None if it has none, or is stale, damaged or gone."""
        try:
            rules = fleet.rules_of([key]).get(key)
            if not rules or not rules.last or fleet.now >= rules.state.stale_at:
                return None
            # Its last window is judged a part of a window after its end, and so is the next.
            is_overdue = fleet.now > rules.last.end + (2 + bool(key.rule)) * (
                rules.last.end - rules.last.start
            )
            return cls(rules.last, rules.tests(rules.last), is_overdue)
        except UnreadableState:
            return None

    @property
    def is_failing(self) -> bool:
        return is_failing(self.window, self.tests)

    @property
    def baselines(self) -> list[Body]:
        return [test for test in self.tests if test["kind"] == "baseline"]


def _is_quiet(fleet: Fleet, views: Sequence[SeriesView], usual: float) -> bool:
    live = fleet.reading(views).windows
    return has_stopped(fleet.current(views), views, fleet.now) or has_collapsed(live, usual, fleet.now)


def alerts_now(fleet: Fleet, raised: Sequence[Raised]) -> list[Body]:
    """All of them, the worst first by how they stand now, and not by how they stood when they fired."""

    def rank(pair: tuple[Raised, Body]) -> tuple[int, bool, float]:
        own, body = pair
        now, usual = body["now" if "now" in body else "estimate"], body["expected"]
        off = abs(math.log(now) - math.log(usual)) if min(now, usual) > 0 else 1.0
        off = math.inf if body["level"] is None else off
        return WORST_FIRST.index(body["word"]), own.alert.severity != "critical", -off

    return [body for _, body in sorted(((own, alert_now(fleet, own)) for own in raised), key=rank)]


def alert_now(fleet: Fleet, raised: Raised, latest: Latest | None = None) -> Body:
    """The one account of an alert, which every page prints. `latest` saves reading its values."""
    if id(raised) not in fleet.told:
        latest = latest or (_latest(fleet, raised) if id(raised) in fleet.read else None)
        fleet.told[id(raised)] = worded(_account(fleet, raised, latest))
    return fleet.told[id(raised)]


def _account(fleet: Fleet, raised: Raised, latest: Latest | None) -> Body:
    """An alert with its freshest evidence, and `word` for its state.

    While the newest values show the violation, the evidence is theirs, so it agrees with the numbers beside
    it. Otherwise it is that of the last window in violation, `past` is set, and `now` is the newest estimate.
    """
    alert = raised.alert
    body = alert_body(raised.name, alert) | context_of(fleet, raised.name, alert.rule, raised.pool)
    body |= {"pool": raised.is_pool, "past": True}
    word = "Stale" if raised.stale else alert.state.title()
    test = next((own for own in latest.tests if own["name"] == alert.rule), None) if latest else None
    if raised.stale or (latest and latest.is_stale):
        return body | {"word": word, "stopped": alert.kind != SilenceRule.kind}
    if not latest or latest.is_quiet:
        return body | {"word": word}
    still_burns = body["objective"] and not (
        test and _has_cooled(fleet, raised, latest.window, test["burn_rates"])
    )
    if alert.finding.level is None:
        found = _of_requests(fleet, raised, latest)
        return body | found | {"word": word if still_burns else found.get("word", word)}
    if not test or not latest.window.traffic.has_successes:
        return body | {"word": word}
    level = test["level"] if test["reject"] else alert.finding.level
    curve = latest.window.curve
    curve = curve if level in curve.levels else curve.at([level])
    bands, at = curve.bands(), int(np.searchsorted(curve.levels, level))
    estimate = float(bands.estimate[at])
    allowed = next(row for row in test["expected"] if row["level"] == level)
    expected = allowed["value"]
    if not test["reject"] or body["objective"]:
        # Failures spend an objective's budget, however fast the other requests are.
        burns = still_burns or (body["objective"] and failed_share(latest.window) > 1 - level)
        is_back = _is_back(estimate, alert, allowed) and not (burns or latest.is_failing)
        return body | {"word": "Recovering" if is_back else word, "now": estimate}
    lower, upper = (float(edge[at]) if np.isfinite(edge[at]) else None for edge in (bands.lower, bands.upper))
    fresh = {"level": level, "estimate": estimate, "lower": lower, "upper": upper, "expected": expected}
    fresh["note"] = _OF_A_STRETCH.sub("", body["note"])
    return body | fresh | {"word": word, "past": False, "count": bands.count, "p_value": test["p_value"]}


def _has_cooled(fleet: Fleet, raised: Raised, window: WindowCurve, rates: Sequence[Body]) -> bool:
    """Whether an objective is met in the current `window` and the one before, by too many to be luck."""
    queries, rules = fleet.service.queries, fleet.service.store.options.rules
    rule = rules.for_series(next(own for own in rules.rules if own.name == raised.alert.rule), raised.name)
    if not isinstance(rule, ObjectiveRule) or bad_share(rule, window).estimate > 1 - rule.levels[0]:
        return False
    try:
        own = queries.of_pool(fleet.pools[raised.pool]) if raised.pool else queries.select(raised.name)
        before = list(chain(*own.between(window.start - own.width, window.start, 0, ()).values()))
    except (NotFound, TooLarge, UnreadableState):
        return False
    allowed, requests = 1 - rule.levels[0], sum(each.requests for each in (window, *before))
    is_met = not before or bad_share(rule, joined(before)).estimate <= allowed
    return is_met and _MOSTLY_BACK * max(rate["estimate"] for rate in rates) * allowed * requests >= _NO_LUCK


def _of_requests(fleet: Fleet, raised: Raised, latest: Latest) -> Body:
    """For an alert with no level: the failed share `now`, and a better word if the requests are back."""
    window, found = latest.window, raised.alert.finding
    if raised.alert.kind != SilenceRule.kind:
        now = failed_share(window)
        is_back = now - found.expected <= _MOSTLY_BACK * (found.estimate - found.expected)
        # An objective's `expected` is the most that it allows.
        is_back &= raised.alert.kind == FailureRule.kind or now <= found.expected
        if latest.is_failing and raised.alert.kind == FailureRule.kind:
            return {"now": now, "estimate": now}
        return {"now": now} | ({"word": "Recovering"} if is_back and not latest.is_failing else {})
    if window.end > raised.alert.since:
        width = fleet.service.store.options.profiles([*fleet.members_of(raised), raised.name][0]).window
        now = window.count * width / max(min(window.end, fleet.now) - window.start, width)
        if now >= (1 - _MOSTLY_BACK) * found.expected and not latest.is_failing:
            return {"word": "Recovering"}
    return {}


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


def latest_of_pool(fleet: Fleet, key: PoolKey) -> Latest | None:
    """Of its members' current window, which is what its row and its chart show."""
    (group,), rules = fleet.groups([fleet.members_in(key)]), fleet.rules_of([key]).get(key)
    if rules and len(group.members.current) <= _MEMBERS_READ:
        with suppress(TooLarge, UnreadableState):
            if views := group.members.views(group.members.current):
                return Latest.of_members(fleet, rules, views, is_whole=True)
    return Latest.of_pool(fleet, key)


def _latest(fleet: Fleet, raised: Raised) -> Latest | None:
    store = fleet.service.store
    if raised.pool:
        return latest_of_pool(fleet, raised.pool)
    try:
        view = store.reader.view(raised.name)
        return Latest.of_series(fleet, view) if view else None
    except UnreadableState:
        return None


def word_for(fleet: Fleet, view: SeriesView, alerts: Sequence[Body]) -> str:
    if alerts:
        return worst([alert["word"] for alert in alerts])
    if fleet.now >= view.stale_at:
        return "Stale"
    rules = fleet.service.store.options.rules
    if own := rules.matching(view.name):
        return word_of_tests(Latest.of_series(fleet, view).tests, own)
    return "Pooled" if rules.pooling(view.name) or rules.in_default_pool(view.name) else "No rule"


def word_of_tests(tests: Sequence[Body], rules: Rules) -> str:
    """A rule on failures or on silence has no test while there are none, and says nothing of latency."""
    if any(test["reject"] and test["kind"] != FailureRule.kind for test in tests):
        return "Deviating"
    if any(test["reject"] for test in tests):
        return "Failing"
    if any(test["state"] == "undecided" for test in tests):
        return "Undecided"
    of_latency = {rule.name for rule in rules if isinstance(rule, QuantileRule)}
    if of_latency and of_latency.isdisjoint(test["name"] for test in tests):
        return "Learning"
    return "New normal" if any("new_normal" in test for test in tests) else "OK"


def worst(words: Sequence[str]) -> str:
    return min(words, key=WORST_FIRST.index)
