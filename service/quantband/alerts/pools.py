"""Pools: the series of one metric that share some labels, watched as one. They outlive their members."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from quantband.alerts.detectors import detector_of
from quantband.alerts.memory import Alert, Event, Memory, RuleMemory
from quantband.alerts.newcomers import judge_newcomers
from quantband.alerts.rules import BaselineRule, Rule, RuleSet, SilenceRule
from quantband.alerts.watch import Listener, judge_looks
from quantband.series.name import parse_name, series_name
from quantband.series.ranges import joined
from quantband.series.report import iso_time
from quantband.series.roles import Roles
from quantband.series.state import Look
from quantband.series.windows import LOOKS, WindowCurve

_NAMED = 5
_WARM_UP_SECONDS, _WARM_UP_WINDOWS = 300.0, 3
_WARM_SHARE = 1 / 3
"""Warm members with less of a window's values are too few to speak for their pool."""
_RELEASE_SECONDS = 6 * 3600.0
"""For how long a release counts as new, and is remembered once it has gone."""


class PoolKey(NamedTuple):
    name: str
    """That of a series with just the labels that the members share, such as `latency{region="eu"}`."""
    rule: str = ""
    """The rule whose `by` makes it. A default pool has none."""


@dataclass(frozen=True, slots=True)
class Pool:
    key: PoolKey
    members: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.key.name


def pool_keys(rules: RuleSet, series: str) -> tuple[PoolKey, ...]:
    """The pools that a series is a member of."""
    keys = [PoolKey(name)] if (name := rules.roles.pool_of(series)) else []
    for rule in rules.pooling(series):
        metric, labels = parse_name(series)
        by = [key for key in labels if rules.roles.of(key) != "outcome"] if rule.by is None else rule.by
        shared = {key: labels[key] for key in by if key in labels}
        keys.append(PoolKey(series_name(metric, shared), rule.name))
    return tuple(keys)


def pools_of(rules: RuleSet, names: Iterable[str]) -> list[Pool]:
    return list(grouped_in_pools(rules.roles, {name: pool_keys(rules, name) for name in names}).values())


def grouped_in_pools(roles: Roles, keys_of: dict[str, tuple[PoolKey, ...]]) -> dict[PoolKey, Pool]:
    """The pools of some series, given the `pool_keys` of each.

    Often only failed requests have an outcome label, as with `error.type`. A series that differs from a
    member by no more than that joins its pools, and gains their keys in `keys_of`.
    """
    pools: dict[PoolKey, Pool] = {}
    for name, keys in list(keys_of.items()):
        if keys and roles.has_failed(name) is not None:
            metric, labels = parse_name(name)
            twin = series_name(
                metric, {key: own for key, own in labels.items() if roles.of(key) != "outcome"}
            )
            if twin in keys_of:
                shared = (key for key in keys if key.name == twin and key not in keys_of[twin])
                keys_of[twin] = (*keys_of[twin], *shared)
    for name, keys in keys_of.items():
        for key in keys:
            (pools.get(key) or pools.setdefault(key, Pool(key))).members.append(name)
    return pools


def definition_of(rules: RuleSet, key: PoolKey) -> str:
    """All that decides who a pool's members are."""
    made_by = next((f"{own.match} {own.by}" for own in rules.rules if own.name == key.rule), "")
    return f"{made_by} {rules.roles}"


def rules_of(rules: RuleSet, pool: Pool) -> list[Rule]:
    """The rules that watch a pool, in its unit."""

    def watches(rule: Rule) -> bool:
        if pool.key.rule or not rule.watches_default_pools:
            return rule.name == pool.key.rule
        return any(rule in rules.in_default_pool(member) for member in pool.members)

    return [rules.for_series(rule, pool.name) for rule in rules.rules if watches(rule)]


def judged_until(pool: Pool, watermark: float, now: float, width: float) -> float:
    """The end of the last window that can be judged, given the furthest member's watermark and the clock.

    A default pool pages, so it waits only a part of a window for stragglers. The clock keeps a member whose
    own is fast from ending the others' windows.
    """
    reached = min(watermark, now) - width if pool.key.rule else min(watermark, now - width / LOOKS)
    return reached // width * width if math.isfinite(reached) else reached


class PoolMemory(msgspec.Struct):
    memory: Memory = msgspec.field(default_factory=Memory)
    last: bytes = b""
    """The newest window that was judged, to show the rules' tests of."""
    began: float = math.inf
    """The end of the first. A member that is born later is a newcomer."""
    warm_at: float = -math.inf
    """The end of the last window that had enough warm members."""
    releases: dict[str, tuple[float, float]] = {}
    """When each was first and last seen."""
    newcomers: dict[str, RuleMemory] = {}
    """The alerts of new members that are unlike their peers."""


