"""The series by metric and label, and what is alerting among them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from quantband.alerts.memory import Alert
from quantband.alerts.pools import PoolKey
from quantband.alerts.rules import ObjectiveRule
from quantband.api.context import Context
from quantband.query.members import Members
from quantband.query.parameters import Period
from quantband.query.rule_tests import PoolRules
from quantband.series.name import parse_name
from quantband.series.selector import Selector, selector_text
from quantband.series.view import Reading, SeriesView
from quantband.series.windows import WindowCurve
from quantband.stats.errors import UnreadableState
from quantband.store.roster import Lifetime

Labels = Mapping[str, str]
_WEEK = 7 * 86_400.0
_ALERTS_READ = 200
_SERVICE_LABELS = ("service", "service_name", "service.name", "job", "app")


class ServiceSeries(NamedTuple):
    """A metric's series; or, where several services send it, those of one."""

    metric: str
    labels: Labels
    names: list[str]


class Index:
    """Of one list of names, which the catalog replaces when it changes."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self.parts = {name: parse_name(name) for name in names}
        by_metric = defaultdict(list)
        for name, (metric, _) in self.parts.items():
            by_metric[metric].append(name)
        self.by_metric: Mapping[str, list[str]] = dict(by_metric)

    @cached_property
    def service_labels(self) -> dict[str, str]:
        """For each metric that several services send, the label that names them."""
        return {
            metric: label
            for metric, names in self.by_metric.items()
            for label in reversed(_SERVICE_LABELS)
            if len({self.parts[name][1].get(label) for name in names} - {None}) > 1
        }

    def having(self, metric: str, labels: Labels) -> list[str]:
        return [own for own in self.by_metric.get(metric, ()) if labels.items() <= self.parts[own][1].items()]

    def shared_labels(self, names: Iterable[str]) -> dict[str, str]:
        return common([self.parts[name][1] for name in names])


def common(labels: Sequence[Labels]) -> dict[str, str]:
    return dict(sorted(set.intersection(*(set(own.items()) for own in labels)))) if labels else {}


@dataclass(frozen=True, slots=True)
class Raised:
    """A pending or firing alert, of a series or of a pool."""

    name: str
    alert: Alert
    stale: bool
    """Its values are old, and it no longer pages."""
    pool: PoolKey | None

    @property
    def is_pool(self) -> bool:
        return self.pool is not None

    @property
    def fires(self) -> bool:
        return self.alert.state == "firing" and not self.stale

    @property
    def urgency(self) -> tuple[bool, bool, bool, float]:
        """Live before stale, firing before pending, critical first, outages, and then the furthest off."""
        estimate, expected = self.alert.finding.estimate, self.alert.finding.expected
        off = abs(math.log(estimate) - math.log(expected)) if min(estimate, expected) > 0 else 1.0
        off = math.inf if self.alert.finding.level is None else off
        return self.stale, self.alert.state != "firing", self.alert.severity != "critical", -off


@dataclass(frozen=True, slots=True)
class Group:
    """Some series that have not ended."""

    names: Sequence[str]
    members: Members
    pools: set[PoolKey]
    """Those that have no other such members."""
    running: int
    """How many they are, without the members of default pools that the others have left behind."""


class Fleet:
    """The store as one request sees it."""

    def __init__(self, service: Context, index: Index) -> None:
        self.service, self.index, self.now = service, index, service.clock()
        rules, self.pools = service.store.options.rules, service.store.roster.pools()
        self.pooling = {rule.name: rule for rule in rules.rules if rule.by is not None}
        self.objectives = {rule.name for rule in rules.rules if isinstance(rule, ObjectiveRule)}
        raised = [
            Raised(
                own.series,
                alert,
                alert not in own.paged(self.now),
                key if own.is_pool else None,
            )
            for own in service.store.alerts.active()
            for alert in own.alerts
            for key in [self.key_of(own.series, alert.rule)]
        ]
        raised.sort(key=lambda own: own.urgency)
        self.raised = [own for own in raised if own.is_pool or not (own.stale and self.is_member(own.name))]
        """The most urgent first. What a pod left when it went is no concern of its pool."""
        self.of_series: dict[str, list[Raised]] = defaultdict(list)
        for own in raised:
            if not own.is_pool:
                self.of_series[own.name].append(own)
        self.read = {id(own) for own in self.raised[:_ALERTS_READ]}
        """Those that are checked against their newest values. The others stand as their rules left them."""
        self.told: dict[int, dict[str, Any]] = {}
        """What `alert_now` has said of each, so that all of an answer says the same."""
        self._rules: dict[PoolKey, PoolRules | None] = {}
        self._members: dict[PoolKey, list[str]] = {}
        self._lifetimes: dict[str, Lifetime] = {}
        self.ended = service.store.catalog.ended()
        self._current: dict[tuple[str, ...], Reading] = {}

    def key_of(self, pool: str, rule: str) -> PoolKey:
        """That of the pool of a name which a rule watches."""
        return PoolKey(pool, rule if rule in self.pooling else "")

    def keys_named(self, name: str) -> list[PoolKey]:
        return [key for rule in ("", *self.pooling) if (key := PoolKey(name, rule)) in self.pools]

    def is_member(self, name: str) -> bool:
        """Of a default pool."""
        return any(not key.rule for key in self.service.store.roster.keys_of(name))

    def members_in(self, key: PoolKey) -> list[str]:
        """Those that have not ended."""
        if key not in self._members:
            every = self.pools[key].members if key in self.pools else ()
            self._members[key] = [name for name in every if name in self.index.parts]
        return self._members[key]

    def members_of(self, raised: Raised) -> list[str]:
        return self.members_in(raised.pool) if raised.pool else [raised.name]

    def groups(self, names: Sequence[Sequence[str]]) -> list[Group]:
        """For each list of names. No series is read."""
        store, limits, groups = self.service.store, self.service.queries.limits, []
        if unread := [name for own in names for name in own if name not in self._lifetimes]:
            self._lifetimes |= store.roster.lifetimes(unread)
        for own in names:
            live = {name: self._lifetimes[name] for name in own}
            keys = {key for name in own for key in store.roster.keys_of(name) if key in self.pools}
            pools = {key for key in keys if all(name in live for name in self.members_in(key))}
            every = (name for key in pools for name in self.pools[key].members)
            ended = {name: self.ended[name] for name in every if name in self.ended}
            members = Members(store, limits, self.now, live, ended, prefers_pools=True)
            front = min(max((life.watermark for life in live.values()), default=0.0), self.now)
            sending = [life.is_behind or life.watermark >= front - life.width for life in live.values()]
            running = sum(
                sends or not self.is_member(name) for name, sends in zip(live, sending, strict=True)
            )
            groups.append(Group(own, members, pools, running))
        return groups

    def gone(self, group: Group) -> set[str]:
        """The members of default pools that have no values in the group's current window."""
        return set(filter(self.is_member, group.members.live.keys() - set(group.members.current)))

    def services(self) -> dict[str, ServiceSeries]:
        """By a name. A metric that a rule pools across services stays whole, so that a row has its alert."""
        label_of, found = dict(self.index.service_labels), dict[str, ServiceSeries]()
        for key in (key for key in self.pools if key.rule in self.pooling):
            metric = parse_name(key.name)[0]
            if label_of.get(metric) not in (self.pooling[key.rule].by or ()):
                label_of.pop(metric, None)
        for metric, names in self.index.by_metric.items():
            label, by_value = label_of.get(metric, ""), defaultdict(list)
            for name in names:
                by_value[self.index.parts[name][1].get(label, "")].append(name)
            for value, own in by_value.items():
                labels = {label: value} if label else {}
                found[selector_text(metric, labels) if label else metric] = ServiceSeries(metric, labels, own)
        return found

    def raised_among(self, group: Group) -> list[Raised]:
        """The alerts of a group's series and of its whole pools, the most urgent first."""
        live = group.members.live
        return [own for own in self.raised if (own.pool in group.pools if own.pool else own.name in live)]

    def rules_of(self, keys: Iterable[PoolKey]) -> dict[PoolKey, PoolRules]:
        """Of those pools that exist and are not damaged."""
        store, keys = self.service.store, [key for key in keys if key in self.pools]
        unread = [key for key in keys if key not in self._rules]
        stored = store.pools.stored(unread) if unread else {}
        for key in unread:
            self._rules[key] = None
            with suppress(UnreadableState):
                self._rules[key] = PoolRules.of(store.options.rules, self.pools[key], stored.get(key, b""))
        return {key: own for key in keys if (own := self._rules[key])}

    def reading(self, views: Sequence[SeriesView]) -> Reading:
        """The current window of some series together, as `/bands` has it."""
        if (names := tuple(view.name for view in views)) not in self._current:
            self._current[names] = self.service.queries.pool(views).read(Period.model_construct())
        return self._current[names]

    def current(self, views: Sequence[SeriesView]) -> WindowCurve:
        reading = self.reading(views)
        return WindowCurve(
            reading.span.start or 0, reading.span.end or 0, reading.curve, reading.whole.traffic
        )

    def selector_of(self, key: PoolKey) -> str:
        """A selector for a pool's members."""
        metric, labels = parse_name(key.name)
        if rule := self.pooling.get(key.rule):
            text = rule.match.of_metric(metric) if rule.match else selector_text(metric, {})
            for label in rule.by or ():
                text = Selector.parse(text).with_label(label, labels.get(label, ""))
            return text
        roles = self.service.store.options.rules.roles
        others = {label for name in self.index.having(metric, labels) for label in self.index.parts[name][1]}
        return selector_text(metric, {label: "" for label in sorted(others) if not roles.of(label)} | labels)

    def match_for(self, key: PoolKey) -> str | None:
        """Where a link to a pool leads if a series has taken its name, and so its page: to its members."""
        is_taken = key.name in self.index.parts or key.name in self.ended
        return self.selector_of(key) if is_taken else None

    @cached_property
    def shifted(self) -> set[str]:
        """The series whose alerts lately ended as a new normal."""
        events = self.service.store.alerts.history(self.now - _WEEK, math.inf, 500)
        return {event.series for event in events if event.reason == "new_normal"}
