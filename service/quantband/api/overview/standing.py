"""The state of some running series, by their own rules and by those of their pools."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from quantband.alerts.pools import PoolKey, warm_up_of
from quantband.alerts.rules import BaselineRule, QuantileRule
from quantband.api.overview.fleet import Fleet
from quantband.api.overview.requests import is_failing
from quantband.api.overview.states import Latest, word_for, word_of_tests
from quantband.query.rule_tests import PoolRules
from quantband.series.view import SeriesView

_SURELY_UNDER = 1.5
"""New members leave their pool "OK" once their band rules out so many times its baseline."""


@dataclass(slots=True)
class Standing:
    words: list[str] = field(default_factory=list)
    """Alerts aside."""
    parts: list[Latest] = field(default_factory=list)
    """What is set against a baseline: each pool's members together, and each other series."""


def standing(fleet: Fleet, views: Sequence[SeriesView], whole: Collection[PoolKey]) -> Standing:
    """`whole` are the pools of which `views` has every running member.

    A pod that is born slow learns that as its own normal, so its pool's baseline comes before its own.
    """
    found, by_pool = Standing(), defaultdict[PoolKey, list[SeriesView]](list)
    for view in (own for own in views if fleet.now < own.stale_at):
        for key in fleet.service.store.roster.keys_of(view.name):
            by_pool[key].append(view)
    spoken_for, compared, pooled = set[str](), set[str](), set[str]()
    for key, rules in fleet.rules_of(by_pool).items():
        members = by_pool[key]
        latest = Latest.of_members(fleet, rules, members, is_whole=key in whole)
        if not key.rule:
            pooled.update(view.name for view in members)
            found.words += ["Failing"] * _fail(fleet, rules, members, latest, is_whole=key in whole)
            # A pod that has left is no news of the others.
            found.words += ["Quiet"] * (latest.is_quiet and (key in whole or len(members) == len(views)))
        if not latest.tests:
            continue
        found.words += words_in_pool(fleet, rules, members, latest, is_whole=key in whole)
        if latest.baselines:
            found.parts.append(latest)
            compared.update(view.name for view in members)
            spoken_for.update(view.name for view in members if key in whole)
    # A pool that has stopped drops out of the current window before its rule on silence has fired.
    absent = fleet.rules_of(key for key in whole if key not in by_pool).values()
    found.words += ["Quiet"] * any(own.state.was_live and own.state.memory.wakes for own in absent)
    for view in views:
        if view.name not in fleet.of_series and (view.name not in spoken_for or view.name in fleet.shifted):
            found.words.append(word_for(fleet, view, ()))
        if view.name not in compared:
            found.parts.append(Latest.of_series(fleet, view))
        if view.name not in pooled and fleet.now < view.stale_at:
            own = Latest.of_series(fleet, view)
            found.words += ["Failing"] * own.is_failing + ["Quiet"] * own.is_quiet
    return found


def _fail(
    fleet: Fleet, rules: PoolRules, views: Sequence[SeriesView], latest: Latest, *, is_whole: bool
) -> bool:
    """Of all or some of a pool's members. Those that hold just its failures are as sound as the pool."""
    has_failed = fleet.service.store.options.rules.roles.has_failed
    if not is_whole and all(has_failed(view.name) for view in views):
        return bool(rules.last and is_failing(rules.last, latest.tests))
    return latest.is_failing


def words_in_pool(
    fleet: Fleet, rules: PoolRules, views: Sequence[SeriesView], latest: Latest, *, is_whole: bool
) -> list[str]:
    """What a pool's rules say of all or some of its members, whose values are `latest`."""
    if rules.state.memory.alerts and fleet.now < rules.state.stale_at:
        # A whole pool's alert speaks for itself. Of its parts, this tells the slow from the sound.
        return ["Deviating"] * (not is_whole and any(test["reject"] for test in latest.baselines))
    # Where no rule of the pool is about latency, its members say whether that is sound.
    word = word_of_tests(latest.tests, rules.rules)
    speaks = word != "OK" or any(isinstance(rule, QuantileRule) for rule in rules.rules)
    words = [word] * (is_whole and speaks)
    for members in _new_members(fleet, rules, views):
        new = Latest.of_members(fleet, rules, members, is_whole=False)
        if _fail(fleet, rules, members, new, is_whole=False):
            words.append("Failing")
        elif any(test["reject"] for test in new.baselines):
            words.append("Deviating")
        elif not _rules_out_slowness(new):
            words.append("Warming up")
    return words


def _new_members(fleet: Fleet, rules: PoolRules, views: Sequence[SeriesView]) -> list[list[SeriesView]]:
    """Those that the rules may not have judged yet, by release. Among the others they could go unseen."""
    baseline = next((rule for rule in rules.rules if isinstance(rule, BaselineRule)), None)
    if not baseline or not (last := rules.last):
        return []
    # It takes two windows for an alert of a new member to fire.
    width = last.end - last.start
    since = max(last.start - width - warm_up_of(baseline, width), rules.state.began)
    roles, releases = fleet.service.store.options.rules.roles, defaultdict(list)
    for view in views:
        if view.state.oldest >= since and fleet.now < view.stale_at:
            releases[tuple(roles.labels(view.name, "release").items())].append(view)
    return list(releases.values())


def _rules_out_slowness(latest: Latest) -> bool:
    """At the level that is the first to have a band."""
    for test in latest.baselines:
        row = min(test["expected"], key=lambda own: abs(own["level"] - 0.5))
        upper = float(latest.window.curve.at([row["level"]]).bands().upper[0])
        if (row["value"] or 0) > 0 and not upper < _SURELY_UNDER * row["value"]:
            return False
    return True