def judge_pool(
    pool: Pool,
    rules: RuleSet,
    state: PoolMemory,
    windows: Mapping[str, Sequence[WindowCurve]],
    born: Mapping[str, float],
    stored_series: int,
    listener: Listener | None = None,
) -> list[Event]:
    """Take the members' next `windows` into `state`. `born` has the time of each one's first value."""
    by_start: dict[float, dict[str, WindowCurve]] = defaultdict(dict)
    for member in sorted(windows):
        for window in windows[member]:
            by_start[window.start][member] = window.as_failed() if rules.roles.has_failed(member) else window
    watching, events, last = rules_of(rules, pool), list[Event](), None
    baseline = next((rule for rule in watching if isinstance(rule, BaselineRule)), None)
    releases = {member: _release(rules.roles, member) for member in windows}
    for start, members in sorted(by_start.items()):
        end = max(window.end for window in members.values())
        state.began = min(state.began, end)
        _note_releases(state, {releases[member] for member in members}, start)
        served = {name: window for name, window in members.items() if window.traffic.has_successes}
        warm = _warm(state, served, born, warm_up_of(baseline, end - start)) if served else {}
        whole = joined(list(members.values()))
        looks = [Look(end, whole, True, [rule.name for rule in watching if rule is not baseline])]
        if baseline and warm:
            own = whole if len(warm) == len(served) else joined(list(warm.values()))
            looks.append(Look(end, own, True, [baseline.name]))
        new = judge_looks(pool.name, watching, state.memory, looks, stored_series, listener)
        alerts = {
            r.name: _explained(state, r, warm if r is baseline else members, releases) for r in watching
        }
        events += [
            replace(e, alert=alerts[e.alert.rule]) if e.state == "firing" and e.at == end else e for e in new
        ]
        if baseline and warm and not pool.key.rule:
            is_quiet = alerts[baseline.name] is None
            young = {m for m in warm if is_quiet and max(state.began, end - baseline.adapt_after) <= born[m]}
            events += judge_newcomers(baseline, rules.roles, state.newcomers, warm, young, stored_series)
        last = _as_judged(whole, looks[-1].window.snapshot()) if warm or not served else last
    state.last = last.to_bytes() if last else state.last
    return events


def _as_judged(whole: WindowCurve, warm: WindowCurve) -> WindowCurve:
    """The warm members' curve, with the requests of all."""
    unsent = whole.traffic.unsent + whole.curve.count - warm.curve.count
    return replace(whole, curve=warm.curve, traffic=replace(whole.traffic, unsent=unsent))


def warm_up_of(rule: BaselineRule | None, width: float) -> float:
    """An SLO counts every request, and a rule with `by` only leaves some out if it is told to."""
    if rule and rule.warm_up is not None:
        return rule.warm_up
    return min(_WARM_UP_SECONDS, _WARM_UP_WINDOWS * width) if rule and rule.by is None else 0.0


def _warm(
    state: PoolMemory, members: dict[str, WindowCurve], born: Mapping[str, float], warm_up: float
) -> dict[str, WindowCurve]:
    """The windows to judge. None while a deploy warms up, and all if members never last long enough to."""
    warm = {name: own for name, own in members.items() if not warm_up or own.start >= born[name] + warm_up}
    some = next(iter(members.values()))
    count, whole = (sum(window.curve.count for window in part.values()) for part in (warm, members))
    if count >= _WARM_SHARE * whole:
        state.warm_at = some.end
        return warm
    return members if some.start >= state.warm_at + warm_up + (some.end - some.start) else {}


def _release(roles: Roles, member: str) -> str:
    return series_name("-", roles.labels(member, "release"))[2:-1]


def _note_releases(state: PoolMemory, present: set[str], start: float) -> None:
    known = {name: seen for name, seen in state.releases.items() if seen[1] > start - _RELEASE_SECONDS}
    first = start if start >= state.began else -math.inf
    state.releases = known | {name: (known.get(name, (first,))[0], start) for name in sorted(present) if name}


def _explained(
    state: PoolMemory, rule: Rule, windows: Mapping[str, WindowCurve], releases: Mapping[str, str]
) -> Alert | None:
    """A rule's alert, with the worst members in it, and their release if that is new."""
    alert = state.memory.read(rule.name, RuleMemory).alert
    if not alert or alert.finding.members or isinstance(rule, SilenceRule):
        return alert
    finding = replace(alert.finding, members=_worst(alert, windows))
    if not finding.members:
        return alert
    release = releases[finding.members[0]]
    if (since := state.releases.get(release, (-math.inf,))[0]) > alert.began - _RELEASE_SECONDS:
        note = f"The worst members run {release}, which was first seen in the window of {iso_time(since)}."
        finding = replace(finding, note=f"{finding.note} {note}".strip())
    own = detector_of(rule, state.memory).memory
    own.alert = replace(alert, finding=finding)
    state.memory.write(rule.name, own)
    return own.alert


def _worst(alert: Alert, windows: Mapping[str, WindowCurve]) -> tuple[str, ...]:
    """The members with the most failures, or the largest share beyond half-way to where the pool has gone."""
    finding, failing = alert.finding, [member for member, own in windows.items() if own.traffic.failed]
    # An objective that burns on failures has a quantile within its limit.
    if finding.level is None or (failing and alert.kind == "slo" and finding.estimate <= finding.expected):
        return tuple(sorted(failing, key=lambda member: -windows[member].failures)[:_NAMED])
    windows = {member: own for member, own in windows.items() if own.traffic.has_successes}
    rose, at = finding.estimate >= finding.expected, np.array([finding.estimate / 2 + finding.expected / 2])

    def beyond(member: str) -> tuple[float, float]:
        curve = windows[member].curve
        below, upto = curve.summary.shares(at)
        quantile = float(curve.summary.quantiles(np.array([finding.level]))[0])
        # One value beyond it, of one, says less than fifty of sixty.
        share = float(1 - upto[0] if rose else below[0]) * curve.count / (curve.count + 2)
        return share, quantile if rose else -quantile

    return tuple(sorted(windows, key=beyond, reverse=True)[:_NAMED])
