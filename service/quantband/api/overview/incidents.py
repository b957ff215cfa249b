"""When some series and their pools had alerts, and which of the kept windows show one cleanly."""

import math
import statistics
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from quantband.alerts.memory import Alert, Event
from quantband.alerts.pools import PoolKey
from quantband.alerts.report import alert_body, event_body
from quantband.alerts.rules import SilenceRule
from quantband.api.overview.fleet import Fleet
from quantband.api.overview.requests import failed_share
from quantband.api.overview.states import Body, context_of
from quantband.api.overview.wording import what_changed
from quantband.query.selection import NotFound, Selection
from quantband.series.ranges import in_steps
from quantband.series.report import iso_time
from quantband.series.tiers import DAY, HOUR
from quantband.series.windows import WindowCurve
from quantband.stats.arrays import as_levels

_BEFORE, _SEARCHED = 6, 48
"""The windows that an incident is compared with, and those among which they are looked for first."""
_CALM, _WHOLE = 0.25, 0.75
"""Of an incident's size: a window with less is calm, and one at its edge needs so much of its neighbour's."""


@dataclass(frozen=True, slots=True)
class Incident:
    """One alert, from when it fired."""

    name: str
    pool: PoolKey | None
    alert: Alert
    end: float = math.inf
    reason: str | None = None
    is_sized: bool = True

    def overlaps(self, start: float, end: float) -> bool:
        return self.alert.began < end and self.end > start

    def body(self, fleet: Fleet) -> Body:
        alert = self.alert
        told = alert_body(self.name, alert) | context_of(fleet, self.name, alert.rule, self.pool)
        return {key: told[key] for key in ("series", "match", "rule", "kind")} | {
            "start": alert.since,
            "end": self.end if self.reason else None,
            "reason": self.reason,
            # The evidence of an end is that of a calm window, so the size is that of the start.
            "change": what_changed(told, "was") if self.is_sized else "its rule fired",
        }


def event_told(fleet: Fleet, event: Event) -> Body:
    body = event_body(event) | context_of(fleet, event.series, event.alert.rule, _pool_of(fleet, event))
    return body | {"change": what_changed(body, "was")}


def _pool_of(fleet: Fleet, event: Event) -> PoolKey | None:
    # Only a pool's alert names members, and one of silence has none to name.
    key = fleet.key_of(event.series, event.alert.rule)
    is_silent = event.alert.kind == SilenceRule.kind and key in fleet.pools
    return key if event.alert.finding.members or is_silent else None


def incidents_of(
    fleet: Fleet, names: Collection[str], since: float = -math.inf, pools: Collection[PoolKey] = ()
) -> list[Incident]:
    """Those of some series, of their pools and of other `pools`, that lasted past a time. Oldest first."""
    store, names = fleet.service.store, set(names)
    keys = {key for key, pool in fleet.pools.items() if not names.isdisjoint(pool.members)} | {*pools}
    subjects = names | {key.name for key in keys}
    # A series' events are in one bucket, so for a few that is less to read.
    reads: Collection[str | None] = subjects if len(subjects) <= 4 else [None]
    events = [event for name in reads for event in store.alerts.history(since - DAY, math.inf, None, name)]
    fired = {(own.series, own.alert.rule, own.at): own for own in events if own.state == "firing"}
    found = []
    for ended in (own for own in events if own.state == "resolved"):
        first = fired.get((ended.series, ended.alert.rule, ended.alert.since), ended)
        pool, is_sized = _pool_of(fleet, first), first is not ended
        found.append(Incident(ended.series, pool, first.alert, ended.at, ended.reason, is_sized))
    raised = [*fleet.raised, *(own for name in names for own in fleet.of_series.get(name, ()))]
    going = {(own.name, own.pool, own.alert.rule): own for own in raised if own.alert.state == "firing"}
    found += [Incident(own.name, own.pool, own.alert) for own in going.values()]
    wanted = (own for own in found if (own.pool in keys if own.pool else own.name in subjects))
    return sorted((own for own in wanted if own.end > since), key=lambda own: own.alert.since)


def periods(fleet: Fleet, selection: Selection, at: float) -> Body:
    """The parameters of `/compare` for the incident at a time. Raises NotFound if no period is clean."""
    members, width = selection.members, selection.width
    every = _merged(incidents_of(fleet, [*members.live, *members.ended], at - 2 * DAY))
    if not (own := next((one for one in every if one.alert.began <= at + 1 and at <= one.end), None)):
        raise NotFound("no alert that is still kept fired at that time")
    began = own.alert.began
    during = [w for w in _windows(selection, began, own.end, 0) if began <= w.start and w.end <= own.end]
    if not during:
        raise NotFound(
            "only whole hours or days are kept of that time, and each that holds the incident holds calm "
            "minutes too, so there is no clean period of it"
        )
    before = _clean(_windows(selection, began - _SEARCHED * width, began, 0), every, width) or _clean(
        _windows(selection, began - 2 * DAY, began, HOUR), every, width
    )
    if not before:
        raise NotFound("no window without an alert is kept from the two days before it")
    before, during = _trimmed(before, during, own.alert.finding.level)
    edges = before[-_BEFORE:][0].start, before[-1].end, during[0].start, during[-1].end
    return dict(zip(("a_start", "a_end", "b_start", "b_end"), map(iso_time, edges), strict=True))


def _merged(incidents: Sequence[Incident]) -> list[Incident]:
    """Those that overlap are one, with the alert that began first."""
    merged: list[Incident] = []
    for own in sorted(incidents, key=lambda one: one.alert.began):
        if merged and own.alert.began < merged[-1].end:
            merged[-1] = replace(merged[-1], end=max(merged[-1].end, own.end))
        else:
            merged.append(own)
    return merged


def _windows(selection: Selection, start: float, end: float, step: float) -> list[WindowCurve]:
    found = selection.between(start, end, selection.affordable(start, end, step, ()), ())
    return [own for own in in_steps((w for part in found.values() for w in part), 0) if own.start < end]


def _clean(windows: Sequence[WindowCurve], incidents: Sequence[Incident], width: float) -> list[WindowCurve]:
    """The last run that no incident touches. One may have begun late in the window before its first."""
    run: list[WindowCurve] = []
    for window in reversed(windows):
        if not any(window.end > own.alert.began - width and window.start < own.end for own in incidents):
            run.append(window)
        elif run:
            break
    return run[::-1]


def _trimmed(
    before: list[WindowCurve], during: list[WindowCurve], level: float | None
) -> tuple[list[WindowCurve], list[WindowCurve]]:
    """An alert begins late and ends only after calm windows, so the values say where its edges were."""

    def figure(window: WindowCurve) -> float:
        return (
            failed_share(window) if level is None else float(window.summary.quantiles(as_levels([level]))[0])
        )

    figures = list(map(figure, before))
    usual = statistics.median(figures)
    sizes = [abs(figure(window) - usual) for window in during]
    first, last = 0, len(during) - 1
    while sizes[last] < _CALM * max(sizes):
        last -= 1
    if last > first and sizes[last] < _WHOLE * sizes[last - 1]:
        last -= 1
    if last > first and sizes[first] < _WHOLE * sizes[first + 1]:
        first += 1
    kept = len(before)
    while kept > 1 and abs(figures[kept - 1] - usual) > max(sizes) / 2:
        kept -= 1
    return before[:kept], during[first : last + 1]
