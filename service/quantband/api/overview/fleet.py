"""The series by metric and label, and what is alerting among them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from quantband.alerts.memory import Alert
from quantband.alerts.pools import PoolKey
from quantband.alerts.rules import ObjectiveRule
from quantband.api.context import Context
from quantband.series.name import parse_name

Labels = Mapping[str, str]
_WEEK = 7 * 86_400.0


class Index:
    """Of one list of names, which the catalog replaces when it changes."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self.parts = {name: parse_name(name) for name in names}
        by_metric = defaultdict(list)
        for name, (metric, _) in self.parts.items():
            by_metric[metric].append(name)
        self.by_metric: Mapping[str, list[str]] = dict(by_metric)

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
    is_pool: bool

    @property
    def fires(self) -> bool:
        return self.alert.state == "firing" and not self.stale

    @property
    def urgency(self) -> tuple[bool, bool, bool, float]:
        """Live before stale, firing before pending, critical first, and then the furthest off."""
        estimate, expected = self.alert.finding.estimate, self.alert.finding.expected
        off = abs(math.log(estimate) - math.log(expected)) if min(estimate, expected) > 0 else 1.0
        return self.stale, self.alert.state != "firing", self.alert.severity != "critical", -off


class Fleet:
    """The store as one request sees it."""

    def __init__(self, service: Context, index: Index) -> None:
        self.service, self.index, self.now = service, index, service.clock()
        self.pooling = {rule.name for rule in service.store.options.rules.rules if rule.by is not None}
        self.objectives = {
            rule.name for rule in service.store.options.rules.rules if isinstance(rule, ObjectiveRule)
        }
        raised = [
            Raised(active.series, alert, self.now >= active.stale_at, alert.rule in self.pooling)
            for active in service.store.alerts.active()
            for alert in active.alerts
        ]
        self.raised = sorted(raised, key=lambda own: own.urgency)
        self._of_pools, self._members = [own for own in self.raised if own.is_pool], dict[str, set[str]]()
        self.of_series: dict[str, list[Raised]] = defaultdict(list)
        """By name, the most urgent first."""
        for own in self.raised:
            if not own.is_pool:
                self.of_series[own.name].append(own)

    def raised_among(self, names: Sequence[str]) -> list[Raised]:
        """The alerts of some series, and of the pools that have no other members."""
        own = set(names)
        found = [raised for name in own & self.of_series.keys() for raised in self.of_series[name]]
        found += [raised for raised in self._of_pools if set() < self.members_of(raised) <= own]
        return sorted(found, key=lambda raised: raised.urgency)

    def members_of(self, raised: Raised) -> set[str]:
        if raised.is_pool and raised.name not in self._members:
            self._members[raised.name] = set(self.index.having(*parse_name(raised.name)))
        return self._members[raised.name] if raised.is_pool else {raised.name}

    @cached_property
    def pools(self) -> Mapping[PoolKey, bytes]:
        return self.service.store.pools.stored()

    @cached_property
    def shifted(self) -> set[str]:
        """The series whose alerts lately ended as a new normal."""
        events = self.service.store.alerts.history(self.now - _WEEK, math.inf, 500)
        return {event.series for event in events if event.reason == "new_normal"}
