"""Rules over pools: the series of one metric that share some labels, watched as one."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from quantband.alerts.detectors import detector_of
from quantband.alerts.memory import Alert, Event, Memory
from quantband.alerts.rules import Rule, RuleSet
from quantband.alerts.watch import judge_looks
from quantband.series.name import parse_name, series_name
from quantband.series.ranges import joined
from quantband.series.state import Look
from quantband.series.windows import WindowCurve

_NAMED = 5


@dataclass(frozen=True, slots=True)
class Pool:
    """What one rule watches. Its members may differ from one window to the next."""

    name: str
    """That of a series with just the labels that the members share, such as `latency{region="eu"}`."""
    rule: Rule
    members: list[str] = field(default_factory=list)


def pools_of(rules: RuleSet, names: Iterable[str]) -> list[Pool]:
    pools: dict[tuple[str, str], Pool] = {}
    for name in names:
        for rule in rules.pooling(name):
            metric, labels = parse_name(name)
            shared = series_name(metric, {key: labels[key] for key in rule.by or () if key in labels})
            pools.setdefault((shared, rule.name), Pool(shared, rule)).members.append(name)
    return list(pools.values())


def judge_pool(
    pool: Pool, memory: Memory, windows: Mapping[str, Sequence[WindowCurve]], stored_series: int
) -> tuple[list[Event], WindowCurve | None]:
    """Take the members' next `windows` into `memory`. Returns the events, and the newest pooled window."""
    by_start: dict[float, dict[str, WindowCurve]] = defaultdict(dict)
    for member, own in windows.items():
        for window in own:
            by_start[window.start][member] = window
    events, whole = list[Event](), None
    for start in sorted(by_start):
        whole = joined(list(by_start[start].values()))
        new = judge_looks(
            pool.name, [pool.rule], memory, [Look(whole.end, whole, closed=True)], stored_series
        )
        watched = detector_of(pool.rule, memory).memory
        if watched.alert and not watched.alert.finding.members:
            watched.alert = _with_members(watched.alert, by_start[start])
            memory.write(pool.rule.name, watched)
        events += [
            replace(e, alert=watched.alert) if watched.alert and e.state == "firing" else e for e in new
        ]
    return events, whole


def _with_members(alert: Alert, windows: Mapping[str, WindowCurve]) -> Alert:
    """Name the members with the largest share of values beyond half-way to where the pool has gone."""
    finding = alert.finding
    rose, at = finding.estimate >= finding.expected, np.array([finding.estimate / 2 + finding.expected / 2])

    def beyond(member: str) -> tuple[float, float]:
        curve = windows[member].curve
        below, upto = curve.summary.shares(at)
        quantile = float(curve.summary.quantiles(np.array([finding.level]))[0])
        # One value beyond it, of one, says less than fifty of sixty.
        share = float(1 - upto[0] if rose else below[0]) * curve.count / (curve.count + 2)
        return share, quantile if rose else -quantile

    worst = sorted(sorted(windows), key=beyond, reverse=True)[:_NAMED]
    return replace(alert, finding=replace(finding, members=tuple(worst)))
